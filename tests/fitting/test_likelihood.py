"""A fit's errors, covariance and likelihood, against plain NumPy and SciPy."""

import pickle

import numpy as np
import pints
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import ionmodels as im


@pytest.fixture(scope="module", params=[{}, {"g": 0.15, "p3": 3.45e-5}], ids=["free", "fixed"])
def fit(request, beattie, protocols):
    data = [
        im.synthesize(beattie, p, noise=0.1, seed=i, times=p.times(2.0), reversal=-85 + i)
        for i, p in enumerate(protocols[3:5])
    ]
    return im.fit(beattie, data, fixed=request.param, starts=1)


def estimate(fit):
    return np.array([fit.parameters[name] for name in fit.covariance.index])


def current(fit, x, data):
    values = {**fit.parameters, **dict(zip(fit.covariance.index, x, strict=True))}
    options = {"parameters": values, "times": data.times, "reversal": data.reversal}
    return im.simulate(fit.model, data.protocol, **options)


def residuals(fit, x):
    return np.concatenate([current(fit, x, data) - data.current for data in fit.recordings])


def derivatives(function, x):
    return np.array(
        [(function(x + h) - function(x - h)) / (2 * h.sum()) for h in np.diag(1e-5 * x)]
    )


def test_rmse_on_any_recording(fit, wang_data):
    errors = current(fit, estimate(fit), wang_data[0]) - wang_data[0].current
    assert fit.rmse_on(wang_data[0]) == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-12)
    assert fit.rmse_on(fit.recordings) == pytest.approx(fit.rmse, rel=1e-12)
    with pytest.raises(TypeError, match="must be a Recording"):
        fit.rmse_on(wang_data[0].protocol)


def test_covariance_and_prediction_error_follow_the_jacobian(fit, wang_data):
    x, errors = estimate(fit), np.array(list(fit.standard_errors.values()))
    assert list(fit.covariance.index) == list(fit.covariance.columns) == list(fit.standard_errors)
    jacobian = derivatives(lambda x: residuals(fit, x), x)
    expected = np.linalg.inv(jacobian @ jacobian.T) * fit.rmse**2
    scale = np.outer(errors, errors)
    assert_allclose(fit.covariance / scale, expected / scale, atol=2e-3)
    assert_allclose(np.diag(fit.covariance), errors**2, rtol=1e-12)
    slopes = derivatives(lambda x: current(fit, x, wang_data[0]), x)
    variances = np.einsum("in,ij,jn->n", slopes, expected, slopes)
    assert_allclose(fit.prediction_error(wang_data[0]), np.sqrt(variances), rtol=0.01, atol=1e-7)


@pytest.mark.parametrize("noise", [None, 0.5])
def test_likelihood_is_gaussian_and_has_its_gradient(fit, noise):
    likelihood = pickle.loads(pickle.dumps(fit.log_likelihood(noise=noise)))
    x = estimate(fit) * np.random.default_rng(0).uniform(0.8, 1.2, likelihood.n_parameters())
    expected = norm.logpdf(residuals(fit, x), scale=noise or fit.rmse).sum()
    value, gradient = likelihood.evaluateS1(x)
    assert value == likelihood(list(x)) == pytest.approx(expected, rel=1e-12)
    slopes = derivatives(likelihood, x) * x
    assert_allclose(gradient * x, slopes, atol=1e-4 * np.abs(slopes).max())


def test_impossible_parameters_have_no_likelihood(fit):
    likelihood, x = fit.log_likelihood(), estimate(fit)
    for impossible in -x, 1e4 * x, np.nan * x:
        assert likelihood(impossible) == likelihood.evaluateS1(impossible)[0] == -np.inf
    with pytest.raises(ValueError, match="one value for each of p1, p2"):
        likelihood(x[1:])
    with pytest.raises(ValueError, match="noise must be positive"):
        fit.log_likelihood(noise=0)


def test_pints_samples_the_posterior_of_a_linear_parameter(beattie, protocols):
    times = protocols[4].times(20.0)
    data = im.synthesize(beattie, protocols[4], noise=0.1, seed=0, times=times)
    fit = im.fit(beattie, data, fixed={p: v for p, v in beattie.parameters.items() if p != "g"})
    unit = im.simulate(beattie, data.protocol, parameters={"g": 1}, times=times)
    mean, sd = unit @ data.current / (unit @ unit), 0.1 / np.linalg.norm(unit)
    posterior = pints.LogPosterior(fit.log_likelihood(noise=0.1), pints.UniformLogPrior([0], [1]))
    state = np.random.get_state()
    np.random.seed(0)  # PINTS' only generator
    sampler = pints.MCMCController(posterior, 1, [estimate(fit)], fit.covariance.to_numpy())
    sampler.set_max_iterations(6000)
    sampler.set_log_to_screen(False)
    draws = sampler.run()[0, 1000:]
    np.random.set_state(state)
    assert draws.mean() == pytest.approx(mean, abs=0.2 * sd)
    assert draws.std() == pytest.approx(sd, rel=0.1)
