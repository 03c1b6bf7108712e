"""The values of expressions, and of their derivatives, at many voltages at once.

A *program* is some trees laid out as one list of NumPy operations, so that a shared part is
computed only once.

Many published rates have the form (V + 40) / (1 - exp(-(V + 40) / 10)). That is 0 / 0 at -40 mV,
though it has a limit there: the singularity is *removable*. A program finds such a limit from the
values on both sides.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._base import Array, Values
from .algebra import SUMS, gradients, product, summands
from .tree import COMPARISONS, ONE, OPERATIONS, Node, V, fold, leaf, walk

# The value of each parameter. For a batch of them at once, some have the shape (batch, 1).
BatchValues = Mapping[str, float | Array]

# mV from a point of 0 / 0 at which its limit is sought: a near pair, and one twice as far.
_LIMIT_OFFSETS = np.array([[-0.01], [0.01], [-0.02], [0.02]])
# The near values over the far ones. It is about 1 if there is a limit, and 2 or more at a pole.
_POLE_GROWTH = 1.2
_MOST_VOLTAGES = 2**14  # at once, which bounds the memory


class Program:
    """A function that computes the trees ``roots``, and their derivatives ``by`` some parameters.

    Its result has a row for each root, and then one for each derivative that is not always 0.

    Attributes
    ----------
    count : int
        The number of roots.
    derivatives : array of int, shape (2, derivatives)
        For each row after the roots', the index of its root and that of its parameter in ``by``.
    """

    def __init__(self, roots: Sequence[Node], by: Sequence[str] = ()) -> None:
        outputs = fold(roots, _guard_division)
        self.count = len(outputs)

        indices = []
        if by:
            columns = {leaf("parameter", name): i for i, name in enumerate(by)}
            for row, gradient in enumerate(gradients(outputs, columns.keys())):
                indices += [(row, columns[parameter]) for parameter in gradient]
                outputs += gradient.values()
        self.derivatives = np.array(indices, np.intp).reshape(-1, 2).T

        # Each node's value has a slot in a list: first the numbers and leaves, then each step's.
        nodes = walk(*outputs)
        self._inputs = [node for node in nodes if not node.args]
        steps = [node for node in nodes if node.args]
        slots = {node: i for i, node in enumerate([*self._inputs, *steps])}
        self._steps = [(OPERATIONS[node.op], [slots[arg] for arg in node.args]) for node in steps]
        self._outputs = [slots[node] for node in outputs]

    def __call__(self, values: BatchValues, voltages: Array, reversal: float) -> Array:
        """Every row at each of the ``voltages`` in mV, which have the shape (voltages,).

        The result has the shape (rows, voltages), or (rows, batch, voltages) for a batch of values.
        A root is NaN or infinite where it has neither a value nor a limit.
        """
        if len(voltages) > _MOST_VOLTAGES:
            parts = np.array_split(voltages, len(voltages) // _MOST_VOLTAGES + 1)
            return np.concatenate([self(values, part, reversal) for part in parts], axis=-1)
        with np.errstate(all="ignore"):
            rows = self._run(values, voltages, reversal)
            if np.isfinite(rows.sum()):
                return rows
            at = np.flatnonzero(~np.isfinite(rows.reshape(-1, len(voltages)).sum(axis=0)))
            limits = self._limits(values, voltages[at], reversal)
            rows[..., at] = np.where(np.isfinite(rows[..., at]), rows[..., at], limits)
            if not np.isfinite(rows.sum()):  # a divisor may be small without a point of 0 / 0
                unguarded = self._run(values, voltages, reversal, is_guarded=False)
                rows = np.where(np.isfinite(rows), rows, unguarded)
        # The derivative of a sigmoid that has overflowed to 0 is 0.
        np.nan_to_num(rows[self.count :], copy=False, posinf=0.0, neginf=0.0)
        return rows

    def _limits(self, values: BatchValues, voltages: Array, reversal: float) -> Array:
        """Each row's limit at each voltage, or NaN at a pole.

        The mean of the values at V - h and V + h has an error of order h². Richardson extrapolation
        from h and 2h removes it.
        """
        around = self._run(values, (voltages + _LIMIT_OFFSETS).ravel(), reversal)
        # The last axes are the distance, the side and the voltage.
        around = around.reshape(*around.shape[:-1], 2, 2, len(voltages))
        near, far = np.moveaxis(around, -3, 0)
        has_limit = abs(near).max(axis=-2) <= _POLE_GROWTH * abs(far).max(axis=-2)
        return np.where(has_limit, (4 * near.mean(axis=-2) - far.mean(axis=-2)) / 3, np.nan)

    def _run(
        self, values: BatchValues, voltages: Array, reversal: float, is_guarded: bool = True
    ) -> Array:
        """The rows by plain arithmetic. If ``is_guarded``, a divisor that cancels gives NaN."""
        given: BatchValues = {"V": voltages, "E": reversal}
        slots = [
            values[node.value] if node.op == "parameter" else given.get(node.op, node.value)
            for node in self._inputs
        ]
        for operation, args in self._steps:
            if not is_guarded and operation is OPERATIONS["divisor"]:
                slots.append(slots[args[0]])
            else:
                slots.append(operation(*[slots[i] for i in args]))
        batch = next((v.shape[:-1] for v in values.values() if isinstance(v, np.ndarray)), ())
        rows = np.empty((len(self._outputs), *batch, len(voltages)))
        for row, slot in enumerate(self._outputs):
            rows[row] = slots[slot]
        return rows


def _guard_division(node: Node, args: list[Node]) -> Node:
    """The node with new arguments, and with a guard on its denominator if that may cancel.

    Close to 0 / 0, rounding can give any number. The guard gives NaN, so that the limit is taken.
    """
    if not args or node.op in COMPARISONS:
        return node
    if node.op == "/":
        term = _cancelling_term(node.args[1])
        if term is not None:
            numerator, denominator = args
            return Node("/", numerator, Node("divisor", denominator, term))
    return Node(node.op, *args)


def _cancelling_term(node: Node) -> Node | None:
    """If the node is a sum that may be 0 at some voltage, a term to compare it with. Else None."""
    if node.op not in SUMS or V not in node.leaves:
        return None
    terms = summands(node)
    have_one_sign = min(terms.values(), default=1) * max(terms.values(), default=1) > 0
    if have_one_sign and V not in terms:  # as in 1 + exp(V)
        return None
    term = ONE if ONE in terms else next(iter(terms), ONE)
    return product(terms.get(term, 1.0), {term: 1.0})


def poles(*roots: Node) -> list[Node]:
    """The denominators in the trees that may pass through 0 as the voltage changes."""
    denominators = [node.args[1] for node in walk(*roots) if node.op == "/"]
    return [node for node in denominators if _cancelling_term(node) is not None]


def switches(*roots: Node) -> list[Node]:
    """Expressions that pass through 0 at the voltages where the roots jump or have a corner."""
    nodes = [node for node in walk(*roots) if V in node.leaves]
    corners = [node.args[0] for node in nodes if node.op == "abs"]
    jumps = [node.args[0] - node.args[1] for node in nodes if node.op in COMPARISONS]
    return corners + jumps


def crossings(program: Program, values: Values, voltages: Array, reversal: float) -> Array:
    """The voltages in mV at which any row of a program changes sign, in order.

    They are interpolated linearly between the given ``voltages``, which must rise.
    """
    rows = program(values, voltages, reversal)
    signs = np.sign(rows)
    row, i = np.nonzero((signs[:, 1:] != signs[:, :-1]) & np.isfinite(rows[:, 1:] + rows[:, :-1]))
    before = rows[row, i]
    after = rows[row, i + 1]
    between = voltages[i] + before / (before - after) * (voltages[i + 1] - voltages[i])
    return np.unique(np.where(after == 0, voltages[i + 1], between))
