"""CMA-ES through PINTS, with the conductance searched for like any other parameter."""

import math
import threading
from contextlib import suppress

import numpy as np
import pints

from .._base import Array, SolverError
from .least_squares import Outcome
from .objective import Objective, Point

_SPREAD = 0.5  # of the first generation, in x
_UNCHANGED, _SIGNIFICANT = 200, 1e-11  # PINTS' default rule for stopping, on the RMSE
_GENERATIONS = 20_000
# Finite, and larger further out of bounds, so that a generation with no valid point has a way back.
_REFUSED = 1e30
_GLOBAL_RANDOM = threading.Lock()


class _OwnRandomState:
    """PINTS draws from NumPy's global generator. Inside this context, that is one run's own.

    Only one thread can be inside at a time, so the objective must be evaluated outside.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._aside = np.random.RandomState(rng.integers(2**32)).get_state()

    def __enter__(self) -> None:
        _GLOBAL_RANDOM.acquire()
        self._swap()

    def __exit__(self, *_: object) -> None:
        self._swap()
        _GLOBAL_RANDOM.release()

    def _swap(self) -> None:
        in_use = np.random.get_state()
        np.random.set_state(self._aside)
        self._aside = in_use


def evolve(
    objective: Objective,
    x: Array,
    conductance: float,
    rng: np.random.Generator,
    solver: str = "exact",
    good_enough: float = 0.0,
) -> Outcome:
    """One run from one start. It also stops at a sum of squares of ``good_enough``."""
    space = objective.space
    best = Point(x, math.inf, conductance)

    def sums(xs: Array, conductances: list[float]) -> list[float]:
        if solver == "exact":
            return [point.sse for point in objective.evaluate(xs, conductances, derivatives=False)]
        found = [math.inf] * len(xs)

        def solve(part: slice) -> None:
            for i in range(len(xs))[part]:
                with suppress(SolverError):
                    found[i] = objective.full_sse(xs[i], conductances[i], solver)

        objective.evaluations += len(xs)
        objective.threads.share(solve, len(xs), 1, 1)
        return found

    def conductance_in(trial: Array) -> float:
        lower, upper = space.conductance_bounds
        return min(max(math.exp(min(trial[len(x)], 100)), lower), upper)

    def rmses(trials: Array) -> Array:
        nonlocal best
        size, fixed = len(space.names), space.fixed_conductance
        xs = trials[:, :size]
        scores = np.array([_REFUSED * (1 - space.slack(row).clip(None, 0).sum()) for row in xs])
        allowed = [i for i, row in enumerate(xs) if not space.violated(row)]
        gs = [conductance_in(trials[i]) if fixed is None else fixed for i in allowed]
        for i, g, sse in zip(allowed, gs, sums(xs[allowed], gs) if allowed else [], strict=True):
            scores[i] = min(math.sqrt(sse / objective.samples), _REFUSED)
            if sse < best.sse:
                best = Point(xs[i].copy(), sse, g)
        return scores

    start = np.append(x, math.log(np.clip(conductance, *space.conductance_bounds)))[
        : len(space.free)
    ]
    # PINTS needs two dimensions; a spare one is held near zero by a penalty.
    spare = len(start) == 1
    with (own_random_state := _OwnRandomState(rng)):
        search = pints.CMAES(np.append(start, [0.0] * spare), _SPREAD)
    reference, unchanged = rmses(start[None])[0], 0
    for _ in range(_GENERATIONS):
        with own_random_state:
            trials = np.array(search.ask())
        scores = rmses(trials) * (1 + spare * 1e-3 * trials[:, -1] ** 2)
        with own_random_state:
            search.tell(scores.tolist())
        reached = math.sqrt(best.sse / objective.samples)
        unchanged += 1
        if reference - reached > _SIGNIFICANT:
            reference, unchanged = reached, 0
        if unchanged >= _UNCHANGED or search.stop() or best.sse <= good_enough:
            return Outcome(best, math.isfinite(best.sse))
    return Outcome(best, False)
