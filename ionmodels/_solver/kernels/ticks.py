"""A trace on a sampled waveform, from a table of what one tick does.

A tick is the short ramp from one sample to the next, so its effect depends on two numbers only:
its middle voltage and its rise. In each cell of voltage the table has a polynomial in both.
"""

from typing import NamedTuple

import numpy as np

from ..._base import Array
from . import inlined
from .simd import count_within, load, spread, store

VOLTAGE_TERMS, RISE_TERMS = 8, 4


class Table(NamedTuple):
    lowest: float  # mV: where the first cell starts
    density: float  # cells per mV
    reach: float  # mV: the largest rise
    smooth: Array  # (cells,): whether the polynomials serve
    # (cells, entries, RISE_TERMS, VOLTAGE_TERMS): the increment as in `steps`, column by column.
    # The highest powers come first, and both variables run from -1 to 1.
    terms: Array


@inlined
def cross_ticks(
    out: Array,
    starts: Array,
    ends: Array,
    z: Array,
    output: Array,
    table: Table,
    driving: tuple,
    entries: Array,
) -> int:
    """Ticks with a sample at the start of each. Returns how many the table could take.

    The voltages must go on for ``LANES`` more values than ``out``. ``entries`` is scratch.
    """
    (conductance, reversal), (lowest, density, reach, smooth, terms) = driving, table
    n, i, x = len(output) - 1, 0, z[0, 0]
    size, driven = n * (n + 1), entries[-1]
    while i < len(out):
        cell = int((0.5 * (starts[i] + ends[i]) - lowest) * density)
        start, end = load(starts, (i,)), load(ends, (i,))
        at = density * (start + end) - spread(2 * (lowest * density + cell) + 1)
        rise = (1 / reach) * (end - start)
        count = min(min(count_within(at), count_within(rise)), len(out) - i)
        if not (count and smooth[cell]):
            break
        for entry in range(size):
            total = spread(0.0)
            for r in range(RISE_TERMS):
                part = spread(terms[cell, entry, r, 0])
                for v in range(1, VOLTAGE_TERMS):
                    part = part * at + spread(terms[cell, entry, r, v])
                total = total * rise + part
            store(entries, (entry, 0), total)
        store(driven, (0,), conductance * (start - spread(reversal)))
        for lane in range(count):
            opened, sample = output[n], np.uintp(i + lane)
            if n == 1:  # in a register, which is twice as fast
                opened += output[0] * x
                x = (1 + entries[0, lane]) * x + entries[1, lane]
            else:
                for row in range(n):
                    opened += output[row] * z[0, row]
                    value = z[0, row] + entries[n * n + row, lane]
                    for k in range(n):
                        value += entries[k * n + row, lane] * z[0, k]
                    z[1, row] = value
                for row in range(n):
                    z[0, row] = z[1, row]
            out[sample] = opened * (driven[lane] if conductance >= 0 else out[sample])
        i += count
    if n == 1:
        z[0, 0] = x
    return i
