"""A band that held a stated share of the observations when each member was left out.

The band is midpoint ± sqrt((kappa * scale)^2 + noise_radius^2), where the scale is a
power of the members' half-width times a power of the size of the predicted current.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array, remembered
from .._base.values import FrozenDict
from .._fitting import Fit

# The two powers add up to less than 1 because errors grow more slowly than either.
POWERS = tuple((0.85 * share, 0.85 * (1 - share)) for share in (1, 0.75, 0.5, 0.25, 0))
_AT_REST = 0.1  # the share of a member's samples, with the least current, that count as rest
_SAMPLES = 20_000  # from each member's data, so that every member has the same weight


class _Trial(NamedTuple):
    """The other members on one member's data. Only their extremes are kept, to save memory."""

    errors: Array
    extremes: Array
    errors_at_rest: Array


class Calibration:
    """Members with the same label are alike. They are left out together, and count as one."""

    def __init__(self, fits: Sequence[Fit], labels: Sequence[int]) -> None:
        if len(fits) < 3:
            raise ValueError(
                "a calibrated band leaves out one member at a time, so it needs "
                f"at least three members, not {len(fits)}"
            )
        # With fewer, those that are left in differ by noise or rounding, which kappa would magnify.
        self.has_spread = len(set(labels)) >= 3
        if len(set(labels)) == 1:
            labels = range(len(fits))
        self.trials = [
            _leave_out(fit, [f for f, other in zip(fits, labels, strict=True) if other != label])
            for fit, label in zip(fits, labels, strict=True)
        ]


@remembered
def choose(calibration: Calibration, coverage: float, powers: tuple | None) -> Mapping[str, float]:
    """The powers with the best held-out interval score, unless they are given, and their kappa."""
    trials, candidates = calibration.trials, []
    # z * sigma for Gaussian noise. Measured at rest, it also sees a drifting baseline. The
    # noisiest member sets it: kappa could cover an offset at rest only by being huge.
    floor = float(max(np.quantile(trial.errors_at_rest, coverage) for trial in trials))
    usable = POWERS if calibration.has_spread else POWERS[-1:]
    for alpha, beta in [powers] if powers else usable:
        scaled = [(trial.errors, _scale(trial.extremes, alpha, beta)) for trial in trials]
        ratios = np.empty((len(scaled), _SAMPLES))
        for row, (errors, scale) in zip(ratios, scaled, strict=True):
            row[:] = np.sqrt((errors**2 - floor**2).clip(0)) / scale
        kappa, score = float(np.quantile(ratios, coverage, overwrite_input=True)), 0.0
        for errors, scale in scaled:
            radius = np.hypot(kappa * scale, floor)
            score += interval_score(-radius, radius, errors, coverage)
        candidates.append((score, alpha, beta, kappa))
    _, alpha, beta, kappa = min(candidates)
    return FrozenDict(coverage=coverage, kappa=kappa, alpha=alpha, beta=beta, floor=floor)


def calibrated_edges(predictions: Array, chosen: Mapping[str, float]) -> tuple[Array, Array]:
    scale, midpoint = _scale(predictions, chosen["alpha"], chosen["beta"]), _midpoint(predictions)
    radius = np.hypot(chosen["kappa"] * scale, chosen["floor"])
    return midpoint - radius, midpoint + radius


def interval_score(lower: Array, upper: Array, observed: Array, coverage: float) -> float:
    """The width, plus a penalty for each miss (Gneiting and Raftery, 2007). Lower is better."""
    missed = np.maximum(lower - observed, observed - upper).clip(0)
    return float(np.mean(upper - lower + 2 / (1 - coverage) * missed))


def _leave_out(member: Fit, others: Sequence[Fit]) -> _Trial:
    observed = np.concatenate([recording.current for recording in member.recordings])
    lowest, highest = extremes = np.outer([np.inf, -np.inf], np.ones(len(observed)))
    for other in others:
        predicted = np.concatenate([other.predict(recording) for recording in member.recordings])
        np.minimum(lowest, predicted, out=lowest)
        np.maximum(highest, predicted, out=highest)
    errors = np.abs(observed - _midpoint(extremes))
    chosen = np.linspace(0, len(observed) - 1, _SAMPLES).round().astype(int)
    # Every quiet sample counts: the largest of several rough quantiles would be too large.
    activity = np.abs(extremes).max(axis=0)
    at_rest = activity <= np.quantile(activity, _AT_REST)
    return _Trial(errors[chosen], extremes[:, chosen], errors[at_rest])


def _midpoint(predictions: Array) -> Array:
    return np.asarray((predictions.min(axis=0) + predictions.max(axis=0)) / 2)


def _scale(predictions: Array, alpha: float, beta: float) -> Array:
    half_width, size = np.ptp(predictions, axis=0) / 2, np.abs(_midpoint(predictions))
    return np.asarray((half_width**alpha * size**beta).clip(1e-12))
