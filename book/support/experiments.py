"""Experiments with more protocols, more models and other noise, mostly on Case II."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ionmodels as im
from ionmodels._ensemble.calibration import interval_score
from ionmodels._fitting.estimate import fit_quietly

from . import cache

CANDIDATES = ("beattie", "kemp", "wang")
TRAINING = [f"d{i}" for i in range(1, 6)]


def random_members(count, seed, noise):
    """Beattie fits to Wang data under random protocols."""
    tasks = [{"i": i, "seed": seed, "noise": noise} for i in range(count)]
    beattie, records = im.load_model("beattie"), cache.results(_random_member, tasks)
    return [
        im.Fit._restore(beattie, (_random_data(**task),), record)
        for task, record in zip(tasks, records, strict=True)
    ]


def random_tests(count, seed, noise, source="wang"):
    """Recordings at 2 kHz under random protocols that nothing is trained on."""
    protocols = [im.random_protocol(seed=(seed, 9, i)) for i in range(count)]
    return [
        im.synthesize(im.load_model(source), p, noise=noise, seed=(seed, 8, i), times=p.times(0.5))
        for i, p in enumerate(protocols)
    ]


def growth(members, data, truth, seed, draws):
    """The band of ever larger random subsets of the members."""
    predictions = np.array([member.predict(data)[::10] for member in members])
    truth, rng, rows = truth[::10], np.random.default_rng(seed), []
    for size in range(2, len(members) + 1):
        for _ in range(draws):
            chosen = predictions[rng.choice(len(members), size, replace=False)]
            levels = np.percentile(chosen, [0, 10, 25, 50, 75, 90, 100], axis=0)
            for i, name in enumerate(["whole spread", "10th to 90th", "25th to 75th"]):
                lower, upper = levels[i], levels[-1 - i]
                centre = levels[3] if i else (lower + upper) / 2
                held, error = (
                    (lower <= truth) & (truth <= upper),
                    np.sqrt(np.mean((centre - truth) ** 2)),
                )
                rows.append((size, name, np.mean(upper - lower), held.mean(), error))
    return pd.DataFrame(rows, columns=["members", "band", "width", "coverage", "error"])


def candidates(source, seed, noise, protocols):
    """An ensemble of each candidate, on data from the model named ``source``."""
    data = [_data(source, name, seed, noise) for name in protocols]
    shared = {"source": source, "seed": seed, "noise": noise}
    tasks = [{"model": m, "protocol": p, **shared} for m in CANDIDATES for p in protocols]
    records = iter(cache.results(_candidate, tasks))
    return [
        im.Ensemble([im.Fit._restore(model, (recording,), next(records)) for recording in data])
        for model in map(im.load_model, CANDIDATES)
    ]


def aic_differences(ensembles):
    """Each model's AIC above the best one's, on each protocol alone."""
    rows = {e.model.name: [fit.aic for fit in e.fits] for e in ensembles}
    table = pd.DataFrame(rows, ensembles[0].names).T.rename_axis("model")
    return (table - table.min()).round().astype(int).map("{:,}".format)


def sixth_member(ensemble, extras, tests, truth, level):
    """How the ensemble does on test recordings with each extra member added."""
    rows, currents = [], [test._predict(truth, truth.parameters) for test in tests]
    for label, extra in extras:
        larger = im.Ensemble([*ensemble.fits, *extra])
        for test, current in zip(tests, currents, strict=True):
            summary = larger.predict(test).summary(current)
            band = larger.predict(test, coverage=level)
            score = interval_score(band.lower, band.upper, test.current, level)
            rows.append({"added": label, "test": test.name, **summary, "score": score})
    return pd.DataFrame(rows).groupby(["test", "added"], sort=False).mean()


def noise_sweep(noises, interval, seed):
    return cache.table(
        _noise_level, [{"noise": n, "interval": interval, "seed": seed} for n in noises]
    )


def autocorrelation(memories, seed, noise, repeats):
    shared = {"seed": seed, "noise": noise, "repeats": repeats}
    tasks = [{"source": s, "memory": m, **shared} for s in ("beattie", "wang") for m in memories]
    return cache.table(_autocorrelated, tasks)


def _data(source, protocol, seed, noise, interval=0.1):
    command, own_seed = im.load_protocol(protocol), (seed, 3, int(protocol[1]))
    return im.synthesize(
        im.load_model(source), command, noise=noise, seed=own_seed, times=command.times(interval)
    )


def _random_data(i, seed, noise):
    protocol = im.random_protocol(seed=(seed, 4, i), name=f"random {i + 1}")
    return im.synthesize(im.load_model("wang"), protocol, noise=noise, seed=(seed, 5, i))


def _random_member(i, seed, noise):
    return fit_quietly(im.load_model("beattie"), _random_data(i, seed, noise), seed=seed)._record()


def _candidate(model, protocol, source, seed, noise):
    data = _data(source, protocol, seed, noise)
    return fit_quietly(im.load_model(model), data, seed=seed, starts=24)._record()


def _noise_level(noise, interval, seed):
    beattie, d0 = im.load_model("beattie"), im.load_protocol("d0")
    data = [_data("wang", name, seed, noise, interval) for name in TRAINING]
    ensemble = im.Ensemble(
        [fit_quietly(beattie, recording, seed=seed, starts=8) for recording in data]
    )

    def width(members, **kind):
        return im.Ensemble(members).predict(d0, times=d0.times(1.0), **kind).width.mean()

    row = {
        "noise": noise,
        "spread": width(ensemble.fits),
        "pooled": width(ensemble.fits, posterior=0.9),
    }
    return [
        row | {"one member": np.mean([width([fit, fit], posterior=0.9) for fit in ensemble.fits])}
    ]


def _autocorrelated(source, memory, seed, noise, repeats):
    """First-order autoregressive noise at 1 kHz, whose correlation decays over ``memory`` ms."""
    beattie, rng = im.load_model("beattie"), np.random.default_rng([seed, 6])
    clean = [_data(source, name, seed, 0, 1.0) for name in ["d0", *TRAINING]]
    kept = np.exp(-1 / memory) if memory else 0.0

    def noisy(recording):
        shocks = rng.normal(0, noise * np.sqrt(1 - kept**2), len(recording.times))
        errors = lfilter([1], [1, -kept], shocks, zi=[kept * rng.normal(0, noise)])[0]
        return im.Recording(
            recording.protocol, recording.current + errors, recording.reversal, recording.times
        )

    centres, rows = (
        [fit_quietly(beattie, data, seed=seed, starts=8).parameters for data in clean[1:]],
        [],
    )
    for _ in range(repeats):
        unseen, *data = map(noisy, clean)
        fits = [
            fit_quietly(beattie, d, seed=seed, start=c) for d, c in zip(data, centres, strict=True)
        ]
        misses = [
            (f.parameters["g"] - c["g"]) / f.standard_errors["g"]
            for f, c in zip(fits, centres, strict=True)
        ]
        ensemble = im.Ensemble(fits)
        calibrated = ensemble.predict(unseen, coverage=0.9).summary(unseen)["coverage"]
        row = {"data": source, "memory": memory, "width": ensemble.predict(unseen).width.mean()}
        rows.append(row | {"variance ratio": np.mean(np.square(misses)), "coverage": calibrated})
    return rows
