from dataclasses import replace

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from reference import MIXED

import ionmodels as im

MODELS = [*map(im.load_model, ["beattie", "wang", "kemp"]), reference.random_model(7, seed=0)]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_each_state_matches_scipy(model):
    times = MIXED.times(1.0)
    shares = im.occupancies(model, MIXED, times=times, parameters={"g": 5})
    for state, column in zip(model.states, shares.T, strict=True):
        current = reference.current(replace(model, open=[state]), MIXED, times, {"g": 1}, -500)
        assert_allclose(column, current / (MIXED.voltage(times) + 500), atol=1e-7)


def test_open_states_give_the_current_at_any_times(wang):
    times, values = np.random.default_rng(0).uniform(0, MIXED.duration, 50).repeat(2), {"kf": 0.1}
    shares = im.occupancies(wang, MIXED, times=times, parameters=values)
    current = 0.1524 * shares[:, wang.states.index("O")] * (MIXED.voltage(times) + 81.61)
    assert_allclose(current, im.simulate(wang, MIXED, times=times, parameters=values), atol=1e-9)
    assert_allclose(shares.sum(axis=1), 1, atol=1e-9)
    assert_allclose(im.occupancies(wang, MIXED)[0], wang.steady_state(-80), atol=1e-12)


def test_every_state_may_be_open():
    links, rates = [("A", "B", "k"), ("B", "A", "3 * k")], {"k": "a"}
    model = im.Model("leaky", ["A", "B"], links, rates, {"a": 0.1, "g": 1})
    assert_allclose(im.occupancies(model, MIXED, times=[0, 100]), [[0.75, 0.25]] * 2)
