"""The record of the benchmarks, as tables and downloads."""

from urllib.parse import quote

import pandas as pd
from IPython.display import HTML

from .text import show, sig


def duration(seconds: float) -> str:
    """In s or ms, for tables. The eval role would print its space as an escape."""
    if seconds < 0.1:
        return f"{sig(1000 * seconds)}\N{NO-BREAK SPACE}ms"
    return f"{sig(seconds)}\N{NO-BREAK SPACE}s"


def megabytes(size: float) -> str:
    return "" if pd.isna(size) else f"{sig(size)}\N{NO-BREAK SPACE}MB"


def times_and_memory(rows: list[tuple]) -> HTML:
    """Each row is a task, its seconds and, if they were measured, its megabytes."""
    table = pd.DataFrame(rows, columns=["task", "seconds", "megabytes"])
    shown = pd.DataFrame(
        {
            "task": table["task"],
            "time": table["seconds"].map(duration),
            "peak memory": table["megabytes"].map(megabytes),
        }
    )
    return show(shown, download=table)


def download_link(name: str, table: pd.DataFrame) -> HTML:
    """A link to an unrounded CSV file, for use within a line of text."""
    # Without the byte-order mark, Excel would garble any letter outside ASCII.
    csv = quote("\ufeff" + table.to_csv(index=False))
    address = f"data:text/csv;charset=utf-8,{csv}"
    return HTML(f'<a href="{address}" download="{name}.csv">{name}.csv</a>')
