"""Traces and whole fits on real sine waves and action potentials, in processor time.

The column "unit" is the time of what the book calls lean LSODA: one call of numbalsoda, for the two
gates of the Beattie model over a whole waveform.
"""

import math
import os
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

import numba
import numpy as np
import pints
from numbalsoda import lsoda, lsoda_sig

import ionmodels as im
from ionmodels._fitting import fit_channel
from ionmodels._fitting.space import Space
from ionmodels._solver import lsoda as reference

from . import peers
from .cells import kemp_recordings
from .timing import seconds

_BEATTIE, _INTERVAL = im.load_model("beattie"), 0.1
_SEEDS, _REFERENCE_STARTS = 5, 400


@cache
def _recordings() -> list[im.Recording]:
    folders = [os.environ.get(name) for name in ("IONMODELS_KEMP", "IONMODELS_DATA")]
    if not all(folders):
        sys.exit("the waveform benchmarks need real recordings; see book/performance.md")
    return kemp_recordings(*map(Path, folders))


def _kind(recording: im.Recording) -> str:
    return "sine wave" if recording.name.startswith("sine") else "action potentials"


def traces() -> list[dict]:
    examples = {_kind(recording): recording for recording in _recordings()}
    return [_trace(name, r) for name in ("beattie", "kemp", "wang") for r in examples.values()]


def _trace(name: str, recording: im.Recording) -> dict:
    model, protocol, reversal = im.load_model(name), recording.protocol, recording.reversal
    calls = {
        "unit": _lean_call(protocol),
        "trace": lambda: im.simulate(model, protocol, reversal=reversal),
        "first_trace": lambda: im.simulate(model, replace(protocol), reversal=reversal),
        "cvodes": peers.cvodes_on_samples(model, protocol, reversal),
    }
    tight = _tight(model, protocol, reversal)
    errors = {f"{key}_error": np.abs(calls[key]() - tight).max() for key in ("trace", "cvodes")}
    return (
        {"model": name, "waveform": _kind(recording)} | seconds(calls, time.process_time) | errors
    )


def fits() -> list[dict]:
    return [_fits(name, recording) for name in ("beattie", "kemp") for recording in _recordings()]


def _fits(name: str, recording: im.Recording) -> dict:
    """Each fit gets a new copy of the recording, so that it makes its own meshes."""
    model, call = im.load_model(name), _lean_call(recording.protocol)
    fit = partial(fit_channel, model, workers=1)
    lowest, costs, found = fit(recording, seed=_SEEDS, starts=_REFERENCE_STARTS).rmse, [], []
    for seed in range(_SEEDS):
        fresh, begun = replace(recording, protocol=replace(recording.protocol)), time.process_time()
        found.append(fit(fresh, seed=seed).rmse)
        costs.append(time.process_time() - begun)
    row = {"model": name, "waveform": _kind(recording), "recording": recording.name}
    row |= seconds({"unit": call}, time.process_time) | {"fit": float(np.exp(np.log(costs).mean()))}
    lowest = min(lowest, *found)
    row |= {"trials": _SEEDS, "found": sum(rmse < 1.001 * lowest for rmse in found)}
    if name == "beattie" and "-WT-cell" in recording.name:  # CMA-ES is too slow to run on all
        begun = time.process_time()
        reached = _pints_fit(recording, call) < 1.001 * lowest
        row |= {"cmaes": time.process_time() - begun, "cmaes_found": int(reached)}
    return row


def threads() -> list[dict]:
    """A lone fit by the clock, on one core and on two."""
    rows = []
    for name in "beattie", "kemp":
        for recording in _recordings()[9::10]:
            fit = partial(fit_channel, im.load_model(name), recording)
            times = seconds({"one": partial(fit, workers=1), "two": partial(fit, workers=2)})
            rows.append({"model": name, "waveform": _kind(recording)} | times)
    return rows


@numba.cfunc(lsoda_sig, fastmath=True)
def _gates(t: float, x: Any, dx: Any, data: Any) -> None:
    place = t / _INTERVAL
    i = int(min(place, data[8]))
    v = data[9 + i] + (place - i) * (data[10 + i] - data[9 + i])
    dx[0] = data[0] * math.exp(data[1] * v) * (1 - x[0]) - data[2] * math.exp(-data[3] * v) * x[0]
    dx[1] = data[6] * math.exp(-data[7] * v) * (1 - x[1]) - data[4] * math.exp(data[5] * v) * x[1]


def _lean_call(protocol: im.Protocol) -> Callable[..., tuple]:
    """It gives both gates at each sample, and whether it succeeded."""
    times, voltage = protocol.times(_INTERVAL), protocol.voltage()
    data = np.r_[np.zeros(8), len(times) - 1, voltage, voltage[-1]]
    defaults = np.array(list(_BEATTIE.parameters.values())[:8])

    def call(p: np.ndarray = defaults) -> tuple:
        data[:8] = p
        k1, k2, k3, k4 = p[::2] * np.exp(p[1::2] * [1, -1, 1, -1] * protocol.holding)
        steady = np.array([k1 / (k1 + k2), k4 / (k3 + k4)])
        return lsoda(_gates.address, steady, times, data, 1e-8, 1e-8)

    return call


def _pints_fit(recording: im.Recording, call: Callable[..., tuple]) -> float:
    """One run of CMA-ES on that call, from the model's defaults to PINTS' own rule for stopping."""
    space, samples = Space(_BEATTIE, {}), np.rint(recording.times / _INTERVAL).astype(int)
    driving = recording.protocol.voltage(recording.times) - recording.reversal

    class Error(pints.ErrorMeasure):
        def n_parameters(self) -> int:
            return 9

        def __call__(self, x: np.ndarray) -> float:
            if space.bounds.violated(x[:8]):
                return math.inf
            *kinetics, g = space.decode(x[:8], math.exp(x[8])).values()
            gates, solved = call(np.array(kinetics))
            residuals = g * (gates[:, 0] * gates[:, 1])[samples] * driving - recording.current
            return math.sqrt(np.mean(residuals**2)) if solved else math.inf

    np.random.seed(0)  # PINTS draws from the global generator
    start = np.append(space.encode(_BEATTIE.parameters), math.log(_BEATTIE.parameters["g"]))
    search = pints.OptimisationController(Error(), start, 0.5, method=pints.CMAES)
    search.set_log_to_screen(False)
    return float(search.run()[1])


def _tight(model: im.Model, protocol: im.Protocol, reversal: float) -> np.ndarray:
    """LSODA at 1e-11, restarted at every segment."""
    with mock.patch.object(reference, "_TOLERANCE", 1e-11):
        return im.simulate(model, protocol, reversal=reversal, solver="lsoda")
