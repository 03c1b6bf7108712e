import sys

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from reference import MIXED, random_model, steps

import ionmodels as im
from ionmodels._fitting.space import Space
from ionmodels._fitting.starts import Starts
from ionmodels._solver.lsoda import integrator

TWO_STATES = im.Model(
    "two",
    ["O"],
    [("C", "O", "a"), ("O", "C", "b")],
    {"a": "p * exp(q * V)", "b": "r * exp(-s * V)"},
    {"p": 0.02, "q": 0.04, "r": 0.01, "s": 0.03, "g": 1.0},
)


def relaxation(times, holding, voltage):
    def rates(v):
        return 0.02 * np.exp(0.04 * v), 0.01 * np.exp(-0.03 * v)

    first, last = (rates(v)[0] / sum(rates(v)) for v in (holding, voltage))
    return (last + (first - last) * np.exp(-sum(rates(voltage)) * times)) * (voltage + 81.61)


@pytest.fixture(params=["exact", "numbalsoda", "scipy"])
def solver(request, monkeypatch):
    if request.param == "numbalsoda":
        pytest.importorskip("numbalsoda")
    if request.param == "scipy":
        monkeypatch.setitem(sys.modules, "numbalsoda", None)  # as if it were absent
    integrator.cache_clear()
    if request.param != "exact":
        assert (integrator().right_hand_side is None) == (request.param == "scipy")
    yield "exact" if request.param == "exact" else "lsoda"
    integrator.cache_clear()


def test_jump_at_time_zero_starts_from_the_holding_state(solver):
    protocol = steps((100, 20))
    expected = relaxation(protocol.times(), -80, 20)
    assert_allclose(im.simulate(TWO_STATES, protocol, solver=solver), expected, atol=1e-5)


def test_sample_on_a_jump_has_the_new_voltage_and_the_old_state(solver):
    current = im.simulate(TWO_STATES, steps((0.3, -80), (10, 20)), solver=solver)
    assert_allclose(current[2:4], [relaxation(0, -80, -80), relaxation(0, -80, 20)], rtol=1e-6)


def test_durations_whose_sum_rounds(solver):
    protocol = steps((22159.6, -80), (1340.6, -80), (10, 20))
    current = im.simulate(TWO_STATES, protocol, solver=solver)
    assert len(current) == 235_102
    assert_array_equal(protocol.voltage()[235_001:235_003], [-80, 20])
    assert_allclose(current[235_002:], relaxation(np.arange(100) / 10, -80, 20), atol=1e-5)


@pytest.mark.parametrize("times", [np.arange(9999, 10_020, 0.5), np.array([10_005.0])])
def test_short_pulse_after_a_long_hold(wang, solver, times):
    protocol = steps((10_000, -80), (1, 60), (20, -40))
    current = im.simulate(wang, protocol, times=times, solver=solver)
    assert_allclose(current, reference.current(wang, protocol, times), atol=1e-6)


@pytest.mark.parametrize("opening, closing", [(1e-14, 1e3), (1e3, 1e-14), (1e-12, 1e-12)])
def test_steady_state_at_extreme_rates(opening, closing):
    values = {"p": opening, "q": 0, "r": closing, "s": 0}
    current = im.simulate(TWO_STATES, steps((5, -80)), parameters=values)
    assert_allclose(current, opening / (opening + closing) * 1.61, rtol=1e-9)


def test_steady_state_of_a_chain_follows_detailed_balance(wang):
    values = dict(wang.parameters, q3=1e-7, q11=1.0, kf=1e-4, kb=1e2)
    matrix = reference.generator(wang, values, -80)
    weights = np.cumprod([1, *(matrix[i + 1, i] / matrix[i, i + 1] for i in range(4))])
    current = im.simulate(wang, steps((1, -80)), parameters=values)
    assert_allclose(current[0], 0.1524 * 1.61 * weights[3] / weights.sum(), rtol=1e-9)


def test_rates_that_overflow_are_named(beattie, solver):
    with pytest.raises(im.SolverError, match="k1 .* overflows"):
        im.simulate(beattie, MIXED, parameters={"p2": 50}, solver=solver)


def test_changing_a_parameter_leaves_nothing_behind(beattie, solver):
    first = im.simulate(beattie, MIXED, solver=solver)
    changed = im.simulate(beattie, MIXED, parameters={"p1": 1e-2}, solver=solver)
    expected = reference.current(beattie, MIXED, MIXED.times(), {"p1": 1e-2})
    assert_allclose(changed, expected, atol=1e-5)
    assert_array_equal(im.simulate(beattie, MIXED, solver=solver), first)


@pytest.mark.parametrize("name", ["beattie", "wang"])
def test_solvers_agree_on_every_protocol_across_the_permitted_rates(name, protocols):
    model, rng = im.load_model(name), np.random.default_rng(0)
    space = Space(model, {})
    wild = [
        space.bounds.nearest(np.where(space.is_log, 8, 4) * rng.normal(size=len(space.names)))
        for _ in range(3)
    ]
    starts = Starts(space, space.encode(model.parameters), rng)
    drawn = [starts.random(), starts.gentle((3, 3000)), *wild]
    for values in [None, *(space.decode(x, 0.1524) for x in drawn)]:
        for protocol in protocols:
            exact = im.simulate(model, protocol, parameters=values)
            lsoda = im.simulate(model, protocol, parameters=values, solver="lsoda")
            assert np.abs(exact - lsoda).max() < 1e-5


@pytest.mark.parametrize("states", [3, 8, 9, 20])
def test_any_model_matches_scipy_and_compiles_nothing(states, beattie):
    from ionmodels._solver.traces.open_probability import solve_segments

    im.simulate(beattie, MIXED)
    compiled = len(solve_segments.dispatcher.signatures)
    model = random_model(states, seed=states)
    assert_allclose(
        im.simulate(model, MIXED), reference.current(model, MIXED, MIXED.times()), atol=1e-6
    )
    assert len(solve_segments.dispatcher.signatures) == compiled


@pytest.mark.parametrize("multipliers, kind", [((1, 1, 1), "complex"), ((1, 1, 4), "repeated")])
def test_complex_and_repeated_eigenvalues(multipliers, kind):
    # The cycle's first rate differs at the holding potential, so there is a transient.
    links = [
        ("A", "B", "first"),
        ("B", "O", f"{multipliers[1]} * k"),
        ("O", "A", f"{multipliers[2]} * k"),
    ]
    rates = {"first": "a * exp(b * V)", "k": "a"}
    model = im.Model("cycle", ["O"], links, rates, {"a": 0.1, "b": 0.05, "g": 1})
    eigenvalues = np.sort(np.linalg.eigvals(reference.generator(model, model.parameters, 0)))
    assert (abs(eigenvalues[0] - eigenvalues[1]) < 1e-6) == (kind == "repeated")
    protocol = steps((80, 0))
    expected = reference.current(model, protocol, protocol.times())
    assert_allclose(im.simulate(model, protocol), expected, atol=1e-7)


def test_times_may_be_uneven_unsorted_repeated_and_strided(wang, solver):
    times = np.sort(np.random.default_rng(0).uniform(0, MIXED.duration, 200))
    expected = reference.current(wang, MIXED, times)
    order = np.random.default_rng(1).integers(200, size=600)
    current = im.simulate(wang, MIXED, times=times[order][::2], solver=solver)
    assert_allclose(current, expected[order][::2], atol=1e-5)


def test_waveform_is_simulated_as_it_is(wang):
    voltage = -30 + 60 * np.sin(np.arange(301) / 15)
    protocol = im.Protocol(np.c_[np.full(300, 0.1), voltage[:-1], voltage[1:]])
    expected = reference.current(wang, protocol, protocol.times())
    assert_allclose(im.simulate(wang, protocol), expected, atol=1e-7)


def test_combined_model_reduces_to_both_others(beattie, wang, protocols):
    stands_for = {"p1": "q5 r5", "p2": "q6 r6", "p3": "q7 r7", "p4": "q8 r8"}
    stands_for |= {"p5": "q1 r1", "p6": "q2 r2", "p7": "q9 r3", "p8": "q10 r4"}
    square = {q: beattie.parameters[p] for p, names in stands_for.items() for q in names.split()}
    reductions = {"wang": {"r1": 0.0, "r7": 0.0}, "beattie": {"kb": 0.0} | square}
    for model in (beattie, wang):
        reduced = im.simulate(
            im.load_model("combined"), protocols[0], parameters=reductions[model.name]
        )
        assert_allclose(reduced, im.simulate(model, protocols[0]), atol=1e-6)


def test_protocols_have_the_published_lengths(protocols):
    lengths = [len(protocol.times()) for protocol in protocols]
    assert lengths == [83_818, 328_577, 154_000, 192_980, 154_000, 225_479]


def test_nernst_potential():
    assert im.nernst(outside=5, inside=120, celsius=24.85) == pytest.approx(-81.61, abs=0.005)
    assert im.nernst(outside=4, inside=130, celsius=21.4) == pytest.approx(-88.36, abs=0.005)


def test_synthetic_noise_is_pcg64(beattie):
    noise = im.synthesize(beattie, MIXED, noise=0.03, seed=0).current - im.simulate(beattie, MIXED)
    expected = np.random.Generator(np.random.PCG64(0)).normal(0, 0.03, len(noise))
    assert_allclose(noise, expected, atol=1e-15)


@pytest.mark.parametrize(
    "call, named",
    [
        (lambda m: im.simulate(m, MIXED, parameters={"p99": 1}), "p99"),
        (lambda m: im.simulate(m, MIXED, parameters={"p1": np.nan}), "p1 .*NaN"),
        (lambda m: im.simulate(m, MIXED, parameters={"p1": -1}), "p1 .*negative"),
        (lambda m: im.simulate(m, MIXED, times=[0, 1e6]), "times run"),
        (lambda m: im.simulate(m, MIXED, reversal=np.nan), "reversal"),
        (lambda m: im.simulate(m, MIXED, solver="euler"), "euler"),
        (lambda m: im.synthesize(m, MIXED, noise=-1, seed=0), "noise"),
        (lambda m: im.synthesize(m, MIXED, noise=1, seed=None), "seed"),
        (lambda m: steps((5, 0), (-1, 0)), "segment 2 has duration -1"),
        (lambda m: steps((5, np.nan)), "start_mV has NaN"),
        (lambda m: steps((1e7, 0)).times(), "samples exceed the limit"),
        (lambda m: im.Recording(MIXED, np.zeros(7), -80), "wrong length"),
        (lambda m: im.Recording(steps((0.2, 0)), [0, np.nan], -80), "current has NaN at index 1"),
    ],
)
def test_bad_input_is_named(beattie, call, named):
    with pytest.raises(ValueError, match=named):
        call(beattie)
