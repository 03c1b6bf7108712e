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
# Nothing in the method is about ion channels. It needs a model with parameters, and experiments that differ.
# [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6) suggest that it could serve for networks of biochemical reactions, so here we try it on an enzyme.
#
# You need only Python and NumPy for this chapter. Its steps are the same for any model, and the [last section](#your-own-simulator) lists what to change for yours.

# %%
seed = 0
noise = 0.1  # standard deviation of each observation, in µM
points = 100  # observations in one experiment
level = 0.9  # the coverage asked for
unseen = 20  # test experiments of each kind

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import enzyme_figures
from support.text import pct, show, sig, span

# %% [markdown]
# ## The truth, and a wrong model
#
# An enzyme E binds its substrate S, turns it into a product P, and lets that go:
#
# $$
# \mathrm{E + S \;\rightleftharpoons\; ES \;\rightarrow\; EP \;\rightleftharpoons\; E + P}.
# $$ (eq-network)
#
# Each arrow of {eq}`eq-network` runs at a rate that is proportional to the concentrations at its tail, which is the law of *mass action*.
# This network is our truth. We made up its rate constants.
#
# A *design* is all that the experimenter chooses. Here that is how much substrate and enzyme to mix, and when to measure the product.
# A design can be any Python object, and we use a dict.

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
    def change(state, time):
        s, es, ep, p = state
        free = design["E"] - es - ep
        binding = 1.0 * free * s - 10 * es
        catalysis = 2 * es
        release = 20 * ep - 0.2 * free * p
        return [-binding, binding - catalysis, catalysis - release, release]

    return odeint(change, [design["S"], 0, 0, 0], design["time"])[:, 3]


# %% [markdown]
# Few people would fit five rate constants. They would use the law of Michaelis and Menten, which has two parameters:
#
# $$
# \frac{\mathrm{d}P}{\mathrm{d}t} = \frac{k_\text{cat}\, E_0\, S}{K_m + S}, \qquad S = S_0 - P .
# $$ (eq-michaelis)
#
# Here $E_0$ and $S_0$ are the starting concentrations. Equation {eq}`eq-michaelis` is wrong in two ways. It forgets that the product can bind again, which slows the enzyme.
# It also forgets the substrate and product that are bound to the enzyme, which matters once $E_0$ nears $S_0 + K_m$ ([Segel and Slemrod, 1989](https://doi.org/10.1137/1031091)).
#
# ## Step 1: wrap the model
#
# Write the model as a function. It takes a dict of parameters and a design, and returns one number for each observation.
# Then give `Simulator` that function, a first guess at each parameter, and any bounds. It takes its `name` from the function, unless you give one.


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
# `Observations` holds one experiment: its design, the values that were measured, and a name. We simulate five experiments, with noise.

# %%
rng = np.random.default_rng(seed)


def measure(design):
    values = rng.normal(truth(design), noise)
    return im.Observations(design, values, name=f"S = {design['S']:.3g}")


starting = [(5, 0.05), (10, 0.2), (20, 0.1), (40, 0.5), (80, 0.3)]
data = [measure(mixture(substrate, enzyme)) for substrate, enzyme in starting]

# %% [markdown]
# ## Step 3: fit each experiment alone
#
# `fit_ensemble` makes one fit for each experiment. Those fits are the *members* of the *ensemble*. For a single fit there is `im.fit(model, data[0])`.

# %%
ensemble = im.fit_ensemble(model, data, seed=seed)

estimates = ensemble.parameters
estimates["error of Km"] = [fit.standard_errors["Km"] for fit in ensemble.fits]
estimates["RMSE"] = [fit.rmse for fit in ensemble.fits]
show(estimates)

# %% [markdown]
# :::{table}
# :name: tab-enzyme-members
#
# **The five members.** $k_\text{cat}$ is per second, and the rest are in µM. The error is the usual standard error.
# :::
#
# Each fit in {numref}`tab-enzyme-members` follows its own data closely. The RMSE is {eval}`span(estimates["RMSE"])` µM, for noise of {eval}`noise` µM. Yet $K_m$ comes out anywhere from
# {eval}`span(estimates["Km"])` µM, with standard errors of {eval}`span(estimates["error of Km"])` µM. The more substrate an experiment has, the more product it makes, and the model passes off that product's
# effect as a larger $K_m$.
#
# *Cross-validation* shows the cost. It lets each member predict every experiment.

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
# On the diagonal of {numref}`fig-enzyme-errors`, a member meets its own data. Elsewhere its error is up to {eval}`sig(errors.max(axis=None) / noise)` times the noise.
#
# ## Step 4: predict with a band
#
# `predict` takes a design, or some `Observations` for their design. By default it gives the paper's band, the *spread*, which runs from the lowest member to the highest.
# With `coverage` it gives our [calibrated band](calibrated_band.md), which aims to hold that share of noisy observations.

# %%
examples = {
    "like the training data": measure(mixture(30, 0.25)),
    "more substrate": measure(mixture(200, 1.5)),
    "much enzyme": measure(mixture(20, 10, duration=10)),
}
spreads = {kind: ensemble.predict(new) for kind, new in examples.items()}
bands = {kind: ensemble.predict(new, coverage=level) for kind, new in examples.items()}

# %% [markdown]
# A band has a `lower` and an `upper` edge, and a `centre`, which is the best prediction. That is the mean of fits that each leave out one experiment. They have seen more data than any member, so the centre can lie outside the spread.
#
# Two more kinds of band come from `percentiles=(25, 75)`, which leaves out the extreme members, and `posterior=0.9`,
# which adds each member's own error bars.
#
# `ax = band.plot()` draws a band, `observations.plot(ax)` adds data, and `ax.legend()` names them. The horizontal axis is the array in the design that has one number for each observation. These bands are thin beside the curves, so our figure also shows them less the truth.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
enzyme_figures.predictions(truth, examples, spreads, bands)

# %% [markdown]
# :::{figure}
# :name: fig-enzyme-bands
# :alt: Three columns of rising product curves with their bands. In the first the bands hold the data. In the other two the data lie below both bands for part of the time.
#
# **Three new experiments.** **a–c** The product, with the data in grey. **d–f** The same, less the truth.
# :::
#
# The first experiment in {numref}`fig-enzyme-bands` lies among the training ones, and both bands hold it. The second has more substrate than any of them. The bands
# do widen, but every member runs too fast, since none has met so much product. In the third, the enzyme holds on to some of the product. No training experiment had enough enzyme to show
# that, so the members all make the same mistake, and their bands are narrow and wrong.
#
# ## How often do the bands hold?
#
# One example proves little, so we draw {eval}`unseen` random experiments of each kind. We also add two rivals. The first is the usual practice: one *pooled* fit to all five
# experiments, with its own error bars and its RMSE as the noise. The second is the spread with the noise added, since the plain spread does not try to hold noisy data.

# %%
from scipy.stats import norm

ranges = {  # of the substrate and the enzyme, and the duration
    "like the training data": ((5, 80), (0.05, 0.5), 300),
    "more substrate": ((100, 300), (0.5, 2), 300),
    "much enzyme": ((5, 40), (5, 20), 10),
}
z = norm.ppf((1 + level) / 2)  # standard deviations that hold that share
pooled = ensemble.pooled


def edges_for(new):
    spread = ensemble.predict(new)
    calibrated = ensemble.predict(new, coverage=level)
    centre = pooled.predict(new)
    radius = z * np.hypot(pooled.prediction_error(new), pooled.rmse)
    return {
        "pooled fit": (centre - radius, centre + radius),
        "spread": (spread.lower, spread.upper),
        "spread plus noise": (spread.lower - z * noise, spread.upper + z * noise),
        "calibrated": (calibrated.lower, calibrated.upper),
    }


rows = []
for kind, (substrates, enzymes, duration) in ranges.items():
    for _ in range(unseen):
        substrate, enzyme = np.exp(rng.uniform(*np.log([substrates, enzymes]).T))
        new = measure(mixture(substrate, enzyme, duration))
        for name, (lower, upper) in edges_for(new).items():
            miss = np.maximum(lower - new.values, new.values - upper).clip(0)
            width = np.mean(upper - lower)
            score = width + 2 / (1 - level) * miss.mean()
            rows.append([kind, name, np.mean(miss == 0), width, score])

columns = ["experiments", "band", "coverage", "width", "score"]
held = pd.DataFrame(rows, columns=columns).groupby(columns[:2], sort=False).mean()
coverage = held["coverage"]
scores = held["score"].unstack()
near, rich, crowded = ranges
show(
    held, percent=["coverage"], headings={"width": "width (µM)", "score": "score (µM)"}
)

# %% [markdown]
# :::{table}
# :name: tab-enzyme-coverage
#
# **Four bands on new experiments.** Coverage is the share of the observations that a band holds. The score is the *interval score*, which is the width plus a penalty for each miss. Lower is better.
# :::
#
# {numref}`tab-enzyme-coverage` has one good result and two poor ones.
#
# - **Among the training designs**, the spread holds {eval}`pct(coverage[near, "spread"])` of the observations. The calibrated band holds {eval}`pct(coverage[near, "calibrated"])`, which is more than the {eval}`pct(level)` that we asked for.
# - **With more substrate**, the spread holds {eval}`pct(coverage[rich, "spread"])`, and the calibrated band only {eval}`pct(coverage[rich, "calibrated"])`.
# - **With much enzyme**, they hold {eval}`pct(coverage[crowded, "spread"])` and {eval}`pct(coverage[crowded, "calibrated"])`.
#
# Nor does the calibrated band beat the pooled fit here. Its score is {eval}`span(scores["calibrated"] / scores["pooled fit"])` times that fit's. The pooled fit's RMSE is {eval}`sig(pooled.rmse / noise)` times the noise, so it
# has taken up much of the model's error, and makes a fair band on its own.
#
# So on this enzyme the ensemble shows that the model is wrong, and about how wrong it is among the designs that were tried. It cannot measure an error that no training design has provoked.
#
# For one band and one set of data, `band.summary(data)` gives the coverage and the width, and `band.interval_score(data, coverage=level)` the score.
#
# ## Step 5: the spread of one number
#
# A decision often rests on one number. `apply` computes any function of a fit for every member, such as `lambda fit: fit.parameters["Km"]`. Here we want the time until half of the substrate is used, in our first example.

# %%
design = examples["like the training data"].design


def half_time(product):
    return np.interp(design["S"] / 2, product, design["time"])


half = ensemble.apply(lambda fit: half_time(fit.predict(design)))


# %% [markdown]
# The members give `half.values`, which run from {eval}`sig(half.lower, 3)` to {eval}`sig(half.upper, 3)` s. The truth is {eval}`sig(half_time(truth(design)), 3)` s.
#
# ## Step 6: try another model
#
# `ensemble.disagreement` says that our members differ {eval}`sig(ensemble.disagreement.ratio)` times as much as noise explains. That is a reason to look for a better model. This one lets the product compete with the substrate, with a constant $K_p$.
# In a single experiment the two always add up to $S_0$, so it cannot tell $K_p$ from the other parameters. A member can be a list of experiments, which are then fitted together.
# We give each member two. `rank_models` then compares ensembles that were trained on the same data.


# %%
def with_inhibition(p, design):
    def rate(product, time):
        substrate = np.maximum(design["S"] - product, 0)
        apparent = p["Km"] * (1 + product / p["Kp"])
        return p["kcat"] * design["E"] * substrate / (apparent + substrate)

    return odeint(rate, 0.0, design["time"])[:, 0]


better = im.Simulator(
    with_inhibition,
    parameters={**model.parameters, "Kp": 50.0},
    bounds={**model.bounds, "Kp": (1, 10_000)},
)
pairs = [[data[0], data[3]], [data[1], data[4]]]
ranking = im.rank_models(
    [im.fit_ensemble(m, pairs, seed=seed) for m in (model, better)]
)
show(ranking, headings={"cross_rmse": "cross RMSE", "training_rmse": "training RMSE"})

# %% [markdown]
# :::{table}
# :name: tab-enzyme-ranking
#
# **Two models, with the better one first.** The cross RMSE is a member's error on the other member's data, and the width is that of the spread. Both are in µM.
# The last column counts the members whose data leave a parameter undetermined.
# :::
#
# In {numref}`tab-enzyme-ranking`, the third parameter cuts the error on unseen experiments from {eval}`sig(ranking["cross_rmse"]["michaelis_menten"])` to {eval}`sig(ranking["cross_rmse"]["with_inhibition"])` µM, and the spread shrinks with it.
#
# (your-own-simulator)=
# ## Your own simulator
#
# Replace the function of step 1 and the data of step 2. The rest stays as it is.
#
# **The experiments.** The spread needs two members. The calibrated band needs three, and holds too little if each has only a handful of observations. Choose designs that differ as much as those that you want to predict.
# Each member's data must determine every parameter, and an `IdentifiabilityWarning` says when they do not. Then group that experiment with another as in step 6, or hold a
# parameter with `im.fit_ensemble(model, data, fixed={"Km": 12})`.
#
# **The parameters.** Give each a first guess of about the right size. One with no bounds can take either sign, so give `(0, np.inf)` to one that must be positive.
# The search starts from your guess and from random points around it, and anywhere between finite bounds. Among the options of `fit_ensemble`, `starts=3` makes it quicker for a slow function, and
# `method="cmaes"` suits one that is not smooth.
#
# A parameter counts as undetermined if its standard error is over a quarter of its estimate. But one that can take either sign may be well known and still near zero. So its error must also be over a quarter of your first guess.
#
# **The noise.** Every observation has the same weight, and the standard errors take the noise to be independent. If the noise grows with the signal, let your function return a logarithm, and take the logarithm of the data.
#
# **Several outputs.** The values can be a table with a column for each output, if the function returns the same columns in the same order. Scale the columns to have like noise. Predictions run through such a table row by row, so `band.lower.reshape(-1, outputs)` gives the columns back.
# If the table has gaps, put a mask of the measured cells into the design. Then give `table[mask]` as the values, and let the function return `result[mask]`.
#
# **A PINTS model.** Put it in place of the function, and name its parameters in their order. Its designs are arrays of times.

# %%
import pints.toy

logistic = im.Simulator(
    pints.toy.LogisticModel(),
    {"rate": 0.1, "capacity": 50},
    {"rate": (0, 1), "capacity": (1, 1000)},
)

# %% [markdown]
# **When the function fails.** If it raises an error or returns the wrong length, the fit stops with a `SolverError` that gives the parameters' values. So does NaN at your first guess, or in a prediction.
# At a trial point of the search, NaN or a division by zero only makes the search step back, and you get a warning. An overflow there counts as a very bad fit. If the search ends up against such points, that is a `FitError`.
#
# **Speed and saving.** Your function is called from one thread, unless you ask for more with `workers`. To fit the members side by side, pass `executor=ProcessPoolExecutor()`, and define the function at the top level of a module.
# `ensemble.save` is only for channels, because a file of ours holds no code. Keep the table `ensemble.parameters`, or `pickle` the ensemble.
#
# The [Python reference](api.md) lists every option.
