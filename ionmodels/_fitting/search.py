"""The global search: many starts, then a check of the best against every sample."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice

import numpy as np

from .._base import Array
from .least_squares import Outcome, descend
from .objective import Objective, Point

_AGREEING_STARTS = 3
_CMAES_STARTS = 5
# Tolerances in noise variances, and iterations. The looser ones end a crawl along a
# valley that is too flat for the data to tell its points apart.
_POLISH = (1e-5, 300), (1e-3, 700), (1e-1, 3000)


class FitError(RuntimeError):
    """A fit found no result that can be trusted."""


def search(
    objective: Objective,
    start: Mapping[str, float] | None,
    starts: int | None,
    rng: np.random.Generator,
    method: str,
    solver: str,
) -> tuple[Point, int, int]:
    """The best point, how many starts were made, and how many of them reached it."""
    space = objective.space
    first = {**space.model.parameters, **(start or {})}
    polish: Callable[[Point], Outcome]
    if method == "cmaes":
        from .cmaes import evolve

        def polish(point: Point) -> Outcome:
            return evolve(objective, point.x, point.conductance, rng, solver)

        count = starts or (_CMAES_STARTS if start is None else 1)
        origins = [] if start is None else [space.encode(first)]
        origins += [space.random_start(rng) for _ in range(count - len(origins))]
        outcomes = [polish(Point(x, np.inf, first["g"] or 1.0)) for x in origins]
        best = min(outcomes, key=lambda outcome: outcome.point.sse)
    else:

        def polish(point: Point) -> Outcome:
            for tolerance, iterations in _POLISH:
                point, converged = descend(objective, point.x, tolerance, iterations)
                if converged:
                    break
            return Outcome(point, converged)

        count = starts or (0 if start is None else 1)
        outcomes = _explore(objective, space.nearest(space.encode(first)), count, rng)
        best = polish(min((outcome.point for outcome in outcomes), key=lambda p: p.sse))
    agreeing = _agreeing(objective, outcomes)
    return _verify(objective, best, polish, solver), len(outcomes), agreeing


def _explore(
    objective: Objective, first: Array, count: int, rng: np.random.Generator
) -> list[Outcome]:
    """``count`` descents, or if that is 0, until the best has been found repeatedly."""
    space = objective.space

    def origins() -> Iterator[Array]:
        yield first
        while space.names:
            yield space.plausible_start(rng)
            yield space.random_start(rng)

    outcomes: list[Outcome] = []
    fewest = min(max(3 * len(first), 8), 42)
    for x in islice(origins(), count or 3 * fewest):
        rival = min((outcome.point.sse for outcome in outcomes), default=np.inf)
        outcomes.append(descend(objective, x, 1e-2, 200, rival))
        enough = not count and len(outcomes) >= fewest
        if enough and _agreeing(objective, outcomes) >= _AGREEING_STARTS:
            break
    return outcomes


def _agreeing(objective: Objective, outcomes: list[Outcome]) -> int:
    """How many outcomes the data cannot tell from the best."""
    sums = np.array([outcome.point.sse for outcome in outcomes])
    return int(np.sum(sums <= sums.min() + objective.resolution(sums.min())))


def _verify(
    objective: Objective, best: Outcome, polish: Callable[[Point], Outcome], solver: str
) -> Point:
    """Refine the panels until they give the same sum of squares as the full trace."""
    while True:
        point = best.point
        if not best.converged:
            raise FitError("the search did not converge; try more starts, or fix a parameter")
        if not point.conductance > 0:
            raise FitError(
                "no positive conductance fits these data; "
                "check the current's sign and the reversal potential"
            )
        full = objective.full_sse(point.x, point.conductance, solver)
        if objective.is_faithful(point.sse, full):
            return point._replace(sse=full)
        if not objective.refine():
            raise FitError("the best fit changes too fast to resolve; mask the capacitive spikes")
        best = polish(point)
