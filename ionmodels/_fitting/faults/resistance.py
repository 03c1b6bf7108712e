"""Whether a series resistance would explain the error of a fit that assumes an ideal clamp.

A resistance R lowers the voltage by R times the current. For a small R, that adds R times some
curve to the current. We regress the residuals on that curve, and on the derivatives by the model's
own parameters, since those have taken up part of it. So this needs no new fit.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base import Array, Values
from ..._model import Recording
from ..._model.amplifier import noise_from_differences
from ..._model.polyline import main_corners
from ..._model.recording import sampling_interval
from ..._simulation import current_at
from ..clamped.guess import true_protocol
from ..space import Space

_SAMPLES = 4000  # of a recording
_PROBE = 1.0  # mV; the largest fall in voltage behind the resistance that we try
_CLOSE = 0.02  # mV, within which straight lines follow that fall
_STEP = 1e-4  # in a coordinate, for a derivative
_LEAST_MISFIT = 0.05  # of the squared error, since the noise's share is known no better


class Resistance(NamedTuple):
    """The series resistance that best explains a fit's error."""

    megohms: float  # roughly
    gain: float  # the share of the error beyond the noise that it explains


def best_resistance(space: Space, values: Values, recordings: Sequence[Recording]) -> Resistance:
    """The resistance for a fit with these values, to recordings that have no clamp."""
    thinned = list(map(_thinned, recordings))
    fitted = [current_at(recording, space.model, values) for recording in thinned]
    residuals = [recording.current - own for recording, own in zip(thinned, fitted, strict=True)]
    of_noise = sum(len(own) * noise_from_differences(np.diff(own)) ** 2 for own in residuals)
    peak = max(np.abs(own).max() for own in fitted)
    if not peak:
        return Resistance(0.0, 0.0)

    def currents(values: Values, recordings: Sequence[Recording]) -> Array:
        return np.concatenate([current_at(own, space.model, values) for own in recordings])

    centre = np.concatenate(fitted)
    x = space.encode(values)
    conductance = space.conductance(values)
    columns = [centre] if space.fixed_conductance is None else []
    for step in _STEP * np.eye(len(x)):
        columns.append((currents(space.decode(x + step, conductance), thinned) - centre) / _STEP)
    probe = _PROBE / peak  # MΩ
    behind = [
        _behind(probe, recording, own) for recording, own in zip(thinned, fitted, strict=True)
    ]
    by_resistance = (currents(values, behind) - centre) / probe

    # What the model's parameters cannot do, of the residuals and of that curve.
    both = np.c_[np.concatenate(residuals), by_resistance]
    jacobian = np.transpose(columns)
    error, curve = (both - jacobian @ np.linalg.lstsq(jacobian, both, rcond=1e-8)[0]).T
    misfit = max(error @ error - of_noise, _LEAST_MISFIT * (error @ error))
    if not (misfit and curve.any()):
        return Resistance(0.0, 0.0)
    megohms = (error @ curve) / (curve @ curve)
    return Resistance(float(megohms), min(float(megohms * (error @ curve) / misfit), 1.0))


def _thinned(recording: Recording) -> Recording:
    every = slice(None, None, len(recording.times) // _SAMPLES + 1)
    return replace(recording, times=recording.times[every], current=recording.current[every])


def _behind(megohms: float, recording: Recording, current: Array) -> Recording:
    """The recording with the voltage that a current would leave, behind a resistance."""
    fall = megohms * current
    corners = main_corners(recording.times, fall, _CLOSE)
    interval = sampling_interval(recording)
    protocol = true_protocol(
        recording.protocol, recording.times[corners], fall[corners], 0.0, interval
    )
    return replace(recording, protocol=protocol)
