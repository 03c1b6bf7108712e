"""Enough algebra to find a model's structure, however its expressions are spelled.

- `factors` and `summands` take a product or a sum apart.
- `simplify` rewrites trees in a standard order, so that equal rates are seen to be equal.
- `expand` and `linear` write a tree as a polynomial in some of its leaves.
- `gradients` differentiates.

A *monomial* is a product of powers of the chosen leaves, such as m^3 * h. Its *coefficient* is an
expression of the other leaves, and a *polynomial* is a sum of monomials with their coefficients.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from functools import reduce

from ..._base import checks
from .tree import COMPARISONS, ONE, ZERO, Node, apply, fold, number

Monomial = frozenset[tuple[Node, float]]  # leaves, each with its power
Polynomial = dict[Monomial, Node]  # the coefficient of each monomial
CONSTANT: Monomial = frozenset()  # the monomial 1
SUMS = ("+", "-")

# Taking a tree apart visits a shared node each time it occurs. So from this `Node.size` up, a tree
# is left whole.
_LARGEST_TREE = 3000
_ROUNDING = 1e-14  # like terms have cancelled if only this share of one is left
_HIGHEST_POWER = 16  # to which a sum is multiplied out


class NotPolynomial(ValueError):
    """The leaves occur in a function, a condition or a denominator."""


def factors(root: Node) -> tuple[float, dict[Node, float]]:
    """A product taken apart: its numerical coefficient, and the power of each other factor.

    So ``2 * a / b^3`` gives ``2, {a: 1, b: -3}``. Anything but a product is its own one factor.
    """
    coefficient = 1.0
    powers: dict[Node, float] = {}
    stack = [(root, 1.0)]
    while stack:
        node, power = stack.pop()
        op = node.op if node.size < _LARGEST_TREE else ""
        args = node.args
        if op == "number" and (node.value or power > 0):  # a division by 0 stays a factor
            coefficient *= apply("^", node, number(power)).value if power != 1 else node.value
        elif op == "neg":
            stack += [(args[0], power), (number(-1), power)]
        elif op == "*":
            stack += [(args[1], power), (args[0], power)]
        elif op == "/":
            stack += [(args[1], -power), (args[0], power)]
        elif op == "^" and _power_distributes(*args):
            stack.append((args[0], power * args[1].value))
        else:
            powers[node] = powers.get(node, 0.0) + power
    return coefficient, {node: power for node, power in powers.items() if power}


def _power_distributes(base: Node, exponent: Node) -> bool:
    """Whether the exponent can go to each factor of the base. (a * b)^0.5 fails if both are < 0."""
    return exponent.op == "number" and (exponent.value % 1 == 0 or not base.args)


def summands(root: Node) -> dict[Node, float]:
    """A sum taken apart: the numerical coefficient of each term. That of `ONE` is the constant.

    So ``2 * (a - 3) + a`` gives ``{a: 3, ONE: -6}``.
    """
    coefficients: dict[Node, float] = {}
    stack = [(root, 1.0)]
    while stack:
        node, outer = stack.pop()
        if _is_small_sum(node):
            left, right = node.args
            stack += [(right, outer if node.op == "+" else -outer), (left, outer)]
            continue
        inner, powers = factors(node)
        term = product(1.0, powers)
        coefficient = outer * inner
        if _is_small_sum(term):
            stack.append((term, coefficient))
        else:
            total = coefficients.get(term, 0.0) + coefficient
            coefficients[term] = 0.0 if abs(total) < _ROUNDING * abs(coefficient) else total
    return {term: coefficient for term, coefficient in coefficients.items() if coefficient}


def _is_small_sum(node: Node) -> bool:
    return node.op in SUMS and node.size < _LARGEST_TREE


def product(scale: float, powers: Mapping[Node, float]) -> Node:
    """The inverse of `factors`: a number times each factor to its power, in the standard order."""
    result = number(float(f"{scale:.15g}"))  # rounded, so that 49 times 1 / 49 is 1
    for factor, power in _in_standard_order(powers):
        if power > 0:
            result = result * factor ** number(power)
        else:
            result = result / factor ** number(-power)
    return result


def _sum(coefficients: Mapping[Node, float]) -> Node:
    """The inverse of `summands`: each term times its coefficient, in the standard order."""
    result = ZERO
    for term, coefficient in _in_standard_order(coefficients):
        _, powers = factors(term)
        scaled = product(abs(coefficient), powers)
        result = result - scaled if coefficient < 0 else result + scaled
    return result


def _in_standard_order(numbers: Mapping[Node, float]) -> list[tuple[Node, float]]:
    """The items by `Node.key`, but with those that have a negative number last."""
    return sorted(numbers.items(), key=lambda item: (item[1] < 0, item[0].key))


def _product_of_positive_sums(coefficient: float, powers: Mapping[Node, float]) -> Node:
    """A `product` in which each factor -a - b is written as -(a + b)."""
    changed: dict[Node, float] = {}
    for factor, power in powers.items():
        terms = summands(factor) if factor.op in SUMS and power % 1 == 0 else {}
        if terms and max(terms.values()) < 0:
            factor = _sum({term: -own for term, own in terms.items()})
            if power % 2:
                coefficient = -coefficient
        changed[factor] = changed.get(factor, 0.0) + power
    return product(coefficient, {factor: power for factor, power in changed.items() if power})


def simplify(*roots: Node) -> list[Node]:
    """The trees with like terms and factors gathered, and the rest in the standard order."""

    def visit(node: Node, args: list[Node]) -> Node:
        if not args or node.op in COMPARISONS:  # rounding could move a threshold past a step
            return node
        node = apply(node.op, *args)
        if node.op not in SUMS:
            node = _product_of_positive_sums(*factors(node))
        is_negated_sum = node.op == "*" and node.args[0] == -ONE and node.args[1].op in SUMS
        return _sum(summands(node)) if node.op in SUMS or is_negated_sum else node

    return fold(roots, visit)


def expand(root: Node, leaves: Set[Node]) -> Polynomial:
    """The tree as a polynomial in these leaves. It raises `NotPolynomial` if it is none.

    A single monomial may have any positive power, as in ``sqrt(m)``.
    """

    def visit(node: Node, args: list[Polynomial]) -> Polynomial:
        if node in leaves:
            return {frozenset([(node, 1.0)]): ONE}
        if node.leaves.isdisjoint(leaves):
            return {} if node == ZERO else {CONSTANT: node}
        is_coefficient = [arg.leaves.isdisjoint(leaves) for arg in node.args]
        if node.op in SUMS:
            return _termwise(Node.__add__ if node.op == "+" else Node.__sub__, *args)
        if node.op == "if" and is_coefficient[0]:
            _, if_true, if_false = args
            return _termwise(lambda a, b: apply("if", node.args[0], a, b), if_true, if_false)
        if node.op == "neg":
            return {monomial: -own for monomial, own in args[0].items()}
        if node.op == "/" and is_coefficient[1]:
            return {monomial: own / node.args[1] for monomial, own in args[0].items()}
        if node.op == "*":
            return _times(*args)
        if node.op == "sqrt":
            return _raised(args[0], 0.5)
        if node.op == "^" and node.args[1].op == "number":
            return _raised(args[0], node.args[1].value)
        raise NotPolynomial

    (polynomial,) = fold([root], visit)
    simplified = zip(polynomial, simplify(*polynomial.values()), strict=True)
    return {monomial: coefficient for monomial, coefficient in simplified if coefficient != ZERO}


def linear(root: Node, leaves: Set[Node]) -> dict[Node, Node] | None:
    """The coefficient of each leaf and of `ONE`, or None if the tree is not linear in the leaves.

    So ``a * (V + 2)`` gives ``{V: a, ONE: 2 * a}`` for the leaf V. Coefficients of 0 are left out.
    """
    try:
        polynomial = expand(root, leaves)
    except (NotPolynomial, checks.LimitError):
        return None
    coefficients = {}
    for monomial, coefficient in polynomial.items():
        (leaf, power), *others = monomial or [(ONE, 1.0)]
        if others or power != 1:
            return None
        coefficients[leaf] = coefficient
    return coefficients


def _termwise(join: Callable[[Node, Node], Node], a: Polynomial, b: Polynomial) -> Polynomial:
    """The polynomial whose coefficients are those of ``a`` and ``b``, joined in pairs."""
    return {monomial: join(a.get(monomial, ZERO), b.get(monomial, ZERO)) for monomial in a | b}


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    """The product of two polynomials."""
    checks.within_limit("products of states", len(a) * len(b), checks.MAX_PRODUCTS)
    result: Polynomial = {}
    for monomial_a, coefficient_a in a.items():
        for monomial_b, coefficient_b in b.items():
            powers = dict(monomial_a)
            for leaf, power in monomial_b:
                powers[leaf] = powers.get(leaf, 0.0) + power
            monomial = frozenset(powers.items())
            result[monomial] = result.get(monomial, ZERO) + coefficient_a * coefficient_b
    return result


def _raised(base: Polynomial, power: float) -> Polynomial:
    """A power of a polynomial. That of a sum must be a small whole number."""
    if len(base) == 1 and 0 < power < math.inf:
        ((monomial, coefficient),) = base.items()
        raised = frozenset((leaf, own * power) for leaf, own in monomial)
        return {raised: coefficient ** number(power)}
    if power not in range(_HIGHEST_POWER + 1):
        raise NotPolynomial
    return reduce(_times, [base] * int(power), {CONSTANT: ONE})


def gradients(roots: Iterable[Node], leaves: Set[Node]) -> list[dict[Node, Node]]:
    """For each root, its derivative by each of the leaves that it depends on.

    This is the chain rule from the leaves up: forward-mode differentiation, on trees.
    """

    def visit(node: Node, args: list[dict[Node, Node]]) -> dict[Node, Node]:
        if not any(args):
            return {node: ONE} if node in leaves else {}
        if node.op == "if":
            _, if_true, if_false = args
            return {
                leaf: apply("if", node.args[0], if_true.get(leaf, ZERO), if_false.get(leaf, ZERO))
                for leaf in if_true | if_false
            }
        gradient: dict[Node, Node] = {}
        for partial, of_arg in zip(_partial_derivatives(node), args, strict=True):
            if partial == ZERO:
                continue
            for leaf, derivative in of_arg.items():
                gradient[leaf] = gradient.get(leaf, ZERO) + partial * derivative
        return gradient

    return fold(roots, visit)


def _by_exponent(power: Node) -> Node:
    """The derivative of x^y by y. It is 0 where x is, as for D^hill at a dose of 0."""
    x = power.args[0]
    return power * apply("log", x + apply("==", x, ZERO))


def _partial_derivatives(node: Node) -> Sequence[Node]:
    """The derivative of an operation by each of its arguments, x and y.

    Those without a rule, such as comparisons and "floor", are constant between their jumps.
    """
    x = node.args[0]
    y = node.args[-1]
    rules: dict[str, Callable[[], Sequence[Node]]] = {
        "+": lambda: [ONE, ONE],
        "-": lambda: [ONE, -ONE],
        "*": lambda: [y, x],
        "/": lambda: [ONE / y, -(node / y)],
        "^": lambda: [y * x ** (y - ONE), _by_exponent(node)],
        "neg": lambda: [-ONE],
        "exp": lambda: [node],
        "log": lambda: [ONE / x],
        "sqrt": lambda: [number(0.5) / node],
        "abs": lambda: [apply("if", apply("<", x, ZERO), -ONE, ONE)],
        "sin": lambda: [apply("cos", x)],
        "cos": lambda: [-apply("sin", x)],
        "tan": lambda: [ONE + node * node],
        "asin": lambda: [ONE / apply("sqrt", ONE - x * x)],
        "acos": lambda: [-ONE / apply("sqrt", ONE - x * x)],
        "atan": lambda: [ONE / (ONE + x * x)],
        "divisor": lambda: [ONE, ZERO],
    }
    return rules[node.op]() if node.op in rules else [ZERO] * len(node.args)
