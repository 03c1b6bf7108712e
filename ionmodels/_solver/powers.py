"""Multiplying the weight of a term of the current by its gates, as in g m^3 h."""

from .._base import Array

_REPEATED_POWERS = range(9)  # for these, repeated products are many times faster than NumPy's power
_LEAST_BASE = 1e-100  # rounding can take a gate below zero, where a fractional power is undefined


def multiply_by_power(out: Array, base: Array, power: float) -> None:
    """Multiply ``out`` in place by ``base ** power``."""
    if power in _REPEATED_POWERS:
        for _ in range(int(power)):
            out *= base
    else:
        out *= base.clip(_LEAST_BASE) ** power
