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
# # Case II: the wrong model
#
# In practice we doubt a model's *structure*: which states it has, and which transitions join them. The second case study of
# [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6) makes its data with the five-state Wang model, and fits both
# that model and the four-state Beattie model, with every parameter free.
#
# **The question.** When the structure is wrong, does the spread show where the predictions are wrong, and by how much?
# We fit one set of data, find out why the Beattie model cannot imitate the Wang model, and then repeat the fits at the paper's full scale.

# %%
seed = 0
noise = 0.03  # nA
repeats = 10
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from functools import partial

from support import case_figures, explore, traces
from support.text import pct, show, sig, span

# %% [markdown]
# ## The right model agrees with itself
#
# We make one ensemble for each model, and predict d0 with both.

# %%
import numpy as np
import pandas as pd

import ionmodels as im

beattie, wang = im.load_model("beattie"), im.load_model("wang")


def record(name):
    protocol = im.load_protocol(name)
    return im.synthesize(wang, protocol, noise=noise, seed=(seed, int(name[1])))


training, unseen = [record(name) for name in protocols], record("d0")
truth = im.simulate(wang, unseen.protocol)

wrong = im.fit_ensemble(beattie, training, seed=seed)
right = im.fit_ensemble(wang, training, seed=seed, start=wang.parameters)
spread, right_spread = wrong.predict(unseen), right.predict(unseen)

# %% [markdown]
# The Wang fits start from the truth, which saves a long search. When we repeat the fits later in this chapter, we use random starts too.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
shown = dict(zip(case_figures.MODELS.values(), [spread, right_spread], strict=True))
parts = {"a step": traces.STEP, "the first beat": traces.FIRST_BEAT}
parts["start of the second"] = traces.SPIKE
traces.close_ups(shown, unseen.protocol, parts, truth=truth)

# %% [markdown]
# :::{figure}
# :name: fig-case2-predictions
# :alt: The Beattie members predict a false spike and miss a hump at the start of a step and of the first beat, and differ over the height of a real spike at the second. The Wang members lie on the truth.
#
# **Predictions of d0 in Case II.** The columns enlarge the three numbered parts of the protocol. The currents in a column share one scale.
# Each coloured line is the member trained on one protocol.
# :::
#
# In {numref}`fig-case2-predictions` the Wang members are indistinguishable, and their spread is
# {eval}`sig(right_spread.width.mean(), 1)` nA wide on average. The Beattie members' spread is {eval}`sig(spread.width.mean())` nA wide.
#
# The Beattie members make some errors together. When the voltage first rises from a long rest (a, b), all of them predict a false spike, and then miss the
# hump of true current that comes just after the spike.
#
# Elsewhere the members err by different amounts. The later action potentials begin with a real spike (c), because
# many channels are still open from the beat before. The members disagree about the height of that spike, and that is where the spread is widest.
#
# Look around for yourself in {numref}`fig-case2-explore`.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
views = {
    "middle beats": (*traces.MIDDLE_BEATS, -0.3, 3),
    "first beat": (*traces.FIRST_BEAT, -0.2, 1.7),
    "spike": (*traces.SPIKE, -0.5, 10),
    "all beats": (*traces.BEATS, -0.5, 13),
    "all of d0": (0, unseen.protocol.duration, -6, 13),
}
explore.zoom(spread, unseen, views, truth=truth)


# %% [markdown]
# :::{figure}
# :name: fig-case2-explore
# :alt: Two action potentials of d0, with noisy data, five predictions and the spread between them.
#
# **The Beattie members' predictions of d0**, drawn over the noisy data. Drag over the currents to zoom, and untick a member to take it out of the spread.
# In print, or without JavaScript, the figure stays on the middle beats.
# :::
#
# ## A way round the open state
#
# Why can no Beattie fit match the hump? In the Wang model the only road between the closed and the inactivated states runs through
# O, so every channel that makes the journey conducts on the way. The Beattie model has a second road, through IC. A channel can
# inactivate before it has opened, or close before it has recovered, and never conduct at all.
#
# We can count the traffic on each road. The net flow from state $i$ to state $j$ is
#
# $$
# \int \bigl(x_i Q_{ij} - x_j Q_{ji}\bigr) \, \mathrm{d}t.
# $$ (eq-flow)
#
# One transition is enough to count each road: C to O for the road that conducts, and IC to I for the road that does not. We compute {eq}`eq-flow` for both transitions, and find the share that goes from IC to I.
# We do so for a step up in voltage, and for a step down, when the flows run backwards.


# %%
def share_through_ic(member, before, after):
    step = im.Protocol([(2000, after, after)], holding=before)
    time_in = im.occupancies(beattie, step, parameters=member.parameters).sum(axis=0)
    rates = beattie.transition_matrix(after, parameters=member.parameters)
    traffic = pd.DataFrame(time_in[:, None] * rates, beattie.states, beattie.states)
    net = traffic - traffic.T
    return net.loc["IC", "I"] / (net.loc["IC", "I"] + net.loc["C", "O"])


upward = [share_through_ic(member, -80, 40) for member in wrong.fits]
downward = [share_through_ic(member, 40, -120) for member in wrong.fits]

# %% [markdown]
# On a step from −80 to +40 mV, {eval}`span(upward, pct)` of the flow goes by way of IC, depending on the member. Those channels
# bypass O and carry no current, so the hump is missing.
#
# The paper suggests that IC causes an error on steps *down* in voltage, because channels that close by way of IC
# carry no current. But on a step from +40 to −120 mV we find that only
# {eval}`span(downward, pct)` of the flow goes that way. So in these fits the road through IC matters far more when the voltage rises.
#
# ## Error bars miss the disagreement
#
# Now we repeat all the fits as the paper does, with new noise in each repeat.

# %%
import os

cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": repeats, "protocols": protocols}
study = im.paper.run_case(2, **setting, cache=cache, progress=False)

means = study.bands.drop(columns="repeat").groupby("model").mean()
errors = study.errors.groupby(["model", "training", "validation"])["rmse"].mean()
own = errors[[trained == tested for _, trained, tested in errors.index]]
g = study.estimates.groupby(["model", "protocol"])["g"].agg(["mean", "std"])
standard_errors = [member.standard_errors["g"] for member in wrong.fits]
first_spreads = {name: study.ensemble(name).predict(unseen) for name in means.index}

# %% [markdown]
# Two models, {eval}`len(protocols)` protocols and {eval}`repeats` repeats make {eval}`len(study.estimates)` fits.
#
# The conductance means the same thing in both models, and its true value is {eval}`wang.parameters["g"]` µS. The Beattie model puts it at
# {eval}`span(g.loc["beattie", "mean"], digits=3)` µS, depending on the protocol ({numref}`fig-case2-overview`a). Yet each member
# reports a standard error of at most {eval}`sig(max(standard_errors), 1)` µS.
# That is enough to cover the scatter between repeats, but it says nothing of the differences between protocols.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
conductances = partial(case_figures.conductances, true=wang.parameters)
case_figures.overview(
    study, first_spreads, truth, case_figures.MODELS, conductances, 0.6
)

# %% [markdown]
# :::{figure}
# :name: fig-case2-overview
# :alt: Two rows. The Beattie model's conductances differ by protocol, its spread is wide and its errors are large. The Wang model's conductances match the truth, its spread is a line and its errors are the noise.
#
# **Estimates, spreads and cross-validation in Case II.** Each row is one model, and the rows share their scales. **a** The conductance from every repeat, with the truth
# dashed. **b** The first repeat's spread during the action potentials, with the truth subtracted: it holds the truth where it spans zero. The
# spikes run off the scale. **c** Each member's RMSE on each protocol, in pA and averaged over the repeats. The box marks d0, which no member was trained on.
# :::
#
# On its own training data a Beattie member has an RMSE of {eval}`span(1000 * own["beattie"], digits=3)` pA. On the other
# protocols the error goes up to {eval}`sig(1000 * errors["beattie"].max(), 3)` pA ({numref}`fig-case2-overview`c).
#
# No Wang member's RMSE on any protocol exceeds {eval}`sig(1000 * errors["wang"].max())` pA, which is the noise. {numref}`tab-case2` sums up the two spreads.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(means.rename(index=str.title), percent=["coverage"])

# %% [markdown]
# :::{table}
# :name: tab-case2
#
# **The spread on d0 for each model**, averaged over the repeats. Coverage is of the noise-free truth.
# :::
#
# ## Wide where it is wrong, but not wide enough
#
# Is the spread wide at the right moments? At each sample we set its width beside the error of its midpoint.

# %%
from scipy.stats import spearmanr

miss = np.abs(spread.midpoint - truth)
correlation = spearmanr(spread.width, miss).statistic

# %% jupyter={"source_hidden": true} tags=["hide-input"]
case_figures.width_against_error(spread, unseen.protocol, truth)

# %% [markdown]
# :::{figure}
# :name: fig-case2-width
# :alt: The spread over two action potentials, beside a logarithmic plot in which the error grows with the half-width and most samples lie above the diagonal.
#
# **Width against error for the Beattie model.** **a** Part of d0. **b** The spread and the truth. **c** The same, with the truth subtracted. In both,
# the spikes run off the scale. **d** A histogram of all the samples, by the spread's half-width and the midpoint's error. For a sample below the diagonal, the spread holds the truth. Values too small for the logarithmic axes are counted in the lowest bins.
# :::
#
# The spread is thin while the cell rests, and wide while much current flows ({numref}`fig-case2-width`b, c). Over all of d0, larger widths go with
# larger errors (d), and their rank correlation is {eval}`sig(correlation)`.
#
# Still, most samples lie above the diagonal, where the error is larger than half the width. All the members share one
# structure, and so they can all err in the same direction, as they do at the hump.
#
# ## The answer
#
# The spread shows where to distrust a prediction, and roughly how much: its width has a rank correlation of {eval}`sig(correlation)` with the error. Each member's own error bars show nothing of this.
#
# But the spread is too narrow to serve as error bars. It holds the truth at only {eval}`pct(means.loc["beattie", "coverage"])` of the samples.
# The [next chapter](discussion.md) sums up both cases, and the one after it widens the spread into a band with a stated coverage.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Which member adds most to the spread? Leave out each Beattie member in turn, and measure the width on d0. Check your answer by unticking
# that member in {numref}`fig-case2-explore`.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
without = {}
for member in wrong.fits:
    others = im.Ensemble([fit for fit in wrong.fits if fit is not member])
    without[member.name] = others.predict(unseen).width.mean()
vital = min(without, key=without.get)


# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# Without {eval}`vital` the width falls from {eval}`sig(spread.width.mean())` to {eval}`sig(without[vital])` nA. Without any other member it stays at
# {eval}`span(width for name, width in without.items() if name != vital)` nA. A spread is set by its extremes, so one unusual protocol can be worth several
# similar ones.
# :::
#
# :::{admonition} Exercise 2
# :class: tip
# Where does the false spike come from? Compare the share of open channels at rest, at −80 mV, in the Wang model and in the Beattie members.
# Then compare the share that is open 1 ms after a step from there to +34 mV. `im.occupancies` gives both.
# :::


# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 2
def open_shares(model, parameters):
    upstroke = im.Protocol([(2, 34, 34)], holding=-80)
    shares = im.occupancies(model, upstroke, parameters=parameters, times=[0, 1])
    return shares[:, model.states.index("O")]


true_rest, true_later = open_shares(wang, wang.parameters)
rest, later = np.transpose([open_shares(beattie, fit.parameters) for fit in wrong.fits])

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# At rest {eval}`pct(true_rest, 2)` of the true channels are open, and {eval}`span(rest, pct, decimals=2)` of the members'. After 1 ms the shares are
# {eval}`pct(true_later, 2)` and {eval}`span(later, pct, decimals=1)`. The Wang channels must pass two more closed states before they can open, which makes a delay.
# The members have too many channels open already, and their state C is only one transition from O. So their current starts at once, and inactivation then cuts it into a spike.
# :::
