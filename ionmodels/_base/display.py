"""HTML tables, in which users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape


def table(caption: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    def cells(tag: str, row: Sequence[object]) -> str:
        texts = (f"{value:.4g}" if isinstance(value, float) else str(value) for value in row)
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = "".join(cells("td", row) for row in rows)
    # The last two classes stop MathJax from reading a name's dollar signs as maths.
    return (
        '<table class="dataframe tex2jax_ignore mathjax_ignore">'
        f'<caption style="caption-side: top">{escape(caption)}</caption>'
        f"<thead>{cells('th', header)}</thead><tbody>{body}</tbody></table>"
    )
