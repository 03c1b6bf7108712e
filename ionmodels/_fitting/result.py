"""A fit: an estimate, and what follows from it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, DataFrame, FilePath, checks, display, frame, issue, plots, set_fields
from .._base.files import write_atomically
from .._base.values import FrozenDict
from .._model import Model, Protocol, Recording, scheme_of
from .._solver import current_at, simulate
from .._solver.currents import unused_reversal
from .export import model_text
from .objective import squared_error
from .residuals import find_faults
from .space import Space

Training = Recording | Sequence[Recording]


class IdentifiabilityWarning(UserWarning):
    """The training data do not pin down every parameter."""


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
        For each free parameter. They assume a correct model and independent noise.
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

    def __post_init__(self) -> None:
        set_fields(
            self,
            parameters=FrozenDict(self.parameters),
            standard_errors=FrozenDict(self.standard_errors),
            bounds=tuple(self.bounds),
            unidentified=tuple(self.unidentified),
        )

    @property
    def name(self) -> str:
        """The names of the training recordings."""
        return " + ".join(recording.name for recording in self.recordings)

    @property
    def aic(self) -> float:
        """Akaike's criterion for independent Gaussian noise, less a constant. Lower is better."""
        samples = sum(len(recording.times) for recording in self.recordings)
        return float(2 * samples * np.log(max(self.rmse, 1e-300)) + 2 * len(self.standard_errors))

    @property
    def covariance(self) -> DataFrame:
        """Of the free parameters, in their own units. It assumes what `standard_errors` do."""
        free = self._space.free
        stretch = np.array([self._space.stretch(name, self.parameters) for name in free])
        root = stretch[:, None] * np.array(self._covariance_root)
        return frame(root @ root.T, free, free)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What `fit` warned of: unidentified parameters, and faults in the recordings."""
        held = f" ({'; '.join(self.bounds)})" if self.bounds else ""
        loose = (
            f"{self.name} does not identify {', '.join(self.unidentified)} of {self.model.name}"
            f"{held}. Its predictions for other protocols may be far off: "
            "group it with another recording, or fix those parameters."
        )
        if self.bounds:
            fixed = ", ".join(self._space.fixed)
            wrong = f", or that the fixed value of {fixed} is wrong" if fixed else ""
            loose += f" A bound may instead mean that the data need a value beyond it{wrong}."
        faults = tuple(text for r in self.recordings for text in find_faults(r, self.predict(r)))
        faults += tuple(unused_reversal(self.model))
        return (loose, *faults) if self.unidentified else faults

    def predict(self, protocol: Protocol | Recording, *, times: ArrayLike | None = None) -> Array:
        """The current in nA under a protocol, or at the samples of a recording."""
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
            issue([IdentifiabilityWarning(f"{loose}, so prediction_error may be far too large.")])
        space, centre = self._space, self.predict(protocol, times=times)
        x, variance = space.encode(self.parameters), np.zeros(len(centre))
        for axis in np.transpose(self._covariance_root):
            fraction = 1e-4 / np.abs(axis).max()
            step = np.append(axis * fraction, 0.0)
            moved = space.decode(
                x + step[: len(x)], space.conductance(self.parameters) * np.exp(step[len(x)])
            )
            moved |= {name: max(moved[name], 0.0) for name in space.scheme.unsigned}
            variance += ((self._predict(moved, protocol, times) - centre) / fraction) ** 2
        return np.sqrt(variance)

    def rmse_on(self, recording: Training) -> float:
        """The RMSE in nA on any recording, or over every sample of several."""
        recordings = as_recordings(recording)
        sse = squared_error(recordings, self.model, self.parameters)
        return float(np.sqrt(sse / sum(len(r.times) for r in recordings)))

    def log_likelihood(self, *, noise: float | None = None) -> Any:
        """The training data's log-likelihood, as a ``pints.LogLikelihood`` with a gradient.

        It takes the free parameters, in their own units and in the order of `covariance`.
        It is minus infinity where a scale is zero or changes its sign, or where `simulate` would
        fail. The bounds of `fit` play no part: to keep to a range, give PINTS a prior.

        Parameters
        ----------
        noise : float, optional
            The standard deviation in nA of independent Gaussian noise. The default is `rmse`.
        """
        from .likelihood import LogLikelihood

        noise = checks.positive("noise", self.rmse if noise is None else noise)
        return LogLikelihood(self._space, self.recordings, self.parameters, noise)

    def plot(self, ax: Any = None) -> Any:
        """Draw the fit over its training data, one recording after another."""
        elapsed = 0.0
        for recording in self.recordings:
            times, first = elapsed + recording.times, not elapsed
            ax = plots.trace(ax, times, recording.current, "data" * first, **plots.DATA_STYLE)
            colour = plots.colours([self.name])[0]
            plots.trace(ax, times, self.predict(recording), self.model.name * first, color=colour)
            elapsed += recording.protocol.duration
        return ax

    def export(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the fitted model as a Myokit ``.mmt`` file. Its current is ``channel.I``."""
        write_atomically(path, exported(self), overwrite)

    def __repr__(self) -> str:
        return f"<Fit of {self.model.name!r} to {self.name!r}: RMSE {self.rmse:.4g} nA>"

    _repr_html_ = display.notebook_view("fit")

    @cached_property
    def _space(self) -> Space:
        fixed = {k: v for k, v in self.parameters.items() if k not in self.standard_errors}
        bounds = {name: (float(lower), float(upper)) for name, lower, upper in self._limits}
        return Space(self.model, fixed, bounds=bounds)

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


def warnings_to_issue(*fits: Fit) -> Iterator[str | Warning]:
    for fit in fits:
        for i, text in enumerate(fit.warnings):
            yield IdentifiabilityWarning(text) if fit.unidentified and i == 0 else text


def exported(fit: Fit) -> str:
    return model_text(fit.model, fit.parameters, _reversal(fit), fit.recordings[0].protocol.holding)


def to_record(fit: Fit) -> dict[str, Any]:
    """What the search found, as plain data."""
    return {field.name.lstrip("_"): getattr(fit, field.name) for field in fields(Fit)[2:]}


def from_record(model: Model, recordings: Sequence[Recording], record: Mapping) -> Fit:
    return Fit(
        model,
        tuple(recordings),
        *({"limits": (), **record}[f.name.lstrip("_")] for f in fields(Fit)[2:]),
    )


def _reversal(fit: Fit) -> float:
    return median(recording.reversal for recording in fit.recordings)
