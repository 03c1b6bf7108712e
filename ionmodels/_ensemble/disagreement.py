"""Whether the members differ by more than the noise of their recordings explains."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._fitting import Fit, refit
from .._fitting.drift import Freedom, checked_freedom
from .._fitting.noise import noise_of_each
from .._fitting.result import fitted_currents, freedom_of
from .._model import Recording

_RARE = 0.001
_ROUNDING = 1e-4  # of the RMS current; a search may stop this far from its optimum


class Disagreement(NamedTuple):
    """``ratio`` is how far the members' fits differ, over how far noise would make them differ."""

    ratio: float
    is_beyond_noise: bool


def find_disagreement(fits: Sequence[Fit], pooled: Callable[[], Fit]) -> Disagreement:
    """A likelihood-ratio test of one parameter set for all the members against one for each.

    Correlated noise moves a fit no more than independent noise with its long-run variance would.
    So that variance is the test's yardstick, and it is taken from the noisiest recording.
    """
    from scipy.special import chdtrc

    recordings = [recording for fit in fits for recording in fit.recordings]
    together = _together(fits, recordings, pooled)
    excess = _squared_error(together) - sum(map(_squared_error, fits))
    degrees = sum(len(fit.standard_errors) for fit in fits) - len(together.standard_errors)
    rounding = _ROUNDING**2 * sum(float(r.current @ r.current) for r in recordings)
    variance = max(1e-60, *map(_long_run_variance, fits))
    statistic = max(excess, 0.0) / max(variance, rounding / max(degrees, 1) * (excess < rounding))
    return Disagreement(
        math.sqrt(statistic / max(degrees, 1)), bool(chdtrc(max(degrees, 1), statistic) < _RARE)
    )


def _together(
    fits: Sequence[Fit], recordings: Sequence[Recording], pooled: Callable[[], Fit]
) -> Fit:
    """With the leaks and scales that the members have, so that only their parameters are shared."""
    freedoms = [freedom_of(fit) for fit in fits]
    if set(freedoms) == {Freedom()}:
        return pooled()
    labels = [
        f"{group} of {i}" if group else "first"
        for i, (fit, freedom) in enumerate(zip(fits, freedoms, strict=True))
        for group in freedom.group_of_each(fit.recordings)
    ]
    freedom = checked_freedom(freedoms[0].leak, labels, len(labels))
    return refit(fits, recordings, freedom, measures_noise=False)


def _squared_error(fit: Fit) -> float:
    return fit.rmse**2 * sum(len(recording.times) for recording in fit.recordings)


def _long_run_variance(fit: Fit) -> float:
    noises = noise_of_each(fit.recordings, [fitted for _, fitted in fitted_currents(fit)])
    return max(noise.long_run_variance for noise in noises)
