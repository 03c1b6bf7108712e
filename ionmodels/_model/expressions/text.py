"""From text to a tree, and back. The syntax is that of Myokit, without its units.

An operator's *precedence* says how tightly it binds: that of "*" is higher than that of "+".

We differ from Myokit in two cases without brackets. We read ``a^b^c`` as ``a^(b^c)``, and
``a or b and c`` as ``a or (b and c)``, as Python does. Myokit reads both from left to right. So
each gets a warning.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from ..._base import Notice, checks, issue
from ..constants import COLDEST, FARADAY, GAS_CONSTANT, HOTTEST, MV_PER_VOLT, ZERO_CELSIUS
from .tree import COMPARISONS, FUNCTIONS, ONE, E, Node, V, apply, fold, number

_TOKEN = re.compile(
    r"""
    (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?  # a number
    | [^\W\d]\w*                          # a name
    | [<>=!]= | \*\*                      # an operator of two characters
    | \S                                  # any other character
    """,
    re.VERBOSE,
)
_END = ""  # the token after the last

_LOOSEST = 0  # a precedence below that of every operator
_PRECEDENCE = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(COMPARISONS, 3),
    "+": 4,
    "-": 4,
    "*": 5,
    "/": 5,
    "neg": 6,
    "^": 7,
}
_ATOM = 8  # the precedence of a number, a name or a call, which never needs brackets

_UNLIKE_MYOKIT = {  # by two operators in a row
    ("^", "^"): "a^b^c as a^(b^c), where Myokit reads (a^b)^c",
    ("or", "and"): "a or b and c as a or (b and c), where Myokit reads (a or b) and c",
}
_LONGEST_QUOTE = 80  # characters of an expression in a message
_TWO = number(2)


def _exp(x: Node) -> Node:
    return apply("exp", x)


def _if(condition: Node, if_true: Node, if_false: Node) -> Node:
    return apply("if", condition, if_true, if_false)


def _min(a: Node, b: Node) -> Node:
    return _if(apply("<", a, b), a, b)


def _max(a: Node, b: Node) -> Node:
    return _if(apply(">", a, b), a, b)


def _log_to_base(x: Node, base: Node) -> Node:
    return apply("log", x) / apply("log", base)


def _log10(x: Node) -> Node:
    return apply("log", x) / number(math.log(10))


def _sinh(x: Node) -> Node:
    return (_exp(x) - _exp(-x)) / _TWO


def _cosh(x: Node) -> Node:
    return (_exp(x) + _exp(-x)) / _TWO


def _tanh(x: Node) -> Node:
    return ONE - _TWO / (_exp(_TWO * x) + ONE)  # which stays right if the exponential overflows


def _ghk(valence: Node, celsius: Node) -> Node:
    """The driving force in mV of the Goldman-Hodgkin-Katz current equation.

    It takes the place of V - E, and is scaled to tend to V far below the reversal potential.
    """
    if celsius.op == "number" and not COLDEST <= celsius.value <= HOTTEST:
        raise ValueError(f"ghk takes a temperature in °C, not {celsius.value:g}")
    kelvin = celsius + number(ZERO_CELSIUS)
    per_mv = valence * number(FARADAY / GAS_CONSTANT / MV_PER_VOLT) / kelvin  # zF / RT
    steepness = apply("abs", per_mv)  # the sign changes only a constant factor
    return V * (_exp(steepness * (V - E)) - ONE) / (_exp(steepness * V) - ONE)


# Functions that are written in terms of the operations, by name and number of arguments.
_SHORTHANDS: dict[tuple[str, int], Callable[..., Node]] = {
    ("if", 3): _if,
    ("min", 2): _min,
    ("max", 2): _max,
    ("log", 2): _log_to_base,
    ("log10", 1): _log10,
    ("sinh", 1): _sinh,
    ("cosh", 1): _cosh,
    ("tanh", 1): _tanh,
    ("ghk", 2): _ghk,
}
_ARGUMENT_COUNTS = dict(_SHORTHANDS.keys()) | dict.fromkeys(FUNCTIONS, 1)
WORDS = {"V", "E", "and", "or", "piecewise", *_ARGUMENT_COUNTS}  # that have a meaning already


def call(name: str, args: list[Node]) -> Node:
    """The tree of a call to a function, whose name and number of arguments are checked."""
    if (name, len(args)) in _SHORTHANDS:
        return _SHORTHANDS[name, len(args)](*args)
    if name == "piecewise" and len(args) % 2:  # condition, value, condition, value, ..., otherwise
        *cases, result = args
        for condition, value in reversed(list(zip(cases[::2], cases[1::2], strict=True))):
            result = _if(condition, value, result)
        return result
    checks.one_of("function", name, sorted([*_ARGUMENT_COUNTS, "piecewise"]))
    if len(args) != _ARGUMENT_COUNTS.get(name):
        needed = _ARGUMENT_COUNTS.get(name, "an odd number")
        raise ValueError(f"{name} has {len(args)} arguments, and takes {needed}")
    return apply(name, *args)


def parse(text: object, where: str, resolve: Callable[[str], Node]) -> Node:
    """The tree of an expression's text.

    ``where`` names the expression in messages, as in "rate k1". ``resolve`` gives each name's leaf.
    """
    if not isinstance(text, str):
        raise ValueError(f"{where} is malformed: write {text!r} as text, between quotes")
    checks.within_limit(f"characters in {where}", len(text), checks.MAX_EXPRESSION)
    quoted = repr(text[:_LONGEST_QUOTE])
    parser = _Parser(text, resolve)
    try:
        tree = parser.expression(_LOOSEST, nesting=0)
        parser.expect(_END)
    except ValueError as error:
        raise ValueError(f"{where} is malformed: {error}, in {quoted}") from None
    for reading in dict.fromkeys(parser.ambiguities):
        message = f"In {where}, {quoted}, ionmodels reads {reading}. Add brackets to say which."
        issue([Notice(message, "ambiguous")])
    return tree


class _Parser:
    """A parser by operator precedence, after Pratt (1973), "Top down operator precedence".

    Its methods pass on ``nesting``, the depth of their recursion, so that it can be limited.
    """

    def __init__(self, text: str, resolve: Callable[[str], Node]) -> None:
        tokens = ["^" if token == "**" else token for token in _TOKEN.findall(text)]
        self._unread = [_END, *reversed(tokens)]  # a stack
        self._resolve = resolve
        self.ambiguities: list[str] = []  # what Myokit would read otherwise

    @property
    def _next(self) -> str:
        return self._unread[-1]

    def expect(self, token: str) -> None:
        """Read the next token, which must be this one."""
        found = self._unread.pop()
        if found != token:
            wanted = "an operator" if token == _END else repr(token)
            raise ValueError(f"expected {wanted} before {_spelled(found)}")

    def expression(self, precedence: int, nesting: int, after: str = "") -> Node:
        """Read operands for as long as operators above this precedence join them.

        ``after`` is the operator whose right side this is.
        """
        checks.within_limit("levels of nesting", nesting, checks.MAX_NESTING)
        tree = self._operand(nesting)
        # "neg" is our name for a leading minus. In a text it is an ordinary name.
        while self._next != "neg" and _PRECEDENCE.get(self._next, _LOOSEST) > precedence:
            op = self._unread.pop()
            if (after, op) in _UNLIKE_MYOKIT:
                self.ambiguities.append(_UNLIKE_MYOKIT[after, op])
            # Powers group from the right, so the right side of one takes in further powers.
            right_precedence = _PRECEDENCE[op] - 1 if op == "^" else _PRECEDENCE[op]
            right = self.expression(right_precedence, nesting + 1, after=op)
            if op in COMPARISONS and self._next in COMPARISONS:
                raise ValueError('join two comparisons with "and"')
            tree = apply(op, tree, right)
        return tree

    def _operand(self, nesting: int) -> Node:
        """Read a signed expression, one in brackets, a number, a name or a call."""
        token = self._unread.pop()
        if token in ("+", "-"):
            tree = self.expression(_PRECEDENCE["neg"], nesting + 1)
            return -tree if token == "-" else tree
        if token == "(":
            tree = self.expression(_LOOSEST, nesting + 1)
            self.expect(")")
            return tree
        if re.match(r"\.?\d", token):
            return number(checks.finite(token, float(token)))
        if not token.isidentifier():
            raise ValueError(f"expected a number or a name before {_spelled(token)}")
        if self._next != "(":
            return self._resolve(token)
        self.expect("(")
        args = [self.expression(_LOOSEST, nesting + 1)]
        while self._next == ",":
            self.expect(",")
            args.append(self.expression(_LOOSEST, nesting + 1))
        self.expect(")")
        return call(token, args)


def _spelled(token: str) -> str:
    return "the end" if token == _END else repr(token)


class _Written(NamedTuple):
    """The text of a node, and the precedence of its outermost operator."""

    text: str
    precedence: int

    def as_operand(self, least: int) -> str:
        """The text, in brackets unless it has at least this precedence."""
        return self.text if self.precedence >= least else f"({self.text})"


def write(root: Node, name_of: Callable[[Node], str] = lambda leaf: leaf.value) -> str:
    """The text of a tree, which we and Myokit read alike. ``name_of`` spells each leaf."""
    checks.within_limit("terms in one expression", root.size, checks.MAX_EXPRESSION)

    def visit(node: Node, args: list[_Written]) -> _Written:
        if node.op == "number":
            return _written_number(node.value)
        if not args:
            return _Written(name_of(node), _ATOM)
        if node.op not in _PRECEDENCE:
            return _Written(f"{node.op}({', '.join(arg.text for arg in args)})", _ATOM)
        precedence = _PRECEDENCE[node.op]
        if node.op == "neg":
            return _Written(f"-{args[0].as_operand(_ATOM)}", precedence)
        left, right = args
        if node.op == "^":
            return _Written(f"{left.as_operand(_ATOM)}^{right.as_operand(_ATOM)}", precedence)
        # Myokit gives "and" and "or" the same rank, so those and comparisons get brackets.
        left_text = left.as_operand(max(precedence, _PRECEDENCE["+"]))
        right_text = right.as_operand(max(precedence + 1, _PRECEDENCE["+"]))
        return _Written(f"{left_text} {node.op} {right_text}", precedence)

    return fold([root], visit)[0].text


def _written_number(value: float) -> _Written:
    """A number's text. The syntax has no word for NaN or infinity, so those are divisions by 0."""
    if math.isnan(value):
        return _Written("0 / 0", _LOOSEST)
    if math.isinf(value):
        return _Written("1 / 0" if value > 0 else "-1 / 0", _LOOSEST)
    return _Written(repr(value).removesuffix(".0"), _PRECEDENCE["neg"] if value < 0 else _ATOM)
