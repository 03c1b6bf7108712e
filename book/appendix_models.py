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
# which are the truth whenever a model makes synthetic data. The [methods](methods.md) draw the first two, and write out their matrices.

# %%
digits = 5

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
import pandas as pd
from support import model_figures
from support.text import show, symbol

import ionmodels as im


def rates(name):
    model = im.load_model(name)
    arrows = pd.DataFrame(model.transitions, columns=["source", "target", "in code"])
    arrows["transitions"] = arrows["source"] + " → " + arrows["target"]
    table = arrows.groupby("in code", sort=False)[["transitions"]].agg(", ".join)
    table = table.assign(expression=pd.Series(dict(model.rates))).reset_index()
    table.insert(
        0, "rate", ["{}<sub>{}</sub>".format(*symbol(r)) for r in table["in code"]]
    )
    return show(table, download=table.drop(columns="rate"), escape=False)


def parameters(name):
    model = im.load_model(name)
    table = pd.DataFrame({"value": dict(model.parameters), "unit": dict(model.units)})
    shown = table.assign(value=table["value"].map(lambda value: f"{value:.{digits}g}"))
    return show(shown.rename_axis("parameter"), download=table.rename_axis("parameter"))


# %% [markdown]
# ## Beattie
#
# The model of [Beattie et al. (2018)](https://doi.org/10.1113/JP275733) has two independent gates, one for activation and one
# for inactivation ({numref}`tab-beattie-rates`). The values in {numref}`tab-beattie-parameters` are those of their cell 5.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
rates("beattie")

# %% [markdown]
# :::{table}
# :name: tab-beattie-rates
#
# **The rates of the Beattie model.**
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
parameters("beattie")

# %% [markdown]
# :::{table}
# :name: tab-beattie-parameters
#
# **The parameters of the Beattie model.**
# :::
#
# ## Wang
#
# The model of [Wang et al. (1997)](https://doi.org/10.1111/j.1469-7793.1997.045bl.x) passes through three closed states before it opens, and
# inactivates only from the open state. One pair of its rates does not depend on voltage ({numref}`tab-wang-rates`).
# The values in {numref}`tab-wang-parameters` are those behind the results of [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6), whose table prints
# them rounded.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
rates("wang")

# %% [markdown]
# :::{table}
# :name: tab-wang-rates
#
# **The rates of the Wang model.**
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
parameters("wang")

# %% [markdown]
# :::{table}
# :name: tab-wang-parameters
#
# **The parameters of the Wang model.**
# :::
#
# ## Combined
#
# The [discussion](discussion.md) uses this model to relate the other two ({numref}`tab-combined-rates`). The paper gives it no values. In
# {numref}`tab-combined-parameters` the chain has those of Wang, and each rate to or from IC repeats the one on the opposite side of the square.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
rates("combined")

# %% [markdown]
# :::{table}
# :name: tab-combined-rates
#
# **The rates of the combined model.**
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
parameters("combined")

# %% [markdown]
# :::{table}
# :name: tab-combined-parameters
#
# **The parameters of the combined model.**
# :::
#
# ## Kemp
#
# The model of [Kemp et al. (2021)](https://doi.org/10.1085/jgp.202112923) is like the Beattie model with a second closed state ({numref}`fig-kemp`). It
# plays no part in the paper, and serves here as a larger [candidate](model_choice.md). Its
# structure ({numref}`tab-kemp-rates`) follows the authors' repository `CardiacModelling/R56Q-modelling`, and its
# default values ({numref}`tab-kemp-parameters`) follow `CardiacModelling/markov-builder`.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
model_figures.diagrams("kemp")

# %% [markdown]
# :::{figure}
# :name: fig-kemp
# :alt: A chain of two closed states and an open state, below a matching chain of inactivated states.
#
# **The Kemp model.** A channel can inactivate from any state of the lower chain.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
rates("kemp")

# %% [markdown]
# :::{table}
# :name: tab-kemp-rates
#
# **The rates of the Kemp model.**
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
parameters("kemp")

# %% [markdown]
# :::{table}
# :name: tab-kemp-parameters
#
# **The parameters of the Kemp model.**
# :::
