"""Axon's text files."""

from pathlib import Path

from ...tables.contents import Contents
from ...tables.layout import split_line
from ...tables.text import parse_table


def read_atf(text: str, whole: Path | None = None) -> Contents:
    blank = text.count("\n", 0, max(text[:1000].upper().find("ATF"), 0))
    # Its second line counts the headers and the columns.
    table = parse_table(text, skip=blank + 2, whole=whole)
    assert table.lines is not None  # as in any table from text
    for line in text.split("\n", int(table.lines[0]))[:-1]:
        if line.lstrip('" ').startswith("Signals="):
            cells = split_line(line, "\t" if "\t" in line else ",")
            names = [name for name in (cells[0].partition("=")[2], *cells[1:]) if name]
            if len(names) != len(table.columns) - 1:
                counts = f"{len(names)} signals for {len(table.columns) - 1} columns"
                raise ValueError(f"the line Signals= names {counts} beside the time")
            for column, name in zip(table.columns[1:], names, strict=True):
                column.channel = name
    return Contents("Axon text (ATF)", [table])
