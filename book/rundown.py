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
# A cell changes while it is recorded, in two common ways. Its current slowly fades, which is called *rundown*. And some current *leaks* past the channels, through the seal between the cell and the electrode. The leak comes and goes.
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
# **The same voltages, in five recordings of a changing cell.** All the protocols begin alike, so in a steady cell these curves would coincide. They are averaged over 2 ms, to lessen the noise.
# **a** The channels are shut during this ramp, so all of the current is leak. **b** The tail current shrinks from the first recording to the last, though the growing leak hides part of that.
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
# A change in the cell has a simple form, which a wrong model does not share. If $I$ is the channels' current, then recording $k$ is
#
# $$
# a_k \, I + b_k V + c_k ,
# $$ (eq-drift)
#
# with the scale $a_k$, and a leak of slope $b_k$ and offset $c_k$.
#
# `measure_drift` fits {eq}`eq-drift` to all the recordings together, with one set of rates for them all. It then removes the fitted scale and leak from each recording, and fits the members again.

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
# **The right model on a fading cell**, predicting the tail current of d0. The truth is the cell as it was in the first recording.
# :::
#
# As recorded, the right model has a spread of {eval}`sig(before.width.mean())` nA on d0, as if it were wrong ({numref}`fig-corrected`a). The correction brings that down to {eval}`sig(after.width.mean(), 1)` nA (b).
# It also finds the changes that we made ({numref}`tab-drift-found`).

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
# **The changes that were made, and those that the fit finds.**
# :::
#
# ## Does the correction hide a wrong model?
#
# A correction with so many free numbers might also explain away real discrepancy. To check, we let the Wang model make the data, in a cell that does not change.

# %%
wang = im.load_model("wang")
steady = record(wang, scales=[1] * len(protocols), leaks=[0] * len(protocols))
wrong = im.measure_drift(fit_members(steady))
false_change = (wrong.table["scale"] - 1).abs().max()

# %% [markdown]
# The correction removes only {eval}`pct(wrong.explained)` of the wrong model's spread. So here it does tell the two causes apart.
#
# A wrong model does bias the scales, though. They should all be 1, and they come out up to {eval}`pct(false_change)` away. So do not trust a difference of that size between two recordings. Look for a steady fall in the order of recording.
#
# ## In real cells
#
# Now we measure the changes in the thirteen data sets of [Real cells](real_cell.md), over the three training protocols of each.

# %%
from support import real_cells

data_sets = real_cells.read_all()
drifts = {}
for name, data_set in data_sets.items():
    members = fit_members(real_cells.training(data_set))
    with warnings.catch_warnings(
        action="ignore"
    ):  # a star in the table marks a warning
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
        "spread explained": each.explained,
    }
if drifts:
    changes = pd.DataFrame(rows).T.rename_axis("data set")
    display(show(changes, 3, ["spread explained"]))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-cell-drift
#
# **How much each cell changed between its recordings**, and the share of the spread that the correction removes. A negative share means that the corrected members disagree more.
# A star marks a fit that leaves a parameter [unidentified](identifiability.md), so that its scales mean little.
# :::
#
# Most cells in {numref}`tab-cell-drift` change by some tens of percent at most. The files do not say in which order the protocols were run, so we cannot tell whether the change is a steady rundown.

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if drifts:
    explained = pd.Series(
        [each.explained for each in drifts.values() if not each.warnings]
    )
    say(
        f"In the {count(len(explained))} data sets without a star, the correction removes a "
        f"median of {pct(explained.median())} of the spread. In single data sets it removes "
        f"anything from {span(explained, pct)}."
    )


# %% [markdown]
# ## Using it
#
# - **To predict another recording of the cell**, use the ensemble as it was fitted. That recording will have a leak and a scale of its own, so the changes belong in the uncertainty.
# - **To predict the channels alone**, as for a model of a heart cell, use `drift.ensemble`.
# - **To allow for the changes in a single fit**, give `im.fit` the options `leak=True` and `scales=True` (exercise 1). The [reference](api.md) has the details.
#
# ## The answer
#
# A changing cell can give a right model as wide a spread as a wrong one. Fitting a scale and a leak for each recording removed {eval}`pct(drift.explained, 1)` of that spread in our synthetic cell, and {eval}`pct(wrong.explained)` of a wrong model's.
# In most of the real cells, the changes explain only the smaller part of the spread.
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
# It is off by {eval}`pct(worst_error(plain))` in the plain fit, and by {eval}`pct(worst_error(aware), 1)` with leaks and scales. The first recording's scale is fixed at 1, so the fitted conductance is that of the first recording.
#
# If your recordings are the sweeps of one step protocol, let them share a scale, as in `scales=[0, 0, 0, 1, 1, 1]`. Otherwise the scales will absorb the current's dependence on voltage.
# :::
