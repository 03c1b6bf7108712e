"""CMA-ES, the search of Shuttleworth et al., through PINTS.

It needs no derivatives. It draws a generation of points from a normal distribution, and moves that
distribution towards the best of them (Hansen 2016, arXiv:1604.00772).
"""

import math
import threading

import numpy as np
import pints

from .._base import Array
from .objective import Objective, Outcome, Point

_FIRST_SPREAD = 0.5  # in x: the standard deviation of the first generation
_MOST_GENERATIONS = 20_000
# PINTS' default rule: stop after so many generations without so large a fall in the RMSE.
_UNCHANGED_GENERATIONS = 200
_SIGNIFICANT_FALL = 1e-11
_OUT_OF_BOUNDS = 1e30  # a score that is worse than any RMSE

_GLOBAL_RANDOM = threading.Lock()


def evolve(
    objective: Objective, origin: Array, rng: np.random.Generator, good_enough: float = 0.0
) -> Outcome:
    """One run of CMA-ES from an origin. It also stops at a sum of squares of ``good_enough``."""
    size = len(origin)
    best = Point(origin, math.inf)

    def scores_of(xs: Array) -> Array:
        """The RMSE of each row. Beyond the bounds the score rises, which shows the way back."""
        nonlocal best
        beyond = [-objective.bounds.slack(x).clip(None, 0).sum() for x in xs]
        scores = _OUT_OF_BOUNDS * (1 + np.array(beyond))
        allowed = [i for i, x in enumerate(xs) if not objective.bounds.violated(x)]
        points = objective.evaluate(xs[allowed]) if allowed else []
        for i, point in zip(allowed, points, strict=True):
            scores[i] = min(math.sqrt(point.sse / objective.samples), _OUT_OF_BOUNDS)
            if point.sse < best.sse:
                best = point
        return scores

    # PINTS needs two dimensions. So a lone one gets a spare, which a penalty holds near zero.
    has_spare = size == 1
    own_random_state = _OwnRandomState(rng)
    with own_random_state:
        search = pints.CMAES(np.append(origin, 0.0) if has_spare else origin, _FIRST_SPREAD)

    reference = scores_of(origin[None])[0]
    unchanged = 0
    for _ in range(_MOST_GENERATIONS):
        with own_random_state:
            generation = np.array(search.ask())
        scores = scores_of(generation[:, :size])
        if has_spare:
            scores *= 1 + 1e-3 * generation[:, -1] ** 2
        with own_random_state:
            search.tell(scores.tolist())

        rmse = math.sqrt(best.sse / objective.samples)
        unchanged += 1
        if reference - rmse > _SIGNIFICANT_FALL:
            reference = rmse
            unchanged = 0
        if unchanged >= _UNCHANGED_GENERATIONS or search.stop() or best.sse <= good_enough:
            return Outcome(best, math.isfinite(best.sse))
    return Outcome(best, False)


class _OwnRandomState:
    """A context in which NumPy's global generator, which PINTS draws from, is one run's own.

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
