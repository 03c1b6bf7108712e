"""Take the amplifier's part out of a recording: its delay, capacitive spikes and leak."""

from dataclasses import replace

import numpy as np

from .._base import Array, Notice, checks
from .amplifier import find_clipping, find_edges
from .jumps import find_jumps
from .protocol import segment_at
from .recording import Recording, as_read, sampling_interval

_SHUT, _DEPOLARISED = -75.0, -60.0  # mV; hERG is shut below the first until it sees the second
_LEAK_SPAN, _LEAK_DURATION, _LEAK_SAMPLES = 10.0, 20.0, 10  # mV, ms and a count, at the least
SETTLING = 5.0  # ms after a jump, by which its spike is over


def undelayed(recording: Recording, delay_ms: float) -> Recording:
    """With every sample ``delay_ms`` earlier. Those that then lie outside the protocol are lost."""
    times = (recording.times - checks.finite("delay_ms", delay_ms)).round(9)
    kept = (times >= 0) & (times < recording.protocol.duration)
    if not kept.any():
        raise ValueError(f"delay_ms={delay_ms} leaves no samples")
    clipped_times = np.subtract(as_read(recording).clipped_times, delay_ms).round(9).tolist()
    seen = as_read(recording)._replace(clipped_times=clipped_times)
    return replace(recording, times=times[kept], current=recording.current[kept], _as_read=seen)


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
    edges = find_edges(recording.times, recording.current, sampling_interval(recording))
    seen = as_read(recording)._replace(mask_ms=float(mask_ms), edges=edges.tolist())
    return replace(
        recording, times=recording.times[kept], current=recording.current[kept], _as_read=seen
    )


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
    noted = with_clipping_noted(recording, recording.times, recording.current)
    return replace(noted, current=recording.current - np.polyval(line, voltage))


def with_clipping_noted(recording: Recording, times: Array, as_recorded: Array) -> Recording:
    """Once something is subtracted, a clipped current is no longer level. So look before that."""
    found = find_clipping(recording.protocol, times, as_recorded)
    if not (found and found.is_certain) or as_read(recording).limits:
        return recording
    clipped_times = times[found.is_clipped].tolist()
    seen = as_read(recording)._replace(limits=found.limits, clipped_times=clipped_times)
    return replace(recording, _as_read=seen)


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
