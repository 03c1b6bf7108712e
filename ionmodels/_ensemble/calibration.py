"""A band that is wide where the fits disagree, and as wide as the training errors ask.

Its radius is hypot(floor, kappa * doubt). The book's chapter on calibration explains the form, and
that on real cells shows how its constants were chosen.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base import Array, remembered
from .._base.values import FrozenDict
from .._fitting import Fit
from .._model import Protocol, Recording
from .pooling import Jackknife

_ALLOWANCE = np.sqrt(2)  # on kappa, since a new protocol is harder than those that were fitted
_JACKKNIFE = 0.5  # its weight beside the members' spread
# A sample counts by this power of its doubt. Else long rests would decide the width everywhere.
_EMPHASIS = 0.5
# The spread knows better where a new protocol goes beyond the data. So the current's size takes its
# place only with less than this share of its score, at this coverage.
_CLEARLY, _USUAL = 0.9, 0.9
_AT_REST = 0.1  # the share of a member's samples, with the least current, that count as rest
_SAMPLES = 100_000  # in all. Every member gives as many, so that each has the same weight


class Signs(NamedTuple):
    """What is known of a prediction without its data."""

    centre: Array
    jackknife_error: Array
    spread: Array

    def doubt(self, rmse: float, follows_spread: float) -> Array:
        if not follows_spread:
            return np.asarray(np.abs(self.centre).clip(1e-12))
        square = (self.spread / 2) ** 2 + _JACKKNIFE * rmse * self.jackknife_error
        return np.asarray(np.sqrt(square).clip(1e-12))


@dataclass(frozen=True, eq=False)
class Calibration:
    """The centre's errors on the training data, and each member's own errors at rest."""

    errors: Array
    signs: Signs
    at_rest: Sequence[Array]
    follows_spread: bool


def calibrate(
    fits: Sequence[Fit], anchored: Sequence[Fit], jackknife: Jackknife, has_spread: bool
) -> Calibration:
    count = max(_SAMPLES // len(fits), 2000)
    rows, at_rest = np.empty((4, len(fits), count)), []
    for i, member in enumerate(fits):
        found = np.hstack([_compared(member, r, anchored, jackknife) for r in member.corrected])
        rows[:, i] = found[:4, np.linspace(0, found.shape[1] - 1, count).round().astype(int)]
        own_errors, activity = found[4:]
        at_rest.append(own_errors[activity <= np.quantile(activity, _AT_REST)])
    errors, *signs = rows.reshape(4, -1)
    by_size = Calibration(errors, Signs(*signs), at_rest, False)
    by_spread = replace(by_size, follows_spread=True)
    if has_spread and _score(by_size) >= _CLEARLY * _score(by_spread):
        return by_spread
    return by_size


@remembered
def choose(calibration: Calibration, coverage: float) -> Mapping[str, float]:
    errors, follows_spread = calibration.errors, calibration.follows_spread
    # z * sigma for Gaussian noise. Measured at rest, it also sees a baseline that wanders.
    floor = float(np.median([np.quantile(own, coverage) for own in calibration.at_rest]))
    rmse = float(np.sqrt(np.mean(errors**2)))
    doubts = calibration.signs.doubt(rmse, follows_spread)
    needed = np.sqrt((errors**2 - floor**2).clip(0)) / doubts
    order = needed.argsort()
    weights = np.cumsum(doubts[order] ** _EMPHASIS)
    kappa = float(_ALLOWANCE * needed[order[np.searchsorted(weights, coverage * weights[-1])]])
    return FrozenDict(
        coverage=coverage, kappa=kappa, floor=floor, rmse=rmse, follows_spread=follows_spread
    )


def radius(chosen: Mapping[str, float], signs: Signs) -> Array:
    doubt = signs.doubt(chosen["rmse"], chosen["follows_spread"])
    return np.asarray(np.hypot(chosen["floor"], chosen["kappa"] * doubt))


def interval_score(lower: Array, upper: Array, observed: Array, coverage: float) -> float:
    """The width, plus a penalty for each miss (Gneiting and Raftery, 2007). Lower is better."""
    missed = np.maximum(lower - observed, observed - upper).clip(0)
    return float(np.mean(upper - lower + 2 / (1 - coverage) * missed))


def _score(calibration: Calibration) -> float:
    """On the training data, which need no allowance."""
    chosen = choose(calibration, _USUAL)
    reach = radius({**chosen, "kappa": chosen["kappa"] / _ALLOWANCE}, calibration.signs)
    return interval_score(-reach, reach, calibration.errors, _USUAL)


def _compared(member: Fit, data: Recording, fits: Sequence[Fit], jackknife: Jackknife) -> Array:
    """The size of the centre's error, of the `Signs`, of the member's error and of any current."""
    lowest, highest = _extremes(fits, data, None)
    signs = Signs(*jackknife.predict(data, None), highest - lowest)
    activity = np.maximum(-lowest, highest)
    own_error = data.current - member.predict(data)
    return np.abs([data.current - signs.centre, *signs, own_error, activity])


def spread_of(fits: Sequence[Fit], target: Protocol | Recording, times: Array | None) -> Array:
    lowest, highest = _extremes(fits, target, times)
    return np.asarray(highest - lowest)


def _extremes(
    fits: Sequence[Fit], target: Protocol | Recording, times: Array | None
) -> tuple[Array, Array]:
    lowest = fits[0].predict(target, times=times)
    highest = lowest.copy()
    for fit in fits[1:]:  # in turn, to save memory
        predicted = fit.predict(target, times=times)
        np.minimum(lowest, predicted, out=lowest)
        np.maximum(highest, predicted, out=highest)
    return lowest, highest
