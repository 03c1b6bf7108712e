"""The sum of squared errors and its exact derivatives, on compressed data."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base import Array, remembered
from .._model import Model, Recording, scheme_of
from .._model.gates import Gate
from .._solver import current_at
from .._solver.kernels.lanes import LANES, padded
from .._solver.kernels.panels import add_products, multiply_nodes_by_gate, project
from .._solver.kernels.ramps import DEGREE, LONG_RULE
from .._solver.mesh import build_mesh
from .._solver.sampling import first_samples
from .space import SLOPE_SCALE, Space

_FINEST_LEVEL = 4


class Point(NamedTuple):
    """An evaluation. The derivatives are of half the sum of squares, by x and log g."""

    x: Array
    sse: float
    conductance: float
    gradient: Any = None
    hessian: Any = None  # Gauss-Newton


def squared_error(
    recordings: Sequence[Recording], model: Model, values: Mapping, solver: str = "exact"
) -> float:
    """The sum over every sample."""
    residuals = (current_at(r, model, values, solver) - r.current for r in recordings)
    # Not a BLAS dot product, whose rounding depends on the number of threads.
    return sum(float(np.einsum("i,i", errors, errors)) for errors in residuals)


@remembered
def _compress(recording: Recording, level: int) -> tuple[tuple, Array, Array, float]:
    """Project a recording onto its protocol's panels, once for all fits."""
    protocol, times = recording.protocol, recording.times
    bounds, kinds, lengths, nodes, voltages = build_mesh(protocol, level)
    gram, moments = np.zeros((len(kinds), DEGREE + 1, LANES)), np.zeros((len(kinds), LANES))
    samples = times, protocol.voltage(times) - recording.reversal, recording.current
    project(gram, moments, bounds, first_samples(bounds, times), nodes, samples)
    mesh = kinds, lengths, voltages, protocol.holding, LONG_RULE.slopes
    return mesh, gram, moments, float(np.sum(recording.current**2))


class Objective:
    """Counts its evaluations. A free conductance is solved for, since it is linear."""

    def __init__(self, space: Space, recordings: Sequence[Recording]) -> None:
        self.space, self.recordings = space, recordings
        self.samples = sum(len(recording.times) for recording in recordings)
        self.evaluations = self.jacobians = self.level = 0
        self._gates = [(gate, *self._linear_rates(gate)) for gate in scheme_of(space.model).gates]
        self._panels = [_compress(recording, 0) for recording in recordings]
        self.data_square = sum(square for *_, square in self._panels)

    def refine(self) -> bool:
        """Halve the panels. False if they are as fine as they get."""
        if self.level == _FINEST_LEVEL:
            return False
        self.level += 1
        self._panels = [_compress(recording, self.level) for recording in self.recordings]
        return True

    def is_faithful(self, compressed: float, full: float) -> bool:
        """Whether the panels give the same sum of squares as the full trace."""
        tolerance = 1e-5 if self.level < _FINEST_LEVEL else 1e-3
        return abs(full - compressed) <= tolerance * full + 1e-10 * self.data_square

    def refine_for(self, values: Mapping[str, float]) -> None:
        """Refine until the panels are faithful at these values."""
        x, g = self.space.encode(values), values["g"]
        if not self.is_faithful(self.value(x, g).sse, self.full_sse(x, g)) and self.refine():
            self.refine_for(values)

    def resolution(self, sse: float) -> float:
        """A change in the sum of squares that matters: the noise's variance, or rounding."""
        return sse / self.samples + 1e-13 * self.data_square

    def value(self, x: Array, conductance: float | None = None) -> Point:
        square, cross, _ = self._products(x, 0)
        return self._point(x, square, cross, conductance)

    def derivatives(self, x: Array, conductance: float | None = None) -> Point:
        self.jacobians += 1
        n = len(x)
        square, cross, products = self._products(x, padded(n))
        point = self._point(x, square, cross, conductance)
        g = point.conductance
        hessian = np.empty((n + 1, n + 1))
        hessian[:n, :n] = products[:n, :n]
        hessian[n, :n] = hessian[:n, n] = products[-2, :n]
        hessian[n, n] = square
        hessian *= g * g
        gradient = hessian[n] - g * np.append(products[-1, :n], cross)
        return Point(x, point.sse, g, gradient, hessian)

    def full_sse(self, x: Array, conductance: float, solver: str = "exact") -> float:
        values = self.space.decode(x, conductance)
        return squared_error(self.recordings, self.space.model, values, solver)

    def _point(self, x: Array, square: float, cross: float, g: float | None) -> Point:
        if g is None:
            g = self.space.fixed.get("g", max(cross, 0.0) / square if square > 0 else 0.0)
        sse = self.data_square - 2 * g * cross + g * g * square
        return Point(x, max(sse, 0.0) if math.isfinite(sse) else math.inf, g)

    def _products(self, x: Array, width: int) -> tuple[float, float, Array]:
        self.evaluations += 1
        products, square, cross = np.zeros((width + 2, width)), 0.0, 0.0
        for mesh, gram, moments, _ in self._panels:
            size = DEGREE * len(gram) + LANES
            y, dy = np.ones(size), np.zeros((size, width))
            for gate, offset, matrix, drates in self._gates:
                rates = offset + matrix @ x
                multiply_nodes_by_gate(y, dy, gate.links, rates, drates, gate.output, mesh)
            sums = add_products(products, y, dy, gram, moments)
            square, cross = square + sums[0], cross + sums[1]
        return square, cross, products

    def _linear_rates(self, gate: Gate) -> tuple[Array, Array, Array]:
        """The kernels' rates are ``offset + matrix @ x``. Also the matrix, padded."""
        space, size = self.space, len(self.space.names)
        slopes = [space.axis(f.slope) * f.sign / SLOPE_SCALE for f in gate.formulas]
        matrix = np.stack([[space.axis(f.prefactor) for f in gate.formulas], slopes], axis=1)
        offset = gate.rates(space.decode(np.zeros(size), 1.0))
        return offset, matrix, np.pad(matrix, [(0, 0), (0, 0), (0, padded(size) - size)])
