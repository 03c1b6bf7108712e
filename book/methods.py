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
# The last chapter fitted one wrong model to several experiments, and compared the fits. Here we do the same for an ion channel.
#
# **The question.** How do we get from recordings of a current to a spread of predictions?
# We build the method of [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6) from its parts: a model, some data, one fit, and then an ensemble of fits.
#
# Throughout the book, time is in milliseconds (ms), voltage in millivolts (mV), current in nanoamperes (nA) and conductance in microsiemens (µS).

# %%
seed = 0
noise = 0.03  # nA
restarts = 40
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import model_figures, search_figures, traces
from support.text import count, listed, pct, show, sig, span

# %% [markdown]
# ## Markov models of a current
#
# In a *voltage-clamp* experiment we impose a voltage $V(t)$ on a cell, and record the current through its
# channels. A Markov model lets each channel hop among a few states, at rates that depend on the voltage. Let the
# row vector $x$ hold the share of channels in each state. Then
#
# $$
# \frac{\mathrm{d}x}{\mathrm{d}t} = x \, Q(V; \theta),
# $$ (eq-markov)
#
# where entry $(i, j)$ of the *transition matrix* $Q$ is the rate from state $i$ to state $j$. Each row of $Q$
# adds up to zero, since no channel is lost. Only the open state O conducts, so the current is
#
# $$
# I(t) = g \, x_\mathrm{O}(t) \, \bigl(V(t) - E\bigr).
# $$ (eq-current)
#
# This is Ohm's law: the current is proportional to the voltage difference $V - E$, which is called the *driving force*.
# The *conductance* $g$ is the current for each mV of driving force when every channel is open.
#
# The *reversal potential* $E$ is the voltage at
# which an open channel passes no current. Above $E$ the current flows out of the cell and is positive, and below $E$ it flows in and is negative.
# For a potassium channel, $E$ follows from the Nernst equation,
#
# $$
# E = \frac{RT}{F} \ln \frac{[\mathrm{K}^+]_\text{out}}{[\mathrm{K}^+]_\text{in}},
# $$ (eq-nernst)
#
# with the gas constant $R$, the temperature $T$, Faraday's constant $F$, and the concentrations of potassium outside and inside the cell.

# %%
import numpy as np

import ionmodels as im

beattie, wang = im.load_model("beattie"), im.load_model("wang")
reversal = im.nernst(outside=5, inside=120, celsius=24.85)  # mM, and 298 K

# %% [markdown]
# With the paper's concentrations and temperature, {eq}`eq-nernst` gives {eval}`sig(reversal, 4)` mV. The paper's text prints a different value, but [its results use this one](reproduction.md).
#
# By default our simulations use the $E$ that we have just computed. For a recording of your own you must always give $E$, since it depends on the potassium concentrations in your experiment.
#
# We use two models of hERG ({numref}`fig-models`), and name them after their authors: the Beattie model of [Beattie et al. (2018)](https://doi.org/10.1113/JP275733), and the Wang model of [Wang et al. (1997)](https://doi.org/10.1111/j.1469-7793.1997.045bl.x). In both, a channel has two ways to be shut, called *closed* and *inactivated*.
#
# - At a low voltage the channel is closed. When the voltage rises it slowly opens, which is called *activation*.
# - The same rise in voltage starts a second, faster process, which shuts the channel in the other way. That is called *inactivation*, and it leaves few channels open while the voltage stays high. When the voltage falls again, the channel *recovers* from inactivation.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
model_figures.diagrams("beattie", "wang")

# %% [markdown]
# :::{figure}
# :name: fig-models
# :alt: State diagrams. The Beattie model is a square of four states and the Wang model is a chain of five. The arrows toward the open and inactivated states rise with voltage.
#
# **Two models of hERG.** C states are closed, O is open, I is inactivated, and IC is both closed and inactivated.
# A rise in voltage drives the channels along the thick arrows.
# :::
#
# With its states in the order C, O, IC, I, the Beattie model has the matrix
#
# $$
# \begin{pmatrix}
# -k_1 - k_3 & k_1 & k_3 & 0 \\
# k_2 & -k_2 - k_3 & 0 & k_3 \\
# k_4 & 0 & -k_1 - k_4 & k_1 \\
# 0 & k_4 & k_2 & -k_2 - k_4
# \end{pmatrix}
# $$ (eq-beattie)
#
# and the rates
#
# $$
# \begin{aligned}
# k_1 &= p_1 e^{p_2 V}, & k_2 &= p_3 e^{-p_4 V}, \\
# k_3 &= p_5 e^{p_6 V}, & k_4 &= p_7 e^{-p_8 V}.
# \end{aligned}
# $$ (eq-rates)
#
# Its nine parameters $\theta$ are the *prefactors* $p_1$, $p_3$, $p_5$ and $p_7$, the *slopes* $p_2$, $p_4$, $p_6$ and $p_8$, and $g$. In
# code they are `"p1"` to `"p8"` and `"g"`.
#
# With its states in the order C₁, C₂, C₃, O, I, the Wang model has the matrix
#
# $$
# \begin{pmatrix}
# -\alpha_{a0} & \alpha_{a0} & 0 & 0 & 0 \\
# \beta_{a0} & -\beta_{a0} - k_f & k_f & 0 & 0 \\
# 0 & k_b & -k_b - \alpha_{a1} & \alpha_{a1} & 0 \\
# 0 & 0 & \beta_{a1} & -\beta_{a1} - \alpha_1 & \alpha_1 \\
# 0 & 0 & 0 & \beta_1 & -\beta_1
# \end{pmatrix}
# $$ (eq-wang)
#
# In {eq}`eq-wang` each $\alpha$ rises with voltage as $k_1$ does, each $\beta$ falls as $k_2$ does, and $k_f$ and $k_b$ are
# constant. With $g$ that makes {eval}`len(wang.parameters)` parameters. An [appendix](appendix_models.md) gives all their values.
#
# ## One step by hand
#
# Here are {eq}`eq-beattie` and {eq}`eq-rates` in NumPy.

# %%
p = beattie.parameters  # the published values, by name


def transition_matrix(v):
    k1, k2 = p["p1"] * np.exp(p["p2"] * v), p["p3"] * np.exp(-p["p4"] * v)
    k3, k4 = p["p5"] * np.exp(p["p6"] * v), p["p7"] * np.exp(-p["p8"] * v)
    rates = np.array([[0, k1, k3, 0], [k2, 0, 0, k3], [k4, 0, 0, k1], [0, k4, k2, 0]])
    return rates - np.diag(rates.sum(axis=1))


np.allclose(transition_matrix(0), beattie.transition_matrix(0))


# %% [markdown]
# An experiment starts after a long wait at one voltage, the *holding potential*, so $x$ starts at the steady state: it solves
# $xQ = 0$, and its entries add up to 1. While the voltage stays fixed, $Q$ is constant, and {eq}`eq-markov` has the solution
#
# $$
# x(t) = x(0) \, e^{Qt} = x(0) \, U e^{\Lambda t} \, U^{-1},
# $$ (eq-step)
#
# where the columns of $U$ are the eigenvectors of $Q$, and the diagonal matrix $\Lambda$ holds its eigenvalues. Let us
# start from the steady state at +40 mV and step to −120 mV, using {eq}`eq-step` and then {eq}`eq-current`.


# %%
def steady_state(v):
    equations = np.vstack([transition_matrix(v).T[:-1], np.ones(4)])
    return np.linalg.solve(equations, [0, 0, 0, 1])


def evolve(x0, v, times):
    eigenvalues, u = np.linalg.eig(transition_matrix(v))
    modes = (x0 @ u) * np.exp(np.outer(times, eigenvalues))
    return (modes @ np.linalg.inv(u)).real


times = np.arange(0, 200, 0.1)
x = evolve(steady_state(40), -120, times)
by_hand = p["g"] * x[:, 1] * (-120 - reversal)

# %% [markdown]
# The package does the same for any *protocol*, which is the whole sequence of voltages in an experiment. In code it is a list of segments, each with a duration, a first voltage
# and a last voltage. A segment is a *step* if those two voltages are equal, and a *ramp* if they differ.

# %%
step = im.Protocol([(200, -120, -120)], holding=40)
simulated = im.simulate(beattie, step, times=times, reversal=reversal)
difference = np.abs(by_hand - simulated).max()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
model_figures.step(times, x, beattie.states, by_hand, simulated)


# %% [markdown]
# :::{figure}
# :name: fig-step
# :alt: The inactivated state empties quickly into the open state, which then drains slowly into the closed state. The current by hand lies on the simulated one.
#
# **A step from +40 to −120 mV in the Beattie model.** **a** The share of channels in each state. **b** The current.
# :::
#
# Our current by hand and the package's differ by at most {eval}`sig(difference, 1)` nA.
#
# {numref}`fig-step` shows what is typical of hERG. At +40 mV
# nearly every channel is inactivated. After the step down, the channels recover from inactivation quickly but close slowly, so for a while over half of
# them are open. The result is the large, brief current in panel b, which is called a *tail current*. It is negative because −120 mV is below the reversal potential.
#
# ## Protocols and data
#
# A protocol is the design of the experiment, so its symbol is $d$. The paper has six. We train on {eval}`listed(protocols)`, and keep d0 as the test.
# Protocol d0 has a train of *action potentials*, the voltage pulses of a beating heart, and so stands for what we want to predict.
#
# The paper's data are synthetic, so that we know the truth. We simulate a model from rest
# at −80 mV, and note its current every 0.1 ms. Each of those values is a *sample*, and we add independent Gaussian noise to each. The noise has a standard deviation of {eval}`noise` nA, as in the paper.
# In this chapter the Wang model makes the data.


# %%
def record(name):
    protocol = im.load_protocol(name)
    return im.synthesize(wang, protocol, noise=noise, seed=(seed, int(name[1])))


training, unseen = [record(name) for name in protocols], record("d0")

# %% [markdown]
# A seed can be a tuple of integers. We put the protocol's number in it, so that no two recordings have the same noise.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
opening, closing = 7, 6  # segments
model_figures.protocols_and_currents([unseen, *training], opening, closing)
edges = unseen.protocol.edges / 1000

# %% [markdown]
# :::{figure}
# :name: fig-protocols
# :alt: Six voltage protocols of steps and ramps, each beside the noisy current that it evokes. Their shaded first and last parts are alike.
#
# **The protocols** (left), and the noisy current of the Wang model under each (right). The shaded first and
# last parts are common to all. Each row has its own time scale. A protocol keeps its colour from here on.
# :::
#
# The protocols in {numref}`fig-protocols` share their first {eval}`sig(edges[opening])` s and their last
# {eval}`sig(edges[-1] - edges[-1 - closing])` s, except that the last ramp of d0 goes 10 mV lower. Those sections let a laboratory check a
# real cell in the same way in every recording ([Lei et al., 2019](https://doi.org/10.1016/j.bpj.2019.07.029)):
#
# - **A rest** at −80 mV, where the current is steady, shows the size of the noise.
# - **A ramp** from −120 to −80 mV, where hERG is shut, measures the *leak*: the current that bypasses the channels.
# - **A step** to +40 mV and then to −120 mV gives a large tail current, which shows whether the cell has changed between recordings.
# - **A fast ramp** near the end, while many channels are open, measures the reversal potential: it is the voltage at which the current changes sign.
#
# The protocols differ in their middle parts, which come from [Lei et al. (2024a)](https://doi.org/10.12688/wellcomeopenres.23319.2). We
# did not have the original time series, so our versions are reconstructions.
#
# - **d1** and **d5** were found by a computer search for steps whose current depends strongly on the parameters. The search used the Beattie model for d1, and the Wang model for d5.
# - **d4** is a staircase designed by hand, and **d2** is a refinement of it that probes inactivation.
# - **d3** visits as many combinations as it can of the voltage and of $x$, the share of channels in each state.
#
# ## One fit
#
# Write $z_i$ for the $n$ observations under protocol $d$, and $y_i(\theta; d)$ for the model's current at the same
# times. The estimate $\hat\theta_d$ is the $\theta$ with the least root-mean-square error,
#
# $$
# \mathrm{RMSE} = \sqrt{\frac1n \sum_{i=1}^n \bigl(y_i(\theta; d) - z_i\bigr)^2}.
# $$ (eq-rmse)
#
# This is also the *maximum likelihood* estimate. For independent Gaussian noise of standard deviation $\sigma$, the
# logarithm of the data's probability density is
#
# $$
# \log L = -\frac n2 \log(2\pi\sigma^2) - \frac{n \, \mathrm{RMSE}^2}{2\sigma^2}.
# $$ (eq-likelihood)
#
# The parameters enter {eq}`eq-likelihood` only through {eq}`eq-rmse`. So whatever $\sigma$ is, the least error is the
# greatest likelihood. Now we fit the *Beattie* model, which is the wrong one for these data.

# %%
fit = im.fit(beattie, training[-1], seed=seed)
print(fit)
print(f"g = {fit.parameters['g']:.5f} ± {fit.standard_errors['g']:.5f} µS")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
model_figures.fit_and_residuals(fit)

# %% [markdown]
# :::{figure}
# :name: fig-fit
# :alt: A step protocol, a fitted current that lies over the data, and residuals that have clear structure after the steps.
#
# **The wrong model fits well, at first sight.** The residuals show what it misses. Their tallest spikes run off the scale.
# :::
#
# The fit in {numref}`fig-fit`b looks convincing, and the standard error of $g$ is tiny. But its RMSE is {eval}`sig(fit.rmse / noise)` times the
# noise, and its conductance is {eval}`f"{abs(fit.parameters['g'] - wang.parameters['g']) / fit.standard_errors['g']:,.0f}"` standard errors from the
# true {eval}`wang.parameters["g"]` µS.
#
# ## Finding the best fit
#
# The method blames the model for any difference between two fits. That is fair only if each fit has really found its least error, since a search that stopped early would pass for discrepancy.
# Three habits make the search dependable, and `fit` has them all ([Clerx et al., 2019a](https://doi.org/10.1016/j.bpj.2019.08.001)).
#
# To see why they are needed, we map the error of the last fit over $p_1$ and $p_2$, which set the opening rate $k_1 = p_1 e^{p_2 V}$. The other parameters stay at their estimates.

# %%
recording = training[-1]
prefactors = np.geomspace(1e-9, 10, 31)
slopes = np.linspace(0.001, 0.24, 31)


def rmse_at(p1, p2):
    changed = {**fit.parameters, "p1": p1, "p2": p2}
    current = im.simulate(beattie, recording.protocol, parameters=changed)
    return np.sqrt(np.mean((current - recording.current) ** 2))


landscape = [[rmse_at(p1, p2) for p1 in prefactors] for p2 in slopes]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
search_figures.landscape(prefactors, slopes, landscape, fit.parameters)

# %% [markdown]
# :::{figure}
# :name: fig-landscape
# :alt: Two maps of the error. With a linear axis for p1, the low errors are squeezed against the left edge. With a logarithmic axis they form a broad valley between two plateaus.
#
# **The error of the Beattie model over two of its parameters.** The cross is the best fit. **a** With $p_1$ on a linear axis. **b** With $p_1$ on a logarithmic axis.
# The two lines are the bounds of the search.
# :::
#
# **Transform the parameters.** Before a fit, we do not know a prefactor to within several powers of ten. On a linear axis all the good values are squeezed against zero ({numref}`fig-landscape`a).
# A random guess would miss them, and a search with strides long enough to cross the axis would jump over them. On a logarithmic axis they open into a valley that a search can follow (b). So `fit` works with the logarithms of the prefactors.
#
# **Bound the search.** Far from the valley, the error is almost flat over wide regions. To the left the channels never open, and to the right they open at once, so changing the rate changes nothing.
# A search that strays there finds no gradient to lead it back. So `fit` bounds each rate. The rate's largest value over the voltages from −120 to +60 mV must lie between once a minute and once a microsecond. A recording could show nothing slower or faster.
#
# **Start many times.** A search that only goes downhill can end in a *local minimum*: a point that is better than its neighbours, but is not the best.
# Larger models have more of them. Here we fit the Wang model to its own data, with one descent from each of {eval}`restarts` random starts.

# %%
import warnings

rng = np.random.default_rng(seed)


def random_start():
    start = {}
    for name in wang.parameters:
        if wang.units[name] == "1/mV":  # a slope
            start[name] = rng.uniform(0, 0.1)
        else:
            start[name] = 10 ** rng.uniform(-5, 0)
    return start


with warnings.catch_warnings(action="ignore"):  # the poor fits warn, as they should
    descents = [im.fit(wang, recording, start=random_start()) for _ in range(restarts)]
final_errors = np.sort([descent.rmse for descent in descents])
stuck = int(np.sum(final_errors > 1.01 * final_errors[0]))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
search_figures.restarts(final_errors, noise)

# %% [markdown]
# :::{figure}
# :name: fig-restarts
# :alt: The final errors of the descents in rising order. Most lie level with the noise, and the last few are higher.
#
# **Where each descent ended**, in order of its error.
# :::
#
# Most descents reach the level of the noise, but {eval}`count(stuck)` end in a local minimum ({numref}`fig-restarts`). With a single start we could have been unlucky, and blamed a model that is exactly right.
# So by default `fit` keeps trying new starts until it has found its best error several times.
#
# An [appendix](appendix_solver.md) gives the details of the search and of the solver.
#
# ## An ensemble
#
# The estimates from all the training protocols $\mathcal D$ form an *ensemble*, and each is a *member*.
# `fit_ensemble` calls `fit` once for each recording, and passes on any options.
# Then `cross_validate` lets every member predict every recording, and finds the RMSE of each prediction.

# %%
ensemble = im.fit_ensemble(beattie, training, seed=seed)
estimates = ensemble.parameters  # a pandas table, with a row for each member
errors = ensemble.cross_validate([unseen, *training])  # and a column for each recording

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(
    estimates.T.rename(index=lambda n: f"{n} ({beattie.units[n]})").rename_axis(
        "parameter"
    )
)

# %% [markdown]
# :::{table}
# :name: tab-members
#
# **The members' estimates**, with a column for each training protocol.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(errors.rename_axis("trained on"), digits=2)

# %% [markdown]
# :::{table}
# :name: tab-cross
#
# **Cross-validation**: the RMSE in nA of each member (rows) on each protocol's data (columns).
# :::
#
# The members disagree ({numref}`tab-members`): their estimates of $p_2$ differ by a factor of
# {eval}`sig(estimates["p2"].max() / estimates["p2"].min())`. For a correct model every entry of {numref}`tab-cross` would be close to the
# noise. Here the entries run from {eval}`span(errors.to_numpy().ravel())` nA.
#
# ## The spread
#
# For a new protocol $d^*$, the *spread* of the predictions runs, at each time, from the
# lowest member's prediction to the highest:
#
# $$
# B_i = \Bigl[\, \min_{d \in \mathcal D} y_i(\hat\theta_d; d^*),\;
# \max_{d \in \mathcal D} y_i(\hat\theta_d; d^*) \Bigr].
# $$ (eq-spread)
#
# `predict` computes {eq}`eq-spread`. It takes only the protocol and the sample times from a recording, never its current. The result has a `lower` and an `upper` edge.

# %%
spread = ensemble.predict(unseen)

currents = [member.predict(unseen) for member in ensemble.fits]
assert np.array_equal(spread.lower, np.min(currents, axis=0))
assert np.array_equal(spread.upper, np.max(currents, axis=0))

truth = im.simulate(wang, unseen.protocol)
summary = spread.summary(unseen, truth=truth)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
traces.one_band(spread, unseen.protocol, traces.FOURTH_BEAT, truth=truth)

# %% [markdown]
# :::{figure}
# :name: fig-spread
# :alt: Five predicted currents during an action potential, with the spread between the lowest and the highest, and the truth along its lower edge.
#
# **The spread** during the fourth action potential of d0, after the brief spike of current at its start. Each coloured line is one member.
# :::
#
# {numref}`fig-spread` shows the spread over a short part of d0. Its *midpoint*, halfway between the edges, serves as a single prediction, and `summary` gives three numbers
# for the whole protocol:
#
# - `"width"` is the distance between the edges, averaged over time. Here it is {eval}`sig(summary["width"])` nA.
# - `"coverage"` is the share of samples at which the spread holds the *truth*, which is the current without its noise. Here it is {eval}`pct(summary["coverage"])`.
# - `"midpoint_rmse"` is the midpoint's error against the noisy data, so it cannot fall much below the noise. Here it is {eval}`sig(summary["midpoint_rmse"])` nA.
#
# ## The answer
#
# Fit the model to each protocol's recording separately, taking care that each fit finds its least error. Predict the new protocol with every member.
# The spread runs from the lowest prediction to the highest.
#
# Of the three numbers above, only the width can be known before the new experiment is done. The paper's two case studies ask how much the width says about the error.
# In the [first](case_1.md), we can turn the discrepancy up and down.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# A real cell does not wait at +40 mV for ever. Use `evolve` twice: from rest at −80 mV, spend 200 ms at +40 mV, and then
# step to −120 mV. How large is the tail current now? Check it against `simulate`.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
(after_pulse,) = evolve(steady_state(-80), 40, [200])
tail = p["g"] * evolve(after_pulse, -120, times)[:, 1] * (-120 - reversal)

two_steps = im.Protocol([(200, 40, 40), (200, -120, -120)], holding=-80)
check = im.simulate(beattie, two_steps, times=200 + times, reversal=reversal)

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# The state at the end of one step is the start of the next. The tail peaks at {eval}`sig(tail.min(), 3)` nA, against
# {eval}`sig(by_hand.min(), 3)` nA before, because activation is slow and 200 ms do not complete it. `simulate` agrees within
# {eval}`sig(np.abs(tail - check).max(), 1)` nA.
# :::
#
# :::{admonition} Exercise 2
# :class: tip
# The call `fit.log_likelihood(noise=noise)` returns a function, which takes a list of the nine parameters. Check its value at the estimate against {eq}`eq-likelihood`. Then
# move $g$ by one standard error, with the other parameters fixed. Does the log-likelihood fall by ½, as it would in a model with one parameter?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 2
n = len(fit.recordings[0].times)
formula = -n / 2 * np.log(2 * np.pi * noise**2) - n * fit.rmse**2 / (2 * noise**2)
computed = fit.log_likelihood(noise=noise)(list(fit.parameters.values()))

moved = {**fit.parameters, "g": fit.parameters["g"] + fit.standard_errors["g"]}
log_l = fit.log_likelihood()  # with the RMSE as the noise, as standard errors have
fall = log_l(list(fit.parameters.values())) - log_l(list(moved.values()))

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# The formula gives {eval}`f"{formula:,.1f}".replace("-", "−")` and the package {eval}`f"{computed:,.1f}".replace("-", "−")`. The log-likelihood falls by {eval}`sig(fall)`, which is more
# than ½. A standard error allows for the other parameters moving to make up for the change, and here we fixed them.
# Letting them move gives the *profile likelihood*, which is the subject of [Case I](case_1.md).
# :::
