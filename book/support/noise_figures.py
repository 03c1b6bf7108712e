"""The figures of the chapter on noise."""

import numpy as np

from . import style, traces

_RIGHT, _WRONG = "#0072B2", "#D55E00"
_NOISE_SHOWN = 1000  # ms


def _logarithmic(ax):
    for which in "xy":
        style.logarithmic(ax, which, subs=(1,))


def noisy_recordings(by_noise, clean):
    """``by_noise`` has a recording for each standard deviation of the noise."""
    figure, axes = style.grid(1, len(by_noise), 2.6, sharex=True, sharey=True)
    for ax, recording in zip(axes, by_noise.values(), strict=True):
        look = {"color": style.DATA, "alpha": 0.6, "linewidth": 0.3}
        ax.plot(recording.times / 1000, recording.current, label="recording", **look)
        ax.plot(clean.times / 1000, clean.current, "k", linewidth=0.8, label="truth")
        ax.set(xlabel="time (s)")
    axes[0].set(ylabel="current (nA)")
    style.letter(axes, [f"σ = {sd:g} nA" for sd in by_noise])
    style.legend(figure, axes[0])


def spreads(right, wrong, without_noise):
    """``right`` and ``wrong`` are indexed by the noise."""
    figure, (left, other) = style.grid(1, 2, 3.2, sharex=True)
    for ax, column in (left, "spread"), (other, "disagreement"):
        ax.plot(wrong[column], "o-", color=_WRONG, label="wrong model")
        ax.plot(right[column], "s-", color=_RIGHT, label="right model")
        ax.set(xlabel="noise σ (nA)")
        _logarithmic(ax)
    left.axhline(without_noise, color="black", ls=":", label="wrong model, no noise")
    left.set(ylabel="mean width on d0 (nA)")
    other.set(ylabel="disagreement")
    style.letter([left, other], ["the spread", "the test of disagreement"])
    style.legend(figure, left)


def posterior_widths(widths, spread, expected):
    """Each is indexed by the noise. ``expected`` is one member's width, by formula."""
    figure, ax = style.grid(1, 1, 3.4)
    ax.plot(widths["mixed"], "D-", color=style.OTHER[2], label="mixed posterior band")
    ax.plot(spread, "o-", color=_WRONG, label="spread")
    look = {"color": style.OTHER[1], "label": "one member's posterior band"}
    ax.plot(widths["one member"], "s-", **look)
    ax.plot(expected, "k:", label="expected from noise and misfit")
    ax.set(xlabel="noise σ (nA)", ylabel="mean width on d0 (nA)")
    _logarithmic(ax)
    style.legend(figure, ax)


def kinds_of_noise(by_kind, interval):
    _, axes = style.grid(1, len(by_kind), 2.2, sharex=True, sharey=True)
    times = np.arange(0, _NOISE_SHOWN, interval)
    for ax, values in zip(axes, by_kind.values(), strict=True):
        ax.plot(times, values[: len(times)], color=style.DATA, linewidth=0.5)
        ax.set(xlabel="time (ms)")
    axes[0].set(ylabel="noise (nA)")
    style.letter(axes, list(by_kind))


def few_channels(recording, average, channels, cells, wrong_spread):
    figure, (left, right) = style.grid(1, 2, 3)
    start, end = traces.BEATS
    shown = (recording.times > start) & (recording.times < end)
    look = {"color": style.DATA, "alpha": 0.7, "linewidth": 0.5, "label": "one cell"}
    left.plot(recording.times[shown], recording.current[shown], **look)
    look = {"color": "black", "linewidth": 0.8, "label": "average current"}
    left.plot(average.times[shown], average.current[shown], **look)
    left.set(xlabel="time (ms)", ylabel="current (nA)")
    look = {"color": _RIGHT, "alpha": 0.6, "label": "right model"}
    right.plot(cells["channels"], cells["spread (nA)"], "s", **look)
    right.axhline(wrong_spread, color=_WRONG, label="wrong model, no channel noise")
    right.set(xlabel="channels", ylabel="mean width on d0 (nA)")
    _logarithmic(right)
    style.letter([left, right], [f"{channels} channels", "the spread"])
    style.legend(figure, left, right)


def laplace(fit, draws):
    """Each parameter's MCMC draws, in standard errors from the estimate."""
    figure, axes = style.grid(3, 3, 4.2, sharex=True, sharey=True)
    bins = np.linspace(-4, 4, 21)
    z = np.linspace(-4, 4, 101)
    for ax, (name, value) in zip(axes.flat, fit.parameters.items(), strict=True):
        scaled = (draws[name] - value) / fit.standard_errors[name]
        ax.hist(scaled, bins, density=True, color=style.OTHER[4], label="MCMC")
        ax.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), "k", label="Laplace")
        ax.set_title(name)
    axes[-1, 1].set_xlabel("distance from the estimate (standard errors)")
    axes[1, 0].set_ylabel("density")
    style.legend(figure, axes[0, 0])
