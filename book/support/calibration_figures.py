"""The figures of the chapter that builds the calibrated band."""

from . import style, traces


def centre(spread, protocol, left_out, mean):
    """``left_out`` has the predictions of the fits that each leave one protocol out."""
    figure, (top, ax) = style.grid(2, 1, 3.4, sharex=True, height_ratios=[1, 3])
    traces.voltage(top, protocol, traces.LAST_BEAT)
    traces.band(ax, spread, traces.LAST_BEAT, members=False)
    shown = traces.inside(spread.times, traces.LAST_BEAT)
    times = spread.times[shown]
    for current in left_out:
        look = {"color": style.OTHER[2], "linewidth": 0.7}
        ax.plot(
            times, current[shown], label="a fit that leaves one protocol out", **look
        )
    ax.plot(times, mean[shown], color=style.OTHER[1], linewidth=1.8, label="centre")
    style.legend(figure, ax)


def local_scale(times, curves, error):
    """``curves`` has each measure of doubt by its label, and ``error`` is the centre's."""
    figure, ax = style.grid(1, 1, 2.8)
    shown = traces.inside(times, traces.LAST_BEAT)
    look = {"color": style.SHADE, "label": "true error of the centre"}
    ax.fill_between(times[shown], error[shown], **look)
    looks = [
        {"color": style.SPREAD_EDGE},
        {"color": style.OTHER[1]},
        {"color": "black", "dashes": (3, 2)},
    ]
    for (label, values), look in zip(curves.items(), looks, strict=True):
        ax.plot(times[shown], values[shown], label=label, **look)
    ax.set(xlim=traces.LAST_BEAT, ylim=(0, None), xlabel="time (ms)", ylabel="nA")
    style.legend(figure, ax)


def coverage_against_lambda(means, level):
    """``means`` is indexed by method and λ."""
    figure, axes = style.grid(1, 2, 3.2, sharey=True)
    colours = {
        "calibrated band": style.BAND_EDGE,
        "spread + noise": style.SPREAD_EDGE,
        "pooled fit": style.OTHER[2],
        "constant width": style.OTHER[1],
    }
    for ax, column in zip(axes, ["coverage", "where current flows"], strict=True):
        look = {"color": "black", "linewidth": 0.8, "dashes": (3, 2)}
        ax.axhline(100 * level, label="asked for", **look)
        for (method, colour), marker in zip(
            colours.items(), style.MARKERS, strict=False
        ):
            shares = 100 * means.loc[method, column]
            ax.plot(shares, marker=marker, color=colour, label=method)
        style.lambda_axis(ax)
    axes[0].set(ylabel="observations inside (%)", ylim=(0, 102))
    style.letter(axes, ["all samples", "where current flows"])
    style.legend(figure, axes[0])
