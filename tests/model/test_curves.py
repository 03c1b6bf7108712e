"""A model's matrix, steady states and time constants, against closed forms and SciPy."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import ionmodels as im

VOLTAGES = np.linspace(-140, 80, 12)


def test_curves_of_two_independent_gates(beattie):
    p = dict(beattie.parameters, p1=1e-3)
    k1, k3 = p["p1"] * np.exp(p["p2"] * VOLTAGES), p["p5"] * np.exp(p["p6"] * VOLTAGES)
    k2, k4 = p["p3"] * np.exp(-p["p4"] * VOLTAGES), p["p7"] * np.exp(-p["p8"] * VOLTAGES)
    a, shut, r, blocked = k1 / (k1 + k2), k2 / (k1 + k2), k4 / (k3 + k4), k3 / (k3 + k4)
    shares = {"O": a * r, "C": shut * r, "I": a * blocked, "IC": shut * blocked}
    steady = beattie.steady_state(VOLTAGES, parameters={"p1": 1e-3})
    assert_allclose(steady.T, [shares[state] for state in beattie.states], rtol=1e-12)
    speeds = np.sort([k1 + k2, k3 + k4, k1 + k2 + k3 + k4], axis=0)
    assert_allclose(beattie.time_constants(VOLTAGES, parameters=p), 1 / speeds.T, rtol=1e-9)


@pytest.mark.parametrize("states", [3, 5, 9, 20])
def test_any_graph_matches_scipy(states):
    model = reference.random_model(states, seed=states)
    for voltage, matrix in zip(VOLTAGES, model.transition_matrix(VOLTAGES), strict=True):
        expected = reference.generator(model, model.parameters, voltage)
        assert_allclose(matrix, expected.T, rtol=1e-12)
        steady = null_space(expected)[:, 0]
        assert_allclose(model.steady_state(voltage), steady / steady.sum(), atol=1e-10)
        speeds = np.sort(-np.linalg.eigvals(expected).real)[1:]
        assert_allclose(model.time_constants(voltage), 1 / speeds, rtol=1e-6)


def test_shapes_follow_the_voltage(wang):
    assert wang.transition_matrix(0).shape == (5, 5)
    assert wang.transition_matrix([0]).shape == (1, 5, 5)
    assert wang.steady_state(-80).shape == (5,) and wang.time_constants([0, 1]).shape == (2, 4)


def test_states_that_are_cut_off_are_empty(wang):
    combined, cut = im.load_model("combined"), {"r1": 0, "r7": 0}
    steady = dict(zip(combined.states, combined.steady_state(10, parameters=cut), strict=True))
    assert steady["IC"] < 1e-50
    assert_allclose([steady[state] for state in wang.states], wang.steady_state(10), rtol=1e-12)
    assert not combined.transition_matrix(10, parameters=cut)[:-1, -1].any()


def test_units(wang):
    assert [wang.units[name] for name in ("q3", "q4", "kf", "g")] == ["1/ms", "1/mV", "1/ms", "µS"]


@pytest.mark.parametrize("method", ["transition_matrix", "steady_state", "time_constants"])
@pytest.mark.parametrize(
    "voltage, parameters, error, named",
    [
        (np.nan, None, ValueError, "voltage has NaN"),
        ("high", None, ValueError, "voltage must be"),
        ([[0, 1], [2]], None, ValueError, "voltage must be"),
        (4000, None, ValueError, "voltage exceed"),
        (0, {"p9": 1}, ValueError, "p9"),
        (60, {"p2": 50}, im.SolverError, "k1 .* overflows"),
    ],
)
def test_bad_input_is_named(beattie, method, voltage, parameters, error, named):
    with pytest.raises(error, match=named):
        getattr(beattie, method)(voltage, parameters=parameters)
