"""Published models, straight from their files: accuracy, speed and recovery."""

import os
import sys
import time
from functools import partial
from itertools import cycle
from pathlib import Path

import myokit
import numpy as np

import ionmodels as im
from ionmodels._base.warnings import redirected
from ionmodels._fitting import fit_channel

from . import clamp
from .timing import seconds

_SEEDS, _NOISE, _MOVED = 5, 0.01, 0.2  # a count, a share of the peak, and the truth's log spread
HERG = [1, 2, 3, 4, 7, 9, 10, 11, 12, 14, 16, 20]


def folder_in(variable: str = "IONMODELS_MODELS") -> Path:
    if not os.environ.get(variable):
        sys.exit(f"this benchmark needs the folder in {variable}; see book/performance.md")
    return Path(os.environ[variable])


@redirected()
def load(name: str, current: str | None = None) -> im.Model:
    return im.load_model(folder_in() / name, current=current)


def agreement() -> list[dict]:
    """The largest difference from CVODES, as a share of the peak."""
    rows = []
    for path in sorted(folder_in().glob("*/*")):
        names = clamp.currents_in(path)
        expected = clamp.by_cvodes(clamp.clamped(path), names, clamp.RUNS)
        for i, name in enumerate(names):
            model = load(str(path), name)
            row = {"folder": path.parent.name, "model": model.name, "states": len(model.states)}
            errors = (
                clamp.error(model, *run, e[i]) for run, e in zip(clamp.RUNS, expected, strict=True)
            )
            rows.append(row | dict(zip(["steps", "waveform"], errors, strict=True)))
    return rows


def beattie() -> list[dict]:
    """The Beattie model from two files, over the built-in one."""
    models = {"built-in": im.load_model("beattie")}
    models |= {"chain": load("herg/model-0.mmt"), "gates": load("herg/model-3.mmt")}
    sine = folder_in("IONMODELS_DATA") / "Protocols/sine_wave_protocol.mat"
    protocols = [im.load_protocol("d4"), im.load_protocol(sine, interval=0.1, voltage_unit="mV")]
    rows = []
    for label, protocol in zip(["staircase", "sine wave"], protocols, strict=True):
        data = im.synthesize(im.load_model("wang"), protocol, noise=0.03, seed=0)
        works = {
            "trace": partial(im.simulate, protocol=protocol),
            "fit": partial(fit_channel, recording=data, workers=1),
        }
        for work, call in works.items():
            times = seconds({k: partial(call, m) for k, m in models.items()}, time.process_time)
            rows.append({"work": f"{work}, {label}"} | times)
    return rows


def gates() -> list[dict]:
    """Traces on steps, each with new parameter values, against CVODES at 1e-8."""
    staircase = im.Protocol([(d, v, v) for d, v, _ in im.load_protocol("d4").segments])
    chosen = [
        ("herg/model-3.mmt", "ikr.IKr", staircase, 0.1),
        ("ionbench/courtemanche-1998-ikur.mmt", "ikur.IKur", staircase, 0.1),
        ("sodium/hh-ina.mmt", "ina.i_Na", staircase, 0.1),
        ("sodium/kernik-2019-ina.mmt", "ina.i_Na", staircase, 0.1),
        ("sodium/hh-ina.mmt", "ina.i_Na", clamp.SODIUM, 0.02),
        ("sodium/kernik-2019-ina.mmt", "ina.i_Na", clamp.SODIUM, 0.02),
    ]
    return [_gate_trace(*each) for each in chosen]


def _gate_trace(file: str, name: str, protocol: im.Protocol, interval: float) -> dict:
    model, cell, times = load(file), clamp.clamped(folder_in() / file), protocol.times(interval)
    cell.binding("pace").set_binding(None)
    cell.get("clamp.offset").set_binding("pace")
    steps = myokit.Protocol()
    for duration, level, _ in protocol.segments:
        steps.add_step(level, duration)
    simulation = myokit.Simulation(cell, steps)
    simulation.set_tolerance(1e-8, 1e-8)
    first, value = next(iter(model.parameters.items()))
    changes = cycle([{first: value}, {first: 1.01 * value}])

    def cvodes() -> object:
        simulation.reset()
        return simulation.run(protocol.duration, log=[name], log_times=times)

    calls = {
        "ours": lambda: im.simulate(model, protocol, parameters=next(changes), times=times),
        "cvodes": cvodes,
    }
    return {"model": model.name, "samples": len(times)} | seconds(calls, time.process_time)


def recovery() -> list[dict]:
    """Fits with default settings to noisy data, whose true values are not the file's."""
    paper = [im.load_protocol(f"d{i}") for i in range(1, 6)]
    brief = [im.random_protocol(seed=i, shortest=2, duration=3000, steps=60) for i in range(3)]
    chosen = [
        ("sodium", load("sodium/kernik-2019-ina.mmt"), [clamp.SODIUM], 0.02),
        ("transient outward", load("cells/corrias.cellml", "i_to_fast"), brief, 0.1),
        ("transient outward", load("cells/decker-2009.mmt", "ito.ITo"), brief, 0.1),
        ("hERG, 10 states", load("herg/model-30.mmt"), paper, 0.1),
    ]
    return [
        {"current": kind, "model": model.name} | _recover(model, *rest, seed)
        for kind, model, *rest in chosen
        for seed in range(_SEEDS if len(model.states) < 10 else 2)
    ]


def _recover(model: im.Model, protocols: list, interval: float, seed: int) -> dict:
    rng, truth = np.random.default_rng(seed), {}
    for name, row in model.describe().iterrows():
        is_shift = row["scale"] == "linear" and row["upper"] - row["lower"] > 100
        step = rng.normal(0, _MOVED)
        truth[name] = row["value"] + 10 * step if is_shift else row["value"] * np.exp(step)
    settings = [{"protocol": p, "times": p.times(interval), "parameters": truth} for p in protocols]
    clean = [im.simulate(model, **each) for each in settings]
    noise = _NOISE * max(np.abs(current).max() for current in clean)
    data = [im.synthesize(model, **s, noise=noise, seed=[seed, i]) for i, s in enumerate(settings)]
    begun = time.perf_counter()
    fit = fit_channel(model, data, seed=seed)
    taken = time.perf_counter() - begun
    known = [name for name in truth if name not in fit.unidentified]
    scores = [abs(fit.parameters[k] - truth[k]) / fit.standard_errors[k] for k in known]
    residuals = np.concatenate([r.current - c for r, c in zip(data, clean, strict=True)])
    return {
        "parameters": len(truth),
        "identified": len(known),
        "within_3": int(np.sum(np.less(scores, 3))),
        "rmse_over_truth": fit.rmse / float(np.sqrt(np.mean(residuals**2))),
        "seconds": taken,
    }
