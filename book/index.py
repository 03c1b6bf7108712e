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
# Before a new drug reaches patients, computer models help to judge whether it could upset the heartbeat. At their core are models of *ion channels*, the proteins that let electric current in and out of a cell.
# Every such model is a little wrong. Its error bars do not show that, because they assume that the model is right.
#
# To test such a model, a laboratory imposes a changing voltage on a cell, and records the current that flows. Each sequence of voltages, or *protocol*, is a different experiment.
#
# That gives a simple way to see the model's error. Fit the same model to several different experiments, and let each fit predict something new. If the model is right, the fits agree. If it is wrong, they do not.
# **Move the slider in {numref}`fig-idea` to make the model more or less wrong.**

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import warnings

import numpy as np
from support import explore
from support.text import count, pct, sig, span

import ionmodels as im

beattie = im.load_model("beattie")
beats, *experiments = [
    im.synthesize(beattie, im.load_protocol(f"d{i}"), noise=0.03, seed=(0, i))
    for i in range(6)
]
spreads = {}
for factor in np.geomspace(0.25, 4, 17):
    fixed = {"g": factor * beattie.parameters["g"]}
    fits = im.fit_ensemble(beattie, experiments, fixed=fixed, starts=1)
    spreads[factor] = fits.predict(beats)

window = (4780, 5950, -0.03, 0.8)
explore.dial(spreads, beats.protocol, im.simulate(beattie, beats.protocol), window)

# %% [markdown]
# :::{figure}
# :name: fig-idea
# :alt: The voltage of two heartbeats, above five predicted currents that fan out around the true current.
#
# **Five fits of one model predict a channel's current during two heartbeats.** The voltage is above, and the current is below, where a brief spike runs off the scale.
# One parameter, the *conductance*, scales the whole current. The slider makes the model wrong by fixing that parameter at a multiple of its true value. At the middle of the slider the model is right.
# The *spread* of the predictions, in yellow, reveals the error, and you can compute it without knowing the truth.
# :::
#
# The idea is from [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6). This book recomputes their paper, and then takes the method further: to real cells, to a heartbeat under a drug, and to any simulator.
#
# ## The method in a few lines
#
# The Python package `ionmodels` does the work. Here one published model, `"wang"`, stands in for a cell, so we know the true current. We record that current under five protocols, and fit a different model, `"beattie"`, to each recording.

# %%
import ionmodels as im

cell = im.load_model("wang")
model = im.load_model("beattie")
protocols = [im.load_protocol(name) for name in ["d1", "d2", "d3", "d4", "d5"]]
recordings = [
    im.synthesize(cell, protocol, noise=0.03, seed=(0, i))
    for i, protocol in enumerate(protocols, 1)
]

ensemble = im.fit_ensemble(model, recordings)  # one fit for each recording
heartbeats = im.load_protocol("d0")
spread = ensemble.predict(heartbeats)  # from the lowest prediction to the highest
band = ensemble.predict(heartbeats, coverage=0.9)  # widened to hold 90% of new data

# %% [markdown]
# ## What we found

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# The chapters that the findings link to explain each of these steps.
import myokit
from scipy.stats import spearmanr
from support import real_cells

truth = im.simulate(cell, heartbeats)
pooled_error = np.abs(ensemble.pooled.predict(heartbeats) - truth)
in_error_bars = np.mean(
    pooled_error <= 1.96 * ensemble.pooled.prediction_error(heartbeats)
)
correlation = spearmanr(spread.width, np.abs(spread.midpoint - truth)).statistic

everywhere = []
flowing = []
with warnings.catch_warnings(action="ignore"):  # "Real cells" lists them
    for data_set in real_cells.read_all().values():
        test = real_cells.beats(data_set)
        real = im.fit_ensemble(model, real_cells.training(data_set))
        real_band = real.predict(test, coverage=0.9)
        everywhere.append(real_band.summary(test)["coverage"])
        flowing.append(real_band.summary(test, flowing=True)["coverage"])
on_real_cells = "This copy of the book was built without the real recordings."
if everywhere:
    on_real_cells = (
        f"On {count(len(everywhere))} data sets from real cells, a 90% band holds "
        f"{pct(np.mean(everywhere))} of a new recording on average, and "
        f"{pct(np.mean(flowing))} where the current is largest."
    )

heart = im.load_cell(myokit.EXAMPLE, current="ix1.Ix1")
setup = {"capacitance": 1000, "reversal": -88, "beats": 8}
durations = heart.pace(ensemble, **setup).apd(90).values
true_duration = heart.pace(cell, **setup).apd(90)

# %% [markdown]
# 1. **Error bars miss a model's error.** Fit the `"beattie"` model to all five recordings at once, and predict a new protocol. The fit's 95% error bars hold the true current at only {eval}`pct(in_error_bars, 1)` of the time points. See exercise 1 of [the discussion](discussion.md).
# 2. **The spread finds the error, but understates it.** The spread is wide at the moments when the error is large: the rank correlation between width and error is {eval}`sig(correlation)`. Yet the spread holds the true current at only {eval}`pct(spread.summary(truth)["coverage"])` of the time points. See [Case II](case_2.md).
# 3. **The spread can be widened into a band.** A *band* is a lower and an upper curve that aim to hold a stated share of new data. {eval}`on_real_cells` See [Real cells](real_cell.md).
# 4. **The error matters for a heartbeat.** Placed in a model of a heart cell, the five fits disagree on how long a beat lasts: from {eval}`span(durations, digits=3)` ms. The model that made the data gives {eval}`sig(true_duration, 3)` ms. See [In a heart cell](heart_cell.md).
#
# ## What you need to know
#
# You need least squares, standard errors, and what a differential equation is. One chapter and part of another use Bayesian posteriors. To follow the code you need some Python and NumPy, but the text and figures can be read without it.
#
# You need no biology. We explain each term where it first appears, and the [glossary](glossary.md) has them all.
#
# ## How to read it
#
# Each chapter asks one question, answers it, and ends with exercises. They are meant to be read in order.
#
# | Part | What it covers |
# |---|---|
# | [The paper, recomputed](motivation.md) | The method, and the paper's two case studies |
# | [Can the band be trusted?](calibrated_band.md) | How we widen the spread into a band, how well the band does on real cells, and how to choose a model and a protocol |
# | [What else passes for discrepancy](identifiability.md) | *Discrepancy* is a model's own error. Other things can look like it: uninformative protocols, noise, a changing cell and the apparatus |
# | [What it means for a heartbeat](heart_cell.md) | From a current to the length of a beat, with and without a drug |
# | [Do it yourself](your_own_data.md) | Your own recordings, your own model, or your own field |
#
# If you are in a hurry, read the [conclusion](conclusion.md). To check our work, see the [reproduction](reproduction.md), which puts each of our numbers beside the published one.
#
# The chapters show the code that makes their results, and fold away the code that draws them. Click a figure to enlarge it. Each table of results has a link to its unrounded numbers.
#
# ## How to run it
#
# The figures, the tables and the results in the text are computed when the book is built. Only the [benchmarks](performance.md) of the package's speed are measured beforehand.
# With Python 3.11 or later, `make` and a C++ compiler, run these in a clone of the repository:
#
# ```shell
# make data   # optional: download real recordings and published models
# make book   # compute everything, and write _build/html/index.html
# make lab    # or open the chapters as notebooks in JupyterLab
# ```
#
# To install only the package, run `pip install .` there instead.
#
# In JupyterLab, run all the cells to fill in a chapter's figures and numbers. By default JupyterLab fills in numbers only in paragraphs that have been on the screen. `make lab` changes that setting. If you start JupyterLab in another way, scroll to the end of the chapter before you run the cells.
#
# To experiment, change the settings in a chapter's first cell, and run the chapter again. The numbers in the text will change, but the sentences around them will not.
#
# ## How to cite it
#
# The method and the two case studies are the paper's, so for those cite [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6). The words, the code and any mistakes here are ours.
# For the book or the package, use `CITATION.cff` in the repository, with the version and commit at the foot of each web page.
