"""The figures of the motivating example."""

import numpy as np
from matplotlib.lines import Line2D
from scipy.stats import gaussian_kde

from . import style

# No protocol appears in this chapter, so the designs borrow their colours.
_COLOURS = [style.colour(f"d{i}") for i in range(1, 6)]


def fits_and_errors(truth, record, spread):
    """The data with each design's window and fit, and beside them each fit minus the truth."""
    times, data, seen = record
    figure, (left, right) = style.grid(1, 2, 3.4, sharex=True)
    later = spread.times
    true = truth(later)
    left.plot(times, data, ".", color=style.DATA, markersize=2, label="data")
    left.plot(later, true, "k", label="truth")
    right.axhline(0, color="black", linewidth=1.2)
    edges = spread.lower - true, spread.upper - true
    right.fill_between(later, *edges, color=style.SPREAD, alpha=0.5, label="spread")

    for i, name in enumerate(spread.names):
        colour = _COLOURS[i]
        fitted = spread.predictions[i]
        window = times[seen[i]].min(), times[seen[i]].max()
        height = spread.lower.min() - 0.1 * (i + 1)  # under all the curves
        left.plot(window, [height, height], color=colour, linewidth=4, label=name)
        left.plot(later, fitted, color=colour, linewidth=0.7)
        error = fitted - true
        inside = (window[0] <= later) & (later <= window[1])
        # The last design takes in all the others, and its fit can hide one of theirs.
        line = "--" if name == spread.names[-1] else "-"
        right.plot(later, error, line, color=colour, linewidth=1.2)
        right.plot(later[inside], error[inside], color=colour, linewidth=3)

    left.set(xlabel="time $t$", ylabel="$y$")
    right.set(xlabel="time $t$", ylabel="fit − truth")
    style.letter(
        [left, right], ["the data, the windows and the fits", "each fit's error"]
    )
    style.legend(figure, left, right)


def estimates_and_regions(fits, posteriors):
    """A row for each number of points."""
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
    figure.legend(handles=handles, loc="outside lower center", ncols=6)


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
