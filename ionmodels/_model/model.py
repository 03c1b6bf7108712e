"""A model of an ion channel, as the user writes it.

A channel is always in one of several *states*, and moves between them by *transitions*, whose rates
depend on the voltage. A state's *occupancy* is the share of the channels that are in it. The
current follows from the occupancies of the open states.

A `Model` holds only texts and numbers, so it can be compared, saved and sent to another process.
What is worked out from them is its `Scheme`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import (
    Array,
    Axes,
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
from .constants import COLDEST, FARADAY, GAS_CONSTANT, HOTTEST, MV_PER_VOLT, ZERO_CELSIUS
from .equations import closed
from .exponentials import implied_units
from .scheme import Scheme

_GATE_KEYS = [{"alpha", "beta"}, {"inf", "tau"}]  # the two ways to give a Hodgkin-Huxley gate
_ZERO_RATE = 1e-60  # 1/ms; above the stand-ins that `gates` has for a rate of zero
_TREND_VOLTAGES = np.array([-120.0, 60.0])  # mV; a diagram shows how each rate changes between them


def nernst(*, outside: float, inside: float, celsius: float, valence: int = 1) -> float:
    """The reversal potential in mV, from concentrations in any one unit.

    `valence` is the ion's charge: 2 for calcium, and -1 for chloride.
    """
    ratio = checks.positive("outside", outside) / checks.positive("inside", inside)
    if not COLDEST <= checks.finite("celsius", celsius) <= HOTTEST:
        raise ValueError(f"celsius must be a temperature in °C, not {celsius}")
    if checks.finite("valence", valence) == 0:
        raise ValueError("valence must not be 0")
    kelvin = celsius + ZERO_CELSIUS
    return MV_PER_VOLT * GAS_CONSTANT * kelvin / (valence * FARADAY) * math.log(ratio)


@dataclass(frozen=True, repr=False)
class Model:
    """A channel made of Markov chains and Hodgkin-Huxley gates. Usually from `load_model`.

    Attributes
    ----------
    name : str
    open : sequence of str
        The conducting states. If you give a formula as `current`, leave this out: it is then set to
        the states in that formula.
    transitions : sequence of (str, str, str)
        Source state, target state and rate in 1/ms, such as ``"2 * k1"``.
    rates : mapping of str to str
        Named expressions of ``V``, the parameters and each other, such as ``"p1 * exp(p2 * V)"``.
        An entry can also be just a number, such as a dose. The conditions of a `Protocol` can set
        such a *named number*, but no fit varies it.
    parameters : mapping of str to float
        The default values.
    gates : mapping of str to mapping
        A gate opens and shuts independently of the rest of the channel. Each has expressions for
        its opening and closing rates in 1/ms, ``alpha`` and ``beta``. Or it has expressions for its
        steady state ``inf``, and its time constant ``tau`` in ms.
    current : str
        In nA, such as ``"g * m^3 * h * (V - E)"``, where ``E`` is the reversal potential.
        The default is ``g`` in µS, times the sum of the `open` states, times ``V - E``.
    reversal : float, optional
        In mV. `simulate` and `synthesize` use it unless they are given another. A fit does not: it
        uses the reversal potential of each recording.
    units : mapping of str to str
        The unit of each parameter, or "" if it is not known. These are only labels.
    notes : tuple of str
        What `load_model` fixed, converted or assumed.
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
        self._check_fields()
        self._freeze_fields()
        checks.within_limit("states", len(self.states), checks.MAX_STATES)
        scheme = scheme_of(self)  # which checks the equations
        if self.current:
            set_fields(self, open=[state for state in self.states if state in scheme.open])
        set_fields(self, open=tuple(self.open), units=FrozenDict(self._all_units(scheme)))
        parameter_values(self, self.parameters)  # which checks the signs

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The states, in order of first mention. A gate m has two, called "m" and "1 - m"."""
        states = []
        for source, target, _ in self.transitions:
            states += [source, target]
        states = list(dict.fromkeys(states))
        for gate in self.gates:
            states += [gate, closed(gate)]
        return tuple(states)

    def describe(self) -> DataFrame:
        """Each parameter's value and unit, and the scale and bounds that `fit` gives it.

        For a rate ``A * exp(b * V)``, `fit` bounds the rate itself. The bounds that are listed for
        ``A`` follow from those bounds on the rate.
        """
        from .ranges import default_ranges  # which imports this module

        rows = []
        for name, own in default_ranges(self, self.parameters).items():
            scale = "log" if own.is_log else "linear"
            rows.append([self.parameters[name], self.units[name], scale, own.lower, own.upper])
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
        voltages = _checked_voltages(voltage)
        values = parameter_values(self, parameters)
        scheme = _whole_scheme(self)
        count = len(self.states)
        matrix = np.zeros((voltages.size, count, count))
        for chain in scheme.whole_chains:
            rates = scheme.rates_at(chain, values, voltages.ravel())
            sources, targets = chain.states[chain.links.T]
            matrix[:, sources, targets] = np.where(abs(rates) < _ZERO_RATE, 0.0, rates).T
        matrix -= matrix.sum(axis=-1, keepdims=True) * np.eye(count)
        return matrix.reshape(*voltages.shape, count, count)

    def steady_state(self, voltage: ArrayLike, *, parameters: Values | None = None) -> Array:
        """The share of channels in each of `states`, after a long time at a voltage.

        The arguments are those of `transition_matrix`. For n voltages the shape is
        (n, states), and each column is a steady-state curve. Each chain adds up to 1.
        """
        voltages = _checked_voltages(voltage)
        values = parameter_values(self, parameters)
        scheme = scheme_of(self)
        occupancies = np.empty((voltages.size, len(self.states)))
        occupancies[:, list(scheme.settled)] = list(scheme.settled.values())
        for chain in scheme.whole_chains:
            rates = scheme.rates_at(chain, values, voltages.ravel())
            occupancies[:, chain.states] = chain.steady_state(rates)
        return occupancies.reshape(*voltages.shape, len(self.states))

    def time_constants(self, voltage: ArrayLike, *, parameters: Values | None = None) -> Array:
        """The times in ms over which the occupancies relax at a voltage, slowest first.

        Each is -1 divided by the real part of an eigenvalue of `transition_matrix`. Every chain
        also has an eigenvalue of 0, which is left out. For n voltages there are n rows, and each
        column is a curve.
        """
        matrix = self.transition_matrix(voltage, parameters=parameters)
        decay_rates = [np.empty((*matrix.shape[:-2], 0))]  # a model may have no chain
        for chain in scheme_of(self).chains:
            # The last occupancy is 1 less the others. Substituting that removes the eigenvalue 0.
            block = matrix[..., chain[:, None], chain[:-1]]
            reduced = block[..., :-1, :] - block[..., -1:, :]
            decay_rates.append(np.abs(np.linalg.eigvals(reduced).real))
        with np.errstate(divide="ignore"):
            return np.asarray(1 / np.sort(np.concatenate(decay_rates, axis=-1)))

    def plot(self, ax: Axes | None = None, positions: diagram.Positions | None = None) -> Axes:
        """Draw the state diagram, optionally with an (x, y) position for each state.

        An arrow's style shows whether its rate rises or falls from -120 to 60 mV.
        """
        if not self.states:
            raise ValueError(f"{self.name} has no states to draw: it follows the voltage at once")
        arrows = list(self.transitions)
        for gate in self.gates:
            arrows += [(closed(gate), gate, "α"), (gate, closed(gate), "β")]
        scheme = _whole_scheme(self)
        at_low, at_high = scheme.rate_program(self.parameters, _TREND_VOLTAGES, scheme.reversal).T
        signs = np.sign(np.nan_to_num(at_high - at_low))
        trends = [int(signs[link.rate]) for link in scheme.links]
        return diagram.state_diagram(ax, self.states, self.open, arrows, trends, positions)

    def __hash__(self) -> int:
        return hash((self.name, self.transitions))

    def __repr__(self) -> str:
        sizes = f"{len(self.states)} states, {len(self.parameters)} parameters"
        return f"<Model {self.name!r}: {sizes}>"

    _repr_html_ = display.notebook_view("model")

    def _check_fields(self) -> None:
        """Refuse a field of the wrong type or shape. The texts in them are read later."""
        if not _is_list_of_texts([self.name]):
            raise ValueError(f"name must be text, not {self.name!r}")
        if not isinstance(self.current, str):
            raise ValueError(f"current must be an expression, as text, not {self.current!r}")
        if not (_is_list_of_texts(self.open) and (self.open or self.current)):
            raise ValueError(f'open must list the open states, such as ["O"], not {self.open!r}')
        may_be_empty = self.gates or self.current
        if not (isinstance(self.transitions, list | tuple) and (self.transitions or may_be_empty)):
            raise ValueError("transitions must be a list of [source, target, rate]")
        for row in self.transitions:
            if not (_is_list_of_texts(row) and len(row) == 3 and row[0] != row[1]):
                raise ValueError(f"transition {row!r} is not [source, another state, rate]")
        for name in ("rates", "parameters", "gates", "units"):
            if not isinstance(getattr(self, name), Mapping):
                raise ValueError(f"{name} must be a table of names and values")
        for gate, parts in self.gates.items():
            if not (isinstance(parts, Mapping) and set(parts) in _GATE_KEYS):
                raise ValueError(f"gate {gate} needs either alpha and beta, or inf and tau")
            if any(gate in (source, target) for source, target, _ in self.transitions):
                raise ValueError(f"{gate} is both a gate and a state of the transitions")
        if not _is_list_of_texts(self.notes):
            raise ValueError(f"notes must be a list of texts, not {self.notes!r}")

    def _freeze_fields(self) -> None:
        """Replace the fields by copies that cannot change, with every number checked."""
        parameters = {
            name: checks.finite(f"parameter {name}", value)
            for name, value in self.parameters.items()
        }
        set_fields(
            self,
            transitions=tuple(tuple(row) for row in self.transitions),
            rates=FrozenDict({name: _as_text(name, rate) for name, rate in self.rates.items()}),
            parameters=FrozenDict(parameters),
            gates=FrozenDict({name: FrozenDict(parts) for name, parts in self.gates.items()}),
            reversal=None if self.reversal is None else checks.finite("reversal", self.reversal),
            notes=tuple(self.notes),
        )

    def _all_units(self, scheme: Scheme) -> dict[str, str]:
        """The unit of every parameter: as it was given, or as its role implies, or else ""."""
        units = dict(self.units)
        if not self.notes:  # a model with notes was imported, and has its file's units
            for name, implied in implied_units(scheme.exponentials or []).items():
                units[name] = units.get(name) or implied
        if not self.current:
            units["g"] = "µS"
        return {name: str(units.get(name, "")) for name in self.parameters}


@remembered
def scheme_of(model: Model) -> Scheme:
    """The model's scheme. It is found once, and kept for as long as the model lives."""
    return Scheme(model)


def _whole_scheme(model: Model) -> Scheme:
    """The model's scheme with every state, even those that stay empty without a dose."""
    return Scheme(model, is_whole=True) if scheme_of(model).settled else scheme_of(model)


def parameter_values(model: Model, overrides: Values | None) -> dict[str, float]:
    """The value of every parameter: the model's default, unless a checked override replaces it."""
    values = dict(model.parameters)
    nonnegative = scheme_of(model).nonnegative
    for name, value in checks.mapping("parameters", overrides).items():
        if name in scheme_of(model).equations.numbers:
            raise ValueError(
                f"{name} is a constant of {model.name} but no parameter; "
                "set it in the conditions of a protocol, or with the flag --condition"
            )
        checks.one_of(f"{model.name} parameter", name, model.parameters)
        check = checks.not_negative if name in nonnegative else checks.finite
        values[name] = check(f"parameter {name}", value)
    return values


def _checked_voltages(voltage: ArrayLike) -> Array:
    """One voltage or several in mV, as an array with the shape () or (n,)."""
    is_single = not np.iterable(voltage)
    voltages = checks.vector("voltage", [voltage] if is_single else voltage)
    checks.within_limit("mV of voltage", np.abs(voltages).max(), checks.MAX_VOLTAGE)
    return voltages.reshape(()) if is_single else voltages


def _as_text(name: str, rate: object) -> Any:
    """A named number may be given without quotes. Anything else is checked when it is read."""
    return repr(checks.finite(f"rate {name}", rate)) if isinstance(rate, Real) else rate


def _is_list_of_texts(value: object) -> bool:
    """Whether it is a list or a tuple of strings, of which none is empty."""
    return isinstance(value, list | tuple) and all(s and isinstance(s, str) for s in value)
