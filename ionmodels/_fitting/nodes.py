"""A model's current at the nodes of meshes, with its derivatives, and their inner products."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._base import Array
from .._model import Recording
from .._model.expressions.program import Program, crossings, switches
from .._model.expressions.tree import V
from .._solver.panels import DEGREE, Compressed, Mesh, add_inner_products, open_at_nodes
from .._solver.weights import multiply_by_power
from .rates import Differentiated, ExponentialRates, Gates, TabulatedRates
from .space import Space


class Nodes:
    """An ohmic current is left without V - E, which the compressed data hold."""

    def __init__(self, space: Space, recordings: Sequence[Recording]) -> None:
        self._space, self._scheme = space, (scheme := space.scheme)
        jumps = switches(*scheme.rates, *scheme.weights)
        self._switches = Program(jumps) if jumps else None
        self._reversals = [recording.reversal for recording in recordings]
        # Recordings share their rates, unless those depend on the reversal potential.
        keys = [reversal * scheme.rates_need_reversal for reversal in self._reversals]
        self._groups = [
            (
                TabulatedRates(space, key)
                if scheme.exponentials is None
                else ExponentialRates(space),
                [i for i, own in enumerate(keys) if own == key],
            )
            for key in dict.fromkeys(keys)
        ]
        if not scheme.is_product:
            weights = scheme.conductances or scheme.weights
            self._weights = Differentiated(space, weights)
            self._vary = any(V in weight.leaves for weight in weights)

    def fastest(self, xs: Array, voltages: tuple[float, float]) -> float:
        return max(rates.fastest(xs, voltages) for rates, _ in self._groups)

    def breaks(self, x: Array, recording: Recording) -> tuple[float, ...]:
        """The voltages at which the model jumps."""
        if self._switches is None:
            return ()
        low, high = recording.protocol.voltage_range
        values, grid = self._space.decode(x, 1.0), np.arange(low - 1, high + 2)
        return tuple(crossings(self._switches, values, grid, recording.reversal).round(6).tolist())

    def use(self, compressed: Sequence[Compressed], level: int, x: Array) -> None:
        self._compressed = compressed
        for rates, members in self._groups:
            rates.use_meshes([compressed[i].mesh for i in members], level, x)
        if not self._scheme.is_product:
            self._layouts = [_layout(data.mesh, self._vary) for data in compressed]

    def add(self, products: Array, xs: Array) -> None:
        """As in `add_products`."""
        for _, data, y, dy in self.currents(xs, products.shape[1] - 2):
            add_inner_products(products, y, dy, data)

    def currents(self, xs: Array, width: int) -> Iterator[tuple[int, Compressed, Array, Array]]:
        """For each recording. They are NaN for a point that cannot be solved."""
        shape, scale = (len(xs), width), self._scheme.conductance_factor
        for rates, members in self._groups:
            gates, is_faulty = rates.at(xs, width > 0)
            for i in members:
                data = self._compressed[i]
                if self._scheme.is_product:
                    y, dy = open_at_nodes(gates, data.mesh, shape, scale)
                else:
                    with np.errstate(all="ignore"):
                        y, dy = self._sum_of_terms(gates, i, xs, shape)
                if is_faulty is not None:
                    y[is_faulty] = np.nan
                yield i, data, y, dy

    def _sum_of_terms(
        self, gates: Gates, i: int, xs: Array, shape: tuple[int, int]
    ) -> tuple[Array, Array]:
        (voltages, which, order), mesh = self._layouts[i], self._compressed[i].mesh
        weights = self._weights.at(xs, voltages, self._reversals[i], shape[1] > 0)[..., which]
        solved = [open_at_nodes([gate], mesh, shape) for gate in gates]
        opened = [y[:, order] for y, _ in solved]
        nodes = len(which) if self._vary else mesh.voltages.size
        y, dy = np.zeros((shape[0], nodes)), np.zeros((shape[0], nodes, shape[1]))

        def product(start: Array | float, powers: dict[int, float]) -> Array:
            out = np.full(y.shape, start)
            for gate, power in powers.items():
                multiply_by_power(out, opened[gate], power)
            return out

        terms = self._scheme.gate_powers
        shares = [product(1.0, powers) for powers in terms]
        for weight, share in zip(weights, shares, strict=False):
            y += weight * share
        for gate, (_, slopes) in enumerate(solved if shape[1] else ()):
            by_gate = np.zeros(y.shape)
            for weight, powers in zip(weights, terms, strict=False):
                if power := powers.get(gate):
                    by_gate += product(power * weight, powers | {gate: power - 1})
            slopes = slopes[:, order]
            slopes *= by_gate[..., None]
            dy += slopes
        derived = weights[len(terms) :], self._weights.rows, self._weights.columns
        for slope, term, column in zip(*derived, strict=False):
            dy[..., column] += slope * shares[term]
        return y, dy


def _layout(mesh: Mesh, weights_vary: bool) -> tuple[Array, Array, Array | slice]:
    """The distinct voltages, which of them each node has, and which of the gates' nodes.

    A weight jumps with the voltage, so each panel then needs a first node of its own.
    """
    if not weights_vary:
        return np.zeros(1), np.zeros(1, np.intp), slice(None)
    # Two holding nodes are left out, so that panel 1 starts where `add_products` expects.
    voltages, which = np.unique(np.c_[mesh.firsts, mesh.voltages].ravel()[2:], return_inverse=True)
    order = DEGREE * np.arange(len(mesh.firsts))[:, None] + np.arange(-1, DEGREE)
    return voltages, which, order.ravel()[2:]
