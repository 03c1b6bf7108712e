"""A model as steady-state and time-constant curves, sorted into activation and inactivation."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array, Values
from .._fitting import ChannelEnsemble, ChannelFit
from .._model import Model, Protocol, scheme_of
from .._model.conditions import parameters_under, shared_conditions, with_constants
from .._model.gates import Gate

ACTIVATION = "activation"
INACTIVATION = "inactivation"
BOTH = "both"
_CLEAR = 1.0  # a change in the logarithm of a state's share, beside that of the open states
_MOMENTS = np.geomspace(0.01, 1000, 31)  # ms after a step, at which to look for a peak
_VOLTAGES = 121  # points on a curve
_LEAST_RANGE = 40.0  # mV


class Curve(NamedTuple):
    """A steady state or a time constant of one gate, at each voltage."""

    role: str
    gate: int
    values: Array


class GatingCurves(NamedTuple):
    """The curves of an ensemble. Each list has an item for each member."""

    voltages: Array
    steady_states: list[list[Curve]]
    time_constants: list[list[Curve]]
    currents: list[Array]  # nA, at the steady state
    conventions: set[str]  # as in `Gating`

    def half_voltages(self, role: str) -> list[list[float | None]]:
        """For each gate with this role, every member's V½ in mV."""
        by_gate = zip(*self.steady_states, strict=True)
        return [
            [half_voltage(self.voltages, curve.values) for curve in curves]
            for curves in by_gate
            if curves[0].role == role
        ]


def gating_curves(ensemble: ChannelEnsemble, typical: ChannelFit) -> GatingCurves:
    """The members' curves over the voltages of training. ``typical`` settles the gates' roles.

    They are under the conditions that all the recordings share, and otherwise the model's own.
    """
    protocols = [recording.protocol for recording in ensemble.recordings]
    conditions = shared_conditions(protocols)
    low, high = voltage_range(protocols)
    margin = max(_LEAST_RANGE - (high - low), 0) / 2
    voltages = np.linspace(low - margin, high + margin, _VOLTAGES)
    model = with_constants(ensemble.model, conditions)
    gating = Gating(model, parameters_under(typical.parameters, conditions), voltages)
    members = [parameters_under(fit.parameters, conditions) for fit in ensemble.fits]
    reversal = ensemble.recordings[0].reversal
    return GatingCurves(
        voltages,
        [list(gating.steady_states(values)) for values in members],
        [list(gating.time_constants(values)) for values in members],
        [gating.current(values, reversal) for values in members],
        gating.conventions,
    )


class Gating:
    """A model's gates, each with its role of activation or inactivation, and their curves.

    The roles are settled for one parameter set, so that they are the same for every member.

    A gate or a chain that both activates and inactivates gives two curves, whose product is its
    open probability. They follow the experiment that would show its larger current. From tail
    currents, as for hERG, activation is the share that has opened, and inactivation the part of
    that which conducts. From peaks, as for sodium, inactivation is the share that is available,
    and activation the part of that which conducts.
    """

    def __init__(self, model: Model, values: Values, voltages: Array) -> None:
        self.voltages = voltages
        self._scheme = scheme_of(model)
        self._gates = self._scheme.gates
        self._kinds = [self._kind(gate, values) for gate in self._gates]

    @property
    def conventions(self) -> set[str]:
        """Whether chains that do both are read from "tails" or from "peaks"."""
        return {kind for kind, _ in self._kinds} - {ACTIVATION, INACTIVATION}

    def steady_states(self, values: Values) -> Iterator[Curve]:
        for i, (gate, (kind, among)) in enumerate(zip(self._gates, self._kinds, strict=True)):
            shares = self._shares(gate, values)
            opened = shares @ gate.is_open
            whole = (shares @ among).clip(1e-300)
            if kind in (ACTIVATION, INACTIVATION):
                yield Curve(kind, i, opened)
            else:
                yield Curve(ACTIVATION, i, whole if kind == "tails" else opened / whole)
                yield Curve(INACTIVATION, i, opened / whole if kind == "tails" else whole)

    def time_constants(self, values: Values) -> Iterator[Curve]:
        """The time constants in ms, and for each gate the slowest first."""
        for i, (gate, (kind, _)) in enumerate(zip(self._gates, self._kinds, strict=True)):
            matrix = self._matrix(gate, values)
            speeds = np.abs(np.linalg.eigvals(matrix[:, :-1, :-1] - matrix[:, -1:, :-1]).real)
            for taus in 1 / np.sort(speeds).clip(1e-12).T:
                yield Curve(kind if kind in (ACTIVATION, INACTIVATION) else BOTH, i, taus)

    def current(self, values: Values, reversal: float) -> Array:
        """The current at the steady state, in nA."""
        opened = [(self._shares(gate, values) @ gate.is_open).clip(0) for gate in self._gates]
        weights = self._scheme.weight_program(values, self.voltages, reversal)
        total = np.zeros(len(self.voltages))
        for weight, powers in zip(weights, self._scheme.gate_powers, strict=True):
            total += weight * np.prod([opened[i] ** power for i, power in powers.items()], axis=0)
        return total

    def _shares(self, gate: Gate, values: Values) -> Array:
        return gate.steady_state(self._scheme.rates_at(gate, values, self.voltages))

    def _matrix(self, gate: Gate, values: Values) -> Array:
        matrix = np.zeros((len(self.voltages), len(gate.states), len(gate.states)))
        matrix[:, *gate.links.T] = self._scheme.rates_at(gate, values, self.voltages).T
        return np.asarray(matrix - matrix.sum(axis=-1, keepdims=True) * np.eye(len(gate.states)))

    def _kind(self, gate: Gate, values: Values) -> tuple[str, Array]:
        """A gate's role or its convention, and the states that the convention counts."""
        from scipy.linalg import expm
        from scipy.sparse.csgraph import shortest_path

        is_open = gate.is_open
        ends = self._shares(gate, values)[[0, -1]].clip(1e-300)
        lowest, highest = np.log(ends / (ends @ is_open)[:, None])
        gains = (highest - lowest) * ~is_open
        if not (gains.min() < -_CLEAR and gains.max() > _CLEAR):
            rises = ends[1] @ is_open >= ends[0] @ is_open
            return ACTIVATION if rises else INACTIVATION, is_open
        down, up = self._matrix(gate, values)[[0, -1]]
        peak, tail = (
            (start @ expm(_MOMENTS[:, None, None] * matrix) @ is_open).max()
            for start, matrix in zip(ends, (up, down), strict=True)
        )
        if not peak > tail:
            return "tails", gains >= -_CLEAR
        # The available states are those on the shortest way from rest to an open state.
        steps = shortest_path(down + up > 0, directed=False, unweighted=True)
        through = steps[ends[0].argmax()] + steps[is_open].min(axis=0)
        return "peaks", is_open | (through == through.min())


def half_voltage(voltages: Array, shares: Array) -> float | None:
    """Where a curve first crosses one half, if it does."""
    crossings = np.flatnonzero(np.diff(shares > 0.5))
    if not len(crossings):
        return None
    i = crossings[0]
    share = (0.5 - shares[i]) / (shares[i + 1] - shares[i])
    return float(voltages[i] + share * (voltages[i + 1] - voltages[i]))


def voltage_range(protocols: Sequence[Protocol]) -> tuple[float, float]:
    """The lowest and the highest voltage of any of these, in mV."""
    lows, highs = zip(*(protocol.voltage_range for protocol in protocols), strict=True)
    return min(lows), max(highs)
