"""A two-state gate at constant voltage, in closed form: x gains ``decay * x + gain``.

The two coefficients are the increment in slot 1 of ``m``, as in `steps`.
"""

import math

from ..._base import Array
from . import helper, inlined
from .lanes import LANES, load, store
from .ramps import DEGREE


@helper
def exponentiate(m: Array, dm: Array, time: float) -> None:
    rate, inflow = m[0, 0, 0], m[0, 0, 1]
    decay = math.expm1(rate * time)
    share = decay / rate
    m[1, 0, 0], m[1, 0, 1] = decay, share * inflow
    for w in range(0, dm.shape[3], LANES):
        drate = load(dm, (0, 0, 0, w))
        ddecay = (time * (1 + decay)) * drate
        store(dm, (1, 0, 0, w), ddecay)
        dgain = share * load(dm, (0, 0, 1, w)) + (inflow / rate) * (ddecay - share * drate)
        store(dm, (1, 0, 1, w), dgain)


@inlined
def cross_panel(
    y: Array, dy: Array, first: int, state: tuple, output: Array, twice_as_long: bool
) -> None:
    """Carry the gate over a panel, and multiply y by it at the nodes after ``first``."""
    z, dz, m, dm = state
    decay, gain = m[1, 0, 0], m[1, 0, 1]
    if twice_as_long:
        for w in range(0, dy.shape[1], LANES):
            ddecay = load(dm, (1, 0, 0, w))
            store(dm, (1, 0, 1, w), (2 + decay) * load(dm, (1, 0, 1, w)) + gain * ddecay)
            store(dm, (1, 0, 0, w), (2 + 2 * decay) * ddecay)
        m[1, 0, 0], m[1, 0, 1] = decay, gain = (2 + decay) * decay, (2 + decay) * gain
    weight, base, keep = output[0], output[1], 1 + decay
    for w in range(0, dy.shape[1], LANES):
        x, dx = z[0, 0], load(dz, (0, 0, w))
        ddecay, dgain = load(dm, (1, 0, 0, w)), load(dm, (1, 0, 1, w))
        for node in range(first + 1, first + DEGREE + 1):
            x, dx = keep * x + gain, keep * dx + (x * ddecay + dgain)
            store(dy, (node, w), (weight * x + base) * load(dy, (node, w)) + weight * y[node] * dx)
        store(dz, (0, 0, w), dx)
    x = z[0, 0]
    for i in range(DEGREE):
        x = keep * x + gain
        y[first + 1 + i] *= weight * x + base
    z[0, 0] = x
