"""A trace at constant voltage.

Each slot of the ladder ``m`` holds the increment for twice the time of the slot before.
"""

from ..._base import Array
from . import helper, inlined
from .clock import sample_time
from .expm import TAYLOR_TERMS, compose, start_ladder
from .simd import LANES, load, store

RUNGS = 80  # enough for the fastest rate allowed over the longest protocol
_BLOCK_DOUBLINGS = 7
BLOCK = 2**_BLOCK_DOUBLINGS
_NO_TIME = 1e-11  # ms


@helper
def _apply(z: Array, m: Array, slot: int, row: int, scale: float) -> None:
    """z[row] = z[0] + scale * m[slot] z[row]. Row 2 is overwritten."""
    n = m.shape[1]
    for i in range(n):
        rise = m[slot, i, n]
        for k in range(n):
            rise += m[slot, i, k] * z[row, k]
        z[2, i] = z[0, i] + scale * rise
    for i in range(n):
        z[row, i] = z[2, i]


@helper
def _advance(z: Array, m: Array, top: int, top_time: float, time: float) -> None:
    """Move z[0] on by any time: down the ladder, then a series for what is left."""
    for slot in range(top, 0, -1):
        if time >= top_time:
            _apply(z, m, slot, 0, 1.0)
            time -= top_time
        top_time /= 2
    if time > _NO_TIME:
        for i in range(m.shape[1]):
            z[1, i] = z[0, i]
        for order in range(TAYLOR_TERMS, 0, -1):
            _apply(z, m, 0, 1, time / order)
        for i in range(m.shape[1]):
            z[0, i] = z[1, i]


@inlined
def _read_evenly(
    out: Array, first: int, last: int, z: Array, m: Array, slot: int, rows: Array
) -> int:
    """Samples one increment ``m[slot]`` apart. Returns the sample that z[0] has reached.

    Column i of ``rows`` turns the state at a block's start into its sample i.
    """
    n = m.shape[1]
    for doubling in range(_BLOCK_DOUBLINGS):
        known = 1 << doubling
        for i in range(0, known, LANES):
            for j in range(n + 1):
                total = load(rows, (j, i))
                for k in range(n):
                    total += m[slot + doubling, k, j] * load(rows, (k, i))
                store(rows, (j, known + i), total)
    while last - first >= BLOCK:
        for i in range(0, BLOCK, 2 * LANES):
            low, high = load(rows, (n, i)), load(rows, (n, i + LANES))
            for k in range(n):
                low += z[0, k] * load(rows, (k, i))
                high += z[0, k] * load(rows, (k, i + LANES))
            at = first + i
            store(out, (at,), low * load(out, (at,)))
            store(out, (at + LANES,), high * load(out, (at + LANES,)))
        _apply(z, m, slot + _BLOCK_DOUBLINGS, 0, 1.0)
        first += BLOCK
    for i in range(last - first):
        value = rows[n, i]
        for k in range(n):
            value += rows[k, i] * z[0, k]
        out[first + i] *= value
    return first


@inlined
def cross_step(
    samples: tuple, z: Array, m: Array, dm: Array, rows: Array, now: float, end: float
) -> None:
    """Multiply samples by the open probability, given the generator and column 0 of ``rows``."""
    out, clock, first, last = samples
    n, even = m.shape[1], not len(clock.times) and last - first >= BLOCK
    top_time, halvings = start_ladder(m, dm, n, clock.interval if even else end - now)
    top, even_slot = 1, 1 + halvings
    while 2 * top_time <= end - now or (even and top < even_slot + _BLOCK_DOUBLINGS):
        compose(m, dm, n, top + 1, top, top, 1.0, 1.0)
        top, top_time = top + 1, 2 * top_time
    for i in range(first, last):
        _advance(z, m, top, top_time, sample_time(clock, i) - now)
        now = max(now, sample_time(clock, i))
        if even:
            now += (_read_evenly(out, first, last, z, m, even_slot, rows) - first) * clock.interval
            break
        value = rows[n, 0]
        for k in range(n):
            value += rows[k, 0] * z[0, k]
        out[i] *= value
    _advance(z, m, top, top_time, end - now)
