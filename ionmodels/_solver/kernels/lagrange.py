"""Lagrange's polynomials, which turn values at some points into the polynomial through them."""

import numpy as np
from numpy.polynomial.polynomial import polyfromroots

from ..._base import Array


def lagrange_coefficients(points: Array) -> Array:
    """The coefficients of each point's Lagrange polynomial, with shape (powers, points).

    Column j has those of 1, u, u^2, ... in the polynomial that is 1 at point j and 0 at the others.

    This is the inverse of the Vandermonde matrix. We do not ask LAPACK for it, since that can round
    differently with more threads. The solvers' results would then depend on the number of workers.
    """
    columns = []
    for j, point in enumerate(points):
        others = np.delete(points, j)
        columns.append(polyfromroots(others) / np.prod(point - others))
    return np.column_stack(columns)
