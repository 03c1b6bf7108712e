"""The sum of squared errors and its exact derivatives, on compressed data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base import Array, SolverError, remembered
from .._base.parallel import Threads
from .._model import Model, Recording
from .._solver import current_at
from .._solver.kernels.simd import LANES, padded
from .._solver.panels import Compressed, compress, first_panel
from .nodes import Nodes
from .space import Space

_FINEST_LEVEL, _MANY_PANELS = 12, 50_000
_FINEST_TO_EXPLORE, _ROUGHEST = 3, 3e-4  # a level, and a mesh's squared error as a share
# Over a batch. Fewer are not worth waking a thread for, and more would leave the processor's cache.
_PANELS_AT_ONCE = 200, 3000


class Point(NamedTuple):
    """An evaluation. The derivatives are of half the sum of squares, by x and a free log g."""

    x: Array
    sse: float
    conductance: float
    gradient: Any = None
    hessian: Any = None  # Gauss-Newton


def squared_error(
    recordings: Sequence[Recording], model: Model, values: Mapping, solver: str = "exact"
) -> float:
    """The sum over every sample."""
    total = 0.0
    for recording in recordings:
        residuals = current_at(recording, model, values, solver)
        residuals -= recording.current
        total += inner(residuals, residuals)
    return total


def squared_errors(recording: Recording, model: Model, members: Sequence[Mapping]) -> list[float]:
    """The same for many sets of values, on fine panels that are checked for the first set."""
    objective = Objective(space := Space(model, {}), [recording])
    xs, conductances = (
        np.array(list(map(space.encode, members))),
        list(map(space.conductance, members)),
    )
    objective.use_mesh(2, xs)
    objective.refine_for(members[0])
    return [point.sse for point in objective.evaluate(xs, conductances, derivatives=False)]


class Objective:
    """Counts its evaluations. A free conductance is solved for, since it is linear.

    It starts on the mesh of level 1. Level 0 is for exploring, and from level 2 on the panels
    follow the model's fastest rate.
    """

    hides_current = ""  # a cause of its own for a conductance of zero
    is_rough = False  # if so, `is_faithful` asks no more of any panels than of the finest

    def __init__(
        self, space: Space, recordings: Sequence[Recording], threads: Threads | None = None
    ) -> None:
        self.space, self.recordings, self.threads = space, recordings, threads or Threads(1)
        self.samples = sum(len(recording.times) for recording in recordings)
        self.data_square = sum(map(_data_square, recordings))
        self.nodes = Nodes(space, recordings)
        self.evaluations = self.jacobians = self.level = self.panels = 0
        self._latest: tuple[Any, list[Array]] = None, []
        # Among the inner products: a row for each free parameter, for the current and for the data.
        width = padded(len(space.names))
        free = [*range(len(space.names)), width][: len(space.free)]
        self._wanted = np.add.outer(np.multiply([*free, width, width + 1], width + LANES), free)

    def use_mesh(self, level: int, xs: Array) -> None:
        self.level = level
        compressed = [self._compressed(recording, xs) for recording in self.recordings]
        self.nodes.use(compressed, level, xs[0])
        self.panels = sum(len(data.sums) for data in compressed)

    @property
    def work(self) -> float:
        """How the time of an evaluation with derivatives grows. One unit is about 20 ns."""
        gates, lanes = self.space.scheme.gates, padded(len(self.space.names)) / LANES
        return self.panels * (30 + sum(len(gate.output) ** 3 + 30 for gate in gates)) * lanes

    def refine(self, x: Array) -> bool:
        """Halve the panels. False if they are as fine as they get."""
        if self._is_finest():
            return False
        self.use_mesh(self.level + 1, x[None])
        return True

    def is_faithful(self, compressed: float, full: float) -> bool:
        """Whether the panels give the same sum of squares as the full trace."""
        tolerance = 1e-3 if self.is_rough or self._is_finest() else 1e-5
        return abs(full - compressed) <= tolerance * full + 1e-10 * self.data_square

    def refine_for(self, values: Mapping[str, float]) -> None:
        """Refine until the panels are faithful at these values."""
        x, g = self.space.encode(values), self.space.conductance(values)
        full = self.full_sse(x, g)
        while not self.is_faithful(self.value(x, g).sse, full) and self.refine(x):
            pass

    def resolution(self, sse: float) -> float:
        """A change in the sum of squares that matters: the noise's variance, or rounding."""
        return sse / self.samples + 1e-13 * self.data_square

    def value(self, x: Array, conductance: float | None = None) -> Point:
        return self.evaluate(x[None], [conductance], derivatives=False)[0]

    def derivatives(self, x: Array, conductance: float | None = None) -> Point:
        return self.evaluate(x[None], [conductance])[0]

    def evaluate(
        self, xs: Array, conductances: Sequence[float | None] = (), derivatives: bool = True
    ) -> list[Point]:
        """A point for each row of ``xs``. None depends on the others, or on the threads."""
        if not self.panels:
            self.use_mesh(1, xs)
        self.evaluations += len(xs)
        self.jacobians += len(xs) * derivatives
        width, parts = padded(xs.shape[1]) * derivatives, {}

        def add(part: slice) -> None:
            parts[part.start or 0] = self._products(xs[part], width)

        self.threads.share(add, len(xs), *(panels // self.panels + 1 for panels in _PANELS_AT_ONCE))
        products = (row for first in sorted(parts) for row in parts[first])
        given = conductances or [None] * len(xs)
        return [self._point(*each, derivatives) for each in zip(xs, products, given, strict=True)]

    def rescaled(self, x: Array) -> Array:
        """With the best common factor on parameters that share the role of a conductance."""
        space = self.space
        if space.scheme.conductance or not space.can_vanish:
            return x
        self.nodes.add(products := np.zeros((1, 2, LANES)), x[None])
        square, cross = products[0, :, 0].tolist()
        if not (0 < cross < math.inf and 0 < square < math.inf):
            return x
        self.evaluations += 1
        values = space.decode(x, 1.0)
        values |= {name: values[name] * cross / square for name in space.scheme.scales}
        return space.nearest(space.encode(values))

    def full_sse(self, x: Array, conductance: float, solver: str = "exact") -> float:
        return self.error_at(self.space.decode(x, conductance), solver)

    def error_at(self, values: Mapping[str, float], solver: str = "exact") -> float:
        """The sum of squares over every sample."""
        total = 0.0
        for recording, current in zip(self.recordings, self.currents(values, solver), strict=True):
            residuals = current - recording.current
            total += inner(residuals, residuals)
        return total

    def currents(self, values: Mapping[str, float], solver: str = "exact") -> list[Array]:
        """The channels' current at every sample. The last is kept, since it is needed again."""
        asked, currents = self._latest
        if asked != (values, solver):
            currents = [current_at(r, self.space.model, values, solver) for r in self.recordings]
            self._latest = (values, solver), currents
        return currents

    def _compressed(self, recording: Recording, xs: Array) -> Compressed:
        level, breaks = self.level, self.nodes.breaks(xs[0], recording)
        fastest = self.nodes.fastest(xs, recording.protocol.voltage_range) if level > 1 else 0.0
        first, is_ohmic = first_panel(recording, level, fastest), self.space.scheme.conductances
        return compress(recording, level, first, bool(is_ohmic), breaks)

    def _products(self, xs: Array, width: int) -> Array:
        self.nodes.add(products := np.zeros((len(xs), width + 2, width + LANES)), xs)
        return products

    def _point(self, x: Array, products: Array, g: float | None, derivatives: bool) -> Point:
        square, cross = products[-2:, -LANES].tolist()
        best = g = self.space.fixed_conductance if g is None else g
        if g is None:
            (lower, upper), best = self.space.conductance_bounds, max(cross, 0.0) / (square or 1.0)
            g = min(max(best, lower), upper)
        sse = self.data_square - 2 * g * cross + g * g * square
        if not math.isfinite(sse):
            return Point(x, math.inf, g)
        if not derivatives:
            return Point(x, max(sse, 0.0), g)
        wanted = g * g * products.take(self._wanted)
        gradient, hessian = wanted[-2] - wanted[-1] / (g or 1.0), wanted[:-2]
        if g != best:  # it stays on its bound during a step
            gradient[-1] = hessian[-1, :-1] = hessian[:-1, -1] = 0.0
        return Point(x, max(sse, 0.0), g, gradient, hessian)

    def _is_finest(self) -> bool:
        """Once panels outnumber both samples and segments, more would only fill the memory."""
        segments = sum(len(recording.protocol.segments) for recording in self.recordings)
        return self.level == _FINEST_LEVEL or self.panels > max(
            self.samples, segments, _MANY_PANELS
        )


def coarsest_level(objective: Objective, x: Array) -> int:
    """The first mesh that follows the model's own current at x closely enough to explore on.

    Level 0 was made for rates such as those of the basic models. Others can be far steeper.
    """
    space = objective.space
    values, g = space.decode(x, 1.0), space.conductance(space.decode(x, 1.0))
    try:
        own = [replace(r, current=current_at(r, space.model, values)) for r in objective.recordings]
    except SolverError:
        return 0
    trial = Objective(space, own)
    for level in range(_FINEST_TO_EXPLORE):
        trial.use_mesh(level, x[None])
        if trial.value(x, g).sse <= _ROUGHEST * trial.data_square:
            return level
    return _FINEST_TO_EXPLORE


@remembered
def _data_square(recording: Recording) -> float:
    return inner(recording.current, recording.current)


def inner(one: Array, other: Array) -> float:
    # Not a BLAS dot product, whose rounding depends on the number of threads.
    return float(np.einsum("i,i", one, other))
