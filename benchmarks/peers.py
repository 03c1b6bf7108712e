"""The same simulations in Myokit."""

from collections.abc import Callable

import myokit
import myokit.lib.markov
import numpy as np

import ionmodels as im
from ionmodels._fitting.export import model_text
from ionmodels._model.scheme import REVERSAL

Simulation = Callable[[], np.ndarray]


def cvodes(model: im.Model, protocol: im.Protocol, text: str = "") -> Simulation:
    """CVODES at 1e-8, restarted at each segment. Two paces give V = offset + slope * t."""
    cell = myokit.parse_model(text or model_text(model, model.parameters, REVERSAL, -80.0))
    durations, starts, ends = protocol.segments.T
    slopes = (ends - starts) / durations
    levels = {"offset": starts - slopes * protocol.edges[:-1], "slope": slopes}
    voltage = cell.get("membrane.V")
    voltage.set_binding(None)
    for name in levels:
        cell.get("membrane").add_variable(name, rhs=0, binding=name)
    voltage.set_rhs("offset + slope * engine.time")
    simulation = myokit.Simulation(cell, {k: _steps(v, durations) for k, v in levels.items()})
    simulation.set_tolerance(1e-8, 1e-8)
    return _runner(simulation, protocol, log=["channel.I"])


def cvodes_on_samples(model: im.Model, protocol: im.Protocol, reversal: float) -> Simulation:
    """CVODES at 1e-8 over a whole waveform, whose voltage it interpolates from the samples."""
    text = model_text(model, model.parameters, reversal, protocol.holding)
    voltage = myokit.TimeSeriesProtocol(protocol.times(), protocol.voltage())
    simulation = myokit.Simulation(myokit.parse_model(text), voltage)
    simulation.set_tolerance(1e-8, 1e-8)
    simulation.set_max_step_size(10)  # ms; else it steps over whole pulses
    return _runner(simulation, protocol, log=["channel.I"])


def analytical(model: im.Model, protocol: im.Protocol) -> Simulation:
    """Myokit's eigenvalue method. It has no ramps, so each is a step at its mean voltage."""
    cell = myokit.parse_model(model_text(model, model.parameters, REVERSAL, -80.0))
    linear = myokit.lib.markov.LinearModel.from_component(cell.get("channel"), current="channel.I")
    steps = _steps(protocol.segments[:, 1:].mean(axis=1), protocol.segments[:, 0])
    simulation = myokit.lib.markov.AnalyticalSimulation(linear, steps)
    run = _runner(simulation, protocol)

    def with_new_parameters() -> np.ndarray:
        simulation.set_parameters(simulation.parameters())  # empties its cache, as a fit would
        return run()

    return with_new_parameters


def _steps(levels: np.ndarray, durations: np.ndarray) -> myokit.Protocol:
    steps = myokit.Protocol()
    for level, duration in zip(levels, durations, strict=True):
        steps.add_step(level, duration)
    return steps


def _runner(simulation: object, protocol: im.Protocol, **options: object) -> Simulation:
    times = protocol.times()

    def run() -> np.ndarray:
        simulation.reset()
        log = simulation.run(protocol.duration, log_times=times, **options)
        return np.asarray(log["channel.I"])

    return run
