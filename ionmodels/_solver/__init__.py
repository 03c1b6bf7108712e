"""From a model and a protocol to a current."""

from .._model.scheme import REVERSAL
from .currents import SOLVERS, current_at, occupancies, simulate, synthesize

__all__ = ["REVERSAL", "SOLVERS", "current_at", "occupancies", "simulate", "synthesize"]
