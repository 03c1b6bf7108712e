"""A protocol as the trace's kernel walks it, with any waveform cut into ticks of one length."""

from typing import NamedTuple

import numpy as np

from .._base import Array, remembered
from .._model import Protocol
from .._model.protocol import TIME_TOLERANCE
from .kernels.simd import LANES

ON_TICK = TIME_TOLERANCE / 2  # ms; the edges of a waveform at 30 kHz drift by their rounding
_LONGEST_TICK = 2.0  # ms
_FEWEST_TICKS = 500  # below this, making a table costs more than it saves
_ENOUGH = 2000  # segments to judge by
_MOST_TICKS = 100  # in one segment; a longer one is cheaper as a step or a ramp
_NO_TICKS, _NO_COUNTS = np.empty(0, np.intp), np.empty(0)


class Course(NamedTuple):
    edges: Array  # in ms
    starts: Array  # in mV, as are the ends
    ends: Array
    holding: float
    runs: Array = _NO_TICKS  # for each segment, how many ticks in a row begin with it
    tick: float = 0.0  # ms
    lowest: float = 0.0  # mV: below the middle of every tick
    steepest: float = 0.0  # mV in one tick
    counts: Array = _NO_COUNTS  # of the ticks in each mV from the lowest


def course_through(edges: Array, starts: Array, ends: Array, holding: float) -> Course:
    for array in edges, starts, ends:
        array.flags.writeable = False  # as in a protocol; another type would be compiled again
    return Course(edges, starts, ends, holding)


def plain_course(protocol: Protocol) -> Course:
    return Course(
        protocol.edges, protocol.segments[:, 1], protocol.segments[:, 2], protocol.holding
    )


@remembered
def waveform_interval(protocol: Protocol) -> float:
    """The commonest length of the short segments, or 0 if it is rare."""
    durations = protocol.segments[:, 0]
    if len(durations) < _FEWEST_TICKS:
        return 0.0
    stride = len(durations) // _ENOUGH + 1
    short = durations[::stride][durations[::stride] <= _LONGEST_TICK]
    lengths, counts = np.unique(np.round(short, 9), return_counts=True)
    if stride * counts.max(initial=0) < _FEWEST_TICKS:
        return 0.0
    # Over many ticks even the rounding of one would add up.
    exact = np.mean(short[np.abs(short - lengths[counts.argmax()]) < 1e-9])
    return float(f"{exact:.12g}")


@remembered
def cut_into_ticks(protocol: Protocol, tick: float) -> Course:
    """Only a segment that starts and ends on a multiple of the tick is cut."""
    places = np.rint(protocol.edges / tick)
    on_grid, counts = np.abs(places * tick - protocol.edges) < ON_TICK, np.diff(places)
    is_tick = on_grid[:-1] & on_grid[1:] & (counts <= _MOST_TICKS)
    is_tick[-1] = False  # it may have a sample at its end too
    if not is_tick.any():
        return plain_course(protocol)
    counts = np.where(is_tick, counts, 1).astype(np.intp)
    whole = np.repeat(np.arange(len(counts)), counts)
    index, is_tick = np.arange(len(whole)), is_tick[whole]
    part = index - (counts.cumsum() - counts)[whole]
    _, starts, ends = protocol.segments.T
    rises = ((ends - starts) / counts)[whole]
    starts = starts[whole] + part * rises
    edges = np.append(protocol.edges[whole] + part * tick, protocol.duration)
    middles = (starts + rises / 2)[is_tick]
    lowest = float(middles.min()) - 1e-6
    starts, ends = (np.pad(voltages, (0, LANES)) for voltages in (starts, starts + rises))
    return course_through(edges, starts, ends, protocol.holding)._replace(
        runs=np.minimum.accumulate(np.where(is_tick, len(index), index)[::-1])[::-1] - index,
        tick=tick,
        lowest=lowest,
        steepest=float(np.abs(rises[is_tick]).max()),
        counts=np.bincount((middles - lowest).astype(np.intp)),
    )
