"""A model's structure: its chains, their distinct rates, and the terms of its current."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base import Array, SolverError
from .equations import Equations
from .exponentials import ExponentialRate, as_exponential, as_exponentials
from .expressions.algebra import factors, product, simplify
from .expressions.program import Program, switches
from .expressions.text import write
from .expressions.tree import ONE, E, Node
from .gates import Gate, make_gate, reachable, split_gates
from .terms import find_scales, find_terms, per_driving_force

REVERSAL = -81.61  # mV: 5 mM potassium outside and 120 mM inside, at 298 K
_FASTEST = 1e8  # 1/ms; beyond this, rounding in fast rates swamps the slow ones
_FASTEST_GATE = 1e13  # a gate has no slow mode to lose
_ROUNDING = 1e-9  # 1/ms below zero
_SLIGHT = 0.02  # a gate's steady state below zero, which some published ones reach


class Link(NamedTuple):
    source: int
    target: int
    rate: int  # among the distinct ones
    multiplier: float


class Scheme:
    """What the other layers read of a `Model`.

    ``formulas`` has one for each of the distinct ``rates``, or is None if any is not exponential.
    ``weights`` has one for each term of the current.
    """

    def __init__(self, model: Any) -> None:
        self.equations = equations = Equations(model)
        self._states, self._gate_count = model.states, len(model.gates)
        self.reversal = REVERSAL if model.reversal is None else model.reversal
        distinct: dict[Node, int] = {}
        self.links = []
        rates = simplify(*(equations.whole(row.rate) for row in equations.transitions))
        for (source, target, _), rate in zip(equations.transitions, rates, strict=True):
            scale, powers = factors(rate)
            if not 0 < abs(scale) < math.inf:
                raise ValueError(f"the rate of transition {source} -> {target} is always {scale:g}")
            index = distinct.setdefault(product(math.copysign(1, scale), powers), len(distinct))
            ends = model.states.index(source), model.states.index(target)
            self.links.append(Link(*ends, index, abs(scale)))
        self.rates = list(distinct)
        self.exponentials = as_exponentials(self.rates, model.parameters)

        self.chains = self._find_chains(bool(model.current))
        self._chain_of = {model.states[i]: c for c, chain in enumerate(self.chains) for i in chain}
        self._terms = find_terms(equations.whole(equations.current), self._chain_of)
        self.weights = [term.weight for term in self._terms]
        self.open = {
            state for term in self._terms for states, _ in term.factors for state in states
        }
        for chain in (c for c in self.chains if self.open.isdisjoint(model.states[i] for i in c)):
            raise ValueError(
                f"the current does not depend on {model.states[chain[0]]} or its chain"
            )
        self.rates_need_reversal = any(E in rate.leaves for rate in self.rates)
        self.has_reversal = self.rates_need_reversal or any(E in w.leaves for w in self.weights)
        per_volt = [found for found in map(per_driving_force, self.weights) if found]
        self.conductances = per_volt if len(per_volt) == len(self.weights) else None  # if ohmic

        kinetic = set[str]().union(*(rate.names("parameter") for rate in self.rates))
        others = [k for k, value in model.parameters.items() if k not in kinetic and value >= 0]
        self.scales = find_scales(others, self.weights)
        self.conductance = self.scales[0] if len(self.scales) == 1 else ""
        self.prefactors = {name for f in self.exponentials or () for name, _ in f.prefactors}
        self.slopes = {name for f in self.exponentials or () for name, _ in f.slopes}
        self.nonnegative = {*filter(None, [self.conductance]), *self.prefactors}
        self.nonnegative |= set() if model.current else {"g"}

    @property
    def gates(self) -> list[Gate]:
        """The independent gates, whose open probabilities the current is made of."""
        return self._gates_and_powers[0]

    @property
    def gate_powers(self) -> list[dict[int, float]]:
        """For each term of the current, the power of each of `gates`, by its index."""
        return self._gates_and_powers[1]

    @cached_property
    def _gates_and_powers(self) -> tuple[list[Gate], list[dict[int, float]]]:
        """The gates, and their powers in each term. The search is slow for a large model."""
        gates, found, terms = list[Gate](), dict[frozenset[str], range](), []
        for term in self._terms:
            powers: dict[int, float] = {}
            for states, power in sorted(term.factors, key=lambda factor: sorted(factor[0])):
                if states not in found:
                    graph = self._graph(self._chain_of[min(states)], states)
                    parts = split_gates(*graph) or [make_gate(*graph)]
                    found[states] = range(len(gates), len(gates) + len(parts))
                    gates += parts
                powers |= {gate: powers.get(gate, 0.0) + power for gate in found[states]}
            terms.append(powers)
        return gates, terms

    @cached_property
    def whole_chains(self) -> list[Gate]:
        """Each with the model's indices of its states."""
        gates = [make_gate(*self._graph(c, self.open)) for c in range(len(self.chains))]
        return [g._replace(states=c[g.states]) for g, c in zip(gates, self.chains, strict=True)]

    @cached_property
    def conductance_factor(self) -> float:
        """The number k, if the current is k * conductance * gates * (V - E); or else 0."""
        first, *others = self.conductances or [ONE]
        if others or (formula := as_exponential(first)) is None:
            return 0.0
        return formula.multiplier if formula[1:] == (((self.conductance, 1),), (), 0) else 0.0

    @cached_property
    def is_product(self) -> bool:
        """Whether there is a `conductance_factor`, and no gate is raised to a power."""
        powers = [power for _, power in self._terms[0].factors]
        chains = {self._chain_of[min(states)] for states, _ in self._terms[0].factors}
        return bool(self.conductance_factor) and set(powers) == {1} and len(chains) == len(powers)

    @cached_property
    def rate_program(self) -> Program:
        return Program(self.rates)

    @cached_property
    def switch_program(self) -> Program | None:
        return Program(found) if (found := switches(*self.rates)) else None

    @cached_property
    def weight_program(self) -> Program:
        return Program(self.weights)

    @cached_property
    def named_exponentials(self) -> dict[str, ExponentialRate]:
        """Those of the transitions, by a rate's name where it has one."""
        found = {}
        for source, target, rate in self.equations.transitions if self.exponentials else ():
            named = product(1.0, factors(rate)[1])
            label = named.value if named.op == "rate" else f"{source} -> {target}"
            (tree,) = simplify(self.equations.whole(named if named.op == "rate" else rate))
            found[label] = as_exponential(tree)
        order = dict.fromkeys([*(rate.value for rate in self.equations.rates), *found])
        return {label: formula for label in order if (formula := found.get(label))}

    def lines(self, values: Mapping[str, float], lowest: float, highest: float) -> list[tuple]:
        """Each formula's rate at 0 mV and slope, if none is too fast between two voltages."""
        lines = [formula.line(values) for formula in self.exponentials or ()]
        for i, (_, _, rate, multiplier) in enumerate(self.links):
            scale, slope = lines[rate]
            voltage = lowest if slope < 0 else highest
            if scale and not math.log(scale * multiplier) + slope * voltage <= math.log(_FASTEST):
                raise self._failure(i, f"overflows: it exceeds {_FASTEST:g} per ms", voltage)
        return lines

    def unsolvable(self, rates: Array, leeway: float = 1.0) -> Array:
        """From the values of the distinct rates, whether each link's is beyond what is allowed."""
        links = np.array([multiplier * rates[rate] for _, _, rate, multiplier in self.links])
        first = len(links) - 2 * self._gate_count
        allowed = (links >= -leeway * _ROUNDING) & (links <= leeway * _FASTEST)
        # A steady state from 0 to 2: some published gates exceed 1.
        alpha, beta = links[first::2], links[first + 1 :: 2]
        allowed[first:] = links[first:] <= leeway * _FASTEST_GATE
        allowed[first::2] &= ~(alpha < -leeway * _SLIGHT * abs(beta))
        allowed[first + 1 :: 2] &= ~(beta < -leeway * abs(alpha) / 2)
        return ~allowed

    def check(self, rates: Array, voltages: Array) -> None:
        """Refuse values of the distinct rates that cannot be solved."""
        for link, at in np.argwhere(self.unsolvable(rates))[:1]:
            value = self.links[link].multiplier * rates[self.links[link].rate, at]
            fault = "is negative" if value < 0 else "overflows" if value > 0 else "is undefined"
            raise self._failure(link, f"{fault}: it is {value:.3g} per ms", voltages[at])

    def rates_at(self, gate: Gate, values: Mapping[str, float], voltages: Array) -> Array:
        """Checked, with the shape (transitions, voltages)."""
        if self.exponentials:
            logs = gate.logs(self.lines(values, voltages.min(), voltages.max()))
            return np.asarray(np.exp(logs[:, :1] + logs[:, 1:] * voltages))
        self.check(rates := self.rate_program(values, voltages, self.reversal), voltages)
        return gate.pick(rates)

    def _failure(self, link: int, fault: str, voltage: float) -> SolverError:
        source, target, rate = self.equations.transitions[link]
        named = product(1.0, factors(rate)[1])
        text = write(self.equations.rates.get(named, rate))
        label = f"{named.value} =" if named.op == "rate" else f"{source} -> {target},"
        if link >= len(self.links) - 2 * self._gate_count:
            is_closing = source in self.equations.gates
            label = f"for closing gate {source}," if is_closing else f"for opening gate {target},"
        return SolverError(f"rate {label} {text[:200]} {fault} at {voltage:g} mV")

    def _find_chains(self, may_be_several: bool) -> list[Array]:
        states = self._states
        adjacent: Any = np.zeros((len(states),) * 2, bool)
        for source, target, _, _ in self.links:
            if adjacent[source, target]:
                raise ValueError(f"transition {states[source]} -> {states[target]} is listed twice")
            adjacent[source, target] = True
        together = reachable(adjacent | adjacent.T) | (not may_be_several)
        for i, j in np.argwhere(together & ~reachable(adjacent))[:1]:
            raise ValueError(
                f"the states are disconnected: no path leads from {states[i]} to {states[j]}"
            )
        return [np.flatnonzero(row) for i, row in enumerate(together) if row.argmax() == i]

    def _graph(self, chain: int, opened: Any) -> tuple[Sequence[int], Array, Array]:
        members = self.chains[chain].tolist()
        links = [link for link in self.links if link.source in members]
        rates = sorted({link.rate for link in links})
        flows = np.zeros((len(rates), len(members), len(members)))
        for source, target, rate, multiplier in links:
            flows[rates.index(rate), members.index(source), members.index(target)] = multiplier
        return rates, flows, np.array([self._states[i] in opened for i in members])
