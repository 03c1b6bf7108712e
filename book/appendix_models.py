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
# This page lists the rates and the parameters of the four built-in models of the hERG channel, for looking up. `im.load_model` loads each one by its name: `"beattie"`, `"wang"`, `"combined"` or `"kemp"`.
# [Methods](methods.md) explains how such a model works, and draws the first two.
#
# Each model has two tables, which are made from its definition in the package:
#
# - **The rates.** A channel moves between states: O is open, C is closed, I is inactivated (shut in a second way, which a high voltage favours), and IC is both closed and inactivated.
#   Each row gives a rate in ms⁻¹ as a formula in the voltage `V` in mV, and the transitions that happen at that rate.
# - **The parameters.** These are the default values. The model uses them to make synthetic data, unless you give other values. The parameter `g` is the cell's conductance with every channel open.

# %%
digits = 5  # significant digits of the parameters

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
import pandas as pd
from support import model_figures
from support.text import show, sig, symbol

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


def as_published(value):
    """The value with no trailing zeros, which would claim digits that it lacks."""
    figures = f"{value:.{digits - 1}e}".partition("e")[0].replace(".", "").rstrip("0")
    return sig(value, len(figures))


def parameters(name):
    model = im.load_model(name)
    table = pd.DataFrame({"value": dict(model.parameters), "unit": dict(model.units)})
    shown = table.assign(value=table["value"].map(as_published))
    return show(shown.rename_axis("parameter"), download=table.rename_axis("parameter"))


# %% [markdown]
# ## Beattie
#
# The model of [Beattie et al. (2018)](https://doi.org/10.1113/JP275733) has two *gates*, which open and shut independently. One gate activates the channel, and the other
# inactivates it. Current flows only while both are open. The two gates make four states, and each rate serves two transitions ({numref}`tab-beattie-rates`).
# The values in {numref}`tab-beattie-parameters` are the authors' fit to one of the cells that they recorded, number 5.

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
# In the model of [Wang et al. (1997)](https://doi.org/10.1111/j.1469-7793.1997.045bl.x), a channel passes through three closed states before it opens, and
# can inactivate only from the open state. The two rates between C2 and C3 do not depend on voltage ({numref}`tab-wang-rates`).
# The values in {numref}`tab-wang-parameters` are the ones used by [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6). The paper
# prints them with fewer digits.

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
# The combined model contains both the Beattie and the Wang model as special cases, as the [discussion](discussion.md) shows. It is the Wang model with one more state, IC, so that C3, O, I and IC form a square ({numref}`tab-combined-rates`).
#
# The paper gives this model no values. In {numref}`tab-combined-parameters`, every rate that is also in the Wang model keeps its value from the Wang model. Each rate to or from IC copies the rate on the opposite side of the square.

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
# plays no part in the paper. We use it as a larger candidate when [choosing between models](model_choice.md). Its
# rates ({numref}`tab-kemp-rates`) follow the authors' repository `CardiacModelling/R56Q-modelling`, and its
# default values ({numref}`tab-kemp-parameters`) follow the repository `CardiacModelling/markov-builder`.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
model_figures.diagrams("kemp")

# %% [markdown]
# :::{figure}
# :name: fig-kemp
# :alt: A chain of two closed states and an open state, below a matching chain of inactivated states.
#
# **The Kemp model.** A channel can inactivate from any state of the lower chain. Unlike in the Wang model, the closed states are numbered outward from O, and the rate of inactivation is called $\beta$.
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
