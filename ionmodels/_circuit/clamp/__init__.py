"""A channel behind a pipette, where its own current moves the voltage.

`equations`  The amplifier, the pipette and the membrane. Start here.
`stretches`  A protocol cut into parts, each of which LSODA can solve in one call.
`run`        One run of a protocol: its recorded current, true voltage and occupancies.
"""

from .run import TOLERANCE, Run
from .stretches import Stretches, cut_into_stretches

__all__ = ["TOLERANCE", "Run", "Stretches", "cut_into_stretches"]
