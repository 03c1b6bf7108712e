"""Recordings from files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from .._base import FilePath, checks, issue
from .._base.warnings import as_notices, redirected, without_likes
from .._model.cleaning import mask_spikes, subtract_leak, undelayed, with_clipping_noted
from .._model.protocol import Protocol
from .._model.recording import AsRead, Recording
from .._model.sweeps import joined
from .protocols import ProtocolFile, file_and_options, shifted
from .tables.options import ONLY, Options, is_list
from .tables.units import unit_named
from .traces import Trace, TraceFile, without


def read_recording(
    path: FilePath,
    *,
    reversal: float,
    protocol: Protocol | FilePath | Mapping[str, Any] | None = None,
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
    blocker: FilePath | Mapping[str, Any] | None = None,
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
    options: dict[str, Any] = locals() | {"sweep": ONLY if sweep is None else sweep}
    if join_sweeps:
        options["sweep"] = sweep
    elif is_list(sweep):
        raise ValueError("read_recording reads one sweep; read_sweeps takes a list")
    with redirected():
        (recording,) = read_sweeps(**options)
    issue(recording.warnings)
    return recording


def read_sweeps(
    path: FilePath,
    *,
    reversal: float,
    protocol: Protocol | FilePath | Mapping[str, Any] | None = None,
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
    blocker: FilePath | Mapping[str, Any] | None = None,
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
    file = TraceFile(path, options)
    name, command = name or file.path.stem, _command(protocol, options)
    blocked = None
    if blocker is not None:
        inherited = replace(options, sweep=None if is_list(sweep) else sweep)
        blocked = TraceFile(*file_and_options("blocker", blocker, inherited), is_partner=True)
    is_numbered = file.count > 1 and not isinstance(sweep, Integral)

    def read(number: int) -> Recording:
        label = f"{name} sweep {number}" if is_numbered else name
        given, warnings = command(number if file.count > 1 else None)
        own = file.trace(number, label, given)
        trace = without(own, blocked, number, file.count, given) if blocked else own
        with file.about(number):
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


def _recording(
    trace: Trace,
    reversal: float,
    name: str,
    warnings: list[str],
    offset: float,
    start: float | None,
) -> Recording:
    current, times, present = trace.current, trace.times, ~np.isnan(trace.current)
    if not present.any():
        raise ValueError("every current is missing")
    if not present.all():
        current, times = current[present], times[present]
    if checks.finite("offset", offset):
        current = current - offset
    notices = tuple(as_notices(warnings + trace.warnings, "reading"))
    return Recording(trace.protocol, current, reversal, times, name, notices, AsRead(start))


def _command(protocol: Any, options: Options) -> Callable[[int | None], tuple[Any, list[str]]]:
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
