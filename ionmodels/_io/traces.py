"""A file's currents with their times and voltages, before any cleaning."""

from contextlib import AbstractContextManager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base import Array, FilePath, Notice, checks
from .._base.source import locate, naming, reading
from .._model import Protocol
from .formats import is_workbook, read_contents
from .tables.channels import CurrentClamp
from .tables.options import Options, is_list, sweep_numbers
from .tables.samples import protocol_of, times_of
from .tables.units import UNITS
from .tables.voltage import disagreement, follows_current

_SAME_VOLTAGE = 1.0  # mV
_LONGEST_SWEEP = 2_000_000  # samples in which to look for steps of current


class Trace(NamedTuple):
    times: Array
    current: Array  # NaN where it is missing
    protocol: Protocol
    warnings: list[str]


class TraceFile:
    """The sweeps of one channel: their ``count``, and the ``numbers`` of those asked for."""

    def __init__(self, path: FilePath, options: Options, is_partner: bool = False) -> None:
        self.path = locate(path)
        if is_partner and not is_workbook(self.path):
            options = replace(options, sheet=None)  # that is the recording's
        self.options = options
        with reading(self.path) as self.remarks:
            if self.path.suffix.lower() == ".mmt":
                raise ValueError("a Myokit file holds no recording; give it as the option protocol")
            contents = read_contents(self.path, options.sheet)
            first = contents.tables[0]
            has_durations = any(column.is_duration for column in first.columns)
            if has_durations and not (options.columns or first.all("current") or len(first) > 1000):
                raise ValueError(
                    "this is a table of segments, with no current; give it as the option protocol"
                )
            column = contents.column_for_sweep(options, "current")
            self.sweeps = [column] if column else contents.sweeps(options, "current")
            self.count = len(self.sweeps)
            # A lone sweep under a blocker serves every sweep of its partner.
            is_lone = column or (is_partner and self.count == 1 and not is_list(options.sweep))
            self.numbers = [0] if is_lone else sweep_numbers(options.sweep, self.count)

    def trace(
        self, number: int, name: str, given: Protocol | None, default: Protocol | None = None
    ) -> Trace:
        """``given`` replaces the sweep's own voltage, and ``default`` stands in for none."""
        sweep, options = self.sweeps[number], self.options
        with self.about(number):
            current = sweep.table.take(sweep.signal, "current")
            times, protocol = times_of(sweep, options.interval, given), given
            remarks: list[str] = []
            if protocol is None:
                times = times - times[0] if times[0] else times
                protocol, remarks = protocol_of(sweep, times, options, name)
                is_measured = protocol and not sweep.command and options.columns is None
                if (
                    is_measured
                    and len(current) <= _LONGEST_SWEEP
                    and follows_current(sweep.table.take(sweep.voltages[0], "voltage"), current)
                ):
                    raise CurrentClamp("the current steps, and the voltage creeps after it")
            if (protocol := protocol or default) is None:
                raise ValueError(
                    "the file has no voltage; give its protocol with the option protocol"
                )
        if options.interval is not None and len(times) > 1 and (sweep.time or sweep.table.interval):
            usual = np.median(np.diff(times[:1000]))
            if abs(usual / checks.positive("interval", options.interval) - 1) > 0.01:
                remark = f"interval is ignored, since the file gives {usual:.4g} ms"
                remarks = [*remarks, f"{remark}; leave it out, or check time_unit"]
        if times[-1] - times[0] < protocol.duration / 2 and given:
            spans = f"{np.ptp(times):g} ms of a protocol of {protocol.duration:g} ms"
            remarks = [*remarks, f"the samples span {spans}; check time_unit"]
        warnings = [f"{self.path}: {remark}" for remark in self.remarks + sweep.remarks]
        warnings += [f"{self._place(number)}: {remark}" for remark in remarks]
        if (missing := np.isnan(current)).any():
            first = sweep.table.where(int(missing.argmax()))
            text = f"{self._place(number)}: left out {missing.sum()} missing currents, from {first}"
            warnings.append(Notice(f"{text}; check the file there", "missing"))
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


def without(
    trace: Trace, blocked: TraceFile, number: int, count: int, given: Protocol | None
) -> Trace:
    """Sweep ``number`` of ``count``, less its partner under a blocker."""
    numbers = blocked.numbers
    with naming(blocked.path):
        if len(numbers) not in (1, count):
            raise ValueError(f"the blocker has {len(numbers)} sweeps, but the recording {count}")
    number = numbers[number if len(numbers) > 1 else 0]
    other = blocked.trace(number, "blocker", given, trace.protocol)
    with blocked.about(number):
        times, theirs = trace.times - trace.times[0], other.times - other.times[0]
        if len(times) != len(theirs) or np.abs(times - theirs).max() > 1e-3 * times[-1] / len(
            times
        ):
            sizes = [f"{len(t)} samples over {t[-1]:g} ms" for t in (theirs, times)]
            raise ValueError(
                f"the blocker's times differ: it has {sizes[0]}, the recording {sizes[1]}"
            )
        if trace.current.any() and np.array_equal(trace.current, other.current):
            raise ValueError(
                "the blocker's current is the recording's own; give its sheet or channel"
            )
        if other.protocol != trace.protocol:
            ours, blockers = trace.protocol.voltage(times), other.protocol.voltage(theirs)
            is_measured = len(trace.protocol.segments) > len(times) / 10
            if where := disagreement(times, ours, blockers, 5.0 if is_measured else _SAME_VOLTAGE):
                raise ValueError(f"the blocker's voltage disagrees with the recording's {where}")
    warnings = list(dict.fromkeys(trace.warnings + other.warnings))
    return trace._replace(current=trace.current - other.current, warnings=warnings)
