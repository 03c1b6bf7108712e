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
# # How wrong is an ion channel model?
#
# Every model of an ion channel is a little wrong. A *voltage protocol* is the sequence of voltages
# imposed on a cell while its current is recorded. Fit one model to recordings made under
# different protocols and each fit returns different parameters, with error bars
# too small to reach one another. [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6) turn this nuisance into a
# measurement: fit one parameter set to each protocol, predict a new protocol with all of
# them, and take the spread of the predictions as the uncertainty.

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% [markdown]
# Here is the whole method. One model plays the cell, and a different one is fitted to it.

# %%
import ionmodels as im

cell, model = im.load_model("wang"), im.load_model("beattie")
data, *training = [
    im.synthesize(cell, im.load_protocol(name), noise=noise, seed=(seed, i))
    for i, name in enumerate(["d0", *protocols])
]
ensemble = im.fit_ensemble(model, training, seed=seed)
band, truth = ensemble.predict(data), im.simulate(cell, data.protocol)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
from support import traces
from support.text import pct, span

traces.one_band(band, data.protocol, truth=truth, data=data)

# %% [markdown]
# :::{figure}
# :name: fig-idea
# :alt: The voltage of an action potential, above noisy current data and five model predictions that fan out where the current is large.
#
# **The idea.** One model, fitted separately to each training protocol, predicts the current during an
# action potential, the voltage pulse of one heartbeat, which it has not seen. Each coloured line is one
# fit, and the band runs from the lowest prediction to the highest.
# :::
#
# In {numref}`fig-idea` the fits agree at rest and part company as the current grows. Early in
# the action potential they are all wrong in the same way. So the spread is a warning more than a
# bound: over the whole protocol it holds the true current at {eval}`pct(band.summary(truth)["coverage"])` of the samples.
#
# We add a [calibration](calibrated_band.md), which widens the band until it should hold a stated share of
# what will be observed. A fair test of it needs protocols that played no part in its design.
#
# The spread is a band for the current without its noise. So to be fair to it, we widen it by the noise before we count the observations inside.
# Rest is easy to cover, so we also count only *where current flows*: at the tenth of the samples where it is largest.

# %%
from dataclasses import replace

import pandas as pd

held_out, rows = [im.random_protocol(seed=(seed, 9, i)) for i in range(20)], []
for i, protocol in enumerate(held_out):
    test = im.synthesize(cell, protocol, noise=noise, seed=(seed, 8, i))
    spread, calibrated = ensemble.predict(test), ensemble.predict(test, coverage=0.9)
    reach = calibrated.calibration["floor"]  # it holds 90% of pure noise
    widened = replace(spread, lower=spread.lower - reach, upper=spread.upper + reach)
    rows.append(
        {
            (name, flowing): each.summary(test, flowing=flowing)["coverage"]
            for name, each in {"spread": widened, "calibrated": calibrated}.items()
            for flowing in (False, True)
        }
    )
held = pd.DataFrame(rows)
mean = held.mean()

# %% [markdown]
# On these {eval}`len(held_out)` new protocols the spread with the noise added holds {eval}`pct(mean["spread", False])` of the observations, and the calibrated band, asked for 90%, holds
# {eval}`pct(mean["calibrated", False])`. Where current flows they hold {eval}`pct(mean["spread", True])` and {eval}`pct(mean["calibrated", True])`. These are averages: on single protocols the calibrated
# band holds {eval}`span(held["calibrated", False], pct)`. The data are synthetic, and a later chapter repeats the comparison on [real cells](real_cell.md).
#
# This book recomputes the paper at its full scale with the Python package `ionmodels`,
# and then takes the method further. The method and the two case studies are the paper's.
# The words, the code and any mistakes are ours.
#
# The default solver and search are ours too, and they are what makes the book fast. The paper used LSODA and CMA-ES.
# The package has both of those as options, and an appendix [checks ours against them](appendix_checks.md).
#
# ## How to read it
#
# - **To learn the method**, start at the [motivating example](motivation.md) and read on
#   to the [discussion](discussion.md). Each of those chapters ends with exercises.
# - **To see what we add**, go to the part called *Beyond the paper*.
# - **To see what it means for a heartbeat**, go to [In a heart cell](heart_cell.md) and [A drug](drug.md).
# - **To use it on recordings**, go to [Your own data](your_own_data.md), and then see how
#   it does on [real cells](real_cell.md).
# - **To use it on another channel**, go to [Your own model](your_own_model.md).
# - **To use it in another field**, go to [Beyond ion channels](beyond_ion_channels.md).
# - **To check us**, see the [reproduction](reproduction.md), which puts each of our numbers
#   beside the published one.
#
# The code that makes a result is always in view. Only the code that draws or formats it is folded away.
# Click a figure to enlarge it. Each table of results has a link to its unrounded numbers.
#
# ## How to run it
#
# The figures, the tables and the results quoted in the text are computed when the book is
# built. Only the [benchmarks](performance.md) are recorded beforehand. With Python 3.11 or
# later, `make` and a C++ compiler, run one of these in a clone of the repository:
#
# ```shell
# make book   # compute everything, and write _build/html/index.html
# make data   # optional, before make book: download the real cells and drugs
# make lab    # open the chapters as notebooks in JupyterLab
# ```
#
# In JupyterLab, run all the cells to fill in a chapter's figures and numbers. The settings stand in its
# first cell. Change them and run it again, and the numbers in its text follow. The sentences around the numbers
# describe the default settings. If you start JupyterLab without `make lab`, scroll through a chapter before you run it, since
# only text that has been drawn gets its numbers.
#
# ## How to cite it
#
# For the method, cite [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6). For the book or the package, use
# `CITATION.cff` in the repository, with the version and commit at the foot of each web page.
