"""How much of the members' disagreement is the cell changing between recordings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base import Array, DataFrame, Notice, display, issue
from .._fitting import ChannelEnsemble, ChannelFit, check_channel_ensemble, refit
from .._fitting.fit import changes_of, scale_groups
from .._fitting.nuisance import checked_nuisance, faded
from .._method import Ensemble
from .._method.ranking import mean_spread
from .._method.repeats import only_rounding
from .._model import Recording
from .._model.protocol import starting_conditions

_LEAST_FALL = 0.05  # of the conductance
_RARE = 0.05  # the share of all orders in which the scales may fall as steadily
_UNSURE = (
    "With a scale and a leak for each recording, the data do not identify {}. The scales may then "
    "be making up for errors in the rates, so do not read them as rundown."
)


@dataclass(frozen=True, eq=False, repr=False)
class Drift:
    """The result of `measure_drift`.

    Attributes
    ----------
    fit : Fit
        One fit to every recording, in the order of recording, with leaks and scales.
    ensemble : Ensemble
        The members, fitted again after each recording's leak and scale have been taken out.
    spread, corrected_spread : float
        The mean width in nA of the spread on the training protocols, before and after that
        correction. `corrected_spread` is multiplied by the recordings' mean scale, so that both
        widths are for a current of the same size.
    change : float
        The relative change in conductance from the first recording to the last, read from an
        exponential that is fitted to the scales. A loss of a fifth is -0.2. If the recordings have
        different conditions, such as doses, the scales are grouped by their conditions. Then
        `change`, `p_value` and `falls` use only the largest group.
    p_value : float
        The chance that the scales would fall as steadily if their order were random (Kendall's
        test).
    falls : bool
        Whether the conductance falls steadily: it loses over 5%, with a `p_value` of at most 0.05.
        Three scales cannot give so small a `p_value`, so they must instead lose over 10% and fall
        at both steps. Two scales never count as a fall.
    warnings : tuple of str
        What `measure_drift` warned of.
    """

    fit: ChannelFit
    ensemble: ChannelEnsemble
    spread: float
    corrected_spread: float
    change: float
    p_value: float
    falls: bool
    warnings: tuple[Notice, ...]

    @property
    def table(self) -> DataFrame:
        """Each recording's scale and leak, as in `Fit.drift`."""
        return self.fit.drift

    @property
    def explained(self) -> float:
        """The share of the spread that the correction removes. It is negative if the spread grows.

        Scales and leaks also absorb some of a model's error, so the share that is really due to
        the cell changing may be smaller.
        """
        is_nothing = only_rounding(np.array(self.spread), self.fit.recordings[0].current.std())
        return 0.0 if is_nothing else 1 - self.corrected_spread / self.spread

    def __repr__(self) -> str:
        return (
            f"<Drift: explains {self.explained:.0%} of the spread, "
            f"change in conductance {self.change:+.0%}>"
        )

    _repr_html_ = display.notebook_view("drift")


def measure_drift(ensemble: ChannelEnsemble, *, order: Sequence[str] | None = None) -> Drift:
    """Find the rundown and the leaks of a cell, and how much of the spread they explain.

    One set of parameters is fitted to all the recordings. Each recording also gets a linear leak,
    and each member a *scale*, which is a factor on its conductance. A member that was fitted with
    ``scales`` keeps its several scales.

    Between two doses, a change of scale looks just like an error in the model of the drug. So only
    recordings under the same conditions are compared. Under each set of conditions, the first
    recording has the scale 1.

    Parameters
    ----------
    ensemble : Ensemble
    order : sequence of str, optional
        The members' names in the order of recording. The default is the ensemble's order.

    Raises
    ------
    FitError
        If the recordings cannot be fitted together.

    Warns
    -----
    UserWarning
        If that fit leaves a parameter unidentified, or a recording has lost most of its current.
    """
    check_channel_ensemble("measure_drift", ensemble)
    members = dict(zip(ensemble.names, ensemble.fits, strict=True))
    order = list(members if order is None else order)
    if len(order) != len(members) or set(order) != set(members):
        raise ValueError(f"order must name each member once: {', '.join(members)}")
    recordings = [recording for name in order for recording in members[name].recordings]
    owners = [name for name in order for _ in members[name].recordings]
    labels = [f"{group} of {name}" for name in order for group in scale_groups(members[name])]
    series = _by_conditions(labels, recordings)
    firsts = {own[0] for own in series}
    tied = ["first" if label in firsts else label for label in labels]
    nuisance = checked_nuisance(True, tied, len(recordings))
    joint = refit(ensemble.fits, recordings, nuisance)
    refitted = []
    for name, member in members.items():
        own = [r for r, owner in zip(joint.corrected, owners, strict=True) if owner == name]
        refitted.append(refit([member], own, starts=[member, joint]))
    corrected = Ensemble(refitted, ensemble.names)
    warnings = faded(recordings, changes_of(joint))
    if joint.unidentified:
        warnings.insert(0, Notice(_UNSURE.format(", ".join(joint.unidentified)), "unsure_drift"))
    issue(warnings)
    scales = joint.drift["scale"].to_numpy()
    before = mean_spread(ensemble)
    after = mean_spread(corrected) * float(scales.mean())
    in_order = scales[[labels.index(label) for label in max(series, key=len)]]
    change, p_value, falls = _trend(in_order)
    return Drift(joint, corrected, before, after, change, p_value, falls, tuple(warnings))


def _by_conditions(labels: Sequence[str], recordings: Sequence[Recording]) -> list[list[str]]:
    """The labels of the scales, in order, with a list for those that have the same conditions."""
    conditions: dict[str, set[object]] = {}
    for label, recording in zip(labels, recordings, strict=True):
        both = recording.protocol.conditions, starting_conditions(recording.protocol)
        conditions.setdefault(label, set()).add(tuple(frozenset(own.items()) for own in both))
    series: dict[object, list[str]] = {}
    for label, own in conditions.items():
        series.setdefault(frozenset(own), []).append(label)
    return list(series.values())


def _trend(scales: Array) -> tuple[float, float, bool]:
    """The ``change``, ``p_value`` and ``falls`` of a `Drift`, from its scales in order."""
    if len(scales) == 1:
        return 0.0, 1.0, False
    places = np.linspace(0, 1, len(scales))
    change = math.expm1(np.polyfit(places, np.log(scales), 1)[0])
    p_value = _chance_of_falling(scales)
    if len(scales) == 3:
        return change, p_value, change < -2 * _LEAST_FALL and bool((np.diff(scales) < 0).all())
    return change, p_value, change < -_LEAST_FALL and p_value <= _RARE


def _chance_of_falling(scales: Array) -> float:
    """The chance that as many pairs would fall in a random order, which is Kendall's exact test.

    SciPy has this test, but importing it would take a fifth of a small study's time.
    """
    falling = int(np.triu(scales[:, None] > scales).sum())
    # The k-th item lies below 0 to k - 1 of those before it, each as likely as the others.
    chances = np.ones(1)
    for count in range(2, len(scales) + 1):
        chances = np.convolve(chances, np.full(count, 1 / count))
    return min(float(chances[falling:].sum()), 1.0)
