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
# So far the membrane has had exactly the voltage that we commanded. In a real experiment it does not. Does the band show the error that this causes? And can we remove it?
#
# We find that the band shows only a part of it, since every member shares the rest. Putting the amplifier into the model removes all of it from synthetic data, and most of the misfit of two real cells.

# %%
seed = 0
noise = 0.03  # nA
resistances = [1, 2, 5, 10]  # MΩ
capacitance = 20  # pF

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from IPython.display import HTML, Markdown, display
from support import clamp_figures
from support.text import count, pct, show, sig, span


def say(text):
    display(Markdown(text))


def missing():
    display(HTML("<p>Missing: this needs the recordings.</p>"))


# %% [markdown]
# ## Where the voltage goes
#
# The amplifier reaches the cell through a fine glass pipette, which has a *series resistance* $R$ of a few MΩ. The channels' current $I$ must flow through it, and by Ohm's law that takes a voltage $RI$.
# Each nA through each MΩ costs 1 mV, which the membrane then lacks.
#
# The membrane also has a capacitance $C$, which must charge through the same resistance. So its voltage $V$ follows
#
# $$
# C \frac{\mathrm{d}V}{\mathrm{d}t} = \frac{V_\mathrm{pipette} - V}{R} - I(V, t) .
# $$ (eq-membrane)
#
# An amplifier can fight both effects. With a *compensation* $\alpha$, it adds $\alpha R$ times the measured current to $V_\mathrm{pipette}$, so that only $(1 - \alpha) R$ is left. With *prediction*, it adds a brief overshoot to each jump, to charge $C$ sooner.
# Neither can be complete, since near 100% the amplifier would *ring*: its current would swing back and forth. Last, a filter smooths and delays the current that is recorded.
#
# A `Clamp` holds these settings. On a protocol, it adds {eq}`eq-membrane` and the amplifier to the model. The circuit is that of [Lei et al. (2020b)](https://doi.org/10.1098/rsta.2019.0348) and [Lei et al. (2024b)](https://doi.org/10.1101/2024.07.23.604780),
# and [The clamp](clamp.md) has its equations. Here is hERG behind 5 MΩ, with no compensation.

# %%
from dataclasses import replace

import numpy as np
import pandas as pd

import ionmodels as im

beattie = im.load_model("beattie")
d0 = im.load_protocol("d0")
behind = replace(d0, clamp=im.Clamp(resistance=5, capacitance=capacitance))

times = d0.times(1.0)[:-1] + 0.5  # ms; between the jumps, not on them
true_current = im.simulate(beattie, d0, times=times)
recorded = im.simulate(beattie, behind, times=times)
membrane = im.membrane_voltage(beattie, behind, times=times)
peak = np.abs(recorded).argmax()
voltage_error = (membrane - d0.voltage(times))[peak]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
clamp_figures.tail(d0, times, membrane, true_current, recorded)


# %% [markdown]
# :::{figure}
# :name: fig-clamp-tail
# :alt: After a step to −120 mV the membrane stays well above the command while current flows. The recorded current is smaller than the true one, and lasts longer.
#
# **The step of d0 from +40 to −120 mV, behind 5 MΩ.** (a) The command, and the voltage that the membrane really has. (b) The current under an ideal clamp, and the one that is recorded.
# :::
#
# At the peak of this current, the membrane is {eval}`sig(voltage_error)` mV short of its command ({numref}`fig-clamp-tail`). The recorded current still looks like hERG, so nothing in the trace gives the fault away.
#
# ## A right model behind a resistance
#
# Now the Beattie model makes its own data, behind each of {eval}`count(len(resistances))` resistances. We fit it as if the clamp were ideal, which is the usual practice. The model is exactly right, so all that goes wrong is the clamp's doing.


# %%
def record(truth, clamp):
    recordings = []
    for i in range(1, 6):
        protocol = replace(im.load_protocol(f"d{i}"), clamp=clamp)
        at = protocol.times(1.0)[:-1] + 0.5
        data = im.synthesize(truth, protocol, noise=noise, seed=(seed, i), times=at)
        recordings.append(data)
    return recordings


def without_clamp(recording):
    return replace(recording, protocol=replace(recording.protocol, clamp=None))


data = {r: record(beattie, im.Clamp(r, capacitance)) for r in resistances}
ensembles = {
    f"{r} MΩ, ignored": im.fit_ensemble(beattie, list(map(without_clamp, data[r])))
    for r in resistances
}

# %% [markdown]
# We add two ensembles to compare with. One is fitted to the data of 5 MΩ with their clamp, so it allows for the resistance. The other is [Case II](case_2.md), where the clamp is ideal and the model is wrong.

# %%
wang = im.load_model("wang")
ensembles["5 MΩ, allowed for"] = im.fit_ensemble(beattie, data[5])
ensembles["Case II"] = im.fit_ensemble(beattie, record(wang, None))

# %% [markdown]
# Each ensemble predicts d0 under an ideal clamp, since a channel in the heart has no pipette. We compare its bands with the true current, in the tenth of the samples where that is largest.
# The *spread* runs from the lowest member to the highest. The [calibrated band](calibrated_band.md) is meant for observations, so there we add noise to the truth.

# %%
bands, rows = {}, {}
for name, ensemble in ensembles.items():
    truth = wang if name == "Case II" else beattie
    clean = im.synthesize(truth, d0, noise=0, seed=seed, times=times)
    noisy = im.synthesize(truth, d0, noise=noise, seed=seed, times=times)
    spread = ensemble.predict(clean)
    bands[name] = ensemble.predict(noisy, coverage=0.9)
    found = spread.summary(clean, flowing=True)
    rows[name] = {
        "width of the spread (nA)": found["width"],
        "error of its midpoint (nA)": found["midpoint_rmse"],
        "the spread holds": found["coverage"],
        "the 90% band holds": bands[name].summary(noisy, flowing=True)["coverage"],
    }
results = pd.DataFrame(rows).T.rename_axis("ensemble")
width, error, in_spread, in_band = (results[column] for column in results)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(results, digits=2, percent=results.columns[2:])

# %% [markdown]
# :::{table}
# :name: tab-clamp
#
# **What a series resistance does to a right model's prediction of d0**, where the current is large.
# :::
#
# The resistance alone makes the members differ ({numref}`tab-clamp`). At 5 MΩ their spread is {eval}`sig(width["5 MΩ, ignored"])` nA wide, against {eval}`sig(width["Case II"])` nA for the wrong model of Case II.
#
# But the spread understates the damage. Its midpoint is off by {eval}`sig(error["5 MΩ, ignored"])` nA, which is {eval}`sig(error["5 MΩ, ignored"] / width["5 MΩ, ignored"])` times its width. In Case II that ratio is {eval}`sig(error["Case II"] / width["Case II"])`.
# So this error is about as large as a wrong model's, and far better hidden.
#
# The calibrated band misses it too. Asked for 90%, it holds {eval}`span(in_band.iloc[: len(resistances)], pct)` when the resistance is ignored. It learns its width from how the fits miss their data, and here the data are themselves distorted.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
clamp_figures.bands(bands, ["5 MΩ, ignored", "5 MΩ, allowed for"], true_current)

# %% [markdown]
# :::{figure}
# :name: fig-clamp-bands
# :alt: With the resistance ignored, all five members lie together, well short of the true peak, and the band does not reach it. With it allowed for, they lie on the true current.
#
# **The members and their calibrated band**, on the same step of d0. (a) The resistance is ignored. (b) The same data, fitted with their clamp.
# :::

# %%
true_values = pd.Series(dict(beattie.parameters))
biases = ensembles["5 MΩ, ignored"].parameters / true_values - 1
mended = ensembles["5 MΩ, allowed for"]
standard_errors = pd.DataFrame([dict(fit.standard_errors) for fit in mended.fits])
misses = (mended.parameters - true_values).abs() / standard_errors.to_numpy()

# %% [markdown]
# {numref}`fig-clamp-bands` shows why: all the members err in the same way. They all put the conductance $g$ too low, by {eval}`span(-biases["g"], pct)`. They all put $p_3$, which sets how fast the channels close, too high by {eval}`span(biases["p3"], pct)`.
#
# With the clamp in the protocol, the error is gone. The true value lies within two standard errors for {eval}`pct((misses < 2).mean(axis=None))` of the {eval}`misses.size` estimates, and the band holds {eval}`pct(in_band["5 MΩ, allowed for"])`.
#
# ## Two real sodium cells
#
# The heart's sodium current is a far harder test. It reaches 10 nA or more within a millisecond, and it flows inward. An inward current raises the membrane's voltage, and that opens more sodium channels. So the current can *escape* the clamp, and fire all at once.
#
# [Lei et al. (2024b)](https://doi.org/10.1101/2024.07.23.604780) recorded two cells at 25 °C, each at five levels of compensation (BSD 3-Clause). The files are not part of this project.
# `make data` downloads them from the repository `CardiacModelling/nav-artefact-model`, at a fixed commit. If you have them already, set `IONMODELS_SODIUM` to their folder.
#
# At each level there are 24 *sweeps*, each a step of 20 ms from −100 mV to another voltage. The files give the resistance and the capacitance. They do not give the filter, so we start from a guess and fit it.

# %%
import os
from pathlib import Path

SODIUM = Path("..", os.environ.get("IONMODELS_SODIUM") or "data/lei2025")
ready = SODIUM.is_dir()
folders = {"cell 1": "220314_001_ch1_csv", "cell 2": "220314_003_ch2_csv"}
trained, left_out = [0, 40, 80], [20, 60]  # % of compensation and of prediction
reversal = im.nernst(outside=140, inside=10, celsius=25)


def sweeps(cell, level):
    stem = SODIUM / "data" / folders[cell] / f"NaIV_25C_{level}CP"
    setup = pd.read_csv(f"{stem}_meta.csv").iloc[0]
    clamp = im.Clamp(setup.rseries_Mohm, setup.capacitance_pF, level / 100, filter=3)
    found = []
    for heading, current in pd.read_csv(f"{stem}.csv").items():
        step = float(heading)
        segments = [(10, -100, -100), (20, step, step), (10, -100, -100)]
        protocol = im.Protocol(segments, -100, f"{level}% at {step:g} mV", clamp=clamp)
        at = protocol.times(0.04)
        baseline = current[at < 10].mean()
        found.append(im.Recording(protocol, current - baseline, reversal, at))
    return found


# %% [markdown]
# The model is that of Hodgkin and Huxley, with three activation gates $m$ and one inactivation gate $h$. These steps cannot show at what voltage $h$ is half closed, so we fix that at a typical value.

# %%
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
    parameters={"g": 0.5}
    | {"Vm": -40, "km": 9, "am": 0.02, "bm": 0.05, "cm": 0.03}
    | {"Vh": -70, "kh": 7, "ah": 0.2, "bh": 0.2, "ch": 0.05},
)
options = {"fixed": {"Vh": -70}, "starts": 8, "seed": seed}

# %% [markdown]
# Here the protocol is always the same, and the *design* is the level of compensation. We fit one member to each of three levels, and leave the other two out.
#
# We do that twice: with the circuit, and as if the clamp were ideal. To be fair to the ideal clamp, we take the amplifier's delay out of its data.

# %%
import warnings


def as_ideal(recording, delay=0.2):
    kept = recording.times >= delay
    shifted = (recording.times[kept] - delay).round(6)
    ideal = without_clamp(recording)
    return replace(ideal, times=shifted, current=recording.current[kept])


def relative(rmse, recordings):
    """An error as a share of the RMS current."""
    current = np.concatenate([recording.current for recording in recordings])
    return rmse / np.sqrt(np.mean(current**2))


warned = []  # we collect the warnings, and list them below
warnings.showwarning = lambda warning, *_, **__: warned.append(warning)

if ready:
    cells, fitted = {}, {}
    for cell in folders:
        circuit = {level: sweeps(cell, level) for level in trained + left_out}
        ideal = {level: list(map(as_ideal, own)) for level, own in circuit.items()}
        for clamp, own, more in ("ideal", ideal, []), ("circuit", circuit, ["filter"]):
            members = {f"{level}%": own[level] for level in trained}
            cells[cell, clamp] = own
            fitted[cell, clamp] = im.fit_ensemble(
                sodium, members, fit_clamp=more, **options
            )

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    clamp_figures.sodium_fits(fitted["cell 1", "ideal"], fitted["cell 1", "circuit"])
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-clamp-fits
# :alt: Sodium currents at three levels of compensation. Without compensation the ideal model misses the late, large peaks, and the circuit follows them. The membrane's voltage overshoots its command by tens of millivolts.
#
# **The first cell at three levels of compensation**, with every third sweep. Top: the fits that assume an ideal clamp. Middle: the fits with the circuit. Bottom: the membrane's voltage, as those fits have it.
# :::
#
# With no compensation, a small step does nothing for a while, and then the current escapes ({numref}`fig-clamp-fits`). A clamped channel cannot do that, but the circuit can. In {numref}`tab-clamp-fits` we measure each fit by its error, and by its *half-activation*: the voltage at which $m^3$ settles at one half.

# %%
voltages = np.linspace(-80, 20, 501)


def activation(fit):
    shares = sodium.steady_state(voltages, parameters=fit.parameters)
    return shares[:, sodium.states.index("m")] ** 3


if ready:
    rows = {}
    for (cell, clamp), ensemble in fitted.items():
        for level, fit in zip(ensemble.names, ensemble.fits, strict=True):
            row = rows.setdefault((cell, level), {})
            row[f"RMSE, {clamp}"] = relative(fit.rmse, fit.recordings)
            row[f"half, {clamp} (mV)"] = np.interp(0.5, activation(fit), voltages)
    table = pd.DataFrame(rows).T.rename_axis(["cell", "compensation"])
    table = table.iloc[:, [0, 2, 1, 3]]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    display(show(table, digits=2, percent=table.columns[:2]))
else:
    missing()


# %% [markdown]
# :::{table}
# :name: tab-clamp-fits
#
# **Each member, with an ideal clamp and with the circuit.** The RMSE is a share of the RMS current, and *half* is the half-activation.
# :::
#
# Without compensation an ideal clamp does better with a longer delay, so we also give it its best one.


# %%
def with_best_delay(fit, recordings):
    """The lowest RMSE under an ideal clamp, for any of a range of delays."""
    start = {"start": fit.parameters, "fixed": options["fixed"]}
    with warnings.catch_warnings(action="ignore"):  # they repeat those of `fit`
        return min(
            im.fit(sodium, [as_ideal(r, delay) for r in recordings], **start).rmse
            for delay in (0.2, 0.28, 0.36, 0.44, 0.52)
        )


if ready:
    shares = [
        fitted[cell, "circuit"].fits[0].rmse
        / with_best_delay(fitted[cell, "ideal"].fits[0], cells[cell, "circuit"][0])
        for cell in folders
    ]
    ratios = table["RMSE, circuit"] / table["RMSE, ideal"]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    say(
        f"Without compensation, the circuit's RMSE is {span(shares, pct)} of the best that "
        f"an ideal clamp reaches. At 80% there is less to put right, and it is "
        f"{span(ratios.xs('80%', level=1), pct)} of the ideal clamp's in the table."
    )
else:
    missing()

# %% [markdown]
# ### What is left
#
# A channel cannot know how the amplifier is set. So a right model of both should give one half-activation at every level.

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
# **The members' activation curves.** Dashed lines assume an ideal clamp, and solid ones have the circuit.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    drifts = table.groupby("cell").agg(np.ptp)
    before, after = drifts["half, ideal (mV)"], drifts["half, circuit (mV)"]
    say(
        f"With an ideal clamp, half-activation moves by {span(before)} mV between the "
        f"levels. With the circuit it still moves by {span(after)} mV, which is "
        f"{span(after / before, pct)} as much."
    )
else:
    missing()

# %% [markdown]
# So the circuit does not make the members agree ({numref}`fig-clamp-activation`). The model of the channel may be wrong, the true resistance may differ from the amplifier's estimate, or the cell may have changed between the recordings. These data cannot say which.
# But this spread is visible, and it is what the ensemble is for.
#
# ### The levels that were left out
#
# Each member now predicts the sweeps at 20 and 60%. With the circuit, it is told their compensation. An ideal clamp has no such setting, so it predicts the same current at every level.

# %%
if ready:
    predicted, rows = {}, {}
    for (cell, clamp), ensemble in fitted.items():
        for level in left_out:
            unseen = cells[cell, clamp][level]
            own = [ensemble.predict(sweep) for sweep in unseen]
            predicted[cell, clamp, level] = list(zip(unseen, own, strict=True))
            squares = [
                band.summary(sweep)["midpoint_rmse"] ** 2
                for sweep, band in predicted[cell, clamp, level]
            ]
            row = rows.setdefault((cell, f"{level}%"), {})
            row[f"RMSE, {clamp}"] = relative(np.sqrt(np.mean(squares)), unseen)
            width_of_all = np.mean([band.width.mean() for band in own])
            row[f"spread, {clamp} (nA)"] = width_of_all
    tested = pd.DataFrame(rows).T.rename_axis(["cell", "compensation"])
    tested = tested.iloc[:, [0, 2, 1, 3]]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    clamp_figures.left_out(predicted, "cell 1", left_out)
else:
    missing()

# %% [markdown]
# :::{figure}
# :name: fig-clamp-left-out
# :alt: Three sweeps at each of two levels that were left out. The circuit's spread is narrow and close to the data for the larger steps, and wide near the threshold. The ideal clamp's is wide for all.
#
# **Three sweeps of the first cell at the levels that were left out**, with the members' spread under an ideal clamp and with the circuit.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    display(show(tested, digits=2, percent=tested.columns[:2]))
else:
    missing()

# %% [markdown]
# :::{table}
# :name: tab-clamp-left-out
#
# **The predictions of the levels that were left out.** The RMSE is that of the spread's midpoint, as a share of the RMS current.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    gains = 1 - tested["RMSE, circuit"] / tested["RMSE, ideal"]
    say(
        f"The circuit lowers the error of these predictions by {span(gains, pct)}. "
        f"The error that is left is {span(tested['RMSE, circuit'], pct)} of the current."
    )
else:
    missing()

# %% [markdown]
# The gain is far smaller than on the training data ({numref}`tab-clamp-left-out`). The members still disagree about the voltage at which the current escapes. Near it, one member fires and another does not, so the spread is wide and its midpoint is like no real sweep ({numref}`fig-clamp-left-out`).
#
# The fits gave some warnings.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if ready:
    texts = dict.fromkeys(str(warning).partition(". ")[0] for warning in warned)
    say("\n".join(f"- {text}." for text in texts))
else:
    missing()

# %% [markdown]
# Under an ideal clamp the three levels look like one design, and activation must be absurdly steep to mimic the escape. So `km`, which sets its slope, runs into its bound.
#
# ## What to do
#
# 1. Multiply your largest current by the resistance that compensation leaves. A study's [report](report.md) does that for a typical pipette. If it comes to more than about 2 mV, the clamp matters.
# 2. Compensate as far as the amplifier allows, and write down the resistance, the capacitance, the compensation and the filter.
# 3. Give those as a [`Clamp`](clamp.md). A fit then takes seconds, where it took a fraction of one.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Suppose that you wrote down 3 MΩ for a recording that was made behind 5 MΩ. Can the data of d4 alone put that right? Use the option `fit_clamp`.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
staircase = data[5][3]
mistaken = replace(staircase.protocol, clamp=im.Clamp(3, capacitance))
refitted = im.fit(
    beattie, replace(staircase, protocol=mistaken), fit_clamp=["resistance"]
)
estimate = refitted.clamp.loc["resistance"]

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# Yes. The fit gives {eval}`sig(estimate["estimate"], 3)` ± {eval}`sig(estimate["standard_error"], 1)` MΩ. But that error assumes a right model. A wrong one can pass some of its own error on to the resistance, so a measured value is safer.
# :::
#
# :::{admonition} Exercise 2
# :class: tip
# An experimenter compensates 80% of 5 MΩ, and then ignores the clamp. Which row of {numref}`tab-clamp` should that be like? Check it.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 2
compensated = record(beattie, im.Clamp(5, capacitance, compensation=0.8))
ignoring = im.fit_ensemble(beattie, list(map(without_clamp, compensated)))
exact = im.synthesize(beattie, d0, noise=0, seed=seed, times=times)
left = ignoring.predict(exact).summary(exact, flowing=True)["midpoint_rmse"]

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# A fifth of 5 MΩ is left, so it should be like 1 MΩ. Its midpoint is off by {eval}`sig(left)` nA, against {eval}`sig(error["1 MΩ, ignored"])` nA in that row. Compensation shrinks the error, but does not remove it.
# :::
