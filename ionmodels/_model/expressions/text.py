"""From text to a tree, and back. The syntax is that of Myokit, without its units.

Two chains without brackets differ. We read ``a^b^c`` as ``a^(b^c)``, and ``a or b and c`` as
``a or (b and c)``, as Python does. Myokit reads both from left to right. So each gets a warning.
"""

import math
import re
from collections.abc import Callable
from typing import Any

from ..._base import Notice, checks, issue
from .tree import COMPARISONS, FUNCTIONS, ONE, E, Node, V, apply, fold, number

GAS_CONSTANT = 8.314462618  # J / (mol K)
FARADAY = 96485.33212  # C / mol
_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[^\W\d]\w*|[<>=!]=|\*\*|\S")
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 3), "+": 4, "-": 4, "*": 5, "/": 5}
_BINDING |= {"neg": 6, "^": 7}
_ATOM, _TWO = 8, number(2)
_UNLIKE_MYOKIT = {
    ("^", "^"): "a^b^c as a^(b^c), where Myokit reads (a^b)^c",
    ("or", "and"): "a or b and c as a or (b and c), where Myokit reads (a or b) and c",
}


def _exp(x: Node) -> Node:
    return apply("exp", x)


def _ghk(valence: Node, celsius: Node) -> Node:
    """The driving force in mV, which tends to V far below the reversal potential."""
    if celsius.op == "number" and not -10 <= celsius.value <= 100:
        raise ValueError(f"ghk takes a temperature in °C, not {celsius.value:g}")
    per_mv = valence * number(FARADAY / GAS_CONSTANT / 1000) / (celsius + number(273.15))
    steepness = apply("abs", per_mv)  # the sign changes only a constant factor
    return V * (_exp(steepness * (V - E)) - ONE) / (_exp(steepness * V) - ONE)


_SHORTHANDS: dict[tuple[str, int], Any] = {
    ("if", 3): lambda *args: apply("if", *args),
    ("min", 2): lambda a, b: apply("if", apply("<", a, b), a, b),
    ("max", 2): lambda a, b: apply("if", apply(">", a, b), a, b),
    ("log", 2): lambda x, base: apply("log", x) / apply("log", base),
    ("log10", 1): lambda x: apply("log", x) / number(math.log(10)),
    ("sinh", 1): lambda x: (_exp(x) - _exp(-x)) / _TWO,
    ("cosh", 1): lambda x: (_exp(x) + _exp(-x)) / _TWO,
    ("tanh", 1): lambda x: ONE - _TWO / (_exp(_TWO * x) + ONE),
    ("ghk", 2): _ghk,
}
_COUNTS = dict(_SHORTHANDS.keys()) | dict.fromkeys(FUNCTIONS, 1)
WORDS = {"V", "E", "and", "or", "piecewise", *_COUNTS}


def call(name: str, args: list[Node]) -> Node:
    if (name, len(args)) in _SHORTHANDS:
        return _SHORTHANDS[name, len(args)](*args)
    if name == "piecewise" and len(args) % 2:
        result = args[-1]
        for i in range(len(args) - 3, -1, -2):
            result = apply("if", args[i], args[i + 1], result)
        return result
    checks.one_of("function", name, sorted([*_COUNTS, "piecewise"]))
    if len(args) != _COUNTS.get(name):
        needed = _COUNTS.get(name, "an odd number")
        raise ValueError(f"{name} has {len(args)} arguments, and takes {needed}")
    return apply(name, *args)


def parse(text: object, where: str, resolve: Callable[[str], Node]) -> Node:
    """``resolve`` gives the meaning of each name."""
    if not isinstance(text, str):
        raise ValueError(f"{where} is malformed: write {text!r} as text, between quotes")
    checks.within_limit(f"characters in {where}", len(text), checks.MAX_EXPRESSION)
    reader = _Reader(text, resolve)
    try:
        tree = reader.expression(0, 0)
        reader.expect("")
    except ValueError as error:
        raise ValueError(f"{where} is malformed: {error}, in {text[:80]!r}") from None
    for chain in dict.fromkeys(reader.chains):
        said = f"In {where}, {text[:80]!r}, ionmodels reads {chain}. Add brackets to say which."
        issue([Notice(said, "ambiguous")])
    return tree


class _Reader:
    def __init__(self, text: str, resolve: Callable[[str], Node]) -> None:
        tokens = ["^" if token == "**" else token for token in _TOKEN.findall(text)]
        self.left, self.resolve = ["", *reversed(tokens)], resolve
        self.chains: list[str] = []  # those that Myokit reads otherwise

    def expect(self, token: str) -> None:
        if (found := self.left.pop()) != token:
            wanted = repr(token) if token else "an operator"
            raise ValueError(f"expected {wanted} before {repr(found) if found else 'the end'}")

    def expression(self, binding: int, nesting: int, after: str = "") -> Node:
        """``after`` is the operator whose right side this is."""
        checks.within_limit("levels of nesting", nesting, checks.MAX_NESTING)
        tree = self._operand(nesting)
        while (op := self.left[-1]) != "neg" and _BINDING.get(op, 0) > binding:
            self.left.pop()
            if chain := _UNLIKE_MYOKIT.get((after, op)):
                self.chains.append(chain)
            right = self.expression(_BINDING[op] - (op == "^"), nesting + 1, op)
            if op in COMPARISONS and self.left[-1] in COMPARISONS:
                raise ValueError('join two comparisons with "and"')
            tree = apply(op, tree, right)
        return tree

    def _operand(self, nesting: int) -> Node:
        token = self.left.pop()
        if token in ("+", "-"):
            tree = self.expression(_BINDING["neg"], nesting + 1)
            return -tree if token == "-" else tree
        if token == "(":
            tree = self.expression(0, nesting + 1)
            self.expect(")")
            return tree
        if re.match(r"\.?\d", token):
            return number(checks.finite(token, float(token)))
        if not token.isidentifier():
            found = repr(token) if token else "the end"
            raise ValueError(f"expected a number or a name before {found}")
        if self.left[-1] != "(":
            return self.resolve(token)
        args: list[Node] = []
        while not args or self.left[-1] == ",":
            self.left.pop()
            args.append(self.expression(0, nesting + 1))
        self.expect(")")
        return call(token, args)


def write(root: Node, name_of: Callable[[Node], str] = lambda leaf: leaf.value) -> str:
    checks.within_limit("terms in one expression", root.size, checks.MAX_EXPRESSION)

    def visit(node: Node, args: list[tuple[str, int]]) -> tuple[str, int]:
        def part(i: int, least: int) -> str:
            return args[i][0] if args[i][1] >= least else f"({args[i][0]})"

        if node.op == "number":
            text = repr(node.value).removesuffix(".0")
            if not math.isfinite(node.value):
                return f"{0 if math.isnan(node.value) else math.copysign(1, node.value):g} / 0", 0
            return text, _BINDING["neg"] if node.value < 0 else _ATOM
        if not args:
            return name_of(node), _ATOM
        if not (binding := _BINDING.get(node.op, 0)):
            return f"{node.op}({', '.join(text for text, _ in args)})", _ATOM
        if node.op == "neg":
            return f"-{part(0, _ATOM)}", binding
        if node.op == "^":
            return f"{part(0, _ATOM)}^{part(1, _ATOM)}", binding
        # Myokit gives "and" and "or" the same rank, so those and comparisons get brackets.
        least = max(binding, _BINDING["+"])
        return f"{part(0, least)} {node.op} {part(1, max(least, binding + 1))}", binding

    return fold([root], visit)[0][0]
