"""A wrong reversal potential, and rests between sweeps that are too short."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..._model import Recording, scheme_of
from ..._model.recording import as_read
from ..._model.sweeps import joined
from .trial import Fault, Trial, by_file

_NEAR_REVERSAL = 25.0, 60.0, np.inf  # mV, tried in turn. The nearer, the less the kinetics matter
_SURE = 1.0  # mV, the standard error that the first estimate must be within
# Sound cells reverse up to 7 mV from the Nernst potential. So a shift below the second size must
# explain most of the error, and a larger one only some of it.
_LEAST_SHIFT, _LARGE_SHIFT, _LARGEST_SHIFT = 4.0, 8.0, 100.0  # mV
_NEARLY_ALL, _MOST, _SOME = 0.9, 2 / 3, 0.2
_BOTH_WAYS = 0.01  # the least share of its peak that the current must reach in the other direction
_ROUGHLY = 0.75  # the share of each limit that a rough estimate must reach
_EXPECTED = 0.6  # the share of the gain that must be expected, for a trial to be worth its time
_MOST_ROUNDS, _SETTLED = 5, 0.2  # a count, and mV
_SHIFTS = np.arange(-200.0, 201.0)  # mV
_ABOVE_NOISE, _MUCH_AGAINST = 3.0, 0.003  # in sd of the noise; a share of the squared current
_RECOVERED = 10.0  # time constants


def reversal(trial: Trial) -> Fault | None:
    """A wrong reversal potential, either in all the files or in the most suspect one alone."""
    if not scheme_of(trial.model).has_reversal:
        return None
    files = by_file(trial.recordings)
    suspects = [list(range(len(trial.recordings)))]
    if len(files) > 1:
        suspects.append(max(files.values(), key=lambda own: _expected_gain(trial, own)))
    trials = [mended for positions in suspects if (mended := _shifted(trial, positions))]
    if not trials:
        return None
    mended = min(trials, key=lambda each: each.mean_square)
    findings = []
    for name, (sweep, *_) in files.items():
        given, found = trial.recordings[sweep].reversal, mended.recordings[sweep].reversal
        if found != given:
            seen = f"{name}: the current reverses near {found:.1f} mV, but the reversal "
            remedy = "Check the option reversal, the solutions and the junction potential."
            findings.append((f"{seen}potential was given as {given:.1f} mV.", remedy))
    return Fault("reversal", findings, mended)


def _shifted(trial: Trial, positions: Sequence[int]) -> Trial | None:
    """A trial in which the recordings at ``positions`` have a better reversal potential.

    It is None if the shift is too small, or explains too little of the error.
    """
    step = _first_shift(trial, positions)
    if abs(step) < _ROUGHLY * _LEAST_SHIFT:
        return None
    is_small = abs(step) < _ROUGHLY * _LARGE_SHIFT  # so that the first order holds
    if is_small and _expected_gain(trial, positions) < _EXPECTED * _MOST:
        return None
    # The wrong kinetics bias the first estimate. So fit again, and estimate again.
    shift, mended = 0.0, trial
    for _ in range(_MOST_ROUNDS):
        shift += step
        shifted = list(mended.recordings)
        for i in positions:
            shifted[i] = replace(shifted[i], reversal=shifted[i].reversal + step)
        refitted = mended.refitted(shifted, is_near=abs(step) < _LARGE_SHIFT)
        if refitted is None:
            return None
        if trial.gain(refitted) < _ROUGHLY * _least_gain(refitted, shift / _ROUGHLY):
            return None
        mended = refitted
        if abs(step := _shift_near_reversal(mended, positions)) < _SETTLED:
            break
    if abs(shift) < _LEAST_SHIFT or trial.gain(mended) < _least_gain(mended, shift):
        return None
    return mended if trial.is_improved(mended, 1) else None


def _first_shift(trial: Trial, positions: Sequence[int]) -> float:
    """A rough shift of the reversal potential in mV, estimated with no new fit."""
    return _shift_by_signs(trial, positions) or _shift_near_reversal(trial, positions)


def _expected_gain(trial: Trial, positions: Sequence[int]) -> float:
    """The share of the error that the first shift should remove, if the current is ohmic."""
    shift = _first_shift(trial, positions)
    added = {}
    for i, (recording, sample) in zip(positions, trial.part(positions), strict=True):
        force = sample.voltage - recording.reversal
        added[i] = -shift * sample.fitted / np.where(np.abs(force) > 0.1, force, np.inf)
    return trial.expected_gain(added)


def _least_gain(mended: Trial, shift: float) -> float:
    """The share of the error that a shift must explain, if it is to be believed."""
    fitted = np.concatenate([sample.fitted for sample in mended.thinned])
    # If the current never reverses, a shift may only stand in for a wrong model's rectification.
    if min(fitted.max(), -fitted.min()) < _BOTH_WAYS * np.abs(fitted).max():
        return _NEARLY_ALL
    return _SOME if abs(shift) >= _LARGE_SHIFT else _MOST


def _shift_by_signs(trial: Trial, positions: Sequence[int]) -> float:
    """The shift in mV that leaves the least current flowing against the driving force.

    It needs no model, so it serves where the fit is too far off to linearise. It is 0 unless much
    of the current flows against the driving force, and a shift ends nearly all of that.
    """
    against = np.zeros(len(_SHIFTS))
    total = 0.0
    for recording, sample in trial.part(positions):
        squares = (np.abs(sample.current) - _ABOVE_NOISE * sample.noise).clip(0) ** 2
        bins = np.searchsorted(_SHIFTS, sample.voltage - recording.reversal)
        outward, inward = (
            np.bincount(bins, squares * (sign * sample.current > 0), len(_SHIFTS) + 1).cumsum()
            for sign in (1, -1)
        )
        against += outward[:-1] + inward[-1] - inward[:-1]
        total += squares.sum()
    as_given, least = against[len(_SHIFTS) // 2], against.min()
    if as_given <= _MUCH_AGAINST * total or least > as_given / 10:
        return 0.0
    return float(np.median(_SHIFTS[against <= least + as_given / 1000]))


def _shift_near_reversal(trial: Trial, positions: Sequence[int]) -> float:
    """The shift in mV that best takes the fitted conductance to the data, or 0 if it is unclear."""
    pairs = trial.part(positions)
    force = np.concatenate([sample.voltage - recording.reversal for recording, sample in pairs])
    fitted = np.concatenate([sample.fitted for _, sample in pairs])
    current = np.concatenate([sample.current for _, sample in pairs])
    for span in _NEAR_REVERSAL:
        near = np.flatnonzero((np.abs(force) < span) & (np.abs(force) > 0.1))
        design = np.array([fitted[near], fitted[near] / force[near]])
        products = np.einsum("in,jn->ij", design, design)
        if not np.linalg.det(products) > 1e-9 * products[0, 0] * products[1, 1]:
            continue
        inverse = np.linalg.inv(products)
        factor, product = inverse @ np.einsum("in,n->i", design, current[near])
        error = np.sqrt(np.mean((current - fitted) ** 2) * inverse[1, 1])
        if factor > 0 and error < factor * max(_SURE, abs(product / factor) / 10):
            return float(np.clip(-product / factor, -_LARGEST_SHIFT, _LARGEST_SHIFT))
    return 0.0


def short_rest(trial: Trial) -> Fault | None:
    """Each sweep is taken to start from the steady state, but its file's clock may deny that."""
    recordings, findings = list[Recording](), []
    for name, positions in by_file(trial.recordings).items():
        sweeps = [trial.recordings[i] for i in positions]
        if (rest := too_short_rest(trial, sweeps)) is not None:
            findings.append((name, rest, sweeps[0].protocol.holding))
            sweeps = [joined(sweeps, name)]
        recordings += sweeps
    # A clock can run on without the time between sweeps. Joining them then makes the fit worse.
    if not findings or not (mended := trial.refitted(recordings)) or trial.gain(mended) < 0:
        return None
    remedy = (
        "The option join_sweeps simulates the sweeps in a row, with their rests. "
        "Or record with longer rests."
    )
    return Fault(
        "short_rest", [(_describe_rest(mended, *each), remedy) for each in findings], mended
    )


def too_short_rest(trial: Trial, sweeps: Sequence[Recording]) -> float | None:
    """The shortest rest in ms between a file's sweeps, if the model cannot recover in it."""
    if (rest := _shortest_rest(sweeps)) is None:
        return None
    holding = sweeps[0].protocol.holding
    slowest = trial.model.time_constants(holding, parameters=trial.values).max(initial=0)
    return rest if rest < _RECOVERED * slowest else None


def _shortest_rest(sweeps: Sequence[Recording]) -> float | None:
    """In ms, or None if the clock is unknown or the sweeps are not in its order."""
    rests = []
    for one, other in pairwise(sweeps):
        start, next_start = as_read(one).start, as_read(other).start
        if start is None or next_start is None or next_start < start + one.protocol.duration - 1e-6:
            return None
        rests.append(max(next_start - start - one.protocol.duration, 0.0))
    return min(rests, default=None)


def _describe_rest(mended: Trial, name: str, rest: float, holding: float) -> str:
    slowest = mended.model.time_constants(holding, parameters=mended.values).max()
    return (
        f"{name}: the rest of {rest:.4g} ms between sweeps is too short. The model's slowest gate "
        f"has a time constant of {slowest:.4g} ms at {holding:.4g} mV, so a sweep does not start "
        "from the steady state."
    )
