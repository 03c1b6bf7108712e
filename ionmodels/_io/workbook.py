"""Excel workbooks, as text."""

import csv
import io
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from .._base import checks
from .._base.source import foreign
from .._base.warnings import diverted
from .text import is_number

Rows = list[list[str]]
_BLOCK = 2**22  # bytes


def workbook_text(path: Path) -> str:
    """The one sheet of data as tab-separated lines."""
    from openpyxl import load_workbook

    with foreign("xlsx"):
        _check_size(path)
    with (
        foreign("xlsx"),
        diverted("openpyxl"),  # its warnings are about styles
        closing(load_workbook(path, read_only=True, data_only=True, keep_links=False)) as book,
    ):
        sheets = {sheet.title: _rows(sheet) for sheet in book.worksheets}
    filled = {name: rows for name, rows in sheets.items() if rows}
    numeric = {name: rows for name, rows in filled.items() if _mostly_numbers(rows)} or filled
    if len(numeric) != 1:
        raise ValueError(f"one sheet must hold the data, but {len(numeric)} do: {list(numeric)}")
    (rows,) = numeric.values()
    lines, width = io.StringIO(), max(map(len, rows))
    writer = csv.writer(lines, delimiter="\t", lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return lines.getvalue()


def _check_size(path: Path) -> None:
    """Count the sheets' tags, which takes a hundredth of the time that parsing them does."""
    cells = 0
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            rows, tail = 0, b""
            with archive.open(name) as sheet:
                while block := sheet.read(_BLOCK):
                    # A tag may lie across two blocks.
                    rows += (tail[-5:] + block).count(b"</row>")
                    cells += (tail[-3:] + block).count(b"</c>")
                    tail = block[-5:]
            checks.within_limit("rows", rows, checks.MAX_SAMPLES)
    checks.within_limit("cells", cells, checks.MAX_CELLS)


def _rows(sheet: Any) -> Rows:
    """The rows down to the last that holds anything, each up to its last filled cell."""
    from openpyxl.cell.cell import ERROR_CODES

    sheet.reset_dimensions()  # the stated ones may be wrong
    rows: Rows = []
    width, missing = 1, {None, *ERROR_CODES}
    for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        checks.within_limit("rows", number, checks.MAX_SAMPLES)
        row = ["" if cell in missing else str(cell).replace("\n", " ") for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row:
            width = max(width, len(row))
            checks.within_limit("cells", number * width, checks.MAX_CELLS)
            rows += [[]] * (number - 1 - len(rows)) + [row]
    return rows


def _mostly_numbers(rows: Rows) -> bool:
    kinds = [is_number(cell.strip()) for row in rows for cell in row if cell]
    return sum(kinds) > len(kinds) / 2
