"""Protocols and recordings from files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._base import Array, FilePath, checks, issue
from .._base.source import locate, read_text, reading
from .._model.cleaning import mask_spikes, subtract_leak
from .._model.protocol import TIME_TOLERANCE, Protocol
from .._model.recording import Recording
from .abf import read_abf
from .columns import Table, unit_named
from .matlab import read_matlab
from .myokit_files import from_myokit, read_datalog
from .nanion import from_nanion
from .segments import from_segment_table
from .text import parse_table
from .waveform import protocol_from_samples, regularise
from .workbook import workbook_text

_BINARY_READERS = {".abf": read_abf, ".mat": read_matlab, ".zip": read_datalog}


def load_protocol(
    source: FilePath,
    *,
    time_unit: str | None = None,
    voltage_unit: str | None = None,
    interval: float | None = None,
    sweep: int | None = None,
    columns: Sequence[str] | None = None,
    holding: float | None = None,
) -> Protocol:
    """A built-in protocol ("d0" to "d5"), or one from a file.

    Parameters
    ----------
    source : str or path
        A segment table, a Myokit ``.mmt``, a Nanion ``.eph`` or ``.txt``, or a sampled
        voltage in any format that `read_recording` reads.
    time_unit, voltage_unit, interval, sweep, columns
        As in `read_recording`.
    holding : float, optional
        The holding potential in mV. The default is what the file states; failing that,
        the first voltage of a sampled or ``.mmt`` protocol, and -80 for the others.
    """
    units = {"time": time_unit, "voltage": voltage_unit}
    protocol, warnings = _load_protocol(source, units, {}, interval, sweep, columns, holding)
    issue(warnings)
    return protocol


def read_recording(
    path: FilePath,
    *,
    reversal: float,
    protocol: Protocol | FilePath | None = None,
    time_unit: str | None = None,
    voltage_unit: str | None = None,
    current_unit: str | None = None,
    interval: float | None = None,
    sweep: int | None = None,
    columns: Sequence[str] | None = None,
    holding: float | None = None,
    mask_ms: float = 0.0,
    leak: bool = False,
    offset: float = 0.0,
    name: str | None = None,
) -> Recording:
    """Read a current from delimited text, xlsx, ABF, ATF, a Myokit DataLog or MATLAB.

    Parameters
    ----------
    path : str or path
    reversal : float
        The cell's reversal potential in mV; see `nernst`.
    protocol : Protocol, str or path, optional
        Needed if the file has no voltage, and used in place of one that it has. A
        protocol file that states no units or times shares the options below.
    time_unit, voltage_unit, current_unit : str, optional
        Such as "s", "mV" and "pA". Needed where the file does not say.
    interval : float, optional
        The ms between samples. Needed if the file has no times.
    sweep : int, optional
        Counted from 0. Needed if the file has several sweeps or current columns.
    columns : sequence of str, optional
        "time", "voltage", "current" or "skip" for each column, in place of its heading.
    holding : float, optional
        As in `load_protocol`.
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
        If missing currents are left out, the samples span less than half the protocol, or
        `mask_ms` finds no jump.
    """
    file = locate(path)
    name = name or file.stem
    units = {"time": time_unit, "voltage": voltage_unit, "current": current_unit}
    warnings: list[str] = []
    if isinstance(protocol, Protocol):
        protocol = protocol if holding is None else replace(protocol, holding=holding)
    elif protocol is not None:
        shared = {quantity: unit_named(str(unit)) for quantity, unit in units.items()}
        protocol, warnings = _load_protocol(protocol, {}, shared, interval, sweep, None, holding)
    with reading(file) as remarks:
        table = replace(_read_table(file, sweep), units=units)
        table.assign(columns, "current")
        current, times = table.take("current", sweep), _times(table, interval, sweep, protocol)
        if protocol is None:
            if not table.has("voltage"):
                raise ValueError(
                    "the file has no voltage; give its protocol with the option protocol"
                )
            times = times - times[0]
            protocol = protocol_from_samples(times, table.take("voltage", sweep), holding, name)
        present = ~np.isnan(current)
        if not present.any():
            raise ValueError("every current is missing")
        warnings += [f"{file}: {remark}" for remark in remarks]
        if not present.all():
            where, count = table.where(int(np.argmin(present))), np.sum(~present)
            warnings.append(f"{file}: left out {count} missing currents, from {where}")
        if np.ptp(times) < protocol.duration / 2:
            spans = f"{np.ptp(times):g} ms of a protocol of {protocol.duration:g} ms"
            warnings.append(f"{file}: the samples span {spans}; check time_unit")
        current = current[present] - checks.finite("offset", offset)
        recording = Recording(protocol, current, reversal, times[present], name, tuple(warnings))
        recording = mask_spikes(recording, mask_ms) if mask_ms != 0 else recording
        checks.instance("leak", leak, bool)
        recording = subtract_leak(recording) if leak else recording
    issue(recording.warnings)
    return recording


def _load_protocol(
    source: FilePath,
    units: Mapping[str, str | None],
    fallback: Mapping[str, str | None],
    interval: float | None,
    sweep: int | None,
    columns: Sequence[str] | None,
    holding: float | None,
) -> tuple[Protocol, list[str]]:
    """The protocol, and the warnings."""
    path = locate(source, "protocol")
    with reading(path) as remarks:
        found = _steps_or_table(path, units, sweep, holding)
        if isinstance(found, Table):
            table = replace(found, units=units, fallback=found.fallback or fallback)
            found = from_segment_table(table, path.stem) or table
        if isinstance(found, Table):
            found.assign(columns, "voltage")
            times = _times(found, interval, sweep, None)
            voltage = found.take("voltage", sweep)
            found = protocol_from_samples(times - times[0], voltage, holding, path.stem)
        elif holding is not None:
            found = replace(found, holding=holding)
    return found, [f"{path}: {remark}" for remark in remarks]


def _steps_or_table(
    path: Path, units: Mapping[str, str | None], sweep: int | None, holding: float | None
) -> Protocol | Table:
    if path.suffix.lower() == ".mmt":
        return from_myokit(path, units)
    if path.suffix.lower() in _BINARY_READERS:
        return _read_table(path, sweep)
    text = _as_text(path)
    return from_nanion(text, path.stem, sweep, holding) or parse_table(text)


def _read_table(path: Path, sweep: int | None) -> Table:
    reader = _BINARY_READERS.get(path.suffix.lower())
    table = reader(path, sweep) if reader else parse_table(_as_text(path))
    if not table.columns or not len(table.columns[0].values):
        raise ValueError("the file holds no samples")
    return table


def _as_text(path: Path) -> str:
    """A text file, or a workbook's one sheet of data as tab-separated lines."""
    return workbook_text(path) if path.suffix.lower() in (".xlsx", ".xlsm") else read_text(path)


def _times(
    table: Table, interval: float | None, sweep: int | None, protocol: Protocol | None
) -> Array:
    count = len(table.columns[0].values)
    if table.has("time"):
        times = table.take("time", sweep)
        for row in np.flatnonzero(np.diff(times) <= 0)[:1]:
            raise ValueError(f"{table.where(row + 1)}: the time does not increase")
        return regularise(times)
    if interval is None:
        hint = f" ({protocol.duration / count:.6g} would span the protocol)" if protocol else ""
        raise ValueError(f"the file has no times; set interval to the ms between samples{hint}")
    interval = checks.positive("interval", interval)
    if protocol and abs(count * interval - protocol.duration) > interval + TIME_TOLERANCE:
        raise ValueError(
            f"the current has the wrong length: {count} samples of {interval:g} ms, "
            f"for protocol {protocol.name} of {protocol.duration:.10g} ms"
        )
    return np.arange(count) * interval
