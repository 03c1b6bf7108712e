"""Faults of the amplifier that show in a recording itself, whatever the model.

*Clipping*: an amplifier cannot pass more than some current, its *limit*, so samples pile up there.

*Delay*: the current may have been recorded later than the voltage, or earlier. An *edge* is the
start of a sudden change in the current. Edges come with the jumps of the voltage, so the *lag* from
a jump to an edge shows the delay.

The thresholds here are our own choices. "sd" is a standard deviation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array
from .jumps import find_jumps
from .protocol import Protocol

_NOISE_SAMPLES = 2000  # enough to measure the noise
# The median size of the difference of two normal numbers, in sd: 0.6745 * sqrt(2).
_MEDIAN_DIFFERENCE = 0.954

# Clipping, when samples equal the limit exactly.
_LEAST_LIMIT = 0.2  # of the largest current; an amplifier's limit is not near zero
_FEWEST_AT_LIMIT = 5  # samples
_PILE_UP = 5.0  # the count of samples at the limit, over that at the next value
_ABRUPT = 1e-4  # of the current's range; a steady state is reached in smaller steps

# Clipping, when noise was added afterwards and the samples lie on a plateau.
_PLATEAU_SAMPLES = 10_000  # enough to see one
_PLATEAU_DEPTH = 7.0  # sd of the noise, from the extreme sample to the plateau's other side
_PLATEAU_HEIGHT = 30.0  # sd of the noise, from zero
_PLATEAU_PILE_UP = 3.0  # its samples, over those in as deep a layer below; a round peak gives 2.4
_LONGEST_DIP = 3  # samples from one on a plateau to the next, within one stay there
_OTHER_VOLTAGE = 10.0  # mV; a steady state would not stay the same over a wider range
_SAME_VOLTAGE = 1.0  # mV; a smaller change would not end a steady state
_LOOK_AHEAD = 5.0  # ms after a plateau, in which such a change is looked for

# Edges.
_RISE_TIME = 0.2  # ms over which a change is measured
_EDGE_ABOVE_NOISE = 8.0  # sd of such a change
_LEAST_EDGE = 0.02  # of the current's range
_CALM = 1.0  # ms; changes that follow each other more closely are one edge, and so are jumps
_MOST_EDGES = 200  # in a sweep, which bounds the work
_MOST_JUMPS = 2000
_JUST_BEFORE = 0.01  # ms before a jump, at which the voltage that it leaves is read

# Delays.
_SHORTEST_DELAY = 0.3  # ms; a filter accounts for a shorter one
_LONGEST_DELAY = 1000.0  # ms
_OPENING = 1.5  # ms after a jump, within which fast channels open
_INTERVAL_ROUNDING = 0.01  # of the sampling interval, so that rounding decides no lag of just one
_FEWEST_VOTES = 3
_MAJORITY = 1 / 2  # the share of the edges that must vote for a delay
_COMMON = 1 / 3  # the share of the edges that must follow the earliest one closely
_OVER_ON_TIME = 3.0  # the votes for a short delay, over the edges that are on time
_OVER_NEAR_JUMP = 1.25  # the votes for a long delay, over the edges that are near a jump


def noise_from_differences(differences: Array) -> float:
    """The sd of the noise in some samples, from the differences between them.

    It uses their median size, so that the jumps and spikes of a signal do not count.
    """
    sizes = np.abs(differences[:: max(len(differences) // _NOISE_SAMPLES, 1)])
    return float(np.median(sizes)) / _MEDIAN_DIFFERENCE if len(sizes) else 0.0


class Clipping(NamedTuple):
    """Where a current is clipped."""

    limits: list[float]  # nA; the upper one, the lower one, or both
    is_clipped: Array  # shape (samples,)
    is_certain: bool  # if not, the samples lie on a plateau that may be the channels' own


def find_clipping(protocol: Protocol, times: Array, current: Array) -> Clipping | None:
    """The samples that pile up at the highest or the lowest current, or None if none do."""
    highest = float(current.max())
    lowest = float(current.min())
    thinned = slice(None, None, max(len(current) // _PLATEAU_SAMPLES, 1))
    noise = noise_from_differences(np.diff(current[thinned]))
    limits = []
    masks = []
    is_certain = False
    for extreme in (highest, lowest):
        if abs(extreme) <= _LEAST_LIMIT * max(abs(highest), abs(lowest)):
            continue
        if _is_cut_off(current, extreme, span=highest - lowest):
            limits.append(extreme)
            masks.append(current == extreme)
            is_certain = True
        elif _is_plateau(protocol, times[thinned], current[thinned], extreme, noise):
            is_on_plateau = np.abs(current - extreme) < _PLATEAU_DEPTH * noise
            limits.append(float(np.median(current[is_on_plateau])))
            masks.append(is_on_plateau)
    return Clipping(limits, np.any(masks, axis=0), is_certain) if limits else None


def _is_cut_off(current: Array, extreme: float, span: float) -> bool:
    """Whether far more samples equal the extreme than the next value, and reach it abruptly."""
    at = np.flatnonzero(current == extreme)
    if not _FEWEST_AT_LIMIT <= len(at) < len(current):
        return False
    distances = np.abs(current - extreme)
    to_next_value = distances[distances > 0].min()
    if len(at) < _PILE_UP * np.count_nonzero(distances == to_next_value):
        return False
    # Look at the samples just before and just after each run at the extreme.
    is_break = np.diff(at) > 1
    before = distances.take(at[np.r_[True, is_break]] - 1, mode="clip")
    after = distances.take(at[np.r_[is_break, True]] + 1, mode="clip")
    return bool(np.median(np.minimum(before, after)) > _ABRUPT * span)


def _is_plateau(
    protocol: Protocol, times: Array, current: Array, extreme: float, noise: float
) -> bool:
    """Whether the current rests at its extreme, and not because the voltage does.

    That is how clipping looks if noise was added after it. A peak is round, and a steady state
    belongs to one voltage and lasts until that changes.
    """
    distances = np.abs(current - extreme)
    depth = _PLATEAU_DEPTH * noise
    at = np.flatnonzero(distances < depth)
    in_next_layer = int(np.count_nonzero(distances < 2 * depth)) - len(at)
    is_piled_up = len(at) >= _PLATEAU_PILE_UP * max(in_next_layer, _FEWEST_AT_LIMIT)
    if not is_piled_up or abs(extreme) < _PLATEAU_HEIGHT * noise:
        return False

    if np.ptp(protocol.voltage(times[at])) > _OTHER_VOLTAGE:
        return True
    # At one voltage, it is no steady state if the current leaves it while that voltage lasts.
    stays = np.split(at, np.flatnonzero(np.diff(at) > _LONGEST_DIP) + 1)
    end = times[max(stays, key=len)[-1]]
    later = min(end + _LOOK_AHEAD, protocol.duration)
    voltage_at_end, voltage_later = protocol.voltage([end, later])
    return bool(abs(voltage_later - voltage_at_end) < _SAME_VOLTAGE and later < times[-1])


def find_edges(times: Array, current: Array, interval: float) -> Array:
    """The edges of a current that was sampled every ``interval`` ms, with the shape (edges, 2).

    Each row is a time in ms, and 1 if the current rises there or -1 if it falls.
    """
    rise = max(round(_RISE_TIME / interval), 1)  # in samples
    calm = max(round(_CALM / interval), 1)
    if len(current) <= rise:
        return np.empty((0, 2))
    changes = current[rise:] - current[:-rise]
    noise_of_change = noise_from_differences(changes) * np.sqrt(2)
    least = max(_EDGE_ABOVE_NOISE * noise_of_change, _LEAST_EDGE * np.ptp(current))
    at = np.flatnonzero(np.abs(changes) > least)
    at = at[np.diff(at, prepend=-calm - 1) > calm]  # the first of each burst

    # What follows a gap in the samples may have begun in it. Half a sample allows for rounding.
    first = (at - calm).clip(0)
    last = at + rise
    has_no_gap = times[last] - times[first] < (last - first + 0.5) * interval
    at = at[has_no_gap][:_MOST_EDGES]
    return np.c_[times[at + rise], np.sign(changes[at])]


def find_delay(protocols: Sequence[Protocol], edges: Sequence[Array], interval: float) -> float:
    """By how many ms the current follows the voltage in some sweeps, or 0 if no delay is clear.

    Each sweep has a protocol, and its edges from `find_edges`. An open channel's current jumps when
    the voltage does, and so does a capacitive spike. So each edge votes for its lag after every
    jump, and the true delay gets the most votes.
    """
    count = sum(map(len, edges))
    if count < _FEWEST_VOTES:
        return 0.0
    lags, is_with_jump = _lags(protocols, edges)
    # The current may move with the foot of an upstroke, which is before its jump.
    under_a_sample = (1 - _INTERVAL_ROUNDING) * interval
    is_on_time = (lags > -_CALM) & (lags < max(under_a_sample, _SHORTEST_DELAY))
    is_near_jump = (lags > -_CALM) & (lags < _OPENING)
    # Just after a jump, an edge against it is more likely that of channels which open.
    is_opening = ~is_with_jump & (lags >= 0) & (lags <= _OPENING)

    # Each candidate gets the votes of those that are at most a sample longer.
    candidates = np.sort(lags[~is_on_time & ~is_opening])
    tolerance = max((1 + _INTERVAL_ROUNDING) * interval, _SHORTEST_DELAY)
    votes = np.searchsorted(candidates, candidates + tolerance) - np.arange(len(candidates))
    if votes.max(initial=0) < max(_FEWEST_VOTES, _MAJORITY * count):
        return 0.0
    winner = min(np.flatnonzero(votes == votes.max()), key=lambda i: abs(candidates[i]))
    # A sample shows an edge up to one interval after it, so take the lower quartile of the votes.
    delay = round(float(candidates[winner + votes[winner] // 4]), 3)

    # Steps of equal length give votes for other delays too, but fewer than the true one has.
    if abs(delay) < _OPENING:
        needed = _OVER_ON_TIME * np.count_nonzero(is_on_time)
    else:
        needed = _OVER_NEAR_JUMP * np.count_nonzero(is_near_jump)
    return delay if votes[winner] > needed else 0.0


def earliest_edge(protocols: Sequence[Protocol], edges: Sequence[Array]) -> float:
    """The shortest lag in ms from a jump to an edge, which bounds a delay from above.

    It is 0 if an edge is on time, or if few others have about that lag. The arguments are those of
    `find_delay`.
    """
    count = sum(map(len, edges))
    if count < _FEWEST_VOTES:
        return 0.0
    lags, _ = _lags(protocols, edges)
    lags = lags[lags > -_CALM]
    earliest = float(lags.min(initial=np.inf))
    is_common = np.count_nonzero(lags < earliest + _CALM) >= max(_FEWEST_VOTES, _COMMON * count)
    return earliest if is_common and earliest > _SHORTEST_DELAY else 0.0


def _lags(protocols: Sequence[Protocol], edges: Sequence[Array]) -> tuple[Array, Array]:
    """The ms from each jump to each edge of its sweep, and whether the two go the same way.

    Both have the shape (pairs,). Pairs that lie further apart than any delay are left out.
    """
    lags = []
    is_with_jump = []
    for protocol, own_edges in zip(protocols, edges, strict=True):
        jump_times, jump_signs = _signed_jumps(protocol)
        edge_times, edge_signs = own_edges.T
        own = edge_times[:, None] - jump_times
        is_in_reach = np.abs(own) <= _LONGEST_DELAY
        lags.append(own[is_in_reach])
        is_with_jump.append((edge_signs[:, None] == jump_signs)[is_in_reach])
    return np.concatenate(lags), np.concatenate(is_with_jump)


def _signed_jumps(protocol: Protocol) -> tuple[Array, Array]:
    """The time in ms and the sign of each jump. Of several close together, the first counts."""
    onsets, steepest = find_jumps(protocol)
    chosen = np.flatnonzero(np.diff(steepest, prepend=-np.inf) > _CALM)[:_MOST_JUMPS]
    if not len(chosen):
        return np.empty(0), np.empty(0)
    onsets = onsets[chosen]
    steepest = steepest[chosen]
    before = protocol.voltage((onsets - _JUST_BEFORE).clip(0))
    before = np.where(onsets > _JUST_BEFORE, before, protocol.holding)
    after = protocol.voltage((steepest + _RISE_TIME).clip(0, protocol.duration))
    return steepest, np.sign(after - before)
