"""From one fit for each protocol to bands, rankings and the next experiment."""

from .band import Band
from .ensemble import Ensemble, fit_ensemble, load_ensemble
from .ranking import rank_models

__all__ = ["Band", "Ensemble", "fit_ensemble", "load_ensemble", "rank_models"]
