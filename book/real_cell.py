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

# %% tags=["hide-cell"]
import warnings

import pandas as pd
from IPython.display import Markdown, display
from support import beyond_figures, real_cell, scoring
from support.text import listed, pct, show, sig

import ionmodels as im

warnings.simplefilter("ignore", im.IdentifiabilityWarning)  # the table below reports them
data = real_cell.recordings()


def say(text):
    display(Markdown(text))


def error(fit):
    return data["ap"]._rmse(fit.predict(data["ap"]))


# %% tags=["hide-input"]
if not data:
    say(
        "**This copy of the book was built without the recordings, so the results of this page are "
        "missing.** Run `make data`, and then `make book`."
    )

# %% [markdown]
# ## One member for each protocol
#
# The authors have subtracted the leak and the current that remains under the blocker dofetilide. We mask
# 5 ms after each voltage jump, and take the reversal potential from 4 mM potassium outside, 130 mM inside and
# 21.4 °C.

# %% mystnb={"figure": {"caption": "**The training recordings** in grey, each with the Beattie model fitted to it alone. The sweeps of each traditional protocol are laid end to end.", "name": "fig-cell-fits"}, "image": {"alt": "Four voltage protocols, each beside a recorded current that the fitted model follows closely."}} tags=["hide-input"]
if data:
    beattie = im.load_model("beattie")
    separate = im.fit_ensemble(beattie, [data[name] for name in real_cell.NAMES[:-1]], seed=seed)
    beyond_figures.fitted(separate.fits)

# %% tags=["hide-input"]
if data:
    rows = [(f.name, f.rmse, error(f), ", ".join(f.unidentified) or "none") for f in separate.fits]
    columns = ["trained on", "own RMSE (nA)", "RMSE on the action potentials (nA)", "unidentified"]
    display(show(pd.DataFrame(rows, columns=columns)))
    sine, worst = separate.fits[0], max(separate.fits, key=error)
    gap = max(abs(sine.parameters[p] / value - 1) for p, value in real_cell.PUBLISHED.items())
    say(
        f"Every fit follows its own recording, and the sine-wave parameters are within {pct(gap, 1)} "
        "of those published by {cite:t}`clerx2019`. "
        f"But the member trained on `{worst.name}` misses the action-potential recording by "
        f"{sig(error(worst), 3)} nA. That protocol does not [identify](identifiability.md) the model, "
        "and the diagnostic says so without seeing the action potentials. With such a member the "
        f"spread is {sig(separate.predict(data['ap']).width.mean())} nA wide, and useless."
    )

# %% [markdown]
# ## Grouping the weak protocols
#
# We join the two activation protocols to train one member. That leaves three members, the fewest that can be
# calibrated.

# %% mystnb={"figure": {"caption": "**The action-potential recording**, which no member was trained on. **a** The protocol. **b** The spread of the three members, over the data in grey. **c** The calibrated band.", "name": "fig-cell-band"}, "image": {"alt": "A train of action potentials with the recorded current, a thin band that often misses it, and a wider calibrated band that holds most of it."}} tags=["hide-input"]
if data:
    both = [data["activation_kinetics_1"], data["activation_kinetics_2"]]
    joined = im.fit(beattie, both, seed=seed)
    ensemble = im.Ensemble(
        [sine, joined, separate.fits[-1]], ["sine", "activation", "inactivation"]
    )
    beyond_figures.bands(ensemble, data["ap"], level, window=(3650, 4360))

# %% tags=["hide-input"]
if data:
    rivals = scoring.rivals(ensemble, level)
    scores = pd.DataFrame(scoring.score(rivals, ensemble, data["ap"], level)).set_index("band")
    display(show(scores, percent=["coverage", "where large"]))
    ours, spread = scores.loc["calibrated"], scores.loc["spread"]
    midpoint_rmse = ensemble.predict(data["ap"]).summary(data["ap"])["midpoint_rmse"]
    say(
        "The table scores the [same six bands](calibrated_band.md) as before. "
        f"The paper's band holds {pct(spread['coverage'])} of the observations. Asked for "
        f"{pct(level)}, the calibrated band holds {pct(ours['coverage'])}, and "
        f"{pct(ours['where large'])} of those above {scoring.LARGE} nA. "
        f"The best score belongs to the *{scores['score (nA)'].idxmin()}* band, so on this cell "
        "calibration buys coverage of the large currents, and little else.\n\n"
        f"The midpoint has an RMSE of {sig(midpoint_rmse)} nA, and the sine-wave member alone has "
        f"{sig(error(sine))} nA. Even the joined member leaves {listed(joined.unidentified)} "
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
