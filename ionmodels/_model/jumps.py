"""Where a voltage jumps, whether it is a command or was measured through a filter."""

import math
from typing import NamedTuple

import numpy as np

from .._base import Array, checks, remembered
from .protocol import TIME_TOLERANCE, Protocol

_SMALLEST_JUMP = 2.0  # mV
# An upstroke in a command: this many mV in one short piece, or in 0.1 ms of shorter ones.
_UPSTROKE, _SHORT_PIECE, _UPSTROKE_TIME = 10.0, 0.25, 0.1
_LEVEL = 2.0  # ms without any change, which no noisy voltage has
_SLOWEST_SAMPLING, _MANY_RAMPS = 5.0, 100  # ms and a count; either marks a sampled voltage
_WINDOWS = 0.25, 1.0  # ms; the shorter parts close jumps, and the longer sees through noise
_ABOVE_NOISE, _ABOVE_TREND = 6.0, 3.0
_NEIGHBOURS = np.arange(1, 9)  # the windows on each side that show the trend


class Jumps(NamedTuple):
    """Times in ms, in order. The two are the same for a sharp jump."""

    onsets: Array
    steepest: Array

    def outside(self, times: Array, duration: float) -> Array:
        """Whether each time is clear of the jumps, and of ``duration`` ms after them."""
        latest = np.searchsorted(self.onsets - TIME_TOLERANCE, times, side="right")
        ends = np.maximum.accumulate(np.r_[-np.inf, self.steepest]) - TIME_TOLERANCE
        return np.asarray(times - ends[latest] >= duration)


@remembered
def find_jumps(protocol: Protocol) -> Jumps:
    durations, starts, ends = protocol.segments.T
    begins = protocol.edges[:-1]
    sharp = np.abs(starts - np.r_[protocol.holding, ends[:-1]]) >= _SMALLEST_JUMP
    is_level = (starts == ends) & (durations >= _LEVEL)
    between_levels = sharp & is_level & np.r_[False, is_level[:-1]]
    ramps = durations[starts != ends]
    interval = float(np.quantile(ramps, 0.25, method="lower")) if len(ramps) else math.inf
    is_sampled = interval <= _SLOWEST_SAMPLING or (len(ramps) >= _MANY_RAMPS and ramps.std() < 1)
    # At a high sampling rate only a command gets from level to level within one sample.
    if not is_sampled or (between_levels.any() and interval <= _SHORT_PIECE):
        sharp[1:] |= _upstrokes(protocol)[:-1]
        return Jumps(begins[sharp], begins[sharp])

    between_levels[0] = sharp[0]
    interval = max(interval, protocol.duration / checks.MAX_SAMPLES * 2)
    voltage = protocol.voltage(protocol.times(interval))
    onsets = steepest = begins[between_levels] / interval
    lengths = [max(round(window / interval), 1) for window in _WINDOWS]
    for window in sorted({*lengths, max(lengths[-1], 3)}):
        first, peaks = _blurred_jumps(voltage, window)
        known = np.sort(steepest)
        before, after = (np.searchsorted(known, peaks + 1.5 * side * window) for side in (-1, 1))
        new = before == after
        onsets, steepest = np.r_[onsets, first[new]], np.r_[steepest, peaks[new]]
    order = np.argsort(onsets)
    return Jumps(onsets[order] * interval, steepest[order] * interval)


def _upstrokes(protocol: Protocol) -> Array:
    durations, starts, ends = protocol.segments.T
    earlier = protocol.voltage((protocol.edges[1:] - _UPSTROKE_TIME).clip(0))
    rises = ends - np.where(durations < _UPSTROKE_TIME - TIME_TOLERANCE, earlier, starts)
    return np.asarray((np.abs(rises) > _UPSTROKE) & (durations <= _SHORT_PIECE) & (starts != ends))


def _blurred_jumps(voltage: Array, window: int) -> tuple[Array, Array]:
    """The last sample before each jump, and its steepest one.

    A jump is a rise from one window's mean to the next that stands out both from the
    noise and from the rises nearby, as that of a ramp or a sine wave does not.
    """
    from scipy.signal import find_peaks

    margin = (_NEIGHBOURS[-1] + 1) * window
    sums = np.r_[0, np.pad(voltage, margin, "reflect").cumsum()]
    means = (sums[window:] - sums[:-window]) / window
    rises = np.r_[np.zeros(window), means[window:] - means[:-window], np.zeros(window)]
    # A difference of rises is blind to ramps. For normal noise its median is 1.17 sd of a rise.
    noise = np.median(np.abs(rises[window:] - rises[:-window])) / 1.17
    least = max(0.75 * _SMALLEST_JUMP, _ABOVE_NOISE * noise)
    found = []
    for signed in (rises, -rises):
        # A steady ramp makes a plateau, which has no prominence, and of which SciPy would warn.
        shape = {"prominence": least / 2, "wlen": 2 * margin, "plateau_size": (1, 2 * margin - 1)}
        peaks = find_peaks(signed, height=least, **shape)[0]
        peaks = peaks[(peaks >= margin) & (peaks < margin + len(voltage))]
        nearby = (rises[peaks[:, None] + side * window * _NEIGHBOURS] for side in (-1, 1))
        trend = np.max([np.median(np.abs(side), axis=1) for side in nearby], axis=0)
        sudden = signed[peaks] > _ABOVE_TREND * signed[peaks - 2 * window]
        distinct = sudden & (signed[peaks] > _ABOVE_TREND * trend)
        for peak, slope in zip(peaks[distinct], trend[distinct], strict=True):
            floor = max(2 * noise, 1.5 * slope, 0.02 * signed[peak])
            quiet = np.argmax(np.r_[signed[peak : peak - 6 * window : -1], 0] <= floor)
            # A rise sees one window ahead, and grows as a square while it is under the floor.
            # The spike is at its largest there, so err on the early side.
            unseen = int(window * min(2 * math.sqrt(floor / signed[peak]), 1))
            found.append((min(peak - quiet + window - unseen, peak) - 1, peak))
    first, peaks = np.reshape(found, (-1, 2)).T - margin
    return first, peaks
