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
# # Noise beside discrepancy
#
# The paper treats each member as a point. That is fair for long, clean recordings, where noise
# hardly moves an estimate. For short or noisy ones each member is uncertain in its own right,
# and the band should show both kinds of doubt.

# %%
seed = 0
noise = 0.03  # nA, for the autocorrelated noise
noises = [0.01, 0.03, 0.1, 0.3, 1, 3]  # nA, for the sweep
memories = [0, 3, 30, 300]  # ms
repeats = 10

# %% tags=["hide-cell"]
import pandas as pd
from support import beyond_figures, experiments, posterior
from support.text import pct, show, sig, span

setting = {"protocol": "d4", "noise": 0.3, "interval": 1.0, "seed": seed}
fit, (draws, rhat) = posterior.fit(**setting), posterior.sample(**setting)
draws = pd.DataFrame(draws)
ratios = draws.std() / pd.Series(dict(fit.standard_errors))

# %% [markdown]
# ## Pooling the posteriors
#
# `ensemble.predict(protocol, posterior=0.9)` gives each member a Gaussian posterior, from the
# curvature of its fit, and carries that through to the predicted current. This is the Laplace
# approximation. The band is the central 90% of an equal mixture of the members' posteriors.
#
# {numref}`fig-laplace` checks the approximation against the Haario–Bardenet sampler of PINTS
# {cite:p}`pints`, with {eval}`posterior.CHAINS` chains of {eval}`f"{posterior.ITERATIONS:,}"` iterations
# ($\hat R$ at most {eval}`sig(rhat, 4)`). The test is a hard one: the wrong model on {eval}`setting["protocol"]`,
# sampled at only 1 kHz, with noise of {eval}`setting["noise"]` nA.

# %% mystnb={"figure": {"caption": "**The Laplace approximation against MCMC**, for each parameter of the Beattie model on noisy Wang data.", "name": "fig-laplace"}, "image": {"alt": "Nine histograms of MCMC draws, each closely followed by a Gaussian curve."}} tags=["hide-input"]
beyond_figures.laplace(fit, draws)

# %% [markdown]
# The sampled standard deviations are {eval}`span(ratios)` times the approximate ones. The
# approximation will be poor for a parameter that is [unidentified](identifiability.md) or on a
# bound.
#
# ## Where noise overtakes discrepancy
#
# We repeat Case II at 1 kHz with ever more noise.

# %% mystnb={"figure": {"caption": "**Three widths against the noise**, on logarithmic axes: the spread of the five estimates, the 90% posterior band of a single member (averaged over the members), and the 90% pooled band.", "name": "fig-noise"}, "image": {"alt": "The single member's width rises with the noise, while the spread stays flat until the two approach each other at high noise."}} tags=["hide-input"]
sweep = experiments.noise_sweep(noises, 1.0, seed)
beyond_figures.noise_sweep(sweep)
discrepancy = sweep["spread"].iloc[0]
overtaken = sweep.loc[sweep["one member"] > discrepancy, "noise"].min()

# %% [markdown]
# With little noise the spread is {eval}`sig(discrepancy)` nA, all of it discrepancy, and one member's
# posterior band is {eval}`sig(sweep["one member"].iloc[0], 1)` nA wide ({numref}`fig-noise`). The first
# noise in our sweep at which a single posterior is wider than that discrepancy is
# {eval}`sig(overtaken, 1)` nA, which is as large as the current itself. For whole-cell recordings of
# several seconds, then, discrepancy dominates, and pooling adds little.
#
# ## Autocorrelated noise
#
# Real noise has a memory, from filters and from slow drift. We give it one, as a first-order
# autoregressive process at 1 kHz whose correlation falls by a factor of $e$ over the stated
# time. Its standard deviation stays at {eval}`noise` nA. The Beattie model is fitted to its own data and to Wang
# data, {eval}`repeats` times each.

# %% tags=["hide-input"]
rows = experiments.autocorrelation(memories, seed, noise, repeats)
means = rows.groupby(["data", "memory"]).mean()
means["variance ratio"] **= 0.5
names = {"width": "spread (nA)", "variance ratio": "scatter of g ÷ its standard error"}
names["coverage"] = "90% band holds"
show(means.rename(columns=names).rename_axis(["data", "memory (ms)"]), 2, ["90% band holds"])

# %% [markdown]
# Three things follow.
#
# - **Standard errors become far too small.** At the longest memory the real scatter of the
#   conductance is {eval}`sig(means.loc[("beattie", memories[-1]), "variance ratio"])` times its standard
#   error. Standard errors assume independent noise. So does the pooled posterior band, which has
#   the same fault.
# - **The spread grows even for the right model**, from
#   {eval}`sig(means.loc[("beattie", memories[0]), "width"])` to
#   {eval}`sig(means.loc[("beattie", memories[-1]), "width"])` nA. That is real uncertainty, but it is not
#   discrepancy. The wrong model's spread is {eval}`span(means.loc["wang", "width"])` nA.
# - **The calibrated band holds up**, with a coverage of {eval}`span(means["coverage"], pct)` on d0,
#   because it never assumes that the samples are independent.
