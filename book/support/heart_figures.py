"""Action potentials, and intervals for their duration."""

import numpy as np

from . import style

TRUTH = {"color": "black", "linewidth": 1.1, "dashes": (3, 2), "zorder": 4}
_ERROR_BARS = "pooled fit's error bars"
_KINDS = {
    "members' range": "#C99700",
    "calibrated interval": "#3B8BC2",
    _ERROR_BARS: "#882255",
}
_WINDOW = -60, 520  # ms
_ERROR_LABEL = "APD90 minus the true APD90 (ms)"


def _draw_voltage(ax, beat, **look):
    """Draw a beat with some rest before it, and return the voltage at which APD90 ends."""
    rest = beat.voltage[0]
    threshold = rest + 0.1 * (beat.voltage.max() - rest)
    ax.plot(np.r_[_WINDOW[0], beat.times], np.r_[rest, beat.voltage], **look)
    ax.set(xlim=_WINDOW, xlabel="time from the stimulus (ms)", ylabel="voltage (mV)")
    return threshold


def one_beat(beat):
    """An action potential, with its parts named."""
    _, ax = style.grid(1, 1, 2.6)
    threshold = _draw_voltage(ax, beat, color="black")
    rise = beat.times[np.argmax(beat.voltage > threshold)]
    end = rise + beat.apd(90)
    colour = style.OTHER[1]
    arrow = {"arrowstyle": "<->", "color": colour, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", (rise, threshold), (end, threshold), arrowprops=arrow)
    ax.text(end / 2, threshold + 4, "APD90", color=colour, ha="center")
    ax.text(end + 8, threshold, "90% of the way back to rest", color=colour)
    ax.text(-30, beat.voltage[0] + 4, "rest", ha="center")
    ax.text(-5, -20, "fast rise", ha="right")
    ax.text(0.8 * end, -15, "slow return")


def beats(named):
    """The voltage, with a dot where APD90 ends, and the current."""
    figure, (left, right) = style.grid(1, 2, 3, sharex=True)
    for colour, (name, beat) in zip(style.OTHER, named.items(), strict=False):
        threshold = _draw_voltage(left, beat, color=colour, label=name)
        left.plot(beat.apd(90), threshold, "o", color=colour)
        right.plot(beat.times, beat.current, color=colour)
    right.set(xlabel=left.get_xlabel(), ylabel="hERG current (A/F)")
    style.letter([left, right])
    style.legend(figure, left)


def _draw_intervals(ax, table):
    """A group of bars for each row of one kind, with the truth subtracted."""
    ax.axhline(0, **TRUTH, label="truth")
    kinds = table.groupby("kind", sort=False)
    for i, (kind, rows) in enumerate(kinds):
        ends = rows[["lower", "upper"]].to_numpy().T - rows["true"].to_numpy()
        places = np.arange(len(rows)) + 0.22 * (i - (len(kinds) - 1) / 2)
        colour = _KINDS[kind]
        if kind == _ERROR_BARS:  # too short to see as bars
            ax.plot(places, ends.mean(axis=0), "o", color=colour, label=kind)
        else:
            ax.vlines(places, *ends, label=kind, color=colour, linewidth=3)
            ax.plot(places, ends.T, "_", color=colour, markersize=7)


def intervals(cases):
    """A panel for each case, with a group of intervals for each scenario."""
    figure, axes = style.grid(1, len(cases), 3.4, sharey=True)
    for ax, table in zip(axes, cases.values(), strict=True):
        _draw_intervals(ax, table)
        scenarios = table.drop_duplicates(["period", "block"])
        labels = [
            f"period {row.period / 1000:g} s\n{row.block:.0%} block\ntruth {row.true:.0f} ms"
            for row in scenarios.itertuples()
        ]
        ax.set_xticks(range(len(labels)), labels)
        ax.margins(x=0.1)
    axes[0].set_ylabel(_ERROR_LABEL)
    style.letter(axes, list(cases))
    style.legend(figure, axes[0])


def by_structure(table):
    """The intervals of one scenario, for each published structure."""
    figure, ax = style.grid(1, 1, 3.4)
    _draw_intervals(ax, table)
    numbers = table["model"].unique()
    ax.set_xticks(range(len(numbers)), numbers)
    ax.set(xlabel="published structure that is the truth", ylabel=_ERROR_LABEL)
    style.legend(figure, ax)
