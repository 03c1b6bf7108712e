"""The last beats of an ensemble's members, and a calibrated interval for their duration.

No recording under a voltage clamp measures a duration, so no interval for one can be calibrated
directly. But a current shortens an action potential by the charge that it carries, and
`Band.charge` has a calibrated interval for that. So we:

1. Pace the cell with the pooled fit, and take its beat as a voltage protocol.
2. Ask the calibrated band for the charge during that beat: a lower end, a centre and an upper end.
3. Scale the pooled fit's current to carry each of those charges, and pace the cell with each.
"""

from dataclasses import dataclass

import numpy as np

from ..._base import Axes, Notice, checks, issue
from ..._base.warnings import redirected
from ..._method import Ensemble, Member
from ..._method.ensemble import Spread
from ..._model import Model, Protocol, Recording
from .beat import Beat, plot_beats
from .experiment import Experiment
from .outcomes import NORMAL, crossings
from .pacing import progress_bar

ChannelMember = Member[Model, Recording]

_REPEATS = 10  # of the beat in the protocol, so that the channels forget their start
_ENDS = "least", "central", "greatest"


@dataclass(frozen=True, eq=False, repr=False)
class Beats:
    """The result of `Cell.pace` for an ensemble: the last beat of each member.

    Attributes
    ----------
    members : tuple of Beat
        Each has its member's name.
    """

    members: tuple[Beat, ...]
    _ensemble: Ensemble[ChannelMember]
    _experiment: Experiment

    @property
    def capacitance(self) -> float:
        """In pF, as it was given or chosen. All the members share it."""
        assert self._experiment.capacitance
        return self._experiment.capacitance

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What `Cell.pace` warned of."""
        return tuple(dict.fromkeys(text for beat in self.members for text in beat.warnings))

    def apd(self, level: float = 90) -> Spread:
        """Each member's `Beat.apd`, as in `Ensemble.apply`: ``values``, ``lower`` and ``upper``.

        It raises a ValueError if the outcome of any member is not "normal".
        """
        values = np.array([beat.apd(level) for beat in self.members])
        names = tuple(beat.name for beat in self.members)
        return Spread(names, values, values.min(), values.max())

    def apd_interval(
        self, level: float = 90, *, coverage: float = 0.9
    ) -> tuple[float, float, float]:
        """A calibrated interval for the duration in ms: its lower end, centre and upper end.

        `Band.charge` gives an interval for the charge that the current carries in a beat. This
        method scales the pooled fit's current to carry the charge at each end of that interval, and
        paces the cell again. So it allows for an error in the charge, but not in its timing.

        Raises
        ------
        ValueError
            If the beat at either end is not normal, so that the interval has no such end.
        """
        checks.fraction("coverage", coverage)
        experiment = self._experiment
        pooled = self._ensemble.pooled
        with progress_bar(4 * experiment.beats, experiment.shows_progress) as after_beat:
            typical = experiment.beat("the pooled fit", pooled.parameters, after_beat)
            typical.apd(level)  # which checks the level and the outcome
            factors = self._charge_factors(typical, level, coverage)
            names = [f"the beat with the {end} charge" for end in _ENDS]
            least, centre, most = (
                experiment.beat(name, pooled.parameters, after_beat, factor).apd(level)
                for name, factor in zip(names, factors, strict=True)
            )
        return min(least, most), centre, max(least, most)

    def plot(self, ax: Axes | None = None, *, current: bool = False) -> Axes:
        """Draw each member's voltage, or with ``current=True`` its current."""
        return plot_beats(ax, self.members, current)

    def __repr__(self) -> str:
        abnormal = [f"{b.name} has {b.outcome}" for b in self.members if b.outcome != NORMAL]
        if abnormal:
            return f"<Beats of {len(self.members)} members: {', '.join(abnormal)}>"
        spread = self.apd()
        text = f"APD90 {spread.lower:.1f} to {spread.upper:.1f} ms"
        changes = [abs(beat.change) for beat in self.members if beat.change is not None]
        if changes:
            text += f", change up to {max(changes):.2f} ms in the last beat"
        return f"<Beats of {len(self.members)} members: {text}>"

    def _charge_factors(self, beat: Beat, level: float, coverage: float) -> list[float]:
        """The least, central and greatest charge up to this level, over that of the pooled fit."""
        from scipy.integrate import trapezoid

        clamp = self._as_recording(beat, level)
        with redirected():
            band = self._ensemble.predict(clamp, coverage=coverage)
            pooled = self._ensemble.pooled.predict(clamp)
        issue(text for text in band.warnings if text not in self.warnings)
        charges = band.charge(clamp.times[0], clamp.times[-1])
        own = trapezoid(pooled, clamp.times)
        return sorted(max(float(charge / own), 0.0) for charge in charges)

    def _as_recording(self, beat: Beat, level: float) -> Recording:
        """The beat's voltage several times over, with samples in the last up to this level.

        Only a recording can give a prediction its reversal potential. Its current is not used.
        """
        experiment = self._experiment
        segments = np.c_[np.diff(beat.times), beat.voltage[:-1], beat.voltage[1:]]
        protocol = Protocol(
            np.tile(segments, (_REPEATS, 1)),
            holding=float(beat.voltage[0]),
            name="the paced beat",
            conditions={**experiment.parameters, **experiment.model_conditions},
            before=experiment.before,
        )
        _, end = crossings(beat.times, beat.voltage, level)
        times = (_REPEATS - 1) * beat.times[-1] + beat.times[beat.times <= end]
        return Recording(protocol, np.zeros(len(times)), experiment.first_reversal, times)


def pace_members(experiment: Experiment, ensemble: Ensemble[ChannelMember]) -> Beats:
    total = experiment.beats * len(ensemble.fits)
    with progress_bar(total, experiment.shows_progress) as after_beat:
        members = [
            experiment.beat(name, fit.parameters, after_beat)
            for name, fit in zip(ensemble.names, ensemble.fits, strict=True)
        ]
    return Beats(tuple(members), ensemble, experiment)
