"""Numbers for prose, and tables for pages."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from IPython.display import HTML

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def sig(value: float, digits: int = 2) -> str:
    """To a number of significant digits."""
    if not np.isfinite(value) or value == 0:
        return "0" if value == 0 else "–"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -4 <= int(exponent) < 6:
        text = (
            f"{float(f'{mantissa}e{exponent}'):,.{max(digits - 1 - int(exponent), 0)}f}"
        )
    else:
        text = f"{mantissa}×10{str(int(exponent)).translate(_RAISED)}"
    return text.replace("-", "−")


def pct(fraction: float, decimals: int = 0) -> str:
    return f"{100 * fraction:.{decimals}f}%" if np.isfinite(fraction) else "–"


def span(values: Iterable[float], form=sig) -> str:
    low, high = form(np.nanmin(values)), form(np.nanmax(values))
    return low if low == high else f"{low} to {high}"


def listed(names: Iterable[str]) -> str:
    *most, last = list(names) or ["none"]
    return f"{', '.join(most)} and {last}" if most else last


def show(table: pd.DataFrame, digits: int = 3, percent: Iterable[str] = ()) -> HTML:
    """A table with every row, which scrolls sideways if it must."""
    table = table.assign(**{name: table[name].map(pct) for name in percent})
    table = table.map(
        lambda value: sig(value, digits) if isinstance(value, float) else value
    )
    table = table.rename_axis(columns=[None] * table.columns.nlevels)
    if any(table.index.names):
        table = table.reset_index()
    html = table.to_html(index=False, border=0, classes="results")
    return HTML(f'<div style="overflow-x: auto">{html}</div>')


def mean_and_sd(table: pd.DataFrame, rows: list[str], column: str) -> HTML:
    """One of a study's tables, with a column for each value of ``column``."""
    cells = (
        table["mean"].map(lambda mean: sig(mean, 3))
        + " ±\N{NO-BREAK SPACE}"
        + table["sd"].map(lambda sd: sig(sd, 1))
    )
    wide = table.assign(cell=cells).pivot_table(
        "cell", rows, column, aggfunc="first", sort=False
    )
    return show(wide.rename(index=str).rename_axis(index={"lambda": "λ"}))
