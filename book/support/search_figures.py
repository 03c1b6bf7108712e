"""The figures that show why a search needs transformations, bounds and restarts."""

import matplotlib.pyplot as plt
import numpy as np

from . import style

_RATE_BOUNDS = 1.67e-5, 1e3  # per ms, on the largest value of a rate
_HIGHEST_VOLTAGE = 60  # mV, where the opening rate is largest


def landscape(prefactors, slopes, errors, best):
    """``errors`` has a row for each slope, and a column for each prefactor."""
    figure, axes = style.grid(1, 2, 3.2, sharey=True)
    levels = np.geomspace(np.min(errors), np.max(errors), 25)
    for ax in axes:
        drawn = ax.contourf(
            prefactors, slopes, errors, levels, cmap="Purples", norm="log"
        )
        ax.plot(
            best["p1"],
            best["p2"],
            "+",
            color="#D55E00",
            markersize=11,
            mew=2,
            clip_on=False,
        )
        ax.set_xlabel("$p_1$ (ms$^{-1}$)")
    linear, logarithmic = axes
    linear.set_ylabel("$p_2$ (mV$^{-1}$)")
    logarithmic.set(xscale="log", xlim=prefactors[[0, -1]])
    for bound in _RATE_BOUNDS:
        on_bound = bound * np.exp(-_HIGHEST_VOLTAGE * slopes)
        logarithmic.plot(on_bound, slopes, color="#D55E00")
    figure.colorbar(
        drawn, ax=axes, label="RMSE (nA)", ticks=[0.2, 0.5, 1, 2], format="%g"
    )
    style.letter(axes, ["linear in $p_1$", "logarithmic in $p_1$"])


def restarts(errors, noise):
    _, ax = plt.subplots(figsize=(0.7 * style.WIDTH, 2.5))
    ax.plot(
        np.arange(1, len(errors) + 1),
        errors,
        "o",
        color=style.OTHER[1],
        label="a descent",
    )
    ax.axhline(noise, color="black", linewidth=0.8, dashes=(3, 2), label="the noise")
    ax.set(xlabel="descent, from best to worst", ylabel="final RMSE (nA)")
    style.logarithmic(ax, "y", subs=(1, 2, 3, 5))
    ax.legend(loc="upper left")
