"""LSODA wholly in compiled code. Importing this fails where numbalsoda is absent."""

import math
from typing import Any

import numba
import numpy as np
from numbalsoda import lsoda, lsoda_sig

from .._base.values import Array
from .kernels.trace import Clock
from .lsoda import SAME_TIME, TOLERANCE, begin_segment, fill_derivative

_LONGEST_GAP = 0.25  # ms; numbalsoda gives up after 500 steps between two outputs
_derivative = numba.cfunc(lsoda_sig)(fill_derivative)


def integrate(*arguments: Any) -> bool:
    return _integrate(_derivative.address, *arguments)


@numba.njit(nogil=True)
def _integrate(
    address: Any,
    out: Array,
    x: Array,
    data: Array,
    rates: Array,
    output: Array,
    protocol: tuple,
    clock: Clock,
) -> bool:
    edges, starts, ends, _ = protocol
    for segment in range(len(starts)):
        first, last = clock.first[segment], clock.first[segment + 1]
        duration = edges[segment + 1] - edges[segment]
        begin_segment(data, rates, starts[segment], (ends[segment] - starts[segment]) / duration)

        times = np.zeros(last - first + int(duration / _LONGEST_GAP) + 3)
        rows, row = np.empty(last - first, np.int64), 0
        for i in range(first, last + 1):
            time = duration
            if i < last:
                at = clock.times[i] if len(clock.times) else clock.start + i * clock.interval
                time = min(at - edges[segment], duration)
            while time - times[row] > SAME_TIME:
                times[row + 1] = min(time, times[row] + _LONGEST_GAP)
                row += 1
            if i < last:
                rows[i - first] = row

        states, solved = lsoda(address, x, times[: row + 1], data, TOLERANCE, TOLERANCE)
        for i in range(first, last):
            value = output[-1]
            for k in range(len(x)):
                value += output[k] * states[rows[i - first], k]
            out[i] *= value
        for k in range(len(x)):
            x[k] = states[row, k]
            solved &= math.isfinite(x[k])
        if not solved:
            return False
    return True
