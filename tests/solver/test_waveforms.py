"""Sampled waveforms go through a table. SciPy integrates each segment on its own."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import ionmodels as im
from ionmodels._solver.kernels.chain import Chain
from ionmodels._solver.traces import plan_sampling, waveform_table
from ionmodels._solver.traces.open_probability import solve_open_probability

SAMPLES = np.arange(3001)
SINE = -40 + 50 * np.sin(SAMPLES / 90) + 10 * np.sin(SAMPLES / 11)
SQUARE = np.where(SAMPLES // 700 % 2, 10, -90)
NOISY = SQUARE + np.random.default_rng(0).normal(0, 0.7, len(SAMPLES))
WARM = {"p1": 0.013, "p2": 0.077, "p3": 3.4e-4, "p4": 0.042}
WARM |= {"p5": 0.28, "p6": 0.025, "p7": 0.071, "p8": 0.021}
STIFF = dict(WARM, p5=30.0, p6=0.04, p7=0.7, p8=0.06)


def pieces(voltages, interval=0.1):
    return np.c_[np.full(len(voltages) - 1, interval), voltages[:-1], voltages[1:]]


WAVEFORMS = {
    "between steps": np.r_[[[20, -80, -80]], pieces(SINE), [[5, 40, 40]]],
    "noisy, at 50 kHz": pieces(NOISY, 0.02),
    "a third of a ms": pieces(SINE, 1 / 3),
    "held between samples": pieces(SINE)[:, [0, 1, 1]],
    "merged pieces": pieces(SINE) * np.c_[1 + (SAMPLES[1:] % 7 == 0) * 2, np.ones((3000, 2))],
    "off the grid": np.r_[[[20.03, -80, -80]], pieces(SINE)],
}


@pytest.fixture
def tables(monkeypatch):
    """Whether each table that was made had a usable cell."""
    made = []
    make = waveform_table._tabulate

    def noting(*arguments):
        table = make(*arguments)
        made.append(table.is_accurate.any())
        return table

    monkeypatch.setattr(waveform_table, "_tabulate", noting)
    return made


def gate(protocol, opening, closing):
    """Two states at each segment's start, by 100 exact steps of constant voltage in each."""
    durations, starts, ends = protocol.segments.T[..., None]
    shares = []
    for parts in 100, 200:
        voltages = starts + (ends - starts) * (np.arange(parts) + 0.5) / parts
        total = opening(voltages) + closing(voltages)
        kept, gained = np.ones(len(starts)), np.zeros(len(starts))
        decays = np.exp(-total * durations / parts)
        for decay, settled in zip(decays.T, (opening(voltages) / total).T, strict=True):
            kept, gained = kept * decay, settled + (gained - settled) * decay
        x = [opening(protocol.holding) / (opening(protocol.holding) + closing(protocol.holding))]
        for a, b in zip(kept[:-1], gained[:-1], strict=True):
            x.append(a * x[-1] + b)
        shares.append(np.array(x))
    return (4 * shares[1] - shares[0]) / 3


def beattie_current(protocol, p):
    def rate(prefactor, slope):
        return lambda v: prefactor * np.exp(slope * v)

    activated = gate(protocol, rate(p["p1"], p["p2"]), rate(p["p3"], -p["p4"]))
    recovered = gate(protocol, rate(p["p7"], -p["p8"]), rate(p["p5"], p["p6"]))
    return p["g"] * activated * recovered * (protocol.segments[:, 1] + 81.61)


@pytest.mark.parametrize("values", [{}, WARM, STIFF], ids=["default", "warm", "stiff"])
@pytest.mark.parametrize("name", WAVEFORMS)
def test_beattie_on_a_waveform(beattie, name, values, tables):
    protocol = im.Protocol(WAVEFORMS[name])
    current = im.simulate(beattie, protocol, parameters=values, times=protocol.edges[:-1])
    assert_allclose(current, beattie_current(protocol, {**beattie.parameters, **values}), atol=2e-6)
    assert any(tables) or name in ("off the grid", "held between samples")


@pytest.mark.parametrize("model", [im.load_model("kemp"), reference.random_model(4, 0)], ids=repr)
@pytest.mark.slow
def test_chains_on_a_waveform(model, tables):
    protocol = im.Protocol(pieces(-40 + (SINE[:801] + 40) / 4))
    expected = reference.current(model, protocol, protocol.times())
    assert_allclose(im.simulate(model, protocol), expected, atol=1e-7)
    assert tables and all(tables)
    opened = im.occupancies(model, protocol)[:, np.isin(model.states, model.open)].sum(axis=1)
    assert_allclose(
        model.parameters["g"] * opened * (protocol.voltage() + 81.61), expected, atol=1e-7
    )


def test_a_sample_does_not_depend_on_which_others_are_asked_for(beattie):
    protocol, rng = im.Protocol(WAVEFORMS["between steps"]), np.random.default_rng(0)
    times = np.append(protocol.times(0.025), protocol.duration)
    # One sample off the grid turns the table off.
    direct = im.simulate(beattie, protocol, parameters=WARM, times=np.r_[times, 0.0123])[:-1]
    every = slice(None, None, 4)
    for chosen in (
        slice(None),
        every,
        slice(2001, 9000, 10),
        [5000],
        rng.integers(len(times), size=99),
    ):
        current = im.simulate(beattie, protocol, parameters=WARM, times=times[chosen])
        assert_allclose(current, direct[chosen], atol=2e-7)
    assert_allclose(im.simulate(beattie, protocol, parameters=WARM), direct[every][:-1], atol=2e-7)


def test_times_that_change_in_place_are_read_again(beattie):
    times = np.arange(100.0)
    im.simulate(beattie, reference.MIXED, times=times)
    times += 50
    expected = im.simulate(beattie, reference.MIXED, times=times.tolist())
    assert_array_equal(im.simulate(beattie, reference.MIXED, times=times), expected)
    times[3] = np.nan
    with pytest.raises(ValueError, match="NaN at index 3"):
        im.simulate(beattie, reference.MIXED, times=times)


def test_tiny_open_probability_keeps_its_digits(beattie):
    values = {**WARM, "p5": 2.0, "p6": 0.0, "p7": 1e-9, "p8": 0.1, "g": 1e5}
    protocol = im.Protocol([(30, 40, 40), (20, 40, -90), (40, -90, 20)])
    fine = im.Protocol(pieces(protocol.voltage(np.arange(901) / 10)))
    expected = beattie_current(fine, values)
    assert_allclose(im.simulate(beattie, protocol, parameters=values), expected, atol=1e-6)


@pytest.mark.parametrize("segments", [WAVEFORMS["between steps"], reference.MIXED.segments])
def test_kernels_take_any_rates_as_piecewise_polynomials(segments):
    """A sigmoid, and a rate that jumps at -40 mV."""

    def rates(v):
        return np.array(
            [np.where(v < -40, 0.02, 0.1) * np.exp(v / 90), 0.3 / (1 + np.exp(-v / 12))]
        )

    origins, offsets = np.arange(-150.0, 70, 5), np.linspace(0.01, 4.99, 12)
    logs = np.zeros((1, len(origins), 7, 8))
    logs[0, ..., :2] = [np.polyfit(offsets, np.log(rates(o + offsets)).T, 6) for o in origins]
    chain = Chain(
        np.array([[0, 1], [1, 0]]), np.array([1.0, 0.0]), True, np.array([-40.0]), origins, logs
    )
    protocol = im.Protocol(segments)
    sampling = plan_sampling(protocol, None)
    opened = np.ones(sampling.samples.size)
    assert solve_open_probability(opened, chain, sampling)

    corners, voltages = np.repeat(protocol.edges, 2)[1:-1], protocol.segments[:, 1:].ravel()

    def derivative(time, x):
        closing, opening = rates(np.interp(time, corners, voltages))
        return opening * (1 - x) - closing * x

    first, options = rates(-80.0)[1:] / rates(-80.0).sum(), {"rtol": 1e-10, "atol": 1e-11}
    solved = solve_ivp(derivative, corners[[0, -1]], first, "LSODA", protocol.times(), **options)
    assert_allclose(opened, solved.y[0], atol=1e-6)
