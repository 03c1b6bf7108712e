"""A channel's sum of squared errors and its exact derivatives, from compressed data.

Let u be the model's current for a conductance of 1, and z the data. For a conductance g,

    sse = z·z - 2 g u·z + g² u·u

so the best conductance is u·z / u·u. The gradient and the Hessian need only inner products too,
of u, its derivatives and z. `_solver/panels` gives them all from the current at a few nodes on each
*panel* of a *mesh* in time, at a cost that does not grow with the number of samples.

That is an approximation, and each *level* of the mesh is finer than the last. Level 0 is for
exploring, and from level 2 on the panels follow the model's fastest rate. A result always gets
checked against the whole trace.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._base import Array, FitError, Values, remembered
from .._base.parallel import Threads
from .._model import Model, Recording
from .._search import Objective, Point, inner
from .._simulation import current_at
from .._solver.kernels.simd import LANES, padded
from .._solver.panels import Compressed, compress, first_panel
from .nodes import NodalCurrent
from .space import Space

_FINEST_LEVEL = 12
_MANY_PANELS = 50_000  # a mesh may always have this many, even if they outnumber the samples
# Panels in one thread's share of a batch. Fewer are not worth waking it for, and more would not
# stay in the processor's cache.
_FEWEST_PANELS_AT_ONCE = 200
_MOST_PANELS_AT_ONCE = 3000
# How far the panels' sum of squares may be from that of the whole trace, as a share of it.
_FAITHFUL = 1e-5
_ROUGHLY_FAITHFUL = 1e-3
_ROUNDING = 1e-10  # of the data's sum of squares, which is allowed on top
# The differences of independent noise have twice its sum of squares, and those of a current less.
_LIKE_NOISE = 1.7


class ChannelObjective(Objective):
    """The objective of a fit to some recordings. A `Point`'s scale is the conductance.

    For one point, the inner products come as an array of shape (width + 2, width + LANES). The
    width is that of x, padded, or 0 if no derivatives are wanted. The rows are for the derivatives
    of u, for u, and for z. The columns are for the derivatives and for u, and then padding.
    """

    basin = 0.5  # in x: rates that are all within a factor of 1.6
    hides_current = ""  # what else may explain a conductance of zero
    is_rough = False  # if so, any mesh need only be roughly faithful

    def __init__(
        self, space: Space, recordings: Sequence[Recording], threads: Threads | None = None
    ) -> None:
        self.space = space
        self.recordings = recordings
        self.threads = threads or Threads(1)
        self.bounds = space.bounds
        self.samples = sum(len(recording.times) for recording in recordings)
        self.data_square = sum(map(_data_square, recordings))
        self.nodes = NodalCurrent(space, recordings)
        self.level = 0
        self.panels = 0  # until there is a mesh
        self.evaluations = 0
        self.jacobians = 0  # how many of the evaluations had derivatives
        self._latest: tuple[object, list[Array]] = None, []

        # The derivative of the current by log g is the current itself, so u serves for both.
        width = padded(len(space.names))
        free = [*range(len(space.names)), width][: len(space.free)]
        rows = np.array([*free, width, width + 1])
        self._needed = np.add.outer(rows * (width + LANES), free)  # indices into the flat products

    def evaluate(self, xs: Array) -> list[Point]:
        return self.points(xs, derivatives=False)

    def differentiate(self, xs: Array, ceilings: Array) -> list[Point]:
        return self.points(xs)  # the kernels give both at once

    def refine(self, xs: Array) -> bool:
        if self._is_finest():
            return False
        self.use_mesh(self.level + 1, xs)
        return True

    def confirm(self, point: Point, solver: str = "exact") -> Point | None:
        if not math.isfinite(point.sse):
            self.full_sse(point.x, 1.0, solver)  # which names a rate that overflows
            raise FitError(
                "the squared error overflows at every start; "
                "check the current's unit, and any fixed values"
            )
        if not point.scale > 0:
            raise FitError(f"no positive conductance fits these data; {self._why_no_current()}")
        if self.space.can_vanish and point.sse > self.data_square:
            raise FitError(
                "the best fit is worse than no current at all; check the start and the bounds, "
                "the current's sign and the reversal potential"
            )
        full = self.full_sse(point.x, point.scale, solver)
        if self._is_faithful(point.sse, full):
            return point._replace(sse=full)
        if self._is_finest():
            raise FitError(self._why_unresolved(point, full))
        return None

    def use_mesh(self, level: int, xs: Array) -> None:
        """Compress the data on a mesh of this level, which suits the rows of ``xs``."""
        self.level = level
        compressed = [self._compressed(recording, xs) for recording in self.recordings]
        self.nodes.use(compressed, level, xs[0])
        self.panels = sum(len(data.sums) for data in compressed)

    def refine_for(self, values: Values) -> None:
        """Refine the mesh until it is faithful at these values."""
        x = self.space.encode(values)
        conductance = self.space.conductance(values)
        full = self.full_sse(x, conductance)
        while not self._is_faithful(self.value(x, conductance).sse, full):
            if not self.refine(x[None]):
                break

    @property
    def work(self) -> float:
        """About how long an evaluation with derivatives takes, in units of 20 ns."""
        overhead = 30  # of a panel, and of each gate on it
        per_panel = overhead + sum(
            len(gate.output) ** 3 + overhead for gate in self.space.scheme.gates
        )
        return self.panels * per_panel * padded(len(self.space.names)) / LANES

    def value(self, x: Array, conductance: float | None = None) -> Point:
        """One point, without derivatives."""
        return self.points(x[None], [conductance], derivatives=False)[0]

    def derivatives(self, x: Array, conductance: float | None = None) -> Point:
        """One point, with derivatives."""
        return self.points(x[None], [conductance])[0]

    def points(
        self, xs: Array, conductances: Sequence[float | None] = (), derivatives: bool = True
    ) -> list[Point]:
        """A point for each row of ``xs``, with the best conductance unless one is given.

        No point depends on the others, or on how the threads share them.
        """
        if not self.panels:
            self.use_mesh(1, xs)
        self.evaluations += len(xs)
        if derivatives:
            self.jacobians += len(xs)
        width = padded(xs.shape[1]) if derivatives else 0
        parts = {}  # by their first row

        def compute(part: slice) -> None:
            parts[part.start or 0] = self._products(xs[part], width)

        fewest = _FEWEST_PANELS_AT_ONCE // self.panels + 1
        self.threads.share(compute, len(xs), fewest, _MOST_PANELS_AT_ONCE // self.panels + 1)
        products = (row for first in sorted(parts) for row in parts[first])
        given = conductances or [None] * len(xs)
        return [self._point(*each, derivatives) for each in zip(xs, products, given, strict=True)]

    def rescaled(self, x: Array) -> Array:
        """x with the best common factor on the parameters that share the role of a conductance."""
        space = self.space
        if space.scheme.conductance or not space.can_vanish:
            return x
        products = np.zeros((1, 2, LANES))
        self.nodes.add_products(products, x[None])
        square, cross = products[0, :, 0].tolist()
        if not (0 < cross < math.inf and 0 < square < math.inf):
            return x
        self.evaluations += 1
        values = space.decode(x, 1.0)
        values |= {name: values[name] * cross / square for name in space.scheme.scales}
        return space.bounds.nearest(space.encode(values))

    def full_sse(self, x: Array, conductance: float, solver: str = "exact") -> float:
        """The sum of squares over every sample, at x."""
        return self.sse_for(self.space.decode(x, conductance), solver)

    def sse_for(self, values: Values, solver: str = "exact") -> float:
        """The sum of squares over every sample, for these values."""
        total = 0.0
        for recording, current in zip(self.recordings, self.currents(values, solver), strict=True):
            residuals = current - recording.current
            total += inner(residuals, residuals)
        return total

    def currents(self, values: Values, solver: str = "exact") -> list[Array]:
        """The channels' current at every sample. The last is kept, since it is needed again."""
        asked, currents = self._latest
        if asked != (values, solver):
            currents = [current_at(r, self.space.model, values, solver) for r in self.recordings]
            self._latest = (values, solver), currents
        return currents

    def _compressed(self, recording: Recording, xs: Array) -> Compressed:
        voltages = recording.protocol.voltage_range
        fastest = self.nodes.fastest_rate(xs, voltages) if self.level > 1 else 0.0
        first = first_panel(recording, self.level, fastest)
        is_ohmic = bool(self.space.scheme.conductances)
        return compress(recording, self.level, first, is_ohmic, self.nodes.breaks(xs[0], recording))

    def _products(self, xs: Array, width: int) -> Array:
        """The inner products for each row of ``xs``."""
        products = np.zeros((len(xs), width + 2, width + LANES))
        self.nodes.add_products(products, xs)
        return products

    def _point(self, x: Array, products: Array, g: float | None, derivatives: bool) -> Point:
        """A point from its inner products, and the conductance g if that is given."""
        square, cross = products[-2:, -LANES].tolist()  # u·u and u·z
        if g is None:
            g = self.space.fixed_conductance
        is_on_bound = False
        if g is None:
            best = max(cross, 0.0) / (square or 1.0)
            lower, upper = self.space.conductance_bounds
            g = min(max(best, lower), upper)
            is_on_bound = g != best
        sse = self.data_square - 2 * g * cross + g * g * square
        if not math.isfinite(sse):
            return Point(x, math.inf, g)
        if not derivatives:
            return Point(x, max(sse, 0.0), g)

        needed = g * g * products.take(self._needed)
        hessian = needed[:-2]
        gradient = needed[-2] - needed[-1] / (g or 1.0)
        if is_on_bound:  # where it stays during a step
            gradient[-1] = hessian[-1, :-1] = hessian[:-1, -1] = 0.0
        return Point(x, max(sse, 0.0), g, gradient, hessian)

    def _is_faithful(self, compressed: float, full: float) -> bool:
        """Whether the panels give the same sum of squares as the whole trace."""
        tolerance = _ROUGHLY_FAITHFUL if self.is_rough or self._is_finest() else _FAITHFUL
        return abs(full - compressed) <= tolerance * full + _ROUNDING * self.data_square

    def _is_finest(self) -> bool:
        """Whether the mesh is as fine as it gets. More panels than samples only fill the memory."""
        segments = sum(len(recording.protocol.segments) for recording in self.recordings)
        most_panels = max(self.samples, segments, _MANY_PANELS)
        return self.level == _FINEST_LEVEL or self.panels > most_panels

    def _why_no_current(self) -> str:
        differences = sum(np.sum(np.diff(r.current) ** 2) for r in self.recordings)
        if differences > _LIKE_NOISE * self.data_square:
            return "they are no more than noise, so check the column or sweep, and the sample times"
        if self.hides_current:
            return f"{self.hides_current}, or its sign or the reversal potential may be wrong"
        return "check the current's sign and the reversal potential"

    def _why_unresolved(self, point: Point, full: float) -> str:
        ranges = (recording.protocol.voltage_range for recording in self.recordings)
        fastest = max(self.nodes.fastest_rate(point.x[None], voltages) for voltages in ranges)
        return (
            f"the best fit cannot be checked: on {self.panels:,} panels its squared error is "
            f"{point.sse:.6g}, but over every sample it is {full:.6g}. Its fastest rate is "
            f"{fastest:.3g} per ms and its conductance {point.scale:.3g}; if the data "
            "cannot support either, fix a parameter"
        )


def squared_errors(recording: Recording, model: Model, members: Sequence[Values]) -> list[float]:
    """The sum of squares for many sets of values, on a mesh that is checked for the first."""
    space = Space(model, {}, [recording.protocol])
    objective = ChannelObjective(space, [recording])
    xs = np.array([space.encode(values) for values in members])
    conductances = [space.conductance(values) for values in members]
    objective.use_mesh(2, xs)
    objective.refine_for(members[0])
    return [point.sse for point in objective.points(xs, conductances, derivatives=False)]


@remembered
def _data_square(recording: Recording) -> float:
    return inner(recording.current, recording.current)
