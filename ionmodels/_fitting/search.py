"""The global search: many starts on a coarse mesh, the best on finer ones, and then a check."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice

import numpy as np

from .._base import Array, FitError
from .._model.recording import sampling_interval
from .least_squares import MERGED, Outcome, descend
from .objective import Objective, Point, coarsest_level
from .starts import Starts

_CMAES_STARTS = 5
_FIRST_WAVE = 8, 42  # three starts for each parameter, within these
_LATER_WAVES = 10  # at most, of a third as many each
_MOST_WORK, _FEWEST_STARTS = 2.5e7, 3  # over all starts, of one evaluation each: about a minute
_AGREEING = 3, 12  # as many as there are parameters, within these
_SAME_OPTIMUM = 1e-4  # of the sum of squares on the coarse mesh
# The coarse mesh can misorder optima, so a few of them go on to the next.
_CANDIDATES, _CLOSE = 4, 0.1  # a count, and a share of the sum of squares
# Tolerances in noise variances, and iterations. The looser ones end a crawl along a
# valley that is too flat for the data to tell its points apart.
_EXPLORE, _POLISH = (0.1, 200), ((1e-5, 300), (1e-3, 700), (1e-1, 3000))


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
    x = space.nearest(space.encode(first))
    level = coarsest_level(objective, x)
    if method == "cmaes":
        from .cmaes import evolve

        def run(point: Point) -> Outcome:
            return evolve(objective, point.x, point.conductance, rng, solver)

        count = starts or (_CMAES_STARTS if start is None else 1)
        objective.use_mesh(level + 1, x[None])
        origins = [] if start is None else [space.encode(first)]
        draws = Starts(space, x, rng)
        origins += [draws.random() for _ in range(count - len(origins))]
        outcomes = [
            run(Point(origin, np.inf, space.conductance(first) or 1.0)) for origin in origins
        ]
        best = min(outcomes, key=lambda outcome: outcome.point.sse)
        agreeing = _agreeing(objective, outcomes, best.point)
        return _verify(objective, best, run, solver), count, agreeing

    point, polish = Point(x, np.inf, 0.0), partial(_polish, objective)
    count, made, agreeing = starts or (0 if start is None else 1), 1, 1
    if count != 1 and space.names:
        objective.use_mesh(level, x[None])
        outcomes = _explore(objective, x, count, rng)
        point, coarse = _choose(objective, outcomes)
        made, agreeing = len(outcomes), _agreeing(objective, outcomes, coarse)
    else:
        objective.use_mesh(level + 1, x[None])
        point = point._replace(x=objective.rescaled(point.x))
    return _verify(objective, polish(point), polish, solver), made, agreeing


def search_from(objective: Objective, starts: Sequence[Mapping]) -> tuple[Point, int, int]:
    """As `search`, but from these values alone, so that it needs no seed."""
    space, polish = objective.space, partial(_polish, objective)
    origins = [space.nearest(space.encode(start)) for start in starts]
    objective.use_mesh(coarsest_level(objective, origins[0]), np.array(origins))
    if space.names:
        outcomes = descend(objective, [objective.rescaled(x) for x in origins], *_EXPLORE)
    else:
        outcomes = [Outcome(objective.value(x), True) for x in origins]
    point, coarse = _choose(objective, outcomes)
    best = _verify(objective, polish(point), polish, "exact")
    return best, len(origins), _agreeing(objective, outcomes, coarse)


def _explore(
    objective: Objective, first: Array, count: int, rng: np.random.Generator
) -> list[Outcome]:
    """``count`` descents, or if that is 0, until the best has been found often."""
    origins, wave = _origins(objective, first, rng), int(np.clip(3 * len(first), *_FIRST_WAVE))
    sizes = [wave] + [wave // 3] * _LATER_WAVES
    if True:  # a large model stays nearer to its own values
        affordable = max(int(_MOST_WORK / objective.work), _FEWEST_STARTS)
        sizes = [int(size) for size in np.diff(np.cumsum([0, *sizes]).clip(0, affordable)) if size]
    if count:
        sizes = [min(count - made, _FIRST_WAVE[1]) for made in range(0, count, _FIRST_WAVE[1])]
    outcomes: list[Outcome] = []
    best = Point(first, np.inf, 0.0)
    for size in sizes:
        outcomes += descend(objective, list(islice(origins, size)), *_EXPLORE, best.sse)
        best = min((outcome.point for outcome in outcomes), key=lambda point: point.sse)
        if not count and _agreeing(objective, outcomes, best) >= np.clip(len(first), *_AGREEING):
            break
    return outcomes


def _origins(objective: Objective, first: Array, rng: np.random.Generator) -> Iterator[Array]:
    longest = max(recording.protocol.duration for recording in objective.recordings) / 5
    interval = min(map(sampling_interval, objective.recordings))
    times = min(20 * interval, 3.0, longest / 100), longest
    return map(objective.rescaled, Starts(objective.space, first, rng).every_kind(times))


def _choose(objective: Objective, outcomes: list[Outcome]) -> tuple[Point, Point]:
    """The best optimum on the first fine mesh, and what it was on the coarse one."""
    points = sorted((outcome.point for outcome in outcomes), key=lambda point: point.sse)
    # Gates that can swap their roles give equal optima. That from the model's own values is meant.
    is_tie = _agreeing(objective, outcomes[:1], points[0])
    candidates = [outcomes[0].point] if is_tie else points[:1]

    def differ(point: Point, other: Point) -> bool:
        is_higher = abs(point.sse - other.sse) > objective.resolution(other.sse) / 4
        return bool(is_higher and np.abs(point.x - other.x).max() > MERGED)

    for point in points:
        is_close = point.sse < (1 + _CLOSE) * points[0].sse and len(candidates) < _CANDIDATES
        if is_close and all(differ(point, other) for other in candidates):
            candidates.append(point)
    objective.use_mesh(objective.level + 1, np.array([point.x for point in candidates]))
    finer = [outcome.point for outcome in descend(objective, [p.x for p in candidates], *_EXPLORE)]
    best = min(range(len(finer)), key=lambda i: finer[i].sse)
    if is_tie and finer[0].sse - finer[best].sse < objective.resolution(finer[best].sse) / 2:
        best = 0
    return finer[best], candidates[best]


def _polish(objective: Objective, point: Point) -> Outcome:
    for tolerance, iterations in _POLISH:
        point, converged = descend(objective, [point.x], tolerance, iterations)[0]
        if converged:
            break
    return Outcome(point, converged)


def _agreeing(objective: Objective, outcomes: list[Outcome], best: Point) -> int:
    """How many outcomes have the same sum of squares as the best."""
    margin = objective.resolution(best.sse) + _SAME_OPTIMUM * best.sse
    return sum(abs(outcome.point.sse - best.sse) <= margin for outcome in outcomes)


def _verify(
    objective: Objective, best: Outcome, polish: Callable[[Point], Outcome], solver: str
) -> Point:
    """Refine the panels until they give the same sum of squares as the full trace."""
    while True:
        point = best.point
        if not math.isfinite(point.sse):
            objective.full_sse(point.x, 1.0, solver)  # it names a rate that overflows
            raise FitError(
                "the squared error overflows at every start; "
                "check the current's unit, and any fixed values"
            )
        if not best.converged:
            raise FitError(
                "the search did not converge: the error was still falling at its last step, as it "
                "does when the data hardly determine a parameter; fix one, or add a recording"
            )
        if not point.conductance > 0:
            raise FitError(f"no positive conductance fits these data; {_why_no_current(objective)}")
        if objective.space.can_vanish and point.sse > objective.data_square:
            raise FitError(
                "the best fit is worse than no current at all; check the start and the bounds, "
                "the current's sign and the reversal potential"
            )
        full = objective.full_sse(point.x, point.conductance, solver)
        if objective.is_faithful(point.sse, full):
            return point._replace(sse=full)
        if not objective.refine(point.x):
            raise FitError(_unresolved(objective, point, full))
        best = polish(point)


def _why_no_current(objective: Objective) -> str:
    # Independent noise alone has twice the square in its differences.
    differences = sum(np.sum(np.diff(r.current) ** 2) for r in objective.recordings)
    if differences > 1.7 * objective.data_square:
        return "they are no more than noise, so check the column or sweep, and the sample times"
    if objective.hides_current:
        return f"{objective.hides_current}, or its sign or the reversal potential may be wrong"
    return "check the current's sign and the reversal potential"


def _unresolved(objective: Objective, point: Point, full: float) -> str:
    ranges = (recording.protocol.voltage_range for recording in objective.recordings)
    fastest = max(objective.nodes.fastest(point.x[None], voltages) for voltages in ranges)
    return (
        f"the best fit cannot be checked: on {objective.panels:,} panels its squared error is "
        f"{point.sse:.6g}, but over every sample it is {full:.6g}. Its fastest rate is "
        f"{fastest:.3g} per ms and its conductance {point.conductance:.3g}; if the data "
        "cannot support either, fix a parameter"
    )
