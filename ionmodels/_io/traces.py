"""A file's sweeps as traces: each one's current with its times and voltage, before any cleaning."""

from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base import Array, FilePath, Notice, checks
from .._base.source import InputError, locate, naming, reading
from .._model.protocol import TIME_TOLERANCE, Protocol
from .formats import has_series, is_workbook, read_contents
from .tables.channels import CurrentClamp
from .tables.numerals import numeral
from .tables.options import Options, is_list, sweep_numbers
from .tables.samples import protocol_of, times_of
from .tables.sweeps import Sweep
from .tables.units import UNITS
from .tables.voltage import contradiction, disagreement, follows_current

_SAME_VOLTAGE = 1.0  # mV
_LONGEST_SWEEP = 2_000_000  # samples in which to look for steps of current


class Trace(NamedTuple):
    """One sweep's current with its times and voltage."""

    times: Array
    current: Array  # NaN where it is missing
    protocol: Protocol
    warnings: list[str]


class GivenProtocol(NamedTuple):
    """A protocol that replaces a sweep's own voltage."""

    protocol: Protocol
    delay_ms: float  # by which the user says that the file is later
    is_from_recording: bool = False  # as when the user pairs an input with another output
    is_of_family: bool = False  # in which each sweep has a protocol of its own


class TraceFile:
    """The sweeps of one channel: their ``count``, and the ``numbers`` of those asked for."""

    def __init__(self, path: FilePath, options: Options, is_partner: bool = False) -> None:
        self.path = locate(path)
        # A blocker's file inherits the recording's options, and may be of another format.
        if is_partner and not is_workbook(self.path):
            options = replace(options, sheet=None)
        if is_partner and not has_series(self.path):
            options = replace(options, series=None)
        self.options = options
        with reading(self.path) as self.remarks:
            if self.path.suffix.lower() == ".mmt":
                raise ValueError("a Myokit file holds no recording; give it as the option protocol")
            contents = read_contents(self.path, options)
            first = contents.tables[0]
            has_durations = any(column.is_duration for column in first.columns)
            if has_durations and not (options.columns or first.all("current") or len(first) > 1000):
                raise ValueError(
                    "this is a table of segments, with no current; give it as the option protocol"
                )
            column = contents.column_for_sweep(options, "current")
            self.sweeps = [column] if column else contents.sweeps(options, "current")
            self.count = len(self.sweeps)
            self._longest = max(len(sweep.table) for sweep in self.sweeps)
            # A lone sweep under a blocker serves every sweep of its partner.
            is_lone = column or (is_partner and self.count == 1 and not is_list(options.sweep))
            self.numbers = [0] if is_lone else sweep_numbers(options.sweep, self.count)

    def trace(
        self, number: int, name: str, given: GivenProtocol | None, default: Protocol | None = None
    ) -> Trace:
        """One sweep's trace.

        ``given`` replaces the sweep's own voltage. ``default`` is used if the sweep has none.
        """
        sweep = self.sweeps[number]
        with self.about(number):
            current = sweep.table.take(sweep.signal, "current")
            times = times_of(sweep, self.options.interval, given.protocol if given else None)
            if given:
                protocol, remarks = self._given_protocol(sweep, times, given)
            else:
                times = times - times[0] if times[0] else times
                protocol, remarks = self._own_protocol(sweep, times, current, name, default)
        remarks = remarks + sweep.early_end + self._unused_interval(sweep, times)
        warnings = [f"{self.path}: {remark}" for remark in self.remarks + sweep.remarks]
        warnings += [f"{self._place(number)}: {remark}" for remark in remarks]
        if (missing := np.isnan(current)).any():
            first = sweep.table.where(int(missing.argmax()))
            text = f"{self._place(number)}: left out {missing.sum()} missing currents, from {first}"
            warnings.append(
                Notice(f"{text}; check the file there, unless you left them blank", "missing")
            )
        return Trace(times, current, protocol, warnings)

    def start(self, number: int) -> float | None:
        """The ms from the start of the first sweep to that of this one, if the file tells."""
        sweep = self.sweeps[number]
        if sweep.table.start is not None:
            return sweep.table.start
        if sweep.time and self.sweeps[-1].start:
            return float(sweep.start * UNITS["time"][sweep.table.unit("time", sweep.time.unit)])
        return None

    def about(self, number: int) -> AbstractContextManager[None]:
        """Put the file's name on any complaint. A fault in its first sweep is mostly in all."""
        return naming(self.path if number == self.numbers[0] else self._place(number))

    def _place(self, number: int) -> str:
        return f"{self.path}: sweep {number}" if len(self.numbers) > 1 else str(self.path)

    def _own_protocol(
        self, sweep: Sweep, times: Array, current: Array, name: str, default: Protocol | None
    ) -> tuple[Protocol, list[str]]:
        """The sweep's own voltage, with remarks on it."""
        protocol, remarks = protocol_of(sweep, times, self.options, name)
        is_measured = protocol and not sweep.command and self.options.columns is None
        if (
            is_measured
            and len(current) <= _LONGEST_SWEEP
            and follows_current(sweep.table.take(sweep.voltages[0], "voltage"), current)
        ):
            raise CurrentClamp("the current steps, and the voltage creeps after it")
        if (protocol := protocol or default) is None:
            raise ValueError("the file has no voltage; give its protocol with the option protocol")
        return protocol, remarks

    def _given_protocol(
        self, sweep: Sweep, times: Array, given: GivenProtocol
    ) -> tuple[Protocol, list[str]]:
        """The user's protocol, with remarks on how it fits the sweep."""
        protocol = given.protocol
        remarks = self._other_step(sweep, protocol) if given.is_of_family else []
        is_longest = len(sweep.table) == self._longest  # a shorter one was just stopped early
        if is_longest and not sweep.trimmed and times[-1] - times[0] < protocol.duration / 2:
            spans = f"{np.ptp(times):g} ms of a protocol of {protocol.duration:g} ms"
            remarks.append(
                f"the samples span {spans}, so the times may be in the wrong unit; check time_unit"
            )
        # With times a hundredfold too short, the voltage is bound to differ too.
        if not given.is_from_recording and times[-1] - times[0] > protocol.duration / 100:
            own = self._voltages(sweep, times)
            remarks += contradiction(protocol, times, own, given.delay_ms, self.options.junction)
        overrun = times[-1] - protocol.duration
        if TIME_TOLERANCE < overrun <= given.delay_ms:
            # The last samples come inside the protocol once the delay is taken out.
            rest = given.delay_ms, protocol.holding, protocol.holding
            protocol = replace(protocol, segments=np.vstack([protocol.segments, rest]))
        elif overrun > TIME_TOLERANCE and remarks:
            raise ValueError(f"it runs {overrun:.6g} ms beyond the protocol, and {remarks[-1]}")
        return protocol, remarks

    def _other_step(self, sweep: Sweep, protocol: Protocol) -> list[str]:
        """A remark, if a sweep's heading is a voltage at which its protocol has no step."""
        label = sweep.signal.label
        heading = numeral(label).value
        if heading is None or not (numeral(label).unit == "mV" or self._has_voltage_headings):
            return []
        levels = np.r_[protocol.segments[:, 1:].ravel(), protocol.holding]
        # A heading may or may not allow for the junction potential.
        if np.abs(np.r_[levels, levels - self.options.junction] - heading).min() <= _SAME_VOLTAGE:
            return []
        remark = f"its heading is {label}, but protocol {protocol.name!r} has no such step"
        return [f"{remark}; check that the protocol has the same sweeps, in the same order"]

    @cached_property
    def _has_voltage_headings(self) -> bool:
        """Whether the headings are bare mV. No count, time or number of volts is below -1."""
        numbers = (numeral(sweep.signal.label).value or 0.0 for sweep in self.sweeps)
        return min(numbers) < -1

    def _voltages(self, sweep: Sweep, times: Array) -> list[Array]:
        """Each trace of the voltage that the file has for a sweep, as far as it can be read."""
        found = []
        for column in filter(None, [*sweep.voltages, sweep.measured]):
            with suppress(ValueError):
                if not column.is_aside:
                    found.append(sweep.table.take(column, "voltage"))
        with suppress(ValueError):
            command = sweep.command()[0] if sweep.command else None
            if command and np.ptp(command.voltage_range):  # a flat one did not drive the cell
                found.insert(0, command.voltage(times - times[0]))
        return found

    def _unused_interval(self, sweep: Sweep, times: Array) -> list[str]:
        """A remark, if the option interval contradicts the file's own times."""
        interval = self.options.interval
        if interval is None or len(times) < 2 or not (sweep.time or sweep.table.interval):
            return []
        usual = np.median(np.diff(times[:1000]))
        if abs(usual / checks.positive("interval", interval) - 1) <= 0.01:
            return []
        remark = f"interval is ignored, since the file gives {usual:.4g} ms"
        return [f"{remark}; leave it out, or check time_unit"]


def less_blocker(
    trace: Trace, blocked: TraceFile, file: TraceFile, number: int, given: GivenProtocol | None
) -> Trace:
    """A sweep of a file, less its partner under a blocker."""
    partners = blocked.numbers
    if len(partners) == 1:
        number = partners[0]
    elif is_list(blocked.options.sweep) and len(partners) == len(file.numbers):
        number = partners[file.numbers.index(number)]
    elif len(partners) == file.count:
        number = partners[number]
    else:
        problem = f"the blocker has {len(partners)} sweeps, but the recording {file.count}"
        raise InputError(f"{blocked.path}: {problem}")
    other = blocked.trace(number, "blocker", given, trace.protocol)
    with blocked.about(number):
        times = trace.times - trace.times[0]
        theirs = other.times - other.times[0]
        tolerance = 1e-3 * times[-1] / len(times)
        if len(times) != len(theirs) or np.abs(times - theirs).max() > tolerance:
            sizes = [f"{len(t)} samples over {t[-1]:g} ms" for t in (theirs, times)]
            raise ValueError(
                f"the blocker's times differ: it has {sizes[0]}, the recording {sizes[1]}"
            )
        if trace.current.any() and np.array_equal(trace.current, other.current):
            raise ValueError(
                "the blocker's current is the recording's own; give its series, sheet or channel"
            )
        if other.protocol != trace.protocol:
            ours = trace.protocol.voltage(times)
            blockers = other.protocol.voltage(theirs)
            is_measured = len(trace.protocol.segments) > len(times) / 10
            if where := disagreement(times, ours, blockers, 5.0 if is_measured else _SAME_VOLTAGE):
                raise ValueError(f"the blocker's voltage disagrees with the recording's {where}")
    warnings = list(dict.fromkeys(trace.warnings + other.warnings))
    return trace._replace(current=trace.current - other.current, warnings=warnings)
