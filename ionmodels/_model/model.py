"""Models of a channel, as data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import (
    Array,
    DataFrame,
    Values,
    checks,
    diagram,
    display,
    frame,
    remembered,
    set_fields,
)
from .._base.values import FrozenDict
from .equations import closed
from .exponentials import implied_units
from .expressions.text import FARADAY, GAS_CONSTANT
from .ranges import default_ranges
from .scheme import Scheme

_GATE_KEYS = {"alpha", "beta"}, {"inf", "tau"}
_NONE = 1e-60  # 1/ms; a rate of zero is solved as one below this


def nernst(*, outside: float, inside: float, celsius: float, valence: int = 1) -> float:
    """The reversal potential in mV, from concentrations in any one unit.

    `valence` is the ion's charge: 2 for calcium, and -1 for chloride.
    """
    ratio = checks.positive("outside", outside) / checks.positive("inside", inside)
    if not -10 <= checks.finite("celsius", celsius) <= 100:
        raise ValueError(f"celsius must be a temperature in °C, not {celsius}")
    if checks.finite("valence", valence) == 0:
        raise ValueError("valence must not be 0")
    return 1000 * GAS_CONSTANT * (celsius + 273.15) / (valence * FARADAY) * math.log(ratio)


@dataclass(frozen=True, repr=False)
class Model:
    """A channel made of Markov chains and Hodgkin-Huxley gates. Usually from `load_model`.

    Attributes
    ----------
    name : str
    open : sequence of str
        The conducting states. If there is a `current`, they are those that it mentions.
    transitions : sequence of (str, str, str)
        Source state, target state and rate in 1/ms, such as ``"2 * k1"``.
    rates : mapping of str to str
        Named expressions of ``V``, the parameters and each other, such as ``"p1 * exp(p2 * V)"``.
    parameters : mapping of str to float
        The default values.
    gates : mapping of str to mapping
        For each gate, the expressions ``alpha`` and ``beta``, or ``inf`` and ``tau``.
    current : str
        In nA, such as ``"g * m^3 * h * (V - E)"``, where ``E`` is the reversal potential.
        The default is ``g`` in µS, times the sum of the `open` states, times ``V - E``.
    reversal : float, optional
        In mV. It serves wherever no other is given.
    units : mapping of str to str
        The unit of each parameter, or "" if it is not known. These are only labels.
    notes : tuple of str
        What `load_model` held constant, converted or assumed.
    """

    name: str
    open: Sequence[str] = ()
    transitions: Sequence[Sequence[str]] = ()
    rates: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    gates: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    current: str = ""
    reversal: float | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        if getattr(self.parameters, "ndim", None) == 1:  # a pandas Series
            set_fields(self, parameters=checks.mapping("parameters", self.parameters))
        self._check_shapes()
        values = {k: checks.finite(f"parameter {k}", value) for k, value in self.parameters.items()}
        set_fields(
            self,
            transitions=tuple(tuple(row) for row in self.transitions),
            rates=FrozenDict(self.rates),
            parameters=FrozenDict(values),
            gates=FrozenDict({name: FrozenDict(parts) for name, parts in self.gates.items()}),
            reversal=None if self.reversal is None else checks.finite("reversal", self.reversal),
            notes=tuple(self.notes),
        )
        checks.within_limit("states", len(self.states), checks.MAX_STATES)
        scheme, units = scheme_of(self), dict(self.units)
        if not self.notes:  # an import has its file's units
            implied = implied_units(scheme.exponentials or [])
            units |= {name: unit for name, unit in implied.items() if not units.get(name)}
        units |= {} if self.current else {"g": "µS"}
        opened = [state for state in self.states if state in scheme.open]
        set_fields(
            self,
            open=tuple(opened if self.current else self.open),
            units=FrozenDict({name: str(units.get(name, "")) for name in values}),
        )
        parameter_values(self, values)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The states, in order of first mention. A gate m has the two "m" and "1 - m"."""
        chained = dict.fromkeys(s for row in self.transitions for s in row[:2])
        return (*chained, *(state for gate in self.gates for state in (gate, closed(gate))))

    def describe(self) -> DataFrame:
        """Each parameter's value and unit, and the scale and bounds that `fit` gives it.

        In ``A * exp(b * V)``, the bounds of ``A`` follow from those that `fit` puts on the rate.
        """
        rows = [
            [self.parameters[name], self.units[name], "log" if own.is_log else "linear", *own[2:4]]
            for name, own in default_ranges(scheme_of(self), self.parameters).items()
        ]
        columns = ["value", "unit", "scale", "lower", "upper"]
        return frame(rows, list(self.parameters), columns).rename_axis("parameter")

    def transition_matrix(self, voltage: ArrayLike, *, parameters: Values | None = None) -> Array:
        """The matrix Q in 1/ms, such that a row of occupancies x changes at ``x @ Q``.

        Parameters
        ----------
        voltage : float or array, shape (n,)
            In mV.
        parameters : mapping, optional
            Values that replace the defaults, such as those of a `Fit`.

        Returns
        -------
        array, shape (states, states) or (n, states, states)
            Entry (i, j) is the rate from ``states[i]`` to ``states[j]``. Rows add up to 0.
            Each chain or gate is a block on the diagonal.
        """
        at, values = self._conditions(voltage, parameters)
        matrix = np.zeros((at.size, len(self.states), len(self.states)))
        for chain in scheme_of(self).whole_chains:
            rates = scheme_of(self).rates_at(chain, values, at.ravel())
            matrix[:, *chain.states[chain.links.T]] = np.where(abs(rates) < _NONE, 0.0, rates).T
        matrix -= matrix.sum(axis=-1, keepdims=True) * np.eye(len(self.states))
        return matrix.reshape(*at.shape, *matrix.shape[1:])

    def steady_state(self, voltage: ArrayLike, *, parameters: Values | None = None) -> Array:
        """The share of channels in each of `states`, after a long time at a voltage.

        The arguments are those of `transition_matrix`. For n voltages the shape is
        (n, states), and each column is a steady-state curve. Each chain adds up to 1.
        """
        at, values = self._conditions(voltage, parameters)
        shares = np.empty((at.size, len(self.states)))
        for chain in scheme_of(self).whole_chains:
            rates = scheme_of(self).rates_at(chain, values, at.ravel())
            shares[:, chain.states] = chain.steady_state(rates)
        return shares.reshape(*at.shape, len(self.states))

    def time_constants(self, voltage: ArrayLike, *, parameters: Values | None = None) -> Array:
        """The times in ms over which the occupancies relax at a voltage, slowest first.

        They are -1 over the real parts of the eigenvalues of `transition_matrix`, without the
        0 that each chain has. For n voltages there are n rows, and each column is a curve.
        """
        matrix = self.transition_matrix(voltage, parameters=parameters)
        speeds = [np.empty((*matrix.shape[:-2], 0))]
        for chain in scheme_of(self).chains:
            own = matrix[..., chain[:, None], chain[:-1]]
            speeds.append(np.abs(np.linalg.eigvals(own[..., :-1, :] - own[..., -1:, :]).real))
        with np.errstate(divide="ignore"):
            return np.asarray(1 / np.sort(np.concatenate(speeds, axis=-1)))

    def plot(self, ax: Any = None, positions: Mapping[str, Any] | None = None) -> Any:
        """Draw the state diagram, optionally with an (x, y) position for each state.

        An arrow's style shows whether its rate rises or falls from -120 to 60 mV.
        """
        scheme, arrows = scheme_of(self), [tuple(row) for row in self.transitions]
        if not self.states:
            raise ValueError(f"{self.name} has no states to draw: it follows the voltage at once")
        for gate in self.gates:
            arrows += [(closed(gate), gate, "α"), (gate, closed(gate), "β")]
        ends = scheme.rate_program(self.parameters, np.array([-120.0, 60.0]), scheme.reversal)
        trends = [int(np.sign(np.nan_to_num(np.diff(ends[link.rate])[0]))) for link in scheme.links]
        return diagram.state_diagram(ax, self.states, self.open, arrows, trends, positions)

    def __hash__(self) -> int:
        return hash((self.name, self.transitions))

    def __repr__(self) -> str:
        sizes = f"{len(self.states)} states, {len(self.parameters)} parameters"
        return f"<Model {self.name!r}: {sizes}>"

    _repr_html_ = display.notebook_view("model")

    def _conditions(self, voltage: ArrayLike, parameters: Values | None) -> tuple[Array, Values]:
        is_one = not np.iterable(voltage)
        at = checks.vector("voltage", [voltage] if is_one else voltage)
        checks.within_limit("mV of voltage", np.abs(at).max(), checks.MAX_VOLTAGE)
        return at.reshape(()) if is_one else at, parameter_values(self, parameters)

    def _check_shapes(self) -> None:
        def is_names(row: object) -> bool:
            return isinstance(row, list | tuple) and all(s and isinstance(s, str) for s in row)

        if not is_names([self.name]):
            raise ValueError(f"name must be text, not {self.name!r}")
        if not isinstance(self.current, str):
            raise ValueError(f"current must be an expression, as text, not {self.current!r}")
        if not (is_names(self.open) and (self.open or self.current)):
            raise ValueError(f'open must list the open states, such as ["O"], not {self.open!r}')
        has_others = self.gates or self.current
        if not (isinstance(self.transitions, list | tuple) and (self.transitions or has_others)):
            raise ValueError("transitions must be a list of [source, target, rate]")
        for row in self.transitions:
            if not (is_names(row) and len(row) == 3 and row[0] != row[1]):
                raise ValueError(f"transition {row!r} is not [source, another state, rate]")
        for name in ("rates", "parameters", "gates", "units"):
            if not isinstance(getattr(self, name), Mapping):
                raise ValueError(f"{name} must be a table of names and values")
        for gate, parts in self.gates.items():
            if not (isinstance(parts, Mapping) and set(parts) in _GATE_KEYS):
                raise ValueError(f"gate {gate} needs either alpha and beta, or inf and tau")
            if any(gate in row[:2] for row in self.transitions):
                raise ValueError(f"{gate} is both a gate and a state of the transitions")
        if not is_names(self.notes):
            raise ValueError(f"notes must be a list of texts, not {self.notes!r}")


scheme_of = remembered(Scheme)


def parameter_values(model: Model, overrides: Values | None) -> dict[str, float]:
    """The model's defaults, with checked values in place of some."""
    values, unsigned = dict(model.parameters), scheme_of(model).nonnegative
    for name, value in checks.mapping("parameters", overrides).items():
        checks.one_of(f"{model.name} parameter", name, model.parameters)
        check = checks.not_negative if name in unsigned else checks.finite
        values[name] = check(f"parameter {name}", value)
    return values
