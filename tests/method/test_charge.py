"""The interval for the integral of a band."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

import ionmodels as im
from ionmodels._method.charge import Residuals, find_factors

BEAT = 3400, 3740
LINE = im.Simulator(lambda p, times: p["a"] + p["b"] * times, {"a": 1.0, "b": 1.0})


def by_hand(times, *currents):
    currents = np.array(currents, float)
    names = tuple("abc"[: len(currents)])
    return im.Band(np.array(times, float), currents.min(0), currents.max(0), currents, names)


def noisy_line(times, rng):
    return im.Observations(times, 2 + 3 * times + rng.normal(0, 0.1, len(times)))


def lines(seed):
    rng = np.random.default_rng(seed)
    data = [noisy_line(np.linspace(0, end, 200), rng) for end in (1, 2, 3)]
    return im.fit_ensemble(LINE, data, starts=1)


@pytest.mark.parametrize("seed", range(5))
def test_straight_lines_are_exact_at_uneven_unsorted_and_repeated_times(seed):
    rng = np.random.default_rng(seed)
    times = rng.permutation(np.r_[0, 10, 5, 5, rng.uniform(0, 10, 200)])
    start, end = rng.uniform(0, 4), rng.uniform(6, 10)
    area = (end**2 - start**2) / 2
    found = by_hand(times, times, 2 * times, 4 * times).charge(start, end)
    assert_allclose(found, [area, 2 * area, 4 * area])


def test_members_that_cross_have_one_charge():
    times = np.linspace(0, 2, 21)
    assert_allclose(by_hand(times, times, 2 - times).charge(0, 2), [2, 2, 2])


def test_window_may_lie_between_two_samples():
    assert_allclose(by_hand([0, 1, 2], [0, 4, 0], [0, 4, 0]).charge(0.25, 0.5), 0.375)


def test_gap_is_bridged_unless_it_is_most_of_the_window():
    times = np.r_[0:10:0.1, 15:30:0.1]
    band = by_hand(times, times, times)
    assert_allclose(band.charge(12, 20), (20**2 - 12**2) / 2)
    for window in (11, 12), (9, 16):
        with pytest.raises(ValueError, match="mostly in a gap"):
            band.charge(*window)


@pytest.mark.parametrize(
    "window, message",
    [
        ((2, 1), "end must come after start"),
        ((1, 1), "end must come after start"),
        ((np.nan, 1), "start must be"),
        ((0, np.inf), "end must be"),
        (("0", 1), "start must be a number"),
        ((-0.1, 1), "outside the prediction, from 0 to 4"),
        ((0, 4.1), "outside the prediction, from 0 to 4"),
    ],
)
def test_bad_window_is_refused(window, message):
    with pytest.raises(ValueError, match=message):
        by_hand(range(4), np.ones(4), np.ones(4)).charge(*window)


def test_band_without_enough_to_go_on_is_refused():
    with pytest.raises(ValueError, match="two or more times"):
        by_hand([1], [1], [2]).charge(0, 1)
    band = replace(by_hand([0, 1], [1, 1], [2, 2]), calibration={"coverage": 0.9})
    with pytest.raises(ValueError, match=r"needs a band from Ensemble\.predict"):
        band.charge(0, 1)


def test_factor_of_an_offset_is_constant_and_that_of_noise_falls_as_a_root():
    times = np.arange(200_000.0)
    ones = np.ones(len(times))
    offset = find_factors([Residuals(times, -ones, 4 * ones)], 0.9)
    assert_allclose(offset.values, 1.2 / 4)
    noise = np.random.default_rng(0).normal(size=len(times))
    factors = find_factors([Residuals(times, noise, ones)], 0.9)
    for length in 25, 100, 400:
        assert factors.at(length) == pytest.approx(1.2 * 1.645 / np.sqrt(length), rel=0.12)


def test_uncalibrated_bands_give_the_charges_of_their_members(discrepant, protocols):
    times = np.linspace(*BEAT, 500)
    band = discrepant.predict(protocols[0], times=times)
    charges = trapezoid(band.predictions, times)
    centre = trapezoid(band.centre, times)
    assert_allclose(band.charge(*BEAT), [charges.min(), centre, charges.max()])
    quartiles = discrepant.predict(protocols[0], times=times, percentiles=(25, 75))
    assert_allclose(quartiles.charge(*BEAT)[::2], np.sort(charges)[[1, 3]])
    with pytest.raises(ValueError, match="posterior band has no interval"):
        discrepant.predict(protocols[0], times=times, posterior=0.9).charge(*BEAT)


def test_window_reaches_the_end_of_the_protocol_and_no_further(discrepant):
    hold = im.Protocol([(100, 0, 0)], holding=0)  # so the current is steady
    for times in None, [0, 30, 60, 90], [0, 50, 100]:
        band = discrepant.predict(hold, times=times)
        assert_allclose(band.charge(0, 100)[::2], [100 * band.lower[0], 100 * band.upper[0]])
        with pytest.raises(ValueError, match="outside the prediction, from 0 to 100"):
            band.charge(0, 100.05)


def test_intervals_grow_with_the_level_and_hold_the_true_beats(discrepant, wang, protocols):
    d0 = protocols[0]
    times = 3300 + 2700 * np.linspace(0, 1, 20_000) ** 1.5
    true = im.simulate(wang, d0, times=times)
    levels = 0.5, 0.8, 0.9, 0.95
    bands = [discrepant.predict(d0, times=times, coverage=level) for level in levels]
    for window in BEAT, (3895, 4240), (5300, 5900):
        lower, centre, upper = np.transpose([band.charge(*window) for band in bands])
        assert (np.diff(upper) > 0).all()
        assert_allclose((lower + upper) / 2, centre)
        inside = (window[0] <= times) & (times <= window[1])
        assert lower[2] < trapezoid(true[inside], times[inside]) < upper[2]
        assert upper[2] < trapezoid(bands[2].upper[inside], times[inside])
        even = discrepant.predict(d0, coverage=0.9).charge(*window)
        assert_allclose(even, [lower[2], centre[2], upper[2]], atol=0.01 * centre[2])


def test_loaded_ensemble_gives_the_same_charge(discrepant, protocols, tmp_path):
    discrepant.save(tmp_path / "saved.npz")
    loaded = im.load_ensemble(tmp_path / "saved.npz")
    found, wanted = (own.predict(protocols[0], coverage=0.9) for own in (loaded, discrepant))
    assert_allclose(found.charge(*BEAT), wanted.charge(*BEAT), rtol=1e-3)


def test_right_model_holds_about_the_stated_share_of_noisy_integrals():
    rng = np.random.default_rng(100)
    times = np.linspace(0, 2, 201)
    held = []
    for seed in range(8):
        band = lines(seed).predict(times, coverage=0.8)
        for first in range(0, 200, 10):
            lower, _, upper = band.charge(times[first], times[first + 10])
            part = noisy_line(times[first : first + 11], rng)
            held.append(lower <= trapezoid(part.values, part.design) <= upper)
    assert 0.75 <= np.mean(held) <= 0.95


def test_calibrated_band_pickles_without_its_model():
    band = lines(0).predict(np.linspace(0, 2, 50), coverage=0.9)
    stored = pickle.dumps(band)  # the simulator's lambda could not be pickled
    assert len(stored) < 10_000
    assert pickle.loads(stored).charge(0, 2) == band.charge(0, 2)
    assert band.charge(0, 2)[1] == pytest.approx(10, abs=0.05)
    with pytest.raises(ValueError, match="outside the prediction, from 0 to 2"):
        band.charge(0, 2.01)


@pytest.mark.parametrize(
    "function, message",
    [
        (lambda p, end: p["a"] * np.linspace(0, end, 30), "no time axis"),
        (
            lambda p, end: p["a"] * np.linspace([0, 1], end, 30),
            "one output, but this prediction has 2",
        ),
    ],
)
def test_simulator_needs_one_output_along_an_axis(function, message):
    rng = np.random.default_rng(0)
    data = [im.Observations(end, rng.normal(function({"a": 2}, end), 0.1)) for end in (2, 3, 4)]
    band = im.fit_ensemble(im.Simulator(function, {"a": 1.0}), data).predict(5, coverage=0.8)
    with pytest.raises(ValueError, match=message):
        pickle.loads(pickle.dumps(band)).charge(0, 5)
