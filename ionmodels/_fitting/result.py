"""A fit: an estimate, and what follows from it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import (
    Array,
    DataFrame,
    FilePath,
    Notice,
    checks,
    display,
    frame,
    issue,
    plots,
    set_fields,
)
from .._base.files import distinct, write_atomically
from .._base.values import FrozenDict, remembered
from .._base.warnings import largest_first
from .._model import Model, Protocol, Recording, scheme_of
from .._solver import current_at, simulate
from .._solver.currents import unused_reversal
from .drift import Change, Freedom, faded
from .export import model_text
from .faults import Trial, find_faults
from .objective import squared_error
from .space import Space

Training = Recording | Sequence[Recording]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`.

    Attributes
    ----------
    model : Model
    recordings : tuple of Recording
        The training data.
    parameters : mapping
        Every parameter, the fixed ones included.
    rmse : float
        In nA, over every training sample.
    standard_errors : mapping
        For each free parameter. They allow for correlated noise, but assume a correct model.
    starts, starts_at_best : int
        How many starts were made, and how many of them reached the best value.
    evaluations : int
        How often the objective was computed, with or without its derivatives.
    bounds : tuple of str
        The bounds that the estimate sits on.
    unidentified : tuple of str
        Parameters on a bound, or with a standard error above 25%: that is 0.005 per mV for a
        slope, and 2.5 mV for a shift.
    """

    model: Model
    recordings: tuple[Recording, ...]
    parameters: Mapping[str, float]
    rmse: float
    standard_errors: Mapping[str, float]
    starts: int
    starts_at_best: int
    evaluations: int
    bounds: tuple[str, ...]
    unidentified: tuple[str, ...]
    _covariance_root: list[list[float]]  # by the free x, then log g if that is free
    _limits: Sequence[Sequence[Any]] = ()  # name, lower and upper, which can change a coordinate
    _freedom: Freedom = Freedom()

    def __post_init__(self) -> None:
        set_fields(
            self,
            parameters=FrozenDict(self.parameters),
            standard_errors=FrozenDict(self.standard_errors),
            bounds=tuple(self.bounds),
            unidentified=tuple(self.unidentified),
            _freedom=Freedom(self._freedom[0], tuple(self._freedom[1])),
        )

    @property
    def name(self) -> str:
        """The names of the training recordings."""
        return " + ".join(recording.name for recording in self.recordings)

    @property
    def aic(self) -> float:
        """Akaike's criterion for independent Gaussian noise, less a constant. Lower is better."""
        samples = sum(len(recording.times) for recording in self.recordings)
        unknowns = len(self.standard_errors) + self._freedom.unknowns(self.recordings)
        return float(2 * samples * np.log(max(self.rmse, 1e-300)) + 2 * unknowns)

    @property
    def drift(self) -> DataFrame:
        """Each training recording's ``scale``, ``leak`` (µS) and ``offset`` (nA).

        The recording is fitted by ``scale * predict(recording) + leak * V + offset``. They are
        1, 0 and 0 unless `fit` was given ``scales`` or ``leak``.
        """
        names = list(distinct(recording.name for recording in self.recordings))
        return frame(changes_of(self), names).rename_axis("recording")

    @cached_property
    def corrected(self) -> tuple[Recording, ...]:
        """The training recordings less their leaks, and divided by their scales."""
        return tuple(map(Change.removed, changes_of(self), self.recordings))

    @property
    def covariance(self) -> DataFrame:
        """Of the free parameters, in their own units. It assumes what `standard_errors` do."""
        free = space_of(self).free
        stretch = np.array([space_of(self).stretch(name, self.parameters) for name in free])
        root = stretch[:, None] * np.array(self._covariance_root)
        return frame(root @ root.T, free, free)

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        """What `fit` warned of. The faults that move the result most come first."""
        space = partial(_search_space, self)
        scales = {r.name: c.scale for r, c in zip(self.recordings, changes_of(self), strict=True)}
        trial = Trial(
            self.model, space, self._freedom.leak, self.corrected, self.parameters, scales
        )
        errors = {k: v for k, v in self.standard_errors.items() if k not in self.unidentified}
        found = [*find_faults(trial, self.recordings, errors)]
        if self.unidentified:
            found.append(Notice(self._describe_unidentified(), "unidentified"))
        found += [*faded(self.recordings, changes_of(self)), *unused_reversal(self.model)]
        return tuple(largest_first(found))

    def predict(self, protocol: Protocol | Recording, *, times: ArrayLike | None = None) -> Array:
        """The channels' current in nA under a protocol, or at the samples of a recording.

        It has no leak, and the scale of the first training recording.
        """
        return self._predict(self.parameters, protocol, times)

    def prediction_error(
        self, protocol: Protocol | Recording, *, times: ArrayLike | None = None
    ) -> Array:
        """The standard error in nA of `predict`, from `covariance` by linearising.

        That fails for a parameter that is `unidentified`: the result can then be far too large,
        even on the training data, and comes with an `IdentifiabilityWarning`.
        """
        if self.unidentified:
            loose = f"{self.name} does not identify {', '.join(self.unidentified)}"
            issue([Notice(f"{loose}, so prediction_error may be far too large.", "unidentified")])
        space, centre = space_of(self), self.predict(protocol, times=times)
        x, variance = space.encode(self.parameters), np.zeros(len(centre))
        for axis in np.transpose(self._covariance_root):
            fraction = 1e-4 / np.abs(axis).max()
            step = np.append(axis * fraction, 0.0)
            moved = space.decode(
                x + step[: len(x)], space.conductance(self.parameters) * np.exp(step[len(x)])
            )
            moved |= {name: max(moved[name], 0.0) for name in space.scheme.nonnegative}
            variance += ((self._predict(moved, protocol, times) - centre) / fraction) ** 2
        return np.sqrt(variance)

    def rmse_on(self, recording: Training) -> float:
        """The RMSE in nA of `predict` on any recording, or over every sample of several."""
        recordings = as_recordings(recording)
        sse = squared_error(recordings, self.model, self.parameters)
        return float(np.sqrt(sse / sum(len(r.times) for r in recordings)))

    def log_likelihood(self, *, noise: float | None = None) -> Any:
        """The training data's log-likelihood, as a ``pints.LogLikelihood`` with a gradient.

        It takes the free parameters, in their own units and in the order of `covariance`.
        It is minus infinity where a scale is zero or changes its sign, or where `simulate` would
        fail. The bounds of `fit` play no part: to keep to a range, give PINTS a prior.
        Leaks and scales, if they were fitted, take their best values at every point.

        Parameters
        ----------
        noise : float, optional
            The standard deviation in nA of independent Gaussian noise. The default is `rmse`.
        """
        from .likelihood import LogLikelihood

        noise = checks.positive("noise", self.rmse if noise is None else noise)
        return LogLikelihood(space_of(self), self.recordings, self._freedom, self.parameters, noise)

    def plot(self, ax: Any = None) -> Any:
        """Draw the fit over its training data, one recording after another."""
        elapsed = 0.0
        for recording, fitted in fitted_currents(self):
            times, first = elapsed + recording.times, not elapsed
            ax = plots.trace(ax, times, recording.current, "data" * first, **plots.DATA_STYLE)
            colour = plots.colours([self.name])[0]
            plots.trace(ax, times, fitted, self.model.name * first, color=colour)
            elapsed += recording.protocol.duration
        return ax

    def export(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the fitted model as a Myokit ``.mmt`` file. Its current is ``channel.I``."""
        write_atomically(path, exported(self), overwrite)

    def __repr__(self) -> str:
        return f"<Fit of {self.model.name!r} to {self.name!r}: RMSE {self.rmse:.4g} nA>"

    _repr_html_ = display.notebook_view("fit")

    def _describe_unidentified(self) -> str:
        held = f" ({'; '.join(self.bounds)})" if self.bounds else ""
        first, *more = (recording.name for recording in self.recordings)
        data = self.name if len(more) < 3 else f"{first} with {len(more)} more"
        text = (
            f"{data} does not identify {', '.join(self.unidentified)} of {self.model.name}"
            f"{held}. Its predictions for other protocols may be far off: "
            "group it with another recording, or fix those parameters."
        )
        if self.bounds:
            fixed = ", ".join(space_of(self).fixed)
            wrong = f", or that the fixed value of {fixed} is wrong" if fixed else ""
            text += f" A bound may instead mean that the data need a value beyond it{wrong}."
        return text

    def _predict(
        self, values: Mapping[str, float], target: Protocol | Recording, times: ArrayLike | None
    ) -> Array:
        if not isinstance(target, Recording):
            reversal = _reversal(self) if scheme_of(self.model).has_reversal else None
            return simulate(self.model, target, parameters=values, times=times, reversal=reversal)
        if times is not None:
            raise ValueError("a recording has its own times; leave times out, or pass its protocol")
        return current_at(target, self.model, values)


def as_recordings(training: Training) -> tuple[Recording, ...]:
    recordings = tuple(training) if isinstance(training, list | tuple) else (training,)
    if not recordings:
        raise ValueError("there must be at least one recording")
    for recording in recordings:
        checks.instance("recording", recording, Recording)
    return recordings


@remembered
def space_of(fit: Fit) -> Space:
    fixed = {k: v for k, v in fit.parameters.items() if k not in fit.standard_errors}
    bounds = {name: (float(lower), float(upper)) for name, lower, upper in to_record(fit)["limits"]}
    return Space(fit.model, fixed, bounds=bounds)


@remembered
def _search_space(fit: Fit) -> Space:
    """With the bounds that the fit had, which a long protocol widens."""
    duration = max(recording.protocol.duration for recording in fit.recordings)
    return Space(fit.model, space_of(fit).fixed, duration, space_of(fit).bounds)


def freedom_of(fit: Fit) -> Freedom:
    return Freedom(*to_record(fit)["freedom"])


@remembered
def changes_of(fit: Fit) -> list[Change]:
    if (freedom := freedom_of(fit)) == Freedom():
        return [Change()] * len(fit.recordings)
    return freedom.changes(fit.recordings, [fit.predict(r) for r in fit.recordings])


def fitted_currents(fit: Fit) -> Iterator[tuple[Recording, Array]]:
    """Each recording, and the fit to it with its scale and leak."""
    for recording, change in zip(fit.recordings, changes_of(fit), strict=True):
        yield recording, change.applied(recording, fit.predict(recording))


def warnings_to_issue(fit: Fit) -> Iterator[Notice]:
    """They take time to find, so they are not looked for unless somebody listens."""
    yield from fit.warnings


def exported(fit: Fit) -> str:
    return model_text(fit.model, fit.parameters, _reversal(fit), fit.recordings[0].protocol.holding)


def to_record(fit: Fit) -> dict[str, Any]:
    """What the search found, as plain data."""
    return {field.name.lstrip("_"): getattr(fit, field.name) for field in fields(Fit)[2:]}


def from_record(model: Model, recordings: Sequence[Recording], record: Mapping) -> Fit:
    whole = {"limits": (), "freedom": Freedom(), **record}
    return Fit(model, tuple(recordings), *(whole[f.name.lstrip("_")] for f in fields(Fit)[2:]))


def _reversal(fit: Fit) -> float:
    return median(recording.reversal for recording in fit.recordings)
