"""MATLAB files before version 7.3."""

import struct
import zlib
from pathlib import Path

import numpy as np

from .._base import checks
from .._base.source import foreign
from .columns import Column, Table


def read_matlab(path: Path, _: int | None) -> Table:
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
