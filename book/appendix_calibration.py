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
# # The band's fine print
#
# [From a spread to a band](calibrated_band.md) builds the calibrated band, and [Real cells](real_cell.md) tests it. This appendix gives the band's remaining rules, and the formula of the interval for a charge.
# It also measures how much we flattered both by choosing their forms on the same real cells that test them.

# %%
seed = 0
level = 0.9  # the coverage asked for
powers = [0, 0.5, 1]  # of the local scale, as the weight of a sample
allowances = [1, 1.2, 1.41, 1.7, 2]

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from IPython.display import display
from support.text import missing, pct, say, show, sig

# %% [markdown]
# ## The remaining rules
#
# The band is $m \pm \sqrt{r^2 + (\kappa s)^2}$, with the centre $m$, the floor $r$, the local scale $s$ and the factor $\kappa$. The package adds these rules to the three steps of the chapter.
#
# **The floor.** The package is not told the noise. For each member it takes the residuals on the tenth of the samples with the least current, or on at least 50 samples.
# It finds the radius that holds the stated share of those residuals. The floor is the median of that radius over the members.
#
# **Many members.** With more than eight members, the centre's fits leave them out in eight groups, instead of one at a time.
#
# **Repeated protocols.** Members with the same protocol differ only by noise, and $\kappa$ would magnify that. So they are left out together, as are members that differ only by rounding.
#
# **Another local scale.** The package takes $s = |m|$, the size of the predicted current, in two cases. One is when fewer than three distinct members remain.
# The other is when that choice has an interval score over 10% better on the training data, which can happen if the conductance is fixed at a wrong value.
#
# **Unidentified members.** If a member's data leave a parameter [unidentified](identifiability.md), its prediction is partly arbitrary, and could make the band several times as wide as the current.
# So for the band, that member is fitted again with those parameters fixed at the pooled fit's values. The paper's spread keeps every member as it was fitted.
#
# Beattie's cell 4 shows the last rule at work. It is not among the thirteen data sets, and two of its three members are unidentified. We had this cell in view when we added the rule, so it is an example and not a test.

# %%
import warnings
from itertools import pairwise, product

import numpy as np
import pandas as pd
from scipy.stats import gmean
from support import real_cells, rivals

import ionmodels as im

warnings.simplefilter("ignore", UserWarning)  # "Real cells" lists these fits' warnings
beattie = im.load_model("beattie")


def train(data_set):
    return im.fit_ensemble(beattie, real_cells.training(data_set), seed=seed)


if cell_4 := real_cells.read("Beattie 4"):
    ensemble_4 = train(cell_4)
    beats_4 = real_cells.beats(cell_4)
    spread_4 = ensemble_4.predict(beats_4).summary(beats_4, flowing=True)
    band_4 = ensemble_4.predict(beats_4, coverage=level).summary(beats_4, flowing=True)

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if cell_4:
    say(
        f"Where current flows, its spread is {sig(spread_4['width'])} nA wide. A band is "
        f"usually much wider than its spread, but this band is {sig(band_4['width'])} nA wide, "
        f"and it holds {pct(band_4['coverage'])} of the observations there."
    )
else:
    missing()

# %% [markdown]
# ## Did choosing the form flatter the band?
#
# We looked at the thirteen data sets while we chose the band's form, so our choice may suit those cells by chance. To measure that, we make the choice again without one cell, and try the winner on that cell.
# We do so for each cell in turn.

# %%
data_sets = real_cells.read_all()
ensembles = {name: train(data_set) for name, data_set in data_sets.items()}

# %% jupyter={"source_hidden": true} tags=["remove-input"]
real_cells.say_what_is_absent(data_sets)


# %% [markdown]
# A *form* of the band is four choices. The candidates are all the combinations of these:
#
# | Choice | Candidates | The package's |
# |---|---|---|
# | The centre $m$ | The spread's midpoint, the pooled fit, or the mean of the fits that leave one protocol out | The mean of those fits |
# | The local scale $s$ | A constant, the size of the current, half the spread $h$, the jackknife error $j$, or $h$ and $j$ together | $h$ and $j$ together |
# | The weight of a sample | $s$ to the power 0, 0.5 or 1 | The power 0.5 |
# | The allowance on $\kappa$ | 1, 1.2, 1.41, 1.7 or 2 | $\sqrt 2$, or 1.41 |
#
# First we tabulate what the forms are made from, at evenly spaced samples.


# %%
def ingredients(ensemble, left_out_fits, recordings, samples):
    tables = []
    for recording in recordings:
        spread = ensemble.predict(recording)
        left_out = np.array([fit.predict(recording) for fit in left_out_fits])
        columns = {
            "data": recording.current,
            "midpoint": spread.midpoint,
            "pooled fit": ensemble.pooled.predict(recording),
            "left-out fits": left_out.mean(axis=0),
            "h": spread.width / 2,
            "j": left_out.std(axis=0) * np.sqrt(len(left_out) - 1),
        }
        tables.append(pd.DataFrame(columns))
    whole = pd.concat(tables)
    return whole.iloc[np.linspace(0, len(whole) - 1, samples).astype(int)]


def local_scales(table, centre, rmse):
    scales = {
        "constant": np.ones(len(table)),
        "size of the current": table[centre].abs(),
        "h": table["h"],
        "j": table["j"],
        "h and j": np.sqrt(table["h"] ** 2 + rmse * table["j"] / 2),
    }
    return {
        name: np.maximum(np.asarray(scale), 1e-12) for name, scale in scales.items()
    }


def weighted_quantile(values, weights):
    order = values.argsort()
    share_below = weights[order].cumsum() / weights.sum()
    return values[order[share_below.searchsorted(level)]]


# %% [markdown]
# Then we calibrate each form on a data set's training recordings, and score it on the action potentials.


# %%
def try_forms(ensemble, beats):
    floor = ensemble.predict(beats, coverage=level).calibration["floor"]
    fits = rivals.leave_each_out(ensemble)
    training = pd.concat(
        ingredients(ensemble, fits, member.recordings, 4000) for member in ensemble.fits
    )
    test = ingredients(ensemble, fits, [beats], 20_000)

    for centre in ["midpoint", "pooled fit", "left-out fits"]:
        errors = (training["data"] - training[centre]).abs().to_numpy()
        test_errors = (test["data"] - test[centre]).abs().to_numpy()
        rmse = np.sqrt(np.mean(errors**2))
        test_scales = local_scales(test, centre, rmse)
        for scale, s in local_scales(training, centre, rmse).items():
            needed = np.sqrt(np.maximum(errors**2 - floor**2, 0)) / s
            for power in powers:
                kappa = weighted_quantile(needed, s**power)
                for allowance in allowances:
                    radius = np.hypot(floor, allowance * kappa * test_scales[scale])
                    miss = np.maximum(test_errors - radius, 0)
                    score = np.mean(2 * radius + 2 / (1 - level) * miss)
                    yield centre, scale, power, allowance, np.mean(miss == 0), score


# %% [markdown]
# For each cell, the winner is the form with the best score on all the other cells. A Kemp cell has two data sets, and we leave out both.

# %%
form = ["centre", "local scale", "power", "allowance"]
tables = []
package = {}
for name, ensemble in ensembles.items():
    beats = real_cells.beats(data_sets[name])
    table = pd.DataFrame(
        try_forms(ensemble, beats), columns=[*form, "coverage", "score"]
    )
    tables.append(table.assign(cell=real_cells.cell_of(name), data_set=name))
    package[name] = rivals.measure(ensemble.predict(beats, coverage=level), beats)

if data_sets:
    tried = pd.concat(tables).set_index(form).sort_index()
    winners = []
    for cell, own in tried.groupby("cell"):
        others = tried[tried["cell"] != cell]
        best = others.groupby(form)["score"].agg(gmean).idxmin()
        winners.append(own.loc[[best]])
    winners = pd.concat(winners).reset_index().set_index("data_set")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if data_sets:
    headings = {"data_set": "data set", "score": "score (nA)"}
    shown = winners.drop(columns="cell").astype({"power": str, "allowance": str})
    display(show(shown, 3, ["coverage"], headings=headings))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-cell-held-out
#
# **The form that the other cells chose**, and how it does on each data set's action potentials.
# :::

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if data_sets:
    shipped = pd.DataFrame(package).T
    ratio = gmean(winners["score"]) / gmean(shipped["score"])
    say(
        f"Forms chosen without a cell hold {pct(winners['coverage'].mean())} of that cell's "
        f"action potentials on average, where the package's band holds "
        f"{pct(shipped['coverage'].mean())}. Their interval score is {sig(ratio, 3)} times "
        "the package's. So our choice flattered the score very little."
    )

# %% [markdown]
# The winners in {numref}`tab-cell-held-out` have a smaller allowance than the package, which explains their lower coverage. They were chosen for action potentials alone.
# The package's allowance was set to keep the coverage on step protocols and on synthetic data too.
#
# Even this test is a little kind, since we drew up the list of candidates after seeing every cell.
#
# ## The interval for a charge
#
# Let $R$ be the band's radius, which is half its width. For the charge between two times, `Band.charge` gives the interval
#
# $$
# \int m \, \mathrm{d}t \pm k \int R \, \mathrm{d}t .
# $$ (eq-charge)
#
# With $k = 1$, {eq}`eq-charge` would be the integral of the band's edges. The package finds $k$ much as it finds $\kappa$:
#
# 1. It cuts windows of the same length from the training recordings, though none longer than a quarter of a recording.
# 2. It weights each window by the square root of its mean $R$.
# 3. It finds the smallest $k$ with which the interval holds the stated share of those windows' charges.
# 4. It multiplies that by an allowance of 1.2.
#
# The integrals join the samples by straight lines, across a recording's masked gaps too. That misses any peak inside a gap, so for the whole charge, predict the protocol instead of the recording.
# For a spread, `charge` gives the least and the greatest of the members' own charges.
#
# ### A test on each beat
#
# We test the interval on each beat of the real cells, from the start of one action potential to the start of the next. Again the real cells helped to choose the form, so again we repeat the choice without each cell.
#
# Here a form is three choices: the curve whose integral sets the interval's width, the power in the weights, and the allowance. The curve can be the band's radius, the size of its centre, or a constant.

# %%
from scipy.integrate import cumulative_trapezoid


def running_integrals(ensemble, recording):
    band = ensemble.predict(recording, coverage=level)
    curves = {
        "data": recording.current,
        "centre": band.centre,
        "radius": band.width / 2,
        "size": np.abs(band.centre),
        "constant": np.ones(len(band.times)),
    }
    integrals = cumulative_trapezoid(list(curves.values()), band.times, initial=0)
    return band.times, dict(zip(curves, integrals, strict=True))


def in_windows(running, starts, length):
    """The integral of each curve over each window."""
    times, integrals = running
    return {
        name: np.interp(starts + length, times, total) - np.interp(starts, times, total)
        for name, total in integrals.items()
    }


def radii_of_forms(training, beat, length):
    """Half the width of the interval for one beat, under each form."""
    parts = []
    for running in training:
        starts = np.linspace(0, running[0][-1] - length, 1000)
        parts.append(pd.DataFrame(in_windows(running, starts, length)))
    windows = pd.concat(parts)
    errors = (windows["data"] - windows["centre"]).abs().to_numpy()

    radii = {}
    for curve, power in product(["radius", "size", "constant"], powers):
        scale = windows[curve].to_numpy()
        k = weighted_quantile(errors / scale, scale**power)
        for allowance in allowances:
            radii[f"form {curve} {power} {allowance}"] = allowance * k * beat[curve]
    return radii


# %% [markdown]
# The rivals are the members' range, the integral of the band's edges, and Student's *t* interval for the mean of the members' charges.

# %%
from scipy.integrate import trapezoid
from scipy.stats import sem, t


def charge_intervals(ensemble, beats):
    """For each beat and each method: the two ends of the interval, and the true charge."""
    band = ensemble.predict(beats, coverage=level)
    spread = ensemble.predict(beats)
    test = running_integrals(ensemble, beats)
    training = [running_integrals(ensemble, r) for r in ensemble.recordings]

    for start, end in pairwise(real_cells.beat_edges()):
        beat = in_windows(test, start, end - start)
        radii = radii_of_forms(training, beat, end - start)
        radii["the band's edges"] = beat["radius"]
        ends = {
            name: (beat["centre"] - r, beat["centre"] + r) for name, r in radii.items()
        }

        inside = (start <= beats.times) & (beats.times <= end)
        charges = trapezoid(spread.predictions[:, inside], beats.times[inside])
        ends["t interval"] = t.interval(
            level, len(charges) - 1, charges.mean(), sem(charges)
        )
        ends["the members' range"] = spread.charge(start, end)[::2]
        ends["the package's interval"] = band.charge(start, end)[::2]
        for method, (lower, upper) in ends.items():
            yield method, lower, upper, beat["data"]


def score_charges(ensemble, beats):
    """Each method's coverage, and its interval score as a share of the mean charge."""
    columns = ["method", "lower", "upper", "charge"]
    table = pd.DataFrame(charge_intervals(ensemble, beats), columns=columns)
    charge = table["charge"]
    miss = (charge - charge.clip(table["lower"], table["upper"])).abs()
    score = table["upper"] - table["lower"] + 2 / (1 - level) * miss
    table = table.assign(coverage=miss == 0, score=score / charge.abs().mean())
    return table.groupby("method", as_index=False)[["coverage", "score"]].mean()


# %% [markdown]
# For each cell, the winner is the form with the best score among those that reach the level on the other cells.


# %%
def over_data_sets(rows):
    return rows.groupby("method").agg(
        coverage=("coverage", "mean"),
        lowest=("coverage", "min"),
        score=("score", gmean),
    )


tables = []
for name, ensemble in ensembles.items():
    table = score_charges(ensemble, real_cells.beats(data_sets[name]))
    tables.append(table.assign(cell=real_cells.cell_of(name)))

if data_sets:
    scored = pd.concat(tables)
    is_form = scored["method"].str.startswith("form")
    forms = scored[is_form]
    chosen = []
    for cell, own in forms.groupby("cell"):
        others = over_data_sets(forms[forms["cell"] != cell])
        best = others.loc[others["coverage"] >= level, "score"].idxmin()
        chosen.append(own[own["method"] == best])
    chosen = pd.concat(chosen).assign(method="a form chosen without the cell")
    by_method = over_data_sets(pd.concat([chosen, scored[~is_form]])).sort_values(
        "score"
    )
if cell_4:
    charges_4 = score_charges(ensemble_4, beats_4).set_index("method")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if data_sets:
    headings = {"lowest": "lowest coverage", "score": "score ÷ charge"}
    display(show(by_method, 2, ["coverage", "lowest"], headings=headings))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-cell-charge
#
# **Intervals for the charge of a beat**, with the best score first. The coverage is the share of the beats, as a mean over the data sets and for the worst data set.
# :::
#
# The fair test in {numref}`tab-cell-charge` is the form chosen without the cell.

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if data_sets:
    fair = by_method.loc["a form chosen without the cell"]
    ranged = by_method.loc["the members' range"]
    say(
        f"It holds {pct(fair['coverage'])} of the beats, where the members' range holds "
        f"{pct(ranged['coverage'])}. But the beats of one data set tend to miss together, "
        f"so in the worst data set it holds only {pct(fair['lowest'])}."
    )
if cell_4:
    ours = charges_4.loc["the package's interval"]
    theirs = charges_4.loc["the members' range"]
    say(
        "Cell 4 had no part in choosing this form. There the package's interval holds "
        f"{pct(ours['coverage'])} of the beats, and the members' range "
        f"{pct(theirs['coverage'])}. They score {sig(ours['score'], 3)} and "
        f"{sig(theirs['score'], 3)}."
    )

# %% [markdown]
# ## The code of the rivals
#
# Both chapters compare the band with its rivals through this module, `book/support/rivals.py`.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
from pathlib import Path

from IPython.display import Markdown

Markdown(f"~~~python\n{Path(rivals.__file__).read_text('utf-8')}~~~")
