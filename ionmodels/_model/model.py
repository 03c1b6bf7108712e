"""Markov models as data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from .._base import checks, display, plots
from .._base.values import Array, FrozenDict, set_fields
from .gates import Gate, make_gate, reachable, split_gates
from .scheme import Formula, parse_formula

GAS_CONSTANT = 8.314462618  # J / (mol K)
FARADAY = 96485.33212  # C / mol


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
        self._check_graph()
        self._check_names()
        set_fields(self, parameters=FrozenDict(self._values(self.parameters)))

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The states, in order of first mention."""
        return tuple(dict.fromkeys(s for row in self.transitions for s in row[:2]))

    def plot(self, ax: Any = None, positions: Mapping[str, Any] | None = None) -> Any:
        """Draw the state diagram, optionally with an (x, y) position for each state."""
        return plots.state_diagram(ax, self.states, self.open, self.transitions, positions)

    def __hash__(self) -> int:
        return hash((self.name, self.transitions))

    def __repr__(self) -> str:
        return (
            f"<Model {self.name!r}: {len(self.states)} states, {len(self.parameters)} parameters>"
        )

    def _repr_html_(self) -> str:
        rows = [(name, value, self._unit(name)) for name, value in self.parameters.items()]
        title = f"{self.name}: states {', '.join(self.states)}; open {', '.join(self.open)}"
        return display.table(title, ["parameter", "default", "unit"], rows)

    def _definition(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _unit(self, name: str) -> str:
        return "µS" if name == "g" else "1/mV" if name in self._slopes else "1/ms"

    def _values(self, overrides: Mapping[str, float] | None) -> dict[str, float]:
        values = dict(self.parameters)
        if not isinstance(overrides, Mapping | None):
            raise ValueError("parameters must be given as a mapping of names to values")
        for name, value in (overrides or {}).items():
            checks.one_of(f"{self.name} parameter", name, self.parameters)
            values[name] = checks.not_negative(f"parameter {name}", value)
        return values

    @cached_property
    def _formulas(self) -> dict[str, Formula]:
        return {name: parse_formula(text, f"rate {name}") for name, text in self.rates.items()}

    @cached_property
    def _slopes(self) -> set[str]:
        return {formula.slope for formula in self._formulas.values() if formula.sign}

    @cached_property
    def _links(self) -> list[tuple[int, int, str, float]]:
        """Each transition as source index, target index, rate name and multiplier."""
        links = []
        for source, target, text in self.transitions:
            where = f"the rate of transition {source} -> {target}"
            scaled = Formula(1.0, text, "", 0) if text in self.rates else parse_formula(text, where)
            checks.one_of("rate", text if scaled.sign else scaled.prefactor, self.rates)
            multiplier = scaled.multiplier * self._formulas[scaled.prefactor].multiplier
            ends = self.states.index(source), self.states.index(target)
            links.append((*ends, scaled.prefactor, multiplier))
        return links

    @cached_property
    def _bare_formulas(self) -> list[Formula]:
        """The distinct formulas, multipliers aside, in the order gates refer to them."""
        return list(dict.fromkeys(f._replace(multiplier=1.0) for f in self._formulas.values()))

    @cached_property
    def _gates(self) -> list[Gate]:
        return split_gates(*self._flows()) or [self._whole_chain]

    @cached_property
    def _whole_chain(self) -> Gate:
        return make_gate(*self._flows())

    def _flows(self) -> tuple[Array, Array]:
        """Multipliers by formula, source and target; and which states are open."""
        flows = np.zeros((len(self._bare_formulas), len(self.states), len(self.states)))
        for source, target, rate, multiplier in self._links:
            formula = self._bare_formulas.index(self._formulas[rate]._replace(multiplier=1.0))
            flows[formula, source, target] = multiplier
        return flows, np.isin(self.states, self.open)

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

    def _check_graph(self) -> None:
        for state in self.open:
            checks.one_of("open state", state, self.states)
        adjacent: Array = np.zeros((len(self.states),) * 2, bool)
        for source, target, _, _ in self._links:
            if adjacent[source, target]:
                pair = f"{self.states[source]} -> {self.states[target]}"
                raise ValueError(f"transition {pair} is listed twice")
            adjacent[source, target] = True
        for source, target in np.argwhere(~reachable(adjacent))[:1]:
            raise ValueError(
                f"the states are disconnected: no path leads from "
                f"{self.states[source]} to {self.states[target]}"
            )

    def _check_names(self) -> None:
        prefactors = {formula.prefactor for formula in self._formulas.values()}
        used = prefactors | self._slopes
        problems = {
            "rates that no transition uses": set(self.rates) - {link[2] for link in self._links},
            "names that cannot be a prefactor or a slope": used & {"g", "V"},
            "parameters with no value": (used | {"g"}) - set(self.parameters),
            "parameters that no rate uses": set(self.parameters) - used - {"g"},
            "parameters used both as a prefactor and as a slope": prefactors & self._slopes,
        }
        for problem, names in problems.items():
            if names:
                raise ValueError(f"{problem}: {', '.join(sorted(names))}")
