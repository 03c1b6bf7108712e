"""How the search is set up for a channel: its mesh, its origins, and how long it may go on."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._base import Array, SolverError, Values
from .._model.recording import sampling_interval
from .._search import (
    Found,
    LinearBounds,
    Objective,
    Point,
    search_by_cmaes,
    search_from,
    search_globally,
    search_locally,
)
from .._search.multistart import CMAES_STARTS
from .._simulation import current_at
from .objective import ChannelObjective
from .starts import Starts

# The `ChannelObjective.work` of all the starts together, which takes about a minute.
_MOST_WORK = 2.5e7
_FEWEST_STARTS = 3  # however large the model is
_FINEST_TO_EXPLORE = 3  # a level of the mesh
_ROUGHEST = 3e-4  # of the current's sum of squares: the error of a mesh that serves for exploring
_LARGEST_LOG_CONDUCTANCE = 100.0  # beyond this, the sum of squares could overflow


def search_channel(
    objective: ChannelObjective, start: Values | None, starts: int | None, rng: np.random.Generator
) -> Found:
    """The search with derivatives. ``start`` and ``starts`` are as in `fit`."""
    space = objective.space
    first = space.bounds.nearest(space.encode({**space.first_guess, **(start or {})}))
    level = _coarsest_level(objective, first)
    if starts is None and start is not None:
        starts = 1
    if starts == 1 or not space.names:
        objective.use_mesh(level + 1, first[None])
        return search_locally(objective, objective.rescaled(first))
    objective.use_mesh(level, first[None])
    affordable = max(int(_MOST_WORK / objective.work), _FEWEST_STARTS)
    return search_globally(objective, _origins(objective, first, rng), starts, most=affordable)


def search_channel_from(objective: ChannelObjective, starts: Sequence[Values]) -> Found:
    """The search with derivatives, from these values alone. It needs no seed."""
    space = objective.space
    origins = [space.bounds.nearest(space.encode(start)) for start in starts]
    objective.use_mesh(_coarsest_level(objective, origins[0]), np.array(origins))
    return search_from(objective, [objective.rescaled(x) for x in origins])


def search_channel_by_cmaes(
    objective: ChannelObjective,
    start: Values | None,
    starts: int | None,
    rng: np.random.Generator,
    solver: str,
) -> Found:
    """The paper's search: CMA-ES from random origins, after ``start`` if there is one."""
    space = objective.space
    values = {**space.first_guess, **(start or {})}
    first = space.bounds.nearest(space.encode(values))
    objective.use_mesh(_coarsest_level(objective, first) + 1, first[None])

    origins = [] if start is None else [space.encode(values)]
    count = starts or (CMAES_STARTS if start is None else 1)
    draws = Starts(space, first, rng)
    origins += [draws.random() for _ in range(count - len(origins))]
    whole = WithConductance(objective, solver)
    conductance = space.conductance(values) or 1.0
    found = search_by_cmaes(whole, [whole.extended(x, conductance) for x in origins], rng)
    return found._replace(point=found.point._replace(x=found.point.x[: len(first)]))


class WithConductance(Objective):
    """A channel's objective as the paper has it: x ends in the logarithm of a free conductance.

    With the solver "lsoda", the data are not compressed either.
    """

    def __init__(self, objective: ChannelObjective, solver: str) -> None:
        self._objective = objective
        self._solver = solver
        self._space = space = objective.space
        self._size = len(space.names)
        padding = np.zeros(len(space.free) - self._size)
        padded = [bound._replace(normal=np.r_[bound.normal, padding]) for bound in space.bounds]
        self.bounds = LinearBounds(space.free, padded)
        self.samples = objective.samples
        self.data_square = objective.data_square
        self.basin = objective.basin

    def extended(self, x: Array, conductance: float) -> Array:
        """This objective's x, from the channel's and a conductance."""
        if self._space.fixed_conductance is not None:
            return x
        return np.append(x, math.log(np.clip(conductance, *self._space.conductance_bounds)))

    def evaluate(self, xs: Array) -> list[Point]:
        conductances = [self._conductance(x) for x in xs]
        if self._solver == "exact":
            points = self._objective.points(xs[:, : self._size], conductances, derivatives=False)
            sums = [point.sse for point in points]
        else:
            sums = self._uncompressed(xs[:, : self._size], conductances)
        return list(map(Point, xs, sums, conductances))

    def differentiate(self, xs: Array, ceilings: Array) -> list[Point]:
        conductances = [self._conductance(x) for x in xs]
        points = self._objective.points(xs[:, : self._size], conductances)
        return [point._replace(x=x) for point, x in zip(points, xs, strict=True)]

    def confirm(self, point: Point) -> Point | None:
        confirmed = self._objective.confirm(point._replace(x=point.x[: self._size]), self._solver)
        return None if confirmed is None else confirmed._replace(x=point.x)

    def refine(self, xs: Array) -> bool:
        return self._objective.refine(xs[:, : self._size])

    def _conductance(self, x: Array) -> float:
        if self._space.fixed_conductance is not None:
            return self._space.fixed_conductance
        lower, upper = self._space.conductance_bounds
        return min(max(math.exp(min(x[-1], _LARGEST_LOG_CONDUCTANCE)), lower), upper)

    def _uncompressed(self, xs: Array, conductances: Sequence[float]) -> list[float]:
        sums = [math.inf] * len(xs)

        def solve(part: slice) -> None:
            for i in range(len(xs))[part]:
                with suppress(SolverError):
                    sums[i] = self._objective.full_sse(xs[i], conductances[i], self._solver)

        self._objective.evaluations += len(xs)
        self._objective.threads.share(solve, len(xs), 1, 1)
        return sums


def _origins(
    objective: ChannelObjective, first: Array, rng: np.random.Generator
) -> Iterator[Array]:
    """Origins of every kind, with time constants that the recordings could show."""
    slowest = max(recording.protocol.duration for recording in objective.recordings) / 5
    interval = min(map(sampling_interval, objective.recordings))
    fastest = min(20 * interval, 3.0, slowest / 100)
    origins = Starts(objective.space, first, rng).every_kind((fastest, slowest))
    return map(objective.rescaled, origins)


def _coarsest_level(objective: ChannelObjective, x: Array) -> int:
    """The first level of the mesh that follows the model's current at x closely enough to explore.

    Level 0 is made for exponential rates and an ohmic current. Any other model can be far steeper,
    so we try each level on the model's own current.
    """
    space = objective.space
    if space.scheme.exponentials is not None and space.scheme.conductance_factor:
        return 0
    values = space.decode(x, 1.0)
    try:
        own = [replace(r, current=current_at(r, space.model, values)) for r in objective.recordings]
    except SolverError:
        return 0
    trial = ChannelObjective(space, own)
    for level in range(_FINEST_TO_EXPLORE):
        trial.use_mesh(level, x[None])
        if trial.value(x, space.conductance(values)).sse <= _ROUGHEST * trial.data_square:
            return level
    return _FINEST_TO_EXPLORE
