"""A channel's fit: its predictions, its warnings, and what other folders need of it."""

from collections.abc import Callable, Iterator, Sequence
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
    Notice,
    Values,
    checks,
    frame,
    issue,
    plots,
    set_fields,
)
from .._base.files import distinct, write_atomically
from .._base.vocabulary import OF_CHANNELS
from .._base.warnings import largest_first
from .._circuit.clamp import Run
from .._method import Ensemble, Member, Setting, as_data
from .._model import Clamp, Model, Protocol, Recording, scheme_of
from .._model.clamp import UNITS
from .._model.conditions import parameters_under, partly_applied, shared_conditions, with_constants
from .._model.doses import beyond_training
from .._model.gaps import across_gaps
from .._model.protocol import corners, sample_times
from .._model.recording import has_clamp
from .._search import inner
from .._simulation import current_at, run_at, run_of, simulate, unused_reversal
from .clamped.objective import Unknowns
from .clamped.settings import ClampSetting, confounded, unknown_dial, with_estimates
from .export import model_text
from .faults import Trial, find_faults
from .noise import noise_of_each
from .nuisance import NO_NUISANCE, Change, NuisanceTerms, checked_nuisance, faded
from .space import Space

if TYPE_CHECKING:
    import pints

# For finite differences behind a clamp, where the solver's error is not smooth in the parameters.
_FINE_TOLERANCE = 1e-7
_LONG_NUDGE = 3e-3


@dataclass(frozen=True, eq=False, repr=False)
class ChannelFit(Member[Model, Recording]):
    """A `Fit` of a channel's model to recordings."""

    # The user's bounds, as a name, a lower and an upper one. They can change a coordinate.
    _limits: Sequence[tuple[str, float, float]] = ()
    _nuisance: NuisanceTerms = NO_NUISANCE
    # Behind a clamp: its settings that were fitted, and any scale of each group of recordings.
    _settings: tuple[ClampSetting, ...] = ()
    _scales: Sequence[float] = ()

    _words = OF_CHANNELS

    def __post_init__(self) -> None:
        super().__post_init__()
        leak, groups = self._nuisance  # which a file gives as lists
        set_fields(self, _nuisance=NuisanceTerms(leak, tuple(groups)))
        set_fields(self, _settings=tuple(ClampSetting(*own) for own in self._settings))

    @cached_property
    def corrected(self) -> tuple[Recording, ...]:
        return tuple(map(Change.removed, self._changes, self.recordings))

    @property
    def drift(self) -> DataFrame:
        names = distinct(recording.name for recording in self.recordings)
        return frame(self._changes, names).rename_axis("recording")

    @property
    def clamp(self) -> DataFrame:
        errors = np.linalg.norm(self._covariance_root, axis=1)[len(self.standard_errors) :]
        rows = [
            [own.stated, own.estimate, error * own.stretch, UNITS[own.name], own.is_identified]
            for own, error in zip(self._settings, errors, strict=True)
        ]
        columns = ["stated", "estimate", "standard_error", "unit", "identified"]
        return frame(rows, [own.name for own in self._settings], columns).rename_axis("setting")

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
        if has_clamp(self.recordings):
            trial = trial.without_clamps(list(map(self.predict, self.corrected)))
        errors = {k: v for k, v in self.standard_errors.items() if k not in self.unidentified}
        found = list(find_faults(trial, self.recordings, errors))
        if self.unidentified:
            found.append(self._unidentified_warning())
        found += confounded(self._settings, self._data_in_words(), self.model.name)
        found += unknown_dial(self._settings, self.recordings, self._data_in_words())
        found += faded(self.recordings, self._changes)
        found += unused_reversal(self.model)
        found += partly_applied(self.model, protocols_of(self.recordings))
        return tuple(largest_first(found))

    def membrane_voltage(self, protocol: object, *, times: ArrayLike | None = None) -> Array:
        target = _checked_target(protocol, times)
        if run := self._run(self.parameters, self._settings, target, times):
            return run.voltage()
        if isinstance(target, Recording):
            return target.protocol.voltage(target.times)
        return target.voltage(times)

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
        estimate = Unknowns(self.parameters, self._settings, self._scales or [1.0])
        return LogLikelihood(self._space, self.recordings, self._nuisance, estimate, noise)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the fit over its training data, one recording after another."""
        ax = plots.axes(ax)
        (colour,) = plots.colours([self.name])
        elapsed = 0.0
        labels = "data", self.model.name
        for recording in self.recordings:
            times = elapsed + recording.times
            plots.trace(ax, times, recording.current, labels[0], show_gaps=True, **plots.DATA_STYLE)
            times, fitted = fitted_curve(self, recording)
            plots.trace(ax, elapsed + times, fitted, labels[1], color=colour)
            elapsed += recording.protocol.duration
            labels = "", ""  # the legend needs them only once
        return ax

    def plot_voltage(self, ax: Axes | None = None) -> Axes:
        ax = plots.axes(ax)
        (colour,) = plots.colours([self.name])
        elapsed = 0.0
        labels = "command", "membrane"
        for recording in self.recordings:
            times, command = corners(recording.protocol)
            plots.trace(ax, elapsed + times, command, labels[0], **plots.DATA_STYLE)
            times, voltage = membrane_curve(self, recording)
            plots.trace(ax, elapsed + times, voltage, labels[1], color=colour)
            elapsed += recording.protocol.duration
            labels = "", ""  # the legend needs them only once
        return plots.axes(ax, ylabel="voltage (mV)")

    def export(self, path: FilePath, *, overwrite: bool = False) -> None:
        write_atomically(path, exported(self), overwrite)

    @cached_property
    def _space(self) -> Space:
        """The coordinates and the bounds that the search had."""
        fixed = {k: v for k, v in self.parameters.items() if k not in self.standard_errors}
        bounds = {name: (float(lower), float(upper)) for name, lower, upper in self._limits}
        return Space(self.model, fixed, protocols_of(self.recordings), bounds)

    @cached_property
    def _changes(self) -> list[Change]:
        if self._nuisance == NO_NUISANCE:
            return [Change()] * len(self.recordings)
        channels = list(self._channel_currents())
        if self._scales:
            scales = [self._scales[group] for group in scale_groups(self)]
            return self._nuisance.with_scales(self.recordings, channels, scales)
        return self._nuisance.changes(self.recordings, channels)

    def _channel_currents(self) -> Iterator[Array]:
        """The channels' current in each training recording, before its scale and its leak."""
        return map(self._channel_current, self.recordings, scale_groups(self))

    def _channel_current(self, recording: Recording, group: int) -> Array:
        if self._scales and (clamp := recording.protocol.clamp):
            fitted = with_estimates(clamp, self._settings)
            scale = self._scales[group]
            return run_of(recording, self.model, self.parameters, fitted, scale).current()
        return self.predict(recording)

    @property
    def _reversal(self) -> float:
        return median(recording.reversal for recording in self.recordings)

    def _bound_in_words(self, bound: str) -> str:
        # A rate is in no table of parameters, so its name alone would puzzle a reader.
        name = bound.partition(" at its ")[0]
        return f"the rate {bound}" if name in self.model.rates else bound

    def _predict(self, values: Values, design: object, times: ArrayLike | None) -> Array:
        target = _checked_target(design, times)
        if run := self._run(values, self._settings, target, times):
            return run.current()
        if isinstance(target, Recording):
            if target not in self.recordings:  # of which `warnings` speaks
                issue(partly_applied(self.model, [target.protocol]))
            return current_at(target, self.model, values)
        reversal = self._reversal if scheme_of(self.model).has_reversal else None
        return simulate(self.model, target, parameters=values, times=times, reversal=reversal)

    def _predict_after(self, step: Array, design: object, times: ArrayLike | None) -> Array:
        own, of_settings = np.split(step, [len(self.standard_errors)])
        values = self._moved(own)
        pairs = zip(self._settings, of_settings, strict=True)
        settings = tuple(setting.at(setting.coordinate + more) for setting, more in pairs)
        if run := self._run(values, settings, _checked_target(design, times), times):
            return run._replace(tolerance=_FINE_TOLERANCE).current()
        return self._predict(values, design, times)

    def _run(
        self,
        values: Values,
        settings: tuple[ClampSetting, ...],
        target: Protocol | Recording,
        times: ArrayLike | None,
    ) -> Run | None:
        """The run behind the target's clamp, or None if it has none."""
        protocol = target.protocol if isinstance(target, Recording) else target
        if protocol.clamp is None:
            return None
        if target not in self.recordings:
            issue(partly_applied(self.model, [protocol]))
        clamp = with_estimates(protocol.clamp, settings)
        if isinstance(target, Recording):
            return run_of(target, self.model, values, clamp)
        return run_at(protocol, times, self.model, values, self._reversal)._replace(clamp=clamp)

    def _nudge_for(self, design: object) -> float:
        protocol = design.protocol if isinstance(design, Recording) else design
        return _LONG_NUDGE if getattr(protocol, "clamp", None) else super()._nudge_for(design)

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
        searched = len(self.standard_errors) + len(self._settings)
        return samples, searched + self._nuisance.unknowns(self.recordings)

    @classmethod
    def _refit(
        cls,
        fits: Sequence["ChannelFit"],
        data: Sequence[Recording],
        *,
        starts: Sequence["ChannelFit"] = (),
        also_fixed: Values | None = None,
        needs_errors: bool = True,
    ) -> "ChannelFit":
        from .estimation import refit  # which imports this module

        return refit(fits, data, starts=starts, also_fixed=also_fixed, needs_errors=needs_errors)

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
        from .estimation import refit  # which imports this module

        if all(fit._nuisance == NO_NUISANCE for fit in fits):
            return pooled()
        recordings = [recording for fit in fits for recording in fit.recordings]
        labels = [
            f"{group} of {i}" if group else "first"
            for i, fit in enumerate(fits)
            for group in scale_groups(fit)
        ]
        nuisance = checked_nuisance(fits[0]._nuisance.leak, labels, len(labels))
        # Behind a clamp, only a fit with errors goes all the way to its optimum.
        return refit(fits, recordings, nuisance, needs_errors=has_clamp(recordings))


ChannelEnsemble = Ensemble[ChannelFit]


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


def fitted_clamp(fit: ChannelFit, protocol: Protocol) -> Clamp | None:
    """A protocol's clamp, with any settings as the fit has estimated them."""
    return protocol.clamp and with_estimates(protocol.clamp, fit._settings)


def fitted_currents(fit: ChannelFit) -> Iterator[tuple[Recording, Array]]:
    """Each recording, and the fit to it with its scale and leak."""
    channels = fit._channel_currents()
    for recording, change, current in zip(fit.recordings, fit._changes, channels, strict=True):
        yield recording, change.applied(recording, current)


def fitted_curve(fit: ChannelFit, recording: Recording) -> tuple[Array, Array]:
    """The times and currents at which to draw the fit to one of its recordings, across any gaps."""
    i = fit.recordings.index(recording)

    def fitted(samples: Recording) -> Array:
        return fit._changes[i].applied(samples, fit._channel_current(samples, scale_groups(fit)[i]))

    return across_gaps(recording, fitted(recording), fitted)


def membrane_curve(fit: ChannelFit, recording: Recording) -> tuple[Array, Array]:
    """As `fitted_curve`, for the membrane's voltage."""
    corrected = fit.corrected[fit.recordings.index(recording)]
    return across_gaps(corrected, fit.membrane_voltage(corrected), fit.membrane_voltage)


def exported(fit: ChannelFit) -> str:
    """The fitted model, as the text of a Myokit file. It has the conditions that all data share."""
    conditions = shared_conditions(protocols_of(fit.recordings))
    model = with_constants(fit.model, conditions)
    values = parameters_under(fit.parameters, conditions)
    return model_text(model, values, fit._reversal, fit.recordings[0].protocol.holding)


def protocols_of(recordings: Sequence[Recording]) -> list[Protocol]:
    return [recording.protocol for recording in recordings]


def _checked_target(design: object, times: ArrayLike | None) -> Protocol | Recording:
    if isinstance(design, Recording) and times is not None:
        raise ValueError("a recording has its own times; leave times out, or pass its protocol")
    if not isinstance(design, Protocol | Recording):
        raise TypeError(f"protocol must be a Protocol or a Recording, not {type(design).__name__}")
    return design
