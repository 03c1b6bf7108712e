"""A gate's open probability at every sample of a protocol."""

from typing import NamedTuple

import numpy as np

from ..._base import Array
from . import helper, inlined, kernel
from .generator import fill_generator, fill_steady_state
from .lanes import LANES, load, padded, spread, store
from .ramps import DEGREE, Rule, collocate, workspace
from .steps import TAYLOR_TERMS, double, start_ladder

_BLOCK_DOUBLINGS = 7
_BLOCK = 2**_BLOCK_DOUBLINGS
_RUNGS = 80  # enough for the fastest rate allowed over the longest protocol
_TOLERANCE = 1e-8  # on the highest Chebyshev coefficient of a collocation step
_SHORT_RAMP = 0.5  # ms; the pieces of a sampled waveform need few stages
_SHORTEST_STEP = 1e-11  # ms


class Clock(NamedTuple):
    """Sample i is at ``times[i]``, or if that is empty, ``start + i * interval``."""

    start: float
    interval: float
    times: Array
    first: Array  # each segment's first sample, then the number of samples


@inlined
def sample_time(clock: Clock, i: int) -> float:
    return clock.times[i] if len(clock.times) else clock.start + i * clock.interval


@inlined
def _apply(z: Array, m: Array, slot: int, source: int, scale: float) -> None:
    """z[source] = z[0] + scale * m[slot] z[source]. Row 2 is overwritten."""
    n = m.shape[1]
    for i in range(n):
        rise = m[slot, i, n]
        for k in range(n):
            rise += m[slot, i, k] * z[source, k]
        z[2, i] = z[0, i] + scale * rise
    for i in range(n):
        z[source, i] = z[2, i]


@helper
def _advance(z: Array, m: Array, top: int, top_time: float, time: float) -> None:
    """Move z[0] on by any time: down the ladder, then a series for what is left."""
    for slot in range(top, 0, -1):
        if time >= top_time:
            _apply(z, m, slot, 0, 1.0)
            time -= top_time
        top_time /= 2
    if time > _SHORTEST_STEP:
        for i in range(m.shape[1]):
            z[1, i] = z[0, i]
        for order in range(TAYLOR_TERMS, 0, -1):
            _apply(z, m, 0, 1, time / order)
        for i in range(m.shape[1]):
            z[0, i] = z[1, i]


@helper
def _read_evenly(out: Array, z: Array, m: Array, slot: int, output: Array, rows: Array) -> int:
    """Samples one increment ``m[slot]`` apart. Returns how many z[0] has passed.

    Column i of ``rows`` turns the state at a block's start into its sample i.
    """
    n = m.shape[1]
    for k in range(n + 1):
        rows[k, 0] = output[k]
    for doubling in range(_BLOCK_DOUBLINGS):
        known = 1 << doubling
        for i in range(0, known, LANES):
            for j in range(n + 1):
                total = load(rows, (j, i))
                for k in range(n):
                    total += m[slot + doubling, k, j] * load(rows, (k, i))
                store(rows, (j, known + i), total)
    passed = len(out) // _BLOCK * _BLOCK
    for block in range(0, passed, _BLOCK):
        for i in range(0, _BLOCK, 2 * LANES):
            low, high = load(rows, (n, i)), load(rows, (n, i + LANES))
            for k in range(n):
                low += z[0, k] * load(rows, (k, i))
                high += z[0, k] * load(rows, (k, i + LANES))
            at = block + i
            store(out, (at,), low * load(out, (at,)))
            store(out, (at + LANES,), high * load(out, (at + LANES,)))
        _apply(z, m, slot + _BLOCK_DOUBLINGS, 0, 1.0)
    for i in range(len(out) - passed):
        value = 0.0
        for k in range(n + 1):
            value += rows[k, i] * z[0, k]
        out[passed + i] *= value
    return passed


@helper
def _step(
    out: Array, state: tuple, output: Array, clock: Clock, edges: Array, segment: int
) -> None:
    z, _, m, dm, rows = state
    now, end = edges[segment], edges[segment + 1]
    first, last = clock.first[segment], clock.first[segment + 1]
    even = len(clock.times) == 0 and last - first >= _BLOCK
    top_time, halvings = start_ladder(m, dm, clock.interval if even else end - now)
    top = 1
    while 2 * top_time <= end - now or (even and top <= halvings + _BLOCK_DOUBLINGS):
        double(m, dm, top + 1, top)
        top, top_time = top + 1, 2 * top_time
    for i in range(first, last):
        _advance(z, m, top, top_time, sample_time(clock, i) - now)
        now = max(now, sample_time(clock, i))
        if even:
            passed = _read_evenly(out[first:last], z, m, 1 + halvings, output, rows)
            now += passed * clock.interval
            break
        value = 0.0
        for k in range(len(output)):
            value += output[k] * z[0, k]
        out[i] *= value
    _advance(z, m, top, top_time, end - now)


@helper
def _fit_polynomial(powers: Array, z: Array, output: Array, rule: Rule) -> float:
    """The open probability's coefficients over a step. Returns the step's error."""
    degree, n = len(rule.slopes), len(output) - 1
    store(powers, (0,), spread(0.0))
    powers[0] = output[n]
    highest = 0.0
    for k in range(n):
        powers[0] += output[k] * z[0, k]
        for power in range(1 if output[k] else degree, degree + 1):
            coefficient = 0.0
            for node in range(1, degree + 1):
                coefficient += rule.to_powers[power, node] * (z[node, k] - z[0, k])
            powers[power] += output[k] * coefficient
        highest += abs(coefficient)
    return highest / (1 << (2 * degree - 1))


@helper
def _first_after(clock: Clock, low: int, high: int, time: float) -> int:
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if sample_time(clock, middle) <= time else (low, middle)
    return low


@helper
def _read_polynomial(
    out: Array, powers: Array, clock: Clock, first: int, begin: float, length: float
) -> None:
    scale = 1 / length
    for i in range(len(out)):
        fraction, value = max(sample_time(clock, first + i) - begin, 0.0) * scale, 0.0
        for power in range(DEGREE + 1):
            value = value * fraction + powers[DEGREE - power]
        out[i] *= value


@kernel
def multiply_by_gate(
    out: Array,
    links: Array,
    rates: Array,
    output: Array,
    protocol: tuple,
    clock: Clock,
    rules: tuple[Rule, Rule],
) -> bool:
    """Multiply ``out`` by the gate's open probability. False if a ramp fails."""
    edges, starts, ends, holding = protocol
    n = len(output) - 1
    z, dz = np.ones((DEGREE + 1, n + 1)), np.zeros((DEGREE + 1, n, 0))
    m, dm = np.empty((_RUNGS, n, padded(n + 1))), np.zeros((_RUNGS, n, n + 1, 0))
    drates = np.zeros((len(links), 2, 0))
    state = z, dz, m, dm, np.zeros((n + 1, _BLOCK))
    work, powers = workspace(n), np.empty(LANES)
    fill_steady_state(z[0], dz[0], links, rates, drates, holding)

    for segment in range(len(starts)):
        if clock.first[segment] == len(out):
            break
        if starts[segment] == ends[segment]:
            fill_generator(m[0], dm[0], links, rates, drates, starts[segment])
            _step(out, state, output, clock, edges, segment)
            continue

        begin, duration = edges[segment], edges[segment + 1] - edges[segment]
        slope = (ends[segment] - starts[segment]) / duration
        rule = rules[0] if duration > _SHORT_RAMP else rules[1]
        degree = len(rule.slopes)
        longest = 10.0 / abs(slope)  # no step strides over a whole activation curve
        i, done, h = clock.first[segment], 0.0, min(4.0, longest)
        while done < duration:
            final = h >= duration - done
            h = min(h, duration - done)
            for s in range(degree):
                voltage = starts[segment] + slope * (done + h * rule.nodes[s + 1])
                fill_generator(m[s], dm[s], links, rates, drates, voltage)
            collocate(z, dz, m, dm, rule.slopes, h, work)
            error = _fit_polynomial(powers, z, output, rule)
            if error <= _TOLERANCE:
                last = clock.first[segment + 1]
                last = last if final else _first_after(clock, i, last, begin + done + h)
                _read_polynomial(out[i:last], powers, clock, i, begin + done, h)
                i = last
                for k in range(n):
                    z[0, k] = z[degree, k]
                if final:
                    break
                done += h
            elif not (h > _SHORTEST_STEP and error < np.inf):
                return False
            growth = 0.8 * (_TOLERANCE / (error + 1e-30)) ** (1 / degree)
            h = min(h * min(max(growth, 0.1), 4.0), longest)
    return True


@kernel
def fill_driving_current(
    out: Array, protocol: tuple, clock: Clock, conductance: float, reversal: float
) -> None:
    """The current if every channel were open."""
    edges, starts, ends, _ = protocol
    for segment in range(len(starts)):
        first, last = clock.first[segment], clock.first[segment + 1]
        initial = conductance * (starts[segment] - reversal)
        rise = conductance * (ends[segment] - starts[segment])
        if rise == 0:
            out[first:last].fill(initial)
            continue
        slope = rise / (edges[segment + 1] - edges[segment])
        for i in range(first, last):
            out[i] = initial + slope * (sample_time(clock, i) - edges[segment])
