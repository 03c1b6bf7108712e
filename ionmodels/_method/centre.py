"""The centre of a band: the mean prediction of fits that each leave out a part of the data.

A part is usually one member's data. Each of those fits has seen several designs, so it predicts
better than a member does. How much they differ is the centre's jackknife standard error (Efron and
Stein 1981, doi:10.1214/aos/1176345462).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, FitError, Notice, SolverError
from .member import AnyMember

_MOST_PARTS = 8  # to leave out in turn, so that the work grows only as the members do


class Jackknife(NamedTuple):
    """Fits that each leave out a part of the data."""

    fits: Sequence[AnyMember]
    warnings: list[Notice]

    def predict(self, design: object, times: ArrayLike | None = None) -> tuple[Array, Array]:
        """Their mean prediction, and its standard error."""
        predictions = np.array([fit.predict(design, times=times) for fit in self.fits])
        return predictions.mean(axis=0), predictions.std(axis=0) * np.sqrt(len(self.fits) - 1)


def leave_each_out(
    members: Sequence[AnyMember], labels: Sequence[int], pooled: Callable[[], AnyMember]
) -> Jackknife:
    """The jackknife's fits, which each leave out one *part* of the members.

    A part is usually one member. But members with the same label are alike, so they share a part.
    And if there would be too many parts, the members are dealt out in turn among fewer.
    """
    if len(set(labels)) == 1:  # one part would leave nothing to fit
        labels = range(len(members))
    parts = np.unique(labels, return_inverse=True)[1] % _MOST_PARTS

    def without(part: int) -> AnyMember:
        kept = [member for member, own in zip(members, parts, strict=True) if own != part]
        if len(kept) == 1:
            return kept[0]
        data = [each for member in kept for each in member.corrected]
        # They get the bounds of all the members, and one start, so that only their data differ.
        return members[0]._refit(members, data, starts=[pooled()], needs_errors=False)

    try:
        return Jackknife([without(part) for part in np.unique(parts)], [])
    except (FitError, SolverError) as error:
        data = members[0]._words.data
        text = (
            f"The members' {data}s could not be fitted together: {error}. So the band's centre is "
            f"the mean of the members, and the band may be too narrow. Look for a {data} that is "
            "unlike the others."
        )
        # The members differ more than the jackknife's fits would. We still scale their standard
        # deviation as the jackknife does, since that errs toward a large error.
        return Jackknife(members, [Notice(text, "not_pooled")])
