"""The standard errors of a fit behind a clamp, and whether its settings are identified."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._base import Array, SolverError
from ..._search import Point
from ..._search.bounds import ON_BOUND
from ..._search.covariance import LOOSEST, covariance_root
from ..correlation import Runs, off_diagonal
from ..noise import noise_level, noise_of_each
from .objective import ClampedObjective
from .settings import REACH, ClampSetting

_AS_NOISE = 1.1  # an error this many times the noise is still put down to it
# Of the worst that a model's error could do to a setting. We saw about this much when the Beattie
# model was fitted to the Wang model's current.
_TYPICAL = 0.1

# The solver's error leaves about 10⁻⁴ nA in a derivative. It is faint if it is under this many nA.
_FAINT = 2e-3
_LONG_STEP = 0.03  # in x


def root_and_settings(
    objective: ClampedObjective, point: Point
) -> tuple[Array, list[ClampSetting]]:
    """The `covariance_root` of the free parameters and the settings, and those settings."""
    recordings = objective.recordings
    residuals, jacobians = objective.linearised(point.x)
    jacobians = _sharpened(objective, point.x, jacobians)
    fitted = [r.current + own for r, own in zip(recordings, residuals, strict=True)]

    correlation = np.zeros((len(point.x),) * 2)
    for jacobian, noise in zip(jacobians, noise_of_each(recordings, fitted), strict=True):
        if len(noise.memories):
            ones = np.ones(jacobian.shape[1])
            correlation += off_diagonal(Runs(ones, ones, jacobian.T), noise)

    first = len(objective.space.free)
    end = first + len(objective.settings)
    unknowns = end + objective.nuisance.unknowns(recordings)
    hessian = objective.hessian(jacobians)
    root = covariance_root(objective, point.sse, hessian, unknowns, correlation)
    if not objective.settings:
        return root[:end], []

    # A wrong model's error may mimic a setting, and more samples do not average that away. At
    # worst, it moves each unknown by the error's norm, times that unknown's error for unit noise.
    rmse = math.sqrt(point.sse / (objective.samples - unknowns))
    for_unit_noise = covariance_root(objective, point.sse, hessian, unknowns) / (rmse or 1.0)
    by_misfit = (
        _TYPICAL * _misfit(objective, point, fitted) * np.linalg.norm(for_unit_noise, axis=1)
    )
    doubts = np.maximum(np.linalg.norm(root, axis=1), by_misfit)[first:end]
    settings = [
        setting._replace(
            is_identified=bool(doubt <= LOOSEST and abs(setting.coordinate) < REACH - ON_BOUND)
        )
        for setting, doubt in zip(objective.decode(point.x).settings, doubts, strict=True)
    ]
    return root[:end], settings


def _sharpened(objective: ClampedObjective, x: Array, jacobians: Sequence[Array]) -> list[Array]:
    """The derivatives, measured again with a longer step in each direction where they are faint.

    Otherwise the solver's error could pass for information, in a direction that has none.
    """
    curvatures, axes = np.linalg.eigh(objective.hessian(jacobians))
    sharpened = [jacobian.copy() for jacobian in jacobians]
    for axis in axes.T[curvatures < objective.samples * _FAINT**2]:
        with suppress(SolverError, ValueError):  # the step went beyond what can be solved
            ahead = objective.residuals(x + _LONG_STEP * axis)
            behind = objective.residuals(x - _LONG_STEP * axis)
            for jacobian, one, other in zip(sharpened, ahead, behind, strict=True):
                along = (one - other) / (2 * _LONG_STEP)
                jacobian += np.outer(axis, along - np.einsum("i,in->n", axis, jacobian))
    return sharpened


def _misfit(objective: ClampedObjective, point: Point, fitted: Sequence[Array]) -> float:
    """The norm of the part of the residuals that noise does not explain, or 0 if that is little."""
    pairs = zip(objective.recordings, fitted, strict=True)
    of_noise = sum(len(own) * noise_level(recording, own) ** 2 for recording, own in pairs)
    return math.sqrt(point.sse - of_noise) if point.sse > _AS_NOISE**2 * of_noise else 0.0
