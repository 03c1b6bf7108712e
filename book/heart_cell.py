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
# Nobody decides anything from a trace of current. The question about a drug is how much it lengthens the heart cell's *action potential*:
# the rise in voltage that starts each beat, and its slow return to rest. The hERG current drives that return, so a drug that blocks hERG delays it.
#
# This chapter puts our fitted models into a model of a whole cell. It asks whether the spread of the members still holds the truth when the
# prediction is one number, the duration of the action potential. It builds on [Case I](case_1.md), [Case II](case_2.md) and the [calibrated band](calibrated_band.md).

# %%
seed = 0
noise = 0.03  # nA
periods = [600, 1000, 2000]  # ms from one beat to the next
blocks = [0, 0.25, 0.5, 0.75]  # the share of the current that a drug takes away
level = 0.9  # the coverage asked for

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import explore_beats, heart_figures
from support.text import pct, share, show, sig, span

# %% [markdown]
# ## A cell and its beat
#
# We take the ventricular cell of [Beeler and Reuter (1977)](https://doi.org/10.1113/jphysiol.1977.sp011853), because it comes with Myokit and needs no download.
# It is older than the discovery of hERG, but it has a slow potassium current, `Ix1`, that does the same job. That is the current which we will replace.
#
# To *pace* a cell is to stimulate it at a fixed period, until one beat is like the next.

# %%
import myokit
import numpy as np
import pandas as pd

import ionmodels as im

cell = im.load_cell(myokit.EXAMPLE, current="ix1.Ix1")
own = cell.pace(period=1000, beats=20)
own

# %% [markdown]
# The usual measure of a beat is *APD90*, the action potential's duration at 90% of its return to rest. {numref}`fig-heart-beat` shows it.
# The result also says how far the beat is from steady: `change` is that of APD90 since the beat before, and `drift` is that since halfway. Here APD90 has stopped changing, so 20 beats are enough.
#
# Now we put the Wang model, the truth of Case II, in the place of `Ix1`. Two choices come with that.
#
# - Our currents are in nA, and a cell's are per unit of its membrane. The `capacitance` says over how much membrane ours is spread.
# - By default our current reverses where the cell's own does. But `Ix1` is not carried by potassium alone, so we give potassium's reversal potential instead.

# %%
wang, beattie = im.load_model("wang"), im.load_model("beattie")
setup = {"capacitance": 1000, "reversal": -88, "beats": 20}  # pF, mV and a count

with_herg = cell.pace(wang, period=1000, **setup)
half_blocked = cell.pace(wang, period=1000, block=0.5, **setup)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
heart_figures.beats(
    {"the cell's own Ix1": own, "hERG": with_herg, "hERG, half blocked": half_blocked}
)


# %% [markdown]
# :::{figure}
# :name: fig-heart-beat
# :alt: Three action potentials of rising length, each with a level line that marks APD90, beside the current that ends each. Halving the hERG current lengthens the action potential.
#
# **The last beat, with three currents.** (a) The voltage. Each dotted line is as long as that beat's APD90. (b) The current, in amperes per farad of membrane.
# :::
#
# With hERG in it, the cell has an APD90 of {eval}`sig(with_herg.apd(90), 3)` ms. Blocking half of the current adds {eval}`sig(half_blocked.apd(90) - with_herg.apd(90))` ms.
# These are the true values, which a wrong model now has to predict.
#
# ## Five members, five durations
#
# We train the two ensembles as the paper does. In Case I the model is right, but its conductance is held at a quarter of the true value. In Case II the Beattie model is fitted to the Wang model's currents.


# %%
def train(truth, **options):
    """An ensemble of the Beattie model, on the truth's currents under d1 to d5."""
    recordings = [
        im.synthesize(truth, im.load_protocol(f"d{i}"), noise=noise, seed=(seed, i, 0))
        for i in range(1, 6)
    ]
    return im.fit_ensemble(beattie, recordings, seed=seed, **options)


truths = {"Case I": beattie, "Case II": wang}
ensembles = {
    "Case I": train(beattie, fixed={"g": beattie.parameters["g"] / 4}),
    "Case II": train(wang),
}

# %% [markdown]
# Given an ensemble, `pace` runs the cell once for each member.

# %%
members = cell.pace(ensembles["Case II"], period=1000, **setup)
durations = members.apd(90)
members

# %% [markdown]
# The members span {eval}`sig(durations.upper - durations.lower)` ms, and the true {eval}`sig(with_herg.apd(90), 3)` ms lies inside that range. Move the block in {numref}`fig-heart-explore` to see what a drug does to them.

# %%
steps = np.arange(10) / 10
fan = {b: cell.pace(ensembles["Case II"], block=b, **setup) for b in steps}
true_fan = {b: cell.pace(wang, block=b, **setup) for b in steps}

last_durations = fan[steps[-1]].apd(90).values
lengthening = last_durations - durations.values

# %% jupyter={"source_hidden": true} tags=["hide-input"]
explore_beats.slider(fan, true_fan)

# %% [markdown]
# :::{figure}
# :name: fig-heart-explore
# :alt: Five members' action potentials at half block, which part as they return to rest and lie on both sides of the truth. Beside them, each member's lengthening against the block, as five curves that fan out from zero.
#
# **Move the block.** The first plot has the members' action potentials in Case II, with those before the drug in grey. The second has the lengthening of APD90 that each predicts.
# In print, or without JavaScript, the block stays at 50%.
# :::
#
# The action potentials rise together, and fan out as they return to rest. That is when hERG matters most.
#
# More block makes them longer but brings them closer, to within {eval}`sig(np.ptp(last_durations))` ms at {eval}`pct(steps[-1])` block. There is less current left to be wrong about.
# The drug's *effect* behaves the other way. It is the difference from the beat before the drug, so it keeps that beat's uncertainty. At {eval}`pct(steps[-1])` block the members predict a lengthening of {eval}`span(lengthening, digits=3)` ms.
#
# ## Three intervals
#
# The members' range is one interval for APD90. Here are two more.
#
# **One fit's own error bars** are what most studies would report. We give them their best chance, with the *pooled* fit to all five recordings. Its covariance has one independent direction of error for each free parameter.
# We step by one standard error along each. The squared changes in APD90 then add up to its variance.

# %%
from scipy.stats import norm


def error_bars(fit, **options):
    centre = cell.pace(fit, **options).apd(90)
    estimates = pd.Series(fit.parameters)[fit.covariance.index]
    changes = [
        cell.pace(fit, parameters=estimates + step, **options).apd(90) - centre
        for step in np.linalg.cholesky(fit.covariance).T
    ]
    radius = norm.ppf((1 + level) / 2) * np.linalg.norm(changes)
    return centre - radius, centre + radius


# %% [markdown]
# **A calibrated interval** aims at a stated coverage. No voltage clamp measures a duration, so we cannot calibrate on durations. But a current ends an action potential by the *charge* that it carries, which is its integral over time,
# and the calibrated band has [an interval for that](calibrated_band.md). So `apd_interval` scales the pooled fit's current to each end of the charge's interval, and paces the cell with each.


# %%
def intervals(truth, ensemble, period, block):
    """A row for each kind of interval, with the true APD90 beside its two ends."""
    options = setup | {"period": period, "block": block}
    paced = cell.pace(ensemble, **options)
    lower, _, upper = paced.apd_interval(90, coverage=level)
    ends = {
        "members' range": (paced.apd(90).lower, paced.apd(90).upper),
        "calibrated": (lower, upper),
        "one fit's error bars": error_bars(ensemble.pooled, **options),
    }
    true = cell.pace(truth, **options).apd(90)
    shared = {"period": period, "block": block, "true": true}
    return [
        shared | {"kind": kind, "lower": low, "upper": high}
        for kind, (low, high) in ends.items()
    ]


def score(table):
    """How often each kind holds the truth, its mean width, and its interval score."""
    width = table["upper"] - table["lower"]
    miss = np.maximum(table["lower"] - table["true"], table["true"] - table["upper"])
    scores = width + 2 / (1 - level) * miss.clip(0)
    rows = pd.DataFrame({"coverage": miss <= 0, "width": width, "score": scores})
    return rows.groupby(table["kind"], sort=False).mean()


cases = pd.DataFrame(
    row | {"case": case}
    for case, ensemble in ensembles.items()
    for period in periods
    for block in blocks
    for row in intervals(truths[case], ensemble, period, block)
)
on_cases = score(cases)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
heart_figures.intervals(cases)

# %% [markdown]
# :::{figure}
# :name: fig-heart-intervals
# :alt: For two cases and three periods, three intervals at each of four degrees of block, drawn as errors from the truth. The members' range and the calibrated interval cross zero. One fit's error bars are too short to see, and lie beside zero.
#
# **Each interval for APD90, less the true value.** An interval holds the truth if it crosses the dashed line. The true APD90 in ms stands above each group.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
settings = len(ensembles) * len(periods) * len(blocks)
held = [share(round(settings * x), settings) for x in on_cases["coverage"]]
bars = cases[cases["kind"] == "one fit's error bars"]
pooled_errors = ((bars["lower"] + bars["upper"]) / 2 - bars["true"]).abs()

# %% [markdown]
# In {numref}`fig-heart-intervals`, the members' range holds the truth in {eval}`held[0]` settings, and the calibrated interval in {eval}`held[1]`.
# One fit's error bars hold it in {eval}`held[2]`. They are {eval}`sig(on_cases["width"].iloc[2], 1)` ms wide on average, while that fit is wrong by up to {eval}`sig(pooled_errors.max())` ms.
#
# The range does better here than it does for [the current itself](case_2.md), where it misses most samples. A duration adds up the current over a whole beat, so errors at different moments partly cancel.
#
# ## A dozen other truths
#
# Two cases prove little, so we make twelve more truths. They have three structures, none of which is the Beattie model's. For each we draw four sets of parameters, by scaling every rate and the conductance at random.
# None of these truths helped to choose the calibration.

# %%
from dataclasses import replace

rng = np.random.default_rng(seed)
rows = []
for name in 4 * ["wang", "kemp", "combined"]:
    base = im.load_model(name)
    drawn = {
        key: value if base.units[key] == "1/mV" else value * rng.lognormal(0, 0.3)
        for key, value in base.parameters.items()
    }
    other = replace(base, parameters=drawn)
    trained = train(other)
    for period, block in [(1000, 0), (1000, 0.5), (2000, 0.5)]:
        rows += intervals(other, trained, period, block)

dozen = pd.DataFrame(rows)
on_dozen = score(dozen)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
headings = {"kind": "interval", "width": "width (ms)", "score": "interval score (ms)"}
show(on_dozen, percent=["coverage"], headings=headings)

# %% [markdown]
# :::{table}
# :name: tab-heart-dozen
#
# **Intervals for APD90, on twelve truths in three settings each.** The interval score is the width plus a penalty for each miss, so lower is better.
# :::
#
# In {numref}`tab-heart-dozen` the calibrated interval holds {eval}`pct(on_dozen["coverage"].iloc[1])` of the true durations, where {eval}`pct(level)` was asked for. The members' range holds {eval}`pct(on_dozen["coverage"].iloc[0])`.
# But the calibrated interval is {eval}`sig(on_dozen["width"].iloc[1] / on_dozen["width"].iloc[0])` times as wide, so its interval score is the worse of the two.
# Either is better than one fit's error bars, which hold {eval}`pct(on_dozen["coverage"].iloc[2])`.
#
# Those truths are close relatives. For a harder test we take twelve published structures of hERG, each as it fits one real cell, and put them in the human cell of the next chapter.
# That needs other people's files, so it is run beforehand as one of the [benchmarks](performance.md), and here we only score its intervals.

# %%
import json
from pathlib import Path

record = json.loads(Path("../benchmarks/record.json").read_text())
found = pd.DataFrame(record["apd_coverage"]["rows"])
ranges = found.assign(lower=found["least"], upper=found["greatest"])
both = [ranges.assign(kind="members' range"), found.assign(kind="calibrated")]
on_published = score(pd.concat(both, ignore_index=True))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(on_published, percent=["coverage"], headings=headings)

# %% [markdown]
# :::{table}
# :name: tab-heart-published
#
# **Intervals for APD90, on twelve published structures in four settings each.** One structure is the Beattie model, and another is a part of it, so for those two our model is right.
# :::
#
# In {numref}`tab-heart-published` the order is reversed. The members often err on one side together, so their range holds only {eval}`pct(on_published["coverage"].iloc[0])`. The calibrated interval holds {eval}`pct(on_published["coverage"].iloc[1])`, with the better score.
# So report both, and expect the range to be too narrow for a real cell.
#
# ## When there is no duration
#
# A beat can go wrong, and then its duration means nothing. `pace` looks at the last four beats, and names what it finds as their `outcome`. Asking for the APD of such a beat is an error.

# %%
troubles = [
    cell.pace(period=280),
    cell.pace(block=1, conditions={"ik1.gK1": 0.15}),
    cell.pace(conditions={"stimulus.amplitude": -5}),
]
[beat.outcome for beat in troubles]

# %% [markdown]
# The first cell is paced too fast, so long and short beats take turns. The second has lost too much potassium current to return to rest, and the third has too weak a stimulus.
# The option `conditions` sets the cell's own constants there. [Heart cells](cell_files.md) lists every outcome, and says how to use a cell of your own.
#
# ## What this leaves out
#
# Only the hERG model was wrong here. The cell around it was exactly right, and a real cell's model is not. Its errors would be shared by every member, so no spread would show them.
#
# The block was also simply a smaller conductance. A real drug binds to some states of the channel and not to others, and takes time to do so. [The next chapter](drug.md) fits that to real recordings.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Suppose that you do not know the capacitance. Leave it out, and `pace` chooses one with which your model carries the same charge as the cell's own current.
# Pace the ensemble of Case II in that way. Then pace each member alone in that way. Why is the second range narrower?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
import warnings

ensemble = ensembles["Case II"]
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "No capacitance was given")  # as we know
    together = cell.pace(ensemble, reversal=-88, beats=20).apd(90)
    alone = ensemble.apply(lambda fit: cell.pace(fit, reversal=-88, beats=20).apd(90))

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# The ensemble spans {eval}`sig(together.upper - together.lower)` ms, and the members alone {eval}`sig(alone.upper - alone.lower)` ms. The members disagree mostly about how much charge flows during a beat.
# Matching each one's charge erases that disagreement, and hides the uncertainty. So an ensemble is matched only once, with its pooled fit.
# :::
#
# :::{admonition} Exercise 2
# :class: tip
# What do the three intervals do when the model is right? Train the Beattie model on its own currents, with nothing held.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 2
right = score(pd.DataFrame(intervals(beattie, train(beattie), period=1000, block=0)))

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# The members' range shrinks to {eval}`sig(right.loc["members' range", "width"])` ms and the calibrated interval to {eval}`sig(right.loc["calibrated", "width"])` ms. One fit's error bars span {eval}`sig(right.loc["one fit's error bars", "width"])` ms.
# With no discrepancy, noise is all that is left, and it is worth very little of a beat's duration.
# :::
