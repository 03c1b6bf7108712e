"""Rates that are exponential in voltage. Their logarithms are lines, which is fastest to solve."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .expressions.algebra import factors, linear, summands
from .expressions.tree import ONE, ZERO, Node, V, number


class ExponentialRate(NamedTuple):
    """multiplier * product(prefactor^power) * exp((tilt + sum(weight * slope)) * V)"""

    multiplier: float
    prefactors: tuple[tuple[str, float], ...]
    slopes: tuple[tuple[str, float], ...]
    tilt: float

    @property
    def is_simple(self) -> bool:
        """Whether it is A * exp(b * V), in contrast to a rate that is tied to others."""
        return [power for _, power in self.prefactors] == [1] and len(self.slopes) <= 1

    def line(self, values: Mapping[str, float]) -> tuple[float, float]:
        """The rate at 0 mV, and its slope."""
        scale, slope = self.multiplier, self.tilt
        try:
            for name, power in self.prefactors:
                scale *= values[name] ** power
        except ArithmeticError:
            scale = math.inf
        for name, weight in self.slopes:
            slope += weight * values[name]
        return scale, slope


def as_exponential(rate: Node) -> ExponentialRate | None:
    multiplier, powers = factors(rate)
    prefactors, slope = [], ZERO
    for factor, power in powers.items():
        if factor.op == "parameter":
            prefactors.append((factor.value, power))
            continue
        line = linear(factor.args[0], {V}) if factor.op == "exp" else None
        if line is None or (start := line.get(ONE, ZERO)).op != "number" or abs(start.value) > 300:
            return None
        multiplier *= math.exp(start.value * power)
        slope += line.get(V, ZERO) * number(power)
    weights = summands(slope)
    tilt = weights.pop(ONE, 0.0)
    if not 0 < multiplier < math.inf or any(term.op != "parameter" for term in weights):
        return None
    return ExponentialRate(
        multiplier, tuple(prefactors), tuple((k.value, w) for k, w in weights.items()), tilt
    )


def as_exponentials(
    rates: Sequence[Node], defaults: Mapping[str, float]
) -> list[ExponentialRate] | None:
    """None unless every rate is a formula, and every parameter has only one role in them."""
    found = [formula for formula in map(as_exponential, rates) if formula]
    prefactors = {name for formula in found for name, _ in formula.prefactors}
    slopes = {name for formula in found for name, _ in formula.slopes}
    is_clear = not prefactors & slopes and all(defaults[name] >= 0 for name in prefactors)
    return found if is_clear and len(found) == len(rates) else None


def implied_units(formulas: Sequence[ExponentialRate]) -> dict[str, str]:
    """The units of A and b, if every rate is A * exp(±b * V), however that is spelled."""
    units: dict[str, str] = {}
    for formula in formulas:
        is_plain = formula.is_simple and all(abs(weight) == 1 for _, weight in formula.slopes)
        if not is_plain or formula.tilt:
            return {}
        units |= {name: "1/ms" for name, _ in formula.prefactors}
        units |= {name: "1/mV" for name, _ in formula.slopes}
    return units
