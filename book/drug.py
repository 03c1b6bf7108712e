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
# How much does a drug lengthen the action potential, and why are we unsure of it? This chapter answers both for six real drugs.
# We fit how each drug binds to hERG, and put that into a model of a human heart cell. It builds on [In a heart cell](heart_cell.md).
#
# :::{warning}
# This is the block of hERG alone, in one model cell. It is no assessment of any drug's safety. Real drugs also block other currents, which can cancel the effect or add to it.
# :::
#
# The recordings are those of [Li et al. (2017)](https://doi.org/10.1161/CIRCEP.116.004628), at 37 °C. [Lei et al. (2023)](https://doi.org/10.1111/bph.16250) averaged them over cells, and wrote the files of the models (BSD 3-Clause).
# These are not part of this project. `make data` downloads them from the repository `CardiacModelling/hERG-binding-mechanisms`, at a fixed commit. If you have them already, set `IONMODELS_MILNES` to their folder.

# %%
seed = 0
period = 2000  # ms from one beat to the next; slow beats show a drug's effect best
multiples = [1, 4]  # of the dose in therapy

# The highest free concentration in therapy, in nM.
therapeutic = {
    "dofetilide": 2,
    "bepridil": 33,
    "cisapride": 2.6,
    "terfenadine": 4,
    "verapamil": 81,
    "diltiazem": 122,
}

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from IPython.display import HTML, Markdown, display
from support import drug_figures
from support.text import listed, pct, show, sig, span


def say(text):
    display(Markdown(text))


def missing():
    display(HTML("<p>Missing: this needs the recordings.</p>"))


# %% [markdown]
# ## The experiment
#
# Most drugs can reach their binding site only while the channel is open. So the protocol opens the channels for 10 s at 0 mV, and the current fades as the drug binds. It then closes them for 15 s at −80 mV, and repeats that ten times.
#
# The dose is a *condition* of the protocol: a value for one of the model's constants, which these models call `D`. The channels start free of the drug, and `before` says so.

# %%
import os
from pathlib import Path

import numpy as np
import pandas as pd

import ionmodels as im

MILNES = Path("..", os.environ.get("IONMODELS_MILNES") or "data/milnes")
KEMP = Path("..", os.environ.get("IONMODELS_KEMP") or "data/kemp2021")
ready = MILNES.is_dir() and KEMP.is_dir()

sweep = [(1000, -80, -80), (10_000, 0, 0), (14_000, -80, -80)]
times = (25_000 * np.arange(10)[:, None] + np.arange(1100, 11_000, 10)).ravel()


def protocol(dose):
    return im.Protocol(10 * sweep, conditions={"D": dose}, before={"D": 0})


# %% [markdown]
# We compare two ways to bind. With *trapping*, the channel can close around the drug, which then cannot leave until it opens again. With *no trapping*, the channel cannot close while the drug is in it, so the drug can leave at any time.
# These are the authors' models 5 and 1. Both have the Beattie model's gates, and in both the drug binds and unbinds at the rates
#
# $$
# k_\mathrm{on} D^{h} \quad \text{and} \quad k_\mathrm{off} .
# $$ (eq-binding)
#
# The power $h$ in {eq}`eq-binding` is the *Hill coefficient*. It is 1 if one molecule binds at a time.
#
# Each file holds the current as a fraction of that without the drug. We multiply by the model's drug-free current to make it a recording.


# %%
def drug_free(model, gating=None):
    return im.simulate(model, protocol(0), parameters=gating, times=times)


def recordings(drug, model, gating=None):
    """One for each dose, in rising order."""
    control, found = drug_free(model, gating), []
    for dose, fraction in sorted(fractions[drug].items()):
        current, name = fraction * control, f"{dose} nM"
        found.append(im.Recording(protocol(dose), current, model.reversal, times, name))
    return found


if ready:
    models = {
        "no trapping": im.load_model(MILNES / "models/lei-2019-m1.mmt"),
        "trapping": im.load_model(MILNES / "models/lei-2019-m5.mmt"),
    }
    fractions = {drug: {} for drug in therapeutic}
    for path in MILNES.glob("data/Milnes-data/drug-*.csv"):
        _, drug, _, dose, _ = path.name.split("-")
        if drug in fractions:
            fractions[drug][int(dose)] = pd.read_csv(path)["current"].to_numpy()

# %% [markdown]
# ## All doses together
#
# Recordings under different conditions can share one fit. We free only the three parameters of {eq}`eq-binding`.
#
# The samples are 10 ms apart, so they cannot tell a drug that unbinds within 10 ms from one that is faster still. We bound $k_\mathrm{off}$ there.

# %%
import warnings

binding = ["kon", "koff", "hill"]
options = {"bounds": {"koff": (1e-7, 0.1)}, "seed": seed}

warned = []  # we collect the warnings, and list them below
warnings.showwarning = lambda warning, *_, **__: warned.append(warning)

if ready:
    fits = {
        (drug, kind): im.fit(model, recordings(drug, model), free=binding, **options)
        for drug in therapeutic
        for kind, model in models.items()
    }
    fitted = {
        key: [
            fit.predict(recording) / drug_free(fit.model)
            for recording in fit.recordings
        ]
        for key, fit in fits.items()
    }

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    drug_figures.fits(fractions, fitted)
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-drug-fits
# :alt: For each of six drugs, the unblocked fraction over ten sweeps at four doses, with two fitted models. Dofetilide builds up its block over the sweeps. Cisapride and verapamil recover between sweeps, which only the model without trapping can follow.
#
# **Six drugs at four doses each, and both models fitted to all the doses.** The ten steps to 0 mV stand side by side, without the rests between them.
# :::
#
# The drugs in {numref}`fig-drug-fits` differ in kind. Dofetilide stays bound during the rests, so its block builds up. Verapamil leaves during each rest, and binds again in each step. Diltiazem binds too fast to see.
#
# {numref}`tab-drug-errors` checks our fits against the published errors. The authors' measure is the RMSE of the fraction, averaged over the doses. Ours minimises the squared error of the current, which is not quite the same.
# So we also minimise their measure, starting from our estimate.

# %%
from scipy.optimize import minimize

published = pd.read_csv("published/binding_errors.csv", index_col=[0, 1])["error"]


def errors_of(fit):
    """The authors' measure at our estimate, and at its own minimum."""
    control = drug_free(fit.model)

    def measure(logs):
        values = dict(zip(binding, np.exp(logs), strict=True))
        errors = [
            im.simulate(fit.model, r.protocol, parameters=values, times=times)
            - r.current
            for r in fit.recordings
        ]
        return np.sqrt(np.mean(np.square(errors / control), axis=1)).mean()

    start = np.log([fit.parameters[name] for name in binding])
    least = minimize(measure, start, method="BFGS", tol=1e-4)
    return {"our fit": measure(start), "on their measure": least.fun}


if ready:
    errors = pd.DataFrame({key: errors_of(fit) for key, fit in fits.items()}).T
    errors = errors.rename_axis(published.index.names)
    excess = errors.div(published, axis=0) - 1

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    estimates = pd.DataFrame({key: dict(fit.parameters) for key, fit in fits.items()}).T
    headings = {"kon": "kon (1/ms)", "koff": "koff (1/ms)", "hill": "h"}
    table = errors.join(estimates[binding].rename_axis(errors.index.names))
    table = table.assign(published=published)[[*binding, "published", *errors]]
    display(show(table, headings=headings))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-drug-errors
#
# **Our estimates for doses in nM, and their errors beside the published ones.** Each error is the mean RMSE of the fraction.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    say(
        f"Minimised on the authors' own measure, our errors are within "
        f"{pct(excess['on their measure'].abs().max(), 1)} of theirs. Those of our own fits are "
        f"{span(excess['our fit'], pct)} higher, and {pct(excess['our fit'].median())} for the "
        "median one. We go on with our own fits."
    )


# %% [markdown]
# ## The dose as the design
#
# Both models miss the data in {numref}`fig-drug-fits` by more than its noise, so both are wrong. The paper's idea then applies, with the dose in the place of the protocol: fit each dose alone, and see how the fits disagree.
#
# One dose cannot tell $h$ from $k_\mathrm{on}$. So we hold $h$ at 1, which owes nothing to the other doses. We then leave out each dose in turn, and let the other three members predict it.


# %%
def by_dose(fit, hill):
    """An ensemble with a member for each dose."""
    return im.fit_ensemble(
        fit.model, fit.recordings, free=["kon", "koff"], fixed={"hill": hill}, **options
    )


def left_out(ensemble):
    """For each dose, its recording and the band of the other members."""
    for member in ensemble.fits:
        others = im.Ensemble([fit for fit in ensemble.fits if fit is not member])
        yield member.recordings[0], others.predict(member.recordings[0])


if ready:
    ensembles = {key: by_dose(fit, hill=1) for key, fit in fits.items()}
    bands = {key: list(left_out(ensemble)) for key, ensemble in ensembles.items()}
    control = drug_free(models["trapping"])

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    drug_figures.left_out(bands, control, ["dofetilide", "cisapride"], "no trapping")
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-drug-left-out
# :alt: For dofetilide and cisapride, the data at each of four doses beside the band from the three other doses. Dofetilide's bands are thin and close to the data. Cisapride's are wide, and the one for its highest dose lies below the data.
#
# **Each dose, predicted by the members that were fitted to the other three.** The model is that without trapping.
# :::
#
# In {numref}`fig-drug-left-out` the band is thin for dofetilide, whose $h$ is indeed near 1. It is wide for cisapride, whose $h$ is not, so the spread shows where our assumption is wrong.
# But it misses cisapride's highest dose, in the last panel. That lies beyond all three members' doses, and they all err on one side.
#
# `rank_models` turns this into a choice between the two ways to bind. It takes each member's error on the doses that it was not fitted to.

# %%
if ready:
    rows = {}
    for drug in therapeutic:
        ranking = im.rank_models([ensembles[drug, kind] for kind in models])
        rows[drug] = {kind: ranking["cross_rmse"][m.name] for kind, m in models.items()}
    ranked = pd.DataFrame(rows).T.rename_axis("drug")
    best = ranked.idxmin(axis=1)
    lead = 1 - ranked.min(axis=1) / ranked.max(axis=1)
    held = pd.Series(
        {
            drug: np.mean(
                [band.summary(r)["coverage"] for r, band in bands[drug, kind]]
            )
            for drug, kind in best.items()
        }
    )

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    table = ranked.assign(better=best, by=lead, held=held)
    headings = {kind: f"{kind} (nA)" for kind in models} | {"held": "its band holds"}
    display(show(table, percent=["by", "held"], headings=headings))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-drug-ranking
#
# **The RMSE of each model on doses that it has not seen.** The last column is the share of a left-out dose's samples that the better model's band holds.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    say(
        f"The better model leads by {span(lead, pct)}, so the doses hardly choose between the "
        "two. Their errors on another dose come mostly from what they share. The band holds "
        f"{span(held, pct)} of a left-out dose, so as with protocols it is too narrow."
    )

# %% [markdown]
# The fits to all the doses do choose for cisapride and verapamil, whose recovery between sweeps rules out trapping ({numref}`tab-drug-errors`). But that recovery lasts for only a moment of each step.
#
# ## From binding to a heartbeat
#
# Our cell is the human ventricular model of [Dutta et al. (2017)](https://doi.org/10.3389/fphys.2017.00616). For each drug we put the better model of {numref}`tab-drug-ranking` in the place of its hERG current.
# We pace it with and without the drug, and take the *lengthening* of APD90.
#
# A drug that is not trapped needs a time of about $1 / k_\mathrm{off}$ to reach its steady block, which is minutes for dofetilide. So we pace for three times that, but for 20 beats at least and 200 at most. That leaves dofetilide a little short of its steady block.
# A trapped drug needs no such wait, since the channels start in their steady state under the dose, and its block is the same at any voltage.

# %%
from functools import cache


@cache
def without_drug(model, gating, capacitance, beats):
    setup = {"capacitance": capacitance, "period": period, "beats": beats}
    return cell.pace(model, parameters=dict(gating), progress=False, **setup).apd(90)


def lengthening(model, parameters, capacitance, dose):
    beats = int(np.clip(3 / (parameters["koff"] * period), 20, 200))
    setup = {"capacitance": capacitance, "period": period, "beats": beats}
    beat = cell.pace(
        model, parameters=parameters, conditions={"D": dose}, progress=False, **setup
    )
    gating = tuple(item for item in parameters.items() if item[0] not in binding)
    return beat.apd(90) - without_drug(model, gating, capacitance, beats)


if ready:
    cell = im.load_cell(MILNES / "models/dutta-2017.mmt", current="ikr.IKr")
    capacitance = cell.pace(models["trapping"], beats=1).capacitance


# %% [markdown]
# We gave no capacitance in the last line, so it is the one with which our drug-free current carries the same charge as the cell's own.
#
# That gives one *estimate* for each drug and dose. There are three reasons to doubt it, and we have alternatives to try for each.
#
# | Source | Alternatives |
# |---|---|
# | Noise | The estimate moved by one standard error, along each of its three independent directions |
# | The binding model | The member for each dose, in both models. Here $h$ is held at its estimate from all the doses |
# | The channel model | The gates as three voltage protocols find them, with the binding fitted again for each |
#
# The last is the paper's own ensemble. We train it on a [real cell](real_cell.md) at 37 °C from [Kemp et al. (2021)](https://doi.org/10.1085/jgp.202112923), so it also differs from the authors' gates as one laboratory does from another.


# %%
def kemp(stem, played):
    return im.read_recording(
        KEMP / f"data/{stem}-WT-cell-2.csv",
        protocol=played,
        **{"reversal": -93.04, "junction": 4.5, "mask_ms": 1},
        **{"time_unit": "ms", "current_unit": "pA"},
    )


if ready:
    sine = KEMP / "data/Protocols/sine-wave-ramp-protocol.csv"
    steps = im.load_protocol(KEMP / "model-and-protocols/staircase1.mmt").segments
    (at,) = np.flatnonzero(steps[:, 1] == -70)  # this step was played with a ramp in it
    staircase = [*steps[:at], (10, -70, -70), (100, -70, -110), *steps[at + 1 :]]
    training = [
        kemp("SW/sine-wave", im.load_protocol(sine, time_unit="s", voltage_unit="mV")),
        kemp("Staircase/staircase1", im.Protocol(staircase)),
        kemp(
            "Inactivation/inactivation",
            KEMP / "model-and-protocols/inactivation-ramp.mmt",
        ),
    ]
    channels = im.fit_ensemble(im.load_model("beattie"), training, seed=seed)
    their_capacitance = cell.pace(channels, beats=1).capacitance
    gatings = channels.parameters.rename(columns={"g": "p9"}).to_dict("records")

# %% [markdown]
# Now we pace the cell with every alternative. This takes most of the chapter's time.

# %%
from concurrent.futures import ThreadPoolExecutor


def alternatives(drug):
    """Each as its source, its model, its parameters and its capacitance."""
    fit = fits[drug, best[drug]]
    model, estimate = fit.model, pd.Series(fit.parameters)
    yield "estimate", model, estimate, capacitance
    for step in np.linalg.cholesky(fit.covariance).T:
        moved = estimate.add(pd.Series(step, fit.covariance.index), fill_value=0)
        yield "noise", model, moved, capacitance
    for own in (fits[drug, kind] for kind in models):
        for member in by_dose(own, own.parameters["hill"]).fits:
            yield "binding model", own.model, member.parameters, capacitance
    for gating in gatings:
        data = recordings(drug, model, gating)
        again = im.fit(model, data, free=binding, fixed=gating, **options)
        yield "channel model", model, again.parameters, their_capacitance


if ready:
    labels, jobs = [], []
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        for drug, dose in therapeutic.items():
            for source, model, *rest in alternatives(drug):
                for multiple in multiples:
                    labels.append((drug, multiple, source, model.name))
                    jobs.append(
                        threads.submit(lengthening, model, *rest, multiple * dose)
                    )
    results = pd.DataFrame(labels, columns=["drug", "multiple", "source", "model"])
    results["ms"] = [job.result() for job in jobs]

# %% [markdown]
# {numref}`tab-drug-warnings` has the warnings of all these fits and beats.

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
# **The warnings so far.** A $k_\mathrm{off}$ at its bound belongs to diltiazem. Only the ratio of its two rates matters to a beat.
# :::
#
# Each source gets a variance from how far its alternatives lie from the estimate. For noise that is the sum of the squared distances, as in [the last chapter](heart_cell.md). For the other two sources it is their mean.

# %%
if ready:
    ms = results.set_index(["drug", "multiple", "source"])["ms"].sort_index()
    estimate = ms.xs("estimate", level="source")
    squares = ms.sub(estimate).pow(2).groupby(["drug", "multiple", "source"])
    variances = squares.mean().unstack()[["noise", "binding model", "channel model"]]
    variances["noise"] = squares.sum().xs("noise", level="source")
    deviation = np.sqrt(variances.sum(axis=1))
    shares = variances.div(variances.sum(axis=1), axis=0)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    drug_figures.lengthening(results, deviation, shares)
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-drug-lengthening
# :alt: For six drugs at one and four times the therapeutic dose, the lengthening of APD90 with its alternatives, beside bars that split its variance. Noise has no visible share in any of them.
#
# **What the block of hERG does to the action potential, and why we are unsure of it.** (a) The lengthening at 1 and 4 times the dose in therapy. The black mark is the estimate, with one standard deviation to each side, and each dot is an alternative.
# (b) Each source's share of the variance.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    first = estimate.xs(multiples[0], level="multiple")
    most, least = first.idxmax(), first.idxmin()
    leading = shares.groupby("drug").mean().idxmax(axis=1)
    others = leading.index[leading != "binding model"]
    say(
        f"At the lowest of these doses, the lengthening runs from "
        f"{sig(first[least])} ms for {least} to {sig(first[most])} ms for {most}. Over all the doses, its standard "
        f"deviation is {span(deviation / estimate, pct)} of the estimate. The binding model has "
        f"the largest share for every drug but {listed(others)}. Noise never has more than "
        f"{pct(shares['noise'].max(), 2)}."
    )

# %% [markdown]
# Noise is all that ordinary error bars report, and in {numref}`fig-drug-lengthening` its share is too small to see. So cleaner recordings of this protocol would not help. A protocol that tells the ways of binding apart might.
#
# Two of the shares hold more than their names say. Each recording is an average over cells, so any difference between those cells adds to the disagreement between the doses.
# And for most drugs the three channel models agree better with each other than with the estimate. Their share is then mostly the difference between two laboratories' channels.
#
# These shares depend on the alternatives that we thought of, and they leave out the errors of the cell's model. To say it again, this is the block of hERG alone. Verapamil also blocks the calcium current, which shortens the action potential, and none of that is here.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Suppose that a new experiment settled the way of binding. Keep only the alternatives with the estimate's own model. How much of the binding model's standard deviation is left?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
answer_1 = "This needs the recordings."
if ready:
    chosen = results["drug"].map(lambda drug: models[best[drug]].name)
    kept = results[
        (results["source"] == "binding model") & (results["model"] == chosen)
    ]
    distances = kept.set_index(["drug", "multiple"])["ms"].sub(estimate)
    variance = distances.pow(2).groupby(["drug", "multiple"]).mean()
    left = np.sqrt(variance / variances["binding model"])
    answer_1 = f"It falls to {span(left, pct)} of what it was, and to {pct(left.median())} for the median drug and dose."

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# {eval}`answer_1` What is left is the disagreement between the doses, within one model.
# :::
#
# :::{admonition} Exercise 2
# :class: tip
# We paced a trapped drug for only 20 beats, but a cell's ions go on moving for hundreds. Pace the cell for 300 beats, with trapped bepridil at its dose in therapy. Does it matter?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 2
answer_2 = "This needs the recordings."
if ready:
    bepridil = fits["bepridil", "trapping"]
    setup = {"capacitance": capacitance, "period": period, "progress": False}
    effects = [
        cell.pace(bepridil, conditions={"D": 33}, beats=n, **setup).apd(90)
        - cell.pace(bepridil, beats=n, **setup).apd(90)
        for n in (20, 300)
    ]
    answer_2 = (
        f"The lengthening goes from {sig(effects[0], 3)} to {sig(effects[1], 3)} ms."
    )

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# {eval}`answer_2` That is far more than the noise, but little beside the uncertainty of the binding model.
# :::
