"""What a report computes: its series, noise, the test of agreement, and gating curves."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reports import unpacked
from scipy.signal import lfilter

import ionmodels as im
from ionmodels._analysis.gating import Gating, half_voltage
from ionmodels._base.warnings import redirected
from ionmodels._fitting.noise import noise_level
from ionmodels._study.report import series as packing

V = np.linspace(-120, 60, 91)


def filtered_noise(count, seed, memory):
    white = np.random.default_rng(seed).normal(0, 0.03 * np.sqrt(1 - memory**2), count)
    return lfilter([1], [1, -memory], white)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("budget", [10**7, 30_000])
def test_no_peak_is_lost_from_data_or_residuals(monkeypatch, seed, budget):
    monkeypatch.setattr(packing, "BUDGET", budget)
    rng = np.random.default_rng(seed)
    x = np.flatnonzero(rng.random(40_000) > 0.01 * (seed % 2)) * rng.choice([0.1, 1 / 30, 2.0])
    size = 10.0 ** rng.integers(-3, 4)
    curve = size * np.sin(x / x[-1] * 9) * (x > x[len(x) // 3])
    y, spikes = curve + rng.normal(0, size / 100, len(x)), 500 + 3000 * rng.permutation(12)
    y[spikes] += size * rng.choice([-0.2, 0.2], 12)  # within the range of the curve
    series = packing.Series()
    residual = series.difference(series.samples(x, y), series.curve(x, curve))
    packed = series.packed()
    assert sum(len(item.get("x", "") + item.get("y", "")) for item in packed) <= budget
    assert (len(unpacked(packed, 0)[0]) == len(x)) == (budget > 10**6)
    for number, expected in (0, y), (residual, y - curve):
        assert_allclose(
            np.interp(x[spikes], *unpacked(packed, number)), expected[spikes], 0, size / 200
        )
    assert_allclose(np.interp(x, *unpacked(packed, 1)), curve, atol=size / 1000)
    assert packed[1]["length"] < 1000


@pytest.mark.parametrize("y", [[3.0], [0.0, 0.0], [1.0, -1e9, 1e-9]])
def test_shortest_series(y):
    series = packing.Series()
    for add in series.samples, series.curve:
        number = add(np.arange(len(y)) + 0.5, np.array(y))
        assert_allclose(unpacked(series.packed(), number)[1], y, atol=1e-5 * np.ptp(y))


@pytest.mark.parametrize("memory", [0, 0.8])
def test_noise_is_found_through_a_filter_and_beside_a_wrong_model(beattie, wang, protocols, memory):
    clean = im.synthesize(wang, protocols[4], noise=0, seed=0)
    data = replace(clean, current=clean.current + filtered_noise(len(clean.times), 0, memory))
    fit = im.fit(beattie, data, starts=2)
    assert fit.rmse > 0.05
    assert noise_level(data, fit.predict(data)) == pytest.approx(0.03, rel=0.03)


@pytest.mark.parametrize("memory, leak", [(0, False), (0.7, False), (0, True)])
def test_right_model_differs_as_much_as_noise_explains(beattie, protocols, memory, leak):
    clean = [im.synthesize(beattie, p, noise=0, seed=0, times=p.times(0.5)) for p in protocols[2:5]]
    verdicts = []
    for seed in range(8):
        data = [
            replace(r, current=r.current + filtered_noise(len(r.times), [seed, i], memory) + leak)
            for i, r in enumerate(clean)
        ]
        verdicts.append(im.fit_ensemble(beattie, data, starts=1, leak=leak).disagreement)
    assert not any(verdict.is_beyond_noise for verdict in verdicts)
    # The mean of 8 times 18 squares of normal numbers has a standard deviation of 0.12.
    assert np.mean([verdict.ratio**2 for verdict in verdicts]) == pytest.approx(1, abs=0.36)


def test_one_percent_of_a_rate_is_beyond_noise_but_rounding_is_not(beattie, protocols, discrepant):
    def verdict(noise, factor):
        data = [
            im.synthesize(beattie, p, noise=noise, seed=i, parameters={"p1": 2.26e-4 * factor**i})
            for i, p in enumerate(protocols[2:5])
        ]
        with redirected():
            return im.fit_ensemble(beattie, data, starts=1).disagreement.is_beyond_noise

    assert verdict(0.03, 1.01) and not verdict(0, 1) and discrepant.disagreement.ratio > 50


def curves(model, kind):
    gating = Gating(model, model.parameters, V)
    return {curve.role: curve.values for curve in getattr(gating, kind)(model.parameters)}


def test_beattie_curves_are_those_of_its_two_gates(beattie):
    p = list(beattie.parameters.values())
    k1, k2, k3, k4 = (p[2 * i] * np.exp((-1) ** i * p[2 * i + 1] * V) for i in range(4))
    shares, taus = curves(beattie, "steady_states"), curves(beattie, "time_constants")
    assert_allclose([shares["activation"], taus["activation"]], [k1 / (k1 + k2), 1 / (k1 + k2)])
    assert_allclose([shares["inactivation"], taus["inactivation"]], [k4 / (k3 + k4), 1 / (k3 + k4)])
    half = np.log(p[2] / p[0]) / (p[1] + p[3])
    assert half_voltage(V, shares["activation"]) == pytest.approx(half, abs=0.01)
    assert half_voltage(V[:20], shares["activation"][:20]) is None


def test_one_chain_is_read_from_tails_if_it_is_like_herg(wang):
    *_, opened, inactivated = wang.steady_state(V).T
    shares = curves(wang, "steady_states")
    assert_allclose(shares["activation"], opened + inactivated)
    assert_allclose(shares["inactivation"], opened / (opened + inactivated))


def test_one_chain_is_read_from_peaks_if_it_is_like_sodium():
    rates = {
        "a": "5 * exp(V / 20)",
        "b": "0.3 * exp(-V / 20)",
        "i": "0.5",
        "r": "0.002 * exp(-V / 15)",
    }
    transitions = [["C", "O", "a"], ["O", "C", "b"], ["O", "I", "i"], ["I", "O", "r / 10"]]
    transitions += [["C", "I", "i * a / (a + b)"], ["I", "C", "r"]]
    model = im.Model("sodium", ["O"], transitions, rates, {"g": 1.0})
    closed, opened, _ = model.steady_state(V).T
    shares = curves(model, "steady_states")
    assert_allclose(shares["inactivation"], closed + opened)
    assert_allclose(shares["activation"], opened / (closed + opened))


def test_steady_current_is_that_of_a_simulation():
    gates = {
        "m": {"inf": "1 / (1 + exp(-(V + 30) / 8))", "tau": "1"},
        "h": {"inf": "1 / (1 + exp((V + 60) / 9))", "tau": "20"},
    }
    current = "g * m^3 * (0.9 * h + 0.1) * (V - E) / (1 + exp(V / 50))"
    model = im.Model("gated", gates=gates, current=current, parameters={"g": 2.0})
    held = [im.simulate(model, im.Protocol([(1, v, v)], v), reversal=40)[-1] for v in V[::10]]
    assert_allclose(
        Gating(model, model.parameters, V).current(model.parameters, 40)[::10], held, 1e-6
    )
