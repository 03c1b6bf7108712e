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
# The paper's band is the range of five predictions, and a range never shrinks as members
# are added. This chapter measures how it grows, and tries percentiles in place of the range.

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]
extra = 17  # random step protocols to train on as well
draws = 40  # subsets of each size

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import beyond_figures
from support.text import count, pct, share, show, sig

# %% [markdown]
# ## One more member
#
# We stay with [Case II](case_2.md), the Beattie model on Wang data. `random_protocol` makes a new step protocol, and
# `Ensemble` gathers any fits of one model.

# %%
import os
import warnings

import numpy as np
import pandas as pd

import ionmodels as im

cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": 1, "protocols": protocols}
study = im.paper.run_case(2, **setting, cache=cache, progress=False)
original, data = study.ensemble("beattie"), study.recording("d0")
beattie, wang = im.load_model("beattie"), im.load_model("wang")
truth = im.simulate(wang, data.protocol)


def random_member(i):
    protocol = im.random_protocol(seed=(seed, 4, i), name=f"random {i + 1}")
    recording = im.synthesize(wang, protocol, noise=noise, seed=(seed, 5, i))
    with warnings.catch_warnings(action="ignore"):  # counted below
        return im.fit(beattie, recording, seed=seed)


added = [random_member(0)]
before = original.predict(data).summary(truth)
after = im.Ensemble([*original.fits, *added]).predict(data).summary(truth)

# %% [markdown]
# That one member takes the width on d0 from {eval}`sig(before["width"])` to {eval}`sig(after["width"])` nA, and the coverage of the truth from
# {eval}`pct(before["coverage"])` to {eval}`pct(after["coverage"])`. Now we add the rest.

# %%
added += [random_member(i) for i in range(1, extra)]
ensemble = im.Ensemble([*original.fits, *added])
loose = sum(bool(fit.unidentified) for fit in added)

# %% [markdown]
# The ensemble has {eval}`len(ensemble.fits)` members. A random protocol may fail to [identify](identifiability.md) the model, and that happens with
# {eval}`share(loose, extra)` here.
#
# ## Percentiles and the median
#
# A percentile band ignores the most extreme members at each time, and so does the median.

# %%
spread = ensemble.predict(data)
inner = ensemble.predict(data, percentiles=(10, 90))
median_rmse = np.sqrt(np.mean((spread.median - data.current) ** 2))

named = {"whole spread": spread, "10th to 90th": inner}
summaries = pd.DataFrame({k: v.summary(data, truth=truth) for k, v in named.items()}).T

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(summaries.rename_axis("band"), percent=["coverage"])

# %% [markdown]
# :::{table}
# :name: tab-percentiles
#
# **Two bands on d0 from the large ensemble.** Coverage is of the noise-free truth.
# :::
#
# The median has an RMSE of {eval}`sig(median_rmse, 3)` nA, to set beside the midpoints' in {numref}`tab-percentiles`. The
# percentiles are of the members, and they make no claim about the truth: the band that holds
# 80% of the members holds the truth at {eval}`pct(summaries.loc["10th to 90th", "coverage"])` of the samples.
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

# %% jupyter={"source_hidden": true} tags=["hide-input"]
beyond_figures.growth(grown)

# %% [markdown]
# :::{figure}
# :name: fig-growth
# :alt: Three plots against the number of members. The whole spread keeps widening and gaining coverage, while the percentile bands level off.
#
# **The band on d0 against the number of members**, averaged over random subsets of the ensemble. **a** Its width. **b** Its coverage of the
# truth. **c** The error of its centre against the truth. The centre is the midpoint for the whole spread, and the median for both percentile bands.
# :::
#
# From two members to {eval}`len(ensemble.fits)`, the whole spread widens from
# {eval}`sig(whole["width"].iloc[0])` to {eval}`sig(whole["width"].iloc[-1])` nA, and its coverage goes
# from {eval}`pct(whole["coverage"].iloc[0])` to {eval}`pct(whole["coverage"].iloc[-1])`
# ({numref}`fig-growth`). The coverage soon levels off, and variety matters as much as number:
# {eval}`count(len(protocols))` members drawn from this mixed pool cover {eval}`pct(whole.loc[len(protocols), "coverage"])`, where the
# paper's own cover {eval}`pct(before["coverage"])`. More protocols are no
# substitute for [calibration](calibrated_band.md). The percentile bands settle to a steady
# width, which makes them the better choice for comparing ensembles of different sizes.
