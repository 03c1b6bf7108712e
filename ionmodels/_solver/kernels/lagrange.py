"""Lagrange's polynomials, which turn values at some points into the polynomial through them."""

import numpy as np
from numpy.polynomial.polynomial import polyfromroots

from ..._base import Array


def lagrange_coefficients(points: Array) -> Array:
    """Shape (powers, points): column j has the coefficients of 1, u, u^2, ... for point j.

    That polynomial is 1 at its own point, and 0 at the others. So this is the inverse of the
    Vandermonde matrix. LAPACK's inverse can round differently with more threads, and the solvers'
    results would then depend on the number of workers.
    """
    columns = []
    for j, point in enumerate(points):
        others = np.delete(points, j)
        columns.append(polyfromroots(others) / np.prod(point - others))
    return np.column_stack(columns)
