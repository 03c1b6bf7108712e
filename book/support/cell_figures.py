"""The figures of the chapter on real cells."""

import numpy as np

from . import real_cells, style, traces

_LATER_BEATS = (4900, 7320)


def recordings(data_set):
    """The first recording of each kind, as its voltage above its current."""
    _, axes = style.grid(4, 2, 5, height_ratios=[1, 2, 1, 2])
    voltages = axes[::2].ravel()
    currents = axes[1::2].ravel()
    for top, bottom, (recording, *_) in zip(
        voltages, currents, data_set.values(), strict=True
    ):
        bottom.sharex(top)
        traces.voltage(top, recording.protocol)
        top.tick_params(labelbottom=False)
        bottom.plot(recording.times, recording.current, color="black", linewidth=0.4)
        bottom.set(xlabel="time (ms)", ylabel="current (nA)")
    style.letter(voltages, list(data_set))


def stated_against_observed(table):
    """The table has a row for each set, target and level asked for."""
    figure, axes = style.grid(1, 2, 3.8, sharex=True, sharey=True)
    names = list(table["set"].unique())
    shifts = dict(zip(names, np.linspace(-1.5, 1.5, len(names)), strict=True))
    for ax, is_beats in zip(axes, [True, False], strict=True):
        ax.axline((50, 50), slope=1, color=style.OTHER[2], linewidth=0.8)
        own = table[(table["target"] == real_cells.BEATS) == is_beats]
        labs = np.where(own["set"].str.startswith("Beattie"), "Beattie", "Kemp")
        for i, (lab, rows) in enumerate(own.groupby(labs)):
            ax.plot(
                100 * rows["asked"] + rows["set"].map(shifts),
                100 * rows["coverage"],
                style.MARKERS[i],
                color=style.OTHER[1 + 2 * i],
                markersize=3,
                label=f"{lab} et al.",
            )
        ax.set(xlabel="coverage asked for (%)", xticks=100 * table["asked"].unique())
    axes[0].set(ylabel="observed coverage (%)", ylim=(None, 101))
    style.letter(axes, ["the action potentials", "the other protocols"])
    style.legend(figure, axes[0])


def beats(panels):
    """A row for each title, with its band and its recording."""
    heights = [1] + [2.6] * len(panels)
    figure, (top, *axes) = style.grid(
        len(heights), 1, 5.4, sharex=True, height_ratios=heights
    )
    for ax, (band, data) in zip(axes, panels.values(), strict=True):
        traces.band(ax, band, _LATER_BEATS, data=data, members=False)
        seen = traces.inside(band.times, _LATER_BEATS)
        ax.plot(
            band.times[seen],
            band.centre[seen],
            color=style.OTHER[1],
            linewidth=0.7,
            label="centre",
            zorder=4,
        )
        ax.lines[0].set(color="black", alpha=0.8)  # the data
        ax.label_outer()
    traces.voltage(top, data.protocol, _LATER_BEATS)
    style.letter(axes, list(panels))
    style.legend(figure, axes[0])
