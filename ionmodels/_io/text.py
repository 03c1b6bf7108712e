"""Tables of numbers in delimited text, as people and spreadsheets save them."""

import csv
import io
import re

import numpy as np

from .._base import Array
from .._base.source import LONGEST_PREAMBLE
from .columns import Column, Table, unit_named

_NUMBER = re.compile(r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.I)
_NOT_A_NUMBER = ["nan", "NaN", "NAN", "-nan"]
_MISSING = ["", "-", *_NOT_A_NUMBER, "NA", "na", "N/A", "n/a", "#N/A", "null", "NULL", "None"]
_SHORT_TABLE = 1000  # rows; fewer are parsed in less time than pandas takes to import


def tidy(text: str) -> str:
    return text.replace("\xa0", " ").replace("\u2212", "-")


def split_line(line: str, separator: str) -> list[str]:
    if separator != " ":
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [line[:100]]
        return [cell.strip() for cell in cells]
    # A unit in brackets or after a slash belongs to the word before it.
    cells = re.findall(r'"[^"]*"|\S+(?:\s+(?:\([^)]*\)|\[[^]]*\]|/\s+\S+))?', line)
    return [cell.strip('"') for cell in cells]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def parse_table(text: str) -> Table:
    lines = tidy(text).split("\n")
    start, separator = _find_data(lines)
    blank = ' \t"' + separator
    numbers = [i for i in range(start, len(lines)) if _holds_data(lines[i].lstrip(blank))]
    width = len(split_line(lines[start], separator))
    labels = _find_labels(lines[:start], separator, width)
    if width == 1:
        # With no time column, an empty row among the data is a missing sample.
        gaps = np.diff(numbers)
        if len(gaps) and np.mean(gaps == 1) > 0.5:
            span = range(start, numbers[-1] + 1)
            numbers = [i for i in span if _holds_data(lines[i].lstrip(blank) or "nan")]
    rows = [lines[i] for i in numbers]
    if separator == " " or width == 1:
        rows = [row.strip() or "nan" for row in rows]
    line_numbers = np.array(numbers) + 1
    body = "\n".join(rows)
    decimal = "," if separator != "," and "," in body else "."
    if decimal == "," and "." in body:
        row = next(i for i, line in enumerate(rows) if "," in line)
        other = next(i for i, line in enumerate(rows) if "." in line)
        raise ValueError(
            f"line {line_numbers[row]} has a comma in a number and line {line_numbers[other]} a "
            "point; save the file with one decimal mark and no thousands separators"
        )
    values = _parse_quickly(body, separator, decimal) if len(rows) > _SHORT_TABLE else None
    if values is None:
        values = _parse_slowly(rows, line_numbers, separator, max(width, len(labels)))
    labels += [""] * (values.shape[1] - len(labels))
    columns = [
        Column.labelled(label, column)
        for label, column in zip(labels, values.T, strict=False)
        if label or not np.isnan(column).all()
    ]
    return Table(columns, line_numbers)


def _holds_data(line: str) -> bool:
    return bool(line) and (line[0] != "#" or line.startswith("#N/A"))


def _find_data(lines: list[str]) -> tuple[int, str]:
    """The first line of numbers, and what separates them."""
    # The second line of an ATF file counts its headers and columns.
    skip = 2 if lines[0].strip().upper().startswith("ATF") else 0
    for i in range(skip, min(len(lines), LONGEST_PREAMBLE)):
        for separator in ("\t", ";", "|", ",", " "):
            cells = split_line(lines[i], separator)
            numeric = [is_number(cell) for cell in cells if cell not in _MISSING]
            if numeric and all(numeric) and (len(cells) > 1 or separator == " "):
                if separator == "," and _is_one_column(lines, i):
                    separator = ";"
                elif len(cells) == 1:
                    if _is_above_wider_table(lines, i):
                        break
                    separator = ";"
                _refuse_broken_first_row(lines[skip:i], skip, separator, len(cells))
                return i, separator
    raise ValueError(
        f"no line of numbers alone among the first {LONGEST_PREAMBLE} lines; "
        "remove any column of text, and any units from the cells"
    )


def _is_above_wider_table(lines: list[str], i: int) -> bool:
    """Whether a line with one number is only a title."""
    below = [line.strip().strip('"') for line in lines[i + 1 : i + 6] if line.strip()]
    cells = re.split(r"[\s;,]+", below[-1]) if below and not is_number(below[-1]) else []
    return sum(map(is_number, cells)) > 1


def _is_one_column(lines: list[str], start: int) -> bool:
    """Whether lines such as "0,15" are single numbers with a decimal comma."""
    sample = [line.strip() for line in lines[start : start + 200] if line.strip()]
    if not all(is_number(line) and "." not in line for line in sample):
        return False
    above = [line for line in lines[:start] if line.strip()]
    if above:
        return len(split_line(above[-1], ",")) == 1
    wholes = [int(row.split(",")[0].strip("+-") or 0) for row in sample if "e" not in row.lower()]
    return not np.all(np.diff(wholes) > 0)  # a first column of its own would be time


def _refuse_broken_first_row(above: list[str], offset: int, separator: str, width: int) -> None:
    """A row with a typing mistake must not pass for a title."""
    cells = split_line(above[-1], separator) if above else []
    if not len(cells) == width > 1:
        return
    # Sweeps may have numbers for headings, so the first cell decides: "0.o" or "#DIV/0!".
    mistyped = re.search(r"\d|[!?]$", cells[0]) and all(map(is_number, cells[1:]))
    if is_number(cells[0]) or mistyped:
        bad = next((cell for cell in cells if not is_number(cell)), cells[0])
        raise ValueError(f"line {offset + len(above)}: {bad!r} is not a number")


def _find_labels(above: list[str], separator: str, width: int) -> list[str]:
    rows = [split_line(line.lstrip("#%").lstrip(" "), separator) for line in above]
    rows = [row for row in rows if any(row)][-2:]
    if not rows:
        return []
    labels = rows[-1]
    are_units = all(unit_named(cell) or not cell for cell in labels)
    if are_units and len(rows) == 2 and len(rows[0]) == len(labels):
        pairs = zip(*rows, strict=True)
        return [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs]
    if len(labels) == width - 1 > 1:
        return ["", *labels]  # R leaves its row names without a heading
    return labels if len(labels) >= width - 1 and (len(labels) > 1 or width <= 2) else []


def _parse_quickly(body: str, separator: str, decimal: str) -> Array | None:
    import pandas as pd

    # Before 3.1 the default drops digits, and all of them after 17 leading zeros.
    is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    try:
        frame = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            dtype=float,
            decimal=decimal,
            na_values=_MISSING,
            skipinitialspace=True,
            skip_blank_lines=False,
            **({"float_precision": "round_trip"} if is_old else {}),
        )
    except ValueError:
        return None
    return np.asarray(frame)


def _parse_slowly(rows: list[str], lines: Array, separator: str, width: int) -> Array:
    """Cell by cell, to forgive stray spaces or else to name the line at fault."""
    values = np.full((len(rows), width), np.nan)
    for row, line, out in zip(rows, lines, values, strict=True):
        cells = split_line(row, separator)
        if any(cells[width:]):
            raise ValueError(f"line {line} has {len(cells)} columns, not {width}")
        for i, cell in enumerate(cells):
            if is_number(cell):
                out[i] = float(cell.replace(",", "."))
            elif cell not in _MISSING:
                raise ValueError(f"line {line}: {cell[:40]!r} is not a number")
    return values
