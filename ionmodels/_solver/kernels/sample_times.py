"""The times of a trace's samples."""

from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._base.compiling import inlined

_NOT_LISTED = np.empty(0)


class SampleTimes(NamedTuple):
    """Rising times in ms. Sample i is at ``start + i * interval``, unless the times are listed."""

    start: float
    interval: float
    size: int
    listed: Array = _NOT_LISTED  # (size,), or empty if the samples are evenly spaced


@inlined
def sample_time(samples: SampleTimes, i: int) -> float:
    if len(samples.listed):
        return samples.listed[i]
    return samples.start + i * samples.interval


@inlined
def first_sample_from(samples: SampleTimes, time: float, low: int) -> int:
    """The first sample at or after a time, by bisection among those from ``low`` on."""
    high = samples.size
    while low < high:
        middle = (low + high) // 2
        if sample_time(samples, middle) < time:
            low = middle + 1
        else:
            high = middle
    return low
