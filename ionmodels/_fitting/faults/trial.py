"""A fault is measured by mending it on trial, and fitting again."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base import Array, FitError, SolverError
from ..._model import Model, Recording
from ..._model.amplifier import noise_from_differences
from ..._model.recording import with_ideal_clamp
from ..._search import inner
from ..._simulation import current_at
from ..noise import noise_level, noise_of_each
from ..nuisance import Change, NuisanceTerms, objective_for
from ..search import search_channel_from
from ..space import Space

_SAMPLES = 8000  # of a recording, which are enough for the quick tests
_BEYOND_CHANCE = 25.0  # a square of five standard errors


class Sample(NamedTuple):
    """Some of a recording's samples, evenly spaced."""

    times: Array
    voltage: Array
    current: Array
    fitted: Array
    noise: float  # roughly, as a standard deviation
    weight: float  # how many samples each one stands for


@dataclass(frozen=True, eq=False)
class Trial:
    """A fit to some version of the recordings. Any fitted leak has been taken from them."""

    model: Model
    space: Callable[[], Space]  # which takes time to make, and is seldom needed
    fits_leak: bool
    recordings: Sequence[Recording]
    values: Mapping[str, float]
    scales: Mapping[str, float]  # by which each recording, known by its name, has been divided

    @cached_property
    def fitted(self) -> list[Array]:
        return [self.predict(recording) for recording in self.recordings]

    @cached_property
    def thinned(self) -> list[Sample]:
        """Some of each recording's samples, for the quick tests."""
        samples = []
        for recording, fitted in zip(self.recordings, self.fitted, strict=True):
            every = slice(None, None, len(fitted) // _SAMPLES + 1)
            times = recording.times[every].copy()
            current = recording.current[every].copy()
            fitted = fitted[every].copy()
            noise = noise_from_differences(np.diff(current - fitted))
            voltage = recording.protocol.voltage(times)
            weight = len(recording.times) / len(times)
            samples.append(Sample(times, voltage, current, fitted, noise, weight))
        return samples

    @cached_property
    def samples(self) -> int:
        return sum(len(recording.times) for recording in self.recordings)

    @cached_property
    def size(self) -> float:
        """The RMS current of all the recordings, in nA."""
        total = sum(inner(recording.current, recording.current) for recording in self.recordings)
        return float(np.sqrt(total / self.samples))

    @cached_property
    def mean_square(self) -> float:
        """The mean square of the residuals."""
        residuals = (r.current - y for r, y in zip(self.recordings, self.fitted, strict=True))
        return sum(inner(residual, residual) for residual in residuals) / self.samples

    @cached_property
    def beyond_noise(self) -> float:
        """The part of `mean_square` that the noise does not explain."""
        levels = np.array(list(map(noise_level, self.recordings, self.fitted)))
        noise = np.average(levels**2, weights=list(map(len, self.fitted)))
        return max(self.mean_square - float(noise), 0.01 * self.mean_square, 1e-300)

    def predict(self, recording: Recording) -> Array:
        return current_at(recording, self.model, self.values)

    def part(self, positions: Sequence[int]) -> list[tuple[Recording, Sample]]:
        """Some of the recordings, each with its `thinned` samples."""
        return [(self.recordings[i], self.thinned[i]) for i in positions]

    def refitted(self, recordings: Sequence[Recording], is_near: bool = False) -> "Trial | None":
        """A trial of the same model on other recordings, or None if the fit fails."""
        space = self.space()
        nuisance = NuisanceTerms(self.fits_leak)
        # A large fault can leave a fit in another optimum, so the defaults are a start too.
        # They come first, since the first start decides how fine a mesh the search explores on.
        starts = [self.values] if is_near else [self.model.parameters, self.values]
        try:
            objective = objective_for(space, recordings, nuisance)
            objective.is_rough = True  # a fault's effect is given only to the nearest percent
            point = search_channel_from(objective, starts).point
        except (FitError, SolverError, ValueError):
            return None
        values = space.decode(point.x, float(point.scale))
        trial = replace(self, recordings=recordings, values=values)
        if self.fits_leak:
            changes = nuisance.changes(recordings, trial.fitted)
            return replace(trial, recordings=list(map(Change.removed, changes, recordings)))
        return trial

    def without_clamps(self, fitted: Sequence[Array]) -> "Trial":
        """The trial under an ideal clamp, with the residuals that these currents leave.

        A fault shows in those just the same, and a fit without the circuit is far quicker.
        """
        recordings = []
        for recording, current in zip(self.recordings, fitted, strict=True):
            ideal = with_ideal_clamp(recording)
            residuals = recording.current - current
            recordings.append(replace(ideal, current=self.predict(ideal) + residuals))
        return self.refitted(recordings, is_near=True) or replace(self, recordings=recordings)

    def expected_gain(self, faults: Mapping[int, Array]) -> float:
        """A rough `gain` with no new fit, from what a fault adds to some `thinned` recordings.

        If it has the right size, mending it lowers the sum of squares by its inner product with
        the residuals, to first order.
        """
        fall = 0.0
        for i, fault in faults.items():
            sample = self.thinned[i]
            fall += sample.weight * inner(fault, sample.current - sample.fitted)
        return fall / self._rough_error

    @cached_property
    def _rough_error(self) -> float:
        """The sum of squares beyond the noise, from the `thinned` samples."""
        total = 0.0
        for sample in self.thinned:
            residuals = sample.current - sample.fitted
            square = inner(residuals, residuals)
            noise = len(residuals) * sample.noise**2
            total += sample.weight * max(square - noise, 0.01 * square, 1e-300)
        return total

    def is_improved(self, mended: "Trial", unknowns: int) -> bool:
        """Whether mending lowers the error by more than so many free numbers would by chance."""
        noises = noise_of_each(mended.recordings, mended.fitted)
        variance = max(noise.long_run_variance for noise in noises)
        fall = self.samples * (self.mean_square - mended.mean_square)
        return fall > _BEYOND_CHANCE * unknowns * variance

    def gain(self, mended: "Trial") -> float:
        """The share of the error beyond the noise that mending removes."""
        return (self.mean_square - mended.mean_square) / self.beyond_noise


class Fault(NamedTuple):
    """A fault that was found, and the trial in which it is mended."""

    kind: str
    findings: list[tuple[str, str]]  # for each file or sweep, what was seen and its remedy
    mended: Trial | None  # None if it could not be fitted


def by_file(recordings: Sequence[Recording]) -> dict[str, list[int]]:
    """The positions of each file's sweeps, by the name that `read_sweeps` gave the file."""
    files: dict[str, list[int]] = {}
    for i, recording in enumerate(recordings):
        files.setdefault(re.sub(r" sweep \d+$", "", recording.name), []).append(i)
    return files
