"""Currents, spreads and bands against time. A window is the first and the last time in ms."""

import matplotlib.pyplot as plt
import numpy as np

from . import style

# Parts of d0
TAIL = (1870, 2200)
STEP = (860, 1500)
FIRST_BEAT = (3370, 3790)
SPIKE = (3892, 3920)
SECOND_BEAT = (3925, 4290)  # after its spike
MIDDLE_BEATS = (4280, 5230)
FOURTH_BEAT = (4885, 5230)  # after its spike
LAST_BEAT = (5340, 5950)  # after its spike
BEATS = (3300, 6000)


def inside(times, window):
    return (window[0] <= times) & (times <= window[1])


def voltage(ax, protocol, window=None):
    """Also sets the axis to the window."""
    window = window or (0, protocol.duration)
    times = np.repeat(protocol.edges, 2)[1:-1]
    ax.plot(times, protocol.segments[:, 1:].ravel(), color="#333333", linewidth=0.9)
    ax.set(xlim=window, ylabel="V (mV)")


def band(ax, band, window, *, truth=None, data=None, members=True, zero=0.0):
    """A spread or a band, with whatever else is given. ``zero`` is subtracted from each."""
    kept = inside(band.times, window)

    def cut(values):
        return (values - zero)[kept]

    times = band.times[kept]
    if data is not None:
        look = {"color": style.DATA, "alpha": 0.6, "linewidth": 0.4, "zorder": 2.5}
        ax.plot(times, cut(data.current), label="data", **look)
    if band.calibration:
        label = f"{band.calibration['coverage']:.0%} band"
        fill = style.BAND
        outline = style.BAND_EDGE
    else:
        label = "spread"
        fill = style.SPREAD
        outline = style.SPREAD_EDGE
    look = {"color": fill, "linewidth": 0, "zorder": 2}
    ax.fill_between(times, cut(band.lower), cut(band.upper), label=label, **look)
    if members:
        colours = style.protocol_colours(band.names)
        for name, colour, row in zip(
            band.names, colours, band.predictions, strict=True
        ):
            ax.plot(times, cut(row), color=colour, linewidth=0.8, label=name, zorder=3)
    else:
        for edge in band.lower, band.upper:
            ax.plot(times, cut(edge), color=outline, linewidth=0.5, zorder=3)
    if truth is not None:
        look = {"color": "black", "linewidth": 1.1, "dashes": (3, 2), "zorder": 4}
        ax.plot(times, cut(truth), label="truth", **look)
    ax.set(xlim=window, xlabel="time (ms)", ylabel="current (nA)")


def one_band(shown, protocol, window, **others):
    figure, (top, bottom) = style.grid(2, 1, 3.8, sharex=True, height_ratios=[1, 3])
    voltage(top, protocol, window)
    band(bottom, shown, window, **others)
    style.legend(figure, bottom)


def close_ups(bands, protocol, windows, **others):
    """The protocol, and then a row for each named band and a column for each named window.

    The panels of a column share their scale.
    """
    rows, columns = len(bands), len(windows)
    figure = plt.figure(figsize=(style.WIDTH, 2.5 + 1.6 * rows))
    top, rest = figure.subfigures(2, height_ratios=[1.4, 0.9 + 1.6 * rows])
    whole = top.subplots()
    voltage(whole, protocol)
    whole.set_xlabel("time (ms)", labelpad=0)
    axes = rest.subplots(
        rows + 1, columns, sharex="col", height_ratios=[1] + [3] * rows, squeeze=False
    )
    for i, ((title, window), column) in enumerate(
        zip(windows.items(), axes.T, strict=True), 1
    ):
        whole.axvspan(*window, facecolor=style.SHADE, edgecolor="#C8C8C8", zorder=0)
        place = {
            "xycoords": whole.get_xaxis_transform(),
            "ha": "center",
            "va": "bottom",
        }
        whole.annotate(str(i), (np.mean(window), 1), **place)
        voltage(column[0], protocol, window)
        column[0].set_title(f"{i}: {title}")
        for ax, shown in zip(column[1:], bands.values(), strict=True):
            band(ax, shown, window, **others)
        for ax in column[2:]:
            ax.sharey(column[1])
        column[1].autoscale(axis="y")
    for ax in axes[:-1].flat:
        ax.set_xlabel("")
    for ax in axes[:, 1:].flat:
        ax.set_ylabel("")
    style.letter(axes[1:].flat, [name for name in bands for _ in windows])
    style.legend(figure, *axes[1:, 0])
