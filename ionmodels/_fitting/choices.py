"""From the user's options to a `Space`: which parameters are free, their bounds and their start."""

from collections.abc import Sequence, Set

from .._base import Values
from .._model import Model, Protocol, parameter_values, scheme_of
from .._model.conditions import names_set, scheme_under
from .._model.doses import binding_parameters, undosed_parameters
from .._model.ranges import default_ranges
from .._search.choices import Bounds, checked_bounds, checked_free
from .space import Space

# For a binding parameter that is to be fitted though it is 0, as in a file that names no drug.
_ANY_BINDING = 1e-12, 1e9


def checked_space(
    model: Model,
    protocols: Sequence[Protocol],
    fixed: Values,
    free: Sequence[str] | None,
    bounds: Bounds | None,
    start: Values | None,
    set_elsewhere: Set[str] = frozenset(),
) -> Space:
    """The space of a fit with these options.

    ``set_elsewhere`` has the constants that are conditions for other members of its ensemble.
    """
    scheme = scheme_under(model, protocols)
    conditions = names_set(protocols) | set_elsewhere
    if free is not None and not isinstance(free, str):
        free = list(free)
        _check_can_be_free(model, free, conditions)
    bounds = dict(_possible_bounds(model, bounds))
    first = parameter_values(model, start)
    values = first | {k: v for k, v in parameter_values(model, fixed).items() if k in fixed}

    # A scale of zero has no logarithm to search around.
    ranges = default_ranges(model, first, conditions)
    wanted = checked_free(model.name, model.parameters, fixed, free)
    if free is None:
        left_out = conditions | undosed_parameters(model, conditions)
        wanted = [name for name in wanted if name not in left_out]
    else:
        for name in binding_parameters(model, conditions).intersection(wanted):
            if conditions and ranges[name].lower == ranges[name].upper:
                bounds.setdefault(name, _ANY_BINDING)
    zeros = [k for k, own in ranges.items() if own.lower == own.upper and k not in bounds]
    for name in zeros:
        if free is not None and name in wanted:
            raise ValueError(f"{name} is 0, so it needs bounds or a start to be fitted")
    held = {k: value for k, value in values.items() if k in zeros or k not in wanted}
    if len(held) == len(values):
        raise ValueError(f"every parameter is fixed, so there is nothing to fit in {model.name}")
    if held.get(scheme.conductance) == 0:
        raise ValueError(
            f"{scheme.conductance} is fixed at 0, so the model carries no current to fit"
        )

    bounds = {name: ends for name, ends in bounds.items() if name not in held}
    space = Space(model, held, protocols, bounds, start)
    if start is not None:
        _check_start(space, first, start)
    return space


def _check_can_be_free(model: Model, free: Sequence[str], conditions: Set[str]) -> None:
    for name in free:
        if name in conditions:
            raise ValueError(
                f"{name} cannot be free, since a recording's protocol sets it as a condition"
            )
        if name in scheme_of(model).equations.numbers:
            raise ValueError(
                f"{name} cannot be free, since it is a named number of {model.name}; to fit it, "
                "use dataclasses.replace to move it from the model's rates to its parameters"
            )


def _possible_bounds(model: Model, bounds: Bounds | None) -> Bounds:
    """The user's bounds, cut off at zero for a parameter that cannot be negative."""
    found = checked_bounds(model.name, model.parameters, bounds)
    for name, (lower, upper) in found.items():
        if name in scheme_of(model).nonnegative:
            if upper <= 0:
                raise ValueError(f"{name} cannot be negative, so its upper bound must be above 0")
            found[name] = max(lower, 0.0), upper
    return found


def _check_start(space: Space, first: Values, start: Values) -> None:
    """Refuse a given value that is out of bounds. The search moves the defaults inside them."""
    moved = dict(first)
    for name, (lower, upper) in space.own_bounds.items():
        if name in start and not lower <= first[name] <= upper:
            raise ValueError(f"the start is not allowed: {name} is beyond its bounds")
        moved[name] = min(max(first[name], lower), upper)
    if violated := space.bounds.violated(space.encode(moved), among=start):
        raise ValueError(f"the start is not allowed: {violated}")
