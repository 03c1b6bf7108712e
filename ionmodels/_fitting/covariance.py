"""The covariance of an estimate, under noise that is correlated in time.

With the Jacobian J of the fitted current, H = JᵀJ, and the noise's covariance Σ, a least-squares
estimate has the "sandwich" covariance H⁻¹ JᵀΣJ H⁻¹. We put the mean squared residual on the
diagonal of Σ, and the measured noise off it. For independent noise that leaves the usual σ² H⁻¹.

J is smooth, so it is taken as constant over short runs of samples. The work then does not grow
with the number of samples.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array
from .._model import Recording
from .._model.protocol import TIME_TOLERANCE
from .._solver.kernels.simd import padded
from .._solver.panels import Mesh, between_nodes
from .drift import Change, Freedom
from .noise import Noise, block_sums, noise_of_each
from .objective import Objective, Point

_RUNS_PER_PANEL = 5
_UNSEEN = 1e-13  # a curvature at the level of rounding, in a direction that the data do not see


class _Runs(NamedTuple):
    """Runs of one recording's samples, in order."""

    counts: Array  # (runs,)
    voltages: Array  # (runs,)
    jacobian: Array  # (runs, free x + 1); the last column, by log g, is the current itself


def covariance_root(
    objective: Objective,
    point: Point,
    recordings: Sequence[Recording],
    freedom: Freedom,
    measures_noise: bool = True,
) -> Array:
    """A matrix R, such that R Rᵀ is the covariance of the free x and then a free log g."""
    hessian = objective.derivatives(point.x).hessian if point.hessian is None else point.hessian
    scales = np.sqrt(hessian.diagonal().clip(1e-60))
    curvatures, axes = np.linalg.eigh(hessian / np.outer(scales, scales))
    is_seen = curvatures > _UNSEEN
    axes[~is_seen & (np.abs(axes) < 1e-6)] = 0.0  # else rounding would taint every parameter
    root = axes / np.sqrt(np.where(is_seen, curvatures, _UNSEEN**2)) / scales[:, None]

    unknowns = len(objective.space.free) + freedom.unknowns(recordings)
    variance = max(point.sse, 1e-16 * objective.data_square) / (objective.samples - unknowns)
    added = _off_diagonal_part(objective, point, recordings, freedom) if measures_noise else None
    if added is not None:
        seen = root[:, is_seen]
        gains, turns = np.linalg.eigh(seen.T @ added @ seen / variance)
        root[:, is_seen] = seen @ turns * np.sqrt(1 + gains.clip(0))
    return np.asarray(root * np.sqrt(variance))


def _off_diagonal_part(
    objective: Objective, point: Point, recordings: Sequence[Recording], freedom: Freedom
) -> Array | None:
    """What correlation adds to JᵀΣJ. It is None if the noise is independent."""
    space = objective.space
    fitted = objective.currents(space.decode(point.x, point.conductance))
    changes = [Change()] * len(recordings)
    if freedom != Freedom():
        changes = freedom.changes(recordings, fitted)
        fitted = list(map(Change.applied, changes, recordings, fitted))
    noises = noise_of_each(recordings, fitted)
    if not any(len(noise.memories) for noise in noises):
        return None

    runs = _runs_of_each(objective, point)
    for own, change in zip(runs, changes, strict=True):
        own.jacobian[:] *= change.scale
    _project_out(runs, freedom.leak, freedom.group_of_each(recordings))
    size = len(space.free)
    return np.asarray(sum(map(_between_samples, runs, noises)))[:size, :size]


def _runs_of_each(objective: Objective, point: Point) -> list[_Runs]:
    found, size = {}, len(point.x)
    for i, data, y, dy in objective.nodes.currents(point.x[None], padded(size)):
        recording = objective.recordings[i]
        counts, times = _cut_into_runs(data.mesh, recording.times)
        voltages = recording.protocol.voltage(times)
        jacobian = point.conductance * between_nodes(np.c_[dy[0, :, :size], y[0]], data.mesh, times)
        if objective.space.scheme.conductances:
            jacobian *= (voltages - recording.reversal)[:, None]
        found[i] = _Runs(counts, voltages, jacobian)
    return [found[i] for i in range(len(found))]


def _cut_into_runs(mesh: Mesh, times: Array) -> tuple[Array, Array]:
    """How many samples each run has, and the time of its middle."""
    parts = np.arange(_RUNS_PER_PANEL) / _RUNS_PER_PANEL
    starts = (mesh.bounds[:-1, None] + mesh.lengths[1:, None] * parts).ravel()
    firsts = np.r_[np.searchsorted(times, starts - TIME_TOLERANCE), len(times)]
    firsts = firsts[np.diff(firsts, prepend=-1) > 0]  # a run may have no samples
    return np.diff(firsts), (times[firsts[:-1]] + times[firsts[1:] - 1]) / 2


def _project_out(runs: Sequence[_Runs], has_leaks: bool, groups: Sequence[int]) -> None:
    """Take from each Jacobian what a fitted leak or scale could do as well."""
    for counts, voltages, jacobian in runs if has_leaks else ():
        lines, weights = np.c_[np.ones(len(counts)), voltages], np.sqrt(counts)[:, None]
        jacobian -= lines @ np.linalg.lstsq(lines * weights, jacobian * weights, rcond=1e-9)[0]
    for scaled in set(groups) - {0}:
        sharing = [own for own, group in zip(runs, groups, strict=True) if group == scaled]
        products = [(own.counts * own.jacobian[:, -1]) @ own.jacobian for own in sharing]
        with_current = np.sum(products, axis=0)
        for own in sharing:
            own.jacobian[:] -= np.outer(own.jacobian[:, -1], with_current / (with_current[-1] or 1))


def _between_samples(runs: _Runs, noise: Noise) -> Array:
    """JᵀΣJ for one recording, without the diagonal of Σ."""
    from scipy.linalg.lapack import dtbtrs

    counts, _, jacobian = runs
    lower = np.zeros(jacobian.shape)  # the lower triangle of Σ, times J
    for variance, memory in zip(noise.variances, noise.memories, strict=True):
        own, reach = block_sums(counts, memory)
        lower += (variance * (own - counts) / 2)[:, None] * jacobian
        # What all the runs so far leave at the end of each: a recursion, so a bidiagonal solve.
        bands = np.array([np.ones(len(counts)), np.append(-np.exp(-counts[1:] / memory), 0)])
        left = dtbtrs(bands, reach[:, None] * jacobian, uplo="L", diag="U")[0]
        lower[1:] += (variance * np.exp(-1 / memory) * reach[1:, None]) * left[:-1]
    # Not a BLAS product, whose rounding depends on the number of threads.
    half = np.einsum("ri,rj->ij", jacobian, lower)
    return np.asarray(half + half.T)
