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
# # Your own model
#
# The package's built-in models are all of the hERG potassium channel, but nothing in the method is special to hERG. You can import a published model of another channel from a
# Myokit or CellML file, the two formats in which models of heart cells are usually shared.
#
# Our example is the heart's fast sodium current. Its channels open and shut within a millisecond or two, and the current drives the *upstroke*: the sharp rise in voltage that starts each beat.
# We import two published models of this current. One makes synthetic data, in place of a real cell, and we fit the other to those data.
#
# **The question.** How do you fit an imported model? And for a channel other than hERG, do fits to different protocols still reveal that the model is wrong?

# %%
seed = 0
noise = 0.3  # nA
interval = 0.02  # ms between samples
reversal = 50  # mV
members = 5
level = 0.9  # the coverage that the band aims at

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import style, traces
from support.text import listed, pct, show, sig, span

# %% [markdown]
# ## Import the model to fit
#
# The model that we will fit is that of [Gray and Franz (2020)](https://doi.org/10.1152/ajpheart.00557.2019). It has two kinds of *gate*, which are parts of the channel that open and shut independently.
# When the voltage rises, the gate $m$ opens quickly and the gate $h$ shuts more slowly, so current flows only briefly. The code below prints the equations from the model's Myokit file, and imports them with `load_model`.

# %%
from pathlib import Path

import pandas as pd

import ionmodels as im

path = Path("models/gray_franz.mmt")
print(path.read_text().partition("[ina]")[2])  # the part about the sodium current
model = im.load_model(path)

# %% [markdown]
# In these equations, `m` and `h` are the shares of each kind of gate that are open. A channel conducts only when three $m$ gates and one $h$ gate are all open, which gives the factor `m^3 * h`.
# `dot(m)` is the derivative of `m` in time: `m` moves towards its steady value `m_inf`, with the time constant `tau_m`.
#
# The import finds the gates, and turns each constant in these equations into a parameter. `describe` lists the parameters, with the bounds that a fit will keep to ({numref}`tab-own-parameters`).
# The function `show` only formats a table for this page, so leave it out of your own code.

# %%
show(model.describe())

# %% [markdown]
# :::{table}
# :name: tab-own-parameters
#
# **The parameters of the Gray–Franz model.** `V_m` and `V_h` are fitted on a linear scale, and the other parameters on a logarithmic scale. The conductance `g` has no upper bound.
# :::
#
# The file also gives the concentrations of sodium, but they are not parameters. They only set the *reversal potential*, the voltage at which the open channel passes no current, which here is {eval}`sig(model.reversal, 3)` mV.
# That value is the default when you simulate this model. A fit ignores it, and uses the reversal potential of each recording. We will make our recordings with {eval}`reversal` mV, which we set at the top of this page.
#
# ## Import one current from a larger model
#
# A model of a whole cell has several currents, so you must name the one that you want. Our second file has two currents from the heart cell of
# [Beeler and Reuter (1977)](https://doi.org/10.1113/jphysiol.1977.sp011853). We import its sodium current as the *true model*, which will make the data.

# %%
true_model = im.load_model("models/beeler_reuter.mmt", current="ina.INa")
print("current:", true_model.current)
print("closing rate of m:", true_model.rates["m_beta"])
for note in true_model.notes:
    print("note:", note)


# %% [markdown]
# Three things are worth noticing.
#
# - **The current has a third gate, $j$.** After a beat, $j$ reopens slowly, so the channel needs time to recover. The Gray–Franz model has no such gate.
# - **Bare numbers have become parameters.** The file writes the closing rate of $m$ as `40 * exp(-0.056 * (V + 72))`, and the import has named the first two numbers `m_beta_1` and `m_beta_2`.
#   The 72 stays a number, because changing it would have the same effect as changing `m_beta_1`.
# - **The import leaves notes** of what it converted or assumed. Always read them.
#
# ## Fit each protocol separately
#
# A sodium current is fast, so it needs short protocols and fine sampling. The first function below draws a random sequence of voltage steps. The second records a model's current under a protocol, with noise.
# Both functions add a `key` to the seed, so that each protocol and each recording has its own random numbers.


# %%
def random_steps(key, name="random"):
    return im.random_protocol(
        voltages=(-120, 20),
        holding=-100,
        steps=60,
        shortest=2,  # ms
        duration=600,
        seed=(seed, *key),
        name=name,
    )


def record(source, protocol, key):
    times = protocol.times(interval)
    return im.synthesize(
        source, protocol, times=times, noise=noise, reversal=reversal, seed=(seed, *key)
    )


# %% [markdown]
# We record the true model under {eval}`members` such protocols, and fit the Gray–Franz model to each recording. These fits are the *members* of an *ensemble*.

# %%
import warnings

warnings.simplefilter("ignore", im.IdentifiabilityWarning)  # the text reports them

protocols = [random_steps((0, i), name=f"r{i + 1}") for i in range(members)]
data = [record(true_model, protocols[i], (1, i)) for i in range(members)]
ensemble = im.fit_ensemble(model, data, seed=seed)
show(ensemble.parameters)

# %% [markdown]
# :::{table}
# :name: tab-own-estimates
#
# **Estimates of the Gray–Franz model's parameters**, with a row for each protocol. The units are those of the table above.
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
unidentified = [
    f"{name} from protocol {fit.name}"
    for fit in ensemble.fits
    for name in fit.unidentified
]

# %% [markdown]
# The estimates in {numref}`tab-own-estimates` depend strongly on the protocol. The package also warns when a recording does not [pin down](identifiability.md) an estimate. The code above hides that warning, which here names {eval}`listed(unidentified)`.
#
# Could noise alone cause such differences? If so, each parameter's standard deviation over the members would be about equal to its standard error. We compute the ratio of the two.
# As a control, we compute it again for data that the Gray–Franz model itself has made, so that the fitted model is right.

# %%
from dataclasses import replace


def scatter_over_error(fitted):
    """For each parameter, the members' standard deviation over their standard error."""
    standard_errors = pd.DataFrame([fit.standard_errors for fit in fitted.fits])
    return fitted.parameters.std() / standard_errors.mean()


typical = replace(model, parameters=ensemble.parameters.median().to_dict())
control_data = [record(typical, protocols[i], (2, i)) for i in range(members)]
control = im.fit_ensemble(model, control_data, seed=seed)

wrong_ratios = scatter_over_error(ensemble)
right_ratios = scatter_over_error(control)


# %% [markdown]
# With the right model, the ratios are {eval}`span(right_ratios)`, as noise would make them. With the wrong model they are {eval}`span(wrong_ratios)`. So the members disagree because the model is wrong, just as they do for hERG.
#
# ## Predict a premature beat
#
# A beat that comes early finds some of the sodium channels not yet recovered. Its sodium current is smaller, so the beat travels more slowly through the heart. Can the ensemble predict that loss of current?
#
# We build a protocol from two stylised *action potentials*, the pulses of voltage that make a beat, with only a short rest between them.


# %%
def two_beats(rest):
    """Each segment is (duration in ms, first voltage, last voltage)."""
    upstroke = [(1, -85, -55), (1, -55, 25)]
    plateau = (150, 25, 0)
    fall = (60, 0, -85)
    first = [(5, -85, -85), *upstroke, plateau, fall]
    second = [(rest, -85, -85), *upstroke, plateau]
    return im.Protocol(first + second, holding=-85)


beats = two_beats(rest=15)
test = record(true_model, beats, (3,))
truth = im.simulate(true_model, beats, times=test.times, reversal=reversal)
spread = ensemble.predict(test)


# %% [markdown]
# The *spread* is the range of the members' predictions. The sodium current flows into the cell, so it is negative. We measure the size of its peak in each beat.


# %%
def peaks(current, times):
    """The largest inward current in the first beat, and in the second."""
    is_first = times < 200  # ms
    first = -current[..., is_first].min(axis=-1)
    second = -current[..., ~is_first].min(axis=-1)
    return first, second


true_first, true_second = peaks(truth, test.times)
member_first, member_second = peaks(spread.predictions, test.times)
true_loss = 1 - true_second / true_first
member_loss = 1 - member_second / member_first

# %% jupyter={"source_hidden": true} tags=["hide-input"]
figure, (top, bottom) = style.grid(
    2, 2, 4.2, sharex="col", sharey="row", height_ratios=[1, 3]
)
colours = style.protocol_colours(spread.names)
for above, ax, start in zip(top, bottom, beats.edges[[1, 6]], strict=True):
    window = (start, start + 3.5)
    traces.voltage(above, beats, window)
    kept = traces.inside(test.times, window)
    shown = test.times[kept]
    edges = spread.lower[kept], spread.upper[kept]
    ax.fill_between(shown, *edges, color=style.SPREAD, linewidth=0, label="spread")
    for name, colour, row in zip(
        spread.names, colours, spread.predictions, strict=True
    ):
        ax.plot(shown, row[kept], color=colour, linewidth=0.8, label=name)
    ax.plot(shown, truth[kept], color="black", dashes=(3, 2), label="truth")
    ax.axhline(-true_first, color=style.DATA, linestyle=":", label="first true peak")
    ax.set(xlabel="time (ms)", ylabel="current (nA)")
    ax.locator_params("x", integer=True)
    above.label_outer()
    ax.label_outer()
style.letter(top, ["first beat", "premature beat"])
style.legend(figure, bottom[0])

# %% [markdown]
# :::{figure}
# :name: fig-own-beats
# :alt: The sodium current during two upstrokes, on one scale. The true peak is clearly smaller in the premature beat, while the members' peaks hardly change. In the first beat the true peak lies far beyond the spread.
#
# **The sodium current during the two upstrokes**, on one scale, with the voltage above it. Each coloured line is one member, and the dashed line is the true current.
# The dotted line marks the true peak of the first beat (**a**), which the premature beat (**b**) does not reach.
# :::
#
# The members disagree widely about the peak ({numref}`fig-own-beats`a). For the first beat they predict {eval}`span(member_first)` nA, so the spread rightly warns that the peak is uncertain.
# But the true peak, {eval}`sig(true_first)` nA, lies outside the spread.
#
# The members also miss the effect that we asked about. In the premature beat the true peak falls by {eval}`pct(true_loss)` ({numref}`fig-own-beats`b), but the members' peaks fall by only {eval}`span(member_loss, pct)`.
# The true loss comes from the slow gate $j$, which no member has. So every member underestimates the loss, and the spread cannot show that error.
#
# ## Test the calibrated band
#
# The [calibrated band](calibrated_band.md) widens the spread, with the aim of holding a stated share of a new recording. It works for any model. We test it on ten new protocols of random steps, and on the two beats.

# %%
step_coverages = []
for i in range(10):
    step_test = record(true_model, random_steps((4, i)), (5, i))
    step_band = ensemble.predict(step_test, coverage=level)
    step_coverages.append(step_band.summary(step_test)["coverage"])

beat_band = ensemble.predict(test, coverage=level)
beat_coverage = beat_band.summary(test, flowing=True)["coverage"]

# %% [markdown]
# The band aims at {eval}`pct(level)`, and it holds {eval}`span(step_coverages, pct)` of the samples of the step protocols. But a sodium current is near zero for most of the time, and those samples are easy to predict.
#
# A brief current should be judged *where current flows*. With `flowing=True`, only the samples with the largest currents count. In the two beats, those samples lie around the upstrokes, and the band holds only {eval}`pct(beat_coverage)` of them.
#
# ## Choose what is fitted
#
# By default a fit varies every parameter. You may prefer to fix some at their published values. The option `free` names the parameters to fit, and `bounds` replaces their limits.
# Here we fix `tau_m`, `tau_0` and `delta`, which set the gates' speeds. We fit the other five to all the recordings together.

# %%
free = ["g", "V_m", "k_m", "V_h", "k_h"]
restricted = im.fit(model, data, free=free, bounds={"V_h": (-90, -50)}, seed=seed)
unrestricted = ensemble.pooled  # all the recordings, with every parameter free

# %% [markdown]
# The restricted fit has an RMSE of {eval}`sig(restricted.rmse)` nA, against {eval}`sig(unrestricted.rmse)` nA with every parameter free. Both are far above the noise of {eval}`noise` nA.
# To save a fit as a Myokit file, call `restricted.export("fitted.mmt")`.
#
# A [study file](study_files.md) and the command line offer the same choices. The first command below prints what an import found, and the second makes a fit. Put your own model file and recording in place of `cell.cellml` and `cell.abf`.
#
# ```shell
# ionmodels model cell.cellml --current ina.INa
# ionmodels fit cell.cellml cell.abf --current ina.INa --reversal 50 \
#     --free g,V_h --bound V_h=-90:-50
# ```
#
# [Model files](model_files.md) says what can be imported, and how to write a model by hand.
# [Choosing between models](model_choice.md) ranks a dozen hERG structures on a real cell.
#
# ## The answer
#
# `load_model` imports one current from a Myokit or CellML file, and the rest of the package then treats it like a built-in model.
#
# The ensemble did reveal that our sodium model was wrong: its estimates differed between protocols by {eval}`span(wrong_ratios)` times their standard errors.
#
# But as with hERG, the spread cannot show an error that every member shares. A premature beat lost {eval}`pct(true_loss)` of its peak current, and no member predicted a loss of more than {eval}`pct(member_loss.max())`.
#
# The method does not even need a channel, as [Beyond ion channels](beyond_ion_channels.md) shows next.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Lengthen the rest between the beats to 200 ms, so that the gate $j$ has time to reopen. Do the members then predict the loss of current correctly? Do they predict the second peak correctly?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
rested = two_beats(rest=200)
rested_test = record(true_model, rested, (6,))
times = rested_test.times
rested_truth = im.simulate(true_model, rested, times=times, reversal=reversal)
rested_first, rested_second = peaks(rested_truth, times)
fitted_first, fitted_second = peaks(ensemble.predict(rested_test).predictions, times)

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# The true loss is then {eval}`pct(1 - rested_second / rested_first)`, and the members predict {eval}`span(1 - fitted_second / fitted_first, pct)`. So the error in the loss has gone.
# But the members put the second peak at {eval}`span(fitted_second)` nA, and the true peak is {eval}`sig(rested_second)` nA. A model can be right about one quantity and wrong about another, so test the quantity that you need.
# :::
