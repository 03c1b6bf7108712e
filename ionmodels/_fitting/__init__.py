"""From recordings to one estimate of the parameters, with its standard errors."""

from .estimate import fit, fit_quietly, refit
from .result import Fit, IdentifiabilityWarning
from .search import FitError

__all__ = ["Fit", "FitError", "IdentifiabilityWarning", "fit", "fit_quietly", "refit"]
