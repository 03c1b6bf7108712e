"""A model under the conditions of a protocol, such as a dose or a temperature.

A model's *constants* are its parameters and its *named numbers*, which are those of its rates that
are just a number. A protocol's ``conditions`` replace some constants while it runs. Its ``before``
replaces some again, for the steady state that it starts from.

A model's own scheme has its named numbers worked in. So a protocol that changes one needs another
scheme, in which that name is a parameter. One such scheme serves for every value.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._base import Notice, Values, checks, remembered
from .expressions.tree import leaf, number
from .model import Model, scheme_of
from .protocol import Protocol, starting_conditions
from .scheme import Scheme

# An import's note begins with this, and goes on with the names. Saved models hold these two texts,
# and are searched for them, so their words must not change.
PARTLY_FOLDED = (
    "The file uses these also in values that are now fixed, such as its reversal potential: "
)
# And this one goes on with the names and the reason.
SWITCHED_OFF = "What these constants switch off is left out, so they cannot be set: "


class Conditioned(NamedTuple):
    """What a solver needs of a model for one protocol."""

    scheme: Scheme
    values: Values  # during the protocol
    before: Values | None  # for its starting state, if they differ


def constants_of(model: Model) -> dict[str, float]:
    """Every constant that a condition may set, with its default."""
    return {**model.parameters, **scheme_of(model).equations.numbers}


def names_set(protocols: Iterable[Protocol]) -> frozenset[str]:
    """The constants that any of the protocols gives a value to."""
    return frozenset(name for protocol in protocols for name in starting_conditions(protocol))


def changes_model(model: Model, protocol: Protocol) -> bool:
    """Whether the protocol gives any constant another value than its default."""
    defaults = constants_of(model)
    return any(value != defaults.get(name) for name, value in _settings(protocol))


def shared_conditions(protocols: Sequence[Protocol]) -> dict[str, float]:
    """The conditions to which all the protocols give the same value."""
    return {
        name: value
        for name, value in protocols[0].conditions.items()
        if all(other.conditions.get(name) == value for other in protocols)
    }


def with_constants(model: Model, constants: Values) -> Model:
    """The model with other defaults for some constants."""
    if not constants:
        return model
    parameters = {name: constants.get(name, value) for name, value in model.parameters.items()}
    numbers = {name: repr(value) for name, value in constants.items() if name not in parameters}
    return replace(model, parameters=parameters, rates={**model.rates, **numbers})


def parameters_under(values: Values, conditions: Values) -> dict[str, float]:
    """The parameters' values, where a condition wins over one of the same name."""
    return {name: conditions.get(name, value) for name, value in values.items()}


def conditioned(model: Model, protocol: Protocol, values: Values) -> Conditioned:
    """The scheme and the values for a protocol, from the checked values of the parameters."""
    if not (protocol.conditions or protocol.before):
        return Conditioned(scheme_of(model), values, None)
    return in_scheme(scheme_under(model, [protocol]), protocol, values)


def in_scheme(scheme: Scheme, protocol: Protocol, values: Values) -> Conditioned:
    """As `conditioned`, in a scheme that `scheme_under` has given for this protocol and others."""
    during = {**scheme.equations.numbers, **values, **protocol.conditions}
    before = {**during, **protocol.before}
    return Conditioned(scheme, during, None if before == during else before)


def scheme_under(model: Model, protocols: Sequence[Protocol]) -> Scheme:
    """One scheme that serves for all the protocols. It checks their conditions."""
    own = scheme_of(model)
    numbers = own.equations.numbers
    varied = set()
    powers = set()
    for protocol in protocols:
        for name, value in _settings(protocol):
            _check_known(model, protocol, name)
            if name in own.equations.powers:
                if value != numbers[name]:
                    powers.add((name, value))
            elif name in own.scales or value != numbers.get(name, value):
                varied.add(name)
    for name, value in powers:
        if any(p.conditions.get(name) != value or name in p.before for p in protocols):
            raise ValueError(
                f"{name} is the power of a state, so it must have one value throughout"
            )

    scheme = _scheme_with(model, frozenset(varied), frozenset(powers)) if varied or powers else own
    for protocol in protocols:
        for name, value in _settings(protocol):
            if name in scheme.nonnegative or name in own.nonnegative:
                checks.not_negative(f"condition {name}", value)
    return scheme


def partly_applied(model: Model, protocols: Sequence[Protocol]) -> list[Notice]:
    """A warning, if a protocol changes a constant that an import has in part worked in."""
    notes = [note for note in model.notes if note.startswith(PARTLY_FOLDED)]
    if not notes:
        return []
    folded = notes[0].removeprefix(PARTLY_FOLDED).removesuffix(".").split(", ")
    defaults = constants_of(model)
    changed = {k for p in protocols for k, value in _settings(p) if value != defaults.get(k)}
    names = ", ".join(name for name in folded if name in changed)
    if not names:
        return []
    text = (
        f"The file of {model.name} also uses {names} to compute other values, such as the reversal "
        "potential. Those values were fixed when the model was imported, so a condition does not "
        "change them. Check that your reversal potential suits these conditions, or change the "
        "value in the file."
    )
    return [Notice(text, "partial_condition")]


def _settings(protocol: Protocol) -> list[tuple[str, float]]:
    """Every value that the protocol gives to a constant, during it or before."""
    return [*protocol.conditions.items(), *protocol.before.items()]


def _check_known(model: Model, protocol: Protocol, name: str) -> None:
    if name in model.parameters or name in scheme_of(model).equations.numbers:
        return
    text = (
        f"unknown condition {name!r} in {protocol.name!r}; the constants of {model.name} "
        f"are {', '.join(constants_of(model))}"
    )
    left_out = [note for note in model.notes if note.startswith(SWITCHED_OFF) and name in note]
    if name in model.rates:
        text += f". {name} has a formula, so set the constants in that formula"
    elif left_out:
        text += f". {left_out[0].removesuffix('.')}"
    elif model.notes:
        text += (
            ". A constant that only sets the reversal potential is not among them; "
            "give the reversal potential instead"
        )
    raise ValueError(text)


@remembered
def _scheme_with(
    model: Model, varied: frozenset[str], numbers: frozenset[tuple[str, float]]
) -> Scheme:
    changes = {name: leaf("parameter", name) for name in varied}
    return Scheme(model, changes | {name: number(value) for name, value in numbers})
