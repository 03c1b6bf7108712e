"""What noise that is correlated in time adds to the covariance of a channel's estimate.

That covariance needs JᵀΣJ, where J is the Jacobian of the fitted current, and Σ is the noise's
covariance (see `_search/covariance.py`). Here we find the part that comes from off Σ's diagonal.

J is smooth, so it is taken as constant over short *runs* of samples. The work then does not grow
with the number of samples.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array
from .._model import Recording
from .._model.protocol import TIME_TOLERANCE
from .._search import Point
from .._solver.kernels.simd import padded
from .._solver.panels import Mesh, between_nodes
from .noise import Noise, block_sums, noise_of_each
from .nuisance import NO_NUISANCE, Change, NuisanceTerms
from .objective import ChannelObjective

_RUNS_PER_PANEL = 5  # about as many as a panel has nodes


class Runs(NamedTuple):
    """The runs of one recording's samples, in order."""

    counts: Array  # (runs,): how many samples each has
    voltages: Array  # (runs,)
    jacobian: Array  # (runs, len(x) + 1); the last column, by log g, is the current itself


def correlation_term(
    objective: ChannelObjective,
    point: Point,
    recordings: Sequence[Recording],
    nuisance: NuisanceTerms,
) -> Array | None:
    """What correlation adds to JᵀΣJ, for the free parameters. It is None for independent noise."""
    space = objective.space
    fitted = objective.currents(space.decode(point.x, point.scale))
    changes = [Change()] * len(recordings)
    if nuisance != NO_NUISANCE:
        changes = nuisance.changes(recordings, fitted)
        fitted = list(map(Change.applied, changes, recordings, fitted))
    noises = noise_of_each(recordings, fitted)
    if not any(len(noise.memories) for noise in noises):
        return None

    runs = _runs_of_each(objective, point)
    for own, change in zip(runs, changes, strict=True):
        own.jacobian[:] *= change.scale
        if nuisance.leak:
            _project_out_leak(own)
    groups = nuisance.group_of_each(recordings)
    for scaled in set(groups) - {0}:
        _project_out_scale(
            [own for own, group in zip(runs, groups, strict=True) if group == scaled]
        )
    size = len(space.free)
    return np.asarray(sum(map(off_diagonal, runs, noises)))[:size, :size]


def _runs_of_each(objective: ChannelObjective, point: Point) -> list[Runs]:
    size = len(point.x)
    found = {}
    for i, data, current, jacobian in objective.nodes.at(point.x[None], padded(size)):
        recording = objective.recordings[i]
        counts, times = _cut_into_runs(data.mesh, recording.times)
        voltages = recording.protocol.voltage(times)
        at_nodes = np.c_[jacobian[0, :, :size], current[0]]
        at_runs = point.scale * between_nodes(at_nodes, data.mesh, times)
        if objective.space.scheme.conductances:  # an ohmic current comes without its V - E
            at_runs *= (voltages - recording.reversal)[:, None]
        found[i] = Runs(counts, voltages, at_runs)
    return [found[i] for i in range(len(found))]


def _cut_into_runs(mesh: Mesh, times: Array) -> tuple[Array, Array]:
    """How many samples each run has, and the time of its middle."""
    parts = np.arange(_RUNS_PER_PANEL) / _RUNS_PER_PANEL
    starts = (mesh.bounds[:-1, None] + mesh.lengths[1:, None] * parts).ravel()
    firsts = np.r_[np.searchsorted(times, starts - TIME_TOLERANCE), len(times)]
    firsts = firsts[np.diff(firsts, prepend=-1) > 0]  # a run may have no samples
    return np.diff(firsts), (times[firsts[:-1]] + times[firsts[1:] - 1]) / 2


def _project_out_leak(runs: Runs) -> None:
    """Take from the Jacobian what a fitted line in voltage could do as well."""
    lines = np.c_[np.ones(len(runs.counts)), runs.voltages]
    weights = np.sqrt(runs.counts)[:, None]
    best = np.linalg.lstsq(lines * weights, runs.jacobian * weights, rcond=1e-9)[0]
    runs.jacobian[:] -= lines @ best


def _project_out_scale(sharing: Sequence[Runs]) -> None:
    """Take from the Jacobians what one fitted scale on all their currents could do as well."""
    products = [(runs.counts * runs.jacobian[:, -1]) @ runs.jacobian for runs in sharing]
    with_current = np.sum(products, axis=0)
    best = with_current / (with_current[-1] or 1)
    for runs in sharing:
        runs.jacobian[:] -= np.outer(runs.jacobian[:, -1], best)


def off_diagonal(runs: Runs, noise: Noise) -> Array:
    """JᵀΣJ for one recording, without the diagonal of Σ."""
    from scipy.linalg.lapack import dtbtrs

    counts, _, jacobian = runs
    lower = np.zeros(jacobian.shape)  # the lower triangle of Σ, times J
    for variance, memory in zip(noise.variances, noise.memories, strict=True):
        own, reach = block_sums(counts, memory)
        lower += (variance * (own - counts) / 2)[:, None] * jacobian  # pairs within one run
        # What all the runs so far leave at the end of each: a recursion, so a bidiagonal solve.
        bands = np.array([np.ones(len(counts)), np.append(-np.exp(-counts[1:] / memory), 0)])
        left = dtbtrs(bands, reach[:, None] * jacobian, uplo="L", diag="U")[0]
        lower[1:] += (variance * np.exp(-1 / memory) * reach[1:, None]) * left[:-1]
    # Not a BLAS product, whose rounding depends on the number of threads.
    half = np.einsum("ri,rj->ij", jacobian, lower)
    return np.asarray(half + half.T)
