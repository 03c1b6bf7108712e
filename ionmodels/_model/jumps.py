"""Where a protocol's voltage jumps, and so where a recording has its capacitive spikes.

In a *command*, which is what the amplifier was told, a jump is sharp: one segment starts at another
voltage than the last one ended at. A *sampled* voltage is a waveform of many short ramps. If it was
measured, it is noisy, and the amplifier's filter has *blurred* each jump over several samples.

The thresholds here are our own choices.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base import Array, checks, remembered
from .protocol import TIME_TOLERANCE, Protocol

_SMALLEST_JUMP = 2.0  # mV

# A voltage is sampled if its ramps are short, or if there are many of about the same length.
_SLOWEST_SAMPLING = 5.0  # ms
_MANY_RAMPS = 100
_EVEN_RAMPS = 1.0  # ms; the standard deviation of their lengths
_INTERVAL_QUANTILE = 0.25  # of the ramps' lengths, which stands for the sampling interval
_SHORTEST_LEVEL = 2.0  # ms without any change, which no noisy voltage has

# An upstroke, such as an action potential's, is a ramp in a command that is as good as a jump.
_UPSTROKE_RISE = 10.0  # mV, at the least
_SHORT_RAMP = 0.25  # ms; the longest that can be an upstroke
_UPSTROKE_TIME = 0.1  # ms over which the rises of still shorter ramps are added up

# A blurred jump shows as a rise from the mean of one window of samples to that of the next.
_SHORT_WINDOW = 0.25  # ms, which parts jumps that are close together
_LONG_WINDOW = 1.0  # ms, which sees through noise
_FEWEST_SAMPLES = 3  # in the longest window
_SAME_JUMP = 1.5  # windows; a jump this close to one that is already known is the same
_LEAST_RISE = 0.75 * _SMALLEST_JUMP  # mV; blurring takes some of a jump's height
_ABOVE_NOISE = 6.0  # standard deviations of a rise
_ABOVE_TREND = 3.0  # times the rises nearby
_NEIGHBOURS = np.arange(1, 9)  # the windows on each side that show the trend
_MEDIAN_CHANGE_OF_RISE = 1.17  # in sd of a rise, for normal noise: 0.6745 * sqrt(3)

# A blurred jump begins where its rise leaves a floor, which is the highest of these three.
_FLOOR_OVER_NOISE = 2.0  # standard deviations of a rise
_FLOOR_OVER_TREND = 1.5  # times the rises nearby
_FLOOR_OF_PEAK = 0.02  # as a share of the jump's largest rise
_LONGEST_FOOT = 6  # windows from its beginning to its steepest point


class Jumps(NamedTuple):
    """When each jump begins and when it is steepest, in ms. For a sharp jump they are the same."""

    onsets: Array  # shape (jumps,), in order
    steepest: Array

    def outside(self, times: Array, duration: float) -> Array:
        """Whether each time is clear of the jumps, and of ``duration`` ms after them."""
        begun = np.searchsorted(self.onsets - TIME_TOLERANCE, times, side="right")  # how many
        latest = np.maximum.accumulate(np.r_[-np.inf, self.steepest]) - TIME_TOLERANCE
        return np.asarray(times - latest[begun] >= duration)


@remembered
def find_jumps(protocol: Protocol) -> Jumps:
    """The jumps of a protocol's voltage, be they sharp or blurred."""
    durations, starts, ends = protocol.segments.T
    start_times = protocol.edges[:-1]
    starts_with_jump = np.abs(starts - np.r_[protocol.holding, ends[:-1]]) >= _SMALLEST_JUMP
    is_level = (starts == ends) & (durations >= _SHORTEST_LEVEL)
    is_between_levels = starts_with_jump & is_level & np.r_[False, is_level[:-1]]

    interval = _sampling_interval(ramps=durations[starts != ends])
    # At a high sampling rate only a command gets from level to level within one sample.
    if interval is None or (is_between_levels.any() and interval <= _SHORT_RAMP):
        starts_with_jump[1:] |= _is_upstroke(protocol)[:-1]
        return Jumps(start_times[starts_with_jump], start_times[starts_with_jump])

    is_between_levels[0] = starts_with_jump[0]  # the holding potential is a level too
    return _jumps_of_sampled(protocol, interval, sharp=start_times[is_between_levels])


def _sampling_interval(ramps: Array) -> float | None:
    """The ms between a voltage's samples, from its ramps' lengths. None if it is not sampled."""
    if not len(ramps):
        return None
    interval = float(np.quantile(ramps, _INTERVAL_QUANTILE, method="lower"))
    if interval <= _SLOWEST_SAMPLING or (len(ramps) >= _MANY_RAMPS and ramps.std() < _EVEN_RAMPS):
        return interval
    return None


def _is_upstroke(protocol: Protocol) -> Array:
    """Whether each segment is a short ramp that is steep enough to count as a jump."""
    durations, starts, ends = protocol.segments.T
    earlier = protocol.voltage((protocol.edges[1:] - _UPSTROKE_TIME).clip(0))
    rises = ends - np.where(durations < _UPSTROKE_TIME - TIME_TOLERANCE, earlier, starts)
    is_short_ramp = (durations <= _SHORT_RAMP) & (starts != ends)
    return np.asarray(is_short_ramp & (np.abs(rises) > _UPSTROKE_RISE))


def _jumps_of_sampled(protocol: Protocol, interval: float, sharp: Array) -> Jumps:
    """The ``sharp`` jumps, given in ms, and the blurred ones that ever longer windows add."""
    interval = max(interval, protocol.duration / checks.MAX_SAMPLES * 2)  # well within the limit
    voltage = protocol.voltage(protocol.times(interval))
    short = max(round(_SHORT_WINDOW / interval), 1)
    long = max(round(_LONG_WINDOW / interval), 1)

    onsets = sharp / interval  # in samples, until the end
    steepest = onsets
    for window in sorted({short, long, max(long, _FEWEST_SAMPLES)}):
        own_onsets, own_steepest = _blurred_jumps(voltage, window)
        known = np.sort(steepest)
        known_before = np.searchsorted(known, own_steepest - _SAME_JUMP * window)
        known_after = np.searchsorted(known, own_steepest + _SAME_JUMP * window)
        is_new = known_before == known_after
        onsets = np.r_[onsets, own_onsets[is_new]]
        steepest = np.r_[steepest, own_steepest[is_new]]
    order = np.argsort(onsets)
    return Jumps(onsets[order] * interval, steepest[order] * interval)


def _blurred_jumps(voltage: Array, window: int) -> tuple[Array, Array]:
    """The index of the last sample before each jump, and that of its steepest one.

    The *rise* at a sample is the mean of the ``window`` samples from it on, less that of those
    before it. A jump is a peak of the rises that stands out both from the noise and from the
    *trend*, which is the size of the rises nearby. That of a ramp or a sine wave does not.
    """
    margin = (_NEIGHBOURS[-1] + 1) * window  # samples added at each end
    sums = np.r_[0, np.pad(voltage, margin, "reflect").cumsum()]
    means = (sums[window:] - sums[:-window]) / window
    rises = np.r_[np.zeros(window), means[window:] - means[:-window], np.zeros(window)]
    # A difference of rises is blind to ramps.
    noise = np.median(np.abs(rises[window:] - rises[:-window])) / _MEDIAN_CHANGE_OF_RISE
    least = max(_LEAST_RISE, _ABOVE_NOISE * noise)

    found = []
    for signed in (rises, -rises):  # jumps up, and then jumps down
        peaks = _peaks(signed, least, margin)
        peaks = peaks[(peaks >= margin) & (peaks < margin + len(voltage))]
        before = np.median(np.abs(rises[peaks[:, None] - window * _NEIGHBOURS]), axis=1)
        after = np.median(np.abs(rises[peaks[:, None] + window * _NEIGHBOURS]), axis=1)
        trends = np.maximum(before, after)
        is_sudden = signed[peaks] > _ABOVE_TREND * signed[peaks - 2 * window]
        is_jump = is_sudden & (signed[peaks] > _ABOVE_TREND * trends)
        for peak, trend in zip(peaks[is_jump], trends[is_jump], strict=True):
            floor = max(
                _FLOOR_OVER_NOISE * noise, _FLOOR_OVER_TREND * trend, _FLOOR_OF_PEAK * signed[peak]
            )
            found.append((_onset(signed, peak, floor, window), peak))
    onsets, steepest = np.reshape(found, (-1, 2)).T - margin
    return onsets, steepest


def _peaks(rises: Array, least: float, reach: int) -> Array:
    """The indices of the peaks that are this high, and stand out within ``reach`` samples."""
    from scipy.signal import find_peaks

    # A steady ramp makes a plateau, which has no prominence, and of which SciPy would warn.
    peaks, _ = find_peaks(
        rises, height=least, prominence=least / 2, wlen=2 * reach, plateau_size=(1, 2 * reach - 1)
    )
    return np.asarray(peaks)


def _onset(rises: Array, peak: int, floor: float, window: int) -> int:
    """The index of the last sample before a jump, found by going from its peak to the floor."""
    backwards = np.r_[rises[peak : peak - _LONGEST_FOOT * window : -1], 0]
    on_floor = peak - int(np.argmax(backwards <= floor))
    # A rise sees one window ahead, and grows as a square while it is under the floor.
    # The spike is at its largest there, so err on the early side.
    unseen = int(window * min(2 * math.sqrt(floor / rises[peak]), 1))
    return min(on_floor + window - unseen, peak) - 1
