"""A first start and coordinates that suit the data, from the derivatives at the defaults.

Three kinds of default would mislead a search:

- A 1 for a quantity that is in the millions. From there the search would see no way down.
- A 0, which says nothing of the parameter's size. Nor does a tiny number that stands for 0.
- A value that matters to many digits, as the position of a narrow peak does.

A rough function would too, such as one that rounds its output. It needs longer finite differences.
"""

from collections.abc import Collection

import numpy as np

from .._base import Array, SolverError, Values
from .objective import SimulatorObjective, rms
from .simulator import NotFinite
from .space import SHORTEST_STEP, Scale, Space

_FAR = 10.0  # an output that is this many times too large or too small is scaled
_NUDGE = 1e-4  # of a parameter's size
_NO_EFFECT = 1e-4  # of the data's size; a smaller change of the output is too little to search by
_PROPORTIONAL = 1e-2  # of the output: the part that may fail to follow the parameters that scale it
_STEEPEST = 10.0  # how many times the data's size a step of 1 may change the output, at first
_STEPS = SHORTEST_STEP, 1e-4, 1e-3, 1e-2, 3e-2  # to try for finite differences
_ROUGH = 0.02  # of the change over a step, by which the change over the next may differ


def sized_to_data(objective: SimulatorObjective, given: Collection[str]) -> Space:
    """The objective's space, with its first start and its coordinates scaled.

    The parameters for which the user has ``given`` a start are not scaled.
    """
    space = objective.space
    try:
        first = _scaled_start(objective, given)
        output = objective.output(first)
        for name in space.free:
            if _stands_for_zero(objective, first, name, output):
                first = {**first, name: 0.0}
                output = objective.output(first)
                objective.evaluations += 1
        slopes = {name: rms(_slope(objective, first, name, output)) for name in space.free}
    except NotFinite:
        return space
    objective.evaluations += 1
    size = max(objective.unit, rms(output))
    scales = {}
    for name, slope in slopes.items():
        if first[name]:
            steepness = abs(first[name]) * slope / size
            scales[name] = Scale(abs(first[name]), gain=max(steepness / _STEEPEST, 1.0))
        elif slope:
            scales[name] = Scale(objective.unit / slope)
    space = Space(first, space.free, space.own_bounds, scales)
    space.step = _smooth_step(objective, space)
    return space


def _stands_for_zero(
    objective: SimulatorObjective, values: Values, name: str, output: Array
) -> bool:
    """Whether a tiny value gives the output that zero does, though a larger one would not."""
    lower, upper = objective.space.own_bounds[name]
    value = values[name]
    if not (0 < abs(value) < _NUDGE and lower <= 0 <= upper):
        return False
    least = _NO_EFFECT * objective.unit
    if abs(value) * rms(_slope(objective, values, name, output)) > least:
        return False
    zeroed = {**values, name: 0.0}
    try:
        objective.evaluations += 1
        at_zero = objective.output(zeroed)
        return rms(at_zero - output) < least and rms(_slope(objective, zeroed, name, at_zero)) > 0
    except SolverError:  # the function is not meant for zero
        return False


def _smooth_step(objective: SimulatorObjective, space: Space) -> float:
    """The shortest step over which the output changes about linearly, or else the longest."""
    x = space.encode(space.first)
    inwards = np.where(space.highest - x > x - space.lowest, 1.0, -1.0)
    direction = inwards / np.sqrt(1 + np.arange(len(x)))  # uneven, so that effects do not cancel
    for step in _STEPS:
        objective.evaluations += 3
        try:
            line = [objective.output(space.decode(x + i * step * direction)) for i in range(3)]
        except NotFinite:
            return SHORTEST_STEP
        change = rms(line[2] - line[0]) / 2
        if rms(line[2] - 2 * line[1] + line[0]) < _ROUGH * change:
            return step
    return _STEPS[-1] if change else SHORTEST_STEP  # an output that never changes is not rough


def _scaled_start(objective: SimulatorObjective, given: Collection[str]) -> Values:
    """The first start, with its output scaled to the data's size if some parameters can do that."""
    space = objective.space
    first = space.first
    output = objective.output(first)
    objective.evaluations += 1
    names = [name for name in space.free if first[name] and name not in given]
    if not (names and rms(output)) or 1 / _FAR < objective.unit / rms(output) < _FAR:
        return first

    # Say that multiplying each parameter by c to its power multiplies the output by c. Then the
    # derivatives by their logarithms, weighted by those powers, add up to the output (Euler).
    slopes = np.array([first[name] * _slope(objective, first, name, output) for name in names]).T
    powers = np.linalg.lstsq(slopes, output, rcond=1e-4)[0].round(2)
    if rms(slopes @ powers - output) > _PROPORTIONAL * rms(output) or np.abs(powers).max() > 2:
        return first
    factors = (objective.unit / rms(output)) ** powers
    scaled = dict(first)
    for name, factor in zip(names, factors.tolist(), strict=True):
        lower, upper = space.own_bounds[name]
        scaled[name] = min(max(factor * first[name], lower), upper)
    objective.evaluations += 1
    return scaled if 1 / _FAR < rms(objective.output(scaled)) / objective.unit < _FAR else first


def _slope(objective: SimulatorObjective, values: Values, name: str, output: Array) -> Array:
    """The derivative by one parameter, from a step within its bounds."""
    lower, upper = objective.space.own_bounds[name]
    step = _NUDGE * min(abs(values[name]) or 1.0, upper - lower)
    if values[name] + step > upper:
        step = -step
    objective.evaluations += 1
    return np.asarray((objective.output({**values, name: values[name] + step}) - output) / step)
