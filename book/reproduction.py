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
# Does this book reproduce the paper? This page compares every result in the tables of [Shuttleworth et al. (2024)](https://doi.org/10.1007/s11538-023-01224-6) with our own value, and finds that nearly all of them agree.
# It also lists the places where we had to depart from the paper's text to get the paper's results. The published numbers are used for this comparison only, and enter none of our fits.

# %%
seed = 0
noise = 0.03  # nA
repeats = 10
protocols = ["d1", "d2", "d3", "d4", "d5"]

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import reproduction_figure
from support.text import count, show, sig

COLUMNS = ["table", "entry", "published", "published sd", "ours"]
QUANTITIES = {
    "width": "width (nA)",
    "coverage": "coverage (%)",
    "midpoint_rmse": "midpoint RMSE (nA)",
}


def entry(row):
    """What a number is, as in "p1 fitted to d3, λ = 0.25"."""
    if pd.isna(row["parameter"]):
        what = QUANTITIES[row["quantity"]]
    else:
        what = f"{row['parameter']} fitted to {row['protocol']}"
    if pd.isna(row["model"]):
        return f"{what}, λ = {row['lambda']:g}"
    return f"{what}, {row['model'].title()} model"


def compared(rows):
    """With only the digits that the paper prints."""
    table = rows.assign(entry=[entry(row) for _, row in rows.iterrows()])[COLUMNS]
    shown = table.assign(published=table["published"].map(sig))
    shown["published sd"] = table["published sd"].map(lambda sd: sig(sd, 1))
    return show(shown, download=table)


# %% [markdown]
# ## Pairing the numbers
#
# For each of its two cases, the paper tabulates the fitted parameters and three summaries of the spread of the predictions. Each published number is a mean over ten repeats with new noise, and comes with a standard deviation.
# This cell runs both cases, and puts our mean beside each published one.

# %%
import os

import numpy as np
import pandas as pd

import ionmodels as im

cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": repeats, "protocols": protocols}
titles = {"parameters": "parameters", "band": "spread"}

parts = []
for case, numeral in [(1, "I"), (2, "II")]:
    study = im.paper.run_case(case, **setting, cache=cache, progress=False)
    for name, ours in study.tables().items():
        published = pd.read_csv(f"published/case{case}_{name}.csv")
        keys = list(published.columns.drop(["mean", "sd"]))
        both = published.merge(ours, on=keys, suffixes=("", "_ours"), validate="1:1")
        parts.append(both.assign(table=f"Case {numeral} {titles[name]}"))

names = {"mean": "published", "sd": "published sd", "mean_ours": "ours"}
rows = pd.concat(parts, ignore_index=True).rename(columns=names)

# %% [markdown]
# ## How many agree?
#
# We cannot draw the same noise as the authors did, so the two means will never be identical. We say that they *agree* if they differ by no more than a *tolerance*, which is the sum of three terms:
#
# - **For rounding**, half a unit in the last of the two digits that the paper prints. For a published 0.074, that is 0.0005.
# - **For small differences in the protocols and the solver**, 1% of the published number.
# - **For the noise**, twice the published standard deviation.

# %%
second_digit = 10.0 ** (np.floor(np.log10(rows["published"])) - 1)
tolerance = second_digit / 2 + 0.01 * rows["published"] + 2 * rows["published sd"]
rows["distance"] = (rows["ours"] - rows["published"]) / tolerance
rows["agrees"] = rows["distance"].abs() <= 1

# %% [markdown]
# **Of {eval}`len(rows)` published numbers, {eval}`int(rows["agrees"].sum())` agree with ours**
# ({numref}`fig-reproduction`).

# %% jupyter={"source_hidden": true} tags=["hide-input"]
reproduction_figure.draw(rows)

# %% [markdown]
# :::{figure}
# :name: fig-reproduction
# :alt: A scatter plot lying along the diagonal over many orders of magnitude, and a plot of scaled differences that fall almost all between minus one and one.
#
# **Every published number against ours.** **a** Our mean against the published mean. **b** Our mean minus the published mean, divided by the tolerance. The numbers in the shaded strip agree.
# :::
#
# We disagree with {eval}`count(int((~rows["agrees"]).sum()))` of the published numbers ({numref}`tab-disagreements`), and we do not know why.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
compared(rows[~rows["agrees"]])

# %% [markdown]
# :::{table}
# :name: tab-disagreements
#
# **Where we disagree with the paper.** In Case I, the conductance is fixed at λ times its true value.
# :::
#
# ## Where the paper's text misleads or is silent
#
# In these places the paper's text is ambiguous, or does not match the paper's own results. Where the two conflict, we follow the results, unless we say otherwise.
#
# The reversal potential
# : This is the voltage at which an open channel passes no current, and the Nernst equation gives it from the temperature. The paper states a temperature of 298 K, which gives
#   {eval}`sig(im.nernst(outside=5, inside=120, celsius=24.85), 4)` mV, and that value reproduces its tables. But its text prints −80.24 mV, which is the value at 293 K.
#
#   The small difference matters because the protocols rest at −80 mV, and
#   the current is proportional to the voltage's distance from the reversal potential.
#
# The default parameters
# : The printed values are rounded, and the units of q11 and q12 are exchanged. Our [appendix on the models](appendix_models.md) has the full values.
#
# The bounds on the rates
# : The paper bounds "the maximum transition rate", which could mean only the fastest of the rates. We apply the bounds to every rate: its largest value between −120 and +60 mV must lie within them.
#
# The summaries of the spread
# : Two of the summaries compare the spread with different things. Coverage is measured against the true current, without its noise. The RMSE of the spread's midpoint is measured against noisy data.
#
# The figure in the paper's Appendix B
# : The caption says that the predictions get worse as λ approaches 1. They get better.
#
# The motivating example
# : The paper opens with an example that fits a decaying curve in four windows of time, as [our first chapter](motivation.md) does. Four details need care:
#
#   - The first window, T1, ends at 0.1. The text has 0.01.
#   - Each window has a sparse and a dense set of sample times, and a fifth design joins all four windows. For the dense version of that design, we join the dense sets. The paper's text joins the sparse sets for both versions.
#   - The exponent in the printed likelihood lacks a minus sign.
#   - The second term of the true curve is printed as $e^{-t/10}$, while the authors' script has $e^{-10t}$. Our chapter uses the printed term, and then shows the script's too.
#
# ## Where we differ from the authors
#
# - **A sample at a jump in voltage.** At that sample we use the new voltage, while the channels are still in the states that they had just before the jump. The authors' code makes each jump one sample earlier.
# - **The protocols.** The paper does not list their steps, so we rebuilt them from the designs of [Lei et al. (2024a)](https://doi.org/10.12688/wellcomeopenres.23319.2).
#
# ## Every number
#
# {numref}`tab-every-number` has the whole comparison. The [tables for the two cases](appendix_tables.md) define the width, the coverage and the midpoint RMSE.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
compared(rows)

# %% [markdown]
# :::{table}
# :name: tab-every-number
#
# **Every published number, beside ours.** The column "published sd" is the paper's standard deviation over its repeats.
# :::
