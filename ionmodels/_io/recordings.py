"""Recordings from files: each sweep's trace, under its conditions and cleaned."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import cast

import numpy as np

from .._base import FilePath, Notice, Values, checks, issue
from .._base.source import locate, naming
from .._base.warnings import as_notices, redirected, without_likes
from .._model.cleaning import RawSweep, mask_spikes, subtract_leak, undelayed, with_clipping_noted
from .._model.protocol import Protocol
from .._model.recording import AsRead, Recording
from .._model.sweeps import joined
from .clamps import with_clamp
from .protocols import ProtocolFile, file_and_options, shifted, with_conditions
from .tables.options import ONLY, ClampOption, Options, ReadOptions, SecondFile, is_list
from .tables.units import unit_named
from .traces import GivenProtocol, Trace, TraceFile, less_blocker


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
    series: str | int | None = None,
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
    """Read one sweep of a current from a file.

    The formats are text, Excel, Axon, PatchMaster, NWB, WinWCP, Igor, MATLAB and Myokit.

    Parameters
    ----------
    path : str or path
    reversal : float
        The cell's reversal potential in mV. It has no default, since it depends on the solutions
        and the temperature. `nernst` computes it from those.
    protocol : Protocol, str, path or dict, optional
        Needed if the file has no voltage. If the file has one, this takes its place. A protocol's
        file that states no units or times is read with the options below. To read it with other
        options, give a dict with those options and the key ``file``.
    time_unit, voltage_unit, current_unit : str, optional
        Such as "s", "mV" and "pA". Needed where the file does not say, or gives a unit that
        makes the values absurd.
    interval : float, optional
        The ms between samples. Needed if the file has no times.
    sweep : int, optional
        Counted from 0. Needed if the file has several; `read_sweeps` gives them all.
    channel, sheet, series : str or int, optional
        A name, or an index from 0. Needed if the file has several currents, several sheets of
        data, or several series of sweeps.
    columns : sequence of str, optional
        "time", "voltage", "current", "sweep" or "skip" for each column, in place of its heading.
    holding : float, optional
        As in `load_protocol`.
    junction : float
        Subtract this many mV from every voltage, the holding potential included.
    conditions, before : mapping, optional
        As in `Protocol`. If `protocol` has a value for the same constant, these replace it.
    clamp : Clamp, mapping or "file", optional
        An imperfect clamp, or a mapping of some of its arguments. These replace any settings that
        `protocol` has. "file" takes the settings that the file records. To add settings that the
        file lacks, give them in a mapping with ``"from_file": True``. False drops the clamp of
        `protocol`.
    blocker : str, path or dict, optional
        Subtract the current in this file, recorded under a blocker with the same protocol.
        It is read with the same options. To change some, give a dict with those and ``file``.
    join_sweeps : bool
        Make one recording of all the sweeps, with the rests between them that the file's clock
        shows. A sweep then starts where the last one left the channels.
    delay_ms : float
        The current is this many ms later than the voltage. Take that delay out.
    mask_ms : float
        Leave out this many ms after each jump in voltage.
    leak : bool
        Measure the leak on a ramp or on steps where the channels are shut, as a straight line of
        current against voltage, and subtract it. That removes an offset too.
    offset : float
        Subtract this many nA from every current.
    name : str, optional
        The default is the file's name without its ending. If you give a `series`, it is added to
        that name. So the series "IV" of the file cell.dat is called "cell IV".

    Warns
    -----
    UserWarning
        If the file's voltage disagrees with its command or with `protocol`, missing samples are
        left out, the samples span less than half the protocol, or `mask_ms` finds no jump.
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
    series: str | int | None = None,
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
    `protocol` or the `blocker` has several sweeps, they are paired with the recording's by number.
    To pair them differently, give the `blocker` as a dict with its own list ``sweep``. The first in
    that list then goes with the first in the recording's list, and so on.

    Returns
    -------
    list of Recording
        In the order of the file, or of the list. Each is named as in "steps sweep 3", unless
        it is the file's only sweep or `sweep` is one number.
    """
    options = cast(ReadOptions, dict(locals()))  # every argument
    found = [sweep.recording for sweep in read_and_clean(path, reversal, options)]
    issue(warnings_of(found))
    return found


def read_and_clean(path: FilePath, reversal: float, options: ReadOptions) -> list[RawSweep]:
    """What `read_sweeps` gives, each beside its raw form. It issues no warnings."""
    with naming(locate(path)):
        junction = checks.finite("junction", options.get("junction", 0.0))
        delay_ms = checks.finite("delay_ms", options.get("delay_ms", 0.0))
    of_file = Options(junction=junction).updated(options)
    file = TraceFile(path, of_file)
    name = options.get("name") or default_name(file.path, of_file.series)
    command = _command(options.get("protocol"), file, delay_ms)
    blocked = None
    if (blocker := options.get("blocker")) is not None:
        inherited = replace(of_file, sweep=None) if is_list(of_file.sweep) else of_file
        blocked = TraceFile(*file_and_options("blocker", blocker, inherited), is_partner=True)

    def read(number: int) -> Recording:
        label = _sweep_name(name, file, number)
        given, warnings = command(number if file.count > 1 else None)
        own = file.trace(number, label, given)
        trace = less_blocker(own, blocked, file, number, given) if blocked else own
        protocol = with_conditions(trace.protocol, options.get("conditions"), options.get("before"))
        with file.about(number):
            protocol = with_clamp(protocol, options.get("clamp"), file.sweeps[number].amplifier)
            trace = trace._replace(protocol=protocol, warnings=warnings + trace.warnings)
            offset = options.get("offset", 0.0)
            recording = _recording(trace, reversal, label, offset, file.start(number))
        if blocked:
            present = ~np.isnan(own.current)
            return with_clipping_noted(recording, own.times[present], own.current[present])
        return recording

    if checks.switch("join_sweeps", options.get("join_sweeps", False)) and file.count > 1:
        if file.numbers != list(range(len(file.numbers))):
            raise ValueError("join_sweeps needs the sweeps in order from 0, with none left out")
        sweeps = [read(number) for number in file.numbers]
        with file.about(0):
            return [_cleaned(joined(sweeps, name), delay_ms, options)]
    found = []
    for number in file.numbers:
        recording = read(number)
        with file.about(number):
            found.append(_cleaned(recording, delay_ms, options))
    return found


def warnings_of(sweeps: list[Recording]) -> list[Notice]:
    """The warnings of a file's sweeps, with those that are alike as one."""
    return without_likes([text for recording in sweeps for text in recording.warnings])


def default_name(path: FilePath, series: str | int | None) -> str:
    """A recording's name from its file and series, such as "cell IV" or "cell series 2"."""
    stem = Path(path).stem
    if series is None:
        return stem
    return f"{stem} series {series}" if str(series).isdigit() else f"{stem} {series}"


def _sweep_name(name: str, file: TraceFile, number: int) -> str:
    if file.count == 1 or isinstance(file.options.sweep, Integral):
        return name
    sweep = file.sweeps[number]
    if sweep.table.is_headed_by_numbers:
        return f"{name} sweep {number} ({sweep.signal.label})"
    return f"{name} sweep {number}"


def _recording(
    trace: Trace, reversal: float, name: str, offset: float, start: float | None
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
    notices = tuple(as_notices(trace.warnings, "reading"))
    return Recording(trace.protocol, current, reversal, times, name, notices, AsRead(start))


def _cleaned(raw: Recording, delay_ms: float, options: ReadOptions) -> RawSweep:
    if delay_ms != 0:
        raw = undelayed(raw, delay_ms)
    recording = raw
    if (mask_ms := options.get("mask_ms", 0.0)) != 0:
        recording = mask_spikes(recording, mask_ms)
    leak = options.get("leak", False)
    checks.instance("leak", leak, bool)
    if leak:
        recording = subtract_leak(recording)
    # This comes last, since a leak ramp is known by its commanded voltages.
    if (junction := options.get("junction", 0.0)) != 0:
        protocol = shifted(raw.protocol, junction)
        recording = replace(recording, protocol=protocol)
        raw = replace(raw, protocol=protocol)
    return RawSweep(recording, raw, has_leak=leak)


def _command(
    protocol: Protocol | FilePath | SecondFile | None, file: TraceFile, delay_ms: float
) -> Callable[[int | None], tuple[GivenProtocol | None, list[str]]]:
    """What gives the user's protocol for a sweep by its number, with any warnings."""
    options = file.options
    if protocol is None:
        return lambda _: (None, [])
    if isinstance(protocol, Protocol):
        if options.holding is not None:
            protocol = replace(protocol, holding=options.holding)
        given = GivenProtocol(protocol, delay_ms)
        return lambda _: (given, [])
    units = {quantity: unit_named(str(unit)) for quantity, unit in options.units.items()}
    sweep = options.sweep if isinstance(options.sweep, Integral) else None
    shared = Options(interval=options.interval, sweep=sweep, fallback=units)
    source, own = file_and_options("protocol", protocol, shared)
    holding = own.holding if options.holding is None else options.holding
    protocols = ProtocolFile(source, replace(own, holding=holding))
    is_from_recording = protocols.path.samefile(file.path) and own.channel is not None
    is_family = file.count > 1 and protocols.protocol(0)[0] != protocols.protocol(1)[0]

    def of_sweep(number: int | None) -> tuple[GivenProtocol, list[str]]:
        found, warnings = protocols.protocol(number)
        return GivenProtocol(found, delay_ms, is_from_recording, is_family), warnings

    return of_sweep
