"""Igor text files. Of their commands only SetScale is read, and none is run."""

import re

import numpy as np

from ..tables.columns import Column, Table, of_one_length
from ..tables.contents import Contents
from ..tables.text import parse_table
from ..tables.units import UNITS, quantity_of, unit_named

_NAME = r"'[^'\n]*'|[^\s,;']+"
_WAVES = re.compile(
    r"^[ \t]*WAVES((?: ?/\w+(?: ?= ?\([^()\n]*\)|=\d+)?)*+)(.*+)\s*+BEGIN[ \t]*$", re.M | re.I
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.I | re.A)
_END = re.compile(r"^[ \t]*END[ \t]*$", re.M | re.I)
_SCALE = re.compile(
    r'SetScale ?(/[PI])? *([xyd])[ ,]+([^,\s]+) *, *([^,\s]+) *,(?: *"([^"\n]*)" *,?)?([^;\n]*)',
    re.I,
)


def read_igor(text: str) -> Contents:
    waves: dict[str, list[Column]] = {}
    matrices = set()
    commands = ""
    position = 0
    lines_above = 0
    while block := _WAVES.search(text, position):
        if not (end := _END.search(text, block.end())):
            raise ValueError("a block of waves has no END, so the file is cut off")
        commands += text[position : block.start()]
        lines_above += text.count("\n", position, block.end())
        body = text[block.end() : end.start()]
        position = end.start()
        if "/T" not in block[1].upper():  # those hold texts
            names = [name.strip("'") for name in re.findall(_NAME, block[2])]
            found = parse_table(body, lines_above=lines_above).columns
            shape = re.findall(r"\d+", "".join(re.findall(r"/N ?= ?\(.*?\)", block[1], re.I)))
            if len(shape) > 1:  # its columns are sweeps
                matrices.add(names[0].lower() if names else "")
                names = names[:1] * (len(found) if len(shape) == 2 else 0)
            if len(found) != len(names):
                raise ValueError(
                    f"line {lines_above} names {len(names)} waves for {len(found)} columns"
                )
            for name, cells in zip(names, found, strict=True):
                column = Column.labelled(name, cells.values)
                column.problem = cells.problem
                waves.setdefault(name.lower(), []).append(column)
        lines_above += body.count("\n")
    intervals = _apply_scales(commands + text[position:], waves, matrices)
    columns, remarks = of_one_length([column for wave in waves.values() for column in wave])
    table = Table(columns)
    stated = [intervals[column] for column in columns if column in intervals]
    if stated and not table.all("time"):
        table.interval = stated[0][1]
        if not 0 < table.interval < np.inf or not np.allclose(stated, stated[0], 1e-6, 1e-9):
            raise ValueError("the waves do not share one start and one positive sampling interval")
    if any(column.unit == "A" for column in columns):
        table.fallback = {"voltage": "V"}  # Igor adds the prefixes itself, so waves are in SI
    return Contents("Igor text", [table], remarks)


def _apply_scales(
    commands: str, waves: dict[str, list[Column]], matrices: set[str]
) -> dict[Column, tuple[float, float]]:
    """Give the waves their units, and return the start and the interval of each in ms."""
    intervals = {}
    for flag, axis, first, second, unit, names in _SCALE.findall(commands):
        for name in (name.strip("'").lower() for name in re.findall(_NAME, names)):
            for column in waves.get(name, []):
                if axis.lower() == "x" and quantity_of(unit) == "time":
                    if not (_NUMBER.fullmatch(first) and _NUMBER.fullmatch(second)):
                        raise ValueError(f"the scale of {name} is not given in plain numbers")
                    # /P gives the step, /I the last point, and no flag the point after that.
                    steps = max(len(column.values) - (flag.upper() == "/I"), 1)
                    step = (
                        float(second)
                        if flag.upper() == "/P"
                        else (float(second) - float(first)) / steps
                    )
                    to_ms = UNITS["time"][str(unit_named(unit))]
                    intervals[column] = float(first) * to_ms, float(f"{step * to_ms:.12g}")
                elif unit and axis.lower() in ("d" if name in matrices else "yd"):
                    column.quantity = quantity_of(unit) or "other"
                    column.unit = unit_named(unit) or unit
    return intervals
