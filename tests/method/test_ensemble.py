import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import MIXED
from scipy import stats

import ionmodels as im
from ionmodels._method.bands import posterior_band

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_band_is_the_envelope_of_the_members(discrepant, beattie):
    currents = [im.simulate(beattie, MIXED, parameters=f.parameters) for f in discrepant.fits]
    band = discrepant.predict(MIXED)
    assert_array_equal(band.lower, np.min(currents, axis=0))
    assert_array_equal(band.upper, np.max(currents, axis=0))
    assert_allclose(band.midpoint - band.width / 2, band.lower, atol=1e-15)
    ordered = np.sort(currents, axis=0)
    quartiles = discrepant.predict(MIXED, percentiles=(25, 75))
    assert_allclose([quartiles.lower, band.median, quartiles.upper], ordered[1:4])


def test_summary_matches_the_published_case(discrepant, wang, wang_data):
    truth = im.simulate(wang, wang_data[0].protocol)
    summary = discrepant.predict(wang_data[0]).summary(wang_data[0], truth=truth)
    assert summary == pytest.approx(
        {"width": 0.075, "coverage": 0.34, "midpoint_rmse": 0.11}, rel=0.05
    )


def test_cross_validation_has_training_rows(discrepant, wang_data):
    errors = discrepant.cross_validate(wang_data)
    assert list(errors.index) == list(errors.columns[1:]) == ["d1", "d2", "d3", "d4", "d5"]
    for name, fit in zip(discrepant.names, discrepant.fits, strict=True):
        assert errors.loc[name, name] == pytest.approx(fit.rmse) == errors[name].min()


@pytest.mark.parametrize(
    "pool",
    [
        lambda: ThreadPoolExecutor(1),
        lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    ],
)
def test_result_does_not_depend_on_the_executor(discrepant, beattie, wang_data, pool):
    with pool() as executor:
        again = im.fit_ensemble(beattie, wang_data[1:], seed=0, executor=executor)
    assert again.parameters.equals(discrepant.parameters)


def test_groups_names_and_repeats(beattie, wang_data):
    named = im.fit_ensemble(beattie, {"pair": wang_data[2:4], "one": wang_data[4]}, starts=1)
    assert named.cross_validate().shape == (2, 3)
    assert named.names == ("pair", "one")
    assert im.Ensemble([named.fits[1]] * 2).names == ("d4", "d4 (2)")


@pytest.mark.parametrize(
    "call, named",
    [
        (lambda e: im.fit_ensemble(e.model, e.fits[0].recordings), "at least two"),
        (lambda e: im.Ensemble(e.fits[:2]).predict(MIXED, coverage=0.9), "at least three"),
        (lambda e: e.predict(MIXED, coverage=90), "between 0 and 1"),
        (lambda e: e.predict(MIXED, coverage=0.9, posterior=0.9), "only one"),
        (lambda e: e.predict(MIXED, percentiles=(75, 25)), "rising"),
        (lambda e: e.predict(MIXED, percentiles=(5, 50, 95)), "two numbers"),
        (lambda e: e.predict(MIXED).summary(np.zeros(3)), "wrong length"),
    ],
)
def test_bad_requests_are_named(discrepant, call, named):
    with pytest.raises(ValueError, match=named):
        call(discrepant)


def test_saved_ensemble_predicts_the_same(discrepant, tmp_path):
    discrepant.save(tmp_path / "saved.npz")
    loaded = im.load_ensemble(tmp_path / "saved.npz")
    for options in ({}, {"coverage": 0.9}, {"posterior": 0.9}):
        assert_array_equal(
            loaded.predict(MIXED, **options).upper, discrepant.predict(MIXED, **options).upper
        )
    with pytest.raises(FileExistsError):
        discrepant.save(tmp_path / "saved.npz")


def test_version_1_file_opens_whole():
    ensemble = im.load_ensemble(FIXTURES / "ensemble-v1.npz")
    assert ensemble.names == ("first", "second", "pair")
    assert [len(fit.recordings) for fit in ensemble.fits] == [1, 1, 2]
    for fit in ensemble.fits:
        residuals = np.concatenate([fit.predict(r) - r.current for r in fit.recordings])
        assert np.sqrt(np.mean(residuals**2)) == pytest.approx(fit.rmse, rel=1e-6)
        assert fit.parameters["g"] == pytest.approx(0.1524, abs=4 * fit.standard_errors["g"])
    assert ensemble.predict(MIXED, posterior=0.9).width.mean() > 0
    band = ensemble.predict(MIXED, coverage=0.9)
    truth = im.simulate(ensemble.model, MIXED, reversal=ensemble.recordings[0].reversal)
    assert band.summary(truth)["coverage"] > 0.9 and band.calibration["kappa"] >= 0


def test_newer_and_damaged_files_are_refused(tmp_path):
    arrays = dict(np.load(FIXTURES / "ensemble-v1.npz"))
    description = json.loads(arrays["description"].tobytes()) | {"version": 99}
    arrays["description"] = np.frombuffer(json.dumps(description).encode(), "u1")
    np.savez(tmp_path / "newer.npz", **arrays)
    with pytest.raises(ValueError, match="version 99.*upgrade"):
        im.load_ensemble(tmp_path / "newer.npz")
    (tmp_path / "cut.npz").write_bytes((FIXTURES / "ensemble-v1.npz").read_bytes()[:5000])
    with pytest.raises(ValueError, match="cut.npz: not a readable ensemble"):
        im.load_ensemble(tmp_path / "cut.npz")


def test_everything_displays_and_plots_with_names_kept_as_text(discrepant):
    name = r"<b>$\bad{$"
    recording = replace(discrepant.fits[0].recordings[0], name=name)
    model = replace(discrepant.model, name=name)
    fits = [replace(fit, model=model, recordings=(recording,)) for fit in discrepant.fits]
    ensemble = im.Ensemble(fits)
    for shown in (
        model,
        replace(MIXED, name=name),
        recording,
        fits[0],
        ensemble,
        ensemble.predict(MIXED),
    ):
        assert "&lt;b&gt;" in shown._repr_html_() and "<b>" not in shown._repr_html_()
        figure, ax = plt.subplots()
        assert shown.plot(ax) is ax
        if ax.lines:
            ax.legend()
        figure.canvas.draw()
        plt.close(figure)


def test_thinning_keeps_spikes():
    current = np.zeros(1_000_000)
    current[[123_457, 900_001]] = 5, -3
    ax = im.Recording(im.Protocol([(100_000, 0, 0)]), current, -80).plot()
    drawn = ax.lines[0].get_ydata()
    plt.close(ax.figure)
    assert (drawn.max(), drawn.min()) == (5, -3) and len(drawn) < 5000


def test_thinning_keeps_long_steps_beside_a_dense_waveform():
    wave = -30 + 50 * np.sin(np.arange(30_001) / 300)
    dense = np.c_[np.full(30_000, 0.1), wave[:-1], wave[1:]]
    protocol = im.Protocol([(500, -80, -80), (1000, 40, 40), (500, -120, -120), *dense])
    ax = protocol.plot()
    plt.close(ax.figure)
    times = np.array([100.0, 400, 600, 1400, 1900, 3000])
    drawn = np.interp(times, *ax.lines[0].get_data())
    assert drawn == pytest.approx(protocol.voltage(times), abs=0.1)


@pytest.mark.parametrize("widest", [1.0, 1e6, 1e14])
def test_posterior_interval_has_the_mixtures_quantiles_however_wide_a_member_is(widest):
    rng = np.random.default_rng(0)
    means, errors = rng.normal(size=(6, 50)), rng.uniform(0.001, 0.1, size=(6, 50))
    errors[0] = widest
    for edge, level in zip(posterior_band(means, errors, 0.5), (0.25, 0.75), strict=True):
        below = stats.norm.cdf(edge, means, errors).mean(axis=0)
        assert below == pytest.approx(level, abs=1e-5)


def test_posterior_band_warns_of_an_unidentified_member(beattie, beattie_data, protocols):
    step = im.synthesize(beattie, im.Protocol([(1000, 0, 0)]), noise=0.01, seed=0)
    with pytest.warns(im.IdentifiabilityWarning):
        ensemble = im.fit_ensemble(beattie, {"stairs": beattie_data[4], "step": step}, starts=1)
    with pytest.warns(im.IdentifiabilityWarning, match="unidentified in step. .* far too wide"):
        band = ensemble.predict(protocols[0], times=protocols[0].times(100), posterior=0.9)
    assert [warning.kind for warning in band.warnings] == ["unidentified"]


def test_band_refuses_data_from_another_protocol(discrepant, wang_data):
    band = discrepant.predict(wang_data[2])
    for score in band.summary, lambda data: band.interval_score(data, coverage=0.9):
        with pytest.raises(ValueError, match="another protocol .* 'd4' differs from 'd2'"):
            score(wang_data[4])


def test_band_takes_data_whose_voltage_was_measured(discrepant, protocols):
    times = protocols[3].times(1)
    voltages = protocols[3].voltage(times) + np.random.default_rng(0).normal(1, 0.5, len(times))
    measured = im.Protocol(np.c_[np.ones(len(times)), voltages, voltages])
    band = discrepant.predict(protocols[3], times=times)
    assert band.summary(im.Recording(measured, band.median, -81.61, times))["coverage"] == 1


def test_a_row_of_parameters_serves_as_a_mapping(discrepant, beattie, wang_data):
    row, data = discrepant.parameters.iloc[0], wang_data[4]
    given = im.fit(beattie, data, start=row, fixed=row[["p8"]])
    as_dicts = im.fit(beattie, data, start=dict(row), fixed={"p8": row["p8"]})
    assert given.parameters == as_dicts.parameters
    simulated = im.simulate(beattie, data.protocol, parameters=row)
    assert np.array_equal(simulated, discrepant.fits[0].predict(data.protocol))


def test_file_with_what_the_reader_saw_opens_whole():
    ensemble = im.load_ensemble(Path(__file__).parents[1] / "fixtures/ensemble-v1-as-read.npz")
    assert [warning.kind for warning in ensemble.recordings[1].warnings] == ["reading"]
    # The mask hides this delay, so only the stored edges can show it.
    assert "delay_ms=4," in ensemble.warnings[0]


def test_apply_gives_the_range_of_a_channels_peak(discrepant, protocols):
    peaks = discrepant.apply(lambda fit: fit.predict(protocols[0]).max())
    assert_array_equal(peaks.values, discrepant.predict(protocols[0]).predictions.max(axis=1))
    assert peaks.lower == min(peaks.values) < peaks.upper == max(peaks.values)
