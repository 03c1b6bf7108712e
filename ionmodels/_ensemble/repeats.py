"""Members that add nothing to the spread, because they repeat another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array, Notice
from .._fitting import Fit
from .._model import Recording
from .._model.protocol import segment_at, voltage_in

# Of the RMS current. Searches that find one optimum agree more closely than this.
_ROUNDING = 1e-5
_GROUP = " Group them as one member, and add different protocols."
_COPIES = " Unless the data are free of noise, check that they are not copies."
_PROBES = 2000  # times at which members are compared
_STRETCHES, _SAME_VOLTAGE, _SAME_SPAN = 1000, 1.0, 0.01  # a count, mV, and a share


class _Outline(NamedTuple):
    """A protocol, without the noise that a measured voltage has."""

    span: Array  # the first sample, the last sample and the end, in ms
    voltages: Array  # the mean over each stretch

    def matches(self, other: "_Outline") -> bool:
        return bool(
            np.abs(self.span - other.span).max() <= _SAME_SPAN * self.span[-1]
            and np.abs(self.voltages - other.voltages).max() <= _SAME_VOLTAGE
        )


class Repeats(NamedTuple):
    labels: list[int]  # members with the same label are alike
    warnings: list[Notice]

    @property
    def has_spread(self) -> bool:
        """With fewer kinds, the spread is mostly noise or rounding, which a band would magnify."""
        return len(set(self.labels)) >= 3


def find_repeats(fits: Sequence[Fit], names: Sequence[str]) -> Repeats:
    """Members are alike if they share their protocols, or differ only by rounding."""
    outlines = [[_outline(recording) for recording in fit.recordings] for fit in fits]
    probe = fits[0].recordings[0]
    times = probe.times[:: max(len(probe.times) // _PROBES, 1)]
    currents = [fit.predict(probe.protocol, times=times) for fit in fits]

    def same_protocols(i: int, j: int) -> bool:
        matches = np.array([[a.matches(b) for b in outlines[j]] for a in outlines[i]])
        return bool(matches.any(axis=0).all() and matches.any(axis=1).all())

    def alike(i: int, j: int) -> bool:
        return same_protocols(i, j) or only_rounding(currents[i] - currents[j], currents[i])

    groups: dict[int, list[int]] = {}
    labels = []
    for i in range(len(fits)):
        labels.append(next((first for first in groups if alike(first, i)), i))
        groups.setdefault(labels[-1], []).append(i)
    warnings = []
    for first, group in groups.items():
        if len(group) > 1:
            repeated = all(same_protocols(first, i) for i in group)
            cause = "repeat one protocol" if repeated else "differ only by rounding"
            text = (
                f"Members {_listed([names[i] for i in group])} {cause}, so the spread between "
                "them says nothing of the model's error on other protocols."
            )
            warnings.append(Notice(text + (_GROUP if repeated else _COPIES), "repeats"))
    return Repeats(labels, warnings)


def only_rounding(spread: Array, current: Array) -> bool:
    return bool(np.square(spread).sum() < _ROUNDING**2 * np.square(current).sum())


def _outline(recording: Recording) -> _Outline:
    protocol = recording.protocol
    durations, starts, ends = protocol.segments.T
    bounds = np.linspace(0, protocol.duration, _STRETCHES + 1)
    segment = segment_at(protocol, bounds)
    whole = np.r_[0, np.cumsum(durations * (starts + ends) / 2)][segment]
    mean = (starts[segment] + voltage_in(protocol, segment, bounds)) / 2
    areas = whole + mean * (bounds - protocol.edges[segment])
    span = np.r_[recording.times[[0, -1]], protocol.duration]
    return _Outline(span, np.r_[protocol.holding, np.diff(areas) / np.diff(bounds)])


def _listed(names: Sequence[str]) -> str:
    if len(names) > 5:
        names = [*names[:4], f"{len(names) - 4} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}"
