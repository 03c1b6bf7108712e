"""The calibrated interval for the charge, which is the integral of the output over a window:

    ∫ centre dt  ±  k(length) · ∫ radius dt

The *radius* is half the width of the calibrated band. With k = 1 this would be the integral of the
band's edges. That is too wide, since errors partly cancel, and more so in a longer window.

So we measure k on *stretches* of the training data that are as long as the window. Each stretch
needs k = |∫ error dt| / ∫ radius dt to be inside its interval. As for κ in `calibration`, we take
the smallest k that holds the wanted share of them, and multiply it by an allowance.

book/appendix_calibration.md shows how this form and the allowance were chosen.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, checks
from .calibration import emphasised_quantile
from .member import Setting

_ALLOWANCE = 1.2
_STRETCHES = 1000  # of each length, from each set of data
_LENGTHS = 40  # at which k is found; it is interpolated between them
_LONGEST = 0.25  # of a set of data. Longer stretches would be too few to show how errors vary
_GAP = 5  # a step between samples is a gap if it is this many times as long as both its neighbours
_ROUNDING = 1e-9  # of the largest time


class Residuals(NamedTuple):
    """One set of training data, beside its calibrated band."""

    times: Array
    errors: Array  # of the centre, with their signs
    radius: Array


class Factors(NamedTuple):
    """k for windows of several lengths."""

    lengths: Array
    values: Array

    def at(self, length: float) -> float:
        return float(np.interp(np.log(length), np.log(self.lengths), self.values))


class LazyFactors:
    """Finds the factors when it is called. A pickle holds only them, and so needs no model."""

    def __init__(self, find: Callable[[], Factors | None]) -> None:
        self.find = find

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return LazyFactors, (partial(_same, self.find()),)


def _same(factors: Factors | None) -> Factors | None:
    return factors


def find_factors(training: Iterable[Residuals], coverage: float) -> Factors | None:
    """k for every length. It is None if no set of data spans any time."""
    training = [data for data in training if np.ptp(data.times) > 0]
    if not training:
        return None
    shortest = min(np.median(np.diff(np.unique(data.times))) for data in training)
    longest = _LONGEST * max(np.ptp(data.times) for data in training)
    lengths = np.geomspace(min(shortest, longest) / 2, longest, _LENGTHS)

    # These have a row for each length, and a column for each stretch.
    errors = []
    radii = []
    for data in training:
        length = np.minimum(lengths, _LONGEST * np.ptp(data.times))[:, None]
        starts = np.linspace(data.times.min(), data.times.max() - length[:, 0], _STRETCHES, axis=1)
        errors.append(integral(data.times, data.errors, starts, starts + length) / length)
        radii.append(integral(data.times, data.radius, starts, starts + length) / length)

    factors = []
    for error, radius in zip(np.hstack(errors), np.hstack(radii), strict=True):
        radius = radius.clip(1e-100)  # data without noise can leave a band with no width
        factors.append(emphasised_quantile(np.abs(error) / radius, radius, coverage))
    return Factors(lengths, _ALLOWANCE * np.array(factors))


def integral(times: Array, values: Array, start: ArrayLike, end: ArrayLike) -> Array:
    """The integral of straight lines through the samples, which go on level after the last.

    The times may come in any order. Values that share a time are averaged.
    """
    times, place, repeats = np.unique(times, return_inverse=True, return_counts=True)
    values = np.bincount(place, values) / repeats
    whole = np.r_[0, np.cumsum(np.diff(times) * (values[:-1] + values[1:]) / 2)]

    def up_to(time: Array) -> Array:
        last = (np.searchsorted(times, time, side="right") - 1).clip(0)
        mean = (values[last] + np.interp(time, times, values)) / 2
        return np.asarray(whole[last] + mean * (time - times[last]))

    return np.asarray(up_to(np.asarray(end)) - up_to(np.asarray(start)))


def samples_for(times: Array, setting: Setting, start: float, end: float) -> Array:
    """Which predicted samples an integral needs. It refuses a window that they do not cover."""
    if setting.outputs > 1:
        raise ValueError(f"charge needs one output, but this prediction has {setting.outputs}")
    if not setting.has_axis:
        raise ValueError(
            "this prediction has no time axis to integrate over; its design must hold exactly one "
            "vector with a number for each sample"
        )
    if checks.finite("start", start) >= checks.finite("end", end):
        raise ValueError(f"end must come after start, but the window is from {start} to {end}")
    distinct = np.unique(times)
    if len(distinct) < 2:
        raise ValueError("charge needs a prediction with samples at two or more times")

    window = f"the window from {start:.10g} to {end:.10g}"
    first, last = distinct[0], _last_time(distinct, setting.design)
    rounding = _ROUNDING * np.abs(distinct).max()
    if start < first - rounding or end > last + rounding:
        raise ValueError(f"{window} goes outside the prediction, from {first:.10g} to {last:.10g}")

    steps = np.diff(distinct)
    neighbours = np.maximum(np.r_[0, steps[:-1]], np.r_[steps[1:], 0])
    is_gap = (steps > _GAP * neighbours) & (len(steps) > 1)
    if np.diff(distinct.clip(start, end))[is_gap].sum() > (end - start) / 2:
        raise ValueError(
            f"{window} lies mostly in a gap between the predicted samples; "
            f"predict the {setting.words.design} at times that fill it"
        )
    before = distinct[distinct <= start].max(initial=first)
    after = distinct[distinct >= end].min(initial=distinct[-1])
    return np.asarray((before <= times) & (times <= after))


def _last_time(times: Array, design: object) -> float:
    """Where a prediction ends. A design with a duration may last one step past the last sample."""
    duration = np.inf if design is None else getattr(design, "duration", None)
    if not isinstance(duration, float):
        return float(times[-1])
    return float(np.clip(duration, times[-1], 2 * times[-1] - times[-2]))
