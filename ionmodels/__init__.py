"""Predictive uncertainty of ion channel models from an ensemble of voltage protocols.

Units are ms, mV, nA and µS. The names below and `ionmodels.paper` are public.
"""

from importlib.metadata import version as _version

from . import paper
from ._ensemble.band import Band
from ._ensemble.design import design_protocol, random_protocol
from ._ensemble.ensemble import Ensemble, fit_ensemble, load_ensemble
from ._ensemble.ranking import rank_models
from ._fitting.estimate import Fit, fit
from ._fitting.search import FitError
from ._fitting.uncertainty import IdentifiabilityWarning
from ._io.models import load_model
from ._io.traces import load_protocol, read_recording
from ._model.model import Model, nernst
from ._model.protocol import Protocol
from ._model.recording import Recording, synthesize
from ._solver.currents import SolverError, simulate

__version__ = _version("ionmodels")
__all__ = [
    "Band",
    "Ensemble",
    "Fit",
    "FitError",
    "IdentifiabilityWarning",
    "Model",
    "Protocol",
    "Recording",
    "SolverError",
    "design_protocol",
    "fit",
    "fit_ensemble",
    "load_ensemble",
    "load_model",
    "load_protocol",
    "nernst",
    "paper",
    "random_protocol",
    "rank_models",
    "read_recording",
    "simulate",
    "synthesize",
]
