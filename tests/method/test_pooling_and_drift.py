import pickle
from dataclasses import replace

import numpy as np
import pytest
from drifting import SCALES, drifted
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kendalltau

import ionmodels as im
from ionmodels._analysis.drift import _chance_of_falling
from ionmodels._fitting import ChannelFit, fit_channel


def quiet_ensemble(model, data):
    return im.Ensemble([fit_channel(model, recording, starts=4) for recording in data])


def test_pooled_fit_is_the_fit_to_all_the_recordings(discrepant, beattie, wang_data):
    searched = im.fit(beattie, wang_data[1:])
    assert discrepant.pooled.parameters == pytest.approx(searched.parameters, rel=1e-3)
    assert discrepant.pooled.rmse == pytest.approx(searched.rmse, rel=1e-7)


@pytest.mark.filterwarnings("ignore::ionmodels.IdentifiabilityWarning")
def test_pooled_fit_keeps_the_members_choices(beattie, wang_data):
    options = {"bounds": {"p2": (0.01, 0.02)}, "starts": 2}
    fits = [
        fit_channel(beattie, data, fixed={"p8": 0.03, "g": g}, **options)
        for data, g in zip(wang_data[3:5], [0.1, 0.2], strict=True)
    ]
    with pytest.warns(UserWarning):
        pooled = im.Ensemble(fits).pooled
    assert pooled.parameters["p8"] == 0.03 and "g" in pooled.standard_errors
    assert 0.01 <= pooled.parameters["p2"] <= 0.02 * (1 + 1e-9)


def test_centre_is_the_mean_of_the_fits_that_leave_out_a_member(discrepant, beattie, wang_data):
    d0, *training = wang_data
    fits = [im.fit(beattie, [r for r in training if r is not own], starts=1) for own in training]
    currents = np.array([fit.predict(d0) for fit in fits])
    plain, band = discrepant.predict(d0), discrepant.predict(d0, coverage=0.9)
    assert_allclose(band.centre, currents.mean(axis=0), atol=2e-3)
    assert_allclose(band.midpoint, band.centre, atol=1e-12)
    assert_array_equal(pickle.loads(pickle.dumps(plain)).centre, band.centre)
    chosen, error = band.calibration, 2 * currents.std(axis=0)
    doubt = np.sqrt(plain.width**2 / 4 + chosen["rmse"] * error / 2)
    assert_allclose(band.width / 2, np.hypot(chosen["floor"], chosen["kappa"] * doubt), rtol=0.01)


def test_failed_pooled_fit_leaves_a_band_that_says_so(discrepant, wang_data, monkeypatch):
    def fail(*arguments, **options):
        raise im.FitError("no luck")

    monkeypatch.setattr(ChannelFit, "_refit", fail)
    with pytest.warns(UserWarning, match="could not be fitted together.*no luck"):
        band = replace(discrepant).predict(wang_data[0], coverage=0.9)
    assert_allclose(band.centre, band.predictions.mean(axis=0))


def test_band_of_members_with_leaks_is_for_the_channels_alone(beattie, protocols, beattie_data):
    data = drifted(beattie, protocols[2:5], scales=[1] * 3)
    ensemble = im.fit_ensemble(beattie, data, leak=True, starts=2)
    held = ensemble.predict(beattie_data[0], coverage=0.9).summary(beattie_data[0])
    assert held["coverage"] == pytest.approx(0.9, abs=0.02)
    assert_allclose(ensemble.cross_validate(), 0.03, rtol=0.05)


def test_known_rundown_explains_the_spread_of_a_correct_model(beattie, protocols):
    ensemble = quiet_ensemble(beattie, drifted(beattie, protocols[1:]))
    drift = im.measure_drift(ensemble)
    assert_allclose(drift.table["scale"], SCALES, atol=0.003)
    assert drift.explained > 0.95 and drift.falls and drift.p_value == pytest.approx(1 / 120)
    assert drift.change == pytest.approx(-0.3, abs=0.01)
    assert_allclose(drift.ensemble.parameters["g"], 0.1524, rtol=0.02)
    assert "conductance falls" in drift._repr_html_()
    backwards = im.measure_drift(ensemble, order=ensemble.names[::-1])
    assert not backwards.falls and backwards.change > 0.4
    assert list(backwards.table.index) == list(ensemble.names[::-1])
    assert backwards.explained == pytest.approx(drift.explained, abs=1e-3)
    with pytest.raises(ValueError, match="each member once"):
        im.measure_drift(ensemble, order=["d1", "d2"])


def test_wrong_model_on_a_steady_cell_is_not_taken_for_rundown(discrepant):
    drift = im.measure_drift(discrepant)
    assert abs(drift.explained) < 0.1 and not drift.falls


def test_scales_in_no_order_are_no_fall(beattie, protocols):
    data = drifted(beattie, protocols[1:], scales=[1, 0.7, 1.1, 0.6, 0.8])
    drift = im.measure_drift(quiet_ensemble(beattie, data))
    assert drift.explained > 0.95 and drift.change < -0.05 and not drift.falls


@pytest.mark.parametrize(
    "scales, falls", [([1, 0.8], False), ([1, 0.97, 0.94], False), ([1, 0.9, 0.8], True)]
)
def test_few_scales_need_a_larger_fall(beattie, protocols, scales, falls):
    data = drifted(beattie, protocols[2 : 2 + len(scales)], scales=scales)
    assert im.measure_drift(quiet_ensemble(beattie, data)).falls is falls


def test_scales_that_change_nothing_or_too_much_are_warned_of(beattie, protocols):
    data = drifted(beattie, protocols[2:5], scales=[1, 0.02, 1])
    with pytest.warns(UserWarning, match="No member has more than one scale"):
        im.fit_ensemble(beattie, data[::2], scales=True, leak=True, starts=1)
    with pytest.warns(UserWarning, match="d3 has only 0.0[12].* of the largest conductance"):
        im.fit_ensemble(beattie, [data[:2], data[2]], scales=True, leak=True, starts=1)


@pytest.mark.parametrize("count", [2, 3, 5, 12, 30])
def test_chance_of_a_trend_is_kendalls(count):
    scales = np.random.default_rng(count).normal(-np.arange(count) / 10)
    theirs = kendalltau(np.arange(count), scales, alternative="less", method="exact").pvalue
    assert _chance_of_falling(scales) == pytest.approx(theirs, rel=1e-9)
    assert _chance_of_falling(np.ones(count)) == pytest.approx(1)
