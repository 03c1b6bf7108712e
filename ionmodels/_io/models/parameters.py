"""Which of a current's constants and bare numbers become its parameters."""

import re

import numpy as np

from ..._base import Array
from ..._model.expressions.algebra import simplify
from ..._model.expressions.program import Program, crossings, poles
from ..._model.expressions.tree import ONE, Node, leaf, walk
from ..._model.terms import are_scales, find_scales, find_terms
from .channel import VOLTAGES, Channel
from .doses import acts, affinities, find_doses
from .numbers import name_numbers
from .source import Source, unit_of
from .states import CONCENTRATION

SCALE = leaf("rate", ".g")
_CONDITIONS = "mM", "mol", "K", "C/mol", "J/mol/K", "J/K", "F", "F/m^2", "m", "m^2", "m^3"
_CONDITION = re.compile(r"RTF|FRT|C_?m|z_?(K|Na|Ca|Cl)|(?i:temp|temperature|celsius)")
_LETTERS = {"R": (8.2, 8.4), "F": (9.6, 9.7), "T": (2.7, 3.2)}  # and their leading digits
_CONDUCTANCE = re.compile(r"g.*|.*(max|bar)|p_?(ca|na|k|si).*", re.I)
_SLIGHT = 1e-3  # the effect of doubling a number
_DEPENDENT = 1e-6  # the share of its effect that the others lack


def choose_parameters(
    source: Source, channel: Channel, current: Node, is_ohmic: bool
) -> list[Node]:
    """Definitions that are numbers. Those for bare numbers are added to the channel."""
    doses = find_doses(source, channel)
    channel.frozen |= doses
    named = _own_constants(source, channel, current)
    conductances = _conductances(source, channel, named) or _derived(source, channel, current)
    used = channel.needs(channel.current, *channel.rates())
    named = source.in_order(used & {*named, *conductances, *affinities(source, channel, doses)})
    if not conductances:
        channel.definitions[SCALE] = ONE
        channel.current = SCALE * channel.current
        conductances = [SCALE]
        named.append(SCALE)
    bare = name_numbers(channel, current, named, is_ohmic)
    effects, near_poles = _effects(channel.switched_on(doses | channel.switches), named + bare)
    # At one dose a drug's constant may only rescale the current, but several tell them apart.
    of_drug = [name for name in named if doses and not acts(channel, name)]

    def beyond(name: Node, basis: list[Array]) -> Array:
        """The part of a parameter's effect that others cannot have, as a share of it."""
        left = effects[name] / np.linalg.norm(effects[name])
        for axis in 2 * basis:  # twice, against rounding
            left = left - axis * (axis @ left)
        return np.asarray(left)

    chosen = []
    basis = [beyond(conductances[0], [])]
    only_scales = list(basis) if len(conductances) == 1 else []
    for name in named + bare:
        least = _SLIGHT if name in bare else 1e-12
        if np.abs(effects[name]).max() < least or (name in bare and name in near_poles):
            continue
        new = beyond(name, basis)
        rivals = basis if name in bare else only_scales
        if name in conductances + of_drug or np.linalg.norm(beyond(name, rivals)) > _DEPENDENT:
            chosen.append(name)
            if (size := np.linalg.norm(new)) > _DEPENDENT:
                basis.append(new / size)
    return chosen


def _constants(source: Source, channel: Channel, *trees: Node) -> list[Node]:
    """The named numbers that these use, other than the conditions of the experiment."""

    def is_condition(name: Node) -> bool:
        variable = source.variables[name]
        if variable.is_state() or unit_of(variable) is not None and not source.is_like(name, "1"):
            return variable.is_state() or source.is_like(name, *_CONDITIONS)
        if variable.name() in _LETTERS:
            low, high = _LETTERS[variable.name()]
            value = channel.definitions[name].value
            return low < float(f"{value:e}".partition("e")[0]) < high
        return any(pattern.fullmatch(variable.name()) for pattern in (CONCENTRATION, _CONDITION))

    used = source.in_order(channel.needs(*trees) & channel.definitions.keys())
    nodes = walk(channel.current)
    frozen = channel.frozen | channel.needs(
        *(n.args[1] for n in nodes if n.op == "^" and n.args[0].names("state"))
    )
    return [
        name
        for name in used
        if channel.definitions[name].op == "number"
        and name not in frozen
        and not is_condition(name)
    ]


def _own_constants(source: Source, channel: Channel, current: Node) -> list[Node]:
    """Those beside the current or its states, and those that nothing else uses."""
    states = [*channel.gates, *(state for state, _, _ in channel.transitions)]
    homes = {source.component(name) for name in [current, *states]}
    inside = source.needs(current, *(source.derivatives.get(state, ONE) for state in states))
    equations = source.definitions | source.derivatives
    others = [tree for name, tree in equations.items() if name not in {*inside, *states}]
    shared = {
        far for tree in others for near in tree.leaves if current not in source.needs(near)
        for far in source.needs(near)
    }  # fmt: skip
    constants = _constants(source, channel, channel.current, *channel.rates())
    return [k for k in constants if source.component(k) in homes or k not in shared]


def _conductances(source: Source, channel: Channel, own: list[Node]) -> list[Node]:
    kinetic = channel.needs(*channel.rates())
    names = [k for k in _constants(source, channel, channel.current) if k not in kinetic]
    names = [name for name in names if channel.definitions[name].value > 0]
    weights = _weights(channel, names)
    alone = [name for name in names if are_scales([name.value], weights)]

    def rank(name: Node) -> tuple[bool, ...]:
        has_unit = source.is_like(name, "S", "S/F", "S/m^2", "m/s")
        return has_unit, name in own, bool(_CONDUCTANCE.fullmatch(source.variables[name].name()))

    if alone := [name for name in alone if any(rank(name))]:
        return [max(alone, key=rank)]
    shared = find_scales([name.value for name in names if name in own], weights)
    return [leaf("rate", name) for name in shared]


def _derived(source: Source, channel: Channel, current: Node) -> list[Node]:
    """A conductance with a formula, such as 0.282 * sqrt(Ko / 5.4), becomes its value."""
    free = channel.needs(channel.current) - channel.needs(*channel.rates()) - channel.frozen
    for name in source.in_order(free & channel.definitions.keys()):
        (value,) = channel.whole(name)
        short = source.variables[name].name()
        is_near = source.component(name) == source.component(current)
        is_fit = (
            is_near and value.op == "number" and value.value > 0 and _CONDUCTANCE.fullmatch(short)
        )
        if is_fit and are_scales([name.value], _weights(channel, [name])):
            channel.definitions[name] = value
            return [name]
    return []


def _as_parameters(names: list[Node]) -> dict[Node, Node]:
    return {name: leaf("parameter", name.value) for name in names}


def _weights(channel: Channel, names: list[Node]) -> list[Node]:
    (current,) = channel.whole(channel.current, keep=_as_parameters(names))
    chain_of = {state: i for i, state in enumerate(sorted(current.names("state")))}
    return [term.weight for term in find_terms(current, chain_of)]


def _effects(channel: Channel, names: list[Node]) -> tuple[dict[Node, Array], set[Node]]:
    """How each name changes the logarithms of the rates and weights, for a change of its own size.

    Also those that would turn a point of 0 / 0 into a pole.
    """
    rates = channel.whole(*channel.rates(), keep=_as_parameters(names))
    roots = [*simplify(*rates), *_weights(channel, names)]
    values = {k.value: channel.definitions[k].value for k in names}
    reversal = channel.reversal or 0
    program = Program(roots, list(values))
    rows, columns = program.derivatives
    found = np.nan_to_num(program(values, VOLTAGES, reversal), posinf=0, neginf=0)
    sizes = np.abs(found[: len(roots)])
    sizes += 1e-6 * np.median(sizes, axis=1, keepdims=True) + 1e-9 * sizes.max(
        axis=1, keepdims=True
    )
    effects = np.zeros((len(names), len(roots), len(VOLTAGES)))
    sizes[~sizes.any(axis=1)] = 1.0  # for a term that a conductance of 0 switches off
    effects[columns, rows] = found[len(roots) :] / (sizes[rows] + 1e-300)
    effects *= np.array([value or 1.0 for value in values.values()])[:, None, None]

    zeros = crossings(Program(poles(*roots) or [ONE]), values, np.arange(-150, 100, 0.05), reversal)
    near, far = (
        program(values, np.r_[zeros + d, 0.5], reversal)[len(roots) :] for d in (0.02, 0.04)
    )
    grows = np.abs(near) > 1.5 * np.abs(far) + 1e-6 * np.abs(found[len(roots) :]).max(1)[:, None]
    return dict(zip(names, effects.reshape(len(names), -1), strict=True)), {
        names[column] for column in columns[grows[:, :-1].any(axis=1)]
    }
