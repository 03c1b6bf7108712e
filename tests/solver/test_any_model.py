"""Gates, sums, instantaneous factors and GHK, against SciPy on the same equations."""

from dataclasses import replace

import general
import numpy as np
import pytest
from general import CALCIUM, RAMPS, SODIUM, STEPS, WAVEFORM
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from reference import MIXED

import ionmodels as im
from ionmodels._solver.panels.compression import add_panel_products, fill_moments
from ionmodels._solver.panels.nodes import multiply_by_gate
from ionmodels._solver.traces.open_probability import solve_segments


@pytest.mark.parametrize("protocol", [STEPS, RAMPS, WAVEFORM], ids=["steps", "ramps", "waveform"])
@pytest.mark.parametrize(
    "model, equations, states", [(SODIUM, general.sodium, 2), (CALCIUM, general.calcium, 4)]
)
def test_current_matches_scipy(model, equations, states, protocol):
    times = protocol.times()
    expected = general.current(equations, states, protocol, times, 45.0)
    within = 1e-6 * np.abs(expected).max()
    assert_allclose(im.simulate(model, protocol, reversal=45), expected, atol=within, rtol=0)
    chosen = np.random.default_rng(0).integers(len(times), size=40)
    found = im.simulate(model, protocol, times=times[chosen], reversal=45)
    assert_allclose(found, expected[chosen], atol=within, rtol=0)


def test_a_long_waveform_with_a_jump_in_a_rate_matches_its_segments_solved_one_by_one():
    long = im.Protocol(np.tile(WAVEFORM.segments, (20, 1)), -100)
    found, times = im.simulate(SODIUM, long), long.times()
    uneven = im.simulate(SODIUM, long, times=np.r_[0.0123, times[1:]])
    assert_allclose(found[1:], uneven[1:], atol=1e-6 * np.abs(found).max(), rtol=0)


def test_reversal_is_the_callers_or_the_models_or_the_papers(beattie):
    assert_allclose(im.simulate(SODIUM, STEPS), im.simulate(SODIUM, STEPS, reversal=60))
    assert im.synthesize(SODIUM, STEPS, noise=0, seed=0).reversal == 60
    assert_allclose(im.simulate(beattie, MIXED), im.simulate(beattie, MIXED, reversal=-81.61))
    assert im.synthesize(beattie, MIXED, noise=0, seed=0).reversal == -81.61


def test_gates_are_the_chain_that_they_stand_for(beattie):
    gates = {
        "a": {"alpha": "k1", "beta": "k2"},
        "r": {"inf": "k4 / (k3 + k4)", "tau": "1 / (k3 + k4)"},
    }
    model = replace(beattie, transitions=[], gates=gates, current="g * a * r * (V - E)")
    assert model.states == ("a", "1 - a", "r", "1 - r") and model.open == ("a", "r")
    assert_allclose(im.simulate(model, MIXED), im.simulate(beattie, MIXED), atol=1e-8)
    shares = im.occupancies(model, MIXED)
    opened = im.occupancies(beattie, MIXED)[:, beattie.states.index("O")]
    assert_allclose(shares[:, 0] * shares[:, 2], opened, atol=1e-8)
    assert_allclose(model.time_constants([-50, 0]), beattie.time_constants([-50, 0])[:, :2])


def test_curves_and_diagram_of_gates():
    assert_allclose(SODIUM.steady_state(-62)[2:], 0.5)
    assert_allclose(SODIUM.time_constants(-40), [1.5, 1 / (1 + 4 * np.exp(-25 / 18))], rtol=1e-7)
    assert_allclose(CALCIUM.steady_state([-20, 30]).sum(axis=1), 3)
    circles = np.array([patch.center for patch in CALCIUM.plot(Figure().subplots()).patches])
    gaps = np.linalg.norm(circles[:, None] - circles, axis=2) + np.eye(7)
    assert gaps.min() > 0.5


def test_a_new_model_compiles_nothing(beattie):
    im.fit(beattie, im.synthesize(beattie, MIXED, noise=0.001, seed=0), free=["p1"], starts=1)
    kernels = solve_segments, multiply_by_gate, add_panel_products, fill_moments
    for protocol in STEPS, WAVEFORM:
        im.fit(CALCIUM, im.synthesize(CALCIUM, protocol, noise=1e-3, seed=0), free=["a"], starts=1)
    im.simulate(beattie, MIXED)
    assert [len(kernel.dispatcher.signatures) for kernel in kernels] == [1] * 4


@pytest.mark.parametrize(
    "rate, cause",
    [
        ("1 + V / 50", "is negative: it is -1.2 per ms at -110 mV"),
        ("sqrt(V)", "is undefined"),
        ("1 / (V + 40)^2", "overflows"),
        ("1 + exp(V)", "overflows"),
    ],
)
def test_a_rate_that_cannot_be_solved_is_named(rate, cause):
    model = im.Model("m", ["O"], [("C", "O", "k"), ("O", "C", "1")], {"k": rate}, {"g": 1})
    with pytest.raises(im.SolverError, match=f"rate k = .* {cause}"):
        im.simulate(model, STEPS)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"current": "g * exp(m) * h * (V - E)"}, "a state in a function"),
        ({"current": "g * m * (V - E)"}, "does not depend on h"),
        ({"gates": {"m": {"alpha": "a", "tau": "b"}}}, "either alpha and beta, or inf and tau"),
        ({"rates": {"x": "V", "m": "1"}}, "m has two meanings"),
    ],
)
def test_a_faulty_structure_is_explained(changes, cause):
    with pytest.raises(ValueError, match=cause):
        replace(SODIUM, **changes)


def test_lsoda_says_what_it_cannot_solve():
    with pytest.raises(ValueError, match='use solver="exact"'):
        im.simulate(SODIUM, STEPS, solver="lsoda")
