"""Columns of numbers: what each one is, and in which unit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base import Array, checks

# Factors to ms, mV and nA.
UNITS = {
    "time": {"s": 1e3, "ms": 1.0, "us": 1e-3},
    "voltage": {"V": 1e3, "mV": 1.0, "uV": 1e-3},
    "current": {"A": 1e9, "mA": 1e6, "uA": 1e3, "nA": 1.0, "pA": 1e-3},
}
_UNIT_SPELLINGS = {unit.lower(): unit for units in UNITS.values() for unit in units} | {
    **dict.fromkeys(["sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["msec", "millisecond", "milliseconds"], "ms"),
    **dict.fromkeys(["volt", "volts"], "V"),
    **dict.fromkeys(["amp", "amps", "ampere"], "A"),
}
_WORDS = {
    "index": {"index", "idx", "unnamed", "sample", "row", "n", "no", "id", "point"},
    "time": {"time", "times", "t"},
    "voltage": {"voltage", "voltages", "v", "vm", "potential", "command", "cmd", "vcmd", "pace"},
    "current": {"current", "currents", "i", "im", "ikr", "imon"},
}
_LISTED = 20  # columns named in a message
_BRACKETED = re.compile(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]\s*$|\s/\s*(\S+)\s*$")


def unit_named(text: str) -> str | None:
    return _UNIT_SPELLINGS.get(re.sub("[µμΜ]", "u", text).strip("()[] ").lower())


@dataclass
class Column:
    label: str
    values: Array
    quantity: str | None = None
    unit: str | None = None

    @classmethod
    def labelled(cls, label: str, values: Array) -> "Column":
        """Reads labels such as "Time (s)", "current / nA", "I_pA" and "membrane.V"."""
        name, unit = label, None
        if match := _BRACKETED.search(label):
            text = match[1] or match[2]
            name, unit = label[: match.start()], unit_named(text) or text
        words = re.findall(r"[^\W_]+", name.lower().rsplit(".", 1)[-1] or name.lower())
        if unit is None and words and (len(words) > 1 or words[0] not in _WORDS["voltage"]):
            unit = unit_named(words[-1])
        by_name = [q for word in words for q, names in _WORDS.items() if word in names]
        by_unit = [q for q, units in UNITS.items() if unit in units]
        named = [q for q in by_name if q != "index"] or by_unit or by_name
        # "Command current (pA)" is a current, whatever its first word.
        quantity = by_unit[0] if by_unit and by_unit[0] in by_name else next(iter(named), None)
        return cls(label, values, quantity, unit)


@dataclass
class Table:
    columns: list[Column]
    lines: Array | None = None  # the file's line number for each row
    chosen_sweep: bool = False  # the reader has already picked the sweep
    units: Mapping[str, str | None] = field(default_factory=dict)  # those the user gave
    fallback: Mapping[str, str | None] = field(default_factory=dict)  # if nobody gives one

    def where(self, row: int) -> str:
        return f"sample {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def assign(self, names: Sequence[str] | None, main: str) -> None:
        """Settle what the columns hold; ``main`` is the quantity that the caller needs."""
        if names is not None:
            if isinstance(names, str) or len(names) != len(self.columns):
                raise ValueError(
                    f"columns must list {len(self.columns)} names, one for each column"
                )
            for column, name in zip(self.columns, names, strict=True):
                checks.one_of("name in columns:", name, [*UNITS, "skip"])
                column.quantity = name
            if not self.has(main):
                raise ValueError(f"columns must name the {main}")
            return
        first = self.columns[0]
        unknown = [column for column in self.columns if column.quantity is None]
        has_time = self.has("time")
        if first.quantity is None and len(self.columns) > 1:
            is_index = first.values[0] in (0, 1) and np.all(np.diff(first.values) == 1)
            if is_index and (has_time or _rises(self.columns[1]) or not self.units.get("time")):
                unknown.pop(0).quantity = "index"
        if not has_time and len(unknown) > (0 if self.has(main) else 1) and _rises(unknown[0]):
            unknown.pop(0).quantity = "time"
        if len(unknown) == 1 and not self.has(main):
            unknown[0].quantity = main
        if not self.has(main):
            found = ", ".join(repr(column.label or "unnamed") for column in self.columns[:_LISTED])
            if len(self.columns) > _LISTED:
                found += f" and {len(self.columns) - _LISTED:,} more"
            raise ValueError(
                f"cannot tell which column is the {main} among {found}; "
                'name each with the option columns, such as ["time", "voltage", "current"]'
            )

    def has(self, quantity: str) -> bool:
        return bool(self._all(quantity))

    def take(self, quantity: str, sweep: int | None = None) -> Array:
        """A quantity in ms, mV or nA. Several columns of it are taken to be sweeps."""
        found = self._all(quantity)
        if len(found) > 1 or (quantity == "current" and not self.chosen_sweep):
            labels = ", ".join(repr(column.label) for column in found[:3])
            found = [found[choose("sweep", sweep, len(found), f"{quantity} columns ({labels})")]]
        column = found[0]
        if quantity != "current":
            for row in np.flatnonzero(np.isnan(column.values))[:1]:
                raise ValueError(f"{self.where(row)}: the {quantity} is missing")
        for row in np.flatnonzero(np.isinf(column.values))[:1]:
            raise ValueError(f"{self.where(row)}: the {quantity} is infinite")
        return column.values * self.factor(quantity, column.unit)

    def factor(self, quantity: str, stated: str | None) -> float:
        option, choices = f"{quantity}_unit", UNITS[quantity]
        if (given := self.units.get(quantity)) is not None:
            given = unit_named(str(given)) or given
            checks.one_of(option, given, choices)
        if stated in choices and given not in (None, stated):
            raise ValueError(f"the file gives its {quantity} in {stated}, but {option} is {given}")
        unit = given or stated or self.fallback.get(quantity)
        if unit not in choices:
            problem = (
                f"{stated!r} is not a unit of" if stated else "the file does not give the unit of"
            )
            raise ValueError(f"{problem} {quantity}; set {option} to one of {', '.join(choices)}")
        return choices[unit]

    def _all(self, quantity: str) -> list[Column]:
        return [column for column in self.columns if column.quantity == quantity]


def choose(option: str, chosen: int | None, count: int, things: str) -> int:
    if chosen is None and count > 1:
        raise ValueError(f"the file has {count} {things}; set {option} to one of 0 to {count - 1}")
    if checks.whole(option, 0 if chosen is None else chosen) >= count:
        raise ValueError(f"there is no {option} {chosen}: they run from 0 to {count - 1}")
    return chosen or 0


def _rises(column: Column) -> bool:
    # Most of the time, so that a broken time column is still named as one.
    rises = np.diff(column.values, prepend=-np.inf) > 0
    return column.quantity is None and bool(rises.mean() > 0.9)
