"""Axon's binary files: their samples, and the command that belongs to each input."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path, PureWindowsPath

import numpy as np

from ..._base import Array
from ..._base.source import read_text, reading
from ..._model import Protocol
from ..channels import current_clamp
from ..columns import Column, Table
from ..contents import Contents
from ..options import Options, choose
from ..sweeps import Sweep
from ..units import UNITS, is_absurd, quantity_of, unit_named
from ..voltage import disagreement
from ..waveform import protocol_from_samples
from .atf import read_atf
from .epochs import NotRebuilt, check_playable, play, sampled
from .header import EPISODIC, EPOCH_TABLE, STIMULUS_FILE, Header, Input, Output, read_header

_HOLDING_CHANGES = 0, 1, 2, 3, 7, 8, 9, 10  # a change's code, by the number of the output
_GAIN_CHANGES = 100  # and the codes above it


def read_abf(path: Path) -> "Abf":
    header = read_header(path)
    count, kind = len(header.inputs), "<f4" if header.is_float else "<i2"
    raw = np.fromfile(path, kind, sum(header.lengths) * count, offset=header.data_start)
    tables = []
    for block in np.split(raw.reshape(-1, count), np.cumsum(header.lengths)[:-1]):
        pairs = zip(header.inputs, block.T, strict=True)
        columns = [Column.channel_of(s.name, s.unit, x, s.gain, s.offset) for s, x in pairs]
        tables.append(Table(columns, interval=header.interval))
    remarks = ["a gain was changed during the recording, so part of it may be scaled wrongly"]
    remarks *= max(header.changes, default=0) >= _GAIN_CHANGES
    return Abf(f"Axon binary (ABF {header.version})", tables, remarks, header=header, path=path)


def stimulus_files(path: Path) -> list[Path]:
    """The files beside an ABF file that its commands come from."""
    try:
        outputs = read_header(path).outputs
    except ValueError:  # another format, or a fault that reading it will name
        return []
    found = (_beside(path, output) for output in outputs if output.source == STIMULUS_FILE)
    return [file for file in found if file]


@dataclass(kw_only=True)
class Abf(Contents):
    header: Header
    path: Path

    def outputs(self) -> list[str]:
        return [f"{o.name!r} ({o.unit}, holding {o.holding:g})" for o in self._in_use]

    def sweeps(self, options: Options, main: str) -> list[Sweep]:
        inputs, channel = self.header.inputs, options.channel
        currents = [signal for signal in inputs if quantity_of(signal.unit) == "current"]
        if options.columns is not None:
            channel = self._named_by_columns(list(options.columns), currents, main)
        named = [o for o in self.header.outputs if o.name == channel]
        output = named[0] if named and all(signal.name != channel for signal in inputs) else None
        if output:
            own = [signal.name for signal in currents if self._output_of(signal)[0] is output]
            channel = own[0] if own else None
        remarks, names = [], [signal.name for signal in inputs]
        if channel is not None:
            others = f", and the outputs {', '.join(self.outputs())}" * bool(self._in_use)
            channel = choose("channel", channel, names, others)
        elif main == "voltage" and currents:
            channel = inputs.index(currents[0])
            if (
                not output
                and sum(quantity_of(o.unit) == main for o in self._in_use if o.source) > 1
            ):
                remarks.append(f"took the command of {names[channel]!r}; set channel for another")
        if main == "voltage" and channel is not None and inputs[channel] not in currents:
            return super().sweeps(replace(options, columns=None), main)  # a measured voltage
        wanted = "current" if currents else main
        sweeps = super().sweeps(replace(options, channel=channel, columns=None), wanted)
        signal = next(s for s in inputs if s.name == sweeps[0].signal.channel)
        if not output:
            output, doubt = self._output_of(signal, sweeps[-1])
            remarks += doubt
        if signal.is_current_clamp or (output and quantity_of(output.unit) == "current"):
            by_output = output and quantity_of(output.unit) == "current"
            raise current_clamp(
                f"its command {output.name!r} is in {output.unit}"
                if output and by_output
                else "the amplifier says so"
            )
        for number, sweep in enumerate(sweeps if output else []):
            sweep.output = output.name
            sweep.command = partial(self._command, output, number, sweep, remarks, options.units)
        return sweeps

    @cached_property
    def _in_use(self) -> list[Output]:
        """The outputs that may drive a cell. Clampex gives unassigned ones the unit V."""
        outputs = [o for o in self.header.outputs if quantity_of(o.unit)]
        used = [o for o in outputs if o.source or o.holding]
        return [o for o in used if o.unit != "V"] or used

    def _output_of(
        self, signal: Input, last: Sweep | None = None
    ) -> tuple[Output | None, list[str]]:
        """The file does not record the wiring. This gives the likely output, and any doubt."""
        header, used = self.header, self._in_use
        peers = [s for s in header.inputs if quantity_of(s.unit) == quantity_of(signal.unit)]
        by_number = {o.number: o for o in header.outputs if quantity_of(o.unit)}
        own = by_number.get(signal.number)
        if last and (shown := [o for o in used if self._is_recorded(o, last)]):
            injected = [o for o in shown if quantity_of(o.unit) == "current"]
            if injected or len(peers) == 1 or len(last.peers) == len(peers):
                return (injected or [o for o in shown if o is own] or shown)[0], []
        if len(used) == len(peers) > 1 and not all(by_number.get(s.number) in used for s in peers):
            return used[peers.index(signal)], []
        if own in used or (own and len(peers) > 1):
            chosen = own
        else:
            playing = [o for o in used if o.source]
            active = by_number.get(header.active_output)
            chosen = active if active in playing or not used else (playing or used)[0]
        # One cell on the first pair of sockets, or each cell on a pair of its own, is usual.
        is_usual = (
            chosen is own and own in used and (own.source or len(peers) > 1 or not own.number)
        )
        others = ", ".join(repr(o.name) for o in used if o is not chosen and o.source)
        if chosen is None or is_usual or not others:
            return chosen, []
        return chosen, [
            f"took {chosen.name!r} as the command of {signal.name!r}, but it may be {others}; "
            "check with ionmodels inspect, and set channel to the name of the right output"
        ]

    def _is_recorded(self, output: Output, last: Sweep) -> bool:
        """Whether the last sweep shows this output: as its voltage, or as its injected current."""
        if not (output.source and self.header.mode == EPISODIC):
            return False
        try:
            command = sampled(self._segments(output, len(self.tables) - 1))
        except NotRebuilt:
            return False
        unit = unit_named(output.unit)
        seen = [last.signal] if unit in UNITS["current"] else last.voltages[:1]
        if not seen or not np.ptp(command) or seen[0].unit is None:
            return False
        factors = UNITS[str(seen[0].quantity)]
        command, trace = command * factors[str(unit)], seen[0].scaled(factors[seen[0].unit])
        allowed = 0.1 * np.ptp(command) if unit in UNITS["current"] else 5.0
        times = np.arange(len(trace)) * self.header.interval
        return not disagreement(times, command, trace, allowed)

    def _command(
        self, output: Output, number: int, sweep: Sweep, doubts: list[str], units: Mapping
    ) -> tuple[Protocol | None, list[str]]:
        """A sweep's command and remarks on it, or no command if the measured voltage must do."""
        if self.header.mode != EPISODIC:
            if sweep.voltages:
                return None, []
            doubts = [*doubts, "the file has no waveform, so the voltage is taken as its holding"]
        try:
            segments = self._segments(output, number)
        except NotRebuilt as error:
            reason = f"the command {output.name!r} cannot be rebuilt: {error}"
            if sweep.voltages:
                return None, [f"{reason}; the measured voltage takes its place"]
            raise ValueError(f"{reason}; or else give it with the option protocol") from None
        levels = Column.channel_of(output.name, output.unit, segments[:, 1:].ravel())
        voltages = Table([levels], units=units).take(levels, "voltage").reshape(-1, 2)
        durations = (segments[:, 0] * self.header.interval).round(9)
        return Protocol(np.c_[durations, voltages], voltages[0, 0]), doubts

    def _segments(self, output: Output, sweep: int) -> Array:
        header = self.header
        if output.number < 8 and _HOLDING_CHANGES[output.number] in header.changes:
            raise NotRebuilt("its holding level was changed during the recording")
        if not np.isfinite([output.holding, *(x for e in output.epochs.values() for x in e)]).all():
            raise NotRebuilt("its levels are not numbers")
        if header.mode == EPISODIC:
            check_playable(header, output)
        if header.mode != EPISODIC or not output.source:
            return np.array([[header.lengths[sweep], output.holding, output.holding]])
        if output.source == EPOCH_TABLE:
            return play(header, output, sweep)
        if output.source != STIMULUS_FILE:
            raise NotRebuilt(f"its waveform has an unknown source ({output.source})")
        if header.alternates or output.keeps_last_level:
            raise NotRebuilt("its stimulus file alternates with another, or keeps its last level")
        # The file plays from the sweep's first sample, but the hold at each end covers it.
        wave, levels = self._stimulus(output, sweep), np.full(header.lengths[sweep], output.holding)
        end = min(len(wave), len(levels), header.planned_length - header.lead_in)
        levels[header.lead_in : end] = wave[header.lead_in : end]
        times = np.arange(len(levels)) * header.interval
        if is_absurd(levels, "voltage"):
            return np.c_[np.ones(len(levels)), levels, levels]  # in another unit, or refused later
        return protocol_from_samples(times, levels).segments / [header.interval, 1, 1]

    def _stimulus(self, output: Output, sweep: int) -> Array:
        wanted, name = output.stimulus, PureWindowsPath(output.stimulus.path).name
        if not (path := _beside(self.path, output)):
            raise NotRebuilt(f"its stimulus file {name!r} must be put beside the recording")
        if path not in self._stimuli:
            with reading(path):
                is_text = path.suffix.lower() == ".atf"
                self._stimuli[path] = read_atf(read_text(path)) if is_text else read_abf(path)
        file = self._stimuli[path]
        first, names = file.tables[0], []
        if isinstance(file, Abf):
            names = [signal.name for signal in file.header.inputs if signal.number == wanted.input]
        signals = [c for t in file.tables for c in t.columns[0 if t.interval else 1 :]]
        channels = list(dict.fromkeys(column.channel for column in signals))
        names = names or (channels if len(channels) == 1 else channels[wanted.input :][:1])
        waves = [column for column in signals if [column.channel] == names[:1]]
        waves = waves[wanted.sweep - 1 :][:1] if wanted.sweep > 0 else waves[-wanted.sweep :]
        if not waves or waves[0].problem or not np.isfinite(waves[sweep % len(waves)].values).all():
            raise NotRebuilt(f"its stimulus file {name!r} lacks the signal or sweep that it played")
        clock = first.columns[0]
        to_ms = UNITS["time"].get(str(clock.unit), np.nan)
        interval = first.interval or np.ptp(clock.values) * to_ms / max(len(clock.values) - 1, 1)
        if abs(interval / self.header.interval - 1) > 1e-3:
            raise NotRebuilt(f"its stimulus file {name!r} has another sampling rate")
        return np.asarray(waves[sweep % len(waves)].scaled(wanted.scale) + wanted.offset)

    @cached_property
    def _stimuli(self) -> dict[Path, Contents]:
        return {}

    def _named_by_columns(self, names: list[str], currents: list[Input], main: str) -> str | None:
        """To ``columns`` the file is a time, perhaps a voltage, and then its currents."""
        rest = [name for name in names[1:] if name != "voltage"]
        rest = rest[len(rest) == len(currents) + 1 :]
        if len(rest) != len(currents) or (main == "current" and rest.count(main) != 1):
            raise ValueError("an ABF file names its own signals; set channel in place of columns")
        return currents[rest.index("current")].name if "current" in rest else None


def _beside(path: Path, output: Output) -> Path | None:
    """The stimulus file. Windows, where its name was stored, ignores letter case."""
    name = PureWindowsPath(output.stimulus.path).name.casefold()
    found = (file for file in sorted(path.parent.iterdir()) if file.name.casefold() == name)
    return next((file for file in found if file.is_file()), None)
