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
# # Performance
#
# This page tells you how long your work will take, and how the package compares with other tools.

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
import json
from pathlib import Path

import pandas as pd
from scipy.stats import gmean
from support.benchmarks import download_link, duration, times_and_memory
from support.text import count, listed, share, show, sig, span

record = json.loads(Path("../benchmarks/record.json").read_text())
tables = {name: pd.DataFrame(section["rows"]) for name, section in record.items()}
machines = sorted({section["machine"] for section in record.values()})
dates = sorted({section["date"] for section in record.values()})


def download(name):
    return download_link(name, tables[name])


def for_model(name, model):
    return tables[name].query("model == @model")


paper = tables["paper"].median()
plate = tables["plate"].set_index(["where", "cells"]).loc["local", 96]
real_fit = gmean(for_model("waveform_fits", "beattie")["fit"])
start_up = tables["start_up"].set_index("work")
steps, hearts = tables["kernels"], tables["heart"]
clamp_traces, clamp_fits = tables["clamp_traces"], tables["clamp_fits"]


# %% [markdown]
# In short, one fit of the Beattie model to a real recording takes about {eval}`sig(real_fit, 1)` s,
# and both of the paper's case studies together take {eval}`sig(paper["seconds"])` s. The package does not win everywhere, and {numref}`tab-losses` lists where it loses.
#
# Unlike the book's other results, these were measured beforehand, on a shared machine whose speed drifts ({eval}`listed(machines)`). The two sides of each
# comparison ran one straight after the other, so the ratios will carry over to your machine better than the times will.
#
# Where a row of a table covers several problems, it gives their geometric mean.
# The measurements behind every row are among the downloads at the end.
#
# ## How long does my work take?
#
# {numref}`tab-times` times single simulations, then fits, and then whole commands. Its rows use these terms:
#
# - A *simulation* computes the current at every sample of one protocol.
# - A *fit* is the whole default search, with no first guess given.
# - The Beattie, Wang and Kemp [models](appendix_models.md) of the hERG channel have four, five and six states.
# - A [heart cell](heart_cell.md) is a model of all the currents in one cell.
# - An [imperfect clamp](imperfect_clamp.md) adds the recording apparatus, the pipette and the amplifier, to a channel's model.
#
# The cost depends on the kind of protocol. *Step protocols*, such as the paper's d1 to d5, consist of a few dozen steps and ramps in voltage. In a *waveform*, such as a sine wave or a train of
# action potentials, the voltage changes at every sample. Our waveforms come from {eval}`len(for_model("waveform_fits", "beattie"))` real recordings of [Kemp et al. (2021)](https://doi.org/10.1085/jgp.202112923), each of 80,000 or 88,000 samples.


# %% jupyter={"source_hidden": true} tags=["hide-input"]
def mean_time(name, model, column):
    return gmean(for_model(name, model)[column])


def cost(row):
    return row["seconds"], row["megabytes"]


longest_file = tables["scaling"].iloc[-1]
reports = tables["report"].set_index(["length", "models"])
example = tables["studies"].set_index("study").loc["the example"]

tasks = [
    (
        "Simulate the Beattie model under a step protocol",
        mean_time("kernels", "beattie", "trace"),
    ),
    (
        "Simulate the Beattie model under a waveform",
        mean_time("waveforms", "beattie", "trace"),
    ),
    (
        "Simulate the Wang model under a waveform",
        mean_time("waveforms", "wang", "trace"),
    ),
    ("Simulate one beat of a heart cell", gmean(hearts["ours_ms"]) / 1000),
    (
        "Fit the Beattie model to a step protocol's data",
        mean_time("fits", "beattie", "ours"),
    ),
    ("Fit the Beattie model to a real recording of a waveform", real_fit),
    ("Fit the Wang model to a step protocol's data", mean_time("fits", "wang", "ours")),
    (
        "Fit the Kemp model to a real recording of a waveform",
        mean_time("waveform_fits", "kemp", "fit"),
    ),
    ("Fit a model with an imperfect clamp", gmean(clamp_fits["ours_seconds"])),
]
commands = [
    (
        "Start Python, import the package and simulate once",
        *cost(start_up.loc["first simulation, cached"]),
    ),
    (
        f"Read and fit a CSV file of {longest_file['samples']:,.0f} samples",
        *cost(longest_file),
    ),
    ("Run the example study, with two models", example["today"]),
    (
        "Run a study of one cell, with five recordings of 30 s",
        *cost(reports.loc[30, 1]),
    ),
    (
        "Run a study of one cell, with five recordings of 300 s",
        *cost(reports.loc[300, 1]),
    ),
    ("Run both of the paper's case studies", *cost(paper)),
    ("Run a study of 96 cells, with a report for each", *cost(plate)),
]
times_and_memory(tasks + commands)


# %% [markdown]
# :::{table}
# :name: tab-times
#
# **The time of common tasks.** The simulations and fits use one core. The rows from "Start Python" onward are whole commands, which may use both cores, and their memory is that of all their processes together.
# :::
#
# These times leave out the compiling that the package does on its first use, which is in {numref}`tab-losses`. The [appendix on the solver](appendix_solver.md) explains where the speed comes from.
#
# ## How does that compare with the alternatives?
#
# {numref}`tab-alternatives` gives the same work to the package and to these tools:
#
# - **LSODA** is the general solver of differential equations that the paper uses. We run it in compiled code, from numbalsoda, with the paper's tolerances of 10⁻⁸.
# - **Lean LSODA** is the fastest alternative that we know for a waveform. It is written for the Beattie model alone, as two equations, and solves the whole waveform in one run instead of restarting at each segment.
# - **CVODES** is the general solver in Myokit, a widely used simulator of heart cells. Myokit also has an **analytical solver**, for steps only.
# - **CMA-ES** is the search that the paper uses, from the library PINTS. It needs no derivatives. CMA-ES with LSODA is *the paper's method*.


# %% jupyter={"source_hidden": true} tags=["hide-input"]
def compare(task, alternative, our_seconds, their_seconds):
    return task, alternative, gmean(our_seconds), gmean(their_seconds / our_seconds)


waves = tables["waveforms"]
beattie_waves = for_model("waveforms", "beattie")
imported = tables["imported_gates"]
clamp_seconds = clamp_traces["ours_ms"] / 1000
races = tables["fits"]
real_races = tables["waveform_fits"].dropna(subset="cmaes")

comparisons = [
    compare("Simulate a step protocol", "LSODA", steps["trace"], steps["trace_lsoda"]),
    compare(
        "Simulate a step protocol", "CVODES", steps["trace"], steps["trace_cvodes"]
    ),
    compare(
        "Simulate a step protocol",
        "analytical solver",
        steps["trace"],
        steps["trace_analytical"],
    ),
    compare(
        "Simulate an imported model on steps",
        "CVODES",
        imported["ours"],
        imported["cvodes"],
    ),
    compare(
        "Simulate a waveform, Beattie model, first time",
        "lean LSODA",
        beattie_waves["first_trace"],
        beattie_waves["unit"],
    ),
    compare(
        "Simulate a waveform, Beattie model, later times",
        "lean LSODA",
        beattie_waves["trace"],
        beattie_waves["unit"],
    ),
    compare(
        "Simulate a waveform, all three models",
        "CVODES",
        waves["trace"],
        waves["cvodes"],
    ),
    compare(
        "Simulate one beat of a heart cell",
        "CVODES",
        hearts["ours_ms"] / 1000,
        hearts["cvodes_ms"] / 1000,
    ),
    compare(
        "Simulate an imperfect clamp",
        "CVODES",
        clamp_seconds,
        clamp_seconds * clamp_traces["ratio"],
    ),
    compare(
        "Fit a step protocol's data",
        "CMA-ES with LSODA, stopped early",
        races["ours"],
        races["baseline"],
    ),
    compare(
        "Fit a real recording of a waveform",
        "CMA-ES with lean LSODA",
        real_races["fit"],
        real_races["cmaes"],
    ),
    compare(
        "Fit with an imperfect clamp",
        "CMA-ES with CVODES",
        clamp_fits["ours_seconds"],
        clamp_fits["cmaes_seconds"],
    ),
]
columns = ["task", "alternative", "our time", "times as fast"]
alternatives = pd.DataFrame(comparisons, columns=columns)
show(
    alternatives.assign(**{"our time": alternatives["our time"].map(duration)}),
    digits=2,
    download=alternatives.rename(columns={"our time": "our time (s)"}),
)

# %% [markdown]
# :::{table}
# :name: tab-alternatives
#
# **The package against other tools.** The last column is the alternative's time divided by ours. Compiling is not counted on either side.
# :::
#
# The rows for a step protocol average over the Beattie and Wang models, and "all three models" adds the Kemp model. The fit to a real recording is of the Beattie model, on only some of the recordings.
# A waveform's first simulation is slower than later ones, because it also prepares the waveform for them.
#
# The row that says "stopped early" understates our lead. Its problems are the fits of both models to each of d1 to d5. To keep the benchmark short, we stopped the paper's method once it had used 120 times our time.
# By then it had found a fit as good as ours in {eval}`share(int(races["baseline_reached"].sum()), len(races))` problems.
#
# Left to finish, one start of the paper's method takes a median of {eval}`sig(paper["baseline"])` s, for the Beattie model on d4. The paper gives each fit 5 or 25 starts, which makes 7,750 starts in its two case studies.
# At that pace they would take about {eval}`sig(7750 * paper["baseline"] / 3600, 1)` hours on one core. The package runs both case studies in {eval}`sig(paper["seconds"])` s on two cores.
#
# The speed costs little accuracy. On step protocols, with the models' default parameters, our currents are within {eval}`sig(steps["error"].max())` nA of LSODA's. The paper's noise is 0.03 nA. In heart cells, the duration of the
# action potential is within {eval}`sig(hearts["error"].max(), 1)` ms of what CVODES gives at very tight tolerances. [Another appendix](appendix_checks.md) checks the solver and the search as the book is built.
#
# ## Does the search find the optimum?
#
# A search can end in a local minimum, and miss the best fit. To see how often that happens, we compare the default search with a much longer one, in two kinds of trial:
#
# - **Synthetic data.** Each trial draws true parameters far from the model's defaults, and makes data under one of d1 to d5. The longer search has 150 starts. If the fitted model is the one that made the data, one of those starts is the truth.
# - **Real recordings.** Each trial fits one of the recordings of waveforms, with a new seed. The longer search has 400 starts.
#
# {numref}`tab-optimum` also has five problems from ionBench, a public benchmark for optimisers of ion channel models. Its rules are harder: each trial is a single *descent*, which goes downhill from one start that ionBench draws. The descent
# must bring the error below ionBench's threshold. IKr and IKur are potassium currents, and INa is a sodium current.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
SCENARIOS = {
    "Beattie on Beattie data": "Beattie model, on data from itself",
    "Wang on Wang data": "Wang model, on data from itself",
    "Beattie on Wang data": "Beattie model, on data from the Wang model",
    "Beattie with a wrong conductance": "Beattie model, with its conductance fixed at a wrong value",
}
synthetic = (
    tables["dependability"].groupby("scenario", sort=False)[["trials", "found"]].sum()
)
real = tables["waveform_fits"].groupby("model")[["trials", "found"]].sum()
staircase = tables["staircase"].set_index("problem")
loewe = tables["loewe"].set_index("problem")
wrapped = tables["simulators"].set_index("problem")
descents = {
    "hERG as two gates": staircase.loc["Hodgkin-Huxley"],
    "hERG as a chain of five states": staircase.loc["Markov"],
    "IKr": loewe.loc["IKr"],
    "IKur": loewe.loc["IKur"],
    "INa": wrapped.loc["INa"],
}

trials = []
for scenario, row in synthetic.iterrows():
    trials.append(("synthetic", SCENARIOS[scenario], row["trials"], row["found"]))
for model, row in real.iterrows():
    trials.append(("real", f"{model.title()} model", row["trials"], row["found"]))
for problem, row in descents.items():
    trials.append(
        (
            "ionBench",
            f"{problem}, from one start",
            int(row["starts"]),
            int(row["successes"]),
        )
    )
optimum = pd.DataFrame(
    trials, columns=["data", "what is fitted", "trials", "successes"]
)
show(optimum.assign(share=optimum["successes"] / optimum["trials"]), percent=["share"])

# %% [markdown]
# :::{table}
# :name: tab-optimum
#
# **How often the search succeeds.** On synthetic and real data, a success is a fit as good as that of the longer search. On ionBench, it is an error below the problem's threshold.
# :::
#
# On synthetic data the default search succeeds in {eval}`int(synthetic["found"].sum())` of {eval}`int(synthetic["trials"].sum())` trials, and on real recordings in {eval}`int(real["found"].sum())` of {eval}`int(real["trials"].sum())`.
# We used the same real recordings to choose how the search draws its starts, so it may succeed less often on other cells.
#
# ionBench ranks optimisers by the *cost of one success*: the number of evaluations of the model in all the trials, divided by the number of successes. For hERG as two gates, our cost is
# {eval}`sig(staircase.loc["Hodgkin-Huxley", "evaluations"], 3)` evaluations, against the best published cost of 502. For hERG as a chain it is {eval}`sig(staircase.loc["Markov", "evaluations"], 3)`, against 17,405. The other three problems are in {numref}`tab-losses`.
#
# ## How does the cost grow?
#
# Each row of {numref}`tab-tenfold` makes one quantity ten times as large, and leaves the others as they were. A cost that grows in proportion would then rise 10 times. One that grows as the square would rise
# 100 times, and as the cube 1,000 times.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
QUANTITIES = {
    "steps": "voltage steps",
    "parameters of the rates": "parameters",
}
TASKS = {
    "a trace": "one simulation",
    "a step of a fit": "one iteration of a fit",
    "a study, on one worker": "a study, on one core",
}
growth = tables["growth"].set_index(["quantity", "work"])
grown = pd.DataFrame(
    {
        "size": growth["from"].map(lambda size: f"{size:,} to {10 * size:,}"),
        "time rises by": growth["time_ratio"],
        "memory rises by": growth["memory_ratio"],
    }
)
grown = grown.rename(index=QUANTITIES | TASKS).rename_axis(["quantity", "task"])
show(grown, digits=2)


# %% [markdown]
# :::{table}
# :name: tab-tenfold
#
# **What ten times as much costs**, as factors. One iteration of a fit computes the squared error and its derivatives. In cross-validation, every member of an ensemble predicts every member's data.
# :::
#
# - **Samples, steps, parameters and cells.** The cost grows about in proportion to their number, or more slowly. The exception is one simulation of very many samples, whose time rises {eval}`sig(growth.loc[("samples", "a trace"), "time_ratio"])` times.
#   The package checks the sample times that you pass, and remembers the result for up to a million samples. A longer simulation repeats the check on every call, which costs both time and memory.
# - **States.** The time grows faster than the square of their number, but more slowly than the cube. If a model splits into independent gates, only the number of states in each gate counts.
# - **Members.** The time grows as the square of their number wherever each member predicts the data of all the others: in cross-validation, in ranking models and in calibrating the band.
#   But in a small ensemble, most of the calibration's time goes to other work that grows only in proportion. That is why the band's time rises far less than 100 times here.
#
# ## Where does the package lose?
#
# {numref}`tab-losses` lists the tasks on which the package is slower than an alternative, or fails.


# %% jupyter={"source_hidden": true} tags=["hide-input"]
def against_published(name, row, published):
    """Our evaluations for one success, beside the best published."""
    task = f"One success on ionBench's {name}"
    theirs = f"{published:,} evaluations, the best published"
    if row["successes"] == 0:
        return task, f"none in {row['starts']:.0f} trials", theirs, "–"
    evaluations = row["evaluations"] / row["successes"]
    return (
        task,
        f"{sig(evaluations, 3)} evaluations",
        theirs,
        sig(evaluations / published),
    )


compiling = start_up.loc["first simulation, compiling", "seconds"]
compiled = start_up.loc["first simulation, cached", "seconds"]
reading = tables["reading"]
one_start = tables["release"].query("work == 'fit from one start'")

losses = [
    against_published("IKr", loewe.loc["IKr"], 741),
    against_published("IKur", loewe.loc["IKur"], 97_600),
    against_published("INa", wrapped.loc["INa"], 5_176),
    (
        "The first simulation after installing",
        duration(compiling),
        f"{duration(compiled)} in any later Python session",
        sig(compiling / compiled),
    ),
    (
        "The first simulation of a waveform, Beattie model",
        duration(gmean(beattie_waves["first_trace"])),
        f"{duration(gmean(beattie_waves['unit']))} with lean LSODA",
        sig(gmean(beattie_waves["first_trace"] / beattie_waves["unit"])),
    ),
    (
        f"Read a CSV file of {reading['rows'].iloc[0]:,} rows",
        duration(gmean(reading["seconds"])),
        f"{duration(gmean(reading['seconds'] / reading['ratio']))} with pandas",
        sig(gmean(reading["ratio"])),
    ),
    (
        "Simulate an imperfect clamp",
        duration(gmean(clamp_seconds)),
        f"{duration(gmean(clamp_seconds / clamp_traces['over_ideal']))} with our ideal clamp",
        sig(gmean(clamp_traces["over_ideal"])),
    ),
    (
        "Fit from a single start",
        duration(gmean(one_start["today"])),
        f"{duration(gmean(one_start['release']))} with version 0.2.0",
        sig(gmean(one_start["ratio"])),
    ),
]
show(
    pd.DataFrame(
        losses, columns=["task", "our cost", "compared with", "times the cost"]
    )
)

# %% [markdown]
# :::{table}
# :name: tab-losses
#
# **Where the package loses.** The last column is our cost divided by the cost that it is compared with.
# :::
#
# **ionBench's IKur.** The data have no noise, and success needs an RMSE of about 10⁻⁷ times the size of the current. Our fast way of [computing the error](appendix_solver.md) cannot tell smaller RMSEs apart, so a descent can stop just short of the threshold.
# Of our {eval}`int(loewe.loc["IKur", "starts"])` descents, {eval}`count(int(loewe.loc["IKur", "within_ten_times"]))` ended with an error below ten times the threshold. Even if those counted as successes, each would cost
# {eval}`sig(loewe.loc["IKur", "evaluations"] / loewe.loc["IKur", "within_ten_times"])` evaluations, which is still more than the best published cost.
#
# Precision is not the only obstacle on IKur. We made {eval}`int(wrapped.loc["IKur", "starts"])` further descents with the error summed in full over every sample, and
# {eval}`count(int(wrapped.loc["IKur", "successes"]))` of them succeeded.
#
# **ionBench's INa.** The data are summaries of the current, such as the time that it takes to fall to half its peak. ionBench locates that peak on a grid of 0.005 ms, so the error jumps as the parameters change.
# Our search follows derivatives, and can stop at such a jump. A single jump changes the error by hundreds of times the threshold for success.
#
# **The first use.** The package compiles its solver when it is first needed, and keeps the result on disk. If the first use is a fit, it takes {eval}`sig(start_up.loc["first fit, compiling", "seconds"])` s.
#
# **A waveform's first simulation.** Preparing the waveform pays only if you simulate it again, as every fit does.
#
# **Reading.** `pandas.read_csv` only makes a table. `read_recording` also checks the data, and rebuilds the protocol from the samples of voltage.
#
# **An imperfect clamp.** When the [series resistance](clamp.md) is modelled, the current changes the voltage that drives it. The equations are then nonlinear, and need a general solver.
#
# **A single start.** Each fit ends with checks: it measures how its noise is correlated, and looks for [faults in its recordings](warnings.md). The package's earlier version, 0.2.0, assumed independent noise and looked for fewer faults. The added checks take a few milliseconds,
# which shows most in the shortest fits. A suspected fault costs more, because the package tries a correction and fits again.
#
# ## Downloads
#
# Each file is one section of `benchmarks/record.json`, unrounded. Unless its entry says otherwise, a time is in seconds, and `megabytes` is the peak memory of all of a command's processes. The files call a simulation a `trace`.
#
# :::{admonition} Simulations
# :class: dropdown
# {eval}`download("kernels")`. The work that a fit repeats, for the Beattie and Wang models under d1 to d5 at 10 kHz, on one core.
#
# - `trace` is our simulation. `trace_lsoda`, `trace_cvodes` and `trace_analytical` are the alternatives. Myokit's analytical solver cannot take ramps, so it gets steps in their place.
# - `floor` is one pass over an array as long as the recording, which no simulation could beat.
# - `objective` is one value of the squared error. `objective_lsoda` is the same by LSODA, `objective_dense` is ours with ten times the samples, and `jacobian` is ours with its derivatives.
# - `error` is the largest difference between our current and LSODA's, in nA.
#
# {eval}`download("waveforms")`. One simulation of each of three models under each of two waveforms, in processor time. The Wang model costs most, because it is one chain of five states with a very fast rate at low voltages.
# Our times need samples that lie on the waveform's own grid of times, or on an even division of it. Other samples are much slower.
#
# - `first_trace` and `trace` are our first simulation and a later one.
# - `unit` is lean LSODA, with the voltage interpolated and tolerances of 10⁻⁸. It solves the Beattie model in every row.
# - `cvodes` is CVODES, with tolerances of 10⁻⁸ and steps of at most 10 ms. It interpolates the voltage across each jump, which adds to its error.
# - `trace_error` and `cvodes_error` are the largest errors in nA. The reference is LSODA with tolerances of 10⁻¹¹, restarted at each segment of the protocol.
# :::
#
# :::{admonition} Fits
# :class: dropdown
# {eval}`download("dependability")`. For each scenario and protocol, the number of synthetic `trials`, and the number that `found` the optimum. The true prefactors of the rates and the true conductance are up to five times
# either side of the defaults, and the slopes are within 15%. A trial succeeds if its sum of squares exceeds that of the longer search by at most the variance of the noise.
#
# {eval}`download("fits")`. The processor time of our whole search (`ours`) and of the paper's method (`baseline`), with a truth drawn as above. The paper's method restarts until it fits as well as we do, or until it has used 120 times our time.
# `baseline_reached` says whether it fitted as well.
#
# {eval}`download("waveform_fits")`. The processor time of a `fit` to each real recording, with all its preparation, as a geometric mean over several seeds (`trials`). The Kemp model has many optima on these recordings, some with rates on their bounds.
#
# - `found` counts the trials whose RMSE is within 0.1% of the lowest known.
# - `unit` is one simulation by lean LSODA.
# - `cmaes` is one run of CMA-ES with lean LSODA, from the Beattie model's defaults, on {eval}`count(len(real_races))` of the recordings. `cmaes_found` is 1 if that run found the optimum.
#
# {eval}`download("threads")`. The elapsed time of one fit to a real recording, on `one` core and on `two`. The second core gains less than a factor of two, since only the evaluations of the model are shared. The fit is the same for any number of cores.
#
# {eval}`download("release")`. A simulation, and a fit of the Beattie model with its standard errors and warnings, in version 0.2.0 (`release`) and in this version (`today`). `ratio` is the second time divided by the first.
# The versions take turns on one core, and each figure is the median of 21 rounds. The synthetic data are d4 at 10 kHz, and the real data are the sine-wave and inactivation recordings of [the real cells](real_cell.md).
# In the rows for `a clipped current`, the peaks of the synthetic current are cut off. That makes the fit suspect a fault, as do some of the real cells.
# :::
#
# :::{admonition} The paper's study
# :class: dropdown
# {eval}`download("paper")`. Each row has one run of `ionmodels paper` on two cores (`seconds`), with the solver already compiled and no saved results. It also has one random start of the paper's method on one core:
# `baseline` is its time, and `evaluations` is its number of simulations. The paper's 7,750 starts are 155 for each of 10 repeats and 5 protocols: 25 at λ = 1, 5 at each of 16 other values of λ, and 25 for each model of Case II.
#
# {eval}`download("literal")`. `ionmodels paper --literal` makes all of the paper's CMA-ES starts, which is work for a [cluster](command_line.md). This slice of it has one repeat of d2 and d4, with our solver.
# `literal_seconds` is its time for both cases together, and `seconds` is the time with our search. `rmse_difference` and `parameter_difference` are the largest relative differences between the two searches' fits,
# which are at most {eval}`sig(tables["literal"]["rmse_difference"].max(), 1)` and {eval}`sig(tables["literal"]["parameter_difference"].max(), 1)`.
# :::
#
# :::{admonition} ionBench
# :class: dropdown
# Each file has one descent from each of ionBench's `starts`, and ionBench's own measure of error judges the `successes`. Its routine for the steady state fails with current NumPy, so we use Myokit's.
#
# {eval}`download("staircase")`. The two hERG problems, which ionBench calls its staircase problems. `evaluations` and `seconds` are the cost of one success. As in ionBench, a gradient counts as 8.8 evaluations in the first problem and 13.3 in the second.
#
# {eval}`download("loewe")`. The IKr and IKur problems, with ionBench's own model files and bounds. `evaluations` and `seconds` are totals over all the starts, and `within_ten_times` counts the descents that came within ten times the threshold.
# We know of no published cost of a gradient for these problems, so we count one evaluation for each parameter, as finite differences would need.
#
# {eval}`download("simulators")`. The INa and IKur problems, each fitted as a plain function through a [`Simulator`](beyond_ion_channels.md), with the same columns as the file above. The function is ionBench's own for INa, whose data are normalised peaks and half-times,
# and our `simulate` for IKur. The derivatives are finite differences, and every call of the function counts as an evaluation.
# :::
#
# :::{admonition} Imported models
# :class: dropdown
# {eval}`download("imported_agreement")`. All {eval}`len(tables["imported_agreement"])` currents that depend on voltage in the published model files, each imported and compared with CVODES at a relative tolerance of 10⁻¹⁰.
# `steps` and `waveform` are the largest differences under those two kinds of protocol, as a share of the current's peak. None exceeds {eval}`sig(tables["imported_agreement"][["steps", "waveform"]].max(axis=None), 1)`.
#
# {eval}`download("imported_beattie")`. The processor time of a simulation and of a fit, with the Beattie model `built-in`, imported as a `chain` of states, and imported as `gates`.
#
# {eval}`download("imported_gates")`. The processor time of one simulation of an imported model of gates on steps, by our solver (`ours`) and by CVODES at tolerances of 10⁻⁸ (`cvodes`). Our solver gets new parameter values for each simulation, as it would in a fit.
#
# {eval}`download("imported_recovery")`. Each row is a default fit to synthetic data. The truth moves every parameter from the file's value, with a standard deviation of 20% or 2 mV, and the noise is 1% of the peak.
# The hERG model gets all of d1 to d5, which still leave many of its parameters unidentified.
#
# - `identified` counts the `parameters` that the data pin down, and `within_3` counts those of them that are within three standard errors of the truth.
# - `rmse_over_truth` is the fit's RMSE divided by the truth's. A value below 1 shows that the search went as far as the data allow.
# :::
#
# :::{admonition} Heart cells and the imperfect clamp
# :class: dropdown
# {eval}`download("heart")`. Each heart cell is paced for 20 beats at 1 Hz. The reference is CVODES at tolerances of 10⁻¹⁰. For its timing, CVODES records only the last beat, and gets the fastest of twelve pairs of tolerances
# that keeps the duration of the action potential within 0.1 ms of the reference.
#
# - `apd90` is the reference's duration, and `error` is our error in it, both in ms.
# - `ours_ms` and `cvodes_ms` are the times of one beat in ms, and `ratio` is the second divided by the first.
# - `first_use` is our time to read the file, compile it and run one beat. The first row also pays for compiling the call to numbalsoda.
# - `scipy_over_ours` is how many times as long we take without numbalsoda, when SciPy's LSODA stands in.
#
# {eval}`download("apd_coverage")`. The intervals that [In a heart cell](heart_cell.md) scores. Twelve published structures of hERG (`model`) are the truth in turn, at a `period` between beats in ms and with a share of the current blocked (`block`).
# `true` is the true duration of the action potential in ms. `least` and `greatest` are the ends of the members' range, and `lower` and `upper` are the ends of the calibrated 90% interval.
#
# {eval}`download("clamp_traces")`. One simulation with a [clamp](clamp.md) of 5 MΩ and 15 pF and 70% compensation, against the circuit's published model under CVODES. The reference is CVODES at tolerances of 10⁻¹⁰.
# For its timing, CVODES gets the fastest of eight pairs of tolerances that keeps it within 0.1% of the peak.
#
# - `ours_ms` is our time in ms. `ratio` is the time of CVODES divided by ours, and `over_ideal` is ours divided by that of our ideal clamp.
# - `error` and `cvodes_error` are the largest errors, as a share of the peak.
#
# {eval}`download("clamp_fits")`. One fit with that clamp, on one core. Both searches begin at the model's default parameters, which we set with every rate 3 times off the truth and every slope 30% off. CMA-ES gets one run with CVODES, and stops once its sum of squares is within two noise variances of ours.
# `cmaes_excess` is the gap that remains, in noise variances. `ratio` is `cmaes_seconds` divided by `ours_seconds`.
# :::
#
# :::{admonition} Whole commands, long files and growth
# :class: dropdown
# {eval}`download("start_up")`. A new Python process that imports the package and uses it once, as the median of five. Compiling is most of a first use. The time to compile grows with the length of the solver's code, and no one function takes most of it.
# Once the solver is cached on disk, most of the time goes to loading Numba, the compiler.
#
# {eval}`download("plate")`. `ionmodels ensemble` on a plate of many `cells`: it fits the Beattie model, predicts d0 and writes every result. Each cell has its own parameters and three files at 2 kHz. One file is damaged on purpose, so all cells but one have `finished`.
# `where` is two local processes, or a Dask cluster of two workers on the same machine. Time and memory include starting the cluster.
#
# {eval}`download("studies")`. Whole studies in version 0.2.0 (`release`) and in this version (`today`), which take turns on two cores, as the median of three rounds. `faster` is the first time divided by the second. The example is the one that `ionmodels example` writes.
# A plate gains most, because 0.2.0 spent much of each cell's time on writing its predictions as text. Much of the example's time goes to starting Python and to fitting the Wang model, which both versions do alike.
#
# {eval}`download("report")`. A study of one cell, with five recordings of `length` seconds at 10 kHz, and its [report](report.md).
#
# - `file` is the report's size, which is {eval}`span(tables["report"]["file"])` MB.
# - `opening` is the time until Chromium has drawn every figure and painted the top of the page, as the median of five. It is {eval}`span(tables["report"]["opening"])` s.
# - `thinned` says whether the report keeps only the peaks of the currents, and not every sample.
#
# {eval}`download("scaling")`. `ionmodels fit` reads a CSV file of time, voltage and current with this many `samples`, and fits the Beattie model to it.
#
# {eval}`download("reading")`. `read_recording` on CSV files with various `columns`. `ratio` is our elapsed time divided by that of `pandas.read_csv`. `processor_ratio` is the same in processor time, which adds up all the threads.
# With a noisy measured voltage, each sample becomes a segment of the protocol.
#
# {eval}`download("growth")`. The rows of {numref}`tab-tenfold`. `from` is the smaller size. `seconds` and `megabytes` are for the larger size, and here the memory is the peak that the task adds.
# The samples are those of d3, each added voltage step lasts 100 ms, and the states form one chain under d3.
# :::
#
# ## Running the benchmarks
#
# `make bench` measures everything again, in about two hours, and writes `benchmarks/record.json`. To run only some sections of the benchmarks, give the names of their files in the downloads above:
#
# ```shell
# make bench ARGS="kernels growth"
# ```
#
# The benchmarks need [numbalsoda](contributing.md), because SciPy's slower LSODA would flatter us. They also need Chromium, and the SUNDIALS library for CVODES (on Debian, `libsundials-dev`).
# The sections on real recordings and published models read other people's files, from the folders that these environment variables name:
#
# - `IONMODELS_DATA`: a clone of [sine-wave](https://github.com/mirams/sine-wave), with Beattie's recordings.
# - `IONMODELS_KEMP`: a clone of [R56Q-modelling](https://github.com/CardiacModelling/R56Q-modelling), with Kemp's recordings.
# - `IONMODELS_MILNES`: the folder with the human heart cell of [Dutta et al. (2017)](https://doi.org/10.3389/fphys.2017.00616), which `make data` puts in `data/milnes`.
# - `IONMODELS_SODIUM`: the folder with the published model of the clamp's circuit, which `make data` puts in `data/lei2025`.
# - `IONMODELS_MODELS`: a folder of published model files, with four subfolders:
#   - `herg` has 28 hERG structures from [markov-builder](https://github.com/CardiacModelling/markov-builder/tree/thirty_models).
#   - `sodium` has four sodium currents from [nav-artefact-model](https://github.com/CardiacModelling/nav-artefact-model).
#   - `ionbench` has the models of ionBench.
#   - `cells` has six cell models from [Myokit](https://github.com/myokit/myokit).
#
# The dates of the present measurements are {eval}`listed(dates)`.
