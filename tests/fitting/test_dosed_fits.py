"""Fits and ensembles of recordings under different conditions."""

import json
import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from binding import ROWS, STEPS, TIMES, blocked, dosed, record

import ionmodels as im
from ionmodels._fitting.objective import ChannelObjective
from ionmodels._fitting.space import Space

FIXTURE = Path(__file__).parents[1] / "fixtures" / "ensemble-v4.npz"
DRUG = {"kon": 3e-5, "koff": 4e-4}
RAMPED = im.Protocol([*ROWS, (400, -100, 40)], -20)


def doses(model, *values, **options):
    return [record(model, dosed(dose, 0), dose, **DRUG, **options) for dose in values]


@pytest.fixture(scope="module")
def ensemble():
    model = blocked("kon * D")
    return im.fit_ensemble(model, doses(model, 30, 100, 300), free=["kon", "koff", "g"])


@pytest.mark.parametrize("default", ["0", 0.0, 5.0])
@pytest.mark.parametrize("binding", ["kon * D", "kon * D^hill", "kon / (1 + (20 / D)^hill)"])
def test_the_gradient_is_that_of_the_whole_trace(binding, default):
    model = blocked(binding, dose=default)
    protocols = [dosed(30, 0, RAMPED), dosed(0, 30, RAMPED), dosed(3), dosed(0), STEPS]
    protocols.append(replace(RAMPED, conditions={"D": 9, "g": 0.2}, before={"c": 0.1}))
    for chosen in protocols[:-1], protocols:
        data = [record(model, protocol, a=0.03, **DRUG) for protocol in chosen]
        space = Space(model, {}, chosen)
        objective = ChannelObjective(space, data)
        x = space.encode(model.parameters)
        g = space.conductance(model.parameters)
        objective.use_mesh(3, x[None])
        point = objective.derivatives(x, g)
        assert point.sse == pytest.approx(objective.full_sse(x, g), rel=1e-6)
        steps = 1e-4 * np.eye(len(x))
        slopes = [objective.full_sse(x + h, g) - objective.full_sse(x - h, g) for h in steps]
        assert np.allclose(point.gradient[: len(x)], np.divide(slopes, 4e-4), rtol=1e-4)


@pytest.mark.parametrize("default", ["0", 0.0, 5.0])
def test_one_fit_to_several_doses_finds_the_drug(default):
    model = blocked(dose=default)
    data = doses(model, 0, 100, 1000)
    fit = im.fit(model, data)
    assert "D" not in fit.standard_errors and not fit.warnings
    for name, error in fit.standard_errors.items():
        assert abs(fit.parameters[name] - (model.parameters | DRUG)[name]) < 4 * error
    again = im.simulate(model, data[1].protocol, parameters=fit.parameters, times=TIMES)
    assert np.allclose(again, fit.predict(data[1]))
    likelihood = pickle.loads(pickle.dumps(fit.log_likelihood()))
    samples = 3 * len(TIMES)
    expected = -samples / 2 * (np.log(2 * np.pi * fit.rmse**2) + 1)
    assert likelihood([fit.parameters[k] for k in fit.standard_errors]) == pytest.approx(expected)


@pytest.mark.parametrize("default", ["0", 5.0])
def test_a_condition_cannot_be_free(default):
    model = blocked(dose=default)
    data = [record(model, STEPS), *doses(model, 30)]
    for fit in im.fit, im.fit_ensemble:
        with pytest.raises(ValueError, match="D cannot be free"):
            fit(model, data, free=["kon", "D"])


def test_without_a_dose_the_drug_is_not_fitted():
    model = blocked()
    assert [*im.fit(model, record(model, STEPS)).standard_errors] == ["a", "b", "c", "d", "g"]


@pytest.mark.parametrize("default", ["0", 0.0, 5.0])
def test_a_member_with_only_the_control_holds_the_dose(default):
    model = blocked("kon * D", dose=default)
    data = [record(model, STEPS, **DRUG), *doses(model, 30, 100, 300)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", im.IdentifiabilityWarning)
        ensemble = im.fit_ensemble(model, data)
    assert all("D" not in fit.standard_errors for fit in [*ensemble.fits, ensemble.pooled])
    assert ("kon" in ensemble.fits[0].unidentified) == (not float(default))
    (unseen,) = doses(model, 60)
    assert ensemble.predict(unseen, coverage=0.9).summary(unseen)["coverage"] > 0.8


def test_a_control_that_shows_none_of_the_free_parameters():
    model = blocked()
    data = doses(model, 0, 30, 100, 300)
    with pytest.warns(im.IdentifiabilityWarning, match="D0 with D = 0 does not identify kon, koff"):
        ensemble = im.fit_ensemble(model, data, free=["kon", "koff"])
    assert ensemble.predict(data[2], coverage=0.9).summary(data[2])["coverage"] > 0.8


def test_doses_are_neither_repeats_nor_drift(ensemble):
    assert not ensemble.warnings
    assert not ensemble.disagreement.is_beyond_noise
    assert ensemble.cross_validate().to_numpy().max() < 0.015
    drift = im.measure_drift(ensemble)
    assert not drift.falls and np.allclose(drift.table["scale"], 1, atol=0.01)
    with pytest.warns(UserWarning, match="repeat one protocol"):
        data = [record(ensemble.model, dosed(30, 0), seed) for seed in (1, 2)]
        im.fit_ensemble(ensemble.model, data, free=["kon"])


def test_rundown_is_told_from_a_dose():
    model = blocked("kon * D")
    pairs = zip(doses(model, 30, 100, 300), [1, 0.8, 0.6], strict=True)
    data = [replace(r, current=scale * r.current) for r, scale in pairs]
    fit = im.fit(model, data, free=["kon", "koff", "g"], scales=True, leak=True)
    assert np.allclose(fit.drift["scale"], [1, 0.8, 0.6], atol=0.01)


def test_a_wrong_response_to_the_dose_is_not_rundown(ensemble):
    too_flat = im.fit_ensemble(blocked(hill=0.3), ensemble.recordings, free=["kon"])
    drift = im.measure_drift(too_flat)
    assert not drift.falls and drift.change == 0


def test_rundown_is_found_among_recordings_under_one_dose(ensemble):
    protocols = [dosed(30, 0, replace(STEPS, holding=holding)) for holding in (-80, -40, 0)]
    pairs = zip([*protocols, dosed(300, 0)], [0.1, 0.09, 0.08, 0.1], strict=True)
    data = [record(ensemble.model, protocol, g=g, **DRUG) for protocol, g in pairs]
    drift = im.measure_drift(im.fit_ensemble(ensemble.model, data, free=[*DRUG, "g"]))
    assert drift.falls and drift.change == pytest.approx(-0.2, abs=0.05)


def test_a_strong_block_is_no_wrong_unit():
    model = blocked("kon * D")
    data = record(model, replace(dosed(1), holding=0), noise=1e-5, kon=1.0)
    assert not im.fit(model, data, free=["kon"]).warnings


def test_a_band_is_only_for_its_own_conditions(ensemble):
    first, second, _ = ensemble.recordings
    band = ensemble.predict(dosed(30, 0), times=TIMES)
    assert band.summary(first)["midpoint_rmse"] < 0.011
    for other in second, replace(first, protocol=dosed(30)), replace(first, protocol=STEPS):
        with pytest.raises(ValueError, match="other conditions"):
            band.summary(other)


def test_the_right_way_to_bind_ranks_first(ensemble):
    wrong = replace(blocked("kon * D^0.5"), name="root")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rival = im.fit_ensemble(wrong, ensemble.recordings, free=["kon", "koff", "g"])
    assert [*im.rank_models([rival, ensemble]).index] == ["blocked", "root"]


def test_the_next_protocol_keeps_the_conditions(ensemble):
    protocol = im.design_protocol(ensemble, steps=4, duration=2000)
    assert (protocol.conditions, protocol.before) == ({"D": 30}, {"D": 0})


def test_an_export_has_the_conditions_that_its_data_share(ensemble, tmp_path):
    for fit, default in (ensemble.fits[0], dosed(30)), (ensemble.pooled, STEPS):
        fit.export(tmp_path / "fit.mmt", overwrite=True)
        model = im.load_model(tmp_path / "fit.mmt")
        assert np.allclose(im.simulate(model, STEPS), fit.predict(default), atol=1e-8)
        assert np.allclose(im.simulate(model, dosed(7, 0)), fit.predict(dosed(7, 0)), atol=1e-8)


def test_a_saved_ensemble_keeps_its_conditions(ensemble, tmp_path):
    ensemble.save(tmp_path / "doses.npz")
    with np.load(tmp_path / "doses.npz") as archive:
        assert json.loads(archive["description"].tobytes())["version"] == 4
    for path in tmp_path / "doses.npz", FIXTURE:
        loaded = im.load_ensemble(path)
        assert [r.protocol for r in loaded.recordings] == [dosed(d, 0) for d in (30, 100, 300)]
        for fit in loaded.fits:
            assert fit.rmse_on(fit.recordings) == pytest.approx(fit.rmse)
        assert loaded.pooled.parameters["kon"] == pytest.approx(DRUG["kon"], rel=0.02)


def test_an_earlier_ensemble_of_a_model_with_a_dose_of_zero_keeps_its_covariance():
    """The expected values are those that version 0.2.0 gives for this file."""
    path = Path(__file__).parents[1] / "fixtures/ensemble-v2-zero-dose.npz"
    fit = im.load_ensemble(path).fits[0]
    assert fit.covariance.loc["p1", "p2"] == pytest.approx(-5.448728e-9, rel=1e-6)
    error = fit.prediction_error(fit.recordings[0]).mean()
    assert error == pytest.approx(2.032345e-3, rel=1e-4)


def heated(reference):
    """The blocked channel, with a Q10 on its opening and a temperature that is a named number."""
    model = blocked("kon * D")
    rates = {**model.rates, "k1": "Q10^((T - 22) / 10) * a * exp(b * V)", "T": reference}
    return replace(model, rates=rates, parameters={**model.parameters, "Q10": 2.5})


def at(**conditions):
    return replace(STEPS, conditions=conditions)


def test_a_q10_is_fitted_though_it_has_no_effect_by_default():
    model = heated(22)
    data = [record(model, at(T=celsius), celsius, Q10=3.0) for celsius in (22, 30, 37)]
    fit = im.fit(model, data, starts=1)
    assert fit.parameters["Q10"] == pytest.approx(3, rel=0.02)
    assert "kon" not in fit.standard_errors


def test_a_dosed_fit_has_the_error_of_a_prediction(ensemble):
    fit = ensemble.fits[0]
    draws = np.random.default_rng(0).multivariate_normal(
        [fit.parameters[name] for name in fit.covariance.index], fit.covariance, 200
    )
    currents = [
        im.simulate(
            fit.model,
            dosed(50, 0),
            times=TIMES,
            parameters=dict(zip(fit.covariance.index, draw, strict=True)),
        )
        for draw in draws
    ]
    error = fit.prediction_error(dosed(50, 0), times=TIMES)
    assert error.mean() == pytest.approx(np.std(currents, axis=0).mean(), rel=0.15)


def test_a_prediction_beyond_the_conditions_of_training_says_so():
    model = heated(22)
    other = replace(RAMPED, conditions={"T": 37})
    data = [record(model, at(T=37)), record(model, other)]
    ensemble = im.fit_ensemble(model, data, free=["a", "g"], starts=1)
    assert not ensemble.predict(at(T=30, D=0)).warnings
    with pytest.warns(UserWarning, match="recordings have T = 37, but .* default of 22"):
        ensemble.predict(STEPS)
    with pytest.warns(UserWarning, match="No recording had this drug, so koff, kon keep"):
        ensemble.predict(at(T=37, D=10))
    with pytest.raises(ValueError, match="T cannot be free, since it is a named number"):
        im.fit(model, record(model, STEPS), free=["T"])
