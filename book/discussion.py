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
# # Discussion and limits
#
# Both case studies tell one story. A correct model gives the same parameters under any
# informative protocol, and a wrong one does not. Fitting each protocol separately therefore exposes
# a wrong model. That costs a few more recordings, and needs no statistical
# model of the discrepancy. A single fit to all the recordings would be a
# compromise, and would hide the disagreement.
#
# **The question.** What do the two cases have in common, and where does the method stop working?

# %%
seed = 0
noise = 0.03  # nA, for the exercises
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import model_figures
from support.text import pct, show, sig, span

# %% [markdown]
# ## The two cases are one
#
# Case I fixes a parameter at a wrong value, and Case II picks a wrong structure.
# [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6) point out that the second is an instance of the first. The
# model in {numref}`fig-combined` is the Wang chain with one more state, IC, and it contains
# both of our models.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
model_figures.diagrams("combined")

# %% [markdown]
# :::{figure}
# :name: fig-combined
# :alt: A chain of three closed states and an open state, with two inactivated states forming a square at its end.
#
# **The combined model.** The state IC joins the closed states to the inactivated one by a road that avoids O.
# The Wang model has no such road.
# :::
#
# Fixing some parameters of the combined model, or making them equal, gives back either of our two models.
#
# - **The Wang model.** Set $\alpha_c$ and $\beta_i$, the two rates into IC, to zero. No channel then reaches IC.
# - **The Beattie model.** Set $k_b$ to zero, so that C₁ and C₂ empty and are never refilled. The four states that remain form a square. Give its top the same rates as its bottom, and its left side the same rates as its right.
#
# We check both claims by simulation. The [appendix](appendix_models.md) says which parameter belongs to which rate.

# %%
import numpy as np
import pandas as pd

import ionmodels as im

combined, beattie, wang = map(im.load_model, ["combined", "beattie", "wang"])
as_wang = {"r1": 0.0, "r7": 0.0}

# Each parameter of the Beattie model sets two opposite sides of the square.
sides = {
    "p1": ["q5", "r5"],
    "p2": ["q6", "r6"],
    "p3": ["q7", "r7"],
    "p4": ["q8", "r8"],
    "p5": ["q1", "r1"],
    "p6": ["q2", "r2"],
    "p7": ["q9", "r3"],
    "p8": ["q10", "r4"],
}
as_beattie = {"kb": 0.0}
for name, pair in sides.items():
    for side in pair:
        as_beattie[side] = beattie.parameters[name]
reductions = {wang: as_wang, beattie: as_beattie}

differences = pd.DataFrame()
for protocol in map(im.load_protocol, ["d0", *protocols]):
    for model, values in reductions.items():
        restricted = im.simulate(combined, protocol, parameters=values)
        gap = np.abs(restricted - im.simulate(model, protocol)).max()
        differences.loc[protocol.name, model.name] = gap

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(differences.rename(columns=str.title).rename_axis("protocol"), digits=1)

# %% [markdown]
# :::{table}
# :name: tab-reductions
#
# **The combined model can reproduce both models.** Each entry is the largest difference in current, in nA, between the named model and the combined model with its parameters fixed as above.
# :::
#
# No entry of {numref}`tab-reductions` exceeds {eval}`sig(differences.max(axis=None), 1)` nA, which is numerical error. So to
# fit the Beattie model to Wang data is to fit the combined model with some of its
# parameters fixed wrongly. The same holds for any structure: to leave out a transition
# is to fix its rate at zero.
#
# ## Three limits
#
# These limits follow from how the method works.
#
# **An error that all the members share leaves no trace.** The tail current of [Case I](case_1.md) is an example.
#
# **The spread depends on the protocols.** Similar protocols give similar fits and a narrow spread.
# Adding a protocol can never narrow it. So two spreads compare fairly only when they come from the same training protocols.
#
# **Each protocol must identify the model.** That is, its data must pin down every parameter. Otherwise some of that member's parameters are arbitrary,
# and they can widen the spread even when the model is right.
#
# ## What the paper leaves open
#
# The paper ends with some doubts that it does not test, and with suggestions for further work. The rest of this book takes them up.
# That is our own work, and the paper's authors are not responsible for it.
#
# | The paper's doubt or suggestion | Where we take it up |
# |---|---|
# | The spread often misses the truth | [From a spread to a band](calibrated_band.md), and then [Real cells](real_cell.md) |
# | Models could be ranked by how well they predict other protocols | [Choosing between models](model_choice.md) |
# | More protocols may cover more, and the next one could be designed to widen the spread | [The next experiment](next_experiment.md) |
# | Noise may be large or correlated, and single channels open at random | [Noise](noise_and_discrepancy.md) |
# | A cell survives only a short time in an experiment | [Rundown and leak](rundown.md) |
# | The apparatus adds errors of its own | [An imperfect clamp](imperfect_clamp.md) |
# | The spread could show whether a model suits its intended use | [In a heart cell](heart_cell.md) and [A drug](drug.md) |
# | The method may suit other fields, such as biochemistry | [Beyond ion channels](beyond_ion_channels.md) |
#
# ## The answer
#
# A wrong structure is a larger model with some parameters fixed at wrong values, so the two cases are the same problem. In both, the fits to different protocols disagree, and their spread shows where a prediction is doubtful.
#
# The spread is a warning and not a bound. It misses errors that all the members share, and it means little if a protocol fails to identify the model.
# The [next chapter](calibrated_band.md) turns the warning into a band that aims at a stated coverage.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Give `im.fit` a list of recordings, and it fits them all together. We call that a *pooled fit*. Make one with the Beattie model on Wang data. Does this one fit predict d0
# better than the members do? How often do its 95% error bars, from `fit.prediction_error`, hold the truth?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
unseen, *training = [
    im.synthesize(wang, im.load_protocol(name), noise=noise, seed=(seed, int(name[1])))
    for name in ["d0", *protocols]
]
pooled = im.fit(beattie, training, seed=seed)
ensemble = im.fit_ensemble(beattie, training, seed=seed)
members = [member.rmse_on(unseen) for member in ensemble.fits]

miss = np.abs(pooled.predict(unseen) - im.simulate(wang, unseen.protocol))
inside = np.mean(miss <= 1.96 * pooled.prediction_error(unseen))  # a 95% interval

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# Its RMSE on d0 is {eval}`sig(pooled.rmse_on(unseen))` nA, and the members have {eval}`span(members)` nA. So it is a fair prediction. But its 95% interval
# holds the truth at {eval}`pct(inside, 1)` of the samples. The pooled fit makes a compromise, and reports it with more confidence than ever.
# :::
#
# :::{admonition} Exercise 2
# :class: tip
# Real cells *run down*: their current fades during an experiment. Let the Beattie model make its own data, but let the conductance fall by 3% from each recording to the next. How wide is the
# spread of this correct model? Compare it with the wrong model's spread in exercise 1.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 2
fading = []
for i, protocol in enumerate(map(im.load_protocol, protocols)):
    now = {"g": beattie.parameters["g"] * 0.97**i}
    fading.append(
        im.synthesize(beattie, protocol, parameters=now, noise=noise, seed=(seed, i))
    )
faded = im.fit_ensemble(beattie, fading, seed=seed)
rates = faded.parameters.drop(columns="g")
disagreement = (rates.max() / rates.min() - 1).max()

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# The spread is {eval}`sig(faded.predict(unseen).width.mean())` nA wide, though the model is right. The wrong model's is
# {eval}`sig(ensemble.predict(unseen).width.mean())` nA wide. You can distinguish the two causes by the estimates. With the fading cell $g$ falls in the order of recording, while the rate parameters agree within
# {eval}`pct(disagreement, 1)`. Look at the estimates before you blame the model.
# :::
