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
# # Designing the next experiment
#
# An ensemble knows where it is unsure. `design_protocol` looks for the step protocol on which
# the members disagree most, so that one more recording can put them to the hardest test.

# %%
seed = 0
noise = 0.03  # nA
protocols = ["d1", "d2", "d3", "d4", "d5"]
rivals = 100  # random designs to compare the spread with
extra = 10  # random designs to try as a further member

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
from support import beyond_figures
from support.text import listed, show, sig

# %% [markdown]
# ## The design
#
# We use the Beattie ensemble of Case II. The arguments are the instrument's limits: the range
# of voltage, the shortest step, the number of steps and the total length. The search climbs
# from a few random designs, changing one step at a time, toward the largest mean width.

# %%
import os
import warnings

import pandas as pd

import ionmodels as im

cache = os.environ.get("IONMODELS_CACHE") or "../.cache/book"  # shared by chapters
setting = {"seed": seed, "noise": noise, "repeats": 1, "protocols": protocols}
study = im.paper.run_case(2, **setting, cache=cache, progress=False)
ensemble = study.ensemble("beattie")
beattie, wang = im.load_model("beattie"), im.load_model("wang")

designed = im.design_protocol(
    ensemble, seed=seed, voltages=(-120, 60), shortest=20, steps=40, duration=10_000
)
band = ensemble.predict(designed)


# %% [markdown]
# `designed.save("next.csv")` writes it as a table of segments, and `designed.save("next.mmt")` as a Myokit protocol. To judge it, we
# compare its band with those of the paper's protocols, and of random ones within the same limits.


# %%
def width(protocol):
    return ensemble.predict(protocol).width.mean()


paper_widths = [width(im.load_protocol(f"d{i}")) for i in range(6)]
random_widths = [width(im.random_protocol(seed=(seed, 7, i))) for i in range(rivals)]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
beyond_figures.design(band, designed, paper_widths, random_widths)


# %% [markdown]
# :::{figure}
# :name: fig-design
# :alt: A step protocol that repeats a brief depolarisation and a long partial repolarisation, five widely differing predicted currents, and a plot in which the designed protocol's width is far above all the others.
#
# **The protocol on which the members disagree most.** **a** The design. **b** The members' predictions for it. **c**
# The mean width of the band on the paper's protocols, on random designs within the same limits, and on this one.
# :::
#
# The band on the design is {eval}`sig(width(designed))` nA wide ({numref}`fig-design`). The widest
# among d0 to d5 is {eval}`sig(max(paper_widths))` nA, and the widest among {eval}`rivals` random designs
# is {eval}`sig(max(random_widths))` nA. The search finds one manoeuvre that divides the members,
# and repeats it.
#
# ## Does it make a good member?
#
# Now we "run" the experiment with the Wang model, fit the result, and add that fit to the
# ensemble. For comparison we add instead one of {eval}`extra` random protocols, and average over
# them.


# %%
def random_member(i):
    protocol = im.random_protocol(seed=(seed, 4, i), name=f"random {i + 1}")
    recording = im.synthesize(wang, protocol, noise=noise, seed=(seed, 5, i))
    return im.fit(beattie, recording, seed=seed)


recording = im.synthesize(wang, designed, noise=noise, seed=(seed, 10))
with warnings.catch_warnings(action="ignore"):  # reported below
    alone = im.fit(beattie, recording, seed=seed)
    grouped = im.fit(beattie, [recording, study.recording("d4")], seed=seed)
    extras = [
        ("nothing", []),
        ("the design", [alone]),
        ("the design with d4", [grouped]),
    ]
    extras += [("a random protocol", [random_member(i)]) for i in range(extra)]

# %% [markdown]
# Each enlarged ensemble is tested on d0 and on ten other random protocols.

# %%
tests = [study.recording("d0")]
for i in range(10):
    protocol = im.random_protocol(seed=(seed, 9, i))
    times = protocol.times(0.5)
    tests.append(
        im.synthesize(wang, protocol, noise=noise, seed=(seed, 8, i), times=times)
    )

truths = [im.simulate(wang, test.protocol, times=test.times) for test in tests]

rows = []
for label, fits in extras:
    larger = im.Ensemble([*ensemble.fits, *fits])
    for test, truth in zip(tests, truths, strict=True):
        summary = larger.predict(test).summary(truth)
        score = larger.predict(test, coverage=0.9).interval_score(test)
        rows.append({"added": label, "test": test.name, **summary, "score": score})
results = pd.DataFrame(rows).groupby(["test", "added"], sort=False).mean()

# %% jupyter={"source_hidden": true} tags=["hide-input"]
show(results.loc[["d0", "random"]], percent=["coverage"])

# %% [markdown]
# :::{table}
# :name: tab-sixth-member
#
# **What one more member does.** The first three measures are of the spread against the truth. The last is the
# [interval score](calibrated_band.md) of the 90% calibrated band.
# :::
#
# The result is disappointing ({numref}`tab-sixth-member`). On the random tests the score is
# {eval}`sig(results.loc[("random", "the design"), "score"])` nA with the design added,
# {eval}`sig(results.loc[("random", "a random protocol"), "score"])` nA with a random protocol, and
# {eval}`sig(results.loc[("random", "nothing"), "score"])` nA with nothing. A protocol that repeats
# one manoeuvre says little about the rest of the model, and the fit to it leaves these parameters
# [unidentified](identifiability.md): {eval}`listed(alone.unidentified)`. Fitting it together with
# d4 gives a score of {eval}`sig(results.loc[("random", "the design with d4"), "score"])` nA.
#
# So use the design as a *test*. It is where the model is most likely to be caught out, and
# where a better candidate can show its worth. To enlarge an ensemble, a varied protocol
# is safer, though here even that raises the spread's coverage without improving the calibrated band.
