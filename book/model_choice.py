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
# # Choosing between models
#
# A model that is closer to the truth should predict one protocol from another more
# accurately, and its members should agree more closely. Both can be measured from the
# training recordings alone.

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]
starts = 24  # for each fit; a fixed number gives every model the same search

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support.text import share, show, sig


def titled(table):
    names = {"unidentified": "unidentified members"}
    return table.rename(index=str.title, columns=names).rename_axis("model")


# %% [markdown]
# ## One model's score
#
# The *cross-protocol RMSE* is the mean error of a member on the recordings that it was not trained on. Here it is for the
# Beattie model, on Wang data.

# %%
import warnings

import numpy as np
import pandas as pd

import ionmodels as im

beattie, kemp, wang = map(im.load_model, ["beattie", "kemp", "wang"])


def record(truth):
    return [
        im.synthesize(
            truth, im.load_protocol(d), noise=noise, seed=(seed, 3, int(d[1]))
        )
        for d in protocols
    ]


def ensemble_of(model, data):
    with warnings.catch_warnings(action="ignore"):  # the ranking counts the warnings
        return im.fit_ensemble(model, data, seed=seed, starts=starts)


wang_data = record(wang)
on_wang = [ensemble_of(beattie, wang_data)]
errors = on_wang[0].cross_validate().to_numpy()
cross_rmse = errors[~np.eye(len(errors), dtype=bool)].mean()

# %% [markdown]
# It comes to {eval}`sig(cross_rmse, 3)` nA, where a perfect model would leave only the noise.
#
# ## When the data come from the Wang model
#
# There are two more [candidates](appendix_models.md): Kemp, which adds a closed state to Beattie, and Wang itself.
# `rank_models` orders them by that score.

# %%
on_wang += [ensemble_of(model, wang_data) for model in (kemp, wang)]
first = im.rank_models(on_wang)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(titled(first))


# %% [markdown]
# :::{table}
# :name: tab-rank-wang
#
# **The candidates on Wang data**, best first. The width is that of the band on the training protocols.
# :::
#
# The {eval}`first.index[0].title()` model comes first in {numref}`tab-rank-wang`, with a cross-protocol error of
# {eval}`sig(first["cross_rmse"].iloc[0])` nA. That is the noise, so nothing is left to explain. The
# runner-up has a training error of {eval}`sig(first["training_rmse"].iloc[1])` nA, but a
# cross-protocol error of {eval}`sig(first["cross_rmse"].iloc[1])` nA.
#
# Akaike's information criterion (AIC) judges a fit to one protocol, and charges for each parameter.


# %%
def aic_differences(ensembles):
    aics = {each.model.name: [fit.aic for fit in each.fits] for each in ensembles}
    table = pd.DataFrame(aics, protocols).T
    return (table - table.min()).round().astype(int)


first_aic = aic_differences(on_wang)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(titled(first_aic))

# %% [markdown]
# :::{table}
# :name: tab-aic-wang
#
# **AIC on Wang data**: how far each model lies above the best, on each protocol.
# :::
#
# AIC prefers the {eval}`first_aic.sum(axis=1).idxmin().title()` model too ({numref}`tab-aic-wang`). With so many samples its differences are enormous. They give
# an order, but they do not say whether the winner is good, or what choosing another model would cost in nA.
#
# ## When the data come from the Beattie model
#
# A larger model can imitate a smaller one, and a ranking should not reward it for that.

# %%
beattie_data = record(beattie)
on_beattie = [ensemble_of(model, beattie_data) for model in (beattie, kemp, wang)]
second, second_aic = im.rank_models(on_beattie), aic_differences(on_beattie)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(titled(second), digits=4)

# %% [markdown]
# :::{table}
# :name: tab-rank-beattie
#
# **The candidates on Beattie data**, best first.
# :::
#
# In {numref}`tab-rank-beattie` the Beattie model's cross-protocol error is {eval}`sig(second.loc["beattie", "cross_rmse"], 3)` nA
# and the Kemp model's is {eval}`sig(second.loc["kemp", "cross_rmse"], 3)` nA. The Kemp model matches
# the data by making its extra state irrelevant, and that leaves parameters unidentified in
# {eval}`share(int(second.loc["kemp", "unidentified"]), len(protocols))` members. When errors tie at the noise, take the
# smaller model. The Wang model has more parameters than Beattie's but cannot imitate it.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(titled(second_aic))

# %% [markdown]
# :::{table}
# :name: tab-aic-beattie
#
# **AIC on Beattie data**: how far each model lies above the best, on each protocol.
# :::
#
# Here AIC can hardly part the Beattie model from the Kemp model. It puts Beattie first on {eval}`share((second_aic.loc["beattie"] == 0).sum(), len(protocols))`
# protocols ({numref}`tab-aic-beattie`). Its small differences rest on noise that is
# independent from sample to sample, which holds for these data and seldom for real ones. The
# cross-protocol error needs no model of the noise.
#
# A [study file](file_formats.md) that lists several models gets this ranking in its report.
