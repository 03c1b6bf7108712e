"""A cell's equations with one current filled in, solved beat after beat."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base import Array, SolverError, Values
from ..._model.expressions.tree import Node, V, leaf, parameters_in, substitute
from ..circuit import INPUT, TOLERANCE, as_leaves, compiled, evaluate

CURRENT = leaf("current", "current")  # the place of the chosen current, in A/F
_INSPECTED = 4  # of the last beats, which is enough to see them alternate

# The samples are dense during the stimulus and for a while after it, where the upstroke lies.
_UPSTROKE = 20.0  # ms
_INTERVALS = 0.05, 0.5  # ms between samples, during that time and later
_INTERVALS_UNSEEN = 0.5, 5.0  # for beats that nobody looks at, since samples cost time
# Those beats only carry the slow states forward, so they also have a looser tolerance. With
# three times this one, APD90 came close to an error of 0.1 ms.
_TOLERANCE_UNSEEN = 1e-5

_PROGRESS_DELAY = 2.0  # s before a bar appears


class Stimulus(NamedTuple):
    """A train of square pulses, with times in ms. During one, the circuit's input is the level."""

    start: float
    duration: float
    period: float
    level: float = 1.0


@dataclass(frozen=True, eq=False)
class CellEquations:
    """A whole cell in ms and mV, with a gap for one of its currents.

    Attributes
    ----------
    derivatives : dict of Node to Node
        For V and each other state. Wherever they need the chosen current, they have `CURRENT`.
    initial : dict of Node to float
        The first value of each state.
    constants : dict of str to float
        The value of each parameter in the trees.
    stimulus : Stimulus
    own_current : Node
        The file's own equation for the chosen current, in A/F. It is 0 if none was chosen.
    reversal : Node or None
        The voltage at which that current reverses, if there is just one.
    """

    derivatives: Mapping[Node, Node]
    initial: Mapping[Node, float]
    constants: Values
    stimulus: Stimulus
    own_current: Node
    reversal: Node | None


class Run(NamedTuple):
    """What pacing gives."""

    times: Array  # (samples,) in ms, from a stimulus up to and including the next
    voltages: list[Array]  # of the last few beats, in mV
    halfway: Array | None  # of the beat halfway through, if there are several
    states: dict[Node, Array]  # during the last beat
    outputs: list[Array]  # likewise


class Pacer:
    """A compiled cell, which can be paced with any values of its parameters.

    ``derivatives`` may have states that neither the voltage nor the ``outputs`` depend on, such as
    the gates of a current that was replaced. Those are not solved for.
    """

    def __init__(self, derivatives: Mapping[Node, Node], current: Node, *outputs: Node) -> None:
        filled = {x: substitute(tree, {CURRENT: current}) for x, tree in derivatives.items()}
        self._outputs = [current, *outputs]
        needed = states_behind(filled, V, *self._outputs)
        kept = {x: tree for x, tree in filled.items() if x in needed}
        self._circuit = compiled(kept)
        self.parameters = parameters_in(kept.values())  # those that have any effect

    def run(
        self,
        parameters: Values,
        initial: Mapping[Node, float],
        sizes: Mapping[Node, float],
        stimulus: Stimulus,
        beats: int,
        after_beat: Callable[[], object] = lambda: None,
    ) -> Run:
        """Rest until the first stimulus, and then pace. The first output is the current."""
        states = self._circuit.states
        solve = self._circuit.solver(parameters, np.array([sizes[x] for x in states]))
        seen = _sample_times(stimulus, *_INTERVALS)
        unseen = _sample_times(stimulus, *_INTERVALS_UNSEEN)

        # The first beat starts from the file's state, which may suit another period altogether.
        first_inspected = max(beats - _INSPECTED, 1 if beats > 2 else 0) + 1
        voltages = []
        halfway = None
        number = 0
        x = np.array([initial[x] for x in states])
        try:
            if stimulus.start:
                x = solve(x, 0.0, _evenly(0, stimulus.start, _INTERVALS_UNSEEN[1]))[-1]
            for number in range(1, beats + 1):
                is_seen = number >= first_inspected or number == beats // 2
                during, after = seen if is_seen else unseen
                tolerance = TOLERANCE if is_seen else _TOLERANCE_UNSEEN
                pulse = solve(x, stimulus.level, during, tolerance)
                rest = solve(pulse[-1], 0.0, after, tolerance)
                x = rest[-1]
                if is_seen:
                    beat = np.concatenate([pulse[:-1], rest])
                if number >= first_inspected:
                    voltages.append(beat[:, states.index(V)].copy())
                if number == beats // 2:
                    halfway = beat[:, states.index(V)].copy()
                after_beat()
        except SolverError as error:
            when = f"in beat {number}" if number else "before the first stimulus"
            raise SolverError(f"the solver failed {when}: {error}") from None

        times = np.concatenate([seen[0][:-1], seen[1]])
        last = dict(zip(states, beat.T, strict=True))
        inputs = np.where(times < stimulus.duration, stimulus.level, 0.0)
        outputs = evaluate(self._outputs, {**as_leaves(parameters), **last, INPUT: inputs})
        return Run(times, voltages, halfway, last, [np.full(len(times), y) for y in outputs])


@contextmanager
def progress_bar(beats: int, is_wanted: bool) -> Iterator[Callable[[], object]]:
    """A function to call after each of so many beats. A bar appears only if they take long."""
    from tqdm import tqdm

    is_quiet = not is_wanted or bool(os.environ.get("IONMODELS_QUIET"))
    with tqdm(
        total=beats, unit="beat", delay=_PROGRESS_DELAY, leave=False, disable=is_quiet
    ) as bar:
        yield bar.update


def states_behind(derivatives: Mapping[Node, Node], *roots: Node) -> set[Node]:
    """The states that some trees depend on, at once or through the derivatives of others."""
    found: set[Node] = set()
    left = list(roots)
    while left:
        for state in left.pop().leaves & derivatives.keys() - found:
            found.add(state)
            left.append(derivatives[state])
    return found


def _sample_times(stimulus: Stimulus, dense: float, sparse: float) -> tuple[Array, Array]:
    """The times during the stimulus, and those after it. Both have its end."""
    middle = min(stimulus.duration + _UPSTROKE, (stimulus.duration + stimulus.period) / 2)
    early = _evenly(stimulus.duration, middle, dense)
    late = _evenly(middle, stimulus.period, sparse)
    return _evenly(0, stimulus.duration, dense), np.concatenate([early[:-1], late])


def _evenly(start: float, end: float, interval: float) -> Array:
    """Times from the start to the end, which are about an interval apart."""
    return np.linspace(start, end, max(round((end - start) / interval), 1) + 1)
