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
# # More protocols, and other summaries
#
# The paper's band is the range of five predictions, and a range can only grow as members
# are added. This chapter measures that growth, and tries percentiles in place of the range.

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]
extra = 17  # random step protocols to train on as well
draws = 40  # subsets of each size

# %% tags=["hide-cell"]
import os
import warnings

import numpy as np
import pandas as pd
from support import beyond_figures
from support.text import pct, show, sig

import ionmodels as im

# %%
cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": 1, "protocols": protocols}
study = im.paper.run_case(2, **setting, cache=cache, progress=False)
beattie, wang, data = (
    im.load_model("beattie"),
    im.load_model("wang"),
    study.recording("d0"),
)
truth = im.simulate(wang, data.protocol)


def random_member(i):
    protocol = im.random_protocol(seed=(seed, 4, i), name=f"random {i + 1}")
    recording = im.synthesize(wang, protocol, noise=noise, seed=(seed, 5, i))
    return im.fit(beattie, recording, seed=seed)


with warnings.catch_warnings(action="ignore"):  # counted below
    added = [random_member(i) for i in range(extra)]
ensemble = im.Ensemble([*study.ensemble("beattie").fits, *added])

# %% [markdown]
# We stay with Case II, the Beattie model on Wang data. `random_protocol` makes {eval}`extra`
# more step protocols, which gives {eval}`len(ensemble.fits)` members. The number of new members
# with [unidentified](identifiability.md) parameters, which their data fail to pin down, is {eval}`sum(bool(fit.unidentified) for fit in added)`.
#
# ## Percentiles and the median

# %%
spread = ensemble.predict(data)
inner = ensemble.predict(data, percentiles=(10, 90))
median_rmse = np.sqrt(np.mean((spread.median - data.current) ** 2))

named = {"whole spread": spread, "10th to 90th": inner}
summaries = pd.DataFrame(
    {name: band.summary(data, truth=truth) for name, band in named.items()}
).T
summaries.columns = ["width (nA)", "coverage", "midpoint RMSE (nA)"]
show(summaries.rename_axis("band"), percent=["coverage"])

# %% [markdown]
# A percentile band ignores the most extreme members at each time. So does the median, whose
# RMSE on the d0 data is {eval}`sig(median_rmse, 3)` nA. The
# percentiles are of the members, and they make no claim about the truth: the band that holds
# 80% of the members holds the truth at {eval}`pct(summaries.loc["10th to 90th", "coverage"])` of the
# samples.
#
# ## How the band grows
#
# For each size we draw {eval}`draws` subsets of the members, and measure their bands at 1 kHz.

# %%
predictions, target = spread.predictions[:, ::10], truth[::10]
tails = {"whole spread": 0, "10th to 90th": 10, "25th to 75th": 25}
rng, rows = np.random.default_rng(seed), []
for size in range(2, len(predictions) + 1):
    for _ in range(draws):
        chosen = predictions[rng.choice(len(predictions), size, replace=False)]
        levels = np.percentile(
            chosen, [*tails.values(), 50, *(100 - t for t in tails.values())], axis=0
        )
        for name, lower, upper in zip(tails, levels[:3], levels[4:], strict=True):
            centre = levels[3] if tails[name] else (lower + upper) / 2
            held = np.mean((lower <= target) & (target <= upper))
            error = np.sqrt(np.mean((centre - target) ** 2))
            rows.append((size, name, np.mean(upper - lower), held, error))
grown = pd.DataFrame(rows, columns=["members", "band", "width", "coverage", "error"])
whole = grown.query("band == 'whole spread'").groupby("members").mean(numeric_only=True)

# %% mystnb={"figure": {"caption": "**The band on d0 against the number of members**, averaged over random subsets of the ensemble. **a** Its width. **b** Its coverage of the truth. **c** The error of its centre against the truth. The centre is the midpoint for the whole spread, and the median for both percentile bands.", "name": "fig-growth"}, "image": {"alt": "Three plots against the number of members. The whole spread keeps widening and gaining coverage, while the percentile bands level off."}} tags=["hide-input"]
beyond_figures.growth(grown)

# %% [markdown]
# From two members to {eval}`len(ensemble.fits)`, the whole spread widens from
# {eval}`sig(whole["width"].iloc[0])` to {eval}`sig(whole["width"].iloc[-1])` nA, and its coverage goes
# from {eval}`pct(whole["coverage"].iloc[0])` to {eval}`pct(whole["coverage"].iloc[-1])`
# ({numref}`fig-growth`). The returns diminish quickly, and variety matters as much as number:
# {eval}`len(protocols)` members drawn from this mixed pool cover {eval}`pct(whole.loc[len(protocols), "coverage"])`, where the
# paper's own cover {eval}`pct(study.bands.query("model == 'beattie'")["coverage"].mean())`. More protocols are no
# substitute for [calibration](calibrated_band.md). The percentile bands settle to a steady
# width, which makes them the better choice for comparing ensembles of different sizes.
