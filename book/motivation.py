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

# %% tags=["hide-cell"]
from support import toy
from support.text import show, sig, span

setting = {"seed": seed, "noise": noise, "timescale": timescale}
fits, sampled = toy.estimates(repeats, **setting), toy.posteriors(**setting)
decay = fits.pivot_table("theta2", "design", "points", ["mean", "std"])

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
# T4, and their union, Tall. Each window is sampled evenly, once with {eval}`toy.POINTS[0]` points
# and once with {eval}`toy.POINTS[1]`. Every observation gets Gaussian noise of standard
# deviation {eval}`noise`, and we fit by least squares, {eval}`repeats` times over with new noise.

# %% tags=["hide-input"]
windows = {name: f"{start} to {end}" for name, (start, end) in toy.WINDOWS.items()}
summary = fits.query("points == 101").groupby("design")[["theta1", "theta2"]].mean()
summary.columns = ["mean θ₁", "mean θ₂"]
summary.insert(0, "window", [windows.get(name, "all four") for name in summary.index])
show(summary.assign(**{"sd of θ₂": decay["std", 101]}))

# %% [markdown]
# The table shows the densely sampled fits. The decay time $\theta_2$ comes out anywhere
# from {eval}`span(decay["mean", 101], lambda x: sig(x, 3))`, depending on the window. An early window sees mostly the
# fast decay, and a late one sees more of the slow decay.

# %% mystnb={"figure": {"caption": "**Five experiments give five answers.** Sparse sampling is on the left and dense sampling on the right. **a, b** One repeat's data, with each design's fit dashed. **c, d** The estimates from every repeat. **e, f** The 99% credible regions for the first repeat. **g, h** The fits carried on to later times, with their spread shaded.", "name": "fig-toy"}, "image": {"alt": "Eight panels. Exponential fits follow the data closely, their parameter estimates form separate clusters, the credible regions shrink apart with more data, and the predictions fan out at late times."}} tags=["hide-input"]
toy.figure(fits, sampled, **setting)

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
# The posteriors use the known noise and a uniform prior from 0 to 10 on each parameter.
# We sample them with the Haario–Bardenet method of PINTS {cite:p}`pints`:
# {eval}`toy.CHAINS` chains of {eval}`f"{toy.ITERATIONS:,}"` iterations, less the first
# {eval}`f"{toy.BURN_IN:,}"` of each. The table gives the larger $\hat R$ of the two parameters,
# which is close to 1 when the chains agree.

# %% tags=["hide-input"]
rhat = sampled.pivot_table("rhat", "points", "design").rename_axis("points per window")
show(rhat, digits=4)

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

# %% mystnb={"figure": {"caption": "**Windows that see different decays give a wider spread.** The sparse designs again, with $\\tau = 0.1$. **a** The data and the fits. **b** The predictions, with their spread shaded.", "name": "fig-toy-contrast"}, "image": {"alt": "Two panels in which the fit to the earliest window decays far faster than the others, so the spread is wide."}} tags=["hide-input"]
toy.contrast(**setting | {"timescale": 0.1})

# %% [markdown]
# For an ion channel the experiment is a voltage protocol, and the
# [next chapter](methods.md) sets up the same comparison for it.
