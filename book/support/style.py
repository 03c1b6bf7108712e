"""What every figure shares. Importing this sets Matplotlib's style for the notebook."""

from functools import cache
from string import ascii_lowercase

import matplotlib.pyplot as plt
from IPython import get_ipython
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

import ionmodels as im

WIDTH = 8.0  # inches
# For series that are not protocols, so that a protocol's colour means one thing only.
OTHER = ["#000000", "#5E3C99", "#8C8C8C", "#A6611A", "#B2ABD2", "#882255"]
MARKERS = "osD^vP"
SPREAD = "#FFE88C"
SPREAD_EDGE = "#A67C00"
BAND = "#B9DDF2"
BAND_EDGE = "#2F7FB5"
DATA = "#6E6E6E"
SHADE = "#EBEBEB"

plt.rcParams.update(
    {
        "figure.dpi": 160,
        "figure.constrained_layout.use": True,
        "font.size": 9,
        "axes.titlesize": 9,
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "lines.markersize": 4,
        "lines.linewidth": 1.2,
    }
)

# The layout already fits each figure, and cropping it would mean drawing it twice.
if shell := get_ipython():
    shell.run_line_magic(
        "config", "InlineBackend.print_figure_kwargs = {'bbox_inches': None}"
    )


@cache
def colour(protocol: str) -> str:
    """The colour in which the package draws a built-in protocol."""
    return im.load_protocol(protocol).plot(Figure().subplots()).lines[0].get_color()


def grid(rows: int, columns: int, height: float, **options):
    return plt.subplots(rows, columns, figsize=(WIDTH, height), **options)


def letter(axes, titles=()) -> None:
    for i, ax in enumerate(axes):
        title = titles[i] if i < len(titles) else ""
        ax.set_title(rf"$\bf{{{ascii_lowercase[i]}}}$  {title}")


def legend(figure, *axes, columns: int = 9, thinnest: float = 1.6) -> None:
    """One legend under the figure, for the given axes."""
    entries = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    drawn = figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns
    )
    for line in drawn.get_lines():
        line.set_linewidth(max(line.get_linewidth(), thinnest))


def logarithmic(ax, which: str, subs=(1, 2, 5)) -> None:
    """A logarithmic axis with plain numbers."""
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    axis.set_major_locator(LogLocator(subs=subs))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def lambda_axis(ax) -> None:
    ax.set(xscale="log", xlabel="conductance factor λ")
    ax.set_xticks([0.25, 0.5, 1, 2, 4], ["¼", "½", "1", "2", "4"])
    ax.set_xticks([], minor=True)


def protocol_colours(names) -> list[str]:
    """A built-in protocol's own colour, and for the others that of d1, d2 and so on."""
    built_in = [f"d{i}" for i in range(6)]
    return [
        colour(name if name in built_in else built_in[1 + i % 5])
        for i, name in enumerate(names)
    ]
