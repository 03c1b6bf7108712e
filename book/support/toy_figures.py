"""The figures of the motivating example. Each has a row for each number of points."""

import numpy as np
from matplotlib.lines import Line2D
from scipy.stats import gaussian_kde

from . import style

# No protocol appears in this chapter, so the designs borrow their colours.
_COLOURS = [style.colour(f"d{i}") for i in range(1, 6)]


def fits_and_predictions(truth, records, spreads):
    rows = len(records)
    figure, axes = style.grid(
        rows, 2, 0.5 + 2.6 * rows, sharex="col", sharey="col", squeeze=False
    )
    for (points, (times, data, seen)), (left, right) in zip(
        records.items(), axes, strict=True
    ):
        band = spreads[points]
        _curves(left, truth, band, 1.25)
        for i, own in enumerate(seen[:-1]):
            left.scatter(
                times[own], data[own], s=20 if points < 50 else 5, **_marker(i)
            )
        _curves(right, truth, band, band.times[-1])
        edges = band.lower, band.upper
        right.fill_between(band.times, *edges, color=style.SHADE, linewidth=0, zorder=0)
    _finish(figure, axes, ["data and fits", "predictions"], records, band.names)


def estimates_and_regions(fits, posteriors):
    rows = len(posteriors)
    figure, axes = style.grid(
        rows, 2, 0.5 + 2.6 * rows, sharex=True, sharey=True, squeeze=False
    )
    for (points, draws), (left, right) in zip(posteriors.items(), axes, strict=True):
        for i, design in enumerate(draws):
            own = fits.loc[points].xs(design, level="design")
            left.scatter(own["θ₁"], own["θ₂"], s=14, **_marker(i))
            _credible_region(right, draws[design][:, ::25].reshape(-1, 2), _COLOURS[i])
        for ax in left, right:
            ax.set(xlabel=r"$\theta_1$", ylabel=r"$\theta_2$")
            ax.label_outer()
    _finish(figure, axes, ["estimates", "99% credible regions"], posteriors, draws)


def _marker(i):
    return {"marker": style.MARKERS[i], "color": _COLOURS[i], "linewidths": 0}


def _finish(figure, axes, kinds, sizes, designs):
    style.letter(axes.flat, [f"{kind}, {n} points" for n in sizes for kind in kinds])
    handles = [
        Line2D([], [], marker=marker, color=colour, linestyle="", label=design)
        for design, marker, colour in zip(
            designs, style.MARKERS, _COLOURS, strict=False
        )
    ]
    handles += axes[0, 0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=6)


def _curves(ax, truth, band, end):
    shown = band.times <= end
    times = band.times[shown]
    ax.plot(times, truth(times), "k", linewidth=1.2, zorder=1, label="truth")
    for curve, colour in zip(band.predictions, _COLOURS, strict=True):
        ax.plot(times, curve[shown], "--", color=colour, linewidth=1)
    ax.set(xlabel="time $t$", ylabel="$y$")


def _credible_region(ax, draws, colour):
    """The smallest region that holds 99% of the draws, by a kernel density estimate."""
    density = gaussian_kde(draws.T)
    # A grid along the posterior's own axes resolves a thin, tilted region.
    square = np.stack(np.meshgrid(*[np.linspace(-6, 9, 50)] * 2), axis=-1)
    mesh = draws.mean(0) + square @ np.linalg.cholesky(np.cov(draws.T)).T
    heights = density(mesh.reshape(-1, 2).T).reshape(mesh.shape[:2])
    level = np.quantile(density(draws[::2].T), 0.01)
    limits = ax.dataLim.frozen()
    region = ax.contourf(
        *mesh.T, heights.T, [level, np.inf], colors=[colour], alpha=0.8
    )
    region.sticky_edges.x.clear()
    region.sticky_edges.y.clear()
    ax.dataLim.set(limits)
    ax.update_datalim(mesh[heights > level])
    ax.autoscale_view()
