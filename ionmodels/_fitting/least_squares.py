"""Levenberg-Marquardt descent inside linear bounds.

SciPy's least-squares methods take only box bounds, and rate bounds are not boxes.
"""

from typing import NamedTuple

import numpy as np

from .._base import Array
from .objective import Objective, Point

_LONGEST_STEP = 2.0  # in x; longer ones strand a rate where the data cannot see it
_PATIENCE = 10  # iterations over which progress is judged
_LEAST_DAMPING = 1e-12


class Outcome(NamedTuple):
    point: Point
    converged: bool


def descend(
    objective: Objective, x: Array, tolerance: float, iterations: int, rival: float = np.inf
) -> Outcome:
    """Descend until what is left to gain is below ``tolerance`` noise variances.

    Gives up early when progress is far too slow to reach the sum of squares ``rival``.
    """
    point = objective.derivatives(x)
    history, damping = [point.sse], 1e-3
    while np.isfinite(point.sse) and len(history) <= iterations:
        negligible = tolerance * objective.resolution(point.sse)
        step, damping = _downhill(objective, point, damping, negligible)
        if step is None:
            return Outcome(point, True)
        point = objective.derivatives(point.x + step)
        history.append(point.sse)
        if len(history) > _PATIENCE:
            progress = history[-_PATIENCE - 1] - point.sse
            if progress < _PATIENCE * negligible:
                return Outcome(point, True)
            if progress < 0.02 * (point.sse - rival):
                break
    return Outcome(point, False)


def _downhill(
    objective: Objective, point: Point, damping: float, negligible: float
) -> tuple[Array | None, float]:
    """A step that lowers the sum of squares, if one is worth taking; the next damping."""
    hessian, gradient = _kinetic_part(objective, point)
    scale = hessian.diagonal().max(initial=0.0)
    retreats = 0
    while 0 < scale < np.inf:
        damped = hessian / scale + damping * np.eye(len(gradient))
        step = objective.space.step(point.x, damped, gradient / scale)
        expected = -step @ (2 * gradient + hessian @ step)
        if np.abs(step).max() > _LONGEST_STEP:
            retreats, damping = max(retreats, 1), 3 * damping
        elif expected >= negligible:
            gain = point.sse - objective.value(point.x + step).sse
            if gain > 0:
                # Nielsen's rule: trust the quadratic model as far as it proved right.
                easing = max(0.1, 1 - (2 * min(gain / expected, 1) - 1) ** 3)
                return step, max(damping * easing, _LEAST_DAMPING)
            retreats += 1
            damping *= 2**retreats
        elif retreats or damping <= _LEAST_DAMPING:
            break
        else:
            damping = max(damping / 100, _LEAST_DAMPING)
    return None, damping


def _kinetic_part(objective: Objective, point: Point) -> tuple[Array, Array]:
    """The Hessian and gradient by x, with a free conductance following its optimum."""
    hessian, coupling = point.hessian[:-1, :-1], point.hessian[-1]
    if "g" not in objective.space.fixed and coupling[-1] > 0:
        hessian = hessian - np.outer(coupling[:-1], coupling[:-1] / coupling[-1])
    return hessian, point.gradient[:-1]
