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
# This page records what you need to compute the book's numbers again: the versions of the software, and the seeds of the random numbers.
#
# ## Versions
#
# The foot of every page gives the book's version and its git commit. The file `uv.lock` at that commit pins the version of every package. {numref}`tab-versions` lists the main packages that built this copy.
# One of them, numbalsoda, is optional. It provides a fast version of LSODA, a solver of differential equations. If the table says that numbalsoda is absent, LSODA came from SciPy instead.

# %%
packages = "ionmodels numpy scipy numba numbalsoda pints cma pandas myokit".split()
packages += "matplotlib seaborn bokeh jupyter-book myst-nb jupytext".split()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import ast
import platform
from importlib.metadata import distributions
from pathlib import Path

import jupytext
import pandas as pd
from support.text import show

versions = [("Python", platform.python_version())]
for name in packages:
    installed = [found.version for found in distributions(name=name)]
    versions.append((name, installed[0] if installed else "absent"))
show(pd.DataFrame(versions, columns=["package", "version"]))


# %% [markdown]
# :::{table}
# :name: tab-versions
#
# **The versions that built this copy.**
# :::
#
# ## Seeds
#
# Each chapter draws all its random numbers from the seed in its first cell, through NumPy's PCG-64 generator. {numref}`tab-settings` lists those seeds, with the other settings in the same cells.
# The library PINTS can use only NumPy's global generator, so we seed that generator from the same value.
#
# A seed gives the same results however many cores share the work. On another kind of processor, the last digits can differ.


# %% jupyter={"source_hidden": true} tags=["hide-input"]
def settings(path):
    cells = [cell for cell in jupytext.read(path).cells if cell.cell_type == "code"]
    statements = ast.parse(cells[0].source).body if cells else []
    return [ast.unparse(statement) for statement in statements]


chapters = {path.stem: settings(path) for path in sorted(Path().glob("*.md"))}
rows = [
    (name, lines[0].removeprefix("seed = "), "; ".join(lines[1:]).replace("'", ""))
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
# ## Saved fits
#
# Several chapters need the fits of the paper's two cases. To compute them only once, the book saves them in `.cache/book`, or in the folder that the environment variable `IONMODELS_CACHE` names.
#
# A saved fit is reused only if its inputs, the package's source code and the versions of the numerical libraries are all unchanged. Otherwise it is computed again. `make clean` deletes `.cache`.
