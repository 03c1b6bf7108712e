"""Rates of any form as piecewise polynomials in voltage, so that kernels need no formulas.

The voltages of a protocol's ramps are cut into pieces, with an edge wherever a rate jumps. On each
piece, a rate is interpolated at Chebyshev points. The last Chebyshev coefficient estimates the
error, and a piece on which it is too large is cut again. See Trefethen (2013), "Approximation
Theory and Approximation Practice". Neighbouring pieces need not join smoothly.

A piece of no width holds the exact value at one voltage. Every step of a protocol without ramps has
one, as do the holding potential and a step that lies on a jump of a rate.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._base import Array, SolverError, Values
from .._model.expressions.program import crossings
from .._model.gates import LEAST_RATE
from .._model.scheme import Scheme
from .kernels.lagrange import lagrange_coefficients

_TERMS = 8  # of each polynomial
# From -1 to 1. The outer ones are nearly at the ends of a piece, so that no jump can hide beyond
# them, but not quite, so that they stay on their own side of a jump at an end.
_POINTS = chebyshev.chebpts2(_TERMS) * (1 - 1e-7)
_NODES = (_POINTS + 1) / 2  # the same, from 0 to 1
_VALUES_TO_POWERS = lagrange_coefficients(_NODES)[::-1].T.copy()  # the highest power first
# The Chebyshev polynomial of degree n begins with 2^(n - 1) u^n, and no earlier one has that power.
# So the last Chebyshev coefficient is the highest power's coefficient, divided by 2^(n - 1).
_VALUES_TO_LAST_CHEBYSHEV = lagrange_coefficients(_POINTS)[-1] / 2 ** (_TERMS - 2)

_PARTS = 4  # into which a rough piece is cut
_NARROWEST = 1e-5  # mV; a piece that is still rough at this width is taken to hold a jump
_MOST_PIECES = 5000  # so that a rate which no pieces can follow ends in an error
_ROUNDING = 1e-13  # an error that is always allowed, as a share of the fastest rate or of 1 per ms
# What is still rough on a narrow piece, by very little, is rounding such as that of 1 - sigmoid.
_NOISY_WIDTH = 0.5  # mV
_NOISE = 1e-8  # per ms
_NO_BREAKS = np.empty(0)


class Voltages(NamedTuple):
    """Where rates are needed, in mV."""

    levels: Array  # of the steps
    exact: Array  # those that must have a piece of their own
    span: tuple[float, float] | None = None  # the lowest and the highest, or None without ramps
    margin: float = 0.0  # on either side of the span: covered, but a fault there does not count


class RateSplines(NamedTuple):
    """The pieces on which rates are interpolated. Other parameter values can share them."""

    origins: Array  # (pieces,) in mV: where each starts
    widths: Array  # (pieces,) in mV
    breaks: Array  # (breaks,) in mV: where a rate jumps or has a corner
    nodes: Array  # (nodes,) in mV: where the rates must be computed, piece after piece
    is_used: Array | slice = slice(None)  # which nodes lie outside the margins

    def polynomials(self, values: Array, floor: bool = False) -> Array:
        """The coefficients of the polynomials through values at the nodes, as in `Chain.terms`.

        From the shape (..., nodes) to (..., pieces, powers). With ``floor``, a rate of zero becomes
        a tiny one, so that the chain keeps a single steady state.
        """
        pieces = len(self.origins)
        values = values.reshape(*values.shape[:-1], pieces, len(self.nodes) // pieces)
        first = values[..., :1]
        if values.shape[-1] == 1:
            terms = np.zeros(first.shape)
        else:
            # Without its first value, a constant rate has coefficients of exactly zero.
            terms = (values - first) @ _VALUES_TO_POWERS
            widths = np.where(self.widths == 0, 1, self.widths)
            terms *= widths[:, None] ** np.arange(1 - _TERMS, 1)
        if floor:
            first = np.where(first == 0, LEAST_RATE, first)
        terms[..., -1:] += first
        return terms


def fit_rate_splines(
    scheme: Scheme,
    values: Values,
    reversal: float,
    voltages: Voltages,
    width: float,
    tolerance: float,
) -> tuple[RateSplines, Array]:
    """Pieces on which polynomials follow a model's rates, and those rates at the nodes.

    The pieces start ``width`` mV wide. They are cut until each rate's last Chebyshev coefficient is
    within ``tolerance`` of its size. The rates have shape (the model's rates, nodes).
    """
    levels, exact, span, margin = voltages
    if span is None:
        splines = RateSplines(levels, np.zeros(len(levels)), _NO_BREAKS, levels)
        return splines, scheme.rate_program(values, levels, reversal)

    low = span[0] - margin
    high = span[1] + margin
    breaks = _find_breaks(scheme, values, reversal, np.r_[np.arange(low, high), high, levels])
    distances_to_break = np.abs(levels[:, None] - breaks).min(axis=1, initial=np.inf)
    exact = np.r_[exact, levels[distances_to_break < _NARROWEST]]
    regular = np.arange(np.ceil(low / width), high / width) * width
    edges = np.unique(np.r_[low, span, high, regular, breaks, exact, np.nextafter(exact, np.inf)])

    while True:
        origins = edges[:-1]
        widths = np.diff(edges)
        widths[widths < _NARROWEST / _PARTS] = 0.0
        nodes = origins[:, None] + widths[:, None] * _NODES
        rates = scheme.rate_program(values, nodes.ravel(), reversal)

        is_used = ((origins >= span[0]) & (origins < span[1])) | np.isin(origins, exact)
        is_rough = is_used & _are_rough(rates.reshape(len(rates), *nodes.shape), widths, tolerance)
        is_cut = is_rough & (widths > _NARROWEST)
        if not is_cut.any():
            breaks = np.r_[breaks, origins[is_rough]]
            splines = RateSplines(origins, widths, breaks, nodes.ravel(), is_used.repeat(_TERMS))
            return splines, rates
        if len(edges) > _MOST_PIECES:
            raise SolverError(f"a rate varies too wildly near {origins[is_cut][0]:g} mV to follow")
        cuts = origins[is_cut, None] + widths[is_cut, None] * np.arange(1, _PARTS) / _PARTS
        edges = np.union1d(edges, cuts)


def _find_breaks(scheme: Scheme, values: Values, reversal: float, grid: Array) -> Array:
    """The voltages at which a rate changes its formula, searched for between those of a grid."""
    if scheme.switch_program is None:
        return _NO_BREAKS
    found = crossings(scheme.switch_program, values, np.unique(grid), reversal)
    # Again, since a narrow window such as abs(V + 10) < 0.001 shows only from its middle.
    return crossings(scheme.switch_program, values, np.union1d(grid, found), reversal)


def _are_rough(rates: Array, widths: Array, tolerance: float) -> Array:
    """Whether each piece misses the tolerance, from rates of shape (rates, pieces, nodes)."""
    with np.errstate(all="ignore"):
        sizes = np.abs(rates).max(axis=2)
        allowed = tolerance * sizes + _ROUNDING * (1 + sizes.max(axis=0))
        allowed += np.where(widths < _NOISY_WIDTH, _NOISE, 0.0)
        errors = np.abs(rates @ _VALUES_TO_LAST_CHEBYSHEV)
        return np.asarray((errors > allowed).any(axis=0))
