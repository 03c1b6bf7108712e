"""From one fit for each protocol to bands, rankings and the next experiment."""

from .band import Band
from .drift import Drift, measure_drift
from .ensemble import Ensemble, load_ensemble
from .ranking import rank_models
from .training import fit_ensemble

__all__ = [
    "Band",
    "Drift",
    "Ensemble",
    "fit_ensemble",
    "load_ensemble",
    "measure_drift",
    "rank_models",
]
