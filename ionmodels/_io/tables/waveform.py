"""From sampled times and voltages to a protocol."""

import numpy as np

from ..._base import Array
from ..._model.protocol import TICKS_PER_MS, Protocol
from .units import largest

_SMALLEST_JUMP = 0.5  # mV; smaller changes between samples may be a rounded ramp
_LONGEST_STAIR = 20.0  # ms that a rounded ramp may rest on one value
_CACHED = 2**15  # samples that stay in the processor's cache


def regularise(times: Array) -> Array:
    """Put times back on their even grid, if only rounding moved them off it."""
    if len(times) < 3:
        return times
    if (grid := _grid(times, np.arange(len(times), dtype=float), 0.02)) is not None:
        return grid
    gaps = np.diff(times)  # samples may be missing
    typical = np.quantile(gaps, 0.5, method="lower")
    typical = gaps[np.abs(gaps - typical) < typical / 2].mean()
    ticks = np.r_[0, np.rint(gaps / typical).cumsum()]
    if np.diff(ticks).min() < 1:
        return times
    rounding = _rounding(times) * ticks[-1] / (times[-1] - times[0])
    grid = _grid(times, ticks, max(0.02, min(rounding, 0.4)))
    return times if grid is None else grid


def _grid(times: Array, ticks: Array, allowed: float) -> Array | None:
    """The ticks made into times, in place, if they are within ``allowed`` intervals of those."""
    exact = (times[-1] - times[0]) / ticks[-1]
    pieces = [slice(start, start + _CACHED) for start in range(0, len(times), _CACHED)]
    # Prefer an interval, or a sampling rate, that someone would have typed.
    for interval in (float(f"{exact:.4g}"), 1 / float(f"{1 / exact:.4g}"), exact):
        errors = (largest(times[0] + ticks[piece] * interval - times[piece]) for piece in pieces)
        if all(error <= allowed * exact for error in errors):
            ticks *= interval
            ticks += times[0]
            return ticks
    return None


def _rounding(values: Array) -> float:
    """The step to which the values were rounded, in decimals or in single precision."""
    size = largest(values)
    parts = values[:: len(values) // 1000 + 1], values  # a few rule most steps out at once
    for decimals in range(1, 8):
        if all(largest(part - part.round(decimals)) <= 1e-14 * size for part in parts):
            return 10.0**-decimals
    for scale in (1.0, 1e3):  # the file may have been in seconds or volts
        scaled = (part / scale for part in parts)
        if all(np.allclose(part.astype(np.float32), part, rtol=1e-14, atol=0) for part in scaled):
            return size * 2.0**-22
    return 1e-9


def protocol_from_samples(times: Array, voltages: Array, name: str = "protocol") -> Protocol:
    """Steps and ramps where the samples are made of them; elsewhere, lines between samples.

    A jump takes effect at the first sample that shows it. Time starts at 0.
    """
    if len(times) < 2:
        raise ValueError("a sampled voltage needs at least two samples")
    times, voltages = _without_rests(times, voltages)
    edges = np.append(times, 2 * times[-1] - times[-2])
    gaps = np.diff(edges)
    rises = np.zeros(len(times))
    np.subtract(voltages[1:], voltages[:-1], out=rises[:-1])
    padded = np.zeros(len(times) + 3)  # one slope before the first, and two after the last
    slopes = np.divide(rises, gaps, out=padded[1:-2])
    jumps = _find_jumps(times, rises, padded)
    after_jump = np.append(True, jumps[:-1])
    at = np.flatnonzero(jumps)
    # The piece before a jump carries on as it was going.
    slopes[at] = np.where(after_jump[at], 0, padded[at])
    bends = np.subtract(slopes, padded[:-3], out=rises)
    bends *= gaps
    corners = np.flatnonzero(after_jump | (np.abs(bends, out=bends) > 1e-10))
    starts = _straighten(edges, voltages, corners, after_jump)

    segments = np.empty((len(starts), 3), order="F")
    bounds = np.append(edges[starts], edges[-1])
    bounds[0] = 0
    np.rint(np.multiply(bounds, TICKS_PER_MS, out=bounds), out=bounds)
    np.subtract(bounds[1:], bounds[:-1], out=segments[:, 0])
    segments[:, 0] /= TICKS_PER_MS
    voltages[starts].round(9, out=segments[:, 1])
    segments[:-1, 2] = segments[1:, 1]
    segments[np.searchsorted(starts, at, "right") - 1, 2] = (
        voltages[at] + slopes[at] * gaps[at]
    ).round(9)
    return Protocol(segments, segments[0, 1], name)


def _without_rests(times: Array, voltages: Array) -> tuple[Array, Array]:
    """The samples within four of a change or an end. The others say nothing new."""
    near = np.ones(len(times), bool)
    np.not_equal(voltages[1:-1], voltages[:-2], out=near[1:-1])
    for _ in range(4):
        near[1:-1] |= near[:-2] | near[2:]
    return (times, voltages) if near.all() else (times[near], voltages[near])


def _find_jumps(times: Array, rises: Array, padded: Array) -> Array:
    """Whether the voltage jumps after each sample. It does after the last."""
    large = np.flatnonzero((rises > _SMALLEST_JUMP) | (rises < -_SMALLEST_JUMP))
    before, slopes, after, later = (padded[large + shift] for shift in range(4))
    jumps = np.zeros(len(times), bool)
    jumps[large] = np.abs(slopes) > 10 * np.maximum(np.abs(before), np.abs(after))
    # A step that lasts one sample, unless it lies on the line between its neighbours.
    pulses = large[(before == 0) & (after != 0) & (later == 0) & (after != slopes)]
    jumps[pulses] = jumps[pulses + 1] = True
    # A change of any size between two long rests.
    changes = rises != 0
    rests = np.r_[True, np.diff(times[changes]) > _LONGEST_STAIR, True]
    jumps[changes] |= (rests[:-1] & rests[1:])[: changes.sum()]
    jumps[-1] = True
    return jumps


def _straighten(edges: Array, voltages: Array, starts: Array, after_jump: Array) -> Array:
    """Join runs of short pieces that are one ramp to within the file's rounding."""
    tolerance = 1.001 * _rounding(voltages)
    short = np.diff(np.append(edges[starts], edges[-1])) <= _LONGEST_STAIR
    opens = np.flatnonzero(after_jump[starts] | ~short | ~np.r_[True, short[:-1]])
    closes = np.r_[opens[1:], len(starts)]
    kept = np.ones(len(starts), bool)
    for first, last in np.c_[opens, closes][closes - opens >= 4]:
        run = slice(starts[first], starts[last] if last < len(starts) else len(voltages))
        ramp = voltages[run.start], voltages[run.stop - 1]
        ends = edges[[run.start, run.stop - 1]]
        first_few = slice(run.start, min(run.start + 100, run.stop))
        if all(
            largest(np.interp(edges[s], ends, ramp) - voltages[s]) <= tolerance
            for s in (first_few, run)
        ):
            kept[first + 1 : last] = False
    return starts if kept.all() else starts[kept]
