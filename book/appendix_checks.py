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
# The book's results come from an exact solver and a search with derivatives, where the
# paper used LSODA and CMA-ES. This page runs both pairs on the same problems.

# %%
seed = 0
noise = 0.03  # nA
draws = 10  # random parameter sets for each model
starts = 3  # of CMA-ES, at most
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support.text import count, share, show, sig

# %% [markdown]
# ## The solver against LSODA
#
# With `solver="lsoda"`, LSODA integrates one segment at a time, with the paper's tolerances of 10⁻⁸ and one state eliminated. It comes
# from numbalsoda if that is installed, or else from SciPy. It shares nothing with the default solver but the steady state from which both start.

# %%
import re
import warnings
from itertools import product

import loky
import numpy as np
import pandas as pd

import ionmodels as im


def gap(model, protocol, values=None):
    exact = im.simulate(model, protocol, parameters=values)
    lsoda = im.simulate(model, protocol, parameters=values, solver="lsoda")
    return np.abs(exact - lsoda).max()


one_gap = gap(im.load_model("wang"), im.load_protocol("d0"))


# %% [markdown]
# For the Wang model under d0, the two differ by at most {eval}`sig(one_gap)` nA. A search visits far stranger parameters than the
# defaults, so we also try {eval}`draws` random sets that reach the [bounds on the rates](methods.md).


# %%
def extreme_parameters(model, rng):
    """So wide a scatter that many slopes and rates end on the bounds of a fit."""
    values = {}
    for formula in model.rates.values():
        words = re.findall("[a-z0-9]+", formula)
        prefactor, *slopes = [word for word in words if word in model.parameters]
        values[prefactor] = np.clip(np.exp(rng.normal(0, 8)), 1.67e-5, 1e3)
        # The bounds are on the rate's largest value, at -120 or +60 mV.
        for slope in slopes:
            values[slope] = np.clip(rng.normal(0, 0.08), 1e-7, 0.4)
            values[prefactor] /= np.exp(values[slope] * (120 if "-" in formula else 60))
    return values


rng, rows = np.random.default_rng(seed), []
for model in map(im.load_model, ["beattie", "wang"]):
    drawn = [extreme_parameters(model, rng) for _ in range(draws)]
    for protocol in (im.load_protocol(f"d{i}") for i in range(6)):
        worst = max(gap(model, protocol, values) for values in drawn)
        rows.append((model.name.title(), protocol.name, gap(model, protocol), worst))
solvers = pd.DataFrame(rows, columns=["model", "protocol", "defaults", "random"])

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(solvers, digits=2)


# %% [markdown]
# :::{table}
# :name: tab-solvers
#
# **The largest difference between the two solvers**, in nA over a whole 10 kHz trace, at the default parameters and over the random sets.
# :::
#
# No entry of {numref}`tab-solvers` exceeds {eval}`sig(solvers[["defaults", "random"]].max(axis=None))` nA. For
# scale, the noise is {eval}`noise` nA.
#
# ## The search against CMA-ES
#
# Both searches get the same Wang data. The fast search's first start is the model's defaults,
# which in the Wang rows are the truth; the [performance page](performance.md) tests truths far from
# them. CMA-ES, from PINTS ([Clerx et al., 2019b](https://doi.org/10.5334/jors.252)), runs on the exact solver from a random start until it
# converges. If it ends higher than the fast search, it starts again, up to {eval}`starts` times in all.


# %%
def both_searches(problem):
    model, protocol = im.load_model(problem[0]), im.load_protocol(problem[1])
    data = im.synthesize(im.load_model("wang"), protocol, noise=noise, seed=seed)
    with warnings.catch_warnings(action="ignore"):  # only the optima matter here
        fast = im.fit(model, data, seed=seed)
        runs = []
        for i in range(starts):
            runs.append(im.fit(model, data, seed=(seed, i), method="cmaes", starts=1))
            if runs[-1].rmse / fast.rmse - 1 < 1e-6:
                break
    slow = min(runs, key=lambda run: run.rmse)
    gaps = [
        abs(slow.parameters[p] - fast.parameters[p]) / se
        for p, se in fast.standard_errors.items()
    ]
    return {
        "model": model.name.title(),
        "protocol": protocol.name,
        "RMSE (nA)": fast.rmse,
        "CMA-ES excess": slow.rmse / fast.rmse - 1,
        "gap (SE)": max(gaps),
        "CMA-ES starts": len(runs),
        "fast": round(fast.evaluations / fast.starts),
        "CMA-ES": round(np.mean([run.evaluations for run in runs])),
    }


with loky.ProcessPoolExecutor() as pool:
    searches = pd.DataFrame(
        pool.map(both_searches, product(["wang", "beattie"], protocols))
    )
same = searches["CMA-ES excess"].abs() < 1e-6

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(searches)

# %% [markdown]
# :::{table}
# :name: tab-searches
#
# **The two searches on the same data.** *CMA-ES excess* is the fraction by which its RMSE exceeds that of the fast search. *Gap* is the
# largest difference in any parameter, in standard errors. The last two columns count evaluations for each start.
# :::
#
# In {numref}`tab-searches` the two reach the same RMSE, to one part in a million, in {eval}`share(same.sum(), len(same))`
# problems. In those, no parameter differs by more than
# {eval}`sig(searches.loc[same, "gap (SE)"].max(), 1)` standard errors. CMA-ES finds a better fit than the fast search in
# {eval}`count((searches["CMA-ES excess"] < -1e-6).sum())` of them. The performance page reports a longer comparison, with the paper's
# full budget of starts.
