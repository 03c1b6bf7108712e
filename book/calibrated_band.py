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
# serve as an interval. Here we widen it by an amount that the training data choose, and test the result on
# protocols that played no part in its design. This chapter and the four after it are our own work, and are not in the paper.

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]
level = 0.9  # the coverage asked for
unseen = 20  # random test protocols
large = 0.5  # nA; the size above which a current counts as large

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import beyond_figures, traces
from support.text import pct, show, sig, span

# %% [markdown]
# ## Leave one protocol out
#
# An ensemble can rehearse its own task. Leave out one member, predict that member's
# recording with the others, and note how large the errors are beside the spread. Doing this
# for each member in turn uses neither the truth nor any data from the protocol to be
# predicted. It needs at least three members. We take the Beattie ensemble of [Case II](case_2.md).

# %%
import os
import textwrap
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import norm

import ionmodels as im

cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": 1, "protocols": protocols}
study = im.paper.run_case(2, **setting, cache=cache, progress=False)
ensemble, d0 = study.ensemble("beattie"), study.recording("d0")

# %% [markdown]
# The simplest rule multiplies the band's half-width $h$ by a factor $\kappa$, and allows a floor $r$ for the noise.
# An observation at a distance $e$ from the midpoint is then inside if $e^2 \le (\kappa h)^2 + r^2$. So each left-out
# observation asks for a factor of its own, and we take the smallest that satisfies a share `level` of them.

# %%
floor = norm.ppf((1 + level) / 2) * noise  # holds that share of pure noise
needed = []
for member in ensemble.fits:
    others = im.Ensemble([fit for fit in ensemble.fits if fit is not member])
    (left_out,) = member.recordings
    rehearsal = others.predict(left_out)
    error = left_out.current - rehearsal.midpoint
    factors = np.sqrt(np.maximum(error**2 - floor**2, 0)) / (rehearsal.width / 2)
    evenly = np.linspace(0, len(factors) - 1, 20_000).astype(int)
    needed.append(factors[evenly])  # so that a long protocol counts no more
by_hand = np.quantile(needed, level)

scaled = ensemble.predict(d0, coverage=level, powers=(1, 0))

# %% [markdown]
# That gives $\kappa$ = {eval}`sig(by_hand, 3)`. The package, asked for the same rule, finds {eval}`sig(scaled.calibration["kappa"], 3)`.
# It differs a little because it is not told the noise.
#
# ## The band that we use
#
# The members can cross by chance, and then $h$ alone is misleadingly small. So the error may also follow the size of
# the predicted current. With $m$ the midpoint, the calibrated band is
#
# $$
# m \pm \sqrt{\bigl(\kappa \, h^\alpha \, |m|^\beta\bigr)^2 + r^2}.
# $$ (eq-calibrated)
#
# - The floor $r$ comes from the left-out errors on the quietest tenth of a recording, where little but noise is left. For real data it
#   includes drift of the baseline. The noisiest recording sets it.
# - The factor $\kappa$ is found as above.
# - The powers add up to 0.85, a constant that we come back to below. The package tries five ways to split it between $\alpha$
#   and $\beta$, and keeps the one with the best score on the left-out recordings.
#
# The score is the *interval score* ([Gneiting and Raftery, 2007](https://doi.org/10.1198/016214506000001437)). For a band from $l$ to $u$ that an observation misses by a distance $\delta$, it is the mean of
#
# $$
# (u - l) + \frac{2}{1 - \text{level}} \, \delta .
# $$ (eq-score)
#
# Lower is better. A band cannot improve {eq}`eq-score` by being needlessly wide, or by being too narrow.

# %%
spread, band = ensemble.predict(d0), ensemble.predict(d0, coverage=level)
chosen = band.calibration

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
# Here {eq}`eq-calibrated` has $\kappa$ = {eval}`sig(chosen["kappa"])`, $\alpha$ = {eval}`sig(chosen["alpha"])`, $\beta$ = {eval}`sig(chosen["beta"])` and
# $r$ = {eval}`sig(chosen["floor"])` nA. In {numref}`fig-calibrated` it holds far more of the data than the spread does. Both miss the hump early in
# the first beat, where all the members make the same mistake. In this chapter coverage is always of noisy observations, since those are all
# that a laboratory can check.
#
# ## A held-out test
#
# The form of {eq}`eq-calibrated` was chosen with an eye on d0, on some random protocols and on the [real cell](real_cell.md). Its results on those
# are therefore not a test. For that we draw {eval}`unseen` other step protocols, and sample them at 2 kHz.


# %%
def test_set(truth):
    """Recordings under the held-out protocols, each with its noise-free current."""
    tests = []
    for i in range(unseen):
        protocol = im.random_protocol(seed=(seed, 9, i), name="held out")
        times = protocol.times(0.5)
        data = im.synthesize(
            truth, protocol, noise=noise, seed=(seed, 8, i), times=times
        )
        tests.append((data, im.simulate(truth, protocol, times=times)))
    return tests


wang = im.load_model("wang")
tests = [*test_set(wang), (d0, im.simulate(wang, d0.protocol))]


# %% [markdown]
# Five simpler bands are its rivals: the *spread*; the spread with $r$ added on each side; the first member's *single fit*, with its
# confidence band and the noise; a *constant width*, calibrated as ours is; and the *scaled spread* that we made by hand. Rest is easy to cover,
# so *where large* gives the coverage at the samples whose true current exceeds {eval}`large` nA in size.


# %%
def six_bands(ensemble, data):
    spread, calibrated = ensemble.predict(data), ensemble.predict(data, coverage=level)
    r, first = calibrated.calibration["floor"], spread.predictions[0]
    doubt = norm.ppf((1 + level) / 2) * ensemble.fits[0].prediction_error(data)
    radius = np.hypot(doubt, r)
    return {
        "spread": spread,
        "spread + noise": replace(
            spread, lower=spread.lower - r, upper=spread.upper + r
        ),
        "single fit": replace(spread, lower=first - radius, upper=first + radius),
        "constant width": ensemble.predict(data, coverage=level, powers=(0, 0)),
        "scaled spread": ensemble.predict(data, coverage=level, powers=(1, 0)),
        "calibrated": calibrated,
    }


def measure(band, data, truth):
    held = (band.lower <= data.current) & (data.current <= band.upper)
    is_large = np.abs(truth) > large
    return {
        "coverage": held.mean(),
        "where large": held[is_large].mean() if is_large.any() else None,
        "width": band.width.mean(),
        "score": band.interval_score(data, coverage=level),
    }


def trial(ensemble, tests):
    return pd.DataFrame(
        {"test": data.name, "band": name, **measure(rival, data, truth)}
        for data, truth in tests
        for name, rival in six_bands(ensemble, data).items()
    )


scores = trial(ensemble, tests)
case_2 = scores.groupby(["test", "band"], sort=False).mean()
fair = case_2.loc["held out"]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(case_2, percent=["coverage", "where large"])

# %% [markdown]
# :::{table}
# :name: tab-bands-case2
#
# **Six bands in Case II**, averaged over the held-out protocols, and on d0.
# :::
#
# On the held-out protocols ({numref}`tab-bands-case2`) the calibrated band, asked for {eval}`pct(level)`, holds
# {eval}`pct(fair.loc["calibrated", "coverage"])` of the observations. The spread holds {eval}`pct(fair.loc["spread", "coverage"])`, and the single fit, which is the usual
# practice, holds {eval}`pct(fair.loc["single fit", "where large"])` of the large currents. The calibrated band scores
# {eval}`sig(fair.loc["calibrated", "score"])` nA, against {eval}`sig(fair.loc["scaled spread", "score"])` for the scaled spread and
# {eval}`sig(fair.loc["constant width", "score"])` for a constant width. Simply adding the noise to the spread scores a little better than ours on d0, but it falls short
# of the level, and on the held-out protocols it scores {eval}`sig(fair.loc["spread + noise", "score"])` nA.
#
# ## Where 0.85 comes from
#
# No theory gives it. With a sum of 1, twice the spread and twice the current would give twice the width, and a smaller sum lets the
# width grow more slowly. The value 0.85 is set by hand, as a compromise among the data named above, and is not the optimum of any search.
# It leaves $\kappa$ with an odd unit, so currents must be in nA. To see how much it matters, we keep the split of the powers and vary their sum.

# %%
split = np.array([chosen["alpha"], chosen["beta"]]) / (chosen["alpha"] + chosen["beta"])
sums = pd.DataFrame(
    {"sum": total, "test": data.name, "score": rival.interval_score(data)}
    for total in [0.5, 0.7, 0.85, 1, 1.2]
    for data, _ in tests
    for rival in [ensemble.predict(data, coverage=level, powers=total * split)]
).pivot_table("score", "sum", "test")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(sums.rename(index="{:g}".format).rename_axis("α + β"))

# %% [markdown]
# :::{table}
# :name: tab-powers
#
# **The interval score in nA against the sum of the powers**, in Case II.
# :::
#
# In {numref}`tab-powers`, d0 alone would favour a sum of {eval}`f"{sums['d0'].idxmin():g}"`. The held-out protocols favour {eval}`f"{sums['held out'].idxmin():g}"`, and
# between 0.7 and 1 their score stays within {eval}`pct(sums.loc[0.7:1, "held out"].max() / sums["held out"].min() - 1)` of its best. So little hangs on the exact value.
#
# ## At every size of discrepancy
#
# Now the same trial for each $\lambda$ of [Case I](case_1.md).

# %%
dial = im.paper.run_case(1, **setting, cache=cache, progress=False)
beattie = ensemble.model
dial_tests = [
    *test_set(beattie),
    (dial.recording("d0"), im.simulate(beattie, d0.protocol)),
]
by_lambda = pd.concat(
    trial(dial.ensemble(factor), dial_tests).assign(factor=factor)
    for factor in dial.bands["lambda"]
)
case_1 = by_lambda.groupby(["test", "band", "factor"], sort=False).mean()
ours = case_1.loc["held out"].loc["calibrated"]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
beyond_figures.coverage_against_lambda(case_1, level)

# %% [markdown]
# :::{figure}
# :name: fig-calibrated-lambda
# :alt: Coverage against lambda. The calibrated band stays near the target, while the spread plus noise falls away from lambda 1, especially where the current is large.
#
# **Coverage in Case I**, averaged over the held-out protocols, and on d0. The grey strip is the level asked for, give or take five points.
# **a** All samples. **b** The samples with a large current.
# :::
#
# Across Case I ({numref}`fig-calibrated-lambda`) the calibrated band covers {eval}`span(ours["coverage"], pct)` on the held-out protocols. Where the
# current is large it is less dependable. It covers {eval}`span(ours["where large"], pct)` there, and on d0 as little as
# {eval}`pct(case_1.loc["d0"].loc["calibrated", "where large"].min())`. {numref}`tab-bands-case1` compares it with its rivals.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
averaged = case_1.groupby(["test", "band"], sort=False).mean()
show(averaged, percent=["coverage", "where large"])

# %% [markdown]
# :::{table}
# :name: tab-bands-case1
#
# **Six bands in Case I**, averaged over λ.
# :::
#
# ## Where it fails
#
# This is an empirical calibration, and it carries no guarantee. It assumes that the new
# protocol is about as unlike the training protocols as they are unlike each other. It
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
outcome = measure(doubtful, *tests[-1])

# %% [markdown]
# Each member predicts the others' data as well as its own, so the rehearsal never meets a
# new protocol. Their spread is only noise, and $\kappa$ would magnify it. So members that repeat
# one protocol, or differ only by rounding, are left out together. If fewer than three distinct ones remain, $\alpha$ is 0.
#
# On d0 the band that claims {eval}`pct(level)` then holds {eval}`pct(outcome["coverage"])` of the
# observations, and {eval}`pct(outcome["where large"])` where the current is large. Calibration
# cannot make up for training protocols that are too much alike.
