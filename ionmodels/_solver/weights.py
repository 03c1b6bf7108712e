"""What multiplies the gates at each sample: conductance, rectification and driving force."""

from collections.abc import Mapping
from functools import lru_cache
from threading import get_ident

import numpy as np

from .._base import Array, SolverError
from .._model.protocol import TIME_TOLERANCE, Protocol
from .._model.scheme import Scheme
from .kernels.clock import Clock

_TYPICAL_FORCE = 100.0  # mV
_MOST_KEPT = 2**19  # samples, for each thread


def weights_at(
    scheme: Scheme, values: Mapping[str, float], protocol: Protocol, clock: Clock, reversal: float
) -> tuple[Array, float]:
    """A row for each term of the current, and about how large the conductance is."""
    (durations, starts, ends), edges = protocol.segments.T, protocol.edges
    if len(clock.times):
        firsts = np.searchsorted(clock.times, edges - TIME_TOLERANCE)
    else:
        firsts = np.ceil((edges - TIME_TOLERANCE - clock.start) / clock.interval).astype(np.intp)
    firsts[0], firsts[-1] = 0, clock.samples
    counts = np.diff(firsts := firsts.clip(0, clock.samples))

    # A step needs one value, and a ramp one for each of its samples.
    needed = np.where(starts == ends, counts > 0, counts)
    segment = np.repeat(np.arange(len(counts)), needed)
    sample = np.arange(len(segment)) + (firsts[:-1] - needed.cumsum() + needed)[segment]
    times = clock.times[sample] if len(clock.times) else clock.start + sample * clock.interval
    voltages = starts[segment] + ((ends - starts) / durations)[segment] * (times - edges[segment])
    weights = scheme.weight_program(values, voltages, reversal)
    if not np.isfinite(largest := np.abs(weights).max()):
        at = voltages[np.isfinite(weights).all(axis=0).argmin()]
        raise SolverError(f"the current is undefined or infinite at {at:g} mV")
    repeats = np.diff(sample, append=clock.samples)
    return np.repeat(weights, repeats, axis=1), float(largest / _TYPICAL_FORCE)


def spare_array(size: int) -> Array:
    """New memory would cost more than solving a gate does."""
    return _kept(get_ident())[:size] if size <= _MOST_KEPT else np.empty(size)


@lru_cache(16)
def _kept(_thread: int) -> Array:
    return np.empty(_MOST_KEPT)


def multiply_by_power(out: Array, base: Array, power: float) -> None:
    if power in range(9):  # many times faster than NumPy's power
        for _ in range(int(power)):
            out *= base
    else:
        out *= base.clip(1e-100) ** power
