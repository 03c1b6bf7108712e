"""Enough algebra to find a model's structure: like terms, polynomials and derivatives."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from functools import reduce

from ..._base import checks
from .tree import COMPARISONS, ONE, ZERO, Node, apply, fold, number

Monomial = frozenset[tuple[Node, float]]  # leaves, with their powers
Polynomial = dict[Monomial, Node]
CONSTANT: Monomial = frozenset()
SUMS = ("+", "-")
_LARGEST = 3000  # nodes; a larger tree is left as it is


class NotPolynomial(ValueError):
    """The leaves occur in a function, a condition or a denominator."""


def factors(root: Node) -> tuple[float, dict[Node, float]]:
    """A product as a number, and the power of each other factor."""
    scale, powers, stack = 1.0, dict[Node, float](), [(root, 1.0)]
    while stack:
        node, power = stack.pop()
        op, args = node.op if node.size < _LARGEST else "", node.args
        if op == "number" and (node.value or power > 0):
            scale *= apply("^", node, number(power)).value if power != 1 else node.value
        elif op == "neg":
            stack += [(args[0], power), (number(-1), power)]
        elif op in ("*", "/"):
            stack += [(args[1], power if op == "*" else -power), (args[0], power)]
        elif op == "^" and args[1].op == "number" and (args[1].value % 1 == 0 or not args[0].args):
            stack.append((args[0], power * args[1].value))
        else:
            powers[node] = powers.get(node, 0.0) + power
    return scale, {node: power for node, power in powers.items() if power}


def summands(root: Node) -> dict[Node, float]:
    """A sum as the coefficient of each term. That of 1 is its constant."""
    found, stack = dict[Node, float](), [(root, 1.0)]
    while stack:
        node, weight = stack.pop()
        if node.op in SUMS and node.size < _LARGEST:
            stack += [(node.args[1], weight if node.op == "+" else -weight), (node.args[0], weight)]
            continue
        scale, powers = factors(node)
        term = product(1.0, powers)
        if term.op in SUMS and term.size < _LARGEST:
            stack.append((term, weight * scale))
        else:
            total = found.get(term, 0.0) + weight * scale
            found[term] = 0.0 if abs(total) < 1e-14 * abs(weight * scale) else total
    return {term: weight for term, weight in found.items() if weight}


def product(scale: float, powers: Mapping[Node, float]) -> Node:
    result = number(float(f"{scale:.15g}"))  # so that 49 times 1 / 49 is 1
    for node, power in sorted(powers.items(), key=lambda item: (item[1] < 0, item[0].key)):
        result = result * node ** number(power) if power > 0 else result / node ** number(-power)
    return result


def _total(weights: Mapping[Node, float]) -> Node:
    result = ZERO
    for term, weight in sorted(weights.items(), key=lambda item: (item[1] < 0, item[0].key)):
        scaled = product(abs(weight), factors(term)[1])
        result = result - scaled if weight < 0 else result + scaled
    return result


def _with_positive_sums(scale: float, powers: Mapping[Node, float]) -> Node:
    """A product, with -(a + b) for each factor -a - b."""
    changed: dict[Node, float] = {}
    for factor, power in powers.items():
        terms = summands(factor) if factor.op in SUMS and power % 1 == 0 else {}
        if terms and max(terms.values()) < 0:
            factor = _total({term: -weight for term, weight in terms.items()})
            scale = -scale if power % 2 else scale
        changed[factor] = changed.get(factor, 0.0) + power
    return product(scale, {factor: power for factor, power in changed.items() if power})


def simplify(*roots: Node) -> list[Node]:
    """Cancel terms and factors, and order the rest, so that like expressions become equal."""

    def visit(node: Node, args: list[Node]) -> Node:
        if not args or node.op in COMPARISONS:  # rounding could move a threshold past a step
            return node
        node = apply(node.op, *args)
        if node.op not in SUMS:
            node = _with_positive_sums(*factors(node))
        is_negated_sum = node.op == "*" and node.args[0] == -ONE and node.args[1].op in SUMS
        return _total(summands(node)) if node.op in SUMS or is_negated_sum else node

    return fold(roots, visit)


def expand(root: Node, leaves: Set[Node]) -> Polynomial:
    """The coefficient of each product of these leaves."""

    def visit(node: Node, args: list[Polynomial]) -> Polynomial:
        if node in leaves:
            return {frozenset([(node, 1.0)]): ONE}
        if node.leaves.isdisjoint(leaves):
            return {} if node == ZERO else {CONSTANT: node}
        is_plain = [arg.leaves.isdisjoint(leaves) for arg in node.args]
        if node.op in SUMS:
            return _termwise(Node.__add__ if node.op == "+" else Node.__sub__, *args)
        if node.op == "if" and is_plain[0]:
            return _termwise(lambda a, b: apply("if", node.args[0], a, b), *args[1:])
        if node.op == "neg":
            return {monomial: -weight for monomial, weight in args[0].items()}
        if node.op == "/" and is_plain[1]:
            return {monomial: weight / node.args[1] for monomial, weight in args[0].items()}
        if node.op == "*":
            return _times(*args)
        if node.op == "sqrt" or (node.op == "^" and node.args[1].op == "number"):
            return _raised(args[0], 0.5 if node.op == "sqrt" else node.args[1].value)
        raise NotPolynomial

    found = fold([root], visit)[0]
    return {m: w for m, w in zip(found, simplify(*found.values()), strict=True) if w != ZERO}


def degree(monomial: Monomial) -> float:
    return sum(power for _, power in monomial)


def linear(root: Node, leaves: Set[Node]) -> dict[Node, Node] | None:
    """The coefficient of each leaf and of 1, or None if the expression is not linear in them."""
    try:
        terms = expand(root, leaves)
    except (NotPolynomial, checks.LimitError):
        return None
    if any(len(monomial) != degree(monomial) or len(monomial) > 1 for monomial in terms):
        return None
    return {next((leaf for leaf, _ in monomial), ONE): w for monomial, w in terms.items()}


def _termwise(join: Callable[[Node, Node], Node], a: Polynomial, b: Polynomial) -> Polynomial:
    return {monomial: join(a.get(monomial, ZERO), b.get(monomial, ZERO)) for monomial in a | b}


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    checks.within_limit("products of states", len(a) * len(b), checks.MAX_PRODUCTS)
    result: Polynomial = {}
    for one, weight in a.items():
        for other, factor in b.items():
            powers = dict(one)
            powers |= {leaf: powers.get(leaf, 0.0) + power for leaf, power in other}
            monomial = frozenset(powers.items())
            result[monomial] = result.get(monomial, ZERO) + weight * factor
    return result


def _raised(base: Polynomial, power: float) -> Polynomial:
    if len(base) == 1 and 0 < power < math.inf:
        ((monomial, weight),) = base.items()
        return {frozenset((leaf, p * power) for leaf, p in monomial): weight ** number(power)}
    if power not in range(17):
        raise NotPolynomial
    return reduce(_times, [base] * int(power), {CONSTANT: ONE})


def _slopes(node: Node) -> Sequence[Node]:
    """The derivative of an operation by each of its arguments."""
    x, y, half = node.args[0], node.args[-1], number(0.5)
    rules: dict[str, Callable[[], Sequence[Node]]] = {
        "+": lambda: (ONE, ONE),
        "*": lambda: (y, x),
        "/": lambda: (ONE / y, -(node / y)),
        "^": lambda: (y * x ** (y - ONE), node * apply("log", x)),
        "exp": lambda: [node],
        "log": lambda: [ONE / x],
        "sqrt": lambda: [half / node],
        "abs": lambda: [apply("if", apply("<", x, ZERO), -ONE, ONE)],
        "sin": lambda: [apply("cos", x)],
        "cos": lambda: [-apply("sin", x)],
        "tan": lambda: [ONE + node * node],
        "asin": lambda: [ONE / apply("sqrt", ONE - x * x)],
        "acos": lambda: [-ONE / apply("sqrt", ONE - x * x)],
        "atan": lambda: [ONE / (ONE + x * x)],
        "-": lambda: (ONE, -ONE),
        "neg": lambda: [-ONE],
        "divisor": lambda: (ONE, ZERO),
    }
    return rules[node.op]() if node.op in rules else [ZERO] * len(node.args)


def gradients(roots: Iterable[Node], leaves: Set[Node]) -> list[dict[Node, Node]]:
    """For each root, its derivatives by those of the leaves that it depends on."""

    def visit(node: Node, args: list[dict[Node, Node]]) -> dict[Node, Node]:
        if not any(args):
            return {node: ONE} if node in leaves else {}
        if node.op == "if":
            _, a, b = args
            return {k: apply("if", node.args[0], a.get(k, ZERO), b.get(k, ZERO)) for k in a | b}
        result: dict[Node, Node] = {}
        for slope, inner in zip(_slopes(node), args, strict=True):
            for leaf, derivative in inner.items() if slope != ZERO else ():
                result[leaf] = result.get(leaf, ZERO) + slope * derivative
        return result

    return fold(roots, visit)
