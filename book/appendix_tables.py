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
# # Tables for Case I and Case II
#
# These tables give the full results of [Case I](case_1.md) and [Case II](case_2.md), for looking up. They correspond to the tables in the paper's appendices, and
# [another appendix](reproduction.md) compares our numbers with the paper's, one by one.

# %%
seed = 0
noise = 0.03  # nA
repeats = 10
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support.text import mean_and_sd

# %% [markdown]
# This cell runs both cases, or reads their fits from the cache if another chapter has already run them.

# %%
import os

import ionmodels as im

cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": repeats, "protocols": protocols}
case_1 = im.paper.run_case(1, **setting, cache=cache, progress=False).tables()
case_2 = im.paper.run_case(2, **setting, cache=cache, progress=False).tables()

# %% [markdown]
# ## How to read the tables
#
# Each entry is a mean ± a standard deviation, over {eval}`repeats` repeats of the experiment with new noise. Each case has two tables. One gives the fitted parameters, whose units are in the [appendix on the models](appendix_models.md).
#
# The other table describes the *spread*. We fit the model to each training protocol, and let each fit predict the test protocol, d0. The spread is the range of those predictions, and three columns sum it up:
#
# - **Width** is the distance from the lowest prediction to the highest, averaged over time.
# - **Coverage** is the share of the samples at which the spread holds the true current, without its noise.
# - **Midpoint RMSE** is the error of the curve halfway between the spread's edges. It is measured against noisy data, so it cannot fall much below the noise of {eval}`noise` nA.
#
# A table's CSV file has one row for each entry, with the mean and the standard deviation in separate columns. The command `ionmodels paper --out DIR` writes files with the same layout.
#
# ## Case I
#
# The Beattie model is fitted to its own data, with its conductance fixed at λ times the true value. The model is therefore right only at λ = 1. There the spread is narrowest, and its midpoint has the least error ({numref}`tab-case1-band`).
# {numref}`tab-case1-parameters` gives the fitted parameters at five values of λ.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
mean_and_sd(case_1["band"], ["lambda"], "quantity")

# %% [markdown]
# :::{table}
# :name: tab-case1-band
#
# **Case I: the spread on d0**, at each value of λ.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
mean_and_sd(case_1["parameters"], ["lambda", "parameter"], "protocol")

# %% [markdown]
# :::{table}
# :name: tab-case1-parameters
#
# **Case I: the fitted parameters**, with a column for each training protocol.
# :::
#
# ## Case II
#
# The Wang model makes the data, and both models are fitted to them. The Beattie model has the wrong structure, and its spread is far wider than that of the Wang model ({numref}`tab-case2-band`).
# {numref}`tab-case2-parameters` gives the fitted parameters of both.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
mean_and_sd(case_2["band"], ["model"], "quantity")

# %% [markdown]
# :::{table}
# :name: tab-case2-band
#
# **Case II: the spread on d0**, for each model.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
mean_and_sd(case_2["parameters"], ["model", "parameter"], "protocol")

# %% [markdown]
# :::{table}
# :name: tab-case2-parameters
#
# **Case II: the fitted parameters**, with a column for each training protocol.
# :::
