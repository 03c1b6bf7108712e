"""Drugs' block of hERG, and what it does to the action potential."""

import numpy as np

from . import style

_MODELS = {"no trapping": "#0072B2", "trapping": "#D55E00"}
_SOURCES = {"noise": "#009E73", "binding model": "#5E3C99", "channel model": "#E69F00"}
_SWEEPS = 10
_DATA = {"color": style.DATA, "alpha": 0.5, "linewidth": 2}


def _by_sweep(ax, values, **look):
    """Draw the steps side by side, with a break between them."""
    steps = np.c_[np.reshape(values, (_SWEEPS, -1)), np.full(_SWEEPS, np.nan)].ravel()
    ax.plot(np.linspace(0.5, _SWEEPS + 0.5, len(steps)), steps, **look)


def _label(axes):
    for ax in axes[-1]:
        ax.set(xlabel="sweep", xticks=[1, 4, 7, 10])
    for ax in axes[:, 0]:
        ax.set(ylabel="fraction unblocked", ylim=(-0.05, 1.08))


def experiment(protocol, times, fractions, examples):
    """The protocol, above one dose of each drug in ``examples``."""
    ratios = [1, *[2] * len(examples)]
    _, axes = style.grid(len(ratios), 1, 4.2, sharex=True, height_ratios=ratios)
    whole = np.arange(0, protocol.duration, 50)
    axes[0].plot(whole / 1000, protocol.voltage(whole), color="black", linewidth=0.9)
    axes[0].set(ylabel="voltage (mV)", yticks=[-80, 0])
    seconds = np.reshape(times / 1000, (_SWEEPS, -1)).T
    for ax, (drug, dose) in zip(axes[1:], examples.items(), strict=True):
        steps = np.reshape(fractions[drug][dose], (_SWEEPS, -1)).T
        ax.plot(seconds, steps, color="#333333", linewidth=0.8)
        ax.set(ylabel="fraction unblocked", ylim=(0, 1.08))
    axes[-1].set_xlabel("time (s)")
    titles = [f"{drug}, {dose} nM" for drug, dose in examples.items()]
    style.letter(axes, ["the protocol", *titles])


def fits(fractions, fitted):
    """A row for each drug, and a column for each model."""
    figure, axes = style.grid(len(fractions), 2, 10.5, sharex=True, sharey=True)
    titles = []
    for row, (drug, by_dose) in zip(axes, fractions.items(), strict=True):
        for ax, (kind, colour) in zip(row, _MODELS.items(), strict=True):
            for i, (_, fraction) in enumerate(sorted(by_dose.items())):
                _by_sweep(ax, fraction, label="data", **_DATA)
                curve = fitted[drug, kind][i]
                _by_sweep(ax, curve, label=kind, color=colour, linewidth=0.7)
            ax.set_xlim(0.3, _SWEEPS + 0.6)
            titles.append(f"{drug}, {kind}")
        for dose, fraction in by_dose.items():
            place = _SWEEPS + 0.7, fraction[-100:].mean()
            row[-1].text(*place, f"{dose:,}", va="center", fontsize=7)
    _label(axes)
    style.letter(axes.flat, titles)
    style.legend(figure, *axes[0])


def left_out(spreads, control, drugs, kind):
    """Each dose's data, with the spread of the members for the other doses."""
    figure, axes = style.grid(len(drugs), 4, 4.2, sharex=True, sharey=True)
    titles = []
    for row, drug in zip(axes, drugs, strict=True):
        for ax, (recording, spread) in zip(row, spreads[drug, kind], strict=True):
            sweeps = np.linspace(0.5, _SWEEPS + 0.5, len(control))
            edges = spread.lower / control, spread.upper / control
            look = {"facecolor": style.SPREAD, "edgecolor": "#A67C00", "linewidth": 0.4}
            ax.fill_between(sweeps, *edges, label="spread from the other doses", **look)
            fraction = recording.current / control
            _by_sweep(ax, fraction, label="data", color="#333333", linewidth=0.5)
            titles.append(f"{drug}, {recording.name}")
    _label(axes)
    style.letter(axes.flat, titles)
    style.legend(figure, axes[0, 0])


def lengthening(results, deviation, shares):
    """Each prediction with its alternatives, beside the sources' shares of its variance."""
    figure, (left, right) = style.grid(1, 2, 5.2, sharey=True, width_ratios=[2, 1])
    places, labels = [], []
    for i, (drug, own) in enumerate(results.groupby("drug", sort=False)):
        for j, (multiple, rows) in enumerate(own.groupby("multiple")):
            place = -(own["multiple"].nunique() + 0.5) * i - j
            ms = rows.groupby("source")["ms"]
            for source, shift in ("binding model", 0.25), ("channel model", -0.25):
                values = ms.get_group(source)
                look = {"color": _SOURCES[source], "markersize": 3, "alpha": 0.8}
                left.plot(values, np.full(len(values), place + shift), "o", **look)
            main = ms.get_group("main").item()
            look = {"color": "black", "marker": "D", "markersize": 4}
            left.errorbar(main, place, xerr=deviation[drug, multiple], **look)
            parts = 100 * shares.loc[drug, multiple]
            for source, start in (parts.cumsum() - parts).items():
                label = "noise (too small to see)" if source == "noise" else source
                look = {"color": _SOURCES[source], "label": label}
                right.barh(place, parts[source], 0.75, start, **look)
            places.append(place)
            labels.append(f"{drug}, {multiple}×")
    left.set_yticks(places, labels)
    left.set(xlabel="lengthening of APD90 (ms)")
    left.grid(axis="x", color=style.SHADE)
    left.set_axisbelow(True)
    right.set(xlabel="share of the variance (%)", xlim=(0, 100))
    style.letter([left, right])
    style.legend(figure, right)
