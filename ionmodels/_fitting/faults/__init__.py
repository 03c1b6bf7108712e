"""Faults of the recordings that bias a fit, and by how much.

A quick test raises a suspicion. The suspected fault is then mended on trial, and the model is
fitted again. That shows whether it explains the error, and how far it moves the result. Only a
fault that moves the result gets a warning.

One fault can look like another. So the one that explains most is mended first, and the others are
looked for in what is left.

A *finder* takes a `Trial`, which is a fit to some version of the recordings, and returns a `Fault`
or None. The *error* is the mean squared residual. A mending's *gain* is the share that it removes
of the error beyond the noise. The thresholds in this folder are our own choices.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ..._base import Notice
from ..._model import Recording
from ..._search import inner
from . import amplifier, at_rest, conditions, delays
from .trial import Fault, Trial

__all__ = ["Trial", "find_faults"]

_Finder = Callable[[Trial], Fault | None]

# A fault matters if it moves the fitted current this much, or any one parameter.
_LEAST_EFFECT = 0.02  # as a share of the RMS of the fitted current
_LEAST_CHANGE = 0.05  # as a share of the parameter
_BEYOND_ERROR = 3.0  # standard errors; a parameter that moves by fewer has not changed

# A warning gives a change as a percentage between these two shares.
_SMALLEST_QUOTED = 0.01
_LARGEST_QUOTED = 9.0  # a factor of 10


def find_faults(
    trial: Trial, originals: Sequence[Recording], errors: Mapping[str, float]
) -> Iterator[Notice]:
    """A warning for each fault of the recordings that matters to a fit.

    ``originals`` are the trial's recordings before any fitted leak and scale were taken out.
    ``errors`` are the standard errors of the identified parameters.
    """
    for recording in originals:
        if not recording.current.any():
            text = (
                f"{recording.name}: the current is zero at every sample, so the wrong part of the "
                "file may have been read. Check the options columns and channel."
            )
            yield Notice(text, "zero_current")
    yield from amplifier.wrong_units(trial.model, trial.values, originals)

    # Clipping and delays show without the model, so they are mended first, whatever their effect.
    found: list[Notice] = []
    first: list[_Finder] = [lambda now: amplifier.clipping(now, originals), delays.delay]
    for finder in first:
        if fault := finder(trial):
            found += _warnings(fault, trial, errors)
            trial = fault.mended or trial

    # The others compete. Each round mends the best, and asks again only those that found a fault.
    waiting: list[_Finder] = [
        conditions.short_rest,
        conditions.reversal,
        at_rest.baseline,
        at_rest.spikes,
    ]
    while faults := _found_by(waiting, trial):
        best = min(faults, key=lambda finder: (faults[finder].mended or trial).mean_square)
        waiting = [finder for finder in faults if finder is not best]
        if notices := _warnings(faults[best], trial, errors):
            found += notices
            trial = faults[best].mended or trial
    yield from found
    if not any(notice.kind == "reversal" for notice in found):
        yield from at_rest.wrong_signs(trial)


def _found_by(finders: Sequence[_Finder], trial: Trial) -> dict[_Finder, Fault]:
    """The fault of each finder that finds one."""
    results = {finder: finder(trial) for finder in finders}
    return {finder: fault for finder, fault in results.items() if fault is not None}


def _warnings(fault: Fault, before: Trial, errors: Mapping[str, float]) -> list[Notice]:
    """The warnings of a fault, with its effect. There are none if that is too small to matter."""
    after = fault.mended
    if after is None:
        return [
            Notice(f"{seen} {remedy}", fault.kind, None, remedy) for seen, remedy in fault.findings
        ]
    effect = _effect_on_current(before, after, fault.kind)
    changes = _changes_of_parameters(before, after, errors)
    if effect < _LEAST_EFFECT and max(changes.values(), default=0.0) < _LEAST_CHANGE:
        return []

    cause = "This fault"
    if len(fault.findings) > 1:  # they were mended together, so only their joint effect is known
        cause = "Together with the same fault elsewhere in this fit's data, it"
    size = f"{cause} changes the fitted current by {_in_words(effect)}"
    if changes:
        name = max(changes, key=changes.__getitem__)
        size += f", and the estimate of {name} by {_in_words(changes[name])}"
    return [
        Notice(f"{seen} {size}. {remedy}", fault.kind, effect, remedy)
        for seen, remedy in fault.findings
    ]


def _effect_on_current(before: Trial, after: Trial, kind: str) -> float:
    """The RMS difference of two trials' fitted currents, as a share of the mended one's RMS."""
    # The samples are those from before. But a mended reversal potential is part of the recording.
    recordings = after.recordings if kind == "reversal" else before.recordings
    moved = 0.0
    total = 0.0
    for recording, fitted in zip(recordings, before.fitted, strict=True):
        mended = after.predict(recording)
        moved += inner(fitted - mended, fitted - mended)
        total += inner(mended, mended)
    return float(np.sqrt(moved / total)) if total else 0.0


def _changes_of_parameters(
    before: Trial, after: Trial, errors: Mapping[str, float]
) -> dict[str, float]:
    """How far each parameter was off, as a share of its mended value, if beyond its error."""
    changes = {}
    for name, error in errors.items():
        biased = before.values[name]
        mended = after.values[name]
        if mended and abs(biased - mended) > _BEYOND_ERROR * error:
            changes[name] = abs(biased / mended - 1)
    return changes


def _in_words(share: float) -> str:
    if share >= _LARGEST_QUOTED:
        return "a factor of 10 or more"
    return f"{share:.0%}" if share >= _SMALLEST_QUOTED else "under 1%"
