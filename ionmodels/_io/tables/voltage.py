"""Checks on a sweep's voltage: against another trace of it, and for current clamp."""

import numpy as np

from ..._base import Array

MOVING = 10.0  # mV over which a voltage must range to count as driven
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
    return (
        f"at {times[first] - times[0]:g} ms, with {seen[worst]:.4g} against "
        f"{expected[worst]:.4g} mV, and in {beyond.mean():.0%} of the sweep"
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
