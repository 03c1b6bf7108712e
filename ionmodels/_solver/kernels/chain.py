"""A Markov chain as the kernels see it: its rates, generator and steady state at a voltage."""

from typing import Any, NamedTuple

from ..._base import Array
from . import helper, inlined
from .simd import LANES, exp, load, spread, store


class Chain(NamedTuple):
    """Each rate, or its logarithm, is a piecewise polynomial in voltage.

    The logarithm of ``A * exp(b * V)`` is one straight piece. Any other rate, even one that jumps
    or reaches zero, is held as closely as wanted. Coefficients are of the distance from the piece's
    origin, with the highest power first. A batch has several sets of parameters.
    """

    links: Array  # (transitions, 2): the source and the target state
    output: Array  # open probability = output . (x_1, ..., x_n, 1)
    is_log: bool
    breaks: Array  # in mV: where a rate jumps or has a corner
    origins: Array  # (pieces,) in mV: where each starts. The first also serves below its origin
    terms: Array  # (batch, pieces, powers, padded transitions)


@inlined
def fill_rates(rates: Array, row: int, chain: Chain, member: int, voltage: float) -> None:
    """The last three columns take ``is_log``, the piece, and the distance from its origin."""
    origins, terms = chain.origins, chain.terms
    piece, above = 0, len(origins)
    while above - piece > 1:
        middle = (piece + above) >> 1
        if origins[middle] <= voltage:
            piece = middle
        else:
            above = middle
    distance = voltage - origins[piece]
    rates[row, -3], rates[row, -2], rates[row, -1] = chain.is_log, piece, distance
    for t in range(0, terms.shape[3], LANES):
        total = spread(0.0)
        for power in range(terms.shape[2]):
            total = distance * total + load(terms, (member, piece, power, t))
        store(rates, (row, t), exp(total) if chain.is_log else total)


@inlined
def drate_at(dterms: Array, rates: Array, row: int, t: int, w: int) -> Any:
    """Eight derivatives of a rate, at the voltage of a row of rates.

    ``dterms`` is like the terms of one member, with a further axis for the parameters.
    """
    piece, total = int(rates[row, -2]), spread(0.0)
    for power in range(dterms.shape[1]):
        total = rates[row, -1] * total + load(dterms, (piece, power, t, w))
    return (rates[row, t] if rates[row, -3] else 1.0) * total


@inlined
def add_generator(m: Array, links: Array, rates: Array, row: int, n: int, scale: float) -> None:
    """Add to the diagonal block ``row`` of ``m``, whose last columns take the constant term."""
    first, constant = row * n, len(m)
    for t in range(len(links)):
        source, target, rate = links[t, 0], links[t, 1], scale * rates[row, t]
        if source < n:
            m[first + source, first + source] -= rate
            if target < n:
                m[first + target, first + source] += rate
        else:  # the flow is rate * (1 - x_1 - ... - x_n)
            m[first + target, constant] += rate
            for j in range(first, first + n):
                m[first + target, j] -= rate


@helper
def settle(z: Array, flow: Array, links: Array, rates: Array) -> None:
    """Set z[0] to the steady state of rates[0]. ``flow`` is overwritten.

    This is the elimination of Grassmann, Taksar and Heyman, which never subtracts.
    """
    states = z.shape[1]
    for i in range(states):
        for j in range(states):
            flow[i, j] = 0.0
    for t in range(len(links)):
        flow[links[t, 0], links[t, 1]] = rates[0, t]
    for k in range(states - 1, 0, -1):
        leaving = 0.0
        for j in range(k):
            leaving += flow[k, j]
        for i in range(k):
            flow[i, k] = share = flow[i, k] / leaving
            for j in range(k):
                flow[i, j] += share * flow[k, j]
    for k in range(states):
        total = 0.0
        for i in range(k):
            total += z[0, i] * flow[i, k]
        z[0, k] = total if k else 1.0
        for i in range(k + 1):
            z[0, i] /= 1 + total
