"""The current and its Jacobian at the nodes of the meshes, for a batch of points.

The current is a sum of terms. Each is a weight, which may depend on the voltage, times a product of
powers of the gates' open probabilities. The solver gives those probabilities with their
derivatives, and here the product rule puts them together.

The conductance is left out, since the objective solves for it. So is the V - E of an ohmic current,
since the compressed data hold it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array
from .._model import Recording
from .._model.conditions import in_scheme
from .._model.expressions.program import Program, crossings, switches
from .._model.expressions.tree import V
from .._solver.panels import DEGREE, Compressed, Mesh, add_inner_products, open_at_nodes
from .._solver.powers import multiply_by_power
from .rates import Differentiated, ExponentialRates, Gates, TabulatedRates, held_values
from .space import Space


class AtNodes(NamedTuple):
    """One recording's current at the nodes of its mesh. It is NaN for an unsolvable point."""

    recording: int  # its index
    data: Compressed
    current: Array  # (points, nodes)
    jacobian: Array  # (points, nodes, width)


class _WeightLayout(NamedTuple):
    """Where the weights are needed on one mesh."""

    voltages: Array  # the distinct ones
    voltage_of_node: Array  # indices into those
    gate_node: Array | slice  # for each node, which of the gates' nodes is at its time


class NodalCurrent:
    """A model's current under the protocols of some recordings."""

    def __init__(self, space: Space, recordings: Sequence[Recording]) -> None:
        self._space = space
        self._scheme = scheme = space.scheme
        self._reversals = [recording.reversal for recording in recordings]
        jumps = switches(*scheme.rates, *scheme.weights)
        self._switches = Program(jumps) if jumps else None

        # Recordings under the same conditions share their rates, unless those depend on the
        # reversal potential.
        sharing: dict[object, list[int]] = {}
        for i, recording in enumerate(recordings):
            protocol = recording.protocol
            reversal = recording.reversal if scheme.rates_need_reversal else 0.0
            key = reversal, frozenset(protocol.conditions.items()), *protocol.before.items()
            sharing.setdefault(key, []).append(i)
        formulas = None if space.has_linear_rates else Differentiated(space, scheme.rates)
        self._groups: list[tuple[ExponentialRates | TabulatedRates, list[int]]] = []
        for indices in sharing.values():
            first = recordings[indices[0]]
            if formulas is None:
                self._groups.append((ExponentialRates(space, first.protocol), indices))
            else:
                tabulated = TabulatedRates(space, formulas, first.protocol, first.reversal)
                self._groups.append((tabulated, indices))

        if not scheme.is_product:
            weights = scheme.conductances or scheme.weights
            self._weights = Differentiated(space, weights)
            self._held = [held_values(space, r.protocol).values for r in recordings]
            self._weights_vary = any(V in weight.leaves for weight in weights)

    def fastest_rate(self, xs: Array, voltages: tuple[float, float]) -> float:
        """The highest rate per ms between two voltages, over the rows of ``xs``."""
        return max(rates.fastest(xs, voltages) for rates, _ in self._groups)

    def breaks(self, x: Array, recording: Recording) -> tuple[float, ...]:
        """The voltages at which a rate or a weight jumps."""
        if self._switches is None:
            return ()
        low, high = recording.protocol.voltage_range
        grid = np.arange(low - 1, high + 2)
        values = in_scheme(self._scheme, recording.protocol, self._space.decode(x, 1.0)).values
        found = crossings(self._switches, values, grid, recording.reversal)
        return tuple(found.round(6).tolist())

    def use(self, compressed: Sequence[Compressed], level: int, x: Array) -> None:
        """Prepare for these meshes, one for each recording, and for points near x."""
        self._compressed = compressed
        for rates, indices in self._groups:
            rates.use_meshes([compressed[i].mesh for i in indices], level, x)
        if not self._scheme.is_product:
            self._layouts = [_layout(data.mesh, self._weights_vary) for data in compressed]

    def add_products(self, products: Array, xs: Array) -> None:
        """Add the inner products of every recording, in the layout of `ChannelObjective`."""
        for _, data, current, jacobian in self.at(xs, width=products.shape[1] - 2):
            add_inner_products(products, current, jacobian, data)

    def at(self, xs: Array, width: int) -> Iterator[AtNodes]:
        """The current for each recording. ``width`` is that of x, padded, or 0 for no Jacobian."""
        shape = len(xs), width
        for rates, indices in self._groups:
            gates, is_unsolvable = rates.at(xs, width > 0)
            for i in indices:
                data = self._compressed[i]
                if self._scheme.is_product:
                    factor = self._scheme.conductance_factor
                    current, jacobian = open_at_nodes(gates, data.mesh, shape, factor)
                else:
                    with np.errstate(all="ignore"):
                        current, jacobian = self._sum_of_terms(gates, i, xs, width)
                if is_unsolvable is not None:
                    current[is_unsolvable] = np.nan
                yield AtNodes(i, data, current, jacobian)

    def _sum_of_terms(self, gates: Gates, i: int, xs: Array, width: int) -> tuple[Array, Array]:
        """The current and its Jacobian for recording i, if it is not just a product of gates."""
        layout = self._layouts[i]
        mesh = self._compressed[i].mesh
        terms = self._scheme.gate_powers
        found = self._weights.at(xs, self._held[i], layout.voltages, self._reversals[i], width > 0)
        found = found[..., layout.voltage_of_node]
        weights = found[: len(terms)]
        solved = [open_at_nodes([gate], mesh, (len(xs), width)) for gate in gates]
        opened = [probability[:, layout.gate_node] for probability, _ in solved]
        nodes = len(layout.voltage_of_node) if self._weights_vary else mesh.voltages.size

        def times_gates(factor: Array | float, powers: dict[int, float]) -> Array:
            product = np.full((len(xs), nodes), factor)
            for gate, power in powers.items():
                multiply_by_power(product, opened[gate], power)
            return product

        gatings = [times_gates(1.0, powers) for powers in terms]
        current = np.zeros((len(xs), nodes))
        for weight, gating in zip(weights, gatings, strict=True):
            current += weight * gating
        jacobian = np.zeros((len(xs), nodes, width))
        if not width:
            return current, jacobian

        # The product rule: first through each gate, and then through each weight.
        for gate, (_, gate_jacobian) in enumerate(solved):
            by_gate = np.zeros(current.shape)
            for weight, powers in zip(weights, terms, strict=True):
                if power := powers.get(gate):
                    by_gate += times_gates(power * weight, powers | {gate: power - 1})
            through_gate = gate_jacobian[:, layout.gate_node]
            through_gate *= by_gate[..., None]
            jacobian += through_gate
        slopes = zip(found[len(terms) :], self._weights.rows, self._weights.columns, strict=True)
        for slope, term, column in slopes:
            jacobian[..., column] += slope * gatings[term]
        return current, jacobian


def _layout(mesh: Mesh, weights_vary: bool) -> _WeightLayout:
    """Where the weights are needed.

    Neighbouring panels share a node, since a gate is continuous. But a weight that depends on the
    voltage jumps when that does, so each panel then needs a first node of its own.
    """
    if not weights_vary:
        return _WeightLayout(np.zeros(1), np.zeros(1, np.intp), slice(None))
    voltages = np.c_[mesh.firsts, mesh.voltages].ravel()
    gate_nodes = (DEGREE * np.arange(len(mesh.firsts))[:, None] + np.arange(-1, DEGREE)).ravel()
    # Two nodes of the holding panel are dropped, so that panel 1 starts where it does without them.
    distinct, which = np.unique(voltages[2:], return_inverse=True)
    return _WeightLayout(distinct, which, gate_nodes[2:])
