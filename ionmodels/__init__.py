"""Predictive uncertainty of ion channel models from an ensemble of voltage protocols.

A channel's units are ms, mV, nA and µS. A `Simulator` takes the method to any other model.
The names below and `ionmodels.paper` are public. To read the code, start with `_method/`
for the paper, or with `_solver/` for how a current is computed.
"""

from importlib.metadata import version as _version

from . import paper
from ._analysis import Drift, design_protocol, measure_drift, random_protocol
from ._base import FitError, SolverError
from ._base.warnings import IdentifiabilityWarning
from ._circuit import Beat, Beats, Cell
from ._fitting import load_ensemble
from ._io import load_cell, load_model, load_protocol, read_recording, read_sweeps
from ._method import Band, Ensemble, rank_models
from ._model import Clamp, Model, Protocol, Recording, nernst
from ._search import Fit
from ._simulation import membrane_voltage, occupancies, simulate, synthesize
from ._simulator import Observations, Simulator
from ._study.cells import CellResult
from ._study.run import StudyError, run_study
from ._training import fit, fit_ensemble

__version__ = _version("ionmodels")
__all__ = [
    "Band",
    "Beat",
    "Beats",
    "Cell",
    "CellResult",
    "Clamp",
    "Drift",
    "Ensemble",
    "Fit",
    "FitError",
    "IdentifiabilityWarning",
    "Model",
    "Observations",
    "Protocol",
    "Recording",
    "Simulator",
    "SolverError",
    "StudyError",
    "design_protocol",
    "fit",
    "fit_ensemble",
    "load_cell",
    "load_ensemble",
    "load_model",
    "load_protocol",
    "measure_drift",
    "membrane_voltage",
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
