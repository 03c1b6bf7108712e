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
# # Calibrating the band
#
# The spread of predictions shows where a model is unreliable, but it is too narrow to
# serve as an interval. Here we build a band that aims to hold a stated share of what will be observed, and test it on
# synthetic data. [Real cells](real_cell.md) test it again. This chapter and the four after it are our own work, and are not in the paper.

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]
level = 0.9  # the coverage asked for
unseen = 20  # random test protocols

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import beyond_figures, traces
from support.text import pct, show, sig, span

# %% [markdown]
# ## The band on one page
#
# We take the Beattie ensemble of [Case II](case_2.md). The band uses only its training recordings, and needs at least three members.

# %%
import os
import textwrap
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid
from scipy.stats import norm

import ionmodels as im

cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": 1, "protocols": protocols}
study = im.paper.run_case(2, **setting, cache=cache, progress=False)
ensemble, d0 = study.ensemble("beattie"), study.recording("d0")
spread, band = ensemble.predict(d0), ensemble.predict(d0, coverage=level)
chosen = band.calibration

# %% [markdown]
# The band reaches the same distance to each side of a centre $m$:
#
# $$
# m \pm \sqrt{r^2 + (\kappa d)^2}, \qquad d^2 = h^2 + \tfrac{1}{2} e j .
# $$ (eq-calibrated)
#
# - **The centre $m$.** Leave out one member's recordings, and fit all the others together. Do that for each member, and average the predictions.
# - **The local scale $d$** says where the band should be wide. That is where the members disagree, so we start from $h$, which is half their spread. But $h$ shrinks to nothing wherever
#   their curves happen to cross. So we add a second measure: how much the prediction changes when one member's data are left out. That is the jackknife standard error $j$.
#   It is weighed by $e$, the centre's RMSE on the training data.
# - **The floor $r$** is for the noise. It holds the stated share of a member's own errors on the quietest tenth of its data, or on at least 50 samples. We take the median over the members.
# - **The factor $\kappa$** is the smallest that holds the stated share of the training data, times √2, because a new protocol is harder than those that were fitted.
#   Each sample counts by $\sqrt{d}$, or else the long rests of a protocol would decide the width everywhere.
#
# By hand, that is:

# %%
data, beattie = ensemble.recordings, ensemble.model
left_out = [
    im.fit(beattie, [r for r in data if r is not own], start=ensemble.pooled.parameters)
    for own in data
]


def centre_and_scale(recording):
    currents = np.array([fit.predict(recording) for fit in left_out])
    j = currents.std(axis=0) * np.sqrt(len(left_out) - 1)
    h = ensemble.predict(recording).width / 2
    return currents.mean(axis=0), np.sqrt(h**2 + chosen["rmse"] * j / 2)


floor = norm.ppf((1 + level) / 2) * noise  # holds that share of pure noise
needed, weights = [], []
for recording in data:
    m, d = centre_and_scale(recording)
    needed += [np.sqrt(np.maximum((recording.current - m) ** 2 - floor**2, 0)) / d]
    weights += [np.sqrt(d) / len(d)]  # so that a long protocol counts no more
needed, weights = np.concatenate(needed), np.concatenate(weights)
order = needed.argsort()
held = weights[order].cumsum() / weights.sum()
by_hand = np.sqrt(2) * needed[order][held.searchsorted(level)]

# %% [markdown]
# That gives $\kappa$ = {eval}`sig(by_hand, 3)` and $r$ = {eval}`sig(floor)` nA. The package, which is not told the noise, finds {eval}`sig(chosen["kappa"], 3)` and
# {eval}`sig(chosen["floor"])` nA. It has three more rules.
#
# - With over eight members, it leaves them out in eight groups.
# - It takes $d = |m|$ if that scores over 10% better on the training data. That can happen when the conductance is held at a wrong value.
# - A member that leaves some parameters [unidentified](identifiability.md) is fitted again before $h$ is taken, with those parameters held at the pooled fit's values.
#   Its own data leave them to chance, and chance alone could make the band several times as wide as the current. The paper's spread keeps every member as it was fitted.
#
# The score is the *interval score* ([Gneiting and Raftery, 2007](https://doi.org/10.1198/016214506000001437)). For a band from $l$ to $u$ that an observation misses by a distance $\delta$, it is the mean of
#
# $$
# (u - l) + \frac{2}{1 - \text{level}} \, \delta .
# $$ (eq-score)
#
# Lower is better. A band cannot improve {eq}`eq-score` by being needlessly wide, or by being too narrow.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
shown = {"the spread": spread, f"calibrated to {pct(level)}": band}
parts = {"the first beat": traces.FIRST_BEAT, "the last beat": traces.LAST_BEAT}
traces.close_ups(shown, d0.protocol, parts, data=d0, members=False)


# %% [markdown]
# :::{figure}
# :name: fig-calibrated
# :alt: Two bands over the same noisy current. The spread is thin and often misses the data, and the calibrated band encloses most of them.
#
# **The Beattie model on the Wang data of Case II.** **a, b** The paper's band, with the data in grey. **c, d** The calibrated band.
# :::
#
# In {numref}`fig-calibrated` the band of {eq}`eq-calibrated` holds far more of the data than the spread does. Both miss the hump early in
# the first beat, where all the members make the same mistake. In this chapter coverage is always of noisy observations, since those are all
# that a laboratory can check.
#
# ## A test on new protocols
#
# No theory gives the form of {eq}`eq-calibrated`, or its constants. We chose them on [real cells](real_cell.md), and on both of the paper's cases, predicting d0 and some random protocols.
# So d0 is no test. We draw {eval}`unseen` other step protocols, and sample them at 2 kHz. They are new, though the model that plays the cell is not.


# %%
def test_set(truth):
    """Recordings under the held-out protocols."""
    tests = []
    for i in range(unseen):
        protocol = im.random_protocol(seed=(seed, 9, i), name="held out")
        times = protocol.times(0.5)
        own_seed = seed, 8, i
        tests.append(
            im.synthesize(truth, protocol, noise=noise, seed=own_seed, times=times)
        )
    return tests


wang = im.load_model("wang")
tests = [*test_set(wang), d0]


# %% [markdown]
# Four simpler bands are its rivals: the *spread*; the spread with $r$ added on each side; one *pooled fit* to all the recordings, with the
# normal interval that its RMSE gives; and a *constant width* around our centre, which holds the stated share of the training data. Rest is easy to cover,
# so we also give the coverage *where current flows*. Throughout this book, that means the tenth of the samples at which the observed current is largest in size.
# Any that are below 5% of the peak are left out, which matters only for a brief current. `Band.summary` makes that choice with `flowing=True`.


# %%
def trial(ensemble, tests):
    errors = [r.current - ensemble.predict(r).centre for r in ensemble.recordings]
    constant = np.quantile(np.abs(np.concatenate(errors)), level)
    normal, rows = norm.ppf((1 + level) / 2) * ensemble.pooled.rmse, []
    for test in tests:
        plain, ours = ensemble.predict(test), ensemble.predict(test, coverage=level)
        r, pooled = ours.calibration["floor"], ensemble.pooled.predict(test)
        edges = {
            "spread": (plain.lower, plain.upper),
            "spread + noise": (plain.lower - r, plain.upper + r),
            "pooled fit": (pooled - normal, pooled + normal),
            "constant width": (ours.centre - constant, ours.centre + constant),
            "calibrated": (ours.lower, ours.upper),
        }
        for name, (lower, upper) in edges.items():
            rival = replace(ours, lower=lower, upper=upper)
            rows.append({"test": test.name, "band": name, **measure(rival, test)})
    return pd.DataFrame(rows)


def measure(band, test):
    everywhere = band.summary(test)
    return {
        "coverage": everywhere["coverage"],
        "where current flows": band.summary(test, flowing=True)["coverage"],
        "width": everywhere["width"],
        "score": band.interval_score(test),
        "midpoint_rmse": everywhere["midpoint_rmse"],
    }


scores = trial(ensemble, tests)
case_2 = scores.groupby(["test", "band"], sort=False).mean()
fair = case_2.loc["held out"]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(case_2, percent=["coverage", "where current flows"])

# %% [markdown]
# :::{table}
# :name: tab-bands-case2
#
# **Five bands in Case II**, averaged over the held-out protocols, and on d0. The midpoint of the last two is our centre.
# :::
#
# On the held-out protocols ({numref}`tab-bands-case2`) the calibrated band, asked for {eval}`pct(level)`, holds
# {eval}`pct(fair.loc["calibrated", "coverage"])` of the observations, and the spread with the noise added holds {eval}`pct(fair.loc["spread + noise", "coverage"])`. Where current flows they hold
# {eval}`pct(fair.loc["calibrated", "where current flows"])` and {eval}`pct(fair.loc["spread + noise", "where current flows"])`. There the pooled fit, which is the usual
# practice, holds {eval}`pct(fair.loc["pooled fit", "where current flows"])`.
#
# The calibrated band scores
# {eval}`sig(fair.loc["calibrated", "score"])` nA, against {eval}`sig(fair.loc["pooled fit", "score"])` for the pooled fit and
# {eval}`sig(fair.loc["constant width", "score"])` for a constant width. Simply adding the noise to the spread scores a little better than ours on d0, but it falls short
# of the level, and on the held-out protocols it scores {eval}`sig(fair.loc["spread + noise", "score"])` nA.
#
# The centre is no gain in this case. Its RMSE is {eval}`sig(fair.loc["calibrated", "midpoint_rmse"], 3)` nA, and that of the spread's midpoint is
# {eval}`sig(fair.loc["spread", "midpoint_rmse"], 3)` nA. On real cells it is the better of the two.
#
# ## At every level, and every size of discrepancy
#
# Now the same trial for each $\lambda$ of [Case I](case_1.md), where $\lambda = 1$ is a correct model. We also ask for other levels.

# %%
dial = im.paper.run_case(1, **setting, cache=cache, progress=False)
dial_tests = [*test_set(beattie), dial.recording("d0")]
by_lambda = pd.concat(
    trial(dial.ensemble(factor), dial_tests).assign(factor=factor)
    for factor in dial.bands["lambda"]
)
case_1 = by_lambda.groupby(["test", "band", "factor"], sort=False).mean()
ours = case_1.loc["held out"].loc["calibrated"]

cases = {
    "Case II": (ensemble, tests),
    "a correct model": (dial.ensemble(1), dial_tests),
}
by_level = pd.DataFrame(
    {"case": name, "asked for": asked} | own.predict(test, coverage=asked).summary(test)
    for name, (own, own_tests) in cases.items()
    for asked in [0.5, 0.8, 0.9, 0.95]
    for test in own_tests[:unseen]
).pivot_table("coverage", "asked for", "case")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(by_level.rename(index=pct), percent=by_level.columns)

# %% [markdown]
# :::{table}
# :name: tab-levels
#
# **The share of the observations that the calibrated band holds**, averaged over the held-out protocols.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
beyond_figures.coverage_against_lambda(case_1, level)

# %% [markdown]
# :::{figure}
# :name: fig-calibrated-lambda
# :alt: Coverage against lambda. The calibrated band stays near the target, while the spread plus noise falls away from lambda 1, especially where current flows.
#
# **Coverage in Case I**, averaged over the held-out protocols, and on d0. The grey strip is the level asked for, give or take five points.
# **a** All samples. **b** Where current flows.
# :::
#
# No level in {numref}`tab-levels` is off by more than {eval}`f"{100 * by_level.sub(by_level.index, axis=0).abs().max().max():.0f}"` points.
# Across Case I ({numref}`fig-calibrated-lambda`) the calibrated band covers {eval}`span(ours["coverage"], pct)` on the held-out protocols. Where
# current flows it covers {eval}`span(ours["where current flows"], pct)` there, and
# {eval}`span(case_1.loc["d0"].loc["calibrated", "where current flows"], pct)` on d0. {numref}`tab-bands-case1` compares it with its rivals. On the held-out protocols it is wider than it need be, and scores no better than a constant width.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
averaged = case_1.groupby(["test", "band"], sort=False).mean()
show(averaged, percent=["coverage", "where current flows"])

# %% [markdown]
# :::{table}
# :name: tab-bands-case1
#
# **Five bands in Case I**, averaged over λ.
# :::
#
# ## An interval for the charge
#
# The *charge* is the integral of the current between two times. The integral of the band's edges would be too wide an interval for it, since errors partly cancel.
# With $R$ for the band's radius in {eq}`eq-calibrated`, `Band.charge` gives
#
# $$
# \int m \, \mathrm{d}t \pm k \int R \, \mathrm{d}t .
# $$ (eq-charge)
#
# The factor $k$ comes from stretches of the training data that are as long as the window, up to a quarter of a recording. It is the smallest with which {eq}`eq-charge` holds the stated share of their charges,
# times an allowance of 1.2. Each stretch counts by the square root of its mean $R$. [Real cells](real_cell.md) chose that form, and test it. Here is the first beat of d0:

# %%
least, middle, most = band.charge(3400, 3740)  # from ms, in pC
range_of_members = spread.charge(3400, 3740)[::2]
in_beat = np.linspace(3400, 3740, 3401)
true_charge = trapezoid(im.simulate(wang, d0.protocol, times=in_beat), in_beat)

# %% [markdown]
# The interval runs from {eval}`span([least, most], digits=3)` pC, around {eval}`sig(middle, 3)` pC, and the true charge is {eval}`sig(true_charge, 3)` pC.
# For the paper's band, `charge` gives the least and the greatest of the members' own charges, which here are {eval}`span(range_of_members, digits=3)` pC.
#
# Samples are joined by straight lines, across a recording's masked gaps too. That misses a peak inside a gap, so for the whole charge, predict the protocol instead of the recording.
#
# ## Where it fails
#
# This is an empirical calibration, and it carries no guarantee. It assumes that the new
# protocol is about as much harder than the training protocols as ours were. It
# describes an average, too: on single held-out protocols in Case II the coverage runs from
# {eval}`span(scores.query("test == 'held out' and band == 'calibrated'")["coverage"], pct)`.
#
# To break it, train on three recordings of the *same* protocol.

# %%
d4 = im.load_protocol("d4")
alike = {
    f"take {i}": im.synthesize(wang, d4, noise=noise, seed=(seed, i)) for i in (1, 2, 3)
}
with warnings.catch_warnings(action="ignore"):  # the band carries its warnings
    doubtful = im.fit_ensemble(beattie, alike, seed=seed).predict(d0, coverage=level)
for warning in doubtful.warnings:
    print(textwrap.fill(warning, subsequent_indent="  "))
outcome = measure(doubtful, d0)

# %% [markdown]
# These members never meet a second protocol. Their spread is only noise, and $\kappa$ would magnify it. So members that repeat
# one protocol, or differ only by rounding, are left out together. If fewer than three distinct ones remain, $d$ is $|m|$.
#
# On d0 the band that claims {eval}`pct(level)` then holds {eval}`pct(outcome["coverage"])` of the
# observations, and {eval}`pct(outcome["where current flows"])` where current flows. Calibration
# cannot make up for training protocols that are too much alike.
