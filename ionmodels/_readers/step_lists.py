"""Protocols written as steps: segment tables, Nanion lists and Myokit files."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .. import _checks
from .._protocol import HOLDING, Protocol
from .columns import MYOKIT_UNITS, Column, Table
from .source import foreign, read_text
from .text import is_number, split_line, tidy

_NANION_HEADER = re.compile(r"^[^\w\n]*type\b.*voltage.*duration.*$", re.I | re.M)


def from_segment_table(table: Table, name: str) -> Protocol | None:
    columns = {re.split(r"[\W_]", column.label.lower())[0]: column for column in table.columns}
    if "duration" not in columns:
        return None

    def take(heading: str, quantity: str) -> np.ndarray:
        if heading not in columns:
            raise ValueError("a segment table needs the columns duration_ms, start_mV and end_mV")
        column = Column(heading, columns[heading].values, quantity, columns[heading].unit)
        for row in np.flatnonzero(~np.isfinite(column.values))[:1]:
            raise ValueError(f"{table.where(row)}: the {heading} is missing or NaN")
        return column.values * table.factor(quantity, column.unit)

    durations = take("duration", "time")
    for row in np.flatnonzero(durations <= 0)[:1]:
        raise ValueError(f"{table.where(row)}: the duration {durations[row]:g} is zero or negative")
    steps_only = "voltage" in columns and "start" not in columns
    voltages = [take("voltage" if steps_only else end, "voltage") for end in ("start", "end")]
    holding = take("holding", "voltage")[0] if "holding" in columns else HOLDING
    return Protocol(np.c_[durations, *voltages], holding, name)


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
            level += _checks.whole("sweep", sweep) * increase
        if row.get("vmemb", "").upper() in ("T", "TRUE"):
            level = holding
        _checks.positive(f"{where}: the duration", duration)
        segments.append((duration, voltage if kind == "ramp" else level, level))
        voltage = level
    return Protocol(np.array(segments), holding, name)


def _number(cell: str, where: str) -> float:
    if not is_number(cell):
        raise ValueError(f"{where}: {cell!r} is not a number")
    return float(cell.replace(",", "."))


def from_myokit(path: Path, units: Mapping[str, str | None]) -> Protocol:
    import myokit

    text = read_text(path)
    section = re.search(r"^\s*\[\[protocol\]\].*?(?=^\s*\[\[|\Z)", text, re.M | re.S)
    if section is None:
        raise ValueError("the file has no [[protocol]] section")
    with foreign("Myokit"):
        # Blank lines in front keep the line numbers of Myokit's messages true.
        events = myokit.parse_protocol(
            "\n" * text.count("\n", 0, section.start()) + section[0] + "\n"
        )
    count = 0
    for event in events:
        if event.period() and not event.multiplier():
            raise ValueError("an event repeats for ever; give it a multiplier")
        count += max(event.multiplier(), 1)
    _checks.within_limit("segments", count, _checks.MAX_SEGMENTS)
    pulses = sorted(
        (event.start() + i * event.period(), event.duration(), event.level())
        for event in events
        for i in range(max(event.multiplier(), 1))
    )
    steps, now = [], 0.0
    for start, length, level in pulses:
        if start < now - 1e-7:
            raise ValueError(f"two events overlap at time {start:g}")
        if start > now + 1e-7:
            steps.append((start - now, 0.0))  # Myokit's level between events
        steps.append((length, level))
        now = start + length
    if not steps:
        raise ValueError("the protocol has no events")
    table, stated = Table([], units=units, fallback=MYOKIT_UNITS), _model_units(text)
    factors = [table.factor(quantity, stated.get(quantity)) for quantity in ("time", "voltage")]
    segments = (np.array(steps) * factors)[:, [0, 1, 1]]
    return Protocol(segments, segments[0, 1], path.stem)


def _model_units(text: str) -> dict[str, str]:
    """The units of time and of the paced variable, if the file also holds a model."""
    import myokit

    if not (section := re.search(r"^\[\[model\]\].*?(?=^\[\[|\Z)", text, re.M | re.S)):
        return {}
    with foreign("Myokit"):
        model = myokit.parse_model(section[0])
    bound = {"time": model.binding("time"), "voltage": model.binding("pace")}
    return {q: str(v.unit()).strip("[]") for q, v in bound.items() if v and v.unit() is not None}
