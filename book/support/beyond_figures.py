"""The figures of the chapters that go beyond the paper."""

import matplotlib.pyplot as plt
import numpy as np

from . import style, traces


def coverage_against_lambda(means, level):
    """``means`` is indexed by test, band and λ."""
    figure, axes = style.grid(1, 2, 3.2, sharey=True)
    colours = {"calibrated": style.OTHER[1], "spread + noise": style.OTHER[3]}
    for ax, column in zip(axes, ["coverage", "where current flows"], strict=True):
        ax.axhspan(100 * level - 5, 100 * level + 5, color=style.SHADE)
        for band, colour in colours.items():
            for test, line in ("held out", "o-"), ("d0", "--"):
                shares = 100 * means[column].loc[test].loc[band]
                ax.plot(
                    shares, line, color=colour, markersize=3, label=f"{band}, {test}"
                )
        style.lambda_axis(ax)
    axes[0].set(ylabel="observations inside (%)", ylim=(0, 102))
    style.letter(axes, ["all samples", "where current flows"])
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


def design(band, protocol):
    figure, axes = style.grid(2, 1, 4, sharex=True, height_ratios=[1, 2])
    traces.voltage(axes[0], protocol)
    traces.band(axes[1], band, (0, protocol.duration))
    style.letter(axes)
    style.legend(figure, axes[1])


def sixth_members(trials, before, labels):
    _, axes = style.grid(1, len(labels), 2.8)
    for ax, (column, label) in zip(axes, labels.items(), strict=True):
        groups = trials.groupby("added")[column]
        for i, (_, values) in enumerate(groups):
            offsets = np.linspace(-0.3, 0.3, len(values) + 2)[1:-1]
            ax.plot(i + offsets, values, "o", color=style.OTHER[1 + i], markersize=3)
        if np.isfinite(before[column]):
            ax.axhline(before[column], color="black", linewidth=0.8, dashes=(3, 2))
        ax.set_xticks(range(len(groups)), groups.groups)
        ax.set(
            ylabel=label,
            xlim=(-0.5, len(groups) - 0.5),
            ylim=(0, 1.05 * ax.get_ylim()[1]),
        )
    style.letter(axes)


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


def few_channels(recording, average, cells, wrong_spread):
    figure, (left, right) = style.grid(1, 2, 3)
    shown = (recording.times > 3300) & (recording.times < 6000)
    look = {"color": style.DATA, "linewidth": 0.5, "label": "one cell"}
    left.plot(recording.times[shown], recording.current[shown], **look)
    look = {"color": style.OTHER[0], "label": "average"}
    left.plot(average.times[shown], average.current[shown], **look)
    left.set(xlabel="time (ms)", ylabel="current (nA)")
    look = {"color": style.OTHER[1], "alpha": 0.6, "label": "right model"}
    right.plot(cells["channels"], cells["spread (nA)"], "o", **look)
    right.axhline(wrong_spread, color="black", linestyle="--", label="Case II")
    right.set(xlabel="channels", ylabel="mean spread on d0 (nA)")
    for which in "xy":
        style.logarithmic(right, which, subs=(1,))
    style.letter([left, right])
    style.legend(figure, left, right)


def reproduction(rows):
    figure, (left, right) = style.grid(1, 2, 3.4)
    for i, (name, own) in enumerate(rows.groupby("table", sort=False)):
        look = {"color": style.OTHER[i], "markersize": 3}
        left.loglog(own["published"], own["ours"], style.MARKERS[i], label=name, **look)
        right.plot(own.index + 1, own["distance"], style.MARKERS[i], **look)
    right.axhspan(-1, 1, color=style.SHADE, zorder=0)
    left.set(xlabel="published (in each number's own unit)", ylabel="ours")
    right.set(xlabel="entry", ylabel="difference / allowance")
    style.letter([left, right])
    style.legend(figure, left)
