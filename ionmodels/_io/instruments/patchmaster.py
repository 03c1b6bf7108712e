"""PatchMaster's text export: a table for each sweep, or for each trace of a sweep."""

import re

from ..._base import checks
from ..tables.columns import Table
from ..tables.contents import Contents
from ..tables.text import parse_table

_TITLE = re.compile(r'^[ \t"]*(?:Series_\d|(?:Sweep|Trace)_(\d+_\d+_\d+)).*$', re.M)
_TITLE_AND_HEADER = re.compile(r'^[ \t"]*(Sweep|Trace)_\d+_\d+_\d+.*\n[ \t"]*(Index|Time)', re.M)


def is_patchmaster(text: str) -> bool:
    return bool(_TITLE_AND_HEADER.search(text[:10_000]))


def read_patchmaster(text: str) -> Contents:
    titles = list(_TITLE.finditer(text))
    checks.within_limit("sweeps", len(titles), checks.MAX_SWEEPS)
    sweeps: dict[str, Table] = {}
    lines_above = position = 0
    for title, end in zip(titles, [*(t.start() for t in titles[1:]), len(text)], strict=True):
        lines_above += text.count("\n", position, title.end())
        position = title.end()
        if not (title[1] and text[position:end].strip()):
            continue
        table = parse_table(text[position:end], lines_above=lines_above)
        for column in table.columns:
            if column.quantity not in ("time", "index", "note"):
                column.channel = re.sub(r"\s*\[.*", "", column.label)
        if (first := sweeps.setdefault(title[1], table)) is not table:
            if len(first) != len(table):
                raise ValueError(f"the traces of sweep {title[1]} differ in length")
            first.columns += table.columns
    series = len({name.rpartition("_")[0] for name in sweeps})
    remark = f"the sweeps of {series} series are counted as one sequence"
    return Contents("PatchMaster text", list(sweeps.values()), [remark] if series > 1 else [])
