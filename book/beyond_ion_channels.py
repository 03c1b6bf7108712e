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
# # Beyond ion channels
#
# The method of this book is to fit a model to each of several experiments, and to see how far the fits disagree. Nothing in that recipe is special to ion channels. It needs only a model with parameters, and experiments that differ.
#
# [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6) suggest trying the method on networks of biochemical reactions, so here we try it on an enzyme. The model is an ordinary Python function.
# We go through six steps that are the same for any model, and [a later section](#your-own-simulator) lists what to change for yours.
#
# **The question.** For a model that is not an ion channel, does the method reveal that the model is wrong, and does its band hold the results of new experiments?

# %%
seed = 0
noise = 0.1  # standard deviation of each observation, in µM
points = 100  # observations in one experiment
level = 0.9  # the coverage that a band aims at
tests = 20  # test experiments of each kind

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import enzyme_figures
from support.text import listed, pct, show, sig, span

# %% [markdown]
# ## The truth, and a wrong model
#
# An *enzyme* E is a protein that turns one substance, the *substrate* S, into another, the *product* P. The enzyme binds the substrate, converts it, and releases the product:
#
# $$
# \mathrm{E + S \;\rightleftharpoons\; ES \;\rightarrow\; EP \;\rightleftharpoons\; E + P}.
# $$ (eq-network)
#
# In {eq}`eq-network`, ES and EP are the enzyme with the substrate or the product bound to it. Each arrow is a reaction, and a double arrow is two reactions in opposite directions.
# A reaction's rate is a constant times the concentrations of the substances that react. This network, with five rate constants that we made up, is our truth.
#
# A *design* is everything that the experimenter chooses. Here the choices are how much substrate and enzyme to mix, and when to measure the product. A design can be any Python object, and we use a dict.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.integrate import odeint

import ionmodels as im


def mixture(substrate, enzyme, duration=300):
    """A design. Concentrations are in µM, and times in seconds."""
    return {"S": substrate, "E": enzyme, "time": np.linspace(0, duration, points)}


def truth(design):
    """The true concentration of product at each of the design's times."""

    def change(state, time):
        s, es, ep, p = state
        free_enzyme = design["E"] - es - ep
        binding = 1.0 * free_enzyme * s - 10 * es
        conversion = 2 * es
        release = 20 * ep - 0.2 * free_enzyme * p
        return [-binding, binding - conversion, conversion - release, release]

    return odeint(change, [design["S"], 0, 0, 0], design["time"])[:, 3]


# %% [markdown]
# Few people would fit all five rate constants. Most would use the simpler law of Michaelis and Menten:
#
# $$
# \frac{\mathrm{d}P}{\mathrm{d}t} = \frac{k_\text{cat}\, E_0\, S}{K_m + S}, \qquad S = S_0 - P .
# $$ (eq-michaelis)
#
# Here $E_0$ and $S_0$ are the starting concentrations of enzyme and substrate. There are two parameters: $k_\text{cat}$ is the enzyme's top speed, and $K_m$ is the concentration of substrate at which the enzyme works at half of that speed.
#
# Equation {eq}`eq-michaelis` is our wrong model. It leaves out two things.
#
# - The product can bind to the enzyme again, which slows the enzyme down. This matters when there is much product.
# - Some substrate and product are bound to the enzyme, and so are missing from the solution. This matters when there is much enzyme, which means that $E_0$ is not small compared with $S_0 + K_m$ ([Segel and Slemrod, 1989](https://doi.org/10.1137/1031091)).
#
# ## Step 1: wrap the model
#
# Write the model as a function that takes a dict of parameters and a design, and returns one number for each observation.
# Then give `Simulator` the function, a first guess at each parameter, and any bounds on the parameters.


# %%
def michaelis_menten(p, design):
    def rate(product, time):
        substrate = np.maximum(design["S"] - product, 0)
        return p["kcat"] * design["E"] * substrate / (p["Km"] + substrate)

    return odeint(rate, 0.0, design["time"])[:, 0]


model = im.Simulator(
    michaelis_menten,
    parameters={"kcat": 1.0, "Km": 5.0},
    bounds={"kcat": (0.01, 100), "Km": (0.1, 1000)},
)

# %% [markdown]
# ## Step 2: wrap the data
#
# `Observations` stores one experiment: its design, the measured values and a name. We simulate five noisy experiments for training, with rising amounts of substrate.

# %%
rng = np.random.default_rng(seed)


def measure(design):
    values = rng.normal(truth(design), noise)
    return im.Observations(design, values, name=f"S = {design['S']:.3g}")


amounts = [(5, 0.05), (10, 0.2), (20, 0.1), (40, 0.5), (80, 0.3)]
data = [measure(mixture(substrate, enzyme)) for substrate, enzyme in amounts]

# %% [markdown]
# ## Step 3: fit each experiment alone
#
# `fit_ensemble` makes one fit for each experiment. These fits are the *members* of the *ensemble*. To make a single fit, use `im.fit(model, data[0])`.

# %%
ensemble = im.fit_ensemble(model, data, seed=seed)

fitted_curves = [fit.predict(fit.recordings[0]) for fit in ensemble.fits]
estimates = ensemble.parameters
estimates["standard error of Km"] = [fit.standard_errors["Km"] for fit in ensemble.fits]
estimates["RMSE"] = [fit.rmse for fit in ensemble.fits]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
enzyme_figures.fits(data, fitted_curves)

# %% [markdown]
# :::{figure}
# :name: fig-enzyme-fits
# :alt: Five rising curves of product against time, one for each amount of substrate. Each fitted curve runs through its own data.
#
# **The five training experiments, each with the member that was fitted to it.** The labels give the starting substrate in µM.
# :::
#
# No fit in {numref}`fig-enzyme-fits` looks wrong. The RMSE is {eval}`span(estimates["RMSE"])` µM, close to the noise of {eval}`noise` µM. The trouble shows only when we compare the members' parameters.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(estimates)

# %% [markdown]
# :::{table}
# :name: tab-enzyme-members
#
# **The five members.** $k_\text{cat}$ is per second, and the other columns are in µM.
# :::
#
# In {numref}`tab-enzyme-members`, the estimates of $K_m$ run from {eval}`span(estimates["Km"])` µM, and differ by far more than their standard errors. An experiment with more substrate makes more product, and the product slows the enzyme.
# The model can imitate that slowing only by raising $K_m$.
#
# Parameters that suit one experiment therefore predict another badly. *Cross-validation* measures how badly, by letting each member predict every experiment.

# %%
errors = ensemble.cross_validate()
ensemble.plot()
plt.show()

# %% [markdown]
# :::{figure}
# :name: fig-enzyme-errors
# :alt: A five by five heatmap of errors. They are smallest on the diagonal, and largest where a member that was trained on little substrate predicts much substrate.
#
# **The RMSE in µM of each member (rows) on each experiment (columns).**
# :::
#
# The diagonal of {numref}`fig-enzyme-errors` has each member's error on its own training data. Away from the diagonal, the error is up to {eval}`sig(errors.max(axis=None) / noise)` times the noise.
#
# ## Step 4: predict new experiments
#
# `predict` takes a design, or some `Observations` whose design it uses. It can describe the uncertainty in two main ways.
#
# - By default it gives the paper's *spread*, which runs from the lowest member's prediction to the highest.
# - With an option such as `coverage=0.9`, it gives our [calibrated band](calibrated_band.md), which aims to hold 90% of the noisy observations.
#
# We try both on three new experiments. The first is like the training experiments. The second has more substrate than any of them, and the third has far more enzyme.

# %%
examples = {
    "like the training data": measure(mixture(30, 0.25)),
    "more substrate": measure(mixture(200, 1.5)),
    "more enzyme": measure(mixture(20, 10, duration=10)),
}
spreads = {kind: ensemble.predict(new) for kind, new in examples.items()}
bands = {kind: ensemble.predict(new, coverage=level) for kind, new in examples.items()}

# %% jupyter={"source_hidden": true} tags=["hide-input"]
enzyme_figures.predictions(truth, examples, spreads, bands)

# %% [markdown]
# :::{figure}
# :name: fig-enzyme-bands
# :alt: Three columns of rising product curves, each with its spread and calibrated band. In the first, both hold the data. In the other two, the data lie below both for much of the time.
#
# **Three new experiments.** **a–c** The product, as a share of the starting substrate. **d–f** The same with the truth subtracted, which makes the errors easier to see.
# :::
#
# Only the first of the three experiments is predicted well ({numref}`fig-enzyme-bands`).
#
# - **Like the training data** (**d**). The spread and the band both hold most of the data.
# - **More substrate** (**e**). Every member predicts too fast a reaction, because no training experiment made so much product. The whole spread lies above the data. The band holds the early data, because its centre comes from fits to four experiments at a time, and those predict better than any member. But the band too misses the later data.
# - **More enzyme** (**f**). Some product stays bound to the enzyme, so the measured product levels off early. No training experiment had enough enzyme to show this effect. All the members make the same mistake, so by the end the spread and the band are both narrow and wrong.
#
# ### How often does the band hold the data?
#
# One example of each kind proves little, so we will test on many. We also add two more methods to the comparison.
#
# - The *pooled fit's band* is the usual practice. It comes from one fit to all five experiments, and combines that fit's error bars with noise as large as the fit's RMSE.
# - The *spread plus noise* widens the spread to allow for the noise, since the plain spread does not try to hold noisy data.

# %%
from scipy.stats import norm

z = norm.ppf((1 + level) / 2)  # so many standard deviations hold that share
pooled = ensemble.pooled


def edges_for(new):
    """The lower and the upper edge of each method, for a new experiment."""
    spread = ensemble.predict(new)
    band = ensemble.predict(new, coverage=level)
    predicted = pooled.predict(new)
    radius = z * np.hypot(pooled.prediction_error(new), pooled.rmse)
    return {
        "pooled fit's band": (predicted - radius, predicted + radius),
        "spread": (spread.lower, spread.upper),
        "spread plus noise": (spread.lower - z * noise, spread.upper + z * noise),
        "calibrated band": (band.lower, band.upper),
    }


# %% [markdown]
# We draw {eval}`tests` test experiments of each kind, with random amounts of substrate and enzyme.


# %%
def log_uniform(lowest, highest):
    return np.exp(rng.uniform(np.log(lowest), np.log(highest)))


ranges = {  # of the substrate and of the enzyme, and then the duration
    "like the training data": ((5, 80), (0.05, 0.5), 300),
    "more substrate": ((100, 300), (0.5, 2), 300),
    "more enzyme": ((5, 40), (5, 20), 10),
}
test_data = {kind: [] for kind in ranges}
for kind, (substrates, enzymes, duration) in ranges.items():
    for _ in range(tests):
        drawn = mixture(log_uniform(*substrates), log_uniform(*enzymes), duration)
        test_data[kind].append(measure(drawn))

# %% [markdown]
# We judge each method by its *coverage*, the share of the observations that it holds. A very wide band would hold everything, so we also compute the *interval score*: the width, plus a penalty for each miss. A lower score is better.

# %%
rows = []
for kind, experiments in test_data.items():
    for new in experiments:
        for method, (lower, upper) in edges_for(new).items():
            miss = np.abs(new.values - new.values.clip(lower, upper))
            width = np.mean(upper - lower)
            score = width + 2 / (1 - level) * miss.mean()
            rows.append([kind, method, np.mean(miss == 0), width, score])

columns = ["experiments", "method", "coverage", "width", "score"]
results = pd.DataFrame(rows, columns=columns)
means = results.groupby(["experiments", "method"], sort=False).mean()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
coverage = means["coverage"].unstack().map(pct)
scores = means["score"].unstack()
headings = {"width": "width (µM)", "score": "interval score (µM)"}
show(means, percent=["coverage"], headings=headings)

# %% [markdown]
# :::{table}
# :name: tab-enzyme-coverage
#
# **Four methods on three kinds of test experiment.**
# :::
#
# {numref}`tab-enzyme-coverage` confirms the three examples. On experiments like the training data, the calibrated band holds {eval}`coverage.loc["like the training data", "calibrated band"]` of the observations, which is more than it aims at.
# With more substrate it holds only {eval}`coverage.loc["more substrate", "calibrated band"]`, and with more enzyme {eval}`coverage.loc["more enzyme", "calibrated band"]`. No other method comes near the aim on these two kinds either.
#
# The calibrated band is also no better here than the pooled fit's band. Depending on the kind of experiment, the calibrated band's score is {eval}`span(scores["calibrated band"] / scores["pooled fit's band"])` times the pooled fit's score.
#
# Why does the usual practice do as well? The pooled fit cannot follow all five experiments, so its RMSE is {eval}`sig(pooled.rmse / noise)` times the true noise. A band that is based on this RMSE already allows for much of the model's error.
#
# ## Step 5: predict one number
#
# A decision often rests on one number. Write a function that computes the number from one fit, such as `lambda fit: fit.parameters["Km"]`, and `apply` calls it for every member. Here we ask how long the first of our three examples takes to turn half of its substrate into product.

# %%
design = examples["like the training data"].design


def half_time(product):
    return np.interp(design["S"] / 2, product, design["time"])


half = ensemble.apply(lambda fit: half_time(fit.predict(design)))


# %% [markdown]
# `half.values` has each member's answer. The members' range, from `half.lower` to `half.upper`, is {eval}`span(half.values, digits=3)` s. The true time is {eval}`sig(half_time(truth(design)), 3)` s.
#
# ## Step 6: try a better model
#
# `ensemble.disagreement` says that our members differ {eval}`sig(ensemble.disagreement.ratio)` times as much as noise alone would make them differ. That is a reason to look for a better model.
# We add one of the two missing effects, and let the product slow the enzyme. To do so we replace $K_m$ by $K_m (1 + P / K_p)$. The new parameter $K_p$ is the concentration of product at which $K_m$ appears to have doubled.


# %%
def with_inhibition(p, design):
    def rate(product, time):
        substrate = np.maximum(design["S"] - product, 0)
        apparent_km = p["Km"] * (1 + product / p["Kp"])
        return p["kcat"] * design["E"] * substrate / (apparent_km + substrate)

    return odeint(rate, 0.0, design["time"])[:, 0]


better = im.Simulator(
    with_inhibition,
    parameters={**model.parameters, "Kp": 50.0},
    bounds={**model.bounds, "Kp": (1, 10_000)},
)

# %% [markdown]
# One experiment cannot determine all three parameters. Within an experiment the product rises exactly as the substrate falls, so a fit cannot tell slowing by the product from slowing by a lack of substrate.
# We therefore train each member on a *pair* of experiments with different amounts of substrate.
#
# `rank_models` then compares the old model with the new one. It needs ensembles that were trained on the same data, so we fit both models to the pairs.

# %%
pairs = [[data[0], data[3]], [data[1], data[4]]]
simple_ensemble = im.fit_ensemble(model, pairs, starts=3, seed=seed)
better_ensemble = im.fit_ensemble(better, pairs, starts=3, seed=seed)
ranking = im.rank_models([simple_ensemble, better_ensemble])

# %% jupyter={"source_hidden": true} tags=["hide-input"]
headings = {
    "cross_rmse": "RMSE on the other pair",
    "width": "width of the spread",
    "training_rmse": "training RMSE",
}
show(ranking, headings=headings)

# %% [markdown]
# :::{table}
# :name: tab-enzyme-ranking
#
# **The two models, with the better one first.** The errors and the width are in µM, and the width is a mean over the training experiments. The last column counts the members whose data fail to pin down some parameter.
# :::
#
# In {numref}`tab-enzyme-ranking`, the third parameter cuts a member's error on the pair that it has not seen from {eval}`sig(ranking["cross_rmse"]["michaelis_menten"])` to {eval}`sig(ranking["cross_rmse"]["with_inhibition"])` µM. The spread narrows too.
#
# (your-own-simulator)=
# ## Your own simulator
#
# Replace the function of step 1 and the data of step 2. The other steps stay as they are. This section is for looking things up, and the [Python reference](api.md) lists every option.
#
# ### The experiments
#
# - The spread needs at least two members, and the calibrated band at least three. The band's coverage falls short of its aim if each member has only a handful of observations.
# - Choose training designs that are at least as varied as the designs that you want to predict.
# - Each member's data must pin down every parameter. If they do not, you get an `IdentifiabilityWarning`. Group that experiment with another as in step 6, or fix a parameter, as in `im.fit_ensemble(model, data, fixed={"Km": 12})`.
#
# The warning comes when a parameter's standard error is over a quarter of its estimate. That rule alone would be too strict for a parameter that can take either sign, since a precise estimate may lie near zero.
# Such a parameter causes the warning only if its standard error is also over a quarter of your first guess.
#
# ### The parameters and the search
#
# - Give each parameter a first guess of about the right size.
# - A parameter with no bounds can take either sign. If it must be positive, give it the bounds `(0, np.inf)`.
# - The search starts from your guess, and then again from random points around your guess. In half of those random starts, a parameter with two finite bounds is instead drawn from anywhere between its bounds.
# - For a slow function, limit the number of starts, as `starts=3` did in step 6. For a function that is not smooth, use `method="cmaes"`.
#
# ### The observations
#
# Every observation has the same weight, and the standard errors assume that the noise is independent. If the noise grows with the signal, take the logarithm of the data, and let your function return a logarithm too.
#
# If you measure several outputs, give the values as a table with a column for each output.
#
# - Your function must return the same columns in the same order. Scale the columns so that their noise is of similar size.
# - A prediction lists the table's values row by row. `band.lower.reshape(-1, outputs)` gives the columns back.
# - If the table has gaps, put a Boolean mask of the measured entries into the design. Give `table[mask]` as the values, and let the function return `result[mask]`.
#
# ### What a prediction offers
#
# | Code | What it gives |
# |---|---|
# | `band.lower`, `band.upper` | The two edges |
# | `band.centre` | For a calibrated band, the best single prediction. It is the mean of fits that each leave out one experiment. These fits have seen more data than any member, so the centre can lie outside the spread |
# | `band.summary(data)` | The coverage and the width |
# | `band.interval_score(data, coverage=0.9)` | The interval score |
# | `ax = band.plot()` | A plot. `observations.plot(ax)` adds the data, and `ax.legend()` adds a legend. For the horizontal axis, the plot looks in the design for an array with one number for each observation, such as our `"time"` |
# | `ensemble.predict(design, percentiles=(25, 75))` | The range between two percentiles of the members, which leaves out the extreme members |
# | `ensemble.predict(design, posterior=0.9)` | A [posterior band](noise_and_discrepancy.md), which aims to hold the noise-free output. It allows both for the differences between the members and for each member's own error bars |
#
# ### A PINTS model
#
# PINTS is a Python library for fitting models to time series. A model that was written for PINTS can take the place of the function. Name its parameters in the order that the model expects. Its designs are arrays of times.

# %%
import pints.toy

logistic = im.Simulator(
    pints.toy.LogisticModel(),
    parameters={"rate": 0.1, "capacity": 50},
    bounds={"rate": (0, 1), "capacity": (1, 1000)},
)

# %% [markdown]
# ### When your function fails
#
# | The function | What happens |
# |---|---|
# | Raises an error, or returns the wrong number of values | The fit stops with a `SolverError`, which gives the parameters' values |
# | Returns NaN at your first guess, or in a prediction | You get a `SolverError` here too |
# | Returns NaN or divides by zero at a point that the search tries | The search steps back, and you get a warning |
# | Overflows at a point that the search tries | The point counts as a very bad fit |
# | Fails at values very close to those where the search ends | The fit stops with a `FitError`, since a better fit may lie among the values that fail |
#
# ### Speed, names and saving
#
# - Your function is called from one thread, unless you ask for more with `workers`.
# - To fit the members in parallel, pass `executor=ProcessPoolExecutor()`, and define the function at the top level of a module.
# - A `Simulator` takes its name from the function, unless you give a `name`.
# - `ensemble.save` is only for channels, because our saved files contain no code. Keep the table `ensemble.parameters` instead, or `pickle` the ensemble.
#
# ## The answer
#
# The method did reveal that the model is wrong. Every fit looked good on its own, but the members differed {eval}`sig(ensemble.disagreement.ratio)` times as much as noise would explain.
#
# The calibrated band held {eval}`coverage.loc["like the training data", "calibrated band"]` of the observations in experiments like the training ones, although the pooled fit's band did as well. In experiments with far more enzyme, the calibrated band held only {eval}`coverage.loc["more enzyme", "calibrated band"]`.
# The main limit is the same as for ion channels: an ensemble cannot measure an error that none of its training experiments brings out.
#
# [The conclusion](conclusion.md) gathers what the whole book has found.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# The band failed with more enzyme because no training experiment had much enzyme. Add a sixth member, fitted to the third example of step 4. Does the calibrated band then hold the test experiments with more enzyme?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
import warnings

with warnings.catch_warnings():
    warnings.simplefilter("ignore", im.IdentifiabilityWarning)  # discussed below
    sixth = im.fit(model, examples["more enzyme"], starts=3, seed=seed)
larger = im.Ensemble([*ensemble.fits, sixth])

retested = {}
for kind in ["more enzyme", "like the training data"]:
    summaries = []
    for new in test_data[kind]:
        summaries.append(larger.predict(new, coverage=level).summary(new))
    retested[kind] = pd.DataFrame(summaries).mean()

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# No. With more enzyme, the coverage rises only from {eval}`coverage.loc["more enzyme", "calibrated band"]` to {eval}`pct(retested["more enzyme"]["coverage"])`.
# Meanwhile the band widens from {eval}`sig(means.loc[("like the training data", "calibrated band"), "width"])` to {eval}`sig(retested["like the training data"]["width"])` µM on experiments like the first five.
#
# The model always turns all the substrate into free product, so no values of its parameters can make the curve level off early. The new fit shows this failure directly. Its RMSE is {eval}`sig(sixth.rmse / noise)` times the noise,
# and it gives an `IdentifiabilityWarning` for {eval}`listed(sixth.unidentified)`. The new experiment exposes the error, but only a better model can remove it.
# :::
