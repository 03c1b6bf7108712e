"""The calibrated band on the action potentials of thirteen sets of real recordings."""

import kemp
import numpy as np
import pytest
import real_cell
from scipy.stats import gmean

import ionmodels as im

# The geometric mean of the interval scores of release c8c4dea at 90%, in nA.
RELEASED_SCORE = 0.5589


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
    assert len(rows) == 13 and gmean(scores) <= 0.78 * RELEASED_SCORE
    assert np.abs(coverage - 0.9).mean() <= 0.04 and coverage.min() >= 0.8
    assert gmean(gains) < 1
