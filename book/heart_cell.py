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
# # In a heart cell
#
# Each beat of a heart cell is a pulse of voltage, called an *action potential*. The voltage rises fast, stays high for a few tenths of a second, and then returns to rest.
# The current through hERG channels helps to bring the voltage back down. Many drugs block these channels by accident and so make the pulse last longer, which can upset the heart's rhythm.
#
# A decision about a drug therefore rests on the *duration* of the action potential, and not on a trace of current. In this chapter we put fitted models of hERG into a model of a whole cell, and predict that duration.
# We reuse the ensembles of [Case I](case_1.md) and [Case II](case_2.md), in which the model is wrong, and the [calibrated band](calibrated_band.md).
#
# **The question.** If the model of hERG is wrong, can we still give an interval that holds the true duration of the action potential?

# %%
seed = 0
noise = 0.03  # nA
beats = 8  # in each simulation of the cell
level = 0.9  # the coverage that an interval aims at

# The ms from one beat to the next, and the share of the hERG current that is blocked.
scenarios = [(1000, 0), (1000, 0.5), (2000, 0.5)]

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import explore_beats, heart_figures
from support.text import pct, share, show, sig, span

# %% [markdown]
# ## A cell and its beat
#
# We use the model of a heart muscle cell by [Beeler and Reuter (1977)](https://doi.org/10.1113/jphysiol.1977.sp011853), because it is small and comes with the package Myokit.
# The model is older than the discovery of hERG. But it has a slow current, named `Ix1`, that also helps to end the beat, and we mark `Ix1` as the current to replace.
#
# Such a cell beats only when a brief electrical stimulus sets it off. To *pace* the cell is to stimulate it at a fixed period. `pace` does so, and returns the last beat.
#
# The usual measure of a beat's length is *APD90*, short for action potential duration at 90%. It is the time from the rise until the voltage is 90% of the way back to rest.

# %%
import myokit
import numpy as np
import pandas as pd

import ionmodels as im

cell = im.load_cell(myokit.EXAMPLE, current="ix1.Ix1")
original = cell.pace(period=1000, beats=beats)
original

# %% jupyter={"source_hidden": true} tags=["hide-input"]
heart_figures.one_beat(original)

# %% [markdown]
# :::{figure}
# :name: fig-heart-apd
# :alt: One action potential. The voltage jumps up from rest, stays high and falls back. An arrow from the rise to the point that is 90% of the way back marks APD90.
#
# **One action potential, and its duration.**
# :::
#
# For the beat in {numref}`fig-heart-apd`, APD90 is {eval}`sig(original.apd(90), 3)` ms.
#
# A cell needs some beats to settle into a steady rhythm, so the printed result has two checks. `change` is how much APD90 has moved since the beat before, and `drift` is how much it has moved since halfway through the pacing.
# Both are close to zero, so {eval}`beats` beats are enough for this cell.
#
# ## Put hERG into the cell
#
# Next we replace `Ix1` with the Wang model of hERG, which is the truth of Case II. The replacement needs two numbers.
#
# - The `capacitance`, in pF, is proportional to the area of the membrane, and so measures the size of the cell. Our models give a total current in nA, but the cell's equations need a current for each unit of membrane, so `pace` divides by the capacitance.
#   The value thus sets how strong hERG is beside the cell's other currents. We choose a value that gives a beat of a realistic length. It is far larger than a real cell's capacitance, so treat it as a scale factor.
# - The `reversal` potential, in mV, is the voltage at which an open channel passes no current. By default, `pace` takes the reversal potential of `Ix1`. But `Ix1` carries other ions besides potassium, while hERG passes only potassium. So we give a typical value for potassium in a heart cell, which is a little lower than the value in the earlier chapters.
#
# We pace the cell twice: with the whole hERG current, and with half of the current blocked, as if by a drug.

# %%
wang = im.load_model("wang")
setup = {"capacitance": 1000, "reversal": -88, "beats": beats}

with_herg = cell.pace(wang, period=1000, **setup)
half_blocked = cell.pace(wang, period=1000, block=0.5, **setup)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
heart_figures.beats({"no block": with_herg, "half of hERG blocked": half_blocked})

# %% [markdown]
# :::{figure}
# :name: fig-heart-beat
# :alt: Two action potentials, beside the hERG current during each. With half of the current blocked, the current is smaller and the voltage returns to rest later.
#
# **Blocking hERG lengthens the action potential.** **a** The voltage, with a dot where APD90 ends. **b** The hERG current divided by the capacitance, in amperes per farad (A/F).
# The brief spike at the start flows through channels that are still open from the beat before.
# :::
#
# In {numref}`fig-heart-beat` the hERG current builds to a peak as the voltage falls, and so helps to end the beat. With no block, APD90 is {eval}`sig(with_herg.apd(90), 3)` ms.
# Blocking half of the current adds {eval}`sig(half_blocked.apd(90) - with_herg.apd(90))` ms. These are the true values, which a wrong model has to predict.
#
# ## Five members, five durations
#
# We fit the Beattie model to a noisy recording under each of the five protocols d1 to d5, which gives an *ensemble* of five fits, called its *members*. We make one ensemble for each of the paper's cases, and the model is wrong in both.
#
# - In Case I the Beattie model also makes the data, but the fits have their conductance fixed at a quarter of the true value.
# - In Case II the Wang model makes the data.

# %%
beattie = im.load_model("beattie")


def train(truth, **options):
    """An ensemble of the Beattie model, fitted to the truth's noisy currents."""
    recordings = []
    for number in range(1, 6):
        protocol = im.load_protocol(f"d{number}")
        key = (seed, number, 0)
        recordings.append(im.synthesize(truth, protocol, noise=noise, seed=key))
    return im.fit_ensemble(beattie, recordings, seed=seed, **options)


case_1 = train(beattie, fixed={"g": beattie.parameters["g"] / 4})
case_2 = train(wang)

# %% [markdown]
# Given an ensemble, `pace` runs the cell once for each member.

# %%
members = cell.pace(case_2, period=1000, **setup)
durations = members.apd(90)
members

# %% [markdown]
# The members of Case II predict durations from {eval}`span(durations.values, digits=3)` ms. We call this the *members' range*: it is the paper's *spread*, for a single number. The true {eval}`sig(with_herg.apd(90), 3)` ms lies inside the range.
#
# What does a drug do to these predictions? We repeat the pacing for blocks from 0 to 90%. The *lengthening* is APD90 with the block, minus APD90 without it.

# %%
blocks = np.arange(10) / 10
member_beats = {}
true_beats = {}
for block in blocks:
    member_beats[block] = cell.pace(case_2, period=1000, block=block, **setup)
    true_beats[block] = cell.pace(wang, period=1000, block=block, **setup)

most_blocked = member_beats[blocks[-1]].apd(90).values
lengthening = most_blocked - durations.values

# %% jupyter={"source_hidden": true} tags=["hide-input"]
explore_beats.slider(member_beats, true_beats)

# %% [markdown]
# :::{figure}
# :name: fig-heart-explore
# :alt: Five members' action potentials at half block, which part as they return to rest and lie on both sides of the truth. Beside them, each member's lengthening against the block, as five curves that fan out from zero.
#
# **The members' beats as more of hERG is blocked.** The slider sets the share that is blocked. The first plot shows the members' action potentials in Case II, with the unblocked ones in grey. The second shows the lengthening that each member predicts.
# In print, or without JavaScript, the block stays at 50%.
# :::
#
# In {numref}`fig-heart-explore` the members agree while the voltage rises, and differ as it returns to rest, which is when hERG matters most.
#
# Move the slider to the right. The action potentials grow longer, but they also draw together, because less hERG current is left for the members to disagree about.
# At {eval}`pct(blocks[-1])` block their durations differ by only {eval}`sig(np.ptp(most_blocked))` ms, against {eval}`sig(np.ptp(durations.values))` ms with no block.
#
# The lengthening does not become more certain in the same way. It is measured from the unblocked beat, on which the members still disagree. At {eval}`pct(blocks[-1])` block they predict a lengthening of {eval}`span(lengthening, digits=3)` ms.
#
# ## Three intervals for the duration
#
# The members' range is one interval for APD90. We will compare it with two others.
#
# **The calibrated interval** aims at a stated coverage, here {eval}`pct(level)`. Our training data are currents and contain no durations, so we cannot calibrate on durations directly. We use the *charge* instead, which is the integral of the current over the beat.
# The more charge hERG carries, the sooner the beat ends. The method `apd_interval` takes three steps:
#
# 1. It paces the cell with the *pooled fit*, which is one fit to all five recordings together.
# 2. It asks the [calibrated band](calibrated_band.md) for an interval for the charge during that beat. [An appendix](appendix_calibration.md) has the formula.
# 3. It scales the pooled fit's current so that the charge equals the lower end of that interval, and paces the cell again. It does the same for the upper end. The two durations that result are the ends of the calibrated interval.
#
# **The pooled fit's error bars** are what most studies would report. They allow for noise, and assume that the model is right. To turn the errors of the parameters into an error of APD90, we use the delta method. We split the fit's covariance into independent directions,
# and move the parameters by one standard error along each direction. The squared changes in APD90 add up to the variance of APD90.

# %%
from statistics import NormalDist


def error_bars(fit, **options):
    """The interval for APD90 that follows from one fit's standard errors."""
    predicted = cell.pace(fit, **options).apd(90)
    estimates = pd.Series(fit.parameters)[fit.covariance.index]
    variance = 0
    for step in np.linalg.cholesky(fit.covariance).T:
        moved = cell.pace(fit, parameters=estimates + step, **options).apd(90)
        variance += (moved - predicted) ** 2
    radius = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(variance)
    return predicted - radius, predicted + radius


# %% [markdown]
# We compute all three intervals in each of our three *scenarios*: a beat every second with no block, the same with half of hERG blocked, and a beat every two seconds with half blocked.


# %%
def intervals(truth, ensemble, with_error_bars=True):
    """A row for each scenario and kind of interval, with the true APD90."""
    rows = []
    for period, block in scenarios:
        options = {"period": period, "block": block, **setup}
        true = cell.pace(truth, **options).apd(90)
        paced = cell.pace(ensemble, **options)
        spread = paced.apd(90)
        lower, _, upper = paced.apd_interval(90, coverage=level)
        ends = {
            "members' range": (spread.lower, spread.upper),
            "calibrated interval": (lower, upper),
        }
        if with_error_bars:
            ends["pooled fit's error bars"] = error_bars(ensemble.pooled, **options)
        for kind, (low, high) in ends.items():
            rows.append([period, block, kind, low, high, true])
    columns = ["period", "block", "kind", "lower", "upper", "true"]
    return pd.DataFrame(rows, columns=columns)


cases = {"Case I": intervals(beattie, case_1), "Case II": intervals(wang, case_2)}

# %% jupyter={"source_hidden": true} tags=["hide-input"]
heart_figures.intervals(cases)

# %% [markdown]
# :::{figure}
# :name: fig-heart-intervals
# :alt: For two cases and three scenarios, three intervals drawn as errors from the truth. The members' range and the calibrated interval cross zero. The pooled fit's error bars are mere points, and lie beside zero.
#
# **Three intervals for APD90, with the true value subtracted.** An interval holds the truth if it crosses the dashed line. **a** Case I. **b** Case II. The pooled fit's error bars are shorter than the dots that mark them.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
both_cases = pd.concat(cases.values(), ignore_index=True)
is_inside = both_cases["true"].between(both_cases["lower"], both_cases["upper"])
hits = is_inside.groupby(both_cases["kind"]).agg(lambda x: share(x.sum(), len(x)))
bars = both_cases[both_cases["kind"] == "pooled fit's error bars"]
bar_widths = bars["upper"] - bars["lower"]
pooled_errors = ((bars["lower"] + bars["upper"]) / 2 - bars["true"]).abs()

# %% [markdown]
# Two cases and three scenarios give six comparisons with the truth ({numref}`fig-heart-intervals`). The members' range holds the truth in {eval}`hits["members' range"]` comparisons, and the calibrated interval in {eval}`hits["calibrated interval"]`.
#
# The range does better for a duration than the spread did for [the current itself](case_2.md), where the spread missed most samples. A duration depends on the current summed over a whole beat, so errors at different moments partly cancel.
#
# The error bars hold the truth in {eval}`hits["pooled fit's error bars"]`. They are {eval}`sig(bar_widths.mean(), 1)` ms wide on average, while the pooled fit is wrong by up to {eval}`sig(pooled_errors.max())` ms.
# Nearly all of that error is discrepancy, which error bars do not measure. We leave them out of the tests that follow.
#
# ## A mild test: twelve similar truths
#
# Two cases are too few to measure a coverage, so we make twelve more truths. We take three built-in models whose *structure*, or set of states and transitions, differs from the Beattie model's.
# From each model we make four truths, by scaling every rate and the conductance at random. None of these truths was used to choose how the band is calibrated.

# %%
from dataclasses import replace

rng = np.random.default_rng(seed)


def random_variant(model):
    """The model with each rate, and the conductance, scaled by a random factor."""
    parameters = dict(model.parameters)
    for name in parameters:
        if model.units[name] != "1/mV":  # we keep how the rates depend on voltage
            parameters[name] *= rng.lognormal(0, 0.3)
    return replace(model, parameters=parameters)


tables = []
for name in 4 * ["wang", "kemp", "combined"]:
    truth = random_variant(im.load_model(name))
    tables.append(intervals(truth, train(truth), with_error_bars=False))


# %% [markdown]
# A very wide interval would always hold the truth, so coverage is not enough to judge by. We also compute the *interval score*, which is the width plus a penalty for the distance by which the interval misses. A lower score is better.


# %%
def score(table):
    """For each kind of interval: its coverage, mean width and mean interval score."""
    width = table["upper"] - table["lower"]
    nearest = table["true"].clip(table["lower"], table["upper"])
    miss = (table["true"] - nearest).abs()
    penalty = 2 / (1 - level) * miss
    rows = {"coverage": miss == 0, "width": width, "score": width + penalty}
    return pd.DataFrame(rows).groupby(table["kind"], sort=False).mean()


mild = score(pd.concat(tables, ignore_index=True))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
headings = {"kind": "interval", "width": "width (ms)", "score": "interval score (ms)"}
show(mild, percent=["coverage"], headings=headings)

# %% [markdown]
# :::{table}
# :name: tab-heart-dozen
#
# **Intervals for APD90, on twelve similar truths in three scenarios each.**
# :::
#
# In {numref}`tab-heart-dozen` the calibrated interval holds {eval}`pct(mild.loc["calibrated interval", "coverage"])` of the true durations, and the members' range holds {eval}`pct(mild.loc["members' range", "coverage"])`.
# The range has the better score, because it is much narrower and its few misses are small.
#
# ## A hard test: twelve published structures
#
# The truths of the mild test all come from three related models. A harder test differs from the mild one in three ways:
#
# - The truths are the twelve published structures of hERG from [Choosing between models](model_choice.md). To give them realistic parameters, we fit them all to the same real cell. Each truth then makes data for a Beattie ensemble, as before.
# - A model of a human heart cell replaces the model of Beeler and Reuter. [The next chapter](drug.md) also uses the human model.
# - There is a fourth scenario, with a beat every 600 ms and no block.
#
# The human model is far slower to simulate, and this test takes several times as long as the rest of the chapter. So the project's [benchmarks](performance.md) run the test and save its intervals. Here we read the saved intervals and score them.

# %%
import json
from pathlib import Path

record = json.loads(Path("../benchmarks/record.json").read_text())
saved = pd.DataFrame(record["apd_coverage"]["rows"])

ranges = saved.assign(kind="members' range", lower=saved.least, upper=saved.greatest)
calibrated = saved.assign(kind="calibrated interval")
published = pd.concat([ranges, calibrated], ignore_index=True)
hard = score(published)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
heart_figures.by_structure(published.query("period == 1000 and block == 0"))

# %% [markdown]
# :::{figure}
# :name: fig-heart-published
# :alt: For each of twelve structures, the members' range and the calibrated interval as errors from the truth. Several ranges lie wholly on one side of zero. The calibrated intervals are longer, and cross zero.
#
# **Intervals for APD90 when each published structure is the truth**, with a beat every second and no block. The numbers are only the structures' labels.
# Structures 1 and 3 have tiny intervals because our model is right for them: 3 is the Beattie model, and 1 is the Beattie model without inactivation.
# :::
#
# For several structures in {numref}`fig-heart-published`, all five members err in the same direction, and their range misses the truth. {numref}`tab-heart-published` sums up all four scenarios.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(hard, percent=["coverage"], headings=headings)

# %% [markdown]
# :::{table}
# :name: tab-heart-published
#
# **Intervals for APD90, on twelve published structures in four scenarios each.**
# :::
#
# The members' range holds only {eval}`pct(hard.loc["members' range", "coverage"])` of the true durations. The calibrated interval holds {eval}`pct(hard.loc["calibrated interval", "coverage"])`.
# It is {eval}`sig(hard.loc["calibrated interval", "width"] / hard.loc["members' range", "width"])` times as wide as the range, but it misses so seldom that it has the better score.
#
# ## When a beat has no duration
#
# When you pace a cell of your own, a beat may go wrong, and then APD90 means nothing. `pace` checks the last four beats, and gives its verdict in the result's attribute `outcome`. Unless the outcome is "normal", asking for APD90 raises an error.
# Here are three ways to upset the cell. The option `conditions` changes the constants in the cell's file.

# %%
too_fast = cell.pace(period=280)
little_potassium = cell.pace(block=1, conditions={"ik1.gK1": 0.15})
weak_stimulus = cell.pace(conditions={"stimulus.amplitude": -5})

# %% [markdown]
# | What we did | Its `outcome` | What that means |
# |---|---|---|
# | Paced too fast | {eval}`too_fast.outcome` | Long and short beats take turns |
# | Blocked `Ix1`, and weakened `IK1`, a potassium current that also ends the beat | {eval}`little_potassium.outcome` | The voltage does not return to rest |
# | Weakened the stimulus | {eval}`weak_stimulus.outcome` | The voltage never makes its fast rise |
#
# The reference page [Heart cells](cell_files.md) lists every outcome, and says how to load a cell of your own.
#
# ## The answer
#
# Yes, the calibrated interval usually holds the true duration, even when the model of hERG is wrong. Aiming at {eval}`pct(level)`, it held {eval}`pct(mild.loc["calibrated interval", "coverage"])` of the true durations in the mild test and {eval}`pct(hard.loc["calibrated interval", "coverage"])` in the hard test.
#
# The members' range is narrower and did well in the mild test, but it held only {eval}`pct(hard.loc["members' range", "coverage"])` in the hard test. Report both the interval and the range, and expect the range to be too narrow for a real cell. The error bars of a single fit are far too narrow.
#
# The main limit is that only the model of hERG was wrong here, while the rest of the cell was exactly right. An error in the rest of the cell would be shared by every member, so none of these intervals would show it.
#
# We also treated a drug as a simple cut in the current. A real drug takes time to bind, and binds only to some states of the channel. [The next chapter](drug.md) fits that binding to recordings of six real drugs.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Suppose that you do not know the capacitance. If you leave it out, `pace` chooses one for you. It picks the value at which your model carries the same charge during a beat as `Ix1` did.
# Pace the ensemble of Case II without a capacitance. Then pace each member separately, also without one. Why is the second range narrower?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
import warnings

options = {"reversal": -88, "beats": beats}
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "No capacitance was given")  # as we intend
    together = cell.pace(case_2, **options).apd(90)
    separately = case_2.apply(lambda fit: cell.pace(fit, **options).apd(90))

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# The range is {eval}`sig(together.upper - together.lower)` ms wide for the ensemble, and {eval}`sig(separately.upper - separately.lower)` ms wide for the separate members. The members disagree mostly about how much charge flows during a beat.
# A separate capacitance for each member makes all their charges equal, and so hides most of the uncertainty. For this reason `pace` gives a whole ensemble one capacitance, which it finds with the pooled fit.
# :::
#
# :::{admonition} Exercise 2
# :class: tip
# How wide are the three intervals when the model is right? Train the Beattie model on its own currents, with no parameter fixed.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 2
widths = score(intervals(beattie, train(beattie)))["width"]

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# On average the members' range is {eval}`sig(widths["members' range"])` ms wide, the calibrated interval {eval}`sig(widths["calibrated interval"])` ms, and the pooled fit's error bars {eval}`sig(widths["pooled fit's error bars"])` ms.
# With no discrepancy, only the noise is left, and the noise has very little effect on a duration.
# :::
