"""The IKr and IKur problems of ionBench, from its own model files, starts and bounds."""

import contextlib
import io
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import ionbench
import numpy as np

import ionmodels as im
from ionmodels._fitting import fit_channel
from ionmodels._fitting.objective import ChannelObjective

from .staircase import ionbench_cost

_STARTS = 200
_RTF = 8314.472 * 295 / 9.6485e4  # mV, as in both files


def measure() -> list[dict]:
    with contextlib.redirect_stdout(io.StringIO()):
        problems = {
            "IKr": ionbench.problems.loewe2016.IKr(),
            "IKur": ionbench.problems.loewe2016.IKur(),
        }
    return [{"problem": name} | _solve(name, problem) for name, problem in problems.items()]


def imported(name: str, problem: object) -> tuple[im.Model, im.Recording]:
    """A problem's model, with ionBench's parameters as p1, p2 and so on, and its data."""
    model = im.load_model(
        Path(ionbench.DATA_DIR) / f"loewe2016/courtemanche-1998-{name.lower()}.mmt"
    )
    # The last parameter is the potassium inside, which an import leaves to the reversal potential.
    last = f"p{problem.n_parameters()}"
    model = replace(
        model,
        current=model.current.replace("(V - E)", f"(V - {_RTF} * log(5 / {last}))"),
        parameters={**model.parameters, last: 138.994},
    )
    steps = [(event.duration(), event.level(), event.level()) for event in problem.protocol()]
    protocol = im.Protocol(steps)
    return model, im.Recording(protocol, problem.DATA, 0.0, protocol.times(problem.TIMESTEP))


def _solve(name: str, problem: object) -> dict:
    """One descent from each start. A derivative by each parameter counts as one evaluation."""
    model, data = imported(name, problem)
    names = [f"p{i + 1}" for i in range(problem.n_parameters())]
    bounds = dict(zip(names, zip(problem.lb, problem.ub, strict=True), strict=True))
    np.random.seed(0)  # ionBench samples from the global generator
    successes = near = calls = seconds = 0
    for start in problem.sample(_STARTS):
        begun, named = time.process_time(), dict(zip(names, start, strict=True))
        found, count = _descend(model, data, named, bounds)
        seconds, calls = seconds + time.process_time() - begun, calls + count
        if found:
            cost = ionbench_cost(problem, np.array([found[name] for name in names]))
            successes += bool(cost < problem.COST_THRESHOLD)
            near += bool(cost < 10 * problem.COST_THRESHOLD)
    totals = {"evaluations": calls * (1 + len(names)), "seconds": seconds}
    return {"starts": _STARTS, "successes": successes, "within_ten_times": near} | totals


def _descend(model: im.Model, data: im.Recording, start: dict, bounds: dict) -> tuple[dict, int]:
    """The values found, if any, and how often the current was computed, failures included."""
    counts = []
    original = ChannelObjective.points

    def counting(self, xs, *arguments, **options):
        counts.append(len(xs))
        return original(self, xs, *arguments, **options)

    with mock.patch.object(ChannelObjective, "points", counting):
        try:
            found = fit_channel(model, data, start=start, bounds=bounds, workers=1).parameters
        except (im.FitError, im.SolverError):
            found = {}
    return found, sum(counts) + 2  # the whole traces that choose and check the mesh
