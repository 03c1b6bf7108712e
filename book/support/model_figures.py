"""The figures of the models, the protocols and a fit."""

import numpy as np

import ionmodels as im

from . import style, traces
from .text import symbol

_CHAIN = {"C1": (0, 0), "C2": (1, 0), "C3": (2, 0), "O": (3, 0)}
_POSITIONS = {
    "beattie": {"C": (0, 0), "O": (1, 0), "IC": (0, 1), "I": (1, 1)},
    "wang": _CHAIN | {"I": (3, 1)},
    "combined": _CHAIN | {"I": (3, 1), "IC": (2, 1)},
    "kemp": {"C2": (0, 0), "C1": (1, 0), "O": (2, 0)}
    | {"IC2": (0, 1), "IC1": (1, 1), "I": (2, 1)},
}


def diagrams(*names):
    widths = [max(x for x, _ in _POSITIONS[name].values()) + 0.7 for name in names]
    figure, (axes,) = style.grid(1, len(names), 2.9, width_ratios=widths, squeeze=False)
    for ax, model in zip(axes, map(im.load_model, names), strict=True):
        model.plot(ax, _POSITIONS[model.name]).get_legend().remove()
        for text in ax.texts:
            if (name := text.get_text()) in model.rates:
                text.set(text="${}_{{{}}}$".format(*symbol(name)), fontsize=12)
            elif name[-1:].isdigit():
                text.set_text(rf"$\mathrm{{{name[:-1]}}}_{name[-1]}$")
    if len(names) > 1:
        style.letter(axes, [name.title() for name in names])
    style.legend(figure, *axes, thinnest=0)


def step(times, shares, states, by_hand, simulated):
    _, (left, right) = style.grid(1, 2, 2.8, sharex=True)
    colours = [style.OTHER[i] for i in (2, 0, 3, 1)]
    for state, share, colour in zip(states, shares.T, colours, strict=True):
        left.plot(times, share, color=colour, label=state)
    right.plot(times, simulated, color=style.OTHER[4], linewidth=4, label="simulate")
    right.plot(times, by_hand, "k", linewidth=1, label="by hand")
    left.set(xlabel="time (ms)", ylabel="share of channels")
    right.set(xlabel="time (ms)", ylabel="current (nA)")
    left.legend(loc="center right")
    right.legend()
    style.letter([left, right], ["states", "current"])


def protocols_and_currents(recordings, opening, closing):
    """``opening`` and ``closing`` are how many segments to shade at each end."""
    rows = len(recordings)
    _, axes = style.grid(rows, 2, 1.2 * rows + 0.6, sharex="row", sharey="col")
    for recording, (left, right) in zip(recordings, axes, strict=True):
        edges, colour = recording.protocol.edges, style.colour(recording.name)
        traces.voltage(left, recording.protocol)
        left.set_title(recording.name)
        recording.plot(right).set(ylabel="I (nA)", xlabel="")
        for ax in left, right:
            ax.lines[0].set(color=colour, alpha=1)
            for ends in (0, edges[opening]), (edges[-1 - closing], edges[-1]):
                ax.axvspan(*ends, color=style.SHADE, linewidth=0, zorder=0)
            ax.locator_params("x", nbins=5)
    for ax in axes[-1]:
        ax.set_xlabel("time (ms)")


def fit_and_residuals(fit):
    (data,) = fit.recordings
    figure, axes = style.grid(3, 1, 4.6, sharex=True, height_ratios=[1, 2.5, 1.6])
    traces.voltage(axes[0], data.protocol)
    fit.plot(axes[1]).set_xlabel("")
    axes[1].lines[-1].set_label("fit")
    residuals = data.current - fit.predict(data)
    im.Recording(data.protocol, residuals, data.reversal, data.times).plot(axes[2])
    axes[2].axhline(0, color="black", linewidth=0.6, zorder=5)
    axes[2].set(ylabel="residual (nA)", ylim=np.quantile(residuals, [1e-4, 1 - 1e-4]))
    style.letter(axes, [f"protocol {data.name}", "data and fit", "data minus fit"])
    style.legend(figure, axes[1])
