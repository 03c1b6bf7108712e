"""How the calibrated band, centre ± √(floor² + (κ · s)²), is fitted to the training data.

The *local scale* s says where the band should be wide. It should be wide where the members
disagree, so we start from half their spread, h. But h shrinks to nothing wherever their curves
happen to cross. So we add a second measure, the jackknife standard error j of the centre:

    s² = h² + ½ · RMSE · j

The RMSE is the centre's, on the training data. So the worse the model fits, the more j counts.
This form has no derivation: it did best among those that we tried.

There are two exceptions. A member whose data leave a parameter to chance would make h far too
large, so it is first *anchored*: fitted again with that parameter fixed (see `anchor`). And if the
spread says little of the error, s is the size of the centre instead (see `calibrate`).

The *floor* is the radius that holds the wanted share of the noise. We measure the noise by each
member's own errors where the output is least, since a current at rest has no other error. A model
that is wrong there too gets a higher floor.

*κ* is the smallest factor with which the band holds the wanted share of the training data. In that
share, a sample counts for more where s is large. Otherwise the many samples at rest would decide
the width everywhere. The centre has seen these data, so its errors on a new design will be larger.
We multiply κ by an allowance for that.

The constants below are ours. book/appendix_calibration.md shows how they were chosen.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, FitError, SolverError
from .bands import calibrated_band, interval_score
from .centre import Jackknife
from .member import AnyMember, Data

_ALLOWANCE = np.sqrt(2)
_JACKKNIFE_WEIGHT = 0.5
_EMPHASIS = 0.5  # a sample counts by this power of its local scale
# The size of the output is a second choice for the local scale. It is taken only if its interval
# score, at this coverage, is below this share of the first choice's.
_SCORED_COVERAGE = 0.9
_SCORE_MARGIN = 0.9
_QUIET_SHARE = 0.1  # of a member's samples, with the least output, which show its noise
_FEWEST_QUIET = 50  # samples; with fewer, a high quantile of the noise would come out too low
# So that all members have the same weight, each gives the same number of evenly spaced samples,
# with repeats if it has few. They give about the first count in all, and each at least the second.
_SAMPLES = 100_000
_FEWEST_SAMPLES = 2000


class ErrorPredictors(NamedTuple):
    """What is known of a prediction's error without its data, at each sample."""

    centre: Array
    jackknife_error: Array
    spread: Array  # from the lowest member to the highest

    def local_scale(self, rmse: float, follows_spread: bool) -> Array:
        if follows_spread:
            scale = np.sqrt(
                (self.spread / 2) ** 2 + _JACKKNIFE_WEIGHT * rmse * self.jackknife_error
            )
        else:
            scale = np.abs(self.centre)
        return np.asarray(scale.clip(1e-10 * rmse + 1e-100))  # since errors are divided by it


class Constants(NamedTuple):
    """What the calibration finds for one coverage."""

    coverage: float
    kappa: float
    floor: float
    rmse: float
    follows_spread: bool


@dataclass(frozen=True, eq=False)
class Calibration:
    """The training data, as the calibration sees them."""

    errors: Array  # of the centre, in size
    predictors: ErrorPredictors  # at the same samples
    noises: Sequence[Array]  # each member's own errors where its output is least, in size
    follows_spread: bool = True  # if not, the local scale is the size of the centre

    def constants(self, coverage: float, allowance: float = _ALLOWANCE) -> Constants:
        floor = float(np.median([np.quantile(noise, coverage) for noise in self.noises]))
        rmse = float(np.sqrt(np.mean(self.errors**2)))
        local_scale = self.predictors.local_scale(rmse, self.follows_spread)

        # Each sample needs its own κ to be inside the band. We take a weighted quantile of those.
        needed = np.sqrt((self.errors**2 - floor**2).clip(0)) / local_scale
        kappa = emphasised_quantile(needed, local_scale, coverage)
        return Constants(coverage, float(allowance * kappa), floor, rmse, self.follows_spread)

    def score(self) -> float:
        """The band's interval score on the training data, which need no allowance."""
        found = self.constants(_SCORED_COVERAGE, allowance=1.0)
        local_scale = self.predictors.local_scale(found.rmse, self.follows_spread)
        # The errors are distances from the centre, so we score a band around zero against them.
        edges = calibrated_band(np.zeros(1), local_scale, found.kappa, found.floor)
        return interval_score(*edges, self.errors, _SCORED_COVERAGE)


def emphasised_quantile(needed: Array, scale: Array, coverage: float) -> float:
    """The quantile at ``coverage``, in which a value counts for more where its scale is large.

    No value in ``needed`` may be negative.
    """
    # Many values are zero, and ties are slow to sort. So the zeros go first, unsorted.
    zeros = np.flatnonzero(needed == 0)
    others = np.flatnonzero(needed != 0)
    order = np.concatenate([zeros, others[needed[others].argsort()]])
    weights = np.cumsum(scale[order] ** _EMPHASIS)
    return float(needed[order[np.searchsorted(weights, coverage * weights[-1])]])


def calibrate(
    members: Sequence[AnyMember], anchored: Sequence[AnyMember], jackknife: Jackknife, differ: bool
) -> Calibration:
    """Compare the centre with each member's data. The spread is that of the ``anchored`` members.

    The size of the output takes the place of the spread if the members hardly ``differ``, or if
    it scores clearly better. That can happen when a parameter is fixed at a wrong value.
    """
    count = max(_SAMPLES // len(members), _FEWEST_SAMPLES)
    thinned = []
    noises = []
    for member in members:
        each = [_compare(member, data, anchored, jackknife) for data in member.corrected]
        compared = _joined(each)
        chosen = np.linspace(0, len(compared.error) - 1, count).round().astype(int)
        thinned.append(_Compared(*(column[chosen] for column in compared)))
        noises.append(_noise(member, compared))

    every = _joined(thinned)
    predictors = ErrorPredictors(every.centre, every.jackknife_error, every.spread)
    by_spread = Calibration(every.error, predictors, noises)
    by_size = replace(by_spread, follows_spread=False)
    if not differ or by_size.score() < _SCORE_MARGIN * by_spread.score():
        return by_size
    return by_spread


def anchor(member: AnyMember, pooled: Callable[[], AnyMember]) -> AnyMember:
    """The member fitted again, with its unidentified parameters fixed at the pooled fit's values.

    A parameter is *unidentified* if the member's data leave it to chance. Its effect on a
    prediction then says nothing of the model's error. The *pooled fit*, which is one fit to all the
    members' data, estimates it better.
    """
    if not member.unidentified:
        return member
    try:
        also_fixed = {name: pooled().parameters[name] for name in member.unidentified}
        if len(also_fixed) == len(member._free):
            return pooled()
        starts = [member, pooled()]
        return member._refit(
            [member], member.corrected, starts=starts, also_fixed=also_fixed, needs_errors=False
        )
    except (FitError, SolverError, ValueError):
        return member  # which leaves the band wider


def extremes(
    fits: Sequence[AnyMember], design: object, times: ArrayLike | None = None
) -> tuple[Array, Array]:
    """The lowest and the highest prediction. They are taken in turn, to save memory."""
    lowest = fits[0].predict(design, times=times)
    highest = lowest.copy()
    for fit in fits[1:]:
        prediction = fit.predict(design, times=times)
        np.minimum(lowest, prediction, out=lowest)
        np.maximum(highest, prediction, out=highest)
    return lowest, highest


class _Compared(NamedTuple):
    """The predictions beside a member's data, at each sample. Errors are given in size."""

    error: Array  # of the centre
    centre: Array
    jackknife_error: Array
    spread: Array
    own_error: Array  # of the member
    size: Array  # of the largest prediction


def _joined(parts: Sequence[_Compared]) -> _Compared:
    return _Compared(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def _compare(
    member: AnyMember, data: Data, anchored: Sequence[AnyMember], jackknife: Jackknife
) -> _Compared:
    centre, jackknife_error = jackknife.predict(data)
    lowest, highest = extremes(anchored, data)
    return _Compared(
        error=np.abs(data._values - centre),
        centre=centre,
        jackknife_error=jackknife_error,
        spread=highest - lowest,
        own_error=np.abs(data._values - member.predict(data)),
        size=np.maximum(np.abs(lowest), np.abs(highest)),
    )


def _noise(member: AnyMember, compared: _Compared) -> Array:
    """A member's errors where the output is least, enlarged for the noise that its fit took up."""
    samples, unknowns = member._samples_and_unknowns()
    share = min(max(_QUIET_SHARE, _FEWEST_QUIET / samples), 1.0)
    is_quiet = compared.size <= np.quantile(compared.size, share)
    return np.asarray(compared.own_error[is_quiet] * np.sqrt(samples / (samples - unknowns)))
