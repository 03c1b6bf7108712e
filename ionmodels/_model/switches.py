"""What a named number of 0 switches off, as a dose of 0 does the binding of a drug.

The states that are then never entered stay empty, so the solver can leave them out. A model with
bound states thus costs no more than one without them, until a protocol gives it a dose.

No algebra sees every spelling of a zero, such as ``exp(n * log(D))``. So we try each expression.
"""

from collections.abc import Sequence

import numpy as np

from .._base import Array, Values
from .expressions.program import Program
from .expressions.tree import Node
from .gates import reachable

ORDINARY = 0.37  # a value in place of 0, which is no special point of any equation
_NUDGE = 1.0137  # a factor that moves any other value off such a point
_VOLTAGES = np.linspace(-200, 200, 81) + np.pi / 10  # mV; uneven, for the same reason
_REVERSAL = -81.0  # mV


def are_zero(trees: Sequence[Node], defaults: Values) -> Array:
    """Whether each tree is 0 at every voltage, and not just because a parameter's default is."""
    return np.asarray(~Program(trees)(_ordinary(defaults), _VOLTAGES, _REVERSAL).any(axis=1))


def idle_parameters(trees: Sequence[Node], defaults: Values) -> frozenset[str]:
    """The parameters that change none of the trees."""
    names = list(defaults)
    program = Program(trees, names)
    rows = program(_ordinary(defaults), _VOLTAGES, _REVERSAL)
    if not np.isfinite(rows).any(axis=1).all():
        return frozenset()
    _, columns = program.derivatives
    acting = {names[column] for column in columns[rows[program.count :].any(axis=1)]}
    # A threshold has no derivative, but acts all the same.
    for name in set(names) - acting:
        for factor in ORDINARY, 1 / ORDINARY:
            values = _ordinary(defaults)
            values[name] *= factor
            moved = program(values, _VOLTAGES, _REVERSAL)[: program.count]
            if not np.array_equal(moved, rows[: program.count], equal_nan=True):
                acting.add(name)
    return frozenset(names) - acting


def settled_states(chains: Sequence[Array], is_flowing: Array) -> dict[int, float]:
    """The occupancy of each state that never changes: 0, or 1 if it is all that is left of a chain.

    ``is_flowing`` has the shape (states, states), and says which transitions are not switched off.
    """
    paths = reachable(is_flowing)
    settled: dict[int, float] = {}
    for chain in chains:
        # In the end, every channel is among the states that all others lead to.
        is_kept = paths[np.ix_(chain, chain)].all(axis=0)
        if is_kept.any():
            settled |= dict.fromkeys(chain[~is_kept].tolist(), 0.0)
        if is_kept.sum() == 1:
            settled[int(chain[is_kept][0])] = 1.0
    return settled


def ordinary(value: float) -> float:
    """A value near this one that is no special point of any equation."""
    return _NUDGE * value or ORDINARY


def _ordinary(defaults: Values) -> dict[str, float]:
    return {name: ordinary(value) for name, value in defaults.items()}
