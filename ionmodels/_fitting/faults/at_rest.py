"""Faults of a recording that show in a fit's residuals while the channels are at rest.

- An *offset* is a constant that is added to the current. A *leak* adds a line in voltage, so it has
  a *slope* too.
- *Spikes* are the capacitive currents just after the voltage jumps.
- A current with the wrong *sign* flows against the driving force.

A wrong model leaves residuals too. So a fault counts only as far as both the residuals and
the current itself show it, at times when the model carries little current. We call those *quiet*.
A trial's *size* is the RMS current of all its recordings, against which "little" is measured.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base import Array, Notice, remembered
from ..._model import Recording
from ..._model.cleaning import SETTLING, leak_samples, mask_spikes
from ..._model.jumps import find_jumps
from ..._model.protocol import TIME_TOLERANCE
from .conditions import too_short_rest
from .trial import Fault, Sample, Trial, by_file

_FEWEST = 20  # samples to judge by
_CERTAIN = 6.0  # standard errors, or standard deviations of the noise
_QUIET = 0.5  # of the size; the most that the model carries at a quiet time

# Voltages, in mV from the holding potential.
_NEAR_HOLDING = 5.0  # either way; these samples show an offset
_WELL_BELOW = 10.0  # below; these show a slope
_DEPOLARISED = 20.0  # above; a tail current may follow

# Offsets and leaks.
_LEAST_OFFSET = 0.04  # of the size
_UNEXPLAINED = 0.25  # the share of an offset that the model must leave in the residuals
_UNEXPLAINED_SLOPE = 0.75  # the same for a slope; more, since channels open at rest give one too
# A fitted line also takes up some of a model's error. So unless an offset and a slope are both seen
# at rest, a leak needs this gain.
_GAIN_OF_SLOPE = 0.4
_EXPECTED_GAIN_OF_SLOPE = _GAIN_OF_SLOPE / 2  # for a slope alone to be worth a trial
_ERROR_OF_MEDIAN = 1.25  # over that of the mean, for normal noise: sqrt(pi / 2)
_NS_PER_US = 1000  # a slope in nA/mV is in µS

# Spikes.
_LEAST_SPIKE = 0.25  # of the size
_PEAK_TIME = 1.0  # ms after a jump, within which a spike peaks
_ABOVE_MODEL = 4.0  # times the model's current; a lower peak may be the channels' own
_SPIKE_OVER = 0.05  # a spike has ended once it stays below this share of its height,
_LOST_IN_NOISE = 4.0  # or below this many standard deviations of the noise
_LEVEL_SAMPLES = 3  # the fewest that give the level after a spike
_MOST_JUMPS = 200  # enough to judge by
_SHARE_WITH_SPIKE = 1 / 3  # of the jumps that can be judged, which must be exceeded
_LEFT_BY_MASK = 0.5  # the least share of the squared current that a mask must leave
_MASK_STEPS_PER_MS = 10  # the mask that we advise is rounded up to 0.1 ms

# Wrong signs.
_AGAINST = 0.75  # the share of the squared current that must flow backwards; noise has a half
_LEAST_FLOW = 0.25  # of the size; the standard deviation of a current whose sign matters


class _Settled(NamedTuple):
    """Those of a recording's thinned samples that are clear of the jumps."""

    voltage: Array  # mV, with the shape (samples,) like the next three
    is_early: Array  # before the first depolarisation, so no model has a tail current to get wrong
    current: Array  # nA
    fitted: Array  # nA
    noise: float  # nA; a standard deviation


class _Level(NamedTuple):
    """The medians of some samples, in nA."""

    current: float
    residual: float
    error: float  # the standard error of each; infinite if the samples are too few


class _Line(NamedTuple):
    """A current at rest, as a line in voltage."""

    held: float  # nA at the holding potential
    slope: float  # nA/mV
    has_offset: bool  # whether `held` is clearly not 0

    def at(self, voltage: Array, holding: float) -> Array:
        return self.held + self.slope * (voltage - holding)


@remembered
def _samples(trial: Trial) -> list[_Settled]:
    """The settled samples of each of a trial's recordings."""
    return list(map(_settled, trial.recordings, trial.thinned))


def _settled(recording: Recording, sample: Sample) -> _Settled:
    is_early = np.maximum.accumulate(sample.voltage) <= recording.protocol.holding + _DEPOLARISED
    kept = find_jumps(recording.protocol).outside(sample.times, SETTLING)
    return _Settled(
        sample.voltage[kept],
        is_early[kept],
        sample.current[kept],
        sample.fitted[kept],
        sample.noise,
    )


# Offsets and leaks. A list of lines has one for each recording, or None where there is none.


def baseline(trial: Trial) -> Fault | None:
    """An offset or a leak, with a trial that subtracts it. It is None if there is neither.

    The offset is the simpler fault, so a leak must explain more than that does.
    """
    if trial.fits_leak:
        return None
    lines = _lines_at_rest(trial)
    if not any(lines) or not _is_worth_a_trial(trial, lines):
        return None

    offsets = [line._replace(slope=0.0) if line and line.has_offset else None for line in lines]
    offset = _by_subtracting(trial, offsets, "offset") if any(offsets) else None
    if offset and offset.mended and not _is_real(offset, trial):
        offset = None  # it is slow noise, or the current of channels that are open at rest

    # The protocol may not show a slope at rest. Then only a fitted line can find one.
    has_slope = any(line.slope for line in lines if line)
    leak = _by_subtracting(trial, lines, "leak") if has_slope else _by_fitting_leak(trial, offsets)
    rival = offset.mended if offset and offset.mended else trial
    if leak.mended is None or not _is_real(leak, rival):
        return offset
    if (offset and has_slope) or rival.gain(leak.mended) > _GAIN_OF_SLOPE:
        return leak
    return offset


def _lines_at_rest(trial: Trial) -> list[_Line | None]:
    """The line that each recording shows at rest, unless too short a rest explains it."""
    lines = [
        _line_at_rest(sample, recording.protocol.holding, trial.size)
        for recording, sample in zip(trial.recordings, _samples(trial), strict=True)
    ]
    for positions in by_file(trial.recordings).values():
        # After a short rest, a sweep starts with the tail of the last. Only the first has none.
        is_later_only = not lines[positions[0]] and any(lines[i] for i in positions)
        sweeps = [trial.recordings[i] for i in positions]
        if is_later_only and too_short_rest(trial, sweeps) is not None:
            for i in positions:
                lines[i] = None
    return lines


def _line_at_rest(sample: _Settled, holding: float, size: float) -> _Line | None:
    """The line through a recording's quiet samples, or None if it has no offset and no slope."""
    above = sample.voltage - holding
    is_quiet = np.abs(sample.fitted) <= _QUIET * size
    is_held = is_quiet & (np.abs(above) <= _NEAR_HOLDING)
    is_low = is_quiet & sample.is_early & (above <= -_WELL_BELOW)
    throughout = _level(sample, is_held)
    early = _level(sample, is_held & sample.is_early)
    low = _level(sample, is_low)

    # A baseline that only wanders is not the same at the start and later.
    has_early = math.isfinite(early.error)
    offsets = [throughout.current, throughout.residual]
    if has_early:
        offsets += [early.current, early.residual]
    least_offset = max(
        _CERTAIN * throughout.error, _LEAST_OFFSET * size, _UNEXPLAINED * abs(throughout.current)
    )
    has_offset = _all_beyond(offsets, least_offset)

    # A slope changes the level from the holding potential to the low voltages, and not just to 0.
    change = low.current - early.current
    least_change = max(
        _CERTAIN * np.hypot(low.error, early.error),
        _LEAST_OFFSET * size,
        _UNEXPLAINED_SLOPE * abs(change),
    )
    has_change = _all_beyond([change, low.residual - early.residual], least_change)
    has_slope = has_change and _all_beyond([low.current, low.residual], least_change / 2)

    if not (has_offset or has_slope):
        return None
    held = early.current if has_early else throughout.current
    slope = change / np.median(above[is_low]) if has_slope else 0.0
    return _Line(held, slope, has_offset)


def _level(sample: _Settled, is_chosen: Array) -> _Level:
    """The median current and residual of the chosen samples."""
    count = np.count_nonzero(is_chosen)
    if count < _FEWEST:
        return _Level(0.0, 0.0, math.inf)
    current = sample.current[is_chosen]
    both = np.array([current, current - sample.fitted[is_chosen]])
    of_current, of_residual = np.partition(both, count // 2)[:, count // 2]
    return _Level(of_current, of_residual, _ERROR_OF_MEDIAN * sample.noise / np.sqrt(count))


def _all_beyond(values: Sequence[float], least: float) -> bool:
    """Whether the values have one sign, and all exceed this size."""
    return all(value > least for value in values) or all(value < -least for value in values)


def _is_worth_a_trial(trial: Trial, lines: Sequence[_Line | None]) -> bool:
    """Whether subtracting the lines is expected to gain enough."""
    added = {
        i: line.at(trial.thinned[i].voltage, trial.recordings[i].protocol.holding)
        for i, line in enumerate(lines)
        if line
    }
    has_offset = any(line.has_offset for line in lines if line)
    return trial.expected_gain(added) > (0.0 if has_offset else _EXPECTED_GAIN_OF_SLOPE)


def _is_real(fault: Fault, before: Trial) -> bool:
    """Whether mending the fault lowers the error by more than chance would."""
    return fault.mended is not None and before.is_improved(fault.mended, len(fault.findings))


def _by_subtracting(trial: Trial, lines: Sequence[_Line | None], kind: str) -> Fault:
    """A fault of this kind, mended by subtracting the lines from their recordings."""
    findings = []
    recordings = []
    for recording, line in zip(trial.recordings, lines, strict=True):
        if line:
            findings.append(_describe_line(trial, recording, line))
            leak = line.at(recording.protocol.voltage(recording.times), recording.protocol.holding)
            recording = replace(recording, current=recording.current - leak)
        recordings.append(recording)
    return Fault(kind, findings, trial.refitted(recordings))


def _by_fitting_leak(trial: Trial, offsets: Sequence[_Line | None]) -> Fault:
    """A leak that is fitted along with the model, described for the recordings with an offset."""
    mended = replace(trial, fits_leak=True).refitted(trial.recordings)
    if mended is None:
        return Fault("leak", [], None)
    findings = []
    for before, after, offset in zip(trial.recordings, mended.recordings, offsets, strict=True):
        above = before.protocol.voltage(before.times) - before.protocol.holding
        if offset and np.ptp(above) > _WELL_BELOW:
            slope, held = np.polyfit(above, before.current - after.current, 1)
            findings.append(_describe_line(trial, before, _Line(held, slope, has_offset=True)))
    return Fault("leak", findings, mended if findings else None)


def _describe_line(trial: Trial, recording: Recording, line: _Line) -> tuple[str, str]:
    """What was seen in a recording, at its size in the file, and the remedy."""
    scale = trial.scales.get(recording.name, 1.0)
    held = scale * line.held
    slope = scale * line.slope
    remedies = []
    if slope:
        seen = f"a leak of {_NS_PER_US * slope:.2g} nS, and a current of {held:.2g} nA"
    else:
        seen = f"an offset or a leak of {held:.2g} nA"
        # A line from a short ramp is noisy where it is extended, so a constant is the first choice.
        remedies.append(
            f"If it is an offset, read this file with offset={held:.2g}, added to any offset that "
            "you already give."
        )
    if leak_samples(recording) is not None:
        remedies.append("To subtract a leak, read the file with the option leak.")
    remedies.append(
        "To fit a leak along with the model, set fit_leak = true in a study file, give --fit-leak "
        "on the command line, or pass leak=True to fit or fit_ensemble in Python."
    )
    return (
        f"{recording.name}: the current at rest shows {seen} at the holding potential.",
        " ".join(remedies),
    )


# Spikes.


def spikes(trial: Trial) -> Fault | None:
    """Capacitive spikes, with a trial that masks them. It is None if there are none."""
    findings = []
    recordings = []
    samples = _samples(trial)
    for recording, fitted, sample in zip(trial.recordings, trial.fitted, samples, strict=True):
        length = _spike_length(recording, fitted, sample.noise, trial.size)
        # The fit leaves the tails of a current with the wrong sign, and they look like spikes.
        if length and not (
            _flows_backwards(recording, sample) or _hides(length, recording, fitted)
        ):
            seen = "the current at rest shows capacitive spikes after the voltage jumps."
            remedy = f"To leave the spikes out, read this file with mask_ms={length:g}."
            findings.append((f"{recording.name}: {seen}", remedy))
            if find_jumps(recording.protocol).outside(recording.times, length).any():
                recording = mask_spikes(recording, length)
        recordings.append(recording)
    return Fault("spikes", findings, trial.refitted(recordings)) if findings else None


def _hides(mask_ms: float, recording: Recording, fitted: Array) -> bool:
    """Whether a mask would take most of the channels' current, as it can of a sodium current."""
    left = fitted[find_jumps(recording.protocol).outside(recording.times, mask_ms)]
    return bool(np.sum(left**2) < _LEFT_BY_MASK * np.sum(fitted**2))


def _spike_length(recording: Recording, fitted: Array, noise: float, size: float) -> float:
    """How many ms after a jump the spikes last, or 0 if too few jumps have one.

    A spike is measured from the level that follows it, and only where the model is quiet.
    """
    times = recording.times
    current = recording.current
    least = max(_CERTAIN * noise, _LEAST_SPIKE * size)
    onsets = find_jumps(recording.protocol).onsets[:_MOST_JUMPS]
    # From the first sample that is left, so that a mask that is too short is noticed.
    firsts = np.searchsorted(times, onsets - TIME_TOLERANCE)
    firsts = firsts[firsts < len(times)]
    # For each jump, the samples by which its spike has peaked, it has settled, and the level ends.
    marks = np.searchsorted(times, times[firsts, None] + [_PEAK_TIME, SETTLING, 2 * SETTLING])

    judged = 0
    lengths = []
    for onset, first, (peaked, settled, end) in zip(onsets, firsts, marks.tolist(), strict=False):
        level = slice(settled, max(end, settled + _LEVEL_SAMPLES))
        of_model = np.abs(fitted[first:end]).max()
        if level.stop > len(times) or of_model > _QUIET * size:
            continue
        spike = current[first:settled] - current[level].mean()
        if np.abs(spike[: peaked - first]).max() <= least:
            judged += 1
            continue
        residual = spike - (fitted[first:settled] - fitted[level].mean())
        heights = np.minimum(np.abs(spike), np.abs(residual))
        height = heights[: peaked - first].max()
        if least < height < _ABOVE_MODEL * of_model:
            continue
        judged += 1
        if height > least:
            last = np.flatnonzero(heights >= max(_SPIKE_OVER * height, _LOST_IN_NOISE * noise))[-1]
            lengths.append(times[first + last + 1] - onset)
    if len(lengths) <= _SHARE_WITH_SPIKE * judged:
        return 0.0
    return math.ceil(_MASK_STEPS_PER_MS * np.median(lengths) - TIME_TOLERANCE) / _MASK_STEPS_PER_MS


# Wrong signs.


def wrong_signs(trial: Trial) -> Iterator[Notice]:
    """A warning for each recording whose current flows mostly against the driving force."""
    for recording, sample in zip(trial.recordings, _samples(trial), strict=True):
        if _flows_backwards(recording, sample) and sample.current.std() > _LEAST_FLOW * trial.size:
            seen = (
                "most of the current flows against the driving force: outward below the reversal "
                "potential, or inward above it. No channel can give such a current."
            )
            reversal = f"the reversal potential of {recording.reversal:g} mV"
            remedy = f"Check the current's sign, {reversal}, and any leak."
            yield Notice(f"{recording.name}: {seen} {remedy}", "sign", effect=1.0, remedy=remedy)


def _flows_backwards(recording: Recording, sample: _Settled) -> bool:
    """Whether most of the current flows against the driving force.

    It must do so both as it is and less its level at rest, since an offset has its own warning.
    """

    def is_backwards(flow: Array) -> bool:
        against = flow[flow * (sample.voltage - recording.reversal) < 0]
        least = max(_AGAINST * np.sum(flow**2), _FEWEST * (_CERTAIN * sample.noise) ** 2)
        return bool(np.sum(against**2) > least)

    if not is_backwards(sample.current):
        return False
    held = sample.current[np.abs(sample.voltage - recording.protocol.holding) <= _NEAR_HOLDING]
    return not len(held) or is_backwards(sample.current - np.median(held))
