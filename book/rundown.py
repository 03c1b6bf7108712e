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
# # Rundown and leak
#
# A cell changes while it is recorded. Its current *runs down*, and the *leak* around the pipette comes and goes. Each member is fitted to another recording, so
# these changes appear as spread, and pass for an error of the model. Here we add known changes to synthetic data, and find them again.

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]  # in the order of recording
scales = [1, 0.93, 0.86, 0.8, 0.75]
leaks = [0.001, 0.0015, 0.001, 0.002, 0.003]  # µS, reversing at 0 mV

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support.text import pct, show, sig

# %% [markdown]
# ## A fit with leaks and scales
#
# With $I$ the current of the channels, we take recording $k$ to be
#
# $$
# s_k \, I + g_k V + c_k .
# $$ (eq-drift)
#
# `leak=True` frees the slope $g_k$ and the offset $c_k$ of {eq}`eq-drift` for each recording, and needs no leak ramp in the protocol. `scales=True` frees each $s_k$ but the first, so the
# fitted conductance is that of the first recording. All three are linear, and are solved for exactly at each step of the search.

# %%
import warnings
from dataclasses import replace

import pandas as pd

import ionmodels as im

beattie, wang = im.load_model("beattie"), im.load_model("wang")


def record(cell, scales, leaks):
    recordings = []
    for i, protocol in enumerate(map(im.load_protocol, protocols)):
        now = {"g": cell.parameters["g"] * scales[i]}
        data = im.synthesize(
            cell, protocol, parameters=now, noise=noise, seed=(seed, i)
        )
        leak = leaks[i] * protocol.voltage(data.times)
        recordings.append(replace(data, current=data.current + leak))
    return recordings


def worst_error(fit):
    return max(
        abs(fit.parameters[p] / true - 1) for p, true in beattie.parameters.items()
    )


fading = record(beattie, scales, leaks)
with warnings.catch_warnings(action="ignore"):  # it warns of the leaks
    plain = im.fit(beattie, fading, seed=seed)
aware = im.fit(beattie, fading, leak=True, scales=True, seed=seed)
found = aware.drift.assign(true_scale=scales, true_leak=leaks)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
names = {"true_scale": "true scale", "scale": "fitted scale"}
names |= {"true_leak": "true leak (µS)", "leak": "fitted leak (µS)"}
show(found[list(names)], 4, headings=names)

# %% [markdown]
# :::{table}
# :name: tab-drift-found
#
# **The changes that were made, and those that the fit finds.**
# :::
#
# The fit recovers them ({numref}`tab-drift-found`), and its worst parameter is off by {eval}`pct(worst_error(aware), 1)`. In a fit without leaks and scales that is {eval}`pct(worst_error(plain))`.
#
# `predict` gives the channels' current alone, and `corrected` gives the recordings without their leaks and scales. The sweeps of one step protocol should share a scale, or else the scales will take up the
# dependence on voltage. Give them one label, as in `scales=[0, 0, 0, 1, 1, 1]`. The keys `fit_leak` and `fit_scales` of a [study file](file_formats.md) do that for each file.
#
# ## How much of the spread is the cell?
#
# `measure_drift` makes such a fit to all of an ensemble's recordings, fits each member again to its corrected data, and compares the spreads. We try a right and a wrong model, each on a steady and a fading cell.

# %%
cells = {
    "steady": ([1] * len(protocols), [0] * len(protocols)),
    "fading": (scales, leaks),
}
drifts = {}
for model, cell in ("right", beattie), ("wrong", wang):
    for state, changes in cells.items():
        with warnings.catch_warnings(action="ignore"):
            ensemble = im.fit_ensemble(beattie, record(cell, *changes), seed=seed)
        drifts[model, state] = im.measure_drift(ensemble)

columns = ["spread", "corrected_spread", "explained", "change", "falls"]
table = pd.DataFrame(
    [[getattr(d, name) for name in columns] for d in drifts.values()], columns=columns
)
table.index = pd.MultiIndex.from_tuples(drifts, names=["model", "cell"])

# %% jupyter={"source_hidden": true} tags=["hide-input"]
headings = {"spread": "spread (nA)", "corrected_spread": "corrected (nA)"}
headings["change"] = "trend in conductance"
worded = table.assign(falls=table["falls"].map({True: "yes", False: "no"}))
show(worded, 2, ["explained", "change"], headings=headings)

# %% [markdown]
# :::{table}
# :name: tab-drift-explained
#
# **The spread on the training protocols, before and after the correction.** The trend is from the first recording to the last.
# :::
#
# In {numref}`tab-drift-explained` the right model on a fading cell has a spread of {eval}`sig(drifts["right", "fading"].spread)` nA, as if it were wrong. The correction removes
# {eval}`pct(drifts["right", "fading"].explained, 1)` of that. For the wrong model on a steady cell it removes {eval}`pct(drifts["wrong", "steady"].explained)`, so here it tells the two causes apart.
# The right model on a steady cell has almost no spread, and a share of that means little.
#
# A wrong model does bias the scales. On the steady cell they come out up to {eval}`pct((drifts["wrong", "steady"].table["scale"] - 1).abs().max())` from 1. So read a difference of that size as nothing, and look for a
# steady fall in the order of recording. `order=` gives that order, if it is not the ensemble's.
#
# ## Which band to use
#
# The next recording will have a leak and a scale of its own. To hold that recording, use the band of the ensemble as it was fitted, where the changes count as uncertainty.
# To predict the channels alone, as for a model of a heart cell, use `drift.ensemble`, whose members have the changes taken out. [Real cells](real_cell.md) shows how much they matter in two laboratories.
