"""The settings of a clamp that a fit may vary: its resistance, its offset and its filter.

A protocol *states* a value for each. The fit has one unknown for each different value that its
recordings state. Its estimate then takes the place of that value, in any protocol that states it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from ..._base import Notice, checks
from ..._model import Clamp, Recording
from ..._model.clamp import FASTEST_FILTER, UNITS

FITTABLE = "resistance", "offset", "filter"

_OFFSET_STEP = 10.0  # mV, for a step of 1 in its coordinate, as for a shift in a model
REACH = 3.0  # in a coordinate, from the stated value: 30 mV, or a factor of 20
_MOVED = 0.1  # in a coordinate: 1 mV, or about 10%


class ClampSetting(NamedTuple):
    """One unknown. Its coordinate is 0 at the stated value, and a logarithm but for an offset."""

    name: str
    stated: float
    estimate: float
    is_identified: bool = True

    @property
    def coordinate(self) -> float:
        if self.name == "offset":
            return (self.estimate - self.stated) / _OFFSET_STEP
        return math.log(self.estimate / self.stated)

    @property
    def stretch(self) -> float:
        """The derivative of the estimate by its coordinate."""
        return _OFFSET_STEP if self.name == "offset" else self.estimate

    def at(self, coordinate: float) -> "ClampSetting":
        if self.name == "offset":
            return self._replace(estimate=self.stated + _OFFSET_STEP * float(coordinate))
        estimate = self.stated * math.exp(coordinate)
        if self.name == "filter":
            estimate = min(estimate, FASTEST_FILTER)
        return self._replace(estimate=estimate)

    @property
    def has_moved(self) -> bool:
        """Whether the estimate is clearly not the stated value."""
        return abs(self.coordinate) > _MOVED

    def applies_to(self, clamp: Clamp | None) -> bool:
        return clamp is not None and getattr(clamp, self.name) == self.stated


@lru_cache(64)  # since all the sweeps of a file ask for the same
def with_estimates(clamp: Clamp, settings: tuple[ClampSetting, ...]) -> Clamp:
    """The clamp with each estimate in place of the value that it stands for."""
    changes: dict[str, Any] = {own.name: own.estimate for own in settings if own.applies_to(clamp)}
    return replace(clamp, **changes) if changes else clamp


def checked_settings(names: object, recordings: Sequence[Recording]) -> list[ClampSetting]:
    """The unknowns for the option ``fit_clamp`` of `fit`."""
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise ValueError(
            'fit_clamp must be a list of the settings to fit, such as ["resistance"]; '
            "the clamp itself belongs to a recording's protocol"
        )
    names = list(names)
    for name in names:
        checks.one_of("setting in fit_clamp", name, FITTABLE)
    settings = _settings_in(names, recordings)
    for name in names:
        if not any(own.name == name for own in settings):
            data = " + ".join(recording.name for recording in recordings[:3])
            raise ValueError(
                f"the {name} cannot be fitted with no value to start from; give {data} a clamp "
                f"that states its {name}{'' if name == 'offset' else ', above 0'}"
            )
    return settings


def settings_like(
    known: Sequence[ClampSetting], recordings: Sequence[Recording]
) -> list[ClampSetting]:
    """The unknowns for other recordings, each at the first ``known`` estimate for its value."""
    estimates = {(own.name, own.stated): own.estimate for own in reversed(known)}
    return [
        own._replace(estimate=estimates.get((own.name, own.stated), own.stated))
        for own in _settings_in([own.name for own in known], recordings)
    ]


def _settings_in(names: Iterable[str], recordings: Sequence[Recording]) -> list[ClampSetting]:
    """An unknown for each value that the recordings state of these settings."""
    wanted = set(names)
    clamps = [recording.protocol.clamp for recording in recordings if recording.protocol.clamp]
    found = []
    for name in filter(wanted.__contains__, FITTABLE):
        for stated in dict.fromkeys(getattr(clamp, name) for clamp in clamps):
            if stated or name == "offset":  # a factor cannot move 0, or None
                found.append(ClampSetting(name, stated, stated))
    return found


def confounded(settings: Iterable[ClampSetting], data: str, model: str) -> list[Notice]:
    """A warning for each setting that the data do not identify."""
    return [
        Notice(
            f"{data} cannot tell the clamp's {own.name} from the kinetics of {model}. So the "
            f"estimate of {own.estimate:.3g} {UNITS[own.name]} may be far off, and so may the "
            f"model's parameters. Leave the {own.name} out of fit_clamp and state its measured "
            "value. Or fit recordings with different protocols or compensations together.",
            "unidentified",
        )
        for own in settings
        if not own.is_identified
    ]


def unknown_dial(
    settings: Iterable[ClampSetting], recordings: Sequence[Recording], data: str
) -> list[Notice]:
    """A warning for each fitted resistance that has taken a compensating amplifier along."""
    clamps = [recording.protocol.clamp for recording in recordings if recording.protocol.clamp]
    following = [clamp for clamp in clamps if clamp.compensation and not clamp.dial]
    return [
        Notice(
            f"{data} gives a resistance of {own.estimate:.3g} MΩ, not the stated {own.stated:g} "
            "MΩ. That estimate assumes that the amplifier's compensation was set for "
            f"{own.estimate:.3g} MΩ too. If it was set for the stated value, add "
            f"dial={own.stated:g} to the clamp and fit again.",
            "dial",
        )
        for own in settings
        if own.name == "resistance" and own.has_moved and any(map(own.applies_to, following))
    ]
