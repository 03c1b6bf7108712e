"""Expressions and their derivatives over arrays of voltages, with their limits at 0 / 0."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base import Array
from .algebra import SUMS, gradients, product, summands
from .tree import COMPARISONS, ONE, OPERATIONS, Node, V, fold, leaf, walk

_ASIDE = np.array([[-0.01], [0.01], [-0.02], [0.02]])  # mV from a point of 0 / 0
_LONGEST = 2**14  # voltages at once, which bounds the memory


class Program:
    """Its rows are the expressions, and then one for each of `derivatives`."""

    def __init__(self, roots: Sequence[Node], by: Sequence[str] = ()) -> None:
        roots = fold(roots, _guard_division)
        leaves = {leaf("parameter", name): i for i, name in enumerate(by)}
        slopes = [
            (row, leaves[name], slope)
            for row, gradient in enumerate(gradients(roots, leaves.keys()) if by else ())
            for name, slope in gradient.items()
        ]
        self.count = len(roots)
        # For each further row: the expression, and the parameter.
        self.derivatives = np.array([s[:2] for s in slopes], np.intp).reshape(-1, 2).T
        outputs = [*roots, *(slope for _, _, slope in slopes)]
        nodes = sorted(walk(*outputs), key=lambda node: bool(node.args))
        slots = {node: i for i, node in enumerate(nodes)}
        self._inputs = [node for node in nodes if not node.args]
        self._steps = [
            (OPERATIONS[node.op], [slots[arg] for arg in node.args]) for node in nodes if node.args
        ]
        self._outputs = [slots[node] for node in outputs]

    def __call__(self, values: Mapping[str, Any], voltages: Array, reversal: float) -> Array:
        """Shape (rows, voltages), or (rows, batch, voltages) if some values are columns."""
        if len(voltages) > _LONGEST:
            parts = np.array_split(voltages, len(voltages) // _LONGEST + 1)
            return np.concatenate([self(values, part, reversal) for part in parts], axis=-1)
        with np.errstate(all="ignore"):
            found = self._run(values, voltages, reversal)
            if np.isfinite(found.sum()):
                return found
            at = np.flatnonzero(~np.isfinite(found.reshape(-1, len(voltages)).sum(axis=0)))
            around = self._run(values, (voltages[at] + _ASIDE).ravel(), reversal)
            around = around.reshape(*around.shape[:-1], 2, 2, len(at))
            means, sizes = (np.moveaxis(a, -2, 0) for a in (around.mean(-2), abs(around).max(-2)))
            # Towards a pole the values grow, and then there is no limit.
            limits = np.where(sizes[0] <= 1.2 * sizes[1], (4 * means[0] - means[1]) / 3, np.nan)
            found[..., at] = np.where(np.isfinite(found[..., at]), found[..., at], limits)
            if not np.isfinite(found.sum()):  # a small difference that is no point of 0 / 0
                found = np.where(
                    np.isfinite(found), found, self._run(values, voltages, reversal, False)
                )
        # The derivative of a sigmoid that has overflowed to 0 is 0.
        np.nan_to_num(found[self.count :], copy=False, posinf=0.0, neginf=0.0)
        return found

    def _run(
        self, values: Mapping[str, Any], voltages: Array, reversal: float, is_guarded: bool = True
    ) -> Array:
        given = {"V": voltages, "E": reversal}
        slots = [
            values[node.value] if node.op == "parameter" else given.get(node.op, node.value)
            for node in self._inputs
        ]
        for operation, args in self._steps:
            skip = not is_guarded and operation is OPERATIONS["divisor"]
            slots.append(slots[args[0]] if skip else operation(*[slots[i] for i in args]))
        batch = next((v.shape[:-1] for v in values.values() if isinstance(v, np.ndarray)), ())
        found = np.empty((len(self._outputs), *batch, len(voltages)))
        for row, slot in enumerate(self._outputs):
            found[row] = slots[slot]
        return found


def _guard_division(node: Node, args: list[Node]) -> Node:
    """Near 0 / 0 rounding gives any number. Make it NaN there, so that the limit is taken."""
    if node.op == "/" and (part := _cancelling_part(node.args[1])):
        args = [args[0], Node("divisor", args[1], part)]
    return Node(node.op, *args) if args and node.op not in COMPARISONS else node


def _cancelling_part(node: Node) -> Node | None:
    if node.op not in SUMS or V not in node.leaves:
        return None
    terms = summands(node)
    if V not in terms and min(terms.values(), default=1) * max(terms.values(), default=1) > 0:
        return None
    term = ONE if ONE in terms else next(iter(terms), ONE)
    return product(terms.get(term, 1.0), {term: 1.0})


def poles(*roots: Node) -> list[Node]:
    """The denominators that may pass through 0."""
    return [n.args[1] for n in walk(*roots) if n.op == "/" and _cancelling_part(n.args[1])]


def switches(*roots: Node) -> list[Node]:
    """Expressions that pass through 0 where the roots jump or have a corner."""
    nodes = [node for node in walk(*roots) if V in node.leaves]
    corners = [node.args[0] for node in nodes if node.op == "abs"]
    return corners + [node.args[0] - node.args[1] for node in nodes if node.op in COMPARISONS]


def crossings(program: Program, values: Mapping, voltages: Array, reversal: float) -> Array:
    """Where any row changes sign, by straight lines between rising voltages."""
    found = program(values, voltages, reversal)
    signs = np.sign(found)
    row, i = np.nonzero((signs[:, 1:] != signs[:, :-1]) & np.isfinite(found[:, 1:] + found[:, :-1]))
    before, after = found[row, i], found[row, i + 1]
    between = voltages[i] + before / (before - after) * (voltages[i + 1] - voltages[i])
    return np.unique(np.where(after == 0, voltages[i + 1], between))
