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
# # Real cells
#
# So far a model has made all our data. A real cell is harder. No model that we have is right for it, its noise is not ideal, and it changes while it is recorded.
# The paper uses synthetic data only.
#
# **The question.** Does the 90% band hold 90% of a real cell's current, under a protocol that it was not trained on?

# %%
seed = 0
level = 0.9  # the coverage asked for
other_levels = [0.5, 0.8, 0.95]

# %% [markdown]
# ## One cell
#
# {numref}`fig-cell-recordings` shows the hERG current of one cell, which [Beattie et al. (2018)](https://doi.org/10.1113/JP275733) recorded under several protocols. They call it cell 5.
# One protocol is a sum of sine waves, and one is a train of action potentials. The other two repeat a voltage step many times, one to measure activation and the other to measure inactivation.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import warnings
from html import escape

from IPython.display import HTML, display
from support import cell_figures, explore, real_cells
from support.text import count, listed, missing, pct, say, share, show, sig, span

warned = []  # there are many, so we collect them, and list them at the end
warnings.showwarning = lambda warning, *_, **__: warned.append(warning)

data_sets = real_cells.read_all()
if cell := data_sets.get("Beattie 5"):
    cell_figures.recordings(cell)
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-cell-recordings
# :alt: Four voltage protocols, each above the current that it evoked in one real cell.
#
# **The recordings of Beattie's cell 5.** We train on **a** to **c**, and predict **d**. In **b** and **c** a step is repeated many times, with a different length or voltage each time. Panel **b** shows the first of two such recordings. Each panel has its own scales.
# :::

# %% jupyter={"source_hidden": true} tags=["remove-input"]
real_cells.say_what_is_absent(data_sets)

# %% [markdown]
# We fit the Beattie model three times: to the sine waves, to the activation steps and to the inactivation steps. Those three members then predict the action potentials.
#
# In the code, `real_cells` is the book's module for reading the recordings. It has put them all in `data_sets`, and those of cell 5 in `cell`, which is `None` if you have not downloaded them.

# %%
import numpy as np
import pandas as pd

import ionmodels as im

beattie = im.load_model("beattie")
if cell:
    ensemble = im.fit_ensemble(beattie, real_cells.training(cell), seed=seed)
    beats = real_cells.beats(cell)
    spread = ensemble.predict(beats)
    band = ensemble.predict(beats, coverage=level)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if cell:
    views = {
        "middle beats": (3650, 5000, -0.1, 1.6),
        "a spike": (4040, 4100, -0.2, 3),
        "last beats": (5600, 7310, -0.1, 1.6),
        "everything": (0, beats.protocol.duration, -3, 4),
    }
    display(explore.zoom(spread, beats, views, wider=band))
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-cell-explore
# :alt: The recorded current during several action potentials, with three predictions and the spread between them.
#
# **The three members predict the action potentials.** Their spread is yellow, and the calibrated band is blue. Drag over the currents to zoom. Untick a member to take it
# out of the spread. In print, or without JavaScript, the figure stays on the middle beats.
# :::
#
# In {numref}`fig-cell-explore` the members disagree widely about the broad peak of current late in each beat. One model, fitted to one cell, gives three different answers, just as in the paper's synthetic cases.

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if cell:
    say(
        f"The spread holds {pct(spread.summary(beats)['coverage'])} of this recording, and "
        f"the calibrated band holds {pct(band.summary(beats)['coverage'])}."
    )

# %% [markdown]
# ## Thirteen data sets
#
# One cell proves little, so we repeat this on all the recordings below. A *data set* is the recordings of one cell, either with a drug or without.
#
# | Laboratory | Data sets | Training protocols |
# |---|---|---|
# | [Beattie et al. (2018)](https://doi.org/10.1113/JP275733), at room temperature | Three cells | Sine waves, activation steps and inactivation steps |
# | [Kemp et al. (2021)](https://doi.org/10.1085/jgp.202112923), at 37 °C | Two cells with normal hERG (WT) and three with a mutation (R56Q). Each was recorded with and without a drug (RPR) that increases the current. So "WT 1 + RPR" is the first normal cell, with the drug | Sine waves, a staircase of steps and inactivation steps |
#
# Both laboratories also recorded under the same protocol of action potentials, which is our test. For each data set we compare the band with the four rivals of the [last chapter](calibrated_band.md), and with a fifth.
#
# The fifth is the *jackknife+* of [Barber et al. (2021)](https://doi.org/10.1214/20-AOS1965), a method of conformal prediction. It leaves out each protocol in turn, measures the errors on that protocol, and puts errors of that size around the new prediction.
# Its coverage is guaranteed if the new samples are exchangeable with the old ones. Samples from a new protocol are not exchangeable, so the guarantee does not apply here.

# %%
from support import rivals

ensembles = {}
tables = []
for name, data_set in data_sets.items():
    ensembles[name] = im.fit_ensemble(beattie, real_cells.training(data_set), seed=seed)
    test = real_cells.beats(data_set)
    table = rivals.compare(ensembles[name], [test], level, with_jackknife=True)
    tables.append(table.assign(data_set=name))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if data_sets:
    from scipy.stats import gmean

    results = pd.concat(tables).set_index(["method", "data_set"]).drop(columns="test")
    methods = results.groupby("method", sort=False)
    overall = methods[["coverage", "where current flows"]].mean()
    overall["lowest coverage"] = methods["coverage"].min()
    overall["score"] = methods["score"].agg(gmean)
    display(show(overall, 3, percent=overall.columns[:3], download=results))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-cell-bands
#
# **The calibrated band and its rivals on the action potentials.** "Coverage" and "where current flows" are means over the data sets, and "lowest coverage" is that of the worst data set.
# The interval score is a geometric mean, and lower is better. The download has every data set.
# :::
#
# The calibrated band has the best interval score in {numref}`tab-cell-bands`. It also has the best coverage *where current flows*, at the tenth of the samples with the largest current.

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if data_sets:
    flowing = overall["where current flows"]
    say(
        f"At those samples the band holds {pct(flowing['calibrated band'])}, while the usual "
        f"practice, one pooled fit, holds {pct(flowing['pooled fit'])}. The jackknife+ comes "
        f"closest, with {pct(flowing['jackknife+'])}. But the jackknife+ adds the same "
        "errors everywhere, so it is too wide where little current flows, and scores worse."
    )

# %% [markdown]
# These data sets helped us to choose the form of the band, so they flatter it. An [appendix](appendix_calibration.md) measures by how much.
#
# ## The best data set and the worst
#
# Coverage alone does not make a band useful, since a very wide band holds everything. So we rank the data sets by their interval score.
# We divide each score by the root-mean-square size of the current, so that large and small cells compare fairly.

# %%
relative_scores = {}
bands = {}
for name, data_set in data_sets.items():
    test = real_cells.beats(data_set)
    bands[name] = ensembles[name].predict(test, coverage=level)
    size = np.sqrt(np.mean(test.current**2))
    relative_scores[name] = bands[name].interval_score(test) / size
ranked = sorted(relative_scores, key=relative_scores.get)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if data_sets:
    panels = {}
    for end, name in ("best", ranked[0]), ("worst", ranked[-1]):
        title = f"{end}: {name}, with a relative score of {sig(relative_scores[name])}"
        panels[title] = bands[name], real_cells.beats(data_sets[name])
    cell_figures.beats(panels)
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-cell-band
# :alt: Several action potentials, above the recorded current of two cells. In the best a thin band follows the data. In the worst the band is about as wide as the current is large.
#
# **The calibrated band on the later action potentials.** **a** The data set with the best relative score. **b** The one with the worst.
# :::
#
# In the best data set the band is thin, and the data leave it at the top of the last beat ({numref}`fig-cell-band`a). In the worst, the centre lies above the data between the beats, and the band is about as wide as the current is large (b).
# Such a wide band is still informative: it warns you that this model, with these recordings, gives only a rough prediction for this cell.
#
# ## Other levels and other protocols
#
# So far we have asked only for 90%, and predicted only the action potentials. Now we let each of a data set's four protocols be the test in turn, and train on the other three. We ask for several levels each time.

# %%
rows = []
for name, data_set in data_sets.items():
    fits = dict(zip(ensembles[name].names, ensembles[name].fits, strict=True))
    fits[real_cells.BEATS] = im.fit(beattie, real_cells.beats(data_set), seed=seed)
    for target, recordings in data_set.items():
        others = [kind for kind in fits if kind != target]
        if target == real_cells.BEATS:
            predictor = ensembles[name]  # it is calibrated already
        else:
            predictor = im.Ensemble([fits[kind] for kind in others], others)
        for asked in [level, *other_levels]:
            held = [predictor.predict(r, coverage=asked).summary(r) for r in recordings]
            rows.append((name, target, asked, pd.DataFrame(held)["coverage"].mean()))
stated = pd.DataFrame(rows, columns=["set", "target", "asked", "coverage"])

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if data_sets:
    cell_figures.stated_against_observed(stated)
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-cell-coverage
# :alt: Observed coverage against the coverage asked for. For the action potentials the points lie near the diagonal and mostly above it. For the other protocols they scatter widely around it.
#
# **Observed coverage against the level asked for.** Each point is one protocol of one data set, moved a little sideways so that it can be seen. A perfect band would lie on the diagonal.
# **a** Predicting the action potentials. **b** Predicting each of the other protocols.
# :::
#
# The points in {numref}`fig-cell-coverage` roughly follow the diagonal, and in panel a most lie above it. But they scatter widely, most of all at low levels and on the other protocols.

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if data_sets:
    at_level = stated[stated["asked"] == level]
    elsewhere = at_level[at_level["target"] != real_cells.BEATS]
    worst = elsewhere.loc[elsewhere["coverage"].idxmin()]
    say(
        f"In panel b the {pct(level)} band holds {pct(elsewhere['coverage'].mean())} on "
        f"average. At worst it holds only {pct(worst['coverage'])}, on the {worst['target']} "
        f"protocol of the data set “{worst['set']}”."
    )

# %% [markdown]
# ## About the recordings
#
# The recordings are the work of Beattie et al. (CC BY 4.0) and Kemp et al. (BSD 3-Clause), and are not part of this project. `make data` downloads them from the repositories `mirams/sine-wave` and
# `CardiacModelling/R56Q-modelling`. If you have them already, set `IONMODELS_DATA` and `IONMODELS_KEMP` to their folders.
#
# The module `book/support/real_cells.py` reads them. Each jump in voltage charges the membrane, which adds a spike of current that does not pass through the channels. So the module leaves out those few ms. For Kemp's cells it also corrects the voltage by a known offset, the *junction potential*.
#
# As a check, we compare our fit to the sine waves of cell 5 with the one that [Clerx et al. (2019a)](https://doi.org/10.1016/j.bpj.2019.08.001) published.

# %% jupyter={"source_hidden": true} tags=["remove-input"]
published = [2.2602e-4, 6.9926e-2, 3.4490e-5, 5.4614e-2, 8.7332e-2]
published += [8.9333e-3, 5.1497e-3, 3.1560e-2, 0.15243]  # p1 to p8, and g
if cell:
    gap = (ensemble.parameters.loc["sine"] / published - 1).abs().max()
    say(f"No parameter differs by more than {pct(gap, 1)}.")

# %% [markdown]
# The package gives [warnings](warnings.md) on these real recordings, and we hide none of them.

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if data_sets:
    texts = list(dict.fromkeys(map(str, warned)))
    weak = sum(
        any(fit.unidentified for fit in each.fits) for each in ensembles.values()
    )
    say(
        f"In {share(weak, len(data_sets))} data sets, a training protocol leaves some "
        "parameter [unidentified](identifiability.md), which means that its data do not "
        "pin the parameter down. For the band, such a member is "
        "[fitted again](appendix_calibration.md), with that parameter fixed at its value "
        "in one fit to all the training data. The spread keeps the member as it is."
    )
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    summary = f"<summary>Show all {len(texts)} warnings</summary>"
    display(HTML(f"<details>{summary}<ul>{items}</ul></details>"))

# %% [markdown]
# ## The answer

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if data_sets:
    ours = overall.loc["calibrated band"]
    say(
        f"On average, yes. Over {count(len(data_sets))} data sets the {pct(level)} band holds "
        f"{pct(ours['coverage'])} of the samples under the action potentials, and "
        f"{pct(ours['where current flows'])} where current flows. It scores better than "
        "each of its five rivals."
    )
else:
    missing()

# %% [markdown]
# For one protocol in one cell, the band can be far off. And these are only eight cells, with one channel and one model. So check the band on a protocol of your own that no member was trained on.
#
# A better model should give a narrower band. The [next chapter](model_choice.md) looks for one.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Beattie's activation steps come as two recordings, and we fitted them together as one member. Why not make each a member? Fit the first recording of cell 5 alone, and predict the action potentials with it.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
finding = "This needs the recordings."
if cell:
    alone = im.fit(beattie, cell["activation"][0], seed=seed)
    finding = (
        f"The fit's RMSE is {sig(alone.rmse)} nA on its own recording, and "
        f"{sig(alone.rmse_on(beats))} nA on the action potentials. "
        f"It leaves {listed(alone.unidentified)} unidentified."
    )

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# {eval}`finding`
#
# In that recording the repeated step always goes to the same voltage, and only its length changes. So the recording cannot show how the rates depend on voltage. The prediction at other voltages is therefore absurd. As a member it would widen the spread for a reason that has nothing to do with discrepancy.
# :::
