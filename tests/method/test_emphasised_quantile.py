"""The weighted quantile that sets the calibrated band's width."""

import numpy as np
import pytest

from ionmodels._method.calibration import emphasised_quantile


@pytest.mark.parametrize("share_of_zeros", [0, 0.5, 0.95, 1])
@pytest.mark.parametrize("coverage", [0.5, 0.9, 0.99])
def test_a_weight_counts_as_that_many_copies_of_its_value(share_of_zeros, coverage):
    rng = np.random.default_rng(0)
    needed = rng.exponential(size=500)
    needed[rng.random(500) < share_of_zeros] = 0
    weights = rng.integers(1, 6, size=500)
    expected = np.quantile(np.repeat(needed, weights), coverage, method="inverted_cdf")
    # A value's weight is the square root of its scale.
    assert emphasised_quantile(needed, weights**2.0, coverage) == expected
