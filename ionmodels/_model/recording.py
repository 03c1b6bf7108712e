"""A recording: the current that was measured under a protocol, as samples in time.

Reading a file may clean the current, for instance by masking its spikes. What the search for faults
needs to know of the file before that is kept with the recording, as its `AsRead`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from .._base import Array, Axes, checks, display, plots, remembered, set_fields
from .._base.warnings import Notice, as_notices
from .._method import Data
from .clamp import are_alike, clamp_in_words
from .protocol import (
    TIME_TOLERANCE,
    Protocol,
    conditions_in_words,
    have_same_conditions,
    sample_times,
    segment_at,
    voltage_in,
)

_GAPS = 2000  # between the first samples, which are enough to find the sampling interval
# Two recordings repeat one protocol if, over each of so many stretches, their mean voltages agree
# within so many mV, and if their samples span the same time, within this share of it.
_STRETCHES = 1000
_SAME_VOLTAGE = 1.0
_SAME_SPAN = 0.01
# A prediction is for another protocol if its voltage is this many mV away, at more than this share
# of the samples. A measured voltage is less far from its command.
_APART = 4.0
_OFTEN = 0.02
_PREDICT_IT = "to compare with a recording, use predict(recording)"


class AsRead(NamedTuple):
    """What a file showed, and cleaning its recording would hide. Times are in ms."""

    start: float | None = None  # of the sweep, if the file's clock runs on from sweep to sweep
    mask_ms: float = 0.0  # how long after each jump the samples were left out
    edges: Sequence[Sequence[float]] = ()  # as `find_edges` gives them, before the mask
    limits: Sequence[float] = ()  # nA, at which it was clipped before anything was subtracted
    clipped_times: Sequence[float] = ()  # of the samples at those limits
    scale: float = 1.0  # by which the current has been divided, if that matters to its clamp


@dataclass(frozen=True, eq=False, repr=False)
class Recording(Data):
    """Samples of a current. Usually from `read_recording` or `synthesize`.

    Attributes
    ----------
    protocol : Protocol
    current : array, shape (n,)
        In nA. Masked and missing samples are absent from this and from `times`. If you give
        a NumPy masked array, its masked samples are left out.
    reversal : float
        The cell's reversal potential in mV. It has no default, since it depends on the experiment.
    times : array, shape (n,)
        In ms, increasing. The default is every 0.1 ms over the whole protocol.
    name : str
        The default is the protocol's name, with any conditions.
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
        current, times = _unmasked(self.protocol, self.current, self.times)
        current = checks.vector("current", current)
        times = sample_times(self.protocol, times)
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
            name=str(self.name or _default_name(self.protocol)),
            warnings=tuple(as_notices(self.warnings, "reading")),
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the current against time, with a gap where samples are masked or missing."""
        return plots.trace(
            ax, self.times, self.current, self.name, show_gaps=True, **plots.DATA_STYLE
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Unpickle through the constructor, which makes the arrays read-only again."""
        return Recording, tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        return f"<Recording {self.name!r}: {len(self.times)} samples>"

    _repr_html_ = display.notebook_view("recording")

    @property
    def _values(self) -> Array:
        return self.current

    def _has_design_of(self, other: "Recording") -> bool:
        if not have_same_conditions(self.protocol, other.protocol):
            return False
        if not are_alike(self.protocol.clamp, other.protocol.clamp):
            return False
        span, voltages = _outline(self)
        other_span, other_voltages = _outline(other)
        return bool(
            np.abs(span - other_span).max() <= _SAME_SPAN * self.protocol.duration
            and np.abs(voltages - other_voltages).max() <= _SAME_VOLTAGE
        )

    def _check_matches(self, name: str, times: Array, design: object) -> None:
        if not np.allclose(self.times, times, rtol=0, atol=TIME_TOLERANCE):
            raise ValueError(f"{name} was sampled at other times than the prediction")
        if not isinstance(design, Protocol) or design is self.protocol:
            return
        if not have_same_conditions(self.protocol, design):
            raise ValueError(
                f"{name} has other conditions ({conditions_in_words(self.protocol)}) than the "
                f"prediction ({conditions_in_words(design)}); {_PREDICT_IT}"
            )
        if not are_alike(self.protocol.clamp, design.clamp):
            raise ValueError(
                f"{name} has another clamp ({clamp_in_words(self.protocol.clamp)}) than the "
                f"prediction ({clamp_in_words(design.clamp)}); {_PREDICT_IT}"
            )
        share = np.mean(np.abs(self.protocol.voltage(times) - design.voltage(times)) > _APART)
        if share > _OFTEN:
            raise ValueError(
                f"{name} has another protocol than the prediction: {self.protocol.name!r} differs "
                f"from {design.name!r} at {share:.0%} of the samples; {_PREDICT_IT}"
            )


def _unmasked(protocol: Protocol, current: Array, times: Array) -> tuple[Array, Array]:
    """The current and its times, without any sample that NumPy masks in either."""
    if not (np.ma.is_masked(current) or np.ma.is_masked(times)):
        return current, times
    if times is None:
        times = protocol.times()
    if np.ndim(current) != 1 or np.shape(current) != np.shape(times):
        return np.ma.filled(current, 0), np.ma.filled(times, 0)  # whose shapes are refused next
    is_kept = ~(np.ma.getmaskarray(current) | np.ma.getmaskarray(times))
    if not is_kept.any():
        raise ValueError("every sample is masked")
    return np.asarray(current)[is_kept], np.asarray(times)[is_kept]


def _default_name(protocol: Protocol) -> str:
    if protocol.conditions or protocol.before:
        return f"{protocol.name} with {conditions_in_words(protocol)}"
    return protocol.name


def has_clamp(recordings: Sequence[Recording]) -> bool:
    """Whether any of these was made behind an imperfect clamp."""
    return any(recording.protocol.clamp for recording in recordings)


def with_ideal_clamp(recording: Recording) -> Recording:
    """The same samples, as if the membrane had followed the command."""
    if recording.protocol.clamp is None:
        return recording
    return replace(recording, protocol=replace(recording.protocol, clamp=None))


def as_read(recording: Recording) -> AsRead:
    """What the recording's file showed. It is for this package, and so no public attribute."""
    return recording._as_read


@remembered
def sampling_interval(recording: Recording) -> float:
    """The typical time in ms between samples, rounded so that like recordings share a mesh."""
    gaps = np.diff(recording.times[: _GAPS + 1])
    return float(f"{np.median(gaps):.3g}") if len(gaps) else recording.protocol.duration


@remembered
def _outline(recording: Recording) -> tuple[Array, Array]:
    """A recording's protocol, without the noise that a measured voltage has.

    It is the times of the first sample, the last sample and the end; and then the holding
    potential, followed by the mean voltage over each stretch.
    """
    protocol = recording.protocol
    durations, starts, ends = protocol.segments.T
    bounds = np.linspace(0, protocol.duration, _STRETCHES + 1)
    segment = segment_at(protocol, bounds)
    # The integral of the voltage up to each bound: over whole segments, and then into its own.
    whole = np.r_[0, np.cumsum(durations * (starts + ends) / 2)][segment]
    mean = (starts[segment] + voltage_in(protocol, segment, bounds)) / 2
    integrals = whole + mean * (bounds - protocol.edges[segment])
    span = np.r_[recording.times[[0, -1]], protocol.duration]
    return span, np.r_[protocol.holding, np.diff(integrals) / np.diff(bounds)]
