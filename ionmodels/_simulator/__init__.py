"""Any function of parameters and a design, as a model for the search and the method.

This is the plainest kind of model, so it also shows what another kind must supply.

`simulator`     The user's function, and the checks on what it returns.
`observations`  Its data.
`space`         The coordinates of the search, and where it starts.
`sizes`         Defaults that suit the size of the data.
`objective`     The sum of squares, with derivatives by finite differences.
`fit`           Its member of an ensemble. `likelihood` hands that to PINTS.
"""

from .fit import SimulatorFit, fit_simulator
from .observations import Observations
from .simulator import Simulator, check_can_be_sent

__all__ = ["Observations", "Simulator", "SimulatorFit", "check_can_be_sent", "fit_simulator"]
