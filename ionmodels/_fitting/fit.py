"""A channel's fit, and the steps that make one: check, search, and find the standard errors."""

from collections.abc import Callable, Hashable, Iterator, Sequence, Set
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base import (
    Array,
    Axes,
    DataFrame,
    FilePath,
    FitError,
    Notice,
    Seed,
    Values,
    checks,
    frame,
    issue,
    plots,
    set_fields,
)
from .._base.files import distinct, write_atomically
from .._base.parallel import Threads, core_count
from .._base.vocabulary import OF_CHANNELS
from .._base.warnings import largest_first
from .._method import Ensemble, Member, Setting, as_data
from .._method.member import commonly_fixed, starting_values
from .._model import Model, Protocol, Recording, scheme_of
from .._model.conditions import parameters_under, partly_applied, shared_conditions, with_constants
from .._model.doses import beyond_training
from .._model.protocol import sample_times
from .._search import Found, inner
from .._search.choices import Bounds, check_search
from .._search.covariance import LOOSEST, covariance_root
from .._solver import SOLVERS, current_at, simulate
from .._solver.currents import unused_reversal
from .choices import checked_space
from .correlation import correlation_term
from .export import model_text
from .faults import Trial, find_faults
from .noise import noise_of_each
from .nuisance import NO_NUISANCE, Change, NuisanceTerms, checked_nuisance, faded, objective_for
from .objective import ChannelObjective
from .search import search_channel, search_channel_by_cmaes, search_channel_from
from .space import Space

if TYPE_CHECKING:
    import pints


@dataclass(frozen=True, eq=False, repr=False)
class ChannelFit(Member[Model, Recording]):
    """A `Fit` of a channel's model to recordings."""

    # The user's bounds, as a name, a lower and an upper one. They can change a coordinate.
    _limits: Sequence[tuple[str, float, float]] = ()
    _nuisance: NuisanceTerms = NO_NUISANCE

    _words = OF_CHANNELS

    def __post_init__(self) -> None:
        super().__post_init__()
        leak, groups = self._nuisance  # which a file gives as lists
        set_fields(self, _nuisance=NuisanceTerms(leak, tuple(groups)))

    @cached_property
    def corrected(self) -> tuple[Recording, ...]:
        return tuple(map(Change.removed, self._changes, self.recordings))

    @property
    def drift(self) -> DataFrame:
        names = distinct(recording.name for recording in self.recordings)
        return frame(self._changes, names).rename_axis("recording")

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        scales = {r.name: c.scale for r, c in zip(self.recordings, self._changes, strict=True)}
        trial = Trial(
            self.model,
            lambda: self._space,
            self._nuisance.leak,
            self.corrected,
            self.parameters,
            scales,
        )
        errors = {k: v for k, v in self.standard_errors.items() if k not in self.unidentified}
        found = list(find_faults(trial, self.recordings, errors))
        if self.unidentified:
            found.append(self._unidentified_warning())
        found += faded(self.recordings, self._changes)
        found += unused_reversal(self.model)
        found += partly_applied(self.model, _protocols(self.recordings))
        return tuple(largest_first(found))

    def rmse_on(self, recording: Recording | Sequence[Recording]) -> float:
        recordings = as_data(recording, Recording)
        sse = 0.0
        for each in recordings:
            residuals = self.predict(each)
            residuals -= each.current
            sse += inner(residuals, residuals)
        return float(np.sqrt(sse / sum(len(each.times) for each in recordings)))

    def log_likelihood(self, *, noise: float | None = None) -> "pints.LogLikelihood":
        from .likelihood import LogLikelihood  # PINTS is slow to import

        noise = checks.positive("noise", self.rmse if noise is None else noise)
        return LogLikelihood(self._space, self.recordings, self._nuisance, self.parameters, noise)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the fit over its training data, one recording after another."""
        ax = plots.axes(ax)
        (colour,) = plots.colours([self.name])
        elapsed = 0.0
        labels = "data", self.model.name
        for recording, fitted in fitted_currents(self):
            times = elapsed + recording.times
            plots.trace(ax, times, recording.current, labels[0], **plots.DATA_STYLE)
            plots.trace(ax, times, fitted, labels[1], color=colour)
            elapsed += recording.protocol.duration
            labels = "", ""  # the legend needs them only once
        return ax

    def export(self, path: FilePath, *, overwrite: bool = False) -> None:
        write_atomically(path, exported(self), overwrite)

    @cached_property
    def _space(self) -> Space:
        """The coordinates and the bounds that the search had."""
        fixed = {k: v for k, v in self.parameters.items() if k not in self.standard_errors}
        bounds = {name: (float(lower), float(upper)) for name, lower, upper in self._limits}
        return Space(self.model, fixed, _protocols(self.recordings), bounds)

    @cached_property
    def _changes(self) -> list[Change]:
        if self._nuisance == NO_NUISANCE:
            return [Change()] * len(self.recordings)
        return self._nuisance.changes(self.recordings, [self.predict(r) for r in self.recordings])

    @property
    def _reversal(self) -> float:
        return median(recording.reversal for recording in self.recordings)

    def _predict(self, values: Values, design: object, times: ArrayLike | None) -> Array:
        target = _checked_target(design, times)
        if isinstance(target, Recording):
            if target not in self.recordings:  # of which `warnings` speaks
                issue(partly_applied(self.model, [target.protocol]))
            return current_at(target, self.model, values)
        reversal = self._reversal if scheme_of(self.model).has_reversal else None
        return simulate(self.model, target, parameters=values, times=times, reversal=reversal)

    def _stretches(self) -> dict[str, float]:
        return {name: self._space.stretch(name, self.parameters) for name in self._space.free}

    def _moved(self, step: Array) -> Values:
        space = self._space
        x = space.encode(self.parameters)
        rise = step[len(x) :].sum()  # of log g, if that is free
        moved = space.decode(x + step[: len(x)], space.conductance(self.parameters) * np.exp(rise))
        nonnegative = space.scheme.nonnegative & moved.keys()  # a dose may be no parameter
        return moved | {name: max(moved[name], 0.0) for name in nonnegative}

    def _samples_and_unknowns(self) -> tuple[int, int]:
        samples = sum(len(recording.times) for recording in self.recordings)
        return samples, len(self.standard_errors) + self._nuisance.unknowns(self.recordings)

    @classmethod
    def _refit(
        cls,
        fits: Sequence["ChannelFit"],
        data: Sequence[Recording],
        *,
        starts: Sequence["ChannelFit"] = (),
        held: Values | None = None,
        needs_errors: bool = True,
    ) -> "ChannelFit":
        return refit(fits, data, starts=starts, held=held, needs_errors=needs_errors)

    def _locate(self, design: object, times: ArrayLike | None) -> tuple[Array, Setting]:
        target = _checked_target(design, times)
        if isinstance(target, Recording):
            return target.times, Setting(target.protocol, OF_CHANNELS)
        return sample_times(target, times), Setting(target, OF_CHANNELS)

    @classmethod
    def _warnings_for(cls, fits: Sequence["ChannelFit"], design: object) -> list[Notice]:
        protocol = design.protocol if isinstance(design, Recording) else design
        assert isinstance(protocol, Protocol)
        trained = [recording.protocol for fit in fits for recording in fit.recordings]
        fitted = {name for fit in fits for name in fit.standard_errors}
        settings = {**protocol.before, **protocol.conditions}
        return beyond_training(fits[0].model, trained, fitted, settings)

    @classmethod
    def _archive(cls, fits: Sequence["ChannelFit"], names: Sequence[str]) -> bytes:
        from .storage import pack  # which imports this module

        return pack(fits, names)

    def _noise_variance(self) -> float:
        noises = noise_of_each(self.recordings, [fitted for _, fitted in fitted_currents(self)])
        return max(noise.long_run_variance for noise in noises)

    @classmethod
    def _share_parameters(
        cls, fits: Sequence["ChannelFit"], pooled: Callable[[], "ChannelFit"]
    ) -> "ChannelFit":
        """As the pooled fit, but with any leaks and scales that the members have."""
        if all(fit._nuisance == NO_NUISANCE for fit in fits):
            return pooled()
        recordings = [recording for fit in fits for recording in fit.recordings]
        labels = [
            f"{group} of {i}" if group else "first"
            for i, fit in enumerate(fits)
            for group in scale_groups(fit)
        ]
        nuisance = checked_nuisance(fits[0]._nuisance.leak, labels, len(labels))
        return refit(fits, recordings, nuisance, needs_errors=False)


ChannelEnsemble = Ensemble[ChannelFit]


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
    space = checked_space(model, _protocols(recordings), fixed, free, bounds, start, set_elsewhere)
    nuisance = checked_nuisance(leak, scales, len(recordings))

    with closing(Threads(None if workers is None else core_count(workers))) as threads:
        objective = _checked_objective(space, recordings, nuisance, threads)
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
    held: Values | None = None,
    needs_errors: bool = True,
) -> ChannelFit:
    """A fit like ``fits`` to other recordings, as in `Member._refit`, with these nuisance terms."""
    model = fits[0].model
    bounds = {}
    for name in model.parameters:
        if any(name in fit._space.own_bounds for fit in fits):
            ranges = [fit._space.ranges[name] for fit in fits]
            bounds[name] = min(own.lower for own in ranges), max(own.upper for own in ranges)
    space = Space(model, {**commonly_fixed(fits), **(held or {})}, _protocols(recordings), bounds)
    objective = _checked_objective(space, recordings, nuisance)
    found = search_channel_from(objective, starting_values(fits, starts))
    return _result(objective, recordings, nuisance, found, needs_errors)


# What other folders need of a fit. These are no methods, since users could then rely on them.


def check_channel_ensemble(user: str, ensemble: ChannelEnsemble) -> None:
    """Refuse anything else for the function ``user``."""
    checks.instance("ensemble", ensemble, Ensemble)
    if not isinstance(ensemble.fits[0], ChannelFit):
        raise TypeError(f"{user} is only for channels, and {ensemble.model.name} is a Simulator")


def space_of(fit: ChannelFit) -> Space:
    return fit._space


def changes_of(fit: ChannelFit) -> list[Change]:
    """The scale and the leak of each recording."""
    return fit._changes


def scale_groups(fit: ChannelFit) -> Sequence[int]:
    """For each recording, which of the fit's scales it has."""
    return fit._nuisance.group_of_each(fit.recordings)


def fitted_currents(fit: ChannelFit) -> Iterator[tuple[Recording, Array]]:
    """Each recording, and the fit to it with its scale and leak."""
    for recording, change in zip(fit.recordings, fit._changes, strict=True):
        yield recording, change.applied(recording, fit.predict(recording))


def exported(fit: ChannelFit) -> str:
    """The fitted model, as the text of a Myokit file. It has the conditions that all data share."""
    conditions = shared_conditions(_protocols(fit.recordings))
    model = with_constants(fit.model, conditions)
    values = parameters_under(fit.parameters, conditions)
    return model_text(model, values, fit._reversal, fit.recordings[0].protocol.holding)


def _protocols(recordings: Sequence[Recording]) -> list[Protocol]:
    return [recording.protocol for recording in recordings]


def _checked_target(design: object, times: ArrayLike | None) -> Protocol | Recording:
    if isinstance(design, Recording) and times is not None:
        raise ValueError("a recording has its own times; leave times out, or pass its protocol")
    if not isinstance(design, Protocol | Recording):
        raise TypeError(f"protocol must be a Protocol or a Recording, not {type(design).__name__}")
    return design


def _checked_objective(
    space: Space,
    recordings: Sequence[Recording],
    nuisance: NuisanceTerms,
    threads: Threads | None = None,
) -> ChannelObjective:
    """The objective, if the recordings have anything to fit."""
    objective = objective_for(space, recordings, nuisance, threads)
    if objective.samples <= len(space.model.parameters) + nuisance.unknowns(recordings):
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
    # These are in the coordinates, where a step of 1 changes a rate about e-fold.
    errors = dict(zip(space.free, np.linalg.norm(root, axis=1).tolist(), strict=True))
    active = space.active_bounds(point.x, point.scale)
    on_bounds = {name for held_back in active.values() for name in held_back}

    fit = ChannelFit(
        space.model,
        tuple(recordings),
        parameters=values,
        rmse=float(np.sqrt(point.sse / objective.samples)),
        standard_errors={k: abs(error * space.stretch(k, values)) for k, error in errors.items()},
        starts=found.starts,
        starts_at_best=found.starts_at_best,
        evaluations=evaluations,
        bounds=tuple(active),
        unidentified=tuple(k for k, error in errors.items() if error > LOOSEST or k in on_bounds),
        _covariance_root=root.tolist(),
        _limits=[(name, *ends) for name, ends in space.own_bounds.items()],
        _nuisance=nuisance,
    )
    for recording, change in zip(recordings, fit._changes, strict=True):
        if not change.scale > 0:
            raise FitError(
                f"no positive scale fits {recording.name}; if it shows no current of the channels, "
                "let it share a scale with another recording, or else check its sign"
            )
    return fit
