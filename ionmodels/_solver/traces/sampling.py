"""Where to solve a protocol, given the times that are wanted.

The solver is fastest on an even grid, and a waveform's table needs a sample at the start of each of
its intervals. So if the wanted times lie on such a grid, we solve all of it and pick them out.
"""

from typing import NamedTuple

import numpy as np

from ..._base import Array, checks, remembered
from ..._model.protocol import INTERVAL, Protocol, sample_count
from ..kernels.sample_times import SampleTimes
from ..segments import SegmentTable, segments_of
from .waveform_table import ON_GRID, Waveform, common_interval, cut_into_intervals

_EVEN = 1e-9  # ms; times this near to an even grid differ from it only by rounding
_SPARSEST = 4  # points of a grid for each wanted time; beyond this, solving them all is wasteful
_SAMPLES_PER_SEGMENT = 100  # about as many cost what one segment does without a table
_ALL = slice(None)


class Sampling(NamedTuple):
    """A plan for solving a protocol."""

    segments: SegmentTable
    samples: SampleTimes  # where it is solved
    chosen: Array | slice = _ALL  # which of those are wanted, in the caller's order
    waveform: Waveform | None = None  # if the segments have been cut into intervals


def plan_sampling(protocol: Protocol, times: Array | None) -> Sampling:
    """The plan for times in any order, which are already checked, or for the default ones."""
    if times is None:
        return _default_plan(protocol)

    least_gap = (times[1:] - times[:-1]).min(initial=np.inf)
    if least_gap <= 0:
        distinct, inverse = np.unique(times, return_inverse=True)
        plan = plan_sampling(protocol, distinct)
        return plan._replace(chosen=np.arange(plan.samples.size)[plan.chosen][inverse])

    wanted = SampleTimes(float(times[0]), least_gap, len(times))
    span = float(times[-1] - times[0])
    return (
        _on_waveform_grid(protocol, times, wanted, span)
        or _on_even_grid(protocol, times, least_gap, span)
        or Sampling(segments_of(protocol), SampleTimes(0.0, 0.0, len(times), times.copy()))
    )


@remembered
def _default_plan(protocol: Protocol) -> Sampling:
    default = SampleTimes(0.0, INTERVAL, sample_count(protocol, INTERVAL))
    plan = _on_waveform_grid(protocol, None, default, (default.size - 1) * INTERVAL)
    return plan or Sampling(segments_of(protocol), default)


def _on_waveform_grid(
    protocol: Protocol, times: Array | None, wanted: SampleTimes, span: float
) -> Sampling | None:
    """A plan with a sample on each of a waveform's intervals, if the times lie among those.

    ``wanted`` has the first of the times, their least gap and their number. They cover ``span`` ms.
    """
    interval = common_interval(protocol, wanted.start, wanted.interval if span else 0.0)
    if not interval:
        return None
    grid = SampleTimes(0.0, interval, round((wanted.start + span) / interval) + 1)
    affordable = _SPARSEST * wanted.size + _SAMPLES_PER_SEGMENT * len(protocol.segments)
    if grid.size > min(affordable, checks.MAX_SAMPLES):
        return None
    if times is None:
        chosen: Array | slice | None = slice(None, None, round(INTERVAL / interval))
    else:
        chosen = _places_on_grid(grid, times, ON_GRID)
    if chosen is None:
        return None
    waveform = cut_into_intervals(protocol, interval)
    segments = waveform.segments if waveform else segments_of(protocol)
    return Sampling(segments, grid, chosen, waveform)


def _on_even_grid(
    protocol: Protocol, times: Array, least_gap: float, span: float
) -> Sampling | None:
    """A plan with even samples, if the times are such, or are such with some left out."""
    if not 0 < span < _SPARSEST * len(times) * least_gap:
        return None
    gaps = round(span / least_gap)
    grid = SampleTimes(float(times[0]), span / gaps, gaps + 1)
    chosen = _places_on_grid(grid, times, _EVEN)
    if chosen is None:
        return None
    return Sampling(segments_of(protocol), grid, chosen)


def _places_on_grid(grid: SampleTimes, times: Array, tolerance: float) -> Array | slice | None:
    """Which of an even grid's samples are at these rising times, if all of them are on it."""
    places = times - grid.start
    places *= 1 / grid.interval
    nearest = np.rint(places)
    places -= nearest  # in place, since new memory costs as much as solving
    if max(places.max(), -places.min()) * grid.interval > tolerance:
        return None
    if grid.size == len(times):
        return _ALL
    return nearest.astype(np.intp)
