"""One step of Radau IIA collocation, which solves a gate while the voltage changes.

Over a step of length h, the state is taken to be the polynomial that starts at x_0 and satisfies
the equation at ``DEGREE`` times, called the stages. Let x_s be its value at stage s, and let the
matrix D turn those values into slopes. Then for each stage,

    h (A_s x_s + b_s) - sum_j D_sj x_j = 0.

The equation is linear, so a step is one linear solve for ``DEGREE * n`` unknowns, with no Newton
iteration. The method is L-stable, so fast rates do not limit the step, and at the step's end it has
order ``2 * DEGREE - 1``. See Hairer and Wanner (1996), "Solving Ordinary Differential Equations
II", section IV.5.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre

from ..._base import Array
from ..._base.compiling import borrowed, inlined, keep_loops_rolled, macro
from .chain import Chain, Rates, add_generator, empty_rates, rate_derivatives
from .lagrange import lagrange_coefficients
from .simd import LANES, aligned, broadcast, load, padded, store

# It must be even, since unknowns are eliminated in pairs, and its nodes must fit in one vector.
DEGREE = 6


def _radau_nodes() -> Array:
    """The start of a step from 0 to 1, and then its stages, of which the last is its end."""
    polynomial = Legendre.basis(DEGREE) - Legendre.basis(DEGREE - 1)
    # The roots are real, but whether their dtype is depends on the version of NumPy.
    roots = np.sort(polynomial.roots().real)
    return np.concatenate([[0.0], (roots[:-1] + 1) / 2, [1.0]])


NODES = _radau_nodes()
# From the values at the nodes to the coefficients of 1, u, u^2, ..., where u runs from -1 to 1.
NODES_TO_POWERS = lagrange_coefficients(2 * NODES - 1)


def _differentiation_matrix() -> Array:
    """D, of shape (stages, nodes): from the values at the nodes to the slopes at the stages."""
    lower_powers = np.vander(2 * NODES[1:] - 1, DEGREE, increasing=True)
    slopes_of_powers = lower_powers * 2 * np.arange(1, DEGREE + 1)
    matrix = slopes_of_powers @ NODES_TO_POWERS[1:]
    matrix[:, 0] = -matrix[:, 1:].sum(axis=1)  # so that rounding does not move a steady state
    return matrix


_D = _differentiation_matrix()


class Collocation(NamedTuple):
    """The workspace of a step. There are ``DEGREE * n`` unknowns, stage after stage."""

    x: Array  # (DEGREE + 1, n + 1): every occupancy, at each node
    rates: Rates  # a row for each stage
    system: Array  # (unknowns, padded unknowns + 1): the equations, with their constant terms last
    factors: Array  # (unknowns, unknowns): a record of the elimination, for the derivatives


def empty_collocation(n: int, transitions: int) -> Collocation:
    unknowns = DEGREE * n
    return Collocation(
        x=np.empty((DEGREE + 1, n + 1)),
        rates=empty_rates(DEGREE, transitions),
        system=aligned(unknowns, padded(unknowns + 1)),
        factors=np.empty((unknowns, unknowns)),
    )


@macro
def borrowed_collocation(work: Collocation) -> Collocation:
    values, pieces, distances = work.rates
    rates = Rates(borrowed(values), borrowed(pieces), borrowed(distances))
    return Collocation(borrowed(work.x), rates, borrowed(work.system), borrowed(work.factors))


@inlined
def collocate(work: Collocation, links: Array, n: int, length: float) -> None:
    """Take a step of ``length`` ms from ``work.x[0]``, and fill the other rows of ``work.x``.

    ``work.rates`` must hold the rates at each stage.
    """
    x, rates, system, factors = work
    unknowns = DEGREE * n
    for stage in range(DEGREE):
        for i in range(n):
            row = stage * n + i
            for column in range(0, unknowns + 1, LANES):
                store(system, (row, column), broadcast(0.0))
            for other in range(DEGREE):
                system[row, other * n + i] = -_D[stage, other + 1]
            system[row, unknowns] = -_D[stage, 0] * x[0, i]
        add_generator(system, links, rates.values, stage, n, length)

    # Gauss-Jordan elimination, two unknowns at a time. It needs no pivoting: outflows add to the
    # diagonal, which only gains weight as the rates rise.
    for k in range(0, unknowns, 2):
        for i in range(unknowns):
            factors[k, i] = system[i, k]
            factors[k + 1, i] = system[i, k + 1]
        inverse = 1 / (system[k, k] * system[k + 1, k + 1] - system[k, k + 1] * system[k + 1, k])
        factors[k, k] = system[k + 1, k + 1] * inverse
        factors[k + 1, k] = -system[k, k + 1] * inverse
        factors[k, k + 1] = -system[k + 1, k] * inverse
        factors[k + 1, k + 1] = system[k, k] * inverse
        first_unfinished = (k + 2) // LANES * LANES
        for column in range(first_unfinished, unknowns + 1, LANES):
            _eliminate_pair(system, factors, k, unknowns, column)

    for stage in range(DEGREE):
        remainder = 1.0
        for i in range(n):
            occupancy = -system[stage * n + i, unknowns]
            x[stage + 1, i] = occupancy
            remainder -= occupancy
        x[stage + 1, n] = remainder
    keep_loops_rolled()


@inlined
def differentiate_collocation(
    dx: Array, work: Collocation, chain: Chain, dterms: Array, n: int, length: float
) -> None:
    """After `collocate`, carry the derivatives from the step's start to its stages.

    ``dx`` has shape ((DEGREE + 1) * n, width), node after node, and ``dterms`` is for one member.
    The derivatives solve the same system with other constant terms, so its elimination is replayed.
    """
    x, rates, _, factors = work
    unknowns = DEGREE * n
    dstages = dx[n:]
    for w in range(0, dx.shape[1], LANES):
        for stage in range(DEGREE):
            for i in range(n):
                store(dstages, (stage * n + i, w), _D[stage, 0] * load(dx, (i, w)))
            for transition in range(len(chain.links)):
                source = chain.links[transition, 0]
                target = chain.links[transition, 1]
                drate = rate_derivatives(rates, stage, transition, chain.is_log, dterms, w)
                dflow = length * x[stage + 1, source] * drate
                if source < n:
                    entry = (stage * n + source, w)
                    store(dstages, entry, load(dstages, entry) + dflow)
                if target < n:
                    entry = (stage * n + target, w)
                    store(dstages, entry, load(dstages, entry) - dflow)
        for k in range(0, unknowns, 2):
            _eliminate_pair(dstages, factors, k, unknowns, w)
    keep_loops_rolled()


@inlined
def _eliminate_pair(rows: Array, factors: Array, k: int, unknowns: int, column: int) -> None:
    """Eliminate unknowns k and k + 1 from eight columns of ``rows``, from ``column`` on.

    Rows k and k + 1 of ``factors`` hold the two pivot columns, with their 2 by 2 block inverted.
    """
    first = load(rows, (k, column))
    second = load(rows, (k + 1, column))
    upper = factors[k, k] * first + factors[k + 1, k] * second
    lower = factors[k, k + 1] * first + factors[k + 1, k + 1] * second
    for i in range(unknowns):
        reduced = load(rows, (i, column)) - factors[k, i] * upper - factors[k + 1, i] * lower
        store(rows, (i, column), reduced)
    store(rows, (k, column), upper)
    store(rows, (k + 1, column), lower)
    keep_loops_rolled()
