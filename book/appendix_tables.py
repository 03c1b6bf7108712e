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

# %%
seed = 0
noise = 0.03  # nA
repeats = 10
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support.text import mean_and_sd

# %%
import os

import ionmodels as im

cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": repeats, "protocols": protocols}
first = im.paper.run_case(1, **setting, cache=cache, progress=False).tables()
second = im.paper.run_case(2, **setting, cache=cache, progress=False).tables()

# %% [markdown]
# Each entry is a mean ± a standard deviation over {eval}`repeats` repeats. The units of the
# parameters are in the [previous appendix](appendix_models.md).
# The downloads have a row for each entry, as do the files that `ionmodels paper --out DIR` writes.
#
# ## Case I
#
# {numref}`tab-case1-band` sums up the band at every λ, and {numref}`tab-case1-parameters` gives the estimates at five of them.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
mean_and_sd(first["band"], ["lambda"], "quantity")

# %% [markdown]
# :::{table}
# :name: tab-case1-band
#
# **Case I: the band on d0.**
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
mean_and_sd(first["parameters"], ["lambda", "parameter"], "protocol")

# %% [markdown]
# :::{table}
# :name: tab-case1-parameters
#
# **Case I: the estimates**, with a column for each training protocol.
# :::
#
# ## Case II
#
# {numref}`tab-case2-band` sums up each model's band, and {numref}`tab-case2-parameters` gives its estimates.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
mean_and_sd(second["band"], ["model"], "quantity")

# %% [markdown]
# :::{table}
# :name: tab-case2-band
#
# **Case II: the band on d0.**
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
mean_and_sd(second["parameters"], ["model", "parameter"], "protocol")

# %% [markdown]
# :::{table}
# :name: tab-case2-parameters
#
# **Case II: the estimates**, with a column for each training protocol.
# :::
