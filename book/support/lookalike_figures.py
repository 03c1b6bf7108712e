"""The figures of two things that pass for discrepancy: a weak protocol, and rundown."""

import matplotlib.pyplot as plt
import pandas as pd

from . import style, traces


def weak_protocol(fits, spread, protocol, truth):
    """Fits to repeats of one protocol, and beside them their spread on another."""
    figure, axes = style.grid(2, 2, 3.8, sharex="col", height_ratios=[1, 3])
    (first_voltage, second_voltage), (fitted, predicted) = axes
    (data,) = fits[0].recordings
    traces.voltage(first_voltage, data.protocol)
    look = {"color": style.DATA, "alpha": 0.4, "linewidth": 0.3}
    fitted.plot(data.times, data.current, label="data", **look)
    for fit, colour in zip(fits, style.protocol_colours(spread.names), strict=True):
        fitted.plot(data.times, fit.predict(data), color=colour, linewidth=0.8)
    fitted.set(xlabel="time (ms)", ylabel="current (nA)")

    traces.voltage(second_voltage, protocol, traces.SECOND_BEAT)
    traces.band(predicted, spread, traces.SECOND_BEAT, truth=truth)
    style.letter(axes[0], ["the fits", "their predictions of an action potential"])
    style.legend(figure, fitted, predicted, columns=4)


def fading(recordings):
    """Two parts of the opening that all the protocols share."""
    figure, axes = style.grid(2, 2, 3.6, sharex="col", height_ratios=[1, 3])
    windows = {
        "the ramp shows the leak": (200, 750),
        "the tail shows the rundown": (1890, 2000),
    }
    for (top, bottom), window in zip(axes.T, windows.values(), strict=True):
        traces.voltage(top, recordings[0].protocol, window)
        for recording in recordings:
            shown = traces.inside(recording.times, window)
            samples = pd.DataFrame(
                {"time": recording.times, "current": recording.current}
            )[shown]
            means = samples.groupby(samples["time"] // 2).mean()  # over every 2 ms
            look = {"color": style.colour(recording.name), "linewidth": 0.9}
            bottom.plot(means["time"], means["current"], label=recording.name, **look)
        bottom.set(xlabel="time (ms)", ylabel="current (nA)")
    style.letter(axes[0], list(windows))
    style.legend(figure, axes[1, 0])


def spreads(named, truth):
    figure, axes = plt.subplots(1, len(named), figsize=(style.WIDTH, 2.9), sharey=True)
    for ax, spread in zip(axes, named.values(), strict=True):
        traces.band(ax, spread, traces.TAIL, truth=truth)
        ax.label_outer()
    style.letter(axes, list(named))
    style.legend(figure, axes[0])
