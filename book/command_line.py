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
# # Command line
#
# The `ionmodels` command has seven subcommands. [Your own data](your_own_data.md) is a tutorial that uses most of them.
#
# | Subcommand | What it does |
# |---|---|
# | `example` | Writes a small study, with its recordings, for you to try |
# | `inspect` | Describes and draws a [recording or a protocol](file_formats.md) |
# | `model` | Prints the equations and parameters of a [model](model_files.md) |
# | `ensemble` | Runs a [study file](study_files.md), and writes its tables and report |
# | `fit` | Makes one fit to one or more recordings |
# | `simulate` | Writes a model's current under a protocol |
# | `paper` | Runs the paper's [Case I](case_1.md) and [Case II](case_2.md) |
#
# ## The options of each subcommand
#
# Each subcommand describes its options when you add `--help`. Here we print that help for every subcommand in the list `commands`.
# [File formats](file_formats.md) explains the options that read and clean a recording, and [The clamp](clamp.md) explains the settings of `--clamp`.

# %%
commands = ["example", "inspect", "model", "ensemble", "fit", "simulate", "paper"]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import os
import subprocess
import sys

from IPython.display import Markdown, display

for command in commands:
    arguments = [sys.executable, "-m", "ionmodels", command, "--help"]
    text = subprocess.check_output(
        arguments, text=True, env=os.environ | {"COLUMNS": "78"}
    )
    display(Markdown(f"**ionmodels {command}**\n\n~~~text\n{text}~~~"))

# %% [markdown]
# ## The reversal potential
#
# `fit` requires the reversal potential, because it depends on the solutions in your experiment. Give it in mV, or give the ion's concentrations in mM and the temperature.
#
# ```text
# ionmodels fit beattie cell.abf --reversal -88
# ionmodels fit beattie cell.abf --outside 4 --inside 130 --celsius 22
# ```
#
# `simulate` takes the same flags, but does not require them. Its default is the model's own reversal potential, or −81.61 mV if the model has none. `ensemble` takes the value from the study file, where it is required.
#
# ## Conditions and clamps
#
# `--condition` sets one of the [numbers in the model's equations](model_files.md), such as a drug's dose, during the protocol. We call those numbers *constants*.
# `--before` sets a constant's value before the protocol starts. To set several constants, repeat either flag.
# In this example the dose `D` goes from 0 to 10 at the start of the protocol.
#
# ```text
# ionmodels simulate drug.toml d1 --condition D=10 --before D=0
# ```
#
# With `fit`, a constant can have one value for all the files, or a list with one value for each file.
#
# ```text
# ionmodels fit drug.toml control.csv low.csv high.csv --reversal -88 \
#     --condition D=0,10,100 --before D=0
# ```
#
# `--clamp` gives the settings of [an imperfect clamp](clamp.md) in the same way, as in `--clamp resistance=5 --clamp capacitance=15`.
#
# ## The paper's tables
#
# `ionmodels paper --out results` writes four tables for each of the two cases. Each case is repeated ten times by default, with new noise in each *repeat*. For Case I the tables are:
#
# | File | Contents |
# |---|---|
# | `case1_estimates.csv` | The estimates of every fit |
# | `case1_errors.csv` | Every fit's RMSE on every protocol |
# | `case1_parameters.csv` | The mean and standard deviation of each estimate, over the repeats |
# | `case1_band.csv` | The mean and standard deviation of the spread's width, coverage and midpoint RMSE, over the repeats |
#
# ## Errors and exit status
#
# An error is reported in one line that names its cause. [Warnings](warnings.md) do not change the exit status.
#
# | Status | Meaning |
# |---|---|
# | 0 | Success |
# | 1 | An error. In a study of several recorded cells, at least one cell failed |
# | 2 | A mistake in the arguments |
# | 130 | You pressed Ctrl-C |
# | 141 | The program that was reading the output, such as `head`, stopped reading |
#
# If one output file cannot be computed or saved, the other files are still written, and the status is 1. Run the same command to try again.
#
# `inspect` fails only if it understands nothing of a file. If the file merely needs another option, `inspect` says so and its status is 0.
#
# ## Continuing an interrupted run
#
# `ensemble` saves each cell as it finishes, and `paper` saves each piece of its work. If you press Ctrl-C or the process is killed, run the same command again. It continues from the saved work, and gives the same results as an uninterrupted run.
#
# Saved work is reused only if the inputs, the settings and the package are unchanged. You can move or rename a study's folder without losing the saved work.
# If the work cannot be saved, you get a warning, and the run goes on.
#
# If a worker process dies, `ensemble` tries that worker's cell once more. The cell fails only if the process dies again.
#
# ## Earlier results in the folder
#
# A run never deletes a result unless you pass `--overwrite`. The table shows what happens to the results that it finds in the folder.
# A file that is *set aside* is moved into a subfolder called `earlier`, with a warning. Later subfolders are called `earlier (2)`, and so on.
#
# | The folder has | Without `--overwrite` | With `--overwrite` |
# |---|---|---|
# | Results of other inputs or settings | The cell that those results belong to is not run, and you get an error | The old results are replaced |
# | A result that is damaged, or that you edited | The file is set aside, and made again | The file is replaced |
# | Results from another version of `ionmodels` or its numerical libraries | Everything is computed again. The old results are set aside if they differ | The old results are replaced |
#
# If a cell fails in a run with `--overwrite`, it has no new results to replace its old ones. Any old results that came from other inputs or settings are then set aside. That way, an old report cannot be mistaken for a new one.
#
# An input file is never replaced, even with `--overwrite`. If a result would have the same path as an input, that result is not written, and you get an error.
#
# ### The index of a plate
#
# A *plate* is a study of several cells. Its [index](report.md) is the two files `index.html` and `cells.csv`, which each run writes again. The old files are left in place in three cases:
#
# - You have edited the file, and did not pass `--overwrite`.
# - A cell was not run, because its folder has results of other inputs or settings.
# - Every cell failed, and the reports of an earlier run are still there.
#
# ### Two runs at once
#
# A run locks its folder, and a second run that tries to write there is refused. The lock ends when the process ends, even if the process is killed. The next run then removes any half-written files.
# On a network drive, the lock may work only between runs on the same machine.
#
# ## Compiling on first use
#
# The first use of the package compiles its solver, and says so on standard error. The compiled code is saved for later runs.
#
# | Environment variable | Effect |
# |---|---|
# | `IONMODELS_QUIET` | If it is set, the message about compiling is not printed |
# | `NUMBA_CACHE_DIR` | The folder for the compiled code. By default the code is saved beside the package |
#
# If the compiled code is damaged or could not be saved, it is compiled again. So the package works even if your home folder is read-only.
#
# ## On a cluster
#
# By default, `ensemble` and `paper` use one local process for each core, and `fit` uses one thread for each core. `--workers` sets another number.
#
# To run `ensemble` or `paper` on a Dask cluster, install Dask with `pip install ".[dask]"` in a clone of the repository. Then give the address of the cluster's scheduler. The results are identical to those of a local run.
#
# ```shell
# ionmodels paper --literal --out results --scheduler tcp://127.0.0.1:8786
# ```
#
# - Every worker needs the same version of `ionmodels`. If a worker lacks it, the run stops with an error that names the worker.
# - For `ensemble`, the workers must also see the study's files under the same paths.
# - While the scheduler has no workers, the command says so and waits.
# - If the connection to the scheduler is lost, the command stops with an error. Run it again to continue.
#
# In Python, you can pass any `concurrent.futures` executor as `executor=`.
