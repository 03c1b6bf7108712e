"""A protocol's segments, in the form that the kernels take."""

from typing import NamedTuple

from .._base import Array
from .._base.compiling import borrowed, inlined, macro
from .._model import Protocol


class SegmentTable(NamedTuple):
    """Straight pieces of voltage. Each is a step if it ends where it starts, or else a ramp."""

    edges: Array  # (segments + 1,) in ms
    starts: Array  # (segments,) in mV, perhaps with padding after them
    ends: Array  # likewise
    holding: float  # mV, before the first segment


class Segment(NamedTuple):
    """One row of a `SegmentTable`."""

    begin: float  # ms
    end: float  # ms
    voltage: float  # mV, at the beginning
    slope: float  # mV per ms


@inlined
def segment_at(segments: SegmentTable, index: int) -> Segment:
    begin = segments.edges[index]
    end = segments.edges[index + 1]
    voltage = segments.starts[index]
    return Segment(begin, end, voltage, (segments.ends[index] - voltage) / (end - begin))


@macro
def borrowed_segments(segments: SegmentTable) -> SegmentTable:
    edges, starts, ends, holding = segments
    return SegmentTable(borrowed(edges), borrowed(starts), borrowed(ends), holding)


def segments_of(protocol: Protocol) -> SegmentTable:
    starts = protocol.segments[:, 1]
    ends = protocol.segments[:, 2]
    return SegmentTable(protocol.edges, starts, ends, protocol.holding)


def read_only_segments(edges: Array, starts: Array, ends: Array, holding: float) -> SegmentTable:
    """A table of these arrays, which become read-only.

    A protocol's are so, and Numba would compile a kernel again for arrays that are not.
    """
    for array in edges, starts, ends:
        array.flags.writeable = False
    return SegmentTable(edges, starts, ends, holding)
