"""A table of columns from each format that holds sampled data."""

import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np

from .._base import checks
from .._base.libraries import using_myokit
from .._base.source import foreign, read_text
from .columns import MYOKIT_UNITS, UNITS, Column, Table, choose, unit_named
from .text import parse_table
from .workbook import workbook_text

_GAP_FREE = 3  # an ABF file's mode, in which all its samples are one sweep


def read_table(path: Path, sweep: int | None = None) -> Table:
    reader = BINARY_READERS.get(path.suffix.lower())
    table = reader(path, sweep) if reader else parse_table(as_text(path))
    if not table.columns or not len(table.columns[0].values):
        raise ValueError("the file holds no samples")
    return table


def as_text(path: Path) -> str:
    """A text file, or a workbook's one sheet of data as tab-separated lines."""
    return workbook_text(path) if path.suffix.lower() in (".xlsx", ".xlsm") else read_text(path)


def _abf(path: Path, sweep: int | None) -> Table:
    with using_myokit() as myokit, foreign("ABF"):
        from myokit.formats.axon import AbfFile

        units = {name: myokit.parse_unit(name) for name in (*UNITS["voltage"], *UNITS["current"])}
        checks.within_limit("samples", _abf_sweep_length(path), checks.MAX_SAMPLES)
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


def _abf_sweep_length(path: Path) -> float:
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


def _datalog(path: Path, _: int | None) -> Table:
    with using_myokit() as myokit, foreign("Myokit DataLog"):
        with zipfile.ZipFile(path) as archive, archive.open("structure.txt") as structure:
            samples = int(structure.read(100).splitlines()[1])
        checks.within_limit("samples", samples, checks.MAX_SAMPLES)
        log = myokit.DataLog.load(str(path))
    columns = []
    for name, values in log.items():
        column = Column.labelled(name, np.array(values, float))
        if name == log.time_key():
            column.quantity = "time"
        stated = getattr(log, "cmeta", {}).get(name, {}).get("unit")
        if stated and not column.unit:
            column.unit = unit_named(str(stated)) or str(stated)
        columns.append(column)
    return Table(columns, fallback=MYOKIT_UNITS)


def _mat(path: Path, _: int | None) -> Table:
    from scipy.io import loadmat, whosmat

    with open(path, "rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise ValueError("MATLAB 7.3 files cannot be read; save it with the option -v7")
    with foreign("MATLAB"):
        listed = whosmat(path)
        _check_unpacked_size(path)
    for _name, shape, _kind in listed:
        checks.within_limit("samples", max(shape, default=0), checks.MAX_SAMPLES)
    with foreign("MATLAB"):
        variables = loadmat(path, simplify_cells=True)
    for structure in [value for value in variables.values() if isinstance(value, dict)]:
        variables |= structure
    arrays = {
        name: value.T if value.ndim == 2 and len(value) > value.shape[1] else np.atleast_2d(value)
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and 1 <= value.ndim <= 2
    }
    longest = max((array.shape[1] for array in arrays.values()), default=0)
    checks.within_limit("samples", longest, checks.MAX_SAMPLES)
    arrays = {name: array for name, array in arrays.items() if array.shape[1] == longest}
    columns = [
        Column.labelled(name, row.astype(float)) for name, array in arrays.items() for row in array
    ]
    if len(arrays) == 1 and columns[0].quantity == "time":
        for column in columns:
            column.quantity = None  # "T" is a common name for a lone trace
    return Table(columns)


def _check_unpacked_size(path: Path) -> None:
    """The sizes that the compressed variables declare."""
    total = 0
    with open(path, "rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == 15:  # miCOMPRESSED
                head = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                total += struct.unpack(f"{order}II", head)[1]
            file.seek(end)
    checks.within_limit("unpacked bytes", total, checks.MAX_BYTES)


BINARY_READERS = {".abf": _abf, ".mat": _mat, ".zip": _datalog}
