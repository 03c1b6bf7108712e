"""From recordings to one estimate of the parameters, with its standard errors."""

from .._base.warnings import IdentifiabilityWarning
from .estimate import fit, fit_quietly, refit
from .result import Fit
from .search import FitError

__all__ = ["Fit", "FitError", "IdentifiabilityWarning", "fit", "fit_quietly", "refit"]
