"""The method of Shuttleworth et al.: LSODA on N - 1 states, segment by segment."""

import math
import threading
from functools import cache
from typing import Any

import numba
import numpy as np

from .._base import Array
from .._model.gates import Gate
from .._model.protocol import TIME_TOLERANCE, Protocol
from .kernels.clock import Clock, first_from, sample_time

_TOLERANCE = 1e-8
_HEADER = 3  # states, transitions and the voltage's slope; then four for each transition
_SAME_TIME = 1e-9  # ms; LSODA refuses an output closer than rounding to its start
_LONGEST_GAP = 0.25  # ms; numbalsoda gives up after 500 steps between two outputs
_ONE_AT_A_TIME = threading.Lock()  # older SciPy keeps LSODA's state in globals


def fill_current(
    out: Array,
    gate: Gate,
    rates: Array,
    protocol: Protocol,
    clock: Clock,
    driving: tuple[float, float],
) -> bool:
    """From the gate's logs, a conductance and a reversal potential. False if LSODA fails."""
    (lsoda, derivative), (conductance, reversal) = integrator(), driving
    x = gate.steady_state(np.exp(rates[:, :1] + rates[:, 1:] * protocol.holding))[0, :-1].copy()
    data = np.r_[len(x), len(rates), 0, np.c_[gate.links, rates].ravel()]
    address = derivative.address if derivative else 0
    chain = x, data, rates, conductance * gate.output, _TOLERANCE
    segments = protocol.edges, protocol.segments[:, 1], protocol.segments[:, 2], reversal
    return bool(_integrate(lsoda, address, out, chain, segments, clock))


@cache
def integrator() -> tuple[Any, Any]:
    """The LSODA of numbalsoda with the right-hand side that it calls, or SciPy's with none."""
    try:
        from numbalsoda import lsoda, lsoda_sig
    except (ImportError, OSError):  # not installed, or its library does not load
        return _scipy_lsoda, None
    return lsoda, numba.cfunc(lsoda_sig)(_fill_derivative.py_func)


@numba.njit
def _fill_derivative(time: float, x: Any, dx: Any, data: Any) -> None:
    n, slope = int(data[0]), data[2]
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


@numba.njit(nogil=True)
def _integrate(
    lsoda: Any, address: int, out: Array, chain: tuple, protocol: tuple, clock: Clock
) -> bool:
    (x, data, rates, output, tolerance), (edges, starts, ends, reversal) = chain, protocol
    last = 0
    for segment in range(len(starts)):
        end = edges[segment + 1] - TIME_TOLERANCE if segment + 1 < len(starts) else math.inf
        first, last = last, first_from(clock, end, last)
        duration = edges[segment + 1] - edges[segment]
        data[2] = (ends[segment] - starts[segment]) / duration
        for t in range(len(rates)):
            data[_HEADER + 4 * t + 2] = math.exp(rates[t, 0] + rates[t, 1] * starts[segment])

        times = np.zeros(last - first + int(duration / _LONGEST_GAP) + 3)
        rows, row = np.empty(last - first + 1, np.int64), 0
        for i in range(first, last + 1):
            time = min(sample_time(clock, i) - edges[segment], duration) if i < last else duration
            while time - times[row] > _SAME_TIME:
                times[row + 1] = min(time, times[row] + _LONGEST_GAP)
                row += 1
            rows[i - first] = row

        states, solved = lsoda(address, x, times[: row + 1], data, tolerance, tolerance)
        for i in range(first, last):
            value = output[-1]
            for k in range(len(x)):
                value += output[k] * states[rows[i - first], k]
            voltage = starts[segment] + data[2] * (sample_time(clock, i) - edges[segment])
            out[i] = value * (voltage - reversal)
        x = states[row].copy()
        if not (solved and math.isfinite(x.sum())):
            return False
    return True


@numba.njit
def _scipy_lsoda(_: int, x: Array, times: Array, data: Array, rtol: float, atol: float) -> tuple:
    with numba.objmode(states="float64[:, ::1]", solved="boolean"):
        states, solved = _odeint(x, times, data, rtol, atol)
    return states, solved


def _odeint(x: Array, times: Array, data: Array, rtol: float, atol: float) -> tuple[Array, bool]:
    from scipy.integrate import odeint

    def derivative(state: Array, time: float) -> Array:
        _fill_derivative(time, state, dx := np.empty(len(state)), data)
        return dx

    options = {"rtol": rtol, "atol": atol, "mxstep": 100_000, "full_output": True}
    with _ONE_AT_A_TIME:
        # Without tcrit it would step past a ramp's end, where the rates may overflow.
        states, report = odeint(derivative, x, times, tcrit=times[-1:], **options)
    return states, report["message"] == "Integration successful."
