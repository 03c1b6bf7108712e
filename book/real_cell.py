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
# The paper tries its method on synthetic data only. Here we apply it to cell 5 of {cite:t}`beattie2018`,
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

# %% tags=["hide-cell"]
import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from IPython.display import Markdown, display
from scipy.stats import norm
from support import beyond_figures
from support.text import listed, pct, show, sig

import ionmodels as im

warnings.simplefilter("ignore", im.IdentifiabilityWarning)  # a table reports them


def say(text):
    display(Markdown(text))


# %% [markdown]
# ## One member for each protocol
#
# The authors have subtracted the leak and the current that remains under the blocker dofetilide. We mask
# 5 ms after each voltage jump, and take the reversal potential from 4 mM potassium outside, 130 mM inside and
# 21.4 °C.

# %%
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

# %% tags=["hide-input"]
if not data:
    say(
        "**This copy of the book was built without the recordings, so the results of this page are "
        "missing.** Run `make data`, and then `make book`."
    )

# %%
# The sine-wave fit of Clerx et al. (2019), for comparison only.
published = {
    "p1": 2.2602e-4,
    "p2": 6.9926e-2,
    "p3": 3.4490e-5,
    "p4": 5.4614e-2,
    "p5": 8.7332e-2,
}
published |= {"p6": 8.9333e-3, "p7": 5.1497e-3, "p8": 3.1560e-2, "g": 0.15243}

if data:
    beattie, ap = im.load_model("beattie"), data["ap"]
    separate = im.fit_ensemble(beattie, [data[name] for name in training], seed=seed)
    errors = {fit.name: fit.rmse_on(ap) for fit in separate.fits}
    sine, worst = separate.fits[0], max(errors, key=errors.get)
    gap = max(abs(sine.parameters[p] / value - 1) for p, value in published.items())
    useless = separate.predict(ap)

# %% mystnb={"figure": {"caption": "**The training recordings** in grey, each with the Beattie model fitted to it alone. The sweeps of each traditional protocol are laid end to end.", "name": "fig-cell-fits"}, "image": {"alt": "Four voltage protocols, each beside a recorded current that the fitted model follows closely."}} tags=["hide-input"]
if data:
    beyond_figures.fitted(separate.fits)

# %% tags=["hide-input"]
if data:
    rows = [
        (f.name, f.rmse, errors[f.name], ", ".join(f.unidentified) or "none")
        for f in separate.fits
    ]
    columns = [
        "trained on",
        "own RMSE (nA)",
        "RMSE on the action potentials (nA)",
        "unidentified",
    ]
    display(show(pd.DataFrame(rows, columns=columns)))
    say(
        f"Every fit follows its own recording, and the sine-wave parameters are within {pct(gap, 1)} "
        "of those published by {cite:t}`clerx2019`. "
        f"But the member trained on `{worst}` misses the action-potential recording by "
        f"{sig(errors[worst], 3)} nA. That protocol does not [identify](identifiability.md) the model, "
        "and the diagnostic says so without seeing the action potentials. With such a member the "
        f"spread is {sig(useless.width.mean())} nA wide, and useless."
    )


# %% [markdown]
# ## Grouping the weak protocols
#
# We join the two activation protocols to train one member. That leaves three members, the fewest that can be
# calibrated.


# %%
def six_bands(ensemble, data):
    spread, calibrated = ensemble.predict(data), ensemble.predict(data, coverage=level)
    floor, first = calibrated.calibration["floor"], spread.predictions[0]
    radius = np.hypot(
        norm.ppf((1 + level) / 2) * ensemble.fits[0].prediction_error(data), floor
    )
    return {
        "spread": spread,
        "spread + noise": replace(
            spread, lower=spread.lower - floor, upper=spread.upper + floor
        ),
        "single fit": replace(spread, lower=first - radius, upper=first + radius),
        "constant width": ensemble.predict(data, coverage=level, powers=(0, 0)),
        "scaled spread": ensemble.predict(data, coverage=level, powers=(1, 0)),
        "calibrated": calibrated,
    }


def measure(band, data, is_large):
    held = (band.lower <= data.current) & (data.current <= band.upper)
    return {
        "coverage": held.mean(),
        "where large": held[is_large].mean() if is_large.any() else None,
        "width (nA)": band.width.mean(),
        "score (nA)": band.interval_score(data, coverage=level),
    }


if data:
    joined = im.fit(
        beattie,
        [data["activation_kinetics_1"], data["activation_kinetics_2"]],
        seed=seed,
    )
    ensemble = im.Ensemble(
        [sine, joined, separate.fits[-1]], ["sine", "activation", "inactivation"]
    )
    bands, is_large = six_bands(ensemble, ap), np.abs(ap.current) > large
    scores = pd.DataFrame(
        {name: measure(band, ap, is_large) for name, band in bands.items()}
    ).T
    midpoint_rmse = bands["spread"].summary(ap)["midpoint_rmse"]

# %% mystnb={"figure": {"caption": "**The action-potential recording**, which no member was trained on. **a** The protocol. **b** The spread of the three members, over the data in grey. **c** The calibrated band.", "name": "fig-cell-band"}, "image": {"alt": "A train of action potentials with the recorded current, a thin band that often misses it, and a wider calibrated band that holds most of it."}} tags=["hide-input"]
if data:
    beyond_figures.bands(bands["spread"], bands["calibrated"], ap, window=(3650, 4360))

# %% tags=["hide-input"]
if data:
    display(show(scores.rename_axis("band"), percent=["coverage", "where large"]))
    ours, spread = scores.loc["calibrated"], scores.loc["spread"]
    say(
        "The table scores the [same six bands](calibrated_band.md) as before. "
        f"The paper's band holds {pct(spread['coverage'])} of the observations. Asked for "
        f"{pct(level)}, the calibrated band holds {pct(ours['coverage'])}, and "
        f"{pct(ours['where large'])} of those above {large} nA. "
        f"The best score belongs to the *{scores['score (nA)'].idxmin()}* band, so on this cell "
        "calibration buys coverage of the large currents, and little else.\n\n"
        f"The midpoint has an RMSE of {sig(midpoint_rmse)} nA, and the sine-wave member alone has "
        f"{sig(errors['sine_wave'])} nA. Even the joined member leaves {listed(joined.unidentified)} "
        "unidentified, so part of this spread comes from weak protocols."
    )

# %% [markdown]
# ## What to conclude
#
# The traditional protocols were designed to isolate one process each, and that makes them poor members. The
# method works best with several protocols that each identify the whole model, as d1 to d5 do.
#
# This is one cell, and its action-potential recording was among the data that we looked at while choosing the
# form of the calibrated band. Read the result as an illustration, and not as an independent test.
