"""The test of disagreement: its false alarms, and its power."""

from dataclasses import replace

import numpy as np
import pytest
from noises import bessel, remembering

import ionmodels as im


def verdicts(model, truth, protocols, make, studies):
    clean = [im.synthesize(truth, p, noise=0, seed=0, times=p.times(1)) for p in protocols[2:5]]
    for seed in range(studies):
        rng = np.random.default_rng(seed)
        data = [replace(r, current=r.current + 0.03 * make(len(r.times), 1, rng)) for r in clean]
        yield im.fit_ensemble(model, data, starts=1).disagreement.is_beyond_noise


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [bessel(200), remembering(10), remembering(30)], ids=["200 Hz", "10 ms", "30 ms"]
)
def test_right_model_is_seldom_called_wrong(beattie, protocols, make):
    assert sum(verdicts(beattie, beattie, protocols, make, 40)) <= 2


@pytest.mark.parametrize("memory", [3, 30])
def test_wrong_model_is_still_found(beattie, wang, protocols, memory):
    assert all(verdicts(beattie, wang, protocols, remembering(memory), 5))
