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
# # A wrong model depends on its experiment
#
# An *ion channel* is a protein in a cell's membrane that opens and shuts, and lets an electric current through while it is open.
# Each heartbeat is a pulse of voltage in the heart's cells, and the potassium current of a channel called *hERG* helps to end the pulse.
#
# Many drugs block hERG by accident. The pulse then ends late, and that can set off a lethal disturbance of the heart's rhythm
# ([Sanguinetti and Tristani-Firouzi, 2006](https://doi.org/10.1038/nature04710)). So new drugs are screened against hERG, and models of the channel, placed
# inside a model of the whole cell, help to judge the risk ([Li et al., 2017](https://doi.org/10.1161/CIRCEP.116.004628)).
#
# A model of the channel is fitted to the current of a single cell in a dish, recorded while the voltage is switched between a few values. It is then used to predict heartbeats, skipped
# beats and the effects of drugs, which are far from its training data. Anyone who relies on such a prediction needs to
# know how far off it may be. Ordinary error bars do not say, because they assume that the model is right.
#
# **The question.** What happens to the fitted parameters of a model that is slightly wrong, and do its error bars notice?
# We need no electrophysiology to find out. This chapter repeats the opening example of [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6), which we call "the paper".

# %%
seed = 0
noise = 0.01  # standard deviation of each observation
repeats = 10
timescale = 10  # of the second exponential
sizes = [11, 101]  # points in a window
chains, iterations, burn_in = 4, 25_000, 5_000  # of MCMC

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import toy_figures
from support.text import show, sig, span

# %% [markdown]
# ## One model, five experiments
#
# A quantity decays on two time scales, and we model it with one. The truth $y^*$ and the model $y$ are
#
# $$
# \begin{aligned}
# y^*(t) &= e^{-t} + e^{-t/\tau}, \\
# y(t; \theta) &= \theta_1 e^{-t/\theta_2},
# \end{aligned}
# $$ (eq-toy)
#
# with $\tau$ = {eval}`timescale`. The truth's first term is a fast decay, and its second is a slow one. No choice of $\theta$ makes the two lines of {eq}`eq-toy` equal. That gap, which no
# fit can close, is called *model discrepancy*.

# %%
import numpy as np
import pandas as pd
from scipy.optimize import least_squares


def truth(times, tau=timescale):
    return np.exp(-times) + np.exp(-times / tau)


def model(times, theta1, theta2):
    return theta1 * np.exp(-times / theta2)


# %% [markdown]
# Here an experiment, or *design*, is a choice of when to look. We compare four evenly sampled windows of
# time, T1 to T4. The fifth design, "T all", looks in all four windows.
#
# We make two noisy records of the decay: a sparse one with {eval}`sizes[0]` points in each window, and a dense one with {eval}`sizes[-1]`. Each design uses only its own points from a record.

# %%
windows = {"T1": (0, 0.1), "T2": (0, 1), "T3": (0.2, 1.2), "T4": (0.5, 1)}
designs = [*windows, "T all"]


def observe(points, repeat=0, tau=timescale):
    """The times, the data, and a row for each design that marks what it sees."""
    grids = [np.linspace(*ends, points).round(9) for ends in windows.values()]
    times = np.unique(grids)
    errors = np.random.default_rng([seed, points, repeat]).normal(0, noise, len(times))
    seen = np.array([np.isin(times, grid) for grid in [*grids, times]])
    return times, truth(times, tau) + errors, seen


records = {points: observe(points) for points in sizes}

# %% [markdown]
# We make the first fit by hand. *Least squares* looks for the $\theta$ with the smallest sum of squared errors, and SciPy can do that for design T2 of the sparse record.

# %%
times, data, seen = records[sizes[0]]
in_t2 = seen[designs.index("T2")]


def residuals(theta):
    return model(times[in_t2], *theta) - data[in_t2]


by_hand = least_squares(residuals, [2, 1], bounds=(0, 10)).x

# %% [markdown]
# The package `ionmodels` makes such a fit for every design in one call. A `Simulator` is a model, with a first guess and bounds for its parameters.
# `Observations` are a design with its data. The fits together are called an *ensemble*, and each fit is a *member* of it.

# %%
import ionmodels as im

decay = im.Simulator(
    lambda theta, times: model(times, theta["θ₁"], theta["θ₂"]),
    parameters={"θ₁": 2, "θ₂": 1},
    bounds={"θ₁": (0, 10), "θ₂": (0, 10)},
)


def fit_each_design(times, data, seen):
    observations = [
        im.Observations(times[own], data[own], name)
        for name, own in zip(designs, seen, strict=True)
    ]
    return im.fit_ensemble(decay, observations, starts=1)


ensembles = {points: fit_each_design(*record) for points, record in records.items()}
first = {points: ensemble.parameters for points, ensemble in ensembles.items()}

# %% [markdown]
# For T2 the package finds $\theta_2$ = {eval}`sig(first[sizes[0]].loc["T2", "θ₂"], 4)`, where we found {eval}`sig(by_hand[1], 4)` by hand.
#
# Now each fit to the dense record predicts a longer stretch of time. The range of those predictions, from the lowest to the highest, is their *spread*.

# %%
later = np.linspace(0, 2, 200)
dense = sizes[-1]
spread = ensembles[dense].predict(later)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
toy_figures.fits_and_errors(truth, records[dense], spread)

# %% [markdown]
# :::{figure}
# :name: fig-toy
# :alt: On the left, five exponential fits run close to the data. On the right, each fit's error is near zero inside its own window, and the errors fan out below zero at later times.
#
# **Five experiments give five answers.** **a** The dense record and the five fits. The bars mark the window of each design.
# **b** Each fit minus the truth, drawn thick inside the fit's own window.
# :::
#
# Inside its own window each fit is close to the truth ({numref}`fig-toy`b), so at first sight each looks good. Outside the windows the fits move apart.
# Their decay time $\theta_2$ comes out anywhere from {eval}`span(first[dense]["θ₂"], digits=3)`, because an
# early window sees much of the fast decay, and a late window sees more of the slow decay.
#
# ## More data do not close the gap
#
# Could noise be the cause? We fit once more, to data with no noise at all.

# %%
dense_times, _, dense_seen = records[dense]
noise_free = fit_each_design(dense_times, truth(dense_times), dense_seen).parameters

# %% [markdown]
# The decay times still run from {eval}`span(noise_free["θ₂"], digits=3)`. So the disagreement comes from the model, and noise only blurs it.
# To see how much it blurs, we repeat every experiment {eval}`repeats` times, with new noise each time.

# %%
fits = pd.concat(
    {
        (n, i): fit_each_design(*observe(n, i)).parameters
        for n in sizes
        for i in range(repeats)
    },
    names=["points", "repeat", "design"],
)
scatter = fits.groupby(["points", "design"])["θ₂"].agg(["mean", "std"])


# %% [markdown]
# We will compare the scatter of these estimates with a Bayesian measure of uncertainty: the posterior distribution, which needs only one record. With known noise $\sigma$, data $z_i$,
# and a uniform prior from 0 to 10 on each parameter, the logarithm of the posterior within those limits is
#
# $$
# -\frac{1}{2\sigma^2} \sum_i \bigl(y(t_i; \theta) - z_i\bigr)^2,
# $$ (eq-toy-posterior)
#
# plus a constant. We sample {eq}`eq-toy-posterior` by Markov chain Monte Carlo (MCMC). A chain proposes a random step, and
# takes it with a probability that favours the better fit. In the adaptive Haario–Bardenet method, the chain also learns the shape and size of a good step.
#
# The paper takes that method from the Python library PINTS ([Clerx et al., 2019b](https://doi.org/10.5334/jors.252)). We write it out, so that NumPy can move every chain of every design at once. You can skip this code, and exercise 2 checks it.


# %%
def log_posterior(theta, times, data, seen):
    """`theta` has the shape (chains, designs, 2)."""
    allowed = ((theta > 0) & (theta < 10)).all(axis=-1)
    residuals = model(times, theta[..., :1], np.abs(theta[..., 1:])) - data
    return np.where(allowed, -(seen * residuals**2).sum(-1) / (2 * noise**2), -np.inf)


def sample(record, start, rng):
    theta = start * rng.uniform(0.9, 1, (chains, *start.shape))
    height, draws = log_posterior(theta, *record), []
    mean, shape, size = theta, np.eye(2) * theta[..., None] / 100, np.ones_like(height)
    for i in range(iterations):
        step = np.linalg.cholesky(shape) @ rng.normal(size=(*theta.shape, 1))
        proposal = theta + size[..., None] * step[..., 0]
        proposed = log_posterior(proposal, *record)
        taken = np.log(rng.random(height.shape)) < proposed - height
        theta = np.where(taken[..., None], proposal, theta)
        height = np.where(taken, proposed, height)
        draws.append(theta)
        if i >= 200:  # adapt, ever more slowly; the three constants are PINTS' defaults
            rate = (i - 198) ** -0.6
            mean = mean + rate * (theta - mean)
            away = (theta - mean)[..., None]
            shape = shape + rate * (away * away.swapaxes(-1, -2) - shape)
            size = size * np.exp(rate * (taken - 0.234) / 2)  # the share to accept
    return dict(zip(designs, np.transpose(draws[burn_in:], (2, 1, 0, 3)), strict=True))


rng = np.random.default_rng(seed)
posteriors = {n: sample(records[n], first[n].to_numpy(), rng) for n in sizes}

# %% [markdown]
# Each posterior has {eval}`chains` chains of {eval}`f"{iterations:,}"` iterations, less the first
# {eval}`f"{burn_in:,}"` of each, as in the paper. We note each posterior's standard deviation, and the statistic $\hat R$, which is close to 1 when the chains agree.

# %%
import pints

for points, design in scatter.index:
    draws = posteriors[points][design]  # by chain, iteration and parameter
    scatter.loc[(points, design), "posterior"] = draws[..., 1].std()
    scatter.loc[(points, design), "rhat"] = pints.rhat(draws).max()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
toy_figures.estimates_and_regions(fits, posteriors)

# %% [markdown]
# :::{figure}
# :name: fig-toy-posteriors
# :alt: Parameter estimates form a cluster for each design. With more points the clusters and the credible regions shrink and separate.
#
# **More data make each estimate more precise, but the designs still disagree.** **a, c** The estimates from every repeat.
# **b, d** The regions that hold 99% of each posterior, for the first repeat. All four panels have one scale.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
names = {"mean": "mean estimate", "std": "sd over repeats", "posterior": "posterior sd"}
table = scatter.assign(rhat=scatter["rhat"].map("{:.3f}".format))
show(table, headings=names | {"rhat": "R-hat"}, download=scatter)

# %% [markdown]
# :::{table}
# :name: tab-toy
#
# **The decay time $\theta_2$ from each design**, with two measures of its uncertainty. R-hat is the larger of the two parameters' values of $\hat R$.
# :::
#
# The estimates fall into clusters ({numref}`fig-toy-posteriors`a), and ten times as many points only make
# each cluster tighter (c). As the data grow, a fit of a wrong model converges on the parameters that come closest to the truth at the times that it sees ([White, 1982](https://doi.org/10.2307/1912526)).
# A design that sees other times therefore converges on other parameters.
#
# A Bayesian analysis is no protection. In {numref}`tab-toy` each posterior's standard deviation is close to the standard deviation
# over the repeats. So the posterior measures well how far noise could move the estimate. But as the data
# grow, the posteriors shrink and separate ({numref}`fig-toy-posteriors`b, d), and each experiment becomes sure of an answer that the others rule out.
#
# ## The disagreement is information
#
# If the model were right, all five designs would converge on one answer. So their
# disagreement is evidence of discrepancy, and we can see it without knowing the truth.
#
# The spread in {numref}`fig-toy`b expresses the disagreement in the units of a prediction. It is
# thinnest where the fits cross, and opens up as we extrapolate. It does not have to
# contain the truth, and at late times it does not: every fit decays too fast.
#
# The spread is wider when the windows see very different decays. To show that, we change the truth to $\tau = 0.1$. The term $e^{-t/\tau}$ is now the fast one, and dies away so soon that only the earliest times show it.
# The fit to T1 then decays fast, while the fits to T3 and T4 follow the slower term $e^{-t}$ ({numref}`fig-toy-contrast`).

# %%
faster = observe(dense, tau=0.1)
faster_spread = fit_each_design(*faster).predict(later)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
toy_figures.fits_and_errors(lambda times: truth(times, 0.1), faster, faster_spread)


# %% [markdown]
# :::{figure}
# :name: fig-toy-contrast
# :alt: Two panels in which the fit to the earliest window decays far faster than the others, so the spread is wide.
#
# **Windows that see different decays give a wider spread.** The same designs, with $\tau = 0.1$.
# **a** The data and the fits. **b** Each fit minus the truth.
# :::
#
# ## What else has been tried
#
# Here are three other ways to admit that a model is wrong.
#
# **Ask less of the fit.** *Approximate Bayesian computation* keeps any parameters whose simulation comes close
# to the data in a few summary statistics. A loose match makes for a less confident answer. But someone has to
# choose the statistics and the tolerance, and it takes very many simulations. With a wrong model its credible
# regions are not reliable either ([Frazier et al., 2020](https://doi.org/10.1111/rssb.12356)).
#
# **Model the error.** [Kennedy and O'Hagan (2001)](https://doi.org/10.1111/1467-9868.00294) add a *discrepancy term* to the model's output, a Gaussian process
# that is fitted along with the parameters. [Lei et al. (2020a)](https://doi.org/10.1098/rsta.2019.0349) tried such terms on hERG. The term learns the error
# that it saw, and has little reason to be right in a very different experiment.
#
# **Learn the missing part.** A *neural differential equation* puts a neural network inside the model's
# equations, and [Lei and Mirams (2021)](https://doi.org/10.3389/fphys.2021.708944) did so for hERG. It is flexible, but its weights mean nothing to a
# physiologist, and a network too is least reliable far from its training data.
#
# The ensemble of [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6) adds nothing to the model. Each member is an ordinary fit, whose
# parameters keep their meaning. The cost is a few more experiments.
#
# ## The answer
#
# A wrong model gives each experiment its own parameters. On the dense record the decay time runs from {eval}`span(first[dense]["θ₂"], digits=3)`, while no
# posterior has a standard deviation above {eval}`sig(scatter.loc[dense, "posterior"].max(), 1)`. Error bars do not notice, because they measure only the noise.
# Comparing the fits to different experiments does notice.
#
# For an ion channel, an experiment is a sequence of voltages. The [next chapter](methods.md) compares fits to such experiments.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# With $\tau = 1$ the truth is $2e^{-t}$, and the model is right. Predict what happens to the five estimates of
# $\theta_2$ as the windows go from 11 to 101 to 1,001 points. Then check, and compare with $\tau = 10$.
# :::


# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
def range_of_decay_times(points, tau):
    ensemble = fit_each_design(*observe(points, tau=tau))
    spread = ensemble.apply(lambda fit: fit.parameters["θ₂"])
    return spread.upper - spread.lower


ranges = {
    tau: [range_of_decay_times(n, tau) for n in (11, 101, 1001)] for tau in (1, 10)
}


# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# With the right model the estimates span {eval}`sig(ranges[1][0])`, then {eval}`sig(ranges[1][1])`, then
# {eval}`sig(ranges[1][2])`. Only noise separates them, so they close in. With the wrong one they span
# {eval}`sig(ranges[10][0])`, {eval}`sig(ranges[10][1])` and {eval}`sig(ranges[10][2])`, and no amount of data brings them together.
# :::
#
# :::{admonition} Exercise 2
# :class: tip
# Do not take our sampler on trust. Sample the posterior of the sparse design T2 with PINTS'
# `HaarioBardenetACMC`, and compare the mean and standard deviation of $\theta_2$.
# :::


# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 2
class Posterior(pints.LogPDF):
    def n_parameters(self):
        return 2

    def __call__(self, theta):
        return float(log_posterior(theta, times, data, in_t2))


np.random.seed(seed)  # PINTS' only generator
start = first[sizes[0]].loc["T2"].to_numpy()
sampler = pints.MCMCController(Posterior(), 1, [start], method=pints.HaarioBardenetACMC)
sampler.set_max_iterations(iterations)
sampler.set_log_to_screen(False)
theirs, ours = sampler.run()[0, burn_in:, 1], posteriors[sizes[0]]["T2"][..., 1]

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# PINTS gives {eval}`sig(theirs.mean(), 4)` ± {eval}`sig(theirs.std())`, and our sampler gave
# {eval}`sig(ours.mean(), 4)` ± {eval}`sig(ours.std())`.
# :::
