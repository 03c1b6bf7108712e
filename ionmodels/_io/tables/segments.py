"""Protocols as tables of segments, with a row for each step or ramp."""

import re
from dataclasses import replace

import numpy as np

from ..._base import Array, checks
from ..._model.protocol import HOLDING, Protocol
from .columns import ASIDE_WORDS, DURATION_WORDS, Column, Table, first_row, words_in
from .numerals import tidy
from .options import SweepChoice, sweep_numbers
from .units import UNITS, check_size, quantity_of

# A heading takes the first role of which it has a word.
_ROLES = {
    "holding": "holding hold",
    "at_holding": "vmemb",
    "increase": "increase increment inc delta",
    "repeats": "rep reps repeat repeats repetitions",
    "duration": " ".join(DURATION_WORDS),
    "start": "start starting from begin beginning initial init first onset",
    "end": "end ending to stop final finish last target",
    "type": "type kind shape",
    "voltage": "voltage v vm level potential command amplitude",
}
_OF_TIME = {"holding": "duration"} | {role: f"{role} time" for role in ("start", "end", "increase")}
_STEPS = ("set", "step", "hold", "holding", "const", "constant", "pulse")
_RAMPS = ("ramp",)
_NANION = {"time": "ms", "voltage": "mV"}  # the units of a list with a column of types


def segment_columns(table: Table) -> dict[str, Column] | None:
    """The columns by their roles, if this is a table of segments."""
    if table.lines is None:  # only text can be one
        return None
    roles: dict[str, list[Column]] = {}
    for column in table.columns:
        role = _role(column)
        is_blank = column.texts is not None and np.isnan(column.values).all()
        if role in ("type", "at_holding", "sweep") or not is_blank:
            roles.setdefault(role, []).append(column)
    has_durations = any(c.texts is None or "time" not in roles for c in roles.get("duration", []))
    if table.all("current") and "time" in roles:
        return None
    if not (has_durations or {"start time", "end time"} <= roles.keys()):
        if {"start", "end"} <= roles.keys():
            raise ValueError("a segment table needs a column of durations, such as duration_ms")
        return None
    pair = roles["voltage"] = [c for c in roles.get("voltage", []) if not c.words & ASIDE_WORDS]
    numbers = [
        "".join(re.findall(r"^v[a-z]*\W*(\d)\b", c.label.lower().replace("_", " "))) for c in pair
    ]
    if {"start", "end"} <= roles.keys():
        roles["voltage"] = []
    elif numbers in (["0", "1"], ["1", "2"]):  # such as V1 and V2
        roles |= {"start": pair[:1], "end": pair[1:], "voltage": []}
    for role, columns in roles.items():
        if len(columns) > 1 and role in _ROLES:
            names = " and ".join(repr(column.label) for column in columns[:2])
            raise ValueError(f"{names} both look like the {role}; use duration, start and end")
    return {role: columns[0] for role, columns in roles.items() if columns}


def from_segment_table(
    table: Table,
    columns: dict[str, Column],
    sweep: SweepChoice,
    holding: float | None,
    remarks: list[str],
) -> Protocol:
    """The protocol of one sweep. Any doubt about its holding potential is added to ``remarks``."""
    if "type" in columns:  # options that describe a recording do not contradict Nanion's headings
        stated = {quantity_of(column.unit) for column in columns.values()}
        units = {quantity: unit for quantity, unit in table.units.items() if quantity not in stated}
        table = replace(table, units=units, fallback=_NANION)
    table = _one_sweep(table, columns.get("sweep"), sweep)
    columns = segment_columns(table) or columns
    voltages = [columns[role] for role in ("start", "voltage", "end") if role in columns]
    if not voltages or (len(voltages) == 1 and "start" in columns):
        raise ValueError("a segment table needs a duration, and a voltage or a start and an end")
    _refuse_repeats(table, columns)
    durations = _durations(table, columns)
    unit = next((column.unit for column in voltages if column.unit), None)
    starts = _take(table, voltages[0], "voltage", unit)
    # Beside a column called voltage, an end is needed only for a ramp.
    ends = _take(table, voltages[-1], "voltage", unit, np.nan if "start" in columns else starts)
    if holding is None and "holding" in columns:
        holding = _take(table, columns["holding"], "voltage", unit, HOLDING)[0]
    is_assumed = holding is None
    holding = HOLDING if holding is None else holding
    levels = np.c_[starts, ends]
    if "increase" in columns and np.nan_to_num(columns["increase"].values).any():
        if sweep is None:
            raise ValueError("the voltage rises with each sweep; set sweep")
        increase = _take(table, columns["increase"], "voltage", unit, 0)
        levels += checks.whole("sweep", sweep) * increase[:, None]
    if "at_holding" in columns:
        levels[np.isin(_keywords(columns["at_holding"]), ("t", "true"))] = holding
    if len(voltages) == 1:
        is_ramp = _ramps(table, columns)
        levels[is_ramp, 0] = np.r_[holding, levels[:-1, 1]][is_ramp]
    elif "type" in columns:
        is_step = np.isin(_keywords(columns["type"]), _STEPS)
        if (row := first_row(is_step & (starts != ends))) is not None:
            raise ValueError(f"{table.where(row)}: this is called a step, but its voltages differ")
    check_size(levels, "voltage", "mV", table.unit("voltage", unit))
    if is_assumed and not _rests_at(levels, HOLDING):
        remarks.append(
            f"it states no holding potential, so the channels start in their steady state at "
            f"{HOLDING:g} mV, though the protocol starts at {levels[0, 0]:g} mV; set holding"
        )
    return Protocol(np.c_[durations, levels], holding)


def _rests_at(levels: Array, voltage: float) -> bool:
    """Whether a protocol starts or ends at this voltage."""
    return bool(np.isclose([levels[0, 0], levels[-1, -1]], voltage).any())


def _one_sweep(table: Table, counter: Column | None, sweep: SweepChoice) -> Table:
    if table.breaks:
        raise ValueError("the file holds a second table; join the two, with a column called Sweep")
    keys = _keywords(counter) if counter else []
    if len(names := list(dict.fromkeys(keys))) < 2:
        return table
    if sweep is None:
        raise ValueError(f"the table has {len(names)} sweeps; set sweep")
    if {"", "nan"} & {*names}:
        raise ValueError("each segment needs the number of its sweep")
    return table.rows(np.array(keys) == names[sweep_numbers(sweep, len(names))[0]])


def _role(column: Column) -> str:
    words = {*words_in(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", column.label))}
    if words & {"sweep", "episode"} and not column.unit:
        return "sweep"
    words |= {word[1:] for word in words if word[0] in "vt" and len(word) > 2}  # as in Vstart
    roles = (role for role, names in _ROLES.items() if words & {*names.split()})
    role = next(roles, str(column.quantity))
    is_time = quantity_of(column.unit) == "time" or (not column.unit and words & {"time", "t"})
    return _OF_TIME.get(role, role) if is_time else role


def _take(
    table: Table,
    column: Column,
    quantity: str,
    unit: str | None = None,
    blank: Array | float = np.nan,
) -> Array:
    """A column in ms or mV. ``unit`` serves if it has none, and ``blank`` for an empty cell."""
    if column.problem:
        raise ValueError(column.problem)
    values = column.scaled(UNITS[quantity][table.unit(quantity, column.unit or unit)])
    values = np.where(np.isnan(values), blank, values)
    if (row := first_row(~(np.abs(values) < 1e300))) is not None:
        raise ValueError(f"{table.where(row)}: the {column.label} is missing, NaN or infinite")
    return values


def _refuse_repeats(table: Table, columns: dict[str, Column]) -> None:
    if "repeats" in columns and (row := first_row(columns["repeats"].values > 1)) is not None:
        where = table.where(row)
        raise ValueError(f"{where}: repeated groups cannot be read; write the repeats out")
    if "increase time" in columns and np.nan_to_num(columns["increase time"].values).any():
        raise ValueError("durations that change with each sweep cannot be read")


def _durations(table: Table, columns: dict[str, Column]) -> Array:
    roles = [role for role in ("duration", "start time", "end time") if role in columns]
    unit = next((columns[role].unit for role in roles if columns[role].unit), None)
    times = {role: _take(table, columns[role], "time", unit) for role in roles}
    if (durations := times.get("duration")) is None:
        durations = (times["end time"] - times["start time"]).round(9)
    if (row := first_row(durations <= 0)) is not None:
        raise ValueError(f"{table.where(row)}: the duration {durations[row]:g} is zero or negative")
    if "start time" in times:
        gaps = np.diff(times["start time"]) - durations[:-1]
        if (row := first_row(np.abs(gaps) > 1e-6)) is not None:
            raise ValueError(f"{table.where(row + 1)}: it does not start where the one before ends")
    return durations


def _ramps(table: Table, columns: dict[str, Column]) -> Array:
    """Which rows are ramps, which start at the level before them."""
    if "type" not in columns:
        for column in table.columns:
            is_marked = column.texts is not None and "ramp" in " ".join(_keywords(column)).split()
            if is_marked or column.words & {"ramp", "slope"}:
                raise ValueError(
                    f"{column.label!r} marks ramps; call it Type, and fill it with Step and Ramp"
                )
        if "voltage" not in columns:
            raise ValueError("a segment table with a column for the end needs one for the start")
        return np.zeros(len(table), bool)
    kinds = _keywords(columns["type"])
    if (row := first_row(~np.isin(kinds, _STEPS + _RAMPS))) is not None:
        raise ValueError(f"{table.where(row)}: a segment is a Set or a Ramp, not {kinds[row]!r}")
    return np.isin(kinds, _RAMPS)


def _keywords(column: Column) -> list[str]:
    return [tidy(str(cell)).strip(" .").lower() for cell in column.cells]
