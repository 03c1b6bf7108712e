"""A voltage protocol: the voltage that the amplifier holds the cell at, over time.

A protocol is a row of *segments*, in each of which the voltage is a straight line. That is a *step*
if it is level and a *ramp* if it is not. Before the first, the cell has rested at the *holding
potential*. Times are in ms from the start of the first segment.

A protocol also holds whatever else the experimenter sets, such as a dose: its *conditions*. It may
have an imperfect `Clamp`, behind which the membrane does not quite follow this *command* voltage.
"""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Axes, FilePath, Values, checks, display, plots, set_fields
from .._base.files import csv_text, write_atomically
from .._base.values import FrozenDict
from .clamp import Clamp, clamp_in_words
from .headings import by_headings

HOLDING = -80.0  # mV; the default holding potential
INTERVAL = 0.1  # ms; the default time between samples, which is 10 kHz
TIME_TOLERANCE = 1e-6  # ms; a sample this close before a jump counts as on it
SHORTEST_SEGMENT = 10 * TIME_TOLERANCE  # ms; so that the tolerance cannot skip a whole segment
TIME_DECIMALS = 9  # of a ms; shifted times are rounded to these, to undo the error of the sum
TICKS_PER_MS = 1e10  # durations are added as whole ticks, so sums do not drift
COLUMNS = ("duration_ms", "start_mV", "end_mV")


@dataclass(frozen=True, eq=False, repr=False)
class Protocol:
    """A command voltage, and the conditions under which it is given. Usually from `load_protocol`.

    A sample at the exact time of a jump belongs to the new segment. A smooth voltage, such as an
    action potential, is stored as many short ramps.

    Attributes
    ----------
    segments : array, shape (n, 3)
        Each row is a duration (ms), and the voltage (mV) at its start and its end. You can also
        give a pandas DataFrame. Its headings, such as ``start_mV`` and ``duration_s``, then say
        what each column is, and in what unit.
    holding : float
        The channels start in their steady state at this voltage (mV).
    name : str
    conditions : mapping of str to float
        Values for constants of the model during the protocol, such as ``{"D": 10}`` for a dose. A
        constant is a parameter, or one of `Model.rates` that is just a number. A condition
        overrides any other value for that constant, and a fit does not vary it.
    before : mapping of str to float
        Values that the constants have before the protocol starts, where they differ from
        `conditions`. The channels start in their steady state under these values. So
        ``before={"D": 0}`` adds the drug at time 0, and without it the drug is bound already.
    clamp : Clamp, optional
        The series resistance and the amplifier's settings. The default is an ideal clamp, which
        holds the membrane at exactly this voltage.
    """

    segments: Array
    holding: float = HOLDING
    name: str = "protocol"
    conditions: Values = field(default_factory=dict)
    before: Values = field(default_factory=dict)
    clamp: Clamp | None = None

    def __post_init__(self) -> None:
        segments = _checked_segments(self.segments)
        holding = checks.finite("holding", self.holding)
        voltages = segments[:, 1:]
        largest = max(voltages.max(), -voltages.min(), abs(holding))
        checks.within_limit("mV", largest, checks.MAX_VOLTAGE)
        checks.within_limit("ms", segments[:, 0].sum(), checks.MAX_DURATION)
        set_fields(self, segments=segments, holding=holding, name=str(self.name))
        set_fields(
            self,
            conditions=checked_conditions("conditions", self.conditions),
            before=checked_conditions("before", self.before),
        )
        if self.clamp is not None:
            checks.instance("clamp", self.clamp, Clamp)

    @cached_property
    def edges(self) -> Array:
        """The time in ms at which each segment starts, and then the end of the last."""
        ticks = np.rint(self.segments[:, 0] * TICKS_PER_MS).astype(np.int64)
        edges = np.concatenate([[0], ticks.cumsum()]) / TICKS_PER_MS
        edges.flags.writeable = False
        return edges

    @property
    def duration(self) -> float:
        """The total length in ms."""
        return float(self.edges[-1])

    @cached_property
    def voltage_range(self) -> tuple[float, float]:
        """The lowest and the highest voltage in mV, the holding potential included."""
        voltages = self.segments[:, 1:]
        return float(voltages.min(initial=self.holding)), float(voltages.max(initial=self.holding))

    def times(self, interval: float = INTERVAL) -> Array:
        """Sample times in ms, from 0 up to but not including the end."""
        return np.arange(sample_count(self, interval)) * float(interval)

    def voltage(self, times: ArrayLike | None = None) -> Array:
        """The command voltage in mV at the given times, or at `times()`."""
        at = sample_times(self, times)
        return voltage_in(self, segment_at(self, at), at)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the voltage against time."""
        (colour,) = plots.colours([self.name])
        ax = plots.trace(ax, *corners(self), self.name, color=colour)
        return plots.axes(ax, ylabel="voltage (mV)")

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a segment table (``.csv``) or, for steps only, a Myokit ``.mmt`` file.

        Neither holds `conditions`, `before` or a `clamp`, so a protocol that has any is refused.
        """
        if self.clamp:
            raise ValueError(
                f"a file cannot hold the clamp of protocol {self.name}; save "
                "dataclasses.replace(protocol, clamp=None), and give the clamp to load_protocol"
            )
        if self.conditions or self.before:
            raise ValueError(
                f"a file cannot hold the conditions of protocol {self.name} "
                f"({conditions_in_words(self)}); save dataclasses.replace(protocol, "
                "conditions={}, before={}), and give them to load_protocol"
            )
        suffix = Path(path).suffix.lower()
        checks.one_of("protocol file ending", suffix, [".csv", ".mmt"])
        write_atomically(path, self._as_csv() if suffix == ".csv" else self._as_mmt(), overwrite)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Protocol)
            and self.holding == other.holding
            and have_same_conditions(self, other)
            and self.clamp == other.clamp
            and np.array_equal(self.segments, other.segments)
        )

    def __hash__(self) -> int:
        return hash((self.holding, self.duration, frozenset(starting_conditions(self).items())))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Unpickle through the constructor, which makes the segments read-only again."""
        return Protocol, tuple(getattr(self, each.name) for each in fields(self))

    def __repr__(self) -> str:
        text = f"{len(self.segments)} segments, {self.duration:g} ms"
        if self.conditions or self.before:
            text += f", {conditions_in_words(self)}"
        if self.clamp:
            text += f", behind {clamp_in_words(self.clamp)}"
        return f"<Protocol {self.name!r}: {text}>"

    _repr_html_ = display.notebook_view("protocol")

    def _as_csv(self) -> str:
        """The text of a segment table. A holding potential that goes without saying is left out."""
        columns: dict[str, Array | float] = dict(zip(COLUMNS, self.segments.T, strict=True))
        if self.holding != HOLDING or self.segments[0, 1] != HOLDING:
            columns["holding_mV"] = self.holding
        return csv_text(columns)

    def _as_mmt(self) -> str:
        """The text of a Myokit protocol, with one event for each step."""
        durations, starts, ends = self.segments.T
        if (starts != ends).any():
            raise ValueError(f"protocol {self.name} has ramps, which .mmt cannot hold; use .csv")
        if starts[0] != self.holding:
            raise ValueError(
                f"an .mmt file has no holding potential, so protocol {self.name} "
                f"must begin with a step at {self.holding:g} mV; or use .csv"
            )
        lines = ["[[protocol]]", "# Level (mV)  Start (ms)  Length (ms)  Period  Multiplier"]
        for i, (level, length) in enumerate(zip(starts, durations, strict=True)):
            start = "next" if i else "0"
            lines.append(f"{level} {start} {length} 0 0")
        return "\n".join(lines) + "\n"


def _checked_segments(given: ArrayLike) -> Array:
    """A read-only copy with the shape (n, 3), in which each column is contiguous in memory."""
    checks.few_enough("segments", given)
    if np.ma.is_masked(given):
        raise ValueError("segments has masked entries, but a protocol can have no gaps")
    headings = [str(heading) for heading in getattr(given, "columns", ())]
    try:
        segments = np.array(given, dtype=float, order="F")
    except (TypeError, ValueError):
        segments = np.empty(0)  # which is refused next
    if segments.ndim != 2 or segments.shape[1] != len(COLUMNS) or not len(segments):
        raise ValueError(f"segments must be one or more rows of {', '.join(COLUMNS)}")
    if headings:
        segments = np.asfortranarray(by_headings(segments, headings))
    for name, column in zip(COLUMNS, segments.T, strict=True):
        if not np.isfinite(column).all():
            checks.vector(name, column)  # which raises, and says where
    durations = segments[:, 0]
    too_short = np.flatnonzero(durations < SHORTEST_SEGMENT)
    if len(too_short):
        i = too_short[0]
        raise ValueError(
            f"segment {i + 1} has duration {durations[i]:g} ms; a duration "
            f"must not be negative, zero or below {SHORTEST_SEGMENT:g} ms"
        )
    segments.flags.writeable = False
    return segments


def checked_conditions(what: str, given: object) -> Values:
    """A read-only copy of a mapping from names to finite numbers. It is empty for None."""
    found = {}
    for name, value in checks.mapping(what, given).items():
        if not (name and isinstance(name, str)):
            raise ValueError(f"each key of {what} must be the name of a constant, not {name!r}")
        found[name] = checks.finite(f"{name} in {what}", value)
    return FrozenDict(found)


def starting_conditions(protocol: Protocol) -> dict[str, float]:
    """The conditions of the steady state that a protocol starts from."""
    return {**protocol.conditions, **protocol.before}


def have_same_conditions(one: Protocol, other: Protocol) -> bool:
    """Whether two protocols start under the same conditions, and run under the same."""
    start_alike = starting_conditions(one) == starting_conditions(other)
    return start_alike and one.conditions == other.conditions


def conditions_in_words(protocol: Protocol) -> str:
    """Such as "D = 10, from D = 0", or "no conditions"."""
    parts = [f"{name} = {value:.10g}" for name, value in protocol.conditions.items()]
    before = [
        f"{name} = {value:.10g}"
        for name, value in protocol.before.items()
        if value != protocol.conditions.get(name)
    ]
    if before:
        parts.append(f"from {' and '.join(before)}")
    return ", ".join(parts) or "no conditions"


def corners(protocol: Protocol) -> tuple[Array, Array]:
    """The times and voltages at both ends of each segment, to draw them."""
    return np.repeat(protocol.edges, 2)[1:-1], protocol.segments[:, 1:].ravel()


def sample_count(protocol: Protocol, interval: float) -> int:
    """How many samples, ``interval`` ms apart, lie from time 0 up to but not on the end."""
    count = (protocol.duration - TIME_TOLERANCE) / checks.positive("interval", interval)
    checks.within_limit("samples", count, checks.MAX_SAMPLES)
    return math.ceil(count)


def sample_times(protocol: Protocol, times: ArrayLike | None) -> Array:
    """The given times, checked against the protocol, or else its default ones."""
    if times is None:
        return protocol.times()
    at = checks.vector("times", times)
    if at.min() < -TIME_TOLERANCE or at.max() > protocol.duration + TIME_TOLERANCE:
        raise ValueError(
            f"times run from {at.min():.10g} to {at.max():.10g} ms, but protocol "
            f"{protocol.name} runs from 0 to {protocol.duration:.10g} ms"
        )
    return at


def segment_at(protocol: Protocol, times: Array) -> Array:
    """The index of the segment that each time lies in."""
    return np.searchsorted(protocol.edges[1:-1], times + TIME_TOLERANCE, side="right")


def voltage_in(protocol: Protocol, segment: Array, times: Array) -> Array:
    """The voltage in mV at each time, given the index of its segment. Neither is checked."""
    durations, starts, ends = protocol.segments.T
    slopes = (ends - starts) / durations
    return np.asarray(starts[segment] + slopes[segment] * (times - protocol.edges[segment]))
