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
# Dozens of models of hERG have been published. They differ in their *structure*: which states they have, and which transitions join them.
# The usual way to choose is to take the model that fits best, perhaps with a penalty for each parameter.
#
# An ensemble offers another way. Each member was trained on one protocol, so the other protocols are a ready-made test of it.
#
# **The question.** Which predicts better: the model that fits its training data best, or the model whose members best predict each other's data?

# %%
seed = 0
noise = 0.03  # nA
starts = 24  # for each fit, so that every model gets the same search
structures = [1, 2, 3, 4, 7, 9, 10, 11, 12, 14, 16, 20]  # of hERG, for the real cell

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from IPython.display import display
from support import design_figures
from support.text import missing, say, share, show, sig

HEADINGS = {
    "training_rmse": "training RMSE (nA)",
    "cross_rmse": "cross-protocol RMSE (nA)",
    "test_rmse": "RMSE on the action potentials (nA)",
    "unidentified": "unidentified members",
}

# %% [markdown]
# ## Two scores
#
# We compare two scores for an ensemble. Both need only the training recordings.
#
# - The **training RMSE** is a member's error on its own recording, averaged over the members.
# - The **cross-protocol RMSE** is a member's error on a recording that trained another member, averaged over all such pairs of member and recording.
#
# `rank_models` computes both, and sorts the models by the second. We try it first on synthetic data from the Wang model.
# The candidates are the Wang model, the Beattie model, and the [Kemp model](appendix_models.md), which is the Beattie model with a second closed state.

# %%
import warnings

import pandas as pd

import ionmodels as im

beattie, kemp, wang = map(im.load_model, ["beattie", "kemp", "wang"])


def fit_candidates(truth, candidates):
    data = []
    for i in range(1, 6):
        protocol = im.load_protocol(f"d{i}")
        data.append(im.synthesize(truth, protocol, noise=noise, seed=(seed, 3, i)))
    with warnings.catch_warnings(action="ignore"):  # the table counts them
        return [
            im.fit_ensemble(model, data, seed=seed, starts=starts)
            for model in candidates
        ]


synthetic = im.rank_models(fit_candidates(wang, [beattie, kemp, wang]))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
columns = ["parameters", "training_rmse", "cross_rmse", "unidentified"]
titled = synthetic.rename(index=str.title).rename_axis("model")
show(titled[columns], headings=HEADINGS, download=synthetic)

# %% [markdown]
# :::{table}
# :name: tab-rank-wang
#
# **Three models on Wang data**, best first. A member is *unidentified* if its recording does not pin down all its parameters.
# :::
#
# The true model comes first in {numref}`tab-rank-wang`. Its cross-protocol RMSE of {eval}`sig(synthetic["cross_rmse"].iloc[0])` nA is the noise, so nothing is left to explain.
#
# But the training RMSE gives the same order. The true model fits far better than the others, so either score finds it. To tell the scores apart we need a case in which every candidate is wrong.
#
# ## Twelve structures on a real cell
#
# We take twelve structures of hERG from the collection [markov-builder](https://github.com/CardiacModelling/markov-builder/tree/thirty_models) (BSD 3-Clause), which `make data` downloads.
# We number the structures as the collection does. Structure 3 is the Beattie model.
#
# We fit each structure to Beattie's [cell 5](real_cell.md), with one member for each of the last chapter's three training protocols. The action potentials play no part in the fits or in the scores.
# We use them afterwards, to see which score chose well.

# %%
import os
from dataclasses import replace
from pathlib import Path

from support import real_cells

folder = Path("..", os.environ.get("IONMODELS_MODELS") or "data/models", "herg")
cell = real_cells.read("Beattie 5")
ready = bool(cell) and folder.is_dir()


def fit_structure(number):
    with warnings.catch_warnings(action="ignore"):  # the table counts them
        model = replace(im.load_model(folder / f"model-{number}.mmt"), name=str(number))
        return im.fit_ensemble(
            model, real_cells.training(cell), seed=seed, starts=starts
        )


if ready:
    ensembles = {str(number): fit_structure(number) for number in structures}
    ranking = im.rank_models(list(ensembles.values()))
    for name, ensemble in ensembles.items():
        errors = ensemble.cross_validate(real_cells.beats(cell))
        ranking.loc[name, "test_rmse"] = errors.to_numpy().mean()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    scores = {"training_rmse": "training RMSE", "cross_rmse": "cross-protocol RMSE"}
    design_figures.structures(ranking, scores)
else:
    say(
        "**This page was built without the real cell or the structures, so their results "
        "are missing.** Run `make data`, and then `make book`."
    )

# %% [markdown]
# :::{figure}
# :name: fig-structures
# :alt: Two scatter plots of twelve structures. The error on the action potentials shows no trend with the training error, and rises steadily with the cross-protocol error.
#
# **Which score foretells the error on a new protocol?** Each point is a structure, and the axes are logarithmic. Each score chooses the structure furthest to the left, in orange. The lower that point lies, the better the chosen structure predicts.
# :::
#
# Here the training RMSE says nothing about how well a structure predicts ({numref}`fig-structures`a). The cross-protocol RMSE says a great deal (b). {numref}`tab-structures` has the numbers.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    table = ranking.rename_axis("structure")
    columns = ["parameters", "training_rmse", "cross_rmse", "test_rmse", "unidentified"]
    display(show(table[columns], headings=HEADINGS, download=table))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-structures
#
# **The twelve structures**, in order of their cross-protocol RMSE. Each RMSE is a mean over the three members. The activation steps come as two recordings, so they count twice in the cross-protocol RMSE.
# :::

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if ready:
    by_training = ranking["training_rmse"].idxmin()
    by_cross = ranking["cross_rmse"].idxmin()
    on_beats = ranking["test_rmse"]
    say(
        f"Structure {by_training} has the lowest training RMSE, and "
        f"{ranking.loc[by_training, 'parameters']} parameters. Each of its members suits its "
        "own recording, and predicts the others badly. Some other large structures do predict "
        "well, so neither the number of parameters nor the number of unidentified members "
        "would have warned us. The cross-protocol RMSE did."
    )

# %% [markdown]
# ## The answer

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if ready:
    correlations = ranking.corr("spearman")["test_rmse"]
    loose = int((ranking["unidentified"] > 0).sum())
    say(
        "Choose by the cross-protocol RMSE. On a real cell it picked a structure that misses "
        f"the action potentials by {sig(on_beats[by_cross])} nA, while the structure with the "
        f"lowest training RMSE misses them by {sig(on_beats[by_training])} nA.\n\n"
        "The cross-protocol RMSE also puts the other structures in nearly the right order. "
        "Its rank correlation with the error on the action potentials is "
        f"{sig(correlations['cross_rmse'])}, against "
        f"{sig(correlations['training_rmse'])} for the training RMSE.\n\n"
        f"This is one cell, and in {share(loose, len(ranking))} structures some member is "
        "unidentified. So the ranking says only which structure predicts best when it is "
        "trained on *these protocols*. With richer protocols a larger structure might win."
    )
else:
    missing()

# %% [markdown]
# To rank models on your own recordings, you can also list them in a [study file](study_files.md), which describes an analysis for the package's command line. The [next chapter](next_experiment.md) keeps the model, and asks which protocol to record next.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# A larger model can imitate a smaller one. Make data with the Beattie model, and rank it against the Kemp model. Can the cross-protocol RMSE tell them apart? Can Akaike's information criterion, `fit.aic`, which charges for each parameter?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
nested = fit_candidates(beattie, [beattie, kemp])
tie = im.rank_models(nested)
aic = pd.DataFrame({each.model.name: [fit.aic for fit in each.fits] for each in nested})
wins = int((aic["beattie"] < aic["kemp"]).sum())

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# The cross-protocol RMSE can hardly tell them apart. It is {eval}`sig(tie.loc["beattie", "cross_rmse"], 3)` nA for the Beattie model, and {eval}`sig(tie.loc["kemp", "cross_rmse"], 3)` nA for the Kemp model. Both are the noise.
# The Kemp model gets there by making its extra closed state irrelevant, which leaves {eval}`share(int(tie.loc["kemp", "unidentified"]), len(aic))` of its members unidentified. When the errors tie, take the smaller model.
#
# Akaike's criterion prefers the Beattie model on {eval}`share(wins, len(aic))` protocols. But it assumes that the noise is independent from sample to sample, which is seldom true of real data.
# The cross-protocol RMSE needs no such assumption.
# :::
