"""Sums over the samples in each panel, from which its inner products follow."""

import numpy as np

from ..._base import Array
from ..._model.protocol import TIME_TOLERANCE
from ..kernels import kernel
from ..kernels.simd import LANES, load, spread, store

_BITS = np.array([np.arange(LANES) >> bit & 1 for bit in range(3)], float)


@kernel
def sum_powers(
    sums: Array, bounds: Array, protocol: tuple, samples: tuple, reversal: float
) -> None:
    """With u from -1 to 1 over a panel, and the driving force d: sums of d^2 u^k and current d u^k.

    The first are for k up to 15, in two rows of ``sums``, and the second up to 7, in the third.
    """
    (edges, starts, ends), (times, current, first), segment = protocol, samples, 0
    one, odd, twos, fours = (
        spread(1.0),
        load(_BITS, (0, 0)),
        load(_BITS, (1, 0)),
        load(_BITS, (2, 0)),
    )
    until, begin, driving, slope = -np.inf, 0.0, 0.0, 0.0
    for p in range(len(sums)):
        middle, scale = 0.5 * (bounds[p] + bounds[p + 1]), 2 / (bounds[p + 1] - bounds[p])
        low = high = data = spread(0.0)
        for i in range(first[p], first[p + 1]):
            while times[i] >= until:
                begin, driving = edges[segment], starts[segment] - reversal
                slope = (ends[segment] - starts[segment]) / (edges[segment + 1] - begin)
                segment += 1
                until = edges[segment] - TIME_TOLERANCE if segment < len(starts) else np.inf
            u, d = (times[i] - middle) * scale, driving + slope * (times[i] - begin)
            u2 = u * u
            u4 = u2 * u2
            powers = (
                (u * odd + (one - odd)) * (u2 * twos + (one - twos)) * (u4 * fours + (one - fours))
            )
            low += d * d * powers
            high += d * d * u4 * u4 * powers
            data += d * current[i] * powers
        store(sums, (p, 0, 0), low)
        store(sums, (p, 1, 0), high)
        store(sums, (p, 2, 0), data)
