"""A simulator at the top level of a module, so that it can go to a worker, and data for it."""

import numpy as np

import ionmodels as im

WINDOWS = {"early": (0, 2), "middle": (1, 5), "late": (3, 10), "whole": (0, 10)}


def decay(p, times):
    return p["a"] * np.exp(-times / p["tau"])


DECAY = im.Simulator(decay, {"a": 1.0, "tau": 1.0}, bounds={"tau": (0.01, 100)})


def one_decay(times):
    return 2 * np.exp(-times / 3)


def two_decays(times):
    return np.exp(-times) + np.exp(-times / 10)


def observed(truth, seed=0, points=200, noise=0.01):
    rng = np.random.default_rng(seed)
    grids = {name: np.linspace(*ends, points) for name, ends in WINDOWS.items()}
    return [im.Observations(t, rng.normal(truth(t), noise), name) for name, t in grids.items()]
