"""Nanion's protocol export, which is a segment table among other settings."""

import re

from .numerals import numeral


def nanion_table(text: str) -> tuple[str, int, float | None] | None:
    """The table's text, the lines above it, and the holding potential if it is stated."""
    head = text[:100_000]
    if not (header := re.search(r"^[^\w\n]*type\b(?=.*voltage).*duration", head, re.I | re.M)):
        return None
    stated = re.search(r"^[ \t\"]*V Membrane \[mV\][ \t;,\"]*(\S+?)[ \t;,\"]*$", head, re.I | re.M)
    values = numeral(stated[1]).values if stated else {}
    if stated and not values:
        raise ValueError(f"V Membrane: {stated[1]!r} is not a number")
    end = re.compile(r'^[ \t"]*online\b', re.I | re.M).search(text, header.end())
    table = text[header.start() : end.start() if end else None]
    return table, text.count("\n", 0, header.start()), next(iter(values.values()), None)
