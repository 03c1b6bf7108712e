"""Split a Markov model into independent gates, from its structure alone."""

from typing import NamedTuple

import numpy as np

from .._base.values import Array


class Gate(NamedTuple):
    links: Array  # (transitions, 2): source and target state
    formulas: Array  # (transitions,)
    multipliers: Array  # (transitions,)
    output: Array  # open probability = output . (x_1, ..., x_n, 1)


def reachable(adjacent: Array) -> Array:
    """Whether a path leads from i to j, given whether an edge does."""
    paths = adjacent | np.eye(len(adjacent), dtype=bool)
    for k in range(len(paths)):
        paths |= paths[:, [k]] & paths[[k]]
    return paths


def split_gates(flows: Array, is_open: Array) -> list[Gate] | None:
    """Gates whose open probabilities multiply to the model's, if there are such.

    ``flows[f, i, j]`` is the multiplier of formula f on the transition from i to j.
    """
    # Rates of independent gates have generators that commute.
    generators = flows - flows.sum(axis=2)[..., None] * np.eye(len(is_open))
    coupled = [np.abs(a @ generators - generators @ a).max((1, 2)) > 1e-9 for a in generators]
    groups = np.unique(reachable(np.array(coupled)), axis=0)
    if len(groups) == 1:
        return None
    gates, labels, opened = [], [], np.ones_like(is_open)
    for group in groups:
        # A gate's state is what the other gates' transitions leave unchanged.
        members, label = np.unique(reachable(flows[~group].any(0)), axis=0, return_inverse=True)
        lumped = (flows * group[:, None, None]) @ members.T
        own = lumped[:, members.argmax(axis=1)]
        label = label.ravel()
        if len(members) < 2 or not np.array_equal(lumped, own[:, label]):
            return None
        gate_open = (members & is_open).any(axis=1)
        gates.append(make_gate(own, gate_open))
        labels.append(label)
        opened &= gate_open[label]
    combinations = np.prod([len(gate.output) for gate in gates])
    is_product = len(set(zip(*labels, strict=True))) == combinations == len(is_open)
    return gates if is_product and np.array_equal(opened, is_open) else None


def make_gate(flows: Array, is_open: Array) -> Gate:
    # Eliminate a closed state, so that a small open probability keeps its digits.
    order = np.argsort(~is_open, kind="stable")
    flows, output = flows[:, order][:, :, order], is_open[order].astype(float)
    output[:-1] -= output[-1]
    formulas, sources, targets = np.nonzero(flows)
    links = np.column_stack([sources, targets])
    return Gate(np.ascontiguousarray(links), formulas, flows[formulas, sources, targets], output)
