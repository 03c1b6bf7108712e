"""All that is known of a cell once it is fitted. What could not be computed is absent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from .._base import DataFrame, FitError, SolverError
from .._base.warnings import Notice, largest_first, redirected
from .._fitting import ChannelEnsemble, ChannelFit
from .._fitting.faults.amplifier import faults_without_a_fit
from .._fitting.faults.resistance import Resistance, best_resistance
from .._fitting.fit import changes_of, fitted_currents, scale_groups, space_of
from .._method.disagreement import Disagreement
from .._method.repeats import find_repeats, only_rounding
from .._model import Protocol, Recording
from .._model.cleaning import RawSweep
from .._model.conditions import names_set
from .._model.jumps import find_jumps
from .._model.protocol import have_same_conditions, starting_conditions
from .._model.recording import as_read, has_clamp
from .drift import Drift, measure_drift
from .gating import GatingCurves, gating_curves, voltage_range
from .predictions import Prediction, predict
from .sweeps import Sweep, measure_sweep
from .voltage_errors import MATTERS, VoltageError, largest_error

SLIGHT_RATIO = 10.0  # a disagreement that faults of the noise or the voltage can cause
LARGE_SHARE = 0.5  # of the spread, for rundown and leak to explain
TIE = 0.02  # of the cross-protocol error
_AS_NOISE = 1.1  # an error this many times the noise is still put down to it
_RUNAWAY = 1.5  # how much unidentified members may raise the error, and not be named for it
_BEYOND = 5.0  # mV outside the training range
_TINY = 1e-100  # nA

_Found = TypeVar("_Found")


class Attempts(dict[str, _Found]):
    """What is found for each model, with the errors of the others in ``failures``."""

    def __init__(
        self, ensembles: dict[str, ChannelEnsemble], find: Callable[[ChannelEnsemble], _Found]
    ) -> None:
        self.failures: dict[str, Exception] = {}
        for model, ensemble in ensembles.items():
            try:
                with redirected():  # the report has their warnings beside them
                    self[model] = find(ensemble)
            except (FitError, SolverError, ValueError) as error:
                self.failures[model] = error.with_traceback(None)  # its frames hold large arrays


class Score(NamedTuple):
    """A model's row in the ranking. Errors are in nA."""

    model: str
    cross_rmse: float
    training_rmse: float
    parameters: int
    unidentified: int  # members


class Spread(NamedTuple):
    """One parameter over the members. The statistics leave out those that do not identify it."""

    identified: list[float]
    standard_error: float | None  # a typical member's

    @property
    def deviation(self) -> float | None:
        return float(np.std(self.identified, ddof=1)) if len(self.identified) > 1 else None

    @property
    def ratio(self) -> float | None:
        return (
            self.deviation / self.standard_error if self.deviation and self.standard_error else None
        )


def _tied(scores: Sequence[Score]) -> list[Score]:
    """Those whose error is the least, or hardly more."""
    least = min((score.cross_rmse for score in scores), default=0.0)
    return [score for score in scores if (1 - TIE) * score.cross_rmse <= least]


@dataclass
class Findings:
    """What the ensembles of one cell say of its recordings, its models and their predictions.

    The caller fills in the last three fields. The rest is worked out when it is first asked for,
    and is of the best model unless it is given for each.
    """

    ensembles: dict[str, ChannelEnsemble]
    raw_sweeps: list[RawSweep]  # those of training, then those to predict
    aimed_coverage: float  # of a calibrated band
    fits_leak: bool
    has_targets: bool  # whether there is anything to predict
    ranking: DataFrame | None = None
    errors: dict[str, DataFrame] = field(default_factory=dict)  # of cross-validation
    predictions: list[Prediction] = field(default_factory=list)

    @property
    def models(self) -> list[str]:
        """The best first."""
        return [score.model for score in self.scores] or list(self.ensembles)

    @property
    def best(self) -> str:
        return self.models[0]

    @property
    def scores(self) -> list[Score]:
        """The rows of the ranking, if there is one. The simplest of any that tie comes first."""
        return [] if self.ranking is None else self._ranked

    @cached_property
    def _ranked(self) -> list[Score]:
        assert self.ranking is not None
        columns = [self.ranking[name] for name in Score._fields[1:]]
        ranked = [Score(*row) for row in zip(self.ranking.index, *columns, strict=True)]
        best = min(_tied(ranked), key=lambda score: score.parameters, default=ranked[0])
        return [best, *(score for score in ranked if score is not best)]

    @property
    def rivals(self) -> list[Score]:
        """The other models that predict as well as the best."""
        return [score for score in _tied(self.scores) if score.model != self.best]

    @property
    def lead(self) -> float:
        """How far the best model's error is below the second's, as a share of that."""
        best, second = self.scores[:2]
        return 1 - best.cross_rmse / (second.cross_rmse or 1)

    @cached_property
    def pooled(self) -> Attempts[ChannelFit]:
        return Attempts(self.ensembles, lambda ensemble: ensemble.pooled)

    @property
    def typical(self) -> ChannelFit:
        """The pooled fit if the protocols have conditions and it succeeds, or else a member."""
        ensemble = self.ensembles[self.best]
        if names_set(recording.protocol for recording in ensemble.recordings):
            return self.pooled.get(self.best, ensemble.fits[0])
        return ensemble.fits[0]

    def unblocked(self, recording: Recording) -> float:
        """How many times larger its current would be, under the best of the training conditions."""
        own = recording.protocol
        others = {
            replace(own, conditions=other.protocol.conditions, before=other.protocol.before)
            for other in self.ensembles[self.best].recordings
            if not have_same_conditions(own, other.protocol)
        }
        if starting_conditions(own):
            others.add(replace(own, conditions={}, before={}))
        if not others:
            return 1.0

        def size(protocol: Protocol) -> float:
            return float(
                np.linalg.norm(self.typical.predict(replace(recording, protocol=protocol)))
            )

        try:
            with redirected():
                return max(max(map(size, others)) / max(size(own), _TINY), 1.0)
        except (SolverError, ValueError):
            return 1.0

    @cached_property
    def drifts(self) -> Attempts[Drift]:
        return Attempts(self.ensembles, measure_drift)

    @cached_property
    def disagreements(self) -> Attempts[Disagreement]:
        return Attempts(self.ensembles, lambda ensemble: ensemble.disagreement)

    @cached_property
    def gating(self) -> Attempts[GatingCurves]:
        """Each model's gating curves, with the roles that its pooled fit gives the gates."""
        typical = {id(e): self.pooled.get(model, e.fits[0]) for model, e in self.ensembles.items()}
        return Attempts(self.ensembles, lambda e: gating_curves(e, typical[id(e)]))

    @property
    def drift_model(self) -> str:
        """The best model whose scales can be believed, if there is one."""
        found = [model for model in self.models if model in self.drifts]
        return next((m for m in found if not self.drifts[m].fit.unidentified), self.best)

    @property
    def drift(self) -> Drift | None:
        drift = self.drifts.get(self.drift_model)
        return drift if drift and not drift.fit.unidentified else None

    @property
    def unsteadiness(self) -> float | None:
        """How far the least conductance is below the largest, as a share of that."""
        if not (self.drift and any(scale_groups(self.drift.fit))):  # each has its own conditions
            return None
        scales = self.drift.table["scale"]
        return float(1 - scales.min() / scales.max())

    @property
    def explained(self) -> float | None:
        """The share of the best model's spread that is rundown and leak."""
        return self.drift.explained if self.drift and self.drift_model == self.best else None

    @property
    def verdict(self) -> Disagreement | None:
        return self.disagreements.get(self.best)

    @cached_property
    def voltage_error(self) -> VoltageError | None:
        """The largest of the training recordings that have a clamp."""
        return largest_error(self.ensembles[self.best], with_clamp=True)

    @cached_property
    def possible_error(self) -> VoltageError | None:
        """The largest that those with no clamp may have, if it is enough to matter."""
        error = largest_error(self.ensembles[self.best], with_clamp=False)
        return error if error and error.millivolts >= MATTERS else None

    @property
    def rests_on_stated_resistance(self) -> bool:
        """Whether a clamp moves the voltage enough to matter, and its resistance is not fitted."""
        error = self.voltage_error
        is_fitted = "resistance" in self.ensembles[self.best].fits[0].clamp.index
        return bool(error and error.millivolts >= MATTERS and not is_fitted)

    @cached_property
    def resistance(self) -> Resistance | None:
        """The series resistance that best explains the pooled fit's error, if no clamp is given."""
        pooled = self.pooled.get(self.best)
        if not (pooled and self.possible_error) or has_clamp(pooled.recordings):
            return None
        try:
            return best_resistance(space_of(pooled), pooled.parameters, pooled.recordings)
        except (SolverError, ValueError):
            return None

    @cached_property
    def sweeps(self) -> dict[Recording, Sweep]:
        """The measures of the training recordings, and then of those that are predicted."""
        fits = self.ensembles[self.best].fits
        fitted = {p.target: p.band.centre for p in self.predictions if p.model == self.best}
        fitted |= {r: current for fit in fits for r, current in fitted_currents(fit)}
        joint: Sequence[ChannelFit] = []  # the fits that have a leak for each recording
        if self.drift:
            joint = [self.drift.fit]
        elif self.fits_leak:
            joint = fits
        changes = {r: c for f in joint for r, c in zip(f.recordings, changes_of(f), strict=True)}
        found = {}
        for sweep in self.raw_sweeps:
            recording = sweep.recording
            current = fitted.get(recording, 0 * recording.times)
            found[recording] = measure_sweep(sweep, current, changes.get(recording))
        return found

    def sweeps_of(self, recordings: Sequence[Recording]) -> list[Sweep]:
        return [self.sweeps[recording] for recording in recordings]

    @cached_property
    def members(self) -> dict[str, list[Sweep]]:
        ensemble = self.ensembles[self.best]
        pairs = zip(ensemble.names, ensemble.fits, strict=True)
        return {name: self.sweeps_of(fit.recordings) for name, fit in pairs}

    @property
    def training(self) -> list[Sweep]:
        return [sweep for own in self.members.values() for sweep in own]

    @property
    def strengths(self) -> list[float]:
        """Each member's RMS current over its noise, in its largest sweep."""
        return [max(sweep.signal_to_noise for sweep in own) for own in self.members.values()]

    @property
    def noise(self) -> float:
        """The noise in nA. Like the training RMSE, it is a mean over the members of an RMS."""
        squares = [
            np.average([s.noise**2 for s in own], weights=[len(s.recording.times) for s in own])
            for own in self.members.values()
        ]
        return float(np.sqrt(squares).mean())

    @property
    def misfit(self) -> float | None:
        """A member's error on its own recordings over the noise, if noise does not explain it."""
        error = float(np.mean([fit.rmse for fit in self.ensembles[self.best].fits]))
        size = max(sweep.size for sweep in self.training)
        is_rounding = only_rounding(np.array(error / 10), np.array(size))
        if error > _AS_NOISE * self.noise > 0 and not is_rounding:
            return error / self.noise
        return None

    @cached_property
    def outlook(self) -> list[Prediction]:
        """The best model's predictions. If none were asked for, those of its training protocols."""
        if self.has_targets:
            return [found for found in self.predictions if found.model == self.best]
        ensemble = self.ensembles[self.best]
        coverage = self.aimed_coverage
        recordings = (r for fit in ensemble.fits for r in fit.corrected)
        try:
            return [predict(ensemble, r, r, coverage, self.best, r.name) for r in recordings]
        except (FitError, SolverError):
            return []

    @property
    def least_certain(self) -> Prediction | None:
        return max(self.outlook, key=lambda p: (not p.is_even, p.doubt.max()), default=None)

    @property
    def least_certain_unmasked(self) -> tuple[Prediction, float] | None:
        """The least certain prediction and its time in ms, of those that a fit could learn from.

        A protocol without data has no mask, so it is often least certain just after a jump. A new
        recording would lose that moment to the mask that the training recordings have.
        """
        mask_ms = max(as_read(sweep.recording).mask_ms for sweep in self.training)
        places = []
        for prediction in self.outlook:
            times = prediction.band.times
            doubt = prediction.doubt
            if mask_ms:
                is_kept = find_jumps(prediction.protocol).outside(times, mask_ms)
                times, doubt = times[is_kept], doubt[is_kept]
            if len(times):
                rank = not prediction.is_even, doubt.max()
                places.append((rank, prediction, float(times[doubt.argmax()])))
        return max(places, key=lambda place: place[0])[1:] if places else None

    @property
    def band_width(self) -> float:
        return float(np.mean([found.band.width.mean() for found in self.outlook]))

    @property
    def spread_width(self) -> float:
        return float(np.mean([found.bands["spread"].width.mean() for found in self.outlook]))

    @property
    def untrained_voltages(self) -> list[float]:
        """The ends of the predicted protocols' range of voltage that training does not reach."""
        if not self.outlook:
            return []
        low, high = voltage_range([sweep.recording.protocol for sweep in self.training])
        ends = voltage_range([prediction.protocol for prediction in self.outlook])
        return [end for end in ends if not low - _BEYOND <= end <= high + _BEYOND]

    @cached_property
    def coverages(self) -> dict[str, float]:
        """The share inside the band, of each recording that trained no member."""
        return {p.name: p.band.summary(p.data)["coverage"] for p in self._unseen if p.data}

    @property
    def coverage(self) -> float | None:
        return float(np.mean([*self.coverages.values()])) if self.coverages else None

    @cached_property
    def flowing_coverage(self) -> float | None:
        """The mean share inside the band where current flows, of the unseen recordings."""
        shares = [p.band.summary(p.data, flowing=True)["coverage"] for p in self._unseen if p.data]
        return float(np.mean(shares)) if shares else None

    @cached_property
    def _unseen(self) -> list[Prediction]:
        return [p for p in self.outlook if self.has_targets and not self.is_trained_on(p.target)]

    @cached_property
    def faults(self) -> list[Notice]:
        """The faults of the recordings as the best model sees them, largest first."""
        ensemble = self.ensembles[self.best]
        predicted = [p.target for p in self._unseen if isinstance(p.target, Recording)]
        unfitted = faults_without_a_fit(ensemble.model, self.typical.parameters, predicted)
        found = [*ensemble.warnings, *unfitted]
        return largest_first(notice for notice in found if notice.remedy)

    def is_trained_on(self, target: Protocol | Recording) -> bool:
        own = (sweep.recording.current for sweep in self.training)
        return isinstance(target, Recording) and any(np.array_equal(target.current, c) for c in own)

    @cached_property
    def distinct_members(self) -> int:
        ensemble = self.ensembles[self.best]
        return len(set(find_repeats(ensemble.fits, ensemble.names).labels))

    @property
    def identified_error(self) -> float | None:
        """The mean error on the others' recordings, of the members that identify the model.

        It is None unless the other members raise the ranking's error well above it.
        """
        ensemble = self.ensembles[self.best]
        pairs = [
            (fit, r) for fit in ensemble.fits if not fit.unidentified for r in ensemble.recordings
        ]
        errors = [fit.rmse_on(r) for fit, r in pairs if r not in fit.recordings]
        error = float(np.mean(errors)) if errors else 0.0
        return error if error and self.scores[0].cross_rmse > _RUNAWAY * error else None

    def spread(self, model: str, parameter: str) -> Spread:
        fits = [fit for fit in self.ensembles[model].fits if parameter in fit.standard_errors]
        sure = [fit for fit in fits if parameter not in fit.unidentified]
        errors = [fit.standard_errors[parameter] for fit in sure]
        typical = float(np.sqrt(np.mean(np.square(errors)))) if errors else None
        return Spread([fit.parameters[parameter] for fit in sure], typical)
