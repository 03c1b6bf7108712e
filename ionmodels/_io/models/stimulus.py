"""A cell's stimulus: when its file switches it on, and how a circuit's input can do so instead.

A Myokit file binds a variable to "pace", and has its timing in a protocol. A CellML file has no
such thing, so its stimulus is a function of time, spelled in any way. We find the pulses by
evaluating that function. Then we replace time itself: by a moment inside the first pulse while the
input is on, and by a moment outside it otherwise.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._circuit.circuit import INPUT, evaluate, largest_parts
from ..._circuit.heart.pacing import Stimulus
from ..._model.expressions.tree import ZERO, Node, V, apply, leaf, number
from .source import Source, read_protocol

_PERIOD = 1000.0  # ms, if the file has none
# If the file does not say how long or how strong its stimulus is, we make it raise the voltage by
# this much. That is what the usual -80 A/F do in 0.5 ms.
_KICK = 40.0  # mV
_OWN_DURATION = 0.5  # ms
_LONGEST_DURATION = 20.0  # ms; a stimulus that would need longer is taken to be switched off
# A function of time is evaluated this far apart and for this long, both in ms.
_RESOLUTION = 0.01
_HORIZON = 20_000.0
_FINER = 1000  # times, around the edge of a pulse


class Wiring(NamedTuple):
    """How a stimulus enters a cell's equations."""

    stimulus: Stimulus
    inputs: dict[Node, Node]  # the tree that stands for each of the file's inputs
    added: Node = ZERO  # to the voltage's derivative, if the file has no stimulus


def find_stimulus(
    cell: Source, path: Path, slopes: Mapping[Node, Node], first: Mapping[Node, float]
) -> Wiring:
    """The stimulus of a cell with these derivatives, and these first values of their leaves."""
    bound = {role: leaf("input", variable.qname()) for role, variable in cell.model.bindings()}
    inputs = {
        name: cell.tree(cell.variables[name].rhs())
        for name in bound.values()
        if name in cell.variables
    }
    time = bound["time"]
    pace = bound.get("pace")

    pulses = _pulses_in_time(cell, time, list(slopes.values()), first)
    if pulses:
        stimulus, inputs[time] = pulses
        origin = "is the file's function of time"
    elif pace in slopes[V].leaves and (found := _paced(cell, path, pace, slopes[V], first, inputs)):
        stimulus, origin = found
        inputs[pace] = INPUT
    else:
        cell.notes.append(
            f"The file has no stimulus, so one of {_KICK / _OWN_DURATION:g} A/F is added for "
            f"{_OWN_DURATION:g} ms. No ion carries it."
        )
        added = number(_KICK / _OWN_DURATION) * INPUT
        return Wiring(Stimulus(0.0, _OWN_DURATION, _PERIOD), inputs, added)
    cell.notes.append(
        f"The stimulus {origin}. It first comes at {stimulus.start:g} ms and lasts "
        f"{stimulus.duration:g} ms, and its default period is {stimulus.period:g} ms."
    )
    return Wiring(stimulus, inputs)


def _paced(
    cell: Source,
    path: Path,
    pace: Node,
    voltage_slope: Node,
    first: Mapping[Node, float],
    inputs: Mapping[Node, Node],
) -> tuple[Stimulus, str] | None:
    """The timing of a stimulus that is bound to "pace", and in words where that comes from."""
    events = [event for event in read_protocol(cell.myokit, path) or () if event.level()]
    if events:
        event = events[0]
        start, duration, period = cell.ms * np.r_[event.start(), event.duration(), event.period()]
        origin = "is the first in the file's protocol"
        return Stimulus(start, duration, period or _PERIOD, event.level()), origin

    known = {**first, **dict(zip(inputs, evaluate(list(inputs.values()), first), strict=True))}
    off, on = (evaluate([voltage_slope], known | {pace: level})[0] for level in (0.0, 1.0))
    if not on - off > _KICK / _LONGEST_DURATION:
        return None
    origin = f"has no timing in the file, so it is made to raise the voltage by {_KICK:g} mV"
    return Stimulus(0.0, float(f"{_KICK / (on - off):.3g}"), _PERIOD), origin


def _pulses_in_time(
    cell: Source, time: Node, slopes: Sequence[Node], first: Mapping[Node, float]
) -> tuple[Stimulus, Node] | None:
    """The pulses of a stimulus that depends on time, and the tree that replaces time."""
    parts = largest_parts(slopes, lambda name: name == time or name.op == "parameter")
    parts = [part for part in parts if time in part.leaves]
    if not parts:
        return None

    def values_at(times: Array) -> Array:
        return np.array(evaluate(parts, {**first, time: times / cell.ms}), float)

    # The grid lies between round numbers, so that none of its times is on an edge.
    times = (np.arange(round(_HORIZON / _RESOLUTION)) + 0.5) * _RESOLUTION
    values = values_at(times)
    at_rest = np.median(values, axis=1, keepdims=True)
    is_on = (values != at_rest).any(axis=0)
    if not is_on.any():
        return None
    during = values[:, is_on]
    edges = np.flatnonzero(np.diff(is_on, prepend=False))  # the first time after each
    if (during != during[:, :1]).any() or len(edges) < 2:
        raise ValueError(
            f"the equations depend on {time.value} in another way than through square pulses, so "
            'the cell cannot be paced; in a .mmt file, switch the stimulus with "bind pace"'
        )

    def exactly(edge: int) -> float:
        finer = times[edge] - _RESOLUTION * (1 - (np.arange(_FINER) + 0.5) / _FINER)
        is_past = (values_at(finer) == values[:, [edge]]).all(axis=0)
        return max(round(times[edge] - _RESOLUTION * is_past.mean(), 5), 0.0)

    start, end = exactly(edges[0]), exactly(edges[1])
    period = exactly(edges[2]) - start if len(edges) > 2 else _PERIOD
    inside, outside = (number(times[edge] / cell.ms) for edge in edges[:2])
    stimulus = Stimulus(start, round(end - start, 5), round(period, 5))
    return stimulus, apply("if", INPUT, inside, outside)
