"""Standard errors under correlated noise, against repeated fits and against dense algebra."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from general import SODIUM, STEPS
from noises import bessel, remembering, white
from numpy.testing import assert_allclose
from scipy.signal import fftconvolve

import ionmodels as im
from ionmodels._fitting import correlation, fit_channel
from ionmodels._fitting.noise import Noise, measure_noise, noise_level

GRAY_FRANZ = Path(__file__).parents[2] / "book/models/gray_franz.mmt"


def clean(model, protocol, interval):
    return im.synthesize(model, protocol, noise=0, seed=0, times=protocol.times(interval))


def noisy(recording, make, seed, size=0.03):
    interval = recording.times[1] - recording.times[0]
    noise = make(len(recording.times), interval, np.random.default_rng(seed))
    return replace(recording, current=recording.current + size * noise)


def jacobian(fit, recording):
    """By central differences, at every sample."""
    columns = []
    for name in fit.standard_errors:
        step = 1e-5 * fit.parameters[name]
        moved = [{**fit.parameters, name: fit.parameters[name] + s} for s in (step, -step)]
        options = {"times": recording.times, "reversal": recording.reversal}
        up, down = (
            im.simulate(fit.model, recording.protocol, parameters=p, **options) for p in moved
        )
        columns.append((up - down) / (2 * step))
    return np.transpose(columns)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make, interval",
    [(bessel(1000), 0.2), (bessel(200), 0.5), (remembering(10), 1), (remembering(3, 0.3), 1)],
    ids=["1 kHz", "200 Hz", "10 ms", "3 ms beside white"],
)
def test_intervals_hold_the_truth_as_often_as_they_say(beattie, protocols, make, interval):
    misses = []
    for number in 3, 4, 5:
        data = clean(beattie, protocols[number], interval)
        for seed in range(25):
            fit = im.fit(beattie, noisy(data, make, [number, seed]), starts=1)
            errors = fit.standard_errors
            misses += [(fit.parameters[k] - beattie.parameters[k]) / errors[k] for k in errors]
    assert 0.90 <= np.mean(np.abs(misses) < 1.96) <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("hertz", [2900, 500, 200])
def test_intervals_hold_for_a_family_of_short_sweeps(hertz):
    model, misses = im.load_model(GRAY_FRANZ), []
    steps = [[(2, -100, -100), (15, v, v), (5, -100, -100)] for v in range(-60, 41, 10)]
    family = [clean(model, im.Protocol(segments, -100), 0.02) for segments in steps]
    for seed in range(40):
        data = [noisy(sweep, bessel(hertz), [seed, i]) for i, sweep in enumerate(family)]
        fit = im.fit(model, data, starts=1, free=["g", "V_m", "k_m", "tau_m", "tau_0"])
        errors = fit.standard_errors
        misses += [(fit.parameters[k] - model.parameters[k]) / errors[k] for k in errors]
    assert 0.90 <= np.mean(np.abs(misses) < 1.96) <= 0.98


@pytest.mark.parametrize("number", [1, 3, 4])
@pytest.mark.parametrize("fixed", [None, {"g": 0.05}], ids=["wrong model", "wrong conductance"])
def test_under_white_noise_a_models_error_is_not_taken_for_memory(
    beattie, wang_data, number, fixed
):
    fit = fit_channel(beattie, wang_data[number], fixed=fixed, starts=4)
    slopes = jacobian(fit, wang_data[number])
    usual = fit.rmse * np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)))
    assert_allclose(list(fit.standard_errors.values()), usual, rtol=0.02)


@pytest.mark.parametrize(
    "case, options",
    [("beattie", {}), ("beattie", {"leak": True, "scales": True}), ("sodium", {})],
    ids=["plain", "leaks and scales", "gates"],
)
def test_covariance_is_the_sandwich_over_every_sample(
    beattie, protocols, monkeypatch, case, options
):
    noise = Noise(0.0, np.array([5e-4, 2e-4]), np.array([2.0, 25.0]))
    monkeypatch.setattr(correlation, "noise_of_each", lambda given, _: [noise] * len(given))
    model, played, interval = beattie, protocols[3:5], 1.0
    if case == "sodium":
        model, played, interval, options = SODIUM, [STEPS], 0.02, {"free": ["g", "half", "k"]}
    data = [noisy(clean(model, p, interval), white, i) for i, p in enumerate(played)]
    fit = fit_channel(model, data, starts=1, **options)

    blocks = []
    for i, (recording, scale) in enumerate(zip(data, fit.drift["scale"], strict=True)):
        extra = np.zeros((len(recording.times), 5 if "leak" in options else 0))
        if "leak" in options:
            extra[:, 2 * i], extra[:, 2 * i + 1] = 1, recording.protocol.voltage(recording.times)
            extra[:, 4] = i * fit.predict(recording)
        blocks.append(np.c_[scale * jacobian(fit, recording), extra])
    lags = np.abs(np.arange(-500, 501))
    kernel = np.exp(-lags[:, None] / noise.memories) @ noise.variances
    kernel[lags == 0] = fit.rmse**2
    filling = sum(j.T @ fftconvolve(j, kernel[:, None], "same", axes=0) for j in blocks)
    bread = np.linalg.inv(sum(j.T @ j for j in blocks))
    size = len(fit.standard_errors)
    expected = (bread @ filling @ bread)[:size, :size]
    errors = np.sqrt(np.diag(expected))
    assert_allclose(list(fit.standard_errors.values()), errors, rtol=0.03)
    assert_allclose((fit.covariance - expected) / np.outer(errors, errors), 0, atol=0.06)


def test_prediction_errors_and_posterior_bands_follow(beattie, protocols):
    data, times = clean(beattie, protocols[4], 1), protocols[0].times(20)
    fits = [im.fit(beattie, noisy(data, remembering(10), seed), starts=1) for seed in range(60)]
    scatter = np.std([fit.predict(protocols[0], times=times) for fit in fits], axis=0)
    stated = np.mean([fit.prediction_error(protocols[0], times=times) for fit in fits], axis=0)
    assert stated.mean() == pytest.approx(scatter.mean(), rel=0.2)
    band = im.Ensemble([fits[0]] * 2).predict(protocols[0], times=times, posterior=0.95)
    assert band.width.mean() == pytest.approx(2 * 1.96 * scatter.mean(), rel=0.3)


@pytest.mark.parametrize("memory", [0.5, 3, 10])
def test_long_run_variance_is_that_of_the_closed_form(memory):
    kept, flat = np.exp(-0.1 / memory), np.zeros(150_000)
    found = [
        measure_noise(flat, remembering(memory)(len(flat), 0.1, np.random.default_rng(seed)), 0.1)
        for seed in range(8)
    ]
    mean = np.mean([noise.long_run_variance for noise in found])
    assert mean == pytest.approx((1 + kept) / (1 - kept), rel=0.12)


def test_memory_is_found_in_noise_that_grows_with_the_current():
    rng, flat = np.random.default_rng(0), np.zeros(100_000)
    level = np.repeat(np.tile([0.1, 1.0], 25), 2000)
    noise = measure_noise(flat, level * remembering(2)(len(flat), 0.1, rng), 0.1)
    assert 0.3 < noise.long_run_variance / (40 * np.mean(level**2)) < 1.5


@pytest.mark.parametrize("count", [1, 2, 10, 31, 32, 70])
def test_few_samples_give_a_noise_and_no_error(count):
    rng = np.random.default_rng(count)
    for residuals in rng.normal(size=count), np.zeros(count):
        assert 0 <= measure_noise(np.zeros(count), residuals, 1.0).long_run_variance < 20


def test_noise_of_a_brief_current_is_not_its_models_error():
    truth = im.load_model(GRAY_FRANZ)
    protocol = im.Protocol([(10, -100, -100), (20, -20, -20), (10, -100, -100)], -100)
    data = noisy(clean(truth, protocol, 0.04), white, 0, size=0.02)
    wrong = im.simulate(truth, protocol, times=data.times, parameters={"tau_0": 20, "tau_m": 0.4})
    assert np.std(data.current - wrong) > 0.5
    assert noise_level(data, wrong) == pytest.approx(0.02, rel=0.2)


def test_noise_level_takes_in_slow_noise(beattie, protocols):
    data = clean(beattie, protocols[4], 0.5)
    level = noise_level(noisy(data, remembering(30), 0), data.current)
    assert level == pytest.approx(0.03, rel=0.15)
