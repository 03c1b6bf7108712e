"""Levenberg-Marquardt descent inside linear bounds.

Near a point, the sum of squares is about a quadratic, with the gradient g = Jᵀr and the Hessian
H = JᵀJ. A step s goes to the lowest point of that quadratic, with a damping λ that keeps it short:

    (H + λI) s = -g

λ falls while the quadratic predicts well, and rises when a step fails. We follow algorithm 3.16 of
Madsen, Nielsen and Tingleff (2004), Methods for Non-Linear Least Squares Problems. SciPy's
least-squares methods would not do, since they take only bounds on single coordinates.
"""

import math
from collections.abc import Callable, Generator, Sequence

import numpy as np

from .._base import Array
from .objective import Objective, Outcome, Point
from .quadratic import bounded_step

# Dampings are given as shares of the largest curvature.
_FIRST_DAMPING = 1e-3  # Madsen's choice for a start that may be poor
_LEAST_DAMPING = 1e-12  # any less would be lost in the rounding of H
_LONGEST_STEP = 2.0  # in x; a longer one can strand a parameter where the data cannot see it
_PATIENCE = 10  # iterations, over which progress is judged
_HOPELESS = 0.02  # of the way down to a rival; with less progress than this, a descent gives up
_TIGHT = 1e-4  # a tolerance, below which the slow end of a descent is worth speeding up
_CRAWL = 1e-3  # of the sum of squares; a step that gains less is part of that slow end

# A descent yields each x that it wants to know about, and is sent the Point there.
_Descent = Generator[Array, Point, Outcome]


def descend(
    objective: Objective,
    origins: Sequence[Array],
    tolerance: float,
    iterations: int,
    rival: float = math.inf,
    damping: float = _FIRST_DAMPING,
) -> list[Outcome]:
    """Descend from each origin, until less than ``tolerance`` noise variances are left to gain.

    The descents advance in step, so that the objective gets their points in batches. They also
    save each other work. One gives up if it is far too slow to reach the lowest sum of squares so
    far, or that of an earlier ``rival``. One that enters a lower one's basin shares its outcome.

    The first ``damping`` may be less for origins that are known to be near an optimum.
    """
    # The lambda sees `rival` as it falls in the loop below.
    descents = [
        _descent(objective, x, tolerance, iterations, damping, lambda: rival) for x in origins
    ]
    wanted = {i: next(descent) for i, descent in enumerate(descents)}
    places = np.array(origins)  # the lowest point of each descent so far,
    heights = np.full(len(origins), np.inf)  # and the sum of squares there
    outcomes: dict[int, Outcome] = {}
    leaders: dict[int, int] = {}  # for each descent that has joined another, which one

    while wanted:
        moving = list(wanted)
        points = objective.differentiate(np.array(list(wanted.values())), heights[moving])
        rival = min(rival, *(point.sse for point in points))
        for i, point in zip(moving, points, strict=True):
            if point.sse < heights[i]:
                places[i] = point.x
                heights[i] = point.sse
            try:
                wanted[i] = descents[i].send(point)
            except StopIteration as end:
                outcomes[i] = end.value
                del wanted[i]

        if len(origins) > 1 and wanted:
            moving = list(wanted)
            is_near = np.abs(places[moving, None] - places).max(axis=2) < objective.basin
            lowest_near = np.where(is_near, heights, np.inf).argmin(axis=1)
            for i, leader in zip(moving, lowest_near, strict=True):
                if heights[leader] < heights[i] < np.inf:
                    leaders[i] = leader
                    heights[i] = np.inf  # so that no other joins this one
                    del wanted[i]

    def outcome(i: int) -> Outcome:
        return outcome(leaders[i]) if i in leaders else outcomes[i]

    return [outcome(i) for i in range(len(origins))]


def _descent(
    objective: Objective,
    x: Array,
    tolerance: float,
    iterations: int,
    damping: float,
    rival: Callable[[], float],
) -> _Descent:
    """One descent from x. ``rival`` gives the lowest sum of squares that any has reached."""
    point = yield x
    quadratic = point  # the same point, but its Hessian may be a corrected one
    history = [point.sse]
    while math.isfinite(point.sse) and len(history) <= iterations:
        negligible = tolerance * objective.resolution(point.sse)
        lower, damping = yield from _step_downhill(objective, quadratic, damping, negligible)
        if lower is None:
            return Outcome(point, True)
        if tolerance < _TIGHT and lower.sse > (1 - _CRAWL) * point.sse:
            quadratic = lower._replace(hessian=_bfgs_update(quadratic, lower))
        else:
            quadratic = lower
        point = lower

        history.append(point.sse)
        if len(history) > _PATIENCE:
            progress = history[-_PATIENCE - 1] - point.sse
            if progress < _PATIENCE * negligible:
                return Outcome(point, True)
            if progress < _HOPELESS * (point.sse - rival()):
                break
    return Outcome(point, False)


def _step_downhill(
    objective: Objective, point: Point, damping: float, negligible: float
) -> Generator[Array, Point, tuple[Point | None, float]]:
    """A lower point, or None if no step is worth taking; and the damping for the next step."""
    x = point.x
    curvature = max(point.hessian.diagonal().tolist()[: len(x)], default=0.0)
    normals = objective.bounds.normals
    slack = objective.bounds.slack(x)
    failures = 0
    while 0 < damping * curvature < math.inf:
        step, expected, rise = bounded_step(
            point.hessian, point.gradient, damping * curvature, normals, slack, _LONGEST_STEP
        )
        if rise > 1:  # the first step was too long, which counts as a failure
            failures = max(failures, 1)
            damping *= rise
        if expected >= negligible:
            trial = yield x + step
            gain = point.sse - trial.sse
            if gain > 0:
                # Nielsen's rule: trust the quadratic as far as it proved right.
                easing = max(0.1, 1 - (2 * min(gain / expected, 1) - 1) ** 3)
                return trial, max(damping * easing, _LEAST_DAMPING)
            failures += 1
            damping *= 2**failures
        elif failures or damping <= _LEAST_DAMPING:
            break
        else:  # perhaps only the damping holds the step back
            damping = max(damping / 100, _LEAST_DAMPING)
    return None, damping


def _bfgs_update(before: Point, after: Point) -> Array:
    """The Hessian of ``before``, corrected by how the gradient changed on the way to ``after``.

    JᵀJ leaves out a term that grows with the residuals. Those of a wrong model stay large, so its
    descent would end in a crawl. The update is equation 6.19 of Nocedal and Wright (2006),
    Numerical Optimization.
    """
    step = after.x - before.x
    if len(before.gradient) > len(step):  # the objective solves for a scale
        step = np.append(step, math.log(after.scale / before.scale))
    change = after.gradient - before.gradient
    expected = before.hessian @ step
    # Powell's threshold, from their section 18.3, keeps the result safely positive definite.
    if not step @ change > 0.2 * (step @ expected) > 0:
        return after.hessian
    gained = np.outer(change, change / (step @ change))
    lost = np.outer(expected, expected / (step @ expected))
    return np.asarray(before.hessian + gained - lost)
