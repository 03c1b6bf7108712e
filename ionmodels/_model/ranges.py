"""How each parameter is searched for by default: its scale, and bounds around its value."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .expressions.algebra import SUMS, linear, summands
from .expressions.program import Program
from .expressions.tree import ONE, ZERO, Node, V, walk
from .scheme import Scheme

FLATTEST, STEEPEST = 1e-7, 0.4  # 1/mV, as in Clerx et al. (2019)
SLOPE_SCALE = 50.0  # mV; a unit step in any coordinate then changes a rate about e-fold
_SHIFT_SCALE, _SHIFT_REACH = 10.0, 6.0  # mV, and how many of those a shift may move
_FOLD, _FOLD_IN_EXPONENT = 1000.0, 10.0


class Range(NamedTuple):
    """A parameter's coordinate is ``factor * value``, or the logarithm of that."""

    is_log: bool
    factor: float
    lower: float
    upper: float
    spread: float = 1.0  # of random starts, in the coordinate


def default_ranges(scheme: Scheme, values: Mapping[str, float]) -> dict[str, Range]:
    """A scale of zero has no range: both of its bounds are zero."""
    nodes = walk(*scheme.rates, *scheme.weights)
    exponents = {node.args[-1] for node in nodes if node.op in ("exp", "^")}
    steep = set[str]().union(*(node.names("parameter") for node in exponents))
    shifts = _shifts(nodes, exponents, values, scheme.reversal)
    # The bounds of these prefactors are those of their rates.
    unbounded = {f.prefactors[0][0] for f in scheme.named_exponentials.values() if f.is_simple}
    unbounded |= set(scheme.scales)
    formulas = sorted(scheme.named_exponentials.values(), key=lambda formula: formula.is_simple)
    weights = {name: abs(weight) for formula in formulas for name, weight in formula.slopes}
    ranges = {}
    for name, value in values.items():
        sign = -1.0 if value < 0 else 1.0
        if name == scheme.conductance or (name in unbounded and value > 0):
            ranges[name] = Range(True, 1.0, 0.0, math.inf)
        elif name in scheme.slopes:
            weight, size = sign * weights.get(name, 1.0), abs(value * weights.get(name, 1.0))
            ends = [min(FLATTEST, size), max(STEEPEST, 2 * size)]
            ranges[name] = Range(False, SLOPE_SCALE * weight, *sorted(e / weight for e in ends))
        elif name in shifts and name not in scheme.prefactors:
            reach = _SHIFT_REACH * shifts[name]
            ranges[name] = Range(False, 1 / shifts[name], value - reach, value + reach)
        else:
            fold, spread = (_FOLD_IN_EXPONENT, 0.3) if name in steep else (_FOLD, 1.0)
            lower, upper = sorted([value / fold, value * fold])
            ranges[name] = Range(True, sign, lower, upper, spread)
    return ranges


def _shifts(
    nodes: list[Node], exponents: Any, values: Mapping, reversal: float
) -> dict[str, float]:
    """The natural step of each parameter that is added to a voltage or an exponent, or is 0."""
    steps: dict[str, float] = {}
    for node in (node for node in nodes if node.op in SUMS):
        if (line := linear(node, {V})) is None:
            continue
        slope, terms = line.get(V, ZERO), summands(line.get(ONE, ZERO))
        per_mv = abs(Program([slope])(values, np.zeros(1), reversal).item())
        for term, weight in terms.items():
            if term.op != "parameter" or term in slope.leaves:
                continue
            is_voltage = any(math.isclose(abs(weight), per_mv * unit) for unit in (1, 1000))
            if is_voltage or node in exponents:
                step = _SHIFT_SCALE * per_mv if is_voltage else 1.0
            elif values[term.value]:
                continue
            else:  # it stays on one side of any number that it corrects
                step = _SHIFT_SCALE * per_mv or 0.9 * abs(terms.get(ONE, 0)) / _SHIFT_REACH
            if 0 < step < math.inf:
                steps.setdefault(term.value, step / abs(weight))
    return steps
