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
# # When a protocol does not identify the model
#
# The spread measures discrepancy only if each member is pinned down by its own recording. A
# protocol that never exercises some transition lets the fit put that rate almost anywhere. The
# fit looks fine, and its predictions for other protocols can be absurd.

# %%
seed = 0
noise = 0.03  # nA

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support.text import pct, share, show, sig

# %% [markdown]
# ## The diagnostic
#
# Every fit computes standard errors from the current's sensitivity to its parameters. A parameter
# is listed in `fit.unidentified` if any of these holds:
#
# - it is a prefactor, the conductance or any other scale, and its standard error is more than 25% of its value;
# - it is a slope, and its standard error is more than 0.005 mV⁻¹;
# - it is a shift in voltage, and its standard error is more than 2.5 mV;
# - it sits on a bound.
#
# The first two thresholds say the same thing: 0.005 mV⁻¹ changes a rate at 50 mV by about a quarter. A quarter is our rule of thumb for
# "too loose to use". {numref}`tab-loosest` shows how far below it a good protocol stays.
#
# Python then issues an `IdentifiabilityWarning`, and the command line puts the same message in its
# report. Here is a protocol with a single step, which cannot show how any rate depends on voltage.

# %%
import textwrap
import warnings

import numpy as np
import pandas as pd

import ionmodels as im

beattie = im.load_model("beattie")
one_step = im.Protocol(
    [(200, -80, -80), (1000, 0, 0), (500, -80, -80)], name="one step"
)
recording = im.synthesize(beattie, one_step, noise=noise, seed=seed)

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", im.IdentifiabilityWarning)
    fit = im.fit(beattie, recording, seed=seed)
for warning in caught:
    print(textwrap.fill(str(warning.message)))

d0 = im.load_protocol("d0")
error = np.sqrt(np.mean((fit.predict(d0) - im.simulate(beattie, d0)) ** 2))

# %% [markdown]
# The model is the right one, and its RMSE of {eval}`sig(fit.rmse)` nA is the noise. Yet its prediction of d0
# is out by {eval}`sig(error)` nA. [A real cell](real_cell.md) has a worse example.
#
# The remedies are to drop the member, to fix the loose parameters at values known from elsewhere, or
# to group its recording with another one, so that they train one member together.
#
# ## The paper's protocols
#
# [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6) train on d1 to d5, and say that d0 does not identify either model. We fit
# each model to its own data under each protocol. The diagnostic looks only near the optimum, so one start from the truth is enough.

# %%
rows = []
for model in map(im.load_model, ["beattie", "wang"]):
    for i in range(6):
        data = im.synthesize(model, im.load_protocol(f"d{i}"), noise=noise, seed=seed)
        with warnings.catch_warnings(action="ignore"):  # the table reports them
            own = im.fit(model, data, start=model.parameters)
        relative = pd.Series(
            {p: se / own.parameters[p] for p, se in own.standard_errors.items()}
        )
        flagged = ", ".join(own.unidentified) or "none"
        rows.append(
            (model.name.title(), data.name, relative.idxmax(), relative.max(), flagged)
        )
found = pd.DataFrame(rows, columns=["model", "protocol", "loosest", "error", "flagged"])
errors = found.set_index(["model", "protocol"])["error"]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
shown = found.assign(error=found["error"].map(lambda error: pct(error, 2)))
show(shown, headings={"error": "its standard error"}, download=found)

# %% [markdown]
# :::{table}
# :name: tab-loosest
#
# **The loosest parameter of each fit**, which is the one with the largest relative standard error.
# :::
#
# The diagnostic flags {eval}`share((found["flagged"] != "none").sum(), len(found))` fits. For the
# Beattie model d0 is the weakest protocol, with {eval}`pct(errors["Beattie", "d0"], 1)` against at most
# {eval}`pct(errors["Beattie"].drop("d0").max(), 1)` for the others. For the Wang model d0 is not even the weakest:
# {eval}`pct(errors["Wang", "d0"], 1)`, against up to {eval}`pct(errors["Wang"].drop("d0").max(), 1)` for the others. So at this noise and
# sampling rate we do not reproduce the paper's remark, for which it shows no data.
#
# The diagnostic is local, so it can miss a second optimum far away. Its standard errors allow for [correlated noise](noise_and_discrepancy.md),
# but not for the model's error, so on real recordings they are too small. Take a warning
# seriously, and do not take its absence as proof.
