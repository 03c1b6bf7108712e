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
# # An imperfect clamp
#
# A *voltage clamp* imposes a voltage on a cell's membrane, and records the current through the membrane's channels. The voltage that we ask for is called the *command*.
# So far we have assumed an *ideal* clamp, in which the membrane follows the command exactly.
#
# In a real experiment the membrane's voltage strays from the command, and it strays furthest when the current is largest. The channels then respond to a voltage that our model does not know about, so even a right model of the channels gets the wrong parameters.
#
# **The question.** Does an imperfect clamp make a right model look wrong, and does the spread reveal the error that it causes? How can we detect that error, and remove it?

# %%
seed = 0
noise = 0.03  # nA
resistances = [1, 2, 5, 10]  # MΩ
capacitance = 20  # pF
protocols = [2, 3, 4]  # d2, d3 and d4, for training

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from IPython.display import display
from support import clamp_figures
from support.text import count, missing, pct, say, show, sig, span

# %% [markdown]
# ## Why the membrane misses its command
#
# An amplifier sets the voltage and measures the current. It reaches the inside of the cell through a *pipette*, which is a glass tube filled with salt water, with a tip about a micrometre wide. Two things come between the command and the membrane.
#
# **The pipette has a resistance.** All the current $I$ that crosses the membrane must also pass through the narrow tip, whose resistance $R$ is a few megohms (MΩ). It is called the *series resistance*.
# By Ohm's law, a voltage $RI$ is lost across the tip. For example, 2 nA through 5 MΩ leaves the membrane 10 mV away from the command.
#
# **The membrane has a capacitance.** The membrane is a thin insulator between two salt solutions, so it stores electric charge. Its *capacitance* $C$ is the charge that it takes to change the voltage by one unit.
# That charge must also flow through the pipette. After a jump in the command, the membrane therefore needs a time of about $RC$ to catch up, which is 0.1 ms for 5 MΩ and a capacitance of 20 picofarads (pF).
#
# One equation describes both effects. The current through the pipette either passes through the channels or charges the membrane, so the membrane's voltage $V$ follows
#
# $$
# C \frac{\mathrm{d}V}{\mathrm{d}t} = \frac{V_\mathrm{pipette} - V}{R} - I(V, t) .
# $$ (eq-membrane)
#
# Here $V_\mathrm{pipette}$ is the voltage that the amplifier applies to the pipette. For now it equals the command.
#
# In `ionmodels`, a `Clamp` stores $R$, $C$ and the amplifier's settings. If a protocol has a `Clamp`, every simulation and fit solves {eq}`eq-membrane` and the amplifier's own equations together with the model of the channels. We call these added equations *the circuit*.
# They come from [Lei et al. (2020b)](https://doi.org/10.1098/rsta.2019.0348) and [Lei et al. (2024b)](https://doi.org/10.1101/2024.07.23.604780), and a [reference page](clamp.md) lists them.
#
# We simulate the Beattie model of the hERG channel under the protocol d0, once with an ideal clamp and once through a pipette of 5 MΩ.

# %%
from dataclasses import replace

import numpy as np
import pandas as pd

import ionmodels as im

beattie = im.load_model("beattie")
d0 = im.load_protocol("d0")
d0_with_pipette = replace(d0, clamp=im.Clamp(resistance=5, capacitance=capacitance))


def sample_times(protocol):
    """One sample in each ms, between the jumps in voltage and not on them."""
    return protocol.times(1.0)[:-1] + 0.5


times = sample_times(d0)
true_current = im.simulate(beattie, d0, times=times)
recorded = im.simulate(beattie, d0_with_pipette, times=times)
membrane = im.membrane_voltage(beattie, d0_with_pipette, times=times)

peak = np.abs(recorded).argmax()
voltage_error = (membrane - d0.voltage(times))[peak]
peak_loss = 1 - recorded.min() / true_current.min()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
clamp_figures.tail(d0, times, membrane, true_current, recorded)


# %% [markdown]
# :::{figure}
# :name: fig-clamp-tail
# :alt: After a step to −120 mV the membrane stays well above the command while current flows. The recorded current has a peak that is a third smaller than the true one, and lasts longer.
#
# **The step of d0 from +40 to −120 mV**, with an ideal clamp and through a pipette of 5 MΩ. **a** The membrane's voltage, which equals the command if the clamp is ideal. The +40 mV before the step is off the scale. **b** The current. It flows into the cell, so it is negative.
# :::
#
# At the peak of the current, the membrane is {eval}`sig(voltage_error)` mV away from its command, and the recorded peak is {eval}`pct(peak_loss)` too small ({numref}`fig-clamp-tail`).
# The experimenter sees only the purple curve of panel b. That curve looks like a normal hERG current, so nothing in it reveals the fault.
#
# ## Fitting a right model, with the pipette ignored
#
# The usual practice is to fit a model as if the clamp were ideal. To see what that costs, we let the Beattie model make data through pipettes of {eval}`count(len(resistances))` different resistances. We then remove the `Clamp` from the recordings, and fit one member to each of {eval}`count(len(protocols))` protocols.
# The model of the channels is exactly right, so any error beyond the noise comes from the clamp.


# %%
def record(truth, clamp):
    """One noisy recording for each training protocol."""
    recordings = []
    for number in protocols:
        protocol = replace(im.load_protocol(f"d{number}"), clamp=clamp)
        at = sample_times(protocol)
        key = (seed, number)
        recording = im.synthesize(truth, protocol, noise=noise, seed=key, times=at)
        recordings.append(recording)
    return recordings


def without_clamp(recording):
    return replace(recording, protocol=replace(recording.protocol, clamp=None))


data = {}
ensembles = {}
for resistance in resistances:
    data[resistance] = record(beattie, im.Clamp(resistance, capacitance))
    stripped = [without_clamp(recording) for recording in data[resistance]]
    ensembles[f"{resistance} MΩ, ignored"] = im.fit_ensemble(beattie, stripped)

# %% [markdown]
# We add two ensembles for comparison. The first keeps the `Clamp` on the recordings of 5 MΩ, so its fits model the circuit. The second is like [Case II](case_2.md): the clamp is ideal, but the Wang model makes the data, so the Beattie model is wrong.

# %%
wang = im.load_model("wang")
ensembles["5 MΩ, modelled"] = im.fit_ensemble(beattie, data[5])
ensembles["wrong model"] = im.fit_ensemble(beattie, record(wang, clamp=None))

# %% [markdown]
# Each ensemble predicts d0 under an ideal clamp, because we want to know what the channels do in the heart, where there is no pipette. We judge the predictions *where current flows*, which means in the tenth of the samples with the largest current.
#
# We compare the *spread*, from the lowest member to the highest, with the true current. The 90% [calibrated band](calibrated_band.md) aims to hold observations, so we compare the band with the true current plus noise.

# %%
bands = {}
rows = {}
for name, ensemble in ensembles.items():
    truth = wang if name == "wrong model" else beattie
    clean = im.synthesize(truth, d0, noise=0, seed=seed, times=times)
    noisy = im.synthesize(truth, d0, noise=noise, seed=seed, times=times)
    spread = ensemble.predict(clean).summary(clean, flowing=True)
    bands[name] = ensemble.predict(noisy, coverage=0.9)
    rows[name] = {
        "width of the spread (nA)": spread["width"],
        "RMSE of its midpoint (nA)": spread["midpoint_rmse"],
        "spread holds": spread["coverage"],
        "90% band holds": bands[name].summary(noisy, flowing=True)["coverage"],
    }
results = pd.DataFrame(rows).T.rename_axis("ensemble")

width = results["width of the spread (nA)"]
error = results["RMSE of its midpoint (nA)"]
in_band = results["90% band holds"]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(results, digits=2, percent=results.columns[2:])

# %% [markdown]
# :::{table}
# :name: tab-clamp
#
# **Predictions of d0, where current flows.** Each row gives the pipette's resistance, and whether the fits ignored it or modelled it. Only the last row has a wrong model of the channels.
# The midpoint is the curve halfway between the edges of the spread. The last two columns give the share of the samples at which the spread holds the true current, and at which the band holds the noisy current.
# :::
#
# An ignored resistance does make a right model look somewhat wrong ({numref}`tab-clamp`). At 5 MΩ the spread is {eval}`sig(width["5 MΩ, ignored"])` nA wide. With the circuit modelled, only the noise is left, and the width is {eval}`sig(width["5 MΩ, modelled"])` nA.
#
# But the spread shows only a small part of the error. At 5 MΩ the error of the midpoint is {eval}`sig(error["5 MΩ, ignored"] / width["5 MΩ, ignored"])` times the width of the spread.
# For comparison, the wrong model's midpoint is about as far from the truth, but its error is only {eval}`sig(error["wrong model"] / width["wrong model"])` times the width of its spread.
#
# The calibrated band misses much of the error too. With the resistance ignored, it holds only {eval}`span(in_band.iloc[: len(resistances)], pct)` of the samples, and not 90%.
# The band takes its width from how far the fits miss the training recordings, and it cannot know that those recordings are themselves distorted.
#
# ## Why the spread misses the error
#
# To find the reason, we plot each member's prediction beside the true current.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
clamp_figures.bands(bands, ["5 MΩ, ignored", "5 MΩ, modelled"], true_current)

# %% [markdown]
# :::{figure}
# :name: fig-clamp-bands
# :alt: With the resistance ignored, all the members lie together, well short of the true peak, and the band does not reach it. With the circuit modelled, they lie on the true current.
#
# **The members and their calibrated band**, on the step of d0 to −120 mV. Each coloured line is the member trained on one protocol. **a** The fits ignore the resistance. **b** The fits use the same data, and model the circuit.
# :::
#
# Every recording was made through the same pipette, so every member makes nearly the same error ({numref}`fig-clamp-bands`a). The spread shows only the differences between the members, and cannot show an error that they share.
# We can see the shared error in the parameters, by comparing the estimates with the true values.

# %%
true_values = pd.Series(dict(beattie.parameters))
biases = ensembles["5 MΩ, ignored"].parameters / true_values - 1

modelled = ensembles["5 MΩ, modelled"]
standard_errors = pd.DataFrame([dict(fit.standard_errors) for fit in modelled.fits])
z_scores = (modelled.parameters - true_values) / standard_errors.to_numpy()

# %% [markdown]
# With 5 MΩ ignored, every member's conductance $g$ is too low, by {eval}`span(-biases["g"], pct)`. Every member's $p_3$, which scales the rate at which the channels close, is too high by {eval}`span(biases["p3"], pct)`.
#
# Modelling the circuit removes the error ({numref}`fig-clamp-bands`b). Over all the members and parameters, {eval}`pct((z_scores.abs() < 2).mean(axis=None))` of the {eval}`z_scores.size` estimates are then within two standard errors of the true value. The band holds {eval}`pct(in_band["5 MΩ, modelled"])` of the samples.
#
# ## Two real cells with a sodium current
#
# In those synthetic data, the circuit that we fitted was exactly the circuit that made the data. Real cells are a harder test.
# For this test we turn from hERG to another channel of the heart, which passes sodium and starts each beat. Its current is among the hardest to clamp, because it reaches 10 nA or more within a millisecond.
#
# The sodium current also amplifies the clamp's error. It carries positive charge into the cell, which raises the membrane's voltage above the command. A higher voltage opens more sodium channels, which raise the voltage further.
# The voltage can thus run away from the command, and we say that the cell *escapes* the clamp.
#
# ### Compensation
#
# An experimenter can reduce the error with a setting of the amplifier called *compensation*. The amplifier measures the current $I$, and adds a chosen share of the lost voltage $RI$ to the pipette's voltage.
# With 80% compensation, a pipette of 5 MΩ acts like one of 1 MΩ. Compensation cannot reach 100%, because the correction feeds back on the current, and the current would start to oscillate.
#
# Compensation also gives us a way to detect the clamp's error. The channels are the same at every setting of the amplifier, so if the current changes with the compensation, the clamp is not ideal.
#
# Two more features of the amplifier are part of the circuit:
#
# - *Supercharging* adds a brief overshoot to each jump in the command, to charge the membrane sooner. Some amplifiers label this setting "prediction".
# - A *filter* smooths the recorded current, and so delays it a little.
#
# ### The recordings
#
# [Lei et al. (2024b)](https://doi.org/10.1101/2024.07.23.604780) recorded two cells at 25 °C, each at five levels of compensation, with supercharging set to the same level. Their files (BSD 3-Clause) are not part of this project.
# `make data` downloads them from the repository `CardiacModelling/nav-artefact-model`, at a fixed commit. If you have them already, set `IONMODELS_SODIUM` to their folder.

# %%
import os
from pathlib import Path

SODIUM = Path("..", os.environ.get("IONMODELS_SODIUM") or "data/lei2025")
ready = SODIUM.is_dir()
folders = {"cell 1": "220314_001_ch1_csv", "cell 2": "220314_003_ch2_csv"}
levels = [0, 20, 40, 60, 80]  # % of compensation
reversal = im.nernst(outside=140, inside=10, celsius=25)  # from mM of sodium

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if not ready:
    say(
        "**The sodium recordings were not found, so the figures, tables and numbers "
        "for the real cells are missing from this page.** To compute them, run "
        "`make data` or set `IONMODELS_SODIUM`, and build the book again."
    )


# %% [markdown]
# At each level there are 24 short recordings, called *sweeps*. Each sweep waits at −100 mV for 10 ms, and then steps up for 20 ms. The voltage of the step rises from sweep to sweep, from −80 to +35 mV. We keep the step and the last ms before it.
#
# The files give the resistance and the capacitance. They do not give the filter's cut-off frequency, so we start from a guess of 3 kHz, and will fit it.


# %%
def read_sweeps(cell, level):
    stem = SODIUM / "data" / folders[cell] / f"NaIV_25C_{level}CP"
    setup = pd.read_csv(f"{stem}_meta.csv").iloc[0]
    clamp = im.Clamp(setup.rseries_Mohm, setup.capacitance_pF, level / 100, filter=3)
    found = []
    for heading, column in pd.read_csv(f"{stem}.csv").items():
        step = float(heading)
        segments = [(10, -100, -100), (20, step, step)]  # ms, from mV, to mV
        protocol = im.Protocol(segments, -100, f"{level}% at {step:g} mV", clamp=clamp)
        at = protocol.times(0.04)
        current = column.to_numpy()[: len(at)]
        current = current - current[at < 10].mean()  # zero before the step
        kept = at >= 9
        found.append(im.Recording(protocol, current[kept], reversal, at[kept]))
    return found


if ready:
    sweeps = {}
    for cell in folders:
        sweeps[cell] = {level: read_sweeps(cell, level) for level in levels}

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    clamp_figures.sodium_peaks(sweeps["cell 1"], step=-20)
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-clamp-peaks
# :alt: The same step gives a peak about half as large with no compensation as with 80%. With less compensation, the current also appears abruptly, at a lower voltage.
#
# **The first cell's recordings at five levels of compensation**, on one scale of current. **a** One step, which starts at 10 ms. The arrow runs from the peak with 80% compensation to the peak with none. **b** The peak current of each sweep, against the voltage of its step.
# :::

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if ready:
    losses = []
    for by_level in sweeps.values():
        position = 12  # of the step to −20 mV
        without = by_level[0][position].current.min()
        losses.append(1 - without / by_level[80][position].current.min())
    say(
        "The current depends strongly on the compensation. In the two cells, the "
        f"peak of the step to −20 mV is {span(losses, pct)} smaller with no "
        "compensation than with 80% compensation."
    )
else:
    missing()

# %% [markdown]
# The clamp is clearly not ideal, since with an ideal clamp the five curves in each panel of {numref}`fig-clamp-peaks` would coincide. Panel b also shows the escape. With little compensation, the peak jumps from almost nothing to nearly its largest size between two neighbouring steps.
#
# ### Fits with and without the circuit
#
# We use a model of the kind that Hodgkin and Huxley introduced. A channel conducts only while four independent *gates* are all open. Three *activation* gates, each open with the probability $m$, open quickly when the voltage rises.
# One *inactivation* gate, open with the probability $h$, then shuts more slowly and ends the current.
#
# Each gate relaxes towards a steady value (`inf`) with a time constant (`tau`), and both depend on the voltage.
#
# The parameter `Vh` is the voltage at which $h$ settles at one half, and is typically about −70 mV. Almost no current flows at so low a voltage, so these sweeps cannot identify `Vh`, and we fix it at that typical value.

# %%
activation_gate = {"Vm": -40, "km": 9, "am": 0.02, "bm": 0.05, "cm": 0.03}
inactivation_gate = {"Vh": -70, "kh": 7, "ah": 0.2, "bh": 0.2, "ch": 0.05}
sodium = im.Model(
    "m³h",
    current="g * m^3 * h * (V - E)",
    rates={
        "m_inf": "1 / (1 + exp(-(V - Vm) / km))",
        "h_inf": "1 / (1 + exp((V - Vh) / kh))",
    },
    gates={
        "m": {"inf": "m_inf", "tau": "am + bm * exp(-cm * V) * m_inf"},
        "h": {"inf": "h_inf", "tau": "ah + bh * exp(-ch * V) * (1 - h_inf)"},
    },
    parameters={"g": 0.5, **activation_gate, **inactivation_gate},
)
fixed = {"Vh": -70}


# %% [markdown]
# We will fit this model to the same recordings twice: with the circuit, and as if the clamp were ideal. In the figures and tables, the label "ideal" marks the fits that assume an ideal clamp.
#
# The amplifier's filter delays the recorded current. The fits with the circuit allow for that delay, but an ideal clamp has no filter. To make the comparison fair, we shift the data 0.2 ms earlier for the fits that assume an ideal clamp.


# %%
def as_ideal(recordings, delay=0.2):
    shifted = []
    for recording in recordings:
        earlier = (recording.times - delay).round(6)
        shifted.append(replace(without_clamp(recording), times=earlier))
    return shifted


def sweeps_for(cell, clamp, level):
    recordings = sweeps[cell][level]
    return recordings if clamp == "circuit" else as_ideal(recordings)


# %% [markdown]
# In earlier chapters, each member of an ensemble had its own protocol. Here the protocol is always the same, and each member has its own level of compensation. We train on three levels, and keep the other two as a test.

# %%
import warnings

training_levels = [0, 40, 80]
test_levels = [20, 60]


def train(cell, clamp):
    members = {f"{level}%": sweeps_for(cell, clamp, level) for level in training_levels}
    settings = ["filter"] if clamp == "circuit" else []
    with warnings.catch_warnings(action="ignore"):  # we list them further down
        return im.fit_ensemble(
            sodium, members, fixed=fixed, fit_clamp=settings, starts=8, seed=seed
        )


if ready:
    fitted = {}
    for cell in folders:
        for clamp in "ideal", "circuit":
            fitted[cell, clamp] = train(cell, clamp)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    clamp_figures.sodium_fits(fitted["cell 1", "ideal"], fitted["cell 1", "circuit"])
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-clamp-fits
# :alt: Sodium currents at three levels of compensation. Without compensation the ideal clamp misses the late, large peaks, and the circuit follows them. The membrane's voltage overshoots its command by tens of millivolts.
#
# **Fits to the first cell**, with a column for each level of compensation. Four sweeps are shown: the steps to −55, −40, −10 and +20 mV. **a**–**c** The fits that assume an ideal clamp. **d**–**f** The fits with the circuit, on the same scale. **g**–**i** The membrane's voltage, according to the fits with the circuit.
# :::
#
# With no compensation, the step to −55 mV gives little current at first, and then a large peak, which is the latest of the four in {numref}`fig-clamp-fits`a. The fit that assumes an ideal clamp misses that peak, but the fit with the circuit follows it (panel d).
# Panel g shows why: the cell escapes, and its voltage rises tens of mV above the command.
#
# We summarise each member by two numbers. The first is its RMSE, as a share of the root-mean-square current.
#
# The second number describes the channel that the member has inferred. The share of the channels with all three activation gates open is $m^3$. At a constant voltage this share settles at a steady value, which rises with the voltage along an S-shaped *activation curve*.
# The *half-activation* is the voltage at which the curve reaches one half. It is a standard summary of how easily a channel opens.

# %%
voltages = np.linspace(-80, 20, 501)


def activation(fit):
    gates = sodium.steady_state(voltages, parameters=fit.parameters)
    return gates[:, sodium.states.index("m")] ** 3


def rms_current(recordings):
    current = np.concatenate([recording.current for recording in recordings])
    return np.sqrt(np.mean(current**2))


if ready:
    rows = {}
    for (cell, clamp), ensemble in fitted.items():
        for level, fit in zip(ensemble.names, ensemble.fits, strict=True):
            half_activation = np.interp(0.5, activation(fit), voltages)
            row = rows.setdefault((cell, level), {})
            row[f"RMSE, {clamp}"] = fit.rmse / rms_current(fit.recordings)
            row[f"half-activation, {clamp} (mV)"] = half_activation
    members = pd.DataFrame(rows).T.rename_axis(["cell", "compensation"])

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    in_order = members.iloc[:, [0, 2, 1, 3]].copy()
    for column in in_order.columns[:2]:
        in_order[column] = in_order[column].map(lambda share: pct(share, decimals=1))
    display(show(in_order, digits=3))
else:
    missing()


# %% [markdown]
# :::{table}
# :name: tab-clamp-fits
#
# **Each member, fitted as if the clamp were ideal and fitted with the circuit.** The RMSE is on the member's own training data, as a share of the root-mean-square current.
# :::
#
# The circuit fits better at every level, and gains most where there is no compensation ({numref}`tab-clamp-fits`). Part of that gain could come from our choice of 0.2 ms for the delay.
# So we repeat the ideal clamp's fit to the uncompensated sweeps with three longer delays, and keep the lowest RMSE.


# %%
def best_ideal_rmse(cell):
    first = fitted[cell, "ideal"].fits[0]  # no compensation, and a delay of 0.2 ms
    rmses = [first.rmse]
    for delay in 0.28, 0.36, 0.44:
        shifted = as_ideal(sweeps[cell][0], delay)
        with warnings.catch_warnings(action="ignore"):  # they repeat those of `first`
            refit = im.fit(sodium, shifted, fixed=fixed, start=first.parameters)
        rmses.append(refit.rmse)
    return min(rmses)


if ready:
    training_gains = []
    for cell in folders:
        circuit_rmse = fitted[cell, "circuit"].fits[0].rmse
        training_gains.append(1 - circuit_rmse / best_ideal_rmse(cell))

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if ready:
    at_80 = members.xs("80%", level="compensation")
    gains_at_80 = 1 - at_80["RMSE, circuit"] / at_80["RMSE, ideal"]
    say(
        "Even against the best of these delays, the circuit lowers the RMSE by "
        f"{span(training_gains, pct)} when there is no compensation. With 80% "
        "compensation the clamp is closer to ideal, and the circuit lowers the RMSE "
        f"by only {span(gains_at_80, pct)}."
    )
else:
    missing()

# %% [markdown]
# ### Do the members agree?
#
# The amplifier's settings do not change the channels. If our models of the channels and of the circuit were both right, every level of compensation would therefore give the same activation curve.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    curves = {key: ensemble.apply(activation) for key, ensemble in fitted.items()}
    clamp_figures.activations(voltages, curves)
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-clamp-activation
# :alt: For both cells, the ideal fits give activation curves that are far apart and too steep. With the circuit they are closer and gentler, but still differ.
#
# **The members' activation curves**, with a colour for each level of compensation. Dashed curves assume an ideal clamp, and solid curves have the circuit. Each curve crosses the dotted line at its half-activation.
# :::

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if ready:
    ranges = members.groupby("cell").agg(np.ptp)
    ideal_range = ranges["half-activation, ideal (mV)"]
    circuit_range = ranges["half-activation, circuit (mV)"]
    say(
        "If the members assume an ideal clamp, their highest and lowest half-activations "
        f"lie {span(ideal_range)} mV apart, depending on the cell. With the circuit they "
        f"still lie {span(circuit_range)} mV apart."
    )
else:
    missing()

# %% [markdown]
# The circuit brings the members closer, but it does not make them agree ({numref}`fig-clamp-activation`). The model of the channels may be wrong, the true resistance may differ from the amplifier's estimate, or the cell may have changed between the recordings.
# These data cannot say which.
#
# Earlier, the hERG members that ignored the pipette nearly agreed with each other, which hid the error of the clamp. Here the sodium members that ignore it disagree widely, which reveals the error. Each of them was trained at a different level of compensation, so they do not share one error.
#
# ### What the fits warned of
#
# The fits that assume an ideal clamp gave warnings, for two reasons:
#
# - The parameter `km`, which sets the width of the activation curve, falls to its lower bound. Without the circuit, the model can imitate the escape only with a curve that is almost a vertical step.
# - Without a `Clamp`, the three levels have identical protocols. The package then points out that the members repeat one experiment.
#
# Here is the first sentence of each warning. A "group of 24" is the 24 sweeps of one member, and "m³h" is the name of our model.

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if ready:
    lines = []
    for (cell, clamp), ensemble in fitted.items():
        for warning in ensemble.warnings:
            sentence = str(warning).partition(". ")[0].removesuffix(".")
            lines.append(f"- *{cell.capitalize()}, {clamp}:* {sentence}.")
    say("\n".join(lines))
else:
    missing()

# %% [markdown]
# ### Predicting the test levels
#
# Finally, each ensemble predicts the sweeps at 20% and 60% compensation, which no member has seen. The members with the circuit are given the new compensation. The members that assume an ideal clamp have no such setting, so they predict the same current at every level.

# %%
if ready:
    predicted = {}
    rows = {}
    for (cell, clamp), ensemble in fitted.items():
        for level in test_levels:
            test_sweeps = sweeps_for(cell, clamp, level)
            pairs = [(sweep, ensemble.predict(sweep)) for sweep in test_sweeps]
            predicted[cell, clamp, level] = pairs
            scores = pd.DataFrame([spread.summary(sweep) for sweep, spread in pairs])
            rmse = np.sqrt(np.mean(scores["midpoint_rmse"] ** 2))
            row = rows.setdefault((cell, f"{level}%"), {})
            row[f"RMSE, {clamp}"] = rmse / rms_current(test_sweeps)
            row[f"spread, {clamp} (nA)"] = scores["width"].mean()
    tested = pd.DataFrame(rows).T.rename_axis(["cell", "compensation"])

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    in_order = tested.iloc[:, [0, 2, 1, 3]]
    display(show(in_order, digits=2, percent=in_order.columns[:2]))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-clamp-left-out
#
# **Predictions of the test levels.** The RMSE is that of the spread's midpoint, as a share of the root-mean-square current. The last two columns give the mean width of the spread.
# :::

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if ready:
    test_gains = 1 - tested["RMSE, circuit"] / tested["RMSE, ideal"]
    say(
        f"The predictions with the circuit have an RMSE that is {span(test_gains, pct)} "
        "lower than without it. But they are still poor: their RMSE is at "
        f"least {pct(tested['RMSE, circuit'].min())} of the root-mean-square current."
    )
else:
    missing()

# %% [markdown]
# The gain in {numref}`tab-clamp-left-out` is far smaller than the gain on the uncompensated training data. {numref}`fig-clamp-left-out` shows where the predictions go wrong.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    clamp_figures.left_out(predicted, "cell 1", test_levels)
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-clamp-left-out
# :alt: Three sweeps at each of two test levels. The circuit's spread is narrower than the ideal clamp's and close to the data for the larger steps. For the step to −45 mV both are wide.
#
# **Three sweeps of the first cell at each test level**, with the spread of the members that assume an ideal clamp, and of those with the circuit.
# :::
#
# For the steps to −20 and +20 mV, the circuit's spread is narrower than the ideal clamp's, and stays close to the data. The trouble is near −45 mV, where the cell is on the edge of escaping (panels a and d).
# There the members disagree on whether and when it escapes, so the spread is wide, and its midpoint resembles no real sweep.
#
# ## What to do in your own experiment
#
# 1. Estimate the voltage error: multiply your largest current by the resistance that remains after compensation. If the result is above about 2 mV, the clamp matters. The [report](report.md) that the package writes on [your own data](your_own_data.md) makes this estimate for a typical pipette.
# 2. Compensate as far as the amplifier allows. Write down the resistance, the capacitance, the compensation and the filter's cut-off.
# 3. Give those settings as a [`Clamp`](clamp.md). A fit with the circuit takes seconds, against a fraction of a second without it.
#
# ## The answer
#
# An imperfect clamp makes a right model look slightly wrong, but the spread misses most of the error that the clamp causes, because all the members share that error. With 5 MΩ ignored, the error of our hERG prediction was {eval}`sig(error["5 MΩ, ignored"] / width["5 MΩ, ignored"])` times the width of the spread.
# Where current flows, the 90% band held only {eval}`pct(in_band["5 MΩ, ignored"])` of the samples.
#
# To detect the error, estimate the lost voltage as the current times the resistance, or see whether the current changes with the compensation.
#
# To remove the error, put the circuit into the model. That removes the whole error from synthetic data. The main limit is that for real cells the circuit removes only a part of the error.

# %% jupyter={"source_hidden": true} tags=["remove-input"]
if ready:
    say(
        "In two real cells with no compensation, the circuit lowered the RMSE of the "
        f"fits by {span(training_gains, pct)}. On levels of compensation that no fit "
        f"had seen, it lowered the RMSE by only {span(test_gains, pct)}."
    )
else:
    missing()

# %% [markdown]
# So far we have judged a model by the current that it predicts. The next chapter puts the ensemble [into a heart cell](heart_cell.md), and asks what the model's error means for a heartbeat.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Suppose that you wrote down 3 MΩ for a hERG recording that was really made through 5 MΩ. Can a fit to d4 alone recover the true resistance? Use the option `fit_clamp`.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
on_d4 = data[5][protocols.index(4)]
mistaken = replace(on_d4.protocol, clamp=im.Clamp(3, capacitance))
mislabelled = replace(on_d4, protocol=mistaken)
refitted = im.fit(beattie, mislabelled, fit_clamp=["resistance"])
estimate = refitted.clamp.loc["resistance"]

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# Yes. The fit gives {eval}`sig(estimate["estimate"], 3)` MΩ, with a standard error of {eval}`sig(estimate["standard_error"], 1)` MΩ. But that standard error assumes a right model of the channels. A wrong model could shift the fitted resistance to make up for its own error, so a measured resistance is safer.
# :::
#
# :::{admonition} Exercise 2
# :class: tip
# An experimenter compensates 80% of 5 MΩ, and then fits as if the clamp were ideal. Which row of {numref}`tab-clamp` should the result resemble? Check your answer.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 2
compensated = record(beattie, im.Clamp(5, capacitance, compensation=0.8))
ignoring = im.fit_ensemble(beattie, [without_clamp(each) for each in compensated])
exact = im.synthesize(beattie, d0, noise=0, seed=seed, times=times)
remaining = ignoring.predict(exact).summary(exact, flowing=True)["midpoint_rmse"]

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# A fifth of the 5 MΩ remains, so the result should resemble the row for 1 MΩ. The RMSE of the midpoint is {eval}`sig(remaining)` nA, against {eval}`sig(error["1 MΩ, ignored"])` nA in that row. Compensation shrinks the error, but does not remove it.
# :::
