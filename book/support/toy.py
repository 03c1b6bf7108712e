"""A single exponential fitted to data from the sum of two."""

import numpy as np
import pandas as pd
import pints
from matplotlib.lines import Line2D
from scipy.optimize import curve_fit
from scipy.stats import gaussian_kde

from . import cache, style

WINDOWS = {"T1": (0, 0.1), "T2": (0, 1), "T3": (0.2, 1.2), "T4": (0.5, 1)}
DESIGNS = [*WINDOWS, "Tall"]
POINTS = (11, 101)
CHAINS, ITERATIONS, BURN_IN = 4, 25_000, 5_000


def truth(times, timescale):
    return np.exp(-times) + np.exp(-times / timescale)


def model(times, amplitude, decay_time):
    return amplitude * np.exp(-times / decay_time)


def observe(design, points, repeat, seed, noise, timescale):
    """Times and data. Within a repeat, every design takes its samples from one record."""
    grids = {name: np.linspace(*ends, points).round(9) for name, ends in WINDOWS.items()}
    times = np.unique(list(grids.values()))
    errors = np.random.default_rng([seed, points, repeat]).normal(0, noise, len(times))
    chosen = np.isin(times, grids.get(design, times))
    return times[chosen], (truth(times, timescale) + errors)[chosen]


def least_squares(times, data):
    return curve_fit(model, times, data, [2, 1], bounds=(0, 10))[0]


def estimates(repeats, **setting):
    rows = [
        (points, design, repeat, *least_squares(*observe(design, points, repeat, **setting)))
        for points in POINTS
        for design in DESIGNS
        for repeat in range(repeats)
    ]
    return pd.DataFrame(rows, columns=["points", "design", "repeat", "theta1", "theta2"])


def posteriors(**setting):
    tasks = [{"design": design, "points": n, **setting} for n in POINTS for design in DESIGNS]
    return cache.table(_sample, tasks)


class _Posterior(pints.LogPDF):
    """Gaussian noise of known size, and a uniform prior on [0, 10] for both parameters."""

    def __init__(self, times, data, noise):
        self.times, self.data, self.noise = times, data, noise

    def n_parameters(self):
        return 2

    def __call__(self, theta):
        if not (0 < theta[0] < 10 and 0 < theta[1] < 10):
            return -np.inf
        residuals = model(self.times, *theta) - self.data
        return -0.5 * (residuals @ residuals) / self.noise**2


def _sample(design, points, **setting):
    times, data = observe(design, points, 0, **setting)
    np.random.seed([setting["seed"], points, DESIGNS.index(design)])  # PINTS' only generator
    starts = least_squares(times, data) * np.random.uniform(0.9, 1.0, (CHAINS, 2))
    posterior = _Posterior(times, data, setting["noise"])
    sampler = pints.MCMCController(posterior, CHAINS, starts, method=pints.HaarioBardenetACMC)
    sampler.set_max_iterations(ITERATIONS)
    sampler.set_log_to_screen(False)
    chains = sampler.run()[:, BURN_IN:]
    row = {"points": points, "design": design, "rhat": float(pints.rhat(chains).max())}
    return [row | {"draws": chains[:, ::20].reshape(-1, 2).tolist()}]


def figure(fits, sampled, **setting):
    drawn, axes = style.grid(4, 2, 9.5, sharey="row")
    for points, column in zip(POINTS, axes.T, strict=True):
        data, scatter, regions, predictions = column
        own = fits[fits["points"] == points]
        _data_and_fits(data, own, points, setting)
        for i, design in enumerate(DESIGNS):
            chosen = own[own["design"] == design]
            scatter.scatter(chosen["theta1"], chosen["theta2"], s=14, **_marker(i))
            draws = sampled.set_index(["points", "design"]).loc[(points, design), "draws"]
            _credible_region(regions, np.array(draws), style.OTHER[i])
        regions.sharex(scatter)
        for ax in (scatter, regions):
            ax.set(xlabel=r"$\theta_1$", ylabel=r"$\theta_2$")
        _predictions(predictions, own, setting["timescale"])
    axes[1, 1].set_xlim(axes[1, 0].get_xlim())
    kinds = ["data and fits", "estimates", "99% credible regions", "predictions"]
    style.letter(axes.flat, [f"{kind}, {n} points" for kind in kinds for n in POINTS])
    _legend(drawn)


def contrast(**setting):
    drawn, (data, predictions) = style.grid(1, 2, 3)
    fits = estimates(1, **setting).query("points == 11")
    _data_and_fits(data, fits, 11, setting)
    _predictions(predictions, fits, setting["timescale"])
    style.letter([data, predictions], ["data and fits", "predictions"])
    _legend(drawn)


def _marker(i):
    return {"marker": style.MARKERS[i], "color": style.OTHER[i], "linewidths": 0}


def _legend(drawn):
    handles = [
        Line2D([], [], marker=style.MARKERS[i], color=style.OTHER[i], linestyle="--", label=design)
        for i, design in enumerate(DESIGNS)
    ]
    handles.append(Line2D([], [], color="#00A0B0", linewidth=2, label="truth"))
    drawn.legend(handles=handles, loc="outside lower center", ncols=6)


def _curves(ax, fits, end, timescale):
    times = np.linspace(0, end, 200)
    ax.plot(times, truth(times, timescale), color="#00A0B0", linewidth=2, zorder=1)
    first = fits[fits["repeat"] == 0]
    curves = [model(times, row.theta1, row.theta2) for row in first.itertuples()]
    for curve, colour in zip(curves, style.OTHER, strict=False):
        ax.plot(times, curve, "--", color=colour, linewidth=0.9)
    ax.set(xlabel="time $t$", ylabel="$y$")
    return times, curves


def _data_and_fits(ax, fits, points, setting):
    _curves(ax, fits, 1.25, setting["timescale"])
    for i, design in enumerate(WINDOWS):
        ax.scatter(*observe(design, points, 0, **setting), s=20 if points < 50 else 6, **_marker(i))


def _predictions(ax, fits, timescale):
    times, curves = _curves(ax, fits, 2, timescale)
    ax.fill_between(times, np.min(curves, 0), np.max(curves, 0), color="#E8E8E8", zorder=0)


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
