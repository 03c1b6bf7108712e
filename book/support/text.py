"""Numbers for prose, and tables for pages."""

import re
from collections.abc import Iterable, Mapping
from urllib.parse import quote

import numpy as np
import pandas as pd
from IPython.display import HTML, Markdown, display

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SMALL_NUMBERS = "none one two three four five six seven eight nine ten".split()
_GREEK = {"a": "α", "b": "β"}
_MOST_ROWS = 60  # a longer table scrolls
HEADINGS = {
    "lambda": "λ",
    "width": "width (nA)",
    "midpoint_rmse": "midpoint RMSE (nA)",
    "score": "score (nA)",
    "cross_rmse": "cross-protocol RMSE (nA)",
    "training_rmse": "training RMSE (nA)",
    "megabytes": "memory (MB)",
    "seconds": "time (s)",
}


def sig(value: float, digits: int = 2) -> str:
    """To a number of significant digits."""
    if not np.isfinite(value) or value == 0:
        return "0" if value == 0 else "–"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -4 <= int(exponent) < 6:
        decimals = max(digits - 1 - int(exponent), 0)
        text = f"{float(f'{mantissa}e{exponent}'):,.{decimals}f}"
    else:
        text = f"{mantissa}×10{str(int(exponent)).translate(_RAISED)}"
    return text.replace("-", "−")


def pct(fraction: float, decimals: int = 0) -> str:
    if not np.isfinite(fraction):
        return "–"
    return f"{100 * fraction:z.{decimals}f}%".replace("-", "−")


def count(number: int) -> str:
    return _SMALL_NUMBERS[number] if number < len(_SMALL_NUMBERS) else f"{number:,}"


def share(part: int, whole: int) -> str:
    """As in "all five", or "none of the five"."""
    return (
        f"all {count(whole)}"
        if part == whole
        else f"{count(part)} of the {count(whole)}"
    )


def span(values: Iterable[float], form=sig, **options) -> str:
    values = list(values)
    low, high = form(np.nanmin(values), **options), form(np.nanmax(values), **options)
    return low if low == high else f"{low} to {high}"


def listed(names: Iterable[str]) -> str:
    *most, last = list(names) or ["none"]
    return f"{', '.join(most)} and {last}" if most else last


def say(text: str) -> None:
    """A paragraph whose numbers exist only if the real recordings do."""
    display(Markdown(text))


def missing() -> None:
    """What stands in for a figure or a table when the real recordings are absent."""
    display(HTML("<p>Missing: this needs the recordings.</p>"))


def symbol(name: str) -> tuple[str, str]:
    """The letter and the subscript of a built-in model's rate: a_a0 gives α and a0."""
    letter, subscript = re.fullmatch(r"(.)_?(.+)", name).groups()
    return _GREEK.get(letter, letter), subscript


def show(
    table: pd.DataFrame,
    digits: int = 3,
    percent: Iterable[str] = (),
    *,
    headings: Mapping[str, str] = HEADINGS,
    download: pd.DataFrame | None = None,
    escape: bool = True,
) -> HTML:
    """A rounded table, with a link to it, or to ``download``, as an unrounded CSV file."""

    def flat(frame):
        frame = frame.rename_axis(columns=None)
        frame = frame.reset_index(drop=not any(frame.index.names))
        return frame.rename(columns=headings)

    def cell(value):
        if isinstance(value, int):
            return f"{value:,}"
        return sig(value, digits) if isinstance(value, float) else value

    rounded = table.assign(**{name: table[name].map(pct) for name in percent}).map(cell)
    html = flat(rounded).to_html(
        index=False, border=0, classes="results", escape=escape
    )
    box = "overflow: auto" + "; max-height: 32rem" * (len(table) > _MOST_ROWS)
    # Without the byte-order mark, Excel would garble λ and µ.
    csv = "\ufeff" + flat(table if download is None else download).to_csv(index=False)
    link = f'href="data:text/csv;charset=utf-8,{quote(csv)}" download="table.csv"'
    return HTML(
        f'<div style="{box}" tabindex="0">{html}</div>'
        f'<a {link} style="font-size: 0.8rem">Download as CSV</a>'
    )


def mean_and_sd(table: pd.DataFrame, rows: list[str], column: str) -> HTML:
    """One of a study's tables, with a column for each value of ``column``."""
    cells = [
        f"{sig(mean, 3)} ±\N{NO-BREAK SPACE}{sig(sd, 1)}"
        for mean, sd in zip(table["mean"], table["sd"], strict=True)
    ]
    wide = table.assign(cell=cells).pivot_table(
        "cell", rows, column, aggfunc="first", sort=False
    )
    headings = HEADINGS | {"coverage": "coverage (%)"}
    return show(wide.rename(index=str), headings=headings, download=table)
