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
# # Your own data
#
# You have a few recordings from one cell, each under a different protocol, and you want to know how
# far to trust a model's prediction for another. This tutorial goes from the files to a report. It needs
# no Python until its last section. To get the `ionmodels` command, run `pip install .` in a clone of
# the repository.

# %%
seed = 0

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from support import style
from support.text import show, sig

scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)


def shell(line):
    """Run an ionmodels command in the scratch folder, and show what it prints."""
    command = [sys.executable, "-m", *line.split()]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    print(f"$ {line}\n{done.stdout}")


# %% [markdown]
# ## 1. Gather the files
#
# We use the package's example, whose recordings are synthetic.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
shell("ionmodels example demo")
print(
    "demo/d4.csv begins:",
    *(folder / "demo/d4.csv").read_text().splitlines()[:4],
    sep="\n",
)

# %% [markdown]
# This file names its units in its header, so nothing more is needed. If yours does not, the command
# stops and names the option to set: it never guesses a unit. ABF, ATF, MATLAB, Excel and other
# [formats](file_formats.md) work in the same way. If a file has a voltage column, that is its protocol.
# Otherwise name a protocol file, or one of d0 to d5. `ionmodels inspect FILE --out FILE.png` shows how a file is understood; look at that before you trust a fit.
#
# ## 2. Describe the study

# %% jupyter={"source_hidden": true} tags=["hide-input"]
print((folder / "demo/study.toml").read_text())

# %% [markdown]
# Each entry of `train` becomes one member of the ensemble. Give at least three, so that the band can be
# [calibrated](calibrated_band.md), and make them as different as you can. The reversal potential has no
# default: give it, or give the concentrations, the temperature and, unless it is 1, the ion's `valence`.
#
# ## 3. Run it

# %% jupyter={"source_hidden": true} tags=["hide-input"]
study_file = folder / "demo/study.toml"
study_file.write_text(f"seed = {seed}\n{study_file.read_text()}")
shell("ionmodels ensemble demo/study.toml --out results")
cell = next(folder.glob("results/**/report.html")).parent
print(*sorted(path.name for path in cell.iterdir() if path.name[0] != "."), sep="\n")

# %% [markdown]
# If a run is interrupted, the same command continues with the unfinished cells. Earlier results are replaced only if you add
# `--overwrite`.
#
# ## 4. Read the report
#
# Open `report.html` in a browser. It is a single file with the fits, their residuals, the
# cross-validation and the bands. Read it in this order.
#
# **Are there warnings?** A member with [unidentified parameters](identifiability.md) makes the band
# meaningless, and an offset, a leak or a capacitive spike biases every parameter. Deal with those first. Each
# [warning](warnings.md) names the option that helps. The section on [rundown and leak](rundown.md) says how much of the spread is the cell changing.
#
# **Does the model carry over from one protocol to another?** Compare the cross-protocol RMSE with the
# training RMSE in {numref}`tab-own-ranking`.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
ranking = pd.read_csv(cell / "ranking.csv", index_col="model")
show(ranking, headings={})

# %% [markdown]
# :::{table}
# :name: tab-own-ranking
#
# **The file `ranking.csv`.** Errors and widths are in nA.
# :::
#
# The {eval}`ranking.index[0].title()` model does as well on other protocols as on its own, as it should, since
# it made these data. The other model does not.
#
# **How wide is the band?** In {numref}`tab-own-bands`, coverage is the share of the noisy observations inside the band, for the protocols that have
# data. The right model's spread is far thinner than the noise, so it holds almost none of them.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(pd.read_csv(cell / "bands.csv"), percent=["coverage"], headings={})

# %% [markdown]
# :::{table}
# :name: tab-own-bands
#
# **The file `bands.csv`.** Errors and widths are in nA.
# :::
#
# The `.mmt` files hold each fitted model for Myokit ([Clerx et al., 2016](https://doi.org/10.1016/j.pbiomolbio.2015.12.008)), ready to go into a cell model.
#
# ## 5. Predict something else
#
# The saved ensemble holds the fits and their data, so it can predict a new protocol without the original files.

# %%
import ionmodels as im

ensemble = im.load_ensemble(cell / "ensemble_beattie.npz")
# Each segment is (duration in ms, first voltage, last voltage).
protocol = im.Protocol([(100, -80, -80), (1000, 40, 40), (1000, -60, -60)])
band = ensemble.predict(protocol, coverage=0.9)
legend = band.plot().legend()

# %% [markdown]
# :::{figure}
# :name: fig-own
# :alt: A predicted current with a small rise during a depolarising step and a large tail current after it, inside a shaded band.
#
# **A prediction from the saved ensemble**: the 90% calibrated band for a protocol of three steps, with each member's
# line and the best prediction in black.
# :::
#
# In {numref}`fig-own` the band is at most {eval}`sig(band.width.max())` nA wide. To do the earlier steps from Python
# as well, see `run_study`, or `read_recording` and `fit_ensemble`, in the [reference](api.md).
#
# ## A plate of cells
#
# Add a `[[cells]]` table for each cell. Settings above the first table apply to all of them.
#
# ```toml
# version = 1
# model = "beattie"
# reversal = -88.4
# mask_ms = 5
#
# [[cells]]
# name = "A01"
# train = ["A01/staircase.abf", "A01/sine.abf", "A01/steps.abf"]
#
# [[cells]]
# name = "A02"
# reversal = -87.9
# train = ["A02/staircase.abf", "A02/sine.abf", "A02/steps.abf"]
# ```
#
# The cells run in parallel. A bad file fails its own cell only, and the exit status says so.
