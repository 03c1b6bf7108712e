"""Whether the members differ by more than the noise of their data explains."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .member import AnyMember

_RARE = 0.001  # how often a right model may seem to disagree
_ROUNDING = 1e-4  # of the data's RMS; a search may stop this far from its optimum


class Disagreement(NamedTuple):
    """``ratio`` is how far the members' fits differ, over how far noise would make them differ."""

    ratio: float
    is_beyond_noise: bool


def find_disagreement(members: Sequence[AnyMember], together: AnyMember) -> Disagreement:
    """A likelihood-ratio test of one set of parameters for all the data, against one for each.

    If the model is right, the rise in the sum of squares from sharing them is the noise's variance
    times a chi-squared number (Wilks 1938). We take that variance from the noisiest member.
    """
    from scipy.special import chdtrc

    rise = max(_squared_error(together) - sum(map(_squared_error, members)), 0.0)
    separate = sum(len(member._free) for member in members)
    degrees = max(separate - len(together._free), 1)
    variance = max(1e-60, *(member._noise_variance() for member in members))
    rounding = _ROUNDING**2 * sum(
        float(data._values @ data._values) for data in together.recordings
    )
    if rise < rounding:  # data with no noise must not disagree by the search's own error
        variance = max(variance, rounding / degrees)
    statistic = rise / variance
    return Disagreement(math.sqrt(statistic / degrees), bool(chdtrc(degrees, statistic) < _RARE))


def _squared_error(fit: AnyMember) -> float:
    return fit.rmse**2 * sum(len(data._values) for data in fit.recordings)
