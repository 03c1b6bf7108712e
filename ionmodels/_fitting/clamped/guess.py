"""A recording as an ideal clamp would have made it, guessed with no model.

The recorded current I says how far the membrane was from its command. Let compensation leave the
resistance r, and let the membrane have the capacitance C. Then, if the amplifier were quick,

    voltage           = command + offset - r I
    channels' current = I + r C dI/dt

where each jump of the command is rounded off by the membrane's charging. The amplifier's lags and
its filter act mostly as one delay, which we take out of the samples' times.
"""

from dataclasses import replace

import numpy as np

from ..._base import Array
from ..._model import Clamp, Protocol, Recording
from ..._model.amplifier import noise_from_differences
from ..._model.clamp import NF_PER_PF, dial_of, filter_delay, prediction_of, uncompensated
from ..._model.jumps import find_jumps
from ..._model.polyline import main_corners
from ..._model.protocol import TIME_DECIMALS, segment_at, voltage_in
from ..._model.recording import sampling_interval, with_ideal_clamp

_CLOSE = 0.5  # mV, within which straight lines follow the fall in voltage,
_ABOVE_NOISE = 5.0  # or within this many standard deviations of its noise
_CHARGING_CUTS = np.array([0.5, 1.2, 2.3, 4.5])  # time constants after a jump
_FEWEST_TO_CUT = 4  # samples in a segment; a waveform's are left whole, which solves faster
_SHORTEST_PIECE = 1e-3  # ms
_AT_REST = 1.0  # mV from the holding potential


def as_if_ideal(recording: Recording, clamp: Clamp) -> Recording:
    """The recording with the guessed voltage as its protocol, given its clamp."""
    delay = clamp.command_lag + clamp.feedback_lag + filter_delay(clamp)
    times = (recording.times - delay).round(TIME_DECIMALS)
    # Within about that delay of a jump, the current is too blurred.
    kept = (times >= 0) & find_jumps(recording.protocol).outside(recording.times, 2 * delay)
    if kept.sum() < 2:
        return with_ideal_clamp(recording)
    times = times[kept]
    current = recording.current[kept]

    capacitance = clamp.capacitance * NF_PER_PF
    resistance = uncompensated(clamp)
    protocol = true_protocol(
        recording.protocol,
        *_as_straight_lines(times, resistance * current - clamp.offset),
        charging=(clamp.resistance - prediction_of(clamp) * dial_of(clamp)) * capacitance,
        interval=sampling_interval(recording),
    )
    channels = current + resistance * capacitance * np.gradient(current, times)
    return replace(recording, protocol=protocol, times=times, current=channels)


def _as_straight_lines(times: Array, fall: Array) -> tuple[Array, Array]:
    """The corners of a few straight lines that follow a noisy fall in voltage."""
    noise = noise_from_differences(np.diff(fall))
    corners = main_corners(times, fall, max(_CLOSE, _ABOVE_NOISE * noise))
    return times[corners], fall[corners]


def true_protocol(
    command: Protocol, times: Array, fall: Array, charging: float, interval: float
) -> Protocol:
    """The command less a fall in mV, with its jumps rounded off over ``charging`` ms."""
    durations, starts, ends = command.segments.T
    is_long = durations >= _FEWEST_TO_CUT * interval
    jumps = np.where(is_long, starts - np.r_[command.holding, ends[:-1]], 0.0)
    if charging < _SHORTEST_PIECE:
        jumps[:] = 0.0
    after_jumps = command.edges[:-1][jumps != 0, None] + charging * _CHARGING_CUTS
    edges = _with_cuts(command, np.r_[times, after_jumps.ravel()], is_long)
    segment = segment_at(command, edges[:-1])

    def voltage(at: Array) -> Array:
        elapsed = at - command.edges[segment]
        uncharged = jumps[segment] * np.exp(-elapsed / max(charging, _SHORTEST_PIECE))
        return np.asarray(voltage_in(command, segment, at) - uncharged - np.interp(at, times, fall))

    segments = np.c_[np.diff(edges).round(TIME_DECIMALS), voltage(edges[:-1]), voltage(edges[1:])]
    holding = command.holding
    if abs(command.voltage(times[:1])[0] - holding) < _AT_REST:  # so the first fall is that at rest
        holding -= fall[0]
    return replace(command, segments=segments, holding=holding, clamp=None)


def _with_cuts(protocol: Protocol, cuts: Array, may_be_cut: Array) -> Array:
    """A protocol's edges, with those cuts in some of its segments that leave no tiny piece."""
    cuts = np.unique(cuts)
    cuts = cuts[np.diff(cuts, prepend=-np.inf) > _SHORTEST_PIECE]
    segment = segment_at(protocol, cuts)
    room = np.minimum(cuts - protocol.edges[segment], protocol.edges[segment + 1] - cuts)
    return np.union1d(protocol.edges, cuts[may_be_cut[segment] & (room > _SHORTEST_PIECE)])
