"""Fits of channels that relax in anything from microseconds to minutes, and on waveforms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import ionmodels as im
from ionmodels._fitting import objective
from ionmodels._fitting.objective import ChannelObjective
from ionmodels._fitting.space import Space
from ionmodels._search import multistart
from ionmodels._solver.panels import compress

_LINKS = [(f"{h}{i}", f"{h}{i + 1}", f"{3 - i} * am") for h in "HI" for i in range(3)]
_LINKS += [(f"{h}{i + 1}", f"{h}{i}", f"{i + 1} * bm") for h in "HI" for i in range(3)]
_LINKS += [k for i in range(4) for k in ((f"H{i}", f"I{i}", "bh"), (f"I{i}", f"H{i}", "ah"))]
_RATES = {"am": "a1*exp(b1*V)", "bm": "a2*exp(-b2*V)", "bh": "a3*exp(b3*V)", "ah": "a4*exp(-b4*V)"}
_NAMES = ["a1", "b1", "a2", "b2", "a3", "b3", "a4", "b4", "g"]
# These are a hundred times too slow, so they do not give the answer away.
_DEFAULTS = dict(zip(_NAMES, [0.1, 0.02, 0.01, 0.03, 0.01, 0.02, 0.01, 0.02, 0.1], strict=True))
SODIUM = im.Model("sodium", ["H3"], _LINKS, _RATES, _DEFAULTS)


def pulses(rest):
    rows = [
        (duration, level, level)
        for v in range(-60, 21, 10)
        for duration, level in [(rest, -120), (10, v), (5, -10), (3, -100), (0.4, -10), (3, v - 30)]
    ]
    return im.Protocol(rows, holding=-120)


def sampled(voltages, interval, holding=-80):
    return im.Protocol(
        np.c_[np.full(len(voltages) - 1, interval), voltages[:-1], voltages[1:]], holding
    )


_TIMES = np.arange(20_001) * 0.02
SPIKES = sampled(-120 + 150 * np.exp(-(((_TIMES % 25 - 8) / (1 + _TIMES / 200)) ** 2)), 0.02, -120)


def sodium_data(protocol, interval, speed=1):
    values = [12 * speed, 0.035, 0.25 * speed, 0.055, 2.5 * speed, 0.04, 2e-4, 0.065, 0.3]
    truth = dict(zip(_NAMES, values, strict=True))
    options = {"parameters": truth, "reversal": 60, "times": protocol.times(interval)}
    return im.synthesize(SODIUM, protocol, noise=0.03, seed=0, **options), truth


def assert_recovered(model, data, truth):
    fit = im.fit(model, data)
    assert max(abs(fit.parameters[p] - v) / fit.standard_errors[p] for p, v in truth.items()) < 4
    residuals = im.simulate(
        model, data.protocol, parameters=truth, times=data.times, reversal=data.reversal
    )
    assert fit.rmse <= np.sqrt(np.mean((residuals - data.current) ** 2))


@pytest.mark.filterwarnings("ignore:.* does not identify a4, b4 of")  # under the waveform
@pytest.mark.parametrize("speed", [0.2, 1, 3])
@pytest.mark.parametrize(
    "protocol, interval",
    [
        (pulses(20), 0.02),
        (pulses(20), 0.1),
        (pulses(20), 0.03),
        (pulses(1000), 0.02),
        (SPIKES, 0.02),
    ],
    ids=["50 kHz", "10 kHz", "jumps between samples", "long rests", "waveform"],
)
def test_sodium_current_is_recovered(protocol, interval, speed):
    assert_recovered(SODIUM, *sodium_data(protocol, interval, speed))


def test_gates_of_a_minute_and_of_microseconds_in_one_model(beattie, protocols):
    truth = dict(beattie.parameters, p1=2e-6, p3=1e-7, p5=8.0, p7=0.5)
    slow = im.Protocol(protocols[4].segments * [20, 1, 1])
    data = im.synthesize(beattie, slow, noise=0.03, seed=0, parameters=truth, times=slow.times(0.2))
    assert_recovered(beattie, data, truth)


@pytest.mark.parametrize("slower", [1000, 5000], ids=["minutes", "hours"])
def test_long_recording_shows_rates_below_once_a_minute(beattie, protocols, slower):
    truth = {p: v / slower if p in "p1 p3 p5 p7" else v for p, v in beattie.parameters.items()}
    slow = im.Protocol(protocols[4].segments * [slower, 1, 1])
    options = {"parameters": truth, "times": slow.times(slower / 2)}
    assert_recovered(beattie, im.synthesize(beattie, slow, noise=0.03, seed=0, **options), truth)


@pytest.mark.filterwarnings("ignore:.* does not identify a1")  # a fast gate shows only their ratio
@pytest.mark.parametrize("speed", [1e-3, 1], ids=["slow gates", "fast gates"])
def test_slowly_sampled_waveform_shares_panels(speed):
    ticks = np.arange(4001)
    slow = sampled(-40 + 50 * np.sin(ticks / 90) + 30 * np.sin(ticks / 23), 50.0)
    rates = {"k1": "a1*exp(b1*V)", "k2": "a2*exp(-b2*V)"}
    truth = {"a1": 2 * speed, "b1": 0.04, "a2": 0.3 * speed, "b2": 0.03, "g": 0.1}
    model = im.Model("gate", ["O"], [("C", "O", "k1"), ("O", "C", "k2")], rates, truth)
    data = im.synthesize(model, slow, noise=0.03, seed=0, times=slow.times(50.0))
    assert len(compress(data, 0, 4.0, True, ()).sums) < len(ticks) / 10
    assert_recovered(model, data, truth)


def test_sodium_current_on_long_ticks_matches_its_gates():
    ticks = np.arange(6001)
    protocol = sampled(-30 + 55 * np.sin(ticks / 70) + 25 * np.sin(ticks / 13), 2.0)
    values = dict(zip(_NAMES, [12, 0.035, 0.3, 0.05, 2, 0.04, 0.003, 0.05, 1], strict=True))
    current = im.simulate(SODIUM, protocol, parameters=values, times=protocol.times(2.0))[:300]

    def rates(v):
        a1, b1, a2, b2, a3, b3, a4, b4, _ = values.values()
        return np.exp(np.multiply([[b1, -b4], [-b2, b3]], v)) * [[a1, a4], [a2, a3]]

    def change(time, x, start, end):
        opening, closing = rates(start + (end - start) * time / 2)
        return opening * (1 - x) - closing * x

    gates, options = [rates(-80)[0] / rates(-80).sum(axis=0)], {"rtol": 1e-11, "atol": 1e-13}
    for ramp in protocol.segments[:299, 1:]:
        gates.append(solve_ivp(change, (0, 2), gates[-1], "LSODA", args=ramp, **options).y[:, -1])
    m, h = np.transpose(gates)
    assert_allclose(current, m**3 * h * (protocol.segments[:300, 1] + 81.61), atol=1e-6)


def test_recording_that_is_all_within_a_few_ms_of_its_jumps():
    protocol = im.Protocol([(1, v, v) for v in (0, -60, 30)], holding=-120)
    data, truth = sodium_data(protocol, 0.002)
    fixed = {name: value for name, value in truth.items() if name not in ("a1", "g")}
    assert im.fit(SODIUM, data, fixed=fixed).parameters["a1"] == pytest.approx(12, rel=0.01)


def test_noisy_filtered_voltage_as_the_protocol(beattie, protocols):
    command = np.convolve(protocols[4].voltage(protocols[4].times(0.5)), np.ones(3) / 3, "valid")
    measured = sampled(command + np.random.default_rng(0).normal(0, 0.5, len(command)), 0.5)
    data = im.synthesize(beattie, measured, noise=0.03, seed=0, times=measured.times(0.5))
    assert_recovered(beattie, data, beattie.parameters)


@pytest.mark.parametrize("protocol", [pulses(20), SPIKES], ids=["steps", "waveform"])
def test_panels_converge_to_the_full_trace_with_exact_derivatives(protocol):
    data, truth = sodium_data(protocol, 0.02)
    sums = ChannelObjective(space := Space(SODIUM, {}), [data])
    x = space.encode(truth) + 0.05
    sums.use_mesh(4, x[None])
    point = sums.derivatives(x)
    assert point.sse == pytest.approx(sums.full_sse(x, point.scale), rel=1e-5)
    slopes = [(sums.value(x + h).sse - sums.value(x - h).sse) / 4e-4 for h in 1e-4 * np.eye(len(x))]
    assert_allclose(point.gradient[:-1], slopes, atol=1e-5 * np.abs(slopes).max())


def test_each_failure_gives_its_own_cause(monkeypatch):
    data, _ = sodium_data(pulses(20), 0.02)
    with pytest.raises(im.SolverError, match="rate am .* overflows"):
        im.fit(SODIUM, data, fixed={"a1": 1e9, "b1": 0.1}, starts=2)
    with monkeypatch.context() as patch:
        patch.setattr(objective, "_FINEST_LEVEL", 1)
        with pytest.raises(im.FitError, match="cannot be checked.* fastest rate is [0-9]+ per ms"):
            im.fit(SODIUM, data)
    monkeypatch.setattr(multistart, "_POLISH", [(1e-5, 1)])
    with pytest.raises(im.FitError, match="did not converge: the error was still falling"):
        im.fit(SODIUM, data, starts=1)
