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
# too small to reach one another. {cite:t}`shuttleworth2024` turn this nuisance into a
# measurement: fit one parameter set to each protocol, predict a new protocol with all of
# them, and take the spread of the predictions as the uncertainty.

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %%
import os

import ionmodels as im

cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": 1, "protocols": protocols}
study = im.paper.run_case(2, **setting, cache=cache, progress=False)
ensemble, data = study.ensemble("beattie"), study.recording("d0")
spread = ensemble.predict(data)
held = study.bands.query("model == 'beattie'")["coverage"].mean()
observed = spread.summary(data)["coverage"]
calibrated = ensemble.predict(data, coverage=0.9).summary(data)["coverage"]

# %% mystnb={"figure": {"caption": "**The idea.** One model, fitted separately to each training protocol, predicts the current during an action potential, the voltage pulse of one heartbeat, which it has not seen. The data come from a different model. Each coloured line is one fit, and the shaded band runs from the lowest prediction to the highest.", "name": "fig-idea"}, "image": {"alt": "The voltage of an action potential, above noisy current data and five model predictions that fan out where the current is large."}} tags=["hide-input"]
from support import case_figures
from support.text import pct

case_figures.idea(spread, data)

# %% [markdown]
# In {numref}`fig-idea` the fits agree at rest and part company as the current grows. Early in
# the action potential they are all wrong in the same way. So the spread is a warning more than a
# bound: over the whole protocol it holds the true current at {eval}`pct(held)` of the samples, and
# {eval}`pct(observed)` of the noisy observations. Our [calibrated band](calibrated_band.md), asked for 90%,
# holds {eval}`pct(calibrated)` of the observations.
#
# This book recomputes that paper at its full scale with the Python package `ionmodels`,
# and then takes the method further. The method and the two case studies are the paper's.
# The words, the code and any mistakes are ours.
#
# ## How to read it
#
# - **To learn the method**, start at the [motivating example](motivation.md) and read on
#   to the [discussion](discussion.md).
# - **To see what we add**, go to the part called *Beyond the paper*.
# - **To use it on recordings**, go to [Your own data](your_own_data.md), and then see how
#   it does on [a real cell](real_cell.md).
# - **To check us**, see the [reproduction](reproduction.md), which puts each of our numbers
#   beside the published one.
#
# ## How to run it
#
# The figures, the tables and the results quoted in the text are computed when the book is
# built. Only the [benchmarks](performance.md) are recorded beforehand. With Python 3.11 or
# later, `make` and a C++ compiler, run one of these in a clone of the repository:
#
# ```shell
# make book   # compute everything, and write _build/html/index.html
# make data   # optional, before make book: download the real cell
# make lab    # open the chapters as notebooks in JupyterLab
# ```
#
# A chapter's settings stand in its first cell. Change them and run all cells, and the
# numbers in its text follow. The sentences around the numbers describe the default
# settings.
#
# ## How to cite it
#
# For the method, cite {cite:t}`shuttleworth2024`. For the book or the package, use
# `CITATION.cff` in the repository, with the version and commit at the foot of this page.
