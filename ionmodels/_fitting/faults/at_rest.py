"""Faults of a recording that show in a fit's residuals while the channels are at rest.

A wrong model leaves residuals too. So a fault counts only as far as both the residuals and
the current itself show it, at times when the model carries little current.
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
from .conditions import too_short_rest
from .trial import Fault, Sample, Trial, by_file

_FEWEST, _CERTAIN = 20, 6.0  # samples, and standard errors
_NEAR_HOLDING, _WELL_BELOW = 5.0, 10.0  # mV
# As shares of the RMS current of all the fit's recordings.
_LEAST_OFFSET, _LEAST_SPIKE, _QUIET = 0.04, 0.25, 0.5
# The least shares of the current that are residual. Channels open at rest give a slope too.
_UNEXPLAINED, _UNEXPLAINED_SLOPE = 0.25, 0.75
# Channels open at rest can give a slope, and a fitted line takes up some of a model's error.
# So unless an offset and a slope are both seen at rest, it must remove this share of the error.
_GAIN_OF_SLOPE = 0.4
_SPIKE = 1.0  # ms in which a spike peaks
_SPIKE_OVER = 0.05  # of its height
_ABOVE_MODEL = 4.0  # a lower peak may be the channels' own, of which the model has too little
_AGAINST = 0.75  # of the current's square; noise alone has a half
_JUMPS = 200  # enough to judge by


class _Settled(NamedTuple):
    """Some of a recording's samples, which are clear of the jumps."""

    voltage: Array
    is_early: Array  # before the first depolarisation, so no model has a tail current to get wrong
    current: Array
    fitted: Array
    noise: float


class _Line(NamedTuple):
    """A current at rest, in nA."""

    held: float  # at the holding potential
    slope: float  # per mV
    has_offset: bool


def baseline(trial: Trial) -> Fault | None:
    """An offset or a leak."""
    if trial.fits_leak:
        return None
    lines = [
        _line_at_rest(sample, recording.protocol.holding, trial.size)
        for recording, sample in zip(trial.recordings, _samples(trial), strict=True)
    ]
    for sweeps in by_file(trial.recordings).values():
        # After a short rest, a sweep starts with the tail of the last. Only the first has none.
        is_later_only = not lines[sweeps[0]] and any(lines[i] for i in sweeps)
        own = [trial.recordings[i] for i in sweeps]
        if is_later_only and too_short_rest(trial, own) is not None:
            for i in sweeps:
                lines[i] = None
    if not any(lines) or not _is_worth_a_trial(trial, lines):
        return None
    offsets = [line._replace(slope=0.0) if line and line.has_offset else None for line in lines]
    constant = _subtracting(trial, offsets, "offset") if any(offsets) else None
    if constant and constant.mended and not _is_real(constant, trial):
        constant = None  # it is slow noise, or the current of channels that are open at rest

    # The protocol may not show a slope at rest. Then only a fitted line can find one.
    has_slope = any(line.slope for line in lines if line)
    sloping = _subtracting(trial, lines, "leak") if has_slope else _fitting_lines(trial, offsets)
    rival = constant.mended if constant and constant.mended else trial
    if sloping.mended is None or not _is_real(sloping, rival):
        return constant
    if (constant and has_slope) or rival.gain(sloping.mended) > _GAIN_OF_SLOPE:
        return sloping
    return constant


def _is_real(fault: Fault, before: Trial) -> bool:
    return fault.mended is not None and before.is_improved(fault.mended, len(fault.findings))


def _is_worth_a_trial(trial: Trial, lines: Sequence[_Line | None]) -> bool:
    added = {}
    for i, line in enumerate(lines):
        if line:
            above = trial.thinned[i].voltage - trial.recordings[i].protocol.holding
            added[i] = line.held + line.slope * above
    has_offset = any(line.has_offset for line in lines if line)
    return trial.expected_gain(added) > (0.0 if has_offset else _GAIN_OF_SLOPE / 2)


def _fitting_lines(trial: Trial, offsets: Sequence[_Line | None]) -> Fault:
    """Fit a leak with the model, and describe it for the recordings that have an offset."""
    if not (mended := replace(trial, fits_leak=True).refitted(trial.recordings)):
        return Fault("leak", [], None)
    findings = []
    for before, after, offset in zip(trial.recordings, mended.recordings, offsets, strict=True):
        above = before.protocol.voltage(before.times) - before.protocol.holding
        if offset and np.ptp(above) > _WELL_BELOW:
            slope, held = np.polyfit(above, before.current - after.current, 1)
            findings.append(_describe_line(trial, before, _Line(held, slope, True)))
    return Fault("leak", findings, mended if findings else None)


def _subtracting(trial: Trial, lines: Sequence[_Line | None], kind: str) -> Fault:
    findings, recordings = [], []
    for recording, line in zip(trial.recordings, lines, strict=True):
        if line:
            findings.append(_describe_line(trial, recording, line))
            above = recording.protocol.voltage(recording.times) - recording.protocol.holding
            leak = line.held + line.slope * above
            recording = replace(recording, current=recording.current - leak)
        recordings.append(recording)
    return Fault(kind, findings, trial.refitted(recordings))


def spikes(trial: Trial) -> Fault | None:
    findings, recordings = [], []
    samples = _samples(trial)
    for recording, fitted, sample in zip(trial.recordings, trial.fitted, samples, strict=True):
        # The fit leaves the tails of a current with the wrong sign, and they look like spikes.
        length = _spike_length(recording, fitted, sample.noise, trial.size)
        if length and not _flows_backwards(recording, sample):
            seen = "the current at rest shows capacitive spikes after the voltage jumps."
            remedy = f"The option mask_ms={length:g} leaves them out."
            findings.append((f"{recording.name}: {seen}", remedy))
            if find_jumps(recording.protocol).outside(recording.times, length).any():
                recording = mask_spikes(recording, length)
        recordings.append(recording)
    return Fault("spikes", findings, trial.refitted(recordings)) if findings else None


def wrong_signs(trial: Trial) -> Iterator[Notice]:
    for recording, sample in zip(trial.recordings, _samples(trial), strict=True):
        if _flows_backwards(recording, sample) and sample.current.std() > _QUIET * trial.size / 2:
            seen = "most of the current flows against the driving force, which no channel can fit."
            reversal = f"the reversal potential of {recording.reversal:g} mV"
            remedy = f"Check its sign, {reversal}, and the leak."
            yield Notice(f"{recording.name}: {seen} {remedy}", "sign", 1.0, remedy)


@remembered
def _samples(trial: Trial) -> list[_Settled]:
    return list(map(_settled, trial.recordings, trial.thinned))


def _settled(recording: Recording, sample: Sample) -> _Settled:
    times, voltage, current, fitted, noise, _ = sample
    is_early = np.maximum.accumulate(voltage) <= recording.protocol.holding + 2 * _WELL_BELOW
    settled = find_jumps(recording.protocol).outside(times, SETTLING)
    return _Settled(voltage[settled], is_early[settled], current[settled], fitted[settled], noise)


def _flows_backwards(recording: Recording, sample: _Settled) -> bool:
    """Both as it is and less its level at rest, since an offset has its own warning."""

    def is_backwards(flow: Array) -> bool:
        against = flow[flow * (sample.voltage - recording.reversal) < 0]
        least = max(_AGAINST * np.sum(flow**2), _FEWEST * (_CERTAIN * sample.noise) ** 2)
        return bool(np.sum(against**2) > least)

    if not is_backwards(sample.current):
        return False
    held = sample.current[np.abs(sample.voltage - recording.protocol.holding) <= _NEAR_HOLDING]
    return not len(held) or is_backwards(sample.current - np.median(held))


def _line_at_rest(sample: _Settled, holding: float, size: float) -> _Line | None:
    above, is_quiet = sample.voltage - holding, np.abs(sample.fitted) <= _QUIET * size

    def shift(chosen: Array) -> tuple[Array, float]:
        """The medians of the current and the residual, and their standard error."""
        if (count := np.count_nonzero(chosen)) < _FEWEST:
            return np.zeros(2), np.inf
        current = sample.current[chosen]
        pair = np.array([current, current - sample.fitted[chosen]])
        medians = np.partition(pair, count // 2)[:, count // 2]
        return medians, 1.25 * sample.noise / np.sqrt(count)

    is_held = is_quiet & (np.abs(above) <= _NEAR_HOLDING)
    throughout, error = shift(is_held)
    first, first_error = shift(is_held & sample.is_early)
    # A baseline that only wanders is not the same at the start and later.
    offsets = np.r_[throughout, first] if np.isfinite(first_error) else throughout
    least = max(_CERTAIN * error, _LEAST_OFFSET * size, _UNEXPLAINED * abs(throughout[0]))
    has_offset = _all_beyond(offsets, least)

    is_low = is_quiet & sample.is_early & (above <= -_WELL_BELOW)
    low, low_error = shift(is_low)
    least = max(_CERTAIN * np.hypot(low_error, first_error), _LEAST_OFFSET * size)
    least = max(least, _UNEXPLAINED_SLOPE * abs(low[0] - first[0]))
    has_slope = _all_beyond(low - first, least) and _all_beyond(low, least / 2)
    if not (has_offset or has_slope):
        return None
    slope = (low[0] - first[0]) / np.median(above[is_low]) if has_slope else 0.0
    return _Line((first if np.isfinite(first_error) else throughout)[0], slope, has_offset)


def _describe_line(trial: Trial, recording: Recording, line: _Line) -> tuple[str, str]:
    held, slope = (trial.scales.get(recording.name, 1.0) * value for value in line[:2])
    seen = f"an offset or a leak of {held:.2g} nA"
    # A line from a short ramp is noisy where it is extended, so a constant is the first choice.
    remedy = f"Read this file with offset={held:.2g}, added to any offset that it has. "
    if slope:
        seen, remedy = f"a leak of {1000 * slope:.2g} nS, and {held:.2g} nA", ""
    if leak_samples(recording) is not None:
        remedy += "The reader's option leak subtracts a line in voltage. "
    remedy += "To fit a leak, give leak=True to fit, fit_leak to a study, or the flag --fit-leak."
    return f"{recording.name}: the current at rest shows {seen} at the holding potential.", remedy


def _all_beyond(values: Array, least: float) -> bool:
    return bool(values.min() > least or values.max() < -least)


def _spike_length(recording: Recording, fitted: Array, noise: float, size: float) -> float:
    """How many ms after a jump the spikes last, or 0 if most jumps have none."""
    times, current = recording.times, recording.current
    least = max(_CERTAIN * noise, _LEAST_SPIKE * size)
    onsets = find_jumps(recording.protocol).onsets[:_JUMPS]
    # From the first sample that is left, so that a mask that is too short is noticed.
    firsts = np.searchsorted(times, onsets - 1e-6)
    firsts = firsts[firsts < len(times)]
    marks = np.searchsorted(times, times[firsts, None] + [_SPIKE, SETTLING, 2 * SETTLING])
    judged, lengths = 0, []
    for onset, first, (peak, settled, end) in zip(onsets, firsts, marks.tolist(), strict=False):
        later = slice(settled, max(end, settled + 3))
        carried = np.abs(fitted[first:end]).max()
        if later.stop > len(times) or carried > _QUIET * size:
            continue
        own = current[first:settled] - current[later].mean()
        if np.abs(own[: peak - first]).max() <= least:
            judged += 1
            continue
        residual = own - (fitted[first:settled] - fitted[later].mean())
        heights = np.minimum(np.abs(own), np.abs(residual))
        height = heights[: peak - first].max()
        if least < height < _ABOVE_MODEL * carried:
            continue
        judged += 1
        if height > least:
            last = np.flatnonzero(heights >= max(_SPIKE_OVER * height, 4 * noise))[-1]
            lengths.append(times[first + last + 1] - onset)
    return math.ceil(10 * np.median(lengths) - 1e-6) / 10 if len(lengths) > judged / 3 else 0.0
