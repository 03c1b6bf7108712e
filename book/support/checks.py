"""The fast methods against the paper's own, and what each protocol identifies."""

import numpy as np

import ionmodels as im
from ionmodels._fitting.estimate import fit_quietly
from ionmodels._fitting.space import Space

from . import cache

MODELS = ("beattie", "wang")
PROTOCOLS = [f"d{i}" for i in range(6)]


def solvers(seed, draws):
    return cache.table(_solvers, [{"name": name, "seed": seed, "draws": draws} for name in MODELS])


def searches(seed, noise, protocols, starts):
    shared = {"seed": seed, "noise": noise, "starts": starts}
    return cache.table(
        _searches, [{"name": m, "protocol": p, **shared} for m in MODELS[::-1] for p in protocols]
    )


def identifiability(seed, noise):
    tasks = [
        {"name": m, "protocol": p, "seed": seed, "noise": noise} for m in MODELS for p in PROTOCOLS
    ]
    return cache.table(_identifiability, tasks)


def _solvers(name, seed, draws):
    model, rng = im.load_model(name), np.random.default_rng(seed)
    space = Space(model, {})
    # So wide a scatter that many rates end on a bound.
    spread = np.where(space.is_slope, 4, 8)
    drawn = [
        space.decode(space.nearest(rng.normal(0, spread)), model.parameters["g"])
        for _ in range(draws)
    ]
    rows = []
    for protocol in map(im.load_protocol, PROTOCOLS):
        gaps = [
            np.abs(
                im.simulate(model, protocol, parameters=values)
                - im.simulate(model, protocol, parameters=values, solver="lsoda")
            ).max()
            for values in [None, *drawn]
        ]
        rows.append(
            {"model": name, "protocol": protocol.name, "defaults": gaps[0], "random": max(gaps[1:])}
        )
    return rows


def _searches(name, protocol, seed, noise, starts):
    data = im.synthesize(im.load_model("wang"), im.load_protocol(protocol), noise=noise, seed=seed)
    fast = fit_quietly(im.load_model(name), data, seed=seed)
    slow = fit_quietly(fast.model, data, seed=seed, method="cmaes", starts=starts)
    gaps = [
        abs(slow.parameters[p] - value) / fast.standard_errors[p]
        for p, value in fast.parameters.items()
    ]
    row = {"model": name, "protocol": protocol, "RMSE (nA)": fast.rmse}
    row |= {"CMA-ES excess": slow.rmse / fast.rmse - 1, "gap (SE)": max(gaps)}
    return [
        row
        | {
            "fast": round(fast.evaluations / fast.starts),
            "CMA-ES": round(slow.evaluations / starts),
        }
    ]


def _identifiability(name, protocol, seed, noise):
    model = im.load_model(name)
    data = im.synthesize(model, im.load_protocol(protocol), noise=noise, seed=seed)
    fit = fit_quietly(model, data, seed=seed)
    relative = {p: error / fit.parameters[p] for p, error in fit.standard_errors.items()}
    loosest = max(relative, key=relative.get)
    row = {"model": name, "protocol": protocol, "loosest": loosest, "error": relative[loosest]}
    return [row | {"flagged": ", ".join(fit.unidentified) or "none"}]
