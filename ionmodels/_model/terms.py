"""A current as a sum of terms: a weight that may depend on voltage, times a product of gates."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .expressions.algebra import NotPolynomial, expand, factors, linear, product, summands
from .expressions.tree import ONE, E, Node, V, leaf

Factor = tuple[frozenset[str], float]  # states of one chain, and the power of their sum


class Term(NamedTuple):
    weight: Node
    factors: frozenset[Factor]


def find_terms(current: Node, chain_of: Mapping[str, int]) -> list[Term]:
    try:
        polynomial = expand(current, {leaf("state", state) for state in chain_of})
    except NotPolynomial:
        raise ValueError(
            "the current must be a sum of products of states, with numbers as their powers; "
            "it has a state in a function, a condition, a power or a denominator"
        ) from None
    if not polynomial:
        raise ValueError("the current is always zero")
    terms = [
        Term(weight, frozenset((frozenset([state.value]), power) for state, power in monomial))
        for monomial, weight in polynomial.items()
    ]
    # Open states of one chain that share a weight cost one solution, not one each.
    merged: list[Term] = []
    for term in terms:
        for i, other in enumerate(merged):
            if joined := _joined(other, term, chain_of):
                merged[i] = joined
                break
        else:
            merged.append(term)
    return merged


def _joined(one: Term, other: Term, chain_of: Mapping[str, int]) -> Term | None:
    mine, theirs = one.factors - other.factors, other.factors - one.factors
    if one.weight != other.weight or not len(mine) == len(theirs) == 1:
        return None
    ((a, first),), ((b, second),) = mine, theirs
    if a & b or not first == second == 1 or len({chain_of[state] for state in a | b}) > 1:
        return None
    return Term(one.weight, one.factors & other.factors | {(a | b, 1.0)})


def per_driving_force(weight: Node) -> Node | None:
    """The weight divided by V - E, if that is one of its factors."""
    scale, powers = factors(weight)
    for factor, power in powers.items():
        parts = summands(factor)
        if power == 1 and parts.keys() == {V, E} and parts[V] == -parts[E]:
            return product(scale * parts[V], {k: p for k, p in powers.items() if k != factor})
    return None


def are_scales(names: Sequence[str], weights: Sequence[Node]) -> bool:
    """Whether doubling all these parameters doubles the current."""
    lines = [linear(weight, {leaf("parameter", name) for name in names}) for weight in weights]
    return all(line is not None and ONE not in line for line in lines)


def find_scales(candidates: Sequence[str], weights: Sequence[Node]) -> list[str]:
    """The conductance, or else several parameters that share its role, or else none."""
    alone = [name for name in candidates if are_scales([name], weights)]
    if alone:
        return [min(alone, key=lambda name: (name != "g", name[0] not in "gG"))]
    shared: list[str] = []
    for name in candidates:
        leaves = {leaf("parameter", other) for other in [*shared, name]}
        if all(linear(weight, leaves) is not None for weight in weights):
            shared.append(name)
    return shared if shared and are_scales(shared, weights) else []
