"""The method of Shuttleworth et al.: LSODA on N - 1 states, segment by segment."""

import math
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from .._base.values import Array
from .._model.gates import Gate
from .kernels.generator import fill_steady_state
from .kernels.trace import Clock

TOLERANCE = 1e-8
HEADER = 4  # states, transitions, starting voltage, voltage slope; then four for each transition
SAME_TIME = 1e-9  # ms; LSODA refuses an output closer than rounding to its start
_MOST_STEPS = 100_000  # between two outputs
_ONE_AT_A_TIME = threading.Lock()  # older SciPy keeps LSODA's state in globals


def multiply_by_chain(out: Array, gate: Gate, rates: Array, protocol: tuple, clock: Clock) -> bool:
    """Multiply ``out`` by the open probability. False if LSODA fails."""
    n = len(gate.output) - 1
    z = np.ones(n + 1)
    nothing = np.zeros((n, 0)), np.zeros((len(rates), 2, 0))
    fill_steady_state(z, nothing[0], gate.links, rates, nothing[1], protocol[3])
    data = np.r_[n, len(rates), 0, 0, np.c_[gate.links, rates].ravel()]
    return bool(_integrator()(out, z[:-1], data, rates, gate.output, protocol, clock))


@cache
def _integrator() -> Callable[..., bool]:
    try:
        from .numbalsoda import integrate
    except (ImportError, OSError):  # not installed, or its library does not load
        return _integrate_with_scipy
    return integrate


@numba.njit
def begin_segment(data: Array, rates: Array, voltage: float, slope: float) -> None:
    data[2], data[3] = voltage, slope
    for t in range(len(rates)):
        data[HEADER + 4 * t + 2] = math.exp(rates[t, 0] + rates[t, 1] * voltage)


def fill_derivative(time: float, x: Any, dx: Any, data: Any) -> None:
    """Each integrator compiles this in its own way."""
    n, slope = int(data[0]), data[3]
    last = 1.0
    for i in range(n):
        last -= x[i]
        dx[i] = 0.0
    for t in range(int(data[1])):
        at = HEADER + 4 * t
        source, target, rate = int(data[at]), int(data[at + 1]), data[at + 2]
        if slope != 0:
            rate *= math.exp(data[at + 3] * slope * time)
        flux = rate * (x[source] if source < n else last)
        if source < n:
            dx[source] -= flux
        if target < n:
            dx[target] += flux


_fill_derivative = numba.njit(fill_derivative)


def _integrate_with_scipy(
    out: Array, x: Array, data: Array, rates: Array, output: Array, protocol: tuple, clock: Clock
) -> bool:
    from scipy.integrate import odeint

    def derivative(state: Array, time: float) -> Array:
        dx = np.empty(len(state))
        _fill_derivative(time, state, dx, data)
        return dx

    edges, starts, ends, _ = protocol
    sampled = (
        clock.times if len(clock.times) else clock.start + np.arange(len(out)) * clock.interval
    )
    options = {"rtol": TOLERANCE, "atol": TOLERANCE, "mxstep": _MOST_STEPS, "full_output": True}
    for segment, duration in enumerate(np.diff(edges)):
        begin_segment(data, rates, starts[segment], (ends[segment] - starts[segment]) / duration)
        inside = slice(*clock.first[segment : segment + 2])
        times = np.r_[0, np.minimum(sampled[inside] - edges[segment], duration), duration]
        times[times < SAME_TIME] = 0
        with _ONE_AT_A_TIME:
            # Without tcrit it would step past a ramp's end, where the rates may overflow.
            states, report = odeint(derivative, x, times, tcrit=[duration], **options)
        if report["message"] != "Integration successful." or not np.isfinite(states).all():
            return False
        out[inside] *= states[1:-1] @ output[:-1] + output[-1]
        x = states[-1]
    return True
