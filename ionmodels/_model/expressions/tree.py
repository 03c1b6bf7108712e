"""The tree of an expression. Equal parts are shared, so nothing here recurses or repeats work."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..._base import checks

_Result = TypeVar("_Result")
_CANCELLED = 1e-5  # a sum this much smaller than its terms has lost too many digits to divide by


def _test(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: function(*values) * 1.0


COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "not": _test(np.logical_not),
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"neg": np.negative, "if": np.where},
    **{"and": _test(np.logical_and), "or": _test(np.logical_or)},
    **{name: _test(function) for name, function in COMPARISONS.items()},
    **FUNCTIONS,
    "divisor": lambda total, part: np.where(abs(total) < _CANCELLED * abs(part), np.nan, total),
}


class Node:
    """An operation on other nodes, a "number", or a leaf: "V", "E", "parameter", "rate" or "state".

    The arithmetic operators drop terms of 0 and factors of 1.
    """

    __slots__ = ("op", "args", "value", "key", "leaves", "size", "depth")

    def __init__(self, op: str, *args: "Node", value: Any = None) -> None:
        self.op, self.args, self.value = op, args, value
        content = f"{op} {value!r}".encode() + b"".join(arg.key for arg in args)
        self.key: bytes = hashlib.blake2b(content, digest_size=16).digest()
        own = () if args or op == "number" else (self,)
        self.leaves: frozenset[Node] = frozenset(own).union(*(arg.leaves for arg in args))
        self.size: int = 1 + sum(arg.size for arg in args)  # if it were written out
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        checks.within_limit("operations that each need the last", self.depth, checks.MAX_DEPTH)

    def names(self, kind: str) -> set[str]:
        return {leaf.value for leaf in self.leaves if leaf.op == kind}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __add__(self, other: "Node") -> "Node":
        return other if self == ZERO else self if other == ZERO else apply("+", self, other)

    def __sub__(self, other: "Node") -> "Node":
        return -other if self == ZERO else self if other == ZERO else apply("-", self, other)

    def __mul__(self, other: "Node") -> "Node":
        if ZERO in (self, other):
            return ZERO
        return other if self == ONE else self if other == ONE else apply("*", self, other)

    def __truediv__(self, other: "Node") -> "Node":
        return self if self == ZERO or other == ONE else apply("/", self, other)

    def __pow__(self, other: "Node") -> "Node":
        return self if other == ONE else apply("^", self, other)

    def __neg__(self) -> "Node":
        return self.args[0] if self.op == "neg" else apply("neg", self)


def number(value: float) -> Node:
    return Node("number", value=float(value) + 0.0)  # the sum turns -0 into 0


def leaf(kind: str, name: str) -> Node:
    return Node(kind, value=name)


ZERO, ONE, V, E = number(0), number(1), leaf("V", "V"), leaf("E", "E")


def apply(op: str, *args: Node) -> Node:
    """An operation, carried out at once if it needs only numbers."""
    if op == "if" and args[0].op == "number":
        return args[1] if args[0].value else args[2]
    if any(arg.leaves for arg in args):
        return Node(op, *args)
    with np.errstate(all="ignore"):
        return number(OPERATIONS[op](*(arg.value for arg in args)))


def walk(*roots: Node) -> list[Node]:
    """Each distinct node, after those that it is made of."""
    done: dict[Node, None] = {}
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            done[node] = None
        elif node not in done:
            stack += [(node, True), *((arg, False) for arg in reversed(node.args))]
    return list(done)


def fold(roots: Iterable[Node], visit: Callable[[Node, list[_Result]], _Result]) -> list[_Result]:
    """For each root, a result made from those of each node's arguments."""
    roots, results = list(roots), dict[Node, _Result]()
    for node in walk(*roots):
        results[node] = visit(node, [results[arg] for arg in node.args])
    return [results[root] for root in roots]


def substitute(root: Node, changes: Mapping[Node, Node]) -> Node:
    def visit(node: Node, args: list[Node]) -> Node:
        if node in changes:
            return changes[node]
        return node if tuple(args) == node.args else apply(node.op, *args)

    return fold([root], visit)[0]
