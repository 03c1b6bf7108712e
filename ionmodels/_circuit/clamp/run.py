"""One run of a protocol behind a clamp: from rest, through each of its stretches."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base import Array, SolverError, Values
from ..._model import Clamp, Model, Protocol
from ..._model.clamp import clamp_in_words
from ..._model.conditions import conditioned, constants_of
from ..._model.expressions.tree import Node
from ..circuit import Solver, evaluate
from .equations import MEMBRANE, circuit_parameters, clamped_cell
from .stretches import MILESTONES, Stretch, Stretches

TOLERANCE = 1e-5  # of LSODA's steps; the current is then within about 1e-4 of its peak, or 0.1 pA

_SETTLING = np.r_[0, MILESTONES[MILESTONES < 1e7]]  # ms; the last is about an hour
_SKETCH_ERROR = 3e-5  # of the largest state
_VOLTAGES_CHECKED = 50
_MOST_KEPT = 64  # solvers, and their resting states

_Constants = tuple[tuple[str, float], ...]  # a model's, in a form that can be a key


class Run(NamedTuple):
    """A model under a protocol. Its ``clamp`` takes the place of the protocol's own."""

    model: Model
    values: Values  # already checked
    protocol: Protocol
    clamp: Clamp
    reversal: float
    stretches: Stretches
    tolerance: float = TOLERANCE
    needs_check: bool = True  # of its rates; not if a run with nearly these values has had one

    def current(self) -> Array:
        """The recorded current in nA."""
        return self._solve([clamped_cell(self.model, self.clamp).output])[0]

    def voltage(self) -> Array:
        """The membrane's voltage in mV."""
        return self._solve([MEMBRANE])[0]

    def occupancies(self) -> Array:
        """The share of channels in each of the model's states, with the shape (times, states)."""
        channel = clamped_cell(self.model, self.clamp).channel
        solved = list(channel.derivatives)
        known = dict(zip(solved, self._solve(solved), strict=True))
        shares = evaluate([channel.occupancies[name] for name in self.model.states], known)
        return np.reshape(shares, (len(shares), len(self.stretches.chosen))).T

    def _solve(self, wanted: Sequence[Node]) -> list[Array]:
        """Some of the circuit's states, each at the chosen times."""
        model, values, protocol, clamp, reversal, stretches, tolerance, needs_check = self
        if needs_check:
            self._check_rates()
        during = {**constants_of(model), **values, **protocol.conditions}
        before = {**during, **protocol.before}
        solve = _solver(model, tuple(during.items()), clamp, reversal)
        cell = clamped_cell(model, clamp)
        columns = [cell.circuit.states.index(state) for state in wanted]

        def through(stretch: Stretch, x: Array) -> tuple[Array | list[Array], Array]:
            """The wanted states at a stretch's times, and the whole state at its end."""
            command, times, is_at_rest, sketch = stretch
            if is_at_rest:
                return x[columns, None], x
            if sketch is not None:
                few = times[sketch]
                states = solve(x, command, few, tolerance)
                if _is_nearly_straight(few, sketch, states[:, columns] / cell.sizes[columns]):
                    return [np.interp(times, few, states[:, i]) for i in columns], states[-1]
            states = solve(x, command, times, tolerance)
            return states[:, columns].T, states[-1]

        found = np.empty((len(columns), stretches.size))
        done = 0
        try:
            x = _at_rest(model, tuple(before.items()), clamp, reversal, protocol.holding, tolerance)
            for stretch in stretches.parts:
                found[:, done : done + len(stretch.times)], x = through(stretch, x)
                done += len(stretch.times) - 1  # the next one starts where this one ends
        except SolverError as error:
            raise SolverError(
                f"{model.name} could not be solved on {protocol.name} behind "
                f"{clamp_in_words(clamp)}: {error}. A conductance that is far too large for that "
                "resistance can cause this"
            ) from None
        return [row[stretches.chosen] for row in found]

    def _check_rates(self) -> None:
        """Refuse unknown conditions, and name a rate that LSODA would solve wrongly or never."""
        scheme, values, _ = conditioned(self.model, self.protocol, self.values)
        lowest, highest = (voltage + self.clamp.offset for voltage in self.protocol.voltage_range)
        if scheme.exponentials is not None:
            scheme.rate_lines(values, lowest, highest)
        else:
            voltages = np.linspace(lowest, highest, _VOLTAGES_CHECKED)
            scheme.check_rates(scheme.rate_program(values, voltages, self.reversal), voltages)


def _is_nearly_straight(times: Array, sketch: Array, states: Array) -> bool:
    """Whether straight lines will do between a sketch's times. The states are in their sizes."""
    gaps = np.diff(times)[:, None]
    bends = np.diff(np.diff(states, axis=0) / gaps, axis=0)
    errors = np.abs(bends) * gaps[1:] / 8  # of a line across a gap, from a parabola
    skips_some = np.diff(sketch)[1:] > 1
    return bool(errors[skips_some].max(initial=0) <= _SKETCH_ERROR * (1 + np.abs(states).max()))


# The sweeps of one file differ only in their segments, so they share what follows.


@lru_cache(_MOST_KEPT)
def _solver(model: Model, constants: _Constants, clamp: Clamp, reversal: float) -> Solver:
    cell = clamped_cell(model, clamp)
    parameters = cell.channel.parameters(dict(constants)) | circuit_parameters(clamp, reversal)
    # The shift is needed since a current often rests at 0.
    return cell.circuit.solver(parameters, cell.sizes, shift=1.0)


@lru_cache(_MOST_KEPT)
def _at_rest(
    model: Model,
    constants: _Constants,
    clamp: Clamp,
    reversal: float,
    holding: float,
    tolerance: float,
) -> Array:
    """The state after a long time at the holding potential.

    Any current that flows there moves the voltage. So we start from the steady state of an ideal
    clamp, and let the circuit settle.
    """
    cell = clamped_cell(model, clamp)
    occupancies = cell.channel.steady_state(dict(constants), holding + clamp.offset, reversal)
    start = cell.near_rest(holding, clamp.offset, occupancies)
    return np.array(
        _solver(model, constants, clamp, reversal)(start, holding, _SETTLING, tolerance)[-1]
    )
