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
# # Your own model
#
# Nothing in the method is special to hERG. Here we import two published models of the heart's fast sodium current, which
# opens and shuts within a millisecond or two. One plays the cell, and we fit the other to it. Then we ask what the paper asks: does the spread of
# the fits show that the model is wrong?

# %%
seed = 0
noise = 0.3  # nA
interval = 0.02  # ms between samples
members = 5
level = 0.9  # the coverage asked for

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
import json
from pathlib import Path

import pandas as pd
from support import traces
from support.text import listed, pct, share, show, sig, span

record = json.loads(Path("../benchmarks/record.json").read_text())
herg = pd.DataFrame(record["herg_ranking"]["rows"]).set_index("model")
herg = herg.sort_values("cross_rmse").astype({"parameters": int, "unidentified": int})

# %% [markdown]
# ## Import a current
#
# `load_model` opens a Myokit `.mmt` file or a CellML file. This one holds the model of
# [Gray and Franz (2020)](https://doi.org/10.1152/ajpheart.00557.2019), which has two gates.

# %%
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

import ionmodels as im

warnings.simplefilter("ignore", im.IdentifiabilityWarning)  # the text reports them
print(Path("models/gray_franz.mmt").read_text().partition("[ina]")[2])
model = im.load_model("models/gray_franz.mmt")

# %% [markdown]
# The import finds the gates, and takes the current's own constants as its parameters ({numref}`tab-own-parameters`). The concentrations only
# set the reversal potential, {eval}`sig(model.reversal, 3)` mV, and a recording brings its own.

# %%
show(model.describe())

# %% [markdown]
# :::{table}
# :name: tab-own-parameters
#
# **What a fit will search.** A shift in voltage moves on a linear scale, and the others on a logarithmic one. The conductance has no upper bound.
# :::
#
# A whole cell has several currents, so we name one. Our second file has two from the ventricular cell of
# [Beeler and Reuter (1977)](https://doi.org/10.1113/jphysiol.1977.sp011853). Its sodium current has a third gate, $j$, which makes it recover slowly from inactivation.

# %%
cell = im.load_model("models/beeler_reuter.mmt", current="ina.INa")
for line in cell.current, *cell.notes:
    print(line)
print("beta of m:", cell.rates["m_beta"])


# %% [markdown]
# Read the notes of every import, since they say what was converted, held or assumed. This file has bare numbers in its equations, so the import gave them
# names: `m_beta_1` is the first number in that rate. The 72 stays a number, because moving it would only do what `m_beta_1` does.
#
# ## One fit for each protocol
#
# The protocols are short and finely sampled. Each is a random run of steps.


# %%
def record_from(truth, protocol, *key):
    times = protocol.times(interval)
    return im.synthesize(
        truth, protocol, times=times, noise=noise, seed=(seed, *key), reversal=50
    )


def steps(*key, name="random"):
    limits = {"voltages": (-120, 20), "shortest": 2, "steps": 60, "duration": 600}
    return im.random_protocol(seed=(seed, *key), holding=-100, name=name, **limits)


protocols = [steps(0, i, name=f"r{i + 1}") for i in range(members)]
data = [record_from(cell, protocol, 1, i) for i, protocol in enumerate(protocols)]
ensemble = im.fit_ensemble(model, data, seed=seed)

errors = pd.DataFrame([fit.standard_errors for fit in ensemble.fits])
excess = ensemble.parameters.std() / errors.mean()
loose = [
    f"{', '.join(f.unidentified)} in {f.name}" for f in ensemble.fits if f.unidentified
]
show(ensemble.parameters)

# %% [markdown]
# :::{table}
# :name: tab-own-estimates
#
# **The Gray–Franz model, fitted to each protocol on the Beeler–Reuter current.** The units are those of the table above.
# :::
#
# The estimates in {numref}`tab-own-estimates` depend on the protocol. Their standard deviations are {eval}`span(excess)` times the standard errors that each
# fit reports. The warnings name these as unidentified: {eval}`listed(loose)`. As a control, we let the model itself play the cell.

# %%
twin = replace(model, parameters=ensemble.parameters.median().to_dict())
own = [record_from(twin, protocol, 2, i) for i, protocol in enumerate(protocols)]
control = im.fit_ensemble(model, own, seed=seed)
control_errors = pd.DataFrame([fit.standard_errors for fit in control.fits])
control_excess = control.parameters.std() / control_errors.mean()

# %% [markdown]
# The same ratios are then {eval}`span(control_excess)`. So the excess comes from the wrong model, as it does for hERG.
#
# ## A premature beat
#
# The sodium current that is left for an early beat decides how fast that beat travels. We predict it with a stylised action potential and a second one soon after.

# %%
rest = 15  # ms between the beats
beat = [(1, -85, -55), (1, -55, 25), (150, 25, 0), (60, 0, -85)]
beats = im.Protocol([(5, -85, -85), *beat, (rest, -85, -85), *beat[:3]], holding=-85)
unseen = record_from(cell, beats, 3)
truth = im.simulate(cell, beats, times=unseen.times, reversal=50)
spread = ensemble.predict(unseen)

second = unseen.times > beats.edges[6]
true_peaks = [-truth[part].min() for part in (~second, second)]
peaks = [-spread.predictions[:, part].min(axis=1) for part in (~second, second)]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
starts = {"first beat": beats.edges[1], "premature beat": beats.edges[6]}
windows = {name: (start, start + 3.5) for name, start in starts.items()}
traces.close_ups({"": spread}, beats, windows, truth=truth)

# %% [markdown]
# :::{figure}
# :name: fig-own-beats
# :alt: The voltage of two action potentials, and below it the predicted and the true sodium current during each upstroke.
#
# **The members' predictions for two upstrokes.** Each coloured line is one fit, and the dashed line is the cell's true current.
# :::
#
# The members disagree most at the peak ({numref}`fig-own-beats`). For the first beat they predict {eval}`span(peaks[0])` nA inward, and the truth
# is {eval}`sig(true_peaks[0])` nA. For the premature beat they predict {eval}`span(peaks[1])` nA, against {eval}`sig(true_peaks[1])` nA. So the spread
# warns that the peak is not to be trusted, but it does not bound the error. The cell loses {eval}`pct(1 - true_peaks[1] / true_peaks[0])` of its peak in the
# early beat, and the members only {eval}`span(1 - peaks[1] / peaks[0], pct)`. None of them has the slow gate, so they share this error.
#
# The [calibrated band](calibrated_band.md) works on any model too. We test it on new step protocols, and on the two upstrokes alone.

# %%
tests = [record_from(cell, steps(4, i), 5, i) for i in range(10)]
held = [ensemble.predict(t, coverage=level).summary(t)["coverage"] for t in tests]

band = ensemble.predict(unseen, coverage=level)
at_peaks = band.summary(unseen, flowing=True)["coverage"]

# %% [markdown]
# Asked for {eval}`pct(level)`, it holds {eval}`span(held, pct)` of the samples of the step protocols. But a sodium current is near zero for most of the time,
# and those samples are easy. In the beats, [where current flows](calibrated_band.md), the band holds {eval}`pct(at_peaks)`. That is the figure by which to judge a band for a brief current.
#
# ## Choose what is fitted
#
# By default every parameter is free. `free` names the ones to fit, and `bounds` replaces their limits. Here we keep the published time constants, and fit
# all the recordings together.

# %%
free = ["g", "V_m", "k_m", "V_h", "k_h"]
some = im.fit(model, data, free=free, bounds={"V_h": (-90, -50)}, seed=seed)
every = im.fit(model, data, seed=seed)

# %% [markdown]
# That leaves an RMSE of {eval}`sig(some.rmse)` nA, against {eval}`sig(every.rmse)` nA with every parameter free, and a noise of {eval}`noise` nA.
# `every.export("fitted.mmt")` writes the result for Myokit. The same choices exist in a study file and on the command line:
#
# ```shell
# ionmodels model cell.cellml --current ina.INa
# ionmodels fit cell.cellml cell.abf --current ina.INa --reversal 50 \
#     --free g,V_h --bound V_h=-90:-50
# ```
#
# [Model files](model_files.md) says what can be imported, and how to write a model by hand.
#
# ## A dozen hERG structures on a real cell
#
# With an import, comparing structures takes one loop. We ranked {eval}`len(herg)` of the hERG models in
# [markov-builder](https://github.com/CardiacModelling/markov-builder/tree/thirty_models) on Beattie's [cell 5](real_cell.md). Each has three members: the sine wave, the two activation
# protocols together, and the inactivation protocol. The action potentials play no part in the ranking. This takes {eval}`sig(herg["seconds"].sum() / 60)` minutes, so
# {numref}`tab-own-herg` is not computed with the book: it is the record of `make bench ARGS=herg_ranking`.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
names = {"unseen_rmse": "RMSE on the action potentials (nA)"}
names["unidentified"] = "unidentified members"
columns = ["parameters", "training_rmse", "cross_rmse", *names]
ranks = herg.corr("spearman")["unseen_rmse"]
show(herg[columns].rename(columns=names))

# %% [markdown]
# :::{table}
# :name: tab-own-herg
#
# **Structures in order of their cross-protocol RMSE**, by their numbers in markov-builder. Number 3 is the Beattie model. Each RMSE is a mean over the members.
# :::
#
# Structure {eval}`int(herg.index[0])` carries over best between the protocols, and its RMSE on the action potentials is {eval}`sig(herg["unseen_rmse"].iloc[0])` nA,
# against {eval}`sig(herg["unseen_rmse"][3])` nA for the Beattie model. Across the structures, the rank correlation of that unseen error with the cross-protocol RMSE is
# {eval}`sig(ranks["cross_rmse"])`, and with the training RMSE it is {eval}`sig(ranks["training_rmse"])`. So a closer fit says little about prediction. This is one cell, and in
# {eval}`share(int((herg["unidentified"] > 0).sum()), len(herg))` structures some member has an unidentified parameter.
