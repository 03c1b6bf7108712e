"""Recordings from files: each sweep's current with its times and voltage, then cleaned."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from numbers import Integral
from typing import NamedTuple

import numpy as np

from .._base import Array, FilePath, Notice, Values, checks, issue
from .._base.source import locate, naming, reading
from .._base.warnings import as_notices, redirected, without_likes
from .._model.cleaning import mask_spikes, subtract_leak, undelayed, with_clipping_noted
from .._model.protocol import Protocol
from .._model.recording import AsRead, Recording
from .._model.sweeps import joined
from .clamps import with_clamp
from .formats import is_workbook, read_contents
from .protocols import ProtocolFile, file_and_options, shifted, with_conditions
from .tables.channels import CurrentClamp
from .tables.options import ONLY, ClampOption, Options, SecondFile, is_list, sweep_numbers
from .tables.samples import protocol_of, times_of
from .tables.units import UNITS, unit_named
from .tables.voltage import disagreement, follows_current

_SAME_VOLTAGE = 1.0  # mV
_LONGEST_SWEEP = 2_000_000  # samples in which to look for steps of current


def read_recording(
    path: FilePath,
    *,
    reversal: float,
    protocol: Protocol | FilePath | SecondFile | None = None,
    time_unit: str | None = None,
    voltage_unit: str | None = None,
    current_unit: str | None = None,
    interval: float | None = None,
    sweep: int | None = None,
    channel: str | int | None = None,
    sheet: str | int | None = None,
    columns: Sequence[str] | None = None,
    holding: float | None = None,
    junction: float = 0.0,
    conditions: Values | None = None,
    before: Values | None = None,
    clamp: ClampOption = None,
    blocker: FilePath | SecondFile | None = None,
    join_sweeps: bool = False,
    delay_ms: float = 0.0,
    mask_ms: float = 0.0,
    leak: bool = False,
    offset: float = 0.0,
    name: str | None = None,
) -> Recording:
    """Read one sweep of a current from text, Excel, Axon, WinWCP, Igor, MATLAB or Myokit.

    Parameters
    ----------
    path : str or path
    reversal : float
        The cell's reversal potential in mV; see `nernst`.
    protocol : Protocol, str, path or dict, optional
        Needed if the file has no voltage, and used in place of one that it has. A protocol
        file that states no units or times shares the options below. A dict gives its
        ``file`` and options of its own.
    time_unit, voltage_unit, current_unit : str, optional
        Such as "s", "mV" and "pA". Needed where the file does not say, or gives a unit that
        makes the values absurd.
    interval : float, optional
        The ms between samples. Needed if the file has no times.
    sweep : int, optional
        Counted from 0. Needed if the file has several; `read_sweeps` gives them all.
    channel, sheet : str or int, optional
        A name, or an index from 0. Needed if the file has several currents, or several
        sheets of data.
    columns : sequence of str, optional
        "time", "voltage", "current", "sweep" or "skip" for each column, in place of its heading.
    holding : float, optional
        As in `load_protocol`.
    junction : float
        Subtract this many mV from every voltage, the holding potential included.
    conditions, before : mapping, optional
        As in `Protocol`. If `protocol` has a value for the same constant, these replace it.
    clamp : Clamp, mapping or "file", optional
        An imperfect clamp, or some of its arguments, which replace any that `protocol` has.
        "file" takes those that an ABF file records. So does ``"from_file": True`` in a mapping,
        beside those that the file lacks. False drops the clamp of `protocol`.
    blocker : str, path or dict, optional
        Subtract the current in this file, recorded under a blocker with the same protocol.
        It is read with the same options, but for any that a dict gives beside its ``file``.
    join_sweeps : bool
        Make one recording of all the sweeps, with the rests between them that the file's clock
        shows. A sweep then starts where the last one left the channels.
    delay_ms : float
        The current is this many ms later than the voltage. Take that delay out.
    mask_ms : float
        Leave out this many ms after each jump in voltage.
    leak : bool
        Subtract the line in voltage that fits the current on the protocol's leak ramp
        or step. That removes an offset too.
    offset : float
        Subtract this many nA from every current.
    name : str, optional
        The default is the file's name without its ending.

    Warns
    -----
    UserWarning
        If a measured voltage disagrees with the command, missing currents are left out, the
        samples span less than half the protocol, or `mask_ms` finds no jump.
    """
    options = dict(locals())  # every argument, since read_sweeps takes the same
    if not join_sweeps and sweep is None:
        options["sweep"] = ONLY
    elif not join_sweeps and is_list(sweep):
        raise ValueError("read_recording reads one sweep; read_sweeps takes a list")
    with redirected():
        (recording,) = read_sweeps(**options)
    issue(recording.warnings)
    return recording


def read_sweeps(
    path: FilePath,
    *,
    reversal: float,
    protocol: Protocol | FilePath | SecondFile | None = None,
    time_unit: str | None = None,
    voltage_unit: str | None = None,
    current_unit: str | None = None,
    interval: float | None = None,
    sweep: int | Sequence[int] | None = None,
    channel: str | int | None = None,
    sheet: str | int | None = None,
    columns: Sequence[str] | None = None,
    holding: float | None = None,
    junction: float = 0.0,
    conditions: Values | None = None,
    before: Values | None = None,
    clamp: ClampOption = None,
    blocker: FilePath | SecondFile | None = None,
    join_sweeps: bool = False,
    delay_ms: float = 0.0,
    mask_ms: float = 0.0,
    leak: bool = False,
    offset: float = 0.0,
    name: str | None = None,
) -> list[Recording]:
    """Read every sweep of a file, such as a family of steps, to `fit` them together.

    The options are those of `read_recording`, but `sweep` may also be a list. Where the
    `protocol` or the `blocker` has several sweeps, each goes with that of the same number.

    Returns
    -------
    list of Recording
        In the order of the file, or of the list. Each is named as in "steps sweep 3", unless
        it is the file's only sweep or `sweep` is one number.
    """
    units = time_unit, voltage_unit, current_unit
    options = Options(*units, interval, sweep, channel, sheet, columns, holding)
    file = _TraceFile(path, options)
    name = name or file.path.stem
    command = _command(protocol, options)
    blocked = None
    if blocker is not None:
        inherited = replace(options, sweep=None if is_list(sweep) else sweep)
        blocked = _TraceFile(*file_and_options("blocker", blocker, inherited), is_partner=True)
    is_numbered = file.count > 1 and not isinstance(sweep, Integral)

    def read(number: int) -> Recording:
        label = f"{name} sweep {number}" if is_numbered else name
        given, warnings = command(number if file.count > 1 else None)
        own = file.trace(number, label, given)
        trace = _less_blocker(own, blocked, number, file.count, given) if blocked else own
        trace = trace._replace(protocol=with_conditions(trace.protocol, conditions, before))
        with file.about(number):
            recorded = file.sweeps[number].amplifier
            trace = trace._replace(protocol=with_clamp(trace.protocol, clamp, recorded))
            recording = _recording(trace, reversal, label, warnings, offset, file.start(number))
        if blocked:
            present = ~np.isnan(own.current)
            return with_clipping_noted(recording, own.times[present], own.current[present])
        return recording

    def clean(recording: Recording) -> Recording:
        recording = undelayed(recording, delay_ms) if delay_ms != 0 else recording
        recording = mask_spikes(recording, mask_ms) if mask_ms != 0 else recording
        checks.instance("leak", leak, bool)
        recording = subtract_leak(recording) if leak else recording
        if junction != 0:  # last, since a leak ramp is known by its commanded voltages
            recording = replace(recording, protocol=shifted(recording.protocol, junction))
        return recording

    recordings = []
    if checks.switch("join_sweeps", join_sweeps) and file.count > 1:
        if file.numbers != list(range(len(file.numbers))):
            raise ValueError("join_sweeps needs the sweeps in order from 0, with none left out")
        sweeps = [read(number) for number in file.numbers]
        with file.about(0):
            recordings.append(clean(joined(sweeps, name)))
    else:
        for number in file.numbers:
            recording = read(number)
            with file.about(number):
                recordings.append(clean(recording))
    issue(without_likes([text for recording in recordings for text in recording.warnings]))
    return recordings


class _Trace(NamedTuple):
    """One sweep's current with its times and voltage, before any cleaning."""

    times: Array
    current: Array  # NaN where it is missing
    protocol: Protocol
    warnings: list[str]


class _TraceFile:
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
    ) -> _Trace:
        """``given`` replaces the sweep's own voltage, and ``default`` stands in for none."""
        sweep = self.sweeps[number]
        options = self.options
        with self.about(number):
            current = sweep.table.take(sweep.signal, "current")
            times = times_of(sweep, options.interval, given)
            protocol = given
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
        return _Trace(times, current, protocol, warnings)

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


def _less_blocker(
    trace: _Trace, blocked: _TraceFile, number: int, count: int, given: Protocol | None
) -> _Trace:
    """Sweep ``number`` of ``count``, less its partner under a blocker."""
    numbers = blocked.numbers
    with naming(blocked.path):
        if len(numbers) not in (1, count):
            raise ValueError(f"the blocker has {len(numbers)} sweeps, but the recording {count}")
    number = numbers[number if len(numbers) > 1 else 0]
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
                "the blocker's current is the recording's own; give its sheet or channel"
            )
        if other.protocol != trace.protocol:
            ours = trace.protocol.voltage(times)
            blockers = other.protocol.voltage(theirs)
            is_measured = len(trace.protocol.segments) > len(times) / 10
            if where := disagreement(times, ours, blockers, 5.0 if is_measured else _SAME_VOLTAGE):
                raise ValueError(f"the blocker's voltage disagrees with the recording's {where}")
    warnings = list(dict.fromkeys(trace.warnings + other.warnings))
    return trace._replace(current=trace.current - other.current, warnings=warnings)


def _recording(
    trace: _Trace,
    reversal: float,
    name: str,
    warnings: list[str],
    offset: float,
    start: float | None,
) -> Recording:
    current = trace.current
    times = trace.times
    present = ~np.isnan(trace.current)
    if not present.any():
        raise ValueError("every current is missing")
    if not present.all():
        current = current[present]
        times = times[present]
    if checks.finite("offset", offset):
        current = current - offset
    notices = tuple(as_notices(warnings + trace.warnings, "reading"))
    return Recording(trace.protocol, current, reversal, times, name, notices, AsRead(start))


def _command(
    protocol: Protocol | FilePath | SecondFile | None, options: Options
) -> Callable[[int | None], tuple[Protocol | None, list[str]]]:
    """What gives the protocol of a sweep by its number, with any warnings."""
    if isinstance(protocol, Protocol) and options.holding is not None:
        protocol = replace(protocol, holding=options.holding)
    if protocol is None or isinstance(protocol, Protocol):
        return lambda _: (protocol, [])
    units = {quantity: unit_named(str(unit)) for quantity, unit in options.units.items()}
    sweep = options.sweep if isinstance(options.sweep, Integral) else None
    shared = Options(interval=options.interval, sweep=sweep, fallback=units)
    source, own = file_and_options("protocol", protocol, shared)
    holding = own.holding if options.holding is None else options.holding
    return ProtocolFile(source, replace(own, holding=holding)).protocol
