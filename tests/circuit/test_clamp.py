"""Traces behind a clamp, against closed forms, SciPy, and the authors' circuit under CVODES."""

from dataclasses import replace

import myokit
import numpy as np
import pytest
from clamps import GATE, steps
from numpy.testing import assert_allclose
from scipy import signal
from scipy.optimize import brentq

import ionmodels as im
from benchmarks.resistance import SODIUM, Cvodes, family

slow = pytest.mark.slow


def error(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def test_the_cell_starts_and_ends_where_ohms_law_and_its_gate_agree():
    def current(v):
        return 0.04 * GATE.steady_state(v)[0] * (v + 85)

    clamp = im.Clamp(10, 20, compensation=0.6, offset=-3)
    protocol = im.Protocol([(10, -20, -20), (2000, 30, 30)], holding=-20, clamp=clamp)
    times = [2009, 0, 5]
    voltages = [
        brentq(lambda v, c=c: v - (c - 3 - 4 * current(v)), -90, 50) for c in (30, -20, -20)
    ]
    assert_allclose(im.membrane_voltage(GATE, protocol, times=times), voltages, atol=2e-3)
    assert_allclose(im.simulate(GATE, protocol, times=times), list(map(current, voltages)), 1e-4)
    assert_allclose(im.occupancies(GATE, protocol, times=times), GATE.steady_state(voltages), 1e-3)


def test_the_trace_tends_to_the_ideal_one_as_the_resistance_vanishes():
    times = steps(None).times(1.0) + 0.5
    ideal = im.simulate(GATE, steps(None), times=times)
    quick = {"command_lag": 1e-4, "feedback_lag": 1e-4}
    errors = [
        error(im.simulate(GATE, steps(im.Clamp(resistance, 15, **quick)), times=times), ideal)
        for resistance in (1, 0.1, 0.01, 0)
    ]
    assert errors[1] < errors[0] / 5 and errors[2] < errors[1] / 4
    assert errors[3] < 1e-3  # the two lags that cannot be set come to 2 µs


def test_with_no_clamp_the_membrane_has_the_command_voltage():
    assert np.array_equal(im.membrane_voltage(GATE, steps(None)), steps(None).voltage())


@slow
@pytest.mark.every_version
def test_the_filter_is_scipys_bessel_filter():
    clamp = im.Clamp(5, 15, 0.5)
    times = np.arange(0, 100, 0.001)
    unfiltered = im.simulate(GATE, steps(clamp), times=times)
    bessel = signal.bessel(4, 2 * np.pi * 1.5, analog=True, norm="mag")
    expected = signal.lsim(bessel, unfiltered - unfiltered[0], times)[1] + unfiltered[0]
    found = im.simulate(GATE, steps(replace(clamp, filter=1.5)), times=times)
    assert error(found, expected) < 2e-4


@slow
def test_a_subtracted_current_lacks_just_that_of_a_cell_with_no_channels():
    clamp = im.Clamp(8, 30, 0.6, offset=3, filter=5, dial=7)
    times = steps(None).times(0.02)
    whole = im.simulate(GATE, steps(clamp), times=times)
    passive = im.simulate(GATE, steps(clamp), times=times, parameters={"g": 1e-12})
    assert np.abs(passive).max() > 0.3
    found = im.simulate(GATE, steps(replace(clamp, subtracted=True)), times=times)
    assert error(found, whole - passive) < 5e-4


@slow
def test_a_trace_does_not_depend_on_which_samples_are_asked_for():
    """Dense samples of a long step are interpolated, unless the current escapes between them."""
    rng = np.random.default_rng(0)
    for protocol in family(im.Clamp(15, 30), steps=[-65, -60, -55, -50, 0]):
        times = protocol.times(0.002)
        dense = im.simulate(SODIUM, protocol, times=times)
        some = rng.choice(len(times), 200)
        sparse = im.simulate(SODIUM, protocol, times=times[some])
        assert np.abs(dense[some] - sparse).max() < 3e-4 * np.abs(dense).max()


@slow
def test_a_short_pulse_in_a_long_waveform_is_not_stepped_over():
    clamp = im.Clamp(5, 15)
    times = np.arange(20_001) * 0.1
    voltage = np.interp(times, [0, 1500, 1500.1, 1501, 1501.1], [-80, -79, 40, 40, -79])
    sampled = im.Protocol(np.c_[np.diff(times), voltage[:-1], voltage[1:]], clamp=clamp)
    rows = [(1500, -80, -79), (0.1, -79, 40), (0.9, 40, 40), (0.1, 40, -79), (498.9, -79, -79)]
    wanted = [1400, 1500.5, 1503, 1510]
    expected = im.simulate(GATE, im.Protocol(rows, clamp=clamp), times=wanted)
    assert expected[1] > 0.3
    assert error(im.simulate(GATE, sampled, times=wanted), expected) < 3e-4


@slow
def test_conditions_and_singular_rates_work_as_under_an_ideal_clamp():
    model = im.Model(
        "dosed",
        current="g * n * (V - E) / (1 + D / 10)",
        rates={"D": 0, "speed": 1},
        gates={
            "n": {"alpha": "speed * 0.01 * (V + 40) / (1 - exp(-(V + 40) / 10))", "beta": "0.1"}
        },
        parameters={"g": 0.01},
        reversal=-40,
    )
    rows = [(300, -40, -40), (50, 0, 0), (100, -100, 20)]
    protocol = im.Protocol(rows, -40, conditions={"D": 30}, before={"D": 0, "speed": 5})
    times = protocol.times(1.0) + 0.5
    behind = replace(protocol, clamp=im.Clamp(0, 1, command_lag=1e-4, feedback_lag=1e-4))
    for solve in im.simulate, im.occupancies:
        assert error(solve(model, behind, times=times), solve(model, protocol, times=times)) < 1e-3


def test_a_rate_that_cannot_be_solved_is_named():
    with pytest.raises(im.SolverError, match="opening gate n.*overflows"):
        im.simulate(GATE, steps(im.Clamp(5, 15)), parameters={"b": 3})


@slow
@pytest.mark.parametrize("name", ["sodium", "beattie"])
@pytest.mark.parametrize(
    "clamp",
    [
        im.Clamp(15, 30),
        im.Clamp(5, 15, 0.8),
        im.Clamp(2, 60, 0.7, 0.3, offset=4, dial=1.5, command_lag=0.002, feedback_lag=0.1),
    ],
)
def test_traces_agree_with_the_authors_circuit_within_a_thousandth(sodium, beattie, name, clamp):
    model = SODIUM if name == "sodium" else beattie
    protocols = family(clamp) if name == "sodium" else [im.load_protocol("d4", clamp=clamp)]
    times = protocols[0].times(0.02 if name == "sodium" else 0.1)
    try:
        theirs = Cvodes(sodium, model, clamp, protocols[0].holding)
    except myokit.CompilationError:
        pytest.skip("Myokit needs a C compiler and Sundials")
    for solve, variable in (
        (im.simulate, "voltage_clamp.I_out"),
        (im.membrane_voltage, "membrane.V"),
    ):
        ours = np.concatenate([solve(model, protocol, times=times) for protocol in protocols])
        assert error(ours, theirs.run(protocols, times, wanted=variable)) < 1e-3
