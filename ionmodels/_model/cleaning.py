"""Take the amplifier's part out of a recording: capacitive spikes, leak and offset."""

from dataclasses import replace

import numpy as np

from .._base import Array, Notice, checks
from .jumps import find_jumps
from .protocol import segment_at
from .recording import Recording

_SHUT, _DEPOLARISED = -75.0, -60.0  # mV; hERG is shut below the first until it sees the second
_LEAK_SPAN, _LEAK_DURATION, _LEAK_SAMPLES = 10.0, 20.0, 10  # mV, ms and a count, at the least
SETTLING = 5.0  # ms after a jump, by which its spike is over


def mask_spikes(recording: Recording, mask_ms: float) -> Recording:
    """Leave out the samples within ``mask_ms`` after each jump in voltage."""
    jumps = find_jumps(recording.protocol)
    kept = jumps.outside(recording.times, checks.not_negative("mask_ms", mask_ms))
    if not kept.any():
        raise ValueError(f"mask_ms={mask_ms} leaves no samples")
    if not len(jumps.onsets):
        message = (
            f"{recording.name}: mask_ms found no jump in the voltage, so nothing is masked. "
            "If there are jumps, check voltage_unit, or give the command as the protocol."
        )
        return replace(recording, warnings=(*recording.warnings, Notice(message, "no_jump")))
    return replace(recording, times=recording.times[kept], current=recording.current[kept])


def subtract_leak(recording: Recording) -> Recording:
    """Subtract the line in voltage that fits the current on the protocol's leak ramp or step."""
    chosen = leak_samples(recording)
    if chosen is None:
        raise ValueError(
            f"protocol {recording.protocol.name} has no recorded leak ramp or step: one of "
            f"{_LEAK_DURATION:g} ms and {_LEAK_SPAN:g} mV or more, below {_SHUT:g} mV, "
            "before any depolarisation"
        )
    voltage = recording.protocol.voltage(recording.times)
    line = np.polyfit(voltage[chosen], recording.current[chosen], 1)
    return replace(recording, current=recording.current - np.polyval(line, voltage))


def leak_samples(recording: Recording) -> Array | None:
    """Which samples show the leak alone, if enough of them do."""
    protocol, times = recording.protocol, recording.times
    durations, starts, ends = protocol.segments.T
    highest, segment = np.maximum(starts, ends), segment_at(protocol, times)
    # Later segments may carry a tail current.
    is_shut = (highest <= _SHUT) & (np.maximum.accumulate(highest) <= _DEPOLARISED)
    is_ramp = is_shut & (np.abs(ends - starts) >= _LEAK_SPAN) & (durations >= _LEAK_DURATION)
    on_ramp = segment == np.argmax(is_ramp)
    if is_ramp.any() and on_ramp.sum() >= _LEAK_SAMPLES:
        return np.asarray(on_ramp)

    settled = is_shut[segment] & find_jumps(protocol).outside(times, SETTLING)
    needed = max(_LEAK_SAMPLES, (_LEAK_DURATION - SETTLING) * len(times) / protocol.duration)
    if settled.sum() < 2 * needed:
        return None
    voltages = np.sort(protocol.voltage(times[settled]))
    middle = int(needed / 2)  # of the lowest level and of the highest, if they are short
    return settled if voltages[-middle] - voltages[middle] >= _LEAK_SPAN else None
