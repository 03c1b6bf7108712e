"""One way of pacing a cell, which any number of fits can then be put through.

A model's current I is in nA, and a cell's currents are per unit of its membrane. So the current
that takes the place of the cell's own is

    (1 - block) · I / capacitance.

A dose, a block and the model's parameters are all just numbers to the compiled equations. So those
are compiled once for each cell and model.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..._base import Notice, SolverError, Values, checks, remembered
from ..._model import Model, Protocol, parameter_values, scheme_of
from ..._model.conditions import constants_of, scheme_under
from ..._model.expressions.tree import ZERO, E, Node, V, leaf, substitute
from ..channel import Channel
from ..circuit import as_leaves, evaluate
from .beat import Beat, as_beat
from .outcomes import NORMAL, crossings, outcome_of
from .pacing import CellEquations, Pacer, Run, Stimulus

_SCALE = leaf("parameter", "scale")  # the factor on the chosen current
_GIVEN_REVERSAL = leaf("parameter", "reversal")
_PA_PER_NA = 1000.0  # and a pA for each pF is 1 A/F

_MATCHING_BEATS = 20  # enough for a channel's gates to forget their start
# Typical sizes of states, which set the solver's tolerance.
_UNKNOWN_SIZE = 1e-6  # for the one beat that measures them; it makes the solver very careful
_LEAST_SIZE = 1e-9
_OCCUPANCY_SIZE = 1e-2  # the share of hERG channels that are open during a beat
_MOST_KEPT = 64  # sets of equations


@dataclass(frozen=True, eq=False)
class Experiment:
    """A cell, a model or None, and the checked options of `Cell.pace`."""

    cell_name: str
    cell: CellEquations
    model: Model | None
    stimulus: Stimulus
    beats: int
    block: float
    parameters: Values
    conditions: Values
    before: Values
    reversal: float | None
    shows_progress: bool
    capacitance: float | None = None
    warnings: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        own = constants_of(self.model) if self.model else {}
        # The constants of a current that is replaced have gone with it.
        acting = _pacer(self.cell, self.model, self._reversal, True).parameters
        known = [*own, *(name for name in self.cell.constants if name in acting)]
        for name in self.conditions:
            checks.one_of("condition", name, known)
        for name in self.before:
            checks.one_of("constant of the model in before", name, own)
        if self.model:
            scheme_under(self.model, [self.at_rest])  # which checks their values
        needs_reversal = self.model and scheme_of(self.model).has_reversal
        if needs_reversal and self.reversal is None and self.cell.reversal is None:
            raise ValueError(
                f"the chosen current of {self.cell_name} has no single reversal potential; "
                "give one with the option reversal"
            )

    def beat(
        self, name: str, estimates: Values, after_beat: Callable[[], object], factor: float = 1.0
    ) -> Beat:
        """The last beat for one fit's estimates, with its current times a factor."""
        scale = factor * (1 - self.block)
        if self.capacitance:
            scale *= _PA_PER_NA / self.capacitance
        try:
            run = self._run(estimates, scale, after_beat, is_replaced=True)
        except SolverError as error:
            subject = f"{name} in {self.cell_name}" if self.model else self.cell_name
            raise SolverError(f"{subject}: {error}") from None
        has_current = self.cell.own_current != ZERO
        return as_beat(name, run, has_current, self.capacitance, self.warnings)

    def matching_capacitance(self, estimates: Values, conditions: Values) -> float:
        """The pF with which the model carries the same charge as the cell's own current.

        The cell keeps its own current and its own period, and the model only follows its voltage.
        So every period, block and dose gets the same capacitance. Only the charge up to APD90
        counts, since a current at rest does not shape the action potential.
        """
        from scipy.integrate import trapezoid

        assert self.model
        plain = replace(
            self,
            stimulus=self.cell.stimulus,
            beats=_MATCHING_BEATS,
            conditions=conditions,
            before={},
        )
        run = plain._run(estimates, 1.0, lambda: None, is_replaced=False)
        voltage = run.voltages[-1]
        end = run.times[-1]
        if outcome_of(run.times, [voltage]) == NORMAL:
            _, end = crossings(run.times, voltage, 90)
        during = run.times <= end
        own, ours = (trapezoid(current[during], run.times[during]) for current in run.outputs)
        if not own * ours > 0:
            raise ValueError(
                f"no capacitance lets {self.model.name} match the charge of the cell's own "
                f"current: in a beat it carries {ours:.3g} pC, and the cell's {own:.3g} pC/nF; "
                "check which current was chosen, or give a capacitance"
            )
        return float(_PA_PER_NA * ours / own)

    @property
    def first_reversal(self) -> float:
        """The model's reversal potential in mV, in the cell's first state."""
        known = as_leaves(self._cell_parameters) | dict(self.cell.initial)
        return float(evaluate([self._reversal], known)[0])

    @property
    def model_conditions(self) -> dict[str, float]:
        """The conditions that name constants of the model. The rest name those of the cell."""
        own = constants_of(self.model) if self.model else {}
        return {name: value for name, value in self.conditions.items() if name in own}

    @property
    def at_rest(self) -> Protocol:
        """The cell's first voltage as a protocol, with the model's conditions."""
        voltage = self.cell.initial[V]
        steps = np.array([(1.0, voltage, voltage)])
        return Protocol(steps, voltage, self.cell_name, self.model_conditions, self.before)

    @property
    def _cell_parameters(self) -> dict[str, float]:
        constants = self.cell.constants
        changed = {name: value for name, value in self.conditions.items() if name in constants}
        return {**constants, **changed, _GIVEN_REVERSAL.value: self.reversal or 0.0}

    @property
    def _reversal(self) -> Node:
        if self.reversal is not None:
            return _GIVEN_REVERSAL
        return self.cell.reversal or ZERO  # which serves if the model has no use for it

    def _run(
        self, estimates: Values, scale: float, after_beat: Callable[[], object], is_replaced: bool
    ) -> Run:
        parameters = self._cell_parameters | {_SCALE.value: scale}
        initial = dict(self.cell.initial)
        sizes = _sizes(self.cell)
        if self.model:
            channel = _channel_of(self.model)
            values = parameter_values(self.model, {**estimates, **self.parameters})
            constants = constants_of(self.model) | values | self.model_conditions
            parameters |= channel.parameters(constants)
            at_start = constants | dict(self.before)
            initial |= channel.steady_state(at_start, initial[V], self.first_reversal)
            sizes = sizes | dict.fromkeys(channel.derivatives, _OCCUPANCY_SIZE)
        pacer = _pacer(self.cell, self.model, self._reversal, is_replaced)
        return pacer.run(parameters, initial, sizes, self.stimulus, self.beats, after_beat)


_channel_of = lru_cache(_MOST_KEPT)(Channel)


@lru_cache(_MOST_KEPT)
def _pacer(cell: CellEquations, model: Model | None, reversal: Node, is_replaced: bool) -> Pacer:
    """The cell with a model's current. Unless that ``is_replaced``, it is a second output."""
    if model is None:
        return Pacer(cell.derivatives, _SCALE * cell.own_current)
    channel = _channel_of(model)
    derivatives = dict(cell.derivatives)
    for state, tree in channel.derivatives.items():
        derivatives[state] = substitute(tree, {E: reversal})
    current = substitute(channel.current, {E: reversal})
    if is_replaced:
        return Pacer(derivatives, _SCALE * current)
    return Pacer(derivatives, cell.own_current, current)


@remembered
def _sizes(cell: CellEquations) -> dict[Node, float]:
    """The largest size of each state during one beat of the cell as it is."""
    unknown = dict.fromkeys(cell.initial, _UNKNOWN_SIZE)
    parameters = {**cell.constants, _SCALE.value: 1.0}
    run = _pacer(cell, None, ZERO, True).run(parameters, cell.initial, unknown, cell.stimulus, 1)
    return unknown | {x: max(np.abs(y).max(), _LEAST_SIZE) for x, y in run.states.items()}
