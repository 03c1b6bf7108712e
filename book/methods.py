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
# # Methods
#
# This chapter defines the models, the protocols, the fit and the band of
# {cite:t}`shuttleworth2024`, and says how we compute them. Time is in ms, voltage in mV,
# current in nA and conductance in µS throughout.

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% tags=["hide-cell"]
from support import case_figures
from support.text import listed, sig

import ionmodels as im

reversal = im.nernst(outside=5, inside=120, celsius=24.85)

# %% [markdown]
# ## Markov models of a current
#
# The channel is hERG, which carries the heart's rapid delayed rectifier potassium
# current. In a voltage-clamp experiment we impose a voltage $V(t)$ on a cell and record the
# current through its channels. A Markov model lets each channel hop among a few states,
# at rates that depend on the voltage. With $x$ the share of channels in each state,
#
# $$
# \frac{\mathrm{d}x}{\mathrm{d}t} = Q(V; \theta)^\top x,
# \qquad
# I(t) = g \, x_\mathrm{O}(t) \, \bigl(V(t) - E\bigr).
# $$
#
# The matrix $Q$ holds the rates, most of the form $A e^{\pm bV}$. The parameters $\theta$
# are the prefactors $A$, the slopes $b$ and the maximal conductance $g$. Only the open
# state O conducts. The reversal potential $E$ follows from the Nernst equation: for 5 mM
# potassium outside, 120 mM inside and 298 K it is {eval}`sig(reversal, 4)` mV. A simulation starts
# from the steady state at the holding potential of −80 mV.
#
# {numref}`fig-models` shows the two models, from {cite:t}`beattie2018` and
# {cite:t}`wang1997`. Both describe *activation*, the slow opening of the channel as the voltage
# rises, and *inactivation*, a second and faster way of shutting. In the Beattie model the odd
# parameters, p1 to p7, are prefactors and the even ones are slopes. All the rates and parameters are in an [appendix](appendix_models.md).

# %% mystnb={"figure": {"caption": "**Two models of hERG**, drawn from their definitions. C states are closed, O is open, I is inactivated, and IC is both closed and inactivated. Each arrow carries the name of its rate.", "name": "fig-models"}, "image": {"alt": "State diagrams: the Beattie model is a square of four states and the Wang model is a chain of five."}} tags=["hide-input"]
case_figures.diagrams("beattie", "wang")

# %% [markdown]
# ## Protocols and data
#
# A protocol $d$ is a sequence of voltage steps and ramps. We train on {eval}`listed(protocols)`
# and keep d0, a train of action-potential shapes, for validation ({numref}`fig-protocols`).
# The designs are those of {cite:t}`lei2024`. Our tables of their steps are reconstructions, since we
# did not have the original time series.
#
# - **d1** and **d5** were searched for with the Beattie and the Wang model, to make the
#   current sensitive to the parameters.
# - **d4** is a staircase of steps, and **d2** is a refinement of it that probes inactivation.
# - **d3** was designed to visit as many combinations of voltage and channel state as it can.
#
# The data in the two case studies are synthetic, so that we know the truth. We simulate a
# model at 10 kHz and add independent Gaussian noise of {eval}`noise` nA to each sample.

# %% mystnb={"figure": {"caption": "**The protocols** (left), and the current of the Beattie model under each, with noise (right). A protocol keeps its colour throughout the book.", "name": "fig-protocols"}, "image": {"alt": "Six voltage protocols of steps and ramps, each beside the noisy current that it evokes."}} tags=["hide-input"]
beattie = im.load_model("beattie")
recordings = [
    im.synthesize(beattie, im.load_protocol(name), noise=noise, seed=(seed, i))
    for i, name in enumerate(["d0", *protocols])
]
case_figures.protocols_and_currents(recordings)

# %% [markdown]
# ## One fit for each protocol
#
# Write $z_i(d)$ for the $n$ observations under protocol $d$, and $y_i(\theta; d)$ for the
# model's current at the same times. The estimate $\hat\theta_d$ minimises the
# root-mean-square error,
#
# $$
# \mathrm{RMSE}(\theta; d) = \sqrt{\frac1n \sum_{i=1}^n \bigl(y_i(\theta; d) - z_i(d)\bigr)^2}.
# $$
#
# The search works on the logarithms of the prefactors. It keeps each rate's largest value
# between −120 and +60 mV within $1.67\times10^{-5}$ to $10^3$ ms⁻¹, and it makes
# many starts inside those bounds.
#
# The estimates from all the training protocols $\mathcal D$ form an *ensemble*, and each is
# a *member*. *Cross-validation* is the table of every member's RMSE on every protocol's
# data. For a correct model each entry is close to the noise.
#
# ## The band
#
# For a new protocol $d^*$, the *spread-of-predictions band* runs, at each time, from the
# lowest member's prediction to the highest:
#
# $$
# B_i = \Bigl[\, \min_{d \in \mathcal D} y_i(\hat\theta_d; d^*),\;
# \max_{d \in \mathcal D} y_i(\hat\theta_d; d^*) \Bigr].
# $$
#
# Its *midpoint* serves as a single prediction. We summarise a band by three numbers:
#
# width
# : the distance between its edges, averaged over time;
#
# coverage
# : the share of samples at which it holds the noise-free truth;
#
# midpoint RMSE
# : the error of its midpoint against noisy data, which the noise keeps above zero.
#
# In code, the whole method is a few lines. Here the Wang model makes the data and the
# Beattie model is fitted to them.

# %%
wang, d0 = im.load_model("wang"), im.load_protocol("d0")
training = [
    im.synthesize(wang, im.load_protocol(name), noise=noise, seed=(seed, i))
    for i, name in enumerate(protocols)
]
ensemble = im.fit_ensemble(im.load_model("beattie"), training, seed=seed)
band = ensemble.predict(d0)
ensemble

# %% [markdown]
# This band has a mean width of {eval}`sig(band.width.mean())` nA, and its widest point is
# {eval}`sig(band.width.max())` nA.
#
# ## How it is computed
#
# The paper integrates the equations with LSODA, a general solver of differential equations. It
# searches with CMA-ES, an evolutionary optimiser that needs no derivatives, from thousands of
# starts. Both are here, as `solver="lsoda"` and `method="cmaes"`. The defaults reach the
# same answers by a shorter road.
#
# **Steps are solved exactly.** At a fixed voltage the equations are linear with constant
# coefficients, so a matrix exponential carries the state across a step. We compute it by
# scaling and squaring, which needs no eigenvalues and so is indifferent to repeated or
# complex ones. Ramps and other waveforms use the implicit Radau IIA method. The steady
# state comes from an elimination without subtractions {cite:p}`grassmann1985`, which stays
# accurate at extreme rates. A sample that falls on a jump belongs to the segment that
# starts there.
#
# **The data are compressed once.** Between jumps the model's current is smooth, so a
# polynomial of degree six describes it over a panel of many samples. Panels are short
# after a jump and grow longer. Projecting the data on those polynomials leaves a few numbers
# for each panel, from which the squared error follows without visiting the samples again.
# The result of each fit is checked against the full trace.
#
# **The search uses derivatives.** The best conductance for given rates has a closed form,
# so it leaves the search. Levenberg–Marquardt steps with exact derivatives find the other
# parameters. The first start is the model's defaults, and the others are random. After a minimum
# number, which grows with the model, the search stops once the best value has turned up three times,
# or at a cap. In a synthetic study of the right model the defaults are the truth, so we
# [test the search separately](performance.md) on truths far from them.
#
# The [checks](appendix_checks.md) compare these methods with the paper's, and the
# [performance page](performance.md) times them.
