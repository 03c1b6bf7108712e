"""The two staircase problems of ionBench, from its own sampled starts."""

import contextlib
import io
import time

import ionbench
import numpy as np

import ionmodels as im
from ionmodels._fitting.objective import ChannelObjective
from ionmodels._fitting.search import search_channel
from ionmodels._fitting.space import Space

_STARTS = 200
_MARKOV_RATES = {
    ("C1", "C2"): "p1 * exp(p2 * V)",
    ("C2", "C3"): "p3",
    ("C3", "O"): "p4 * exp(p5 * V)",
    ("O", "I"): "p6 * exp(p7 * V)",
    ("C2", "C1"): "p8 * exp(-p9 * V)",
    ("C3", "C2"): "p10",
    ("O", "C3"): "p11 * exp(-p12 * V)",
    ("I", "O"): "p13 * exp(-p14 * V)",
}


def measure() -> list[dict]:
    markov = im.Model(
        "markov",
        ["O"],
        [(*ends, "_".join(ends)) for ends in _MARKOV_RATES],
        {"_".join(ends): formula for ends, formula in _MARKOV_RATES.items()},
        dict.fromkeys([*(f"p{i}" for i in range(1, 15)), "g"], 0.01),
    )
    # Its conductance has a temperature factor, 310/35 - 55/7, which is exactly 1.
    reversal = im.nernst(outside=5.4, inside=141.0167, celsius=310 - 273.15)
    with contextlib.redirect_stdout(io.StringIO()):
        gates, chain = ionbench.problems.staircase.HH(), ionbench.problems.staircase.MM()
    return [
        {"problem": "Hodgkin-Huxley"} | _solve(gates, im.load_model("beattie"), -85.0, 8.8),
        {"problem": "Markov"} | _solve(chain, markov, reversal, 13.3),
    ]


def _solve(problem: object, model: im.Model, reversal: float, gradient_cost: float) -> dict:
    """One descent from each start, run to its end. ionBench's own cost judges success."""
    protocol, space = im.load_protocol("d4"), Space(model, {})
    data = im.Recording(protocol, problem.DATA, reversal, protocol.times(problem.TIMESTEP))
    np.random.seed(0)  # ionBench samples from the global generator
    successes = evaluations = seconds = 0
    for start in problem.sample(_STARTS):
        begun, objective = time.process_time(), ChannelObjective(space, [data])
        try:
            named = dict(zip(model.parameters, start, strict=True))
            point = search_channel(objective, named, 1, np.random.default_rng(0)).point
        except im.FitError:
            point = None
        seconds += time.process_time() - begun
        evaluations += objective.evaluations + 1 + (gradient_cost - 1) * objective.jacobians
        if point:
            found = np.array(list(space.decode(point.x, point.scale).values()))
            successes += bool(ionbench_cost(problem, found) < problem.COST_THRESHOLD)
    costs = {"evaluations": evaluations / successes, "seconds": seconds / successes}
    return {"starts": _STARTS, "successes": successes} | costs


def ionbench_cost(problem: object, parameters: np.ndarray) -> float:
    """ionBench's cost, but with Myokit's steady state: its own fails under NumPy 2.4."""
    return problem.rmse(ionbench_output(problem, parameters), problem.DATA)


def ionbench_output(problem: object, parameters: np.ndarray) -> np.ndarray:
    problem.sim.reset()
    problem.set_params(parameters)
    linear = problem._ANALYTICAL_MODEL
    problem.sim.set_state(linear.steady_state(-80, parameters))
    return np.array(problem.solve_model(np.arange(0, problem.T_MAX, problem.TIMESTEP)))
