"""The figures of the motivating example.

``observed`` maps each design to its times and data. ``fits`` has a row for each fit.
"""

import numpy as np
from matplotlib.lines import Line2D
from scipy.stats import gaussian_kde

from . import style


def overview(truth, model, observed, fits, draws):
    """A column for each number of points, by which ``observed`` and ``draws`` are keyed first."""
    drawn, axes = style.grid(4, 2, 9.5, sharey="row")
    for points, column in zip(observed, axes.T, strict=True):
        data, scatter, regions, predictions = column
        own = fits[fits["points"] == points]
        _data_and_fits(data, truth, model, observed[points], own)
        for i, (design, chosen) in enumerate(own.groupby("design", sort=False)):
            scatter.scatter(chosen["theta1"], chosen["theta2"], s=14, **_marker(i))
            _credible_region(regions, draws[points, design], style.OTHER[i])
        regions.sharex(scatter)
        for ax in (scatter, regions):
            ax.set(xlabel=r"$\theta_1$", ylabel=r"$\theta_2$")
        _predictions(predictions, truth, model, own)
    axes[1, 1].set_xlim(axes[1, 0].get_xlim())
    kinds = ["data and fits", "estimates", "99% credible regions", "predictions"]
    style.letter(axes.flat, [f"{kind}, {n} points" for kind in kinds for n in observed])
    _legend(drawn, fits)


def contrast(truth, model, observed, fits):
    drawn, (data, predictions) = style.grid(1, 2, 3)
    _data_and_fits(data, truth, model, observed, fits)
    _predictions(predictions, truth, model, fits)
    style.letter([data, predictions], ["data and fits", "predictions"])
    _legend(drawn, fits)


def _marker(i):
    return {"marker": style.MARKERS[i], "color": style.OTHER[i], "linewidths": 0}


def _legend(drawn, fits):
    handles = [
        Line2D(
            [],
            [],
            marker=style.MARKERS[i],
            color=style.OTHER[i],
            linestyle="--",
            label=design,
        )
        for i, design in enumerate(fits["design"].unique())
    ]
    handles.append(Line2D([], [], color="#00A0B0", linewidth=2, label="truth"))
    drawn.legend(handles=handles, loc="outside lower center", ncols=6)


def _curves(ax, truth, model, fits, end):
    times = np.linspace(0, end, 200)
    ax.plot(times, truth(times), color="#00A0B0", linewidth=2, zorder=1)
    first = fits[fits["repeat"] == 0]
    curves = [model(times, row.theta1, row.theta2) for row in first.itertuples()]
    for curve, colour in zip(curves, style.OTHER, strict=False):
        ax.plot(times, curve, "--", color=colour, linewidth=0.9)
    ax.set(xlabel="time $t$", ylabel="$y$")
    return times, curves


def _data_and_fits(ax, truth, model, observed, fits):
    _curves(ax, truth, model, fits, 1.25)
    for i, (times, data) in enumerate(observed.values()):
        ax.scatter(times, data, s=20 if len(times) < 50 else 6, **_marker(i))


def _predictions(ax, truth, model, fits):
    times, curves = _curves(ax, truth, model, fits, 2)
    ax.fill_between(
        times, np.min(curves, 0), np.max(curves, 0), color="#E8E8E8", zorder=0
    )


def _credible_region(ax, draws, colour):
    """The smallest region that holds 99% of the draws, by a kernel density estimate."""
    density = gaussian_kde(draws.T)
    # A grid along the posterior's own axes resolves a thin, tilted region.
    square = np.stack(np.meshgrid(*[np.linspace(-6, 9, 70)] * 2), axis=-1)
    mesh = draws.mean(0) + square @ np.linalg.cholesky(np.cov(draws.T)).T
    heights = density(mesh.reshape(-1, 2).T).reshape(mesh.shape[:2])
    level = np.quantile(density(draws[::2].T), 0.01)
    limits = ax.dataLim.frozen()
    ax.contourf(
        *mesh.T, heights.T, [level, np.inf], colors=[colour], alpha=0.75
    ).sticky_edges.y.clear()
    ax.dataLim.set(limits)
    ax.update_datalim(mesh[heights > level])
    ax.autoscale_view()
