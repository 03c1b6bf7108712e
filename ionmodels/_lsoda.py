"""The method of Shuttleworth et al.: LSODA on N - 1 states, segment by segment."""

import math
from typing import Any

import numba
import numpy as np

from ._checks import import_extra
from ._gates import Gate
from ._kernels.generator import fill_steady_state
from ._kernels.trace import Clock
from ._types import Array

_numbalsoda = import_extra("numbalsoda", "lsoda")
_lsoda = _numbalsoda.lsoda
_TOLERANCE = 1e-8
_LONGEST_GAP = 0.25  # ms; numbalsoda gives up after 500 steps between two outputs
_HEADER = 4  # states, transitions, starting voltage, voltage slope
_SAME_TIME = 1e-9  # ms; LSODA refuses an output closer than rounding to its start


@numba.cfunc(_numbalsoda.lsoda_sig)
def _derivative(time: float, x: Any, dx: Any, data: Any) -> None:
    n, slope = int(data[0]), data[3]
    last = 1.0
    for i in range(n):
        last -= x[i]
        dx[i] = 0.0
    for t in range(int(data[1])):
        at = _HEADER + 4 * t
        source, target, rate = int(data[at]), int(data[at + 1]), data[at + 2]
        if slope != 0:
            rate *= math.exp(data[at + 3] * slope * time)
        flux = rate * (x[source] if source < n else last)
        if source < n:
            dx[source] -= flux
        if target < n:
            dx[target] += flux


def multiply_by_chain(out: Array, gate: Gate, rates: Array, protocol: tuple, clock: Clock) -> bool:
    """Multiply ``out`` by the open probability. False if LSODA fails."""
    n = len(gate.output) - 1
    z = np.ones(n + 1)
    nothing = np.zeros((n, 0)), np.zeros((len(rates), 2, 0))
    fill_steady_state(z, nothing[0], gate.links, rates, nothing[1], protocol[3])
    data = np.r_[n, len(rates), 0, 0, np.c_[gate.links, rates].ravel()]
    return bool(_integrate(out, _derivative.address, z, data, rates, gate.output, protocol, clock))


@numba.njit(nogil=True)
def _integrate(
    out: Array,
    address: Any,
    z: Array,
    data: Array,
    rates: Array,
    output: Array,
    protocol: tuple,
    clock: Clock,
) -> bool:
    edges, starts, ends, _ = protocol
    x = z[:-1].copy()
    for segment in range(len(starts)):
        first, last = clock.first[segment], clock.first[segment + 1]
        duration = edges[segment + 1] - edges[segment]
        data[2], data[3] = starts[segment], (ends[segment] - starts[segment]) / duration
        for t in range(len(rates)):
            data[_HEADER + 4 * t + 2] = math.exp(rates[t, 0] + rates[t, 1] * data[2])

        times = np.zeros(last - first + int(duration / _LONGEST_GAP) + 3)
        rows, row = np.empty(last - first, np.int64), 0
        for i in range(first, last + 1):
            time = duration
            if i < last:
                at = clock.times[i] if len(clock.times) else clock.start + i * clock.interval
                time = min(at - edges[segment], duration)
            while time - times[row] > _SAME_TIME:
                times[row + 1] = min(time, times[row] + _LONGEST_GAP)
                row += 1
            if i < last:
                rows[i - first] = row

        states, solved = _lsoda(address, x, times[: row + 1], data, _TOLERANCE, _TOLERANCE)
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
