"""One fit per protocol, and the spread of their predictions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, DataFrame, FilePath, checks, display, frame, issue, plots, set_fields
from .._base.files import distinct, write_atomically
from .._base.warnings import Notice, largest_first, redirected
from .._fitting import Fit, refit
from .._fitting.result import Training, as_recordings, warnings_to_issue
from .._model import Model, Protocol, Recording
from .._model.protocol import sample_times
from . import storage
from .band import Band, pooled_interval
from .calibration import Calibration, Signs, calibrate, choose, radius, spread_of
from .disagreement import Disagreement, find_disagreement
from .pooling import Jackknife, anchored, corrected_data, leave_each_out
from .repeats import Repeats, find_repeats, only_rounding

_NO_SPREAD = Notice(
    "The members' predictions differ only by rounding, so this band carries no spread and says "
    "nothing of the model's error. Train on protocols that differ.",
    "no_spread",
)
_TOO_ALIKE = Notice(
    "Fewer than three of the members differ, so the calibrated band ignores their spread and "
    "follows only the size of the current. On other protocols it may be far too narrow. "
    "Train on at least three different protocols.",
    "no_spread",
)
_NOT_GAUSSIAN = (
    "A parameter is unidentified in {}. A Gaussian posterior does not hold for it, so this band "
    "may be far too wide. The calibrated band, from the option coverage, allows for such members."
)


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Fits of one model to different protocols. Usually from `fit_ensemble`.

    Attributes
    ----------
    fits : sequence of Fit
        The members; at least two.
    names : sequence of str
        The default is the names of each member's recordings.
    """

    fits: Sequence[Fit]
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        fits = tuple(self.fits)
        check_size(len(fits))
        for member in fits:
            checks.instance("each member", member, Fit)
            if member.model != fits[0].model:
                raise ValueError("every member must be a fit of the same model")
        names = distinct(self.names or [member.name for member in fits])
        if len(names) != len(fits):
            raise ValueError(f"there are {len(names)} names for {len(fits)} members")
        set_fields(self, fits=fits, names=names)

    @property
    def model(self) -> Model:
        """The model that every member fits."""
        return self.fits[0].model

    @property
    def recordings(self) -> tuple[Recording, ...]:
        """The training data of every member."""
        return tuple(recording for member in self.fits for recording in member.recordings)

    @property
    def parameters(self) -> DataFrame:
        """The estimates, with a row for each member."""
        rows = [dict(member.parameters) for member in self.fits]
        return frame(rows, list(self.names)).rename_axis("training")

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What `fit_ensemble` warned of: each member's warnings, and members that are alike."""
        own = [text for member in self.fits for text in member.warnings]
        return tuple(largest_first(own + self._repeats.warnings))

    @property
    def pooled(self) -> Fit:
        """One fit to all the members' `Fit.corrected` recordings, started from their estimates.

        It holds the parameters that they all hold, and keeps to their bounds. Its standard errors
        ignore the model's error, as those of any fit do. Rundown between the members biases it, and
        `Drift.fit` is the same fit with that allowed for.
        """
        issue(warnings_to_issue(self._pooled))
        return self._pooled

    @cached_property
    def disagreement(self) -> Disagreement:
        """Whether the members differ by more than noise explains, as a report says.

        Its ``ratio`` is how far their fits differ, over how far noise would make them differ.
        ``is_beyond_noise`` is true if a right model would give so large a ratio in under one
        study in a thousand. The noise may remember for up to about 30 ms.
        """
        return find_disagreement(self.fits, lambda: self._pooled)

    def predict(
        self,
        protocol: Protocol | Recording,
        *,
        times: ArrayLike | None = None,
        coverage: float | None = None,
        percentiles: tuple[float, float] | None = None,
        posterior: float | None = None,
    ) -> Band:
        """A band from the lowest to the highest member, or one of three other kinds.

        Parameters
        ----------
        protocol : Protocol or Recording
            A recording lends its protocol, times and reversal potential, never its current.
        times : array, shape (n,), optional
            As in `simulate`.
        coverage : float, optional
            Aim to hold this fraction of noisy observations, around `Band.centre`. It needs three
            members, and is no guarantee. If they were fitted with a leak, it is for observations
            with their leak taken out.
        percentiles : (float, float), optional
            Run between these percentiles of the members, such as (25, 75).
        posterior : float, optional
            Hold this central probability of the members' pooled posteriors for the
            noise-free current, each under a Laplace approximation.

        Warns
        -----
        UserWarning
            If the spread is only rounding, or a calibrated band has members that are alike.
        IdentifiabilityWarning
            If a posterior band has a member that leaves a parameter unidentified.
        """
        if sum(kind is not None for kind in (coverage, percentiles, posterior)) > 1:
            raise ValueError("give only one of coverage, percentiles and posterior")
        currents = (member.predict(protocol, times=times) for member in self.fits)
        first = next(currents)
        predictions = np.empty((len(self.fits), len(first)))
        for row, current in zip(predictions, chain([first], currents), strict=True):
            row[:] = current  # in turn, so that there is only one copy
        edges: Any = predictions.min(axis=0), predictions.max(axis=0)
        warnings = [_NO_SPREAD] * (posterior is None and only_rounding(edges[1] - edges[0], first))
        at = protocol.times if isinstance(protocol, Recording) else sample_times(protocol, times)
        own_times = None if times is None else at
        chosen, centre = None, partial(self._centre, protocol, own_times)
        if coverage is not None:
            chosen = choose(self._calibration, checks.fraction("coverage", coverage))
            middle, error = self._jackknife.predict(protocol, own_times)
            spread = edges[1] - edges[0]
            if any(member.unidentified for member in self.fits):
                spread = spread_of(self._anchored, protocol, own_times)
            reach = radius(chosen, Signs(middle, error, spread))
            edges, centre = (middle - reach, middle + reach), partial(np.asarray, middle)
            warnings = self._repeats.warnings + self._jackknife.warnings
            warnings += [_TOO_ALIKE] * (not self._repeats.has_spread)
        elif percentiles is not None:
            low, high = _pair("percentiles", percentiles)
            if not 0 <= low <= high <= 100:
                raise ValueError(f"percentiles must be rising, from 0 to 100, not {percentiles}")
            edges = np.percentile(predictions, [low, high], axis=0)
        elif posterior is not None:
            with redirected():  # one warning serves for all the members
                errors = np.array([f.prediction_error(protocol, times=times) for f in self.fits])
            edges = pooled_interval(predictions, errors, checks.fraction("posterior", posterior))
            pairs = zip(self.names, self.fits, strict=True)
            if loose := [name for name, fit in pairs if fit.unidentified]:
                warnings = [Notice(_NOT_GAUSSIAN.format(", ".join(loose)), "unidentified")]
        issue(warnings)
        played = protocol.protocol if isinstance(protocol, Recording) else protocol
        names, said = tuple(self.names), tuple(warnings)
        return Band(at, edges[0], edges[1], predictions, names, said, chosen, centre, played)

    def cross_validate(self, recordings: Training | None = None) -> DataFrame:
        """The RMSE in nA of each member (rows) on each recording (columns).

        The default is the members' `Fit.corrected` training recordings.
        """
        given = corrected_data(self.fits) if recordings is None else as_recordings(recordings)
        errors = [[member.rmse_on(r) for r in given] for member in self.fits]
        table = frame(errors, list(self.names), list(distinct(r.name for r in given)))
        return table.rename_axis(index="training", columns="validation")

    def plot(self, ax: Any = None, recordings: Training | None = None) -> Any:
        """Draw `cross_validate` as a heatmap."""
        return plots.heatmap(ax, self.cross_validate(recordings))

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write an ``.npz`` file for `load_ensemble`, with the model and the training data."""
        write_atomically(path, storage.pack(self.fits, self.names), overwrite)

    def __repr__(self) -> str:
        return f"<Ensemble of {self.model.name!r}: {', '.join(self.names)}>"

    _repr_html_ = display.notebook_view("ensemble")

    def _centre(self, protocol: Protocol | Recording, times: Array | None) -> Array:
        issue(self._jackknife.warnings)
        return self._jackknife.predict(protocol, times)[0]

    @cached_property
    def _pooled(self) -> Fit:
        return refit(self.fits, corrected_data(self.fits))

    @cached_property
    def _jackknife(self) -> Jackknife:
        return leave_each_out(self.fits, self._repeats.labels, lambda: self._pooled)

    @cached_property
    def _anchored(self) -> list[Fit]:
        return [anchored(member, lambda: self._pooled) for member in self.fits]

    @cached_property
    def _calibration(self) -> Calibration:
        if len(self.fits) < 3:
            raise ValueError(
                "a calibrated band leaves out one member at a time, so it needs "
                f"at least three members, not {len(self.fits)}"
            )
        return calibrate(self.fits, self._anchored, self._jackknife, self._repeats.has_spread)

    @cached_property
    def _repeats(self) -> Repeats:
        return find_repeats(self.fits, self.names)


def load_ensemble(path: FilePath) -> Ensemble:
    """Read a file written by `Ensemble.save`."""
    return Ensemble(*storage.unpack(path))


def check_size(members: int) -> None:
    if members < 2:
        raise ValueError(f"an ensemble needs at least two members, not {members}")


def _pair(name: str, values: ArrayLike) -> tuple[float, float]:
    if np.isscalar(values) or len(numbers := checks.vector(name, values).tolist()) != 2:
        raise ValueError(f"{name} must be two numbers, not {values!r}")
    return numbers[0], numbers[1]
