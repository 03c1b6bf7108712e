"""Members that carry no spread say so, and no band is scaled up from rounding."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ionmodels as im


def sparse(model, protocol, seed, noise=0.03):
    return im.synthesize(model, protocol, noise=noise, seed=seed, times=protocol.times(2))


def calibrated(ensemble, protocol):
    with pytest.warns(UserWarning):
        band = ensemble.predict(protocol, times=protocol.times(2), coverage=0.9)
    assert "ignores their spread" in band.warnings[-1]
    return band.width


@pytest.mark.parametrize("members", ["AAA", "AAB"])
def test_band_of_repeated_data_does_not_depend_on_the_seed(beattie, wang, protocols, members):
    data = {"A": sparse(wang, protocols[3], 0), "B": sparse(wang, protocols[4], 1)}
    widths = []
    for seed in range(2):
        with pytest.warns(UserWarning, match=r"d3 \(2\).* repeat one protocol"):
            ensemble = im.fit_ensemble(beattie, [data[key] for key in members], seed=seed)
        widths.append(calibrated(ensemble, protocols[0]))
    assert_allclose(*widths, rtol=1e-3)


def test_protocol_is_known_again_under_other_names_noise_and_sampling(beattie, wang, protocols):
    measured = protocols[3].segments + np.array([0, 0.2, 0.2])
    takes = [sparse(wang, im.Protocol(measured, name="a"), 0), sparse(wang, protocols[4], 1)]
    takes.append(im.synthesize(wang, protocols[3], noise=0.03, seed=2))
    with pytest.warns(UserWarning, match="Members a and d3 repeat one protocol"):
        im.fit_ensemble(beattie, takes, starts=4)


def test_exact_data_of_the_right_model_differ_only_by_rounding(beattie, protocols):
    data = [sparse(beattie, protocol, 0, noise=0) for protocol in protocols[2:5]]
    with pytest.warns(UserWarning, match="d2, d3 and d4 differ only by rounding"):
        ensemble = im.fit_ensemble(beattie, data, starts=4)
    with pytest.warns(UserWarning, match="there is no spread"):
        ensemble.predict(protocols[0])
    assert calibrated(ensemble, protocols[0]).max() < 1e-4


@pytest.mark.slow
def test_calibration_takes_memory_linear_in_the_members(beattie, protocols):
    rng = np.random.default_rng(0)
    fit = im.fit(beattie, sparse(beattie, protocols[3], 0), starts=2)

    def member():
        protocol = im.Protocol(np.c_[[100] * 5, np.repeat(rng.uniform(-120, 40, (5, 1)), 2, 1)])
        parameters = dict(fit.parameters) | {"g": rng.uniform(0.1, 0.2)}
        return replace(fit, parameters=parameters, recordings=(sparse(beattie, protocol, 0),))

    ensemble = im.Ensemble([member() for _ in range(100)])
    tracemalloc.start()
    try:
        ensemble.predict(protocols[3], coverage=0.9)
        assert tracemalloc.get_traced_memory()[1] < 300e6
    finally:
        tracemalloc.stop()
