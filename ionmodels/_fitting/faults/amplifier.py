"""A current that the amplifier clipped, and one that was read in the wrong unit.

Clipping is mended by leaving out the clipped samples. A wrong unit needs no trial, since it only
multiplies the conductance by 1000 or divides it by that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._base import Array, Notice, SolverError, Values
from ..._model import Model, Recording, scheme_of
from ..._model.amplifier import Clipping, find_clipping
from ..._model.protocol import starting_conditions
from ..._model.recording import as_read, with_ideal_clamp
from ..._simulation import current_at
from .delays import delays_without_a_fit
from .trial import Fault, Trial, by_file

_BEYOND_PLATEAU = 1.1  # how far a fit to the other samples must overshoot one, to call it clipping

# A unit is suspect if the current is too large for a patch clamp, or both small and too quiet.
_LARGEST_PEAK = 200.0  # nA
_SMALL_PEAK = 0.05  # nA
_LEAST_NOISE = 2e-4  # nA; the median change from one sample to the next
_NOISE_SAMPLES = 20_000  # enough to measure that
_UNLIKE_MODEL = 10.0  # the factor by which it must also differ from the model's default current
_EFFECT_OF_UNIT = 999.0  # a factor of 1000, as a relative change

_UNIT_REMEDY = (
    "Correct the unit in the file's heading, or set the option current_unit if the file has none. "
    "If the current really has this size, give the model a default conductance to match."
)
_CLIPPING_REMEDY = (
    "Record again with a lower gain. Or leave the clipped values blank in the file, and they will "
    "be skipped."
)


def clipping(trial: Trial, originals: Sequence[Recording]) -> Fault | None:
    """Clipped samples, with a trial that leaves them out. It is None if there are none.

    They are sought in the ``originals``, since taking out a fitted leak would hide a limit.
    """
    found = [_clipping_of(recording) for recording in originals]
    if not any(found):
        return None
    kept = [
        _with_only(recording, ~own.is_clipped) if own else recording
        for recording, own in zip(trial.recordings, found, strict=True)
    ]
    mended = trial.refitted(kept)
    confirmed = {
        i: own
        for i, own in enumerate(found)
        if own and (own.is_certain or _overshoots(mended, trial.recordings[i], own))
    }
    findings = []
    for name, positions in by_file(originals).items():
        clipped = [confirmed[i] for i in positions if i in confirmed]
        if clipped:
            findings.append((_describe_clipping(name, clipped), _CLIPPING_REMEDY))
    return Fault("clipping", findings, mended) if findings else None


def _clipping_of(recording: Recording) -> Clipping | None:
    """A recording's clipping, as the reader saw it before any subtraction, or else as it is."""
    seen = as_read(recording)
    if seen.limits:
        is_clipped = np.isin(recording.times, seen.clipped_times)
        if 0 < is_clipped.sum() < len(is_clipped):
            return Clipping(list(seen.limits), is_clipped, is_certain=True)
    return find_clipping(recording.protocol, recording.times, recording.current)


def _with_only(recording: Recording, chosen: Array) -> Recording:
    return replace(recording, times=recording.times[chosen], current=recording.current[chosen])


def _overshoots(mended: Trial | None, recording: Recording, found: Clipping) -> bool:
    """Whether a fit to the other samples goes beyond a plateau, as it does if that is clipping."""
    if mended is None:
        return False
    expected = np.abs(mended.predict(recording)[found.is_clipped]).mean()
    recorded = np.abs(recording.current[found.is_clipped]).mean()
    return bool(expected > _BEYOND_PLATEAU * recorded)


def _describe_clipping(name: str, clipped: Sequence[Clipping]) -> str:
    """What was seen in a file, from the clipping of its sweeps."""
    limits = [limit for own in clipped for limit in own.limits]
    ends = f"{min(limits):.3g}"
    if min(limits) * max(limits) <= 0:  # it is clipped on both sides
        ends += f" and {max(limits):.3g}"
    count = sum(int(own.is_clipped.sum()) for own in clipped)
    return (
        f"{name}: the current is clipped at {ends} nA in {count:,} samples, as it is "
        "when an amplifier saturates."
    )


def faults_without_a_fit(
    model: Model, values: Values, recordings: Sequence[Recording]
) -> Iterator[Notice]:
    """Warnings of the faults that need no fit, for recordings that are only predicted."""
    yield from wrong_units(model, values, recordings)
    for name, positions in by_file(recordings).items():
        sweeps = [recordings[i] for i in positions]
        clipped = [found for found in map(_clipping_of, sweeps) if found and found.is_certain]
        if clipped:
            text = f"{_describe_clipping(name, clipped)} {_CLIPPING_REMEDY}"
            yield Notice(text, "clipping", None, _CLIPPING_REMEDY)
    yield from delays_without_a_fit(recordings)


def wrong_units(model: Model, values: Values, recordings: Sequence[Recording]) -> Iterator[Notice]:
    """A warning for each file whose current neither a patch clamp nor the model would give.

    The defaults may be those of another drug. So under conditions, only the scales keep theirs,
    and the other parameters have the fitted ``values``.
    """
    dosed = {**values, **{name: model.parameters[name] for name in scheme_of(model).scales}}
    for name, positions in by_file(recordings).items():
        recording = max((recordings[i] for i in positions), key=_peak)
        peak = _peak(recording)
        is_small = 0 < peak < _SMALL_PEAK and _is_too_quiet(recording.current)
        is_large = peak > _LARGEST_PEAK
        if not (is_small or is_large):
            continue
        expected = dosed if starting_conditions(recording.protocol) else model.parameters
        try:
            usual = np.abs(current_at(with_ideal_clamp(recording), model, expected)).max()
        except SolverError:
            continue
        if is_small and peak * _UNLIKE_MODEL < usual:
            mistake = "nA were read as pA"
        elif is_large and peak > _UNLIKE_MODEL * usual:
            mistake = "pA were read as nA"
        else:
            continue
        rounded = float(f"{peak:.3g}")  # so that 1234 is written as 1230, and not as 1.23e+03
        text = (
            f"{name}: the current seems to be in the wrong unit. Its peak is "
            f"{rounded:g} nA, but {model.name} gives {usual:.2g} nA with its default parameters. "
            f"If {mistake}, the fitted conductance is wrong by a factor of 1000."
        )
        yield Notice(f"{text} {_UNIT_REMEDY}", "unit", _EFFECT_OF_UNIT, _UNIT_REMEDY)


def _peak(recording: Recording) -> float:
    """The largest size of the current, in nA."""
    return float(max(recording.current.max(), -recording.current.min()))


def _is_too_quiet(current: Array) -> bool:
    """Whether the current has less noise than any patch clamp has."""
    changes = np.diff(current[:_NOISE_SAMPLES], prepend=0)
    return bool(np.median(np.abs(changes)) < _LEAST_NOISE)
