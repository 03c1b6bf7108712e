"""Find where a current reverses, and put the symbol E in that place."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ..._model.expressions.algebra import SUMS, linear, summands
from ..._model.expressions.tree import ONE, ZERO, E, Node, V, leaf, number, substitute, walk
from .channel import Channel

_GRID = np.linspace(-250, 250, 251) + np.pi / 10  # mV
_SIDES = np.array([-0.1, 0.0, 0.1])  # mV from a root
_TRIAL = 7.3  # mV from the file's reversal potential
BALANCE = leaf("rate", ".balance")


def free_reversal(channel: Channel) -> bool:
    """Put E into the driving force, and say whether that is ohmic.

    A current with no single driving force stays as it is.
    """
    roots = {node: _root(channel, node) for node in _differences(channel, channel.current)}
    roots = {node: root for node, root in roots.items() if root}
    found = _innermost(channel, [n for n, (root,) in roots.items() if _reverses(channel, root)])
    slopes = {node: _slope(channel, node) for node in roots}
    # The same root can belong to a rectifier's 0 / 0, so each choice is tried.
    lines = [
        node for node in found if slopes[node] and abs(roots[node][0] - roots[found[0]][0]) < 1e-6
    ]
    choices = [[node for node in lines if node.names("rate")], lines]
    is_ohmic = any(
        _try_ohmic(channel, {k: slopes[k] for k in nodes}, *roots[nodes[0]])
        for nodes in choices
        if nodes
    )
    found = [node for node in found if is_ohmic or not slopes[node]]
    if is_ohmic or found and _rebalance(channel, found[0]):
        (reversal,) = roots[found[0]]
    elif (own := _root(channel, channel.current)) and _shift_all(channel, slopes, *own):
        (reversal,) = own
    else:
        return False
    channel.reversal = float(f"{reversal:.13g}")
    below, _, above = channel.curves(channel.current, voltages=reversal + _SIDES)[0]
    if above < below:
        channel.current = -channel.current
        channel.notes.append("The sign is reversed, so that an outward current is positive.")
    return is_ohmic


def _innermost(channel: Channel, nodes: list[Node]) -> list[Node]:
    return [node for node in nodes if set(nodes).isdisjoint(_differences(channel, node)[1:])]


def _slope(channel: Channel, node: Node) -> float:
    """An expression's slope per mV, or 0 unless it is a straight line."""
    line = linear(channel.whole(node)[0], {V}) or {}
    return float(line.get(V, ZERO).value)


def _copy(channel: Channel) -> Channel:
    return replace(channel, definitions=dict(channel.definitions))


def _adopt(channel: Channel, changed: Channel, reversal: float) -> bool:
    """Take over the changed current, if it reverses wherever E is."""
    changed.reversal = reversal + _TRIAL
    if is_right := _reverses(changed, changed.reversal):
        channel.definitions = changed.definitions
        channel.current = changed.current
    return is_right


def _try_ohmic(channel: Channel, slopes: dict[Node, float], reversal: float) -> bool:
    changed = _copy(channel)
    for node, slope in slopes.items():
        _replace_ohmic(changed, node, slope)
    return _adopt(channel, changed, reversal)


def _shift_all(channel: Channel, slopes: dict[Node, float], reversal: float) -> bool:
    """For a sum of ohmic currents through one gate: move all their reversal potentials alike."""
    lines = _innermost(channel, [node for node, slope in slopes.items() if slope])
    moved = _copy(channel)
    moved.rewrite({node: node - number(slopes[node]) * (E - number(reversal)) for node in lines})
    if not _adopt(channel, moved, reversal):
        return False
    channel.frozen |= channel.needs(*lines)
    channel.notes.append(
        "The current has several reversal potentials. If you give one, they all move equally."
    )
    return True


def _differences(channel: Channel, root: Node) -> list[Node]:
    """The sums of voltage terms that multiply an expression or a part of it, outermost first."""
    found: dict[Node, None] = {}
    left = [root]
    while left:
        if (node := left.pop()) not in found:
            found[node] = None
            parts = {"/": node.args[:1], "if": node.args[1:]}.get(node.op, ())
            left += node.args if node.op in ("*", "neg", *SUMS) else parts
            if node in channel.definitions:
                left.append(channel.definitions[node])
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


def _replace_ohmic(channel: Channel, node: Node, slope: float) -> None:
    """A variable that is the reversal potential is replaced wherever it is used."""
    fixed = [(k, weight) for k, weight in summands(node).items() if V not in channel.needs(k)]
    others = [k for k in summands(node) if V in channel.needs(k)]
    is_bare = len(others) == 1 and ONE not in (linear(channel.whole(*others)[0], {V}) or {ONE: ONE})
    if len(fixed) == 1 and fixed[0][0].op == "rate" and is_bare:
        ((name, weight),) = fixed
        while channel.definitions[name].op == "rate":
            name = channel.definitions[name]
        channel.definitions[name] = number(-slope / weight) * E
    else:
        channel.rewrite({node: number(slope) * (V - E)})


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
        channel.rewrite({node: balanced})
    return True
