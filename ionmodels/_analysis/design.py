"""Step protocols within an instrument's limits: at random, or to teach a model most."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base import Array, FitError, Seed, checks, issue
from .._base.warnings import Notice, redirected
from .._fitting import ChannelEnsemble, ChannelFit, check_channel_ensemble, refit
from .._fitting.fit import space_of
from .._fitting.objective import ChannelObjective
from .._model import Recording
from .._model.conditions import changes_model
from .._model.protocol import HOLDING, Protocol
from .._model.recording import sampling_interval

_RIVALS = 100  # random protocols, which set the standard, and of which the best is improved
_MOVES = 500  # attempts to improve it
_COPYING = 0.2  # the share of those that copy steps; the rest nudge one
_WEIGHT_RANGE = 1000  # between the least and the greatest share of the spare time
_SAMPLES = 2000  # at which a candidate is measured
_MOST_SAMPLES = 200_000  # at which the final design is rehearsed
# The spread to reach, as a quantile of the rivals'. More makes a design repeat one manoeuvre, and
# the fit to such a design predicts badly.
_LEAD = 0.9
_INSISTENCE = 4  # the power of any shortfall from that spread, by which the merit falls
_UNSEEN = 1e-10  # of the most information: a direction that no protocol shows
_TOO_POOR = (
    "A simulated recording under this design does not identify {} on its own, so a member fitted "
    "to it may predict badly. Allow a wider range of voltage, more steps or more time. Or fit the "
    "new recording together with another one."
)


@dataclass(frozen=True)
class _Limits:
    """What an instrument allows, as in `random_protocol`."""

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
        """A design as a protocol. Its weights share out the spare time, in whole ms."""
        weights = _WEIGHT_RANGE ** design[:, 1]
        spare = self.duration - self.steps * self.shortest
        ends = np.floor(weights.cumsum() / weights.sum() * spare)
        ends[-1] = spare
        durations = self.shortest + np.r_[0, np.diff(ends, prepend=0)]
        levels = np.interp(design[:, 0], [0, 1], self.voltages).round(1).clip(*self.voltages)
        levels = np.r_[self.holding, levels]
        return Protocol(np.c_[durations, levels, levels], self.holding, name)


def random_protocol(
    *,
    seed: Seed,
    voltages: tuple[float, float] = (-120.0, 60.0),
    shortest: float = 20.0,
    steps: int = 40,
    duration: float = 10_000.0,
    holding: float = HOLDING,
    name: str = "random",
) -> Protocol:
    """A protocol of random steps, within the limits of an instrument.

    The voltages are drawn uniformly. Each step lasts at least `shortest`, and the time that is left
    is shared out with weights that are drawn log-uniformly.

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
    ensemble: ChannelEnsemble,
    *,
    seed: Seed = 0,
    voltages: tuple[float, float] = (-120.0, 60.0),
    shortest: float = 20.0,
    steps: int = 40,
    duration: float = 10_000.0,
    name: str = "designed",
) -> Protocol:
    """Search for a step protocol that would be a good next experiment.

    The search has two aims:

    - A recording of this protocol alone should identify the model. So the search finds the
      combination of parameters about which the protocol gives the least Fisher information,
      relative to the average random protocol, and raises that information.
    - The members should disagree about the protocol. So the search aims for a spread that is wider
      than the spread on 90 of 100 random protocols.

    The arguments that set limits are those of `random_protocol`. The new protocol copies its
    holding potential, its conditions and any `Clamp` from one training recording. That is the first
    recording whose conditions change the model, as a dose does, or else the first of all.
    The search itself assumes an ideal clamp.

    Use the protocol to improve `Band.centre`, or to test a model. If you train one more member on
    it, the calibrated band gains only a little more than it would from a random protocol. Either
    kind of new member can widen the band on protocols that are unlike steps, such as action
    potentials.

    Warns
    -----
    IdentifiabilityWarning
        If a simulated recording of the new protocol leaves a parameter unidentified.
    """
    check_channel_ensemble("design_protocol", ensemble)
    changed = (r for r in ensemble.recordings if changes_model(ensemble.model, r.protocol))
    like = next(changed, ensemble.recordings[0])
    limits = _Limits(voltages, shortest, steps, duration, like.protocol.holding)
    rng = checks.generator(seed)
    times = (np.arange(_SAMPLES) + 0.5) * duration / _SAMPLES
    best_fit = _best_fit(ensemble)

    def protocol_of(design: Array) -> Protocol:
        return replace(
            like.protocol, segments=limits.protocol(design, name).segments, name=name, clamp=None
        )

    def measure(design: Array) -> tuple[Array, float]:
        blank = Recording(protocol_of(design), np.zeros(_SAMPLES), like.reversal, times)
        spread = np.ptp([member.predict(blank) for member in ensemble.fits], axis=0).mean()
        return _information(best_fit, blank), float(spread)

    rivals = [limits.draw(rng) for _ in range(_RIVALS)]
    informations, spreads = zip(*map(measure, rivals), strict=True)
    least_gain = _against(np.mean(informations, axis=0))
    wanted = float(np.quantile(spreads, _LEAD))

    def merit(information: Array, spread: float) -> float:
        gain = max(least_gain(information), _UNSEEN)
        return gain * (min(spread / wanted, 1.0) ** _INSISTENCE if wanted else 1.0)

    merits = list(map(merit, informations, spreads))
    best = max(merits)
    design = rivals[np.argmax(merits)]
    for _ in range(_MOVES):
        moved = _moved(design, rng)
        moved_merit = merit(*measure(moved))
        if moved_merit > best:
            best = moved_merit
            design = moved
    protocol = replace(protocol_of(design), clamp=like.protocol.clamp)
    if loose := ", ".join(_unidentified(best_fit, protocol, rng)):
        issue([Notice(_TOO_POOR.format(loose), "unidentified")])
    return protocol


def _unidentified(fit: ChannelFit, protocol: Protocol, rng: np.random.Generator) -> Sequence[str]:
    """The parameters that a rehearsal leaves unidentified, with the fit's error as its noise."""
    like = fit.recordings[0]
    times = protocol.times(max(sampling_interval(like), protocol.duration / _MOST_SAMPLES))
    blank = Recording(protocol, np.zeros(len(times)), like.reversal, times)
    data = replace(blank, current=rng.normal(fit.predict(blank), fit.rmse))
    try:
        return refit([fit], [data]).unidentified
    except (FitError, ValueError):
        return list(fit.standard_errors)


def _best_fit(ensemble: ChannelEnsemble) -> ChannelFit:
    try:
        with redirected():  # that it is unidentified may be why a design is wanted
            return ensemble.pooled
    except FitError:
        return min(ensemble.fits, key=lambda fit: len(fit.unidentified))


def _information(fit: ChannelFit, recording: Recording) -> Array:
    """The Fisher information about the free parameters, for noise of 1 nA."""
    space = space_of(fit)
    values = fit.parameters
    point = ChannelObjective(space, [recording]).derivatives(
        space.encode(values), space.conductance(values)
    )
    return point.hessian if point.hessian.size else np.zeros((len(space.free),) * 2)


def _against(usual: Array) -> Callable[[Array], float]:
    """A function for the least ratio, over all directions, of some information to the usual."""
    scales = np.sqrt(usual.diagonal().clip(1e-60))
    sizes, axes = np.linalg.eigh(usual / np.outer(scales, scales))
    is_seen = sizes > _UNSEEN * sizes.max()
    if not is_seen.any():
        raise ValueError("no protocol within these limits makes the model carry a current")
    whiten = axes[:, is_seen] / np.sqrt(sizes[is_seen]) / scales[:, None]
    return lambda information: float(np.linalg.eigvalsh(whiten.T @ information @ whiten)[0])


def _moved(design: Array, rng: np.random.Generator) -> Array:
    """A design with one step nudged, or with a short run of steps copied over another."""
    trial = design.copy()
    if rng.random() < _COPYING:
        length = rng.integers(1, min(4, len(design)) + 1)
        source, target = rng.integers(len(design) - length + 1, size=2)
        trial[target : target + length] = design[source : source + length]
    else:
        trial[rng.integers(len(design))] += rng.normal(0, 10 ** rng.uniform(-1.5, 0), 2)
    return trial.clip(0, 1)
