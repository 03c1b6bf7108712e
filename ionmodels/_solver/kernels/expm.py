"""Exact propagation at constant voltage, by scaling and squaring.

``m`` is a stack of matrices. Slot 0 holds the generator A, and the other slots hold increments
exp(A t) - I, which keep the digits of slow modes. Nothing here uses eigenvalues, so complex and
repeated ones need no care.
"""

from ..._base import Array
from . import inlined
from .chain import add_generator, drate_at
from .collocation import DEGREE
from .simd import LANES, load, spread, store

TAYLOR_TERMS = 6
_TAYLOR_RADIUS = 1 / 16  # the first term left out is then about 1e-11 of the sum


@inlined
def fill_generator(m: Array, links: Array, rates: Array, n: int) -> None:
    """From the first row of rates."""
    for i in range(n):
        for j in range(0, n + 1, LANES):
            store(m, (0, i, j), spread(0.0))
    add_generator(m[0], links, rates, 0, n, 1.0)


@inlined
def differentiate_generator(dm: Array, links: Array, rates: Array, dterms: Array, n: int) -> None:
    for w in range(0, dm.shape[3], LANES):
        for i in range(n):
            for j in range(n + 1):
                store(dm, (0, i, j, w), spread(0.0))
        for t in range(len(links)):
            source, target = links[t, 0], links[t, 1]
            drate = drate_at(dterms, rates, 0, t, w)
            if target < n:
                store(dm, (0, target, source, w), load(dm, (0, target, source, w)) + drate)
            # The source loses the flow. If it is the last state, every other takes from its share.
            for j in range(source if source < n else 0, source + 1 if source < n else n):
                row = source if source < n else target
                store(dm, (0, row, j, w), load(dm, (0, row, j, w)) - drate)


@inlined
def compose(m: Array, dm: Array, n: int, out: int, x: int, y: int, s: float, t: float) -> None:
    """out = s (x + x y) + t y, for the matrices in those slots."""
    for i in range(n):
        for j in range(0, n + 1, LANES):
            total = load(m, (x, i, j))
            for k in range(n):
                total += m[x, i, k] * load(m, (y, k, j))
            store(m, (out, i, j), s * total + t * load(m, (y, i, j)))
        for w in range(0, dm.shape[3], LANES):
            for j in range(n + 1):
                total, other = load(dm, (x, i, j, w)), spread(0.0)
                for k in range(n):
                    total += m[y, k, j] * load(dm, (x, i, k, w))
                    other += m[x, i, k] * load(dm, (y, k, j, w))
                store(dm, (out, i, j, w), s * (total + other) + t * load(dm, (y, i, j, w)))


@inlined
def start_ladder(m: Array, dm: Array, n: int, time: float) -> tuple[float, int]:
    """Halve ``time`` until a Taylor series serves, and put its increment in slot 1.

    Returns the shortened time and the number of halvings. Slot 2 is overwritten.
    """
    speed, halvings = 0.0, 0
    for i in range(n):
        speed -= m[0, i, i]  # the sum of all the rates, which no eigenvalue exceeds
    while speed * time > _TAYLOR_RADIUS:
        time /= 2
        halvings += 1
    for order in range(TAYLOR_TERMS, 0, -1):  # Horner's rule, which ends in slot 1
        slot, scale, later = 2 - (order & 1), time / order, order < TAYLOR_TERMS
        compose(m, dm, n, slot, 0, (3 - slot) * later, scale * later, scale * (not later))
    return time, halvings


@inlined
def march(z: Array, dz: Array, m: Array, dm: Array, n: int, slot: int) -> None:
    """Fill each row of ``z`` from the row before, by the increment in ``slot``."""
    for node in range(DEGREE):
        for i in range(n):
            value = z[node, i] + m[slot, i, n]
            for k in range(n):
                value += m[slot, i, k] * z[node, k]
            z[node + 1, i] = value
            for w in range(0, dz.shape[1], LANES):
                total, other = load(dz, (node * n + i, w)), load(dm, (slot, i, n, w))
                for k in range(n):
                    total += m[slot, i, k] * load(dz, (node * n + k, w))
                    other += z[node, k] * load(dm, (slot, i, k, w))
                store(dz, (node * n + n + i, w), total + other)
