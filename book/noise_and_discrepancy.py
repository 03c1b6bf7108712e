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
noise = 0.03  # nA
noises = [0.01, 0.03, 0.1, 0.3, 1, 3]  # nA, for the sweep
memories = [0, 3, 30, 300]  # ms
repeats = 10
chains, iterations = 4, 20_000  # of MCMC

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import beyond_figures
from support.text import pct, show, sig, span

# %% [markdown]
# ## Pooling the posteriors
#
# `ensemble.predict(protocol, posterior=0.9)` gives each member a Gaussian posterior, from the
# curvature of its fit, and carries that through to the predicted current. This is the Laplace
# approximation. The band is the central 90% of an equal mixture of the members' posteriors.
#
# Here it is for Case II, sampled at only 1 kHz and with ten times the usual noise.

# %%
import warnings
from dataclasses import replace
from itertools import product

import loky
import numpy as np
import pandas as pd
import pints
from scipy.signal import lfilter

import ionmodels as im

beattie, wang = im.load_model("beattie"), im.load_model("wang")
d0 = im.load_protocol("d0")


def record(truth, i, sd):
    protocol = im.load_protocol(f"d{i}")
    times = protocol.times(1.0)
    return im.synthesize(truth, protocol, noise=sd, seed=(seed, 3, i), times=times)


def members(sd):
    with warnings.catch_warnings(action="ignore"):  # heavy noise hides parameters
        return [
            im.fit(beattie, record(wang, i, sd), seed=seed, starts=8)
            for i in range(1, 6)
        ]


def width(fits, **kind):
    return im.Ensemble(fits).predict(d0, times=d0.times(1.0), **kind).width.mean()


noisy = members(10 * noise)
spread_width, pooled_width = width(noisy), width(noisy, posterior=0.9)

# %% [markdown]
# The spread of the five estimates is {eval}`sig(spread_width)` nA wide on d0, and the pooled band {eval}`sig(pooled_width)` nA.
#
# We check the approximation for the member trained on d4, against the Haario–Bardenet sampler of PINTS ([Clerx et al., 2019b](https://doi.org/10.5334/jors.252)). That takes
# a fit's log-likelihood as it is, and the prior is flat.

# %%
fit = noisy[3]
free, covariance = fit.covariance.index, fit.covariance.to_numpy()


def run_chain(i):
    np.random.seed([seed, i])  # PINTS' only generator
    start = np.random.multivariate_normal([fit.parameters[p] for p in free], covariance)
    method = pints.HaarioBardenetACMC
    sampler = pints.MCMCController(
        fit.log_likelihood(), 1, [start], covariance, method=method
    )
    sampler.set_max_iterations(iterations)
    sampler.set_log_to_screen(False)
    return sampler.run()[0, iterations // 4 :: 10]


with loky.ProcessPoolExecutor() as pool:
    sampled = np.array(list(pool.map(run_chain, range(chains))))
draws = pd.DataFrame(np.concatenate(sampled), columns=free)
ratios = draws.std() / pd.Series(dict(fit.standard_errors))
rhat = pints.rhat(sampled).max()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
beyond_figures.laplace(fit, draws)

# %% [markdown]
# :::{figure}
# :name: fig-laplace
# :alt: Nine histograms of MCMC draws, each closely followed by a Gaussian curve.
#
# **The Laplace approximation against MCMC**, for each parameter of the Beattie model on noisy Wang data.
# :::
#
# The chains agree, with $\hat R$ at most {eval}`sig(rhat, 4)`. In {numref}`fig-laplace` the sampled standard deviations are {eval}`span(ratios)` times the approximate ones. The
# approximation will be poor for a parameter that is [unidentified](identifiability.md) or on a
# bound.
#
# ## Where noise overtakes discrepancy
#
# Now we sweep the noise. An ensemble that holds one member twice gives the posterior band of that member alone.

# %%
rows = []
for sd in noises:
    fits = members(sd)
    alone = np.mean([width([member, member], posterior=0.9) for member in fits])
    rows.append((sd, width(fits), width(fits, posterior=0.9), alone))
sweep = pd.DataFrame(rows, columns=["noise", "spread", "pooled", "one member"])
discrepancy = sweep["spread"].iloc[0]
overtaken = sweep.loc[sweep["one member"] > discrepancy, "noise"].min()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
beyond_figures.noise_sweep(sweep)


# %% [markdown]
# :::{figure}
# :name: fig-noise
# :alt: The single member's width rises with the noise, while the spread stays flat until the two approach each other at high noise.
#
# **Three widths against the noise**, on logarithmic axes: the spread of the five estimates, the 90% posterior band
# of a single member (averaged over the members), and the 90% pooled band.
# :::
#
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


# %%
def with_memory(recording, memory, rng):
    kept = np.exp(-1 / memory) if memory else 0.0
    shocks = rng.normal(0, noise * np.sqrt(1 - kept**2), len(recording.times))
    errors = lfilter([1], [1, -kept], shocks, zi=[kept * rng.normal(0, noise)])[0]
    return replace(recording, current=recording.current + errors)


def trial(scenario):
    (truth, memory), rng, rows = scenario, np.random.default_rng([seed, 6]), []
    clean = [record(truth, i, 0) for i in range(6)]
    with warnings.catch_warnings(action="ignore"):  # slow noise looks like an offset
        centres = [
            im.fit(beattie, data, seed=seed, starts=8).parameters for data in clean[1:]
        ]
        for _ in range(repeats):
            unseen, *training = (with_memory(data, memory, rng) for data in clean)
            fits, misses = [], []
            for data, centre in zip(training, centres, strict=True):
                fits.append(member := im.fit(beattie, data, seed=seed, start=centre))
                misses.append(
                    (member.parameters["g"] - centre["g"]) / member.standard_errors["g"]
                )
            ensemble = im.Ensemble(fits)
            spread = ensemble.predict(unseen).width.mean()
            held = ensemble.predict(unseen, coverage=0.9).summary(unseen)["coverage"]
            rows.append((truth.name, memory, spread, np.mean(np.square(misses)), held))
    return pd.DataFrame(
        rows, columns=["data", "memory", "width", "variance ratio", "coverage"]
    )


with loky.ProcessPoolExecutor() as pool:
    trials = pd.concat(pool.map(trial, product([beattie, wang], memories)))
means = trials.groupby(["data", "memory"]).mean()
means["variance ratio"] **= 0.5

# %% jupyter={"source_hidden": true} tags=["hide-input"]
names = {"width": "spread (nA)", "variance ratio": "scatter of g ÷ its standard error"}
names |= {"coverage": "90% band holds", "memory": "memory (ms)"}
show(means.rename(index=str.title, level="data"), 2, ["coverage"], headings=names)

# %% [markdown]
# :::{table}
# :name: tab-memory
#
# **The Beattie model under noise with a memory**, on its own data and on Wang data. The bands are for d0.
# :::
#
# Three things follow from {numref}`tab-memory`.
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
