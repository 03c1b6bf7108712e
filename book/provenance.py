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
# # Versions and seeds
#
# {numref}`tab-versions` records what computed the numbers in this copy of the book. The version and the commit are at the foot
# of every page, and `uv.lock` at that commit pins every package. Where numbalsoda is absent, SciPy's LSODA stands in for it.

# %%
packages = "ionmodels numpy scipy numba numbalsoda pints cma pandas myokit".split()
packages += "matplotlib seaborn bokeh jupyter-book myst-nb jupytext".split()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import platform
from importlib.metadata import distributions
from pathlib import Path

import jupytext
import pandas as pd
from support.text import show

versions = [("Python", platform.python_version())]
for name in packages:
    versions += [
        (name, next((found.version for found in distributions(name=name)), "absent"))
    ]
show(pd.DataFrame(versions, columns=["package", "version"]))


# %% [markdown]
# :::{table}
# :name: tab-versions
#
# **The versions that built this copy.**
# :::
#
# Each chapter takes all its random numbers from the seed in its first cell ({numref}`tab-settings`), through NumPy's PCG-64 generator. PINTS
# can use only NumPy's global generator, which we seed from the same value. A seed gives the same results with any
# number of workers. On another processor the last digits can differ.


# %% jupyter={"source_hidden": true} tags=["hide-input"]
def settings(path):
    cells = [cell for cell in jupytext.read(path).cells if cell.cell_type == "code"]
    lines = cells[0].source.splitlines() if cells else []
    return [line.partition("  #")[0] for line in lines]


chapters = {path.stem: settings(path) for path in sorted(Path().glob("*.md"))}
rows = [
    (name, lines[0].removeprefix("seed = "), "; ".join(lines[1:]).replace('"', ""))
    for name, lines in chapters.items()
    if lines and lines[0].startswith("seed = ")
]
show(pd.DataFrame(rows, columns=["chapter", "seed", "other settings"]))

# %% [markdown]
# :::{table}
# :name: tab-settings
#
# **Each chapter's settings.**
# :::
#
# Chapters share the fits of the paper's two cases through `.cache/book`, or the folder that `IONMODELS_CACHE` names. A result is stored
# under a hash of its inputs, the package's source and the numerical libraries' versions, so a change to any of those
# computes it anew. `make clean` empties the cache.
