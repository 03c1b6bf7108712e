"""A clipped current, and one in the wrong unit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._base import Array, Notice, SolverError
from ..._model import Model, Recording
from ..._model.amplifier import Clipping, find_clipping
from ..._model.recording import as_read
from ..._solver import current_at
from .delays import delays_without_a_fit
from .trial import Fault, Trial, by_file

_BEYOND_PLATEAU = 1.1  # how far a fit to the other samples must overshoot one, to call it clipping
# No patch clamp passes more than the first, or has less noise than the last. All are in nA.
_LARGEST_PEAK, _SMALL_PEAK, _LEAST_NOISE = 200.0, 0.05, 2e-4
_UNLIKE_MODEL = 10.0  # a factor on the current of the model's default parameters

_UNIT_REMEDY = (
    "Correct the unit in the file's heading, or if it has none, in the option current_unit. "
    "If the size is real, give the model a conductance to suit."
)
_CLIPPING_REMEDY = (
    "Record again with a lower gain. Or leave the clipped values blank in the file, and they will "
    "be skipped."
)


def clipping(trial: Trial, originals: Sequence[Recording]) -> Fault | None:
    """``originals`` still have any fitted leak, whose removal would hide a limit."""
    found = [_clipping_of(recording) for recording in originals]
    if not any(found):
        return None
    kept = [
        _only(recording, ~own.is_clipped) if own else recording
        for recording, own in zip(trial.recordings, found, strict=True)
    ]
    mended = trial.refitted(kept)
    for i, own in enumerate(found):
        if own and not own.is_certain and not _overshoots(mended, trial.recordings[i], own):
            found[i] = None
    findings = [
        (_describe_clipping(name, [found[i] for i in sweeps]), _CLIPPING_REMEDY)
        for name, sweeps in by_file(originals).items()
        if any(found[i] for i in sweeps)
    ]
    return Fault("clipping", findings, mended) if findings else None


def _clipping_of(recording: Recording) -> Clipping | None:
    """As the reader saw it before it subtracted anything, or else as it is now."""
    if (seen := as_read(recording)).limits:
        is_clipped = np.isin(recording.times, seen.clipped_times)
        if 0 < is_clipped.sum() < len(is_clipped):
            return Clipping(list(seen.limits), is_clipped, True)
    return find_clipping(recording.protocol, recording.times, recording.current)


def _describe_clipping(name: str, sweeps: Sequence[Clipping | None]) -> str:
    clipped = [own for own in sweeps if own]
    limits = [limit for own in clipped for limit in own.limits]
    ends = [f"{end:.3g}" for end in (min(limits), max(limits))]
    if min(limits) * max(limits) > 0:
        ends = ends[:1]
    count = sum(int(own.is_clipped.sum()) for own in clipped)
    return (
        f"{name}: the current is clipped at {' and '.join(ends)} nA in {count:,} samples, as it is "
        "when an amplifier saturates."
    )


def without_a_fit(model: Model, recordings: Sequence[Recording]) -> Iterator[Notice]:
    """The faults that show in recordings which are only predicted. Their effect is not measured."""
    yield from wrong_units(model, recordings)
    for name, positions in by_file(recordings).items():
        sweeps = [recordings[i] for i in positions]
        clipped = [found for found in map(_clipping_of, sweeps) if found and found.is_certain]
        if clipped:
            text = f"{_describe_clipping(name, clipped)} {_CLIPPING_REMEDY}"
            yield Notice(text, "clipping", None, _CLIPPING_REMEDY)
    yield from delays_without_a_fit(recordings)


def wrong_units(model: Model, recordings: Sequence[Recording]) -> Iterator[Notice]:
    """A current that neither a patch clamp nor the model would give."""
    for name, positions in by_file(recordings).items():
        peaks = {
            i: max(recordings[i].current.max(), -recordings[i].current.min()) for i in positions
        }
        largest = max(peaks, key=peaks.__getitem__)
        recording, peak = recordings[largest], peaks[largest]
        is_small = 0 < peak < _SMALL_PEAK and _is_too_quiet(recording.current)
        if not (is_small or peak > _LARGEST_PEAK):
            continue
        try:
            usual = np.abs(current_at(recording, model, model.parameters)).max()
        except SolverError:
            continue
        if peak * _UNLIKE_MODEL < usual if is_small else peak > _UNLIKE_MODEL * usual:
            mistake = "nA were read as pA" if is_small else "pA were read as nA"
            text = (
                f"{name}: the current seems to be in the wrong unit. Its peak is "
                f"{float(f'{peak:.3g}'):g} nA, where the defaults of {model.name} give "
                f"{usual:.2g} nA. If {mistake}, the conductance is wrong by a factor of 1000."
            )
            yield Notice(f"{text} {_UNIT_REMEDY}", "unit", 999.0, _UNIT_REMEDY)


def _is_too_quiet(current: Array) -> bool:
    return bool(np.median(np.abs(np.diff(current[:20_000], prepend=0))) < _LEAST_NOISE)


def _only(recording: Recording, chosen: Array) -> Recording:
    return replace(recording, times=recording.times[chosen], current=recording.current[chosen])


def _overshoots(mended: Trial | None, recording: Recording, found: Clipping) -> bool:
    if mended is None:
        return False
    expected = np.abs(mended.predict(recording)[found.is_clipped]).mean()
    return bool(expected > _BEYOND_PLATEAU * np.abs(recording.current[found.is_clipped]).mean())
