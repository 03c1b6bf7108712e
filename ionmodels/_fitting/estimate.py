"""Least-squares estimates of a model's parameters."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from .._base import Array, checks, issue
from .._base.parallel import Threads, core_count
from .._base.warnings import redirected
from .._model import Model
from .._solver import SOLVERS
from .choices import checked_space
from .objective import Objective, Point
from .result import Fit, Training, as_recordings, warnings_to_issue
from .search import FitError, search

# A parameter is unidentified when one standard error changes a prefactor, the
# conductance, or a rate at 50 mV by more than this, on a logarithmic scale.
_LOOSEST = 0.25


def fit(
    model: Model,
    recording: Training,
    *,
    seed: Any = 0,
    fixed: Mapping[str, float] | None = None,
    free: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    start: Mapping[str, float] | None = None,
    method: str = "auto",
    starts: int | None = None,
    solver: str = "exact",
    workers: int | None = None,
) -> Fit:
    """Minimise the RMSE, within the bounds of `Model.describe`.

    If every rate is ``A * exp(b * V)`` or tied to such rates, each one's maximum on -120...60 mV
    also stays in [1.67e-5, 1e3] per ms. Under a protocol that lasts over a minute, the lower bound
    is one over its length. These bounds widen to take in an imported model's own rates.

    Parameters
    ----------
    model : Model
    recording : Recording or sequence of Recording
        Several recordings are fitted together, every sample with the same weight.
    seed : int or sequence of int
        Seeds the random starts.
    fixed : mapping, optional
        Parameters to hold at these values.
    free : sequence of str, optional
        The only parameters to fit. The others keep their values in `fixed`, `start` or the model.
        The default is all of them, except for a scale whose value is 0 and that has no bounds.
    bounds : mapping, optional
        The lowest and the highest value of some parameters, in place of their default bounds.
    start : mapping, optional
        The first start; the model's defaults fill the gaps.
    method : {"auto", "cmaes"}
        Levenberg-Marquardt with exact derivatives, or CMA-ES through PINTS.
    starts : int, optional
        How many starts; all but the first are random. The default is one if `start`
        is given. Otherwise "cmaes" makes five random ones, and "auto" begins at the
        model's defaults and goes on until it has found the best value often.
    solver : {"exact", "lsoda"}
        With "lsoda" and ``method="cmaes"`` this is the method of Shuttleworth et al.
    workers : int, optional
        How many threads share the starts, or a generation of CMA-ES. The default is one for each
        core that this process may use. The result does not depend on it.

    Raises
    ------
    FitError
        If the search fails, or the current is zero throughout.

    Warns
    -----
    IdentifiabilityWarning
        If the data leave a parameter unidentified.
    UserWarning
        If the residuals at rest show an offset, a leak or capacitive spikes, or the current
        flows against the driving force.
    """
    recordings, rng = as_recordings(recording), checks.generator(seed)
    checks.one_of("method", method, ["auto", "cmaes"])
    checks.one_of("solver", solver, SOLVERS)
    if solver == "lsoda" and method != "cmaes":
        raise ValueError('solver="lsoda" gives no derivatives, so it needs method="cmaes"')
    if starts is not None:
        checks.whole("starts", starts, least=1)
    duration = max(recording.protocol.duration for recording in recordings)
    space = checked_space(model, duration, fixed, free, bounds, start)
    threads = Threads(None if workers is None else core_count(workers))
    objective = Objective(space, recordings, threads)
    if objective.samples <= len(model.parameters):
        raise ValueError(f"{objective.samples} samples are too few to fit {model.name}")
    _check_signal(objective)
    with closing(threads):
        point, made, agreeing = search(objective, start, starts, rng, method, solver)
    values, evaluations = space.decode(point.x, float(point.conductance)), objective.evaluations
    root, active = _covariance_root(objective, point), space.active(point.x, point.conductance)
    errors = dict(zip(space.free, np.linalg.norm(root, axis=1).tolist(), strict=True))
    held = {name for held_back in active.values() for name in held_back}
    result = Fit(
        model,
        recordings,
        parameters=values,
        rmse=float(np.sqrt(point.sse / objective.samples)),
        standard_errors={p: abs(error * space.stretch(p, values)) for p, error in errors.items()},
        starts=made,
        starts_at_best=agreeing,
        evaluations=evaluations,
        bounds=tuple(active),
        unidentified=tuple(p for p, error in errors.items() if error > _LOOSEST or p in held),
        _covariance_root=root.tolist(),
        _limits=[[name, *ends] for name, ends in space.bounds.items()],
    )
    issue(warnings_to_issue(result))
    return result


fit_quietly = redirected()(fit)  # for workers; the warnings stay in the result


def _check_signal(objective: Objective) -> None:
    names = " + ".join(recording.name for recording in objective.recordings)
    if not objective.data_square:
        raise FitError(
            f"the current of {names} is zero at every sample, so there is nothing to fit; "
            "check that the right column or sweep was read"
        )
    if all((r.protocol.segments[:, 1:] == r.reversal).all() for r in objective.recordings):
        raise FitError(
            f"the voltage of {names} stays at the reversal potential, where no channel carries "
            "a current; check the protocol and the reversal potential"
        )


def _covariance_root(objective: Objective, point: Point) -> Array:
    size = len(objective.space.free)
    hessian = objective.derivatives(point.x).hessian if point.hessian is None else point.hessian
    scales = np.sqrt(hessian.diagonal().clip(1e-60))
    curvatures, axes = np.linalg.eigh(hessian / np.outer(scales, scales))
    # A curvature at the level of rounding is a direction that the data do not see.
    is_seen = curvatures > 1e-13
    axes[~is_seen & (np.abs(axes) < 1e-6)] = 0.0  # else rounding would taint every parameter
    root = axes / np.sqrt(np.where(is_seen, curvatures, 1e-26)) / scales[:, None]
    variance = max(point.sse, 1e-16 * objective.data_square) / (objective.samples - size)
    return np.asarray(root * np.sqrt(variance))
