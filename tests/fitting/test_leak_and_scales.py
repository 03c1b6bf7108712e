"""Fits with a leak and a scale for each recording."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from drifting import LEAKS, OFFSETS, SCALES, drifted
from general import CALCIUM, RAMPS, SODIUM, STEPS, WAVEFORM
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import ionmodels as im


@pytest.fixture(scope="module")
def fading(beattie, protocols):
    return drifted(beattie, protocols[2:5])


@pytest.fixture(scope="module")
def aware(beattie, fading):
    return im.fit(beattie, fading, leak=True, scales=True)


def test_known_rundown_and_leak_are_recovered(aware, beattie):
    assert_allclose(aware.drift["scale"], SCALES[:3], atol=0.003)
    assert_allclose(aware.drift["leak"], LEAKS[:3], atol=3e-5)
    assert_allclose(aware.drift["offset"], OFFSETS[:3], atol=0.003)
    for name, true in beattie.parameters.items():
        assert aware.parameters[name] == pytest.approx(true, abs=4 * aware.standard_errors[name])
    assert aware.rmse == pytest.approx(0.03, rel=0.02) and not aware.warnings
    for scale, recording in zip(SCALES, aware.corrected, strict=False):
        assert aware.rmse_on(recording) == pytest.approx(0.03 / scale, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("leak, scales", [(True, True), (True, False), (False, ["a", "b", "a"])])
def test_optimum_and_errors_match_a_search_over_every_unknown(
    beattie, wang, protocols, leak, scales
):
    data = drifted(wang, protocols[2:5], leaks=np.multiply(LEAKS, leak))
    fit = im.fit(beattie, data, leak=leak, scales=scales, starts=4)
    groups = {"True": [0, 1, 2], "False": [0, 0, 0]}.get(str(scales), [0, 1, 0])

    def residuals(z):
        values = dict(zip(fit.parameters, np.exp(z[:9]), strict=True))
        factors = np.r_[1, z[9 : 9 + max(groups)]][groups]
        lines = z[-6:].reshape(3, 2) if leak else np.zeros((3, 2))
        return np.concatenate(
            [
                factor * im.simulate(beattie, r.protocol, parameters=values, times=r.times)
                + np.polyval(line, r.protocol.voltage(r.times) / 100)
                - r.current
                for r, factor, line in zip(data, factors, lines, strict=True)
            ]
        )

    estimates = np.array(list(fit.parameters.values()))
    start = np.r_[np.log(estimates) + 0.02, np.ones(max(groups)), np.zeros(6 * leak)]
    other = least_squares(residuals, start, ftol=1e-12, xtol=1e-12)
    assert fit.rmse == pytest.approx(np.sqrt(np.mean(other.fun**2)), rel=1e-7)
    assert_allclose(estimates, np.exp(other.x[:9]), rtol=2e-3)
    variance = 2 * other.cost / (len(other.fun) - len(start))
    errors = np.sqrt(variance * np.diag(np.linalg.inv(other.jac.T @ other.jac)))[:9] * estimates
    assert_allclose(list(fit.standard_errors.values()), errors, rtol=0.01)
    assert fit.aic == pytest.approx(2 * len(other.fun) * np.log(fit.rmse) + 2 * len(start))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("model", [SODIUM, CALCIUM], ids=["gates", "not ohmic"])
def test_any_model_takes_leaks_and_scales(model):
    data = drifted(model, [STEPS, RAMPS, WAVEFORM], noise=0, interval=0.05)
    fit = im.fit(model, data, leak=True, scales=True, starts=1)
    assert_allclose(fit.drift.T, [SCALES[:3], LEAKS[:3], OFFSETS[:3]], rtol=1e-3)


def test_likelihood_peaks_at_the_estimate_with_a_true_gradient(aware):
    likelihood, best = aware.log_likelihood(), np.array(list(aware.parameters.values()))
    samples = sum(len(r.times) for r in aware.recordings)
    assert likelihood(best) == pytest.approx(
        -samples / 2 * np.log(2 * np.pi * np.e * aware.rmse**2)
    )
    moved, step = best * 1.01, best * np.linspace(-1e-6, 2e-6, 9)
    rise = (likelihood(moved + step) - likelihood(moved - step)) / 2
    assert likelihood.evaluateS1(moved)[1] @ step == pytest.approx(rise, rel=1e-3)


def test_fixed_conductance_is_that_of_the_first_recording(beattie, fading):
    fit = im.fit(beattie, fading, leak=True, scales=True, fixed={"g": 0.1524}, starts=1)
    assert_allclose(fit.drift["scale"], SCALES[:3], atol=0.003)


def test_flat_recording_has_an_offset_and_no_slope(beattie, fading):
    flat = im.Recording(im.Protocol([(100, -80, -80)]), np.full(1000, 0.2), -81.61, name="flat")
    fit = im.fit(beattie, [fading[0], flat], leak=True, starts=1)
    assert_allclose(fit.drift.loc["flat"], [1, 0, 0.2], atol=1e-3)


def test_recording_of_the_wrong_sign_is_named(beattie, fading):
    flipped = replace(fading[1], current=-fading[1].current, name="flipped")
    with pytest.raises(im.FitError, match="no positive scale fits flipped"):
        im.fit(beattie, [fading[0], flipped], leak=True, scales=True, starts=1)
    with pytest.raises(im.FitError, match="flipped sets the conductance"):
        im.fit(beattie, [flipped, fading[0]], leak=True, scales=True, starts=1)


@pytest.mark.parametrize("scales", [[0, 1], "abc", 1, [[0], [1], [2]]])
def test_bad_scales_are_refused(beattie, fading, scales):
    with pytest.raises(ValueError, match="a label for each of the 3 recordings"):
        im.fit(beattie, fading, scales=scales)


def test_leaks_and_scales_are_saved(aware, beattie, fading, tmp_path):
    im.Ensemble([aware, im.fit(beattie, fading[0], leak=True, starts=1)]).save(tmp_path / "e.npz")
    loaded = im.load_ensemble(tmp_path / "e.npz").fits[0]
    assert loaded.drift.equals(aware.drift) and loaded.aic == aware.aic


def test_version_3_keeps_opening():
    opened = im.load_ensemble(Path(__file__).parents[1] / "fixtures/ensemble-v3.npz")
    assert_allclose(opened.fits[0].drift["scale"], SCALES[:2], atol=0.02)
    assert_allclose(opened.fits[1].drift["leak"], LEAKS[2], atol=2e-4)
