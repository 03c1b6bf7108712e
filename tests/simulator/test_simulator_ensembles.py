"""The method on a model that is no channel."""

import pickle
import re
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import matplotlib.pyplot as plt
import numpy as np
import pytest
from decays import DECAY, decay, observed, one_decay, two_decays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import curve_fit

import ionmodels as im

DATA = observed(two_decays)
LATER = np.linspace(0, 12, 50)


@pytest.fixture(scope="module")
def ensemble():
    return im.fit_ensemble(DECAY, DATA)


def by_scipy(data, times):
    def curve(t, a, tau):
        return a * np.exp(-t / tau)

    design, values = (np.concatenate([getattr(d, k) for d in data]) for k in ("design", "values"))
    return curve(times, *curve_fit(curve, design, values, [1, 5], xtol=1e-12, ftol=1e-12)[0])


def test_bands_are_those_of_fits_by_scipy(ensemble):
    members = np.array([by_scipy([data], LATER) for data in DATA])
    band = ensemble.predict(LATER)
    assert_array_equal(band.times, LATER)
    assert_allclose([band.lower, band.upper], [members.min(0), members.max(0)], rtol=1e-3)
    quartiles = ensemble.predict(LATER, percentiles=(25, 75))
    assert_allclose(quartiles.lower, np.percentile(members, 25, axis=0), rtol=1e-3)
    left_out = [by_scipy([data for data in DATA if data is not own], LATER) for own in DATA]
    assert_allclose(band.centre, np.mean(left_out, axis=0), rtol=1e-3)
    assert_allclose(ensemble.pooled.predict(LATER), by_scipy(DATA, LATER), rtol=1e-3)
    wide = ensemble.predict(LATER, posterior=0.99)
    assert (wide.lower < band.lower).all() and (wide.upper > band.upper).all()


@pytest.mark.slow
@pytest.mark.parametrize("points", [10, 200])
def test_calibrated_band_of_a_right_model_holds_about_its_share(points):
    held = []
    for seed in range(20):
        fitted = im.fit_ensemble(DECAY, observed(one_decay, seed, points), starts=1)
        unseen = observed(one_decay, 100 + seed, 500)[-1]
        held.append(fitted.predict(unseen, coverage=0.9).summary(unseen)["coverage"])
    assert np.mean(held) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("size", [1e-15, 1e9])
def test_calibrated_band_scales_with_the_unit(ensemble, size):
    scaled = [im.Observations(data.design, size * data.values) for data in DATA]
    band = im.fit_ensemble(DECAY, scaled).predict(LATER, coverage=0.9)
    assert_allclose(band.width / size, ensemble.predict(LATER, coverage=0.9).width, rtol=0.01)


def test_wrong_model_disagrees_and_ranks_last(ensemble):
    def two(p, times):
        return np.exp(-times / p["fast"]) + np.exp(-times / p["slow"])

    right = im.fit_ensemble(im.Simulator(two, {"fast": 0.5, "slow": 5}), DATA)
    assert ensemble.disagreement.is_beyond_noise and not right.disagreement.is_beyond_noise
    assert list(im.rank_models([ensemble, right]).index) == ["two", "decay"]
    error = np.sqrt(np.mean((by_scipy(DATA[:1], DATA[2].design) - DATA[2].values) ** 2))
    assert ensemble.cross_validate().loc["early", "late"] == pytest.approx(error, rel=1e-3)
    with pytest.raises(ValueError, match="same data sets"):
        im.rank_models([ensemble, im.fit_ensemble(DECAY, DATA[::-1])])


def test_ranking_counts_no_shared_data_as_unseen():
    control, one, other = DATA[:3]
    shared = im.fit_ensemble(DECAY, [[control, one], [control, other]])
    errors = [
        np.sqrt(np.mean((by_scipy([control, seen], unseen.design) - unseen.values) ** 2))
        for seen, unseen in [(one, other), (other, one)]
    ]
    assert im.rank_models([shared])["cross_rmse"].item() == pytest.approx(np.mean(errors), rel=1e-3)


def test_percentiles_that_look_like_fractions_get_a_warning(ensemble):
    with pytest.warns(UserWarning, match=r"give percentiles=\(5, 95\)"):
        ensemble.predict(LATER, percentiles=(0.05, 0.95))


def test_apply_gives_the_range_of_any_quantity(ensemble):
    spread = ensemble.apply(lambda fit: fit.parameters["tau"])
    taus = ensemble.parameters["tau"]
    assert_array_equal(spread.values, taus)
    assert (spread.lower, spread.upper, spread.names) == (min(taus), max(taus), tuple(taus.index))
    curves = ensemble.apply(lambda fit: fit.predict(LATER))
    assert_array_equal(curves.upper, ensemble.predict(LATER).upper)


@pytest.mark.parametrize(
    "function, named",
    [
        (lambda fit: np.nan, "the result for the member early has the value NaN"),
        (lambda fit: None, "member early must be real numbers, not None"),
        (lambda fit: np.ones(len(fit.name)), r"shape \(5,\) for the member early, but \(6,\)"),
        (lambda fit: float("x"), "This was for the member early"),
    ],
)
def test_apply_names_the_member_that_fails(ensemble, function, named):
    with pytest.raises(ValueError, match=named):
        ensemble.apply(function)


def test_band_keeps_to_its_design(ensemble):
    with pytest.raises(ValueError, match="another design than the prediction"):
        ensemble.predict(DATA[0]).summary(DATA[1])
    design = DATA[0].design.copy()
    band = ensemble.predict(design)
    design += 5
    assert band.summary(DATA[0]) == ensemble.predict(DATA[0]).summary(DATA[0].values)
    assert_array_equal(band.centre, ensemble.predict(DATA[0]).centre)


def test_control_on_which_all_agree_does_not_make_members_alike(ensemble):
    shifted = im.Simulator(
        lambda p, times: decay(p, times) + (times > 100), DECAY.parameters, DECAY.bounds
    )
    control = im.Observations(np.array([1e5]), [1.0])
    band = im.fit_ensemble(shifted, [[control, DATA[0]], *DATA[1:]]).predict(LATER, coverage=0.9)
    assert_allclose(band.width, ensemble.predict(LATER, coverage=0.9).width, rtol=0.02)


def test_warnings_name_the_member_and_too_few_samples():
    data = observed(one_decay, points=5)
    designs = [np.linspace(0, 1e-3, 5), *(each.design for each in data)]
    values = [data[0].values[:1] + np.arange(5) % 2 / 100, *(each.values for each in data)]
    unnamed = list(map(im.Observations, designs, values))[::-1]
    with pytest.warns(
        im.IdentifiabilityWarning, match=r"Member data \(5\): data does not identify"
    ):
        ensemble = im.fit_ensemble(DECAY, unnamed)
    with pytest.warns(UserWarning, match="25 training samples are too few .* 99%"):
        ensemble.predict(LATER, coverage=0.99)


def said_and_drawn():
    """Every text of a session that meets each warning."""
    again = [observed(two_decays, seed)[0] for seed in range(3)]
    again[0] = im.Observations(
        again[0].design, 0.001 * again[0].values + again[1].values - again[2].values
    )
    with pytest.warns(UserWarning) as caught:
        ensemble = im.fit_ensemble(DECAY, again)
        bands = [
            ensemble.predict(LATER, **kind) for kind in ({"coverage": 0.9}, {"posterior": 0.9})
        ]
    assert {warning.message.kind for warning in caught} >= {"unidentified", "repeats", "no_spread"}
    yield from (str(warning.message) for warning in caught)
    for value in DECAY, again[0], ensemble, ensemble.fits[0], *bands:
        yield repr(value)
        yield getattr(value, "_repr_html_", str)()
        if hasattr(value, "plot"):
            yield from (text.get_text() for text in value.plot().figure.findobj(plt.Text))
            plt.close()


def test_no_word_is_of_channels():
    words = re.findall(
        r"\b(?:nA|mV|ms|µS|protocols?|currents?|recordings?)\b", " ".join(said_and_drawn())
    )
    assert not words


def test_what_cannot_be_saved_or_is_for_channels_says_so(ensemble, tmp_path):
    with pytest.raises(TypeError, match="simulator decay cannot be saved"):
        ensemble.save(tmp_path / "decay.npz")
    assert not list(tmp_path.iterdir())
    for function in im.measure_drift, im.design_protocol:
        with pytest.raises(TypeError, match="only for channels"):
            function(ensemble)
    with pytest.raises(TypeError, match="no option 'strats'"):
        im.fit_ensemble(DECAY, DATA, strats=3)
    copy = pickle.loads(pickle.dumps(ensemble))
    assert_array_equal(copy.predict(LATER).centre, ensemble.predict(LATER).centre)


def test_workers_give_the_same_members_or_say_what_cannot_reach_them(ensemble):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert im.fit_ensemble(DECAY, DATA, executor=pool).parameters.equals(ensemble.parameters)
        local = im.Simulator(lambda p, times: decay(p, times), DECAY.parameters)
        with pytest.raises(TypeError, match="function of simulator cannot be sent to a worker"):
            im.fit_ensemble(local, DATA, executor=pool)
        locked = [im.Observations(threading.Lock(), data.values) for data in DATA]
        with pytest.raises(TypeError, match="a design cannot be sent to a worker"):
            im.fit_ensemble(DECAY, locked, executor=pool)
