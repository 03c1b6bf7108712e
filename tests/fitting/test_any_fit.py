"""Fits of models of any form, and the user's choice of parameters and bounds."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import general
import numpy as np
import pytest
from general import CALCIUM, RAMPS, SODIUM, STEPS, WAVEFORM
from numpy.testing import assert_allclose

import ionmodels as im
from ionmodels._fitting import fit_channel
from ionmodels._fitting.objective import ChannelObjective
from ionmodels._fitting.space import Space
from ionmodels._fitting.storage import to_record

TRUTH = {"g": 3.0, "a": 1.3, "b": 3.0, "half": -55.0, "k": 6.0, "slow": 11.0, "fast": 1.2}
# Two conductances, and a gate that follows the reversal potential.
RECTIFIER = im.Model(
    "rectifier",
    gates={"x": {"inf": "1 / (1 + exp((V - E - shift) / 12))", "tau": "tau"}},
    current="(g_x * x^1.5 + g_open) * (V - E)",
    parameters={"g_x": 0.1, "g_open": 0.01, "shift": 10, "tau": 4},
)


def record(model, protocol, parameters=None, seed=0, **options):
    times = protocol.times(0.05)
    return im.synthesize(
        model, protocol, parameters=parameters, times=times, noise=0.01, seed=seed, **options
    )


@pytest.fixture(scope="module")
def data():
    return record(SODIUM, STEPS, TRUTH)


@pytest.fixture(scope="module")
def ensemble():
    recordings = [record(SODIUM, p, TRUTH, seed) for seed, p in enumerate([STEPS, RAMPS, WAVEFORM])]
    return im.fit_ensemble(SODIUM, recordings, starts=2, bounds={"k": (-20, 20)})


@pytest.mark.parametrize("protocol", [STEPS, RAMPS, WAVEFORM], ids=["steps", "ramps", "waveform"])
@pytest.mark.parametrize("model", [SODIUM, CALCIUM, RECTIFIER], ids=lambda model: model.name)
def test_derivatives_match_differences_of_whole_traces(model, protocol):
    moved = {name: 1.1 * value for name, value in model.parameters.items()}
    space = Space(model, {})
    objective = ChannelObjective(
        space, [record(model, protocol, moved, reversal=e) for e in (45, -20)]
    )
    x, g = space.encode(model.parameters), space.conductance(model.parameters)
    objective.use_mesh(7, x[None])
    point = objective.derivatives(x, g)
    steps = 1e-4 * np.eye(len(x))
    slopes = [(objective.full_sse(x + h, g) - objective.full_sse(x - h, g)) / 4e-4 for h in steps]
    assert_allclose(point.sse, objective.full_sse(x, g), rtol=1e-3)
    assert_allclose(point.gradient[: len(x)], slopes, atol=1e-3 * np.abs(slopes).max())


def test_truth_is_recovered_and_errors_match_those_from_differences(data):
    fit = im.fit(SODIUM, data)
    assert all(abs(fit.parameters[k] - TRUTH[k]) < 4 * fit.standard_errors[k] for k in TRUTH)
    assert to_record(im.fit(SODIUM, data, workers=1)) == to_record(fit)

    def trace(name, step):
        values = {**fit.parameters, name: fit.parameters[name] + step}
        return im.simulate(SODIUM, STEPS, parameters=values, times=data.times)

    slopes = np.array([(trace(name, 1e-5) - trace(name, -1e-5)) / 2e-5 for name in fit.covariance])
    covariance = fit.rmse**2 * np.linalg.inv(slopes @ slopes.T)
    assert_allclose(fit.covariance, covariance, rtol=0.02, atol=0.01 * np.abs(covariance).min())
    expected = np.sqrt(np.einsum("it,ij,jt->t", slopes, covariance, slopes))
    assert_allclose(fit.prediction_error(data), expected, atol=0.02 * expected.max())
    likelihood = fit.log_likelihood()
    best = np.array([fit.parameters[name] for name in fit.covariance])
    assert likelihood(best) > likelihood(1.001 * best) > -np.inf
    again, its_likelihood = pickle.loads(pickle.dumps((fit, likelihood)))
    assert again.model == SODIUM and its_likelihood(best) == likelihood(best)


def test_conductances_that_share_the_scale_are_found_far_from_their_defaults():
    truth = {"g_x": 900.0, "g_open": 30.0, "shift": -5.0, "tau": 9.0}
    with pytest.warns(UserWarning, match="wrong unit"):  # the peak is 77 µA
        fit = im.fit(RECTIFIER, [record(RECTIFIER, STEPS, truth, reversal=e) for e in (-80, -50)])
    assert_allclose([fit.parameters[name] for name in truth], list(truth.values()), rtol=1e-4)


def test_a_tied_rate_keeps_its_cycle_reversible():
    moved = {name: 1.3 * value for name, value in CALCIUM.parameters.items()}
    fit = fit_channel(CALCIUM, record(CALCIUM, STEPS, moved), starts=1)
    q = CALCIUM.transition_matrix(-30, parameters=fit.parameters)
    assert fit.rmse < 0.0105 and abs(fit.parameters["k"] - 40) > 4
    assert_allclose(q[0, 1] * q[1, 2] * q[2, 0], q[0, 2] * q[2, 1] * q[1, 0])


def test_default_scales_and_bounds():
    table = SODIUM.describe()
    assert table.loc["half"].tolist() == [-62, "mV", "linear", -122, -2]
    assert table.loc["k"].tolist() == [7, "", "log", 0.7, 70]
    assert table.loc["g"].tolist() == [0.5, "µS", "log", 0, np.inf]


@pytest.mark.parametrize("method", ["auto", "cmaes"])
def test_only_the_free_parameters_move(data, method):
    start = TRUTH | {"half": -70, "g": 1}
    fit = im.fit(SODIUM, data, free=["half", "g"], start=start, method=method)
    assert list(fit.standard_errors) == ["half", "g"] and fit.parameters["slow"] == 11
    assert_allclose([fit.parameters["half"], fit.parameters["g"]], [-55, 3], rtol=1e-3)


@pytest.mark.parametrize(
    "name, ends, reached", [("half", (-80, -58), -58), ("g", (4, 9), 4), ("a", (0, 1.1), 1.1)]
)
def test_a_bound_holds_and_is_reported(data, name, ends, reached):
    with pytest.warns(im.IdentifiabilityWarning, match=f"{name} at its .* bound"):
        fit = im.fit(SODIUM, data, bounds={name: ends}, starts=4)
    assert_allclose(fit.parameters[name], reached)
    assert_allclose(
        fit.rmse, fit_channel(SODIUM, data, fixed={name: reached}, starts=4).rmse, rtol=1e-4
    )


def test_bounds_replace_those_on_a_built_in_rate(beattie, beattie_data):
    fit = fit_channel(beattie, beattie_data[4], bounds={"p1": (1e-3, 1), "p2": (0, 0.5)}, starts=3)
    assert_allclose(fit.parameters["p1"], 1e-3)
    assert fit.bounds == ("p1 at its lower bound",)


def test_a_start_beyond_the_default_bounds_widens_them():
    data = record(SODIUM, STEPS, TRUTH | {"k": 90})
    fit = fit_channel(SODIUM, data, free=["k"], start=TRUTH | {"k": 80})
    assert_allclose(fit.parameters["k"], 90, rtol=0.01)


def test_a_scale_of_zero_is_held_until_it_has_bounds():
    model = replace(
        SODIUM, current="g * (m^3 * h + late) * (V - E)", parameters=TRUTH | {"late": 0}
    )
    data = record(model, STEPS, {"late": 0.01})
    assert "late" not in fit_channel(model, data, starts=1).standard_errors
    fit = im.fit(model, data, free=["late"], bounds={"late": (0, 1)})
    assert_allclose(fit.parameters["late"], 0.01, rtol=0.01)
    with pytest.raises(ValueError, match="late is 0, so it needs bounds"):
        im.fit(model, data, free=["late"])


def test_only_the_parameters_that_trade_off_are_unidentified(data):
    gates = SODIUM.gates | {"m": SODIUM.gates["m"] | {"beta": "b * exp(-(V + shift) / 18)"}}
    model = replace(SODIUM, gates=gates, parameters=TRUTH | {"shift": 65})
    with pytest.warns(im.IdentifiabilityWarning):
        assert im.fit(model, data, starts=1).unidentified == ("b", "shift")


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"free": "half"}, "list of names"),
        ({"free": ["halve"]}, "unknown sodium parameter 'halve'"),
        ({"free": []}, "nothing to fit"),
        ({"free": ["a"], "fixed": {"a": 1}}, "both free and fixed"),
        ({"bounds": {"a": 3}}, "a lower and an upper"),
        ({"bounds": {"a": (3, 1)}}, "must be below"),
        ({"bounds": {"a": (0, np.nan)}}, "must be finite"),
        ({"bounds": {"g": (-2, -1)}}, "cannot be negative"),
        ({"bounds": {"a": (2, 3)}, "start": {"a": 5}}, "a is beyond its bounds"),
    ],
)
def test_a_faulty_choice_is_explained(data, options, cause):
    with pytest.raises(ValueError, match=cause):
        im.fit(SODIUM, data, **options)


def test_bands_ranking_and_design(ensemble):
    unseen = record(SODIUM, general.steps((3, -100), (20, -30), (4, -80), (20, 20)), TRUTH, 9)
    assert 0.8 < ensemble.predict(unseen, coverage=0.9).summary(unseen)["coverage"] < 0.97
    assert ensemble.predict(unseen, posterior=0.9).width.max() < 0.1 * np.abs(unseen.current).max()
    wrong = replace(SODIUM, name="wrong", current="g * m * h * (V - E)")
    others = im.Ensemble([fit_channel(wrong, r, starts=1) for r in ensemble.recordings])
    assert list(im.rank_models([others, ensemble]).index) == ["sodium", "wrong"]
    limits = {"steps": 2, "shortest": 2, "duration": 20}
    with pytest.warns(im.IdentifiabilityWarning, match="this design"):  # one step is too few
        designed = im.design_protocol(others, **limits)
    drawn = im.random_protocol(seed=0, holding=-100, **limits)
    assert others.predict(designed).width.mean() > others.predict(drawn).width.mean()


def test_a_saved_ensemble_holds_its_model_and_bounds(ensemble, discrepant, tmp_path):
    for name, own, version in ("any", ensemble, 2), ("basic", discrepant, 1):
        own.save(path := tmp_path / f"{name}.npz")
        assert json.loads(np.load(path)["description"].tobytes())["version"] == version
        assert (opened := im.load_ensemble(path)).model == own.model
        assert opened.fits[0].covariance.equals(own.fits[0].covariance)


def test_version_2_keeps_opening():
    opened = im.load_ensemble(Path(__file__).parents[1] / "fixtures/ensemble-v2.npz")
    assert opened.model == SODIUM
    for fit in opened.fits:
        assert_allclose(fit.rmse_on(fit.recordings), fit.rmse, rtol=1e-6)
        assert_allclose(np.sqrt(fit.covariance.loc["k", "k"]), fit.standard_errors["k"])
