"""A gate's open probability at every sample of a protocol."""

import numpy as np

from ..._base import Array
from ..._model.protocol import TIME_TOLERANCE
from . import inlined, kernel
from .chain import Chain, fill_rates, settle
from .clock import Clock, first_from, sample_time
from .collocation import DEGREE, NODES, TO_POWERS, Work, collocate
from .expm import fill_generator
from .simd import LANES, load, spread, store
from .steps import cross_step
from .ticks import Table, cross_ticks

_FIRST_STEP, _NEGLIGIBLE, _SHORTEST_STEP = 4.0, 1e-9, 1e-11  # ms
_LONGEST_STRIDE = 10.0  # mV; no step strides over a whole activation curve
_TO_POWERS = np.pad(TO_POWERS.T.copy(), [(0, 0), (0, LANES - DEGREE - 1)])


@inlined
def _cross_ramp(samples: tuple, chain: Chain, work: Work, powers: Array, ramp: tuple) -> bool:
    """Collocation with steps of adaptive length. False if it fails."""
    (out, clock, i, last), (now, end, voltage, slope, tolerance) = samples, ramp
    z, output = work.z, chain.output
    n, left, h = len(output) - 1, end - now, _FIRST_STEP
    while left > 0:
        h = min(min(h, left), _LONGEST_STRIDE / abs(slope))
        for jump in range(len(chain.breaks)):
            ahead = (chain.breaks[jump] - voltage) / slope
            h = ahead if _NEGLIGIBLE < ahead < h else h
        for s in range(DEGREE):
            fill_rates(work.rates, s, chain, 0, voltage + slope * h * NODES[s + 1])
        if n == 1:  # the compiler then unrolls the loops
            collocate(work, chain.links, 1, h)
        else:
            collocate(work, chain.links, n, h)
        error, opened = 0.0, spread(0.0)
        for k in range(n):
            total = spread(0.0)
            for node in range(DEGREE + 1):
                total += z[node, k] * load(_TO_POWERS, (node, 0))
            store(powers, (0,), total)
            error += abs(powers[DEGREE]) / (1 << DEGREE - 1)
            opened += output[k] * total
        if error <= tolerance:
            store(powers, (0,), opened)
            powers[0] += output[n]
            until = first_from(clock, now + h, i) if h < left else last
            middle, scale = now + h / 2, 2 / h
            while i < until and i < last:
                at, value = (sample_time(clock, i) - middle) * scale, 0.0
                at = at if at > -1 else -1.0
                for power in range(DEGREE + 1):
                    value = value * at + powers[DEGREE - power]
                out[i] *= value
                i += 1
            for k in range(n):
                z[0, k] = z[DEGREE, k]
            now, left, voltage = now + h, left - h, voltage + slope * h
        elif not (h > _SHORTEST_STEP and error < np.inf):
            return False
        if left > 0:
            h *= min(0.1 + 0.75 * (tolerance / (error + 1e-30)) ** (1 / DEGREE), 4.0)
    return True


@kernel
def multiply_by_gate(
    out: Array,
    chain: Chain,
    course: tuple,
    clock: Clock,
    driving: tuple,
    tolerance: float,
    table: Table,
    states: Array,
    scratch: tuple,
) -> bool:
    """Multiply ``out`` by the gate's open probability. False if a ramp fails.

    If ``driving`` has a conductance, which is not negative, its current takes the place of ``out``.
    If there are ``states``, each segment starts from its own row of them and ends in it.
    """
    edges, starts, ends, holding, runs = course
    (conductance, reversal), (work, m, dm, rows, lanes) = driving, scratch
    z, n = work.z, len(chain.output) - 1
    fill_rates(work.rates, 0, chain, 0, holding)
    settle(z, work.factors, chain.links, work.rates)
    segment = first = 0
    while segment + 1 < len(edges) and (first < len(out) or len(states)):
        if len(table.smooth) and runs[segment]:
            run = out[first : first + runs[segment]]
            done = cross_ticks(
                run, starts[segment:], ends[segment:], z, chain.output, table, driving, lanes
            )
            segment, first = segment + done, first + done
        begin, end, voltage = edges[segment], edges[segment + 1], starts[segment]
        slope = (ends[segment] - voltage) / (end - begin)
        is_final = segment + 2 == len(edges)
        last = len(out) if is_final else first_from(clock, end - TIME_TOLERANCE, first)
        if conductance >= 0:
            i, level = first, conductance * (voltage - reversal)
            while not slope and i + LANES <= last:
                store(out, (i,), spread(level))
                i += LANES
            while i < last:
                out[i] = level + conductance * slope * (sample_time(clock, i) - begin)
                i += 1
        for k in range(states.shape[1]):
            z[0, k] = states[segment, k]
        if slope:
            ramp = begin, end, voltage, slope, tolerance
            if not _cross_ramp((out, clock, first, last), chain, work, lanes[0], ramp):
                return False
        else:
            fill_rates(work.rates, 0, chain, 0, voltage)
            fill_generator(m, chain.links, work.rates, n)
            cross_step((out, clock, first, last), z, m, dm, rows, begin, end)
        for k in range(states.shape[1]):
            states[segment, k] = z[0, k]
        segment, first = segment + 1, last
    return True
