"""A drug's dose in a file that gives it as 0, and the constants that a condition cannot reach.

Such a file has transitions that do nothing until a protocol sets the dose. An import keeps them,
and so must judge them with the dose switched on.
"""

import re

import numpy as np

from ..._model.expressions.tree import Node
from ..._model.switches import ORDINARY
from .channel import Channel
from .source import Source
from .states import CONCENTRATION

_DOSE = re.compile(r"D|(?i:.*(dose|drug|conc).*)")
_SAME = 1e-6  # the relative difference between two curves that rounding explains


def find_doses(source: Source, channel: Channel) -> set[Node]:
    """The constants of 0 that an experiment would set, in contrast to those that a fit would."""

    def is_dose(name: Node) -> bool:
        variable = source.variables[name]
        is_named_so = name in channel.switches and bool(_DOSE.fullmatch(variable.name()))
        return is_named_so or variable.is_state() or source.is_like(name, "mM")

    zeros = channel.zeros(channel.current, *channel.rates()) & source.variables.keys()
    doses = set(filter(is_dose, zeros))
    return doses if doses & channel.switches else doses | channel.switches


def affinities(source: Source, channel: Channel, doses: set[Node]) -> list[Node]:
    """Concentrations that describe a drug, as an IC50 does, since they act only with a dose."""
    if not doses:
        return []
    dosed = channel.switched_on(doses | channel.switches)
    found = []
    for name in source.in_order(channel.needs(channel.current, *channel.rates())):
        variable = source.variables[name]
        is_of_the_cell = variable.is_state() or CONCENTRATION.fullmatch(variable.name())
        if name in doses or is_of_the_cell or not channel.is_number(name):
            continue
        if source.is_like(name, "mM") and acts(dosed, name) and not acts(channel, name):
            found.append(name)
    return found


def partly_folded(original: Channel, channel: Channel) -> set[Node]:
    """The constants whose effect on the current is no longer what it was in the ``original``.

    An example is a concentration that sets both the conductance and the reversal potential.
    """
    kept = channel.needs(channel.current, *channel.rates())
    found = set()
    for name in kept & original.needs(original.current):
        if original.is_number(name) and channel.is_number(name):
            was, now = (_moved(each, name).curves(each.current) for each in (original, channel))
            if not np.allclose(abs(was), abs(now), rtol=_SAME, atol=0, equal_nan=True):
                found.add(name)
    return found


def acts(channel: Channel, name: Node) -> bool:
    """Whether another value of a constant would change the current or a rate."""
    trees = channel.current, *channel.rates()
    moved = _moved(channel, name).curves(*trees)
    return not np.array_equal(moved, channel.curves(*trees), equal_nan=True)


def _moved(channel: Channel, name: Node) -> Channel:
    return channel.with_numbers({name: 1.1 * channel.definitions[name].value or ORDINARY})
