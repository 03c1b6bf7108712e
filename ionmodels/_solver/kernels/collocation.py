"""One step of Radau IIA collocation.

The method is L-stable, and the equations are linear, so a step is one linear solve. Its
unknowns are the n free occupancies at each of ``DEGREE`` stages.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre

from ..._base import Array
from . import inlined
from .chain import add_generator, drate_at
from .simd import LANES, aligned, load, padded, spread, store

DEGREE = 6
# The roots are real, but whether their dtype is depends on the version of NumPy.
_ROOTS: Array = np.sort((Legendre.basis(DEGREE) - Legendre.basis(DEGREE - 1)).roots().real)
NODES = np.concatenate([[0.0], (_ROOTS[:-1] + 1) / 2, [1.0]])  # the start, then the stages
# From the values at the nodes: the coefficients of 1, u, u^2, ..., for u = 2t - 1.
TO_POWERS = np.linalg.inv(np.vander(2 * NODES - 1, increasing=True))
# From the values at the nodes: the slopes at the stages.
_SLOPES = (
    np.vander(2 * NODES[1:] - 1, DEGREE, True) * np.arange(2, 2 * DEGREE + 1, 2) @ TO_POWERS[1:]
)
_SLOPES[:, 0] = -_SLOPES[:, 1:].sum(axis=1)  # so that rounding does not move a steady state


class Work(NamedTuple):
    z: Array  # (nodes, n + 1): every occupancy
    rates: Array  # (stages, more than the transitions), from `fill_rates`
    system: Array  # (unknowns, padded unknowns + 1): the equations, with their constant terms
    factors: Array  # (unknowns, unknowns): the elimination, kept for the derivatives


def workspace(n: int, transitions: int) -> Work:
    size = DEGREE * n
    z, rates = np.empty((DEGREE + 1, n + 1)), aligned(DEGREE, padded(transitions) + LANES)
    return Work(z, rates, aligned(size, padded(size + 1)), np.empty((size, size)))


@inlined
def _eliminate(rows: Array, factors: Array, k: int, size: int, j: int) -> None:
    """Steps k and k + 1 of Gauss-Jordan elimination, on the lanes from column j.

    Those two rows of ``factors`` hold the pivot columns, with the pivot block inverted.
    """
    one, other = load(rows, (k, j)), load(rows, (k + 1, j))
    upper = factors[k, k] * one + factors[k + 1, k] * other
    lower = factors[k, k + 1] * one + factors[k + 1, k + 1] * other
    for i in range(size):
        store(rows, (i, j), load(rows, (i, j)) - factors[k, i] * upper - factors[k + 1, i] * lower)
    store(rows, (k, j), upper)
    store(rows, (k + 1, j), lower)


@inlined
def collocate(work: Work, links: Array, n: int, length: float) -> None:
    """Fill rows 1, 2, ... of ``z`` from row 0, given the rates at each stage."""
    z, rates, system, factors = work
    size = DEGREE * n
    for s in range(DEGREE):
        for i in range(n):
            row = s * n + i
            for j in range(0, size + 1, LANES):
                store(system, (row, j), spread(0.0))
            for other in range(DEGREE):
                system[row, other * n + i] = -_SLOPES[s, other + 1]
            system[row, size] = -_SLOPES[s, 0] * z[0, i]
        add_generator(system, links, rates, s, n, length)
    # No pivoting: outflows add to the diagonal, so it only gains weight as the rates rise.
    for pair in range(size >> 1):
        k = 2 * pair
        for i in range(size):
            factors[k, i], factors[k + 1, i] = system[i, k], system[i, k + 1]
        a, b, c, d = system[k, k], system[k, k + 1], system[k + 1, k], system[k + 1, k + 1]
        inverse = 1 / (a * d - b * c)
        factors[k, k], factors[k + 1, k] = d * inverse, -b * inverse
        factors[k, k + 1], factors[k + 1, k + 1] = -c * inverse, a * inverse
        for j in range((k + 2) & -LANES, size + 1, LANES):
            _eliminate(system, factors, k, size, j)
    for s in range(DEGREE):
        last = 1.0
        for i in range(n):
            z[s + 1, i] = share = -system[s * n + i, size]
            last -= share
        z[s + 1, n] = last


@inlined
def differentiate(
    dz: Array, work: Work, links: Array, dterms: Array, n: int, length: float
) -> None:
    """After `collocate`, fill the other rows of ``dz`` from those of node 0."""
    z, rates, _, factors = work
    stages = dz[n:]
    for w in range(0, dz.shape[1], LANES):
        for s in range(DEGREE):
            for i in range(n):
                store(stages, (s * n + i, w), _SLOPES[s, 0] * load(dz, (i, w)))
            for t in range(len(links)):
                source, target = links[t, 0], links[t, 1]
                dflow = length * z[s + 1, source] * drate_at(dterms, rates, s, t, w)
                if source < n:
                    store(stages, (s * n + source, w), load(stages, (s * n + source, w)) + dflow)
                if target < n:
                    store(stages, (s * n + target, w), load(stages, (s * n + target, w)) - dflow)
        for pair in range(DEGREE // 2 * n):
            _eliminate(stages, factors, 2 * pair, DEGREE * n, w)
