"""The calibrated band on the action potentials of thirteen sets of real recordings."""

from dataclasses import replace

import kemp
import numpy as np
import pytest
import real_cell
from scipy.integrate import trapezoid
from scipy.stats import gmean

import ionmodels as im
from ionmodels._fitting import fit_channel
from ionmodels._fitting.faults.amplifier import faults_without_a_fit

# The geometric mean of the interval scores of release 3ce9503 at 90%, in nA.
RELEASED_SCORE = 0.4265


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_band_keeps_its_word_on_real_cells(beattie, cell_data, kemp_data):
    rows = []
    for *members, ap in [*real_cell.sets(cell_data), *kemp.sets(kemp_data, cell_data)]:
        ensemble = im.fit_ensemble(beattie, members)
        band, plain = ensemble.predict(ap, coverage=0.9), ensemble.predict(ap).summary(ap)
        found = band.summary(ap)
        gain = found["midpoint_rmse"] / plain["midpoint_rmse"]
        rows.append((found["coverage"], band.interval_score(ap), gain))
    coverage, scores, gains = np.transpose(rows)
    assert len(rows) == 13 and gmean(scores) <= 1.02 * RELEASED_SCORE
    assert np.abs(coverage - 0.9).mean() <= 0.04 and coverage.min() >= 0.8
    assert gmean(gains) < 1


def charge_coverage_and_score(band, ap, beats):
    """The score is at 90%, as a share of the charge."""
    lower, _, upper = np.transpose([band.charge(*beat) for beat in beats])
    insides = [(start <= ap.times) & (ap.times <= end) for start, end in beats]
    observed = np.array([trapezoid(ap.current[at], ap.times[at]) for at in insides])
    miss = np.abs(observed - observed.clip(lower, upper))
    return np.mean(miss == 0), np.mean(upper - lower + 20 * miss) / np.abs(observed).mean()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_charge_of_real_beats_is_held_and_beats_the_members_range(beattie, cell_data, kemp_data):
    beats = real_cell.beats(cell_data)
    levels = [None, 0.5, 0.8, 0.9, 0.95]  # None gives the members' range
    rows = []
    for *members, ap in [*real_cell.sets(cell_data), *kemp.sets(kemp_data, cell_data)]:
        ensemble = im.fit_ensemble(beattie, members)
        bands = [ensemble.predict(ap, coverage=level) for level in levels]
        rows.append([charge_coverage_and_score(band, ap, beats) for band in bands])
    coverage = dict(zip(levels, np.mean(rows, axis=0)[:, 0], strict=True))
    score = dict(zip(levels, gmean(np.array(rows)[:, :, 1]), strict=True))
    assert len(beats) == 17 and 0.85 <= coverage[0.9] <= 0.97
    assert score[0.9] <= 0.9 * score[None]
    assert coverage[0.5] < coverage[0.8] < coverage[0.9] < coverage[0.95]
    assert all(abs(coverage[level] - level) < 0.1 for level in levels[1:])


@pytest.mark.filterwarnings("ignore::ionmodels.IdentifiabilityWarning")
def test_unidentified_members_do_not_make_the_band_useless(beattie, cell_data):
    ((*members, ap),) = real_cell.sets(cell_data, [real_cell.FOUR])
    ensemble = im.fit_ensemble(beattie, members)
    assert [bool(fit.unidentified) for fit in ensemble.fits] == [False, True, True]
    band = ensemble.predict(ap, coverage=0.9)
    current = np.sort(np.abs(ap.current))[-len(ap.times) // 10 :].mean()
    flowing = band.summary(ap, flowing=True)
    assert flowing["width"] < 2 * current
    assert min(flowing["coverage"], band.summary(ap)["coverage"]) >= 0.9
    # The paper's band, and the members that both bands show, stay as they are.
    own = np.array([fit.predict(ap) for fit in ensemble.fits])
    assert np.array_equal(band.predictions, own)
    assert np.array_equal(ensemble.predict(ap).width, np.ptp(own, axis=0))


@pytest.mark.slow
def test_sound_real_recordings_get_no_warning_of_a_fault(beattie, cell_data, kemp_data):
    beattie_sets = real_cell.sets(cell_data, [*real_cell.CELSIUS, real_cell.FOUR])
    for *members, ap in [*beattie_sets, *kemp.sets(kemp_data, cell_data)]:
        for member in members:
            assert {w.kind for w in fit_channel(beattie, member).warnings} <= {"unidentified"}
        assert not list(faults_without_a_fit(beattie, beattie.parameters, [ap]))


@pytest.mark.parametrize(
    "kind, spoil",
    [
        ("clipping", lambda r: replace(r, current=r.current.clip(-1, 1))),
        ("reversal", lambda r: replace(r, reversal=r.reversal - 10)),
        ("unit", lambda r: replace(r, current=1000 * r.current)),
        ("offset", lambda r: replace(r, current=r.current + 0.05)),
    ],
)
def test_fault_put_into_a_real_recording_is_named(beattie, cell_data, kind, spoil):
    fit = fit_channel(beattie, spoil(real_cell.read(cell_data, "sine_wave")))
    assert fit.warnings[0].kind == kind
