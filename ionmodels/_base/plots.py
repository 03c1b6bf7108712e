"""Drawing. Matplotlib is imported on first use."""

from collections.abc import Sequence
from typing import TypedDict, Unpack

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .lettering import families_for, plain, width
from .values import Array, Axes, DataFrame
from .vocabulary import OF_CHANNELS, Vocabulary

# Okabe and Ito's palette, which readers with any common colour blindness tell apart.
_PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#7F6000")
_BUILT_IN = {"d0": "#333333"} | {f"d{i + 1}": _PALETTE[i] for i in range(5)}
SPREAD_COLOUR = "#F0E442"
BAND_COLOUR = "#B9DDF2"
MOST_LABELS = 20  # along one side of a heatmap
_LONGEST_LEVEL_LABEL = 6  # characters below a column
_MOST_DOTS = 500  # samples of data that are drawn as dots; more are drawn as a line
_NEIGHBOURS = 4  # steps in time to each side, whose median a gap must exceed


class Style(TypedDict, total=False):
    """How a line is drawn, in Matplotlib's words."""

    color: str | Array
    alpha: float
    zorder: float
    linewidth: float
    linestyle: str
    marker: str
    markersize: float


DATA_STYLE: Style = {"color": "#707070", "alpha": 0.5, "zorder": 2.5}  # above a band
_DOTS: Style = {"linestyle": "none", "marker": "o", "markersize": 3}


def colours(names: Sequence[str]) -> list[str]:
    """A colour for each protocol. The built-in ones keep theirs everywhere."""
    taken = {_BUILT_IN.get(name) for name in names}
    spare = [colour for colour in _PALETTE if colour not in taken]
    return [_BUILT_IN.get(name) or spare[i % len(spare)] for i, name in enumerate(names)]


def axes(ax: Axes | None, **labels: str) -> Axes:
    """The caller's axes or new ones, with these properties set."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(8, 3), layout="constrained")[1]
    ax.set(**labels)
    return ax


def thin(times: Array, values: Array, bins: int = 1200) -> Array:
    """Indices of the first, last, lowest and highest point in each stretch of time.

    The extremes keep the spikes, and the ends keep the shape where times are uneven.
    """
    order = np.argsort(times, kind="stable")
    cuts = np.searchsorted(times[order], np.linspace(times.min(), times.max(), bins + 1)[1:-1])
    edges, ordered = np.unique([0, *cuts, len(times)]), values[order]
    kept = [edges[:-1], edges[1:] - 1]
    for extreme in np.fmin, np.fmax:
        own = np.repeat(extreme.reduceat(ordered, edges[:-1]), np.diff(edges))
        reached = np.flatnonzero((ordered == own) | np.isnan(own))
        kept.append(reached[np.searchsorted(reached, edges[:-1])])
    return order[np.unique(kept)]


def gaps(times: Array) -> Array:
    """Indices of the samples that follow a gap, where samples are masked or missing.

    A gap is a step in time that is longer than those around it, so a change of the sampling rate
    is none. Times that are mostly uneven have no gaps.
    """
    steps = np.diff(times)
    if len(steps) <= 2 * _NEIGHBOURS or steps.min() <= 0:
        return np.empty(0, int)
    long = np.flatnonzero(steps > 1.5 * steps.min())
    if not len(long) or np.mean(np.abs(np.diff(steps)) < 0.1 * steps[1:]) < 1 / 3:
        return np.empty(0, int)
    around = sliding_window_view(np.pad(steps, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    return np.asarray(long[steps[long] > 1.5 * np.median(around[long], axis=1)] + 1)


def _drawn(times: Array, curves: Sequence[Array], show_gaps: bool) -> list[Array]:
    """The times and the curves, thinned. A NaN in each gap makes Matplotlib leave it empty."""
    after = gaps(times) if show_gaps else np.empty(0, int)
    kept = np.unique(np.concatenate([after - 1, after, *(thin(times, own) for own in curves)]))
    kept = kept[times[kept].argsort(kind="stable")]
    places = np.searchsorted(kept, after)
    broken = [np.insert(own[kept].astype(float), places, np.nan) for own in curves]
    return [np.insert(times[kept], places, times[after]), *broken]


def labelled(ax: Axes | None, words: Vocabulary) -> Axes:
    """Axes that are labelled for a model's output."""
    return axes(ax, xlabel=plain(words.across), ylabel=words.label(words.output))


def trace(
    ax: Axes | None,
    times: Array,
    values: Array,
    label: str = "",
    show_gaps: bool = False,
    **style: Unpack[Style],
) -> Axes:
    """Draw one curve. The axes are labelled for a current."""
    ax = axes(ax, xlabel=OF_CHANNELS.across, ylabel=OF_CHANNELS.label(OF_CHANNELS.output))
    style = {"linewidth": 0.8, "zorder": 3, **style}
    ax.plot(*_drawn(times, [values], show_gaps), label=plain(label), **style)
    return ax


def traces(
    ax: Axes | None,
    times: Array,
    values: Array,
    outputs: int,
    label: str,
    show_gaps: bool = False,
    **style: Unpack[Style],
) -> Axes:
    """Draw a curve for each of several outputs, which take turns in the samples."""
    ax = trace(ax, times[::outputs], values[::outputs], label, show_gaps, **style)
    for i in range(1, outputs):
        trace(ax, times[i::outputs], values[i::outputs], "", show_gaps, **style)
    return ax


def data_style(samples: int) -> Style:
    """Dots for a few observations, and a line for many."""
    return DATA_STYLE | _DOTS if samples <= _MOST_DOTS else DATA_STYLE.copy()


def band(
    ax: Axes | None,
    times: Array,
    lower: Array,
    upper: Array,
    outputs: int,
    label: str,
    show_gaps: bool,
    colour: str,
) -> Axes:
    """Shade between two edges, for each of several outputs as in `traces`."""
    ax = axes(ax)
    for i in range(outputs):
        edges = lower[i::outputs], upper[i::outputs]
        at, low, high = _drawn(times[i::outputs], edges, show_gaps)
        entry = None if i else label
        ax.fill_between(at, low, high, color=colour, linewidth=0.3, zorder=2, label=entry)
    return ax


def heatmap(ax: Axes | None, errors: DataFrame, words: Vocabulary) -> Axes:
    """A training by validation table of RMSEs, on a logarithmic colour scale."""
    import seaborn
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import LogLocator

    ax = axes(ax)
    values = errors.to_numpy()
    values = np.maximum(values, 1e-12 * (values.max() or 1.0))
    low, high = values.min(), max(values.max(), 2 * values.min())
    ticks = LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,))
    seaborn.heatmap(
        values,
        ax=ax,
        norm=LogNorm(low, high),
        cmap="mako_r",
        annot=max(values.shape) <= MOST_LABELS,
        fmt=".3f" if values.min() > 0.005 and values.max() < 10 else ".2g",
        annot_kws={"fontsize": 7},
        cbar_kws={"label": words.label("RMSE"), "ticks": ticks, "format": "%g"},
        xticklabels=False,
        yticklabels=False,
    )
    families = families_for([*errors.columns, *errors.index])
    for axis, names in (ax.xaxis, errors.columns), (ax.yaxis, errors.index):
        shown = np.arange(0, len(names), -(-len(names) // MOST_LABELS))
        labels = [plain(names[i], families) for i in shown.tolist()]
        is_turned = axis is ax.xaxis and max(map(width, labels)) > _LONGEST_LEVEL_LABEL
        axis.set_ticks(shown + 0.5, labels, family=families, rotation=90 if is_turned else 0)
    if colourbar := ax.collections[0].colorbar:
        colourbar.minorticks_off()
    return axes(ax, xlabel=f"validation {words.design}", ylabel=f"training {words.design}")
