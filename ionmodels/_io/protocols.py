"""Protocols from files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._base import FilePath, Values, checks, issue
from .._base.source import locate, naming, reading
from .._base.warnings import as_notices
from .._model import Clamp, Protocol
from .._model.protocol import checked_conditions
from .clamps import FROM_FILE, as_table, with_clamp
from .formats import read_contents
from .instruments.myokit_files import from_myokit
from .tables.contents import Contents
from .tables.options import (
    FILE_OPTIONS,
    ONLY,
    ClampOption,
    Options,
    ProtocolOptions,
    SecondFile,
    SweepChoice,
    is_list,
    sweep_numbers,
)
from .tables.samples import from_corners, labelled, protocol_of, times_of
from .tables.segments import from_segment_table, segment_columns
from .tables.sweeps import Sweep
from .toml import check_keys


def load_protocol(
    source: FilePath,
    *,
    time_unit: str | None = None,
    voltage_unit: str | None = None,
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
    clamp: Clamp | Mapping[str, object] | None = None,
) -> Protocol:
    """A built-in protocol ("d0" to "d5"), or one from a file.

    Parameters
    ----------
    source : str or path
        A segment table, a Myokit ``.mmt``, a Nanion ``.eph`` or ``.txt``, or the voltage in
        any file that `read_recording` reads.
    time_unit, voltage_unit, interval, sweep, sheet, series, columns, junction
        As in `read_recording`.
    channel : str or int, optional
        Which of the file's voltages to read. In an ABF file you can also name an output, which
        carries a command voltage to the amplifier, to get that command. Or name a recorded current,
        to get the command that it was recorded under.
    holding : float, optional
        The holding potential in mV. The default is what the file states. If it states none, a
        sampled or ``.mmt`` protocol uses its first voltage, and any other uses -80 mV. You get a
        warning if -80 mV is assumed for a protocol that neither starts nor ends there.
    conditions, before : mapping, optional
        As in `Protocol`.
    clamp : Clamp or mapping, optional
        An imperfect clamp, or its arguments.
    """
    options = Options(
        time_unit, voltage_unit, None, interval, sweep, channel, sheet, series, columns, holding
    )
    options = replace(options, junction=checks.finite("junction", junction))
    protocol, warnings = ProtocolFile(source, options).protocol()
    issue(as_notices(warnings, "reading"))
    protocol = _with_own_clamp(shifted(protocol, junction), clamp)
    return with_conditions(protocol, conditions, before)


def read_protocol(source: FilePath, given: ProtocolOptions) -> Protocol:
    """What `load_protocol` gives, with those of a recording's options that apply to a protocol."""
    junction = checks.finite("junction", given.get("junction", 0.0))
    options = replace(Options().updated(given), current_unit=None, junction=junction)
    protocol, warnings = ProtocolFile(source, options).protocol()
    issue(as_notices(warnings, "reading"))
    protocol = _with_own_clamp(shifted(protocol, junction), given.get("clamp"))
    return with_conditions(protocol, given.get("conditions"), given.get("before"))


def _with_own_clamp(protocol: Protocol, clamp: ClampOption) -> Protocol:
    if clamp and as_table(clamp).get(FROM_FILE):
        raise ValueError("only a recording takes its clamp from a file; give a protocol's settings")
    return with_clamp(protocol, clamp, recorded={})


def with_conditions(
    protocol: Protocol, conditions: Values | None, before: Values | None
) -> Protocol:
    """The protocol with these values, beside any that it has for other constants."""
    conditions = checked_conditions("conditions", conditions)
    before = checked_conditions("before", before)
    if not (conditions or before):
        return protocol
    return replace(
        protocol,
        conditions={**protocol.conditions, **conditions},
        before={**protocol.before, **before},
    )


def shifted(protocol: Protocol, junction: float) -> Protocol:
    if not (junction := checks.finite("junction", junction)):
        return protocol
    segments = protocol.segments - [0, junction, junction]
    return replace(protocol, segments=segments, holding=protocol.holding - junction)


def file_and_options(
    name: str, source: FilePath | SecondFile, shared: Options
) -> tuple[FilePath, Options]:
    """The path and the options of a second file, given as a path or as a table."""
    if not isinstance(source, Mapping):
        return source, shared
    check_keys(dict(source), name, ["file"], FILE_OPTIONS)
    return source["file"], shared.updated(source)


class ProtocolFile:
    """A file that is read once, and gives the protocol of any sweep."""

    def __init__(self, source: FilePath, options: Options) -> None:
        self.path = locate(source, "protocol")
        self.options = options
        self.sweeps: list[Sweep] = []
        self.built: dict[Sweep, tuple[Protocol, list[str]]] = {}  # one may serve many sweeps
        if is_list(options.sweep):
            raise ValueError(f"{self.path}: a protocol is one sweep, so sweep must be one number")
        with reading(self.path) as self.remarks:
            if self.path.suffix.lower() == ".mmt":
                self.contents: Protocol | Contents = from_myokit(self.path, options.units)
            else:
                self.contents = read_contents(self.path, options)

    def protocol(self, number: int | None = None) -> tuple[Protocol, list[str]]:
        """A protocol and its warnings. ``number`` is the sweep, unless the options name one."""
        options = self.options
        found = self.contents
        remarks = list(self.remarks)
        with naming(self.path):
            holding = None if options.holding is None else checks.finite("holding", options.holding)
            if isinstance(found, Contents):
                sweep = number if options.sweep is None else options.sweep
                found = self._rebuilt(found, sweep, holding, remarks)
            protocol = labelled(found, self.path.stem, holding)
        return protocol, [f"{self.path}: {remark}" for remark in remarks]

    def _rebuilt(
        self, contents: Contents, number: SweepChoice, holding: float | None, remarks: list[str]
    ) -> Protocol:
        options = self.options
        table = replace(contents.tables[0], units=options.units, fallback=options.fallback)
        if columns := segment_columns(table):
            holding = contents.holding if holding is None else holding
            return from_segment_table(table, columns, number, holding, remarks)
        sweep = contents.column_for_sweep(options, "voltage") or self._sweep(contents, number)
        if sweep not in self.built:
            self.built[sweep] = _from_sweep(sweep, options, self.path.stem)
        protocol, more = self.built[sweep]
        remarks += more
        return protocol

    def _sweep(self, contents: Contents, number: SweepChoice) -> Sweep:
        options = self.options if number is not None else replace(self.options, sweep=ONLY)
        self.sweeps = self.sweeps or contents.sweeps(options, "voltage")
        if (count := len(self.sweeps)) == 1:  # one protocol serves every sweep of a recording
            return self.sweeps[0]
        if number is None:
            raise ValueError(f"the file has {count} sweeps; set sweep to one of 0 to {count - 1}")
        return self.sweeps[sweep_numbers(number, count)[0]]


def _from_sweep(sweep: Sweep, options: Options, name: str) -> tuple[Protocol, list[str]]:
    if corners := from_corners(sweep):
        return corners, []
    times = times_of(sweep, options.interval)
    remarks = []
    if 2 < len(times) < 100 and times[0] > 0 and np.ptp(gaps := np.diff(times)) > gaps.min() / 10:
        remarks = [
            "its times are taken as those of samples; if they are the lengths of steps, "
            "give that column the heading 'duration'"
        ]
    protocol, more = protocol_of(sweep, times - times[0], options, name)
    if protocol is None:
        raise ValueError("the file has no voltage")
    return protocol, remarks + sweep.remarks + sweep.early_end + more
