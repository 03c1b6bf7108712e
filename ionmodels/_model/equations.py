"""A model's texts as trees, with every name checked."""

from collections.abc import Callable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from .._base import checks
from .expressions.text import parse
from .expressions.tree import ONE, ZERO, E, Node, V, leaf, substitute


class Transition(NamedTuple):
    source: str
    target: str
    rate: Node


def closed(gate: str) -> str:
    """The name of a gate's other state."""
    return f"1 - {gate}"


def inlined(definitions: Mapping[Node, Node]) -> dict[Node, Node]:
    """Each definition, with those that it uses written into it."""
    uses = {name: tree.leaves & definitions.keys() for name, tree in definitions.items()}
    found: dict[Node, Node] = {}
    try:
        for name in TopologicalSorter(uses).static_order():
            found[name] = substitute(definitions[name], found)
    except CycleError as error:
        circle = " -> ".join(name.value for name in reversed(error.args[1]))
        raise ValueError(f"a rate is defined by itself: {circle}") from None
    return found


class Equations:
    """As they were written: `rates`, `gates`, `transitions` (those of gates too) and `current`."""

    def __init__(self, model: Any) -> None:
        self._model, self._unknown = model, set[str]()
        # A rate may share its name with a parameter, as in kf = "kf".
        in_rate, elsewhere = self._scope("parameter", "rate"), self._scope("rate", "parameter")

        def read(text: Any, where: str) -> Node:
            is_name = isinstance(text, str) and text in model.rates  # which may be any text
            return leaf("rate", text) if is_name else parse(text, where, elsewhere)

        self.rates = {
            leaf("rate", name): parse(text, f"rate {name}", in_rate)
            for name, text in model.rates.items()
        }
        self.transitions = [
            Transition(source, target, read(text, f"the rate of transition {source} -> {target}"))
            for source, target, text in model.transitions
        ]
        self.gates = {
            gate: {key: read(text, f"{key} of gate {gate}") for key, text in table.items()}
            for gate, table in model.gates.items()
        }
        for gate, parts in self.gates.items():
            if "tau" in parts:
                steady, tau = parts["inf"], parts["tau"]
                parts = {"alpha": steady / tau, "beta": ONE / tau - steady / tau}
            self.transitions.append(Transition(closed(gate), gate, parts["alpha"]))
            self.transitions.append(Transition(gate, closed(gate), parts["beta"]))
        self.current = self._current()
        self._definitions = inlined(self.rates)
        self._check_names()
        del self._model  # equations are kept while their model lives, so they must not keep it

    def whole(self, tree: Node) -> Node:
        """With the formula of each rate in place of its name."""
        return substitute(tree, self._definitions)

    def _scope(self, *kinds: str) -> Callable[[str], Node]:
        model = self._model
        tables = {"parameter": model.parameters, "rate": model.rates, "state": model.states}

        def resolve(name: str) -> Node:
            for kind in (*kinds, "state"):
                if name in tables[kind] and name != "V":
                    return leaf(kind, name)
            if name not in ("V", "E"):
                self._unknown.add(name)
            return leaf(name if name in ("V", "E") else "parameter", name)

        return resolve

    def _current(self) -> Node:
        model = self._model
        if model.current:
            kinds = [*model.states, *model.rates, *model.parameters, "V", "E"]
            for name in sorted({name for name in kinds if kinds.count(name) > 1})[:1]:
                raise ValueError(
                    f"the name {name} has two meanings; states, rates and parameters need names "
                    "of their own, and V and E are the voltage and the reversal potential"
                )
            return parse(model.current, "the current", self._scope("rate", "parameter"))
        for state in model.open:
            checks.one_of("open state", state, model.states)
        self._unknown |= {"g"} - set(model.parameters)
        opened = (leaf("state", state) for state in dict.fromkeys(model.open))
        return sum((leaf("parameter", "g") * state * (V - E) for state in opened), ZERO)

    def _check_names(self) -> None:
        trees = [self.current, *(transition.rate for transition in self.transitions)]
        used = frozenset[Node]().union(*(t.leaves for t in [*trees, *self.rates.values()]))
        problems = {
            "names with no formula and no value": self._unknown,
            "rates that no transition uses": {rate.value for rate in self.rates.keys() - used},
            "parameters that no rate uses": {
                name for name in self._model.parameters if leaf("parameter", name) not in used
            },
        }
        for problem, names in problems.items():
            if names:
                raise ValueError(f"{problem}: {', '.join(sorted(names))}")
        for source, target, rate in self.transitions:
            for state in sorted(self.whole(rate).names("state"))[:1]:
                raise ValueError(
                    f"the rate of transition {source} -> {target} depends on the state {state}; "
                    "a rate may depend on voltage and parameters only"
                )
