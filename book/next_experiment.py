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
# # The next experiment
#
# A cell survives for only so long, and each recording uses up some of that time. The paper suggests two ways to spend it: record more protocols, and design the next protocol to make the members disagree as much as possible.
#
# **The question.** What do more protocols gain, and is a designed protocol better than a random one?

# %%
seed = 0
noise = 0.03  # nA
random_count = 18  # random protocols
design_count = 5  # designs of each kind, each from its own seed
limits = {"voltages": (-120, 60), "shortest": 20, "steps": 40, "duration": 10_000}

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import design_figures
from support.text import count, pct, share, show, sig

# %% [markdown]
# ## More protocols
#
# We start again from the five members of [Case II](case_2.md), where the Beattie model is fitted to the Wang model's currents.

# %%
import warnings

import numpy as np
import pandas as pd

import ionmodels as im

beattie = im.load_model("beattie")
wang = im.load_model("wang")

d0, *training = [
    im.synthesize(wang, im.load_protocol(f"d{i}"), noise=noise, seed=(seed, i))
    for i in range(6)
]
ensemble = im.fit_ensemble(beattie, training, seed=seed)


# %% [markdown]
# Now we draw {eval}`random_count` random sequences of voltage steps, record each, and fit each. The `limits` say what the cell can bear: the range of voltage in mV, the shortest step in ms, the number of steps, and the total length in ms.


# %%
def new_member(protocol, number):
    recording = im.synthesize(wang, protocol, noise=noise, seed=(seed, 5, number))
    with warnings.catch_warnings(action="ignore"):  # we count them below
        return im.fit(beattie, recording, seed=seed)


random_protocols = [
    im.random_protocol(seed=(seed, 7, i), name=f"random {i}", **limits)
    for i in range(random_count)
]
random_members = [new_member(p, i) for i, p in enumerate(random_protocols)]
large = im.Ensemble([*ensemble.fits, *random_members])

# %% [markdown]
# That makes {eval}`len(large.fits)` members. To see how the spread on d0 grows with their number, we draw subsets of each size at random. So a subset of five is seldom the ensemble of Case II, and its spread can be quite different.

# %%
times = d0.protocol.times(1.0)  # every ms
truth = im.simulate(wang, d0.protocol, times=times)
predictions = large.predict(d0.protocol, times=times).predictions
rng = np.random.default_rng(seed)

rows = []
for size in range(2, len(predictions) + 1):
    for _ in range(40):
        subset = rng.choice(predictions, size, replace=False)
        lower = subset.min(axis=0)
        upper = subset.max(axis=0)
        is_inside = (lower <= truth) & (truth <= upper)
        rows.append((size, np.mean(upper - lower), is_inside.mean()))
growth = (
    pd.DataFrame(rows, columns=["size", "width", "coverage"]).groupby("size").mean()
)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
design_figures.growth(growth)


# %% [markdown]
# :::{figure}
# :name: fig-growth
# :alt: Two plots against the number of members. The spread keeps widening, while its coverage rises quickly and then levels off well short of 100%.
#
# **The spread on d0 against the number of members**, averaged over the subsets. **a** Its width. **b** The share of samples at which it holds the noise-free truth.
# :::
#
# The spread keeps widening, but its coverage levels off at about {eval}`pct(growth["coverage"].iloc[-1])` ({numref}`fig-growth`). At the samples that the spread still misses, all the members err to the same side of the truth.
# So more protocols are no substitute for [calibration](calibrated_band.md).
#
# ## Two ways to design a protocol
#
# Suppose that there is time for just one more recording. Which protocol should it be? We try two ways to design it. Both start from a random protocol and improve it. The result depends on that start, so we make {eval}`count(design_count)` designs of each kind.
#
# **The widest spread.** The paper proposes to take the protocol on which the members disagree most, though it does not try that. We try it with a simple search.
# The search changes the voltage of one step, or swaps the lengths of two, and keeps the change if the spread gets wider. We call the result the *widest design*.


# %%
def mean_spread(protocol):
    return ensemble.predict(protocol, times=protocol.times(5.0) + 2.5).width.mean()


def widest_protocol(key, attempts=600):
    rng = np.random.default_rng(key)
    best = im.random_protocol(seed=key, **limits)
    best_width = mean_spread(best)
    for _ in range(attempts):
        steps = best.segments.copy()  # each row is a length and two voltages
        i, j = rng.integers(1, len(steps), size=2)
        if rng.random() < 0.5:
            steps[i, 1:] = rng.uniform(*limits["voltages"])
        else:
            steps[[i, j], 0] = steps[[j, i], 0]
        candidate = im.Protocol(steps)
        width = mean_spread(candidate)
        if width > best_width:
            best = candidate
            best_width = width
    return best


widest = [widest_protocol((seed, 2, i)) for i in range(design_count)]

# %% [markdown]
# **A balanced design.** The new recording will train a member of its own, so it must also pin down every parameter. That is the main aim of the package's `design_protocol`.
#
# The *Fisher information* says how sharply a protocol would pin down each combination of the parameters. For each combination, `design_protocol` divides the design's information by the average information of random protocols. It then changes the steps to raise the lowest of those ratios.
# The members' disagreement enters only as a constraint: their spread should be wider on the design than on 90% of random protocols.

# %%
balanced = [
    im.design_protocol(ensemble, seed=(seed, 3, i), **limits)
    for i in range(design_count)
]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
examples = {"the widest spread": widest[0], "a balanced design": balanced[0]}
design_figures.designs(ensemble, examples)

# %% [markdown]
# :::{figure}
# :name: fig-design
# :alt: Two step protocols, each above five predicted currents and the width of their spread. The first dwells at voltages where the members lie far apart. The second is more varied, and has a narrower spread.
#
# **The first design of each kind.** **a, b** The voltage. **c, d** The five members' predictions. **e, f** The width of their spread. Brief spikes run off the scale.
# :::
#
# The widest design mostly repeats one manoeuvre: a few brief, large steps, and then a long wait near −40 mV ({numref}`fig-design`a). The members disagree most during those waits, so their spread is wide for most of the protocol (c, e).
# The balanced design visits many voltages, and has a narrower spread (b, d, f).
#
# To use a design, `balanced[0].save("next.csv")` writes it as a table of steps.
#
# ## Which makes the better sixth member?
#
# We record each protocol, fit it, and add that fit to the ensemble as a sixth member. Then we try the ensemble's [calibrated band](calibrated_band.md) on twenty random test protocols.
#
# We did not use these tests when we developed `design_protocol`. But we did use the Beattie and Wang models, so the comparison may favour the balanced design a little.

# %%
tests = []
for i in range(20):
    protocol = im.random_protocol(seed=(seed, 9, i))
    sampled = protocol.times(0.5)
    tests.append(
        im.synthesize(wang, protocol, noise=noise, seed=(seed, 8, i), times=sampled)
    )


def judge(candidate):
    """The error of the band's centre and its interval score, on the tests and on d0."""
    errors = []
    scores = []
    for test in tests:
        band = candidate.predict(test, coverage=0.9)
        errors.append(band.summary(test)["midpoint_rmse"])
        scores.append(band.interval_score(test))
    on_d0 = candidate.predict(d0, coverage=0.9).interval_score(d0)
    return {"centre": np.mean(errors), "score": np.mean(scores), "score on d0": on_d0}


# %%
sixth_members = {
    "random": random_members,
    "widest": [new_member(p, 100 + i) for i, p in enumerate(widest)],
    "balanced": [new_member(p, 200 + i) for i, p in enumerate(balanced)],
}

rows = []
for kind, members in sixth_members.items():
    for member in members:
        row = judge(im.Ensemble([*ensemble.fits, member]))
        row["protocol"] = kind
        row["spread"] = mean_spread(member.recordings[0].protocol)
        row["alone"] = member.rmse_on(tests)
        row["unidentified"] = bool(member.unidentified)
        rows.append(row)
trials = pd.DataFrame(rows)
before = judge(ensemble)
unidentified = trials.groupby("protocol")["unidentified"].sum()
medians = trials.drop(columns="unidentified").groupby("protocol", sort=False).median()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
labels = {
    "spread": "spread on the protocol (nA)",
    "alone": "RMSE of the new member (nA)",
    "centre": "RMSE of the centre (nA)",
    "score": "interval score (nA)",
}
design_figures.sixth_members(trials, before, labels)

# %% [markdown]
# :::{figure}
# :name: fig-sixth-member
# :alt: Four dot plots of random, widest and balanced protocols. The widest designs have the widest spread and the best centre, but by far the worst new member and the worst score.
#
# **Each protocol as a sixth member.** **a** How much the five members disagree on it. **b to d** Errors on the tests, where lower is better. The axis of **b** is logarithmic. The dashed lines are for the five members alone.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
table = medians[[*labels, "score on d0"]]
table.loc["no sixth member"] = before
show(
    table,
    headings=labels | {"score on d0": "interval score on d0 (nA)"},
    download=trials,
)

# %% [markdown]
# :::{table}
# :name: tab-sixth-member
#
# **What one more member does**, as medians over the protocols of each kind. The two RMSEs and the first interval score are measured on the test protocols.
# :::
#
# {numref}`fig-sixth-member` shows every trial, and {numref}`tab-sixth-member` sums them up. There are three things to see.
#
# **A design improves the centre.** Without a sixth member the centre's RMSE is {eval}`sig(before["centre"], 3)` nA. The widest design cuts it to {eval}`sig(medians.loc["widest", "centre"], 3)` nA, and the balanced one to {eval}`sig(medians.loc["balanced", "centre"], 3)` nA ({numref}`fig-sixth-member`c).
# A random protocol can do as well, but it can also gain nothing.
#
# **The widest design makes a bad member.** Its one manoeuvre says little about the rest of the model, so {eval}`share(int(unidentified["widest"]), design_count)` of the members from widest designs are [unidentified](identifiability.md): their data do not pin down their parameters.
# Such a member predicts wildly ({numref}`fig-sixth-member`b), and adding it makes the band's score worse (d). By contrast, {eval}`count(int(unidentified["balanced"]))` of the members from balanced designs are unidentified.
#
# A bad member does not spoil the centre, because the centre is not built from the members. It comes from fits to several protocols together, in which the other protocols pin down the parameters.
#
# **The band gains little.** A balanced design scores only slightly better than a random protocol, and with so few designs that could be chance. On d0, every kind of sixth member makes the median score worse.
# The added protocols provoke errors of the model that action potentials do not, and the band widens to allow for them.
#
# ## The answer
#
# More protocols widen the spread, but even with {eval}`len(large.fits)` members it holds the truth at only {eval}`pct(growth["coverage"].iloc[-1])` of the samples.
#
# Compared with the five members alone, adding a designed protocol dependably lowers the error of the band's centre, here by {eval}`pct(1 - medians.loc["balanced", "centre"] / before["centre"])` for the balanced design. The paper's proposal, the widest spread, does that slightly better still.
# But its recording cannot train a member on its own, so for an ensemble use the balanced design.
#
# Neither design knows what you mean to predict. On the action potentials of d0, neither improved the band's median score.
#
# So far we have blamed the model for every disagreement. The [next part](identifiability.md) of the book asks what else can cause one.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# The spread grows with the number of members, so it cannot compare ensembles of different sizes. `predict(..., percentiles=(10, 90))` gives the range of the middle 80% of the members instead.
# Does that range hold the truth at 80% of the samples of d0?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
whole = large.predict(d0.protocol, times=times).summary(truth)
middle = large.predict(d0.protocol, times=times, percentiles=(10, 90)).summary(truth)

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# No, it holds {eval}`pct(middle["coverage"])`. The percentiles describe the members, and make no claim about the truth.
# But dropping the extreme members loses little coverage: the whole spread holds {eval}`pct(whole["coverage"])`, and is {eval}`sig(whole["width"] / middle["width"])` times as wide.
# :::
