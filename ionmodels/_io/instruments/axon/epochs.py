"""An output's epoch table, played as Clampex plays it.

Segments here are rows of a length in samples, and the levels at its start and its end.
"""

import numpy as np

from ...._base import Array, checks
from .header import EPISODIC, EPOCH_TABLE, STIMULUS_FILE, Epoch, Header, Output

# Kinds of epoch.
_STEP = 1
_RAMP = 2
_PULSES = 3
_TRIANGLES = 4
_COSINE = 5
_BIPHASIC = 7

_FIRST_EPOCH_PARAMETER = 11  # a user list's codes below this do not concern an epoch
_INACTIVE_HOLDING = 8
_HOLDING_CHANGES = dict(enumerate([0, 1, 2, 3, 7, 8, 9, 10]))  # their codes, by output
_LISTED = (None, "level", "length", "period", "width")  # the first is a digital pattern


class NotRebuilt(ValueError):
    """Why an output's waveform is not known."""


def play(header: Header, output: Output, sweep: int) -> Array:
    if header.mode != EPISODIC or not output.source:
        return np.array([[header.lengths[sweep], output.holding, output.holding]])
    first = _played(header, output, sweep - 1) if output.keeps_last_level and sweep else {}
    level = [output.holding, *(epoch.level for epoch in first.values())][-1]
    parts = [np.array([[header.lead_in, level, level]])]
    room = header.lengths[sweep]
    if header.alternates and output.number < 2 and sweep % 2 != output.number:
        if output.keeps_last_level:
            raise NotRebuilt("it alternates between outputs and also keeps its last level")
        return np.array([[room, level, level]])
    left = room - header.lead_in
    for number, epoch in _played(header, output, sweep).items():
        if left > 0:
            parts.append(_segments(epoch, level, left, f"epoch {_letter(number)}"))
        level = epoch.level
        left -= epoch.length
    level = level if output.keeps_last_level else output.holding
    return _cut(np.concatenate([*parts, [[room, level, level]]]), room)


def sampled(segments: Array) -> Array:
    """The level at each sample."""
    lengths, starts, ends = segments.T
    edges = np.r_[0, lengths.cumsum()]
    samples = np.arange(round(edges[-1]))
    i = np.searchsorted(edges, samples, side="right") - 1
    return np.asarray(starts[i] + (ends - starts)[i] * (samples - edges[i]) / lengths[i])


def _played(header: Header, output: Output, sweep: int) -> dict[int, Epoch]:
    """The epochs that are switched on, with their values in this sweep."""
    epochs = {
        number: epoch._replace(
            level=round(epoch.level + sweep * epoch.level_increment, 9),
            length=epoch.length + sweep * epoch.length_increment,
        )
        for number, epoch in sorted(output.epochs.items())
        if epoch.kind
    }
    varies = any(epoch != output.epochs[number] for number, epoch in epochs.items())
    if (listed := output.user_list) and listed.parameter >= _FIRST_EPOCH_PARAMETER:
        code = listed.parameter - _FIRST_EPOCH_PARAMETER
        # The codes run through all epochs for one property, and then for the next. pCLAMP
        # went from 10 epochs to 50, and only the larger table can hold either of these.
        which, number = divmod(code, 50 if code >= 50 or code in epochs else 10)
        if which >= len(_LISTED):
            raise NotRebuilt(f"its user list varies an unknown setting ({listed.parameter})")
        if (name := _LISTED[which]) and number in epochs:
            value = _entry(listed.values, listed.repeats, sweep)
            epochs[number] = _with_setting(epochs[number], name, value)
            varies = True
    if varies and sweep >= header.sweeps_in_run > 0:
        raise NotRebuilt(f"sweep {sweep} lies beyond the {header.sweeps_in_run} of its protocol")
    return {number: epoch for number, epoch in epochs.items() if epoch.length > 0}


def _with_setting(epoch: Epoch, name: str, value: float) -> Epoch:
    if name == "level":
        return epoch._replace(level=value)
    return epoch._replace(**{name: int(value)})


def check_playable(header: Header, output: Output) -> None:
    if _HOLDING_CHANGES.get(output.number) in header.changes:
        raise NotRebuilt("its holding level was changed during the recording")
    epochs = [epoch for epoch in output.epochs.values() if epoch.kind]
    if not np.isfinite([output.holding, *(value for epoch in epochs for value in epoch)]).all():
        raise NotRebuilt("its levels are not numbers")
    if header.mode != EPISODIC:
        return
    if output.source not in (0, EPOCH_TABLE, STIMULUS_FILE):
        raise NotRebuilt(f"its waveform has an unknown source ({output.source})")
    if output.has_presweep_train:
        raise NotRebuilt("a conditioning train, which is not recorded, comes before each sweep")
    lists = [other.user_list for other in header.outputs if other.user_list]
    if not output.source and any(listed.parameter == _INACTIVE_HOLDING for listed in lists):
        raise NotRebuilt("a user list varies its holding level")


def _entry(values: str, repeats: bool, sweep: int) -> float:
    """A user list's value in a sweep. At its end the list repeats, or stays at its last value."""
    try:
        entries = [float(entry) for entry in values.split(",") if entry.strip()]
        entry = entries[sweep % len(entries) if repeats else min(sweep, len(entries) - 1)]
        return checks.finite("entry", entry)
    except (ValueError, IndexError, ZeroDivisionError):
        raise NotRebuilt(f"its user list {values[:40]!r} is not a list of numbers") from None


def _segments(epoch: Epoch, before: float, room: int, name: str) -> Array:
    """An epoch's segments.

    Ramps and trains start from the level before. A train's last period may be cut short.
    """
    level = epoch.level
    length = epoch.length
    period = epoch.period
    width = epoch.width
    if epoch.kind in (_STEP, _RAMP):
        return np.array([[length, level if epoch.kind == _STEP else before, level]])
    if epoch.kind not in (_PULSES, _TRIANGLES, _COSINE, _BIPHASIC):
        kind = {6: "a resistance test", 8: "a slope"}.get(epoch.kind, f"of type {epoch.kind}")
        raise NotRebuilt(f"{name} is {kind}")
    if period <= 0 or (epoch.kind != _COSINE and not 0 <= width <= period):
        raise NotRebuilt(f"{name} is a train with a period of {period} and a width of {width}")
    length = min(length, room)
    mirrored = 2 * before - level
    rest = period - width
    if epoch.kind == _COSINE:
        phase = 2 * np.pi * np.arange(length + 1) / period
        wave = before + (level - before) * (1 - np.cos(phase)) / 2
        return np.c_[np.ones(length), wave[:-1], wave[1:]]
    shape = {
        _PULSES: [(width, level, level), (rest, before, before)],
        _TRIANGLES: [(width, before, level), (rest, level, before)],
        _BIPHASIC: [
            (width // 2, level, level),
            (width - width // 2, mirrored, mirrored),
            (rest, before, before),
        ],
    }[epoch.kind]
    return _cut(np.tile(np.array(shape, float), (length // period + 1, 1)), length)


def _cut(segments: Array, length: int) -> Array:
    """The first ``length`` samples, with neighbouring steps of one level joined."""
    kept = np.minimum(segments[:, 0], length - np.r_[0, segments[:-1, 0].cumsum()])
    lengths, starts, ends = segments[kept > 0].T
    kept = kept[kept > 0]
    ends = np.where(kept < lengths, starts + (ends - starts) * kept / lengths, ends)
    goes_on = (starts == ends)[1:] & (starts == ends)[:-1] & (starts[1:] == starts[:-1])
    opens = np.flatnonzero(np.r_[True, ~goes_on])
    return np.c_[np.add.reduceat(kept, opens), starts[opens], ends[opens]]


def _letter(number: int) -> str:
    return chr(ord("A") + number) if 0 <= number < 26 else str(number + 1)
