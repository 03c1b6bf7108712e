"""A protocol's conditions: as a value, and in every solver."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from binding import REVERSAL, ROWS, STEPS, TIMES, blocked, by_expm, dosed, generator
from scipy.integrate import solve_ivp

import ionmodels as im
from ionmodels._model import scheme_of
from ionmodels._model.conditions import constants_of
from ionmodels._model.recording import AsRead
from ionmodels._model.sweeps import joined

FORCE = STEPS.voltage(TIMES) - REVERSAL


def test_conditions_are_part_of_a_protocols_value():
    given = {"D": 10}
    protocol = im.Protocol(ROWS, -80, conditions=given, before={"D": 0})
    given["D"] = 3
    assert protocol.conditions == {"D": 10}
    with pytest.raises(TypeError, match="read-only"):
        protocol.before["D"] = 1
    copies = [pickle.loads(pickle.dumps(protocol)), replace(protocol, name="x"), dosed(10, 0)]
    assert {protocol, *copies} == {protocol}
    assert len({protocol, dosed(10), dosed(3, 0), STEPS, replace(STEPS, before={"D": 10})}) == 5
    assert dosed(10, 10) == dosed(10)
    assert "D = 10, from D = 0" in repr(protocol)
    assert "&lt;b&gt;" in replace(STEPS, before={"<b>": 1})._repr_html_()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"D": "10"}, "D in before must be a number"),
        ({"D": np.nan}, "finite"),
        ({1: 1}, "name"),
        (10, "mapping"),
    ],
)
def test_bad_conditions_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        im.Protocol(ROWS, before=given)


def test_a_file_does_not_lose_conditions(tmp_path):
    with pytest.raises(ValueError, match="cannot hold the conditions .*D = 10"):
        dosed(10).save(tmp_path / "steps.csv")
    assert not list(tmp_path.iterdir())


def test_only_sweeps_under_the_same_conditions_are_joined():
    def sweep(protocol, start):
        return im.Recording(protocol, 0 * TIMES, -85, TIMES, _as_read=AsRead(start))

    both = joined([sweep(dosed(10, 0), 0), sweep(dosed(10, 0), 3000)], "both").protocol
    assert (both.conditions, both.before) == ({"D": 10}, {"D": 0})
    with pytest.raises(ValueError, match="other conditions"):
        joined([sweep(dosed(10), 0), sweep(dosed(30), 3000)], "both")


@pytest.mark.parametrize("default", ["0", "5", 0.0, 5.0])
@pytest.mark.parametrize("binding", ["kon * D", "kon * D^hill", "kon * exp(hill * log(D))"])
def test_every_solver_agrees_with_a_matrix_exponential(binding, default):
    model = blocked(binding, dose=default)
    rates = partial(generator, hill=model.parameters.get("hill", 1.0))
    own = float(default)
    cases = [(dosed(30), 30, 30), (dosed(30, 0), 30, 0), (dosed(0, 30), 0, 30), (dosed(0), 0, 0)]
    cases += [(replace(STEPS, before={"D": 30}), own, 30), (STEPS, own, own)]
    for protocol, during, before in cases:
        expected = by_expm(partial(rates, dose=during), partial(rates, dose=before))
        assert np.allclose(im.occupancies(model, protocol, times=TIMES), expected, atol=1e-10)
        for solver, tolerance in ("exact", 1e-9), ("lsoda", 1e-5):
            current = im.simulate(model, protocol, times=TIMES, solver=solver)
            assert np.abs(current - 0.1 * expected[:, 1] * FORCE).max() < tolerance


@pytest.mark.parametrize("binding", ["kon * D", "kon * D^hill"])
@pytest.mark.parametrize("pieces", [1, 4000])
def test_a_washout_under_a_ramp_or_a_waveform(binding, pieces):
    model = blocked(binding)
    rates = partial(generator, hill=model.parameters.get("hill", 1.0))
    levels = np.linspace(-10, 40, pieces + 1)
    ramp = im.Protocol(np.c_[np.full(pieces, 400 / pieces), levels[:-1], levels[1:]], -10)
    start = by_expm(partial(rates, dose=50), partial(rates, dose=50), replace(STEPS, holding=-10))[
        0
    ]
    times = ramp.times()
    expected = (
        solve_ivp(
            lambda t, x: rates(-10 + t / 8, 2) @ x,
            (0, 400),
            start,
            "LSODA",
            times,
            rtol=1e-11,
            atol=1e-13,
        ).y[1]
        * 0.1
        * (ramp.voltage() - REVERSAL)
    )
    assert np.abs(im.simulate(model, dosed(2, 50, ramp)) - expected).max() < 1e-6


def test_a_temperature_with_a_q10_stretches_time(beattie):
    rates = {name: f"phi * {text}" for name, text in beattie.rates.items()}
    model = replace(beattie, rates=rates | {"phi": "3^((T - 22) / 10)", "T": "22"})
    slow = im.Protocol(STEPS.segments * [3, 1, 1])
    expected = im.simulate(beattie, slow, times=3 * TIMES)
    warm = replace(STEPS, conditions={"T": 32}, before={"T": 10})
    assert np.allclose(im.simulate(model, warm, times=TIMES), expected, atol=1e-9)
    assert np.allclose(im.simulate(model, warm, times=TIMES, solver="lsoda"), expected, atol=1e-5)


def test_a_gate_that_a_dose_of_zero_holds_shut():
    model = im.Model(
        "gated",
        rates={"D": "0", "n": "1"},
        parameters={"kon": 1e-4, "koff": 2e-3, "g": 1.0},
        gates={"b": {"alpha": "kon * D", "beta": "koff"}, "m": {"alpha": "1", "beta": "1"}},
        current="g * m^n * (1 - b) * (V - E)",
        reversal=REVERSAL,
    )
    assert np.allclose(im.simulate(model, STEPS, times=TIMES), FORCE / 2)
    assert model.steady_state(0).tolist() == [0, 1, 0.5, 0.5]
    bound = 0.6 * (1 - np.exp(-5e-3 * TIMES))
    assert np.allclose(im.simulate(model, dosed(30, 0), times=TIMES), (1 - bound) * FORCE / 2)
    squared = replace(STEPS, conditions={"n": 2})
    assert np.allclose(im.simulate(model, squared, times=TIMES), FORCE / 4)


def test_without_a_dose_the_bound_states_cost_nothing():
    model = blocked()
    assert [len(gate.states) for gate in scheme_of(model).gates] == [2]
    assert scheme_of(model).exponentials
    assert np.allclose(model.transition_matrix(20), generator(20, 0).T)
    assert model.time_constants(20).shape == (1,)
    model.plot()


def test_a_drug_that_never_leaves_starts_unbound():
    rates = partial(generator, hill=0.8, koff=0)
    expected = by_expm(partial(rates, dose=30), partial(generator, dose=0))
    found = im.occupancies(blocked(), dosed(30, 0), times=TIMES, parameters={"koff": 0})
    assert np.allclose(found, expected, atol=1e-10)


def test_a_condition_wins_over_a_parameter():
    model = blocked(dose=5.0)
    simulate = partial(im.simulate, model, times=TIMES)
    assert np.array_equal(simulate(dosed(30), parameters={"D": 1}), simulate(dosed(30)))
    washout = replace(STEPS, before={"D": 30})
    assert np.array_equal(simulate(washout, parameters={"D": 1}), simulate(dosed(1, 30)))
    assert np.allclose(simulate(replace(STEPS, conditions={"g": 0.05})), simulate(STEPS) / 2)


def test_a_wrong_condition_is_named():
    model = blocked("kon * D")
    assert constants_of(model) == {**model.parameters, "D": 0}
    with pytest.raises(ValueError, match="unknown condition 'dose'.* a, b, c, d, kon, koff, g, D"):
        im.simulate(model, replace(STEPS, before={"dose": 1}))
    with pytest.raises(ValueError, match="k1 has a formula"):
        im.occupancies(model, replace(STEPS, conditions={"k1": 1}))
    with pytest.raises(ValueError, match="condition D must not be negative"):
        im.simulate(model, dosed(-1))
    with pytest.raises(im.SolverError, match="O -> B"):
        im.simulate(blocked(), dosed(1, -1))
    with pytest.raises(ValueError, match="set it in the conditions"):
        im.simulate(model, STEPS, parameters={"D": 1})
