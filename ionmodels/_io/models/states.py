"""A current's states, sorted into gates, Markov chains, and those of the cell that are fixed."""

import re
from collections.abc import Iterable, Sequence

from ..._base import checks
from ..._model.equations import inlined
from ..._model.expressions.algebra import NotPolynomial, expand, linear
from ..._model.expressions.tree import ZERO, Node, V, leaf, number, substitute
from .channel import Channel
from .currents import is_voltage
from .kinetics import add_kinetics
from .source import Source, initial, unit_of

CONCENTRATION = re.compile(r"u?(K|Na|Ca|Cl|Mg)_?(i|o|e|c|in|out|ext|ss|sub|sl|[jn]?sr)")


def find_states(source: Source, current: Node, currents: Sequence[Node]) -> Channel:
    flows = {current, *(name for name in currents if not is_voltage(source, name))}
    own = _own_states(source, current, flows)
    needed = source.needs(current, *(source.derivatives[state] for state in own))
    if inputs := [k.value for k in needed if k.op == "input"]:
        raise ValueError(f"it depends on {min(inputs)}, and may depend only on voltage and states")
    held = source.in_order(k for k in needed if k.op == "state" and k not in own)
    _check_no_gate(source, current, held)
    constants = {state: number(initial(source.variables[state])) for state in held}
    renamed = {state: leaf("rate", state.value) for state in held}
    definitions = {renamed[state]: value for state, value in constants.items()}
    for name in source.in_order(needed & source.definitions.keys()):
        definitions[name] = substitute(source.definitions[name], renamed)
    source.variables |= {renamed[state]: source.variables[state] for state in held}

    # Definitions with no state in them keep their names.
    moving = {k: tree for k, tree in definitions.items() if not source.needs(k).isdisjoint(own)}
    channel = Channel({k: tree for k, tree in definitions.items() if k not in moving}, ZERO)
    channel.held = {state.value: value.value for state, value in constants.items()}
    written = inlined(moving)
    derivatives = {x: substitute(source.derivatives[x], renamed | written) for x in own}
    moving |= add_kinetics(source, channel, derivatives, written)
    totals = {state: tree for state, tree in moving.items() if state.op == "state"}
    written = inlined({k: tree for k, tree in moving.items() if k not in totals})
    channel.current = substitute(substitute(definitions[current], written), totals)
    return channel


def is_concentration(source: Source, state: Node) -> bool:
    name = source.variables[state].name()
    return source.is_like(state, "mM", "mol", "V") or bool(CONCENTRATION.fullmatch(name))


def _check_no_gate(source: Source, current: Node, held: list[Node]) -> None:
    """A state that follows voltage and multiplies the whole current must not be held."""
    used = source.needs(current)
    whole = inlined({k: source.definitions[k] for k in used if k.op == "rate"})[current]
    for state in held:
        follows = state in used and V in source.needs(source.derivatives[state])
        if follows and _is_factor(state, whole) and not is_concentration(source, state):
            raise ValueError(f"the gate {state.value} depends on a current, not only on voltage")


def _is_factor(state: Node, current: Node) -> bool:
    """Whether a power of the state multiplies every term of the current."""
    try:
        return all(expand(current, {state}))
    except NotPolynomial:
        return False


def _own_states(source: Source, current: Node, currents: set[Node]) -> list[Node]:
    def needs(state: Node) -> set[Node]:
        return source.needs(source.derivatives[state])

    def is_of_the_cell(state: Node) -> bool:
        """A gate can have any unit, since exporters guess them, but not that of an amount."""
        if is_concentration(source, state) or needs(state) & currents:
            return True
        if source.derivatives[state] == ZERO:  # a constant, as a dose often is
            return True
        has_unit = unit_of(source.variables[state]) is not None and not source.is_like(state, "1")
        return has_unit and V not in needs(state) and not source.is_like(state, "s")

    def reached(starts: Iterable[Node]) -> set[Node]:
        found: set[Node] = set()
        left = list(starts)
        while left:
            if (x := left.pop()).op == "state" and x not in found and not is_of_the_cell(x):
                found.add(x)
                left += needs(x)
        return found

    def follows_voltage(state: Node) -> bool:
        """Whether voltage moves it, at once or through other states of the channel."""
        return any(V in needs(x) for x in reached([state]))

    direct = [k for k in source.needs(current) if k.op == "state" and not is_of_the_cell(k)]
    checks.within_limit("states", len(reached(direct)), checks.MAX_STATES)
    own = set[Node]()
    for state in reached(direct):
        group = {state} | {x for x in reached(needs(state)) if state in reached(needs(x))}
        if state in own or follows_voltage(state):
            own |= group
        elif state in direct:  # a gate that a ligand opens, or else some signal of the cell
            is_near = source.component(state) == source.component(current)
            written = inlined({k: source.definitions[k] for k in needs(state) if k.op == "rate"})
            is_linear = linear(substitute(source.derivatives[state], written), group) is not None
            own |= group if is_near or (is_linear and source.is_like(state, "1", "s")) else set()
    # A state that only a held one uses is of no concern.
    used = source.needs(current) & own
    while more := set[Node]().union(*map(needs, used)) & own - used:
        used |= more
    return source.in_order(used)
