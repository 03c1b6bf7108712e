"""Axon's binary files, through Myokit."""

import struct
from pathlib import Path

import numpy as np

from .._base import checks
from .._base.libraries import using_myokit
from .._base.source import foreign
from .columns import UNITS, Column, Table, choose

_GAP_FREE = 3  # an ABF file's mode, in which all its samples are one sweep


def read_abf(path: Path, sweep: int | None) -> Table:
    with using_myokit() as myokit, foreign("ABF"):
        from myokit.formats.axon import AbfFile

        units = {name: myokit.parse_unit(name) for name in (*UNITS["voltage"], *UNITS["current"])}
        checks.within_limit("samples", _sweep_length(path), checks.MAX_SAMPLES)
        file = AbfFile(str(path))
        inputs = zip(file.channel_names(), file.channel_units(), strict=True)
        outputs = zip(file.da_names(), file.da_units(), strict=True)
        # The command voltage comes before a measured one.
        signals = [(name, unit, *file.da(i)) for i, (name, unit) in enumerate(outputs)]
        commands = len(signals)
        signals += [(name, unit, *file.channel(i)) for i, (name, unit) in enumerate(inputs)]
    sweep = choose("sweep", sweep, file.sweep_count(), "sweeps")
    columns: list[Column] = []
    for i, (name, unit, _, sweeps) in enumerate(signals):
        for quantity in ("voltage", "current")[: 1 if i < commands else 2]:
            for spelling in UNITS[quantity]:
                is_spare_voltage = quantity == "voltage" and any(
                    c.quantity == quantity for c in columns
                )
                if unit == units[spelling] and not is_spare_voltage:
                    columns.append(Column(name, np.array(sweeps[sweep], float), quantity, spelling))
    if not columns:
        raise ValueError("no channel is in a unit of current or voltage")
    if sum(column.quantity == "current" for column in columns) > 1:
        for column in columns:
            column.quantity = None if column.quantity == "current" else column.quantity
    times = np.array(signals[-1][2][sweep], float)
    return Table([Column("time", times - times[0], "time", "s"), *columns], chosen_sweep=True)


def _sweep_length(path: Path) -> float:
    """The samples in one sweep of one channel, from the header alone."""
    with open(path, "rb") as file:
        head = file.read(256)
        if head.startswith(b"ABF2"):
            sweeps, block, channels, samples = struct.unpack_from("<12xI60xI20xq136xq", head)
            file.seek(512 * block)
            (mode,) = struct.unpack("<h", file.read(2))
        elif head.startswith(b"ABF "):
            mode, samples, sweeps, channels, each = struct.unpack_from("<8xhi2xi100xh16xi", head)
            samples = max(samples, each * sweeps)
        else:
            return 0  # Myokit says what is wrong
    return float(samples / (1 if mode == _GAP_FREE else max(sweeps, 1)) / max(channels, 1))
