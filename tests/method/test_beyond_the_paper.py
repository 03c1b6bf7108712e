import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import ionmodels as im
from ionmodels._method.bands import posterior_band


def coverage(ensemble, data, level=0.9):
    return ensemble.predict(data, coverage=level).summary(data)["coverage"]


def test_calibrated_band_covers_unseen_protocols_in_case_2(discrepant, wang, wang_data):
    assert 0.85 <= coverage(discrepant, wang_data[0]) <= 0.95
    unseen = [
        im.synthesize(wang, im.random_protocol(seed=i), noise=0.03, seed=100 + i) for i in range(20)
    ]
    assert 0.87 <= np.mean([coverage(discrepant, data) for data in unseen]) <= 0.93


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.25, 0.5, 1, 2, 4])
def test_calibrated_band_covers_d0_in_case_1(beattie, beattie_data, scale):
    ensemble = im.fit_ensemble(beattie, beattie_data[1:], fixed={"g": scale * 0.1524}, starts=5)
    assert 0.85 <= coverage(ensemble, beattie_data[0]) <= 0.95


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_correct_model_gets_the_noise_band(beattie, beattie_data, level):
    ensemble = im.fit_ensemble(beattie, beattie_data[1:4], starts=1)
    width = ensemble.predict(beattie_data[0], coverage=level).width.mean()
    assert width == pytest.approx(2 * 0.03 * norm.ppf((1 + level) / 2), rel=0.03)


def test_calibration_ignores_the_predicted_data_and_the_choice_of_times(discrepant, wang_data):
    data = wang_data[0]
    band = discrepant.predict(data, coverage=0.9)
    blank = im.Recording(data.protocol, np.zeros(len(data.times)), data.reversal)
    assert_array_equal(discrepant.predict(blank, coverage=0.9).upper, band.upper)
    part = discrepant.predict(data.protocol, times=data.times[30_000:31_000], coverage=0.9)
    assert_allclose(part.upper, band.upper[30_000:31_000], atol=1e-6)


def test_interval_score_by_hand():
    band = im.Band(np.arange(3.0), np.zeros(3), np.ones(3), np.eye(3), ("a", "b", "c"))
    assert band.interval_score([-1, 0.5, 3], coverage=0.9) == pytest.approx(21)
    assert band.calibration is None
    with pytest.raises(ValueError, match="give the coverage"):
        band.interval_score([-1, 0.5, 3])


def test_posterior_band_matches_sampling():
    means, errors = np.array([[0.0], [1.0], [5.0]]), np.array([[1.0], [0.1], [2.0]])
    draws = np.random.default_rng(0).normal(means, errors, (3, 400_000))
    assert_allclose(
        np.ravel(posterior_band(means, errors, 0.8)), np.quantile(draws, [0.1, 0.9]), atol=0.01
    )


@pytest.mark.slow
def test_posterior_band_covers_the_truth_at_its_stated_rate(beattie, protocols):
    times, held = protocols[0].times(20.0), []
    truth = im.simulate(beattie, protocols[0], times=times)
    for seed in range(100):
        data = im.synthesize(
            beattie, protocols[4], noise=0.1, seed=seed, times=protocols[4].times(2.0)
        )
        band = im.Ensemble([im.fit(beattie, data, starts=1)] * 2).predict(
            protocols[0], times=times, posterior=0.8
        )
        held.append(band.summary(truth)["coverage"])
    assert np.mean(held) == pytest.approx(0.8, abs=0.07)


def test_wang_wins_on_wang_data(discrepant, wang, wang_data):
    ranking = im.rank_models([discrepant, im.fit_ensemble(wang, wang_data[1:], starts=3)])
    assert list(ranking.index) == ["wang", "beattie"]
    assert ranking.loc["wang", "cross_rmse"] == pytest.approx(0.03, rel=0.01)
    assert ranking.loc["wang", "width"] < ranking.loc["beattie", "width"] / 10


@pytest.mark.filterwarnings("ignore::ionmodels.IdentifiabilityWarning")
def test_beattie_holds_its_own_on_beattie_data(beattie, beattie_data, discrepant):
    ensembles = [
        im.fit_ensemble(m, beattie_data[2:5], starts=6) for m in (im.load_model("kemp"), beattie)
    ]
    errors = im.rank_models(ensembles)["cross_rmse"]
    assert errors["beattie"] <= errors["kemp"] + 0.03 / np.sqrt(2 * 154_000)
    with pytest.raises(ValueError, match="same recordings"):
        im.rank_models([ensembles[0], discrepant])


def test_design_keeps_to_the_limits_and_divides_the_members(discrepant, protocols, tmp_path):
    limits = {"voltages": (-100, 40), "shortest": 25, "steps": 12, "duration": 4000}
    design = im.design_protocol(discrepant, seed=0, **limits)
    durations, starts, ends = design.segments.T
    assert len(durations) == 12 and durations.min() >= 25 and design.duration == 4000
    assert starts.min() >= -100 and starts.max() <= 40 and (starts == ends).all()
    rivals = [*protocols, *(im.random_protocol(seed=i, **limits) for i in range(30))]
    widths = [discrepant.predict(protocol).width.mean() for protocol in [design, *rivals]]
    assert widths[0] > max(*widths[1:7], np.quantile(widths[7:], 0.75))
    for name in ("design.csv", "design.mmt"):
        design.save(tmp_path / name)
        assert im.load_protocol(tmp_path / name) == design


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_design_makes_a_better_member_than_a_random_protocol(discrepant, beattie, wang):
    def record(protocol, seed):
        return im.synthesize(wang, protocol, noise=0.03, seed=seed, times=protocol.times(1))

    tests = [record(im.random_protocol(seed=(1, i)), (2, i)) for i in range(15)]

    def errors(protocol):
        member = im.fit(beattie, record(protocol, 3))
        larger = im.Ensemble([*discrepant.fits, member])
        bands = [(larger.predict(test, coverage=0.9), test) for test in tests]
        found = [(b.interval_score(t), b.summary(t)["midpoint_rmse"]) for b, t in bands]
        return *np.mean(found, axis=0), len(member.unidentified)

    designed = np.mean([errors(im.design_protocol(discrepant, seed=(4, i))) for i in range(5)], 0)
    random = np.mean([errors(im.random_protocol(seed=(5, i))) for i in range(15)], 0)
    assert (designed[:2] < random[:2]).all() and designed[2] == 0


@pytest.mark.slow
def test_design_that_cannot_identify_the_model_says_so(discrepant):
    with pytest.warns(im.IdentifiabilityWarning, match="does not identify p1"):
        im.design_protocol(discrepant, voltages=(-120, -70), steps=4, duration=500)


def test_impossible_limits_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        im.random_protocol(seed=0, steps=100, shortest=50, duration=1000)
    with pytest.raises(ValueError, match="holding"):
        im.random_protocol(seed=0, voltages=(-40, 40))
