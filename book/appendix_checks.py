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
starts = 3  # of CMA-ES
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% tags=["hide-cell"]
from support import checks
from support.text import show, sig

solvers = checks.solvers(seed, draws)
searches = checks.searches(seed, noise, protocols, starts)
same = searches["CMA-ES excess"].abs() < 1e-6

# %% [markdown]
# ## The solver against LSODA
#
# With `solver="lsoda"`, LSODA (from numbalsoda if that is installed, or else from SciPy) integrates one segment at a time, with tolerances of
# 10⁻⁸ and one state eliminated. It shares no numerical method with the default solver. The
# table gives the largest difference between the two over a whole 10 kHz trace, in nA: at
# the default parameters, and over {eval}`draws` random sets that reach the bounds on the rates.

# %% tags=["hide-input"]
show(solvers, digits=2)

# %% [markdown]
# The largest difference is {eval}`sig(solvers[["defaults", "random"]].max(axis=None))` nA. For
# scale, the noise is {eval}`noise` nA.
#
# ## The search against CMA-ES
#
# Both searches get the same Wang data. The fast search's first start is the model's defaults,
# which in the Wang rows are the truth; the [performance page](performance.md) tests truths far from
# them. CMA-ES, from PINTS {cite:p}`pints`, makes {eval}`starts` random starts on the exact solver. *CMA-ES excess* is the
# fraction by which its RMSE exceeds that of the fast search. *Gap* is the largest
# difference in any parameter, in standard errors. The last two columns count evaluations
# for each start.

# %% tags=["hide-input"]
show(searches)

# %% [markdown]
# The two reach the same RMSE, to one part in a million, in {eval}`int(same.sum())` of
# {eval}`len(same)` problems. In those, no parameter differs by more than
# {eval}`sig(searches.loc[same, "gap (SE)"].max(), 1)` standard errors. The number of problems in
# which CMA-ES did better by more than that is {eval}`int((searches["CMA-ES excess"] < -1e-6).sum())`.
# The performance page also reports a longer comparison, with the paper's
# full budget of starts.
