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
# # The fast methods, checked
#
# The paper solves its equations with LSODA, a general solver of differential equations. It fits its models with CMA-ES, a search that needs no derivatives. This book uses a
# [solver and a search of its own](appendix_solver.md), which are much faster. Do they give the same answers?
#
# This page gives the same problems to the paper's methods and to ours. The two solvers' currents differ by far less than the noise in the data, and CMA-ES finds no better fit than our search does.

# %%
seed = 0
noise = 0.03  # nA
draws = 10  # random parameter sets for each model
starts = 3  # of CMA-ES, at most
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support.cores import on_all_cores
from support.text import count, share, show, sig

# %% [markdown]
# ## Our solver against LSODA
#
# The option `solver="lsoda"` runs LSODA as the paper does, with tolerances of 10⁻⁸ and a restart at each step or ramp of the protocol. LSODA solves for all the channel's states but one, since the shares of the states add up to 1.
#
# The two solvers have only one computation in common, the steady state from which they start. So each is a nearly independent check of the other.
#
# This function simulates a current with both solvers, and returns their largest difference.

# %%
import re
import warnings
from itertools import product

import numpy as np
import pandas as pd

import ionmodels as im


def largest_difference(model, protocol, parameters=None):
    ours = im.simulate(model, protocol, parameters=parameters)
    lsoda = im.simulate(model, protocol, parameters=parameters, solver="lsoda")
    return np.abs(ours - lsoda).max()


first_difference = largest_difference(im.load_model("wang"), im.load_protocol("d0"))


# %% [markdown]
# For the Wang model under protocol d0, with its default parameters, the largest difference is {eval}`sig(first_difference)` nA.
#
# A search visits far stranger parameters than the defaults, and the solver must be right there too. Most rates have the form $a e^{bV}$ or $a e^{-bV}$, with a *prefactor* $a$ and a *slope* $b$.
# The next function draws random prefactors and slopes, over so wide a range that many land on the [bounds of the search](appendix_solver.md).


# %%
def extreme_parameters(model, rng):
    values = {}
    for formula in model.rates.values():
        words = re.findall("[a-z0-9]+", formula)
        prefactor, *slopes = [word for word in words if word in model.parameters]
        largest_rate = np.clip(np.exp(rng.normal(0, 8)), 1.67e-5, 1e3)
        values[prefactor] = largest_rate
        for slope in slopes:  # a constant rate has none
            values[slope] = np.clip(rng.normal(0, 0.08), 1e-7, 0.4)
            # A falling rate is largest at -120 mV, and a rising one at +60 mV.
            millivolts = 120 if "-" in formula else 60
            values[prefactor] = largest_rate / np.exp(values[slope] * millivolts)
    return values


# %% [markdown]
# We compare the solvers for the Beattie and Wang models under all six protocols, at the default parameters and at {eval}`draws` extreme sets.

# %%
rng = np.random.default_rng(seed)
rows = []
for name in ["beattie", "wang"]:
    model = im.load_model(name)
    drawn = [extreme_parameters(model, rng) for _ in range(draws)]
    for protocol in map(im.load_protocol, ["d0", *protocols]):
        at_defaults = largest_difference(model, protocol)
        at_extremes = [largest_difference(model, protocol, values) for values in drawn]
        rows.append((name.title(), protocol.name, at_defaults, max(at_extremes)))

kinds = ["default parameters", "extreme parameters"]
solvers = pd.DataFrame(rows, columns=["model", "protocol", *kinds])

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(solvers, digits=2)

# %% [markdown]
# :::{table}
# :name: tab-solvers
#
# **The largest difference between the two solvers' currents**, in nA, over all the samples of a protocol at 10 kHz. The last column is the worst of the extreme sets.
# :::
#
# No difference in {numref}`tab-solvers` exceeds {eval}`sig(solvers[kinds].max(axis=None))` nA. The noise in the paper's data is {eval}`noise` nA, so the choice of solver does not matter to a fit.
#
# ## Our search against CMA-ES
#
# We make data with the Wang model under each training protocol, and fit both the Wang and the Beattie model to them. Each fit is made twice: by our search, and by the CMA-ES of
# the library PINTS ([Clerx et al., 2019b](https://doi.org/10.5334/jors.252)). Both searches use our solver.
#
# CMA-ES runs from a random start until it converges. It can end in a local minimum, so if its RMSE is higher than ours, it gets another start, up to {eval}`starts` in all.

# %%
tolerance = 1e-6  # two RMSEs count as equal if they differ by less than this share


def both_searches(model, data):
    """Our fit, and a list of the runs of CMA-ES."""
    with warnings.catch_warnings(action="ignore"):  # only the optima matter here
        ours = im.fit(model, data, seed=seed, workers=1)
        runs = []
        for i in range(starts):
            run = im.fit(
                model, data, seed=(seed, i), method="cmaes", starts=1, workers=1
            )
            runs.append(run)
            if run.rmse / ours.rmse - 1 < tolerance:
                break
    return ours, runs


# %% [markdown]
# For each problem we compare our fit with the best run of CMA-ES, in its RMSE and in its parameters.


# %%
def compare(problem):
    model_name, protocol_name = problem
    protocol = im.load_protocol(protocol_name)
    data = im.synthesize(im.load_model("wang"), protocol, noise=noise, seed=seed)
    ours, runs = both_searches(im.load_model(model_name), data)
    best = min(runs, key=lambda run: run.rmse)
    gaps = []
    for name, standard_error in ours.standard_errors.items():
        gaps.append(abs(best.parameters[name] - ours.parameters[name]) / standard_error)
    return {
        "model": model_name.title(),
        "protocol": protocol_name,
        "our RMSE (nA)": ours.rmse,
        "excess RMSE": best.rmse / ours.rmse - 1,
        "parameter gap": max(gaps),
        "CMA-ES starts": len(runs),
        "our evaluations": round(ours.evaluations / ours.starts),
        "CMA-ES evaluations": round(np.mean([run.evaluations for run in runs])),
    }


# %% [markdown]
# The problems are independent, so we share them among the processor's cores.

# %%
problems = list(product(["wang", "beattie"], protocols))
searches = pd.DataFrame(on_all_cores(compare, problems))

same_rmse = searches["excess RMSE"].abs() < tolerance
cmaes_is_better = searches["excess RMSE"] < -tolerance

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(searches)

# %% [markdown]
# :::{table}
# :name: tab-searches
#
# **The two searches on the same data.** *Excess RMSE* is the share by which the RMSE of CMA-ES exceeds ours. *Parameter gap* is the largest difference between the two estimates of any parameter,
# in standard errors. The last two columns count the evaluations of the model in one start, on average.
# :::
#
# The two searches reach the same RMSE, to one part in a million, in {eval}`share(same_rmse.sum(), len(searches))` problems ({numref}`tab-searches`). In those problems, their estimates of a parameter differ by at most
# {eval}`sig(searches.loc[same_rmse, "parameter gap"].max(), 1)` standard errors. CMA-ES improves on {eval}`count(cmaes_is_better.sum())` of our fits by more than one part in a million.
#
# This check favours our search in one way. Our first start is the model's default parameters, and for the Wang model those are the true values. The [performance page](performance.md) tests the search on truths
# that are far from the defaults. The downloads on that page also have a comparison with CMA-ES at the paper's full number of starts.
