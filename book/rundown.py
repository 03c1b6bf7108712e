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
# A cell changes while it is recorded, in two common ways.
#
# - The current through its channels slowly fades, which is called *rundown*.
# - Its *leak* varies. The current is measured with a fine glass tube that is sealed against the cell. The seal is never perfect, so some current leaks through the seal and bypasses the channels.
#
# Each member is fitted to a different recording, made at a different time. So the members can disagree simply because the cell was not the same.
#
# **The question.** How much of the spread comes from the cell changing, and can we take that part out?

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]  # in the order of recording
scales = [1, 0.93, 0.86, 0.8, 0.75]  # the share of the current that is left
leaks = [0.001, 0.0015, 0.001, 0.002, 0.003]  # µS

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from IPython.display import display
from support import lookalike_figures
from support.text import count, missing, pct, say, show, sig, span

# %% [markdown]
# ## A fading cell
#
# We make recordings from the Beattie model, and change the cell from each to the next. Rundown multiplies the channels' current by a *scale*. The leak adds a current that is proportional to the voltage.

# %%
import warnings
from dataclasses import replace

import pandas as pd

import ionmodels as im

beattie = im.load_model("beattie")


def record(truth, scales, leaks):
    recordings = []
    for i, protocol in enumerate(map(im.load_protocol, protocols)):
        faded = {"g": truth.parameters["g"] * scales[i]}
        data = im.synthesize(
            truth, protocol, parameters=faded, noise=noise, seed=(seed, i)
        )
        leak = leaks[i] * protocol.voltage(data.times)
        recordings.append(replace(data, current=data.current + leak))
    return recordings


fading = record(beattie, scales, leaks)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
lookalike_figures.fading(fading)


# %% [markdown]
# :::{figure}
# :name: fig-fading
# :alt: Five currents during a ramp, where they are offset from zero by different amounts, and during a tail current, whose peak shrinks from the first recording to the last.
#
# **The same voltages, in five recordings of a changing cell.** All the protocols begin alike, so in a steady cell these curves would coincide. The curves are averaged over 2 ms, to lessen the noise.
# **a** The channels are shut during this ramp, so all of the current is leak. The curves of d1 and d3 overlap, since their leaks are equal.
# **b** The tail current shrinks from the first recording to the last. The last two recordings also have the most leak, which hides part of the shrinkage.
# :::
#
# Both changes can be seen in {numref}`fig-fading`. Now we ignore them, and fit the right model to each recording.


# %%
def fit_members(recordings):
    with warnings.catch_warnings(action="ignore"):  # it rightly warns of the leaks
        return im.fit_ensemble(beattie, recordings, seed=seed)


ensemble = fit_members(fading)

# %% [markdown]
# ## Taking the changes out
#
# Rundown and leak change a recording in a simple way, so we can estimate them. A model's error seldom has so simple a form. If $I$ is the channels' current, then recording $k$ is
#
# $$
# a_k \, I + b_k V + c_k ,
# $$ (eq-drift)
#
# with the scale $a_k$, and a leak of slope $b_k$ and offset $c_k$.
#
# The package calls rundown and leak together *drift*. Its function `measure_drift` takes two steps:
#
# 1. It makes the *fit with drift*, which fits {eq}`eq-drift` to all the recordings together. The recordings share one set of rates, but each has its own scale and leak.
# 2. It removes the fitted scale and leak from each recording, and fits the members again. We call this step *the correction*.

# %%
drift = im.measure_drift(ensemble)

d0 = im.load_protocol("d0")
before = ensemble.predict(d0)
after = drift.ensemble.predict(d0)
truth = im.simulate(beattie, d0)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
named = {"as recorded": before, "with the changes taken out": after}
lookalike_figures.spreads(named, truth)

# %% [markdown]
# :::{figure}
# :name: fig-corrected
# :alt: Five predicted tail currents that fan out widely, beside the same five after the correction, which lie on the truth.
#
# **The right model on a fading cell**, predicting the tail current of d0. The truth is the channels' current as it was in the first recording, without the leak.
# :::
#
# As recorded, the right model has a spread of {eval}`sig(before.width.mean())` nA on d0, as if it were wrong ({numref}`fig-corrected`a). The correction brings that down to {eval}`sig(after.width.mean(), 1)` nA (b).
# The fitted scales and leaks also match the ones that we put in ({numref}`tab-drift-found`).

# %% jupyter={"source_hidden": true} tags=["hide-input"]
found = drift.table.assign(true_scale=scales, true_leak=leaks)
names = {
    "true_scale": "true scale",
    "scale": "fitted scale",
    "true_leak": "true leak (µS)",
    "leak": "fitted leak (µS)",
}
show(found[list(names)], 3, headings=names)

# %% [markdown]
# :::{table}
# :name: tab-drift-found
#
# **The changes that were made, and those that the fit with drift finds.**
# :::
#
# ## Does the correction hide a wrong model?
#
# A correction with so many free numbers might also explain away real discrepancy. To check, we let the Wang model make the data, in a cell that does not change, and fit the Beattie model as before.
# `measure_drift` reports the share of the spread that the correction removes. It measures the spread on the training protocols, and not on d0.

# %%
wang = im.load_model("wang")
steady = record(wang, scales=[1] * len(protocols), leaks=[0] * len(protocols))
wrong = im.measure_drift(fit_members(steady))
false_change = (wrong.table["scale"] - 1).abs().max()

# %% [markdown]
# The correction removes only {eval}`pct(wrong.explained)` of the wrong model's spread. So here it does not mistake discrepancy for a change in the cell.
#
# A wrong model does bias the scales, though. They should all be 1, and they come out up to {eval}`pct(false_change)` away. So a difference of that size between two scales is no proof of rundown. Better evidence is a scale that falls steadily from each recording to the next.
#
# ## In real cells
#
# Now we measure the changes in the thirteen data sets of [Real cells](real_cell.md), over the three training protocols of each. In their names, WT is normal hERG, R56Q is a mutant, and RPR is a drug that increases the current.

# %%
from support import real_cells

data_sets = real_cells.read_all()
drifts = {}
for name, data_set in data_sets.items():
    members = fit_members(real_cells.training(data_set))
    with warnings.catch_warnings(action="ignore"):  # a star in the table marks them
        drifts[name] = im.measure_drift(members)

# %% jupyter={"source_hidden": true} tags=["remove-input"]
real_cells.say_what_is_absent(data_sets)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
rows = {}
for name, each in drifts.items():
    label = f"{name} *" if each.warnings else name
    rows[label] = {
        "largest scale ÷ smallest": each.table["scale"].max()
        / each.table["scale"].min(),
        "spread removed": each.explained,
    }
if drifts:
    changes = pd.DataFrame(rows).T.rename_axis("data set")
    display(show(changes, 3, ["spread removed"]))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-cell-drift
#
# **How much each cell changed between its recordings**, and the share of the spread on the training protocols that the correction removes. A negative share means that the corrected members disagree more.
# A star means that even the fit with drift, which uses all three protocols, leaves a parameter [unidentified](identifiability.md). The scales then mean little.
# :::
#
# In the rows of {numref}`tab-cell-drift` without a star, the scales of one cell differ by up to a few tens of percent. The files do not say in which order the protocols were run, so we cannot tell whether the change is a steady rundown.

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if drifts:
    explained = pd.Series(
        [each.explained for each in drifts.values() if not each.warnings]
    )
    say(
        f"In the {count(len(explained))} data sets without a star, the correction removes a "
        f"median of {pct(explained.median())} of the spread. The share varies widely, "
        f"from {span(explained, pct)}, so the correction can also widen the spread."
    )


# %% [markdown]
# ## When to use the correction
#
# - **To predict another recording of the cell**, use the ensemble without the correction. The new recording will have a leak and a scale of its own, so the changes belong in the uncertainty.
# - **To predict the channels alone**, as for a model of a heart cell, use the corrected members in `drift.ensemble`.
# - **To allow for the changes in a single fit**, give `im.fit` the options `leak=True` and `scales=True` (exercise 1). The [reference](api.md) has the details.
#
# Do not give every recording its own scale if your experiment repeats one step at many voltages, and saves each repeat as a separate recording. The scales would then absorb the current's dependence on voltage.
# Instead, let all the repeats of that step share one scale. To do so, set `scales` to a list with a label for each recording, and give the repeats the same label. So `scales=[0, 0, 0, 1, 1, 1]` fits one scale to the first three recordings, and another to the last three.
#
# ## The answer
#
# A changing cell can give a right model a spread that is nearly as wide as a wrong model's. We can take that part out by fitting a scale and a leak for each recording.
# On the training protocols, this correction removed {eval}`pct(drift.explained, 1)` of the spread in our fading cell, but only {eval}`pct(wrong.explained)` of the spread that a wrong model caused.
#
# In most of the real cells, the correction removes less than half of the spread.
#
# Weak protocols, noise and rundown all push the members apart. The [next chapter](imperfect_clamp.md) is about a fault that pushes them all the same way.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Make one pooled fit to the five fading recordings, first as they are, and then with `leak=True` and `scales=True`. How far is the worst parameter from its true value?
# :::


# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
def worst_error(fit):
    ratios = pd.Series(fit.parameters) / pd.Series(beattie.parameters)
    return (ratios - 1).abs().max()


with warnings.catch_warnings(action="ignore"):  # it rightly warns of the leaks
    plain = im.fit(beattie, fading, seed=seed)
aware = im.fit(beattie, fading, leak=True, scales=True, seed=seed)

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# The worst parameter is off by {eval}`pct(worst_error(plain))` in the plain fit, and by {eval}`pct(worst_error(aware), 1)` with leaks and scales. The first recording's scale is fixed at 1, so the fitted conductance is that of the first recording.
# :::
