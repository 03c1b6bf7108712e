"""The steps of an import, and the names and units of its result."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from ..._base import Notice
from ..._base.libraries import using_myokit
from ..._model import Model
from ..._model.conditions import PARTLY_FOLDED
from ..._model.expressions.text import WORDS, write
from ..._model.expressions.tree import ONE, E, Node, V, fold, number, substitute
from .channel import Channel
from .currents import choose_current, find_currents, outermost
from .doses import partly_folded
from .driving import free_reversal
from .parameters import choose_parameters
from .plausibility import cell_convention, channel_convention, negative_rate
from .source import Source, read_source, unit_of
from .states import find_states
from .zeros import with_most_terms

_MOST_REMARKS = 5


def import_model(path: Path, wanted: str | None, remarks: list[str]) -> tuple[Model, list[Notice]]:
    """The model and its warnings. ``remarks`` is where Myokit's own warnings arrive."""
    with using_myokit() as myokit:
        source = read_source(myokit, path)
        currents = find_currents(source)
        current = choose_current(source, currents, wanted)
        is_only_one = outermost(source, currents) == [current]
        name = path.stem if is_only_one else f"{path.stem} {current.value}"

        def attempt(equations: Source) -> tuple[Model, list[str]]:
            channel = find_states(equations, current, currents)
            original = replace(channel, definitions=dict(channel.definitions))
            is_ohmic = free_reversal(channel)
            parameters = choose_parameters(equations, channel, current, is_ohmic)
            channel.folded = (channel.folded - set(parameters)) | partly_folded(original, channel)
            _note_constants(equations, channel, parameters)
            _convert(equations, channel, current)
            said = [f"Myokit says: {text}" for text in dict.fromkeys(remarks)]
            return _as_model(equations, channel, parameters, name, said[:_MOST_REMARKS])

        try:
            (model, warnings), left_out = with_most_terms(attempt, source, current)
        except ValueError as error:
            raise ValueError(f"cannot import {current.value}: {error}") from error
        notes = [*left_out, *(cell_convention(source, currents) or channel_convention(model))]

    remedy = "Check that this suits your cell, or change the file."
    notices = [Notice(f"{name}: {text} {remedy}", "held_states") for text in warnings]
    if negative := negative_rate(model):
        notes.append(negative)
        remedy = (
            "No rate can be negative, so a protocol that reaches those voltages may be refused. "
            "Check the equation in the file."
        )
        notices.append(Notice(f"{name}: {negative} {remedy}", "negative_rate"))
    if notes:
        model = replace(model, notes=[*model.notes, *notes])
    return model, notices


def _note_constants(source: Source, channel: Channel, parameters: list[Node]) -> None:
    used = channel.needs(channel.current, *channel.rates()) & source.definitions.keys()
    names = [
        k.value
        for k in source.in_order(used - set(parameters))
        if channel.definitions[k].op == "number"
    ]
    if names:
        channel.notes.append(f"Constants that are not parameters: {', '.join(names)}.")


def _convert(source: Source, channel: Channel, current: Node) -> None:
    """Convert the rates to 1/ms, and the current to nA."""
    ms = number(source.ms)
    unit = unit_of(source.variables[current])
    channel.transitions = [(x, y, rate / ms) for x, y, rate in channel.transitions]
    for parts in channel.gates.values():
        parts |= {key: parts[key] / ms for key in parts.keys() & {"alpha", "beta"}}
        parts |= {key: parts[key] * ms for key in parts.keys() & {"tau"}}
    if not source.is_like(current, "A"):
        stated = "has no unit" if unit is None else f"is in {unit}"
        channel.notes.append(f"{current.value} {stated}, and its numbers are taken as nA.")
    elif (size := source.factor(unit, "nA")) != 1:
        channel.current = number(size) * channel.current
        channel.notes.append(f"{current.value} is converted from {unit} to nA.")
    if channel.reversal is None:
        channel.notes.append(
            "The current has no single reversal potential that yours could replace."
        )


def _as_model(
    source: Source, channel: Channel, parameters: list[Node], title: str, remarks: list[str]
) -> tuple[Model, list[str]]:
    # Numbers that were named but not chosen go back into their equations.
    numbers = {k: tree for k, tree in channel.definitions.items() if tree.op == "number"}
    back = {k: v for k, v in numbers.items() if k not in source.variables and k not in parameters}
    back |= {k: tree for k, tree in channel.definitions.items() if tree in (V, E)}
    used = channel.needs(channel.current, *channel.rates()) - back.keys()
    rates = [name for name in channel.definitions if name in used and name not in parameters]
    states = [*dict.fromkeys(x for row in channel.transitions for x in row[:2]), *channel.gates]
    names = _short_names([*states, *parameters, *rates])

    def text(tree: Node) -> str:
        return write(_without_ones(substitute(tree, back)), lambda k: names.get(k, k.value))

    fixed = ", ".join(f"{name} = {value:.6g}" for name, value in channel.held.items())
    warnings = []
    if fixed:
        warnings.append(
            "The current depends on states of the cell, which are fixed at their initial values: "
            f"{fixed}."
        )
    warnings += remarks
    units = {k: unit_of(source.variables[k]) for k in parameters if k in source.variables}
    kinetic = channel.needs(*channel.rates())
    folded = [names[k] for k in [*parameters, *rates] if k in channel.folded and k in numbers]
    if folded:
        channel.notes.append(f"{PARTLY_FOLDED}{', '.join(folded)}.")
    model = Model(
        title,
        transitions=[(names[x], names[y], text(rate)) for x, y, rate in channel.transitions],
        rates={names[name]: text(channel.definitions[name]) for name in rates},
        parameters={names[name]: numbers[name].value for name in parameters},
        gates={
            names[x]: {k: text(t) for k, t in parts.items()} for x, parts in channel.gates.items()
        },
        current=text(channel.current),
        reversal=channel.reversal,
        units={
            names[k]: _label(source, unit, k in kinetic)
            for k, unit in units.items()
            if unit is not None
        },
        notes=[*warnings, *source.notes, *channel.notes],
    )
    return model, warnings


def _label(source: Source, unit: object, is_kinetic: bool) -> str:
    """A unit as text. Myokit has one spelling for a rate's 1/ms and a conductance's mS/uF."""
    own = ("1/ms", "1/s") if is_kinetic else ("mS/uF", "S/F")
    for spelling in (*own, "1/mV", "1/V", "mV", "ms", "s", "1/mV/ms"):
        if unit == source.myokit.parse_unit(spelling):
            return spelling
    return str(unit)[1:-1]


def _without_ones(tree: Node) -> Node:
    def visit(node: Node, args: list[Node]) -> Node:
        if node.op == "*" and ONE in args:
            return args[0] * args[1]
        return Node(node.op, *args) if args else node

    return fold([tree], visit)[0]


def _short_names(leaves: list[Node]) -> dict[Node, str]:
    """The shortest end of each full name that is its own. A number is named after its equation."""
    owners = {name.value for name in leaves}

    def ends(text: str) -> list[str]:
        parts = text.split(".")
        return ["_".join(parts[i:]) for i in range(len(parts) - 1, -1, -1)]

    counts = Counter(end for text in owners for end in ends(text))

    def short(text: str) -> str:
        owner, _, suffix = text.partition("#")
        if suffix:
            return f"{short(owner) if owner in owners else '_'.join(owner.split('.')[1:])}_{suffix}"
        return next(
            (end for end in ends(text) if counts[end] == 1 and end not in WORDS), ends(text)[-1]
        )

    names = dict[Node, str]()
    for name in leaves:
        chosen = short(name.value)
        while chosen in WORDS or chosen in names.values():
            chosen += "_"
        names[name] = chosen
    return names
