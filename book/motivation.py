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
# The problem can be seen without any electrophysiology. This chapter repeats the opening
# example of {cite:t}`shuttleworth2024`: a quantity decays on two time scales, and we
# model it with one.

# %%
seed = 0
noise = 0.01  # standard deviation of each observation
repeats = 10
timescale = 10  # of the second exponential
sizes = [11, 101]  # points in a window
chains, iterations, burn_in = 4, 25_000, 5_000  # of MCMC

# %% tags=["hide-cell"]
from functools import partial
from itertools import product

import loky
import numpy as np
import pandas as pd
import pints
from scipy.optimize import curve_fit
from support import toy_figures
from support.text import show, sig, span

# %% [markdown]
# The truth $y^*$ and the model $y$ are
#
# $$
# y^*(t) = e^{-t} + e^{-t/\tau},
# \qquad
# y(t; \theta) = \theta_1 e^{-t/\theta_2},
# $$
#
# with $\tau$ = {eval}`timescale`. No choice of $\theta$ makes them equal. That gap, which no
# fit can close, is called *model discrepancy*.
#
# Here an experiment is a choice of when to look. We compare four windows of time, T1 to
# T4, and their union, Tall. Each window is sampled evenly, once with {eval}`sizes[0]` points
# and once with {eval}`sizes[1]`. Every observation gets Gaussian noise of standard
# deviation {eval}`noise`, and we fit by least squares, {eval}`repeats` times over with new noise.

# %%
windows = {"T1": (0, 0.1), "T2": (0, 1), "T3": (0.2, 1.2), "T4": (0.5, 1)}
designs = [*windows, "Tall"]


def truth(times, tau=timescale):
    return np.exp(-times) + np.exp(-times / tau)


def model(times, amplitude, decay_time):
    return amplitude * np.exp(-times / decay_time)


def observe(design, points, repeat=0, tau=timescale):
    """Times and data. Within a repeat, the designs share one noisy record."""
    grids = {
        name: np.linspace(*ends, points).round(9) for name, ends in windows.items()
    }
    times = np.unique(list(grids.values()))
    errors = np.random.default_rng([seed, points, repeat]).normal(0, noise, len(times))
    chosen = np.isin(times, grids.get(design, times))
    return times[chosen], (truth(times, tau) + errors)[chosen]


def least_squares(times, data):
    return curve_fit(model, times, data, [2, 1], bounds=(0, 10))[0]


def estimates(sizes, repeats, tau=timescale):
    rows = [
        (points, design, repeat, *least_squares(*observe(design, points, repeat, tau)))
        for points, design, repeat in product(sizes, designs, range(repeats))
    ]
    return pd.DataFrame(
        rows, columns=["points", "design", "repeat", "theta1", "theta2"]
    )


fits = estimates(sizes, repeats)
decay = fits.pivot_table("theta2", "design", "points", ["mean", "std"])

# %% tags=["hide-input"]
spans = {name: f"{start} to {end}" for name, (start, end) in windows.items()}
summary = (
    fits.query("points == @sizes[1]").groupby("design")[["theta1", "theta2"]].mean()
)
summary.columns = ["mean θ₁", "mean θ₂"]
summary.insert(0, "window", [spans.get(name, "all four") for name in summary.index])
show(summary.assign(**{"sd of θ₂": decay["std", sizes[1]]}))


# %% [markdown]
# The table shows the densely sampled fits. The decay time $\theta_2$ comes out anywhere
# from {eval}`span(decay["mean", sizes[1]], lambda x: sig(x, 3))`, depending on the window. An early window sees mostly the
# fast decay, and a late one sees more of the slow decay.
#
# For the first repeat we also find the Bayesian posteriors, with the known noise and a uniform prior
# from 0 to 10 on each parameter. We sample them with the Haario–Bardenet method of PINTS {cite:p}`pints`.


# %%
class Posterior(pints.LogPDF):
    def __init__(self, times, data):
        self.times, self.data = times, data

    def n_parameters(self):
        return 2

    def __call__(self, theta):
        if not (0 < theta[0] < 10 and 0 < theta[1] < 10):
            return -np.inf
        residuals = model(self.times, *theta) - self.data
        return -0.5 * (residuals @ residuals) / noise**2


def sample(experiment):
    points, design = experiment
    times, data = observe(design, points)
    np.random.seed([seed, points, designs.index(design)])  # PINTS' only generator
    starts = least_squares(times, data) * np.random.uniform(0.9, 1.0, (chains, 2))
    method = pints.HaarioBardenetACMC
    sampler = pints.MCMCController(
        Posterior(times, data), chains, starts, method=method
    )
    sampler.set_max_iterations(iterations)
    sampler.set_log_to_screen(False)
    return sampler.run()[:, burn_in:]


experiments = list(product(sizes, designs))
with loky.ProcessPoolExecutor() as pool:
    sampled = dict(zip(experiments, pool.map(sample, experiments), strict=True))
rhat = pd.Series(
    {key: pints.rhat(found).max() for key, found in sampled.items()}
).unstack()

# %% mystnb={"figure": {"caption": "**Five experiments give five answers.** Sparse sampling is on the left and dense sampling on the right. **a, b** One repeat's data, with each design's fit dashed. **c, d** The estimates from every repeat. **e, f** The 99% credible regions for the first repeat. **g, h** The fits carried on to later times, with their spread shaded.", "name": "fig-toy"}, "image": {"alt": "Eight panels. Exponential fits follow the data closely, their parameter estimates form separate clusters, the credible regions shrink apart with more data, and the predictions fan out at late times."}} tags=["hide-input"]
observed = {
    points: {name: observe(name, points) for name in windows} for points in sizes
}
draws = {key: found[:, ::20].reshape(-1, 2) for key, found in sampled.items()}
toy_figures.overview(truth, model, observed, fits, draws)

# %% [markdown]
# ## More data do not help
#
# Each fit in {numref}`fig-toy`a and b looks good inside its own window, so a plot of
# residuals raises little alarm. Yet the estimates fall into clusters (c, d), and ten times
# as many samples only make each cluster tighter. A design converges on the best wrong
# model *for that design*.
#
# A Bayesian analysis is no protection (e, f). The posterior measures how far noise could
# move the estimate, on the assumption that the model is right. As the data grow the
# regions shrink and separate, and each experiment becomes sure of an answer that the
# others rule out.
#
# Each posterior comes from {eval}`chains` chains of {eval}`f"{iterations:,}"` iterations, less the first
# {eval}`f"{burn_in:,}"` of each. The table gives the larger $\hat R$ of the two parameters,
# which is close to 1 when the chains agree.

# %% tags=["hide-input"]
show(rhat.rename_axis("points per window"), digits=4)

# %% [markdown]
# ## The disagreement is information
#
# If the model were right, all five designs would converge on one answer. So their
# disagreement is evidence of discrepancy, and we can gather it without knowing the truth.
# Panels g and h express it in the units that matter, those of a prediction. The spread is
# thinnest where the fits cross, and opens up as we extrapolate. It does not have to
# contain the truth, and at late times it does not: every fit decays too fast.
#
# The effect grows when the windows see more of the mismatch. {numref}`fig-toy-contrast` runs the
# same curve ten times faster, so that the early window sees one decay and the late ones see the other.

# %%
faster = {name: observe(name, sizes[0], tau=0.1) for name in windows}
faster_fits = estimates(sizes[:1], 1, tau=0.1)

# %% mystnb={"figure": {"caption": "**Windows that see different decays give a wider spread.** The sparse designs again, with $\\tau = 0.1$. **a** The data and the fits. **b** The predictions, with their spread shaded.", "name": "fig-toy-contrast"}, "image": {"alt": "Two panels in which the fit to the earliest window decays far faster than the others, so the spread is wide."}} tags=["hide-input"]
toy_figures.contrast(partial(truth, tau=0.1), model, faster, faster_fits)

# %% [markdown]
# For an ion channel the experiment is a voltage protocol, and the
# [next chapter](methods.md) sets up the same comparison for it.
