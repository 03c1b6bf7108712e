"""The figures of the chapter on an enzyme."""

from . import style

_DATA = {"color": style.DATA, "marker": ".", "linestyle": "", "label": "data"}
_BAND_EDGE = "#3B8BC2"


def fits(data, curves):
    """Each training experiment, with the curve that was fitted to it."""
    figure, ax = style.grid(1, 1, 3.2)
    for observations, curve in zip(data, curves, strict=True):
        times = observations.design["time"]
        ax.plot(times, observations.values, markersize=4, **_DATA)
        ax.plot(times, curve, color=style.OTHER[1], linewidth=0.9, label="fit")
        ax.text(1.015 * times[-1], curve[-1], observations.name, va="center")
    ax.set(xlabel="time (s)", ylabel="product (µM)", xlim=(0, 1.1 * times[-1]))
    style.legend(figure, ax)


def predictions(truth, examples, spreads, bands):
    """A column for each example: the predictions, and below them the same minus the truth.

    Everything is a percentage of the starting substrate, so that each row has one scale.
    """
    figure, axes = style.grid(2, len(examples), 4.8, sharex="col", sharey="row")
    for (kind, data), column in zip(examples.items(), axes.T, strict=True):
        times = data.design["time"]
        scale = 100 / data.design["S"]
        for ax, base in zip(column, (0, truth(data.design)), strict=True):
            band = [scale * (y - base) for y in (bands[kind].lower, bands[kind].upper)]
            spread = [
                scale * (y - base) for y in (spreads[kind].lower, spreads[kind].upper)
            ]
            look = {"facecolor": style.BAND, "label": "calibrated band"}
            ax.fill_between(times, *band, **look)
            ax.fill_between(times, *spread, facecolor=style.SPREAD, label="spread")
            for edge in band:  # the spread can hide the band's shading
                ax.plot(times, edge, color=_BAND_EDGE, linewidth=0.6)
            ax.plot(times, scale * (data.values - base), markersize=2, **_DATA)
        column[1].set_xlabel("time (s)")
    axes[0, 0].set_ylabel("product (% of substrate)")
    axes[1, 0].set_ylabel("minus the truth (% of substrate)")
    style.letter(axes.flat, list(examples))
    style.legend(figure, axes[0, 0])
