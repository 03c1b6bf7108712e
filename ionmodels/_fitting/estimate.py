"""Least-squares estimates of a model's parameters."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from .._base import checks, issue
from .._base.parallel import Threads, core_count
from .._base.warnings import redirected
from .._model import Model, Recording
from .._solver import SOLVERS
from .choices import checked_space
from .covariance import covariance_root
from .drift import Freedom, checked_freedom, objective_for
from .objective import Objective, Point
from .result import Fit, Training, as_recordings, changes_of, space_of, warnings_to_issue
from .search import FitError, search, search_from
from .space import Space

# A parameter is unidentified when one standard error changes a prefactor, the
# conductance, or a rate at 50 mV by more than this, on a logarithmic scale.
_LOOSEST = 0.25
_MOST_STARTS = 8  # of a refit, so that its work is linear in the members


def fit(
    model: Model,
    recording: Training,
    *,
    seed: Any = 0,
    fixed: Mapping[str, float] | None = None,
    free: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    start: Mapping[str, float] | None = None,
    leak: bool = False,
    scales: bool | Sequence[Hashable] = False,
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
    leak : bool
        Also fit a line in voltage to each recording, with a slope of either sign.
    scales : bool or sequence, optional
        Give each recording a factor on the channels' current, as rundown needs. The first one's is
        1. Or give a label for each recording: those with the same label share a factor, as the
        sweeps of one protocol should. `Fit.drift` has the leaks and the factors.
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
        If a fault of a recording moves the result: an offset, a leak, capacitive spikes,
        clipping, a delay, short rests, or a wrong reversal potential, sign or unit.
    """
    recordings, rng = as_recordings(recording), checks.generator(seed)
    checks.one_of("method", method, ["auto", "cmaes"])
    checks.one_of("solver", solver, SOLVERS)
    if solver == "lsoda" and method != "cmaes":
        raise ValueError('solver="lsoda" gives no derivatives, so it needs method="cmaes"')
    if starts is not None:
        checks.whole("starts", starts, least=1)
    duration = max(recording.protocol.duration for recording in recordings)
    start = None if start is None else checks.mapping("start", start)
    space = checked_space(model, duration, checks.mapping("fixed", fixed), free, bounds, start)
    threads = Threads(None if workers is None else core_count(workers))
    freedom = checked_freedom(leak, scales, len(recordings))
    objective = _checked_objective(space, recordings, freedom, threads)
    with closing(threads):
        found = search(objective, start, starts, rng, method, solver)
    result = _result(objective, recordings, freedom, *found)
    issue(warnings_to_issue(result))
    return result


fit_quietly = redirected()(fit)  # for workers; the warnings stay in the result


def refit(
    fits: Sequence[Fit],
    recordings: Sequence[Recording],
    freedom: Freedom = Freedom(),  # noqa: B008
    starts: Sequence[Fit] = (),
    *,
    held: Mapping[str, float] | None = None,
    measures_noise: bool = True,
) -> Fit:
    """A quiet fit to other data, from the ``starts``, or else the best identified of the fits.

    It holds what they all hold at one value, and any parameters in ``held``. It keeps within the
    widest of their bounds. A fit whose standard errors will not be used saves time with
    ``measures_noise=False``.
    """
    model, spaces = fits[0].model, [space_of(each) for each in fits]
    fixed = dict(set.intersection(*({*space.fixed.items()} for space in spaces)))
    fixed |= held or {}
    bounds = {}
    for name in (k for k in model.parameters if any(k in space.bounds for space in spaces)):
        ranges = [space.ranges[name] for space in spaces]
        bounds[name] = min(own.lower for own in ranges), max(own.upper for own in ranges)
    duration = max(recording.protocol.duration for recording in recordings)
    objective = _checked_objective(Space(model, fixed, duration, bounds), recordings, freedom)
    starts = starts or sorted(fits, key=lambda each: len(each.unidentified))[:_MOST_STARTS]
    found = search_from(objective, [start.parameters for start in starts])
    return _result(objective, recordings, freedom, *found, measures_noise)


def _checked_objective(
    space: Space, recordings: Sequence[Recording], freedom: Freedom, threads: Threads | None = None
) -> Objective:
    objective = objective_for(space, recordings, freedom, threads)
    if objective.samples <= len(space.model.parameters) + freedom.unknowns(recordings):
        raise ValueError(f"{objective.samples} samples are too few to fit {space.model.name}")
    names = " + ".join(recording.name for recording in recordings)
    if not any(recording.current.any() for recording in recordings):
        raise FitError(
            f"the current of {names} is zero at every sample, so there is nothing to fit; "
            "check that the right column or sweep was read"
        )
    if all((r.protocol.segments[:, 1:] == r.reversal).all() for r in recordings):
        raise FitError(
            f"the voltage of {names} stays at the reversal potential, where no channel carries "
            "a current; check the protocol and the reversal potential"
        )
    return objective


def _result(
    objective: Objective,
    recordings: Sequence[Recording],
    freedom: Freedom,
    point: Point,
    made: int,
    agreeing: int,
    measures_noise: bool = True,
) -> Fit:
    space, evaluations = objective.space, objective.evaluations
    values = space.decode(point.x, float(point.conductance))
    root = covariance_root(objective, point, recordings, freedom, measures_noise)
    active = space.active(point.x, point.conductance)
    errors = dict(zip(space.free, np.linalg.norm(root, axis=1).tolist(), strict=True))
    held = {name for held_back in active.values() for name in held_back}
    result = Fit(
        space.model,
        tuple(recordings),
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
        _freedom=freedom,
    )
    for recording, change in zip(recordings, changes_of(result), strict=True):
        if not change.scale > 0:
            raise FitError(
                f"no positive scale fits {recording.name}; if it shows no current of the channels, "
                "let it share a scale with another recording, or else check its sign"
            )
    return result
