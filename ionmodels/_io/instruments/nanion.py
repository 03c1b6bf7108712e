"""Nanion's protocol export, which is a segment table among other settings."""

import re

from ..tables.numerals import tidy

_HOLDING = re.compile(
    r"^[ \t\"#]*(?:V Membrane|holding[ _a-z]{0,12}?|V_?hold)[ _(\[]*(mV)?[)\]]?[ \t;,:=\"]+"
    r"([-+\u2212]?\d+(?:[.,]\d+)?) ?(mV)?[ \t;,\"]*$",
    re.I | re.M,
)


def nanion_table(text: str) -> tuple[str, int] | None:
    """The table's text, and the lines above it."""
    header = re.search(r"^[^\w\n]*type\b(?=.*voltage).*duration", text[:100_000], re.I | re.M)
    if not header:
        return None
    end = re.compile(r'^[ \t"]*online\b', re.I | re.M).search(text, header.end())
    return text[header.start() : end.start() if end else None], text.count("\n", 0, header.start())


def stated_holding(text: str) -> float | None:
    """The holding potential on a line of its own, which Nanion and people put above the table."""
    if (stated := _HOLDING.search(text[:100_000])) and (stated[1] or stated[3]):
        return float(tidy(stated[2]).replace(",", "."))
    if re.search(r'^[ \t"]*V Membrane \[mV\]', text[:100_000], re.I | re.M):
        raise ValueError("V Membrane is not a number")
    return None
