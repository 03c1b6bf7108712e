"""A gate's generator and steady state at one voltage.

Transition t leads from state ``links[t, 0]`` to ``links[t, 1]`` at the rate
``exp(rates[t, 0] + rates[t, 1] * voltage)``.
"""

import math

import numpy as np

from ..._base import Array
from . import helper, kernel
from .lanes import LANES, load, spread, store

# Rates stay inside the range of floats, and above zero so the steady state is unique.
_LOG_SLOWEST, _LOG_FASTEST = -300.0, 40.0
_COMPLEX_STEP = 1e-20


@helper
def _rate(rates: Array, t: int, voltage: float) -> float:
    exponent = rates[t, 0] + rates[t, 1] * voltage
    return math.exp(min(max(exponent, _LOG_SLOWEST), _LOG_FASTEST))


@helper
def fill_generator(
    a: Array, da: Array, links: Array, rates: Array, drates: Array, voltage: float
) -> None:
    n, width = a.shape[0], da.shape[2]
    for i in range(n):
        for j in range(0, a.shape[1], LANES):
            store(a, (i, j), spread(0.0))
        for w in range(0, width, LANES):
            for j in range(n + 1):
                store(da, (i, j, w), spread(0.0))
    for t in range(len(links)):
        source, target = links[t, 0], links[t, 1]
        rate = _rate(rates, t, voltage)
        for row, flux in ((source, -rate), (target, rate)):
            if row == n:
                continue
            # Flow out of the eliminated state is rate * (1 - x_1 - ... - x_n).
            for j in range(source if source < n else 0, source + 1):
                term = flux if j == source else -flux
                a[row, j] += term
                for w in range(0, width, LANES):
                    dlog = load(drates, (t, 0, w)) + voltage * load(drates, (t, 1, w))
                    store(da, (row, j, w), load(da, (row, j, w)) + term * dlog)


@helper
def _eliminate(flow: Array, occupancy: Array) -> None:
    """The Grassmann-Taksar-Heyman algorithm, which never subtracts."""
    for k in range(len(flow) - 1, 0, -1):
        leaving = 0j
        for j in range(k):
            leaving += flow[k, j]
        for i in range(k):
            flow[i, k] /= leaving
            for j in range(k):
                flow[i, j] += flow[i, k] * flow[k, j]
    occupancy[0] = 1.0
    for k in range(1, len(flow)):
        occupancy[k] = 0.0
        for i in range(k):
            occupancy[k] += occupancy[i] * flow[i, k]
        share = 1.0 / (1.0 + occupancy[k])
        for i in range(k + 1):
            occupancy[i] *= share


@kernel
def fill_steady_state(
    z: Array, dz: Array, links: Array, rates: Array, drates: Array, voltage: float
) -> None:
    """Derivatives come from a complex step in each transition's rate."""
    n, width = len(z) - 1, dz.shape[1]
    flow = np.empty((n + 1, n + 1), np.complex128)
    occupancy = np.empty(n + 1, np.complex128)
    for varied in range(len(links) if width else 1):
        flow.fill(0.0)
        for t in range(len(links)):
            nudge = complex(1.0, _COMPLEX_STEP if t == varied else 0.0)
            flow[links[t, 0], links[t, 1]] += _rate(rates, t, voltage) * nudge
        _eliminate(flow, occupancy)
        for i in range(n):
            z[i] = occupancy[i].real
            for w in range(width):
                dlog = drates[varied, 0, w] + voltage * drates[varied, 1, w]
                dz[i, w] += occupancy[i].imag / _COMPLEX_STEP * dlog
    z[n] = 1.0
