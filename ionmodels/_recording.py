"""A current recorded under a protocol."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _display, _plots
from ._model import Model
from ._protocol import TIME_TOLERANCE, Protocol
from ._sampling import Sampling, plan_sampling
from ._simulate import REVERSAL, simulate, solve
from ._types import Array, set_fields

_SMALLEST_JUMP = 2.0  # mV between segments
_SMALLEST_EDGE = 10.0  # mV within one piece of a waveform, such as an upstroke
_EDGE_DURATION = 0.25  # ms
_LEAK_VOLTAGE = -75.0  # mV; a leak ramp stays below this, where hERG is shut
_LEAK_SPAN = 10.0  # mV


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Samples of a current. Usually from `read_recording` or `synthesize`.

    Attributes
    ----------
    protocol : Protocol
    current : array, shape (n,)
        In nA. Masked and missing samples are absent from this and from `times`.
    reversal : float
        The cell's reversal potential in mV.
    times : array, shape (n,)
        In ms, increasing. The default is every 0.1 ms over the whole protocol.
    name : str
        The default is the protocol's name.
    """

    protocol: Protocol
    current: Array
    reversal: float
    times: Array = None  # type: ignore[assignment]
    name: str = ""

    def __post_init__(self) -> None:
        _checks.instance("protocol", self.protocol, Protocol)
        current = _checks.vector("current", self.current)
        given = self.protocol.times() if self.times is None else self.times
        times = self.protocol._check_times(given)
        if len(current) != len(times):
            raise ValueError(
                f"current has the wrong length: {len(current)} samples for "
                f"{len(times)} times of protocol {self.protocol.name}"
            )
        for i in np.flatnonzero(np.diff(times) <= 0)[:1]:
            raise ValueError(f"times must increase, but {times[i + 1]} follows {times[i]}")
        reversal = _checks.finite("reversal", self.reversal)
        name = str(self.name or self.protocol.name)
        set_fields(self, current=current, times=times, reversal=reversal, name=name)

    def plot(self, ax: Any = None) -> Any:
        """Draw the current against time."""
        return _plots.trace(ax, self.times, self.current, self.name, **_plots.DATA_STYLE)

    def __reduce__(self) -> tuple:
        return Recording, (self.protocol, self.current, self.reversal, self.times, self.name)

    def __repr__(self) -> str:
        return f"<Recording {self.name!r}: {len(self.times)} samples>"

    def _repr_html_(self) -> str:
        header = ["protocol", "samples", "reversal (mV)", "lowest (nA)", "highest (nA)"]
        row = self.protocol.name, len(self.times), self.reversal
        return _display.table(self.name, header, [(*row, self.current.min(), self.current.max())])

    @cached_property
    def _sampling(self) -> Sampling:
        return plan_sampling(self.protocol, self.times)

    def _predict(self, model: Model, values: Mapping[str, float], solver: str = "exact") -> Array:
        return solve(model, values, self.protocol, self._sampling, self.reversal, solver)

    def _squared_error(self, prediction: Array) -> float:
        residuals = prediction - self.current
        # Not a BLAS dot product, whose rounding depends on the number of threads.
        return float(np.einsum("i,i", residuals, residuals))

    def _rmse(self, prediction: Array) -> float:
        return float(np.sqrt(self._squared_error(prediction) / len(prediction)))


def synthesize(
    model: Model,
    protocol: Protocol,
    *,
    noise: float,
    seed: Any,
    parameters: Mapping[str, float] | None = None,
    times: ArrayLike | None = None,
    reversal: float = REVERSAL,
) -> Recording:
    """A simulated recording with independent Gaussian noise.

    Parameters
    ----------
    noise : float
        The standard deviation in nA.
    seed : int or sequence of int
        Seeds a PCG-64 generator.
    model, protocol, parameters, times, reversal
        As in `simulate`.
    """
    current = simulate(model, protocol, parameters=parameters, times=times, reversal=reversal)
    current += _checks.generator(seed).normal(0, _checks.not_negative("noise", noise), len(current))
    return Recording(protocol, current, reversal, times)  # type: ignore[arg-type]


def mask_spikes(recording: Recording, mask_ms: float) -> Recording:
    """Leave out the samples within ``mask_ms`` after each jump in voltage."""
    protocol, times = recording.protocol, recording.times
    durations, starts, ends = protocol.segments.T
    jump = np.abs(starts - np.r_[protocol.holding, ends[:-1]]) >= _SMALLEST_JUMP
    edge = (np.abs(ends - starts) > _SMALLEST_EDGE) & (durations <= _EDGE_DURATION)
    jump[1:] |= edge[:-1]
    jumps = np.r_[-np.inf, protocol._edges[:-1][jump]] - TIME_TOLERANCE
    latest = jumps[np.searchsorted(jumps, times, side="right") - 1]
    kept = times - latest >= _checks.not_negative("mask_ms", mask_ms)
    if not kept.any():
        raise ValueError(f"mask_ms={mask_ms} leaves no samples")
    return replace(recording, times=times[kept], current=recording.current[kept])


def subtract_leak(recording: Recording) -> Recording:
    """Subtract the line in voltage that fits the current on the protocol's leak ramp."""
    protocol = recording.protocol
    durations, starts, ends = protocol.segments.T
    is_leak_ramp = (
        (np.maximum(starts, ends) <= _LEAK_VOLTAGE)
        & (np.abs(ends - starts) >= _LEAK_SPAN)
        & (durations >= 20)
        # Later ramps may carry a tail current.
        & (np.maximum.accumulate(np.maximum(starts, ends)) <= -60)
    )
    on_ramp = protocol._segment_at(recording.times) == np.argmax(is_leak_ramp)
    if not is_leak_ramp.any() or on_ramp.sum() < 10:
        raise ValueError(
            f"protocol {protocol.name} has no recorded leak ramp: one of 20 ms and "
            f"{_LEAK_SPAN:g} mV or more, below {_LEAK_VOLTAGE:g} mV, before any depolarisation"
        )
    voltage = protocol.voltage(recording.times)
    line = np.polyfit(voltage[on_ramp], recording.current[on_ramp], 1)
    return replace(recording, current=recording.current - np.polyval(line, voltage))
