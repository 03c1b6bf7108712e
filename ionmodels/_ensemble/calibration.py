"""A band that held a stated share of the observations when each member was left out.

The band is midpoint ± sqrt((kappa * scale)^2 + noise_radius^2), where the scale is a
power of the members' half-width times a power of the size of the predicted current.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.values import Array
from .._fitting.estimate import Fit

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

    def __init__(
        self,
        fits: Sequence[Fit],
        powers: Sequence[tuple[float, float]] = POWERS,
        labels: Sequence[int] | None = None,
    ) -> None:
        if len(fits) < 3:
            raise ValueError(
                "a calibrated band leaves out one member at a time, so it needs "
                f"at least three members, not {len(fits)}"
            )
        labels = labels or range(len(fits))
        # With fewer, those that are left in differ by noise or rounding, which kappa would magnify.
        self.has_spread = len(set(labels)) >= 3
        self.powers = powers if self.has_spread else POWERS[-1:]
        if len(set(labels)) == 1:
            labels = range(len(fits))
        self._trials = [
            _leave_out(fit, [f for f, other in zip(fits, labels, strict=True) if other != label])
            for fit, label in zip(fits, labels, strict=True)
        ]
        self._chosen: dict[float, tuple[tuple[float, float], float]] = {}

    def edges(self, predictions: Array, coverage: float) -> tuple[Array, Array]:
        if coverage not in self._chosen:
            self._chosen[coverage] = self.choose(coverage)
        powers, kappa = self._chosen[coverage]
        radius = np.hypot(kappa * _scale(predictions, powers), self.noise_radius(coverage))
        midpoint = _midpoint(predictions)
        return midpoint - radius, midpoint + radius

    def choose(self, coverage: float) -> tuple[tuple[float, float], float]:
        """The powers with the best held-out interval score, and their kappa."""
        floor = self.noise_radius(coverage)
        candidates = []
        for powers in self.powers:
            scaled = [(trial.errors, _scale(trial.extremes, powers)) for trial in self._trials]
            ratios = np.empty((len(scaled), _SAMPLES))
            for row, (errors, scale) in zip(ratios, scaled, strict=True):
                row[:] = np.sqrt((errors**2 - floor**2).clip(0)) / scale
            kappa, score = float(np.quantile(ratios, coverage, overwrite_input=True)), 0.0
            for errors, scale in scaled:
                radius = np.hypot(kappa * scale, floor)
                score += interval_score(-radius, radius, errors, coverage)
            candidates.append((score, powers, kappa))
        return min(candidates)[1:]

    def noise_radius(self, coverage: float) -> float:
        """z * sigma for Gaussian noise. Measured at rest, it also sees a drifting baseline.

        The noisiest member sets it: kappa could cover an offset at rest only by being huge.
        """
        return float(max(np.quantile(trial.errors_at_rest, coverage) for trial in self._trials))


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


def _scale(predictions: Array, powers: tuple[float, float]) -> Array:
    half_width, size = np.ptp(predictions, axis=0) / 2, np.abs(_midpoint(predictions))
    return np.asarray((half_width ** powers[0] * size ** powers[1]).clip(1e-12))
