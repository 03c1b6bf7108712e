"""Rates that are exponential in voltage, such as A * exp(b * V).

We call A a *prefactor* and b a *slope*. The logarithm of such a rate is a *line* in voltage, and a
model is fastest to solve when all its rates are lines.

A rate may also be *tied* to others, as k1 * k2 / k3 is when it keeps a loop of states in detailed
balance. It is then still exponential, but has several prefactors and slopes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .._base import Values
from .expressions.algebra import factors, linear, summands
from .expressions.tree import ONE, ZERO, Node, V, number

Line = tuple[float, float]  # a rate at 0 mV in 1/ms, and the slope of its logarithm in 1/mV

# The c of exp(c + b * V) moves into the multiplier only up to this size, well short of overflow.
_LARGEST_INTERCEPT = 300


class ExponentialRate(NamedTuple):
    """A rate that is exponential in the voltage.

    It is multiplier * product(prefactor^power) * exp((fixed_slope + sum(weight * slope)) * V).
    """

    multiplier: float
    prefactors: tuple[tuple[str, float], ...]  # each parameter's name, and its power
    slopes: tuple[tuple[str, float], ...]  # each parameter's name, and its weight
    fixed_slope: float  # 1/mV; the part of the slope that is written as a number

    @property
    def is_simple(self) -> bool:
        """Whether it is A * exp(b * V), in contrast to a rate that is tied to others."""
        return [power for _, power in self.prefactors] == [1] and len(self.slopes) <= 1

    def line(self, values: Values) -> Line:
        """The rate at 0 mV and its slope, for these values of the parameters."""
        at_zero = self.multiplier
        try:
            for name, power in self.prefactors:
                at_zero *= values[name] ** power
        except ArithmeticError:  # an overflow, or a division by 0
            at_zero = math.inf
        slope = self.fixed_slope
        for name, weight in self.slopes:
            slope += weight * values[name]
        return at_zero, slope


def as_exponential(rate: Node) -> ExponentialRate | None:
    """The tree as an `ExponentialRate`, or None if it does not have that form."""
    multiplier, powers = factors(rate)
    prefactors = []
    slope = ZERO
    for factor, power in powers.items():
        if factor.op == "parameter":
            prefactors.append((factor.value, power))
            continue
        exponent = linear(factor.args[0], {V}) if factor.op == "exp" else None
        if exponent is None:
            return None
        intercept = exponent.get(ONE, ZERO)
        if intercept.op != "number" or abs(intercept.value) > _LARGEST_INTERCEPT:
            return None
        multiplier *= math.exp(intercept.value * power)
        slope += exponent.get(V, ZERO) * number(power)

    weights = summands(slope)
    fixed_slope = weights.pop(ONE, 0.0)
    if not 0 < multiplier < math.inf or any(term.op != "parameter" for term in weights):
        return None
    slopes = [(parameter.value, weight) for parameter, weight in weights.items()]
    return ExponentialRate(multiplier, tuple(prefactors), tuple(slopes), fixed_slope)


def as_exponentials(rates: Sequence[Node], defaults: Values) -> list[ExponentialRate] | None:
    """Every rate as an `ExponentialRate`, or None if any is not one.

    A fit works with the logarithms of the prefactors. So it is None too if a prefactor's default
    is negative, or if a parameter is both a prefactor and a slope.
    """
    exponentials = [found for found in map(as_exponential, rates) if found is not None]
    if len(exponentials) < len(rates):
        return None
    prefactors = prefactors_in(exponentials)
    if prefactors & slopes_in(exponentials) or any(defaults[name] < 0 for name in prefactors):
        return None
    return exponentials


def prefactors_in(rates: Sequence[ExponentialRate]) -> set[str]:
    """The names of the parameters that are a prefactor of any of the rates."""
    return {name for rate in rates for name, _ in rate.prefactors}


def slopes_in(rates: Sequence[ExponentialRate]) -> set[str]:
    """The names of the parameters that are a slope of any of the rates."""
    return {name for rate in rates for name, _ in rate.slopes}


def implied_units(rates: Sequence[ExponentialRate]) -> dict[str, str]:
    """The unit of each A and b, if every rate is A * exp(±b * V). Otherwise it is empty."""
    units: dict[str, str] = {}
    for rate in rates:
        has_bare_slope = not rate.fixed_slope and all(abs(weight) == 1 for _, weight in rate.slopes)
        if not (rate.is_simple and has_bare_slope):
            return {}
        units |= {name: "1/ms" for name, _ in rate.prefactors}
        units |= {name: "1/mV" for name, _ in rate.slopes}
    return units
