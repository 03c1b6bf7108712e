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
# # Case II: the wrong model
#
# In practice it is the structure of a model that we doubt. The second study of
# {cite:t}`shuttleworth2024` makes its data with the five-state Wang model, and fits both
# that model and the four-state Beattie model, with every parameter free.

# %%
seed = 0
noise = 0.03  # nA
repeats = 10
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% tags=["hide-cell"]
import os

import numpy as np
from scipy.stats import spearmanr
from support import case_figures
from support.text import pct, show, sig, span

import ionmodels as im

# %%
cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": repeats, "protocols": protocols}
study = im.paper.run_case(2, **setting, cache=cache, progress=False)
data, wang = study.recording("d0"), im.load_model("wang")
first_bands = {name: study.ensemble(name).predict(data) for name in ("beattie", "wang")}
truth, band = im.simulate(wang, data.protocol), first_bands["beattie"]

bands = study.bands.groupby("model")[["width", "coverage", "midpoint_rmse"]].mean()
errors = study.errors.groupby(["model", "training", "validation"])["rmse"].mean()
own = errors[[training == validation for _, training, validation in errors.index]]
g = study.estimates.groupby(["model", "protocol"])["g"].agg(["mean", "std"])
standard_errors = [fit.standard_errors["g"] for fit in study.ensemble("beattie").fits]
miss = np.abs(band.midpoint - truth)

# %% [markdown]
# Two models, {eval}`len(protocols)` protocols and {eval}`repeats` repeats make
# {eval}`len(study.estimates)` fits.
#
# ## The right model agrees with itself
#
# In {numref}`fig-case2-predictions` the Wang members are indistinguishable, and their band
# is {eval}`sig(bands.loc["wang", "width"])` nA wide on average. The Beattie members differ over
# the size of the current, and early in an action potential all of them predict a false spike and
# then rise too slowly. Their band is
# {eval}`sig(bands.loc["beattie", "width"])` nA wide.

# %% mystnb={"figure": {"caption": "**Predictions of d0 in Case II**, from the first repeat. Grey is the data, each coloured line is the member trained on one protocol, and the shading is the band.", "name": "fig-case2-predictions"}, "image": {"alt": "Predicted currents for two models. The Beattie model's lines differ visibly, and the Wang model's lines coincide."}} tags=["hide-input"]
shown = {title: first_bands[name] for name, title in case_figures.MODELS.items()}
case_figures.predictions(shown, data)

# %% [markdown]
# ## Error bars miss the disagreement
#
# The conductance means the same thing in both models, and its true value is
# {eval}`wang.parameters["g"]` µS. The Beattie model puts it at
# {eval}`span(g.loc["beattie", "mean"], lambda x: sig(x, 3))` µS, depending on the protocol
# ({numref}`fig-case2-overview`a). Each of those fits reports a standard error of at most
# {eval}`sig(max(standard_errors), 1)` µS. The error bars are enough to cover the scatter between repeats,
# which is at most {eval}`sig(g.loc["beattie", "std"].max(), 1)` µS, but say nothing of the
# differences between protocols.

# %% mystnb={"figure": {"caption": "**Estimates, bands and cross-validation in Case II.** **a** The conductance from every repeat, with the truth dashed. **b** The first repeat's band on d0, over the data. **c** The RMSE of each member (rows) on each protocol (columns), averaged over the repeats. The boxed column is d0, on which no member was trained.", "name": "fig-case2-overview"}, "image": {"alt": "Two rows. The Beattie model's conductances differ by protocol and its heatmap is darkest off the diagonal. The Wang model's conductances match the truth and its heatmap is uniformly pale."}} tags=["hide-input"]
case_figures.overview(
    study, first_bands, case_figures.MODELS, case_figures.conductances, 1.9
)

# %% [markdown]
# On its own training data a Beattie member has an RMSE of {eval}`span(own["beattie"])` nA,
# against noise of {eval}`noise` nA. On the other protocols the error goes up to
# {eval}`sig(errors["beattie"].max())` nA. No entry for the Wang model exceeds
# {eval}`sig(errors["wang"].max(), 3)` nA.

# %% tags=["hide-input"]
names = {"width": "width (nA)", "midpoint_rmse": "midpoint RMSE (nA)"}
show(bands.rename(columns=names), percent=["coverage"])

# %% [markdown]
# ## Wide where it is wrong, but not wide enough
#
# {numref}`fig-case2-width` asks whether the band is wide at the right moments. It is thin
# while the cell rests, and widest at the spikes of current that begin an action
# potential. Over all samples, the rank correlation between its width and the size of the
# midpoint's error is {eval}`sig(spearmanr(band.width, miss)[0])`.

# %% mystnb={"figure": {"caption": "**Width against error for the Beattie model**, from the first repeat. Colour stands for time, as in a and d. **a** The protocol. **b** The band. **c** The band minus the truth: it holds the truth where it spans zero. **d** The true current. **e** The width against the midpoint's error, at every sample. The band holds the truth at the points above the dashed V.", "name": "fig-case2-width"}, "image": {"alt": "Four time traces beside a scatter plot of band width against error, in which width tends to grow with error and many points lie outside a dashed V."}} tags=["hide-input"]
case_figures.width_against_error(band, data.protocol, truth)

# %% [markdown]
# Still, the band holds the truth at only {eval}`pct(bands.loc["beattie", "coverage"])` of the
# samples. All the members share one structure, and so they can all err in the same
# direction. The spread shows where to distrust a prediction and roughly how much. Turning
# it into an interval with a stated coverage takes [one more step](calibrated_band.md).
