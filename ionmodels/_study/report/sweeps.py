"""A recording as it was understood: what was taken from it, its noise and its leak."""

from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._fitting.drift import Change
from ..._fitting.noise import noise_level
from ..._model import Recording

_LEAST_NOISE = 1e-12  # nA


class Sweep(NamedTuple):
    """Currents are in nA."""

    recording: Recording
    masked: tuple[Array, Array]  # the times and currents that were left out
    subtracted: float | None  # µS, by the option leak
    noise: float
    change: Change | None  # as it was fitted
    size: float  # the RMS current, less that leak
    leak_size: float  # the RMS of that leak
    peak: float  # of the current, less that leak

    @property
    def largest(self) -> float:
        return float(np.abs(self.recording.current).max())

    @property
    def signal_to_noise(self) -> float:
        return self.size / max(self.noise, _LEAST_NOISE)


def understood(
    recording: Recording, raw: Recording, has_leak: bool, fitted: Array, change: Change | None
) -> Sweep:
    """``raw`` still has the masked samples, and the leak if one was subtracted."""
    is_kept, line = np.zeros(len(raw.times), bool), np.zeros(2)
    is_kept[np.searchsorted(raw.times, recording.times)] = True
    times, current = raw.times[~is_kept], raw.current[~is_kept]
    if has_leak:
        voltage = raw.protocol.voltage(raw.times)
        line = np.polyfit(voltage[is_kept], raw.current[is_kept] - recording.current, 1)
        current = current - np.polyval(line, voltage[~is_kept])
    leak = (change or Change()).applied(recording, np.zeros(1))
    size, leak_size = (
        float(np.sqrt(np.mean(part**2))) for part in (recording.current - leak, leak)
    )
    subtracted, noise = float(line[0]) if has_leak else None, noise_level(recording, fitted)
    peak = float(np.abs(recording.current - leak).max())
    return Sweep(recording, (times, current), subtracted, noise, change, size, leak_size, peak)
