"""Whether a beat is normal, and how long its action potential lasts.

The *action potential duration* at a level of 90, or APD90, is the time for which the voltage stays
above the point where it has come 90% of the way back from its peak. That way is measured to the
voltage at the stimulus. A duration has a meaning only if the beats are normal.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._base import Array

NORMAL = "normal"
AFTERDEPOLARISATION = "early afterdepolarisation"
NO_REPOLARISATION = "no repolarisation"
SPONTANEOUS = "spontaneous firing"
NO_FIRING = "no action potential"
ALTERNANS = "alternans"

# What each means. If several apply, the first is reported.
MEANINGS = {
    AFTERDEPOLARISATION: "the voltage turns upward again before it has returned to rest",
    NO_REPOLARISATION: "the voltage has not returned to rest when the next stimulus comes",
    SPONTANEOUS: "the cell also fires between the stimuli",
    ALTERNANS: "long and short beats take turns, or only some of the stimuli fire",
    NO_FIRING: "the stimulus does not make the cell fire",
}

_FIRED = (
    -20.0
)  # mV; every cardiac action potential passes this, and a usual stimulus alone does not
_DEPOLARISED = -40.0  # mV; no heart cell rests above this
_STILL_FALLING = 0.2  # mV per ms; at 90% of its way back, the voltage falls faster than this
_NOTCH = 50.0  # ms after the upstroke, within which many normal beats dip and rise again
_RISE = 1.0  # mV, for an afterdepolarisation
_ALTERNATION = 1.0  # ms, of APD90 from one beat to the next


def crossings(times: Array, voltage: Array, level: float) -> tuple[float, float]:
    """When the voltage first rises through a level of repolarisation, and when it last falls.

    The level is in percent. The voltage must end below it.
    """
    threshold = _threshold(voltage, level)
    above = np.flatnonzero(voltage > threshold)
    rising = [above[0] - 1, above[0]]
    falling = [above[-1] + 1, above[-1]]
    start = np.interp(threshold, voltage[rising], times[rising])
    end = np.interp(threshold, voltage[falling], times[falling])
    return float(start), float(end)


def duration(times: Array, voltage: Array, level: float) -> float:
    """The action potential duration in ms at a level in percent."""
    start, end = crossings(times, voltage, level)
    return end - start


def reaches(voltage: Array, level: float) -> bool:
    """Whether the voltage ends below a level of repolarisation in percent."""
    return bool(voltage[-1] <= _threshold(voltage, level))


def outcome_of(times: Array, voltages: Sequence[Array]) -> str:
    """The outcome of some beats in a row, which all have these times."""
    outcomes = {_outcome_of_one(times, voltage) for voltage in voltages}
    if outcomes == {NORMAL}:
        changes = np.diff([duration(times, voltage, 90) for voltage in voltages])
        for one, other in pairwise(changes):
            if one * other < 0 and min(abs(one), abs(other)) > _ALTERNATION:
                return ALTERNANS
        return NORMAL
    if outcomes == {NORMAL, NO_FIRING}:
        return ALTERNANS
    return next(outcome for outcome in MEANINGS if outcome in outcomes)


def _outcome_of_one(times: Array, voltage: Array) -> str:
    if voltage[0] > _DEPOLARISED:
        return NO_REPOLARISATION
    if voltage.max() < _FIRED:
        return NO_FIRING

    # The action potential runs from its upstroke until it is first 90% of the way back.
    upstroke = int(np.argmax(voltage >= _FIRED))
    is_back = voltage[upstroke:] <= _threshold(voltage, 90)
    end = upstroke + int(is_back.argmax()) if is_back.any() else len(voltage)
    if _turns_upward(times[upstroke:end] - times[upstroke], voltage[upstroke:end]):
        return AFTERDEPOLARISATION
    fall = (voltage[-2] - voltage[-1]) / (times[-1] - times[-2])
    if not is_back.any() or fall > _STILL_FALLING:
        return NO_REPOLARISATION
    if not reaches(voltage, 90) or voltage[end:].max() >= _FIRED:
        return SPONTANEOUS
    return NORMAL


def _turns_upward(times: Array, voltage: Array) -> bool:
    """Whether the voltage rises again from a trough that comes too late to be a notch."""
    is_falling = np.diff(voltage, append=voltage[-1]) < 0
    late_falls = np.flatnonzero(is_falling & (times > _NOTCH))
    if not len(late_falls):
        return False
    rest = voltage[late_falls[0] :]
    return bool((rest - np.minimum.accumulate(rest)).max() > _RISE)


def _threshold(voltage: Array, level: float) -> float:
    peak = voltage.max()
    return float(peak - level / 100 * (peak - voltage[0]))
