"""A voltage ramp, solved by collocation with steps of adaptive length.

Each step of ``kernels/collocation.py`` gives the state as a polynomial in time, from which the
samples within the step are read. The polynomial's last Chebyshev coefficient estimates its error,
and shrinks as h^DEGREE with the step's length h. That sets the next length by the usual rule, with
a safety factor and limits on the change: see Hairer, Nørsett and Wanner (1993), "Solving Ordinary
Differential Equations I", section II.4.
"""

import numpy as np

from ..._base import Array
from ..._base.compiling import inlined, keep_all_loops_rolled, keep_loops_rolled
from ..kernels.chain import Chain, fill_rates
from ..kernels.collocation import DEGREE, NODES, NODES_TO_POWERS, Collocation, collocate
from ..kernels.sample_times import SampleTimes, first_sample_from, sample_time
from ..kernels.simd import LANES, broadcast, load, store
from ..segments import Segment

_FIRST_STEP = 4.0  # ms; only a guess, which the first error estimate corrects
_SHORTEST_STEP = 1e-11  # ms; about the rounding of the times, so a step this short has failed
_AT_BREAK = 1e-9  # ms; a break this near is the one on which the last step ended
_WIDEST_STEP = 10.0  # mV, so that no step can pass over a whole activation curve

_SAFETY = 0.75  # aim below the tolerance, since a rejected step is wasted
_LEAST_FACTOR = 0.1  # by which one step's length gives the next
_GREATEST_FACTOR = 4.0
_TINY_ERROR = 1e-30  # in place of zero

# The Chebyshev polynomial of degree d has a leading coefficient of 2^(d - 1).
_POWER_TO_CHEBYSHEV = 1 / 2 ** (DEGREE - 1)
# (nodes, LANES): each node's Lagrange polynomial as a vector of coefficients, lowest power first.
_LAGRANGE = np.pad(NODES_TO_POWERS.T.copy(), [(0, 0), (0, LANES - DEGREE - 1)])


@inlined
def solve_ramp(
    out: Array,
    samples: SampleTimes,
    first: int,
    last: int,
    ramp: Segment,
    chain: Chain,
    tolerance: float,
    work: Collocation,
    powers: Array,
) -> bool:
    """Take ``work.x[0]`` along a ramp, and multiply ``out[first:last]`` by the open probability.

    Returns False if no step meets the tolerance. ``powers`` is scratch, of shape (LANES,).
    """
    x = work.x
    n = len(chain.output) - 1
    now = ramp.begin
    voltage = ramp.voltage
    remaining = ramp.end - ramp.begin
    h = _FIRST_STEP
    while remaining > 0:
        h = min(min(h, remaining), _WIDEST_STEP / abs(ramp.slope))
        for i in range(len(chain.breaks)):  # no polynomial follows a jump, so stop on it
            time_to_break = (chain.breaks[i] - voltage) / ramp.slope
            if _AT_BREAK < time_to_break < h:
                h = time_to_break

        for stage in range(DEGREE):
            fill_rates(work.rates, stage, chain, 0, voltage + ramp.slope * h * NODES[stage + 1])
        if n == 1:  # the commonest gate gets its own copy, with the loops unrolled
            collocate(work, chain.links, 1, h)
        else:
            collocate(work, chain.links, n, h)
        error = _fill_polynomial(powers, x, chain.output)

        if error <= tolerance:
            stop = last
            if h < remaining:
                stop = min(first_sample_from(samples, now + h, first), last)
            _multiply_by_polynomial(out, samples, first, stop, powers, now, h)
            first = stop
            for k in range(n):
                x[0, k] = x[DEGREE, k]
            now += h
            remaining -= h
            voltage += ramp.slope * h
        elif not (h > _SHORTEST_STEP and error < np.inf):  # so too if the error is NaN
            return False

        if remaining > 0:  # the root is slow, and most short ramps take one step
            ideal_factor = (tolerance / (error + _TINY_ERROR)) ** (1 / DEGREE)
            h *= min(_LEAST_FACTOR + _SAFETY * ideal_factor, _GREATEST_FACTOR)
    keep_all_loops_rolled()
    return True


@inlined
def _fill_polynomial(powers: Array, x: Array, output: Array) -> float:
    """Set ``powers`` to the open probability's coefficients over a step, and return the error.

    ``x`` has shape (nodes, n + 1). The error is summed over the states.
    """
    n = len(output) - 1
    error = 0.0
    opened = broadcast(0.0)
    for k in range(n):
        occupancy = broadcast(0.0)
        for node in range(DEGREE + 1):
            occupancy += x[node, k] * load(_LAGRANGE, (node, 0))
        store(powers, (0,), occupancy)
        error += abs(powers[DEGREE]) * _POWER_TO_CHEBYSHEV
        opened += output[k] * occupancy
    store(powers, (0,), opened)
    powers[0] += output[n]
    keep_loops_rolled()
    return error


@inlined
def _multiply_by_polynomial(
    out: Array, samples: SampleTimes, first: int, last: int, powers: Array, begin: float, h: float
) -> None:
    """Multiply ``out[first:last]`` by a polynomial in u, which runs from -1 to 1 over a step."""
    middle = begin + h / 2
    scale = 2 / h
    for i in range(first, last):
        u = (sample_time(samples, i) - middle) * scale
        if u < -1:  # a sample just before the ramp counts as on its start
            u = -1.0
        value = 0.0
        for power in range(DEGREE, -1, -1):
            value = value * u + powers[power]
        out[np.uintp(i)] *= value  # unsigned, or Numba would test for a negative index
    keep_loops_rolled()
