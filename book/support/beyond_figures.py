"""The figures of the chapters that go beyond the paper."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np

from . import style
from .case_figures import ZOOM, band_over_data, close_ups


def bands(spread, calibrated, data, window=ZOOM):
    """The paper's band above the calibrated one, with a close-up of each."""
    named = {
        "the spread": spread,
        f"calibrated to {calibrated.calibration['coverage']:.0%}": calibrated,
    }
    rows = {
        title: partial(band_over_data, band=band, members=False)
        for title, band in named.items()
    }
    close_ups(rows, data, window, "protocol", 5)


def coverage_against_lambda(scores, level):
    figure, axes = style.grid(1, 2, 3.2, sharey=True)
    means = scores.pivot_table(
        ["coverage", "where large"], "scenario", ["band", "test"]
    )
    for ax, column in zip(axes, ["coverage", "where large"], strict=True):
        ax.axhspan(100 * level - 5, 100 * level + 5, color="#EEEEEE")
        for colour, band in zip(
            style.OTHER[1:], ["calibrated", "spread + noise"], strict=False
        ):
            for test, line in ("d0", "o-"), ("random", "s--"):
                shares = 100 * means[column, band, test]
                ax.plot(
                    shares, line, color=colour, markersize=3, label=f"{band}, {test}"
                )
        style.lambda_axis(ax)
    axes[0].set(ylabel="observations inside (%)", ylim=(0, 100))
    style.letter(axes, ["all samples", "where the current is large"])
    style.legend(figure, axes[0])


def growth(table):
    figure, axes = style.grid(1, 3, 3)
    labels = {"width": "mean width (nA)", "coverage": "truth inside (%)"}
    labels["error"] = "RMSE of the centre (nA)"
    table = table.assign(coverage=100 * table["coverage"])
    for i, (name, own) in enumerate(table.groupby("band", sort=False)):
        for ax, column in zip(axes, labels, strict=True):
            mean = own.groupby("members")[column].mean()
            ax.plot(
                mean,
                style.MARKERS[i] + "-",
                color=style.OTHER[i],
                markersize=2.5,
                label=name,
            )
            ax.set(xlabel="members", ylabel=labels[column])
    for ax in axes:
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    style.letter(axes)
    style.legend(figure, axes[0])


def design(band, protocol, paper_widths, random_widths):
    figure, axes = plt.subplot_mosaic(
        "ac;bc", figsize=(style.WIDTH, 4), width_ratios=[2.4, 1], height_ratios=[1, 2]
    )
    style.voltage(axes["a"], protocol)
    band.plot(axes["b"])
    axes["a"].set_xlabel("")
    axes["a"].sharex(axes["b"])
    groups = {
        "d0–d5": paper_widths,
        "random": random_widths,
        "designed": [band.width.mean()],
    }
    for i, widths in enumerate(groups.values()):
        offsets = np.linspace(-0.25, 0.25, len(widths) + 2)[1:-1]
        axes["c"].plot(i + offsets, widths, "ko", markersize=3)
    axes["c"].set_xticks(range(len(groups)), groups)
    axes["c"].set(ylabel="mean width (nA)", xlim=(-0.5, 2.5))
    style.logarithmic(axes["c"], "y")
    style.letter([axes[name] for name in "abc"])
    style.legend(figure, axes["b"])


def laplace(fit, draws):
    """Each parameter's MCMC draws, in standard errors from the estimate."""
    figure, axes = style.grid(3, 3, 4.2, sharex=True, sharey=True)
    z = np.linspace(-4, 4, 33)
    for ax, (name, value) in zip(axes.flat, fit.parameters.items(), strict=True):
        scaled = (draws[name] - value) / fit.standard_errors[name]
        ax.hist(scaled, z, density=True, color=style.OTHER[4], label="MCMC")
        ax.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), "k", label="Laplace")
        ax.set_title(name)
    axes[-1, 1].set_xlabel("distance from the estimate (standard errors)")
    axes[1, 0].set_ylabel("density")
    style.legend(figure, axes[0, 0])


def noise_sweep(table):
    figure, ax = plt.subplots(figsize=(0.7 * style.WIDTH, 3.2))
    labels = {"spread": "spread of estimates", "one member": "one member's posterior"}
    labels["pooled"] = "pooled posteriors"
    for i, (column, label) in enumerate(labels.items()):
        look = {"color": style.OTHER[i], "marker": style.MARKERS[i], "label": label}
        ax.plot(table["noise"], table[column], **look)
    ax.set(xlabel="noise σ (nA)", ylabel="mean width on d0 (nA)")
    for which in "xy":
        style.logarithmic(ax, which, subs=(1,))
    style.legend(figure, ax)


def fitted(fits):
    """A row for each fit: its protocol, and its current over the data."""
    _, axes = style.grid(len(fits), 2, 1.5 * len(fits), width_ratios=[2, 3])
    for i, (fit, (left, right)) in enumerate(zip(fits, axes, strict=True), 1):
        (recording,) = fit.recordings
        style.voltage(left, recording.protocol)
        fit.plot(right).lines[-1].set(color=style.colour(f"d{i}"), linewidth=0.7)
        left.set(title=fit.name, xlabel="")
        left.locator_params("x", nbins=4)
        right.set(ylabel="I (nA)", xlabel="")
    for ax in axes[-1]:
        ax.set_xlabel("time (ms)")
