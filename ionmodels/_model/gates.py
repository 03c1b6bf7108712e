"""Gates: the Markov chains that the solver takes, each with an open probability.

Many published chains are several smaller ones that move independently. The four states of the
Beattie model are every combination of an activation gate and an inactivation gate, with two states
each. The channel is open when both are, so its open probability is the product of theirs. Small
chains are faster to solve, so `split_gates` looks for such a product. A chain that has none is one
gate.

A chain is given here as a `Graph`, whose rates are known only by their index in `Scheme.rates`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array
from .exponentials import Line

# The solver takes the logarithms of rates, so a rate of zero needs a stand-in. There are two, both
# far too slow to matter in any protocol. States that zeros have cut off are left at the faster one
# and entered at the slower, so they are empty in the steady state.
_LOG_ZERO = -300.0
_LOG_DRAIN = -150.0
LEAST_RATE = math.exp(_LOG_ZERO)  # 1/ms
DRAIN_RATE = math.exp(_LOG_DRAIN)

_COMMUTATOR_ROUNDING = 1e-9  # two matrices commute if no entry of AB - BA is larger


class Graph(NamedTuple):
    """The states of a chain and the transitions between them.

    The transition from state i to state j has the rate ``rates[r]`` times ``multipliers[r, i, j]``,
    for the one r at which that is not 0.
    """

    rates: Sequence[int]  # indices into `Scheme.rates`
    multipliers: Array  # shape (rates, states, states)
    is_open: Array  # shape (states,)


class Gate(NamedTuple):
    """A Markov chain as the solver takes it, with its open states first.

    Occupancies add up to 1, so the solver leaves out the last state, and follows x_1, ..., x_n.

    Attributes
    ----------
    links : array of int, shape (transitions, 2)
        The source and the target state of each transition, in order of the source.
    rates : list of (int, float)
        For each transition, an index into `Scheme.rates` and the multiplier of that rate.
    output : array, shape (states,)
        The open probability is the inner product of this with (x_1, ..., x_n, 1).
    states : array of int, shape (states,)
        The index that each state had in the graph that the gate was made from.
    """

    links: Array
    rates: list[tuple[int, float]]
    output: Array
    states: Array

    @property
    def is_open(self) -> Array:
        """Whether each state is open, with the shape (states,)."""
        return np.append(self.output[:-1] + self.output[-1], self.output[-1]) > 0

    def log_rates(self, lines: Sequence[Line]) -> Array:
        """Each transition's log rate at 0 mV and its slope, with the shape (transitions, 2).

        ``lines`` are those of `Scheme.rate_lines`.
        """
        rows = []
        zeros = []
        for transition, (rate, multiplier) in enumerate(self.rates):
            at_zero, slope = lines[rate]
            at_zero *= multiplier
            if at_zero:
                rows.append((math.log(at_zero), slope))
            else:
                rows.append((_LOG_ZERO, 0.0))
                zeros.append(transition)
        logs = np.array(rows)
        if zeros:
            logs[self.draining(zeros), 0] = _LOG_DRAIN
        return logs

    def draining(self, zeros: Sequence[int]) -> Array:
        """Those of these transitions at zero that leave a state which they have cut off."""
        is_connected = self._connected_without(zeros)
        return np.array(zeros)[~is_connected[self.links[zeros, 0]]]

    def pick(self, rates: Array) -> Array:
        """The rate of each transition, from an array with a row for each of `Scheme.rates`."""
        return np.array([multiplier * rates[rate] for rate, multiplier in self.rates])

    def steady_state(self, rates: Array) -> Array:
        """The occupancies at equilibrium, with the shape (voltages, states).

        ``rates`` has the shape (transitions, voltages). The algorithm is the elimination of
        Grassmann, Taksar and Heyman (1985), doi:10.1287/opre.33.5.1107. It never subtracts, so even
        a tiny occupancy keeps its digits.
        """
        count = len(self.states)
        sources, targets = self.links.T
        matrix = np.zeros((count, count, rates.shape[1]))
        matrix[sources, targets] = np.where(abs(rates) < LEAST_RATE, LEAST_RATE, rates)
        # Remove the states from the last on, and send what passed through each straight on.
        for k in range(count - 1, 0, -1):
            matrix[:k, k] /= matrix[k, :k].sum(axis=0)
            matrix[:k, :k] += matrix[:k, k, None] * matrix[k, :k]
        # Put them back, and keep the sum at 1 so that nothing overflows.
        occupancies = np.ones(matrix.shape[1:])
        for k in range(1, count):
            occupancies[k] = np.sum(occupancies[:k] * matrix[:k, k], axis=0)
            occupancies[: k + 1] /= 1 + occupancies[k]
        return occupancies.T

    def _connected_without(self, transitions: Sequence[int]) -> Array:
        """Whether each state is still linked to an open one once these transitions are gone."""
        count = len(self.states)
        sources, targets = np.delete(self.links, transitions, axis=0).T
        adjacent = np.zeros((count, count), bool)
        adjacent[sources, targets] = True
        is_connected = reachable(adjacent | adjacent.T)[self.is_open].any(axis=0)
        # The steady state is unique only if there is a state that all of them lead to.
        if not reachable(adjacent)[is_connected].all(axis=0).any():
            raise ValueError("with these rates at zero, the model has more than one steady state")
        return np.asarray(is_connected)


def reachable(adjacent: Array) -> Array:
    """Whether a path leads from i to j, given whether an edge does. Both have the shape (n, n).

    This is the transitive closure of Warshall (1962), doi:10.1145/321105.321107. Each i reaches
    itself.
    """
    paths = adjacent | np.eye(len(adjacent), dtype=bool)
    for k in range(len(paths)):
        paths |= paths[:, [k]] & paths[[k]]
    return paths


def make_gate(graph: Graph) -> Gate:
    """The whole of a chain as one gate."""
    # Leave out a closed state, so that a small open probability keeps its digits.
    order = np.argsort(~graph.is_open, kind="stable")
    multipliers = graph.multipliers[:, order][:, :, order]
    output = graph.is_open[order].astype(float)
    output[:-1] -= output[-1]  # since the last occupancy is 1 less all the others

    transitions = np.argwhere(multipliers)  # rows of rate, source and target
    transitions = transitions[np.argsort(transitions[:, 1], kind="stable")]
    rates = [(graph.rates[r], float(multipliers[r, i, j])) for r, i, j in transitions]
    return Gate(np.ascontiguousarray(transitions[:, 1:]), rates, output, order)


def split_gates(graph: Graph) -> list[Gate] | None:
    """Independent gates whose open probabilities multiply to the chain's, or None if it has none.

    We guess which rates belong to one gate, and lump the chain's states into those of each gate.
    Then we check that the chain is exactly the product of these gates.
    """
    groups = _coupled_rates(graph.multipliers)
    if len(groups) == 1:
        return None
    gates = []
    labels = []  # for each gate, its state in each of the chain's states
    are_all_open = np.ones_like(graph.is_open)
    for in_group in groups:
        lumping = _lumped(graph, in_group)
        if lumping is None:
            return None
        own, label = lumping
        gates.append(make_gate(own))
        labels.append(label)
        are_all_open &= own.is_open[label]

    # Each combination of the gates' states must be exactly one state of the chain.
    possible = np.prod([len(gate.states) for gate in gates])
    found = len(set(zip(*labels, strict=True)))
    is_product = found == possible == len(graph.is_open)
    return gates if is_product and np.array_equal(are_all_open, graph.is_open) else None


def _coupled_rates(multipliers: Array) -> Array:
    """Groups of rates that cannot be in separate gates, as masks with the shape (groups, rates).

    A rate's *generator* is the transition matrix with that rate at 1 and the others at 0. The
    generators of independent gates commute, so two that do not are in one gate.
    """
    count = multipliers.shape[1]
    generators = multipliers - multipliers.sum(axis=2)[..., None] * np.eye(count)
    commutators = [np.abs(a @ generators - generators @ a).max(axis=(1, 2)) for a in generators]
    return np.unique(reachable(np.array(commutators) > _COMMUTATOR_ROUNDING), axis=0)


def _lumped(graph: Graph, in_group: Array) -> tuple[Graph, Array] | None:
    """The graph of the gate that a group of rates moves, and its state in each of the chain's.

    A state of this gate is a *lump* of the chain's states: those that the other rates move between.
    It is None unless there are several lumps, and all states of each leave it at the same rates.
    """
    by_other_rates = reachable(np.any(graph.multipliers[~in_group], axis=0))
    lumps, label = np.unique(by_other_rates, axis=0, return_inverse=True)  # lumps: (lumps, states)
    label = label.ravel()
    own = np.where(in_group[:, None, None], graph.multipliers, 0.0)
    state_to_lump = own @ lumps.T
    lump_to_lump = state_to_lump[:, lumps.argmax(axis=1)]  # from the first state of each
    if len(lumps) < 2 or not np.array_equal(state_to_lump, lump_to_lump[:, label]):
        return None
    return Graph(graph.rates, lump_to_lump, (lumps & graph.is_open).any(axis=1)), label
