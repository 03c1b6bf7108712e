"""MATLAB files. Version 7.3 is HDF5, and needs the extra ``matlab``."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeGuard

import numpy as np

from ..._base import Array, checks
from ..._base.source import foreign
from ..tables.columns import Column, Table, of_one_length
from ..tables.contents import Contents


def read_matlab(path: Path) -> Contents:
    with open(path, "rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    variables = _hdf5_variables(path) if is_hdf5 else _variables(path)
    arrays = {
        name: np.moveaxis(value, np.argmax(value.shape), 0)  # the longest axis is time
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.ndim in (1, 2, 3)
    }
    about = {name.rpartition(".")[2]: value for name, value in variables.items()}
    lone = {
        name.rpartition(".")[2]: array.item() for name, array in arrays.items() if array.size == 1
    }
    interval = lone["si"] / 1e3 if 0 < lone.get("si", 0) < np.inf else None  # abfload's, in µs
    arrays = {name: array for name, array in arrays.items() if array.size > 1}
    heads = [Column.labelled(name, array) for name, array in arrays.items()]
    heads, remarks = of_one_length(heads)
    if len(heads) == 1 and heads[0].quantity == "time":
        heads[0].quantity = None  # "T" is a common name for a lone trace
    sweeps = max((head.values.shape[2] for head in heads if head.values.ndim == 3), default=1)
    checks.within_limit("sweeps", sweeps, checks.MAX_SWEEPS)
    tables = []
    for sweep in range(sweeps):
        columns = [c for head in heads for c in _columns(head, sweep, sweeps, about)]
        has_times = any(column.quantity == "time" for column in columns)
        tables.append(Table(columns, interval=None if has_times else interval))
    return Contents("MATLAB 7.3" if is_hdf5 else "MATLAB", tables, remarks)


def _columns(head: Column, sweep: int, sweeps: int, variables: dict[str, object]) -> list[Column]:
    """An array's part in one sweep. Three axes are samples, channels and sweeps."""
    array: Array = (
        head.values.reshape(len(head.values), -1) if head.values.ndim < 3 else head.values
    )
    checks.within_limit("channels", array.shape[1], checks.MAX_SWEEPS)
    if array.ndim == 2:
        beside_sweeps = array.shape[1] == sweeps > 1
        rows = array.T[sweep : sweep + 1] if beside_sweeps else array.T
        if "si" not in variables or head.quantity or len(rows) == 1:
            return [Column(head.label, row.astype(float), head.quantity, head.unit) for row in rows]
        array = array[:, :, None]  # MATLAB drops the axis of a lone sweep
    if array.shape[2] != sweeps:
        raise ValueError(f"{head.label} has {array.shape[2]} sweeps, but another array {sweeps}")
    rows = array[:, :, sweep].T
    columns = []
    names, units = (
        np.asarray(variables.get(key, [])).ravel() for key in ("recChNames", "recChUnits")
    )
    for i, row in enumerate(rows):
        name = str(names[i]).strip() if len(names) == len(rows) else f"{head.label} {i}"
        column = Column.channel_of(
            name, str(units[i]).strip() if len(units) == len(rows) else "", row
        )
        if not column.unit and head.quantity:
            column.quantity = head.quantity
            column.unit = head.unit
        columns.append(column)
    return columns


def _variables(path: Path) -> dict[str, object]:
    from scipy.io import loadmat, whosmat

    with foreign("MATLAB"):
        listed = whosmat(path)
        _check_unpacked_size(path)
    for _name, shape, _kind in listed:
        checks.within_limit("samples", max(shape, default=0), checks.MAX_SAMPLES)
    with foreign("MATLAB"):
        variables = loadmat(path, simplify_cells=True)
        for name, shape, _kind in listed:
            if len(shape) == 3:  # with any axis of length 1 put back
                variables[name] = np.reshape(variables[name], shape)
    return dict(pair for name, value in variables.items() for pair in _flattened(name, value))


def _flattened(name: str, value: object) -> Iterator[tuple[str, object]]:
    """Fields as in "cell.I", and the items of a list as in "sweeps2.I" or "I2"."""
    if isinstance(value, dict):
        for field, item in value.items():
            yield from _flattened(f"{name}.{field}", item)
    elif _is_list(value) and not any(isinstance(v, str) for v in value):
        for number, item in enumerate(value, 1):
            yield from _flattened(f"{name}{number}", item)
    else:
        yield name, np.array([value]) if isinstance(value, int | float) else value


def _is_list(value: object) -> TypeGuard[Iterable[object]]:
    """Whether it is a list or a cell array."""
    is_cell = isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1
    return is_cell or isinstance(value, list)


def _hdf5_variables(path: Path) -> dict[str, object]:
    try:
        import h5py
    except ImportError:
        raise ValueError(
            "MATLAB 7.3 files need h5py: pip install 'ionmodels[matlab]', "
            "or save the file with the option -v7"
        ) from None
    found = {}

    def collect(name: str, item: h5py.HLObject) -> None:
        # Cells and the like lie under #refs#. Data stored in other files are never followed.
        is_array = isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)
        if (
            is_array
            and name[0] != "#"
            and name.count("/") < 2
            and not item.attrs.get("MATLAB_empty")
        ):
            found[name.replace("/", ".")] = item

    def value(item: h5py.Dataset) -> object:
        kind = item.attrs.get("MATLAB_class", b"")
        if (kind := kind.decode() if isinstance(kind, bytes) else kind) == "char":
            return np.asarray(item, "<u2").tobytes().decode("utf-16-le", errors="replace")
        if kind == "cell" and item.size <= 16:  # abfload's names and units of the channels
            return [
                value(file[link])
                for link in item[()].ravel()
                if file[link].size < 100 and file[link].dtype.kind == "u"
            ]
        return np.atleast_1d(item[()]).T if item.dtype.kind in "iuf" and kind != "logical" else None

    with foreign("MATLAB"), h5py.File(path, "r") as file:
        file.visititems(collect)
        for item in found.values():
            checks.within_limit("samples", max(item.shape or [0]), checks.MAX_SAMPLES)
        checks.within_limit(
            "unpacked bytes", sum(i.nbytes for i in found.values()), checks.MAX_BYTES
        )
        return {name: value(item) for name, item in found.items()}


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
