"""A protocol cut into stretches, each of which LSODA solves in one call.

LSODA takes long steps while little happens, so it could step over a pulse. It therefore starts
afresh at every step or ramp. But a waveform has thousands of tiny ramps, and a fresh start is slow.
So there, a stretch goes on for as long as the voltage stays close to one straight line.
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


class Stretch(NamedTuple):
    """One part of a protocol. Its times count from its own start."""

    command: Array  # shape (2, corners): their times, and their voltages
    times: Array  # at which to solve, from 0 to its end
    is_at_rest: bool  # if so, nothing has changed since before the protocol began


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
        parts.append(Stretch(own, own_times, is_at_rest))
    return Stretches(parts, len(times), places[: len(wanted)])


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
