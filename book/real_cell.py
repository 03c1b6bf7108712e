# ---
# jupyter:
#   jupytext:
#     default_lexer: ipython3
#     formats: md:myst,py:percent
#     notebook_metadata_filter: -jupytext.text_representation.jupytext_version
#     text_representation:
#       extension: .py
#       format_name: percent
#       format_version: '1.3'
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Real cells
#
# The paper tries its method on synthetic data only. Here we apply it to thirteen sets of hERG recordings, from eight cells in two laboratories. For each set we train the Beattie model
# on three kinds of protocol, and predict its recording under a train of action potentials.
#
# | From | Sets | Members |
# |---|---|---|
# | [Beattie et al. (2018)](https://doi.org/10.1113/JP275733), at room temperature (CC BY 4.0) | Cells 1, 2 and 5 | Sine waves; two activation protocols together; inactivation |
# | [Kemp et al. (2021)](https://doi.org/10.1085/jgp.202112923), at 37 °C (BSD 3-Clause) | Two wild-type cells and three with the mutation R56Q, each with and without the activator RPR260243 | Sine waves; a staircase; inactivation |
#
# The recordings are the work of those authors, and are not part of this project. `make data` downloads them from the repositories `mirams/sine-wave` and
# `CardiacModelling/R56Q-modelling`, at fixed commits, and checks them. If you have them already, set `IONMODELS_DATA` and `IONMODELS_KEMP` to their folders.

# %%
seed = 0
level = 0.9  # the coverage asked for
levels = [0.5, 0.8, 0.9, 0.95]  # others to check

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from html import escape

from IPython.display import HTML, Markdown, display
from support import cell_figures, explore
from support.text import count, listed, pct, share, show, sig, span


def say(text):
    display(Markdown(text))


def missing():
    display(HTML("<p>Missing: this needs the recordings.</p>"))


# %% [markdown]
# ## The recordings and their fits
#
# We mask the capacitive spike after each voltage jump, and for Kemp's cells we subtract a junction potential. Both laboratories played the same action potentials.

# %%
import os
import warnings
from dataclasses import replace
from functools import cache
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.stats import gmean, norm, sem, t

import ionmodels as im

warned = []  # there are many, so we collect them, and list them at the end
warnings.showwarning = lambda warning, *_, **__: warned.append(warning)
BEATTIE = Path("..", os.environ.get("IONMODELS_DATA") or "data/beattie2018")
KEMP = Path("..", os.environ.get("IONMODELS_KEMP") or "data/kemp2021")


@cache
def waveform(name):
    path = BEATTIE / f"Protocols/{name}_protocol.mat"
    return im.load_protocol(path, interval=0.1, voltage_unit="mV")


def beattie_set(number, celsius):
    def read(name):
        file = f"{name}_{number}_dofetilide_subtracted_leak_subtracted.mat"
        return im.read_recording(
            BEATTIE / f"ExperimentalData/{number}/{file}",
            protocol=waveform(name),
            reversal=im.nernst(outside=4, inside=130, celsius=celsius),
            **{"interval": 0.1, "current_unit": "nA", "mask_ms": 5, "name": name},
        )

    return {
        "sine": [read("sine_wave")],
        "activation": [read("activation_kinetics_1"), read("activation_kinetics_2")],
        "inactivation": [read("inactivation")],
        "ap": [read("ap")],
    }


@cache
def kemp_protocols():
    path = KEMP / "data/Protocols/sine-wave-ramp-protocol.csv"
    sine = im.load_protocol(path, time_unit="s", voltage_unit="mV")
    steps = im.load_protocol(KEMP / "model-and-protocols/staircase1.mmt").segments
    (at,) = np.flatnonzero(steps[:, 1] == -70)  # this step was played with a ramp in it
    staircase = im.Protocol(
        [*steps[:at], (10, -70, -70), (100, -70, -110), *steps[at + 1 :]]
    )
    inactivation = im.load_protocol(KEMP / "model-and-protocols/inactivation-ramp.mmt")
    return {
        "sine": ("SW/sine-wave", sine),
        "staircase": ("Staircase/staircase1", staircase),
        "inactivation": ("Inactivation/inactivation", inactivation),
        "ap": ("AP/complex-AP", waveform("ap")),
    }


def kemp_set(label):
    options = {"reversal": -93.04, "junction": 4.5, "mask_ms": 1}
    options |= {"time_unit": "ms", "current_unit": "pA"}
    return {
        name: [
            im.read_recording(KEMP / f"data/{stem}-{label}.csv", protocol=p, **options)
        ]
        for name, (stem, p) in kemp_protocols().items()
    }


wanted = {
    "Beattie 1": (beattie_set, 16713003, 21.3),
    "Beattie 2": (beattie_set, 16715049, 21.4),
    "Beattie 5": (beattie_set, 16713110, 21.4),
}
for kind, n in ("WT", 1), ("WT", 2), ("R56Q", 1), ("R56Q", 2), ("R56Q", 3):
    wanted[f"{kind} {n}"] = kemp_set, f"{kind}-cell-{n}"
    wanted[f"{kind} {n} + RPR"] = kemp_set, f"{kind}-RPR-cell-{n}"

data, absent = {}, []
for name, (reader, *arguments) in wanted.items():
    try:
        data[name] = reader(*arguments)
    except FileNotFoundError:
        absent.append(name)
cell_of = {name: name.removesuffix(" + RPR") for name in data}
ready = len(set(cell_of.values())) > 1

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if absent:
    rest = "The results below leave them out" if ready else "So its results are missing"
    which = listed(absent) if data else "all thirteen sets"
    say(
        f"**This page was built without the recordings of {which}. {rest}.** "
        "Run `make data`, and then `make book`."
    )

# %% [markdown]
# We fit every protocol, the action potentials too, so that any one can be left out and predicted from the other three.

# %%
beattie, ensembles = im.load_model("beattie"), {}
for name, groups in data.items():
    fits = dict(
        zip(groups, im.fit_ensemble(beattie, groups, seed=seed).fits, strict=True)
    )
    for target in groups:
        others = [member for member in groups if member != target]
        ensembles[name, target] = im.Ensemble(
            [fits[member] for member in others], others
        )

# The sine-wave fit of Clerx et al. (2019) to cell 5, for comparison only.
published = {"p1": 2.2602e-4, "p2": 6.9926e-2, "p3": 3.4490e-5, "p4": 5.4614e-2}
published |= {"p5": 8.7332e-2, "p6": 8.9333e-3, "p7": 5.1497e-3, "p8": 3.1560e-2}
published |= {"g": 0.15243}
if five := data.get("Beattie 5"):
    sine = ensembles["Beattie 5", "ap"].fits[0]
    gap = max(abs(sine.parameters[p] / value - 1) for p, value in published.items())
    weak = im.fit(beattie, five["activation"][0], seed=seed)
    weak_error = weak.rmse_on(five["ap"])

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if five:
    say(
        f"For Beattie's cell 5, our sine-wave parameters are within {pct(gap, 1)} of those "
        "published by [Clerx et al. (2019a)](https://doi.org/10.1016/j.bpj.2019.08.001). "
        "That cell also shows why we join the two activation protocols. A fit to the first "
        f"alone leaves {listed(weak.unidentified)} [unidentified](identifiability.md), "
        f"and misses the action potentials by {sig(weak_error, 3)} nA."
    )


# %% [markdown]
# ## Does the band keep its word?
#
# We ask for the [calibrated band](calibrated_band.md) at several levels, and count the observations inside it ({numref}`fig-cell-coverage`).
# Every figure in this section and the next is for the band as the package gives it. These thirteen sets helped us to choose its form, so they flatter it.


# %%
def measure(band, recording):
    everywhere = band.summary(recording)
    return {
        "coverage": everywhere["coverage"],
        "where current flows": band.summary(recording, flowing=True)["coverage"],
        "score": band.interval_score(recording),
        "rmse": everywhere["midpoint_rmse"],
    }


if ready:
    stated = pd.DataFrame(
        {"set": name, "target": target, "asked": asked}
        | ensemble.predict(recording, coverage=asked).summary(recording)
        for (name, target), ensemble in ensembles.items()
        for recording in data[name][target]
        for asked in {*levels, level}
    )
    stated = stated.groupby(["set", "target", "asked"], sort=False)["coverage"].mean()
    at_level = stated.xs(level, level="asked")
    on_beats, elsewhere = (
        at_level.xs("ap", level="target"),
        at_level.drop("ap", level="target"),
    )

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    cell_figures.stated_against_observed(stated.reset_index())
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-cell-coverage
# :alt: Observed against stated coverage. For the action potentials the points lie near the diagonal and mostly above it. For the other protocols they scatter widely around it.
#
# **Stated against observed coverage.** Each point is one set and one predicted protocol, moved a little sideways. A band that kept its word would lie on the diagonal.
# **a** The action potentials. **b** Each of the other protocols, predicted from the remaining three.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    half = stated.xs("ap", level="target").xs(min(levels), level="asked")
    say(
        f"Asked for {pct(level)}, the band holds {pct(on_beats.mean())} of the action "
        f"potentials on average, and {span(on_beats, pct)} in single sets. Lower levels "
        f"are less exact: asked for {pct(min(levels))}, it holds {span(half, pct)}. "
        f"On the other protocols the mean is {pct(elsewhere.mean())}, but single cases run "
        f"from {span(elsewhere, pct)}. The worst is the {elsewhere.idxmin()[1]} protocol of "
        f"{elsewhere.idxmin()[0]}. So the band is right on average, and can be far off "
        "for one recording."
    )


# %% [markdown]
# {numref}`tab-cell-sets` has each set. Most samples lie at rest, where any band does well. So the table also gives the coverage [where current flows](calibrated_band.md): at the tenth of the samples where it is largest.


# %%
def loose_members(ensemble):
    pairs = zip(ensemble.names, ensemble.fits, strict=True)
    loose = [
        f"{n}: {' '.join(fit.unidentified)}" for n, fit in pairs if fit.unidentified
    ]
    return "; ".join(loose) or "none"


if ready:
    beats = {name: groups["ap"][0] for name, groups in data.items()}
    sets = pd.DataFrame(
        measure(ensembles[name, "ap"].predict(ap, coverage=level), ap)
        | {"set": name, "unidentified": loose_members(ensembles[name, "ap"])}
        for name, ap in beats.items()
    ).set_index("set")
    sets["worst other protocol"] = elsewhere.groupby("set").min()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    shares = ["coverage", "where current flows", "worst other protocol"]
    display(show(sets[[*shares, "score", "unidentified"]], 3, shares))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-cell-sets
#
# **The calibrated band on each set's action potentials.** *Worst other protocol* is the lowest coverage when a training protocol is predicted instead. The last column names
# each member that leaves parameters [unidentified](identifiability.md).
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    flows = sets["where current flows"]
    say(
        f"Where current flows, the band holds {pct(flows.mean())} on average, and "
        f"{span(flows, pct)} in single sets. A member is unidentified in "
        f"{share(int((sets['unidentified'] != 'none').sum()), len(sets))} sets."
    )


# %% [markdown]
# ## Against its rivals
#
# {numref}`tab-cell-bands` compares the calibrated band with five others.
#
# - The paper's **spread** is a band for the current without its noise, so noisy observations are no fair test of it.
# - **Spread + noise** is the fair form. It adds the calibrated band's floor to each side, which is wide enough for the noise alone.
# - One **pooled fit** to all the training recordings, with the normal interval that its RMSE gives, is the usual practice.
# - A **constant width** around our centre holds the stated share of the training data.
# - The **jackknife+** of [Barber et al. (2021)](https://doi.org/10.1214/20-AOS1965) is a method of conformal prediction. We use its form for folds, CV+, with each member's recordings as a fold.
#   A fit that leaves out a fold misses that fold by some errors. Adding them to its new prediction gives candidates for the upper edge, and the edge is a quantile of all the folds' candidates.
#
# The jackknife+ comes with a guarantee if new samples are like the old ones. Samples from a new protocol are not, so here it is one more heuristic.


# %%
def leave_each_out(ensemble):
    """For each member, a fit to the recordings of the others."""
    return [
        im.fit(
            beattie,
            [r for r in ensemble.recordings if r not in member.recordings],
            start=ensemble.pooled.parameters,
        )
        for member in ensemble.fits
    ]


def jackknife_plus(ensemble, left_out, ap):
    """A hundred quantiles stand for each fold's errors, so the folds count alike."""
    below, above = [], []
    for member, fit in zip(ensemble.fits, left_out, strict=True):
        missed = np.concatenate([r.current - fit.predict(r) for r in member.recordings])
        errors = np.quantile(np.abs(missed), np.arange(0.005, 1, 0.01))
        predicted = fit.predict(ap)[:, None].astype("f4")
        below.append(predicted - errors.astype("f4"))
        above.append(predicted + errors.astype("f4"))
    lower = np.quantile(np.hstack(below), 1 - level, axis=1)
    return lower, np.quantile(np.hstack(above), level, axis=1)


def rivals(ensemble, left_out, ap):
    plain, ours = ensemble.predict(ap), ensemble.predict(ap, coverage=level)
    floor, pooled = ours.calibration["floor"], ensemble.pooled.predict(ap)
    normal = norm.ppf((1 + level) / 2) * ensemble.pooled.rmse
    errors = [r.current - ensemble.predict(r).centre for r in ensemble.recordings]
    constant = np.quantile(np.abs(np.concatenate(errors)), level)
    edges = {
        "spread": (plain.lower, plain.upper),
        "spread + noise": (plain.lower - floor, plain.upper + floor),
        "pooled fit": (pooled - normal, pooled + normal),
        "constant width": (ours.centre - constant, ours.centre + constant),
        "jackknife+": jackknife_plus(ensemble, left_out, ap),
        "calibrated": (ours.lower, ours.upper),
    }
    return {
        kind: replace(ours, lower=lower, upper=upper)
        for kind, (lower, upper) in edges.items()
    }


def summary(by_set):
    return {
        "coverage": by_set["coverage"].mean(),
        "where current flows": by_set["where current flows"].mean(),
        "points off": 100 * (by_set["coverage"] - level).abs().mean(),
        "lowest": by_set["coverage"].min(),
        "score": gmean(by_set["score"]),
        "rmse": gmean(by_set["rmse"]),
    }


if ready:
    folds = {name: leave_each_out(ensembles[name, "ap"]) for name in data}
    bands = {n: rivals(ensembles[n, "ap"], folds[n], beats[n]) for n in data}
    scores = {
        kind: pd.DataFrame({n: measure(bands[n][kind], beats[n]) for n in data}).T
        for kind in next(iter(bands.values()))
    }
    compared = pd.DataFrame({kind: summary(own) for kind, own in scores.items()}).T

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    headings = {"score": "score (nA)", "rmse": "midpoint RMSE (nA)"}
    percent = ["coverage", "lowest", "where current flows"]
    display(show(compared.rename_axis("band"), 3, percent, headings=headings))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-cell-bands
#
# **Six bands on the action potentials**, over all the sets. *Points off* is the mean distance of a set's coverage from the level.
# The [interval score](calibrated_band.md) and the RMSE are geometric means, and lower is better.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    score, rmse = compared["score"], compared["rmse"]
    wins = int((scores["calibrated"]["rmse"] < scores["spread"]["rmse"]).sum())
    held, flowing = compared["coverage"], compared["where current flows"]
    say(
        f"Over all the samples, the spread with the noise added holds "
        f"{pct(held['spread + noise'])}, and the calibrated band {pct(held['calibrated'])}. "
        f"The larger gap is where current flows: {pct(flowing['spread + noise'])} against "
        f"{pct(flowing['calibrated'])}. The calibrated band's score is "
        f"{sig(score['calibrated'] / score['spread + noise'])} times this rival's.\n\n"
        f"The jackknife+ is the closest rival in coverage, with {pct(held['jackknife+'])} of "
        f"all the samples and {pct(flowing['jackknife+'])} where current flows. But it adds the "
        "same errors at rest as at a peak, so the calibrated band's score is "
        f"{sig(score['calibrated'] / score['jackknife+'])} times its score.\n\n"
        f"Our centre's error is {pct(1 - rmse['calibrated'] / rmse['spread'])} lower "
        f"than that of the spread's midpoint, and it is lower in {share(wins, len(data))} sets."
    )

# %% [markdown]
# ## The best set and the worst
#
# We rank the sets by their score as a share of their current's RMS, which is blind to the size of the cell. {numref}`fig-cell-band` shows the two ends, and {numref}`fig-cell-explore` lets you look closer at one cell.

# %%
if ready:
    sizes = pd.Series(
        {name: np.sqrt(np.mean(ap.current**2)) for name, ap in beats.items()}
    )
    relative = (scores["calibrated"]["score"] / sizes).sort_values()
    ends = {"best": relative.index[0], "worst": relative.index[-1]}
    close = "Beattie 5" if five else ends["best"]
    spread = ensembles[close, "ap"].predict(beats[close])

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    cell_figures.beats(
        {
            f"{end}: {name}, {pct(on_beats[name])} inside": (
                bands[name]["calibrated"],
                beats[name],
            )
            for end, name in ends.items()
        }
    )
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-cell-band
# :alt: Several action potentials, above the recorded current of two cells. In the best a thin band follows the data. In the worst the band is about as wide as the current is large.
#
# **The calibrated band on the later action potentials**, which no member was trained on, with the data in black. **a** The best set. **b** The worst.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    views = {
        "middle beats": (3650, 5000, -0.1, 1.3),
        "a spike": (4040, 4100, -0.2, 3),
        "last beats": (5600, 7310, -0.1, 1.3),
    }
    views["everything"] = 0, beats[close].protocol.duration, -3, 4
    display(explore.zoom(spread, beats[close], views, wider=bands[close]["calibrated"]))
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-cell-explore
# :alt: The recorded current during several action potentials, with three predictions and the band between them.
#
# **The three members of Beattie's cell 5**, over every sample that was not masked. Drag over the currents to zoom. Untick a member to take it
# out of the yellow band; the blue, calibrated band always comes from all three. In print, or without JavaScript, the figure stays on the middle beats.
# :::
#
# ## A cell with two unidentified members
#
# Beattie's cell 4 is not among the thirteen sets. Two of its three members are unidentified, which sends their predictions far apart. For the calibrated band, the package holds such parameters
# at the pooled fit's values. We had this cell in view when we added that rule, so it illustrates the rule and does not test it.

# %%
try:
    four = beattie_set(16708060, 21.7)
except FileNotFoundError:
    four = None
else:
    (fourth_ap,) = four.pop("ap")
    loose = im.fit_ensemble(beattie, four, seed=seed)
    wide, narrow = (
        loose.predict(fourth_ap, **kind).summary(fourth_ap, flowing=True)
        for kind in ({}, {"coverage": level})
    )
    typical = np.sort(np.abs(fourth_ap.current))[-len(fourth_ap.times) // 10 :].mean()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if four:
    say(
        f"The unidentified parameters are these: {loose_members(loose)}. Where current flows, "
        f"the spread is {sig(wide['width'] / typical)} times as wide as the current is large. "
        f"The calibrated band is {sig(narrow['width'] / typical)} times as wide, and holds "
        f"{pct(narrow['coverage'])} of the observations there."
    )
else:
    missing()

# %% [markdown]
# ## How much did choosing the form flatter it?
#
# We looked at the scores and the coverage of the thirteen sets while we chose the band's form. To see how much that matters, we make a choice again without each cell in turn, and score the winner on that cell.
# The two sets of a Kemp cell are left out together. This tests the way of choosing. Its winners need not be the package's form, so its figures are not those of the package's band.
#
# The candidates are every combination of a centre, a local scale, a weight on the samples and an allowance, in the terms of the [band's formula](calibrated_band.md).

# %%
centres = ["midpoint", "pooled", "left out"]
local_scales = ["constant", "size", "spread", "jackknife", "both"]
emphases, allowances = [0, 0.5, 1], [1, 1.2, 1.41, 1.7, 2]


def predictors(ensemble, left_out, recordings, samples=4000):
    """At some evenly spaced samples: the data, the three centres, h and j."""
    parts = []
    for r in recordings:
        plain, fits = (
            ensemble.predict(r),
            np.array([fit.predict(r) for fit in left_out]),
        )
        found = r.current, plain.midpoint, ensemble.pooled.predict(r), fits.mean(axis=0)
        parts.append(
            [*found, plain.width / 2, fits.std(axis=0) * np.sqrt(len(fits) - 1)]
        )
    whole = np.hstack(parts)
    evenly = whole[:, np.linspace(0, whole.shape[1] - 1, samples).astype(int)]
    return pd.DataFrame(evenly.T, columns=["data", *centres, "h", "j"])


def try_forms(name):
    ensemble, floor = (
        ensembles[name, "ap"],
        bands[name]["calibrated"].calibration["floor"],
    )
    left_out = folds[name]
    train = pd.concat(
        predictors(ensemble, left_out, fit.recordings) for fit in ensemble.fits
    )
    both = pd.concat([train, predictors(ensemble, left_out, [beats[name]], 20_000)])
    h, j, n = both["h"].to_numpy(), both["j"].to_numpy(), len(train)
    for centre in centres:
        m = both[centre].to_numpy()
        errors = np.abs(both["data"].to_numpy() - m)
        e = np.sqrt(np.mean(errors[:n] ** 2))
        shapes = np.array([np.ones(len(m)), np.abs(m), h, j, np.sqrt(h**2 + e * j / 2)])
        for local_scale, d in zip(local_scales, shapes.clip(1e-12), strict=True):
            needed = np.sqrt(np.maximum(errors[:n] ** 2 - floor**2, 0)) / d[:n]
            order = needed.argsort()
            for emphasis, allowance in product(emphases, allowances):
                weights = np.cumsum(d[order] ** emphasis)
                kappa = (
                    allowance * needed[order[weights.searchsorted(level * weights[-1])]]
                )
                reach = np.hypot(floor, kappa * d[n:])
                missed = np.maximum(errors[n:] - reach, 0)
                score = np.mean(2 * reach + 2 / (1 - level) * missed)
                yield (
                    name,
                    (centre, local_scale, emphasis, allowance),
                    np.mean(missed == 0),
                    score,
                )


if ready:
    rows = [row for name in data for row in try_forms(name)]
    tried = pd.DataFrame(rows, columns=["set", "form", "coverage", "score"])
    tried["cell"], held_out = tried["set"].map(cell_of), []
    for cell, own in tried.groupby("cell", sort=False):
        winner = (
            tried[tried["cell"] != cell].groupby("form")["score"].agg(gmean).idxmin()
        )
        held_out.append(own[own["form"] == winner])
    held_out = pd.concat(held_out)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    worded = [", ".join(map(str, form)) for form in held_out["form"]]
    table = held_out.assign(form=worded).set_index("set")[["form", "coverage", "score"]]
    table["own coverage"], table["own score"] = on_beats, scores["calibrated"]["score"]
    headings = {"form": "chosen without this cell", "score": "score (nA)"}
    headings |= {
        "own coverage": "package's coverage",
        "own score": "package's score (nA)",
    }
    display(show(table, 3, ["coverage", "own coverage"], headings=headings))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-cell-held-out
#
# **Each set under the form that the other cells chose**, beside the package's band. A form lists its centre, its local scale, the power of that scale that weights the samples, and the allowance.
# The package has the centre from fits that leave a member out, both measures in its local scale, a power of 0.5 and an allowance of √2.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    allowed = sorted({f"{form[-1]:g}" for form in held_out["form"]})
    say(
        f"On cells that had no say in the choice, the winners hold "
        f"{pct(held_out['coverage'].mean())} on average, and {pct(held_out['coverage'].min())} "
        f"at the least. Their allowance is {listed(allowed)}, where the package's is √2. Their "
        f"score is {sig(gmean(held_out['score']) / score['calibrated'], 3)} times the package's."
    )


# %% [markdown]
# The winners in {numref}`tab-cell-held-out` have the best score on action potentials. The package's allowance was set to keep the coverage on step protocols and on synthetic data too. Even this test is a little kind, since we drew up the
# list of candidates after seeing every cell.
#
# ## The charge of each beat
#
# `Band.charge` gives an [interval for the charge](calibrated_band.md) that flows between two times. We test it on each beat, from one upstroke to the next.
# It reaches to each side by a factor $k$ times the integral of some *shape*, and $k$ is fitted to stretches of the training data that are as long as the beat.
#
# The shape may be the band's radius, the size of its centre, or a constant. Each stretch counts by a power of the shape's integral, and $k$ is multiplied by an allowance.
# We choose all three by leaving out cells, as above. Among the forms that reach the level on the other cells, the best score wins.


# %%
def areas(ensemble, recording):
    """A function that integrates the data, the centre and each shape over some windows."""
    band, times = ensemble.predict(recording, coverage=level), recording.times
    curves = {
        "data": recording.current,
        "centre": band.centre,
        "radius": band.width / 2,
    }
    curves |= {"size": np.abs(band.centre), "constant": np.ones(len(times))}
    totals = {k: cumulative_trapezoid(y, times, initial=0) for k, y in curves.items()}
    return lambda starts, ends: {
        k: np.interp(ends, times, total) - np.interp(starts, times, total)
        for k, total in totals.items()
    }


def charge_intervals(ensemble, ap, windows):
    """For each beat and each kind of interval: the kind, its ends and the observed charge."""
    band, plain = ensemble.predict(ap, coverage=level), ensemble.predict(ap)
    on_ap = areas(ensemble, ap)
    training = [(areas(ensemble, r), r.times[-1]) for r in ensemble.recordings]
    for start, end in windows:
        beat, length = on_ap(start, end), end - start
        parts = []
        for on_training, last in training:
            starts = np.linspace(0, last - length, 1000)
            parts.append(pd.DataFrame(on_training(starts, starts + length)))
        stretches = pd.concat(parts)
        errors = (stretches["data"] - stretches["centre"]).abs().to_numpy()

        radii = {"the band's edges": beat["radius"]}
        for shape, emphasis in product(["radius", "size", "constant"], emphases):
            scale = stretches[shape].to_numpy()
            order = (errors / scale).argsort()
            held = np.cumsum(scale[order] ** emphasis)
            k = (errors / scale)[order[held.searchsorted(level * held[-1])]]
            for allowance in allowances:
                radii[f"{shape}, {emphasis}, {allowance}"] = allowance * k * beat[shape]
        ends = {kind: beat["centre"] + np.array([-r, r]) for kind, r in radii.items()}

        inside = (start <= ap.times) & (ap.times <= end)
        own = trapezoid(plain.predictions[:, inside], ap.times[inside])
        ends["t interval"] = t.interval(level, len(own) - 1, own.mean(), sem(own))
        ends["the members' range"] = plain.charge(start, end)[::2]
        ends["the package's"] = band.charge(start, end)[::2]
        yield from ((kind, *pair, beat["data"]) for kind, pair in ends.items())


def charge_scores(ensemble, ap):
    """The coverage of each kind, and its interval score as a share of the charge."""
    times, voltage = waveform("ap").times(), waveform("ap").voltage()
    upstrokes = times[1:][(voltage[:-1] < -20) & (voltage[1:] >= -20)]
    windows = pairwise([*upstrokes, 7320])  # the last beat ends before a step
    columns = ["kind", "lower", "upper", "charge"]
    found = pd.DataFrame(charge_intervals(ensemble, ap, windows), columns=columns)
    miss = (
        found["charge"] - found["charge"].clip(found["lower"], found["upper"])
    ).abs()
    score = found["upper"] - found["lower"] + 2 / (1 - level) * miss
    found = found.assign(coverage=miss == 0, score=score / found["charge"].abs().mean())
    return found.groupby("kind")[["coverage", "score"]].mean().reset_index()


def overall(rows):
    return rows.groupby("kind").agg(
        coverage=("coverage", "mean"),
        lowest=("coverage", "min"),
        score=("score", gmean),
    )


if ready:
    charges = pd.concat(
        charge_scores(ensembles[name, "ap"], ap).assign(cell=cell_of[name])
        for name, ap in beats.items()
    )
    named = ["the package's", "the members' range", "the band's edges", "t interval"]
    forms, winners = charges[~charges["kind"].isin(named)], []
    for cell, own in forms.groupby("cell"):
        others = overall(forms[forms["cell"] != cell])
        winner = others.loc[others["coverage"] >= level, "score"].idxmin()
        winners.append(own[own["kind"] == winner])
    winners = pd.concat(winners)
    unseen = overall(winners.assign(kind="chosen without the cell"))
    by_charge = pd.concat([unseen, overall(charges).loc[named]])
if four:
    fourth = charge_scores(loose, fourth_ap).set_index("kind")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    headings = {"kind": "interval", "lowest": "lowest set", "score": "score ÷ charge"}
    display(show(by_charge, 2, ["coverage", "lowest"], headings=headings))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-cell-charge
#
# **Intervals for the charge of a beat.** The first row is the test, since these cells helped to choose the package's form. *The band's edges* is their integral, and the *t interval*
# is Student's, for the mean of the members' charges. The score is a geometric mean over the sets.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    test, ranged = by_charge.iloc[0], by_charge.loc["the members' range"]
    votes = winners.groupby("kind")["cell"].nunique().sort_values(ascending=False)
    choices = listed(f"({form}) for {count(n)}" for form, n in votes.items())
    say(
        f"On cells that had no say in the choice, the interval holds {pct(test['coverage'])} "
        f"of the beats, and its score is {pct(1 - test['score'] / ranged['score'])} lower than "
        f"that of the members' range. The beats of one set tend to miss together, so in the worst "
        f"set it holds only {pct(test['lowest'])}. The winning shape, power and "
        f"allowance were {choices} of the cells."
    )
if four:
    ours, ranged = fourth.loc["the package's"], fourth.loc["the members' range"]
    say(
        f"Cell 4 had no part in this choice. There the package's interval holds "
        f"{pct(ours['coverage'])} of the beats and scores {sig(ours['score'], 3)}. The members' "
        f"range holds {pct(ranged['coverage'])} and scores {sig(ranged['score'], 3)}."
    )


# %% [markdown]
# The package takes the band's radius as its shape, with a power of 0.5 and an allowance of 1.2. Here too we drew up the candidates with all thirteen sets in view, so {numref}`tab-cell-charge` is a little kind.
#
# ## The cell or the model?
#
# Part of the spread is the cell [changing between recordings](rundown.md). {numref}`tab-cell-drift` measures that for the three training members of each set.


# %%
def excess(ensemble):
    """A member's RMSE on the other protocols, beyond that on its own."""
    errors = im.rank_models([ensemble]).iloc[0]
    return errors["cross_rmse"] - errors["training_rmse"]


def changed(name):
    scales, leaks = (drifts[name].table[column] for column in ("scale", "leak"))
    left = excess(drifts[name].ensemble) * scales.mean()
    return {
        "scales": scales.max() / scales.min(),
        "leaks": 1000 * (leaks.max() - leaks.min()),
        "spread explained": drifts[name].explained,
        "excess explained": 1 - left / excess(ensembles[name, "ap"]),
    }


if ready:
    drifts = {name: im.measure_drift(ensembles[name, "ap"]) for name in data}
    sure = [name for name, drift in drifts.items() if not drift.warnings]
    changes = pd.DataFrame({name: changed(name) for name in data}).T.rename_axis("set")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    headings = {
        "scales": "largest ÷ smallest scale",
        "leaks": "range of the leaks (nS)",
    }
    marked = changes.rename(index=lambda name: name + " *" * (name not in sure))
    display(show(marked, 3, changes.columns[2:], headings=headings))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-cell-drift
#
# **How much each cell changes between its recordings.** The *excess* is a member's RMSE on the other protocols, beyond that on its own. A star marks a set whose joint fit leaves a parameter unidentified, so that its scales mean little.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    explained = changes.loc[sure, "spread explained"]
    say(
        f"In the {count(len(sure))} sets without a star, scales and leaks explain a median of "
        f"{pct(explained.median())} of the spread, and {span(explained, pct)} in single sets. "
        f"Of the excess error they explain a median of {pct(changes.loc[sure, 'excess explained'].median())}. "
        "A negative share means that the corrected members disagree more."
    )

# %% [markdown]
# The files do not say in which order the protocols were run, so we cannot tell whether these conductances fell with time.
#
# ## What the package warned of

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    texts = {str(warning): getattr(warning, "kind", "other") for warning in warned}
    counts = pd.Series(texts).value_counts()
    kinds = listed(f"{number} of the kind `{kind}`" for kind, number in counts.items())
    say(f"All the fits of this chapter gave {len(texts)} different warnings: {kinds}.")
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    display(HTML(f"<details><summary>Show them</summary><ul>{items}</ul></details>"))
else:
    missing()

# %% [markdown]
# [Warnings](warnings.md) explains each kind.
#
# ## What to conclude
#
# On action potentials the band comes near its stated coverage in both laboratories, and errs on the wide side. Where current flows it falls a little short, though less than its rivals do. For one step protocol in one cell it can be far off.
# The interval for a beat's charge is likewise right on average, and can miss many beats of one cell.
# These are eight cells of one channel, fitted with one model, so check the band on a protocol of your own that no member was trained on.
