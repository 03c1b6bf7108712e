"""The Laplace approximation beside PINTS' MCMC, for the Beattie model on Wang data."""

import numpy as np
import pints

import ionmodels as im
from ionmodels._fitting.objective import Objective
from ionmodels._fitting.space import Space

from . import cache

CHAINS, ITERATIONS, BURN_IN = 4, 20_000, 5_000


def fit(protocol, noise, interval, seed):
    command = im.load_protocol(protocol)
    data = im.synthesize(
        im.load_model("wang"), command, noise=noise, seed=seed, times=command.times(interval)
    )
    return im.fit(im.load_model("beattie"), data, seed=seed)


def sample(**setting):
    """Draws as mappings of parameters, and the largest R-hat."""
    chains = np.array(cache.results(_chain, [{"chain": i, **setting} for i in range(CHAINS)]))
    space = Space(im.load_model("beattie"), {})
    draws = [
        space.decode(x[:-1], np.exp(x[-1])) for x in chains[:, ::5].reshape(-1, chains.shape[2])
    ]
    return draws, pints.rhat(chains).max()


class _Posterior(pints.LogPDF):
    """Flat in the fit's own coordinates within its bounds, with the noise integrated out."""

    def __init__(self, objective):
        self.objective = objective

    def n_parameters(self):
        return len(self.objective.space.names) + 1

    def __call__(self, x):
        if self.objective.space.violated(x[:-1]):
            return -np.inf
        return -self.objective.samples / 2 * np.log(self.objective.value(x[:-1], np.exp(x[-1])).sse)


def _chain(chain, **setting):
    found = fit(**setting)
    space, root = Space(found.model, {}), np.array(found._covariance_root)
    np.random.seed([setting["seed"], chain])  # PINTS' only generator
    centre = np.append(space.encode(found.parameters), np.log(found.parameters["g"]))
    start = centre + 3 * root @ np.random.normal(size=len(centre))
    posterior = _Posterior(Objective(space, found.recordings))
    sampler = pints.MCMCController(
        posterior, 1, [start], root @ root.T, method=pints.HaarioBardenetACMC
    )
    sampler.set_max_iterations(ITERATIONS)
    sampler.set_log_to_screen(False)
    return sampler.run()[0, BURN_IN::10].tolist()
