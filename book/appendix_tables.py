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

# %% tags=["hide-cell"]
import os

from support.text import mean_and_sd

import ionmodels as im

HEADINGS = {
    "width": "width (nA)",
    "coverage": "coverage (%)",
    "midpoint_rmse": "midpoint RMSE (nA)",
}

# %%
cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": repeats, "protocols": protocols}
first = im.paper.run_case(1, **setting, cache=cache, progress=False).tables()
second = im.paper.run_case(2, **setting, cache=cache, progress=False).tables()

# %% [markdown]
# Each entry is a mean ± a standard deviation over {eval}`repeats` repeats. The units of the
# parameters are in the [previous appendix](appendix_models.md).
# `ionmodels paper --out DIR` writes the same tables as CSV files.
#
# ## Case I: the band on d0

# %% tags=["hide-input"]
mean_and_sd(first["band"].replace(HEADINGS), ["lambda"], "quantity")

# %% [markdown]
# ## Case I: estimates by training protocol

# %% tags=["hide-input"]
shown = first["parameters"][first["parameters"]["lambda"].isin([0.25, 0.5, 1, 2, 4])]
mean_and_sd(shown, ["lambda", "parameter"], "protocol")

# %% [markdown]
# ## Case II: the band on d0

# %% tags=["hide-input"]
mean_and_sd(second["band"].replace(HEADINGS), ["model"], "quantity")

# %% [markdown]
# ## Case II: estimates by training protocol

# %% tags=["hide-input"]
mean_and_sd(second["parameters"], ["model", "parameter"], "protocol")
