"""A gate's Markov chain as the kernels see it: its rates, generator and steady state."""

from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._base.compiling import borrowed, helper, inlined, keep_loops_rolled, macro
from .simd import LANES, Vector, aligned, broadcast, exp, load, padded, store


class Chain(NamedTuple):
    """A Markov chain in which each rate, or its logarithm, is a piecewise polynomial in voltage.

    The logarithm of an exponential rate is one straight piece. Any other rate, even one that jumps
    or reaches zero, is followed as closely as wanted by ``rate_splines.py``. A chain can hold a
    batch, whose members are different values of the model's parameters. If a protocol starts from
    the steady state of other conditions, a second batch follows the first, with the rates of those.
    """

    links: Array  # (transitions, 2): the source and the target state
    output: Array  # (n + 1,): the open probability is output . (x_1, ..., x_n, 1)
    is_log: bool  # whether the polynomials give the logarithms of the rates
    breaks: Array  # (breaks,) in mV: where a rate jumps or has a corner
    origins: Array  # (pieces,) in mV: where each piece starts. The first also serves below that
    # (batch, pieces, powers, padded transitions): the coefficients of the distance from the
    # piece's origin, with the highest power first.
    terms: Array


class Rates(NamedTuple):
    """A chain's rates at a few voltages, with a row for each voltage."""

    values: Array  # (rows, padded transitions), per ms
    pieces: Array  # (rows,): the piece of the polynomials that holds the voltage
    distances: Array  # (rows,) in mV, from that piece's origin


def empty_rates(rows: int, transitions: int) -> Rates:
    return Rates(aligned(rows, padded(transitions)), np.zeros(rows, np.intp), np.zeros(rows))


@macro
def borrowed_chain(chain: Chain) -> Chain:
    return Chain(
        borrowed(chain.links),
        borrowed(chain.output),
        chain.is_log,
        borrowed(chain.breaks),
        borrowed(chain.origins),
        borrowed(chain.terms),
    )


@inlined
def fill_rates(rates: Rates, row: int, chain: Chain, member: int, voltage: float) -> None:
    """Set a row of ``rates`` to those of one member of the batch, at a voltage."""
    piece = 0
    above = len(chain.origins)
    while above - piece > 1:  # bisection
        middle = (piece + above) // 2
        if chain.origins[middle] <= voltage:
            piece = middle
        else:
            above = middle
    distance = voltage - chain.origins[piece]
    rates.pieces[row] = piece
    rates.distances[row] = distance

    terms = chain.terms
    for transition in range(0, terms.shape[3], LANES):
        total = broadcast(0.0)
        for power in range(terms.shape[2]):  # Horner's rule
            total = distance * total + load(terms, (member, piece, power, transition))
        if chain.is_log:
            total = exp(total)
        store(rates.values, (row, transition), total)
    keep_loops_rolled()


@inlined
def rate_derivatives(
    rates: Rates, row: int, transition: int, is_log: bool, dterms: Array, w: int
) -> Vector:
    """The derivatives of one rate by eight parameters from ``w`` on, after `fill_rates`.

    ``dterms`` is for one member of the batch, with shape (pieces, powers, transitions, width).
    """
    piece = rates.pieces[row]
    distance = rates.distances[row]
    total = broadcast(0.0)
    for power in range(dterms.shape[1]):
        total = distance * total + load(dterms, (piece, power, transition, w))
    if is_log:
        total = rates.values[row, transition] * total
    keep_loops_rolled()
    return total


@inlined
def add_generator(
    matrix: Array, links: Array, rates: Array, row: int, n: int, scale: float
) -> None:
    """Add ``scale`` times the generator [A b] of ``rates[row]`` to a block matrix.

    ``rates`` has shape (rows, transitions), and ``matrix`` (blocks * n, more than blocks * n).
    A goes to the diagonal block of that row, and b to the first column after all the blocks.
    """
    first = row * n
    constant = len(matrix)
    for transition in range(len(links)):
        source = links[transition, 0]
        target = links[transition, 1]
        rate = scale * rates[row, transition]
        if source < n:
            matrix[first + source, first + source] -= rate
            if target < n:
                matrix[first + target, first + source] += rate
        else:  # from the last state, the flow is rate * (1 - x_1 - ... - x_n)
            matrix[first + target, constant] += rate
            for j in range(first, first + n):
                matrix[first + target, j] -= rate
    keep_loops_rolled()


@helper
def fill_steady_state(x: Array, links: Array, rates: Array, flow: Array) -> None:
    """Set ``x[0]`` to the steady state of ``rates[0]``, by GTH elimination.

    This form of Gaussian elimination never subtracts, so even tiny occupancies keep their digits.
    It is from Grassmann, Taksar and Heyman (1985), Operations Research 33, 1107-1116.

    ``x`` has shape (rows, n + 1) and ``rates`` (rows, transitions). ``flow`` is scratch, with at
    least n + 1 rows and columns.
    """
    states = x.shape[1]
    for i in range(states):
        for j in range(states):
            flow[i, j] = 0.0
    for transition in range(len(links)):
        flow[links[transition, 0], links[transition, 1]] = rates[0, transition]

    # Remove the states from the last down, and pass on the flow that went through each.
    for k in range(states - 1, 0, -1):
        leaving = 0.0
        for j in range(k):
            leaving += flow[k, j]
        for i in range(k):
            share = flow[i, k] / leaving
            flow[i, k] = share
            for j in range(k):
                flow[i, j] += share * flow[k, j]

    # Put them back in turn. Normalising each time keeps the numbers from overflowing.
    x[0, 0] = 1.0
    for k in range(1, states):
        occupancy = 0.0
        for i in range(k):
            occupancy += x[0, i] * flow[i, k]
        x[0, k] = occupancy
        for i in range(k + 1):
            x[0, i] /= 1 + occupancy
    keep_loops_rolled()
