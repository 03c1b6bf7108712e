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
# # From a spread to a band
#
# The spread shows where a model is unreliable, but in [Case II](case_2.md) it missed the truth most of the time. Someone who must decide from a prediction wants more.
# They want a *band*: a lower and an upper curve that will hold a stated share, say 90%, of what is then observed. That share is the band's *level*.
#
# From here on the book is our own work, and is not in the paper.
#
# **The question.** Can we widen the spread into a 90% band, using only the training recordings?

# %%
seed = 0
noise = 0.03  # nA
level = 0.9  # the coverage asked for
test_count = 20  # random test protocols

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import calibration_figures, traces
from support.text import pct, show, sig, span

# %% [markdown]
# ## Building the band
#
# We start from the ensemble of Case II: the Beattie model, fitted to currents that the Wang model made.

# %%
import numpy as np
import pandas as pd

import ionmodels as im

beattie = im.load_model("beattie")
wang = im.load_model("wang")


def record(truth, number):
    protocol = im.load_protocol(f"d{number}")
    return im.synthesize(truth, protocol, noise=noise, seed=(seed, number))


training = [record(wang, number) for number in range(1, 6)]
ensemble = im.fit_ensemble(beattie, training, seed=seed)
d0 = record(wang, 0)
spread = ensemble.predict(d0)

# %% [markdown]
# We build the band by hand in three steps: its centre, where it should be wide, and how wide. No theory gives the formulas in these steps, so do not try to derive them. We found them by trial, and we test them afterwards.
#
# ### Step 1: the centre
#
# A fit to several protocols usually predicts better than a fit to one, so we do not build the centre from the members. Instead we leave out one protocol, and fit the other four together. Leaving out each protocol in turn gives five new fits.
# The *centre* $m$ is the mean of their predictions ({numref}`fig-centre`). We do not use one fit to everything, because step 2 needs the differences between these five.

# %%
left_out_fits = []
for omitted in training:
    others = [recording for recording in training if recording is not omitted]
    left_out_fits.append(im.fit(beattie, others, start=ensemble.pooled.parameters))


def left_out_currents(recording):
    return np.array([fit.predict(recording) for fit in left_out_fits])


def centre(recording):
    return left_out_currents(recording).mean(axis=0)


# %% jupyter={"source_hidden": true} tags=["hide-input"]
calibration_figures.centre(spread, d0.protocol, left_out_currents(d0), centre(d0))

# %% [markdown]
# :::{figure}
# :name: fig-centre
# :alt: During one action potential, five grey predictions lie close together inside the wider yellow spread, with their mean drawn over them.
#
# **The centre** during the last action potential of d0. The fits that leave one protocol out share most of their data, so they lie closer together than the members do.
# :::
#
# ### Step 2: where to be wide
#
# The band should be wide where the members disagree, so we start from $h$, which is half the width of their spread.
#
# But $h$ shrinks to almost nothing wherever the members' curves happen to cross, even if the prediction is doubtful there. So we add a second measure: how much the prediction changes when one protocol is left out.
# That is the jackknife standard error $j$ of the five fits from step 1.
#
# Both $h$ and $j$ vary with time. We also need one constant, $e$, which is the centre's RMSE on the training data. The three combine into the *local scale* $s$:
#
# $$
# s^2 = h^2 + \tfrac{1}{2} \, e \, j .
# $$ (eq-scale)
#
# In {eq}`eq-scale`, the factor $e$ gives $j$ more weight when the model fits badly.

# %%
residuals = [recording.current - centre(recording) for recording in training]
e = np.sqrt(np.mean([np.mean(each**2) for each in residuals]))


def h_j_and_s(recording):
    h = ensemble.predict(recording).width / 2
    j = left_out_currents(recording).std(axis=0) * np.sqrt(len(training) - 1)
    return h, j, np.sqrt(h**2 + e * j / 2)


true_error = np.abs(centre(d0) - im.simulate(wang, d0.protocol))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
labels = ["half the spread, h", "jackknife error, j", "local scale, s"]
curves = dict(zip(labels, h_j_and_s(d0), strict=True))
calibration_figures.local_scale(d0.times, curves, true_error)

# %% [markdown]
# :::{figure}
# :name: fig-scale
# :alt: Three curves that rise and fall together during an action potential, over a shaded area that shows the true error.
#
# **The local scale and its two parts**, during the same action potential. The true error is known only because the data are synthetic.
# :::
#
# In {numref}`fig-scale` the local scale is of about the size of the true error, though it does not follow the error from moment to moment.
#
# ### Step 3: how wide
#
# Even a perfect model misses noisy data. So the band's half-width never falls below a *floor* $r$, chosen so that 90% of the noise lies within $\pm r$.
# On top of the floor comes the local scale, times a factor $\kappa$. The band is
#
# $$
# m \pm \sqrt{r^2 + (\kappa s)^2} .
# $$ (eq-calibrated)
#
# To *calibrate* the band is to choose $\kappa$. We work out the $\kappa$ that each training sample would need to lie inside {eq}`eq-calibrated`, and take the 90% quantile of those values.
#
# We make two adjustments.
#
# - At most samples little current flows, and those samples would dominate the quantile. So we weight each sample by $\sqrt{s}$, which is small where little current flows.
# - A new protocol is harder to predict than those that were fitted. So we multiply $\kappa$ by an *allowance* of $\sqrt{2}$.

# %%
from scipy.stats import norm

floor = norm.ppf((1 + level) / 2) * noise

needed = []
weights = []
for recording, residual in zip(training, residuals, strict=True):
    _, _, s = h_j_and_s(recording)
    beyond_floor = np.sqrt(np.maximum(residual**2 - floor**2, 0))
    needed.append(beyond_floor / s)
    weights.append(np.sqrt(s) / len(s))  # so every recording counts alike

needed = np.concatenate(needed)
weights = np.concatenate(weights)
order = needed.argsort()
share_inside = weights[order].cumsum() / weights.sum()
kappa = np.sqrt(2) * needed[order][share_inside.searchsorted(level)]

# %% [markdown]
# The package does all three steps when you give `predict` a `coverage`. It needs at least three members, and it estimates the noise from the data.

# %%
band = ensemble.predict(d0, coverage=level)

# %% [markdown]
# By hand we found $\kappa$ = {eval}`sig(kappa, 3)`, and the package finds {eval}`sig(band.calibration["kappa"], 3)`. The package has a few extra rules for awkward ensembles, which an [appendix](appendix_calibration.md) lists.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
shown = {"the spread": spread, "the calibrated band": band}
parts = {"a step to +40 mV": (880, 1200), "the last beat": traces.LAST_BEAT}
traces.close_ups(shown, d0.protocol, parts, data=d0, members=False)


# %% [markdown]
# :::{figure}
# :name: fig-calibrated
# :alt: A yellow spread and a wider blue band around the same noisy current. In the last beat the band encloses the data. After the step both miss a hump of current.
#
# **The spread and the calibrated band on d0**, which no member was trained on. The columns enlarge the two numbered parts of the protocol.
# :::
#
# During the last beat the data run along the edge of the spread, and lie well inside the band ({numref}`fig-calibrated`b, d). After the step to +40 mV, both the spread and the band miss the hump of current, because all the members make the same mistake there (a, c).
#
# Just after the step the band also dips below zero (c). The channels cannot pass a negative current at +40 mV, since their current flows outward at any voltage above the reversal potential.
# The band knows no physics, and simply reaches equally far to each side of its centre. Only noise can take the data below zero there.
#
# ## A test on new protocols
#
# We chose the band's *form*, that is, the formulas above, by trying several forms on [real cells](real_cell.md), on d0 and on some random protocols.
# So d0 is no fair test. We draw {eval}`test_count` new random sequences of voltage steps as the test protocols.


# %%
def record_tests(truth):
    tests = []
    for i in range(test_count):
        protocol = im.random_protocol(seed=(seed, 9, i))
        times = protocol.times(0.5)  # every 0.5 ms
        test = im.synthesize(
            truth, protocol, noise=noise, seed=(seed, 8, i), times=times
        )
        tests.append(test)
    return tests


tests = record_tests(wang)

# %% [markdown]
# We compare the calibrated band with four simpler rivals.
#
# - **The spread**, as the paper has it. It leaves out the noise, so it is at a disadvantage against noisy data.
# - **Spread + noise** adds the floor $r$ to each side of the spread, which is fairer.
# - **The pooled fit** is one fit to all five recordings, as is the usual practice. Its band has one width throughout: the width that would hold 90% of the fit's residuals if they were Gaussian.
# - **A constant width** around our centre is just wide enough to hold 90% of the training data.
#
# We measure each in three ways.
#
# - **Coverage** is the share of the noisy observations that lie inside. Earlier chapters counted the noise-free truth instead, but a laboratory never sees that.
# - **Coverage where current flows** counts only the tenth of the samples with the largest current (the [glossary](glossary.md) has the exact rule). Samples at rest are easy to cover, and matter least.
# - **The interval score** stops a band from winning just by being wide ([Gneiting and Raftery, 2007](https://doi.org/10.1198/016214506000001437)). Lower is better.
#
# Let a band run from $l$ to $u$. Let $\delta$ be the distance by which an observation lies outside the band, or zero if it lies inside. The interval score is the mean, over the observations, of
#
# $$
# (u - l) + \frac{2}{1 - \text{level}} \, \delta .
# $$ (eq-score)
#
# So {eq}`eq-score` is the width plus a penalty for each miss. The function `rivals.compare`, which the [appendix](appendix_calibration.md) prints, computes all of this.

# %%
from support import rivals

results = rivals.compare(ensemble, tests, level)
means = results.drop(columns="test").groupby("method", sort=False).mean()
ours = means.loc["calibrated band"]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
shares = ["coverage", "where current flows"]
show(means[[*shares, "width", "score"]], percent=shares, download=means)

# %% [markdown]
# :::{table}
# :name: tab-bands-case2
#
# **The calibrated band and its rivals in Case II**, averaged over the test protocols. "Where current flows" is the coverage at those samples, and "score" is the interval score.
# :::
#
# The calibrated band holds {eval}`pct(ours["coverage"])` of the observations, and has the best score ({numref}`tab-bands-case2`).
# The nearest rival in score is the spread with the noise added, which holds only {eval}`pct(means.loc["spread + noise", "coverage"])`.
#
# ## Small and large discrepancies
#
# A band should also keep its level when the model is nearly right, and when it is far off. [Case I](case_1.md) lets us try that, with its conductance fixed at $\lambda$ times the true value.

# %%
beattie_training = [record(beattie, number) for number in range(1, 6)]
beattie_tests = record_tests(beattie)

tables = []
for factor in np.geomspace(0.25, 4, 9):
    fixed = {"g": factor * beattie.parameters["g"]}
    dialled = im.fit_ensemble(beattie, beattie_training, fixed=fixed, seed=seed)
    tables.append(rivals.compare(dialled, beattie_tests, level).assign(factor=factor))
by_lambda = pd.concat(tables).drop(columns="test").groupby(["method", "factor"]).mean()
scores = by_lambda["score"].groupby("method").mean()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
calibration_figures.coverage_against_lambda(by_lambda, level)

# %% [markdown]
# :::{figure}
# :name: fig-calibrated-lambda
# :alt: Coverage against lambda. The calibrated band stays near 90%, while its rivals fall away from lambda 1 where current flows.
#
# **Coverage of the band and three of its rivals in Case I**, averaged over the test protocols. The model is right at λ = 1. **a** All samples. **b** Where current flows.
# :::
#
# The calibrated band holds {eval}`span(by_lambda.loc["calibrated band", "coverage"], pct)` of the observations, whatever $\lambda$ is ({numref}`fig-calibrated-lambda`a). Where current flows, the rivals fall short once the model is wrong, and the band does not (b).
#
# By the interval score, though, the band has no advantage in Case I. Averaged over $\lambda$, it scores {eval}`sig(scores["calibrated band"])` nA, and a band of constant width scores {eval}`sig(scores["constant width"])` nA.
#
# ## An interval for the charge
#
# What matters to a heart cell is often the *charge*, which is the integral of the current over time. Integrating the band's edges would give too wide an interval for the charge, because errors at different times partly cancel.
# So the method `band.charge` calibrates a separate interval, on integrals of the training data. Here is the charge during the first action potential of d0.

# %%
from scipy.integrate import trapezoid

least, middle, most = band.charge(3400, 3740)  # from times in ms, to picocoulombs (pC)
beat = np.linspace(3400, 3740, 3401)
true_charge = trapezoid(im.simulate(wang, d0.protocol, times=beat), beat)

# %% [markdown]
# The interval runs from {eval}`span([least, most], digits=3)` pC, and the true charge is {eval}`sig(true_charge, 3)` pC. The [appendix](appendix_calibration.md) gives the formula and tests it on real cells.
#
# ## The answer
#
# Yes, on average. Asked for {eval}`pct(level)` in Case II, the calibrated band holds {eval}`pct(ours["coverage"])` of the observations under new protocols, with a better interval score than four simpler rivals.
#
# It carries no guarantee. On single test protocols it holds {eval}`span(results.query("method == 'calibrated band'")["coverage"], pct)`, and it fails if the training protocols are too much alike (exercise 2).
# And so far the data are synthetic. The [next chapter](real_cell.md) tries the band on real cells.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Does the band work at other levels? Ask for 50%, 80% and 95%, and find its mean coverage on the test protocols of Case II.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
observed = {}
for asked in [0.5, 0.8, 0.95]:
    summaries = [ensemble.predict(test, coverage=asked).summary(test) for test in tests]
    observed[asked] = pd.DataFrame(summaries)["coverage"].mean()

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# It does. The bands hold {eval}`pct(observed[0.5])`, {eval}`pct(observed[0.8])` and {eval}`pct(observed[0.95])` of the observations.
# :::
#
# :::{admonition} Exercise 2
# :class: tip
# Break the band. Train it on three recordings of the *same* protocol, d4, and predict d0. What does the package say, and what does the band hold?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 2
import warnings

d4 = im.load_protocol("d4")
repeats = {}
for i in range(1, 4):
    repeats[f"d4-{i}"] = im.synthesize(wang, d4, noise=noise, seed=(seed, i))
with warnings.catch_warnings(action="ignore"):  # the solution quotes the warning
    alike = im.fit_ensemble(beattie, repeats, seed=seed)
    doubtful = alike.predict(d0, coverage=level)
outcome = rivals.measure(doubtful, d0)

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# The package warns: "{eval}`" ".join(doubtful.warnings)`"
#
# The band holds {eval}`pct(outcome["coverage"])` of the observations, and {eval}`pct(outcome["where current flows"])` where current flows.
# These fits have never met a second protocol, so nothing tells them how wrong the model is elsewhere. Calibration cannot make up for that.
# :::
