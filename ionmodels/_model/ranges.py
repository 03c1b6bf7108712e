"""Where a fit looks for each parameter, unless it is told otherwise.

A search works best if a step of 1 changes the current about as much in every direction. So it moves
a *coordinate* in place of each parameter. A parameter's *range* defines that coordinate and gives
its bounds. Both follow from the parameter's role in the equations:

- The conductance, other scales, and the A of a rate A * exp(b * V) have a logarithmic coordinate
  and no bounds of their own. Those of A follow from the bounds that a fit puts on the rate.
- A slope b has a linear coordinate, and keeps its sign.
- A *shift* is added to something, as the h of exp((V - h) / k) is added to the voltage. It has a
  linear coordinate, and may change its sign.
- Any other parameter has a logarithmic coordinate, and stays within some factor of its value.
  That factor is far larger for one that acts only through a dose, since drugs differ so widely.
"""

import math
from collections.abc import Iterator, Set
from typing import NamedTuple

import numpy as np

from .._base import Values, remembered
from .conditions import constants_of
from .constants import MV_PER_VOLT
from .doses import binding_parameters
from .expressions.algebra import SUMS, linear, summands
from .expressions.program import Program
from .expressions.tree import ONE, ZERO, Node, V, leaf, parameters_in, walk
from .model import Model, scheme_of
from .scheme import Scheme

# The bounds on a slope are those of Clerx et al. (2019), doi:10.1016/j.bpj.2019.08.001.
FLATTEST = 1e-7  # 1/mV
STEEPEST = 0.4  # 1/mV
_ROOM_ABOVE_SLOPE = 2  # a slope may always grow by this factor, even beyond that bound
SLOPE_SCALE = 50.0  # mV; at this voltage, a step of 1 in a slope's coordinate changes a rate e-fold

_VOLTAGE_STEP = 10.0  # mV that a shift of the voltage moves, for a step of 1 in its coordinate
_SHIFT_REACH = 6.0  # steps that any shift may move each way
_LARGEST_CORRECTION = 0.9  # of a number that a shift is added to, so that their sum keeps its sign

_FOLD = 1000.0  # the factor by which any other parameter may grow or shrink
# A rate is far more sensitive to a parameter in an exponent, so that stays closer.
_FOLD_IN_EXPONENT = 10.0
_SPREAD_IN_EXPONENT = 0.3  # its `Range.spread`
# Drugs act at anything from pM to mM, and a dose is raised to a power. So a default says little.
_FOLD_IN_BINDING = 1e9
_SPREAD_IN_BINDING = 2.5


class Range(NamedTuple):
    """A parameter's coordinate, which is ``factor * value`` or its logarithm, and its bounds."""

    is_log: bool
    factor: float
    lower: float  # of the value, not of the coordinate
    upper: float
    spread: float = 1.0  # of random starts, in the coordinate


class _Sum(NamedTuple):
    """A sum in a model's equations: slope * V + constant + parameters that may be shifts + ..."""

    slope: Program
    constant: float
    coefficients: dict[str, float]  # of those parameters
    is_exponent: bool


class _Roles(NamedTuple):
    """What the ranges need to know of a scheme. None of it depends on the parameters' values."""

    unbounded: set[str]  # the scales, and the prefactors of simple rates
    slope_weights: dict[str, float]  # the size of the number that multiplies each slope
    in_exponents: set[str]
    sums: list[_Sum]


def default_ranges(
    model: Model, values: Values, conditions: Set[str] = frozenset()
) -> dict[str, Range]:
    """The range of each parameter around its value, in a fit that has these conditions.

    No factor moves a value of zero. So one that gets bounds by a factor has both of them at zero.
    """
    ranges = _ranges_in(scheme_of(model), values)
    binding = binding_parameters(model, conditions)
    if binding:
        scheme = _dosed_scheme(model)
        dosed = _ranges_in(scheme, {**constants_of(model), **values})
        for name in binding:
            ranges[name] = dosed[name]
            if dosed[name].is_log and name not in _roles(scheme).in_exponents:
                ranges[name] = _range_by_factor(values[name], _FOLD_IN_BINDING, _SPREAD_IN_BINDING)
    return ranges


@remembered
def _dosed_scheme(model: Model) -> Scheme:
    """The scheme in which no named number switches anything off."""
    equations = scheme_of(model).equations
    zeros = {name for name, value in equations.numbers.items() if not value} - equations.powers
    return Scheme(model, {name: leaf("parameter", name) for name in zeros})


def _ranges_in(scheme: Scheme, values: Values) -> dict[str, Range]:
    """The range of each parameter, from its role in one scheme."""
    roles = _roles(scheme)
    shift_steps = _shift_steps(roles.sums, values, scheme.reversal)
    ranges = {}
    for name, value in values.items():
        if name == scheme.conductance or (name in roles.unbounded and value > 0):
            ranges[name] = Range(is_log=True, factor=1.0, lower=0.0, upper=math.inf)
        elif name in scheme.slopes:
            ranges[name] = _range_of_slope(value, roles.slope_weights.get(name, 1.0))
        elif name in shift_steps and name not in scheme.prefactors:
            ranges[name] = _range_of_shift(value, shift_steps[name])
        elif name in roles.in_exponents:
            ranges[name] = _range_by_factor(value, _FOLD_IN_EXPONENT, _SPREAD_IN_EXPONENT)
        else:
            ranges[name] = _range_by_factor(value, _FOLD)
    return ranges


def _range_of_slope(value: float, weight: float) -> Range:
    """The range of the b in exp(±weight * b * V). The bounds widen to take in its value."""
    steepness = abs(value * weight)
    flattest = min(FLATTEST, steepness)
    steepest = max(STEEPEST, _ROOM_ABOVE_SLOPE * steepness)
    signed = -weight if value < 0 else weight
    lower, upper = sorted([flattest / signed, steepest / signed])
    return Range(is_log=False, factor=SLOPE_SCALE * signed, lower=lower, upper=upper)


def _range_of_shift(value: float, step: float) -> Range:
    reach = _SHIFT_REACH * step
    return Range(is_log=False, factor=1 / step, lower=value - reach, upper=value + reach)


def _range_by_factor(value: float, fold: float, spread: float = 1.0) -> Range:
    sign = -1.0 if value < 0 else 1.0
    lower, upper = sorted([value / fold, value * fold])
    return Range(is_log=True, factor=sign, lower=lower, upper=upper, spread=spread)


def _shift_steps(sums: list[_Sum], values: Values, reversal: float) -> dict[str, float]:
    """The shifts, each with the change in its value that is a step of 1 in its coordinate.

    A parameter is a shift if it is added to the voltage or to an exponent. So is one that is added
    to anything else if it is 0, since it then has no logarithm.
    """
    steps: dict[str, float] = {}
    for each in sums:
        per_mv = abs(each.slope(values, np.zeros(1), reversal).item())
        for name, coefficient in each.coefficients.items():
            size = abs(coefficient)
            is_voltage = math.isclose(size, per_mv) or math.isclose(size, per_mv * MV_PER_VOLT)
            if is_voltage:
                change_of_sum = _VOLTAGE_STEP * per_mv
            elif each.is_exponent:
                change_of_sum = 1.0
            elif values[name]:
                continue
            elif per_mv:
                change_of_sum = _VOLTAGE_STEP * per_mv
            else:
                change_of_sum = _LARGEST_CORRECTION * abs(each.constant) / _SHIFT_REACH
            if 0 < change_of_sum < math.inf:
                steps.setdefault(name, change_of_sum / size)
    return steps


@remembered
def _roles(scheme: Scheme) -> _Roles:
    """The roles of a scheme's parameters. They are kept, since each fit asks several times."""
    simple = [rate for rate in scheme.named_exponentials.values() if rate.is_simple]
    tied = [rate for rate in scheme.named_exponentials.values() if not rate.is_simple]
    nodes = walk(*scheme.rates, *scheme.weights)
    exponents = {node.args[-1] for node in nodes if node.op in ("exp", "^")}
    return _Roles(
        unbounded={name for rate in simple for name, _ in rate.prefactors} | set(scheme.scales),
        # A slope's weight in a simple rate comes last, and so replaces any in a tied one.
        slope_weights={name: abs(own) for rate in tied + simple for name, own in rate.slopes},
        in_exponents=parameters_in(exponents),
        sums=list(_sums_with_parameters(nodes, exponents)),
    )


def _sums_with_parameters(nodes: list[Node], exponents: set[Node]) -> Iterator[_Sum]:
    """The sums that are linear in V, and have as a term a parameter that is not in their slope."""
    for node in nodes:
        line = linear(node, {V}) if node.op in SUMS else None
        if line is None:
            continue
        slope = line.get(V, ZERO)
        terms = summands(line.get(ONE, ZERO))
        coefficients = {
            term.value: coefficient
            for term, coefficient in terms.items()
            if term.op == "parameter" and term not in slope.leaves
        }
        if coefficients:
            yield _Sum(Program([slope]), terms.get(ONE, 0.0), coefficients, node in exponents)
