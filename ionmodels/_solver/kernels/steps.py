"""Exact propagation at constant voltage, by scaling and squaring.

``m`` is a stack of matrices. Slot 0 holds the generator A, and the other slots
hold increments exp(A t) - I, which keep the digits of slow modes. Nothing here
uses eigenvalues, so complex and repeated ones need no care.
"""

from ..._base import Array
from . import helper
from .lanes import LANES, load, store

TAYLOR_TERMS = 6
_TAYLOR_RADIUS = 1 / 16  # the first term left out is then about 1e-11 of the sum


@helper
def _compose(m: Array, dm: Array, out: int, x: int, y: int, s: float, t: float) -> None:
    """out = s (x + x y) + t y, for the matrices in those slots."""
    n = m.shape[1]
    for i in range(n):
        for j in range(0, m.shape[2], LANES):
            total = load(m, (x, i, j))
            for k in range(n):
                total += m[x, i, k] * load(m, (y, k, j))
            store(m, (out, i, j), s * total + t * load(m, (y, i, j)))
    for w in range(0, dm.shape[3], LANES):
        for i in range(n):
            for j in range(n + 1):
                total = load(dm, (x, i, j, w))
                for k in range(n):
                    left = m[y, k, j] * load(dm, (x, i, k, w))
                    total += left + m[x, i, k] * load(dm, (y, k, j, w))
                store(dm, (out, i, j, w), s * total + t * load(dm, (y, i, j, w)))


@helper
def double(m: Array, dm: Array, out: int, slot: int) -> None:
    """From the increment over some time, the increment over twice that time."""
    _compose(m, dm, out, slot, slot, 1.0, 1.0)


@helper
def start_ladder(m: Array, dm: Array, time: float) -> tuple[float, int]:
    """Halve ``time`` until a Taylor series serves, and put its increment in slot 1.

    Returns the shortened time and the number of halvings. Slot 2 is overwritten.
    """
    n = m.shape[1]
    norm = 0.0
    for j in range(n + 1):
        column = 0.0
        for i in range(n):
            column += abs(m[0, i, j])
        norm = max(norm, column)
    halvings = 0
    while norm * time > _TAYLOR_RADIUS:
        time /= 2
        halvings += 1
    slot = 2 - TAYLOR_TERMS % 2
    _compose(m, dm, slot, 0, 0, 0.0, time / TAYLOR_TERMS)
    for order in range(TAYLOR_TERMS - 1, 0, -1):
        _compose(m, dm, 3 - slot, 0, slot, time / order, 0.0)
        slot = 3 - slot
    return time, halvings


@helper
def march(z: Array, dz: Array, m: Array, dm: Array, slot: int) -> None:
    """Fill each row of ``z`` from the row before, by the increment in ``slot``."""
    n = m.shape[1]
    for node in range(len(z) - 1):
        for i in range(n):
            value = z[node, i] + m[slot, i, n]
            for k in range(n):
                value += m[slot, i, k] * z[node, k]
            z[node + 1, i] = value
    for w in range(0, dz.shape[2], LANES):
        for node in range(len(z) - 1):
            for i in range(n):
                total = load(dz, (node, i, w)) + load(dm, (slot, i, n, w))
                for k in range(n):
                    direct = z[node, k] * load(dm, (slot, i, k, w))
                    total += direct + m[slot, i, k] * load(dz, (node, k, w))
                store(dz, (node + 1, i, w), total)
