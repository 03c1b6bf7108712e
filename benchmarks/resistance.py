"""Traces and fits behind a clamp, against the circuit of Lei et al. under Myokit's CVODES.

CVODES needs a C compiler and Sundials.
"""

import time
from dataclasses import replace
from pathlib import Path

import myokit
import numpy as np
import pints

import ionmodels as im
from ionmodels._base.warnings import redirected

from .imported import folder_in
from .timing import seconds

TIGHT = 1e-10, 1e-10  # absolute and relative tolerance of the reference
# For a trace, CVODES gets the fastest of these that is right to 0.1% of the peak.
_TOLERANCES = [(a, r) for a in (1e-4, 1e-6) for r in (1e-3, 1e-4, 1e-5, 1e-6)]
_ALLOWED = 1e-3
_FOR_FITS = 1e-6, 1e-6  # any looser, and its error would hide the optimum
_MOST_EVALUATIONS = 12_000
_CLAMP = im.Clamp(resistance=5, capacitance=15, compensation=0.7)

SODIUM = im.Model(
    "sodium",
    current="g * m^3 * h * (V - E)",
    gates={
        "m": {"alpha": "p1 * exp(p2 * V)", "beta": "p3 * exp(-p4 * V)"},
        "h": {"alpha": "1e-4 * exp(-0.07 * V)", "beta": "p5 * exp(p6 * V)"},
    },
    parameters={"p1": 8, "p2": 0.05, "p3": 0.3, "p4": 0.06, "p5": 2, "p6": 0.04, "g": 0.4},
    reversal=67,
)
# The same two channels for Myokit, in pA, written with nothing of ours.
EQUATIONS = {
    "sodium": """
dot(a) = p1 * exp(p2 * V) * (1 - a) - p3 * exp(-p4 * V) * a
dot(b) = 1e-4 * exp(-0.07 * V) * (1 - b) - p5 * exp(p6 * V) * b
I = 1000 * g * a^3 * b * (V - 67)
""",
    "beattie": """
dot(a) = p1 * exp(p2 * V) * (1 - a) - p3 * exp(-p4 * V) * a
dot(b) = p7 * exp(-p8 * V) * (1 - b) - p5 * exp(p6 * V) * b
I = 1000 * g * a * b * (V + 81.61)
""",
}


def family(clamp: im.Clamp | None, steps=range(-80, 40, 5)) -> list[im.Protocol]:
    """Steps of 20 ms, as in the real sodium cells."""
    return [
        im.Protocol([(10, -100, -100), (20, v, v), (10, -100, -100)], -100, f"{v} mV", clamp=clamp)
        for v in steps
    ]


class Cvodes:
    """The authors' circuit around a channel, with an amplifier set to the true capacitance."""

    def __init__(self, folder: Path, model: im.Model, clamp: im.Clamp, holding: float) -> None:
        text = myokit.load_model(str(folder / "models/voltage-clamp.mmt")).code()
        text = text.replace("membrane.V ", "channel.a = 0\nchannel.b = 1\nmembrane.V ", 1)
        text += "\n[channel]\nuse membrane.V" + EQUATIONS[model.name]
        text += "".join(f"{name} = {value}\n" for name, value in model.parameters.items())
        circuit = myokit.parse_model(text + "slope = 0 bind slope\n")
        circuit.get("membrane.I_ion").set_rhs("channel.I")
        circuit.get("cell.Cm").set_rhs(clamp.capacitance)
        settings = {
            "V_c_input": "engine.pace + channel.slope * engine.time",
            "R_series": clamp.resistance / 1000,
            "R_series_est": (clamp.dial or clamp.resistance) / 1000,
            "Cm_est": "Cm",
            "alpha_R": clamp.compensation,
            "alpha_P": clamp.compensation if clamp.prediction is None else clamp.prediction,
            "V_offset_eff": clamp.offset,
            "tau_stim": clamp.command_lag,
            "tau_out": clamp.feedback_lag,
            "g_leak": 0,
        }
        for name, value in settings.items():
            circuit.get(f"voltage_clamp.{name}").set_rhs(value)
        self._simulation = myokit.Simulation(circuit, {"pace": None, "slope": None})
        self._holding = holding
        self.rest(model.parameters)

    def rest(self, parameters, duration: float = 1e6) -> None:
        """Take these parameters, and settle at the holding potential."""
        for name, value in parameters.items():
            self._simulation.set_constant(f"channel.{name}", value)
        self._play([(duration, self._holding, self._holding)])
        self._simulation.set_tolerance(1e-8, 1e-8)
        self._simulation.pre(duration)

    def run(self, protocols, times, tolerances=TIGHT, wanted="voltage_clamp.I_out") -> np.ndarray:
        """The current in nA under each protocol in turn, or another variable as it is."""
        self._simulation.set_tolerance(*tolerances)
        found = []
        for protocol in protocols:
            self._play(protocol.segments)
            found.append(self._simulation.run(protocol.duration, [wanted], log_times=times)[wanted])
        return np.concatenate(found) / (1000 if wanted.endswith("I_out") else 1)

    def _play(self, segments) -> None:
        levels, slopes, now = myokit.Protocol(), myokit.Protocol(), 0.0
        for duration, start, end in segments:
            slope = (end - start) / duration
            levels.add_step(start - slope * now, duration)
            slopes.add_step(slope, duration)
            now += duration
        self._simulation.reset()
        self._simulation.set_protocol(levels, "pace")
        self._simulation.set_protocol(slopes, "slope")


def _problems() -> dict[str, tuple[im.Model, list[im.Protocol], np.ndarray]]:
    staircase = im.load_protocol("d4", clamp=_CLAMP)
    sweeps = family(_CLAMP)
    return {
        "24 sodium sweeps": (SODIUM, sweeps, sweeps[0].times(0.04)),
        "hERG staircase": (im.load_model("beattie"), [staircase], staircase.times()),
    }


def traces() -> list[dict[str, object]]:
    """Each call has new parameters, as in a fit, so both solvers first find the resting state."""
    return [_trace(name, *problem) for name, problem in _problems().items()]


def _trace(name, model, protocols, times) -> dict[str, object]:
    cvodes = Cvodes(folder_in("IONMODELS_SODIUM"), model, _CLAMP, protocols[0].holding)
    reference = cvodes.run(protocols, times)
    g = model.parameters["g"]
    rng = np.random.default_rng(0)

    def ours(protocols=protocols):
        values = {"g": g * (1 + 1e-9 * rng.random())}
        return np.concatenate(
            [im.simulate(model, each, parameters=values, times=times) for each in protocols]
        )

    def theirs(tolerances):
        cvodes.rest({"g": g * (1 + 1e-9 * rng.random())})
        return cvodes.run(protocols, times, tolerances)

    def error(current):
        return float(np.abs(current - reference).max() / np.abs(reference).max())

    errors = {pair: max(error(theirs(pair)) for _ in range(5)) for pair in _TOLERANCES}
    adequate = [pair for pair in _TOLERANCES if errors[pair] < _ALLOWED]
    ideal = [replace(protocol, clamp=None) for protocol in protocols]
    calls = {str(pair): lambda pair=pair: theirs(pair) for pair in adequate}
    taken = seconds(calls | {"ours": ours, "ideal": lambda: ours(ideal)})
    fastest = min(adequate, key=lambda pair: taken[str(pair)])
    return {
        "problem": name,
        "error": error(ours()),
        "cvodes_error": errors[fastest],
        "ours_ms": 1000 * taken["ours"],
        "ratio": taken[str(fastest)] / taken["ours"],
        "over_ideal": taken["ours"] / taken["ideal"],
    }


def fits() -> list[dict[str, object]]:
    """Fits on one core, from a guess with every rate 3 times off and every slope 30% off."""
    return [_fit(name, *problem) for name, problem in _problems().items()]


def _fit(name, truth, protocols, times) -> dict[str, object]:
    data = [
        im.synthesize(truth, protocol, noise=0.03, seed=i, times=times)
        for i, protocol in enumerate(protocols)
    ]
    is_slope = np.array([key in ("p2", "p4", "p6", "p8") for key in truth.parameters])
    signs = (-1) ** (np.arange(len(is_slope)) // 2)
    start = np.array(list(truth.parameters.values())) * np.where(is_slope, 1.3, 3.0) ** signs
    model = replace(truth, parameters=dict(zip(truth.parameters, start, strict=True)))

    with redirected():
        im.fit(truth, data[-1:], starts=2)  # compiling is left out, for CVODES too
        begun = time.process_time()
        fit = im.fit(model, data, workers=1)
        ours = time.process_time() - begun

    # CMA-ES gets one run, and stops as soon as it is within two noise variances of our optimum.
    cvodes = Cvodes(folder_in("IONMODELS_SODIUM"), truth, _CLAMP, protocols[0].holding)
    observed = np.concatenate([recording.current for recording in data])
    scales = np.where(is_slope, 50.0, 1.0)

    def sum_of_squares(x):
        values = np.where(is_slope, x / scales, np.exp(x))
        try:
            cvodes.rest(dict(zip(truth.parameters, values, strict=True)))
            return float(np.sum((cvodes.run(protocols, times, _FOR_FITS) - observed) ** 2))
        except myokit.SimulationError:
            return np.inf

    np.random.seed(0)  # PINTS' only generator
    search = pints.CMAES(np.where(is_slope, start * scales, np.log(start)), 0.5)
    best = len(observed) * fit.rmse**2
    evaluations = 0
    begun = time.process_time()
    while evaluations < _MOST_EVALUATIONS and search.f_best() > best + 2 * fit.rmse**2:
        points = search.ask()
        search.tell(list(map(sum_of_squares, points)))
        evaluations += len(points)
    theirs = time.process_time() - begun
    return {
        "problem": name,
        "ours_seconds": ours,
        "cmaes_seconds": theirs,
        "cmaes_evaluations": evaluations,
        "cmaes_excess": (search.f_best() - best) / fit.rmse**2,
        "ratio": theirs / ours,
    }
