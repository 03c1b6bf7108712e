"""A current recorded under a protocol."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks, display, plots
from .._base.values import Array, set_fields
from .._solver.currents import REVERSAL, simulate, solve
from .._solver.sampling import Sampling, plan_sampling
from .model import Model
from .protocol import Protocol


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
    warnings : tuple of str
        What `read_recording` warned of.
    """

    protocol: Protocol
    current: Array
    reversal: float
    times: Array = None  # type: ignore[assignment]
    name: str = ""
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        checks.instance("protocol", self.protocol, Protocol)
        current = checks.vector("current", self.current)
        given = self.protocol.times() if self.times is None else self.times
        times = self.protocol._check_times(given)
        if len(current) != len(times):
            raise ValueError(
                f"current has the wrong length: {len(current)} samples for "
                f"{len(times)} times of protocol {self.protocol.name}"
            )
        for i in np.flatnonzero(np.diff(times) <= 0)[:1]:
            raise ValueError(f"times must increase, but {times[i + 1]} follows {times[i]}")
        reversal = checks.finite("reversal", self.reversal)
        set_fields(self, current=current, times=times, reversal=reversal)
        set_fields(self, name=str(self.name or self.protocol.name), warnings=tuple(self.warnings))

    def plot(self, ax: Any = None) -> Any:
        """Draw the current against time."""
        return plots.trace(ax, self.times, self.current, self.name, **plots.DATA_STYLE)

    def __reduce__(self) -> tuple:
        return Recording, tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        return f"<Recording {self.name!r}: {len(self.times)} samples>"

    def _repr_html_(self) -> str:
        header = ["protocol", "samples", "reversal (mV)", "lowest (nA)", "highest (nA)"]
        row = self.protocol.name, len(self.times), self.reversal
        return display.table(self.name, header, [(*row, self.current.min(), self.current.max())])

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
    current += checks.generator(seed).normal(0, checks.not_negative("noise", noise), len(current))
    return Recording(protocol, current, reversal, times)  # type: ignore[arg-type]
