import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import myokit
import myokit.lib.markov
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import MIXED, random_model, steps
from scipy.optimize import least_squares

import ionmodels as im
from benchmarks.fits import distant_truth
from ionmodels._fitting.objective import ChannelObjective
from ionmodels._fitting.search import WithConductance
from ionmodels._fitting.space import Space
from ionmodels._search.cmaes import evolve


def all_but(model, *free):
    return {name: value for name, value in model.parameters.items() if name not in free}


def values(fit):
    return np.array(list(fit.parameters.values()))


MODELS = [
    im.load_model("beattie"),
    im.load_model("wang"),
    im.load_model("kemp"),
    random_model(9, 0),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_compressed_objective_and_its_gradient(model, protocols):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, protocols[0].duration, 20_000))
    data = im.synthesize(model, protocols[0], noise=0.03, seed=0, times=times)
    space = Space(model, {})
    objective = ChannelObjective(space, [data])
    x = space.encode(model.parameters) + rng.normal(0, 0.05, len(space.names))
    point = objective.derivatives(x)
    assert point.sse == pytest.approx(objective.full_sse(x, point.scale), rel=1e-4)
    slopes = [
        (objective.value(x + h).sse - objective.value(x - h).sse) / 4e-5
        for h in 1e-5 * np.eye(len(x))
    ]
    assert_allclose(point.gradient[:-1], slopes, atol=1e-5 * np.abs(slopes).max())


def test_estimate_and_standard_errors_match_scipy(beattie, wang):
    protocol = im.load_protocol("d4")
    data = im.synthesize(wang, protocol, noise=0.03, seed=0, times=protocol.times(1.0))
    fit = im.fit(beattie, data, seed=0)

    def residuals(relative):
        trial = dict(zip(fit.parameters, relative * values(fit), strict=True))
        return im.simulate(beattie, protocol, parameters=trial, times=data.times) - data.current

    found = least_squares(residuals, np.full(9, 1.02), xtol=1e-12, ftol=1e-14)
    assert_allclose(found.x, 1, atol=1e-3)
    assert fit.rmse == pytest.approx(np.sqrt(np.mean(residuals(1) ** 2)), rel=1e-12)
    errors = np.sqrt(np.linalg.inv(found.jac.T @ found.jac).diagonal()) * fit.rmse * values(fit)
    assert_allclose(list(fit.standard_errors.values()), errors, rtol=0.01)
    assert 3 <= fit.starts_at_best <= fit.starts


@pytest.mark.filterwarnings("ignore::ionmodels.IdentifiabilityWarning")
@pytest.mark.parametrize("name", ["beattie", "wang"])
@pytest.mark.parametrize("i", range(1, 6))
@pytest.mark.slow
def test_search_finds_a_distant_truth(name, i, protocols):
    model = im.load_model(name)
    truth = distant_truth(model, np.random.default_rng(i))
    data = im.synthesize(model, protocols[i], noise=0.03, seed=i, parameters=truth)
    assert im.fit(model, data, seed=0).rmse <= im.fit(model, data, start=truth).rmse * (1 + 1e-6)


def test_noise_free_data_give_the_truth(wang, protocols):
    truth = distant_truth(wang, np.random.default_rng(0))
    fit = im.fit(wang, im.synthesize(wang, protocols[3], noise=0, seed=0, parameters=truth))
    assert_allclose(values(fit), list(truth.values()), rtol=1e-3)


def test_twenty_states_can_be_fitted():
    model = random_model(20, seed=1)
    data = im.synthesize(model, im.random_protocol(seed=0, duration=3000), noise=0.001, seed=0)
    fit = im.fit(model, data, start={"a0": 2 * model.parameters["a0"], "b1": 0.02})
    assert_allclose(values(fit), list(model.parameters.values()), rtol=0.02)


def test_cmaes_reaches_the_same_optimum_and_leaves_global_state_alone(beattie, wang_data):
    before = np.random.get_state()[1].copy()
    slow, fast = (im.fit(beattie, wang_data[4], method=m, starts=3) for m in ("cmaes", "auto"))
    assert slow.rmse == pytest.approx(fast.rmse, rel=1e-7)
    assert_allclose(values(slow), values(fast), rtol=2e-3)
    assert_array_equal(np.random.get_state()[1], before)


@pytest.mark.slow
@pytest.mark.parametrize("free", ["g", "p1", "p4"])
@pytest.mark.parametrize(
    "method, solver", [("auto", "exact"), ("cmaes", "exact"), ("cmaes", "lsoda")]
)
def test_one_free_parameter(beattie, free, method, solver):
    data = im.synthesize(beattie, MIXED, noise=1e-4, seed=0)
    options = {"fixed": all_but(beattie, free), "start": {free: 1.5 * beattie.parameters[free]}}
    fit = im.fit(beattie, data, method=method, solver=solver, **options)
    assert_allclose(values(fit), list(beattie.parameters.values()), rtol=0.01)
    assert list(fit.standard_errors) == [free]


@pytest.mark.parametrize("method", ["auto", "cmaes"])
@pytest.mark.parametrize("limit", [1.67e-5, 1e3])
def test_start_on_a_bound(beattie, beattie_data, method, limit):
    start = {"p1": limit * np.exp(-60 * beattie.parameters["p2"])}
    fit = im.fit(
        beattie, beattie_data[4], start=start, method=method, fixed=all_but(beattie, "p1", "p3")
    )
    assert fit.parameters["p1"] == pytest.approx(2.26e-4, rel=0.01)
    assert not fit.bounds


def test_cmaes_leaves_a_corner_where_whole_generations_are_out_of_bounds(wang):
    objective = ChannelObjective(Space(wang, {}), [im.synthesize(wang, MIXED, noise=0.03, seed=0)])
    corner = objective.space.bounds.nearest(np.where(objective.space.is_log, 100.0, -100.0))
    assert len(objective.space.active_bounds(corner, 1.0)) >= 14
    half = objective.value(corner, 0.15).sse / 2
    whole = WithConductance(objective, "exact")
    outcome = evolve(
        whole, whole.extended(corner, 0.15), np.random.default_rng(0), good_enough=half
    )
    assert outcome.point.sse <= half


def test_estimate_on_a_bound_is_reported(beattie, protocols):
    data = im.synthesize(beattie, protocols[4], noise=0.001, seed=0, parameters={"p3": 1e-12})
    with pytest.warns(im.IdentifiabilityWarning, match="d4 does not identify p3.*the rate k2 at"):
        fit = im.fit(beattie, data, fixed=all_but(beattie, "p3"))
    assert fit.bounds == ("k2 at its lower bound",)
    assert fit.parameters["p3"] * np.exp(120 * 0.0546) == pytest.approx(1.67e-5)


def test_one_step_does_not_identify_the_model(beattie):
    data = im.synthesize(beattie, steps((1000, 0), name="step"), noise=0.01, seed=0)
    with pytest.warns(im.IdentifiabilityWarning, match="step does not identify .*p2"):
        fit = im.fit(beattie, data)
    with pytest.warns(im.IdentifiabilityWarning, match="prediction_error may be far too large"):
        fit.prediction_error(data)


def test_grouped_recordings_share_one_rmse(beattie, wang_data):
    group = wang_data[3:5]
    fit = im.fit(beattie, group)
    residuals = np.concatenate([fit.predict(r) - r.current for r in group])
    assert fit.rmse == pytest.approx(np.sqrt(np.mean(residuals**2)))
    assert fit.name == "d3 + d4"


def test_a_failed_fit_is_an_error(beattie):
    with pytest.raises(im.FitError, match="no positive conductance"):
        im.fit(beattie, im.Recording(steps((100, 20)), -np.ones(1000), -80))
    with pytest.raises(im.FitError, match="stays at the reversal potential"):
        im.fit(beattie, im.Recording(steps((100, -80)), np.ones(1000), -80))


def test_noise_alone_is_not_blamed_on_the_sign(beattie):
    noise = np.random.default_rng(0).normal(0, 0.03, 1000)
    with pytest.raises(im.FitError, match="no more than noise"):  # one of the two signs must fail
        for sign in 1, -1:
            im.fit(beattie, im.Recording(steps((100, -80)), sign * noise, -90))


@pytest.mark.parametrize(
    "sign, reversal, fixed, named",
    [
        (-1, -81.61, {"g": 0.15}, "flows against the driving force"),
        (1, 81.61, {}, "reverses near -81.6 mV"),
    ],
)
def test_current_against_the_driving_force_is_named(
    beattie, beattie_data, sign, reversal, fixed, named
):
    data = im.Recording(beattie_data[4].protocol, sign * beattie_data[4].current, reversal)
    with pytest.warns(UserWarning) as caught:
        im.fit(beattie, data, fixed=fixed)
    said = " ".join(str(warning.message) for warning in caught)
    assert named in said and "spikes" not in said


def test_a_bound_points_to_the_fixed_values(beattie, beattie_data):
    with pytest.warns(UserWarning) as caught:
        im.fit(beattie, beattie_data[4], fixed={"p2": 70})  # in 1/V
    assert "beyond it, or the fixed value of p2 may be wrong" in str(caught[0].message)


@pytest.mark.parametrize(
    "options, named",
    [
        ({"fixed": {"gg": 1}}, "gg"),
        ({"start": {"p1": np.nan}}, "p1"),
        ({"start": {"p1": 1e6}}, "k1 is beyond its upper bound"),
        ({"fixed": {"p1": 1e6}}, "k1 is beyond its upper bound.* fixed"),
        ({"method": "newton"}, "newton"),
        ({"starts": 0}, "starts"),
        ({"workers": 0}, "workers"),
        ({"fixed": {"g": 0}}, "g is fixed at 0"),
        ({"solver": "lsoda"}, "cmaes"),
    ],
)
def test_bad_options_are_named(beattie, beattie_data, options, named):
    with pytest.raises(ValueError, match=named):
        im.fit(beattie, beattie_data[4], **options)


@pytest.mark.filterwarnings("ignore::ionmodels.IdentifiabilityWarning")
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_myokit_simulates_an_export_to_the_same_current(model, tmp_path):
    # Myokit's analytical solver takes only transitions that go both ways.
    forward = {(a, b) for a, b, _ in model.transitions}
    back = [(b, a, rate) for a, b, rate in model.transitions if (b, a) not in forward]
    model = replace(model, transitions=[*model.transitions, *back])
    protocol = steps((20, -80), (300, 30), (50, -110), (100, -40))
    data = im.synthesize(model, protocol, noise=0.01, seed=0, reversal=-88)
    fit = im.fit(replace(model, name="my model"), data, fixed=all_but(model, "g"))
    fit.export(tmp_path / "fit.mmt")
    protocol.save(tmp_path / "steps.mmt")
    cell = myokit.load_model(str(tmp_path / "fit.mmt"))
    cell.check_units(myokit.UNIT_STRICT)
    linear = myokit.lib.markov.LinearModel.from_component(cell.get("channel"), current="channel.I")
    pacing = myokit.load_protocol(str(tmp_path / "steps.mmt"))
    times = protocol.times(1.0) + 0.5
    log = myokit.lib.markov.AnalyticalSimulation(linear, pacing).run(470, log_times=times)
    assert_allclose(np.real(log["channel.I"]), fit.predict(protocol, times=times), atol=1e-6)
    with pytest.raises(FileExistsError):
        fit.export(tmp_path / "fit.mmt")


@pytest.mark.parametrize("bounds", [None, {"g": (1e-3, 10)}, {"p4": (0.06, 0.1)}])
def test_bad_start_is_refused_whatever_else_has_bounds(beattie, beattie_data, bounds):
    with pytest.raises(ValueError, match="the start is not allowed: k1 is beyond its upper bound"):
        im.fit(beattie, beattie_data[4], start={"p1": 1e6}, bounds=bounds)


def test_cmaes_runs_evaluate_side_by_side_and_each_keeps_its_own_draws(
    beattie, beattie_data, monkeypatch
):
    def run(seed):
        options = {"method": "cmaes", "starts": 1, "free": ["p1", "g"], "workers": 1}
        return im.fit(beattie, beattie_data[3], seed=seed, **options).parameters

    alone, evaluate = [run(0), run(1)], ChannelObjective.evaluate
    both_inside, met = threading.Barrier(2, timeout=30), threading.local()

    def evaluate_together(self, xs, *arguments, **options):
        if len(xs) > 1 and not hasattr(met, "once"):  # the first generation of each thread
            met.once = both_inside.wait()
        return evaluate(self, xs, *arguments, **options)

    monkeypatch.setattr(ChannelObjective, "evaluate", evaluate_together)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, [0, 1])) == alone


@pytest.mark.parametrize("bounds", [(0.1, 1), (0.3, 1), (1e-3, 0.01), (1e-3, 0.03)])
def test_estimate_on_a_bound_lies_within_it_and_can_start_another_fit(
    beattie, beattie_data, bounds
):
    options = {"free": ["p5"], "bounds": {"p5": bounds}, "starts": 1}
    with pytest.warns(UserWarning):
        first = im.fit(beattie, beattie_data[4], **options)
        again = im.fit(beattie, beattie_data[4], start=first.parameters, **options)
    assert bounds[0] <= first.parameters["p5"] <= bounds[1]
    assert again.rmse == pytest.approx(first.rmse)
