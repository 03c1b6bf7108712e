"""Radau IIA collocation where the voltage varies.

The method is L-stable, and the equations are linear, so a step is one linear solve.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.polynomial import Legendre

from ..._base import Array
from . import helper
from .lanes import LANES, load, padded, store

DEGREE = 6


class Rule(NamedTuple):
    nodes: Array  # 0, then the stages, on [0, 1]
    to_powers: Array  # values at the nodes -> coefficients of 1, t, t^2, ...
    slopes: Array  # rises from the first node -> slopes at the stages


def _radau(stages: int) -> Rule:
    # The roots are real, but whether their dtype is depends on the version of NumPy.
    roots: Array = np.sort((Legendre.basis(stages) - Legendre.basis(stages - 1)).roots().real)
    nodes = np.concatenate([[0.0], (roots[:-1] + 1) / 2, [1.0]])
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    powers = np.arange(1, stages + 1)
    slopes = (powers * nodes[1:, None] ** (powers - 1)) @ to_powers[1:, 1:]
    return Rule(nodes, to_powers, slopes)


LONG_RULE, SHORT_RULE = _radau(DEGREE), _radau(3)


@helper
def _factorise(upper: Array, lower: Array, pivots: Array, size: int) -> None:
    """Gaussian elimination with partial pivoting. Column ``size`` rides along."""
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(upper[i, k]) > abs(upper[best, k]):
                best = i
        pivots[k] = best
        first = k // LANES * LANES
        if best != k:
            for j in range(first, size + 1, LANES):
                row = load(upper, (k, j))
                store(upper, (k, j), load(upper, (best, j)))
                store(upper, (best, j), row)
        lower[k, k] = inverse = 1.0 / upper[k, k]
        for i in range(k + 1, size):
            lower[k, i] = factor = upper[i, k] * inverse
            for j in range(first, size + 1, LANES):
                store(upper, (i, j), load(upper, (i, j)) - factor * load(upper, (k, j)))


@helper
def _solve(upper: Array, lower: Array, pivots: Array, rhs: Array, size: int) -> None:
    for k in range(size):
        row = load(rhs, (pivots[k], 0))
        store(rhs, (pivots[k], 0), load(rhs, (k, 0)))
        store(rhs, (k, 0), row)
        for i in range(k + 1, size):
            store(rhs, (i, 0), load(rhs, (i, 0)) - lower[k, i] * row)
    for i in range(size - 1, -1, -1):
        row = load(rhs, (i, 0))
        for k in range(size - 1, i, -1):
            row = row - upper[i, k] * load(rhs, (k, 0))
        store(rhs, (i, 0), lower[i, i] * row)


@helper
def collocate(
    z: Array, dz: Array, a: Array, da: Array, slopes: Array, h: float, work: tuple
) -> None:
    """Fill rows 1, 2, ... of ``z`` from row 0, given the generator at each stage."""
    upper, lower, pivots, rhs = work
    stages, n = len(slopes), a.shape[1]
    size = stages * n
    for s in range(stages):
        for i in range(n):
            row = s * n + i
            for j in range(padded(size + 1)):
                upper[row, j] = 0.0
            for other in range(stages):
                upper[row, other * n + i] = slopes[s, other]
            upper[row, size] = h * a[s, i, n]
            for k in range(n):
                upper[row, s * n + k] -= h * a[s, i, k]
                upper[row, size] += h * a[s, i, k] * z[0, k]
    _factorise(upper, lower, pivots, size)
    for row in range(size - 1, -1, -1):
        rise = upper[row, size]
        for k in range(size - 1, row, -1):
            rise -= upper[row, k] * upper[k, size]
        upper[row, size] = rise * lower[row, row]
    for s in range(stages):
        for i in range(n):
            z[s + 1, i] = z[0, i] + upper[s * n + i, size]

    for w in range(0, dz.shape[2], LANES):
        for s in range(stages):
            for i in range(n):
                total = load(da, (s, i, n, w))
                for k in range(n):
                    direct = z[s + 1, k] * load(da, (s, i, k, w))
                    total += direct + a[s, i, k] * load(dz, (0, k, w))
                store(rhs, (s * n + i, 0), h * total)
        _solve(upper, lower, pivots, rhs, size)
        for s in range(stages):
            for i in range(n):
                rise = load(rhs, (s * n + i, 0))
                store(dz, (s + 1, i, w), load(dz, (0, i, w)) + rise)


@register_jitable
def workspace(n: int) -> tuple:
    """Scratch arrays for ``collocate``."""
    size = DEGREE * n
    upper, lower = np.empty((size, padded(size + 1))), np.empty((size, size))
    return upper, lower, np.empty(size, np.int64), np.empty((size, LANES))
