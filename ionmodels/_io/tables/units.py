"""Units of time, voltage and current, and the sizes that a cell can give."""

import re

import numpy as np

from ..._base import Array, checks

# Factors to ms, mV and nA.
UNITS = {
    "time": {"s": 1e3, "ms": 1.0, "us": 1e-3},
    "voltage": {"V": 1e3, "mV": 1.0, "uV": 1e-3},
    "current": {"A": 1e9, "mA": 1e6, "uA": 1e3, "nA": 1.0, "pA": 1e-3},
}
# The largest sample of a trace, in mV and nA. A single channel gives 1 pA and an oocyte 100 µA.
_PLAUSIBLE = {"voltage": (0.25, checks.MAX_VOLTAGE), "current": (1e-5, 1e6)}
_PLAUSIBLE["time"] = 0, 1e16  # ms, which leaves room for a clock that counts from 1970
_SPELLINGS = {unit.lower(): unit for units in UNITS.values() for unit in units} | {
    **dict.fromkeys(["sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["msec", "millisecond", "milliseconds"], "ms"),
    **dict.fromkeys(["usec", "microsecond", "microseconds"], "us"),
    **dict.fromkeys(["volt", "volts"], "V"),
    **dict.fromkeys(["millivolt", "millivolts"], "mV"),
    **dict.fromkeys(["amp", "amps", "ampere", "amperes"], "A"),
    **{f"{prefix}{amp}": f"{prefix[0]}A" for prefix in ("pico", "nano") for amp in ("amp", "amps")},
}


def unit_named(text: str) -> str | None:
    return _SPELLINGS.get(re.sub("[µμΜ]", "u", text).strip("()[] ").replace(" ", "").lower())


def quantity_of(unit: str | None) -> str | None:
    named = unit_named(unit or "")
    return next((quantity for quantity, units in UNITS.items() if named in units), None)


def largest(values: Array) -> float:
    """The largest size among the values that are not missing."""
    low = values.min(initial=0)
    high = values.max(initial=0)
    if np.isnan(low):
        low = np.fmin.reduce(values, initial=0)
        high = np.fmax.reduce(values, initial=0)
    return max(-float(low), float(high))


def is_absurd(values: Array, quantity: str, factor: float = 1.0) -> bool:
    low, high = _PLAUSIBLE[quantity]
    size = largest(values) * factor
    return size > high or 0 < size < low


def check_size(values: Array, quantity: str, unit: str, stated: str) -> None:
    """Refuse absurd values, which are in ``unit`` and were given in ``stated``."""
    factors = UNITS[quantity]
    if is_absurd(values, quantity, factors[unit]):
        size = largest(values) * factors[unit] / factors[stated]
        raise ValueError(
            f"the {quantity} reaches {size:.3g} {stated}, which is absurd for a cell. "
            f"Is its unit really {stated}? If not, correct its heading or set {quantity}_unit"
        )
