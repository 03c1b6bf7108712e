"""Which of a model's constants are doses, and which parameters act only through one.

Nothing marks a constant as a dose. So we go by what it does: where a dose is 0, the drug's own
parameters have no effect, though the channel still carries a current.
"""

from collections.abc import Iterable, Sequence, Set
from contextlib import suppress

from .._base import Notice, Values, remembered
from .conditions import constants_of, names_set, shared_conditions
from .expressions.tree import ZERO, number
from .model import Model, scheme_of
from .protocol import Protocol
from .scheme import Scheme
from .switches import ordinary

_NONE: frozenset[str] = frozenset()


def is_dose(model: Model, name: str) -> bool:
    """Whether a constant is 0 by default, or else switches off some parameters where it is."""
    if constants_of(model)[name] == 0:
        return True
    switched_off = _idle(model, frozenset([name]), _NONE) - _idle(model, _NONE, _NONE)
    return bool(switched_off) and switched_off.isdisjoint(scheme_of(model).scales)


def binding_parameters(model: Model, names: Iterable[str] = ()) -> frozenset[str]:
    """The parameters that have no effect without a dose, such as the rate of unbinding.

    The dose may be a named number that is 0, or any of ``names``.
    """
    others = (_idle(model, frozenset([name]), _NONE) for name in names)
    return _idle(model, _NONE, _NONE).union(*others)


def undosed_parameters(model: Model, names: Set[str]) -> frozenset[str]:
    """The parameters of any drug whose dose stays 0, if only these constants are set."""
    return _idle(model, _NONE, frozenset(names))


def control_conditions(model: Model, trained: Sequence[Protocol], named: Set[str]) -> Values:
    """The conditions that some training protocols share, but with no drug.

    ``named`` has more constants that may be doses.
    """
    conditions = shared_conditions(trained) if trained else {}
    conditions |= {name: 0.0 for name in sorted(names_set(trained) | named) if is_dose(model, name)}
    defaults = constants_of(model)
    return {name: value for name, value in conditions.items() if value != defaults[name]}


def beyond_training(
    model: Model, trained: Sequence[Protocol], fitted: Set[str], settings: Values
) -> list[Notice]:
    """Warnings for a prediction with these values of constants, from fits to these protocols."""
    warnings = []
    defaults = constants_of(model)
    for name in sorted(names_set(trained) - settings.keys()):
        values = {protocol.conditions.get(name, defaults[name]) for protocol in trained}
        if defaults[name] not in values and not is_dose(model, name):
            seen = " or ".join(f"{value:g}" for value in sorted(values))
            text = (
                f"The recordings have {name} = {seen}, but this prediction does not set it. So it "
                f"uses the model's default of {defaults[name]:g}. Give {name} in the prediction's "
                "conditions."
            )
            warnings.append(Notice(text, "default_condition"))

    given = {name for name, value in settings.items() if value}
    undosed = undosed_parameters(model, names_set(trained))
    unfitted = undosed - undosed_parameters(model, names_set(trained) | given) - fitted
    if unfitted:
        text = (
            f"No recording had this drug, so {', '.join(sorted(unfitted))} keep the values that "
            "they were given. No spread, band or interval allows for an error in those values. To "
            "estimate them, add a recording with the drug."
        )
        warnings.append(Notice(text, "unfitted_drug"))
    return warnings


@remembered
def _idle(model: Model, off: frozenset[str], on: frozenset[str]) -> frozenset[str]:
    """The parameters with no effect, if the constants ``off`` are 0 and those ``on`` are not.

    Any other named number that is 0 stays so. The rest move a little, since a Q10 has no effect at
    its reference temperature either.
    """
    equations = scheme_of(model).equations
    zeros = {name for name, value in equations.numbers.items() if not value} - on | off
    if not zeros:
        return _NONE
    changes = {
        name: number(ordinary(value))
        for name, value in equations.numbers.items()
        if name not in equations.powers
    }
    with suppress(ValueError):  # the model may make no sense there
        return Scheme(model, changes | dict.fromkeys(zeros, ZERO)).idle - off
    return _NONE
