"""Step 2 of the method: the members, and what they predict together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Generic

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Axes, DataFrame, FilePath, checks, display, frame, plots, set_fields
from .._base.files import distinct, write_atomically
from .._base.values import FrozenDict, remembered, snapshot
from .._base.warnings import Notice, issue, largest_first, lazily, redirected
from .._search.fit import Fit, ModelT
from .band import Band
from .bands import Edges, calibrated_band, percentile_edges, posterior_band, spread_edges
from .calibration import Calibration, Constants, ErrorPredictors, anchor, calibrate, extremes
from .centre import Jackknife, leave_each_out
from .charge import Factors, LazyFactors, Residuals, find_factors
from .disagreement import Disagreement, find_disagreement
from .member import AnyMember, Data, DataT, Member, MemberT, as_data
from .repeats import Repeats, find_repeats, only_rounding

FEWEST_TO_CALIBRATE = 3  # members; with fewer, their spread is mostly noise

_NO_SPREAD = (
    "The members' predictions differ only by rounding. So there is no spread, and this result "
    "says nothing of the model's error. Train on {0.design}s that differ."
)
_TOO_ALIKE = (
    "Fewer than three of the members differ from each other. So the calibrated band ignores their "
    "spread, and its width follows only the size of the {0.output}. On other {0.design}s it may be "
    "far too narrow. Train on at least three different {0.design}s."
)
_TOO_FEW = (
    "The {} training samples are too few to calibrate a band for {:g}%, so it may be too narrow. "
    "Ask for a lower coverage, or measure more samples."
)
_LIKE_FRACTIONS = (
    "Both percentiles are at most 1, but percentiles run from 0 to 100. So both edges lie close to "
    "the lowest member. If you meant them as fractions, give percentiles=({:g}, {:g})."
)
_NOT_GAUSSIAN = (
    "A parameter is unidentified in {}. The posterior of such a parameter is not Gaussian, so this "
    "posterior band may be far too wide. Give coverage in place of posterior, since the calibrated "
    "band allows for such members."
)


@dataclass(frozen=True, eq=False)
class Spread:
    """The result of `Ensemble.apply`: one quantity, as each member has it."""

    names: tuple[str, ...]
    values: Array  # with a row for each member
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Generic[MemberT]):
    """Fits of one model to different protocols or designs. Usually from `fit_ensemble`.

    Attributes
    ----------
    fits : sequence of Fit
        The members; at least two.
    names : sequence of str
        The default is the names of each member's data.
    """

    fits: Sequence[MemberT]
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
    def model(self: "Ensemble[Member[ModelT, Any]]") -> ModelT:
        """The model that every member fits."""
        return self.fits[0].model

    @property
    def recordings(self: "Ensemble[Member[Any, DataT]]") -> tuple[DataT, ...]:
        """The training data of every member."""
        return tuple(data for member in self.fits for data in member.recordings)

    @property
    def parameters(self) -> DataFrame:
        """The estimates, with a row for each member."""
        rows = [dict(member.parameters) for member in self.fits]
        return frame(rows, self.names).rename_axis("training")

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Each member's warnings, and any warning that members are alike."""
        own = []
        data_names = [member.name for member in self.fits]
        for name, member in zip(self.names, self.fits, strict=True):
            is_ambiguous = data_names.count(member.name) > 1
            for text in member.warnings:
                names_data = is_ambiguous and text.kind == "unidentified"
                own.append(text.reworded(f"Member {name}: {text}") if names_data else text)
        return tuple(largest_first(own + self._repeats.warnings))

    @property
    def pooled(self) -> MemberT:
        """The pooled fit, which is one fit to the `Fit.corrected` data of all the members together.

        It starts from the members' estimates, and keeps to their bounds. A parameter that they all
        fix at one value stays fixed. Its standard errors ignore the model's error, as those of any
        fit do. If a channel's current fades from one recording to the next, use `Drift.fit`
        instead, which also fits that rundown.
        """
        issue(lazily(lambda: self._pooled.warnings))
        return self._pooled

    @cached_property
    def disagreement(self) -> Disagreement:
        """A test of whether the members differ by more than noise explains. A report quotes it.

        The result has two attributes. ``ratio`` is how far apart the members' fits are, divided by
        how far apart noise alone would put them. ``is_beyond_noise`` is true if a right model would
        give so large a ratio less than once in a thousand experiments. For a channel, the test
        allows for noise that is correlated over up to about 30 ms.
        """
        together = self.fits[0]._share_parameters(self.fits, lambda: self._pooled)
        return find_disagreement(self.fits, together)

    def predict(
        self,
        protocol: object,
        *,
        times: ArrayLike | None = None,
        coverage: float | None = None,
        percentiles: tuple[float, float] | None = None,
        posterior: float | None = None,
    ) -> Band:
        """Predict a protocol or a design with every member, and say how uncertain that is.

        By default the result is the *spread*, which runs from the lowest member's prediction to the
        highest. For something else, give one of `coverage`, `percentiles` and `posterior`.

        Parameters
        ----------
        protocol : Protocol, Recording, Observations or a simulator's design
            What to predict. If you give data, only their design and their sample times are used.
        times : array, shape (n,), optional
            For a Protocol, as in `simulate`.
        coverage : float, optional
            Make the *calibrated band*, which aims to hold this share of noisy observations. It
            needs three members, and is no guarantee. If the members were fitted with a leak, the
            band is for observations whose leak has been taken out.
        percentiles : (float, float), optional
            Put the edges at these percentiles of the members, from 0 to 100, such as (25, 75).
        posterior : float, optional
            Make the *posterior band*, which has this probability of holding the noise-free output.
            It comes from an equal mixture of the members' posteriors, each approximated by a
            normal distribution (Laplace's approximation).

        Warns
        -----
        UserWarning
            If the members' predictions differ only by rounding error, a calibrated band has members
            that are alike, or the percentiles look like fractions.
        IdentifiabilityWarning
            If a posterior band has a member that leaves a parameter unidentified.
        """
        if sum(kind is not None for kind in (coverage, percentiles, posterior)) > 1:
            raise ValueError("give only one of coverage, percentiles and posterior")
        design = snapshot(protocol)  # the centre is found later, and the caller's may have changed
        sample_times, setting = self.fits[0]._locate(design, times)
        if times is not None:
            times = sample_times  # which is a checked copy
        predictions = self._predictions(design, times, len(sample_times))

        calibration = None
        charge_factors = None
        between: tuple[float, float] | None = None  # the percentiles of the members
        get_centre: Callable[[], Array] = partial(self._centre, design, times)
        if coverage is not None:
            constants = _constants(self, checks.fraction("coverage", coverage))
            predictors = self._error_predictors(design, times, predictions)
            local_scale = predictors.local_scale(constants.rmse, constants.follows_spread)
            edges = calibrated_band(
                predictors.centre, local_scale, constants.kappa, constants.floor
            )
            warnings = self._calibration_warnings(constants.coverage)
            calibration = FrozenDict(constants._asdict())
            get_centre = partial(np.asarray, predictors.centre)
            charge_factors = LazyFactors(partial(_charge_factors, self, constants))
        elif posterior is not None:
            edges, warnings = self._posterior(design, times, predictions, posterior)
        elif percentiles is not None:
            low, high = checks.percentiles(percentiles)
            between = low, high
            edges = percentile_edges(predictions, low, high)
            warnings = self._lack_of_spread(predictions)
            if 0 < high <= 1:
                warnings.append(Notice(_LIKE_FRACTIONS.format(100 * low, 100 * high), "no_spread"))
        else:
            between = 0, 100
            edges = spread_edges(predictions)
            warnings = self._lack_of_spread(predictions)
        warnings = warnings + self.fits[0]._warnings_for(self.fits, design)
        issue(warnings)
        names = tuple(self.names)
        return Band(
            sample_times,
            *edges,
            predictions,
            names,
            tuple(warnings),
            calibration,
            get_centre,
            setting,
            between,
            charge_factors,
        )

    def apply(self, function: Callable[[MemberT], ArrayLike]) -> Spread:
        """The spread of any quantity over the members, such as a peak or a half-life.

        `function` takes a `Fit`, and returns a number or an array. In the result, ``values`` has
        each member's answer, in the order of ``names``, and ``lower`` and ``upper`` are the least
        and the greatest answers. Like any spread, that range promises no coverage.
        """
        values = []
        for name, member in zip(self.names, self.fits, strict=True):
            try:
                result = function(member)
            except Exception as error:
                error.add_note(f"This was for the member {name}.")
                raise
            values.append(checks.numbers(f"the result for the member {name}", result))
            if values[-1].shape != values[0].shape:
                raise ValueError(
                    f"the result has the shape {values[0].shape} for the member {self.names[0]}, "
                    f"but {values[-1].shape} for {name}"
                )
        return Spread(tuple(self.names), np.array(values), *spread_edges(np.array(values)))

    def cross_validate(self, recordings: Data | Sequence[Data] | None = None) -> DataFrame:
        """The RMSE of each member (rows) on each set of data (columns).

        The default is the members' `Fit.corrected` training data.
        """
        given = self._corrected if recordings is None else recordings
        given = as_data(given, type(self.fits[0].recordings[0]))
        errors = [[member.rmse_on(data) for data in given] for member in self.fits]
        table = frame(errors, self.names, distinct(data.name for data in given))
        return table.rename_axis(index="training", columns="validation")

    def plot(self, ax: Axes | None = None, recordings: Data | Sequence[Data] | None = None) -> Axes:
        """Draw `cross_validate` as a heatmap."""
        return plots.heatmap(ax, self.cross_validate(recordings), self.fits[0]._words)

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write an ``.npz`` file for `load_ensemble`, with a channel's model and training data."""
        write_atomically(path, self.fits[0]._archive(self.fits, self.names), overwrite)

    def __repr__(self) -> str:
        return f"<Ensemble of {self.fits[0].model.name!r}: {', '.join(self.names)}>"

    def _repr_html_(self) -> str:
        return display.render_view("ensemble", self, self.fits[0]._words)

    def _predictions(self, design: object, times: ArrayLike | None, samples: int) -> Array:
        predictions = np.empty((len(self.fits), samples))
        for row, name, member in zip(predictions, self.names, self.fits, strict=True):
            prediction = member.predict(design, times=times)
            if len(prediction) != samples:
                raise ValueError(
                    f"the member {name} predicts {len(prediction)} values for this design, but "
                    f"{self.names[0]} predicts {samples}; their number must depend on it alone"
                )
            row[:] = prediction
        return predictions

    def _lack_of_spread(self, predictions: Array) -> list[Notice]:
        if only_rounding(np.ptp(predictions, axis=0), predictions[0]):
            return [Notice(_NO_SPREAD.format(self.fits[0]._words), "no_spread")]
        return []

    def _posterior(
        self, design: object, times: ArrayLike | None, predictions: Array, probability: float
    ) -> tuple[Edges, list[Notice]]:
        with redirected():  # one warning serves for all the members
            errors = np.array(
                [member.prediction_error(design, times=times) for member in self.fits]
            )
        edges = posterior_band(predictions, errors, checks.fraction("posterior", probability))
        loose = [name for name, fit in zip(self.names, self.fits, strict=True) if fit.unidentified]
        if loose:
            return edges, [Notice(_NOT_GAUSSIAN.format(", ".join(loose)), "unidentified")]
        return edges, []

    def _error_predictors(
        self, design: object, times: ArrayLike | None, predictions: Array
    ) -> ErrorPredictors:
        if any(member.unidentified for member in self.fits):
            lowest, highest = extremes(self._anchored, design, times)
        else:
            lowest, highest = spread_edges(predictions)
        return ErrorPredictors(*self._jackknife.predict(design, times), highest - lowest)

    def _calibration_warnings(self, coverage: float) -> list[Notice]:
        warnings = self._repeats.warnings + self._jackknife.warnings
        if not self._members_differ:
            warnings.append(Notice(_TOO_ALIKE.format(self.fits[0]._words), "no_spread"))
        samples = sum(len(data._values) for data in self._corrected)
        if samples * (1 - coverage) < 1:
            warnings.append(Notice(_TOO_FEW.format(samples, 100 * coverage), "few_samples"))
        return warnings

    def _centre(self, design: object, times: ArrayLike | None) -> Array:
        issue(self._jackknife.warnings)
        return self._jackknife.predict(design, times)[0]

    @property
    def _corrected(self) -> list[Data]:
        return [data for member in self.fits for data in member.corrected]

    @property
    def _members_differ(self) -> bool:
        return len(set(self._repeats.labels)) >= FEWEST_TO_CALIBRATE

    # What follows takes more fits or predictions, so it is found once, when it is first needed.

    @cached_property
    def _repeats(self) -> Repeats:
        return find_repeats(self.fits, self.names)

    @cached_property
    def _pooled(self) -> MemberT:
        return self.fits[0]._refit(self.fits, self._corrected)

    @cached_property
    def _jackknife(self) -> Jackknife:
        return leave_each_out(self.fits, self._repeats.labels, lambda: self._pooled)

    @cached_property
    def _anchored(self) -> list[AnyMember]:
        return [anchor(member, lambda: self._pooled) for member in self.fits]

    @cached_property
    def _calibration(self) -> Calibration:
        if len(self.fits) < FEWEST_TO_CALIBRATE:
            raise ValueError(
                f"a calibrated band needs at least three members, not {len(self.fits)}, since "
                "the spread of two is too much a matter of chance"
            )
        return calibrate(self.fits, self._anchored, self._jackknife, self._members_differ)


@remembered
def _constants(ensemble: Ensemble[AnyMember], coverage: float) -> Constants:
    return ensemble._calibration.constants(coverage)


@remembered
def _charge_factors(ensemble: Ensemble[AnyMember], constants: Constants) -> Factors | None:
    """Compare each set of training data with its own calibrated band."""
    training = []
    for data in ensemble._corrected:
        times, setting = ensemble.fits[0]._locate(data, None)
        if setting.has_axis and setting.outputs == 1:
            lowest, highest = extremes(ensemble._anchored, data)
            predictors = ErrorPredictors(*ensemble._jackknife.predict(data), highest - lowest)
            local_scale = predictors.local_scale(constants.rmse, constants.follows_spread)
            _, radius = calibrated_band(np.zeros(1), local_scale, constants.kappa, constants.floor)
            training.append(Residuals(times, data._values - predictors.centre, radius))
    return find_factors(training, constants.coverage)


def check_size(members: int) -> None:
    if members < 2:
        raise ValueError(f"an ensemble needs at least two members, not {members}")
