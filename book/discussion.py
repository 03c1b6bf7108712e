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
# informative protocol, and a wrong one does not. Fitting each protocol separately exposes
# the difference, at the cost of a few more recordings and with no need for a statistical
# model of the discrepancy. A single fit to all the recordings would hide it in a
# compromise.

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
# Set $\alpha_c$ and $\beta_i$, the two rates into IC, to zero, and the Wang model remains. Set $k_b$ to zero instead, and C₁ and
# C₂ drain; give the opposite sides of the square equal rates, and the Beattie model remains. The
# [appendix](appendix_models.md) says which parameter belongs to which rate.

# %%
import numpy as np
import pandas as pd

import ionmodels as im

combined, beattie, wang = map(im.load_model, ["combined", "beattie", "wang"])
stands_for = {"p1": "q5 r5", "p2": "q6 r6", "p3": "q7 r7", "p4": "q8 r8"}
stands_for |= {"p5": "q1 r1", "p6": "q2 r2", "p7": "q9 r3", "p8": "q10 r4"}
square = {
    q: beattie.parameters[p] for p, names in stands_for.items() for q in names.split()
}
reductions = {wang: {"r1": 0.0, "r7": 0.0}, beattie: {"kb": 0.0} | square}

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
# **The combined model, restricted, against the model that it should become**: the largest difference in current, in nA.
# :::
#
# No entry of {numref}`tab-reductions` exceeds {eval}`sig(differences.max(axis=None), 1)` nA, which is numerical error. So to
# fit the Beattie model to Wang data is to fit the combined model with some of its
# parameters fixed wrongly. Choosing any structure fixes the rates of all the transitions
# that it leaves out.
#
# ## Limits
#
# The paper names the limits of its method, and leaves several of them untested. The rest of this book tests them. That is our own work, and the paper's authors are not responsible for it.
#
# | The limit | What we found |
# |---|---|
# | The band is a heuristic, and often misses the truth | It does so for most of [Case II](case_2.md), but it can be [calibrated](calibrated_band.md) to hold about a stated share of the data, on [real cells](real_cell.md) too |
# | More protocols may cover more, but a cell lasts only so long | [More protocols](more_protocols.md) widen the spread and cover more, and the cell's [rundown](rundown.md) in that time can be measured and allowed for |
# | Single channels open at random | That spreads a right model as widely as a wrong one only [below some tens of channels](noise_and_discrepancy.md), though it fools the test of disagreement at any number that we tried |
# | Noise may be correlated | [Slow noise](noise_and_discrepancy.md) spreads the members far less than a wrong model does, and the calibrated band still holds its share |
# | Experiments have artefacts | A [series resistance](imperfect_clamp.md) misleads all the members alike, so no band shows much of it, and it must be put into the model |
#
# Three more limits follow from how the method works.
#
# **An error that all the members share leaves no trace.** The tail current of [Case I](case_1.md) is an example, and series resistance is another.
#
# **The band depends on the protocols.** Similar protocols give similar fits and a narrow band.
# Adding a protocol can never narrow it, so bands compare fairly only when they come from the
# same training protocols.
#
# **Each protocol must identify the model.** Its data must pin down every parameter. If they do not, its member is arbitrary in
# some direction, and the band measures that instead of the discrepancy. The package
# [warns of this](identifiability.md).
#
# ## Where to go from here
#
# The paper also suggests further work, and we follow each suggestion.
#
# | The suggestion | What we found |
# |---|---|
# | Choose between models by how they predict other protocols | [That ranking](model_choice.md) puts the true model first, when it is among the candidates |
# | Judge by the spread whether a model suits its use | The spread carries through to [an action potential's duration](heart_cell.md), and to [a drug's effect](drug.md) on it |
# | Design the protocol on which the members differ most | [Such a protocol](next_experiment.md), if it also identifies the model, improves the band's centre more than a random one does |
# | Try other fields, such as biochemical networks | The same code runs on [an enzyme's reactions](beyond_ion_channels.md), or on any Python function |
# | Use posteriors where the data are few or noisy | [Posteriors add little](noise_and_discrepancy.md) until the noise is as large as the current |
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Give `im.fit` a list of recordings, and it fits them all together. Do that with the Beattie model on Wang data. Does this one fit predict d0
# better than the members do? What do its own error bars, `fit.prediction_error`, make of its error?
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
# holds the truth at {eval}`pct(inside, 1)` of the samples. Pooling makes a compromise, and reports it with more confidence than ever.
# :::
#
# :::{admonition} Exercise 2
# :class: tip
# Real cells *run down*. Let the Beattie model make its own data, but let the conductance fall by 3% from each recording to the next. How wide is the
# band of this correct model? Compare it with the wrong model's band in exercise 1.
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
# The band is {eval}`sig(faded.predict(unseen).width.mean())` nA wide, though the model is right. The wrong model's is
# {eval}`sig(ensemble.predict(unseen).width.mean())` nA wide. The parameters tell the two apart: here $g$ falls in the order of recording, while the rate parameters agree within
# {eval}`pct(disagreement, 1)`. Look at the estimates before you blame the model.
# :::
