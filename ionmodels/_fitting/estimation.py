"""The steps that make a channel's fit: check, search, and find the standard errors."""

from collections.abc import Hashable, Sequence, Set
from contextlib import closing
from dataclasses import replace

import numpy as np

from .._base import (
    Array,
    FitError,
    Seed,
    Values,
    checks,
)
from .._base.parallel import Threads, core_count
from .._method import as_data
from .._method.member import commonly_fixed, starting_values
from .._model import Model, Recording
from .._model.recording import has_clamp
from .._search import Found
from .._search.choices import Bounds, check_search
from .._search.covariance import LOOSEST, covariance_root
from .._simulation import SOLVERS
from .choices import checked_space
from .clamped.errors import root_and_settings
from .clamped.objective import ClampedObjective
from .clamped.search import (
    search_behind_clamp,
    search_behind_clamp_by_cmaes,
    search_behind_clamp_from,
)
from .clamped.settings import (
    checked_settings,
    settings_like,
)
from .correlation import correlation_term
from .fit import ChannelFit, protocols_of
from .nuisance import NO_NUISANCE, NuisanceTerms, checked_nuisance, objective_for
from .objective import ChannelObjective
from .search import search_channel, search_channel_by_cmaes, search_channel_from
from .space import Space


def fit_channel(
    model: Model,
    recording: Recording | Sequence[Recording],
    *,
    seed: Seed = 0,
    fixed: Values | None = None,
    free: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    start: Values | None = None,
    leak: bool = False,
    scales: bool | Sequence[Hashable] = False,
    fit_clamp: Sequence[str] = (),
    method: str = "auto",
    starts: int | None = None,
    solver: str = "exact",
    workers: int | None = None,
    set_elsewhere: Set[str] = frozenset(),
) -> ChannelFit:
    """The public `fit`, for a channel. Its warnings stay in the result, and none is issued.

    ``set_elsewhere`` has the constants that are conditions for other members of its ensemble.
    """
    recordings = as_data(recording, Recording)
    rng = checks.generator(seed)
    check_search(method, starts)
    checks.one_of("solver", solver, SOLVERS)
    if solver == "lsoda" and method != "cmaes":
        raise ValueError('solver="lsoda" gives no derivatives, so it needs method="cmaes"')
    start = None if start is None else checks.mapping("start", start)
    fixed = checks.mapping("fixed", fixed)
    space = checked_space(
        model, protocols_of(recordings), fixed, free, bounds, start, set_elsewhere
    )
    nuisance = checked_nuisance(leak, scales, len(recordings))
    settings = checked_settings(fit_clamp, recordings)
    _check_has_current(space, recordings, nuisance)

    with closing(Threads(None if workers is None else core_count(workers))) as threads:
        if has_clamp(recordings):
            clamped = ClampedObjective(space, recordings, nuisance, settings, threads)
            search = search_behind_clamp_by_cmaes if method == "cmaes" else search_behind_clamp
            return _result_behind_clamp(clamped, search(clamped, start, starts, rng))
        objective = objective_for(space, recordings, nuisance, threads)
        if method == "cmaes":
            found = search_channel_by_cmaes(objective, start, starts, rng, solver)
        else:
            found = search_channel(objective, start, starts, rng)
    return _result(objective, recordings, nuisance, found, needs_errors=True)


def refit(
    fits: Sequence[ChannelFit],
    recordings: Sequence[Recording],
    nuisance: NuisanceTerms = NO_NUISANCE,
    *,
    starts: Sequence[ChannelFit] = (),
    also_fixed: Values | None = None,
    needs_errors: bool = True,
) -> ChannelFit:
    """A fit like ``fits`` to other recordings, as in `Member._refit`, with these nuisance terms."""
    model = fits[0].model
    bounds = {}
    for name in model.parameters:
        if any(name in fit._space.own_bounds for fit in fits):
            ranges = [fit._space.ranges[name] for fit in fits]
            bounds[name] = min(own.lower for own in ranges), max(own.upper for own in ranges)
    space = Space(
        model, {**commonly_fixed(fits), **(also_fixed or {})}, protocols_of(recordings), bounds
    )
    _check_has_current(space, recordings, nuisance)
    origins = starting_values(fits, starts)
    if has_clamp(recordings):
        known = [setting for fit in (*starts, *fits) for setting in fit._settings]
        settings = settings_like(known, recordings)
        with closing(Threads(None)) as threads:
            clamped = ClampedObjective(space, recordings, nuisance, settings, threads)
            found = search_behind_clamp_from(clamped, origins, is_careful=needs_errors)
            return _result_behind_clamp(clamped, found)
    objective = objective_for(space, recordings, nuisance)
    found = search_channel_from(objective, origins)
    return _result(objective, recordings, nuisance, found, needs_errors)


def _check_has_current(
    space: Space, recordings: Sequence[Recording], nuisance: NuisanceTerms
) -> None:
    """Refuse recordings that have nothing to fit."""
    samples = sum(len(recording.times) for recording in recordings)
    if samples <= len(space.model.parameters) + nuisance.unknowns(recordings):
        raise ValueError(f"{samples} samples are too few to fit {space.model.name}")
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


def _result(
    objective: ChannelObjective,
    recordings: Sequence[Recording],
    nuisance: NuisanceTerms,
    found: Found,
    needs_errors: bool,
) -> ChannelFit:
    """The fit at the point that a search found. Without ``needs_errors``, noise is not measured."""
    space = objective.space
    evaluations = objective.evaluations
    point = found.point
    values = space.decode(point.x, float(point.scale))

    hessian = point.hessian if point.hessian.size else objective.derivatives(point.x).hessian
    unknowns = len(space.free) + nuisance.unknowns(recordings)
    correlation = correlation_term(objective, point, recordings, nuisance) if needs_errors else None
    root = covariance_root(objective, point.sse, hessian, unknowns, correlation)
    fit = _fit_at(space, recordings, values, root, found, evaluations)
    return _with_positive_scales(replace(fit, _nuisance=nuisance))


def _result_behind_clamp(objective: ClampedObjective, found: Found) -> ChannelFit:
    """The fit at the point that a search behind a clamp found."""
    evaluations = objective.evaluations
    values, _, scales = objective.decode(found.point.x)
    root, settings = root_and_settings(objective, found.point)
    fit = _fit_at(objective.space, objective.recordings, values, root, found, evaluations)
    nuisance = objective.nuisance
    scales = scales if nuisance.groups else ()
    return replace(fit, _nuisance=nuisance, _settings=tuple(settings), _scales=scales)


def _fit_at(
    space: Space,
    recordings: Sequence[Recording],
    values: Values,
    root: Array,
    found: Found,
    evaluations: int,
) -> ChannelFit:
    """The fit with these values, and this `covariance_root`."""
    # These are in the coordinates, where a step of 1 changes a rate about e-fold.
    sizes = np.linalg.norm(root[: len(space.free)], axis=1).tolist()
    errors = dict(zip(space.free, sizes, strict=True))
    active = space.active_bounds(found.point.x[: len(space.names)], space.conductance(values))
    on_bounds = {name for held_back in active.values() for name in held_back}
    samples = sum(len(recording.times) for recording in recordings)
    return ChannelFit(
        space.model,
        tuple(recordings),
        parameters=values,
        rmse=float(np.sqrt(found.point.sse / samples)),
        standard_errors={k: abs(error * space.stretch(k, values)) for k, error in errors.items()},
        starts=found.starts,
        starts_at_best=found.starts_at_best,
        evaluations=evaluations,
        bounds=tuple(active),
        unidentified=tuple(k for k, error in errors.items() if error > LOOSEST or k in on_bounds),
        _covariance_root=root.tolist(),
        _limits=[(name, *ends) for name, ends in space.own_bounds.items()],
    )


def _with_positive_scales(fit: ChannelFit) -> ChannelFit:
    for recording, change in zip(fit.recordings, fit._changes, strict=True):
        if not change.scale > 0:
            raise FitError(
                f"no positive scale fits {recording.name}; if it shows no current of the channels, "
                "let it share a scale with another recording, or else check its sign"
            )
    return fit
