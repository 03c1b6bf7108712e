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
# # Discussion and limits
#
# Both case studies tell one story. A correct model gives the same parameters under any
# informative protocol, and a wrong one does not. Fitting each protocol separately exposes
# the difference, at the cost of a few more recordings and with no need for a statistical
# model of the discrepancy. A single fit to all the recordings would hide it in a
# compromise.

# %%
protocols = ["d0", "d1", "d2", "d3", "d4", "d5"]

# %% tags=["hide-cell"]
import numpy as np
import pandas as pd
from support import case_figures
from support.text import show, sig

import ionmodels as im

# %% [markdown]
# ## The two cases are one
#
# Case I fixes a parameter at a wrong value, and Case II picks a wrong structure.
# {cite:t}`shuttleworth2024` point out that the second is an instance of the first. The
# model in {numref}`fig-combined` is the Wang chain with one more state, IC, and it contains
# both of our models.

# %% mystnb={"figure": {"caption": "**The combined model.** The state IC gives an inactivated channel a way to close without opening first. The Wang model has no such path.", "name": "fig-combined"}, "image": {"alt": "A chain of three closed states and an open state, with two inactivated states forming a square at its end."}} tags=["hide-input"]
case_figures.diagrams("combined")

# %% [markdown]
# Set the two rates into IC to zero, and the Wang model remains. Set the rate from C3 back
# to C2 to zero instead, and C1 and C2 drain; give the opposite sides of the square equal
# rates, and the Beattie model remains. The table gives the largest difference in current,
# in nA, between the combined model so restricted and the model that it should become.

# %%
combined, beattie = im.load_model("combined"), im.load_model("beattie")
stands_for = {"p1": "q5 r5", "p2": "q6 r6", "p3": "q7 r7", "p4": "q8 r8"}
stands_for |= {"p5": "q1 r1", "p6": "q2 r2", "p7": "q9 r3", "p8": "q10 r4"}
square = {
    q: beattie.parameters[p] for p, names in stands_for.items() for q in names.split()
}
reductions = {"wang": {"r1": 0.0, "r7": 0.0}, "beattie": {"kb": 0.0} | square}


def largest_difference(name, protocol):
    restricted = im.simulate(combined, protocol, parameters=reductions[name])
    return np.abs(restricted - im.simulate(im.load_model(name), protocol)).max()


differences = pd.DataFrame(
    {
        p: {name: largest_difference(name, im.load_protocol(p)) for name in reductions}
        for p in protocols
    }
)
show(differences.rename_axis("reduced to"), digits=1)

# %% [markdown]
# The largest is {eval}`sig(differences.max(axis=None), 1)` nA, which is numerical error. So to
# fit the Beattie model to Wang data is to fit the combined model with some of its
# parameters fixed wrongly. Choosing any structure fixes the rates of all the transitions
# that it leaves out.
#
# ## Limits
#
# **The band is a heuristic.** No theorem says that it contains the truth, and in
# [Case II](case_2.md) it mostly does not. An error that all the members share leaves no
# trace in their spread. A wide band is evidence against a model, but a narrow one is weaker
# evidence for it.
#
# **It depends on the protocols.** Similar protocols give similar fits and a narrow band.
# Adding a protocol can only widen it, so bands compare fairly only when they come from the
# same training protocols.
#
# **Each protocol must identify the model.** Its data must pin down every parameter. If they do not, its member is arbitrary in
# some direction, and the band measures that instead of the discrepancy. The package
# [warns of this](identifiability.md).
#
# **The synthetic noise is kind.** Real recordings have correlated noise, drift, imperfect voltage
# control and *leak*, a current that bypasses the channels. These also make fits depend on the protocol, and the spread
# cannot tell them from a fault in the channel model. We also leave out the randomness of
# single channels, which matters when a cell has few of them.
#
# **The cell must stay the same.** All the protocols have to be run on one cell, in the time
# for which it is stable. If its current fades, that too appears as spread.
#
# ## Where to go from here
#
# The paper ends with suggestions, and the next part follows them up: to
# [calibrate the band](calibrated_band.md), to [use more protocols](more_protocols.md), to
# [choose between models](model_choice.md), to [design the next experiment](next_experiment.md),
# and to [combine the spread with the uncertainty due to noise](noise_and_discrepancy.md).
# That part is our own work, and the paper's authors are not responsible for it.
