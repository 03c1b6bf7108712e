"""Action potentials, and intervals for their duration."""

import numpy as np

from . import style

TRUTH = {"color": "black", "linewidth": 1.1, "dashes": (3, 2), "zorder": 4}
_KINDS = dict(
    zip(
        ["members' range", "calibrated", "one fit's error bars"],
        ["#C99700", "#3B8BC2", "#882255"],
        strict=True,
    )
)


def beats(named):
    """The voltage, with a line as long as APD90, and the current."""
    figure, (left, right) = style.grid(1, 2, 3, sharex=True)
    for i, (name, beat) in enumerate(named.items()):
        colour = style.OTHER[(2, 0, 1)[i]]
        left.plot(beat.times, beat.voltage, color=colour, label=name)
        right.plot(beat.times, beat.current, color=colour)
        # The lines would hide each other at their true height, so they stand below.
        height = beat.voltage.min() - 6 * (i + 1)
        left.plot([0, beat.apd(90)], [height, height], ":", color=colour)
        threshold = beat.voltage[0] + 0.1 * (beat.voltage.max() - beat.voltage[0])
        left.plot(beat.apd(90), threshold, "o", color=colour)
        left.vlines(beat.apd(90), height, threshold, color=colour, linewidth=0.4)
    left.set(xlim=(-20, 560), xlabel="time (ms)", ylabel="voltage (mV)")
    right.set(xlabel="time (ms)", ylabel="current (A/F)")
    style.letter([left, right])
    style.legend(figure, left)


def intervals(table):
    """Each kind of interval less the truth, with a panel for each case and period."""
    panels = table.groupby(["case", "period"], sort=False)
    rows = table["case"].nunique()
    figure, axes = style.grid(rows, len(panels) // rows, 5, sharex=True, sharey="row")
    for ax, (_, panel) in zip(axes.flat, panels, strict=True):
        ax.axhline(0, **TRUTH, label="truth")
        for offset, (kind, colour) in zip([-5, 0, 5], _KINDS.items(), strict=True):
            own = panel[panel["kind"] == kind]
            ends = own[["lower", "upper"]].to_numpy().T - own["true"].to_numpy()
            places = 100 * own["block"].to_numpy() + offset
            ax.vlines(places, *ends, label=kind, color=colour, linewidth=2.5)
            ax.plot(places, ends.T, "_", color=colour, markersize=6, zorder=5)
        for block, true in zip(own["block"], own["true"], strict=True):
            place = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": "top"}
            ax.text(100 * block, 1, f"{true:.0f}", fontsize=8, **place)
        ax.set_xticks(100 * np.unique(panel["block"]))
        ax.margins(0.08, 0.15)
    for ax in axes[-1]:
        ax.set_xlabel("block (%)")
    for ax in axes[:, 0]:
        ax.set_ylabel("APD90 less the truth (ms)")
    titles = [f"{case}, a beat every {period} ms" for (case, period), _ in panels]
    style.letter(axes.flat, titles)
    style.legend(figure, axes[0, 0])
