"""Where a protocol is sampled, in the form that the solver is fastest with."""

from typing import NamedTuple

import numpy as np

from .._base import Array
from .._model.protocol import INTERVAL, TIME_TOLERANCE, Protocol, sample_count
from .kernels.trace import Clock

_NO_TIMES = np.empty(0)
_SPARSEST_GRID = 4  # beyond this, solving the whole grid and discarding is wasteful


class Sampling(NamedTuple):
    clock: Clock
    chosen: Array | slice = slice(None)  # which of the clock's samples are wanted


def plan_sampling(protocol: Protocol, times: Array | None) -> Sampling:
    if times is None:
        return Sampling(_grid(protocol, 0.0, INTERVAL, sample_count(protocol, INTERVAL)))
    gap = np.diff(times).min(initial=np.inf)
    if gap <= 0:
        distinct, inverse = np.unique(times, return_inverse=True)
        clock, chosen = plan_sampling(protocol, distinct)
        return Sampling(clock, np.arange(clock.first[-1])[chosen][inverse])
    start, span = times[0], times[-1] - times[0]
    if 0 < span < _SPARSEST_GRID * len(times) * gap:
        ticks = np.rint((times - start) / gap)
        interval = span / ticks[-1]
        if np.abs(start + ticks * interval - times).max() < 1e-9:
            count = int(ticks[-1]) + 1
            chosen = slice(None) if count == len(times) else ticks.astype(np.intp)
            return Sampling(_grid(protocol, start, interval, count), chosen)
    first = first_samples(protocol.edges, times)
    return Sampling(Clock(0.0, 0.0, times.copy(), first))


def first_samples(edges: Array, times: Array) -> Array:
    """The index of the first sample in each interval, then the number of samples."""
    inner = np.searchsorted(times, edges[1:-1] - TIME_TOLERANCE)
    return np.concatenate([[0], inner, [len(times)]])


def _grid(protocol: Protocol, start: float, interval: float, count: int) -> Clock:
    first = np.ceil((protocol.edges - TIME_TOLERANCE - start) / interval)
    first = np.minimum(np.maximum(first, 0), count).astype(np.int64)
    first[-1] = count
    return Clock(float(start), float(interval), _NO_TIMES, first)
