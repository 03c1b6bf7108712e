"""Step protocols within an instrument's limits: at random, or where members disagree."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import Array, checks
from .._model.protocol import HOLDING, Protocol
from .ensemble import Ensemble

_RESTARTS, _MOVES_PER_STEP, _MOST_MOVES = 3, 100, 2500
_SAMPLES = 5000  # at which a candidate's spread is measured


@dataclass(frozen=True)
class _Limits:
    voltages: tuple[float, float]
    shortest: float
    steps: int
    duration: float
    holding: float

    def __post_init__(self) -> None:
        voltages = checks.vector("voltages", self.voltages)
        if len(voltages) != 2 or not voltages[0] <= self.holding <= voltages[1]:
            raise ValueError(
                f"voltages must be the lowest and the highest in mV, with the holding "
                f"potential {self.holding:g} between them, not {self.voltages}"
            )
        needed = checks.whole("steps", self.steps, 2) * checks.positive("shortest", self.shortest)
        checks.within_limit("steps", self.steps, checks.MAX_SEGMENTS)
        if needed > checks.positive("duration", self.duration):
            raise ValueError(
                f"{self.steps} steps of at least {self.shortest:g} ms "
                f"do not fit in a duration of {self.duration:g} ms"
            )

    def draw(self, rng: np.random.Generator) -> Array:
        """A design: for each free step, a voltage and a log weight, both scaled to [0, 1]."""
        return rng.random((self.steps - 1, 2))

    def protocol(self, design: Array, name: str) -> Protocol:
        """The weights share out the time beyond the shortest steps, in whole ms."""
        weights = 1000 ** design[:, 1]
        spare = self.duration - self.steps * self.shortest
        ends = np.floor(weights.cumsum() / weights.sum() * spare)
        ends[-1] = spare
        durations = self.shortest + np.r_[0, np.diff(ends, prepend=0)]
        levels = np.interp(design[:, 0], [0, 1], self.voltages).round(1).clip(*self.voltages)
        levels = np.r_[self.holding, levels]
        return Protocol(np.c_[durations, levels, levels], self.holding, name)


def random_protocol(
    *,
    seed: Any,
    voltages: tuple[float, float] = (-120.0, 60.0),
    shortest: float = 20.0,
    steps: int = 40,
    duration: float = 10_000.0,
    holding: float = HOLDING,
    name: str = "random",
) -> Protocol:
    """Steps with uniform voltages and log-uniform shares of the time.

    Parameters
    ----------
    seed : int or sequence of int
    voltages : (float, float)
        The lowest and the highest in mV.
    shortest : float
        The shortest step in ms. The first step lasts this long, at the holding potential.
    steps : int
        How many steps, the first included.
    duration : float
        The total length in ms.
    holding : float
        In mV.
    name : str
    """
    limits = _Limits(voltages, shortest, steps, duration, holding)
    return limits.protocol(limits.draw(checks.generator(seed)), name)


def design_protocol(
    ensemble: Ensemble,
    *,
    seed: Any = 0,
    voltages: tuple[float, float] = (-120.0, 60.0),
    shortest: float = 20.0,
    steps: int = 40,
    duration: float = 10_000.0,
    name: str = "designed",
) -> Protocol:
    """Search for the step protocol on which the ensemble's band is widest on average.

    The limits are those of `random_protocol`, and the holding potential is that of the
    first training recording. The search is a seeded hill climb from three random designs.
    """
    checks.instance("ensemble", ensemble, Ensemble)
    holding = ensemble.recordings[0].protocol.holding
    limits, rng = _Limits(voltages, shortest, steps, duration, holding), checks.generator(seed)
    times = (np.arange(_SAMPLES) + 0.5) * duration / _SAMPLES

    def spread(design: Array) -> float:
        protocol = limits.protocol(design, name)
        currents = [member.predict(protocol, times=times) for member in ensemble.fits]
        return float(np.ptp(currents, axis=0).mean())

    def climb(design: Array) -> tuple[float, Array]:
        best = spread(design)
        for _ in range(min(_MOVES_PER_STEP * steps, _MOST_MOVES)):
            trial = _moved(design, rng)
            if (value := spread(trial)) > best:
                best, design = value, trial
        return best, design

    peaks = [climb(limits.draw(rng)) for _ in range(_RESTARTS)]
    return limits.protocol(max(peaks, key=lambda peak: peak[0])[1], name)


def _moved(design: Array, rng: np.random.Generator) -> Array:
    """Nudge one step, or copy a short run of steps over another."""
    trial = design.copy()
    if rng.random() < 0.2:
        length = rng.integers(1, min(4, len(design)) + 1)
        source, target = rng.integers(len(design) - length + 1, size=2)
        trial[target : target + length] = design[source : source + length]
    else:
        trial[rng.integers(len(design))] += rng.normal(0, 10 ** rng.uniform(-1.5, 0), 2)
    return trial.clip(0, 1)
