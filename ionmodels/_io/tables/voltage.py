"""Checks on a sweep's voltage: against another trace of it or a protocol, and for current clamp."""

from itertools import product

import numpy as np

from ..._base import Array
from ..._model import Protocol

MOVING = 10.0  # mV over which a voltage must range to count as driven
_SMALLEST_PULSE = 1.5  # mV
_SETTLING = 2.0  # ms by which a measured voltage may lag
_BRIEF = 0.5  # ms for which it may stray


def disagreement(times: Array, expected: Array, seen: Array, allowed: float = 5.0) -> str | None:
    """Where ``seen`` first leaves the range of the latest ``expected``, by more than noise."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

    if len(times) < 3 or np.array_equal(expected, seen):
        return None
    interval = (times[-1] - times[0]) / (len(times) - 1)
    lag, brief = (int(min(span / interval, len(times))) + 1 for span in (_SETTLING, _BRIEF))
    recent = {"size": 2 * (lag // 2) + 3, "origin": lag // 2, "mode": "nearest"}  # and one ahead
    low = minimum_filter1d(expected, **recent)
    high = maximum_filter1d(expected, **recent)
    excess = uniform_filter1d(seen - seen.clip(low, high), brief)
    noise = np.median(np.abs(np.diff((seen - expected)[:100_000])))
    beyond = np.abs(excess) > allowed + 6 * noise
    if not beyond.any():
        return None
    first = int(beyond.argmax())
    worst = first + np.abs(seen - expected)[first : first + lag].argmax()
    share = f"{beyond.mean():.0%}" if beyond.mean() >= 0.01 else "under 1%"
    return (
        f"at {times[first]:g} ms, with {seen[worst]:.4g} against "
        f"{expected[worst]:.4g} mV. They disagree in {share} of the sweep"
    )


def follows_current(voltage: Array, current: Array) -> bool:
    """Whether the current switches between two levels, and the voltage only creeps after it."""
    if len(current) < 100 or np.isnan(current).any():
        return False
    low, high = np.quantile(current, [0.02, 0.98])
    is_high = current > (low + high) / 2
    on_level = np.abs(current - np.where(is_high, high, low)) < 0.1 * (high - low)
    edges = np.flatnonzero(np.diff(is_high))
    if on_level.mean() < 0.995 or not 1 <= len(edges) <= len(current) / 50:
        return False
    jumps = voltage[(edges + 3).clip(max=len(voltage) - 1)] - voltage[(edges - 2).clip(0)]
    rise = voltage[is_high].mean() - voltage[~is_high].mean()
    # Whatever is sharp in a clamped voltage shows in the current at once.
    is_level = np.ptp(voltage[: edges[0] + 1]) < rise / 2 or np.ptp(voltage[edges[-1] :]) < rise / 2
    return bool(rise > 2 and np.abs(jumps).max() < rise / 2 and is_level)


def moves(times: Array, voltage: Array) -> bool:
    """Whether a measured voltage leaves its usual level by more than noise."""
    level = np.full(len(voltage), np.median(voltage))
    return bool(disagreement(times, level, voltage, _SMALLEST_PULSE))


def contradiction(
    protocol: Protocol, times: Array, voltages: list[Array], delay_ms: float, junction: float
) -> list[str]:
    """A remark, if a given protocol agrees with none of the file's own traces of the voltage."""
    if not voltages:
        return []
    # The first samples may still show the holding potential, which is checked on its own.
    start = min(int(np.searchsorted(times, times[0] + _BRIEF)), len(times) - 1)
    later = times[start:]
    # The file's voltage may or may not have the delay of its current, and the junction's shift.
    for delay, shift, seen in product({0.0, delay_ms}, {0.0, junction}, voltages):
        if not disagreement(later, _played(protocol, later - delay) - shift, seen[start:]):
            return _other_holding(protocol, times[0] - delay, seen[0] + shift)
    seen = voltages[0][start:]
    where = disagreement(later, _played(protocol, later), seen)
    remark = f"its own voltage disagrees with protocol {protocol.name!r} {where}"
    return [f"{remark}. {_explanation(protocol, later, seen)}"]


def _played(protocol: Protocol, times: Array) -> Array:
    """The voltage, which is the holding potential before the protocol starts."""
    return np.where(times < 0, protocol.holding, protocol.voltage(times.clip(0, protocol.duration)))


def _other_holding(protocol: Protocol, time: float, first: float) -> list[str]:
    """A remark, if a sweep's first voltage shows another holding potential than the protocol's."""
    low, high = sorted([protocol.holding, *_played(protocol, np.array([time]))])
    if low - MOVING <= first <= high + MOVING:
        return []
    return [
        f"its own voltage starts at {first:z.0f} mV, but the holding potential of protocol "
        f"{protocol.name!r} is {protocol.holding:g} mV, so the channels would start in the wrong "
        "state; set holding"
    ]


def _explanation(protocol: Protocol, times: Array, seen: Array) -> str:
    """Why a voltage differs from a protocol, if a shift explains that, and what to do."""
    ours = _played(protocol, times)
    difference = float(np.median(seen - ours))
    if not disagreement(times, ours + difference, seen):
        side = "higher" if difference > 0 else "lower"
        cause = f"The file's voltage is {abs(difference):.3g} mV {side} throughout"
        return f"{cause}; if the file is right, leave out the option protocol"
    lag = _lag(times, ours, seen)
    if not disagreement(times, _played(protocol, times - lag), seen):
        side = "later" if lag > 0 else "earlier"
        cause = f"The file has the same protocol, {abs(lag):.6g} ms {side}"
        return f"{cause}; set delay_ms to {lag:.6g}, or leave out the option protocol"
    return (
        "To use the file's voltage, leave out the option protocol. If a table's voltage is what "
        "is wrong, skip it with the option columns"
    )


def _lag(times: Array, first: Array, second: Array) -> float:
    """The ms by which the second voltage follows the first, if their changes are lined up."""
    from scipy.signal import correlate, correlation_lags

    interval = float(np.median(np.diff(times)))
    count = min(round((times[-1] - times[0]) / interval) + 1, 4 * len(times))
    grid, interval = np.linspace(times[0], times[-1], count, retstep=True)
    early, late = (np.diff(np.interp(grid, times, voltage)) for voltage in (first, second))
    if not len(early):
        return 0.0
    best = correlate(late, early).argmax()
    return float(correlation_lags(len(late), len(early))[best] * interval)
