"""A model's rates and graph, parsed and checked. Rates are never evaluated as code."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .gates import Formula, Gate, make_gate, reachable, split_gates

_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FORMULA = re.compile(
    rf"""\s* (?: (?P<before>{_NUMBER}) \s*\*\s* )? (?P<prefactor>{_NAME})
    (?: \s*\*\s* exp \s*\(\s* (?P<sign>[-+]?) \s* (?P<slope>{_NAME}) \s*\*\s* V \s*\) )?
    (?: \s*\*\s* (?P<after>{_NUMBER}) )? \s*""",
    re.VERBOSE,
)
_FASTEST = 1e8  # 1/ms; beyond this, rounding in fast rates swamps the slow ones


class SolverError(RuntimeError):
    """A simulation failed."""


class Link(NamedTuple):
    source: int
    target: int
    rate: str
    multiplier: float  # the transition's own, times that in the rate's formula


class Scheme:
    """What the other layers read of a `Model`: `formulas`, `links`, `slopes` and the chains."""

    def __init__(self, model: Any) -> None:
        self._texts = model.rates
        self.formulas = {name: _parse(text, f"rate {name}") for name, text in model.rates.items()}
        self.slopes = {formula.slope for formula in self.formulas.values() if formula.sign}
        self.links = [self._link(model.states, *row) for row in model.transitions]
        self._check_graph(model.states, model.open)
        self._check_names(set(model.parameters))

        bare = {name: formula._replace(multiplier=1.0) for name, formula in self.formulas.items()}
        distinct = list(dict.fromkeys(bare.values()))
        flows = np.zeros((len(distinct), len(model.states), len(model.states)))
        for source, target, rate, multiplier in self.links:
            flows[distinct.index(bare[rate]), source, target] = multiplier
        self._graph = distinct, flows, np.isin(model.states, model.open)
        self.whole_chain = make_gate(*self._graph)

    @cached_property
    def gates(self) -> list[Gate]:
        """Found on first use, since the search is slow for a large model."""
        return split_gates(*self._graph) or [self.whole_chain]

    def check_speed(self, values: Mapping[str, float], lowest: float, highest: float) -> None:
        """Refuse a rate that is too fast anywhere between two voltages."""
        for _, _, name, multiplier in self.links:
            _, prefactor, slope, sign = self.formulas[name]
            voltage, scale = lowest if sign < 0 else highest, multiplier * values[prefactor]
            exponent = sign * values.get(slope, 0.0) * voltage
            if scale and math.log(scale) + exponent > math.log(_FASTEST):
                raise SolverError(
                    f"rate {name} = {self._texts[name]} overflows: it exceeds "
                    f"{_FASTEST:g} per ms at {voltage:g} mV"
                )

    def _link(self, states: Sequence[str], source: str, target: str, text: str) -> Link:
        where = f"the rate of transition {source} -> {target}"
        scaled = Formula(1.0, text, "", 0) if text in self.formulas else _parse(text, where)
        checks.one_of("rate", text if scaled.sign else scaled.prefactor, self.formulas)
        multiplier = scaled.multiplier * self.formulas[scaled.prefactor].multiplier
        return Link(states.index(source), states.index(target), scaled.prefactor, multiplier)

    def _check_graph(self, states: Sequence[str], open_states: Sequence[str]) -> None:
        for state in open_states:
            checks.one_of("open state", state, states)
        adjacent: Any = np.zeros((len(states),) * 2, bool)
        for source, target, _, _ in self.links:
            if adjacent[source, target]:
                raise ValueError(f"transition {states[source]} -> {states[target]} is listed twice")
            adjacent[source, target] = True
        for i, j in np.argwhere(~reachable(adjacent))[:1]:
            raise ValueError(
                f"the states are disconnected: no path leads from {states[i]} to {states[j]}"
            )

    def _check_names(self, parameters: set[str]) -> None:
        prefactors = {formula.prefactor for formula in self.formulas.values()}
        used = prefactors | self.slopes
        problems = {
            "rates that no transition uses": set(self.formulas) - {k.rate for k in self.links},
            "names that cannot be a prefactor or a slope": used & {"g", "V"},
            "parameters with no value": (used | {"g"}) - parameters,
            "parameters that no rate uses": parameters - used - {"g"},
            "parameters used both as a prefactor and as a slope": prefactors & self.slopes,
        }
        for problem, names in problems.items():
            if names:
                raise ValueError(f"{problem}: {', '.join(sorted(names))}")


def _parse(text: object, where: str) -> Formula:
    match = _FORMULA.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise ValueError(
            f'{where} is malformed: {text!r}. Write "a", "a * exp(b * V)" or '
            '"a * exp(-b * V)", optionally times a number'
        )
    multiplier = float(match["before"] or 1) * float(match["after"] or 1)
    if not 0 < multiplier < math.inf:
        raise ValueError(f"{where} needs a positive, finite multiplier: {text!r}")
    sign = 0 if not match["slope"] else -1 if match["sign"] == "-" else 1
    return Formula(multiplier, match["prefactor"], match["slope"] or "", sign)
