"""What is understood of a file, also where it cannot be read yet."""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple, Unpack

import numpy as np

from .._base import Array, FilePath, Values
from .._base.source import locate, reading
from .._base.warnings import redirected
from .._model import Protocol, Recording
from .._model.clamp import UNITS, clamp_in_words
from .._model.protocol import corners
from .formats import has_series, is_workbook, read_contents, series_names
from .protocols import read_protocol
from .recordings import read_sweeps
from .tables.channels import channels_of, preferred
from .tables.columns import Column, Table
from .tables.contents import Contents
from .tables.options import (
    LISTED,
    Options,
    ReadOptions,
    abridged,
    listed,
)
from .tables.segments import segment_columns
from .tables.sweeps import Sweep
from .tables.workbook import sheet_names

_LISTED_SEGMENTS = 12
_WAVEFORM = 100  # segments, beyond which short ones are taken for samples
_NOT_SIGNALS = "note", "index", "sweep", "skip"


class Panel(NamedTuple):
    """The curves of one pair of axes, with the labels of those."""

    title: str
    across: str
    up: str
    curves: list[tuple[Array, Array]]  # one for each sweep
    measured: list[tuple[Array, Array]]


@dataclass
class Inspection:
    """What was understood of a file, as lines to print and panels to draw."""

    path: Path
    lines: list[str] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)

    def say(self, topic: str, text: object) -> None:
        self.lines.append(f"  {topic:<10} {str(text).removeprefix(f'{self.path}: ')}")


def inspect_file(source: FilePath, **options: Unpack[ReadOptions]) -> Inspection:
    """Describe a file, read as `read_sweeps` would. This fails only if nothing is understood."""
    found = Inspection(locate(source, "protocol"), [str(source)])
    if found.path.suffix.lower() == ".mmt":
        found.say("format", "Myokit protocol")
        _add_protocol(found, options)
    elif is_workbook(found.path):
        with reading(found.path):
            names = sheet_names(found.path)
        found.say("sheets", listed(names))
        _add_parts(found, options, "sheet", names)
    elif has_series(found.path):
        with reading(found.path):
            names = series_names(found.path)
        for number, name in enumerate(names):  # in full, since an index is how to choose one
            found.say("" if number else "series", f"{number}: {name!r}")
        _add_parts(found, options, "series", names)
    else:
        _add_contents(found, options)
    return found


def _add_parts(
    found: Inspection, options: ReadOptions, part: Literal["sheet", "series"], names: list[str]
) -> None:
    """The sheet or the series that the options choose, or else each of the first few."""
    if len(names) < 2 or part in options:
        return _add_contents(found, options)
    for number, name in enumerate(names[:LISTED]):
        found.lines.append("")
        own = options.copy()
        own[part] = number
        if part == "series":
            found.say(part, number)
        try:
            _add_contents(found, own)
        except ValueError as error:
            if part == "sheet":
                found.say(part, repr(name))
            found.say("not read", error)


def _add_contents(found: Inspection, options: ReadOptions) -> None:
    chosen = Options().updated(options)
    with reading(found.path):
        contents = read_contents(found.path, chosen)
        table = replace(contents.tables[0], units=chosen.units)
        if segment_columns(table):
            found.say("format", f"{contents.format}, a table of segments")
            return _add_protocol(found, options)
        is_voltage = chosen.columns is not None and "current" not in chosen.columns
        is_voltage |= bool(
            chosen.voltage_unit and not chosen.current_unit and not table.all("current")
        )
        main = "voltage" if is_voltage else "current"
        table = table.assigned(None if table.interval else chosen.columns, main)
    groups = channels_of(table, "current", chosen.channel is not None)
    firsts = [columns[0] for columns in groups.values()]
    are_named = bool(firsts and firsts[0].channel)
    shown = firsts if are_named else table.columns
    drawn = len(found.panels)
    names = [_described(column, table) for column in shown]
    if are_named:
        names = [f"{i}: {name}" for i, name in enumerate(names)]
    found.say("format", contents.format)
    found.say("channels" if are_named else "columns", abridged(names))
    if len(groups) > 1 and not are_named:
        found.say("channels", listed(list(groups)))
    if outputs := contents.outputs():
        found.say("outputs", ", ".join(outputs))
    currents = preferred([column for column in firsts if column.quantity == "current"])
    if not (are_named or currents or table.all(None)) or (is_voltage and not are_named):
        _add_protocol(found, options)
    elif len(currents) < 2 or chosen.channel is not None:
        _add_channel(found, contents, options, chosen)
    else:
        found.say("ambiguous", "there are several currents, so the option channel must choose")
        for channel in map(firsts.index, currents[:LISTED]):
            found.lines.append("")
            own = replace(chosen, channel=channel)
            _add_channel(found, contents, options | {"channel": channel}, own)
    if len(found.panels) == drawn:
        _add_numbers(found, contents, shown)


def _described(column: Column, table: Table) -> str:
    unit = column.unit or table.fallback.get(str(column.quantity)) or "no unit"
    role = (
        column.quantity if column.quantity in _NOT_SIGNALS else f"{column.quantity or '?'}, {unit}"
    )
    return f"{column.channel or column.label or 'unnamed'!r} ({role})"


def _title(path: Path, contents: Contents, signal: str) -> str:
    """A panel's title, which names the file, any sheet or series, and the signal."""
    part = re.search(", (?:sheet|series) (.*)", contents.format)
    place = f"{path.name}, {part[1]}" if part else path.name
    return f"{place}, read from {signal!r}"


def _add_numbers(found: Inspection, contents: Contents, columns: list[Column]) -> None:
    """The first columns as they stand, from which a user can tell what they are."""
    signals = [column for column in columns if column.quantity not in _NOT_SIGNALS][:LISTED]
    for column in sorted(signals, key=lambda column: column.quantity != "voltage"):
        values = column.scaled()
        name = column.channel or column.label or "unnamed"
        if len(at := np.flatnonzero(np.abs(values) < 1e300)):
            span = _span(values[at].min(), values[at].max())
            step = (
                f", in steps of {np.median(np.diff(values[at[:1000]])):.6g}"
                if column.quantity == "time" and len(at) > 1
                else ""
            )
            found.say("numbers", f"{name!r}: {span}{step} {column.unit or ''}".rstrip())
            if column.quantity != "time":
                unit = column.unit or "unit unknown"
                title = _title(found.path, contents, name)
                found.panels.append(Panel(title, "sample", unit, [(at, values[at])], []))


def _add_channel(
    found: Inspection, contents: Contents, options: ReadOptions, chosen: Options
) -> None:
    warnings: list[str] = []
    try:
        with reading(found.path):
            sweeps = contents.sweeps(chosen, "current")
        first = sweeps[0]
        sizes = [len(sweep.table) for sweep in sweeps]
        found.say("channel", repr(first.signal.channel))
        found.say(
            "voltage", "from the option protocol" if "protocol" in options else _source(first)
        )
        found.say("sweeps", f"{len(sweeps)}, of {_span(min(sizes), max(sizes), ',')} samples")
        if first.table.interval:
            found.say("interval", _interval(np.array([0, first.table.interval])))
        if first.amplifier:
            found.say("amplifier", _amplifier(first.amplifier, bool(options.get("clamp"))))
        for number, (before, sweep) in enumerate(pairwise(sweeps), 1):
            if sweep.amplifier != before.amplifier:
                found.say("", f"from sweep {number}: {_amplifier(sweep.amplifier, True)}")
        with redirected(warnings.extend):
            recordings = read_sweeps(found.path, reversal=0, **options)
    except ValueError as error:
        return found.say("not read", error)
    if not first.table.interval:
        found.say("interval", _interval(recordings[0].times))
    low = min(r.current.min() for r in recordings)
    high = max(r.current.max() for r in recordings)
    found.say("current", f"{_span(low, high)} nA")
    asked = options.get("sweep")
    numbers = np.ravel(range(len(recordings)) if asked is None else asked).tolist()
    if options.get("join_sweeps") and len(sweeps) > 1:
        numbers = [0]
        sweeps = []  # no sweep's measured voltage goes with the whole
    read = dict(zip(numbers, recordings, strict=True))
    _add_segments(found, {number: recording.protocol for number, recording in read.items()})
    for warning in warnings:
        found.say("warning", warning)
    title = _title(found.path, contents, str(first.signal.channel))
    commands = [corners(recording.protocol) for recording in recordings]
    measured = _measured(sweeps, read, options.get("junction", 0))
    currents = [(recording.times, recording.current) for recording in recordings]
    found.panels.append(Panel(title, "time (ms)", "voltage (mV)", commands, measured))
    found.panels.append(Panel("", "time (ms)", "current (nA)", currents, []))


def _amplifier(recorded: Values, is_asked_for: bool) -> str:
    """What a file records of its clamp."""
    text = ", ".join(
        f"{name} {value:.4g} {UNITS[name]}" if name in UNITS else f"{name} {100 * value:.3g}%"
        for name, value in recorded.items()
    )
    if is_asked_for:
        return text
    missing = [name for name in ("resistance", "capacitance") if name not in recorded]
    flags = "".join(f" --clamp {name}=VALUE" for name in missing)
    return f"{text}; not applied without --clamp file{flags}"


def _source(sweep: Sweep) -> str:
    columns = [*sweep.voltages, *filter(None, [sweep.measured])]
    names = [repr(column.channel or column.label) for column in columns]
    names = [f"the command {sweep.output!r}", *names] if sweep.output else names or ["none"]
    used, *others = names
    return f"{used}; the file also has {', '.join(others)}" if others else used


def _measured(
    sweeps: list[Sweep], read: dict[int, Recording], junction: float
) -> list[tuple[Array, Array]]:
    curves = []
    for number, sweep in enumerate(sweeps):
        column = sweep.voltages[0] if sweep.output and sweep.voltages else sweep.measured
        if number in read and column and (values := column.millivolts()) is not None:
            times = np.linspace(0, read[number].protocol.duration, len(values), endpoint=False)
            curves.append((times, values - junction))
    return curves


def _add_protocol(found: Inspection, options: ReadOptions) -> None:
    warnings: list[str] = []
    try:
        with redirected(warnings.extend):
            protocol = read_protocol(found.path, options)
    except ValueError as error:
        return found.say("not read", error)
    found.say("protocol", f"{protocol.duration:g} ms, with no current")
    _add_segments(found, {0: protocol})
    for warning in warnings:
        found.say("warning", warning)
    found.panels.append(Panel(protocol.name, "time (ms)", "voltage (mV)", [corners(protocol)], []))


def _add_segments(found: Inspection, protocols: dict[int, Protocol]) -> None:
    """List the segments of the first sweep, and of the last that differs from it."""
    holdings = [protocol.holding for protocol in protocols.values()]
    found.say("holding", f"{_span(min(holdings), max(holdings))} mV")
    first = next(iter(protocols))
    if protocols[first].clamp:
        found.say("clamp", clamp_in_words(protocols[first].clamp))
    different = [number for number, protocol in protocols.items() if protocol != protocols[first]]
    for number in [first, *different[-1:]]:
        protocol = protocols[number]
        count = len(protocol.segments)
        which = ""
        if different:
            which = f" in sweep {number}"
        elif len(protocols) > 1:
            which = " in every sweep"
        is_sampled = count > _WAVEFORM and protocol.duration < 5 * count
        kind = ", a sampled waveform" if is_sampled else ""
        found.say("segments", f"{count:,}{which}, at {_span(*protocol.voltage_range)} mV{kind}")
        rows = protocol.segments[: 0 if is_sampled else _LISTED_SEGMENTS]
        for at, (duration, start, end) in zip(protocol.edges, rows, strict=False):
            level = f"at {start:.5g}" if start == end else f"ramp from {start:.5g} to {end:.5g}"
            found.say("", f"{at:>9.7g} ms: {duration:.7g} ms {level} mV")
        if count > len(rows) > 0:
            found.say("", f"and {count - len(rows):,} more")


def _span(low: float, high: float, style: str = ".5g") -> str:
    return f"{low:{style}}" if high == low else f"{low:{style}} to {high:{style}}"


def _interval(times: Array) -> str:
    if not len(gaps := np.diff(times)):
        return "none, with one sample"
    usual = float(np.median(gaps))
    text = f"{usual:.6g} ms ({1 / usual:.6g} kHz)"
    return f"{text}, with gaps" if np.ptp(gaps) > usual / 100 else text
