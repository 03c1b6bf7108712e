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
# # A drug
#
# A drug that blocks hERG channels lengthens the *action potential*, the pulse of voltage in each beat of a heart cell. Too much lengthening can upset the heart's rhythm, so new drugs are tested for this effect.
# [The last chapter](heart_cell.md) treated a drug as a simple cut in the current. Here we use real recordings of six drugs.
#
# The prediction takes two steps. First we fit a model of how each drug *binds*: how it sticks inside a channel and plugs it. Then we put the fitted model into a model of a human heart cell. The data are noisy and the models are wrong, and we want to know which of these faults matters more.
#
# A *dose* here is the concentration of a drug, in nanomoles per litre (nM). The *therapeutic dose* is the highest concentration in a patient's blood during normal treatment. It leaves out any drug that is stuck to proteins in the blood, since only the free drug can reach the channels.
#
# **The question.** How much does each drug lengthen the action potential, and where does the uncertainty in that prediction come from?
#
# :::{warning}
# This chapter models the block of hERG alone, in one model cell. It is not an assessment of any drug's safety. Real drugs also block other currents, which can cancel the effect or add to it.
# :::

# %%
seed = 0
period = 2000  # ms from one beat to the next; slow beats show a drug's effect best
beats = 10  # in each simulation of the cell
multiples = [1, 4]  # of the therapeutic dose

# The therapeutic dose: the highest free concentration in a patient's blood, in nM.
therapeutic = {
    "dofetilide": 2,
    "bepridil": 33,
    "cisapride": 2.6,
    "terfenadine": 4,
    "verapamil": 81,
    "diltiazem": 122,
}

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from collections import defaultdict

from IPython.display import HTML, display
from support import drug_figures
from support.text import listed, missing, pct, show, sig, span

# The results that the text quotes.
quoted = defaultdict(lambda: "[needs the recordings]")

# %% [markdown]
# ## The experiment
#
# [Li et al. (2017)](https://doi.org/10.1161/CIRCEP.116.004628) made the recordings, at 37 °C and at four doses of each drug. [Lei et al. (2023)](https://doi.org/10.1111/bph.16250) averaged the recordings over cells, and wrote the model files that we use (BSD 3-Clause).
# These files are not part of this project. `make data` downloads them from the repository `CardiacModelling/hERG-binding-mechanisms`, at a fixed commit. If you have them already, set `IONMODELS_MILNES` to their folder.
#
# Each data file holds the *fraction unblocked*: the current with the drug, divided by the current without the drug. We read the files if they are present. If they are not, `ready` is false and the chapter skips its computations.

# %%
import os
from pathlib import Path

import numpy as np
import pandas as pd
from support import real_cells

import ionmodels as im

MILNES = Path("..", os.environ.get("IONMODELS_MILNES") or "data/milnes")
kemp_cell = real_cells.read("WT 2")  # used later
ready = MILNES.is_dir() and bool(kemp_cell)

fractions = {drug: {} for drug in therapeutic}  # by drug, and then by dose in nM
for path in MILNES.glob("data/Milnes-data/drug-*.csv"):
    _, drug, _, dose, _ = path.name.split("-")
    if drug in fractions:
        fractions[drug][int(dose)] = pd.read_csv(path)["current"].to_numpy()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if not ready:
    notice = (
        "<b>This page was built without the recordings</b>, so its figures, tables "
        "and numbers are missing. Run <code>make data</code>, and build it again."
    )
    display(HTML(f'<div class="admonition warning"><p>{notice}</p></div>'))

# %% [markdown]
# Most drugs cannot enter the channel while it is closed. So the protocol opens the channels with a step to 0 mV for 10 s, during which the current fades as the drug binds. A rest of 15 s at −80 mV then closes the channels.
# One step with its rest is a *sweep*, and there are ten sweeps.
#
# The dose is part of the protocol too. The option `conditions` sets the dose, which is the model's constant `D`. The option `before` sets `D` to zero until the protocol starts, so the channels begin free of the drug.

# %%
# Each segment has a duration in ms, and a first and a last voltage in mV.
sweep = [(1000, -80, -80), (10_000, 0, 0), (14_000, -80, -80)]

# The current was sampled every 10 ms, and only during the steps.
sweep_starts = 25_000 * np.arange(10)
times = np.add.outer(sweep_starts, np.arange(1100, 11_000, 10)).ravel()


def protocol(dose):
    return im.Protocol(10 * sweep, conditions={"D": dose}, before={"D": 0})


# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    examples = {"dofetilide": 10, "verapamil": 300}
    drug_figures.experiment(protocol(0), times, fractions, examples)
else:
    missing()


# %% [markdown]
# :::{figure}
# :name: fig-drug-experiment
# :alt: Ten steps of voltage, above the unblocked fraction for two drugs. With dofetilide, each step starts about where the last one ended, so the fraction falls over the sweeps. With verapamil, each step starts near 1 and falls quickly.
#
# **The experiment.** **a** The protocol. **b**, **c** The recordings for one dose of two drugs. The gaps are the rests.
# :::
#
# The two drugs in {numref}`fig-drug-experiment` behave very differently. With dofetilide, each step starts about where the last one ended. So this drug stays bound during the rests, and its block builds up from sweep to sweep.
# With verapamil, each step starts with little block. So this drug leaves the channels during each rest, and binds again in each step.
#
# ## Two models of binding
#
# We compare two accounts of what happens to a bound drug during the rests.
#
# - With **trapping**, the channel can close around the drug. The drug then cannot leave until the channel opens again.
# - With **no trapping**, the channel cannot close while the drug is inside. The drug can leave at any time.
#
# In the files of Lei et al., the model with trapping is number 5, and the model with no trapping is number 1. These two also differ in which channels the drug can bind to. In the model with trapping it binds only to open channels, and in the other model it binds to inactivated channels too.
# So a better fit by one of them is not a clean test of trapping.
#
# Without a drug, both models are the Beattie model. Its rates of opening and shutting are called the *gating*, and we use the values in the files of Lei et al.
#
# In both models, a drug at dose $D$ binds and unbinds at the rates
#
# $$
# k_\mathrm{on} D^{h} \quad \text{and} \quad k_\mathrm{off} .
# $$ (eq-binding)
#
# The power $h$ in {eq}`eq-binding` is the *Hill coefficient*. It is 1 if one molecule binds at a time.
#
# Our package fits currents, and not fractions. So we turn each fraction into a recording, by multiplying it by the model's drug-free current.


# %%
def drug_free(model, gating=None):
    return im.simulate(model, protocol(0), parameters=gating, times=times)


def recordings(drug, model, gating=None):
    """A recording for each dose, in rising order."""
    control = drug_free(model, gating)
    found = []
    for dose, fraction in sorted(fractions[drug].items()):
        current = fraction * control
        name = f"{dose} nM"
        found.append(im.Recording(protocol(dose), current, model.reversal, times, name))
    return found


if ready:
    models = {
        "no trapping": im.load_model(MILNES / "models/lei-2019-m1.mmt"),
        "trapping": im.load_model(MILNES / "models/lei-2019-m5.mmt"),
    }

# %% [markdown]
# ## Fit all the doses together
#
# For each drug and each model we make a *pooled fit*, which is one fit to all four doses. Only the three parameters of {eq}`eq-binding` are free, and three starts of the search are enough for so few.
#
# The samples are 10 ms apart, so they cannot tell a drug that unbinds in 10 ms from one that unbinds faster. We therefore limit $k_\mathrm{off}$ to 0.1 per ms. Some fits will warn that they have reached this limit.
# We collect all warnings, and show them in {numref}`tab-drug-warnings`, near the end of the chapter.

# %%
import warnings

warned = []
warnings.showwarning = lambda warning, *_, **__: warned.append(warning)

binding = ["kon", "koff", "hill"]
search = {"bounds": {"koff": (1e-7, 0.1)}, "seed": seed}

pooled = {}
fitted_fractions = {}
if ready:
    for drug in therapeutic:
        for kind, model in models.items():
            data = recordings(drug, model)
            fit = im.fit(model, data, free=binding, starts=3, **search)
            currents = np.array([fit.predict(recording) for recording in data])
            pooled[drug, kind] = fit
            fitted_fractions[drug, kind] = currents / drug_free(model)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    drug_figures.fits(fractions, fitted_fractions)
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-drug-fits
# :alt: For each of six drugs, the unblocked fraction over ten sweeps at four doses, with the model without trapping on the left and the model with trapping on the right. Cisapride and verapamil recover between sweeps, which only the model without trapping can follow.
#
# **The pooled fits.** Each row is a drug, and each column a model. The ten steps stand side by side, without the rests between them. The numbers on the right are the doses in nM.
# :::
#
# Both models in {numref}`fig-drug-fits` capture roughly how much each dose blocks. They differ in whether the drug can leave during a rest. If it leaves, the next step starts with less block, and we say that the current *recovers* from the block.
#
# - With cisapride and verapamil the current recovers, and only the model without trapping can follow it (**e**, **f**, **i**, **j**).
# - With bepridil and terfenadine the current recovers in part, and neither model follows it well (**c**, **d**, **g**, **h**).
# - Both models fit dofetilide, because a drug that unbinds very slowly looks much like a trapped one (**a**, **b**).
# - Diltiazem has finished binding before the first sample of each step, so its curves are almost flat (**k**, **l**).
#
# {numref}`tab-drug-estimates` has the estimates. A check near the end of the chapter compares these fits with the published ones.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    rows = {key: {**fit.parameters, "rmse": fit.rmse} for key, fit in pooled.items()}
    table = pd.DataFrame(rows).T[[*binding, "rmse"]].rename_axis(["drug", "model"])
    display(show(table, headings={"hill": "h", "rmse": "RMSE (nA)"}))
else:
    missing()


# %% [markdown]
# :::{table}
# :name: tab-drug-estimates
#
# **The estimates of the pooled fits.** With the dose $D$ in nM, the rates $k_\mathrm{on} D^{h}$ and $k_\mathrm{off}$ are per ms.
# :::
#
# ## Fit each dose alone
#
# For most drugs, both models miss the data in {numref}`fig-drug-fits` in the same way sweep after sweep. Noise would not repeat like that, so both models are wrong. The paper's method is meant for this situation: fit the model to each experiment alone, and see how far the fits disagree.
# Here the experiments differ in their dose, so our *ensemble* has one fit, or *member*, for each dose.
#
# To test the ensemble, we leave out each dose in turn and let the other three members predict it. The range of their predictions is the *spread*.
#
# A single dose identifies the binding rate $k_\mathrm{on} D^{h}$, but cannot separate $k_\mathrm{on}$ from $h$. So $h$ must be fixed. The pooled fit's estimate of $h$ would make the test unfair, because it was fitted to the left-out dose too. We fix $h$ at 1 instead.


# %%
def fit_each_dose(fit, hill):
    """An ensemble with a member for each of a pooled fit's doses."""
    options = {"free": ["kon", "koff"], "fixed": {"hill": hill}, **search}
    return im.fit_ensemble(fit.model, fit.recordings, **options)


def leave_each_out(ensemble):
    """For each dose, its recording and the spread of the other members."""
    pairs = []
    for member in ensemble.fits:
        others = [fit for fit in ensemble.fits if fit is not member]
        recording = member.recordings[0]
        pairs.append((recording, im.Ensemble(others).predict(recording)))
    return pairs


ensembles = {key: fit_each_dose(fit, hill=1) for key, fit in pooled.items()}
spreads = {key: leave_each_out(ensemble) for key, ensemble in ensembles.items()}

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    control = drug_free(models["no trapping"])
    drug_figures.left_out(spreads, control, ["dofetilide", "cisapride"], "no trapping")
    for drug in "dofetilide", "cisapride":
        quoted[f"h of {drug}"] = sig(pooled[drug, "no trapping"].parameters["hill"])
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-drug-left-out
# :alt: For dofetilide and cisapride, the data at each of four doses beside the spread from the three other doses. Dofetilide's spreads are thin and close to the data. Cisapride's are wide, and the one for its highest dose lies below the data.
#
# **Each dose, predicted by the members that were fitted to the other three doses.** **a–d** Dofetilide. **e–h** Cisapride. The model is the one without trapping.
# :::
#
# In {numref}`fig-drug-left-out` the spread is thin for dofetilide, whose pooled estimate of $h$ is {eval}`quoted["h of dofetilide"]`. The spread is wide for cisapride, whose estimate is {eval}`quoted["h of cisapride"]`.
# The wide spread is a sign that $h = 1$ is a poor assumption for cisapride.
#
# The spread still misses cisapride's highest dose (the last panel). All three members were fitted to lower doses, and they all predict too much block.
#
# ## Which model of binding is better?
#
# `rank_models` compares models by each member's RMSE on the doses that the member was not fitted to. For the better model of each drug, we also find the *coverage* of the spread: the share of a left-out dose's samples that lie inside it.

# %%
better = {}
comparison = {}
if ready:
    for drug in therapeutic:
        ranking = im.rank_models([ensembles[drug, kind] for kind in models])
        rmse = {kind: ranking["cross_rmse"][models[kind].name] for kind in models}
        better[drug] = min(rmse, key=rmse.get)
        coverages = []
        for recording, spread in spreads[drug, better[drug]]:
            coverages.append(spread.summary(recording)["coverage"])
        comparison[drug] = {**rmse, "coverage": np.mean(coverages)}

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    table = pd.DataFrame(comparison).T.rename_axis("drug")
    both = table[list(models)]
    lead = 1 - both.min(axis=1) / both.max(axis=1)
    quoted["lead"] = pct(lead.max())
    quoted["coverage"] = span(table["coverage"], pct)
    table = both.assign(better=pd.Series(better), lead=lead, coverage=table["coverage"])
    headings = {kind: f"{kind} (nA)" for kind in models}
    headings["better"] = "better model"
    headings["lead"] = "RMSE lower by"
    display(show(table, percent=["lead", "coverage"], headings=headings))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-drug-ranking
#
# **The RMSE of each model's members on the doses that they have not seen.** The last two columns say how much lower the better model's RMSE is than the other model's, and give the coverage of the better model's spread.
# :::
#
# This comparison hardly separates the two models. In {numref}`tab-drug-ranking` the better model's RMSE is lower by at most {eval}`quoted["lead"]`. Most of the error at a new dose comes from assumptions that both models share, such as $h = 1$.
#
# The pooled fits do favour no trapping for cisapride and verapamil ({numref}`tab-drug-estimates`), because with these drugs the current recovers during the rests. But the recovery mainly affects the early part of each step. Missing it adds little to the RMSE at a new dose, which is already large.
#
# The spread holds {eval}`quoted["coverage"]` of a left-out dose's samples. We found the same with voltage protocols: the spread shows where the model is in doubt, but it is too narrow to hold the data.
#
# ## From binding to a heartbeat
#
# Our heart cell is the human model of [Dutta et al. (2017)](https://doi.org/10.3389/fphys.2017.00616). We replace its hERG current with our own model's, and *pace* the cell: we stimulate it at a fixed period.
# The duration of the last action potential is measured by *APD90*, the time until the voltage is 90% of the way back to rest. A drug's *lengthening* is APD90 with the drug, minus APD90 without the drug.
#
# We start without a drug. The size of our current in the cell is set by a `capacitance`. We let `pace` choose the capacitance, so that our current carries the same charge during a beat as the cell's original hERG current.

# %%
pacing = {"period": period, "beats": beats}


def baseline(gating, capacitance):
    """A capacitance, and the APD90 that this gating gives with it and no drug."""
    model = models["trapping"]  # without a drug, the two models are the same
    beat = cell.pace(model, parameters=gating, capacitance=capacitance, **pacing)
    return {"capacitance": capacitance, "apd": beat.apd(90)}


if ready:
    cell = im.load_cell(MILNES / "models/dutta-2017.mmt", current="ikr.IKr")
    matched = cell.pace(models["trapping"], beats=1).capacitance
    authors_baseline = baseline({}, matched)


# %% [markdown]
# With a drug, we want the *steady block* that a patient would reach after many beats. So this time the channels do not begin free of the drug. `pace` starts them with binding and unbinding already in balance, at the voltage that the cell has between beats. Whether that starting block is already the steady block depends on the model of binding.
#
# With trapping, a channel opens and shuts in the same way whether or not it is blocked. The drug enters and leaves only while the channel is open, so a voltage that shuts the channels slows binding and unbinding alike. The share of the channels that end up blocked is then the same at every voltage, and the block is steady from the first beat.
#
# Without trapping, the balance depends on the voltage. A low voltage closes the free channels, which stops the binding, but a bound drug can still leave. Once the beats begin, the block needs a time of about $1 / k_\mathrm{off}$ to settle. For dofetilide that is minutes, which is far longer than we pace for.
#
# But when a drug binds and unbinds much more slowly than the cell beats, its steady block depends only on the *ratio* of those two rates.
# So we take a short cut, and speed up both rates by the same factor until $1 / k_\mathrm{off}$ is a quarter of the time that we pace for. Exercise 2 measures the error of this short cut.


# %%
def lengthening(model, parameters, before, dose):
    """The ms by which a dose lengthens APD90. `before` comes from `baseline`."""
    slowest_koff = 4 / (beats * period)
    speed_up = max(slowest_koff / parameters["koff"], 1)
    faster = dict(parameters)
    faster["kon"] *= speed_up
    faster["koff"] *= speed_up
    options = {"capacitance": before["capacitance"], "conditions": {"D": dose}}
    beat = cell.pace(model, parameters=faster, **options, **pacing)
    return beat.apd(90) - before["apd"]


# %% [markdown]
# ## Three sources of uncertainty
#
# Our *main prediction* for each drug uses the pooled fit of the better model in {numref}`tab-drug-ranking`. There are three reasons to doubt that prediction. For each reason we try some *alternatives*, and see how far they move the lengthening.
#
# | Source | The doubt | How we make the alternatives | How many |
# |---|---|---|---|
# | Noise | Other noise would give other estimates | Move the estimates by one standard error, along each independent direction of their covariance | 3 |
# | Binding model | Both models of binding are wrong | Fit each of the four doses alone, with trapping and without | 8 |
# | Channel model | The Beattie model of the gating is wrong too | Fit the gating to each of three voltage protocols, and then fit the binding again | 3 |
#
# The alternatives for the channel model are an ensemble of the paper's kind. We fit the Beattie model to each of three recordings of a [real cell](real_cell.md) that [Kemp et al. (2021)](https://doi.org/10.1085/jgp.202112923) recorded at 37 °C.
# Each of the three fits gives new values for the gating, and so has its own APD90 without a drug.

# %%
if ready:
    training = real_cells.training(kemp_cell)
    channels = im.fit_ensemble(im.load_model("beattie"), training, seed=seed)
    kemp_capacitance = cell.pace(channels, beats=1).capacitance
    # The models of binding call the conductance p9.
    gatings = channels.parameters.rename(columns={"g": "p9"}).to_dict("records")
    kemp_baselines = [baseline(gating, kemp_capacitance) for gating in gatings]


# %% [markdown]
# The next function lists the main prediction and all the alternatives for one drug. A fit to a single dose still needs a fixed $h$. We are not testing on a left-out dose here, so we fix $h$ at its pooled estimate, and not at 1.


# %%
def alternatives(drug):
    """For each: its source, its model of binding, its parameters and its baseline."""
    kind = better[drug]
    fit = pooled[drug, kind]
    yield "main", kind, fit.parameters, authors_baseline

    for step in np.linalg.cholesky(fit.covariance).T:
        moved = pd.Series(fit.parameters)
        moved[fit.covariance.index] += step
        yield "noise", kind, moved, authors_baseline

    for either in models:
        hill = pooled[drug, either].parameters["hill"]
        for member in fit_each_dose(pooled[drug, either], hill).fits:
            yield "binding model", either, member.parameters, authors_baseline

    for gating, before in zip(gatings, kemp_baselines, strict=True):
        data = recordings(drug, fit.model, gating)
        refit = im.fit(fit.model, data, free=binding, fixed=gating, starts=3, **search)
        yield "channel model", kind, refit.parameters, before


# %% [markdown]
# We pace the cell with every alternative, at the therapeutic dose and at four times that dose. This step takes most of the chapter's time.

# %%
if ready:
    rows = []
    for drug, dose in therapeutic.items():
        for source, kind, parameters, before in alternatives(drug):
            for multiple in multiples:
                ms = lengthening(models[kind], parameters, before, multiple * dose)
                rows.append([drug, multiple, source, kind, ms])
    results = pd.DataFrame(rows, columns=["drug", "multiple", "source", "kind", "ms"])

# %% [markdown]
# To compare the sources, we give each one a variance, from the squared distances between its alternatives and the main prediction. For the binding model and the channel model, the variance is the mean of those squares.
# For the noise it is their sum, because the three directions are independent parts of one error. The three variances add up to a total, whose square root we call the standard deviation.

# %%
if ready:
    by_dose = results.set_index(["drug", "multiple", "source"]).sort_index()
    main = by_dose["ms"].xs("main", level="source")
    squares = (by_dose["ms"] - main) ** 2
    grouped = squares.groupby(["drug", "multiple", "source"])

    variances = grouped.mean().unstack()[["noise", "binding model", "channel model"]]
    variances["noise"] = grouped.sum().xs("noise", level="source")
    total = variances.sum(axis=1)
    deviation = np.sqrt(total)
    shares = variances.div(total, axis=0)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    drug_figures.lengthening(results, deviation, shares)
    in_therapy = main.xs(1, level="multiple")
    for word, drug in ("least", in_therapy.idxmin()), ("most", in_therapy.idxmax()):
        quoted[word] = f"{sig(in_therapy[drug])} ms for {drug}"
    quoted["deviation"] = span(deviation / main, pct)
    leading = shares.groupby("drug").mean().idxmax(axis=1)
    quoted["exceptions"] = listed(leading.index[leading != "binding model"])
    lowest_dose = pd.Series({drug: min(doses) for drug, doses in fractions.items()})
    times_therapeutic = lowest_dose / pd.Series(therapeutic)
    quoted["furthest"] = times_therapeutic.idxmax()
    quoted["lowest recorded"] = sig(times_therapeutic.max())
    quoted["noise"] = pct(shares["noise"].max(), 2)
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-drug-lengthening
# :alt: For six drugs at one and four times the therapeutic dose, the lengthening of APD90 with its alternatives, beside bars that split its variance. The binding model has most of the variance for all but diltiazem. Noise has no visible share.
#
# **How much each drug lengthens the action potential, and why we are unsure.** **a** The lengthening at 1 and 4 times the therapeutic dose. Each diamond is a main prediction, with one standard deviation to each side, and each circle is an alternative.
# **b** Each source's share of the variance. The noise is too small to see in either panel.
# :::
#
# At the therapeutic dose, the main prediction in {numref}`fig-drug-lengthening`a runs from {eval}`quoted["least"]` to {eval}`quoted["most"]`. These predictions are far from precise.
# Over all the drugs and both doses, the standard deviation is {eval}`quoted["deviation"]` of the main prediction.
#
# Panel **b** shows why. The binding model has the largest share of the variance for every drug except {eval}`quoted["exceptions"]`. The noise never has more than {eval}`quoted["noise"]`, and yet noise is all that ordinary error bars report.
#
# Two of the shares measure more than their names suggest.
#
# - **The binding model's share** can include differences between cells. Each dose's recording is an average over several cells. If those cells differ from dose to dose, the members will disagree for that reason too.
# - **The channel model's share** includes the difference between two laboratories. For most drugs, the three alternatives from Kemp's cell agree better with each other than with the main prediction, which uses the gating of Lei et al.
#
# The binding model's share may also be too large for cisapride and verapamil. It gives equal weight to trapping and no trapping, although the pooled fits of these two drugs favour no trapping.
#
# The same share may be too small for {eval}`quoted["furthest"]`, whose lowest recorded dose is {eval}`quoted["lowest recorded"]` times its therapeutic dose. A prediction so far below the data depends strongly on $h$, and the binding model's alternatives hold $h$ fixed.
#
# ## Two checks on the fits
#
# **Do we reach the published errors?** Lei et al. measure a fit by the RMSE of the fraction unblocked, averaged over the doses. Our fits minimise the squared error of the current, which is not quite the same.
# For a fair comparison, we start from each pooled fit and minimise the authors' measure.

# %%
from scipy.optimize import minimize


def authors_errors(fit):
    """The authors' measure of error at our estimates, and at its own minimum."""
    control = drug_free(fit.model)

    def measure(logs):
        values = dict(zip(binding, np.exp(logs), strict=True))
        options = {"parameters": values, "times": times}
        rmses = []
        for data in fit.recordings:
            current = im.simulate(fit.model, data.protocol, **options)
            error = (current - data.current) / control
            rmses.append(np.sqrt(np.mean(error**2)))
        return np.mean(rmses)

    start = np.log([fit.parameters[name] for name in binding])
    least = minimize(measure, start, method="BFGS", tol=1e-4)
    return {"our pooled fit": measure(start), "minimised": least.fun}


errors = {key: authors_errors(fit) for key, fit in pooled.items()}
published = pd.read_csv("published/binding_errors.csv", index_col=[0, 1])["error"]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    table = pd.DataFrame(errors).T.rename_axis(published.index.names)
    excess = table.div(published, axis=0) - 1
    quoted["minimised"] = pct(excess["minimised"].abs().max(), 1)
    quoted["largest excess"] = pct(excess["our pooled fit"].max())
    quoted["median excess"] = pct(excess["our pooled fit"].median())
    display(show(table.assign(published=published)))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-drug-errors
#
# **Our errors beside the published ones.** Each is the RMSE of the fraction unblocked, averaged over the doses. *Minimised* is our error after we refit to minimise this measure.
# :::
#
# Once minimised, every error in {numref}`tab-drug-errors` is within {eval}`quoted["minimised"]` of the published value. The pooled fits that this chapter uses have errors that exceed the published ones by a median of {eval}`quoted["median excess"]`, and by {eval}`quoted["largest excess"]` at most.
#
# **What did the fits warn of?** We collected the warnings of all the fits and beats above.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    texts = pd.Series(map(str, warned), [getattr(w, "kind", "other") for w in warned])
    table = texts.groupby(level=0).agg(count="size", first="first")
    display(show(table.rename_axis("kind"), headings={"first": "the first of them"}))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-drug-warnings
#
# **The chapter's warnings, by kind.** In the messages, `lei-2019-m5` is the model with trapping, `lei-2019-m1` is the model without, and `ikr.IKr` is the cell's original hERG current.
# A "group of 4" is the four doses of one pooled fit.
# :::
#
# The `matched_charge` warnings report the two capacitances that we let `pace` choose. The `unidentified` warnings are all about diltiazem, which unbinds so fast that its $k_\mathrm{off}$ reaches our limit.
# The limit does little harm. When a drug is this fast, its binding and unbinding are always nearly in balance, so only the ratio of its two rates matters to a beat.
#
# ## The answer
#
# At therapeutic doses, the block of hERG lengthens the action potential by amounts that run from {eval}`quoted["least"]` to {eval}`quoted["most"]`. Almost none of the uncertainty comes from noise, which has at most {eval}`quoted["noise"]` of the variance.
# For most drugs the largest source is the model of how the drug binds. Cleaner recordings of the same protocol would therefore not help, but a protocol that tells the models of binding apart might.
#
# The main limit is that we measured only the doubts for which we tried alternatives. We left out the errors of the heart cell's model, and the drugs' effects on every current but hERG. Verapamil, for example, also blocks a calcium current, and that block shortens the action potential.
#
# The last part of the book shows how to use these methods yourself, starting with [your own data](your_own_data.md).
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Suppose that a new experiment showed the better model of {numref}`tab-drug-ranking` to be the right choice for each drug. Drop the alternatives that use the other model. How much of the standard deviation from the binding model is left?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
if ready:
    members = results[results["source"] == "binding model"]
    kept = members[members["kind"] == members["drug"].map(better)]
    distances = kept.set_index(["drug", "multiple"])["ms"] - main
    variance = (distances**2).groupby(["drug", "multiple"]).mean()
    left = np.sqrt(variance / variances["binding model"])
    quoted["left"] = span(left, pct)
    quoted["median left"] = pct(left.median())

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# Depending on the drug and the dose, {eval}`quoted["left"]` is left, with a median of {eval}`quoted["median left"]`. This remainder is the disagreement between the doses within one model, which a choice between the two models cannot remove.
# :::
#
# :::{admonition} Exercise 2
# :class: tip
# We took two short cuts. We sped up the slow drugs, and we paced for only a few beats, although the concentrations of ions inside the human cell take hundreds of beats to settle.
# Pace the cell for 300 beats with dofetilide at its therapeutic dose, with no speeding up. Do the short cuts matter?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 2
if ready:
    fit = pooled["dofetilide", better["dofetilide"]]
    dose = {"D": therapeutic["dofetilide"]}
    long_run = {"capacitance": matched, "period": period, "beats": 300}
    with_drug = cell.pace(fit, conditions=dose, progress=False, **long_run)
    without_drug = cell.pace(fit, progress=False, **long_run)
    quoted["long run"] = sig(with_drug.apd(90) - without_drug.apd(90), 3)
    quoted["short run"] = sig(main["dofetilide", 1], 3)
    quoted["dofetilide's deviation"] = sig(deviation["dofetilide", 1])

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# The lengthening is {eval}`quoted["long run"]` ms, against {eval}`quoted["short run"]` ms with the short cuts. The difference is larger than the effect of the noise, but small beside the standard deviation of {eval}`quoted["dofetilide's deviation"]` ms.
# :::
