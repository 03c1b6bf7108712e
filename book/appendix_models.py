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
# # The models and their parameters
#
# These are the built-in models, shown from their definitions. The values are the defaults,
# which are the truth whenever a model makes synthetic data.

# %%
digits = 5

# %% tags=["hide-cell"]
import pandas as pd
from support.text import show

import ionmodels as im


def rates(name):
    model = im.load_model(name)
    arrows = pd.DataFrame(model.transitions, columns=["source", "target", "rate"])
    arrows["transitions"] = arrows["source"] + " → " + arrows["target"]
    table = arrows.groupby("rate", sort=False)[["transitions"]].agg(", ".join)
    return show(table.assign(expression=pd.Series(dict(model.rates))))


def parameters(name):
    model = im.load_model(name)
    rows = [
        (p, f"{value:.{digits}g}", model.units[p])
        for p, value in model.parameters.items()
    ]
    return show(pd.DataFrame(rows, columns=["parameter", "value", "unit"]))


# %% [markdown]
# ## Beattie
#
# The model of {cite:t}`beattie2018` has two independent gates, one for activation and one
# for inactivation ({numref}`fig-models`). The values are those of their cell 5.

# %% tags=["hide-input"]
rates("beattie")

# %% tags=["hide-input"]
parameters("beattie")

# %% [markdown]
# ## Wang
#
# The model of {cite:t}`wang1997` passes through three closed states before it opens, and
# inactivates only from the open state. One pair of its rates does not depend on voltage.
# The values are those behind the results of {cite:t}`shuttleworth2024`, whose table prints
# them rounded.

# %% tags=["hide-input"]
rates("wang")

# %% tags=["hide-input"]
parameters("wang")

# %% [markdown]
# ## Combined
#
# The [discussion](discussion.md) uses this model to relate the other two
# ({numref}`fig-combined`).

# %% tags=["hide-input"]
rates("combined")

# %% tags=["hide-input"]
parameters("combined")

# %% [markdown]
# ## Kemp
#
# The model of {cite:t}`kemp2021` is like the Beattie model with a second closed state. It
# plays no part in the paper, and serves here as a larger [candidate](model_choice.md). Its
# structure follows the authors' repository `CardiacModelling/R56Q-modelling`, and its
# default values follow `CardiacModelling/markov-builder`.

# %% tags=["hide-input"]
rates("kemp")

# %% tags=["hide-input"]
parameters("kemp")
