"""What is understood of a file, also where it cannot be read yet."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base import Array, FilePath
from .._base.source import locate, reading
from .._base.warnings import redirected
from .._model import Protocol
from .channels import channels_of, preferred
from .contents import Contents
from .formats import is_workbook, read_contents
from .options import LISTED, Options, listed
from .picture import Panel
from .protocols import FILE_OPTIONS, load_protocol
from .recordings import read_sweeps
from .segments import segment_columns
from .sweeps import Sweep
from .workbook import sheet_names

_MOST_SEGMENTS, _MOST_CHANNELS = 12, 8
_PROTOCOL_OPTIONS = {*FILE_OPTIONS, "junction"} - {"current_unit"}


@dataclass
class Inspection:
    lines: list[str] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)

    def say(self, topic: str, text: str) -> None:
        self.lines.append(f"  {topic:<10} {text}")


def inspect_file(source: FilePath, **options: Any) -> Inspection:
    """It takes the options of `read_sweeps`, and fails only if nothing is understood."""
    path, found = locate(source, "protocol"), Inspection()
    found.lines.append(str(source))
    if path.suffix.lower() == ".mmt":
        found.say("format", "Myokit protocol")
        _add_protocol(found, path, options)
        return found
    if not is_workbook(path):
        _add_contents(found, path, options)
        return found
    with reading(path):
        names = sheet_names(path)
    found.say("sheets", listed(names))
    if "sheet" in options:
        _add_contents(found, path, options)
        return found
    for number, name in enumerate(names[:LISTED]):
        try:
            _add_contents(found, path, options | {"sheet": number})
        except ValueError as error:
            if len(names) == 1:
                raise
            found.say("sheet", f"{name!r} is not read: {_cause(error, path)}")
    return found


def _add_contents(found: Inspection, path: Path, options: dict[str, Any]) -> None:
    chosen = Options(**{name: options[name] for name in FILE_OPTIONS if name in options})
    with reading(path):
        contents = read_contents(path, chosen.sheet)
        table = contents.tables[0]
        is_segments = table.lines is not None and segment_columns(table)
        table = replace(table, units=chosen.units)
        if chosen.columns is None or not table.interval:
            table = table.assigned(chosen.columns, "current")
    found.say("format", contents.format + ", a table of segments" * bool(is_segments))
    if is_segments:
        return _add_protocol(found, path, options)
    groups = channels_of(table, "current", chosen.channel is not None)
    firsts = [columns[0] for columns in groups.values()]
    shown = firsts if firsts and firsts[0].channel else table.columns
    described = [
        f"{c.channel or c.label or 'unnamed'!r} ({c.quantity or 'unknown'}"
        + f", {c.unit or table.fallback.get(str(c.quantity)) or 'no unit'})"
        if c.quantity not in ("note", "index", "sweep", "skip")
        else f"{c.label!r} ({c.quantity})"
        for c in shown[:LISTED]
    ]
    more = f" and {len(shown) - LISTED:,} more" * (len(shown) > LISTED)
    found.say("signals" if shown is firsts else "columns", ", ".join(described) + more)
    if outputs := contents.outputs():
        found.say("outputs", ", ".join(outputs))
    currents = preferred([column for column in firsts if column.quantity == "current"])
    if len(groups) > 1:
        found.say("channels", listed(list(groups)))
    if not table.all("current") and not table.all(None) and not table.columns[0].channel:
        return _add_protocol(found, path, options)  # a sampled voltage
    several = [firsts.index(column) for column in currents] if len(currents) > 1 else [None]
    drawn = len(found.panels)
    for channel in several[:_MOST_CHANNELS] if chosen.channel is None else [chosen.channel]:
        _add_channel(
            found, path, contents, options | {"channel": channel}, replace(chosen, channel=channel)
        )
    if len(several) > 1 and chosen.channel is None:
        found.say("to read it", "choose one of these channels with --channel")
    if len(found.panels) == drawn:  # the numbers as they stand, from which a user can tell
        for column in (
            c for c in shown if c.texts is None and c.quantity not in ("index", "sweep")
        ):
            values = column.scaled()
            if len(at := np.flatnonzero(np.isfinite(values))):
                name = column.channel or column.label or "unnamed"
                found.say("range", f"{name!r}: {values[at].min():.5g} to {values[at].max():.5g}")
                unit = column.unit or "unit unknown"
                found.panels.append(Panel(name, "sample", unit, [(at, values[at])], []))
            if len(found.panels) - drawn >= LISTED:
                break


def _add_channel(
    found: Inspection, path: Path, contents: Contents, options: dict[str, Any], chosen: Options
) -> None:
    sweeps: list[Sweep] = []
    try:
        with reading(path):
            sweeps = contents.sweeps(chosen, "current")
        first, sizes = sweeps[0], sorted({len(sweep.table) for sweep in sweeps})
        voltages = [repr(column.channel or column.label) for column in first.voltages]
        sources = [f"the command {first.output!r}"] * bool(first.output) + voltages
        source = "the option protocol" if "protocol" in options else " and ".join(sources)
        found.say(
            "channel",
            f"{first.signal.channel!r}, " + (f"with {source}" if source else "with no voltage"),
        )
        samples = f"{sizes[0]:,}" + f" to {sizes[-1]:,}" * (len(sizes) > 1)
        found.say("sweeps", f"{len(sweeps)}, of {samples} samples")
        if first.table.interval:
            found.say("interval", _interval(np.array([0, first.table.interval])))
        warnings: list[str] = []
        with redirected(warnings.extend):
            recordings = read_sweeps(path, reversal=0, **options)
    except ValueError as error:
        return found.say("not read", _cause(error, path))
    if not first.table.interval:
        found.say("interval", _interval(recordings[0].times))
    low, high = min(r.current.min() for r in recordings), max(r.current.max() for r in recordings)
    found.say("current", f"{low:.5g} to {high:.5g} nA")
    protocols = [recording.protocol for recording in recordings]
    numbers = np.ravel(options.get("sweep", range(len(protocols)))).tolist()
    _add_segments(found, dict(zip(numbers, protocols, strict=True)))
    for warning in warnings:
        found.say("warning", _cause(warning, path))
    measured = []
    for number, recording in (
        zip(numbers, recordings, strict=True) if len(sweeps) > max(numbers) else []
    ):
        sweep = sweeps[number]
        column = sweep.voltages[0] if sweep.output and sweep.voltages else sweep.measured
        if column and column.unit in ("mV", "V") and np.isfinite(column.values).all():
            volts = column.scaled(1e3 if column.unit == "V" else 1) - options.get("junction", 0)
            span = recording.protocol.duration
            measured.append((np.linspace(0, span, len(volts), endpoint=False), volts))
    title = f"{first.signal.channel}" + f" ({contents.format})" * is_workbook(path)
    found.panels.append(
        Panel(title, "time (ms)", "voltage (mV)", [*map(_corners, protocols)], measured)
    )
    currents = [(recording.times, recording.current) for recording in recordings]
    found.panels.append(Panel("", "time (ms)", "current (nA)", currents, []))


def _add_protocol(found: Inspection, path: Path, options: dict[str, Any]) -> None:
    warnings: list[str] = []
    try:
        with redirected(warnings.extend):
            protocol = load_protocol(
                path, **{k: options[k] for k in _PROTOCOL_OPTIONS & {*options}}
            )
    except ValueError as error:
        return found.say("not read", _cause(error, path))
    found.say("protocol", f"{protocol.duration:g} ms, with no current")
    _add_segments(found, {0: protocol})
    for warning in warnings:
        found.say("warning", _cause(warning, path))
    found.panels.append(Panel(path.name, "time (ms)", "voltage (mV)", [_corners(protocol)], []))


def _add_segments(found: Inspection, protocols: dict[int, Protocol]) -> None:
    """Those of the first sweep, and of the last that differs from it."""
    holdings = sorted({protocol.holding for protocol in protocols.values()})
    found.say(
        "holding", f"{holdings[0]:.5g}" + f" to {holdings[-1]:.5g}" * (len(holdings) > 1) + " mV"
    )
    first = next(iter(protocols))
    different = [number for number, protocol in protocols.items() if protocol != protocols[first]]
    for number in [first, *different[-1:]]:
        protocol = protocols[number]
        low, high = protocol.voltage_range
        which = f" in sweep {number}" if different else " in every sweep" * (len(protocols) > 1)
        count = len(protocol.segments)
        found.say("segments", f"{count:,}{which}, between {low:.5g} and {high:.5g} mV")
        if count > 100:  # a waveform, or a measured voltage
            continue
        for at, (duration, start, end) in zip(
            protocol.edges[:_MOST_SEGMENTS], protocol.segments, strict=False
        ):
            level = f"at {start:.5g}" if start == end else f"ramp from {start:.5g} to {end:.5g}"
            found.say("", f"{at:>9.7g} ms: {duration:.7g} ms {level} mV")
        if count > _MOST_SEGMENTS:
            found.say("", f"and {count - _MOST_SEGMENTS} more")


def _interval(times: Array) -> str:
    gaps = np.diff(times)
    if not len(gaps):
        return "none, with one sample"
    usual = float(np.median(gaps))
    return f"{usual:.6g} ms ({1 / usual:.6g} kHz)" + ", with gaps" * bool(
        np.ptp(gaps) > usual / 100
    )


def _corners(protocol: Protocol) -> tuple[Array, Array]:
    return np.repeat(protocol.edges, 2)[1:-1], protocol.segments[:, 1:].ravel()


def _cause(message: object, path: Path) -> str:
    return str(message).removeprefix(f"{path}: ")
