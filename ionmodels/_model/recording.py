"""A recording: the current that was measured under a protocol, as samples in time.

Reading a file may clean the current, for instance by masking its spikes. What the search for faults
needs to know of the file before that is kept with the recording, as its `AsRead`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from .._base import Array, Axes, checks, display, plots, remembered, set_fields
from .._base.warnings import Notice, as_notices
from .protocol import Protocol, sample_times

_GAPS = 2000  # between the first samples, which are enough to find the sampling interval


class AsRead(NamedTuple):
    """What a file showed, and cleaning its recording would hide. Times are in ms."""

    start: float | None = None  # of the sweep, if the file's clock runs on from sweep to sweep
    mask_ms: float = 0.0  # how long after each jump the samples were left out
    edges: Sequence[Sequence[float]] = ()  # as `find_edges` gives them, before the mask
    limits: Sequence[float] = ()  # nA, at which it was clipped before anything was subtracted
    clipped_times: Sequence[float] = ()  # of the samples at those limits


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
    warnings: tuple[Notice, ...] = ()
    _as_read: AsRead = AsRead()

    def __post_init__(self) -> None:
        checks.instance("protocol", self.protocol, Protocol)
        current = checks.vector("current", self.current)
        times = sample_times(self.protocol, self.times)
        times.flags.writeable = False
        if len(current) != len(times):
            raise ValueError(
                f"current has the wrong length: {len(current)} samples for "
                f"{len(times)} times of protocol {self.protocol.name}"
            )
        out_of_order = np.flatnonzero(times[1:] <= times[:-1])
        if len(out_of_order):
            i = out_of_order[0]
            raise ValueError(f"times must increase, but {times[i + 1]} follows {times[i]}")
        set_fields(
            self,
            current=current,
            times=times,
            reversal=checks.finite("reversal", self.reversal),
            name=str(self.name or self.protocol.name),
            warnings=tuple(as_notices(self.warnings, "reading")),
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the current against time."""
        return plots.trace(ax, self.times, self.current, self.name, **plots.DATA_STYLE)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Unpickle through the constructor, which makes the arrays read-only again."""
        return Recording, tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        return f"<Recording {self.name!r}: {len(self.times)} samples>"

    _repr_html_ = display.notebook_view("recording")


def as_read(recording: Recording) -> AsRead:
    """What the recording's file showed. It is for this package, and so no public attribute."""
    return recording._as_read


@remembered
def sampling_interval(recording: Recording) -> float:
    """The typical time in ms between samples, rounded so that like recordings share a mesh."""
    gaps = np.diff(recording.times[: _GAPS + 1])
    return float(f"{np.median(gaps):.3g}") if len(gaps) else recording.protocol.duration
