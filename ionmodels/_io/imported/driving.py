"""Find where a current reverses, and put the symbol E in that place."""

import numpy as np
from scipy.optimize import brentq

from ..._model.expressions.algebra import SUMS, linear, summands
from ..._model.expressions.tree import ONE, E, Node, V, leaf, number, substitute, walk
from .channel import Channel

_GRID = np.linspace(-250, 250, 251) + np.pi / 10  # mV
_SIDES = np.array([-0.1, 0.0, 0.1])  # mV from a root
BALANCE = leaf("rate", "driving_force.balance")


def free_reversal(channel: Channel) -> bool:
    """True if the driving force is ohmic. Without a single one, the current stays as it is."""
    roots = {node: _root(channel, node) for node in _differences(channel, channel.current)}
    found = {node: root for node, root in roots.items() if root and _reverses(channel, root[0])}
    inner = [node for node in found if not found.keys() & _differences(channel, node)[1:]]
    if not inner:
        return False
    (reversal,) = found[inner[0]]
    inner = [node for node in inner if abs(found[node][0] - reversal) < 1e-6]
    lines = [linear(tree, {V}) for tree in channel.whole(*inner)]
    below, _, above = channel.curves(channel.current, voltages=reversal + _SIDES)[0]
    if all(lines):
        for node, line in zip(inner, lines, strict=True):
            _replace_ohmic(channel, node, (line or {})[V])
    elif not _rebalance(channel, inner[0]):
        return False
    channel.reversal = float(f"{reversal:.13g}")
    if above < below:
        channel.current = -channel.current
        channel.notes.append("The sign is reversed, so that an outward current is positive.")
    return all(lines)


def _differences(channel: Channel, root: Node) -> list[Node]:
    """The sums of voltage terms that multiply an expression or a part of it, outermost first."""
    found, left = dict[Node, None](), [root]
    while left:
        if (node := left.pop()) not in found:
            found[node] = None
            parts = {"/": node.args[:1], "if": node.args[1:]}.get(node.op, ())
            left += node.args if node.op in ("*", "neg", *SUMS) else parts
            left += [channel.definitions[node]] if node in channel.definitions else []
    needs = {node: channel.needs(node) for node in found if node.op in SUMS}
    return [n for n, used in needs.items() if V in used and all(k.op != "state" for k in used)]


def _root(channel: Channel, node: Node) -> list[float]:
    """The one voltage at which it changes sign, if there is one."""
    program = channel.program(node)
    curve = program({}, _GRID, 0.0)[0]
    changes = np.flatnonzero(np.sign(curve[1:]) * np.sign(curve[:-1]) < 0)
    if len(changes) != 1:
        return []
    ends = _GRID[changes[0] : changes[0] + 2]
    return [
        brentq(lambda v: np.nan_to_num(program({}, np.array([v]), 0.0).item()), *ends, xtol=1e-13)
    ]


def _reverses(channel: Channel, voltage: float) -> bool:
    below, at, above = channel.curves(channel.current, voltages=voltage + _SIDES)[0]
    return bool(np.sign(below) * np.sign(above) < 0 and abs(at) < 1e-6 * abs(above))


def _replace_ohmic(channel: Channel, node: Node, slope: Node) -> None:
    """A variable that is the reversal potential is replaced wherever it is used."""
    fixed = [(k, weight) for k, weight in summands(node).items() if V not in channel.needs(k)]
    others = [k for k in summands(node) if V in channel.needs(k)]
    is_bare = len(others) == 1 and ONE not in (linear(channel.whole(*others)[0], {V}) or {ONE: 0})
    if len(fixed) == 1 and fixed[0][0].op == "rate" and is_bare:
        ((name, weight),) = fixed
        while channel.definitions[name].op == "rate":
            name = channel.definitions[name]
        changes = {name: number(-slope.value / weight) * E}
    else:
        changes = {node: slope * (V - E)}
    channel.definitions = {k: substitute(tree, changes) for k, tree in channel.definitions.items()}
    channel.current = substitute(channel.current, changes)
    channel.transitions = [(x, y, substitute(k, changes)) for x, y, k in channel.transitions]
    for parts in channel.gates.values():
        parts |= {key: substitute(tree, changes) for key, tree in parts.items()}


def _rebalance(channel: Channel, node: Node) -> bool:
    """For a difference of two fluxes, as in GHK: scale the outward one to balance the other at E.

    A current with special cases is multiplied by the new difference over the old, to mend them too.
    """
    terms = [-term if w == -1 else number(w) * term for term, w in summands(node).items()]
    if len(terms) != 2:
        return False
    curves = channel.curves(*terms)
    if not (curves[0] * curves[1] < 0).all():
        return False
    ratio = np.abs(curves[0] / curves[1])
    outward, inward = terms if ratio[-1] > ratio[0] else terms[::-1]
    at_e = [substitute(tree, {V: E}) for tree in channel.whole(outward, inward)]
    channel.definitions[BALANCE] = -(at_e[1] / at_e[0])
    channel.frozen |= channel.needs(node)
    balanced = BALANCE * outward + inward
    trees = [channel.current, *channel.definitions.values()]
    if any(n.op == "if" and node in _differences(channel, n) for n in walk(*trees)):
        channel.current = channel.current * balanced / node
    else:
        channel.definitions = {
            k: substitute(t, {node: balanced}) for k, t in channel.definitions.items()
        }
        channel.current = substitute(channel.current, {node: balanced})
    return True
