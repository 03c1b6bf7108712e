"""The figures of the chapters on choosing a model and choosing the next experiment."""

import numpy as np

from . import style, traces


def structures(ranking, scores):
    """Each structure's error on the test, against each of ``scores``, which maps to labels."""
    _, axes = style.grid(1, len(scores), 3.4, sharey=True)
    for ax, (column, label) in zip(axes, scores.items(), strict=True):
        ax.plot(
            ranking[column], ranking["test_rmse"], "o", color=style.OTHER[1], alpha=0.7
        )
        best = ranking[column].idxmin()
        point = tuple(ranking.loc[best, [column, "test_rmse"]])
        ax.plot(*point, "o", color="#D55E00", markersize=8)
        ax.annotate(
            f"chosen: structure {best}",
            point,
            xytext=(0.03, 0.75),
            textcoords="axes fraction",
            color="#D55E00",
            arrowprops={"arrowstyle": "-", "color": "#D55E00", "relpos": (0.05, 0)},
        )
        ax.set_xlabel(f"{label} (nA)")
        style.logarithmic(ax, "x", subs=(1, 2, 3, 5, 7))
        style.logarithmic(ax, "y", subs=(1, 1.5, 2, 3, 5))
    axes[0].set_ylabel("RMSE on the action potentials (nA)")
    style.letter(axes, [f"choosing by {label}" for label in scores.values()])


def growth(means):
    """``means`` is indexed by the number of members."""
    _, (left, right) = style.grid(1, 2, 2.8)
    look = {"marker": "o", "color": style.SPREAD_EDGE}
    left.plot(means["width"], **look)
    left.set(xlabel="members", ylabel="mean width (nA)", ylim=(0, None))
    right.plot(100 * means["coverage"], **look)
    right.set(xlabel="members", ylabel="truth inside (%)", ylim=(0, 100))
    style.letter([left, right], ["width of the spread", "its coverage"])


def designs(ensemble, protocols):
    """A column for each named protocol: its voltage, the predictions and their spread."""
    shape = {"sharex": True, "sharey": "row", "height_ratios": [1, 2, 1.5]}
    figure, axes = style.grid(3, len(protocols), 5, **shape)
    spreads = [ensemble.predict(p, times=p.times(1.0)) for p in protocols.values()]
    for (top, middle, bottom), protocol, spread in zip(
        axes.T, protocols.values(), spreads, strict=True
    ):
        traces.voltage(top, protocol)
        traces.band(middle, spread, (0, protocol.duration))
        bottom.fill_between(
            spread.times, spread.width, color=style.SPREAD_EDGE, linewidth=0
        )
        bottom.set(xlabel="time (ms)", ylabel="width (nA)")

    # Brief spikes are many times as tall as the rest, and would flatten it.
    currents = np.concatenate([spread.predictions.ravel() for spread in spreads])
    widths = np.concatenate([spread.width for spread in spreads])
    axes[1, 0].set_ylim(1.3 * np.quantile(currents, [0.02, 0.98]))
    axes[2, 0].set_ylim(0, 1.3 * np.quantile(widths, 0.98))
    for ax in axes.flat:
        ax.label_outer()
    style.letter(axes.flat, list(protocols))
    style.legend(figure, axes[1, 0])


def sixth_members(trials, before, labels):
    """A panel for each of ``labels``. ``before`` has the values with no sixth member."""
    _, axes = style.grid(1, len(labels), 3)
    for ax, (column, label) in zip(axes, labels.items(), strict=True):
        groups = trials.groupby("protocol", sort=False)[column]
        for i, (_, values) in enumerate(groups):
            offsets = np.linspace(-0.3, 0.3, len(values) + 2)[1:-1]
            ax.plot(i + offsets, values, "o", color=style.OTHER[1], markersize=3)
        if column in before:
            ax.axhline(before[column], color="black", linewidth=0.8, dashes=(3, 2))
        ax.set_xticks(range(len(groups)), groups.groups, rotation=40, ha="right")
        ax.set(ylabel=label, xlim=(-0.5, len(groups) - 0.5))
        if column == "alone":  # these errors span more than a factor of ten
            style.logarithmic(ax, "y")
        else:
            ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    style.letter(axes)
