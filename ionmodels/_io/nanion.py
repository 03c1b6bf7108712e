"""Nanion's lists of steps and ramps."""

import re

import numpy as np

from .._base import checks
from .._model.protocol import HOLDING, Protocol
from .text import is_number, split_line, tidy

_NANION_HEADER = re.compile(r"^[^\w\n]*type\b.*voltage.*duration.*$", re.I | re.M)


def from_nanion(text: str, name: str, sweep: int | None, holding: float | None) -> Protocol | None:
    """Both the ``.eph`` export and the bare list of Type, Voltage and Duration, in mV and ms."""
    text = tidy(text)
    if not (header := _NANION_HEADER.search(text[:100_000])):
        return None
    separator = next((s for s in "\t;," if s in header[0]), " ")
    headings = [re.split(r"\W", cell.lower())[0] for cell in split_line(header[0], separator)]
    if holding is None:
        stated = re.search(r"^\s*V Membrane \[mV\][ \t;,]*(\S+?)[ \t;,]*$", text, re.I | re.M)
        holding = _number(stated[1], "V Membrane") if stated else HOLDING
    segments, voltage = [], holding
    first_line = text.count("\n", 0, header.end()) + 1
    for number, line in enumerate(text[header.end() :].split("\n"), first_line):
        row = dict(zip(headings, split_line(line, separator), strict=False))
        kind, where = row.get("type", "").lower(), f"line {number}"
        if kind.startswith("online"):
            break
        if not any(row.values()) or kind.startswith("#"):
            continue
        if kind not in ("set", "ramp"):
            raise ValueError(f"{where}: a segment is a Set or a Ramp, not {row['type']!r}")
        level, duration = (_number(row.get(k, ""), where) for k in ("voltage", "duration"))
        if _number(row.get("rep", "-1"), where) > 1:
            raise ValueError(f"{where}: repeated groups cannot be read; write the repeats out")
        if increase := _number(row.get("vincrease", "0"), where):
            if sweep is None:
                raise ValueError(f"{where}: the voltage rises with each sweep; set sweep")
            level += checks.whole("sweep", sweep) * increase
        if row.get("vmemb", "").upper() in ("T", "TRUE"):
            level = holding
        checks.positive(f"{where}: the duration", duration)
        segments.append((duration, voltage if kind == "ramp" else level, level))
        voltage = level
    return Protocol(np.array(segments), holding, name)


def _number(cell: str, where: str) -> float:
    if not is_number(cell):
        raise ValueError(f"{where}: {cell!r} is not a number")
    return float(cell.replace(",", "."))
