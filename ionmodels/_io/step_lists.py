"""Protocols written as steps: segment tables, Nanion lists and Myokit files."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base import checks
from .._base.libraries import using_myokit
from .._base.source import foreign, read_description
from .._base.values import Array
from .._model.protocol import HOLDING, Protocol
from .columns import MYOKIT_UNITS, Column, Table
from .text import is_number, split_line, tidy

_NANION_HEADER = re.compile(r"^[^\w\n]*type\b.*voltage.*duration.*$", re.I | re.M)


def from_segment_table(table: Table, name: str) -> Protocol | None:
    columns = {re.split(r"[\W_]", column.label.lower())[0]: column for column in table.columns}
    if "duration" not in columns:
        return None

    def take(heading: str, quantity: str) -> Array:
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


def from_myokit(path: Path, units: Mapping[str, str | None]) -> Protocol:
    text = read_description(path)
    section = re.search(r"^\s*\[\[protocol\]\].*?(?=^\s*\[\[|\Z)", text, re.M | re.S)
    if section is None:
        raise ValueError("the file has no [[protocol]] section")
    with using_myokit() as myokit, foreign("Myokit"):
        # Blank lines in front keep the line numbers of Myokit's messages true.
        events = myokit.parse_protocol(
            "\n" * text.count("\n", 0, section.start()) + section[0] + "\n"
        )
    table, stated = Table([], units=units, fallback=MYOKIT_UNITS), _model_units(text)
    to_ms, to_mv = (table.factor(name, stated.get(name)) for name in ("time", "voltage"))
    durations, levels = _myokit_steps(list(events))
    durations *= to_ms
    levels *= to_mv
    checks.within_limit("ms", durations.sum(), checks.MAX_DURATION)
    checks.within_limit("mV", np.abs(levels).max(), checks.MAX_VOLTAGE)
    return Protocol(np.c_[durations, levels, levels], levels[0], path.stem)


def _myokit_steps(events: Sequence[Any]) -> tuple[Array, Array]:
    """Durations and levels, with Myokit's level of 0 between the events."""
    if not events:
        raise ValueError("the protocol has no events")
    if any(event.period() and not event.multiplier() for event in events):
        raise ValueError("an event repeats for ever; give it a multiplier")
    counts = [max(event.multiplier(), 1) for event in events]
    checks.within_limit("segments", sum(counts), checks.MAX_SEGMENTS)
    starts = np.concatenate(
        [e.start() + np.arange(count) * e.period() for e, count in zip(events, counts, strict=True)]
    )
    which = np.repeat(np.arange(len(events), dtype=np.int32), counts)[starts.argsort(kind="stable")]
    starts.sort(kind="stable")
    lengths = np.array([event.duration() for event in events], float)[which]
    gaps = starts.copy()
    gaps[1:] -= starts[:-1] + lengths[:-1]
    for i in np.flatnonzero(gaps < -1e-7)[:1]:
        raise ValueError(f"two events overlap at time {starts[i]:g}")
    pauses = np.flatnonzero(gaps > 1e-7)
    checks.within_limit("segments", len(starts) + len(pauses), checks.MAX_SEGMENTS)
    levels = np.array([event.level() for event in events], float)[which]
    return np.insert(lengths, pauses, gaps[pauses]), np.insert(levels, pauses, 0.0)


def _model_units(text: str) -> dict[str, str]:
    """The units of time and of the paced variable, if the file also holds a model."""
    if not (section := re.search(r"^\[\[model\]\].*?(?=^\[\[|\Z)", text, re.M | re.S)):
        return {}
    with using_myokit() as myokit, foreign("Myokit"):
        model = myokit.parse_model(section[0])
        bound = {"time": model.binding("time"), "voltage": model.binding("pace")}
        units = {quantity: variable.unit() for quantity, variable in bound.items() if variable}
        return {q: str(unit).strip("[]") for q, unit in units.items() if unit is not None}
