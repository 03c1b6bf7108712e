"""An imperfect voltage clamp: the pipette, the cell's membrane and the amplifier's settings.

The current reaches the cell through the pipette's *series resistance* R. So the membrane is not at
the command voltage: a current I leaves it R * I away. After a jump it also lags, since its
capacitance C must charge through R. An amplifier has a remedy for each:

- *Compensation* adds a share of R times the measured current to the command.
- *Prediction* adds a brief overshoot to each jump, which charges the membrane sooner.

`_circuit/clamp` has the equations.
"""

import math
from dataclasses import dataclass, fields, replace

from .._base import checks, set_fields

NF_PER_PF = 1e-3  # in nF, MΩ * nF is ms, and nF * mV / ms is nA

# The amplifier's two shortest time constants, in ms, as Lei et al. (2024) have them.
SUMMING_LAG = 1e-3
PIPETTE_LAG = 0.8e-3

# The delay of a four-pole Bessel filter, times the angular frequency at which it passes half the
# power. That frequency is the one on an amplifier's dial.
_BESSEL_DELAY = 2.113917674904
FASTEST_FILTER = 100.0  # kHz

# Each swing of a damped oscillation is exp(-π ζ / √(1 - ζ²)) of the one before. Below this damping
# ratio ζ, that share is over a half, and we say that the clamp rings.
_LEAST_DAMPING = 0.215

UNITS = {
    "resistance": "MΩ",
    "capacitance": "pF",
    "offset": "mV",
    "filter": "kHz",
    "command_lag": "ms",
    "feedback_lag": "ms",
    "dial": "MΩ",
}
# Beyond these, a value is far more likely to be in the wrong unit than to be true.
_LIMITS = {
    "resistance": (0.0, 1e3),
    "capacitance": (0.1, 1e6),
    "offset": (-100.0, 100.0),
    "filter": (0.01, FASTEST_FILTER),
    "command_lag": (1e-4, 1.0),
    "feedback_lag": (1e-4, 1.0),
    "dial": (1e-3, 1e3),
}
_SAME_RESISTANCE = 1.25  # a factor, within which two clamps are one design


@dataclass(frozen=True)
class Clamp:
    """An imperfect voltage clamp, for a `Protocol`.

    The circuit is that of Lei et al. (2020b), with the smoothed command of Lei et al. (2024b).

    The amplifier is assumed to be set to the cell's true capacitance. So it cancels the current
    that charges the membrane, except for a brief spike after each jump. Any leak is assumed to be
    too small to move the voltage.

    Attributes
    ----------
    resistance : float
        The whole series resistance in MΩ, before any compensation.
    capacitance : float
        Of the membrane, in pF.
    compensation : float
        The share of the resistance that the amplifier makes up for, such as 0.8.
    prediction : float, optional
        The share by which the amplifier shortens the membrane's charging after a jump. This setting
        of the amplifier is also called supercharging. The default is `compensation`.
    offset : float
        In mV. It is added to the voltage that reaches the cell.
    filter : float, optional
        The cut-off in kHz of a four-pole Bessel filter on the current. The default is no filter.
    command_lag : float
        The time constant in ms with which the amplifier rounds off the command.
    feedback_lag : float
        The time constant in ms with which the amplifier measures the current for its compensation.
    dial : float, optional
        The resistance in MΩ that the amplifier is set to, if that is not the true one. The
        amplifier computes its compensation and prediction from this value.
        The default is `resistance`.
    subtracted : bool
        Whether the current that would flow with no channels was subtracted from the recording. It
        can be measured under a blocker, or scaled up from pulses too small to open the channels
        (P/4 pulses). The recording then has no spike after a jump in voltage.

    Raises
    ------
    ValueError
        If the compensation would ring: that is, if the current would swing after a disturbance,
        with each swing over half as large as the last.
    """

    resistance: float
    capacitance: float
    compensation: float = 0.0
    prediction: float | None = None
    offset: float = 0.0
    filter: float | None = None
    command_lag: float = 0.02
    feedback_lag: float = 0.0075
    dial: float | None = None
    subtracted: bool = False

    def __post_init__(self) -> None:
        for name in SETTINGS:
            value = getattr(self, name)
            if value is not None or name not in ("prediction", "filter", "dial"):
                set_fields(self, **{name: _checked(name, value)})
        highest = _highest_compensation(self)
        if self.dial:
            highest *= self.resistance / self.dial
        if self.compensation > highest:
            dial = f", with the dial at {self.dial:g} MΩ" if self.dial else ""
            raise ValueError(
                f"a compensation of {self.compensation:g} would ring behind {self.resistance:g} MΩ "
                f"and {self.capacitance:g} pF{dial}; the most that does not is "
                f"{math.floor(1000 * highest) / 1000:g}"
            )
        if self.prediction is not None and self.prediction >= 1:
            raise ValueError("a prediction of 1 would need an infinite voltage; it must be less")


SETTINGS = tuple(field.name for field in fields(Clamp))


def _checked(name: str, value: object) -> float:
    if name == "subtracted":
        return checks.switch(name, value)
    number = checks.finite(name, value)
    if name in _LIMITS:
        lowest, highest = _LIMITS[name]
        if not lowest <= number <= highest:
            raise ValueError(
                f"the clamp's {name} is in {UNITS[name]}, and must be from {lowest:g} to "
                f"{highest:g}, not {number:g}"
            )
    elif not 0 <= number <= 1:
        consequence = "; one over 1 would ring" if name == "compensation" and number > 1 else ""
        raise ValueError(
            f"{name} is a fraction, such as 0.8 for 80%, and cannot be {number:g}{consequence}"
        )
    return number


def _highest_compensation(clamp: Clamp) -> float:
    """The most compensation α that does not ring.

    With the channels shut, and the loop's lags added up to τ, a disturbance follows
    RCτ x'' + ((1 - α) RC + τ) x' + x = 0. So its damping ratio is ((1 - α) RC + τ) / (2 √(RCτ)).
    """
    almost_all = 0.999
    charging = clamp.resistance * clamp.capacitance * NF_PER_PF
    lag = clamp.feedback_lag + SUMMING_LAG + PIPETTE_LAG
    if not charging:
        return almost_all
    return min(1 - (2 * _LEAST_DAMPING * math.sqrt(charging * lag) - lag) / charging, almost_all)


def prediction_of(clamp: Clamp) -> float:
    return clamp.compensation if clamp.prediction is None else clamp.prediction


def dial_of(clamp: Clamp) -> float:
    return clamp.dial or clamp.resistance


def uncompensated(clamp: Clamp) -> float:
    """The resistance in MΩ that compensation leaves."""
    return clamp.resistance - clamp.compensation * dial_of(clamp)


def filter_delay(clamp: Clamp) -> float:
    """The ms by which the filter holds the current back."""
    return _BESSEL_DELAY / (2 * math.pi * clamp.filter) if clamp.filter else 0.0


def for_scaled_current(clamp: Clamp, scale: float) -> Clamp:
    """The clamp that does to a current what this one does to ``scale`` times that current."""
    if scale == 1:
        return clamp
    return replace(
        clamp,
        resistance=scale * clamp.resistance,
        capacitance=clamp.capacitance / scale,
        dial=clamp.dial and scale * clamp.dial,
    )


def are_alike(one: Clamp | None, other: Clamp | None) -> bool:
    """Whether two clamps differ no more than one does from one recording to the next."""
    if one is None or other is None:
        return one is other
    lower, higher = sorted([one.resistance, other.resistance])
    return (
        one.compensation == other.compensation
        and prediction_of(one) == prediction_of(other)
        and higher <= _SAME_RESISTANCE * lower
    )


def settings_of(clamp: Clamp) -> dict[str, float]:
    """The arguments that make the clamp again, without those that are None."""
    return {name: value for name in SETTINGS if (value := getattr(clamp, name)) is not None}


def clamp_in_words(clamp: Clamp | None) -> str:
    """Such as "5 MΩ, 15 pF, 80% compensation". A default is left out."""
    if clamp is None:
        return "an ideal clamp"
    parts = [f"{clamp.resistance:.4g} MΩ", f"{clamp.capacitance:.4g} pF"]
    if clamp.dial:
        parts.append(f"a dial at {clamp.dial:.4g} MΩ")
    if clamp.compensation:
        parts.append(f"{100 * clamp.compensation:g}% compensation")
    if prediction_of(clamp) != clamp.compensation:
        parts.append(f"{100 * prediction_of(clamp):g}% prediction")
    if clamp.offset:
        parts.append(f"an offset of {clamp.offset:.3g} mV")
    if clamp.filter:
        parts.append(f"a filter of {clamp.filter:.3g} kHz")
    if clamp.command_lag != Clamp.command_lag:
        parts.append(f"a command lag of {clamp.command_lag:g} ms")
    if clamp.feedback_lag != Clamp.feedback_lag:
        parts.append(f"a feedback lag of {clamp.feedback_lag:g} ms")
    if clamp.subtracted:
        parts.append("the passive response subtracted")
    return ", ".join(parts)
