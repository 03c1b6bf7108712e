"""A model's current, as a sum of terms.

A *term* is a weight times a product of occupancies. Its *weight* is all that does not depend on the
states, so it follows the voltage at once. The current ``g * m^3 * h * (V - E)`` is one term, with
the weight ``g * (V - E)`` and the *factors* m^3 and h.

The *scales* are parameters that the current is proportional to: double them all, and it doubles.
Usually there is one, the conductance g. In ``(g1 * a + g2 * b) * (V - E)`` there are two.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .expressions.algebra import NotPolynomial, expand, factors, linear, product, summands
from .expressions.tree import ONE, E, Node, V, leaf


class Factor(NamedTuple):
    """The summed occupancy of some states of one chain, raised to a power."""

    states: frozenset[str]
    power: float


class Term(NamedTuple):
    """A weight in nA, times a product of factors."""

    weight: Node
    factors: frozenset[Factor]


def find_terms(current: Node, chain_of: Mapping[str, int]) -> list[Term]:
    """The terms that add up to a current. ``chain_of`` gives the index of each state's chain."""
    try:
        polynomial = expand(current, {leaf("state", state) for state in chain_of})
    except NotPolynomial:
        raise ValueError(
            "the current must be a sum of products of states, with numbers as their powers; "
            "it has a state in a function, a condition, a power or a denominator"
        ) from None
    if not polynomial:
        raise ValueError("the current is always zero")

    terms: list[Term] = []
    for monomial, weight in polynomial.items():
        own = frozenset(Factor(frozenset([state.value]), power) for state, power in monomial)
        term = Term(weight, own)
        for i, earlier in enumerate(terms):
            merged = _merged(earlier, term, chain_of)
            if merged is not None:
                terms[i] = merged
                break
        else:
            terms.append(term)
    return terms


def _merged(one: Term, other: Term, chain_of: Mapping[str, int]) -> Term | None:
    """The sum of two terms as one, as w * O1 + w * O2 is w * (O1 + O2). None if it is not.

    Open states of one chain that share a weight then cost one solution, and not one each.
    """
    only_in_one = one.factors - other.factors
    only_in_other = other.factors - one.factors
    if one.weight != other.weight or len(only_in_one) != 1 or len(only_in_other) != 1:
        return None
    (first,) = only_in_one
    (second,) = only_in_other
    if first.states & second.states or first.power != 1 or second.power != 1:
        return None
    states = first.states | second.states
    if len({chain_of[state] for state in states}) > 1:
        return None
    return Term(one.weight, (one.factors & other.factors) | {Factor(states, 1.0)})


def per_driving_force(weight: Node) -> Node | None:
    """The weight divided by the driving force V - E, or None if that is not one of its factors."""
    coefficient, powers = factors(weight)
    for factor, power in powers.items():
        parts = summands(factor)
        if power == 1 and parts.keys() == {V, E} and parts[V] == -parts[E]:
            del powers[factor]
            return product(coefficient * parts[V], powers)
    return None


def are_scales(names: Sequence[str], weights: Sequence[Node]) -> bool:
    """Whether doubling all these parameters doubles every weight, and so the current."""
    leaves = {leaf("parameter", name) for name in names}
    lines = [linear(weight, leaves) for weight in weights]
    return all(line is not None and ONE not in line for line in lines)


def find_scales(candidates: Sequence[str], weights: Sequence[Node]) -> list[str]:
    """The scales among some parameters: one if one will do, or else several, or else none."""
    alone = [name for name in candidates if are_scales([name], weights)]
    if alone:  # prefer the name g, and then one such as gKr or Gmax
        return [min(alone, key=lambda name: (name != "g", name[0] not in "gG"))]
    together: list[str] = []
    for name in candidates:
        leaves = {leaf("parameter", other) for other in [*together, name]}
        if all(linear(weight, leaves) is not None for weight in weights):
            together.append(name)
    return together if together and are_scales(together, weights) else []
