"""Drugs' block of hERG, and what it does to the action potential."""

import numpy as np

from . import style

_MODELS = {"no trapping": "#0072B2", "trapping": "#D55E00"}
_SOURCES = {"noise": "#009E73", "binding model": "#5E3C99", "channel model": "#E69F00"}
_SWEEPS = 10
_DATA = {"color": style.DATA, "alpha": 0.5, "linewidth": 0.8}


def _by_sweep(ax, values, **look):
    """Draw the steps side by side, with a break between them."""
    steps = np.c_[np.reshape(values, (_SWEEPS, -1)), np.full(_SWEEPS, np.nan)].ravel()
    ax.plot(np.linspace(0.5, _SWEEPS + 0.5, len(steps)), steps, **look)


def _label(axes):
    for ax in axes[-1]:
        ax.set(xlabel="sweep", xticks=[1, 4, 7, 10])
    for ax in axes[:, 0]:
        ax.set(ylabel="fraction unblocked", ylim=(-0.05, 1.08))


def fits(fractions, fitted):
    figure, axes = style.grid(3, 2, 7, sharex=True, sharey=True)
    for ax, (drug, by_dose) in zip(axes.flat, fractions.items(), strict=True):
        for i, (dose, fraction) in enumerate(sorted(by_dose.items())):
            _by_sweep(ax, fraction, label="data", **_DATA | {"linewidth": 2})
            for kind, colour in _MODELS.items():
                curve = fitted[drug, kind][i]
                _by_sweep(ax, curve, label=kind, color=colour, linewidth=0.8)
            place = _SWEEPS + 0.6, fraction[-100:].mean()
            ax.text(*place, f"{dose:,}", va="center", fontsize=7)
        ax.set_xlim(0.3, _SWEEPS + 1.7)
    _label(axes)
    style.letter(axes.flat, [f"{drug}, with the doses in nM" for drug in fractions])
    style.legend(figure, axes[0, 0])


def left_out(bands, control, drugs, kind):
    figure, axes = style.grid(len(drugs), 4, 4.2, sharex=True, sharey=True)
    titles = []
    for row, drug in zip(axes, drugs, strict=True):
        for ax, (recording, band) in zip(row, bands[drug, kind], strict=True):
            sweeps = np.linspace(0.5, _SWEEPS + 0.5, len(control))
            edges = band.lower / control, band.upper / control
            look = {"facecolor": style.BAND, "edgecolor": "#A67C00", "linewidth": 0.4}
            ax.fill_between(sweeps, *edges, label="band of the other doses", **look)
            _by_sweep(ax, recording.current / control, label="data", color="#333333")
            titles.append(f"{drug}, {recording.name}")
    _label(axes)
    style.letter(axes.flat, titles)
    style.legend(figure, axes[0, 0])


def lengthening(results, deviation, shares):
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
            estimate = ms.get_group("estimate").item()
            look = {"color": "black", "marker": "D", "markersize": 4}
            left.errorbar(estimate, place, xerr=deviation[drug, multiple], **look)
            parts = 100 * shares.loc[drug, multiple]
            for source, start in (parts.cumsum() - parts).items():
                look = {"color": _SOURCES[source], "label": source}
                right.barh(place, parts[source], 0.75, start, **look)
            places.append(place)
            labels.append(f"{drug}, {multiple}×")
    left.set_yticks(places, labels)
    left.set(xlabel="lengthening of APD90 (ms)", xlim=(0, None))
    left.grid(axis="x", color=style.SHADE)
    left.set_axisbelow(True)
    right.set(xlabel="share of the variance (%)", xlim=(0, 100))
    style.letter([left, right])
    style.legend(figure, right)
