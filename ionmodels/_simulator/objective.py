"""A simulator's sum of squared errors, with derivatives by finite differences."""

import math
from collections.abc import Sequence

import numpy as np

from .._base import Array, FitError, SolverError, Values
from .._base.parallel import Threads
from .._search import Objective, Point, inner
from .observations import Observations
from .simulator import NotFinite, Simulator, run
from .space import Space

_CENTRAL_STEP = 1e-3  # in x, at least. It is for the standard errors, which need more digits
_LARGEST_CHANGE = 1e-2  # of the data's size; a central step that changes the output more is cut
_REPEATABLE = 1e-6  # of the output's size, by which two runs with the same values may differ
_HUGE = 1e100  # times the data's size; an output beyond this counts as infinite


class SimulatorObjective(Objective):
    """The objective of a fit to some observations.

    Residuals are divided by the data's RMS, which is ``unit``. So no tolerance of the search
    depends on the data's own unit.
    """

    basin = 0.01  # optima can lie close together, as those of a frequency do

    def __init__(
        self, simulator: Simulator, space: Space, data: Sequence[Observations], threads: Threads
    ) -> None:
        self.simulator = simulator
        self.data = data
        self._threads = threads
        self.observed = np.concatenate([each._values for each in data])
        self.samples = len(self.observed)
        self.unit = float(np.sqrt(np.mean(self.observed**2))) or 1.0
        self.data_square = float(self.samples)
        self.evaluations = 0
        self.failures: list[str] = []  # one for each point at which the output was NaN
        self.use_space(space)

    def use_space(self, space: Space) -> None:
        self.space = space
        self.bounds = space.bounds

    def check_start(self) -> None:
        """Refuse a function that fails at the first start, or does not repeat its answer."""
        first = self.output(self.space.first)
        second = self.output(self.space.first)
        self.evaluations += 2
        if np.abs(first - second).max() > _REPEATABLE * np.abs(first).max():
            raise SolverError(
                f"{self.simulator.name} gave two different results for the same parameters and "
                "design; if it draws random numbers, give it a fixed seed, and if it keeps a "
                "state, reset that on each call"
            )

    def evaluate(self, xs: Array) -> list[Point]:
        return [_point(x, residuals) for x, residuals in zip(xs, self._residuals(xs), strict=True)]

    def differentiate(self, xs: Array, ceilings: Array) -> list[Point]:
        points = []
        for x, residuals, ceiling in zip(xs, self._residuals(xs), ceilings, strict=True):
            point = _point(x, residuals)
            if residuals is not None and point.sse < ceiling:
                point = _with_jacobian(point, residuals, self._forward_jacobian(x, residuals))
            points.append(point)
        return points

    def confirm(self, point: Point) -> Point:
        """The point with more exact derivatives, if the function works on every side of it."""
        try:
            residuals = self._run(point.x)
            jacobian = np.array([self._central_column(point.x, i) for i in range(len(point.x))]).T
        except NotFinite as error:
            raise FitError(
                f"the search ended next to values for which the function fails, so a better fit "
                f"may lie among them: {error}; mend the function, or give bounds that keep away"
            ) from error
        self.evaluations += 1
        return _with_jacobian(_point(point.x, residuals), residuals, jacobian)

    def output(self, values: Values) -> Array:
        """The simulator's output for all the data, in one vector."""
        output = np.concatenate([run(self.simulator, values, each).ravel() for each in self.data])
        if np.abs(output).max() > _HUGE * self.unit:
            raise NotFinite(f"the output of {self.simulator.name} overflows", is_overflow=True)
        return output

    def _run(self, x: Array) -> Array:
        """The residuals at x."""
        return np.asarray((self.output(self.space.decode(x)) - self.observed) / self.unit)

    def _residuals(self, xs: Array) -> list[Array | None]:
        """The residuals at each row of ``xs``, or None where the output is not finite."""
        found: dict[int, Array | NotFinite] = {}

        def compute(part: slice) -> None:
            for i in range(len(xs))[part]:
                try:
                    found[i] = self._run(xs[i])
                except NotFinite as error:
                    found[i] = error

        self._threads.share(compute, len(xs), 1, 1)
        self.evaluations += len(xs)
        results = [found[i] for i in range(len(xs))]
        self.failures += [str(r) for r in results if isinstance(r, NotFinite) and not r.is_overflow]
        return [None if isinstance(result, NotFinite) else result for result in results]

    def _forward_jacobian(self, x: Array, residuals: Array) -> Array:
        """Shape (samples, len(x)). A column is zero if the function fails on both sides."""
        step = self.space.step
        steps = np.where(x + step > self.space.highest, -step, step)
        jacobian = np.zeros((self.samples, len(x)))
        for i, moved in enumerate(self._residuals(x + np.diag(steps))):
            if moved is None:
                steps[i] = -steps[i]
                (moved,) = self._residuals((x + np.diag(steps)[i])[None])
            if moved is not None:
                jacobian[:, i] = (moved - residuals) / steps[i]
        return jacobian

    def _central_column(self, x: Array, i: int) -> Array:
        """The derivative of the residuals by one coordinate. At a bound it is one-sided."""
        step = np.eye(len(x))[i] * max(_CENTRAL_STEP, self.space.step)
        while True:
            below = np.maximum(x - step, self.space.lowest)
            above = np.minimum(x + step, self.space.highest)
            change = self._run(above) - self._run(below)
            self.evaluations += 2
            if rms(change) <= _LARGEST_CHANGE or step[i] <= self.space.step:
                return np.asarray(change / (above[i] - below[i]))
            step /= 10


def _point(x: Array, residuals: Array | None) -> Point:
    return Point(x, math.inf if residuals is None else inner(residuals, residuals))


def _with_jacobian(point: Point, residuals: Array, jacobian: Array) -> Point:
    # Not BLAS products, whose rounding depends on the number of threads.
    gradient = np.einsum("si,s->i", jacobian, residuals)
    return point._replace(gradient=gradient, hessian=np.einsum("si,sj->ij", jacobian, jacobian))


def rms(values: Array) -> float:
    return math.sqrt(inner(values, values) / len(values))
