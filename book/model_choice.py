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
# training recordings alone, and `rank_models` does so.

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% tags=["hide-cell"]
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pandas as pd
from support.text import listed, show, sig

import ionmodels as im

HEADINGS = {
    "cross_rmse": "cross-protocol RMSE (nA)",
    "width": "width (nA)",
    "training_rmse": "training RMSE (nA)",
    "unidentified": "unidentified members",
}


def by_aic(differences):
    return listed(differences.index[(differences == 0).any(axis=1)].str.title())


# %% [markdown]
# There are three [candidates](appendix_models.md): Beattie, Kemp, which adds a closed state
# to it, and Wang. Each gets an ensemble on the same recordings. The ranking is by
# *cross-protocol RMSE*, the mean error of a member on the recordings that it was not trained
# on. *Width* is that of the band on the training protocols.
#
# ## When the data come from the Wang model


# %%
def candidates(source):
    """An ensemble of each candidate, on data from the model named ``source``."""
    truth = im.load_model(source)
    data = [
        im.synthesize(
            truth, im.load_protocol(name), noise=noise, seed=(seed, 3, int(name[1]))
        )
        for name in protocols
    ]
    # The ranking counts the members that warn of unidentified parameters.
    with (
        warnings.catch_warnings(action="ignore"),
        ThreadPoolExecutor(os.cpu_count()) as pool,
    ):
        return [
            im.Ensemble(
                list(pool.map(partial(im.fit, model, seed=seed, starts=24), data))
            )
            for model in map(im.load_model, ["beattie", "kemp", "wang"])
        ]


on_wang = candidates("wang")
first = im.rank_models(on_wang)
show(first.rename(columns=HEADINGS))


# %% [markdown]
# The {eval}`first.index[0].title()` model comes first, with a cross-protocol error of
# {eval}`sig(first["cross_rmse"].iloc[0])` nA. That is the noise, so nothing is left to explain. The
# runner-up has a training error of {eval}`sig(first["training_rmse"].iloc[1])` nA, but a
# cross-protocol error of {eval}`sig(first["cross_rmse"].iloc[1])` nA.
#
# Akaike's information criterion (AIC) judges a fit to one protocol, and charges for each
# parameter. The table shows how far each model's AIC lies above the best on that protocol.


# %%
def aic_differences(ensembles):
    aics = {
        ensemble.model.name: [fit.aic for fit in ensemble.fits]
        for ensemble in ensembles
    }
    table = pd.DataFrame(aics, protocols).T.rename_axis("model")
    return (table - table.min()).round().astype(int)


first_aic = aic_differences(on_wang)
show(first_aic.map("{:,}".format))

# %% [markdown]
# AIC prefers {eval}`by_aic(first_aic)`. With so many samples its differences are enormous. They give
# an order, but they do not say whether the winner is good, or what choosing another model
# would cost in nA.
#
# ## When the data come from the Beattie model
#
# A larger model can imitate a smaller one, and a ranking should not reward it for that.

# %%
on_beattie = candidates("beattie")
second = im.rank_models(on_beattie)
show(second.rename(columns=HEADINGS), digits=4)

# %% [markdown]
# The Beattie model's cross-protocol error is {eval}`sig(second.loc["beattie", "cross_rmse"], 3)` nA
# and the Kemp model's is {eval}`sig(second.loc["kemp", "cross_rmse"], 3)` nA. The Kemp model matches
# the data by making its extra state irrelevant, and that leaves parameters unidentified in
# {eval}`int(second.loc["kemp", "unidentified"])` of its members. When errors tie at the noise, take the
# smaller model. The Wang model has more parameters than Beattie's but cannot imitate it.

# %%
second_aic = aic_differences(on_beattie)
show(second_aic.map("{:,}".format))

# %% [markdown]
# Here AIC prefers {eval}`by_aic(second_aic)`. Its small differences rest on noise that is
# independent from sample to sample, which holds for these data and seldom for real ones. The
# cross-protocol error needs no model of the noise.
#
# A [study file](file_formats.md) that lists several models gets this ranking in its report.
