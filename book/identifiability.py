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
# # A protocol that does not identify the model
#
# We have read the spread as a sign that the model is wrong. But other things can make the members disagree, or can mislead them all alike. This part of the book takes four of them in turn: a weak protocol, noise, a cell that changes, and imperfect apparatus.
#
# A protocol *identifies* a parameter if its recording pins that parameter down. We call a protocol *weak* if it fails to identify some parameter. For example, if the channels hardly ever make some transition during the protocol, the fit can give that transition almost any rate.
#
# **The question.** Can a weak protocol give a right model a wide spread, and how would we notice?

# %%
seed = 0
noise = 0.03  # nA

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import lookalike_figures
from support.text import pct, share, show, sig

# %% [markdown]
# ## Good fits that predict badly
#
# We make a weak protocol, named "one step", which goes from −80 mV to 0 mV and back. The Beattie model makes five recordings under this protocol, with new noise each time. We fit the Beattie model to each recording, so there is no discrepancy at all.

# %%
import warnings

import pandas as pd

import ionmodels as im

beattie = im.load_model("beattie")
steps = [(200, -80, -80), (1000, 0, 0), (500, -80, -80)]
one_step = im.Protocol(steps, name="one step")

repeats = {}
for i in range(1, 6):
    repeats[f"repeat {i}"] = im.synthesize(
        beattie, one_step, noise=noise, seed=(seed, i)
    )
with warnings.catch_warnings(action="ignore"):  # we print one of the warnings below
    weak = im.fit_ensemble(beattie, repeats, seed=seed)

d0 = im.load_protocol("d0")
spread = weak.predict(d0)
truth = im.simulate(beattie, d0)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
lookalike_figures.weak_protocol(weak.fits, spread, d0, truth)

# %% [markdown]
# :::{figure}
# :name: fig-weak
# :alt: On the left, five fits lie on top of each other and of the data. On the right, their predictions of an action potential differ widely.
#
# **A right model, trained on a single step.** **a** The five fits, over one of the recordings. **b** Their predictions for an action potential of d0.
# :::
#
# The five fits cannot be told apart, and each is as close to its data as the noise allows ({numref}`fig-weak`a). Yet their predictions differ widely (b).
# Over all of d0 the spread is {eval}`sig(spread.width.mean())` nA wide on average. That is wider than the spread of the wrong model in [Case II](case_2.md), so we could easily mistake it for discrepancy.
#
# The protocol visits only 0 and −80 mV, and at −80 mV almost no current flows, because that voltage is close to the reversal potential. The recording thus says little about the rates at other voltages, such as +40 or −120 mV. So a small change in the noise makes a large change in those rates.
#
# ## How to notice
#
# A weak protocol shows in the standard errors of a single fit: some of them are large. The package checks every fit, and lists those parameters in `fit.unidentified`. It also gives a warning, which starts with the name of the protocol.

# %%
import textwrap

print(textwrap.fill(weak.fits[0].warnings[0]))

# %% [markdown]
# A parameter counts as *unidentified* if it sits on a bound of the search, or if its standard error is above these limits:
#
# | Kind of parameter | Limit on its standard error |
# |---|---|
# | Most parameters, such as the conductance, or the prefactor $a$ of a rate $a e^{bV}$ | 25% of its value |
# | The slope $b$ of such a rate | 0.005 mV⁻¹, which changes a rate at 50 mV by about 25% |
# | A shift in voltage, such as $V_0$ in a model whose rates depend on $V - V_0$ | 2.5 mV |
#
# The 25% is our rule of thumb for "too loose to use".
#
# If a member has an unidentified parameter, you have three remedies. You can drop the member from the ensemble. You can fix its unidentified parameters at values that are known from elsewhere. Or you can group its recording with another one, so that the two train one member together (exercise 1).
#
# ## Do the paper's protocols pass?
#
# [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6) train on d1 to d5, and say that d0 does not identify either model. To check, we fit each model to its own data under each protocol.
# Standard errors depend only on the neighbourhood of the best fit, so one start from the true parameters is enough.

# %%
rows = []
for model in [beattie, im.load_model("wang")]:
    for i in range(6):
        data = im.synthesize(model, im.load_protocol(f"d{i}"), noise=noise, seed=seed)
        fit = im.fit(model, data, start=model.parameters)
        relative = pd.Series(fit.standard_errors) / pd.Series(fit.parameters)
        rows.append(
            (model.name.title(), data.name, relative.max(), bool(fit.unidentified))
        )
found = pd.DataFrame(rows, columns=["model", "protocol", "error", "flagged"])
largest = found.pivot_table("error", "model", "protocol")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(largest.map(lambda error: pct(error, 1)), download=found)

# %% [markdown]
# :::{table}
# :name: tab-loosest
#
# **The largest standard error of any parameter**, as a share of that parameter's value.
# :::
#
# The check flags {eval}`share(found["flagged"].sum(), len(found))` fits, and every entry of {numref}`tab-loosest` is well below 25%. So the paper's training protocols pass.
#
# Protocol d0 passes too, although it is the least informative of the six for the Beattie model.
# So at this noise and sampling rate, we cannot confirm the paper's claim that d0 fails to identify the models. The paper shows no data for that claim.
#
# ## The answer
#
# A weak protocol can give a right model a wide spread. With a single step as its protocol, the right model had a spread of {eval}`sig(spread.width.mean())` nA, though every fit looked perfect. The standard errors give this away, and the package warns when they are large.
#
# Take that warning seriously, but do not take its absence as proof. The check looks only near the best fit, so it can miss a second good fit far away. And standard errors do not allow for discrepancy, so on real recordings they are too small.
#
# Here the noise moved the members because the protocol was weak. The [next chapter](noise_and_discrepancy.md) asks whether noise can do the same under a good protocol.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Make a second weak protocol, with a step to +40 mV and then to −120 mV. Fit its recording alone, and then together with one recording of the first protocol. How well does each fit predict d0?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
other_step = im.Protocol([(200, -80, -80), (1000, 40, 40), (500, -120, -120)])
second = im.synthesize(beattie, other_step, noise=noise, seed=(seed, 6))
with warnings.catch_warnings(action="ignore"):  # the solution counts them
    alone = im.fit(beattie, second, seed=seed)
    together = im.fit(beattie, [repeats["repeat 1"], second], seed=seed)
noise_free = im.synthesize(beattie, d0, noise=0, seed=seed)

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# The new recording alone leaves {eval}`share(len(alone.unidentified), 9)` parameters unidentified, and its fit predicts the true current of d0 with an RMSE of {eval}`sig(alone.rmse_on(noise_free))` nA.
# Together, the two recordings leave {eval}`share(len(together.unidentified), 9)` unidentified, and the RMSE falls to {eval}`sig(together.rmse_on(noise_free))` nA. Two weak protocols can make one good member.
# :::
