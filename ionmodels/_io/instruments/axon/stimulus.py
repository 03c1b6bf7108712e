"""A waveform that Clampex played from a stimulus file."""

from pathlib import Path, PureWindowsPath

import numpy as np

from ...._base import Array
from ...._base.source import read_text, reading
from ...tables.columns import Table
from ...tables.units import UNITS
from .atf import read_atf
from .epochs import NotRebuilt
from .header import STIMULUS_FILE, Header, Output, read_header, read_tables


def stimulus_files(path: Path) -> list[Path]:
    """The files beside a recording that its commands come from."""
    try:
        outputs = read_header(path).outputs
    except ValueError:  # another format, or a fault that reading it will name
        return []
    found = (_beside(path, output) for output in outputs if output.source == STIMULUS_FILE)
    return [file for file in found if file]


def read_stimulus(path: Path, header: Header, output: Output) -> list[Array]:
    """The waves that the sweeps play in turn, in the output's unit."""
    wanted = output.stimulus
    name = f"its stimulus file {PureWindowsPath(wanted.path).name!r}"
    if not (file := _beside(path, output)):
        raise NotRebuilt(f"{name} must be put beside the recording")
    with reading(file):
        if file.suffix.lower() == ".atf":
            (table,) = read_atf(read_text(file)).tables
            signals = table.columns[1:]
            interval = _interval(table)
            channels = dict(enumerate(dict.fromkeys(column.channel for column in signals)))
        else:
            own = read_header(file)
            signals = [column for table in read_tables(file, own) for column in table.columns]
            channels = {signal.number: signal.name for signal in own.inputs}
            interval = own.interval
    if len(channels) > 1:
        signals = [column for column in signals if column.channel == channels.get(wanted.input)]
    signals = signals[wanted.sweep - 1 :][:1] if wanted.sweep > 0 else signals[-wanted.sweep :]
    waves = [column.scaled(wanted.scale) + wanted.offset for column in signals]
    if not waves or not all(np.isfinite(wave).all() for wave in waves):
        raise NotRebuilt(f"{name} lacks samples of the signal or the sweep that was played")
    if abs(interval / header.interval - 1) > 1e-3:
        raise NotRebuilt(f"{name} has another sampling rate")
    return waves


def play_stimulus(header: Header, output: Output, waves: list[Array], sweep: int) -> Array:
    """The level at each sample.

    The file runs from the sweep's first sample, and the hold at each end covers part of it.
    """
    if header.alternates or output.keeps_last_level:
        raise NotRebuilt("its stimulus file alternates with another, or keeps its last level")
    wave = waves[sweep % len(waves)]
    levels = np.full(header.lengths[sweep], output.holding)
    end = max(min(len(wave), len(levels), header.planned_length - header.lead_in), 0)
    levels[header.lead_in : end] = wave[header.lead_in : end]
    return levels


def _interval(table: Table) -> float:
    """The sampling interval in ms, or NaN if the table does not say."""
    clock = table.columns[0]
    to_ms = UNITS["time"].get(str(clock.unit), np.nan)
    return (float(clock.values[-1]) - float(clock.values[0])) * to_ms / max(len(table) - 1, 1)


def _beside(path: Path, output: Output) -> Path | None:
    """An output's stimulus file, if it is beside the recording. Case is ignored, as in Windows."""
    name = PureWindowsPath(output.stimulus.path).name.casefold()
    found = (file for file in sorted(path.parent.iterdir()) if file.name.casefold() == name)
    return next((file for file in found if file.is_file()), None)
