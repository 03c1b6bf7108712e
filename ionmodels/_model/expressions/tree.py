"""The tree of an expression.

A *node* is a number, a *leaf*, or an operation on other nodes. A leaf is a name: the voltage V, the
reversal potential E, or a parameter, rate or state. So ``p1 * exp(p2 * V)`` is the operation "*"
on the leaf p1 and on an "exp" node. The node at the top of a tree is its *root*.

Rates may use each other, so a short model can be huge once it is written out. Equal parts therefore
count as one node, and `walk` and `fold` visit each only once, without recursion.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..._base import Array, checks

_Result = TypeVar("_Result")
Operation = Callable[..., Array]  # of numbers or arrays, element by element

# A sum below this share of one of its terms has lost too many digits to divide by.
_CANCELLATION = 1e-5


def _as_number(test: Operation) -> Operation:
    """The test with 1.0 for true and 0.0 for false, so that its result can enter arithmetic."""
    return lambda *values: test(*values).astype(float)


def _nan_if_cancelled(total: Array, term: Array) -> Array:
    """A sum, or NaN where it is tiny beside one of its terms. `Program` guards divisors with it."""
    return np.where(abs(total) < _CANCELLATION * abs(term), np.nan, total)


COMPARISONS: dict[str, Operation] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
FUNCTIONS: dict[str, Operation] = {  # of one argument
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "not": _as_number(np.logical_not),
}
OPERATIONS: dict[str, Operation] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    "if": np.where,
    "and": _as_number(np.logical_and),
    "or": _as_number(np.logical_or),
    **{name: _as_number(test) for name, test in COMPARISONS.items()},
    **FUNCTIONS,
    "divisor": _nan_if_cancelled,
}


class Node:
    """An expression: a number, a leaf, or an operation on other nodes. It never changes.

    Python's arithmetic operators build new nodes, and drop terms of 0 and factors of 1.

    Attributes
    ----------
    op : str
        A key of `OPERATIONS`, "number", or a leaf's kind: "V", "E", "parameter", "rate" or "state".
    args : tuple of Node
        The arguments of an operation. It is empty for a number or a leaf.
    value : float, str or None
        A number's value, a leaf's name, or None for an operation.
    key : bytes
        A hash of the whole tree, by which nodes are compared and put in a fixed order.
    leaves : frozenset of Node
        The leaves that the expression depends on.
    size : int
        How many nodes it would have if it were written out, with nothing shared.
    depth : int
        How many nodes lie on the longest path down from this one.
    """

    __slots__ = ("op", "args", "value", "key", "leaves", "size", "depth")

    def __init__(self, op: str, *args: "Node", value: float | str | None = None) -> None:
        self.op = op
        self.args = args
        self.value: Any = value  # its type follows from `op`, which mypy cannot see
        content = f"{op} {value!r}".encode() + b"".join(arg.key for arg in args)
        self.key: bytes = hashlib.blake2b(content, digest_size=16).digest()
        own = () if args or op == "number" else (self,)
        self.leaves: frozenset[Node] = frozenset(own).union(*(arg.leaves for arg in args))
        self.size: int = 1 + sum(arg.size for arg in args)
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        checks.within_limit("operations that each need the last", self.depth, checks.MAX_DEPTH)

    def names(self, kind: str) -> set[str]:
        """The names of its leaves of one kind, such as "parameter"."""
        return {leaf.value for leaf in self.leaves if leaf.op == kind}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __reduce__(self) -> tuple[Callable[..., "Node"], tuple["Node", ...]]:
        """Unpickle through the constructor, since a leaf is among its own `leaves`."""
        return partial(Node, self.op, value=self.value), self.args

    def __add__(self, other: "Node") -> "Node":
        if self == ZERO:
            return other
        if other == ZERO:
            return self
        return apply("+", self, other)

    def __sub__(self, other: "Node") -> "Node":
        if self == ZERO:
            return -other
        if other == ZERO:
            return self
        return apply("-", self, other)

    def __mul__(self, other: "Node") -> "Node":
        if ZERO in (self, other):
            return ZERO
        if self == ONE:
            return other
        if other == ONE:
            return self
        return apply("*", self, other)

    def __truediv__(self, other: "Node") -> "Node":
        return self if self == ZERO or other == ONE else apply("/", self, other)

    def __pow__(self, other: "Node") -> "Node":
        return self if other == ONE else apply("^", self, other)

    def __neg__(self) -> "Node":
        return self.args[0] if self.op == "neg" else apply("neg", self)


def number(value: float) -> Node:
    """The node of a constant."""
    return Node("number", value=float(value) + 0.0)  # the sum turns -0 into 0


def leaf(kind: str, name: str) -> Node:
    """The node of a name. `Node.op` lists the kinds."""
    return Node(kind, value=name)


ZERO = number(0)
ONE = number(1)
V = leaf("V", "V")  # the membrane voltage
E = leaf("E", "E")  # the reversal potential


def apply(op: str, *args: Node) -> Node:
    """The node of an operation, or its result if that needs only numbers (constant folding)."""
    if op == "if" and args[0].op == "number":
        condition, if_true, if_false = args
        return if_true if condition.value else if_false
    if any(arg.leaves for arg in args):
        return Node(op, *args)
    with np.errstate(all="ignore"):
        return number(float(OPERATIONS[op](*(arg.value for arg in args))))


def parameters_in(roots: Iterable[Node]) -> set[str]:
    """The names of the parameters that any of the trees uses."""
    return {name for root in roots for name in root.names("parameter")}


def walk(*roots: Node) -> list[Node]:
    """Each distinct node of the trees, after those that it is made of (post-order)."""
    done: dict[Node, None] = {}  # a set that keeps its order
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, are_args_done = stack.pop()
        if are_args_done:
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return list(done)


def fold(roots: Iterable[Node], visit: Callable[[Node, list[_Result]], _Result]) -> list[_Result]:
    """A result for each root, built from the leaves up.

    ``visit`` is given a node and the results for its arguments, and returns that for the node.
    """
    roots = list(roots)
    results: dict[Node, _Result] = {}
    for node in walk(*roots):
        results[node] = visit(node, [results[arg] for arg in node.args])
    return [results[root] for root in roots]


def substitute(root: Node, changes: Mapping[Node, Node]) -> Node:
    """The tree with each key of ``changes`` replaced by its value."""

    def visit(node: Node, args: list[Node]) -> Node:
        if node in changes:
            return changes[node]
        return node if tuple(args) == node.args else apply(node.op, *args)

    return fold([root], visit)[0]
