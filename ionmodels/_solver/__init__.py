"""From a model and a protocol to a current."""

from .currents import REVERSAL, SOLVERS, current_at, occupancies, simulate, synthesize

__all__ = ["REVERSAL", "SOLVERS", "current_at", "occupancies", "simulate", "synthesize"]
