"""Rates of any form as piecewise polynomials in voltage, which are exact where it matters.

A piece of no width holds the value at one voltage. Every step of a protocol without ramps has
one, as do the holding potential and a step that lies on a jump of a rate.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._base import Array, SolverError
from .._model.expressions.program import crossings
from .._model.gates import LEAST_RATE
from .._model.scheme import Scheme

_TERMS = 8
# Nearly at the ends of a piece, so that no jump can hide between them and the nodes.
_POINTS = chebyshev.chebpts2(_TERMS) * (1 - 1e-7)
_NODES = (_POINTS + 1) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES)).T
_TO_LAST = np.linalg.inv(chebyshev.chebvander(_POINTS, _TERMS - 1))[-1]
_PARTS, _NARROWEST, _MOST_PIECES = 4, 1e-5, 5000  # for a rough piece; mV; a count
_ROUNDING = 1e-13  # of the fastest rate, or of 1 per ms
# What is still rough on so narrow a piece, by so little, is rounding such as that of 1 - sigmoid.
_NOISY_WIDTH, _NOISE = 0.5, 1e-8  # mV, and per ms
_NO_BREAKS = np.empty(0)


class Voltages(NamedTuple):
    """Where rates are needed, in mV."""

    levels: Array  # of the steps
    exact: Array
    span: tuple[float, float] | None = None  # of the ramps
    margin: float = 0.0  # on either side, where a fault does not count


class RateSplines(NamedTuple):
    origins: Array
    widths: Array
    breaks: Array
    nodes: Array  # the voltages at which the rates are computed, piece after piece
    is_used: Array | slice = slice(None)  # which nodes lie outside the margins

    def polynomials(self, values: Array, floor: bool = False) -> Array:
        """From the shape (..., nodes) to (..., pieces, powers). A floor keeps rates off zero."""
        values = values.reshape(
            *values.shape[:-1], len(self.origins), len(self.nodes) // len(self.origins)
        )
        first = values[..., :1]
        terms = np.zeros(first.shape)
        if values.shape[-1] > 1:
            terms = (values - first) @ _TO_POWERS
            terms *= np.where(self.widths, self.widths, 1)[:, None] ** np.arange(1 - _TERMS, 1)
        terms[..., -1:] += np.where(first, first, LEAST_RATE) if floor else first
        return terms


def fit_rate_splines(
    scheme: Scheme,
    values: Mapping[str, float],
    reversal: float,
    voltages: Voltages,
    width: float,
    tolerance: float,
) -> tuple[RateSplines, Array]:
    """Pieces on which polynomials follow these rates, and the rates at their nodes."""
    levels, exact, span, margin = voltages
    if span is None:
        pieces = RateSplines(levels, np.zeros(len(levels)), _NO_BREAKS, levels)
        return pieces, scheme.rate_program(values, levels, reversal)

    low, high = span[0] - margin, span[1] + margin
    breaks = _breaks(scheme, values, reversal, np.r_[np.arange(low, high), high, levels])
    on_break = levels[np.abs(levels[:, None] - breaks).min(axis=1, initial=1) < _NARROWEST]
    exact = np.r_[exact, on_break]
    regular = np.arange(np.ceil(low / width), high / width) * width
    edges = np.unique(np.r_[low, span, high, regular, breaks, exact, np.nextafter(exact, np.inf)])
    while True:
        origins, widths = edges[:-1], np.diff(edges)
        widths[widths < _NARROWEST / _PARTS] = 0.0
        nodes = origins[:, None] + widths[:, None] * _NODES
        rates = scheme.rate_program(values, nodes.ravel(), reversal)
        is_used = (origins >= span[0]) & (origins < span[1]) | np.isin(origins, exact)
        is_rough = _are_rough(rates.reshape(len(rates), *nodes.shape), widths, tolerance)
        is_rough &= is_used
        is_cut = is_rough & (widths > _NARROWEST)
        if not is_cut.any():
            breaks = np.r_[breaks, origins[is_rough]]
            return RateSplines(
                origins, widths, breaks, nodes.ravel(), is_used.repeat(_TERMS)
            ), rates
        if len(edges) > _MOST_PIECES:
            raise SolverError(f"a rate varies too wildly near {origins[is_cut][0]:g} mV to follow")
        cuts = origins[is_cut, None] + widths[is_cut, None] * np.arange(1, _PARTS) / _PARTS
        edges = np.union1d(edges, cuts)


def _breaks(scheme: Scheme, values: Mapping[str, float], reversal: float, grid: Array) -> Array:
    if scheme.switch_program is None:
        return _NO_BREAKS
    found = crossings(scheme.switch_program, values, np.unique(grid), reversal)
    # Again, since a narrow window such as abs(V + 10) < 0.001 shows only from its middle.
    return crossings(scheme.switch_program, values, np.union1d(grid, found), reversal)


def _are_rough(rates: Array, widths: Array, tolerance: float) -> Array:
    with np.errstate(all="ignore"):
        sizes = np.abs(rates).max(axis=2)
        allowed = tolerance * sizes + _ROUNDING * (1 + sizes.max(axis=0))
        allowed += _NOISE * (widths < _NOISY_WIDTH)
        return np.asarray((np.abs(rates @ _TO_LAST) > allowed).any(axis=0))
