"""The equations of a cell under an imperfect clamp.

They are those of Lei et al. (2020), doi:10.1098/rsta.2019.0348, with the rounded command of Lei et
al. (2024), doi:10.1101/2024.07.23.604780. The amplifier is set to the resistance D, the
compensation α and the prediction β:

    command     τ_c dV_c/dt = input - V_c
    prediction  (1 - β) DC dV_e/dt = V_c - V_e,  which expects the charging current I_e = C dV_e/dt
    summing     τ_s dV_s/dt = V_c + D (α I_m + β I_e) - V_s
    pipette     τ_p dV_p/dt = V_s - V_p,  which drives the current I_p = (V_p + offset - V) / R
    membrane    C dV/dt = I_p - I_channels(V)
    measuring   τ_m dI_m/dt = I_p - I_e - I_m

We solve for the currents I_e and I_p in place of V_e and V_p. Behind a small resistance, each would
be a tiny difference of two voltages, and lose its digits.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._model import Model
from ..._model.clamp import (
    NF_PER_PF,
    PIPETTE_LAG,
    SUMMING_LAG,
    Clamp,
    dial_of,
    filter_delay,
    prediction_of,
)
from ..._model.expressions.tree import ONE, E, Node, V, leaf, number, substitute
from ..channel import Channel
from ..circuit import INPUT, Circuit, compiled

_COMMAND = leaf("state", "command")
_SUMMED = leaf("state", "summed")
MEMBRANE = leaf("state", "membrane")
_EXPECTED = leaf("state", "expected current")
_PIPETTE = leaf("state", "pipette current")
_MEASURED = leaf("state", "measured current")
_DUE_TO_CHANNELS = {
    state: leaf("state", f"part {i} due to the channels")
    for i, state in enumerate([_SUMMED, _PIPETTE, MEMBRANE, _MEASURED])
}

# A state's error is measured against its value plus this size.
_VOLTAGE_SIZE = 10.0  # mV
_CURRENT_SIZE = 1.0  # nA
_OCCUPANCY_SIZE = 0.01
# The other states matter only through those. The two charging currents leap at each corner of a
# waveform, but their errors cancel. To follow them closely would take three times as long.
_INNER_SIZE = 1000.0  # mV or nA

_LEAST_RESISTANCE = 1e-4  # MΩ, which stands in for none
# Many rates are 0 / 0 at a round voltage, where a membrane with no current would settle exactly.
_NUDGE = 1e-6  # mV
# LSODA learns that equations are stiff only by seeing a disturbance die away.
_KICK = 1.0  # mV
_MOST_KEPT = 64  # systems

# One of each pair of poles of a four-pole Bessel filter whose delay is 1 (Thomson 1949,
# doi:10.1049/pi-3.1949.0101).
_BESSEL_POLES = sorted((pole for pole in np.roots([1, 10, 45, 105, 105]) if pole.imag > 0), key=abs)


class ClampedCell(NamedTuple):
    """A model behind a clamp, as one compiled system."""

    circuit: Circuit
    channel: Channel
    sizes: Array  # of the circuit's states
    output: Node  # the state that is recorded

    def near_rest(self, holding: float, offset: float, occupancies: dict[Node, float]) -> Array:
        """The state in which the cell is held at a voltage, and no current flows yet."""
        voltages = {_COMMAND: holding, _SUMMED: holding + _KICK, MEMBRANE: holding + offset}
        known = occupancies | voltages
        return np.array([known.get(state, 0.0) for state in self.circuit.states])


def clamped_cell(model: Model, clamp: Clamp) -> ClampedCell:
    """The system for a model. It serves for any values of the clamp's `circuit_parameters`."""
    return _clamped_cell(model, has_filter=clamp.filter is not None, is_subtracted=clamp.subtracted)


@lru_cache(_MOST_KEPT)
def _clamped_cell(model: Model, has_filter: bool, is_subtracted: bool) -> ClampedCell:
    channel = Channel(model)
    in_cell = {V: MEMBRANE + number(_NUDGE), E: _parameter("reversal")}
    channels = substitute(channel.current, in_cell)
    derivatives = _amplifier_and_membrane(channels)
    output = _MEASURED
    if is_subtracted:
        derivatives |= _due_to_channels(channels)
        output = _DUE_TO_CHANNELS[_MEASURED]
    if has_filter:
        sections, output = _bessel_filter(output)
        derivatives |= sections
    for state, derivative in channel.derivatives.items():
        derivatives[state] = substitute(derivative, in_cell)

    sizes = dict.fromkeys(derivatives, _CURRENT_SIZE)
    sizes |= dict.fromkeys([_COMMAND, _SUMMED, _EXPECTED, _PIPETTE], _INNER_SIZE)
    sizes[MEMBRANE] = _VOLTAGE_SIZE
    sizes |= dict.fromkeys(channel.derivatives, _OCCUPANCY_SIZE)
    return ClampedCell(compiled(derivatives), channel, np.array(list(sizes.values())), output)


def circuit_parameters(clamp: Clamp, reversal: float) -> dict[str, float]:
    """The values of the parameters that are not the channel's."""
    return {
        "reversal": reversal,
        "resistance": max(clamp.resistance, _LEAST_RESISTANCE),
        "dial": max(dial_of(clamp), _LEAST_RESISTANCE),
        "capacitance": clamp.capacitance * NF_PER_PF,
        "compensation": clamp.compensation,
        "prediction": prediction_of(clamp),
        "offset": clamp.offset,
        "command lag": clamp.command_lag,
        "feedback lag": clamp.feedback_lag,
        "filter delay": filter_delay(clamp),
    }


def _amplifier_and_membrane(channels: Node) -> dict[Node, Node]:
    """The six equations above, given the channels' current."""
    resistance = _parameter("resistance")
    dial = _parameter("dial")
    capacitance = _parameter("capacitance")
    prediction = _parameter("prediction")

    command_slope = (INPUT - _COMMAND) / _parameter("command lag")
    expected_slope = (command_slope - _EXPECTED / capacitance) / ((ONE - prediction) * dial)
    boost = dial * (_parameter("compensation") * _MEASURED + prediction * _EXPECTED)
    pipette_voltage = MEMBRANE - _parameter("offset") + resistance * _PIPETTE
    pipette_slope = (_SUMMED - pipette_voltage) / number(PIPETTE_LAG)
    membrane_slope = (_PIPETTE - channels) / capacitance
    return {
        _COMMAND: command_slope,
        _EXPECTED: expected_slope,
        _SUMMED: (_COMMAND + boost - _SUMMED) / number(SUMMING_LAG),
        _PIPETTE: (pipette_slope - membrane_slope) / resistance,
        MEMBRANE: membrane_slope,
        _MEASURED: (_PIPETTE - _EXPECTED - _MEASURED) / _parameter("feedback lag"),
    }


def _due_to_channels(channels: Node) -> dict[Node, Node]:
    """The equations of what is left when the response of a cell with no channels is subtracted.

    Given the channels' current, the circuit is linear. So this is a copy of it with no command.
    """
    given = _parameter("the channels' current")
    whole = _amplifier_and_membrane(given)
    changes = dict.fromkeys([_COMMAND, _EXPECTED, _parameter("offset")], number(0.0))
    changes |= _DUE_TO_CHANNELS | {given: channels}
    return {part: substitute(whole[state], changes) for state, part in _DUE_TO_CHANNELS.items()}


def _bessel_filter(signal: Node) -> tuple[dict[Node, Node], Node]:
    """The equations of the filter, as two damped oscillators in a row, and its output."""
    derivatives = {}
    for i, pole in enumerate(_BESSEL_POLES):
        output = leaf("state", f"filter {i}")
        velocity = leaf("state", f"filter velocity {i}")
        frequency = number(abs(pole)) / _parameter("filter delay")
        friction = number(-2 * pole.real) / _parameter("filter delay")
        derivatives[output] = frequency * velocity
        derivatives[velocity] = frequency * (signal - output) - friction * velocity
        signal = output
    return derivatives, signal


def _parameter(name: str) -> Node:
    return leaf("parameter", name)
