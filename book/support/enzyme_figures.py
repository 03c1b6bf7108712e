"""The figure of the chapter on an enzyme."""

from . import style


def predictions(truth, examples, spreads, bands):
    """A column for each example: the data and the bands, and below them the same less the truth."""
    figure, axes = style.grid(2, len(examples), 4.6, sharex="col")
    for (kind, data), column in zip(examples.items(), axes.T, strict=True):
        times = data.design["time"]
        true = truth(data.design)
        shaded = [
            (bands[kind], style.WIDER_BAND, "calibrated band"),
            (spreads[kind], style.BAND, "spread"),
        ]
        for ax, base in zip(column, (0, true), strict=True):
            for band, colour, label in shaded:
                edges = band.lower - base, band.upper - base
                ax.fill_between(times, *edges, color=colour, linewidth=0, label=label)
            ax.plot(
                times,
                data.values - base,
                ".",
                color=style.DATA,
                markersize=2,
                label="data",
            )
        column[1].set_xlabel("time (s)")
    axes[0, 0].set_ylabel("product (µM)")
    axes[1, 0].set_ylabel("less the truth (µM)")
    style.letter(axes.flat, list(examples))
    style.legend(figure, axes[0, 0])
