"""Take out of a recording what is not the channels' current. Each step returns a new recording.

- A *delay* is a time by which the current was recorded later than the voltage.
- A *capacitive spike* is the current that charges the membrane after a jump in voltage.
- The *leak* flows through the seal around the pipette. It is a straight line in voltage, which can
  be measured where the channels are shut.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base import Array, Notice, checks
from .amplifier import find_clipping, find_edges
from .clamp import filter_delay
from .jumps import find_jumps
from .protocol import TIME_DECIMALS, segment_at
from .recording import Recording, as_read, sampling_interval

SETTLING = 5.0  # ms after a jump, by which its spike is over

# We take the channels to be shut below the first voltage, as hERG is, until they see the second.
_SHUT = -75.0  # mV
_DEPOLARISED = -60.0  # mV
# The least that a leak ramp or step must have, for a line to be fitted to it.
_LEAK_SPAN = 10.0  # mV
_LEAK_DURATION = 20.0  # ms
_LEAK_SAMPLES = 10


class RawSweep(NamedTuple):
    """A recording, beside what it was before it was cleaned."""

    recording: Recording
    raw: Recording  # with the masked samples, and with the leak
    has_leak: bool  # whether a leak was subtracted


def undelayed(recording: Recording, delay_ms: float) -> Recording:
    """The recording with every sample ``delay_ms`` earlier. Any outside the protocol are lost."""
    times = (recording.times - checks.finite("delay_ms", delay_ms)).round(TIME_DECIMALS)
    kept = (times >= 0) & (times < recording.protocol.duration)
    if not kept.any():
        raise ValueError(f"delay_ms={delay_ms} leaves no samples")
    clipped_times = np.subtract(as_read(recording).clipped_times, delay_ms).round(TIME_DECIMALS)
    seen = as_read(recording)._replace(clipped_times=clipped_times.tolist())
    warnings = recording.warnings
    clamp = recording.protocol.clamp
    if clamp and clamp.filter and delay_ms > 0:
        message = (
            f"{recording.name}: the clamp's filter already allows for a delay of "
            f"{filter_delay(clamp):.2g} ms, and delay_ms is given too. If both are meant for the "
            "filter, its delay is counted twice, so leave out delay_ms."
        )
        warnings = (*warnings, Notice(message, "double_delay"))
    current = recording.current[kept]
    return replace(recording, times=times[kept], current=current, warnings=warnings, _as_read=seen)


def mask_spikes(recording: Recording, mask_ms: float) -> Recording:
    """The recording without the samples within ``mask_ms`` after each jump in voltage."""
    jumps = find_jumps(recording.protocol)
    kept = jumps.outside(recording.times, checks.not_negative("mask_ms", mask_ms))
    if not kept.any():
        raise ValueError(f"mask_ms={mask_ms} leaves no samples")
    if not len(jumps.onsets):
        message = (
            f"{recording.name}: mask_ms found no jump in the voltage, so nothing is masked. "
            "If the protocol has jumps, their spikes will bias a fit. Check voltage_unit, or give "
            "the command voltage as the option protocol."
        )
        return replace(recording, warnings=(*recording.warnings, Notice(message, "no_jump")))
    # The edges show a delay, and the mask is about to hide them.
    edges = find_edges(recording.times, recording.current, sampling_interval(recording))
    seen = as_read(recording)._replace(mask_ms=float(mask_ms), edges=edges.tolist())
    return replace(
        recording, times=recording.times[kept], current=recording.current[kept], _as_read=seen
    )


def subtract_leak(recording: Recording) -> Recording:
    """The recording less its leak: the line in voltage that fits its `leak_samples`."""
    chosen = leak_samples(recording)
    if chosen is None:
        raise ValueError(
            f"protocol {recording.protocol.name} has no recorded leak ramp or step: one of "
            f"{_LEAK_DURATION:g} ms and {_LEAK_SPAN:g} mV or more, below {_SHUT:g} mV, "
            "before any depolarisation. If its voltage is a measured one, "
            "give the command as protocol"
        )
    voltage = recording.protocol.voltage(recording.times)
    line = np.polyfit(voltage[chosen], recording.current[chosen], 1)
    noted = with_clipping_noted(recording, recording.times, recording.current)
    return replace(noted, current=recording.current - np.polyval(line, voltage))


def with_clipping_noted(recording: Recording, times: Array, as_recorded: Array) -> Recording:
    """The recording, with any certain clipping of the current ``as_recorded`` in its `AsRead`.

    Once something is subtracted, a clipped current is no longer level. So we look before that.
    """
    found = find_clipping(recording.protocol, times, as_recorded)
    if found is None or not found.is_certain or as_read(recording).limits:
        return recording
    clipped_times = times[found.is_clipped].tolist()
    seen = as_read(recording)._replace(limits=found.limits, clipped_times=clipped_times)
    return replace(recording, _as_read=seen)


def leak_samples(recording: Recording) -> Array | None:
    """Whether each sample shows the leak alone, or None if too few do.

    They are those of the first leak ramp, or else those of steps at which the channels are shut.
    """
    protocol = recording.protocol
    times = recording.times
    segment = segment_at(protocol, times)
    durations, starts, ends = protocol.segments.T
    highest = np.maximum(starts, ends)
    # After a depolarisation, even a low voltage may carry a tail current.
    is_shut = (highest <= _SHUT) & (np.maximum.accumulate(highest) <= _DEPOLARISED)

    is_ramp = is_shut & (np.abs(ends - starts) >= _LEAK_SPAN) & (durations >= _LEAK_DURATION)
    is_on_ramp = segment == np.argmax(is_ramp)
    if is_ramp.any() and is_on_ramp.sum() >= _LEAK_SAMPLES:
        return np.asarray(is_on_ramp)

    # A line needs two levels, each with enough samples after its spike.
    is_settled = is_shut[segment] & find_jumps(protocol).outside(times, SETTLING)
    per_level = max(_LEAK_SAMPLES, (_LEAK_DURATION - SETTLING) * len(times) / protocol.duration)
    if is_settled.sum() < 2 * per_level:
        return None
    voltages = np.sort(protocol.voltage(times[is_settled]))
    middle = int(per_level / 2)  # of the lowest level and of the highest, if they are short
    return is_settled if voltages[-middle] - voltages[middle] >= _LEAK_SPAN else None
