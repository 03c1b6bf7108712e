"""Faults of the amplifier that show in a recording itself, whatever the model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array
from .jumps import find_jumps
from .protocol import Protocol

_SAMPLES = 10_000  # enough to measure the noise, and to see a plateau
_MEDIAN_STEP = 0.954  # the median size of the difference of two normal numbers, in sd

_FEWEST_AT_LIMIT, _PILE_UP = 5, 5.0  # samples, and their count over that just inside the limit
_LARGE = 0.2  # of the largest current; an amplifier's limit is not near zero
_ABRUPT = 1e-4  # of the current's range; a steady state is reached in smaller steps
_PLATEAU_DEPTH, _PLATEAU_HEIGHT = 7.0, 30.0  # in sd of the noise
_PLATEAU_PILE_UP = 3.0  # a round peak gives 2.4
_SETTLED, _OTHER_VOLTAGE = 5.0, 10.0  # ms and mV

_RISE_TIME, _CALM = 0.2, 1.0  # ms in which an edge rises, and ms without one before it
_EDGE_ABOVE_NOISE, _LEAST_EDGE = 8.0, 0.02  # in sd of a difference, and as a share of the range
_MOST_EDGES = 200
_SHORTEST_DELAY, _LONGEST_DELAY = 0.3, 1000.0  # ms; a filter accounts for a shorter one
_OPENING = 1.5  # ms after a jump, within which fast channels open
_FEWEST_VOTES = 3


class Clipping(NamedTuple):
    limits: list[float]  # nA
    is_clipped: Array
    is_certain: bool  # if not, the samples lie on a plateau that may be the channels' own


def find_clipping(protocol: Protocol, times: Array, current: Array) -> Clipping | None:
    """The samples that pile up at the highest or the lowest current."""
    extremes = float(current.max()), float(current.min())
    every = slice(None, None, max(len(current) // _SAMPLES, 1))
    noise, found = noise_from(np.diff(current[every])), []
    for extreme in extremes:
        if abs(extreme) <= _LARGE * max(map(abs, extremes)):
            continue
        if _is_cut_off(current, extreme, extremes[0] - extremes[1]):
            found.append((extreme, current == extreme, True))
        elif _is_plateau(protocol, times[every], np.abs(current[every] - extreme), extreme, noise):
            is_on_it = np.abs(current - extreme) < _PLATEAU_DEPTH * noise
            found.append((float(np.median(current[is_on_it])), is_on_it, False))
    if not found:
        return None
    limits, chosen, is_certain = zip(*found, strict=True)
    return Clipping(list(limits), np.any(chosen, axis=0), any(is_certain))


def _is_cut_off(current: Array, extreme: float, span: float) -> bool:
    """Whether far more samples equal the extreme than the next value, and reach it abruptly."""
    at = np.flatnonzero(current == extreme)
    if not _FEWEST_AT_LIMIT <= len(at) < len(current):
        return False
    distances = np.abs(current - extreme)
    next_value = distances[distances > 0].min()
    if len(at) < _PILE_UP * np.count_nonzero(distances == next_value):
        return False
    is_break = np.diff(at) > 1
    before = distances.take(at[np.r_[True, is_break]] - 1, mode="clip")
    after = distances.take(at[np.r_[is_break, True]] + 1, mode="clip")
    return bool(np.median(np.minimum(before, after)) > _ABRUPT * span)


def _is_plateau(
    protocol: Protocol, times: Array, distances: Array, extreme: float, noise: float
) -> bool:
    """Whether the current rests at its extreme, and not because the voltage does.

    That is how clipping looks if noise was added after it. A peak is round, and a steady state
    belongs to one voltage and lasts until that changes.
    """
    depth = _PLATEAU_DEPTH * noise
    at = np.flatnonzero(distances < depth)
    nearby = int(np.count_nonzero(distances < 2 * depth)) - len(at)
    is_piled_up = len(at) >= _PLATEAU_PILE_UP * max(nearby, _FEWEST_AT_LIMIT)
    if not is_piled_up or abs(extreme) < _PLATEAU_HEIGHT * noise:
        return False
    runs = np.split(at, np.flatnonzero(np.diff(at) > 3) + 1)
    end = times[runs[np.argmax([len(run) for run in runs])][-1]]
    after = min(end + _SETTLED, protocol.duration)
    *voltages, last, later = protocol.voltage(np.r_[times[at], end, after])
    return bool(np.ptp(voltages) > _OTHER_VOLTAGE or (abs(later - last) < 1 and after < times[-1]))


def find_edges(times: Array, current: Array, interval: float) -> Array:
    """Where the current starts a sudden change: the times, with the sign of each change."""
    lag = max(round(_RISE_TIME / interval), 1)
    if len(current) <= lag:
        return np.empty((0, 2))
    changes = current[lag:] - current[:-lag]
    noise = noise_from(changes) * np.sqrt(2)
    least = max(_EDGE_ABOVE_NOISE * noise, _LEAST_EDGE * np.ptp(current))
    at = np.flatnonzero(np.abs(changes) > least)
    calm = max(round(_CALM / interval), 1)
    at = at[np.diff(at, prepend=-calm - 1) > calm]
    # What follows a gap in the samples may have begun in it.
    earlier = (at - calm).clip(0)
    at = at[times[at + lag] - times[earlier] < (at + lag - earlier + 0.5) * interval][:_MOST_EDGES]
    return np.c_[times[at + lag], np.sign(changes[at])]


def find_delay(protocols: Sequence[Protocol], edges: Sequence[Array], interval: float) -> float:
    """By how many ms the current follows the voltage in some sweeps, or 0 if it does not.

    An open channel's current jumps when the voltage does, and so does a capacitive spike. Each edge
    votes for its time after every jump.
    """
    count = sum(map(len, edges))
    if count < _FEWEST_VOTES:
        return 0.0
    lags, agrees = np.hstack(list(map(_lags, protocols, edges)))
    # The current may move with the foot of an upstroke, which is before its jump.
    is_on_time = (lags > -_CALM) & (lags < max(0.99 * interval, _SHORTEST_DELAY))
    near_a_jump = np.count_nonzero((lags > -_CALM) & (lags < _OPENING))
    # Just after a jump, an edge against it is more likely that of channels which open.
    lags = np.sort(lags[~is_on_time & ((agrees == 1) | (lags < 0) | (lags > _OPENING))])
    tolerance = max(1.01 * interval, _SHORTEST_DELAY)
    votes = np.searchsorted(lags, lags + tolerance) - np.arange(len(lags))
    if votes.max(initial=0) < max(_FEWEST_VOTES, count / 2):
        return 0.0
    first = min(np.flatnonzero(votes == votes.max()), key=lambda i: abs(lags[i]))
    # A sample shows an edge up to one interval after it, so the earlier votes are the nearer.
    delay = round(float(lags[first + votes[first] // 4]), 3)
    # Steps of equal length give votes for other delays too, but fewer than the true one has.
    rivals = 3 * is_on_time.sum() if abs(delay) < _OPENING else 1.25 * near_a_jump
    return delay if votes[first] > rivals else 0.0


def earliest_edge(protocols: Sequence[Protocol], edges: Sequence[Array]) -> float:
    """The least ms from a jump to an edge, if none is on time and many follow it soon. Else 0."""
    count = sum(map(len, edges))
    if count < _FEWEST_VOTES:
        return 0.0
    lags = np.hstack(list(map(_lags, protocols, edges)))[0]
    lags = lags[lags > -_CALM]
    earliest = float(lags.min(initial=np.inf))
    is_common = np.count_nonzero(lags < earliest + _CALM) >= max(_FEWEST_VOTES, count / 3)
    return earliest if is_common and earliest > _SHORTEST_DELAY else 0.0


def _lags(protocol: Protocol, edges: Array) -> Array:
    """Two rows: the time from each jump to each edge, and 1 if they are in the same direction."""
    onsets, steepest = find_jumps(protocol)
    first_of_each = np.flatnonzero(np.diff(steepest, prepend=-np.inf) > _CALM)[: 10 * _MOST_EDGES]
    if not len(first_of_each):
        return np.empty((2, 0))
    onsets, steepest = onsets[first_of_each], steepest[first_of_each]
    before = np.where(onsets > 0.01, protocol.voltage((onsets - 0.01).clip(0)), protocol.holding)
    after = protocol.voltage((steepest + _RISE_TIME).clip(0, protocol.duration))
    lags, agrees = edges[:, :1] - steepest, edges[:, 1:] == np.sign(after - before)
    return np.array([lags, agrees])[:, np.abs(lags) <= _LONGEST_DELAY]


def noise_from(differences: Array) -> float:
    """The standard deviation of the noise in the samples that these are differences of."""
    sizes = np.abs(differences[:: max(len(differences) // 2000, 1)])
    return float(np.median(sizes)) / _MEDIAN_STEP if len(sizes) else 0.0
