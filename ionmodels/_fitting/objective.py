"""The sum of squared errors and its exact derivatives, on compressed data."""

import math
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._base.values import Array
from .._model.gates import Gate
from .._model.recording import Recording
from .._solver.currents import gate_rates
from .._solver.kernels.lanes import LANES, padded
from .._solver.kernels.panels import add_products, multiply_nodes_by_gate, project
from .._solver.kernels.ramps import DEGREE, LONG_RULE
from .._solver.mesh import build_mesh
from .._solver.sampling import first_samples
from .space import SLOPE_SCALE, Space


class Panels(NamedTuple):
    mesh: tuple
    gram: Array
    moments: Array
    data_square: float


class Point(NamedTuple):
    """An evaluation. The derivatives are of half the sum of squares, by x and log g."""

    x: Array
    sse: float
    conductance: float
    gradient: Array | None = None
    hessian: Array | None = None  # Gauss-Newton


_compressed: WeakKeyDictionary[Recording, dict[int, Panels]] = WeakKeyDictionary()


def compress(recording: Recording, level: int) -> Panels:
    """Project a recording onto its protocol's panels, once for all fits."""
    levels = _compressed.setdefault(recording, {})
    if level not in levels:
        protocol, times = recording.protocol, recording.times
        bounds, kinds, lengths, nodes, voltages = build_mesh(protocol, level)
        gram, moments = np.zeros((len(kinds), DEGREE + 1, LANES)), np.zeros((len(kinds), LANES))
        samples = times, protocol.voltage(times) - recording.reversal, recording.current
        project(gram, moments, bounds, first_samples(bounds, times), nodes, samples)
        mesh = kinds, lengths, voltages, protocol.holding, LONG_RULE.slopes
        levels[level] = Panels(mesh, gram, moments, float(np.sum(recording.current**2)))
    return levels[level]


class Objective:
    """Counts its evaluations. A free conductance is solved for, since it is linear."""

    def __init__(self, space: Space, recordings: Sequence[Recording], level: int = 0) -> None:
        self.space, self.recordings = space, recordings
        self.samples = sum(len(recording.times) for recording in recordings)
        self.values = self.jacobians = 0
        self._gates = [(gate, *self._linear_rates(gate)) for gate in space.model._gates]
        self.refine(level)

    def refine(self, level: int) -> None:
        self._panels = [compress(recording, level) for recording in self.recordings]
        self.data_square = sum(panels.data_square for panels in self._panels)

    def resolution(self, sse: float) -> float:
        """A change in the sum of squares that matters: the noise's variance, or rounding."""
        return sse / self.samples + 1e-13 * self.data_square

    def value(self, x: Array, conductance: float | None = None) -> Point:
        self.values += 1
        square, cross, _ = self._products(x, 0)
        return self._point(x, square, cross, conductance)

    def derivatives(self, x: Array) -> Point:
        self.jacobians += 1
        n = len(x)
        square, cross, products = self._products(x, padded(n))
        point = self._point(x, square, cross, None)
        g = point.conductance
        hessian = np.empty((n + 1, n + 1))
        hessian[:n, :n] = products[:n, :n]
        hessian[n, :n] = hessian[:n, n] = products[-2, :n]
        hessian[n, n] = square
        hessian *= g * g
        gradient = hessian[n] - g * np.append(products[-1, :n], cross)
        return Point(x, point.sse, g, gradient, hessian)

    def full_sse(self, x: Array, conductance: float, solver: str = "exact") -> float:
        """The sum over every sample."""
        model, values = self.space.model, self.space.decode(x, conductance)
        return sum(r._squared_error(r._predict(model, values, solver)) for r in self.recordings)

    def _point(self, x: Array, square: float, cross: float, g: float | None) -> Point:
        if g is None:
            g = self.space.fixed.get("g", max(cross, 0.0) / square if square > 0 else 0.0)
        sse = self.data_square - 2 * g * cross + g * g * square
        return Point(x, max(sse, 0.0) if math.isfinite(sse) else math.inf, g)

    def _products(self, x: Array, width: int) -> tuple[float, float, Array]:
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
        formulas = [space.model._bare_formulas[i] for i in gate.formulas]
        matrix = np.array(
            [
                (space.axis(f.prefactor), space.axis(f.slope) * f.sign / SLOPE_SCALE)
                for f in formulas
            ]
        )
        offset = gate_rates(space.model, gate, space.decode(np.zeros(size), 1.0))
        return offset, matrix, np.pad(matrix, [(0, 0), (0, 0), (0, padded(size) - size)])
