"""Faults of the recordings that bias a fit, and by how much.

A quick test raises a suspicion. The suspected fault is then mended on trial, and the model is
fitted again. That shows whether it explains the error, and how far it moves the result. Only a
fault that moves the result gets a warning.

One fault can look like another. So the one that explains most is mended first, and the others are
looked for in what is left.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..._base import Notice
from ..._model import Recording
from ..objective import inner
from . import amplifier, at_rest, conditions, delays
from .trial import Fault, Trial

__all__ = ["Trial", "find_faults"]

_LEAST_EFFECT = 0.02  # on the fitted current, as a share of its RMS
_LEAST_CHANGE, _BEYOND_ERROR = 0.05, 3.0  # of a parameter: a share, and standard errors


def find_faults(
    trial: Trial, originals: Sequence[Recording], errors: Mapping[str, float]
) -> Iterator[Notice]:
    """``originals`` have any fitted leak and scale. ``errors`` are of the identified parameters."""
    for recording in originals:
        if not recording.current.any():
            text = f"{recording.name}: the current is zero at every sample."
            yield Notice(f"{text} Check columns and channel.", "zero_current")
    yield from amplifier.wrong_units(trial.model, originals)

    found: list[Notice] = []
    for look in (lambda now: amplifier.clipping(now, originals)), delays.delay:
        if fault := look(trial):
            found += _measured(fault, trial, errors)
            trial = fault.mended or trial

    waiting = [conditions.short_rest, conditions.reversal, at_rest.baseline, at_rest.spikes]
    while faults := {look: fault for look in waiting if (fault := look(trial))}:
        best = min(faults, key=lambda look: (faults[look].mended or trial).mean_square)
        waiting = [look for look in faults if look is not best]
        if notices := _measured(faults[best], trial, errors):
            found += notices
            trial = faults[best].mended or trial
    yield from found
    if not any(notice.kind == "reversal" for notice in found):
        yield from at_rest.wrong_signs(trial)


def _measured(fault: Fault, before: Trial, errors: Mapping[str, float]) -> list[Notice]:
    """The warnings of a fault, with its effect. There are none if that is too small to matter."""
    if (after := fault.mended) is None:
        return [
            Notice(f"{seen} {remedy}", fault.kind, None, remedy) for seen, remedy in fault.findings
        ]
    moved = total = 0.0
    for i, (recording, fitted) in enumerate(zip(before.recordings, before.fitted, strict=True)):
        if fault.kind == "reversal":
            recording = after.recordings[i]  # the same samples, with the mended potential
        mended = after.predict(recording)
        moved += inner(fitted - mended, fitted - mended)
        total += inner(mended, mended)
    effect = float(np.sqrt(moved / total)) if total else 0.0
    changes = {
        name: abs(before.values[name] / after.values[name] - 1)
        for name, error in errors.items()
        if after.values[name]
        and abs(before.values[name] - after.values[name]) > _BEYOND_ERROR * error
    }
    if effect < _LEAST_EFFECT and max(changes.values(), default=0.0) < _LEAST_CHANGE:
        return []
    count = len(fault.findings)
    cause = "This fault" if count == 1 else f"With {count - 1} more like it, this fault"
    size = f"{cause} changes the fitted current by {_share(effect)}"
    if changes:
        name = max(changes, key=changes.__getitem__)
        size += f", and {name} by {_share(changes[name])}"
    return [
        Notice(f"{seen} {size}. {remedy}", fault.kind, effect, remedy)
        for seen, remedy in fault.findings
    ]


def _share(change: float) -> str:
    if change >= 9:
        return "a factor of 10 or more"
    return f"{change:.0%}" if change >= 0.01 else "under 1%"
