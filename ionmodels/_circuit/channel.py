"""A `Model` as a part of a circuit: the derivatives of its states, and its current.

The occupancies of a chain add up to 1, so its last state is written as 1 less the others.
"""

from dataclasses import replace

from .._base import Values
from .._model import Model, scheme_of
from .._model.conditions import constants_of, with_constants
from .._model.expressions.tree import ONE, ZERO, Node, leaf, substitute
from .._model.scheme import Scheme

_PREFIX = "channel "  # keeps a model's names apart from those of the rest of a circuit


class Channel:
    """The equations of a model, with each constant that a condition may set as a parameter.

    Attributes
    ----------
    derivatives : dict of Node to Node
        For each state that is solved for, per ms. Like `current`, they still hold V and E.
    current : Node
        In nA.
    occupancies : dict of str to Node
        Each of the model's states, in terms of those that are solved for.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        scheme = Scheme(model, is_whole=True)
        constants = {name: leaf("parameter", _PREFIX + name) for name in constants_of(model)}
        rates, current = scheme.equations.written_out(constants)

        # The occupancy of each state, by the model's own leaf for it.
        occupancies: dict[Node, Node] = {}
        self._solved: dict[str, Node] = {}
        for chain in scheme.whole_chains:
            *kept, last = (model.states[i] for i in chain.states)
            rest = ONE
            for name in kept:
                self._solved[name] = leaf("state", _PREFIX + name)
                occupancies[leaf("state", name)] = self._solved[name]
                rest -= self._solved[name]
            occupancies[leaf("state", last)] = rest

        slopes = dict.fromkeys(model.states, ZERO)
        for (source, target, _), rate in zip(scheme.equations.transitions, rates, strict=True):
            flow = rate * occupancies[leaf("state", source)]
            slopes[source] -= flow
            slopes[target] += flow
        self.derivatives = {state: slopes[name] for name, state in self._solved.items()}
        self.current = substitute(current, occupancies)
        self.occupancies = {state.value: tree for state, tree in occupancies.items()}

    def parameters(self, constants: Values) -> dict[str, float]:
        """The model's constants, under the names that they have in these trees."""
        return {_PREFIX + name: value for name, value in constants.items()}

    def steady_state(self, constants: Values, voltage: float, reversal: float) -> dict[Node, float]:
        """The states of `derivatives`, after a long time at a voltage in mV."""
        model = self._model
        scheme = scheme_of(model)
        numbers = scheme.equations.numbers
        changed = {name: constants[name] for name in numbers if constants[name] != numbers[name]}
        model = with_constants(model, changed)
        if scheme.rates_need_reversal:
            model = replace(model, reversal=reversal)
        values = {name: constants[name] for name in model.parameters}
        shares = dict(
            zip(model.states, model.steady_state(voltage, parameters=values), strict=True)
        )
        return {state: shares[name] for name, state in self._solved.items()}
