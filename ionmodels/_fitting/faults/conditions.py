"""Wrong assumptions about the experiment: its reversal potential, and the rests between sweeps.

The *driving force* is the voltage less the reversal potential, and gives the current its sign.
A *shift* is what must be added to the given reversal potential to get the true one. ``positions``
are the indices of the recordings that it applies to.

Each sweep is simulated from the steady state. That is wrong if the *rest* since the sweep before
was too short for the channels to recover.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..._model import Recording, scheme_of
from ..._model.conditions import parameters_under, with_constants
from ..._model.protocol import TIME_TOLERANCE, Protocol, have_same_conditions
from ..._model.recording import as_read
from ..._model.sweeps import joined
from .trial import Fault, Trial, by_file

# Sound cells reverse up to 7 mV from the Nernst potential. So a small shift must explain most of
# the error, and a large one only some of it.
_LEAST_SHIFT = 4.0  # mV
_LARGE_SHIFT = 8.0  # mV
_GAIN_OF_SMALL_SHIFT = 2 / 3
_GAIN_OF_LARGE_SHIFT = 0.2
_GAIN_IF_ONE_WAY = 0.9  # for any shift, if the current never reverses
_BOTH_WAYS = 0.01  # the least share of its peak that the current must reach in the other direction

# Trials of a shift.
_ROUGHLY = 0.75  # the share of each limit above that a rough estimate must reach
_EXPECTED = 0.6  # the share of the gain that must be expected, for a trial to be worth its time
_MOST_ROUNDS = 5  # of fitting and estimating again
_CONVERGED = 0.2  # mV; a smaller step ends the rounds

# The estimate from the signs of the current.
_SHIFTS = np.arange(-200.0, 201.0)  # mV; those that are tried, with 0 in the middle
_ABOVE_NOISE = 3.0  # standard deviations; a smaller current has no sure sign
_MUCH_AGAINST = 0.003  # the share of the squared current that must flow against the driving force
_LEFT_AGAINST = 0.1  # the share of that which the best shift may leave
_AS_GOOD = 0.001  # the further share of it that another shift may leave, and tie with the best

# The estimate from the fitted current.
_NEAR_REVERSAL = 25.0, 60.0, np.inf  # mV, tried in turn. The nearer, the less the kinetics matter
_LEAST_FORCE = 0.1  # mV; we do not divide by a smaller driving force
_COLLINEAR = 1e-9  # the squared sine of the angle below which two regressors count as one
_SURE = 1.0  # mV; the standard error that the estimate must be within,
_SURE_SHARE = 0.1  # unless it is within this share of the estimate
_LARGEST_SHIFT = 100.0  # mV

_RECOVERED = 10.0  # time constants of rest, after which a gate is at its steady state


def reversal(trial: Trial) -> Fault | None:
    """A wrong reversal potential, either in all the files or in the most suspect one alone."""
    if not scheme_of(trial.model).has_reversal:
        return None
    files = by_file(trial.recordings)
    suspects = [list(range(len(trial.recordings)))]
    if len(files) > 1:
        suspects.append(max(files.values(), key=lambda own: _expected_gain(trial, own)))
    attempts = [_shifted(trial, positions) for positions in suspects]
    trials = [attempt for attempt in attempts if attempt is not None]
    if not trials:
        return None
    mended = min(trials, key=lambda each: each.mean_square)
    findings = []
    for name, positions in files.items():
        given = trial.recordings[positions[0]].reversal
        found = mended.recordings[positions[0]].reversal
        if found != given:
            seen = (
                f"{name}: the current reverses near {found:.1f} mV, but the reversal "
                f"potential was given as {given:.1f} mV."
            )
            remedy = "Check the option reversal, the solutions and the junction potential."
            findings.append((seen, remedy))
    return Fault("reversal", findings, mended)


def _shifted(trial: Trial, positions: Sequence[int]) -> Trial | None:
    """A trial in which the recordings at ``positions`` have a better reversal potential.

    It is None if the shift is too small, or explains too little of the error.
    """
    step = _first_shift(trial, positions)
    if abs(step) < _ROUGHLY * _LEAST_SHIFT:
        return None
    is_small = abs(step) < _ROUGHLY * _LARGE_SHIFT  # so that the first order holds
    if is_small and _expected_gain(trial, positions) < _EXPECTED * _GAIN_OF_SMALL_SHIFT:
        return None
    # The wrong kinetics bias the first estimate. So fit again, and estimate again.
    shift = 0.0
    mended = trial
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
        step = _shift_near_reversal(mended, positions)
        if abs(step) < _CONVERGED:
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
        force = np.where(np.abs(force) > _LEAST_FORCE, force, np.inf)
        added[i] = -shift * sample.fitted / force
    return trial.expected_gain(added)


def _least_gain(mended: Trial, shift: float) -> float:
    """The share of the error that a shift must explain, if it is to be believed."""
    fitted = np.concatenate([sample.fitted for sample in mended.thinned])
    # If the current never reverses, a shift may only stand in for a wrong model's rectification.
    if min(fitted.max(), -fitted.min()) < _BOTH_WAYS * np.abs(fitted).max():
        return _GAIN_IF_ONE_WAY
    return _GAIN_OF_LARGE_SHIFT if abs(shift) >= _LARGE_SHIFT else _GAIN_OF_SMALL_SHIFT


def _shift_by_signs(trial: Trial, positions: Sequence[int]) -> float:
    """The shift in mV that leaves the least current flowing against the driving force.

    It needs no model, so it serves where the fit is too far off to linearise. It is 0 unless much
    of the current flows against the driving force, and a shift ends nearly all of that.
    """
    against = np.zeros(len(_SHIFTS))  # the squared current against the force, for each shift
    total = 0.0
    for recording, sample in trial.part(positions):
        squares = (np.abs(sample.current) - _ABOVE_NOISE * sample.noise).clip(0) ** 2
        bins = np.searchsorted(_SHIFTS, sample.voltage - recording.reversal)
        # The sums over the samples whose force is at most each shift, and last over all of them.
        outward = np.bincount(bins, np.where(sample.current > 0, squares, 0), len(_SHIFTS) + 1)
        inward = np.bincount(bins, np.where(sample.current < 0, squares, 0), len(_SHIFTS) + 1)
        outward = outward.cumsum()
        inward = inward.cumsum()
        # An outward current is wrong below the reversal potential, and an inward one above it.
        against += outward[:-1] + inward[-1] - inward[:-1]
        total += squares.sum()
    as_given = against[len(_SHIFTS) // 2]
    least = against.min()
    if as_given <= _MUCH_AGAINST * total or least > _LEFT_AGAINST * as_given:
        return 0.0
    return float(np.median(_SHIFTS[against <= least + _AS_GOOD * as_given]))


def _shift_near_reversal(trial: Trial, positions: Sequence[int]) -> float:
    """The shift in mV that best takes the fitted current to the data, or 0 if it is unclear.

    The fitted conductance is fitted / force. With a shift, and a factor on that conductance, an
    ohmic current is factor * fitted - factor * shift * fitted / force. So we regress the data on
    those two terms.
    """
    pairs = trial.part(positions)
    force = np.concatenate([sample.voltage - recording.reversal for recording, sample in pairs])
    fitted = np.concatenate([sample.fitted for _, sample in pairs])
    current = np.concatenate([sample.current for _, sample in pairs])
    for span in _NEAR_REVERSAL:
        near = np.flatnonzero((np.abs(force) < span) & (np.abs(force) > _LEAST_FORCE))
        design = np.array([fitted[near], fitted[near] / force[near]])  # shape (2, samples)
        gram = np.einsum("in,jn->ij", design, design)
        if not np.linalg.det(gram) > _COLLINEAR * gram[0, 0] * gram[1, 1]:
            continue
        inverse = np.linalg.inv(gram)
        factor, of_conductance = inverse @ np.einsum("in,n->i", design, current[near])
        if not factor > 0:
            continue
        shift = -of_conductance / factor
        standard_error = np.sqrt(np.mean((current - fitted) ** 2) * inverse[1, 1]) / factor
        if standard_error < max(_SURE, _SURE_SHARE * abs(shift)):
            return float(np.clip(shift, -_LARGEST_SHIFT, _LARGEST_SHIFT))
    return 0.0


def short_rest(trial: Trial) -> Fault | None:
    """Rests that a file's clock shows to be too short, with a trial that joins its sweeps."""
    recordings: list[Recording] = []
    suspects = []
    for name, positions in by_file(trial.recordings).items():
        sweeps = [trial.recordings[i] for i in positions]
        rest = too_short_rest(trial, sweeps)
        if rest is None:
            recordings += sweeps
        else:
            suspects.append((name, rest, sweeps[0].protocol))
            recordings.append(joined(sweeps, name))
    if not suspects:
        return None
    mended = trial.refitted(recordings)
    # A clock can run on without the time between sweeps. Joining them then makes the fit worse.
    if mended is None or trial.gain(mended) < 0:
        return None
    remedy = (
        "Set the option join_sweeps, which simulates the sweeps one after another with their "
        "rests. Or record again with longer rests."
    )
    findings = [(_describe_rest(mended, *suspect), remedy) for suspect in suspects]
    return Fault("short_rest", findings, mended)


def too_short_rest(trial: Trial, sweeps: Sequence[Recording]) -> float | None:
    """The shortest rest in ms between a file's sweeps, if the model cannot recover in it."""
    rest = _shortest_rest(sweeps)
    protocol = sweeps[0].protocol
    if rest is None or not all(have_same_conditions(s.protocol, protocol) for s in sweeps):
        return None
    return rest if rest < _RECOVERED * _slowest_at_rest(trial, protocol) else None


def _slowest_at_rest(trial: Trial, protocol: Protocol) -> float:
    """The longest time constant in ms at a protocol's holding potential, under its conditions."""
    model = with_constants(trial.model, protocol.conditions)
    values = parameters_under(trial.values, protocol.conditions)
    return float(model.time_constants(protocol.holding, parameters=values).max(initial=0))


def _shortest_rest(sweeps: Sequence[Recording]) -> float | None:
    """The least ms between sweeps, or None if the clock is unknown or they are out of order."""
    rests = []
    for one, other in pairwise(sweeps):
        start = as_read(one).start
        next_start = as_read(other).start
        if start is None or next_start is None:
            return None
        if next_start < start + one.protocol.duration - TIME_TOLERANCE:
            return None
        rests.append(max(next_start - start - one.protocol.duration, 0.0))
    return min(rests, default=None)


def _describe_rest(mended: Trial, name: str, rest: float, protocol: Protocol) -> str:
    """What was seen in a file whose sweeps rest for ``rest`` ms at the holding potential."""
    holding = protocol.holding
    slowest = _slowest_at_rest(mended, protocol)
    return (
        f"{name}: the rest of {rest:.4g} ms between sweeps is too short. The model's slowest gate "
        f"has a time constant of {slowest:.4g} ms at {holding:.4g} mV, so the sweeps do not start "
        "from the steady state that the fit assumes."
    )
