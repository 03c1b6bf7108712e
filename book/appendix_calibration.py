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
#
# We chose the formulas of the band and of the interval while looking at the same real cells that test them. That could make both look better than they are, so this appendix also measures by how much.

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
# The band is $m \pm \sqrt{r^2 + (\kappa s)^2}$, where:
#
# - the *centre* $m$ is the mean prediction of several fits, which each leave out one member's data;
# - the *floor* $r$ allows for the noise;
# - the *local scale* $s$ is large where the prediction is doubtful;
# - the factor $\kappa$ is calibrated on the training data, and then enlarged by an *allowance* for new protocols.
#
# The package adds five rules to this recipe.
#
# **The floor.** The package estimates the noise from each member's residuals where the current is smallest. It uses the tenth of the samples with the least current, but never fewer than 50 samples.
# For a 90% band, it takes the 90% quantile of the sizes of those residuals. The floor is the median of that quantile over the members.
#
# **Many members.** If there are more than eight members, the package divides them into eight groups. Each fit for the centre then leaves out one group, instead of one member.
#
# **Repeated protocols.** Members with the same protocol differ only by noise, and $\kappa$ would magnify that noise. So such members count as one, and a fit for the centre leaves them all out together. The same goes for members whose predictions differ only by rounding error, as they do when the right model is fitted to data with no noise.
#
# **Another local scale.** In two cases the package replaces the usual local scale by $s = |m|$, the size of the predicted current:
#
# - Fewer than three of the members differ from each other.
# - On the training data, $s = |m|$ lowers the interval score by more than 10%. This can happen if the conductance is fixed at a wrong value.
#
# **Unidentified members.** If a member's data leave a parameter [unidentified](identifiability.md), its prediction is partly arbitrary, and could make the band several times as wide as the current.
# So for the band, that member is fitted again with those parameters fixed at the pooled fit's values. The paper's spread keeps every member as it was fitted.
#
# Beattie's cell 4 shows the last rule at work, because two of its three members have unidentified parameters. This cell is not among the thirteen data sets of [Real cells](real_cell.md).
# But we had looked at it when we added the rule, so it is an example of the rule and not a test of it.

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
        f"Where current flows, this cell's spread is {sig(spread_4['width'])} nA wide. A band "
        "is usually much wider than its spread, but with the rule this band is only "
        f"{sig(band_4['width'])} nA wide. It still holds {pct(band_4['coverage'])} of the "
        "observations there."
    )
else:
    missing()

# %% [markdown]
# ## Did choosing the form flatter the band?
#
# We looked at the thirteen data sets while we chose the band's form, so our choice may suit those cells by chance. To measure that, we make the choice again without one cell, and try the winner on that cell.
# We do so for each cell in turn. If our choice flattered the band, the winners will score worse than the package's band, because no winner was chosen on the cell that tests it.

# %%
data_sets = real_cells.read_all()
ensembles = {name: train(data_set) for name, data_set in data_sets.items()}

# %% jupyter={"source_hidden": true} tags=["remove-input"]
real_cells.say_what_is_absent(data_sets)


# %% [markdown]
# A *form* of the band is set by four choices, and we try every combination of the candidates below. In the table, $h$ is half the width of the spread, and $j$ is the jackknife standard error of the fits that leave one protocol out.
#
# | Choice | Candidates | The package's |
# |---|---|---|
# | The centre $m$ | The spread's midpoint, the pooled fit, or the mean of the fits that leave one protocol out | The mean of those fits |
# | The local scale $s$ | A constant, the size of the current, $h$, $j$, or $h$ and $j$ together | $h$ and $j$ together |
# | The weight of a sample | $s$ to the power 0, 0.5 or 1 | The power 0.5 |
# | The allowance on $\kappa$ | 1, 1.2, 1.41, 1.7 or 2 | $\sqrt 2$, or 1.41 |
#
# First we compute each candidate for the centre and for the local scale, at evenly spaced samples.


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
# Then we calibrate each form on a data set's training recordings, and compute its interval score on that data set's test recording, which is of action potentials.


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
# For each cell, the winner is the form with the best score on all the other cells. Each cell that Kemp and colleagues recorded has two data sets, with and without a drug, and we leave out both.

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
# **The form that scored best on the other cells**, and how it does on each data set's action potentials. Kemp's cells have normal hERG (WT) or a mutation (R56Q), and RPR is the drug. The column "power" is the power of $s$ in a sample's weight.
# :::

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if data_sets:
    shipped = pd.DataFrame(package).T
    ratio = gmean(winners["score"]) / gmean(shipped["score"])
    say(
        "On the cell that was left out, the winning form holds "
        f"{pct(winners['coverage'].mean())} of the test samples on average, and the "
        f"package's band holds {pct(shipped['coverage'].mean())}. The winners' interval "
        f"score is {sig(ratio, 3)} times the package's. So our choice flattered the score "
        "very little."
    )

# %% [markdown]
# The winners in {numref}`tab-cell-held-out` have a smaller allowance than the package, which explains their lower coverage. They were chosen for action potentials alone.
# The package's allowance was set to keep the coverage on step protocols and on synthetic data too.
#
# Even this test is a little optimistic, since we drew up the list of candidates after seeing every cell.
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
# 1. It cuts windows of time from the training recordings. Each window is as long as the time that you asked about, but at most a quarter of a recording.
# 2. It weights each window by the square root of its mean $R$.
# 3. It finds the smallest $k$ with which the interval holds the stated share of those windows' charges.
# 4. It multiplies that $k$ by an allowance of 1.2.
#
# The integrals join the samples by straight lines, even across the gaps where a recording is masked. So they miss any peak of current inside a gap. To include such peaks, call `predict` with `recording.protocol` instead of `recording`, since a protocol has no gaps.
#
# For a spread, `charge` gives the least and the greatest of the members' own charges.
#
# ### A test on each beat
#
# We test the interval on each beat of the real cells, from the start of one action potential to the start of the next. Again the real cells helped to choose the form, so again we repeat the choice without each cell.
#
# Here a form is set by three choices: the curve whose integral sets the interval's width, the power in the weights, and the allowance. The curve can be the band's radius, the size of its centre, or a constant.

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
# For each cell, we keep the forms that hold at least {eval}`pct(level)` of the other cells' beats on average. The winner is the one of those with the best score on the other cells.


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
# **Intervals for the charge of a beat**, with the best score first. *Coverage* is the share of the beats whose charge lies in the interval, averaged over the data sets. *Lowest coverage* is that share in the worst data set.
# The last column is the interval score divided by the mean charge of a beat.
# :::
#
# In {numref}`tab-cell-charge`, the package's interval is tested on the cells that helped to choose it. So the fair test is the row "a form chosen without the cell".

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if data_sets:
    fair = by_method.loc["a form chosen without the cell"]
    ranged = by_method.loc["the members' range"]
    say(
        f"That form holds {pct(fair['coverage'])} of the beats, and the members' range "
        f"{pct(ranged['coverage'])}. But the beats of one data set tend to miss together, "
        f"so in the worst data set the form holds only {pct(fair['lowest'])}."
    )
if cell_4:
    ours = charges_4.loc["the package's interval"]
    theirs = charges_4.loc["the members' range"]
    say(
        "Beattie's cell 4 is a second fair test, since we did not use it to choose the "
        f"package's interval. That interval holds {pct(ours['coverage'])} of the cell's "
        f"beats, with a score of {sig(ours['score'], 3)} times the mean charge. The members' "
        f"range holds {pct(theirs['coverage'])}, with a score of {sig(theirs['score'], 3)}."
    )

# %% [markdown]
# ## The code of the rivals
#
# [From a spread to a band](calibrated_band.md) and [Real cells](real_cell.md) compare the band with its rivals through this module, `book/support/rivals.py`.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
from pathlib import Path

from IPython.display import Markdown

Markdown(f"~~~python\n{Path(rivals.__file__).read_text('utf-8')}~~~")
