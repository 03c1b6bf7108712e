"""A channel that moves its own voltage, so that the equations are no longer linear.

Under an ideal clamp the voltage is given, and `_solver/` can use that. Behind a pipette or in a
heart cell, the voltage follows from the currents, and the currents from the voltage. So here all
the states x obey one system of equations, dx/dt = f(x), which a general solver integrates.

`circuit`       That system, and its solution by LSODA. Start here.
`instructions`  How f is compiled from expression trees.
`channel`       A `Model` as a part of such a system.
`clamp/`        An imperfect clamp: the recorded current, and the membrane's true voltage.
`heart/`        A heart cell: pacing it, and measuring its beats.
"""

from .heart.beat import Beat
from .heart.beats import Beats
from .heart.cell import Cell

__all__ = ["Beat", "Beats", "Cell"]
