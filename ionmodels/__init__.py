"""Predictive uncertainty of ion channel models from an ensemble of voltage protocols.

Units are ms, mV, nA and µS. The names below and `ionmodels.paper` are public.
"""

from importlib.metadata import version as _version

from . import paper
from ._band import Band
from ._design import design_protocol, random_protocol
from ._ensemble import Ensemble, fit_ensemble, load_ensemble
from ._fit import Fit, fit
from ._model import Model, nernst
from ._protocol import Protocol
from ._ranking import rank_models
from ._readers.models import load_model
from ._readers.traces import load_protocol, read_recording
from ._recording import Recording, synthesize
from ._search import FitError
from ._simulate import SolverError, simulate
from ._uncertainty import IdentifiabilityWarning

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
