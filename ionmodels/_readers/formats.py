"""A table of columns from each format that holds sampled data."""

import csv
import io
import struct
import warnings
import zlib
from pathlib import Path

import numpy as np

from .. import _checks
from .columns import MYOKIT_UNITS, UNITS, Column, Table, choose, unit_named
from .source import foreign, read_text
from .text import parse_table


def read_table(path: Path, sweep: int | None = None) -> Table:
    reader = BINARY_READERS.get(path.suffix.lower())
    table = reader(path, sweep) if reader else parse_table(as_text(path))
    if not table.columns or not len(table.columns[0].values):
        raise ValueError("the file holds no samples")
    return table


def as_text(path: Path) -> str:
    """A text file, or a workbook's one sheet of data as tab-separated lines."""
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        return read_text(path)
    import pandas as pd

    with foreign("xlsx"), warnings.catch_warnings(action="ignore"):  # about styles
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object)
    filled = {name: sheet for name, sheet in sheets.items() if sheet.size}
    numeric = {
        name: sheet
        for name, sheet in filled.items()
        if sheet.apply(pd.to_numeric, errors="coerce").count().sum() > sheet.count().sum() / 2
    } or filled
    if len(numeric) != 1:
        raise ValueError(f"one sheet must hold the data, but {len(numeric)} do: {list(numeric)}")
    lines = io.StringIO()
    rows = next(iter(numeric.values())).fillna("").to_numpy()
    csv.writer(lines, delimiter="\t", lineterminator="\n").writerows(
        [str(cell).replace("\n", " ") for cell in row] for row in rows
    )
    return lines.getvalue()


def _abf(path: Path, sweep: int | None) -> Table:
    import myokit
    from myokit.formats.axon import AbfFile

    with foreign("ABF"):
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
                if unit == myokit.parse_unit(spelling) and not is_spare_voltage:
                    columns.append(Column(name, np.array(sweeps[sweep], float), quantity, spelling))
    if not columns:
        raise ValueError("no channel is in a unit of current or voltage")
    if sum(column.quantity == "current" for column in columns) > 1:
        for column in columns:
            column.quantity = None if column.quantity == "current" else column.quantity
    times = np.array(signals[-1][2][sweep], float)
    return Table([Column("time", times - times[0], "time", "s"), *columns], chosen_sweep=True)


def _datalog(path: Path, _: int | None) -> Table:
    import myokit

    with foreign("Myokit DataLog"):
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

    if path.read_bytes()[:10] == b"MATLAB 7.3":
        raise ValueError("MATLAB 7.3 files cannot be read; save it with the option -v7")
    with foreign("MATLAB"):
        listed = whosmat(path)
    _checks.within_limit("unpacked bytes", _unpacked_size(path), _checks.MAX_BYTES)
    for _name, shape, _kind in listed:
        _checks.within_limit("samples", max(shape, default=0), _checks.MAX_SAMPLES)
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
    arrays = {name: array for name, array in arrays.items() if array.shape[1] == longest}
    columns = [
        Column.labelled(name, row.astype(float)) for name, array in arrays.items() for row in array
    ]
    if len(arrays) == 1 and columns[0].quantity == "time":
        for column in columns:
            column.quantity = None  # "T" is a common name for a lone trace
    return Table(columns)


def _unpacked_size(path: Path) -> int:
    """The sizes that a MATLAB file's compressed variables declare."""
    raw, total, at = path.read_bytes(), 0, 128
    order = {b"IM": "<", b"MI": ">"}.get(raw[126:128])
    with foreign("MATLAB"):
        while order and at + 8 <= len(raw):
            kind, size = struct.unpack_from(f"{order}II", raw, at)
            if kind == 15:  # miCOMPRESSED
                head = zlib.decompressobj().decompress(raw[at + 8 : at + 4096], 8)
                total += struct.unpack(f"{order}II", head)[1]
            at += 8 + size
    return total


BINARY_READERS = {".abf": _abf, ".mat": _mat, ".zip": _datalog}
