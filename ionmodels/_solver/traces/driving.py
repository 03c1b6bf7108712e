"""The factor g (V - E) of an ohmic current.

The kernel that solves the first gate writes this factor as it goes, which saves a pass through
memory. Other currents get their factors from NumPy, in ``current.py``.
"""

from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._base.compiling import inlined, keep_loops_rolled
from ..kernels.sample_times import SampleTimes, sample_time
from ..kernels.simd import LANES, broadcast, store
from ..segments import Segment


class OhmicDriving(NamedTuple):
    conductance: float  # µS
    reversal: float  # mV
    is_used: bool = True  # a kernel takes no None, so this stands for it


NO_DRIVING = OhmicDriving(0.0, 0.0, is_used=False)


@inlined
def fill_driving(
    out: Array, samples: SampleTimes, first: int, last: int, segment: Segment, driving: OhmicDriving
) -> None:
    """Set ``out[first:last]`` to g (V - E), for samples that lie in one segment."""
    at_start = driving.conductance * (segment.voltage - driving.reversal)
    slope = driving.conductance * segment.slope
    if segment.slope == 0:
        while first + LANES <= last:
            store(out, (first,), broadcast(at_start))
            first += LANES
    for i in range(first, last):
        out[np.uintp(i)] = at_start + slope * (sample_time(samples, i) - segment.begin)
    keep_loops_rolled()
