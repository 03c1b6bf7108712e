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
# # Case I: the right model, with one wrong parameter
#
# The first study of {cite:t}`shuttleworth2024` has a dial for discrepancy. The Beattie
# model makes the data, and the same model is fitted to them, but its conductance is held
# at $\lambda$ times the true value. At $\lambda = 1$ the model is right. At any other
# value the eight rate parameters must make up for an error that they cannot remove.

# %%
seed = 0
noise = 0.03  # nA
repeats = 10
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% tags=["hide-cell"]
import os

from support import case_figures
from support.text import pct, show, sig, span

import ionmodels as im

# %%
cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": repeats, "protocols": protocols}
study = im.paper.run_case(1, **setting, cache=cache, progress=False)
data = study.recording("d0")
first_bands = {
    value: study.ensemble(value).predict(data) for value in (0.25, 0.5, 1, 2, 4)
}

bands = study.bands.groupby("lambda")[["width", "coverage", "midpoint_rmse"]].mean()
errors = study.errors.groupby(["lambda", "training", "validation"])["rmse"].mean()
on_d0 = errors.xs("d0", level="validation")
own = errors[[training == validation for _, training, validation in errors.index]]

# %% [markdown]
# We take {eval}`len(bands)` values of $\lambda$, evenly spaced in the logarithm from ¼ to 4. For
# each we fit {eval}`len(protocols)` protocols, in {eval}`repeats` repeats with new noise:
# {eval}`len(study.estimates)` fits in all. The first repeat is searched from random starts as
# well as from the optimum at the neighbouring $\lambda$, and later repeats start from the
# first one's optimum.
#
# ## Predictions fan out
#
# With the right conductance, the members' predictions of d0 lie on top of one another
# ({numref}`fig-case1-predictions`). With a wrong one they separate wherever current
# flows.

# %% mystnb={"figure": {"caption": "**Predictions of d0 in Case I**, from the first repeat. Each row has the conductance fixed at a different multiple \u03bb of the truth. Grey is the data, each coloured line is the member trained on one protocol, and the shading is the band.", "name": "fig-case1-predictions"}, "image": {"alt": "Rows of predicted currents for three values of lambda. The lines coincide at lambda 1 and differ at one quarter and at 4."}} tags=["hide-input"]
shown = {
    case_figures.SHOWN_LAMBDAS[value]: first_bands[value] for value in (0.25, 1, 4)
}
case_figures.predictions(shown, data, window=(3300, 4380))

# %% [markdown]
# ## Each protocol bends the parameters its own way
#
# {numref}`fig-case1-overview` follows the cause of that spread. On the left are the two
# parameters of the activation rate. At $\lambda = 1$ every protocol finds the truth. As
# $\lambda$ moves away, each protocol's estimate sets off along its own path, while the
# repeats of any one protocol stay together. Noise is therefore not what separates them.

# %% mystnb={"figure": {"caption": "**Estimates, bands and cross-validation in Case I.** **a** The estimates of p1 and p2 from every repeat at this row's \u03bb. Thin lines trace each protocol's mean over all values of \u03bb. **b** The first repeat's band on d0, over the data. **c** The RMSE of each member (rows) on each protocol (columns), averaged over the repeats. The boxed column is d0, on which no member was trained.", "name": "fig-case1-overview"}, "image": {"alt": "A grid with five rows, one for each lambda. Away from lambda 1 the estimates scatter, the band widens and the heatmap of errors darkens."}} tags=["hide-input"]
case_figures.overview(
    study, first_bands, case_figures.SHOWN_LAMBDAS, case_figures.paths, 1.75
)

# %% [markdown]
# The heatmaps show what a single experiment would hide. At $\lambda = 4$ a member's
# error on its own training data is {eval}`span(own[4])` nA, but on another protocol it
# reaches {eval}`sig(errors[4].max())` nA. At $\lambda = 1$ every entry is
# {eval}`span(errors[1])` nA, which is the noise. At $\lambda = \tfrac14$ no fit is good, even to
# its own data.
#
# ## The width follows the error

# %% mystnb={"figure": {"caption": "**Error and width against the discrepancy**, averaged over the repeats. **a** Each member's RMSE on the d0 data. **b** The mean width of the band, which is computed without those data.", "name": "fig-case1-error"}, "image": {"alt": "Two V-shaped curves against lambda, both lowest at lambda 1 and steeper on the left."}} tags=["hide-input"]
case_figures.error_against_lambda(study)

# %% [markdown]
# The two panels of {numref}`fig-case1-error` rise and fall together, and that is the argument for
# the method. The left one needs data from d0, and the right one does not. Both are
# lopsided: a conductance four times too small gives a mean error of
# {eval}`sig(on_d0[0.25].mean())` nA, and one four times too large gives {eval}`sig(on_d0[4].mean())` nA.
# A model can offset too much conductance by opening fewer channels. It cannot offset too
# little by opening more than all of them.

# %% tags=["hide-input"]
names = {"width": "width (nA)", "midpoint_rmse": "midpoint RMSE (nA)"}
rows = bands.loc[list(case_figures.SHOWN_LAMBDAS)].rename(columns=names)
show(rows.rename(index="{:g}".format).rename_axis("λ"), percent=["coverage"])

# %% [markdown]
# The band is not a confidence interval. It holds the truth at {eval}`pct(bands.loc[1, "coverage"])` of the
# samples when the model is right, and at {eval}`span(bands.drop(1)["coverage"], pct)` when it is wrong.
# The [appendix](appendix_tables.md) has the full tables.
