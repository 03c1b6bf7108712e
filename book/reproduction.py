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
# # Our numbers beside the published ones
#
# The tables of [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6) give a mean and a standard deviation over ten
# repeats. We cannot draw the same noise, so we compare the means with an allowance. Ours
# *agrees* if it is within the sum of three terms: half a unit in the published number's
# second digit, 1% of that number, and twice its published standard deviation. The first allows for rounding, the second for
# small differences in the protocols and the solver, and the third for the noise. The published numbers play no part in any computation but this comparison.

# %%
seed = 0
noise = 0.03  # nA
repeats = 10
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import beyond_figures
from support.text import show, sig

COLUMNS = ["table", "entry", "published", "published sd", "ours"]


def compared(rows):
    """With only the digits that the paper prints."""
    shown = rows[COLUMNS].assign(published=rows["published"].map(sig))
    shown["published sd"] = rows["published sd"].map(lambda sd: sig(sd, 1))
    return show(shown, download=rows[COLUMNS])


# %%
import os

import numpy as np
import pandas as pd

import ionmodels as im

cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": repeats, "protocols": protocols}
parts = []
for case in 1, 2:
    study = im.paper.run_case(case, **setting, cache=cache, progress=False)
    for name, ours in study.tables().items():
        theirs = pd.read_csv(f"published/case{case}_{name}.csv")
        keys = list(theirs.columns[:-2])
        both = theirs.merge(ours, on=keys, suffixes=("", "_ours"), validate="1:1")
        entries = both[keys].astype(str).agg(", ".join, axis=1)
        parts.append(both.assign(table=f"Case {'I' * case} {name}", entry=entries))

names = {"mean": "published", "sd": "published sd", "mean_ours": "ours"}
rows = pd.concat(parts, ignore_index=True).rename(columns=names)
second_digit = 10.0 ** (np.floor(np.log10(rows["published"])) - 1)
allowance = second_digit / 2 + 0.01 * rows["published"] + 2 * rows["published sd"]
rows["distance"] = (rows["ours"] - rows["published"]) / allowance
rows["agrees"] = rows["distance"].abs() <= 1

# %% [markdown]
# **Of {eval}`len(rows)` published numbers, {eval}`int(rows["agrees"].sum())` agree**
# ({numref}`fig-reproduction`).

# %% jupyter={"source_hidden": true} tags=["hide-input"]
beyond_figures.reproduction(rows)

# %% [markdown]
# :::{figure}
# :name: fig-reproduction
# :alt: A scatter plot lying along the diagonal over many orders of magnitude, and a plot of scaled differences that fall almost all between minus one and one.
#
# **Every published number against ours.** **a** The two means. **b** Their difference, divided by the allowance.
# Points in the shaded strip agree.
# :::
#
# {numref}`tab-disagreements` lists what does not agree. We do not know the cause.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
compared(rows[~rows["agrees"]])

# %% [markdown]
# :::{table}
# :name: tab-disagreements
#
# **The numbers that lie outside the allowance.**
# :::
#
# ## Where the paper's text misleads or is silent
#
# In these places we follow the paper's results, and not the letter of its text.
#
# The reversal potential
# : The text gives 298 K and −80.24 mV, but that is the Nernst potential at 293 K. The
#   tables are reproduced with the one at 298 K ({eval}`sig(im.nernst(outside=5, inside=120, celsius=24.85), 4)` mV). The small difference
#   matters, because the protocols rest at −80 mV, where it sets the driving force.
#
# The default parameters
# : The printed values are rounded, and the units of q11 and q12 are exchanged. Our [appendix](appendix_models.md) has the full values.
#
# The bounds
# : They apply to each rate on its own, at the largest value that it takes between −120 and +60 mV.
#
# The summaries of the band
# : Coverage is measured against the noise-free truth, and the midpoint's RMSE against
#   noisy data.
#
# The figure of Appendix B
# : Its caption is reversed. The error falls as λ approaches 1.
#
# The motivating example
# : The window T1 ends at 0.1, not 0.01. The dense union is made of the dense windows, and
#   the exponent in this example's likelihood lacks a minus sign. The printed truth has a second term of
#   $e^{-t/10}$, while the authors' script has $e^{-10t}$. [We show both](motivation.md).
#
# Two differences are on our side. We count a sample on a jump as part of the new segment,
# where the authors' code starts each segment one sample earlier. And our protocols are
# rebuilt from the designs of [Lei et al. (2024a)](https://doi.org/10.12688/wellcomeopenres.23319.2), since the paper does not list their steps.
#
# ## Every number
#
# Each entry of {numref}`tab-every-number` names λ or the model, and then the training protocol and the parameter, or the
# summary of the band.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
compared(rows)

# %% [markdown]
# :::{table}
# :name: tab-every-number
#
# **Every published number, beside ours.**
# :::
