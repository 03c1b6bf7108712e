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
# # Noise
#
# Every recording is noisy. Each member of an ensemble is fitted to a different recording, so each member meets different noise, and the members
# differ a little even when the model is right. We would like to read a wide spread as a sign of discrepancy. That reading is safe only if noise alone cannot make the spread wide.
#
# We try three sorts of noise: noise that is independent from sample to sample, noise that changes slowly, and the noise of the channels themselves, which open and shut at random.
#
# **The question.** Can noise make a right model look wrong, or hide the error of a wrong model? And how can we tell noise from discrepancy?

# %%
seed = 0
noise = 0.03  # nA, the standard deviation that the paper uses
noises = [0.01, 0.03, 0.1, 0.3, 1, 3]  # nA
cutoff = 200  # Hz, of a filter
memories = [30, 300]  # ms
trials = 60  # for each kind of noise, with the right model
short_trials = 10  # with the wrong model, and for the predictions
channel_counts = [20, 100, 1000, 10_000, 100_000]
cells_each = 8  # for each number of channels
chains = 4  # of MCMC
iterations = 6000  # in each chain

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import noise_figures
from support.text import count, listed, pct, show, sig, span

# %% [markdown]
# ## Independent noise
#
# We always fit the Beattie model, and we change the *truth*, which is the model that makes the data. If the truth is the Beattie model too, we are fitting the *right model*.
# If the truth is the Wang model, as in [Case II](case_2.md), we are fitting the *wrong model*.
#
# The function below simulates a recording under one of the paper's protocols. It takes one sample in each ms, and adds independent Gaussian noise with the standard deviation $\sigma$.

# %%
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import ionmodels as im

beattie = im.load_model("beattie")
wang = im.load_model("wang")


def record(truth, number, sigma, interval=1.0):
    """A recording under protocol d0 to d5, with a sample every `interval` ms."""
    protocol = im.load_protocol(f"d{number}")
    times = protocol.times(interval)
    key = (seed, 3, number)
    return im.synthesize(truth, protocol, noise=sigma, seed=key, times=times)


examples = {sigma: record(wang, 4, sigma) for sigma in (noise, 1)}

# %% jupyter={"source_hidden": true} tags=["hide-input"]
noise_figures.noisy_recordings(examples, record(wang, 4, sigma=0))

# %% [markdown]
# :::{figure}
# :name: fig-noise-recordings
# :alt: The same current with little noise, where the recording lies on the truth, and with much noise, where most of the current is buried.
#
# **One current with two levels of noise**, under the protocol d4. **a** The paper's noise, which is so small that the truth's line hides the recording. **b** A noise that buries most of the current.
# :::
#
# We try {eval}`count(len(noises))` levels of noise, from {eval}`noises[0]` to {eval}`noises[-1]` nA, and {numref}`fig-noise-recordings` shows two of them. At each level we fit one member to each of the protocols d1 to d5, and take two measurements:
#
# - The mean width of the **spread**, which is the range of the members' predictions. We predict the test protocol d0, which no fit has seen.
# - The **disagreement**, which is how far apart the members' parameters are, as a multiple of how far apart noise alone would put them. A right model should give about 1.
#
# The disagreement comes from a likelihood-ratio test, which compares one set of parameters for all the recordings with a separate set for each.
# This [test of disagreement](report.md) rejects the model if noise would give so large a disagreement less than once in a thousand times.
#
# To save time, every fit in this chapter makes a single search, which starts from the Beattie model's published parameters. For the right model, those are the true values.

# %%
d0 = im.load_protocol("d0")
d0_times = d0.times(1.0)


def fit_quietly(recordings):
    """Hundreds of fits would repeat their warnings. They stay in `.warnings`."""
    with warnings.catch_warnings(action="ignore"):
        return im.fit_ensemble(beattie, recordings, starts=1, workers=1)


def train(truth, sigma):
    return fit_quietly([record(truth, number, sigma) for number in range(1, 6)])


def measure(ensembles):
    rows = {}
    for sigma, ensemble in ensembles.items():
        rows[sigma] = {
            "spread": ensemble.predict(d0, times=d0_times).width.mean(),
            "disagreement": ensemble.disagreement.ratio,
            "rejected": ensemble.disagreement.is_beyond_noise,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


# %% [markdown]
# We do this for both truths. For comparison, we also fit the wrong model to data with no noise at all.

# %%
right_ensembles = {sigma: train(beattie, sigma) for sigma in noises}
wrong_ensembles = {sigma: train(wang, sigma) for sigma in noises}
right = measure(right_ensembles)
wrong = measure(wrong_ensembles)

noiseless = train(wang, sigma=0)
noiseless_spread = noiseless.predict(d0, times=d0_times).width.mean()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
noise_figures.spreads(right, wrong, noiseless_spread)


# %% [markdown]
# :::{figure}
# :name: fig-noise
# :alt: The right model's spread rises in proportion to the noise. The wrong model's spread is flat until the right model's comes near it. The disagreement stays near one for the right model, and falls towards one for the wrong model.
#
# **A right and a wrong model against the noise**, on logarithmic axes. Every level uses the same random numbers, scaled by σ. **a** The width of the spread. **b** The disagreement.
# :::
#
# The right model's spread comes from noise alone, so it grows in proportion to $\sigma$ ({numref}`fig-noise`a). At the paper's noise it is only {eval}`sig(right.loc[noise, "spread"], 1)` nA wide.
#
# The wrong model's spread hardly depends on the noise, because it comes from discrepancy. Each protocol pulls the wrong model towards different parameters, however clean the data are.
# With no noise at all the spread is still {eval}`sig(noiseless_spread)` nA wide (the dotted line). Noise adds noticeably to that width only when $\sigma$ reaches about 1 nA.
#
# The disagreement tells the two models apart ({numref}`fig-noise`b). For the right model it is {eval}`span(right["disagreement"])`, and {eval}`count(int(right["rejected"].sum()))` of the levels of noise make the test reject that model.
#
# For the wrong model the disagreement is {eval}`sig(wrong.loc[noise, "disagreement"])` at the paper's noise. More noise makes the model's error harder to detect, but the test still rejects the wrong model at a noise of {eval}`f"{wrong.index[wrong['rejected']].max():g}"` nA.
#
# ## Adding each member's own uncertainty
#
# The spread treats each member as one exact set of parameters. With noisy data each member is itself uncertain, and the paper suggests using Bayesian posteriors in that case. How much do posteriors add?
#
# `ensemble.predict(protocol, posterior=0.9)` approximates each member's posterior by a Gaussian, whose mean and covariance are those of the member's estimate. This is the *Laplace approximation*, which we check near the end of the chapter.
# Each member then predicts a distribution of currents. We mix those distributions with equal weights, and the central 90% of the mixture is the *mixed posterior band*.
#
# For the wrong model, we compare the mixed posterior band with the posterior band of one member alone. To get one member's posterior band from `predict`, the code makes an ensemble of two copies of that member.


# %%
def posterior_width(members):
    # We report the members with an unidentified parameter in the text.
    with warnings.catch_warnings(action="ignore", category=im.IdentifiabilityWarning):
        band = im.Ensemble(members).predict(d0, times=d0_times, posterior=0.9)
    return band.width.mean()


def widths_alone(ensemble):
    return np.array([posterior_width([member, member]) for member in ensemble.fits])


rows = {}
for sigma, ensemble in wrong_ensembles.items():
    rows[sigma] = {
        "mixed": posterior_width(ensemble.fits),
        "one member": widths_alone(ensemble).mean(),
        "unidentified": np.mean([bool(fit.unidentified) for fit in ensemble.fits]),
    }
posteriors = pd.DataFrame.from_dict(rows, orient="index")

# %% [markdown]
# We can predict how the width of one member's posterior band depends on the noise. A fit does not know $\sigma$, so it estimates the noise by the RMSE of its residuals, and its posterior's width is proportional to that RMSE.
# But a wrong model leaves residuals even on noise-free data. Call their RMSE the *misfit*, $m$.
#
# With noise, the RMSE becomes $\sqrt{\sigma^2 + m^2}$. We therefore expect the width to be a constant times $\sqrt{\sigma^2 + m^2}$. The fits to noise-free data give us both the constant and $m$.

# %%
misfits = np.array([fit.rmse for fit in noiseless.fits])
width_per_rmse = widths_alone(noiseless) / misfits

expected = pd.Series(index=noises, dtype=float)
for sigma in noises:
    expected[sigma] = np.mean(width_per_rmse * np.hypot(sigma, misfits))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
noise_figures.posterior_widths(posteriors, wrong["spread"], expected)

# %% [markdown]
# :::{figure}
# :name: fig-noise-posteriors
# :alt: One member's posterior band is flat at low noise and then rises, just as the dotted curve expects. The mixed posterior band lies on the spread until the noise is large.
#
# **Posterior bands of the wrong model against the noise**, on logarithmic axes. Both posterior bands are for 90%. The width for one member is a mean over the five members, and it lies almost on top of the dotted curve, which is the width that we expect.
# :::
#
# The width of one member's posterior band follows the expected curve, and levels off at the lower left of {numref}`fig-noise-posteriors`.
# There the noise is smaller than the members' misfits, which are {eval}`span(misfits)` nA. Cleaner data then hardly lower the RMSE, so the posterior stops shrinking. The fit is mistaking the model's error for noise.
#
# Even so, one member's posterior band is far too narrow to show the discrepancy. At the paper's noise it is {eval}`sig(posteriors.loc[noise, "one member"], 1)` nA wide, while the members' predictions are {eval}`sig(wrong.loc[noise, "spread"])` nA apart.
#
# Mixing the posteriors therefore adds little to the spread. The mixed posterior band is {eval}`pct(posteriors.loc[noise, "mixed"] / wrong.loc[noise, "spread"] - 1)` wider than the spread at the paper's noise, and {eval}`pct(posteriors.loc[1, "mixed"] / wrong.loc[1, "spread"] - 1)` wider at 1 nA.
# For recordings that last several seconds, posteriors matter only when the noise is about as large as the current.
#
# The widths at the right end of the figure are only rough, because so much noise leaves some parameters [unidentified](identifiability.md). That happens to {eval}`count(round(5 * posteriors.loc[1, "unidentified"]))` of the five members at a noise of 1 nA, and to {eval}`count(round(5 * posteriors.loc[3, "unidentified"]))` members at 3 nA.
# A Gaussian describes such a parameter poorly, and the package warns that the posterior band may be far too wide.
#
# ## Noise with a memory
#
# Real noise is not independent. The amplifier that measures the current smooths it with a filter, and the recording's baseline wanders slowly. Neighbouring samples then share part of their noise,
# so they carry less information than their number suggests. Such noise moves a fit further than independent noise of the same size, and might pass for discrepancy.
#
# We compare these kinds of noise, with a sample every 0.5 ms:
#
# - *White* noise is independent, as above.
# - *Filtered* noise is white noise with its frequencies above {eval}`cutoff` Hz damped. We use the usual filter of an amplifier, which is called a four-pole Bessel filter.
# - Noise with a *memory* is a first-order autoregressive process. The memory is the time over which its correlation falls by a factor of $e$. We try memories of {eval}`memories[0]` and {eval}`memories[-1]` ms.

# %%
from scipy.signal import bessel, lfilter, sosfilt


def white(samples, rng):
    return rng.normal(size=samples)


def filtered(samples, rng):
    """We filter at 8 kHz, and keep every fourth sample."""
    sections = bessel(4, cutoff, fs=8000, norm="mag", output="sos")
    return sosfilt(sections, white(4 * samples, rng))[::4]


def with_memory(memory, interval=0.5):
    correlation = np.exp(-interval / memory)  # between neighbouring samples
    return lambda samples, rng: lfilter([1], [1, -correlation], white(samples, rng))


kinds = {"white": white, f"filtered at {cutoff} Hz": filtered}
for memory in memories:
    kinds[f"memory of {memory} ms"] = with_memory(memory)


# %% [markdown]
# Whatever its kind, we scale the noise to the paper's standard deviation before we add it to a recording. Only the speed of the noise differs ({numref}`fig-noise-kinds`).


# %%
def add_noise(clean, draw, rng):
    errors = draw(len(clean.times), rng)
    return replace(clean, current=clean.current + noise * errors / errors.std())


# %% jupyter={"source_hidden": true} tags=["hide-input"]
flat = record(beattie, 0, sigma=0, interval=0.5)
drawn = {}
for kind in "white", "memory of 30 ms", "memory of 300 ms":
    noisy = add_noise(flat, kinds[kind], np.random.default_rng(seed))
    drawn[kind] = noisy.current - flat.current
noise_figures.kinds_of_noise(drawn, interval=0.5)


# %% [markdown]
# :::{figure}
# :name: fig-noise-kinds
# :alt: White noise is a dense, even strip. With a memory of 30 ms the noise wanders up and down, and with 300 ms it drifts slowly.
#
# **One second of white noise, and of noise with each of the two memories.** Over a whole recording, all three have the same standard deviation. The slowest noise looks much like the residuals of a wrong model.
# :::
#
# ### Do the error bars hold?
#
# Each fit in `ionmodels` measures the correlation of its residuals, and widens its standard errors to allow for it. The test of disagreement makes the same allowance. The method is described near the end of the chapter. Here we check that it works.
#
# For comparison we need the *uncorrected* standard errors, which take the noise to be independent. They depend on the size of the noise but not on its kind, so one set of fits to white noise gives them.


# %%
def clean_recordings(truth):
    """The test protocol d0, and then three training protocols."""
    return [record(truth, number, sigma=0, interval=0.5) for number in (0, 2, 3, 4)]


def standard_errors(ensemble):
    return np.array([list(fit.standard_errors.values()) for fit in ensemble.fits])


rng = np.random.default_rng(seed)
with_white = [add_noise(clean, white, rng) for clean in clean_recordings(beattie)]
uncorrected = standard_errors(fit_quietly(with_white[1:]))
true_values = pd.Series(dict(beattie.parameters))


# %% [markdown]
# One *trial* draws new noise, and fits a member to each of d2, d3 and d4. We note how many of the 95% error bars hold the true parameters, and whether the test rejects the model.
# In the first {eval}`count(short_trials)` trials we also predict d0, with the spread and with the 90% [calibrated band](calibrated_band.md).


# %%
def run_trials(truth, kind, repeats):
    rng = np.random.default_rng([seed, 6])
    recordings = clean_recordings(truth)
    rows = []
    for repeat in range(repeats):
        test, *training = [add_noise(clean, kinds[kind], rng) for clean in recordings]
        ensemble = fit_quietly(training)
        errors = (ensemble.parameters - true_values).abs().to_numpy()
        row = {
            "uncorrected": np.mean(errors < 1.96 * uncorrected),
            "corrected": np.mean(errors < 1.96 * standard_errors(ensemble)),
            "rejected": ensemble.disagreement.is_beyond_noise,
            "disagreement": ensemble.disagreement.ratio,
            "warned": bool(ensemble.warnings),
        }
        if repeat < short_trials:
            row["spread"] = ensemble.predict(test).width.mean()
            band = ensemble.predict(test, coverage=0.9)
            row["band holds"] = band.summary(test)["coverage"]
        rows.append(row)
    return pd.DataFrame(rows).mean()


# %% [markdown]
# For each kind of noise we run {eval}`trials` trials with the right model and {eval}`count(short_trials)` with the wrong model, shared among the processor's cores.

# %%
from support.cores import on_all_cores


def run_both(kind):
    return run_trials(beattie, kind, trials), run_trials(wang, kind, short_trials)


right_rows, wrong_rows = zip(*on_all_cores(run_both, kinds), strict=True)

names = pd.Index(kinds, name="noise")
right_trials = pd.DataFrame(right_rows, index=names)
wrong_trials = pd.DataFrame(wrong_rows, index=names)
up_to_30 = right_trials.loc[:"memory of 30 ms"]
slowest = right_trials.iloc[-1]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
verdicts = pd.DataFrame(
    {
        "uncorrected error bars hold": right_trials["uncorrected"],
        "corrected error bars hold": right_trials["corrected"],
        "right model rejected": right_trials["rejected"],
        "wrong model rejected": wrong_trials["rejected"],
    }
)
show(verdicts, percent=verdicts.columns)

# %% [markdown]
# :::{table}
# :name: tab-memory
#
# **Error bars and the test of disagreement under correlated noise.** The first two columns of numbers give the share of the right model's 95% error bars that hold the true parameter. The last two give the share of the trials in which the test rejects the model.
# :::
#
# The correction works for the first three kinds of noise in {numref}`tab-memory`, that is, up to a memory of 30 ms. For those kinds the corrected error bars hold the truth {eval}`span(up_to_30["corrected"], pct)` of the time, while the uncorrected ones fall to {eval}`pct(up_to_30["uncorrected"].min())`.
#
# The test of disagreement also works for those three kinds. A rejection of the right model is a *false alarm*, and {eval}`count(round(trials * up_to_30["rejected"].sum()))` of the right model's {eval}`trials * len(up_to_30)` trials gave a false alarm.
# The test rejected the wrong model in {eval}`span(wrong_trials.loc[up_to_30.index, "rejected"], pct)` of its {eval}`short_trials * len(up_to_30)` trials.
#
# The correction fails for much slower noise. A model's error also leaves slow residuals, and a fit cannot tell the two apart. So the fit leaves the slowest part of the noise out of its correction, and its error bars are too narrow.
# At a memory of {eval}`memories[-1]` ms the corrected error bars hold the truth only {eval}`pct(slowest["corrected"])` of the time, and {eval}`pct(slowest["rejected"])` of the trials give a false alarm.
#
# Do not rely on the package to warn you of such slow noise: {eval}`count(round(trials * slowest["warned"]))` of those {eval}`trials` trials gave a warning.
#
# ### Do the predictions suffer?
#
# Correlated noise moves the parameters, so it should move the predictions too. We look at the spread and the calibrated band from the same trials.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
predictions = pd.DataFrame(
    {
        "spread, right model (nA)": right_trials["spread"],
        "spread, wrong model (nA)": wrong_trials["spread"],
        "band holds, right model": right_trials["band holds"],
        "band holds, wrong model": wrong_trials["band holds"],
    }
)
show(predictions, digits=2, percent=predictions.columns[2:])

# %% [markdown]
# :::{table}
# :name: tab-memory-predictions
#
# **Predictions of d0 under correlated noise**, averaged over the trials that predict d0: the mean width of the spread, and the share of the noisy samples that the 90% band holds.
# :::
#
# Slow noise widens the right model's spread, but not nearly enough to imitate our wrong model ({numref}`tab-memory-predictions`). With the longest memory the spread is {eval}`sig(slowest["spread"] / right_trials.loc["white", "spread"])` times as wide as with white noise.
# That is still only {eval}`pct(slowest["spread"] / wrong_trials["spread"].iloc[-1])` of the wrong model's spread.
#
# The calibrated band does not assume that the samples are independent. It holds {eval}`span([*right_trials["band holds"], *wrong_trials["band holds"]], pct)` of the noisy samples of d0, over both models and every kind of noise.
#
# ## The noise of the channels themselves
#
# A model's equations give the share of the channels that are open *on average*. Each real channel opens and shuts at random, so the current of a cell with $N$ channels strays from that average. The relative size of this noise falls as $1/\sqrt{N}$.
# How few channels does it take to make a right model look wrong?
#
# To simulate such a cell, we count the channels in each of the model's states. Let $Q$ be the matrix of the rates between the states. Over a short time $\Delta t$, the probabilities of moving from one state to another are the entries of $\exp(Q \, \Delta t)$.
# One multinomial draw for each state then decides where its channels go. This is exact while the voltage is constant. Where the voltage ramps up or down, we use its value in the middle of each ms.

# %%
from scipy.linalg import expm


def open_shares(protocol, times, totals, rng):
    """The share of open channels at each time, in cells with `totals` channels."""
    grid = np.union1d(times, protocol.edges.round(6))
    voltages = protocol.voltage((grid[1:] + grid[:-1]) / 2)
    rates = beattie.transition_matrix(voltages)
    moves = expm(rates * np.diff(grid)[:, None, None]).clip(0)
    moves /= moves.sum(axis=2, keepdims=True)  # removes rounding errors

    counts = [rng.multinomial(totals, beattie.steady_state(protocol.holding))]
    for probabilities in moves:
        counts.append(rng.multinomial(counts[-1], probabilities).sum(axis=1))
    sampled = np.array(counts)[np.isin(grid, times)]  # time, cell, state
    return (sampled[:, :, beattie.states.index("O")] / totals).T


# %% [markdown]
# We simulate {eval}`count(cells_each)` cells for each number of channels. Every cell has the same total conductance, so the average current is the same in all of them, and we add the paper's white noise on top.
# As a check on the simulation, one more cell has 10¹² channels and no added noise.

# %%
totals = np.append(np.repeat(channel_counts, cells_each), 10**12)
rng = np.random.default_rng([seed, 7])

by_protocol = []  # for each protocol, a recording of each cell
check_error = 0
for number in 0, 2, 3, 4:
    average = record(beattie, number, sigma=0)
    driving_force = average.protocol.voltage(average.times) - average.reversal
    shares = open_shares(average.protocol, average.times, totals, rng)
    currents = beattie.parameters["g"] * shares * driving_force
    check_error = max(check_error, np.abs(currents[-1] - average.current).max())
    observed = rng.normal(currents[:-1], noise)
    by_protocol.append([replace(average, current=current) for current in observed])

# %% [markdown]
# The cell with 10¹² channels follows the equations to within {eval}`sig(check_error, 1)` nA, as it should. For each of the other cells, we fit the right model to d2, d3 and d4, and predict d0.

# %%
rows = []
warning_kinds = set()
for total, test, *training in zip(totals[:-1], *by_protocol, strict=True):
    ensemble = fit_quietly(training)
    band = ensemble.predict(test, coverage=0.9)
    row = {
        "channels": total,
        "spread (nA)": ensemble.predict(test).width.mean(),
        "90% band (nA)": band.width.mean(),
        "band holds": band.summary(test)["coverage"],
        "where current flows": band.summary(test, flowing=True)["coverage"],
        "false alarms": ensemble.disagreement.is_beyond_noise,
        "any warning": bool(ensemble.warnings),
        "disagreement": ensemble.disagreement.ratio,
    }
    rows.append(row)
    warning_kinds |= {warning.kind for warning in ensemble.warnings}
cells = pd.DataFrame(rows)
by_count = cells.groupby("channels").mean()
by_count["disagreement"] = cells.groupby("channels")["disagreement"].median()

# %% [markdown]
# For comparison, we fit the wrong model under the same three protocols. Its recordings have only the paper's white noise, and no noise from the channels.
#
# How few channels would give the right model as wide a spread as the wrong model's? To estimate that number, we regress the logarithm of the number of channels on the logarithm of the right model's spread.

# %%
case_2 = fit_quietly([record(wang, number, noise) for number in (2, 3, 4)])
wrong_spread = case_2.predict(d0, times=d0_times).width.mean()

line = np.polyfit(np.log(by_count["spread (nA)"]), np.log(by_count.index), 1)
crossing = np.exp(np.polyval(line, np.log(wrong_spread)))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
one_cell = by_protocol[0][list(totals).index(100)]
smooth = record(beattie, 0, sigma=0)
noise_figures.few_channels(one_cell, smooth, 100, cells, wrong_spread)

# %% [markdown]
# :::{figure}
# :name: fig-few
# :alt: A ragged current from a hundred channels, and the spread falling along a straight line as the number of channels grows. It meets the wrong model's spread at a few tens of channels.
#
# **A right model with few channels.** **a** One cell's current during the part of d0 that imitates heartbeats, and the average current that the equations give. **b** The width of the spread for each cell, against its number of channels.
# The horizontal line is the wrong model's spread when the channels add no noise.
# :::
#
# The right model's spread is as wide as the wrong model's only with about {eval}`sig(crossing, 1)` channels or fewer ({numref}`fig-few`b). With 1,000 channels its width is {eval}`pct(by_count.loc[1000, "spread (nA)"] / wrong_spread)` of the wrong model's.
#
# One channel passes roughly 0.001 nA, so a cell with a current of a few nA has thousands of channels at the least. The channels' noise thus hardly widens the spread for a whole cell. It matters in experiments that record from only a small patch of the cell's membrane.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
headings = {"90% band (nA)": "width of the 90% band (nA)"}
show(by_count, digits=2, percent=by_count.columns[2:6], headings=headings)

# %% [markdown]
# :::{table}
# :name: tab-few
#
# **A right model with few channels.** The disagreement is a median over the cells, and the other columns are means. *Band holds* is the band's coverage over all of d0, and *where current flows* is its coverage in the tenth of d0 with the largest current.
# *False alarms* is the share of the cells for which the test rejects the model, and *any warning* is the share whose fits gave a warning.
# :::
#
# The calibrated band widens as the channels get fewer, and mostly keeps its coverage ({numref}`tab-few`). Where current flows, it holds {eval}`span(by_count.loc[100:, "where current flows"], pct)` of the samples in cells with 100 channels or more.
# With {eval}`channel_counts[0]` channels it holds only {eval}`pct(by_count["where current flows"].iloc[0])`. The fits to cells with so few channels also give [warnings](warnings.md), which the package labels "{eval}`listed(sorted(warning_kinds))`".
#
# The test of disagreement is misled by the channels' noise. It rejects the right model for {eval}`int(cells["false alarms"].sum())` of the {eval}`len(cells)` cells, and more channels do not cure it.
# A channel can stay in one state for hundreds of ms, so the channels' noise has a longer memory than a fit can measure.
#
# For a real cell, therefore, expect the test to reject even a right model, and look at the size of the disagreement too. The right model's disagreements in {numref}`tab-few` are {eval}`span(by_count["disagreement"])`, while the wrong model's is {eval}`sig(case_2.disagreement.ratio)` on the same three protocols.
#
# The size of the disagreement is only a rough guide. In the table it does not fall steadily as the number of channels grows. And slow noise also makes a real error harder to see. In the earlier trials with a memory of 30 ms, the wrong model's disagreement averaged only {eval}`sig(wrong_trials.loc["memory of 30 ms", "disagreement"])`.
#
# ## Details of the methods
#
# This section explains how the error bars are corrected, and checks the Laplace approximation. On a first reading you can skip to the answer.
#
# ### How a fit measures the noise's memory
#
# The fit averages its residuals over blocks of 1, 2, 4, … samples, up to blocks of 150 ms. Independent noise averages away quickly as the blocks grow, and correlated noise averages away slowly.
# The variances at the different block sizes thus reveal the memory. To those variances we fit a model of the noise, which is white noise plus a few autoregressive processes, in the manner of [Guerrier et al. (2013)](https://doi.org/10.1080/01621459.2013.799920).
#
# A wrong model leaves slow residuals too, and they must not be counted as the noise's memory. Noise and a model's error differ in where they occur: noise is alike throughout a recording, while a model's error comes in bursts where the current changes.
# Bursts give the blocks' averages heavier tails than a normal distribution has. If a block size shows such tails, we try again with only the parts of the recording where the current is flattest. If the tails remain, we use only the smaller blocks.
#
# The result is an estimate of $\Sigma$, the covariance matrix of the noise. Let $J$ be the matrix of the derivatives of the fitted current with respect to the parameters. The estimated parameters then have the covariance
#
# $$
# (J^\top J)^{-1} \, J^\top \Sigma J \, (J^\top J)^{-1} .
# $$ (eq-sandwich)
#
# We set the diagonal of $\Sigma$ to the mean squared residual, so for independent noise {eq}`eq-sandwich` is the usual formula of least squares. Standard errors, `Fit.covariance`, `Fit.prediction_error` and posterior bands all use this covariance.
#
# The method has these limits, besides the very slow noise of {numref}`tab-memory`:
#
# - **Short recordings.** The data must last far longer than the memory. With under a second of data in all, a memory of several ms is measured poorly, and the error bars are somewhat too narrow.
# - **A filtered current.** We filtered only the noise, but an amplifier's filter also delays and smooths the current itself. No error bar allows for that distortion, which matters unless the filter is much faster than the channel.
#   You can remove part of the distortion when you [read a recording](file_formats.md): `mask_ms` leaves out the samples just after each jump in voltage, and `delay_ms` moves the current earlier. To simulate the filter as a part of the model, use a [`Clamp`](clamp.md), which is the package's model of the recording apparatus.
# - **Noise that grows with the current**, as the channels' own noise does. The method assumes one level of noise for a whole recording, so such noise makes the standard errors rough.
#   Such noise also gives heavy tails to the averages of even very short blocks, so the fit cannot use the tails to recognise a model's error. Instead it counts all the blocks of up to 26 ms as noise, and leaves out the longer ones. It can therefore miss a longer memory.
# - **Likelihoods.** `Fit.aic` and `Fit.log_likelihood` assume independent noise.
#
# ### A check of the Laplace approximation
#
# The posterior bands assume that each member's posterior is Gaussian. We check one member by Markov chain Monte Carlo (MCMC): the wrong model, fitted to d4 with a noise of 0.3 nA.
# The prior is flat, and the sampler is the random-walk Metropolis method of PINTS ([Clerx et al., 2019b](https://doi.org/10.5334/jors.252)), which accepts `Fit.log_likelihood` directly.

# %%
import pints

checked = wrong_ensembles[0.3].fits[3]
free = checked.covariance.index
estimate = [checked.parameters[name] for name in free]
covariance = checked.covariance.to_numpy()

np.random.seed(seed)  # PINTS draws from NumPy's global generator
starts = np.random.multivariate_normal(estimate, covariance, size=chains)
proposal = covariance * 2.38**2 / len(free)  # the usual scale for a random walk
method = pints.MetropolisRandomWalkMCMC
sampler = pints.MCMCController(
    checked.log_likelihood(), chains, starts, proposal, method=method
)
sampler.set_max_iterations(iterations)
sampler.set_log_to_screen(False)
sampled = sampler.run()[:, iterations // 10 :]  # the first tenth is warm-up

draws = pd.DataFrame(np.concatenate(sampled), columns=free)
sd_ratios = draws.std() / pd.Series(dict(checked.standard_errors))
rhat = pints.rhat(sampled).max()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
noise_figures.laplace(checked, draws)

# %% [markdown]
# :::{figure}
# :name: fig-laplace
# :alt: Nine histograms of MCMC draws, each closely followed by a Gaussian curve.
#
# **The Laplace approximation against MCMC**, for each parameter of one member.
# :::
#
# The approximation is good here ({numref}`fig-laplace`). The standard deviations of the draws are {eval}`span(sd_ratios)` times those of the Gaussian. The {eval}`count(chains)` chains of {eval}`count(iterations)` iterations agree with each other: their $\hat R$, which is 1 for perfect agreement, is at most {eval}`sig(rhat, 3)`.
# Expect a poor approximation for a parameter that is unidentified, or that lies on a bound of the search.
#
# ## The answer
#
# Ordinary noise neither imitates nor hides a discrepancy as large as that of Case II. With the paper's noise, the right model's spread is {eval}`pct(right.loc[noise, "spread"] / wrong.loc[noise, "spread"])` as wide as the wrong model's.
# With the slowest noise that we tried, it is {eval}`pct(slowest["spread"] / wrong_trials["spread"].iloc[-1])` as wide. The two spreads become alike only if the noise is as large as the current, or if the cell has only some tens of channels.
#
# To tell noise from discrepancy, use the test of disagreement, which asks whether the members are further apart than their noise can explain. The test and the error bars both allow for noise with a memory of up to about 30 ms.
# For such noise the 95% error bars hold the true parameters {eval}`span(up_to_30["corrected"], pct)` of the time.
#
# The main limit is that slower noise can make the test reject a right model. The channels' own noise is that slow, so on a real cell expect a rejection even if the model is right.
# Then look at how large the disagreement is, and at whether the spread is wide enough to matter.
#
# All of this noise averages to zero. The next chapter turns to [rundown and leak](rundown.md), which change a recording systematically.
#
# ## Exercises
#
# :::{admonition} Exercise 1
# :class: tip
# Can faster sampling beat the noise? Fit the right model to d4 with a sample every 1 ms, and again with a sample every 0.1 ms. How much does the standard error of the conductance $g$ shrink under white noise? How much does it shrink under noise with a memory of 30 ms?
# :::

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution to exercise 1
fine = record(beattie, 4, sigma=0, interval=0.1)
shrinkage = {}
for kind, draw in ("white", white), ("memory", with_memory(30, interval=0.1)):
    fast = add_noise(fine, draw, np.random.default_rng(seed))
    slow = replace(fast, times=fast.times[::10], current=fast.current[::10])
    slow_error = im.fit(beattie, slow, starts=1).standard_errors["g"]
    fast_error = im.fit(beattie, fast, starts=1).standard_errors["g"]
    shrinkage[kind] = slow_error / fast_error

# %% [markdown]
# :::{admonition} Solution
# :class: dropdown solution
# Under white noise, ten times as many samples divide the standard error by {eval}`sig(shrinkage["white"])`, which is close to the $\sqrt{10}$ expected of independent samples. With a memory of 30 ms they divide it by {eval}`sig(shrinkage["memory"])`.
# Samples that are much closer together than the memory have almost the same noise, so the extra samples add almost no information.
# :::
