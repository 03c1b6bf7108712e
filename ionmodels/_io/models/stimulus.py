"""A cell's stimulus: when its file switches it on, and how a circuit's input can do so instead.

A Myokit file binds a variable to "pace", and has its timing in a protocol. A CellML file has no
such thing, so its stimulus is a function of time, spelled in any way. We find the pulses by
evaluating that function. Then each of its tests of the time, such as "time > start", is replaced:
by its result inside the first pulse while the input is on, and by that after the pulse otherwise.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._base import Array, checks
from ..._circuit.circuit import INPUT, evaluate, largest_parts
from ..._circuit.heart.pacing import Stimulus
from ..._model.expressions.tree import (
    COMPARISONS,
    ZERO,
    Node,
    V,
    apply,
    leaf,
    number,
    substitute,
    walk,
)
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
_LATER = np.geomspace(_HORIZON, 1e9, 1000) + np.pi  # ms; a few more times, to find a late switch
_LONGEST_PULSE = 100.0  # ms; anything longer is no stimulus
_STEPWISE = {*COMPARISONS, "floor", "ceil"}  # the operations that can make pulses out of time
# Each operation on the time is done for two million times, and each result is kept.
_MOST_OPERATIONS = 500
_MOST_FUNCTIONS = 16
_AT_ONCE = 50_000  # times
_FINER = 1000  # times, around the edge of a pulse


class Wiring(NamedTuple):
    """How a stimulus enters a cell's equations."""

    stimulus: Stimulus
    changes: dict[Node, Node]  # the tree that stands for each input, and for each test of the time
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
    is_paced = pace in slopes[V].leaves
    if pace:
        inputs[pace] = ZERO  # whatever the file has, as in Myokit

    stimulus, tests = _pulses_in_time(cell, time, list(slopes.values()), first)
    if stimulus and is_paced:
        raise _not_pulses(time)
    if stimulus:
        origin = "is the file's function of time"
    elif pace and is_paced and (found := _paced(cell, path, pace, slopes[V], first, inputs)):
        stimulus, origin = found
        inputs[pace] = INPUT
    else:
        cell.notes.append(
            f"The file has no stimulus that is on, so one of {_KICK / _OWN_DURATION:g} A/F "
            f"is added for {_OWN_DURATION:g} ms. No ion carries it."
        )
        added = number(_KICK / _OWN_DURATION) * INPUT
        return Wiring(Stimulus(0.0, _OWN_DURATION, _PERIOD), inputs | tests, added)
    cell.notes.append(
        f"The stimulus {origin}. It first comes at {stimulus.start:g} ms and lasts "
        f"{stimulus.duration:g} ms, and its default period is {stimulus.period:g} ms."
    )
    return Wiring(stimulus, inputs | tests)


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
    origin = f"has no timing in the file, so it stays on until it has added {_KICK:g} mV"
    return Stimulus(0.0, float(f"{_KICK / (on - off):.3g}"), _PERIOD), origin


def _pulses_in_time(
    cell: Source, time: Node, slopes: Sequence[Node], first: Mapping[Node, float]
) -> tuple[Stimulus | None, dict[Node, Node]]:
    """The pulses of any stimulus that depends on time, and the trees that replace its tests."""
    parts = largest_parts(slopes, lambda name: name == time or name.op == "parameter")
    parts = [part for part in parts if time in part.leaves]
    if not parts:
        return None, {}
    operations = sum(time in node.leaves for node in walk(*parts))
    checks.within_limit("operations on the time", operations, _MOST_OPERATIONS)
    checks.within_limit("functions of time", len(parts), _MOST_FUNCTIONS)

    def values_at(times: Array, trees: Sequence[Node] = parts) -> Array:
        chunks = np.array_split(times / cell.ms, len(times) // _AT_ONCE + 1)
        rows = [np.array(evaluate(trees, {**first, time: chunk}), float) for chunk in chunks]
        return np.concatenate(rows, axis=-1)

    # The grid lies between round numbers, so that none of its times is on an edge.
    grid = (np.arange(round(_HORIZON / _RESOLUTION)) + 0.5) * _RESOLUTION
    times = np.concatenate([grid, _LATER])
    values = values_at(times)
    at_rest = np.median(values, axis=1, keepdims=True)
    is_on = (values != at_rest).any(axis=0)
    if not is_on.any():
        return None, {part: number(value) for part, (value,) in zip(parts, at_rest, strict=True)}
    during = values[:, is_on]
    edges = np.flatnonzero(np.diff(is_on[: len(grid)], prepend=False))  # the first time after each
    if (during != during[:, :1]).any() or len(edges) < 2:
        raise _not_pulses(time)

    def exactly(edge: int) -> float:
        finer = times[edge] - _RESOLUTION * (1 - (np.arange(_FINER) + 0.5) / _FINER)
        is_past = (values_at(finer) == values[:, [edge]]).all(axis=0)
        return max(round(times[edge] - _RESOLUTION * is_past.mean(), 5), 0.0)

    start, end = exactly(edges[0]), exactly(edges[1])
    period = exactly(edges[2]) - start if len(edges) > 2 else _PERIOD
    if end - start > _LONGEST_PULSE:
        raise _not_pulses(time)

    # Replacing only the tests keeps the amplitude as a constant that a condition can set.
    tests = [node for node in walk(*parts) if node.op in _STEPWISE and time in node.leaves]
    results = values_at(times[edges[:2]], tests)
    changes = {
        test: apply("if", INPUT, number(inside), number(after))
        for test, (inside, after) in zip(tests, results, strict=True)
    }
    if any(time in substitute(part, changes).leaves for part in parts):
        raise _not_pulses(time)
    return Stimulus(start, round(end - start, 5), round(period, 5)), changes


def _not_pulses(time: Node) -> ValueError:
    return ValueError(
        f"the equations depend on {time.value} in another way than through the square pulses of "
        "one stimulus, so the cell cannot be paced; replace any other use of time by a constant"
    )
