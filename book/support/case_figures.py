"""The figures of the paper's methods and its two cases."""

from dataclasses import replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import seaborn
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle

import ionmodels as im

from . import style

ZOOM = (3350, 3880)  # ms: the first action potential of d0
SHOWN_LAMBDAS = {0.25: "λ = ¼", 0.5: "λ = ½", 1: "λ = 1", 2: "λ = 2", 4: "λ = 4"}
MODELS = {"beattie": "Beattie model (wrong)", "wang": "Wang model (right)"}
_CHAIN = {"C1": (0, 0), "C2": (1, 0), "C3": (2, 0), "O": (3, 0)}
POSITIONS = {
    "beattie": {"C": (0, 0), "O": (1, 0), "IC": (0, 1), "I": (1, 1)},
    "wang": _CHAIN | {"I": (3, 1)},
    "combined": _CHAIN | {"I": (3, 1), "IC": (2, 1)},
}


def diagrams(*names):
    widths = [np.ptp(list(POSITIONS[name].values()), axis=0)[0] + 0.9 for name in names]
    _, axes = style.grid(1, len(names), 2.5, width_ratios=widths, squeeze=False)
    for ax, name in zip(axes[0], names, strict=True):
        im.load_model(name).plot(ax, POSITIONS[name])
    if len(names) > 1:
        style.letter(axes[0], [name.title() for name in names])


def protocols_and_currents(recordings):
    _, axes = style.grid(len(recordings), 2, 1.3 * len(recordings))
    for recording, (left, right) in zip(recordings, axes, strict=True):
        recording.protocol.plot(left).set(
            title=recording.name, ylabel="V (mV)", xlabel=""
        )
        recording.plot(right).set(ylabel="I (nA)", xlabel="")
        right.lines[0].set(color=style.colour(recording.name), alpha=1)
        for ax in left, right:
            ax.locator_params("x", nbins=5)
    for ax in axes[-1]:
        ax.set_xlabel("time (ms)")


def idea(band, data, window=ZOOM):
    figure, (top, bottom) = style.grid(2, 1, 3.8, sharex=True, height_ratios=[1, 3])
    style.voltage(top, data.protocol)
    band_over_data(bottom, band, within(data, window))
    top.set(xlim=window, xlabel="")
    style.legend(figure, bottom)


def predictions(bands, data, window=ZOOM):
    """Each band's members under the whole protocol, and in a close-up."""
    rows = {title: partial(band_over_data, band=band) for title, band in bands.items()}
    close_ups(rows, data, window, "protocol d0", 1.4 + 1.7 * len(rows))


def close_ups(rows, data, window, protocol_title, height):
    """The protocol above titled rows, each drawn whole and in a close-up by ``draw(ax, data=)``."""
    layout = {
        "sharex": "col",
        "height_ratios": [1] + [2] * len(rows),
        "width_ratios": [3, 2],
    }
    figure, axes = style.grid(len(rows) + 1, 2, height, **layout)
    for column, shown in zip(axes.T, [data, within(data, window)], strict=True):
        style.voltage(column[0], data.protocol)
        for ax, draw in zip(column[1:], rows.values(), strict=True):
            draw(ax, data=shown)
    axes[0, 0].axvspan(*window, color="#EEEEEE", zorder=0)
    axes[0, 1].set(xlim=window, title="close-up of the shaded part")
    for ax in axes[:-1].flat:
        ax.set_xlabel("")
    for ax in axes[:, 1]:
        ax.set_ylabel("")
    style.letter(axes[:, 0], [protocol_title, *rows])
    style.legend(figure, axes[-1, 0])


def overview(study, bands, variants, draw_estimates, row_height):
    """A row for each variant: its estimates, its band on d0 and its cross-validation."""
    layout = {
        "height_ratios": [0.35] + [1] * len(variants),
        "width_ratios": [0.85, 1.15, 1.25],
    }
    figure, axes = style.grid(
        len(variants) + 1, 3, 1.3 + row_height * len(variants), **layout
    )
    data, errors = study.recording("d0"), study.errors
    limits = errors["rmse"].min(), errors["rmse"].max()
    style.voltage(axes[0, 1], data.protocol)
    for (left, middle, right), (variant, title) in zip(
        axes[1:], variants.items(), strict=True
    ):
        draw_estimates(left, study.estimates, variant)
        left.set_title(title)
        data.plot(middle).lines[-1].set(label="data", zorder=1)
        bands[variant].plot(middle, members=False)
        middle.collections[0].set(edgecolor="#6B6400", linewidth=0.4)
        own = errors[errors.iloc[:, 0] == variant]
        _heatmap(right, own.pivot_table("rmse", "training", "validation"), limits)
        right.add_patch(
            Rectangle((0, 0), 1, own["training"].nunique(), fill=False, clip_on=False)
        )
    for ax in axes[:-1].flat:
        ax.set_xlabel("")
    for ax in axes[1:, 1]:
        ax.sharex(axes[0, 1])
    for ax in axes[0, ::2]:
        ax.set_axis_off()
    bar = figure.colorbar(
        right.collections[0],
        axes[0, 2].inset_axes([0, 0.6, 1, 0.25]),
        orientation="horizontal",
    )
    style.logarithmic(bar.ax, "x")
    style.letter(axes[0], ["estimates", "protocol d0 and the band", "mean RMSE (nA)"])
    style.legend(figure, axes[-1, 0], axes[-1, 1])


def _heatmap(ax, errors, limits):
    look = {
        "cmap": "mako_r",
        "cbar": False,
        "annot": True,
        "annot_kws": {"fontsize": 6},
    }
    seaborn.heatmap(
        errors,
        ax=ax,
        norm=LogNorm(*limits),
        fmt=".3f",
        xticklabels=1,
        yticklabels=1,
        **look,
    )
    ax.tick_params(rotation=0)


def paths(ax, estimates, variant):
    for i, (name, own) in enumerate(estimates.groupby("protocol")):
        path = own.groupby("lambda")[["p1", "p2"]].mean()
        ax.plot(
            path["p1"] * 1e4,
            path["p2"],
            color=style.colour(name),
            linewidth=0.7,
            alpha=0.6,
        )
        now = own[own["lambda"] == variant]
        look = {"color": style.colour(name), "label": name}
        ax.plot(now["p1"] * 1e4, now["p2"], style.MARKERS[i], **look)
    truth = im.load_model("beattie").parameters
    ax.plot(truth["p1"] * 1e4, truth["p2"], "k+", markersize=9, label="truth")
    ax.set(xlabel="p1 ($10^{-4}$ ms$^{-1}$)", ylabel="p2 (mV$^{-1}$)")


def conductances(ax, estimates, variant):
    for i, (name, own) in enumerate(
        estimates[estimates["model"] == variant].groupby("protocol")
    ):
        offsets = np.linspace(-0.25, 0.25, len(own))
        ax.plot(
            i + offsets,
            own["g"],
            style.MARKERS[i],
            color=style.colour(name),
            label=name,
            markersize=2.5,
        )
    ax.axhline(
        im.load_model("wang").parameters["g"],
        color="black",
        linestyle="--",
        linewidth=0.8,
        label="truth",
    )
    names, margin = sorted(estimates["protocol"].unique()), np.ptp(estimates["g"]) / 10
    ax.set_xticks(range(len(names)), names)
    ax.set(
        xlabel="training",
        ylabel="g (µS)",
        ylim=(estimates["g"].min() - margin, estimates["g"].max() + margin),
    )


def error_against_lambda(study):
    figure, (errors, widths) = style.grid(1, 2, 3.2)
    on_d0 = study.errors.query("validation == 'd0'").pivot_table(
        "rmse", "lambda", "training"
    )
    for name, marker in zip(on_d0, style.MARKERS, strict=False):
        errors.plot(
            on_d0[name],
            marker=marker,
            color=style.colour(name),
            label=name,
            markersize=3,
        )
    widths.plot(study.bands.groupby("lambda")["width"].mean(), "ko-", markersize=3)
    errors.set_ylabel("RMSE on d0 (nA)")
    widths.set_ylabel("mean width on d0 (nA)")
    for ax in (errors, widths):
        style.lambda_axis(ax)
    style.letter([errors, widths], ["each member's error", "the band's width"])
    style.legend(figure, errors)


def width_against_error(band, protocol, truth):
    figure, axes = plt.subplot_mosaic(
        "ae;be;ce;de", figsize=(style.WIDTH, 6), width_ratios=[1.15, 1]
    )
    times = band.times
    by_time = {"cmap": "viridis", "s": 2, "linewidths": 0}
    for name, values in ("a", protocol.voltage(times)), ("d", truth):
        axes[name].plot(times, values, color="#BBBBBB", linewidth=0.4, zorder=0)
        axes[name].scatter(times, values, c=times, **by_time)
    for name, shift in ("b", 0), ("c", truth):
        shifted = replace(band, lower=band.lower - shift, upper=band.upper - shift)
        shifted.plot(axes[name], members=False).collections[0].set_edgecolor("#6B6400")
    axes["c"].axhline(0, color="black", linewidth=0.6)
    for name, label in zip(
        "abcd", ["V (mV)", "I (nA)", "difference (nA)", "I (nA)"], strict=True
    ):
        axes[name].set(ylabel=label, xlabel="time (ms)" * (name == "d"))
    scatter = axes["e"]
    scatter.scatter(band.midpoint - truth, band.width, c=times, **by_time)
    top = 1.05 * band.width.max()
    scatter.plot(
        [-top / 2, 0, top / 2], [top, 0, top], "--", color="#B2182B", linewidth=0.9
    )
    scatter.set(xlabel="midpoint − truth (nA)", ylabel="width (nA)", ylim=(0, top))
    titles = [
        "protocol d0",
        "the band",
        "the band minus the truth",
        "the truth",
        "every sample",
    ]
    style.letter([axes[name] for name in "abcde"], titles)


def within(recording, window):
    kept = (window[0] <= recording.times) & (recording.times <= window[1])
    current, times = recording.current[kept], recording.times[kept]
    return im.Recording(recording.protocol, current, recording.reversal, times, "data")


def band_over_data(ax, band, data, members=True):
    """The data, and the part of the band that spans them."""
    data.plot(ax).lines[-1].set_label("data")
    kept = (data.times[0] <= band.times) & (band.times <= data.times[-1])
    arrays = ["times", "lower", "upper", "predictions"]
    replace(band, **{name: getattr(band, name)[..., kept] for name in arrays}).plot(
        ax, members=members
    )
