"""Markov models as data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, checks, display, plots, remembered, set_fields
from .._base.values import FrozenDict
from .scheme import Scheme

GAS_CONSTANT = 8.314462618  # J / (mol K)
FARADAY = 96485.33212  # C / mol
Values = Mapping[str, float]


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
    """A Markov model of a channel with an ohmic current. Usually from `load_model`.

    Attributes
    ----------
    name : str
    open : sequence of str
        The conducting states.
    transitions : sequence of (str, str, str)
        Source state, target state and rate. The rate may have a multiplier: ``"2 * k1"``.
    rates : mapping of str to str
        Each rate's formula, such as ``"p1 * exp(p2 * V)"``.
    parameters : mapping of str to float
        Defaults: prefactors in 1/ms, slopes in 1/mV and the conductance ``g`` in µS.
    """

    name: str
    open: Sequence[str]
    transitions: Sequence[Sequence[str]]
    rates: Mapping[str, str]
    parameters: Mapping[str, float]

    def __post_init__(self) -> None:
        self._check_shapes()
        set_fields(
            self,
            open=tuple(self.open),
            transitions=tuple(tuple(row) for row in self.transitions),
            rates=FrozenDict(self.rates),
        )
        checks.within_limit("states", len(self.states), checks.MAX_STATES)
        scheme_of(self)
        set_fields(self, parameters=FrozenDict(parameter_values(self, self.parameters)))

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The states, in order of first mention."""
        return tuple(dict.fromkeys(s for row in self.transitions for s in row[:2]))

    @cached_property
    def units(self) -> Mapping[str, str]:
        """The unit of each parameter."""
        special = dict.fromkeys(scheme_of(self).slopes, "1/mV") | {"g": "µS"}
        return FrozenDict({name: special.get(name, "1/ms") for name in self.parameters})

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
        """
        at, values = self._conditions(voltage, parameters)
        matrix = np.zeros((*at.shape, len(self.states), len(self.states)))
        for source, target, rate, multiplier in scheme_of(self).links:
            _, prefactor, slope, sign = scheme_of(self).formulas[rate]
            if scale := multiplier * values[prefactor]:
                matrix[..., source, target] = scale * np.exp(sign * values.get(slope, 0.0) * at)
        return matrix - matrix.sum(axis=-1, keepdims=True) * np.eye(len(self.states))

    def steady_state(self, voltage: ArrayLike, *, parameters: Values | None = None) -> Array:
        """The share of channels in each of `states`, after a long time at a voltage.

        The arguments are those of `transition_matrix`. For n voltages the shape is
        (n, states), and each column is a steady-state curve.
        """
        at, values = self._conditions(voltage, parameters)
        chain = scheme_of(self).whole_chain
        return chain.steady_state(chain.rates(values), at)[..., chain.states.argsort()]

    def time_constants(self, voltage: ArrayLike, *, parameters: Values | None = None) -> Array:
        """The times in ms over which the occupancies relax at a voltage, slowest first.

        They are -1 over the real parts of the eigenvalues of `transition_matrix`, without the
        one that is 0. For n voltages the shape is (n, states - 1), and each column is a curve.
        """
        matrix = self.transition_matrix(voltage, parameters=parameters)
        speeds = np.abs(np.linalg.eigvals(matrix[..., :-1, :-1] - matrix[..., -1:, :-1]).real)
        with np.errstate(divide="ignore"):
            return np.asarray(1 / np.sort(speeds))

    def plot(self, ax: Any = None, positions: Mapping[str, Any] | None = None) -> Any:
        """Draw the state diagram, optionally with an (x, y) position for each state.

        An arrow's style shows whether its rate rises or falls with voltage.
        """
        scheme = scheme_of(self)
        trends = [scheme.formulas[link.rate].sign for link in scheme.links]
        return plots.state_diagram(ax, self, trends, positions)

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
        values = parameter_values(self, parameters)
        scheme_of(self).check_speed(values, at.min(), at.max())
        return at.reshape(()) if is_one else at, values

    def _check_shapes(self) -> None:
        def is_names(row: object) -> bool:
            return isinstance(row, list | tuple) and all(s and isinstance(s, str) for s in row)

        if not is_names([self.name]):
            raise ValueError(f"name must be text, not {self.name!r}")
        if not (is_names(self.open) and self.open):
            raise ValueError(f'open must list the open states, such as ["O"], not {self.open!r}')
        if not (isinstance(self.transitions, list | tuple) and self.transitions):
            raise ValueError("transitions must be a list of [source, target, rate]")
        for row in self.transitions:
            if not (is_names(row) and len(row) == 3 and row[0] != row[1]):
                raise ValueError(f"transition {row!r} is not [source, another state, rate]")
        for name in ("rates", "parameters"):
            if not isinstance(getattr(self, name), Mapping):
                raise ValueError(f"{name} must be a table of names and values")


scheme_of = remembered(Scheme)


def parameter_values(model: Model, overrides: Values | None) -> dict[str, float]:
    """The model's defaults, with checked values in place of some."""
    values = dict(model.parameters)
    if not isinstance(overrides, Mapping | None):
        raise ValueError("parameters must be given as a mapping of names to values, such as a dict")
    for name, value in (overrides or {}).items():
        checks.one_of(f"{model.name} parameter", name, model.parameters)
        values[name] = checks.not_negative(f"parameter {name}", value)
    return values
