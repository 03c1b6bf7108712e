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
# # A real cell
#
# The paper tries its method on synthetic data only. Here we apply it to cell 5 of [Beattie et al. (2018)](https://doi.org/10.1113/JP275733),
# a CHO cell expressing hERG, recorded at room temperature. We train the Beattie model on their
# sine-wave protocol and on three traditional step protocols, and predict their action-potential recording.
#
# The recordings are by Kylie Beattie and colleagues, under the CC BY 4.0 licence, and they are not part of
# this project. `make data` downloads them from the authors' repository, `mirams/sine-wave`, and checks them.
# If you have them already, set `IONMODELS_DATA` to their folder.

# %%
seed = 0
level = 0.9  # the coverage asked for
large = 0.5  # nA; the size above which a current counts as large

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from IPython.display import HTML, Markdown, display
from support import explore, model_figures, traces
from support.text import listed, pct, show, sig


def say(text):
    display(Markdown(text))


def missing():
    display(HTML("<p>Missing: this needs the recordings.</p>"))


# %% [markdown]
# ## One member for each protocol
#
# The authors have subtracted the leak and the current that remains under the blocker dofetilide. We mask
# 5 ms after each voltage jump, where charging the membrane makes a spike, and take the reversal potential from 4 mM potassium outside, 130 mM inside and
# 21.4 °C.

# %%
import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import ionmodels as im

warnings.simplefilter("ignore", im.IdentifiabilityWarning)  # a table reports them
folder = Path("..", os.environ.get("IONMODELS_DATA") or "data/beattie2018")
training = [
    "sine_wave",
    "activation_kinetics_1",
    "activation_kinetics_2",
    "inactivation",
]


def read(name):
    file = f"{name}_16713110_dofetilide_subtracted_leak_subtracted.mat"
    return im.read_recording(
        folder / "ExperimentalData/16713110" / file,
        protocol=folder / f"Protocols/{name}_protocol.mat",
        interval=0.1,
        voltage_unit="mV",
        current_unit="nA",
        reversal=im.nernst(outside=4, inside=130, celsius=21.4),
        mask_ms=5,
        name=name,
    )


data = {name: read(name) for name in [*training, "ap"]} if folder.is_dir() else {}

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if not data:
    say(
        "**This copy of the book was built without the recordings, so the results of this page are "
        "missing.** Run `make data`, and then `make book`."
    )

# %% [markdown]
# Each training recording gets a fit of its own ({numref}`fig-cell-fits`), which then predicts the action potentials ({numref}`tab-cell-members`).

# %%
# The sine-wave fit of Clerx et al. (2019), for comparison only.
published = {"p1": 2.2602e-4, "p2": 6.9926e-2, "p3": 3.4490e-5, "p4": 5.4614e-2}
published |= {"p5": 8.7332e-2, "p6": 8.9333e-3, "p7": 5.1497e-3, "p8": 3.1560e-2}
published |= {"g": 0.15243}

if data:
    beattie, ap = im.load_model("beattie"), data["ap"]
    separate = im.fit_ensemble(beattie, [data[name] for name in training], seed=seed)
    errors = {fit.name: fit.rmse_on(ap) for fit in separate.fits}
    sine, worst = separate.fits[0], max(errors, key=errors.get)
    gap = max(abs(sine.parameters[p] / value - 1) for p, value in published.items())
    useless = separate.predict(ap)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if data:
    model_figures.fitted(separate.fits)
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-cell-fits
# :alt: Four voltage protocols, each beside a recorded current that the fitted model follows closely.
#
# **The training recordings** in grey, each with the Beattie model fitted to it alone. The sweeps of each traditional
# protocol are laid end to end.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if data:
    rows = [
        (f.name, f.rmse, errors[f.name], ", ".join(f.unidentified) or "none")
        for f in separate.fits
    ]
    columns = ["trained on", "own RMSE (nA)", "RMSE on the action potentials (nA)"]
    table = pd.DataFrame(rows, columns=[*columns, "unidentified"])
    display(show(table.replace("_", " ", regex=True)))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-cell-members
#
# **Each member on its own recording and on the action potentials**, with the parameters that it leaves unidentified.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if data:
    say(
        f"Every fit follows its own recording, and the sine-wave parameters are within {pct(gap, 1)} "
        "of those published by "
        "[Clerx et al. (2019a)](https://doi.org/10.1016/j.bpj.2019.08.001). "
        f"But the member trained on {worst.replace('_', ' ')} misses the action-potential recording by "
        f"{sig(errors[worst], 3)} nA. That protocol does not [identify](identifiability.md) the model, "
        "and the diagnostic says so without seeing the action potentials. With such a member the "
        f"spread is {sig(useless.width.mean())} nA wide, and useless."
    )

# %% [markdown]
# ## Grouping the weak protocols
#
# We join the two activation protocols to train one member. That leaves three members, the fewest that can be
# calibrated. {numref}`fig-cell-band` shows their bands, and {numref}`fig-cell-explore` lets you look closer.

# %%
if data:
    activation = [data["activation_kinetics_1"], data["activation_kinetics_2"]]
    joined = im.fit(beattie, activation, seed=seed)
    names = ["sine", "activation", "inactivation"]
    ensemble = im.Ensemble([sine, joined, separate.fits[-1]], names)
    spread, calibrated = ensemble.predict(ap), ensemble.predict(ap, coverage=level)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if data:
    shown = {"the spread": spread, f"calibrated to {pct(level)}": calibrated}
    parts = {"a middle beat": (3730, 4040), "the last beat": (6640, 7310)}
    traces.close_ups(shown, ap.protocol, parts, data=ap, members=False)
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-cell-band
# :alt: In a middle beat both bands hold the recorded current. In the last beat it lies above the spread, and near the top of the wider calibrated band.
#
# **The action-potential recording**, which no member was trained on. **a, b** The spread of the three members, with the data in grey. It holds much of the middle beat, and falls below the last. **c, d** The calibrated band.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if data:
    views = {
        "middle beats": (3650, 5000, -0.1, 1.3),
        "a spike": (4040, 4100, -0.2, 3),
        "last beats": (5600, 7310, -0.1, 1.3),
    }
    views["everything"] = 0, ap.protocol.duration, -3, 4
    display(explore.zoom(spread, ap, views, wider=calibrated))
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-cell-explore
# :alt: The recorded current during several action potentials, with three predictions and the band between them.
#
# **The three members on the action potentials**, over every sample that was not masked. Drag over the currents to zoom. Untick a member to take it
# out of the yellow band; the blue, calibrated band always comes from all three. In print, or without JavaScript, the figure stays on the middle beats.
# :::
#
# {numref}`tab-cell-bands` scores the calibrated band against [its five rivals](calibrated_band.md).

# %%
if data:
    r, first = calibrated.calibration["floor"], spread.predictions[0]
    radius = np.hypot(norm.ppf((1 + level) / 2) * sine.prediction_error(ap), r)
    bands = {
        "spread": spread,
        "spread + noise": replace(
            spread, lower=spread.lower - r, upper=spread.upper + r
        ),
        "single fit": replace(spread, lower=first - radius, upper=first + radius),
        "constant width": ensemble.predict(ap, coverage=level, powers=(0, 0)),
        "scaled spread": ensemble.predict(ap, coverage=level, powers=(1, 0)),
        "calibrated": calibrated,
    }
    scores = pd.DataFrame(
        columns=["coverage", "where large", "width", "score"], dtype=float
    )
    for name, band in bands.items():
        held = (band.lower <= ap.current) & (ap.current <= band.upper)
        coverages = held.mean(), held[np.abs(ap.current) > large].mean()
        score = band.interval_score(ap, coverage=level)
        scores.loc[name] = *coverages, band.width.mean(), score

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if data:
    display(show(scores.rename_axis("band"), percent=["coverage", "where large"]))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-cell-bands
#
# **Six bands on the action potentials.** *Where large* is the coverage of the observations above {eval}`large` nA in size.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if data:
    ours, plain = scores.loc["calibrated"], scores.loc["spread"]
    single = scores.loc["single fit"]
    say(
        f"The paper's band holds {pct(plain['coverage'])} of the observations. Asked "
        f"for {pct(level)}, the calibrated band holds {pct(ours['coverage'])}. It does "
        f"not have the best score: it gets {sig(ours['score'])} nA, and the single fit "
        f"{sig(single['score'])} nA. But the single fit holds only "
        f"{pct(single['where large'])} of the large currents, against our "
        f"{pct(ours['where large'])}.\n\n"
        f"The midpoint has an RMSE of {sig(spread.summary(ap)['midpoint_rmse'])} nA, "
        f"and the sine-wave member alone has {sig(errors['sine_wave'])} nA. Even the "
        f"joined member leaves {listed(joined.unidentified)} unidentified, so part of "
        "this spread comes from weak protocols."
    )

# %% [markdown]
# ## What to conclude
#
# The traditional protocols were designed to isolate one process each, and that makes them poor members. The
# method works best with several protocols that each identify the whole model, as d1 to d5 do.
#
# This is one cell, and its action-potential recording helped to choose the form of the calibrated band. Read the result as an illustration, and not as an independent test.
