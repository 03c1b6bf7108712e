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
# # Case I: the right model, with one wrong parameter
#
# The first case study of [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6) has a dial for discrepancy. The Beattie
# model makes the data, and the same model is fitted to them, but its conductance is fixed
# at $\lambda$ times the true value $g^*$. At $\lambda = 1$ the model is right. At any other
# value the eight rate parameters must make up for an error that they cannot remove.
#
# **The question.** Does the spread widen as the model gets more wrong? We turn the dial by hand on one set of data, and then repeat that at the paper's full scale.

# %%
seed = 0
noise = 0.03  # nA
repeats = 10
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from functools import partial

from support import case_figures, explore, traces
from support.text import listed, pct, show, sig, span

# %% [markdown]
# ## One wrong fit
#
# First come the data: a recording under each training protocol, and one under d0 that no fit will see.

# %%
import pandas as pd

import ionmodels as im

beattie = im.load_model("beattie")
true = beattie.parameters


def record(name, repeat=0):
    """Each protocol and each repeat gets noise of its own."""
    protocol, key = im.load_protocol(name), (seed, int(name[1]), repeat)
    return im.synthesize(beattie, protocol, noise=noise, seed=key)


training, unseen = [record(name) for name in protocols], record("d0")
truth = im.simulate(beattie, unseen.protocol)

# %% [markdown]
# The option `fixed` keeps any parameters at the values that you give, and the fit finds the rest.

# %%
free = im.fit(beattie, training[0], seed=seed)
too_large = im.fit(beattie, training[0], fixed={"g": 4 * true["g"]}, seed=seed)

# %% [markdown]
# With $g$ four times too large the RMSE rises only from {eval}`sig(free.rmse)` to {eval}`sig(too_large.rmse)` nA. The fit has
# hidden most of the error by keeping more channels inactivated: $p_7$, which sets how fast they recover from inactivation, falls to
# {eval}`pct(too_large.parameters["p7"] / true["p7"])` of its true value.
#
# With $g$ fixed, the estimate from protocol $d$ is
#
# $$
# \hat\theta_d(\lambda) = \operatorname*{arg\,min}_{\theta \,:\, g = \lambda g^*} \; \mathrm{RMSE}(\theta; d).
# $$ (eq-profile)
#
# The greatest likelihood at each fixed value of $g$ is called the *profile likelihood* of $g$. Least squares is [maximum likelihood](methods.md), so a plot of the least RMSE in {eq}`eq-profile`
# against $\lambda$ shows that profile upside down.
#
# A profile is normally used to ask whether the data pin a parameter down
# ([Raue et al., 2009](https://doi.org/10.1093/bioinformatics/btp358)). Here we use the same fits for another purpose: each is the best effort of a model that we know to be wrong.
#
# You can fix any parameter in this way. A wrong value may push another parameter on to a [bound of the search](methods.md), and you then get a [warning](identifiability.md).
# Such a fit is still the best within the bounds, but its parameters depend on where we put the bounds.
#
# ## An ensemble for each λ
#
# We fix $g$ at one value, and fit each training protocol. That makes one ensemble for each $\lambda$, and each ensemble gives a spread of predictions for d0.

# %%
spreads = {}
for factor in [0.25, 0.5, 1, 2, 4]:
    fixed = {"g": factor * true["g"]}
    ensemble = im.fit_ensemble(beattie, training, fixed=fixed, seed=seed)
    spreads[factor] = ensemble.predict(unseen)

summaries = {
    factor: spread.summary(unseen, truth=truth) for factor, spread in spreads.items()
}
one_repeat = pd.DataFrame(summaries).T

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(one_repeat.rename(index="{:g}".format).rename_axis("λ"), percent=["coverage"])

# %% [markdown]
# :::{table}
# :name: tab-case1-once
#
# **The spread on d0, from one set of data.** Coverage is of the noise-free truth.
# :::
#
# In {numref}`tab-case1-once` the spread is {eval}`sig(one_repeat.loc[1, "width"], 1)` nA wide when the model is right, and
# {eval}`span(one_repeat["width"].drop(1))` nA wide when it is wrong. {numref}`fig-case1-predictions` shows
# where that width comes from, and where it is missing.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
shown = {case_figures.LAMBDAS[factor]: spreads[factor] for factor in (0.25, 1, 4)}
parts = {"the tail current": traces.TAIL, "an action potential": traces.SECOND_BEAT}
traces.close_ups(shown, unseen.protocol, parts, truth=truth)

# %% [markdown]
# :::{figure}
# :name: fig-case1-predictions
# :alt: Predicted currents for three values of lambda. At one quarter all members miss the tail current together, and fan out during the action potential. At 1 they lie on the truth. At 4 they fan out a little.
#
# **Predictions of d0 in Case I.** The columns enlarge the two numbered parts of the protocol. The currents in a column share one scale.
# Each coloured line is the member trained on one protocol.
# :::
#
# With the right conductance the members lie on the truth (c, d). With a wrong one they fan out during the action
# potential, widely at $\lambda = \frac14$ (b) and less at $\lambda = 4$ (f).
#
# ## An error that every member shares
#
# The largest error in {numref}`fig-case1-predictions` is in the tail current at $\lambda = \frac14$ (a), and yet the spread is thin there.

# %%
peak = truth.argmin()
predicted = spreads[0.25].predictions[:, peak]
driving_force = unseen.protocol.voltage(unseen.times)[peak] - unseen.reversal
all_open = 0.25 * true["g"] * driving_force

# %% [markdown]
# The true tail peaks at {eval}`sig(truth[peak], 3)` nA. At that moment the members predict {eval}`span(predicted, digits=3)` nA.
#
# The members agree because they all meet the same limit. With a quarter of the conductance and *every* channel open, the current would be
# only {eval}`sig(all_open, 3)` nA. No choice of rates can give more. This tail follows the step from +40 to −120 mV that every protocol has near its start.
# So every member was trained on it, and failed in the same way.
#
# The lesson is general. The spread shows the errors that *depend on the protocol*, and is blind to the rest. A wide spread is
# evidence against a model, but a thin one does not clear it. Here the residuals of any one fit would have given the warning.
#
# ## At the paper's full scale
#
# The paper does the same at more values of $\lambda$, and repeats it all with new noise. The function `run_case` makes all those fits, in parallel.
# To save time, only the first repeat searches from random starts. The later repeats start from the first repeat's estimates.

# %%
import os

cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": repeats, "protocols": protocols}
study = im.paper.run_case(1, **setting, cache=cache, progress=False)

means = study.bands.drop(columns="repeat").groupby("lambda").mean()
errors = study.errors.groupby(["lambda", "training", "validation"])["rmse"].mean()
own = errors[[trained == tested for _, trained, tested in errors.index]]
on_d0 = errors.xs("d0", level="validation")
first_spreads = {
    factor: study.ensemble(factor).predict(unseen) for factor in means.index
}

# %% [markdown]
# There are {eval}`len(means)` values of $\lambda$, evenly spaced in the logarithm from ¼ to 4. With {eval}`len(protocols)` protocols and
# {eval}`repeats` repeats, that makes {eval}`len(study.estimates)` fits. Move the slider in {numref}`fig-case1-explore` to go through them.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
views = {
    "last beat": (*traces.LAST_BEAT, -0.05, 1.1),
    "all beats": (*traces.BEATS, -0.1, 3),
    "tail": (*traces.TAIL, -4, 0.5),
    "all of d0": (0, unseen.protocol.duration, -4, 3),
}
explore.slider(first_spreads, study.estimates, true, unseen.protocol, truth, views)

# %% [markdown]
# :::{figure}
# :name: fig-case1-explore
# :alt: At lambda one quarter, five estimates lie far from the truth and from each other, and their predictions form a wide spread.
#
# **Turn the dial.** Each dot is one protocol's estimate of $p_1$ and $p_2$, and its line shows how the estimate moves with $\lambda$. The cross is
# the truth. The currents are the first repeat's predictions of d0. Drag over them to zoom, and untick a member to take it out of the
# spread. In print, or without JavaScript, the figure stays at λ = ¼.
# :::
#
# ## Each protocol bends the parameters its own way
#
# At $\lambda = 1$ every protocol finds the truth ({numref}`fig-case1-overview`a). As $\lambda$ moves away, each protocol's
# estimate sets off along its own path, while the repeats of any one protocol stay together. Noise is therefore not what
# separates them.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
paths = partial(case_figures.paths, true=true)
case_figures.overview(
    study, first_spreads, truth, case_figures.LAMBDAS, paths, reach=0.3
)

# %% [markdown]
# :::{figure}
# :name: fig-case1-overview
# :alt: A grid with five rows, one for each lambda. Away from lambda 1 the estimates scatter, the spread widens and the table of errors darkens.
#
# **Estimates, spreads and cross-validation in Case I.** Each row is one value of λ, and the rows share their scales. **a** The estimates from every repeat, which
# mostly hide one another. Each thin line shows how one protocol's mean estimate moves with λ. **b** The first repeat's spread during the action potentials, with the truth
# subtracted: it holds the truth where it spans zero. The tallest spikes run off the scale. **c** Each member's RMSE on each protocol, in pA (thousandths of a nA) and
# averaged over the repeats. The box marks d0, which no member was trained on.
# :::
#
# Column c of {numref}`fig-case1-overview` shows what a single experiment would hide. At $\lambda = 4$ a member's error on its own training data is
# {eval}`span(1000 * own[4])` pA, but on another protocol it reaches {eval}`sig(1000 * errors[4].max(), 3)` pA. For comparison, at $\lambda = 1$ every entry is
# {eval}`span(1000 * errors[1])` pA, which is the noise. At $\lambda = \frac14$ no fit is good, even to its own data.
#
# ## The width follows the error

# %% jupyter={"source_hidden": true} tags=["hide-input"]
case_figures.against_lambda(study)

# %% [markdown]
# :::{figure}
# :name: fig-case1-error
# :alt: Three V-shaped plots against lambda, all lowest at lambda 1 and higher on the left.
#
# **Error and width against the discrepancy**, averaged over the repeats and on one scale. **a** Each member's RMSE on its training
# data, which traces the profile likelihood. **b** Its RMSE on d0. **c** The mean width of the spread.
# :::
#
# Every profile in {numref}`fig-case1-error`a has its lowest point at $\lambda = 1$, so any one protocol would find $g$ if $g$ were free.
#
# The error on d0 (b) cannot be known until d0 is recorded. The width of the spread (c) is known beforehand, and it rises and falls with that error. Here the training error (a)
# would have warned us too. What the spread adds is *where* in a new protocol the doubt lies, and roughly how large it is there.
#
# The error and the width both rise faster below $\lambda = 1$ than above it. A conductance four times too small gives a mean error of {eval}`sig(on_d0[0.25].mean())` nA, and one four times too large
# gives {eval}`sig(on_d0[4].mean())` nA. If the conductance is too large, a fit can make up for it by opening fewer channels. If it is too
# small, even opening every channel may not give enough current.
#
# When the model is right, the spread holds the truth at {eval}`pct(means.loc[1, "coverage"])` of the samples. That looks like a confidence level, but it follows from the number of members alone.
# If $k$ members err independently, they all fall on one side of the truth with probability $2^{1-k}$, which for our {eval}`len(protocols)` members is {eval}`pct(2 ** (1 - len(protocols)))`. So chance alone puts the truth inside the spread at {eval}`pct(1 - 2 ** (1 - len(protocols)))` of the samples.
#
# An [appendix](appendix_tables.md) has the full tables of this case.
#
# ## The answer
#
# Yes. The spread is almost nothing when the model is right, and it widens as the conductance moves away from its true value, in step with the error on a new protocol.
#
# But the spread understates that error. When the model is wrong, it holds the truth at only {eval}`span(means.drop(1)["coverage"], pct)` of the samples, and it cannot show an error that every member shares.
# The [next chapter](case_2.md) tries a more realistic kind of wrong model.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Repeat Case I on one set of data with another parameter. Fix $p_3$, the prefactor of the closing rate, at ¼, 1 and 4 times its true
# value, and leave $g$ free. Does the width still follow the error?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
rows = {}
for factor in [0.25, 1, 4]:
    fixed = {"p3": factor * true["p3"]}
    ensemble = im.fit_ensemble(beattie, training, fixed=fixed, seed=seed)
    rows[factor] = ensemble.predict(unseen).summary(unseen, truth=truth)
other = pd.DataFrame(rows).T

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# It does. At ¼, 1 and 4 the spread is {eval}`listed(map(sig, other["width"]))` nA wide, and its midpoint has an RMSE of
# {eval}`listed(map(sig, other["midpoint_rmse"]))` nA. This time too large a value does the more harm, and the width shows that too.
# :::
#
# :::{admonition} Exercise 2
# :class: tip
# Is it the protocols that make the spread, or merely having several fits? At $\lambda = 4$, train on five recordings of *one* protocol,
# each with new noise, and compare the width.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 2
protocol, fixed = training[0].protocol, {"g": 4 * true["g"]}
takes = [
    im.synthesize(beattie, protocol, noise=noise, seed=(seed, 7, i)) for i in range(5)
]
alike = im.Ensemble([im.fit(beattie, take, fixed=fixed, seed=seed) for take in takes])
narrow = alike.predict(unseen).summary(unseen, truth=truth)

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# The spread is {eval}`sig(narrow["width"], 1)` nA wide, against {eval}`sig(one_repeat.loc[4, "width"])` nA with different protocols, and it holds the truth at
# {eval}`pct(narrow["coverage"])` of the samples. Repeats of one experiment measure noise, as error bars do. It takes different experiments to show discrepancy.
# :::
