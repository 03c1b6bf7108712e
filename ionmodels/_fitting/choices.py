"""What the user chooses of a fit: which parameters are free, their bounds and their start."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from .._base import checks
from .._model import Model, parameter_values, scheme_of
from .._model.ranges import default_ranges
from .space import Bounds, Space


def checked_space(
    model: Model,
    duration: float,
    fixed: Mapping[str, float] | None,
    free: Sequence[str] | None,
    bounds: Bounds | None,
    start: Mapping[str, float] | None,
) -> Space:
    checks.instance("model", model, Model)
    scheme, bounds = scheme_of(model), checked_bounds(model, bounds)
    first = parameter_values(model, start)
    values = first | {k: v for k, v in parameter_values(model, fixed).items() if k in (fixed or {})}
    ranges = default_ranges(scheme, first)
    # A scale of zero has no logarithm to search around.
    zeros = [k for k, own in ranges.items() if own.lower == own.upper and k not in bounds]
    held = [*(fixed or {}), *zeros]
    if free is not None:
        if isinstance(free, str):
            raise ValueError(f'free must be a list of names, such as ["{free}"]')
        for name in (free := list(free)):
            checks.one_of(f"{model.name} parameter", name, model.parameters)
            if name in (fixed or {}):
                raise ValueError(f"{name} is both free and fixed")
            if name in zeros:
                raise ValueError(f"{name} is 0, so it needs bounds or a start to be fitted")
        held += [name for name in values if name not in free]
    if len(set(held)) == len(values):
        raise ValueError(f"every parameter is fixed, so there is nothing to fit in {model.name}")
    if scheme.conductance in held and not values[scheme.conductance]:
        raise ValueError(
            f"{scheme.conductance} is fixed at 0, so the model carries no current to fit"
        )
    bounds = {name: ends for name, ends in bounds.items() if name not in held}
    space = Space(model, {name: values[name] for name in held}, duration, bounds, start)
    if start is not None:
        _check_start(space, first, start)
    return space


def _check_start(space: Space, first: Mapping[str, float], start: Mapping[str, float]) -> None:
    """What the user gave must be within the bounds. The search moves the defaults inside them."""
    moved = dict(first)
    for name, (lower, upper) in space.bounds.items():
        if name in start and not lower <= first[name] <= upper:
            raise ValueError(f"the start is not allowed: {name} is beyond its bounds")
        moved[name] = min(max(first[name], lower), upper)
    if violated := space.violated(space.encode(moved), among=start):
        raise ValueError(f"the start is not allowed: {violated}")


def checked_bounds(model: Model, bounds: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(bounds, Mapping | None):
        raise ValueError("bounds must map names to (lower, upper), as a dict does")
    found = {}
    for name, ends in (bounds or {}).items():
        checks.one_of(f"{model.name} parameter", name, model.parameters)
        lower, upper = checked_ends(name, ends)
        if name in scheme_of(model).nonnegative:
            if upper <= 0:
                raise ValueError(f"{name} cannot be negative, so its upper bound must be above 0")
            lower = max(lower, 0.0)
        found[name] = lower, upper
    return found


def checked_ends(name: str, ends: Any) -> tuple[float, float]:
    """Either may be infinite."""
    if isinstance(ends, str | Mapping) or not hasattr(ends, "__len__") or len(ends) != 2:
        raise ValueError(f"the bounds of {name} must be a lower and an upper one, not {ends!r}")
    lower, upper = (
        end if end in (-math.inf, math.inf) else checks.finite(f"a bound of {name}", end)
        for end in ends
    )
    if not lower < upper:
        raise ValueError(
            f"the lower bound of {name} must be below the upper one, not {lower:g} and {upper:g}; "
            "to hold a value, fix it"
        )
    return float(lower), float(upper)
