"""A current that comes later than its voltage, or earlier.

An edge is a sudden change of the current. The edges give a delay to the nearest sample, with no
model. Trial fits then confirm it, and find it more exactly.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from ..._base import Array, Notice, remembered
from ..._model import Recording
from ..._model.amplifier import earliest_edge, find_delay, find_edges
from ..._model.cleaning import mask_spikes, undelayed
from ..._model.recording import as_read, sampling_interval
from .trial import Fault, Trial, by_file

_MOST_RISE = 1.25  # the factor by which mending a delay may raise the error
_GAIN_OF_REFINING = 0.5  # that a finer delay needs, to replace the one from the edges
_GAIN_OF_OPENING = 0.9  # that a delay needs if no edge comes with a jump
_LEAST_MISFIT = 0.5  # the share of the error that must be beyond the noise, to look for such a one
_OPENING_TIME = 0.4  # ms, by which a current may start before its first edge
_FINEST_STEP = 1 / 16  # of the sampling interval


def delay(trial: Trial) -> Fault | None:
    """A delay between the voltage and the current, if a trial fit bears it out."""
    found = _by_edges(trial.recordings)
    if not found:
        return _delay_of_opening(trial)
    mended = _mended(trial, found)
    if mended is None:
        return None
    # A wrong model would pull the delay its own way. So a finer one must gain much.
    finer, refined = _best_delays(trial, found)
    if mended.gain(refined) > _GAIN_OF_REFINING and mended.is_improved(refined, 1):
        found = finer
        mended = refined
    # Under other faults, mending this one need not lower the error. It must not raise it much.
    if mended.mean_square > _MOST_RISE * trial.mean_square:
        return None
    return Fault("delay", [_describe(name, late) for name, late in found.items()], mended)


def delays_without_a_fit(recordings: Sequence[Recording]) -> Iterator[Notice]:
    """A warning for each file whose edges alone show a delay."""
    for name, late in _by_edges(recordings).items():
        seen, remedy = _describe(name, late)
        yield Notice(f"{seen} {remedy}", "delay", None, remedy)


def _delay_of_opening(trial: Trial) -> Fault | None:
    """A delay that shows only in when the channels open.

    A current such as sodium's has no jumps of its own, but its channels open soon after one.
    A slow opening looks the same. So a delay is believed only if it explains nearly all the error.
    """
    recordings = trial.recordings
    protocols = [recording.protocol for recording in recordings]
    longest = earliest_edge(protocols, [_edges(recording) for recording in recordings])
    if not longest or trial.beyond_noise < _LEAST_MISFIT * trial.mean_square:
        return None
    found, mended = _best_delays(trial, dict.fromkeys(by_file(recordings), longest))
    if trial.gain(mended) < _GAIN_OF_OPENING:
        return None
    return Fault("delay", [_describe(name, late) for name, late in found.items()], mended)


def _by_edges(recordings: Sequence[Recording]) -> dict[str, float]:
    """The delay in ms of each file whose edges show one."""
    found = {}
    for name, positions in by_file(recordings).items():
        sweeps = [recordings[i] for i in positions]
        protocols = [sweep.protocol for sweep in sweeps]
        edges = [_edges(sweep) for sweep in sweeps]
        if late := find_delay(protocols, edges, sampling_interval(sweeps[0])):
            found[name] = late
    return found


def _best_delays(trial: Trial, longest: Mapping[str, float]) -> tuple[dict[str, float], Trial]:
    """The delays in ms that fit best, and their trial.

    Each file's ``longest`` delay is shortened by the same amount.
    The error jumps whenever a sample crosses a jump of the voltage, which defeats a smooth search.
    So we try a step to each side, keep the best, and halve the step. Steps count in samples.
    """
    interval = min(map(sampling_interval, trial.recordings))

    def delays(samples: float) -> dict[str, float]:
        return {name: round(late - samples * interval, 3) for name, late in longest.items()}

    @cache
    def fitted(samples: float) -> Trial:
        return _mended(trial, delays(samples)) or trial

    best = 0.0
    # A power of two, so that the halved steps come to one sample exactly.
    step = 2.0 ** math.floor(math.log2(max(_OPENING_TIME / interval, 1)))
    while step >= _FINEST_STEP:
        tried = best, best + step, max(best - step, 0.0)
        best = min(tried, key=lambda samples: fitted(samples).mean_square)
        step /= 2
    return delays(best), fitted(best)


def _mended(trial: Trial, delays: Mapping[str, float]) -> Trial | None:
    """A trial with each named file's delay taken out, or None if that cannot be fitted."""
    recordings = list(trial.recordings)
    files = by_file(recordings)
    try:
        for name, late in delays.items():
            for i in files[name]:
                recordings[i] = _in_time(recordings[i], late)
    except ValueError:  # no sample would be left
        return None
    return trial.refitted(recordings)


def _in_time(recording: Recording, late: float) -> Recording:
    """The recording without its delay. Its spikes move too, so the mask is applied again."""
    shifted = undelayed(recording, late)
    mask_ms = as_read(recording).mask_ms
    return mask_spikes(shifted, mask_ms) if mask_ms else shifted


@remembered
def _edges(recording: Recording) -> Array:
    """A recording's edges as `find_edges` gives them, from before any mask hid them."""
    if as_read(recording).mask_ms:
        return np.reshape(as_read(recording).edges, (-1, 2))
    return find_edges(recording.times, recording.current, sampling_interval(recording))


def _describe(name: str, late: float) -> tuple[str, str]:
    """What was seen in a file whose current is ``late`` by so many ms, and the remedy."""
    side = "after" if late > 0 else "before"
    return (
        f"{name}: the current responds {abs(late):g} ms {side} the voltage jumps, so there is a "
        "delay between them.",
        f"Read this file with delay_ms={late:g}, added to any delay_ms that you already give.",
    )
