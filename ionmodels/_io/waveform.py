"""From sampled times and voltages to a protocol."""

import numpy as np

from .._base import Array
from .._model.protocol import TICKS_PER_MS, Protocol

_SMALLEST_JUMP = 0.5  # mV; smaller changes between samples may be a rounded ramp
_LONGEST_STAIR = 20.0  # ms that a rounded ramp may rest on one value


def regularise(times: Array) -> Array:
    """Put times back on their even grid, if only rounding moved them off it."""
    gaps = np.diff(times)
    if len(gaps) < 2:
        return times
    typical = np.quantile(gaps, 0.5, method="lower")
    typical = gaps[np.abs(gaps - typical) < typical / 2].mean()
    ticks = np.r_[0, np.rint(gaps / typical).cumsum()]
    if np.diff(ticks).min() < 1:
        return times
    exact = (times[-1] - times[0]) / ticks[-1]
    allowed = max(0.02 * exact, min(_rounding(times), 0.4 * exact))
    # Prefer an interval, or a sampling rate, that someone would have typed.
    for interval in (float(f"{exact:.4g}"), 1 / float(f"{1 / exact:.4g}"), exact):
        grid = times[0] + ticks * interval
        if np.abs(grid - times).max() <= allowed:
            return np.asarray(grid)
    return times


def _rounding(values: Array) -> float:
    """The step to which the values were rounded, in decimals or in single precision."""
    largest = np.abs(values).max()
    for decimals in range(1, 8):
        if np.abs(values - values.round(decimals)).max() <= 1e-14 * largest:
            return 10.0**-decimals
    for scale in (1.0, 1e3):  # the file may have been in seconds or volts
        if np.allclose((values / scale).astype(np.float32), values / scale, rtol=1e-14, atol=0):
            return float(largest * 2.0**-22)
    return 1e-9


def protocol_from_samples(
    times: Array, voltages: Array, holding: float | None = None, name: str = "protocol"
) -> Protocol:
    """Steps and ramps where the samples are made of them; elsewhere, lines between samples.

    A jump takes effect at the first sample that shows it. Time starts at 0.
    """
    if len(times) < 2:
        raise ValueError("a sampled voltage needs at least two samples")
    edges = np.r_[times, 2 * times[-1] - times[-2]]
    gaps, rises = np.diff(edges), np.r_[np.diff(voltages), 0.0]
    slopes = rises / gaps
    jumps, before = _find_jumps(times, rises, slopes), np.r_[0, slopes[:-1]]
    # The piece before a jump carries on as it was going.
    slopes = np.where(jumps, np.where(np.r_[True, jumps[:-1]], 0, before), slopes)
    ends = voltages + slopes * gaps

    after_jump = np.r_[True, jumps[:-1]]
    corner = after_jump | (np.abs(slopes - np.r_[0, slopes[:-1]]) * gaps > 1e-10)
    starts = _straighten(edges, voltages, np.flatnonzero(corner), after_jump)
    stops = np.r_[starts[1:], len(times)]
    bounds = np.rint(edges[np.r_[starts, len(times)]] * TICKS_PER_MS)
    bounds[0] = 0
    finals = np.where(jumps[stops - 1], ends[stops - 1], voltages[stops % len(times)])
    segments = np.c_[np.diff(bounds) / TICKS_PER_MS, voltages[starts], finals]
    segments[:, 1:] = segments[:, 1:].round(9)
    return Protocol(segments, segments[0, 1] if holding is None else holding, name)


def _find_jumps(times: Array, rises: Array, slopes: Array) -> Array:
    """Whether the voltage jumps after each sample. It does after the last."""
    before, after, later = np.r_[0, slopes[:-1]], np.r_[slopes[1:], 0], np.r_[slopes[2:], 0, 0]
    large = np.abs(rises) > _SMALLEST_JUMP
    jumps = large & (np.abs(slopes) > 10 * np.maximum(np.abs(before), np.abs(after)))
    # A step that lasts one sample, unless it lies on the line between its neighbours.
    pulse = large & (before == 0) & (after != 0) & (later == 0) & (after != slopes)
    jumps |= pulse | np.r_[False, pulse[:-1]]
    # A change of any size between two long rests.
    changes = np.flatnonzero(rises)
    rests = np.diff(np.r_[-np.inf, times[changes], np.inf]) > _LONGEST_STAIR
    jumps[changes[rests[:-1] & rests[1:]]] = True
    jumps[-1] = True
    return np.asarray(jumps)


def _straighten(edges: Array, voltages: Array, starts: Array, after_jump: Array) -> Array:
    """Join runs of short pieces that are one ramp to within the file's rounding."""
    tolerance = 1.001 * _rounding(voltages)
    stops = np.r_[starts[1:], len(voltages)]
    short = edges[stops] - edges[starts] <= _LONGEST_STAIR
    opens = np.flatnonzero(after_jump[starts] | ~short | ~np.r_[True, short[:-1]])
    closes = np.r_[opens[1:], len(starts)]
    kept = np.ones(len(starts), bool)
    for first, last in np.c_[opens, closes][closes - opens >= 4]:
        run = slice(starts[first], stops[last - 1])
        ramp = voltages[run.start], voltages[run.stop - 1]
        line = np.interp(edges[run], edges[[run.start, run.stop - 1]], ramp)
        if np.abs(line - voltages[run]).max() <= tolerance:
            kept[first + 1 : last] = False
    return np.asarray(starts[kept])
