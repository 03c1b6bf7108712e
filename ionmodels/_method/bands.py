"""Step 3 of the method: from predictions to the lower and upper edge of a spread or a band.

Below, yᵢ is the prediction of member i at one sample. ``predictions`` has the shape
(members, samples).
"""

import numpy as np

from .._base import Array

Edges = tuple[Array, Array]

_PRECISION = 1e-5  # of a quantile, in standard errors of the surest member
_ROUNDING = 1e-14


def spread_edges(predictions: Array) -> Edges:
    """From min yᵢ to max yᵢ. This is the spread of Shuttleworth et al. (2024)."""
    return predictions.min(axis=0), predictions.max(axis=0)


def percentile_edges(predictions: Array, low: float, high: float) -> Edges:
    """From one percentile of the yᵢ to another.

    The spread can only grow with more members, so Shuttleworth et al. suggest this for many.
    """
    lower, upper = np.percentile(predictions, [low, high], axis=0)
    return lower, upper


def posterior_band(predictions: Array, errors: Array, probability: float) -> Edges:
    """The central interval of an equal mixture of the normal distributions N(yᵢ, errorᵢ²).

    Each is Laplace's approximation to a member's posterior. Shuttleworth et al. suggest posteriors
    in place of estimates where the data are few or noisy.
    """
    tail = (1 - probability) / 2
    return _quantile(predictions, errors, tail), _quantile(predictions, errors, 1 - tail)


def calibrated_band(centre: Array, local_scale: Array, kappa: float, floor: float) -> Edges:
    """centre ± √(floor² + (κ · local_scale)²). `calibration` says how each of these is found.

    To scale an interval by a local measure of error, and then fit one factor to the residuals, is
    the idea of locally weighted conformal prediction (Lei et al. 2018, arXiv:1604.04173). Its
    guarantee does not carry over, since a new design is not a draw from the training data.
    """
    radius = np.hypot(floor, kappa * local_scale)
    return centre - radius, centre + radius


def interval_score(lower: Array, upper: Array, observed: Array, coverage: float) -> float:
    """The mean of width + 2 / (1 - coverage) · miss, where a miss is the distance to the band.

    Lower is better (Gneiting and Raftery 2007, doi:10.1198/016214506000001437).
    """
    miss = np.maximum(lower - observed, observed - upper).clip(0)
    return float(np.mean(upper - lower + 2 / (1 - coverage) * miss))


def _quantile(means: Array, errors: Array, level: float) -> Array:
    """A quantile of the mixture, by bisection. It lies among those of the mixture's parts."""
    from scipy.special import ndtr, ndtri

    errors = errors.clip(1e-100)
    low, high = spread_edges(means + ndtri(level) * errors)
    tolerance = _PRECISION * errors.min(axis=0) + _ROUNDING * np.abs(means).min(axis=0)
    while True:
        at = np.flatnonzero(high - low > tolerance + _ROUNDING * np.abs(low))
        if not len(at):
            return low
        middle = (low[at] + high[at]) / 2
        is_below = ndtr((middle - means[:, at]) / errors[:, at]).mean(axis=0) < level
        low[at[is_below]] = middle[is_below]
        high[at[~is_below]] = middle[~is_below]
