"""A protocol cut into stretches, each of which LSODA solves in one call.

LSODA takes long steps while little happens, so it could step over a pulse. It therefore starts
afresh at every step or ramp. But a waveform has thousands of tiny ramps, and a fresh start is slow.
So there, a stretch goes on for as long as the voltage stays close to one straight line.

Each time at which LSODA is asked for the state costs a good part of a step. Late in a long step of
voltage, the state changes far more slowly than it is sampled. So there we first try a *sketch*: a
few times, ever further apart, between which straight lines will usually do.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._base import Array, remembered
from ..._model import Protocol
from ..._model.polyline import main_corners
from ..._model.protocol import TIME_DECIMALS, corners

_LONGEST_TINY = 2.0  # ms; a longer segment is a stretch of its own
_STRAIGHT = 1.0  # mV; the most that a stretch strays from a line

# numbalsoda gives up after 500 steps between two outputs. Its steps are shortest just after a
# start, so we also ask for the state at these times in ms.
MILESTONES = 0.01 * 4.0 ** np.arange(18)

# Each gap is this share of the time since the start. Straight lines between such times then follow
# any decaying exponential within 10⁻⁵ of its size.
_SKETCH_GAP = 0.01
_SKETCH_FROM = 1.0  # ms; the amplifier may swing until then, so each time before that is kept


class Stretch(NamedTuple):
    """One part of a protocol. Its times count from its own start."""

    command: Array  # shape (2, corners): their times, and their voltages
    times: Array  # at which to solve, from 0 to its end
    is_at_rest: bool  # if so, nothing has changed since before the protocol began
    sketch: Array | None  # the indices of fewer times, if those are worth trying


class Stretches(NamedTuple):
    """A whole protocol, with the times at which it is wanted."""

    parts: list[Stretch]
    size: int  # the number of the parts' times, where an end and the next start count as one
    chosen: Array  # the wanted times, as indices into those


def cut_into_stretches(protocol: Protocol, wanted: Array) -> Stretches:
    """The stretches of a protocol, for times in any order that lie within it."""
    cuts = _cuts(protocol)
    starts = protocol.edges[cuts[:-1]]
    milestones = (starts[:, None] + MILESTONES)[np.diff(protocol.edges[cuts])[:, None] > MILESTONES]

    # Rounding makes one time of those that differ only by the error of a sum.
    edges = protocol.edges.round(TIME_DECIMALS)
    wanted = wanted.clip(0, protocol.duration).round(TIME_DECIMALS)
    extra = np.r_[edges, milestones.round(TIME_DECIMALS)]
    times, places = np.unique(np.r_[wanted, extra], return_inverse=True)
    place_of_edge = places[len(wanted) :]

    command = np.array(corners(protocol))
    parts = []
    for first, end in pairwise(cuts):
        own = command[:, 2 * first : 2 * end] - [[protocol.edges[first]], [0.0]]
        own_times = times[place_of_edge[first] : place_of_edge[end] + 1] - edges[first]
        is_at_rest = first == 0 and not protocol.before and bool(np.all(own[1] == protocol.holding))
        parts.append(Stretch(own, own_times, is_at_rest, _sketch(own[1], own_times)))
    return Stretches(parts, len(times), places[: len(wanted)])


def _sketch(voltages: Array, times: Array) -> Array | None:
    """The indices of some of a stretch's times, if it is a step and they are under half of all."""
    if voltages.min() != voltages.max() or times[-1] <= _SKETCH_FROM:
        return None
    count = int(np.log(times[-1] / _SKETCH_FROM) / _SKETCH_GAP)
    wanted = _SKETCH_FROM * np.exp(_SKETCH_GAP * np.arange(count))
    is_kept = times <= _SKETCH_FROM
    is_kept[np.searchsorted(times, wanted)] = True
    is_kept[-1] = True
    return np.flatnonzero(is_kept) if is_kept.mean() < 1 / 2 else None


@remembered
def _cuts(protocol: Protocol) -> Array:
    """The index of the first segment of each stretch, and then the number of segments."""
    durations, starts, ends = protocol.segments.T
    is_long = durations > _LONGEST_TINY
    is_level = starts == ends
    stays_level = is_level[:-1] & is_level[1:] & (ends[:-1] == starts[1:])
    is_cut = np.r_[True, (is_long[:-1] | is_long[1:]) & ~stays_level, True]
    if not is_long.all():
        # Corners 2i - 1 and 2i both lie on edge i.
        is_cut[(main_corners(*corners(protocol), _STRAIGHT) + 1) // 2] = True
    return np.flatnonzero(is_cut)
