"""Whole fits with no start given: their cost, and how often they find the optimum."""

import time
from contextlib import suppress

import numpy as np

import ionmodels as im
from ionmodels._base.parallel import completed, processes
from ionmodels._fitting import fit_channel
from ionmodels._fitting.objective import ChannelObjective
from ionmodels._fitting.search import WithConductance
from ionmodels._fitting.space import Space
from ionmodels._fitting.starts import Starts
from ionmodels._search.cmaes import evolve

PROTOCOLS = [f"d{i}" for i in range(1, 6)]
# The model that makes the data, the one that is fitted, and whether g is fixed wrongly.
SCENARIOS = {
    "Beattie on Beattie data": ("beattie", "beattie", False),
    "Wang on Wang data": ("wang", "wang", False),
    "Beattie on Wang data": ("wang", "beattie", False),
    "Beattie with a wrong conductance": ("beattie", "beattie", True),
}
_TRIALS, _REFERENCE_STARTS = 20, 150
_PATIENCE = 120  # the baseline is stopped at this multiple of our time


def distant_truth(model: im.Model, rng: np.random.Generator) -> dict[str, float]:
    """Prefactors and conductance up to 5 times either way, and slopes within 15%."""
    space = Space(model, {})
    while True:
        truth = {
            name: value
            * (rng.uniform(0.85, 1.15) if model.units[name] == "1/mV" else 5 ** rng.uniform(-1, 1))
            for name, value in model.parameters.items()
        }
        if not space.bounds.violated(space.encode(truth)):
            return truth


def speed() -> list[dict]:
    return [_race(name, protocol) for name in ("beattie", "wang") for protocol in PROTOCOLS]


def dependability() -> list[dict]:
    tasks = [
        {"scenario": scenario, "protocol": protocol, "trial": trial}
        for scenario in SCENARIOS
        for protocol in PROTOCOLS
        for trial in range(_TRIALS)
    ]
    with processes(None) as pool:
        found = dict(completed(_trial, tasks, pool))
    groups = [[found[i + j] for j in range(_TRIALS)] for i in range(0, len(tasks), _TRIALS)]
    return [
        {"scenario": task["scenario"], "protocol": task["protocol"], "trials": _TRIALS}
        | {"found": sum(group)}
        for task, group in zip(tasks[::_TRIALS], groups, strict=True)
    ]


def _trial(scenario: str, protocol: str, trial: int) -> bool:
    """Whether the default search matches a far longer one that is also given the truth."""
    source, fitted, wrong_conductance = SCENARIOS[scenario]
    seed = 1 + list(SCENARIOS).index(scenario), int(protocol[1]), trial
    rng, model = np.random.default_rng(seed), im.load_model(fitted)
    truth = distant_truth(im.load_model(source), rng)
    data = im.synthesize(
        im.load_model(source),
        im.load_protocol(protocol),
        noise=0.03,
        seed=(*seed, 1),
        parameters=truth,
    )
    fixed = {"g": truth["g"] * 4 ** rng.uniform(-1, 1)} if wrong_conductance else {}
    try:
        ours = fit_channel(model, data, seed=(*seed, 2), fixed=fixed, workers=1)
    except im.FitError:
        return False
    start = truth if source == fitted else None
    best = fit_channel(
        model, data, seed=(*seed, 3), fixed=fixed, start=start, starts=_REFERENCE_STARTS, workers=1
    )
    return ours.rmse**2 <= best.rmse**2 * (1 + 1 / len(data.times))


class _OutOfTime(Exception):
    pass


class _Timed(ChannelObjective):
    deadline = float("inf")

    def full_sse(self, *arguments: object) -> float:
        if time.process_time() > self.deadline:
            raise _OutOfTime
        return super().full_sse(*arguments)


def _race(name: str, protocol_name: str) -> dict:
    """Our whole search, against CMA-ES on LSODA until it first gets as low."""
    model, protocol = im.load_model(name), im.load_protocol(protocol_name)
    rng = np.random.default_rng(int(protocol_name[1]))
    truth = distant_truth(model, rng)
    fit_channel(model, im.synthesize(model, protocol, noise=0.03, seed=0), seed=0, starts=2)
    im.simulate(model, protocol, solver="lsoda")  # both sides are now compiled

    data = im.synthesize(model, protocol, noise=0.03, seed=1, parameters=truth)
    begun = time.process_time()
    rmse = fit_channel(model, data, seed=0, workers=1).rmse
    ours = time.process_time() - begun

    objective, target = _Timed(Space(model, {}), [data]), rmse**2 * (len(data.times) + 1)
    whole = WithConductance(objective, "lsoda")
    begun, reached = time.process_time(), False
    objective.deadline = begun + _PATIENCE * ours
    with suppress(_OutOfTime):
        while not reached:
            x = Starts(objective.space, objective.space.encode(model.parameters), rng).random()
            reached = evolve(whole, whole.extended(x, truth["g"]), rng, target).point.sse <= target
    baseline = time.process_time() - begun
    row = {"model": name, "protocol": protocol_name, "ours": ours, "baseline": baseline}
    return row | {"baseline_reached": bool(reached)}
