"""The figures of the paper's two cases."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle

from . import style, traces

LAMBDAS = {0.25: "λ = ¼", 0.5: "λ = ½", 1: "λ = 1", 2: "λ = 2", 4: "λ = 4"}
MODELS = {"beattie": "Beattie (wrong)", "wang": "Wang (right)"}


def overview(study, spreads, truth, titles, draw_estimates, reach):
    """A row for each variant: its estimates, its spread less the truth, and its errors.

    Each column has one scale. That of the spreads runs to ``reach`` nA on either side.
    """
    rows, errors = len(titles), study.errors
    shape = {"height_ratios": [0.35] + [1] * rows, "width_ratios": [0.8, 1.45, 1]}
    figure, axes = style.grid(rows + 1, 3, 1.6 + 1.6 * rows, **shape)
    traces.voltage(axes[0, 1], study.recording("d0").protocol, traces.BEATS)
    scale = LogNorm(*1000 * errors["rmse"].agg(["min", "max"]))
    for (left, middle, right), (variant, title) in zip(
        axes[1:], titles.items(), strict=True
    ):
        draw_estimates(left, study.estimates, variant)
        left.set_title(title)
        shown = {"truth": truth, "zero": truth, "members": False}
        traces.band(middle, spreads[variant], traces.BEATS, **shown)
        middle.set(ylim=(-reach, reach), ylabel="spread − truth (nA)")
        own = errors[errors.iloc[:, 0] == variant]
        _heatmap(right, 1000 * own.pivot_table("rmse", "training", "validation"), scale)
    for ax in axes[:-1].flat:
        ax.set_xlabel("")
    for ax in axes[0, ::2]:
        ax.set_axis_off()
    place = axes[0, 2].inset_axes([0, 0.6, 1, 0.25])
    bar = figure.colorbar(right.images[0], place, orientation="horizontal")
    style.logarithmic(bar.ax, "x", subs=(1, 2, 3, 5))
    style.letter(axes[0], ["estimates", "the spread on d0", "RMSE (pA)"])
    style.legend(figure, axes[-1, 0], axes[-1, 1])


def _heatmap(ax, errors, scale):
    ax.imshow(errors, cmap="Purples", norm=scale, aspect="auto")
    for (row, column), value in np.ndenumerate(errors):
        look = {"color": "white" if scale(value) > 0.6 else "black", "fontsize": 7.5}
        ax.text(column, row, f"{value:.0f}", ha="center", va="center", **look)
    ax.set_xticks(range(errors.shape[1]), errors.columns)
    ax.set_yticks(range(len(errors)), errors.index)
    ax.set(xlabel="tested on", ylabel="trained on")
    ax.add_patch(Rectangle((-0.5, -0.5), 1, len(errors), fill=False, clip_on=False))


def paths(ax, estimates, variant, true):
    for i, (name, own) in enumerate(estimates.groupby("protocol")):
        path, colour = own.groupby("lambda")[["p1", "p2"]].mean(), style.colour(name)
        ax.plot(path["p1"] * 1e4, path["p2"], color=colour, linewidth=0.7, alpha=0.5)
        now = own[own["lambda"] == variant]
        ax.plot(now["p1"] * 1e4, now["p2"], style.MARKERS[i], color=colour, label=name)
    ax.plot(true["p1"] * 1e4, true["p2"], "k+", markersize=9, label="true values")
    ax.set(xlabel="$p_1$ ($10^{-4}$ ms$^{-1}$)", ylabel="$p_2$ (mV$^{-1}$)")


def conductances(ax, estimates, variant, true):
    chosen = estimates[estimates["model"] == variant].groupby("protocol")
    for i, (name, own) in enumerate(chosen):
        look = {"color": style.colour(name), "label": name, "markersize": 2.5}
        ax.plot(
            i + np.linspace(-0.3, 0.3, len(own)), own["g"], style.MARKERS[i], **look
        )
    ax.axhline(true["g"], color="black", dashes=(3, 2), linewidth=0.8)
    low, high = estimates["g"].agg(["min", "max"])
    margin = (high - low) / 10
    ax.set_xticks(range(len(chosen)), chosen.groups)
    ax.set(xlabel="trained on", ylabel="$g$ (µS)", ylim=(low - margin, high + margin))


def against_lambda(study):
    figure, axes = style.grid(1, 3, 3.2, sharey=True)
    errors = study.errors
    kinds = errors["validation"] == errors["training"], errors["validation"] == "d0"
    for ax, chosen in zip(axes, kinds, strict=False):
        means = errors[chosen].pivot_table("rmse", "lambda", "training")
        for name, marker in zip(means, style.MARKERS, strict=False):
            look = {"marker": marker, "color": style.colour(name), "markersize": 3}
            ax.plot(means[name], label=name, **look)
    axes[2].plot(study.bands.groupby("lambda")["width"].mean(), "ko-", markersize=3)
    axes[0].set(ylabel="RMSE or width (nA)", ylim=(0, None))
    for ax in axes:
        style.lambda_axis(ax)
    titles = ["error on its own data", "error on d0", "width of the spread on d0"]
    style.letter(axes, titles)
    style.legend(figure, axes[0])


def width_against_error(spread, protocol, truth, window=traces.MIDDLE_BEATS):
    shape = {"width_ratios": [1.25, 1], "height_ratios": [1, 2.4, 2.4]}
    figure, axes = plt.subplot_mosaic("ad;bd;cd", figsize=(style.WIDTH, 4.9), **shape)
    traces.voltage(axes["a"], protocol, window)
    for name, zero in ("b", 0), ("c", truth):
        traces.band(axes[name], spread, window, truth=truth, zero=zero, members=False)
    axes["b"].set(ylim=(-0.1, 2.1), xlabel="")
    axes["c"].set(ylim=(-0.7, 0.7), ylabel="spread − truth (nA)")

    ax, limits = axes["d"], (1e-4, 4)
    edges = np.geomspace(*limits, 60)
    sizes = np.clip([spread.width / 2, np.abs(spread.midpoint - truth)], *limits)
    counted = ax.hist2d(*sizes, edges, norm=LogNorm(), cmap="viridis_r")[-1]
    ax.plot(limits, limits, color="#B2182B", linewidth=1)
    ax.text(0.03, 0.97, "truth outside", transform=ax.transAxes, va="top")
    ax.text(0.97, 0.03, "truth inside", transform=ax.transAxes, ha="right")
    ax.set(xlabel="half-width (nA)", ylabel="error of the midpoint (nA)", box_aspect=1)
    for which in "xy":
        style.logarithmic(ax, which, subs=(1,))
    figure.colorbar(counted, ax=ax, label="samples", location="bottom", shrink=0.8)
    titles = ["two action potentials", "the spread", "the spread minus the truth"]
    style.letter([axes[name] for name in "abcd"], [*titles, "every sample of d0"])
    style.legend(figure, axes["b"])
