"""A current's states, sorted into gates, Markov chains, and those of the cell that are held."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..._model.equations import inlined
from ..._model.expressions.algebra import SUMS, linear, simplify
from ..._model.expressions.tree import ONE, ZERO, Node, V, leaf, number, substitute, walk
from ..._model.gates import reachable
from .channel import Channel
from .source import Source, initial, unit_of

CONCENTRATION = re.compile(r"u?(K|Na|Ca|Cl|Mg)_?(i|o|e|c|in|out|ext|ss|sub|sl|[jn]?sr)")
_CANCELLED = 1e-11  # of the largest rate in a chain


def find_states(source: Source, current: Node, currents: Sequence[Node]) -> Channel:
    own = _own_states(source, current, {current, *currents})
    needed = source.needs(current, *(source.derivatives[state] for state in own))
    for name in sorted(k.value for k in needed if k.op == "input")[:1]:
        raise ValueError(f"it depends on {name}, and may depend only on voltage and states")
    held = source.in_order(k for k in needed if k.op == "state" and k not in own)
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
    with _functions_as_written(channel, derivatives):
        for group in _groups(derivatives):
            moving |= _add_group(source, channel, {x: derivatives[x] for x in group}, written)
    totals = {state: tree for state, tree in moving.items() if state.op == "state"}
    written = inlined({k: tree for k, tree in moving.items() if k not in totals})
    channel.current = substitute(substitute(definitions[current], written), totals)
    return channel


@contextmanager
def _functions_as_written(channel: Channel, derivatives: dict[Node, Node]) -> Iterator[None]:
    """Hide them from the algebra, which would turn exp(V / 8) into exp(0.125 * V)."""
    calls = [n for n in walk(*derivatives.values()) if n.op == "exp" and not n.names("state")]
    hidden = {leaf("rate", f"#{i}"): node for i, node in enumerate(calls)}
    names = {node: name for name, node in hidden.items()}
    derivatives |= {state: substitute(tree, names) for state, tree in derivatives.items()}
    channel.definitions |= hidden
    yield
    channel.definitions = {k: tree for k, tree in channel.definitions.items() if k not in hidden}
    channel.transitions = [(x, y, substitute(rate, hidden)) for x, y, rate in channel.transitions]
    for parts in channel.gates.values():
        parts |= {key: substitute(tree, hidden) for key, tree in parts.items()}


def _own_states(source: Source, current: Node, currents: set[Node]) -> list[Node]:
    def needs(state: Node) -> set[Node]:
        return source.needs(source.derivatives[state])

    def is_of_the_cell(state: Node) -> bool:
        variable = source.variables[state]
        if unit_of(variable) is not None and not source.is_like(state, "1"):
            return True
        return bool(needs(state) & currents or CONCENTRATION.fullmatch(variable.name()))

    def reached(starts: Iterable[Node]) -> set[Node]:
        found, left = set[Node](), list(starts)
        while left:
            if (x := left.pop()).op == "state" and x not in found and not is_of_the_cell(x):
                found.add(x)
                left += needs(x)
        return found

    direct = [k for k in source.needs(current) if k.op == "state" and not is_of_the_cell(k)]
    own = set[Node]()
    for state in reached(direct):
        group = {state} | {x for x in reached(needs(state)) if state in reached(needs(x))}
        if state in own or any(V in needs(x) for x in group):
            own |= group
        elif state in direct:  # a gate that a ligand opens, or else some signal of the cell
            is_near = source.component(state) == source.component(current)
            written = inlined({k: source.definitions[k] for k in needs(state) if k.op == "rate"})
            is_linear = linear(substitute(source.derivatives[state], written), group) is not None
            own |= group if is_near or (is_linear and source.is_like(state, "1")) else set()
    return source.in_order(own)


def _groups(derivatives: dict[Node, Node]) -> list[list[Node]]:
    states = list(derivatives)
    uses = np.array([[y in derivatives[x].leaves for y in states] for x in states], bool)
    together = reachable(uses | uses.T) if states else ()
    return [
        [state for state, is_in in zip(states, row, strict=True) if is_in]
        for i, row in enumerate(together)
        if row.argmax() == i
    ]


def _add_group(
    source: Source, channel: Channel, derivatives: dict[Node, Node], written: dict[Node, Node]
) -> dict[Node, Node]:
    """Add a gate or a chain. The result says what its states and variables mean in the current."""
    rows = {}
    for state, tree in derivatives.items():
        if (row := linear(tree, derivatives.keys())) is None:
            used = ", ".join(x.value for x in derivatives if x in tree.leaves)
            raise ValueError(
                f"the equation of {state.value} is not linear in {used}, so it is neither a gate "
                "nor a part of a Markov chain whose rates depend only on voltage"
            )
        rows[state] = row
    if len(rows) > 1:
        return _add_chain(source, channel, rows, written)
    ((state, row),) = rows.items()
    alpha, (total,) = row.get(ONE, ZERO), simplify(-row.get(state, ZERO))
    (beta,) = simplify(total - alpha)
    if ZERO in (alpha, beta, total):
        raise ValueError(f"{state.value} moves only one way, so it is not a gate")
    keys = ("alpha", "beta") if total.op in SUMS else ("inf", "tau")
    parts = [alpha, beta] if total.op in SUMS else simplify(alpha / total, ONE / total)
    channel.gates[state] = dict(zip(keys, parts, strict=True))
    return {}


def _add_chain(
    source: Source, channel: Channel, rows: dict[Node, dict[Node, Node]], written: dict[Node, Node]
) -> dict[Node, Node]:
    """Constant terms are flows from a state that the file leaves out, as 1 minus the others."""
    states, meanings = list(rows), dict[Node, Node]()
    rest = {ONE: ONE} | dict.fromkeys(states, -ONE)
    alias = next((k for k, tree in written.items() if linear(tree, set(states)) == rest), None)
    last = leaf("state", alias.value if alias else f"{states[0].value}_rest")
    inflows = {x: row.get(ONE, ZERO) for x, row in rows.items()}
    flows = {(last, x): inflow for x, inflow in inflows.items()}
    for x in states:
        column = {y: rows[y].get(x, ZERO) + inflows[y] for y in states}
        flows |= {(x, y): rate for y, rate in column.items() if y != x}
        flows[x, last] = -sum(column.values(), ZERO)
    flows = {
        k: rate for k, rate in zip(flows, simplify(*flows.values()), strict=True) if rate != ZERO
    }
    curves = np.nan_to_num(channel.curves(*flows.values()))
    # What cancels does so only to rounding, and is a difference.
    noise = _CANCELLED * np.abs(curves).max(axis=0, initial=0)
    for (ends, rate), curve in zip(list(flows.items()), curves, strict=True):
        if (np.abs(curve) <= (noise if rate.op in SUMS else 0)).all():
            del flows[ends]
        elif np.median(curve) < 0 or (ends[1] == last and set(inflows.values()) == {ZERO}):
            names = ", ".join(x.value for x in states)
            raise ValueError(
                f"the states {names} are not a Markov chain: what leaves {ends[0].value} is not "
                "what the others gain from it, or one of them sets another's rates"
            )

    every = [*states, last] if any(last in ends for ends in flows) else states
    if last in every and alias:
        meanings[alias] = last
    total = sum(initial(source.variables[x]) for x in states)
    if last not in every and abs(total - 1) > 1e-7:
        taken = "and so does the model here" if total > 0 else "but here they add up to 1"
        channel.notes.append(f"The states of {states[0].value} add up to {total:.7g}, {taken}.")
        meanings |= {x: number(total) * x for x in states if total > 0}

    # A state that no channel enters, such as one bound to an absent drug, stays empty.
    paths = reachable(np.array([[(x, y) in flows for y in every] for x in every]))
    filled = [x == last or not total or initial(source.variables[x]) > 0 for x in every]
    kept = paths[filled].all(axis=0)
    if kept.sum() < 2:
        raise ValueError(f"the chain of {states[0].value} does not settle into two or more states")
    if empty := [x for x, is_kept in zip(every, np.ravel(kept), strict=True) if not is_kept]:
        channel.notes.append(f"Always empty, and left out: {', '.join(x.value for x in empty)}.")
    channel.transitions += [(x, y, rate) for (x, y), rate in flows.items() if x not in empty]
    return meanings | dict.fromkeys(empty, ZERO)
