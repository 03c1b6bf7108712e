"""Fits to the recordings of several members together, and the prediction that they give."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array, Notice, SolverError
from .._fitting import Fit, FitError, refit
from .._model import Protocol, Recording

_MOST = 8  # parts to leave out, so that the work is linear in the members


class Jackknife(NamedTuple):
    """Fits that each leave out a part of the data."""

    fits: Sequence[Fit]
    warnings: list[Notice]

    def predict(self, target: Protocol | Recording, times: Array | None) -> tuple[Array, Array]:
        """Their mean prediction, and its jackknife standard error."""
        currents = np.array([fit.predict(target, times=times) for fit in self.fits])
        return currents.mean(axis=0), currents.std(axis=0) * np.sqrt(len(currents) - 1)


def corrected_data(fits: Sequence[Fit]) -> list[Recording]:
    return [recording for fit in fits for recording in fit.corrected]


def leave_each_out(
    fits: Sequence[Fit], labels: Sequence[int], pooled: Callable[[], Fit]
) -> Jackknife:
    """Members with the same label are alike, and are left out together unless all are."""
    parts = np.unique(labels, return_inverse=True)[1] if len(set(labels)) > 1 else range(len(fits))
    kept = [
        [fit for fit, part in zip(fits, parts, strict=True) if part % _MOST != left_out]
        for left_out in range(min(max(parts) + 1, _MOST))
    ]
    try:
        # One start keeps them all near one optimum, so that they differ only by their data.
        found = [
            refit(fits, corrected_data(k), starts=[pooled()], measures_noise=False)
            if len(k) > 1
            else k[0]
            for k in kept
        ]
    except (FitError, SolverError) as error:
        failed = "The members' recordings could not be fitted together, so the band's centre is "
        remedy = "The band may be too narrow. Look for a recording that is unlike the rest."
        text = f"{failed}the mean of the members: {error}. {remedy}"
        return Jackknife(fits, [Notice(text, "not_pooled")])
    return Jackknife(found, [])


def anchored(member: Fit, pooled: Callable[[], Fit]) -> Fit:
    """The member fitted again, with its unidentified parameters held at the pooled fit's values.

    Its data leave those parameters to chance. So how far they send a prediction says nothing of
    the model's error, and the other members' data know them better.
    """
    if not member.unidentified:
        return member
    try:
        together = pooled()
        held = {name: together.parameters[name] for name in member.unidentified}
        if len(held) == len(member.standard_errors):
            return together
        starts = [member, together]
        return refit([member], member.corrected, starts=starts, held=held, measures_noise=False)
    except (FitError, SolverError, ValueError):
        return member  # which leaves the band wider
