"""Protocols as tables of segments, with a row for each step or ramp."""

import re
from dataclasses import replace

import numpy as np

from .._base import Array, checks
from .._model.protocol import HOLDING, Protocol
from .columns import Column, Table, words_in
from .numerals import tidy
from .units import UNITS, quantity_of

# A heading takes the first role of which it has a word.
_ROLES = {
    "holding": {"holding", "hold", "vhold"},
    "at_holding": {"vmemb"},
    "increase": {"vincrease", "increase", "increment", "inc", "delta"},
    "repeats": {"rep", "reps", "repeat", "repeats", "repetitions"},
    "duration": {"duration", "durations", "dur", "length"},
    "start": {
        "start",
        "starting",
        "from",
        "begin",
        "beginning",
        "initial",
        "init",
        "first",
        "onset",
    },
    "end": {"end", "ending", "to", "stop", "final", "finish", "last", "target"},
    "type": {"type", "kind", "shape"},
    "voltage": {"voltage", "v", "vm", "level", "potential", "command", "amplitude"},
}
_STEPS, _RAMPS = ("set", "step", "hold", "holding", "const", "constant", "pulse"), ("ramp",)
_NANION = {"time": "ms", "voltage": "mV"}  # the units of a list with a column of types


def segment_columns(table: Table) -> dict[str, Column] | None:
    """The columns by their roles, if this is a table of segments."""
    roles: dict[str, list[Column]] = {}
    for column in table.columns:
        words = {*words_in(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", column.label))}
        words |= {word[1:] for word in words if word[0] in "vt" and len(word) > 2}  # "Vstart"
        role = next((role for role, names in _ROLES.items() if words & names), column.quantity)
        is_time = quantity_of(column.unit) == "time" or (not column.unit and words & {"time", "t"})
        if role in ("start", "end", "increase", "holding") and is_time:
            role = "duration" if role == "holding" else f"{role}_time"
        is_empty = column.texts is not None and np.isnan(column.values).all()
        if role and not (is_empty and role not in ("type", "at_holding", "duration")):
            roles.setdefault(role, []).append(column)
    if not ({"duration"} <= roles.keys() or {"start_time", "end_time"} <= roles.keys()):
        return None
    if (
        len(roles.get("time", []))
        and len(table) > 100
        and roles.get("duration", [table.columns[0]])[0].texts is not None
    ):
        return None  # a remark beside a sampled voltage
    pair = roles.get("voltage", [])
    if len(pair) == 2 and not roles.keys() & {"start", "end"}:
        numbers = [re.findall(r"\d+", column.label) for column in pair]
        if numbers in ([["0"], ["1"]], [["1"], ["2"]]):  # such as V1 and V2
            roles |= {"start": pair[:1], "end": pair[1:], "voltage": []}
    for role, columns in roles.items():
        if len(columns) > 1 and role in _ROLES:
            names = " and ".join(repr(column.label) for column in columns[:2])
            raise ValueError(
                f"{names} both look like the {role}; call them duration, start and end"
            )
    return {role: columns[0] for role, columns in roles.items() if columns}


def from_segment_table(
    table: Table, columns: dict[str, Column], sweep: int | None, holding: float | None
) -> Protocol:
    if "type" in columns:
        table = replace(table, fallback=_NANION)
    voltages = [columns[role] for role in ("start", "voltage", "end") if role in columns]
    if not voltages or len(voltages) > 2 or (len(voltages) == 1 and "start" in columns):
        raise ValueError("a segment table needs a duration, and a voltage or a start and an end")
    unit = next((column.unit for column in voltages if column.unit), None)

    def take(column: Column, quantity: str, blank: Array | float = np.nan) -> Array:
        if column.problem:
            raise ValueError(column.problem)
        stated = column.unit or (unit if quantity == "voltage" else None)
        values = column.scaled(UNITS[quantity][table.unit(quantity, stated)])
        values = np.where(np.isnan(values), blank, values)
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            raise ValueError(f"{table.where(row)}: the {column.label} is missing or NaN")
        return values

    durations = _durations(
        table,
        {
            r: take(c, "time")
            for r, c in columns.items()
            if r in ("duration", "start_time", "end_time")
        },
    )
    starts = take(voltages[0], "voltage")
    ends = take(voltages[-1], "voltage", starts if "start" not in columns else np.nan)
    if holding is None:
        holding = (
            take(columns["holding"], "voltage", HOLDING)[0] if "holding" in columns else HOLDING
        )
    for role in columns.keys() & {"repeats", "increase_time"}:
        for row in np.flatnonzero(
            columns[role].values > 1 if role == "repeats" else np.abs(columns[role].values) > 0
        )[:1]:
            what = "repeated groups" if role == "repeats" else "durations that change by sweep"
            raise ValueError(f"{table.where(row)}: {what} cannot be read; write them out")
    if "increase" in columns and (increase := take(columns["increase"], "voltage", 0)).any():
        if sweep is None:
            where = table.where(int(np.flatnonzero(increase)[0]))
            raise ValueError(f"{where}: the voltage rises with each sweep; set sweep")
        starts, ends = (
            levels + checks.whole("sweep", sweep) * increase for levels in (starts, ends)
        )
    if "at_holding" in columns:
        is_held = np.isin(_keywords(columns["at_holding"]), ("t", "true"))
        starts, ends = (np.where(is_held, holding, levels) for levels in (starts, ends))
    if len(voltages) == 1:
        is_ramp = _ramps(table, columns)
        starts = np.where(is_ramp, np.r_[holding, ends[:-1]], ends)
    levels = Column("", np.r_[starts, ends], unit="mV")
    Table([levels]).take(levels, "voltage")  # for its check of their size
    return Protocol(np.c_[durations, starts, ends], holding)


def _durations(table: Table, times: dict[str, Array]) -> Array:
    durations = (
        times["duration"] if "duration" in times else times["end_time"] - times["start_time"]
    )
    for row in np.flatnonzero(durations <= 0)[:1]:
        raise ValueError(f"{table.where(row)}: the duration {durations[row]:g} is zero or negative")
    if "start_time" in times:
        gaps = np.diff(times["start_time"]) - durations[:-1]
        for row in np.flatnonzero(np.abs(gaps) > 1e-6)[:1]:
            raise ValueError(f"{table.where(row + 1)}: it does not start where the one before ends")
    return np.asarray(durations.round(9)) if "duration" not in times else durations


def _ramps(table: Table, columns: dict[str, Column]) -> Array:
    """Which rows are ramps, which start at the level before them."""
    if "type" not in columns:
        for column in (column for column in table.columns if column.texts is not None):
            if "ramp" in _keywords(column) or "ramp" in column.words:
                raise ValueError(
                    f"{column.label!r} marks ramps; call it Type, and fill it with Step and Ramp"
                )
        if "voltage" not in columns:
            raise ValueError("a segment table with a column for the end needs one for the start")
        return np.zeros(len(table), bool)
    kinds = _keywords(columns["type"])
    for row in np.flatnonzero(~np.isin(kinds, _STEPS + _RAMPS))[:1]:
        raise ValueError(f"{table.where(row)}: a segment is a Set or a Ramp, not {kinds[row]!r}")
    return np.isin(kinds, _RAMPS)


def _keywords(column: Column) -> list[str]:
    cells = column.values if column.texts is None else column.texts
    return [tidy(str(cell)).strip(" .").lower() for cell in cells]
