"""Paced heart cells against Myokit's CVODES, and the coverage of intervals for APD90.

CVODES needs a C compiler and Sundials.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import myokit
import myokit.formats
import numpy as np
from myokit.lib.guess import membrane_potential, remove_embedded_protocol

import ionmodels as im
from ionmodels._base.warnings import redirected
from ionmodels._circuit import circuit

from .imported import HERG, folder_in, load
from .timing import seconds

BEATS = 20
TIGHT = 1e-10, 1e-10  # absolute and relative tolerance of the reference
# For its speed, CVODES gets the fastest of these with which APD90 is right to 0.1 ms.
_TOLERANCES = [(a, r) for a in (1e-4, 1e-6, 1e-8) for r in (1e-3, 1e-4, 1e-5, 1e-6)]
_ALLOWED = 0.1  # ms
# These files do not time a stimulus, so we give Myokit the duration in ms that `load_cell` notes.
_UNTIMED = {"dutta-2017": 0.5, "dn-1985-normalised": 0.605}


def cell_files(models: Path, milnes: Path) -> list[Path]:
    names = "br-1977.cellml corrias.cellml decker-2009.mmt dn-1985-normalised.mmt lr-1991.mmt"
    published = [models / "cells" / name for name in names.split()]
    return [Path(myokit.EXAMPLE), *published, milnes / "models/dutta-2017.mmt"]


def read_with_myokit(path: Path) -> tuple[myokit.Model, myokit.ProtocolEvent]:
    """A cell and its stimulus, with nothing of ours."""
    if path.suffix == ".mmt":
        model, protocol, _ = myokit.load(str(path))
    else:
        model = myokit.formats.importer("cellml").model(str(path))
        protocol = remove_embedded_protocol(model)
    if path.stem in _UNTIMED:
        protocol = myokit.pacing.blocktrain(1000, _UNTIMED[path.stem])
    return model, protocol.head()


class Cvodes:
    """A cell that Myokit has compiled."""

    def __init__(self, model: myokit.Model, stimulus: myokit.ProtocolEvent) -> None:
        self._simulation = myokit.Simulation(model)
        self._stimulus = stimulus
        self.voltage = membrane_potential(model).qname()

    def last_beat(
        self, period: float, beats: int, times: np.ndarray, tolerances=TIGHT, also=()
    ) -> myokit.DataLog:
        """The voltage and other variables, at these times from the last stimulus."""
        start = self._stimulus.start()
        simulation = self._simulation
        simulation.reset()
        simulation.set_tolerance(*tolerances)
        simulation.set_protocol(myokit.pacing.blocktrain(period, self._stimulus.duration(), start))
        last = start + (beats - 1) * period
        simulation.run(last, log=myokit.LOG_NONE)
        log = simulation.run(period + 1e-6, log=[self.voltage, *also], log_times=last + times)
        log["time"] = times
        log.set_time_key("time")
        return log.npview()

    def apd(self, log: myokit.DataLog, level: float = 90) -> float:
        """By Myokit's own rule for the crossings."""
        voltage = log[self.voltage]
        threshold = voltage.max() - level / 100 * (voltage.max() - voltage[0])
        found = log.apd(self.voltage, threshold)
        return float(found["start"][-1] + found["duration"][-1] - found["start"][0])


def measure() -> list[dict]:
    paths = cell_files(folder_in("IONMODELS_MODELS"), folder_in("IONMODELS_MILNES"))
    return [_compare(path) for path in paths]


@redirected()
def coverage() -> list[dict]:
    """A dozen published structures are the truth in turn, each as it fits one real cell."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    import real_cell

    real = [real_cell.read(folder_in("IONMODELS_DATA"), name) for name in real_cell.NAMES]
    cell = im.load_cell(folder_in("IONMODELS_MILNES") / "models/dutta-2017.mmt", current="ikr.IKr")
    rows = []
    for number in HERG:
        structure = load(f"herg/model-{number}.mmt")
        truth = replace(structure, parameters=im.fit(structure, real, seed=0).parameters)
        data = [
            im.synthesize(truth, im.load_protocol(f"d{i}"), noise=0.03, seed=(number, i))
            for i in range(1, 6)
        ]
        ensemble = im.fit_ensemble(im.load_model("beattie"), data, seed=0)
        for period, block in (600, 0), (1000, 0), (1000, 0.5), (2000, 0.5):
            options = {"period": period, "block": block, "beats": BEATS}
            beats = cell.pace(ensemble, **options)
            lower, _, upper = beats.apd_interval(90, coverage=0.9)
            rows.append(
                {"model": number, "period": period, "block": block}
                | {"true": cell.pace(truth, capacitance=beats.capacitance, **options).apd(90)}
                | {"least": beats.apd(90).lower, "greatest": beats.apd(90).upper}
                | {"lower": lower, "upper": upper}
            )
    return rows


def _compare(path: Path) -> dict:
    begun = time.perf_counter()
    cell = im.load_cell(path)
    cell.pace(period=1000, beats=1)
    first_use = time.perf_counter() - begun
    beat = cell.pace(period=1000, beats=BEATS)

    model, stimulus = read_with_myokit(path)
    rival = Cvodes(model, stimulus)
    reference = rival.apd(rival.last_beat(1000, BEATS, np.arange(100_001) / 100))

    def ours():
        return cell.pace(period=1000, beats=BEATS)

    def with_scipy():
        with mock.patch.object(circuit, "_numbalsoda_without_gil", lambda: None):
            return ours()

    calls = {"ours": ours, "scipy": with_scipy}
    for tolerances in _TOLERANCES:

        def call(tolerances=tolerances):
            return rival.last_beat(1000, BEATS, beat.times, tolerances)

        try:
            is_accurate = abs(rival.apd(call()) - reference) < _ALLOWED
        except (myokit.SimulationError, IndexError):  # a loose tolerance may fail, or not fire
            is_accurate = False
        if is_accurate:
            calls[str(tolerances)] = call
    taken = seconds(calls)
    own, scipy = taken.pop("ours"), taken.pop("scipy")
    return {
        "cell": path.name,
        "states": model.count_states(),
        "apd90": reference,
        "error": abs(beat.apd(90) - reference),
        "first_use": first_use,
        "ours_ms": 1000 * own / BEATS,
        "cvodes_ms": 1000 * min(taken.values()) / BEATS,
        "ratio": min(taken.values()) / own,
        "scipy_over_ours": scipy / own,
    }
