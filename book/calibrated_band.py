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
# # A band that covers what it claims
#
# The spread of predictions shows where a model is unreliable, but it is too narrow to
# serve as an interval. Here we widen it by an amount that the training data choose. This
# chapter and the four after it are our own work, and are not in the paper.

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]
level = 0.9  # the coverage asked for
unseen = 20  # random test protocols
large = 0.5  # nA; the size above which a current counts as large

# %% tags=["hide-cell"]
import os
import textwrap
import warnings
from dataclasses import replace

import loky
import numpy as np
import pandas as pd
from scipy.stats import norm
from support import beyond_figures
from support.text import pct, show, sig, span

import ionmodels as im

# %% [markdown]
# ## Leave one protocol out
#
# An ensemble can rehearse its own task. Leave out one member, predict that member's
# recording with the others, and note how large the errors are beside the spread. Doing this
# for each member in turn uses neither the truth nor any data from the protocol to be
# predicted. It needs at least three members.
#
# With $m$ the midpoint and $h$ half the width of the spread, the calibrated band is
#
# $$
# m \pm \sqrt{\bigl(\kappa \, h^\alpha \, |m|^\beta\bigr)^2 + r^2}.
# $$
#
# - The floor $r$ is the size of the held-out errors at rest, on the quietest tenth of a
#   recording. For Gaussian noise and a *level* (the coverage asked for) of 90%, it is 1.64
#   standard deviations. For real data it includes drift of the
#   baseline. The noisiest recording sets it.
# - The factor $\kappa$ is the smallest that makes the bands hold the stated share of the
#   held-out observations. Each member has the same weight.
# - The powers let the error follow the spread, the size of the current, or both. The
#   members can cross by chance, and then $h$ alone is misleadingly small. We try five ways to
#   split $\alpha + \beta = 0.85$, and keep the one with the best held-out score.
#
# The score is the *interval score* {cite:p}`gneiting2007`. It is the band's width, plus
# $2/(1 - \text{level})$ times the distance by which an observation misses it. Lower is better, and
# a band cannot improve it by being needlessly wide or by being too narrow.

# %%
cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": 1, "protocols": protocols}
study = im.paper.run_case(2, **setting, cache=cache, progress=False)
ensemble, data = study.ensemble("beattie"), study.recording("d0")

spread, band = ensemble.predict(data), ensemble.predict(data, coverage=level)
show(pd.DataFrame([dict(band.calibration)]))

# %% mystnb={"figure": {"caption": "**The Beattie model on the Wang data of Case II.** **a** The protocol d0. **b** The paper's band, over the data in grey. **c** The calibrated band.", "name": "fig-calibrated"}, "image": {"alt": "Two bands over the same noisy current. The spread is thin and often misses the data, and the calibrated band encloses most of them."}} tags=["hide-input"]
beyond_figures.bands(spread, band, data)


# %% [markdown]
# Asked for {eval}`pct(level)`, the band of {numref}`fig-calibrated` holds
# {eval}`pct(band.summary(data)["coverage"])` of the observations. The spread holds
# {eval}`pct(spread.summary(data)["coverage"])`. Both miss the early rise in the close-up, where all
# the members make the same mistake. In this chapter coverage is always of noisy
# observations, since those are all that a laboratory can check.
#
# ## Against simpler bands
#
# We compare six bands in Case II: the *spread*; the spread with $r$ added on each side;
# the first member's *single fit* with its confidence band and the noise; a *constant width*
# calibrated in the same way as ours; the *scaled spread*, with $\alpha = 1$ and $\beta = 0$; and
# the *calibrated* band. Rest is easy to cover, so *where large* gives the coverage
# at the samples whose true current exceeds {eval}`large` nA in size.
#
# We chose the form of the band and the sum of its powers while looking at d0, at other
# random protocols and at the [real cell](real_cell.md). The rows marked *random* are the
# fair test. They average {eval}`unseen` new step protocols that played no part in those choices.


# %%
def six_bands(ensemble, data):
    spread, calibrated = ensemble.predict(data), ensemble.predict(data, coverage=level)
    floor, first = calibrated.calibration["floor"], spread.predictions[0]
    radius = np.hypot(
        norm.ppf((1 + level) / 2) * ensemble.fits[0].prediction_error(data), floor
    )
    return {
        "spread": spread,
        "spread + noise": replace(
            spread, lower=spread.lower - floor, upper=spread.upper + floor
        ),
        "single fit": replace(spread, lower=first - radius, upper=first + radius),
        "constant width": ensemble.predict(data, coverage=level, powers=(0, 0)),
        "scaled spread": ensemble.predict(data, coverage=level, powers=(1, 0)),
        "calibrated": calibrated,
    }


def measure(band, data, is_large):
    held = (band.lower <= data.current) & (data.current <= band.upper)
    return {
        "coverage": held.mean(),
        "where large": held[is_large].mean() if is_large.any() else None,
        "width (nA)": band.width.mean(),
        "score (nA)": band.interval_score(data, coverage=level),
    }


def trial(scenario, ensemble, d0, truth):
    """Each band on d0, and at 2 kHz on random protocols."""
    tests = [d0]
    for i in range(unseen):
        protocol = im.random_protocol(seed=(seed, 9, i))
        times = protocol.times(0.5)
        tests.append(
            im.synthesize(truth, protocol, noise=noise, seed=(seed, 8, i), times=times)
        )
    rows = []
    for test in tests:
        is_large = np.abs(im.simulate(truth, test.protocol, times=test.times)) > large
        for name, rival in six_bands(ensemble, test).items():
            labels = {"scenario": scenario, "test": test.name, "band": name}
            rows.append(labels | measure(rival, test, is_large))
    return pd.DataFrame(rows)


wang = im.load_model("wang")
scores = trial("Case II", ensemble, data, wang)
case_2 = scores.groupby(["test", "band"], sort=False).mean(numeric_only=True)
show(case_2, percent=["coverage", "where large"])

# %% [markdown]
# On d0 the calibrated band scores {eval}`sig(case_2.loc[("d0", "calibrated"), "score (nA)"], 3)` nA,
# against {eval}`sig(case_2.loc[("d0", "scaled spread"), "score (nA)"], 3)` for the scaled spread and
# {eval}`sig(case_2.loc[("d0", "constant width"), "score (nA)"], 3)` for a constant width. On the random
# protocols the three scores are {eval}`sig(case_2.loc[("random", "calibrated"), "score (nA)"], 3)`,
# {eval}`sig(case_2.loc[("random", "scaled spread"), "score (nA)"], 3)` and
# {eval}`sig(case_2.loc[("random", "constant width"), "score (nA)"], 3)` nA. Simply adding the noise to the
# spread scores {eval}`sig(case_2.loc[("d0", "spread + noise"), "score (nA)"], 3)` nA on d0, a little better than ours, but
# it falls short of the level, and on the random protocols it scores
# {eval}`sig(case_2.loc[("random", "spread + noise"), "score (nA)"], 3)` nA. The single fit, which is
# the usual practice, covers {eval}`pct(case_2.loc[("d0", "single fit"), "where large"])` of the
# large currents on d0.
#
# ## At every size of discrepancy
#
# Now the same trial for each $\lambda$ of Case I.

# %%
dial = im.paper.run_case(1, **setting, cache=cache, progress=False)


def trial_at(value):
    return trial(
        value, dial.ensemble(value), dial.recording("d0"), im.load_model("beattie")
    )


with loky.ProcessPoolExecutor() as pool:
    by_lambda = pd.concat(pool.map(trial_at, dial.bands["lambda"]))
case_1 = by_lambda.groupby(["test", "band", "scenario"], sort=False).mean()
ours = case_1.xs("calibrated", level="band")

# %% mystnb={"figure": {"caption": "**Coverage in Case I**, on d0 and averaged over the random protocols. The grey strip is the level asked for, give or take five points. **a** All samples. **b** The samples with a large current.", "name": "fig-calibrated-lambda"}, "image": {"alt": "Coverage against lambda. The calibrated band stays near the target, while the spread plus noise falls away from lambda 1, especially where the current is large."}} tags=["hide-input"]
beyond_figures.coverage_against_lambda(by_lambda, level)

# %% [markdown]
# Across Case I ({numref}`fig-calibrated-lambda`) the calibrated band covers
# {eval}`span(ours.loc["d0", "coverage"], pct)` on d0 and {eval}`span(ours.loc["random", "coverage"], pct)`
# on the random protocols. Where the current is large it is less dependable, and covers
# {eval}`span(ours.loc["d0", "where large"], pct)` on d0 and
# {eval}`span(ours.loc["random", "where large"], pct)` on the random protocols. The table averages
# over λ.

# %% tags=["hide-input"]
show(
    case_1.groupby(["test", "band"], sort=False).mean(),
    percent=["coverage", "where large"],
)

# %% [markdown]
# ## Where it fails
#
# This is an empirical calibration, and it carries no guarantee. It assumes that the new
# protocol is about as unlike the training protocols as they are unlike each other. It
# describes an average, too: on single random protocols in Case II the coverage runs from
# {eval}`span(scores.query("test == 'random' and band == 'calibrated'")["coverage"], pct)`.
#
# To break it, train on three recordings of the *same* protocol.

# %%
d4 = im.load_protocol("d4")
alike = {
    f"take {i}": im.synthesize(wang, d4, noise=noise, seed=(seed, i)) for i in (1, 2, 3)
}
with warnings.catch_warnings(action="ignore"):  # the band carries its warnings
    narrow = im.fit_ensemble(im.load_model("beattie"), alike, seed=seed)
    doubtful = narrow.predict(data, coverage=level)
for warning in doubtful.warnings:
    print(textwrap.fill(warning, subsequent_indent="  "))
outcome = measure(doubtful, data, np.abs(im.simulate(wang, data.protocol)) > large)

# %% [markdown]
# Each member predicts the others' data as well as its own, so the rehearsal never meets a
# new protocol. Their spread is only noise, and $\kappa$ would magnify it. So members that repeat
# one protocol, or differ only by rounding, are left out together. If fewer than three distinct ones remain, $\alpha$ is 0.
#
# On d0 the band that claims {eval}`pct(level)` then holds {eval}`pct(outcome["coverage"])` of the
# observations, and {eval}`pct(outcome["where large"])` where the current is large. Calibration
# cannot make up for training protocols that are too much alike.
