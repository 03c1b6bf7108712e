"""All that is known of a cell once it is fitted. What could not be computed is absent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ..._base import SolverError
from ..._base.warnings import Notice, largest_first, redirected
from ..._ensemble import Drift, Ensemble, measure_drift
from ..._ensemble.disagreement import Disagreement
from ..._ensemble.repeats import find_repeats
from ..._fitting import FitError
from ..._fitting.faults.amplifier import without_a_fit
from ..._fitting.result import changes_of, fitted_currents
from ..._model import Protocol, Recording
from ..analysis import Prediction, Source, describe, predict, uncleaned
from ..study_file import Cell
from .sweeps import Sweep, understood


class Attempts(dict[str, Any]):
    """What is found for each model, with why it failed for the others in ``failures``."""

    def __init__(self, ensembles: dict[str, Ensemble], find: Callable[[Ensemble], Any]) -> None:
        self.failures: dict[str, str] = {}
        for model, ensemble in ensembles.items():
            try:
                with redirected():  # the report has their warnings beside them
                    self[model] = find(ensemble)
            except (FitError, SolverError, ValueError) as error:
                self.failures[model] = describe(error)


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


@dataclass
class Findings:
    cell: Cell
    sources: list[Source]
    ensembles: dict[str, Ensemble]
    ranking: Any = None
    errors: dict[str, Any] = field(default_factory=dict)  # of cross-validation
    predictions: list[Prediction] = field(default_factory=list)

    @property
    def models(self) -> list[str]:
        """The best first."""
        return list(self.ensembles if self.ranking is None else self.ranking.index)

    @property
    def best(self) -> str:
        return self.models[0]

    @cached_property
    def pooled(self) -> Attempts:
        return Attempts(self.ensembles, attrgetter("pooled"))

    @cached_property
    def drifts(self) -> Attempts:
        return Attempts(self.ensembles, measure_drift)

    @cached_property
    def disagreements(self) -> Attempts:
        return Attempts(self.ensembles, attrgetter("disagreement"))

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
        scales = self.drift.table["scale"] if self.drift else None
        return None if scales is None else float(1 - scales.min() / scales.max())

    @property
    def explained(self) -> float | None:
        """The share of the best model's spread that is rundown and leak."""
        return self.drift.explained if self.drift and self.drift_model == self.best else None

    @property
    def verdict(self) -> Disagreement | None:
        return self.disagreements.get(self.best)

    @cached_property
    def sweeps(self) -> dict[Recording, Sweep]:
        """Those of training, and then those that are predicted."""
        fits = self.ensembles[self.best].fits
        fitted = {p.target: p.band.centre for p in self.predictions if p.model == self.best}
        fitted |= {r: current for fit in fits for r, current in fitted_currents(fit)}
        joint = [self.drift.fit] if self.drift else fits if self.cell.fit_leak else []
        changes = {r: c for f in joint for r, c in zip(f.recordings, changes_of(f), strict=True)}
        found = {}
        for source in (source for source in self.sources if "file" in source.entry):
            for data, raw in zip(source.sweeps, uncleaned(source), strict=True):
                has_leak, current = bool(source.entry.get("leak")), fitted.get(data, 0 * data.times)
                found[data] = understood(data, raw, has_leak, current, changes.get(data))
        return found

    def sweeps_of(self, source: Source) -> list[Sweep]:
        return [self.sweeps[recording] for recording in source.sweeps]

    @cached_property
    def members(self) -> dict[str, list[Sweep]]:
        ensemble = self.ensembles[self.best]
        pairs = zip(ensemble.names, ensemble.fits, strict=True)
        return {name: [self.sweeps[r] for r in fit.recordings] for name, fit in pairs}

    @property
    def training(self) -> list[Sweep]:
        return [sweep for own in self.members.values() for sweep in own]

    @property
    def strengths(self) -> list[float]:
        """Each member's RMS current over its noise, in its largest sweep."""
        return [max(sweep.signal_to_noise for sweep in own) for own in self.members.values()]

    @property
    def noise(self) -> float:
        """As the ranking's training RMSE is, a mean over the members of an RMS over samples."""
        squares = [
            np.average([s.noise**2 for s in own], weights=[len(s.recording.times) for s in own])
            for own in self.members.values()
        ]
        return float(np.sqrt(squares).mean())

    @cached_property
    def outlook(self) -> list[Prediction]:
        """The best model's predictions. If none were asked for, those of its training protocols."""
        if self.cell.predict:
            return [found for found in self.predictions if found.model == self.best]
        ensemble, coverage = self.ensembles[self.best], self.cell.coverage
        recordings = (r for fit in ensemble.fits for r in fit.corrected)
        try:
            return [predict(ensemble, r, r, coverage, self.best, r.name) for r in recordings]
        except (FitError, SolverError):
            return []

    @property
    def least_certain(self) -> Prediction | None:
        return max(self.outlook, key=lambda p: (not p.is_even, p.doubt.max()), default=None)

    @property
    def band_width(self) -> float:
        return float(np.mean([found.band.width.mean() for found in self.outlook]))

    @cached_property
    def coverages(self) -> dict[str, float]:
        """The share inside the band, of each recording that trained no member."""
        return {p.name: p.band.summary(p.data)["coverage"] for p in self._unseen if p.data}

    @property
    def coverage(self) -> float | None:
        return float(np.mean([*self.coverages.values()])) if self.coverages else None

    @cached_property
    def flowing_coverage(self) -> float | None:
        """The same where current flows."""
        shares = [p.band.summary(p.data, flowing=True)["coverage"] for p in self._unseen if p.data]
        return float(np.mean(shares)) if shares else None

    @cached_property
    def _unseen(self) -> list[Prediction]:
        return [p for p in self.outlook if self.cell.predict and not self.is_trained_on(p.target)]

    @cached_property
    def faults(self) -> list[Notice]:
        """The faults of the recordings as the best model sees them, largest first."""
        ensemble = self.ensembles[self.best]
        predicted = [p.target for p in self._unseen if isinstance(p.target, Recording)]
        found = [*ensemble.warnings, *without_a_fit(ensemble.model, predicted)]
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
        """The mean error on the others' recordings, of the members that identify the model."""
        ensemble = self.ensembles[self.best]
        pairs = [
            (fit, r) for fit in ensemble.fits if not fit.unidentified for r in ensemble.recordings
        ]
        errors = [fit.rmse_on(r) for fit, r in pairs if r not in fit.recordings]
        return float(np.mean(errors)) if errors else None

    def spread(self, model: str, parameter: str) -> Spread:
        fits = [fit for fit in self.ensembles[model].fits if parameter in fit.standard_errors]
        sure = [fit for fit in fits if parameter not in fit.unidentified]
        errors = [fit.standard_errors[parameter] for fit in sure]
        typical = float(np.sqrt(np.mean(np.square(errors)))) if errors else None
        return Spread([fit.parameters[parameter] for fit in sure], typical)


def voltage_range(protocols: Sequence[Protocol]) -> tuple[float, float]:
    lows, highs = zip(*(protocol.voltage_range for protocol in protocols), strict=True)
    return min(lows), max(highs)
