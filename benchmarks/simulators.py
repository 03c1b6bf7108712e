"""The INa and IKur problems of ionBench, each fitted as a plain function through `Simulator`."""

import contextlib
import io
import time
from collections.abc import Callable

import ionbench
import numpy as np

import ionmodels as im
from ionmodels._base.parallel import completed, processes
from ionmodels._base.warnings import redirected

from .loewe import imported
from .staircase import ionbench_cost, ionbench_output

_STARTS = {"INa": 20, "IKur": 100}


def measure() -> list[dict]:
    rows = []
    for name, starts in _STARTS.items():
        np.random.seed(0)  # ionBench samples from the global generator
        tasks = [{"name": name, "start": start} for start in _problem(name).sample(starts)]
        with processes(None) as pool:
            descents = [descent for _, descent in completed(_descend, tasks, pool)]
        totals = {key: sum(descent[key] for descent in descents) for key in descents[0]}
        rows.append({"problem": name, "starts": starts} | totals)
    return rows


def _problem(name: str) -> object:
    with contextlib.redirect_stdout(io.StringIO()):
        if name == "INa":
            return ionbench.problems.moreno2016.INa()
        return ionbench.problems.loewe2016.IKur()


def _function_and_data(name: str, problem: object) -> tuple[Callable, np.ndarray]:
    if name == "INa":  # ionBench's own summary curves, with the weights of its cost
        weights = np.sqrt(problem.WEIGHTS)
        return lambda p: weights * ionbench_output(problem, [*p.values()]), weights * problem.DATA
    model, data = imported(name, problem)

    def current(parameters: dict) -> np.ndarray:
        try:
            return im.simulate(model, data.protocol, parameters=parameters, times=data.times)
        except im.SolverError:
            return np.full(len(data.times), np.nan)

    return current, data.current


def _descend(name: str, start: np.ndarray) -> dict:
    """One descent, run to its end. Every call counts, and ionBench's own cost judges success."""
    problem = _problem(name)
    function, data = _function_and_data(name, problem)
    calls = 0

    def counted(parameters: dict, _design: None) -> np.ndarray:
        nonlocal calls
        calls += 1
        return function(parameters)

    names = [f"p{i + 1}" for i in range(len(start))]
    bounds = dict(zip(names, zip(problem.lb, problem.ub, strict=True), strict=True))
    simulator = im.Simulator(counted, dict(zip(names, start, strict=True)), bounds)
    begun = time.process_time()
    try:
        with redirected():
            found = im.fit(simulator, im.Observations(None, data), starts=1).parameters
    except (im.FitError, im.SolverError):
        found = None
    seconds = time.process_time() - begun
    cost = ionbench_cost(problem, np.array([*found.values()])) if found else np.inf
    return {
        "successes": int(cost < problem.COST_THRESHOLD),
        "within_ten_times": int(cost < 10 * problem.COST_THRESHOLD),
        "evaluations": calls,
        "seconds": seconds,
    }
