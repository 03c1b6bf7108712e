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
# # Designing the next experiment
#
# One more recording should do two things. It should identify the model on its own, so that its fit makes a sound member. And it should go where the
# members disagree, so that it settles something. `design_protocol` searches for such a protocol, and here we try it against random ones.

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]
designs = 6  # each from its own seed
rivals = 18  # random protocols within the same limits

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import beyond_figures
from support.text import pct, share, show, sig

# %% [markdown]
# ## The design
#
# A protocol's *Fisher information* says how sharply its recording would pin down each combination of the parameters. We compare it with the average information of
# random protocols, find the combination on which it does worst, and raise that. So the design cannot neglect any part of the model.
#
# It also aims to divide the members more than nine in ten random protocols do. Asking for more is harmful: the search then repeats the one manoeuvre that divides them most,
# and a fit to that says little about the rest of the model.
#
# We use the Beattie ensemble of Case II. The arguments are the cell's limits: the range
# of voltage, the shortest step, the number of steps and the total length. The search starts from the best of 100 random protocols, and changes a few steps at a time.

# %%
import os
import warnings

import pandas as pd

import ionmodels as im

cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": 1, "protocols": protocols}
study = im.paper.run_case(2, **setting, cache=cache, progress=False)
ensemble = study.ensemble("beattie")
beattie, wang = im.load_model("beattie"), im.load_model("wang")

limits = {"voltages": (-120, 60), "shortest": 20, "steps": 40, "duration": 10_000}
designed = [
    im.design_protocol(ensemble, seed=(seed, 3, i), **limits) for i in range(designs)
]
random = [im.random_protocol(seed=(seed, 7, i), **limits) for i in range(rivals)]
band = ensemble.predict(designed[0])

# %% [markdown]
# `designed[0].save("next.csv")` writes the first of them ({numref}`fig-design`) as a table of segments, and the ending `.mmt` makes a Myokit protocol.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
beyond_figures.design(band, designed[0])


# %% [markdown]
# :::{figure}
# :name: fig-design
# :alt: A varied step protocol, above five predicted currents that differ most on the long steps and the spikes.
#
# **A designed protocol.** **a** Its voltage. **b** The members' predictions for it.
# :::
#
# ## Does it make a good member?
#
# Now we "run" each experiment with the Wang model, fit the result, and add that fit to the ensemble as a sixth member. The tests are d0 and twenty more random protocols.
# We settled on this search with the same two models, but with other seeds and other random tests.


# %%
def record(protocol, *key):
    times = protocol.times(0.5)
    return im.synthesize(wang, protocol, noise=noise, seed=(seed, *key), times=times)


d0 = study.recording("d0")
tests = [record(im.random_protocol(seed=(seed, 9, i)), 8, i) for i in range(20)]


def outcome(larger):
    bands = [(larger.predict(test, coverage=0.9), test) for test in tests]
    found = pd.DataFrame(
        b.summary(t) | {"score": b.interval_score(t)} for b, t in bands
    )
    on_d0 = larger.predict(d0, coverage=0.9).interval_score(d0)
    return {**found.mean().drop("width"), "on d0": on_d0}


def with_member(protocol, i):
    recording = im.synthesize(wang, protocol, noise=noise, seed=(seed, 5, i))
    with warnings.catch_warnings(action="ignore"):  # counted below
        member = im.fit(beattie, recording, seed=seed)
    return {
        "added": protocol.name,
        "spread": ensemble.predict(protocol).width.mean(),
        "alone": member.rmse_on(tests),
        **outcome(im.Ensemble([*ensemble.fits, member])),
        "identified": not member.unidentified,
    }


trials = pd.DataFrame(with_member(p, i) for i, p in enumerate(designed + random))
means = trials.drop(columns="identified").groupby("added").mean()
means.loc["nothing"] = outcome(ensemble)
ours, theirs = (trials.query("added == @name") for name in ("designed", "random"))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
names = {"spread": "spread on the protocol (nA)", "alone": "RMSE of its fit alone (nA)"}
names |= {"midpoint_rmse": "RMSE of the centre (nA)", "score": "interval score (nA)"}
beyond_figures.sixth_members(trials, means.loc["nothing"], names)

# %% [markdown]
# :::{figure}
# :name: fig-sixth-member
# :alt: Four dot plots of designed against random protocols. The designs have a wider spread, and a lower error of the centre. Their other errors are like those of most random protocols.
#
# **Each protocol as a sixth member.** **a** How far it divides the five members. **b, c, d** Errors on the random tests. The dashed lines are for the five members alone.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
headings = names | {"on d0": "score on d0 (nA)"}
show(means, percent=["coverage"], headings=headings)

# %% [markdown]
# :::{table}
# :name: tab-sixth-member
#
# **What one more member does**, averaged over the seeds. The coverage and the [interval score](calibrated_band.md) are of the 90% calibrated band.
# :::
#
# The model is identified by {eval}`share(int(ours["identified"].sum()), designs)` designs, and by {eval}`share(int(theirs["identified"].sum()), rivals)` random protocols. On average
# ({numref}`tab-sixth-member`) a design divides the members {eval}`sig(means.loc["designed", "spread"] / means.loc["random", "spread"])` times as much as a random protocol. Its fit, used alone,
# has an RMSE of {eval}`sig(means.loc["designed", "alone"])` nA, against {eval}`sig(means.loc["random", "alone"])` nA. It takes the error of the band's centre from
# {eval}`sig(means.loc["nothing", "midpoint_rmse"])` to {eval}`sig(means.loc["designed", "midpoint_rmse"])` nA, where a random protocol takes it to {eval}`sig(means.loc["random", "midpoint_rmse"])` nA.
#
# The gain in the band's score is smaller: {eval}`sig(means.loc["designed", "score"], 3)` nA, against {eval}`sig(means.loc["random", "score"], 3)` nA with a random protocol and
# {eval}`sig(means.loc["nothing", "score"], 3)` nA with nothing. Of all pairs of a design and a random protocol in {numref}`fig-sixth-member`, the design scores better in
# {eval}`pct((ours["score"].to_numpy()[:, None] < theirs["score"].to_numpy()).mean())`. The medians, {eval}`sig(ours["score"].median(), 3)` and {eval}`sig(theirs["score"].median(), 3)` nA, are closer than the means,
# since one bad random protocol weighs on those. With so few seeds, the gains in the score and in the lone fit could be chance.
#
# On d0 a sixth member of either kind makes the score *worse*: it goes from {eval}`sig(means.loc["nothing", "on d0"])` to {eval}`sig(means.loc["designed", "on d0"])` nA with a design. Rapid
# steps show errors of the model that d0 does not provoke, and the band widens for them.
#
# So design a protocol to prepare for voltages of any kind within your limits. Its clear gain is a better centre. It knows nothing of what you
# mean to predict. If that is an action potential, it may not help.
