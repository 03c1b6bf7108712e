"""WinWCP's files: a header of keywords, then each record's analysis block and its samples."""

import re
from pathlib import Path

import numpy as np

from ..._base import checks
from ..._base.files import distinct
from ..._base.source import foreign
from ..tables.columns import Column, Table
from ..tables.contents import Contents

_SECTOR = 512  # bytes
_LONGEST_HEADER = 16 * 1024


def read_winwcp(path: Path) -> Contents:
    raw = path.read_bytes()
    text = raw[:_LONGEST_HEADER].partition(b"\0")[0].decode("cp1252", errors="replace")
    fields = dict(re.findall(r"^(\w+)=(.*?)\s*$", text, re.M))

    def number(key: str) -> float:
        if key not in fields:
            raise ValueError(f"its header has no {key}")
        return checks.not_negative(key, float(fields[key].replace(",", ".")))

    with foreign("WinWCP"):
        channels = int(number("NC"))
        records = int(number("NR"))
        analysis, size = (_SECTOR * int(number(key)) for key in ("NBA", "NBD"))
        start = int(number("NBH"))
        if start < _SECTOR:  # older versions count it in sectors
            start *= _SECTOR
        samples = int(number("NP")) if "NP" in fields else size // (2 * channels)
        checks.within_limit("sweeps", records, checks.MAX_SWEEPS)
        if not records or not 0 < 2 * samples * channels <= size:
            raise ValueError("it holds no samples")
        if start + records * (analysis + size) > len(raw):
            raise ValueError("it is cut off")
        names = distinct(fields[f"YN{i}"] for i in range(channels))
        tables = []
        rejected = []
        for record in range(records):
            at = start + record * (analysis + size)
            clock, seconds, *ranges = np.frombuffer(raw, "<f4", 2 + channels, at + 16).tolist()
            block = np.frombuffer(raw, "<i2", samples * channels, at + analysis).reshape(
                samples, -1
            )
            columns = []
            for i, name in enumerate(names):
                gain = checks.positive("a range", ranges[i]) / number("ADCMAX")
                gain /= checks.finite("a gain", float(fields[f"YG{i}"].replace(",", ".")))
                place = int(number(f"YO{i}")) if f"YO{i}" in fields else i
                columns.append(Column.channel_of(name, fields[f"YU{i}"], block[:, place], gain))
            interval = float(f"{1e3 * checks.positive('the interval', seconds):.7g}")
            tables.append(Table(columns, interval=interval, start=round(1e3 * clock, 3)))
            if raw.startswith(b"REJECTED", at):
                rejected.append(str(record))
    remark = (
        f"these sweeps are marked as rejected: {', '.join(rejected)}; "
        "list the ones that you want in the option sweep"
    )
    return Contents("WinWCP", tables, [remark] if rejected else [])
