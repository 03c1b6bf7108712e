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
# In a lab you start from files: a few recordings
# of one cell's current, each under a different *protocol*, or sequence of voltages. This tutorial takes such files to a report, with the `ionmodels` command.
#
# To install the command, run `pip install .` in a clone of the repository. Then go to an empty folder, and paste the commands below, in order, into
# bash or zsh (on Windows, Git Bash). The output of each block is printed under it.
#
# **The question.** Given a few recordings of one cell, how do you predict its current under a new protocol, and how do you check that the prediction can be trusted?

# %%
seed = 0  # for the data that step 6 makes; the commands have seeds of their own

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
from IPython.display import HTML, Image
from support import style, terminal
from support.text import pct, show, sig

paste = partial(terminal.paste, "your_own_data")
scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
os.chdir(scratch.name)


def publish(folder):
    """Copy its pages to where this chapter's links lead."""
    for path in [*Path(folder).rglob("*.html"), *Path(folder).glob("cells.csv")]:
        (terminal.BOOK / "live" / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, terminal.BOOK / "live" / path)


# %% [markdown]
# ## 1. Check each file
#
# A wrong unit or a wrong protocol spoils everything that follows, so first see how the package reads each file.
#
# The package's example files stand in for yours. They are synthetic recordings of the hERG potassium current, made by adding noise to the [Wang model](methods.md).
# The first command writes the example files, and the last one describes a file and draws it.
#
# ```shell
# ionmodels example demo
# cd demo
# ionmodels inspect d4.csv --protocol d4 --out d4.png
# ```

# %% jupyter={"source_hidden": true} tags=["hide-input"]
paste("ionmodels example")

# %% [markdown]
# Ignore the output's first line, which suggests a command to run next. We will build up to that command in steps 2 and 3. The other lines describe `d4.csv`.
# There `channel` means the recorded signal, here a column of the file, and not an ion channel. A *sweep* is one run of the protocol.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
Image("d4.png")

# %% [markdown]
# :::{figure}
# :name: fig-own-file
# :alt: A staircase of voltage steps above the noisy current that was recorded under it.
#
# **The picture `d4.png`.** The protocol's voltage is above, and the recorded current is below. The title names the file and its column of current. The picture shows that current in nA, whatever the file's unit.
# :::
#
# Look at a picture like {numref}`fig-own-file` for every file. Is the current about as large as you expect? Does it change at the moments when the voltage does?
#
# - **Units.** This file names its units in its header. If yours does not, the command does not guess, but tells you which option to set.
# - **Voltage.** This file has no column of voltages, so we gave `--protocol`. That can be a file, or one of the built-in protocols d0 to d5. Leave it out if your file includes the voltage.
# - **Format.** This file is a CSV table. Axon, PatchMaster, NWB, MATLAB, Excel and other [formats](file_formats.md) work in the same way.
#
# A single fit is a second quick check. It needs the *reversal potential*, which is the voltage at which an open channel passes no current.
# That voltage depends on the salt solutions inside and outside your cell. So although a simulation has a default value, you must give your own whenever you fit a recording.
#
# ```shell
# ionmodels fit beattie d4.csv --protocol d4 --reversal -81.6 --plot fit.png
# ```

# %% jupyter={"source_hidden": true} tags=["hide-input"]
paste("ionmodels fit")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
Image("fit.png")

# %% [markdown]
# :::{figure}
# :name: fig-own-fit
# :alt: The staircase protocol, a fitted current close to the data, and a residual with spikes and slow waves beside its noise.
#
# **The picture `fit.png`.** From the top: the voltage, the Beattie model's fit over the data, and the residual.
# :::
#
# The column `unidentified` would mark any parameter that the data fail to pin down. The standard errors are tiny, but they assume that the model is right.
# Here the model is wrong: the residual in {numref}`fig-own-fit` has spikes and slow waves as well as noise.
#
# For a better measure of the uncertainty, we fit the model to each recording separately and compare the fits. Those fits are an *ensemble*, and each fit is a *member*.
#
# ## 2. Write a study file
#
# A *study file* lists the models to try, the recordings to fit, and the protocols to predict. This block saves one as `cell.toml`.
#
# ```shell
# cat > cell.toml <<'END'
# name = "my cell"
# models = ["beattie", "kemp"]
# reversal = -81.6  # mV
# mask_ms = 2       # leave out 2 ms after each jump in voltage
#
# train = [  # in the order of recording
#   { file = "d2.csv", protocol = "d2" },
#   { file = "d3.csv", protocol = "d3" },
#   { file = "d4.csv", protocol = "d4" },
# ]
# predict = [
#   { file = "d0.csv", protocol = "d0" },  # has data, so it tests the band
#   { protocol = "tail.csv" },             # a protocol with no data
# ]
# END
# ```
#
# - **`models`** names two built-in hERG models. As with a real cell, neither is the model that made the data.
# - **`mask_ms`** leaves out the samples just after each jump in voltage. A real recording has a spike there, which comes from charging the cell's membrane and not from the channels.
# - **`train`** has one entry for each member. Give at least three, and make their protocols as different as you can. Three members are the fewest that can give a
#   [calibrated band](calibrated_band.md): a lower and an upper curve that aim to hold 90% of the samples of a new recording.
# - **`predict`** lists what to predict. We keep the recording of d0 out of `train`, so that it can test the band. The example file `tail.csv` has only voltages, so it gets a prediction but no test.
#
# [Study files](study_files.md) describes every key.
#
# ## 3. Run the study
#
# One command fits both models, makes the predictions, and writes everything to the folder `results`.
#
# ```shell
# ionmodels ensemble cell.toml --out results
# ```

# %% jupyter={"source_hidden": true} tags=["hide-input"]
paste("cat > cell.toml")
paste("ionmodels ensemble cell.toml")
publish("results")
cross_rmse = pd.read_csv("results/ranking.csv", index_col="model")["cross_rmse"]
bands = pd.read_csv("results/bands.csv")
on_d0 = bands.query("band == 'calibrated' and protocol == 'd0'").set_index("model")

# %% [markdown]
# The output starts with any warnings. Then it sums up five topics: the recordings, the best model, whether the protocols agree, the prediction, and what to record next.
# Its remarks on series resistance and the clamp matter only for real recordings, and step 6 explains them. *Where current flows* means the tenth of the samples with the largest current.
#
# The models are ranked by their *cross-protocol RMSE*: each member's error on the recordings that trained the other members. The Kemp model wins, with
# {eval}`sig(cross_rmse["kemp"])` nA against the Beattie model's {eval}`sig(cross_rmse["beattie"])` nA. But the warnings say that no single recording pins down, or [identifies](identifiability.md), all of the Kemp model's parameters.
#
# The test on d0 is a further reason for care. The Kemp model's 90% band holds only {eval}`pct(on_d0.loc["kemp", "coverage"])` of that recording, while the Beattie model's band
# holds {eval}`pct(on_d0.loc["beattie", "coverage"])`. Nothing but a test recording could have shown this, so keep one out of `train` if you can spare it.
#
# If a run is interrupted, the same command continues it. If you change the study, add `--overwrite` to replace the earlier results.
#
# ## 4. Read the report
#
# Open `results/report.html` in a browser. It is a single file that needs no network, so you can send it by email. Here is the report that the command above wrote. You
# can also <a href="live/results/report.html">open it on a page of its own</a>.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
HTML(
    '<div><iframe src="live/results/report.html" title="The report" '
    'style="width: 100%; height: 36rem; border: 1px solid #999"></iframe></div>'
)

# %% [markdown]
# The report opens with the answers that the terminal printed, and with each [warning](warnings.md) and its remedy. Deal first with the warnings about the best model. The later sections give the evidence for the answers.
#
# | Section | What to look for |
# |---|---|
# | Recordings | Are the spikes after the jumps masked? Does the *scale*, which is the fitted size of the current, fall from each recording to the next? If so, the cell may be losing its current (step 6) |
# | Fits | Drag across a residual to zoom in. A pattern that repeats after each voltage step is behaviour that the model lacks |
# | Parameters | If the members' estimates differ by many standard errors, quote their range and not the standard errors |
# | Gating curves | These show how far and how fast the channel opens at each voltage. Where the members' curves differ, the model is wrong or the protocols have not pinned the curve down |
# | Cross-validation | If one member predicts every other recording badly, its protocol was a poor one. If every other member predicts one recording badly, that recording may be faulty |
# | Predictions | Does the band hold about 90% of the test recording? |
#
# The [reference page on the report](report.md) defines each number in it.
#
# ## 5. Predict a new protocol in Python
#
# The run saved each model's ensemble, with its fits and their data. So you can predict a new protocol later, without the original files.
# We use the Beattie model, since its band did better on d0. Start Python in the same folder, and run this code to load the ensemble and draw its band for three voltage steps.

# %%
import ionmodels as im

ensemble = im.load_ensemble("results/ensemble_beattie.npz")

# Each segment is (duration in ms, first voltage, last voltage).
protocol = im.Protocol([(100, -80, -80), (1000, 40, 40), (1000, -60, -60)])
band = ensemble.predict(protocol, coverage=0.9)
legend = band.plot().legend()

# %% [markdown]
# :::{figure}
# :name: fig-own
# :alt: A predicted current with a small rise during a step to 40 mV and a large tail current after it, inside a shaded band.
#
# **A prediction from the saved ensemble.** The voltage steps up to 40 mV at 100 ms, and down to −60 mV at 1,100 ms. The shading is the 90% calibrated band, and each coloured line is one member.
# The black line is the band's centre, which is the best single prediction.
# :::
#
# The band in {numref}`fig-own` shows where the prediction is least certain. Its mean width is {eval}`sig(band.width.mean())` nA, but it reaches {eval}`sig(band.width.max())` nA at {eval}`f"{band.times[band.width.argmax()]:,.0f}"` ms,
# just after the first jump in voltage. At that moment the lower edge dips far below zero, although no member does. The dip comes only from the band reaching equally far to each side of its centre.
#
# The folder `results` also has each fit as a `.mmt` file, which the simulator Myokit
# ([Clerx et al., 2016](https://doi.org/10.1016/j.pbiomolbio.2015.12.008)) can put into a model of a whole cell. To do steps 1 to 3 in Python
# as well, see `run_study`, or `read_recording` and `fit_ensemble`, in the [Python reference](api.md).
#
# ## 6. Rule out faults in the experiment
#
# The band is built from two things: how far the members differ, and how far they miss their data. A fault that affects every recording alike may show in neither.
# Four faults are common, and the first three can affect every recording alike.
#
# | Fault | What it is |
# |---|---|
# | Junction potential | A constant offset between the voltage that you set and the voltage across the cell's membrane |
# | Leak | Current that bypasses the channels, mostly through the seal between the cell and the glass pipette that records from it |
# | Series resistance | The resistance of the pipette's tip. The current flows through it, and so shifts the membrane's voltage |
# | Rundown | A slow loss of the cell's current, from one recording to the next |
#
# To measure the harm that each fault does, we simulate a cell that follows the Beattie model exactly. The function below makes a recording with any of the faults, and uses the `seed` from the top of this page.
# Two of the faults change the voltage that the cell receives. An experimenter would not see that change, so the function stores the intended protocol with the recording.

# %%
import numpy as np

model = im.load_model("beattie")
test = im.synthesize(model, im.load_protocol("d0"), noise=0.03, seed=seed)


def record(order, junction=0, leak=0, resistance=0, rundown=0):
    """The recording of d2, d3 or d4, for an order of 0, 1 or 2."""
    intended = im.load_protocol(f"d{order + 2}")
    clamp = im.Clamp(resistance, capacitance=20) if resistance else None
    actual = im.load_protocol(intended.name, junction=junction, clamp=clamp)
    times = intended.times(0.5) + 0.25  # between the jumps, not on them

    conductance = model.parameters["g"] * (1 - rundown) ** order
    current = im.simulate(model, actual, parameters={"g": conductance}, times=times)
    current += leak * actual.voltage(times)
    current += np.random.default_rng((seed, order)).normal(0, 0.03, len(times))
    return im.Recording(intended, current, test.reversal, times)


# %% [markdown]
# For one fault at a time, we fit the same model to three such recordings. We then test its band on `test`, a faultless recording of d0.

# %%
import warnings

faults = {
    "none": {},
    "junction potential, 5 mV": {"junction": 5},
    "leak, 2 nS": {"leak": 0.002},
    "series resistance, 1 MΩ": {"resistance": 1},
    "rundown, 10% for each recording": {"rundown": 0.1},
}
rows = {}
for name, fault in faults.items():
    recordings = [record(order, **fault) for order in range(3)]
    with warnings.catch_warnings(action="ignore"):  # the table lists them
        faulty = im.fit_ensemble(model, recordings, seed=seed)
        kinds = {warning.kind for warning in faulty.warnings}
        if im.measure_drift(faulty).falls:  # a study makes this check too
            kinds.add("rundown")
    tested = faulty.predict(test, coverage=0.9)
    rows[name] = {
        "width": tested.width.mean(),
        "coverage": tested.summary(test)["coverage"],
        "where current flows": tested.summary(test, flowing=True)["coverage"],
        "warning": ", ".join(sorted(kinds)) or "none",
    }

# %% jupyter={"source_hidden": true} tags=["hide-input"]
costs = pd.DataFrame.from_dict(rows, "index").rename_axis("fault")
flowing = costs["where current flows"]
show(costs, 2, ["coverage", "where current flows"])

# %% [markdown]
# :::{table}
# :name: tab-own-faults
#
# **The 90% band of the right model, trained on faulty recordings.** *Coverage* is the share of the test recording that lies inside the band. *Where current flows* is the coverage of
# the tenth of the samples with the largest current. The last column gives the kind of [warning](warnings.md) that the fault caused.
# :::
#
# Over the whole test recording, the coverage in {numref}`tab-own-faults` looks sound for every fault. But the current is near zero for much of d0, and those samples are easy to predict.
# Where current flows, the band holds only {eval}`pct(flowing["junction potential, 5 mV"])` of the data with a junction potential, and {eval}`pct(flowing["series resistance, 1 MΩ"])` with series resistance.
#
# The warnings do not catch every fault either. The series resistance caused no warning. The junction potential caused a `reversal` warning, because the current changed sign at a voltage other than the reversal potential that we gave.
# But an offset this small gets a warning only if correcting it removes much of the fit's error. A fit to a real cell has other errors too, so [the offset is usually missed](warnings.md).
#
# You must therefore deal with each fault yourself. The study file has settings for doing so.
#
# ### Junction potential
#
# Calculate the junction potential from the salts in your solutions. Set `junction` to the number of mV that must be subtracted from the protocol's voltages.
# Leave `junction` out if this correction has already been made, either in the file or by the *amplifier*, the instrument that sets the voltage and measures the current.
#
# `junction` does not change `reversal`. If you calculated the reversal potential from the concentrations, it needs no correction. If you measured it in the cell, subtract the junction potential from it yourself.
#
# ### Leak
#
# The best remedy is to record each protocol again under a *blocker*, a drug that shuts the channel. That second recording has only the leak and the currents of the cell's other channels. Give its file as `blocker`, and the package subtracts it from the first recording, which leaves the current of your channel.
#
# Without a blocker, the package assumes that the leak current is a straight line when plotted against voltage. There are two ways to remove that line. Any part of the leak that departs from the line stays in the data.
#
# - `leak = true` measures the line on a part of the protocol where the channels are shut, and subtracts it.
# - `fit_leak = true` [fits the line](rundown.md) together with the model.
#
# Prefer `fit_leak`. A line that was measured over a narrow range of voltages is inexact at other voltages, and its error can make the members of a right model disagree.
#
# ### Series resistance
#
# The amplifier can *compensate* for a part of this resistance. Compensate as far as you can, and write down the settings.
# The error in the voltage is then the current times the resistance that is left. The report estimates this error under "Can I trust these recordings?".
#
# If the error is over about 2 mV, give the settings as a [clamp](clamp.md), such as `clamp = { resistance = 5, capacitance = 15, compensation = 0.8 }`.
# These are the whole resistance in MΩ, the capacitance of the cell's membrane in pF, and the share of the resistance that is compensated. The fits then [allow for the error](imperfect_clamp.md).
#
# The correction matters when you compare cells. [Lei et al. (2020b)](https://doi.org/10.1098/rsta.2019.0348) find that such errors of the apparatus can explain much of the variation between cells.
#
# ### Rundown
#
# List `train` in the order of recording, and the report will warn you of a steady fall in the current. Rundown makes the members differ, and so widens the band. For predicting the cell's next recording the extra width is useful, because the cell will have changed again by then.
#
# For the channel's parameters without the effect of rundown, read the column "fit with drift" in the report's section Parameters. [That fit](rundown.md) lets the conductance and the leak change from one recording to the next.
#
# You can also see rundown without any model. Repeat the first protocol at the end of the experiment, list that file under `predict`, and compare the two recordings.
#
# ## 7. Run a plate of cells
#
# An automated instrument records from many cells at once, each in its own well of a *plate*. One study file can list them all, with a `[[cells]]` table for each cell. Settings above the first table apply to every cell.
#
# To try this, we simulate two more cells, whose channels open at other speeds and pass less current. To keep the example quick, each cell has only two recordings, which is too few for a calibrated band.
#
# ```shell
# ionmodels simulate wang d3 --set g=0.08 --set q3=0.01 --every 0.5 --noise 0.03 --seed 1 --out B3.csv
# ionmodels simulate wang d4 --set g=0.08 --set q3=0.01 --every 0.5 --noise 0.03 --seed 2 --out B4.csv
# ionmodels simulate wang d3 --set g=0.11 --set q3=0.04 --every 0.5 --noise 0.03 --seed 3 --out C3.csv
# ionmodels simulate wang d4 --set g=0.11 --set q3=0.04 --every 0.5 --noise 0.03 --seed 4 --out C4.csv
# cat > plate.toml <<'END'
# name = "my plate"
# model = "beattie"
# reversal = -81.6
#
# [[cells]]
# name = "A01"
# train = [{ file = "d3.csv", protocol = "d3" }, { file = "d4.csv", protocol = "d4" }]
#
# [[cells]]
# name = "B01"
# train = ["B3.csv", "B4.csv"]  # these files include the voltage
#
# [[cells]]
# name = "C01"
# train = ["C3.csv", "C4.csv"]
# END
# ionmodels ensemble plate.toml --out plate
# ```

# %% jupyter={"source_hidden": true} tags=["hide-input"]
paste("ionmodels simulate")
publish("plate")

# %% [markdown]
# Each cell gets a folder with its own report. The plate also gets <a href="live/plate/index.html">an index page</a>, which has a sortable table with a row for each cell. The file `cells.csv` has the same rows.
#
# The index also compares two kinds of variation in each parameter: between the cells, and between the protocols of one cell. The output above sums up this comparison.
# If a parameter varies as much between protocols as between cells, its estimates are no evidence that the cells differ.
#
# The cells are fitted in parallel, on your computer or on a [cluster](command_line.md). If one cell fails, the index gives the reason, and the other cells still finish.
#
# ## The answer
#
# Inspect each file, list three or more different protocols in a study file, and run `ionmodels ensemble`. That gives a prediction with a band around it.
#
# To check the band, keep one recording out of the fits. Here the two models' 90% bands held {eval}`pct(on_d0.loc["beattie", "coverage"])` and {eval}`pct(on_d0.loc["kemp", "coverage"])` of that recording, and the better-ranked model had the lower coverage.
#
# The main limit is that a band does not allow for a fault that all the recordings share. An uncorrected junction potential of 5 mV cut the coverage to {eval}`pct(flowing["junction potential, 5 mV"])` where current flows, even with the right model.
#
# So far we have used the built-in hERG models. [Your own model](your_own_model.md) brings in a model of another channel.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Suppose that you know of the 5 mV junction potential in step 6. Correct the protocol of each faulty recording, as the key `junction` would, and fit again. Does the band recover?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
from dataclasses import replace

corrected = []
for order in range(3):
    recording = record(order, junction=5)
    actual = im.load_protocol(recording.protocol.name, junction=5)
    corrected.append(replace(recording, protocol=actual))
mended = im.fit_ensemble(model, corrected, seed=seed).predict(test, coverage=0.9)
recovered = mended.summary(test, flowing=True)["coverage"]

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# It does. Where current flows, the band holds {eval}`pct(recovered)` of the test recording, against {eval}`pct(flowing["junction potential, 5 mV"])` without the correction and {eval}`pct(flowing["none"])` with no fault.
# The recorded currents were sound all along, and only their voltages were mislabelled.
# :::
