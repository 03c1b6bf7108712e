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
cutoffs = [500, 200]  # Hz, of a filter
memories = [3, 10, 30, 100, 300]  # ms
studies, wrong_studies = 60, 10  # for each noise, with a right and a wrong model
channel_counts, cells_each = [20, 100, 1000, 10_000, 100_000], 8
chains, iterations = 4, 20_000  # of MCMC

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import beyond_figures
from support.text import count, pct, show, sig, span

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
from scipy.linalg import expm
from scipy.signal import bessel, lfilter, sosfilt

import ionmodels as im

beattie, wang = im.load_model("beattie"), im.load_model("wang")
d0 = im.load_protocol("d0")


def record(truth, i, sd, interval=1.0):
    protocol = im.load_protocol(f"d{i}")
    times = protocol.times(interval)
    return im.synthesize(truth, protocol, noise=sd, seed=(seed, 3, i), times=times)


def members(sd):
    with warnings.catch_warnings(action="ignore"):  # we count the unidentified below
        return [
            im.fit(beattie, record(wang, i, sd), seed=seed, starts=8)
            for i in range(1, 6)
        ]


def width(fits, **kind):
    with warnings.catch_warnings(action="ignore", category=im.IdentifiabilityWarning):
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
rows, unidentified = [], {}
for sd in noises:
    fits = members(sd)
    alone = np.mean([width([member, member], posterior=0.9) for member in fits])
    rows.append((sd, width(fits), width(fits, posterior=0.9), alone))
    unidentified[sd] = np.mean([bool(member.unidentified) for member in fits])
sweep = pd.DataFrame(rows, columns=["noise", "spread", "pooled", "one member"])
discrepancy = sweep["spread"].iloc[0]
overtaken = sweep.loc[sweep["one member"] > discrepancy, "noise"].min()
hiding = min((sd for sd in noises if unidentified[sd]), default=np.inf)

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
# The right end of the figure is rough. From a noise of {eval}`f"{hiding:g}"` nA on, some members leave a parameter unidentified, and at {eval}`noises[-1]` nA {eval}`pct(unidentified[noises[-1]])` of them do.
# The package then warns that the posterior band may be far too wide.
#
# ## Noise with a memory
#
# Real noise is correlated in time, since every amplifier filters it and every baseline wanders. Neighbouring samples then repeat part of one another's noise, so they tell less than
# their number suggests. An error bar that ignores this is too small.
#
# So each fit measures the correlation of its noise. It averages the residuals over blocks of 1, 2, 4, … samples, up to 150 ms. Independent noise averages away quickly as the blocks grow, and correlated
# noise slowly. To those variances we fit white noise plus some autoregressive processes, in the manner of [Guerrier et al. (2013)](https://doi.org/10.1080/01621459.2013.799920).
#
# A wrong model leaves slow residuals too, and they must not pass for noise. But noise is alike everywhere, while a model's error comes in bursts where the current changes. So a size of block counts only while
# the residuals look like one normal distribution, at least where the current is flattest.
#
# Let $\Sigma$ be the covariance of the noise, and $J$ the derivatives of the fitted current by the parameters. The estimate then has the covariance
#
# $$
# (J^\top J)^{-1} \, J^\top \Sigma J \, (J^\top J)^{-1} .
# $$ (eq-sandwich)
#
# The diagonal of $\Sigma$ in {eq}`eq-sandwich` is the mean squared residual, so for independent noise this is the usual formula. Standard errors, `Fit.covariance`, `Fit.prediction_error` and posterior bands all come from it.
# `Fit.aic` and `Fit.log_likelihood` still assume independent noise.
#
# ### Do the error bars hold?
#
# We try three kinds of noise, all of {eval}`noise` nA and sampled at 2 kHz. The first is white. The second has passed a four-pole Bessel filter, as in an amplifier. The third has a *memory*: it is
# autoregressive, and its correlation falls by a factor of $e$ over the stated time.


# %%
def white(samples, rng):
    return rng.normal(size=samples)


def filtered(cutoff):
    sections = bessel(4, cutoff, fs=8000, norm="mag", output="sos")
    return lambda samples, rng: sosfilt(sections, white(4 * samples, rng))[::4]


def remembering(memory):
    kept = np.exp(-0.5 / memory)
    return lambda samples, rng: lfilter([1], [1, -kept], white(samples, rng))


kinds = {"white": white}
kinds |= {f"filtered at {cutoff} Hz": filtered(cutoff) for cutoff in cutoffs}
kinds |= {f"memory of {memory} ms": remembering(memory) for memory in memories}


# %% [markdown]
# A *study* fits the Beattie model to d2, d3 and d4, and predicts d0. For each fit we ask whether its 95% intervals hold the true parameters. We ask the same of the usual intervals, which take the noise as independent.
#
# We also apply the report's [test of disagreement](report.md), which asks whether the members differ by more than their noise explains. If it says so of a right model, that is a *false alarm*.


# %%
def usual_errors(clean):
    """The standard errors under independent noise of the same size."""
    errors = noise * white(len(clean.times), np.random.default_rng(seed))
    data = replace(clean, current=clean.current + errors)
    return pd.Series(dict(im.fit(beattie, data, starts=1).standard_errors))


def run_studies(scenario):
    (truth, repeats), kind = scenario
    rng, rows = np.random.default_rng([seed, 6]), []
    clean = [record(truth, i, 0, interval=0.5) for i in (0, 2, 3, 4)]
    usual = pd.DataFrame([usual_errors(data) for data in clean[1:]]).to_numpy()
    for number in range(repeats):
        errors = [kinds[kind](len(data.times), rng) for data in clean]
        unseen, *training = (
            replace(data, current=data.current + noise * own / own.std())
            for data, own in zip(clean, errors, strict=True)
        )
        with warnings.catch_warnings(action="ignore"):  # the table counts them
            ensemble = im.fit_ensemble(beattie, training, starts=1)
        misses = (ensemble.parameters - pd.Series(dict(beattie.parameters))).abs()
        stated = pd.DataFrame([dict(fit.standard_errors) for fit in ensemble.fits])
        row = {
            "truth": truth.name,
            "noise": kind,
            "usual intervals": np.mean(misses.to_numpy() < 1.96 * usual),
            "our intervals": np.mean(misses.to_numpy() < 1.96 * stated.to_numpy()),
            "disagree": ensemble.disagreement.is_beyond_noise,
            "warned": bool(ensemble.warnings),
        }
        if number < wrong_studies:  # these take longer, and vary less
            band = ensemble.predict(unseen, coverage=0.9)
            row["band"] = band.summary(unseen)["coverage"]
            row["spread"] = ensemble.predict(unseen).width.mean()
        rows.append(row)
    return pd.DataFrame(rows)


scenarios = product([(beattie, studies), (wang, wrong_studies)], kinds)
with loky.ProcessPoolExecutor() as pool:
    results = pd.concat(pool.map(run_studies, scenarios))
means = results.groupby(["truth", "noise"], sort=False).mean()
right, wrong = means.loc["beattie"], means.loc["wang"]
within = right.drop([f"memory of {memory} ms" for memory in memories if memory > 30])

# %% jupyter={"source_hidden": true} tags=["hide-input"]
verdicts = right[["usual intervals", "our intervals"]].assign(
    **{
        "false alarms": right["disagree"],
        "Case II found": wrong["disagree"],
        "any warning": right["warned"],
    }
)
show(verdicts, percent=verdicts.columns)


# %% [markdown]
# :::{table}
# :name: tab-memory
#
# **Error bars and verdicts under correlated noise.** The first two columns give the share of 95% intervals that hold the truth. The others give a share of the studies.
# All are for the right model, except *Case II found*, which is how often the test rejects the Beattie model on Wang data.
# :::
#
# Up to a memory of 30 ms, our intervals hold {eval}`span(within["our intervals"], pct)` ({numref}`tab-memory`). The usual ones fall to {eval}`pct(within["usual intervals"].min())`.
# In that range the test gives a false alarm in {eval}`count(round(studies * within["disagree"].sum()))` of the {eval}`studies * len(within)` studies, and it finds Case II in {eval}`span(wrong.loc[within.index, "disagree"], pct)` of its studies.
#
# Much slower noise cannot be told from the model's error, and then both fail. At a memory of {eval}`memories[-1]` ms the intervals hold {eval}`pct(right["our intervals"].iloc[-1])`, and
# {eval}`pct(right["disagree"].iloc[-1])` of the studies give a false alarm.
#
# There are three more limits. The memory is measured from the data, so they must last far longer than it. With under a second of data in all, a memory of several ms is measured poorly, and the intervals are somewhat too narrow.
#
# Here only the noise was filtered, but an amplifier's filter also delays and rounds the current. That is an error of the model, which no error bar allows for.
# It matters if the filter is not much faster than the channel, and `mask_ms` and `delay_ms` take out only part of it. A [clamp](clamp.md) puts the filter into the model.
#
# And the noise of the channels' own opening grows with the current, and we give the whole recording one noise. In that case only blocks of up to 26 ms are used, and the standard errors are rough. The last section tries that noise.
#
# ### What slow noise does to the bands
#
# Slow noise parts the members even if the model is right. Their spread on d0 grows from {eval}`sig(right["spread"].iloc[0])` nA under white noise to {eval}`sig(right["spread"].iloc[-1])` nA at the longest memory.
# That is real uncertainty, but it is not discrepancy. The wrong model's spread is {eval}`span(wrong["spread"])` nA.
#
# The calibrated band never assumes that the samples are independent. Asked for 90%, it holds {eval}`span(means["band"], pct)` of d0, over both models and every noise.
#
# ## Few channels
#
# Our equations give the share of the channels that are open *on average*. Each real channel opens and closes at random, so a cell with $N$ channels strays from that average, by an amount that falls as $1/\sqrt{N}$.
# How few channels does it take before a right model's members spread as widely as a wrong model's?
#
# We follow the number of channels in each state. Over a short time $\Delta t$, a channel goes from one state to another with the chances $\exp(Q \, \Delta t)$, where $Q$ holds the rates. So one multinomial draw shares out each state's channels.
# This is exact on a step. On a ramp we take the voltage in the middle of each ms.


# %%
def open_shares(protocol, times, totals, rng):
    """The share of open channels at each time, for cells with these totals."""
    grid = np.union1d(times, protocol.edges.round(6))
    rates = beattie.transition_matrix(protocol.voltage((grid[1:] + grid[:-1]) / 2))
    chances = expm(rates * np.diff(grid)[:, None, None]).clip(0)
    chances /= chances.sum(axis=2, keepdims=True)

    counts = [rng.multinomial(totals, beattie.steady_state(protocol.holding))]
    for chance in chances:
        counts.append(rng.multinomial(counts[-1], chance).sum(axis=1))
    opened = np.array(counts)[np.isin(grid, times), :, beattie.states.index("O")]
    return (opened / totals).T


# %% [markdown]
# Every cell gets the same total conductance, and the usual noise on top. So only the graininess of its current changes. As a check we add a cell with 10¹² channels, which should follow the equations.

# %%
totals = np.r_[np.repeat(channel_counts, cells_each), 10**12]
rng = np.random.default_rng([seed, 7])

grainy, mismatch = [], 0
for i in 0, 2, 3, 4:
    smooth = record(beattie, i, 0)
    force = smooth.protocol.voltage(smooth.times) - smooth.reversal
    opened = open_shares(smooth.protocol, smooth.times, totals, rng)
    *currents, check = beattie.parameters["g"] * opened * force
    mismatch = max(mismatch, np.abs(check - smooth.current).max())
    grainy.append([replace(smooth, current=rng.normal(c, noise)) for c in currents])

# %% [markdown]
# It does, within {eval}`sig(mismatch, 1)` nA. Each of the other cells now gets a study, as above.

# %%
rows = []
for total, unseen, *training in zip(totals[:-1], *grainy, strict=True):
    with warnings.catch_warnings(action="ignore"):  # the table counts them
        ensemble = im.fit_ensemble(beattie, training, starts=1)
    band = ensemble.predict(unseen, coverage=0.9)
    rows.append(
        {
            "channels": total,
            "spread (nA)": ensemble.predict(unseen).width.mean(),
            "90% band (nA)": band.width.mean(),
            "it holds": band.summary(unseen)["coverage"],
            "where current flows": band.summary(unseen, flowing=True)["coverage"],
            "false alarms": ensemble.disagreement.is_beyond_noise,
            "any warning": bool(ensemble.warnings),
            "disagreement": ensemble.disagreement.ratio,
        }
    )
few = pd.DataFrame(rows)
by_count = few.groupby("channels").mean()
by_count["disagreement"] = few.groupby("channels")["disagreement"].median()

case_2 = im.fit_ensemble(beattie, [record(wang, i, noise) for i in (2, 3, 4)])
wrong_spread = case_2.predict(unseen).width.mean()
# Where a line through the logarithms of the mean spreads meets Case II's.
line = np.polyfit(np.log(by_count["spread (nA)"]), np.log(by_count.index), 1)
crossing = np.exp(np.polyval(line, np.log(wrong_spread)))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
on_d0 = grainy[0]
hundred_channels = on_d0[list(totals).index(100)]
average = record(beattie, 0, sd=0)
beyond_figures.few_channels(hundred_channels, average, few, wrong_spread)

# %% [markdown]
# :::{figure}
# :name: fig-few
# :alt: A ragged current from a hundred channels, and the spread falling along a straight line as the number of channels grows. It meets Case II's spread at a few tens of channels.
#
# **A right model with few channels.** (a) The current of 100 channels during the action potentials of d0, and the average that the equations give. (b) The members' spread in each cell, against its number of channels.
# :::
#
# A right model spreads as widely as Case II only below about {eval}`sig(crossing, 1)` channels ({numref}`fig-few`). With 100 channels its spread is {eval}`pct(by_count.loc[100, "spread (nA)"] / wrong_spread)` of Case II's, and with 1,000 it is {eval}`pct(by_count.loc[1000, "spread (nA)"] / wrong_spread)`.
# A current of some nA, through channels that each pass about a pA, needs thousands at the least. So this matters for a patch of membrane, and hardly for a whole cell.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(by_count, digits=2, percent=by_count.columns[2:6])

# %% [markdown]
# :::{table}
# :name: tab-few
#
# **The bands and the test of disagreement, for a right model with few channels.** The widths and shares are means over the cells. The *disagreement* is a median: it is how many times further apart the fits are than the measured noise explains.
# :::
#
# The calibrated band mostly copes ({numref}`tab-few`). It widens as the channels get fewer, and holds {eval}`span(by_count["it holds"], pct)` of d0. Where current flows it holds {eval}`span(by_count.loc[100:, "where current flows"], pct)` from 100 channels up, but only {eval}`pct(by_count["where current flows"].iloc[0])` with {eval}`channel_counts[0]`.
#
# The test of disagreement does not cope. It gives a false alarm in {eval}`pct(few["false alarms"].mean())` of these cells. Even with {eval}`count(channel_counts[-1])` channels, the share is {eval}`pct(by_count["false alarms"].iloc[-1])`.
# The channels' noise lasts as long as their slowest gate, which is hundreds of ms. That is beyond the memory that the test can measure.
#
# So on a real cell, heed the size of the disagreement and not just the verdict. Here its median is {eval}`span(by_count["disagreement"])`, while Case II gives {eval}`sig(case_2.disagreement.ratio)`.
