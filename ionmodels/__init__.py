"""Predictive uncertainty of ion channel models from an ensemble of voltage protocols.

Units are ms, mV, nA and µS. The names below and `ionmodels.paper` are public.
"""

from importlib.metadata import version as _version

from . import paper
from ._base import SolverError
from ._ensemble import (
    Band,
    Drift,
    Ensemble,
    fit_ensemble,
    load_ensemble,
    measure_drift,
    rank_models,
)
from ._ensemble.design import design_protocol, random_protocol
from ._fitting import Fit, FitError, IdentifiabilityWarning, fit
from ._io import load_model, load_protocol, read_recording, read_sweeps
from ._model import Model, Protocol, Recording, nernst
from ._solver import occupancies, simulate, synthesize
from ._study.cells import CellResult
from ._study.run import StudyError, run_study

__version__ = _version("ionmodels")
__all__ = [
    "Band",
    "CellResult",
    "Drift",
    "Ensemble",
    "Fit",
    "FitError",
    "IdentifiabilityWarning",
    "Model",
    "Protocol",
    "Recording",
    "SolverError",
    "StudyError",
    "design_protocol",
    "fit",
    "fit_ensemble",
    "load_ensemble",
    "load_model",
    "load_protocol",
    "measure_drift",
    "nernst",
    "occupancies",
    "paper",
    "random_protocol",
    "rank_models",
    "read_recording",
    "read_sweeps",
    "run_study",
    "simulate",
    "synthesize",
]
