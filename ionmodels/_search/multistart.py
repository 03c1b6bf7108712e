"""Searches from several starts.

A sum of squares can have many local optima, so one descent is not enough. A search has four stages:

1. Explore. Descend from many origins, to a loose tolerance.
2. Choose. Refine the objective, and descend again from the few best optima.
3. Polish. Take the best of those to a tight tolerance.
4. Confirm. Let the objective check the result, and refine itself until it can.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._base import Array, FitError
from .levenberg_marquardt import descend
from .objective import Objective, Outcome, Point

# The starts come in waves, until enough of them agree. The counts are ours. With them, the
# search finds the best optimum in over 99% of the trials in benchmarks/fits.py.
_STARTS_PER_PARAMETER = 3  # in the first wave
_SMALLEST_WAVE = 8
_LARGEST_WAVE = 42
_LATER_WAVES = 10  # at most, each a third as large as the first
_FEWEST_AGREEING = 3  # between these two, as many starts must agree as there are parameters
_MOST_AGREEING = 12
_SAME_OPTIMUM = 1e-4  # of the sum of squares: optima that differ by less agree

# A coarse objective can put optima in the wrong order, so a few of them go on to a finer one.
_MOST_CANDIDATES = 4
_CANDIDATE_MARGIN = 0.1  # of the best sum of squares

# A tolerance in noise variances, and a number of iterations. The later pairs for polishing end a
# crawl along a valley that is too flat for the data to tell its points apart.
_EXPLORE = 0.1, 200
_POLISH = (1e-5, 300), (1e-3, 700), (1e-1, 3000)

CMAES_STARTS = 5  # by default, since each takes thousands of evaluations

NOT_CONVERGED = (
    "the search did not converge: the error was still falling at its last step, as it "
    "does when the data hardly determine a parameter; fix one, or add more data"
)


class Found(NamedTuple):
    """The result of a search."""

    point: Point
    starts: int
    starts_at_best: int


def search_globally(
    objective: Objective,
    origins: Iterator[Array],
    starts: int | None,
    *,
    fewest: int = _SMALLEST_WAVE,
    most: float = math.inf,
) -> Found:
    """Descend from so many ``starts``, or by default until the best optimum has been found often.

    That default keeps between the ``fewest`` and the ``most`` starts.
    """
    size = len(objective.bounds.names)
    enough = np.clip(size, _FEWEST_AGREEING, _MOST_AGREEING)
    outcomes: list[Outcome] = []
    lowest = math.inf
    for wave in _waves(size, starts, fewest, most):
        outcomes += descend(objective, list(islice(origins, wave)), *_EXPLORE, lowest)
        lowest = min(outcome.point.sse for outcome in outcomes)
        if starts is None and _count_agreeing(objective, outcomes, lowest) >= enough:
            break
    return _finish(objective, outcomes)


def search_from(objective: Objective, origins: Sequence[Array]) -> Found:
    """Descend from each of these origins, and from no others."""
    return _finish(objective, descend(objective, origins, *_EXPLORE))


def search_locally(objective: Objective, origin: Array) -> Found:
    """Descend from one origin."""
    polish = partial(_polish, objective)
    return Found(_confirm(objective, polish(origin), polish), 1, 1)


def search_by_cmaes(
    objective: Objective, origins: Sequence[Array], rng: np.random.Generator
) -> Found:
    """Run CMA-ES from each of these origins."""
    from .cmaes import evolve  # PINTS is slow to import

    run = partial(evolve, objective, rng=rng)
    outcomes = [run(origin) for origin in origins]
    best = min(outcomes, key=lambda outcome: outcome.point.sse)
    agreeing = _count_agreeing(objective, outcomes, best.point.sse)
    return Found(_confirm(objective, best, run), len(origins), agreeing)


def _waves(parameters: int, starts: int | None, fewest: int, most: float) -> Iterator[int]:
    """How many descents to make at once, wave after wave."""
    if starts is None:
        wave = int(np.clip(_STARTS_PER_PARAMETER * parameters, fewest, _LARGEST_WAVE))
        later = wave // 3
        left = int(min(wave + _LATER_WAVES * later, most))
    else:
        wave = later = _LARGEST_WAVE
        left = starts
    while left > 0:
        yield min(wave, left)
        left -= wave
        wave = later


def _finish(objective: Objective, outcomes: list[Outcome]) -> Found:
    """Choose among the outcomes of exploring, and then polish and confirm the best."""
    points = sorted((outcome.point for outcome in outcomes), key=lambda point: point.sse)
    # Parameters that can swap their roles give equal optima. The first start's is meant.
    first_is_best = _count_agreeing(objective, outcomes[:1], points[0].sse) == 1
    coarse = _candidates(objective, outcomes[0].point if first_is_best else points[0], points)

    fine = coarse
    origins = [point.x for point in coarse]
    if objective.refine(np.array(origins)):
        fine = [outcome.point for outcome in descend(objective, origins, *_EXPLORE)]
    best = min(range(len(fine)), key=lambda i: fine[i].sse)
    if first_is_best and fine[0].sse - fine[best].sse < objective.resolution(fine[best].sse) / 2:
        best = 0

    polish = partial(_polish, objective)
    point = _confirm(objective, polish(fine[best].x), polish)
    return Found(point, len(outcomes), _count_agreeing(objective, outcomes, coarse[best].sse))


def _candidates(objective: Objective, first: Point, points: Sequence[Point]) -> list[Point]:
    """``first``, and a few distinct optima that are nearly as low as any. ``points`` are sorted."""

    def are_distinct(one: Point, other: Point) -> bool:
        if not abs(one.sse - other.sse) > objective.resolution(other.sse) / 4:
            return False
        return bool(np.abs(one.x - other.x).max() > objective.basin)

    candidates = [first]
    for point in points:
        is_low = point.sse < (1 + _CANDIDATE_MARGIN) * points[0].sse
        if is_low and all(are_distinct(point, other) for other in candidates):
            candidates.append(point)
    return candidates[:_MOST_CANDIDATES]


def _polish(objective: Objective, x: Array) -> Outcome:
    """A descent from x, to the tightest tolerance that it can reach."""
    for tolerance, iterations in _POLISH:
        (outcome,) = descend(objective, [x], tolerance, iterations)
        if outcome.converged:
            break
        x = outcome.point.x
    return outcome


def _confirm(objective: Objective, best: Outcome, improve: Callable[[Array], Outcome]) -> Point:
    """The best point, once the objective is fine enough to confirm it."""
    while True:
        if math.isfinite(best.point.sse) and not best.converged:
            raise FitError(NOT_CONVERGED)
        confirmed = objective.confirm(best.point)
        if confirmed is not None:
            return confirmed
        if not objective.refine(best.point.x[None]):
            raise FitError("the best fit cannot be checked, even on the finest approximation")
        best = improve(best.point.x)


def _count_agreeing(objective: Objective, outcomes: Sequence[Outcome], sse: float) -> int:
    """How many of the outcomes have this sum of squares."""
    margin = objective.resolution(sse) + _SAME_OPTIMUM * sse
    return sum(abs(outcome.point.sse - sse) <= margin for outcome in outcomes)
