"""Checks on what the user chooses of a fit: which parameters are free, and their bounds."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized

import numpy as np
from numpy.typing import ArrayLike

from .._base import Values, checks

Bounds = Mapping[str, tuple[float, float]]  # the lowest and the highest value, by name


def check_search(method: object, starts: object) -> None:
    """Refuse bad values for these options of `fit`."""
    checks.one_of("method", method, ["auto", "cmaes"])
    if starts is not None:
        checks.whole("starts", starts, least=1)


def checked_free(
    model: str, parameters: Collection[str], fixed: Collection[str], free: Iterable[str] | None
) -> list[str]:
    """The parameters to fit, in the model's order. The default is all that are not ``fixed``."""
    if free is None:
        return [name for name in parameters if name not in fixed]
    if isinstance(free, str):
        raise ValueError(f'free must be a list of names, such as ["{free}"]')
    free = list(free)
    for name in free:
        checks.one_of(f"{model} parameter", name, parameters)
        if name in fixed:
            raise ValueError(f"{name} is both free and fixed")
    return [name for name in parameters if name in free]


def checked_bounds(
    model: str, parameters: Collection[str], bounds: object
) -> dict[str, tuple[float, float]]:
    """The user's bounds, as pairs of floats. None stands for no bounds."""
    if not isinstance(bounds, Mapping | None):
        raise ValueError("bounds must map names to (lower, upper), as a dict does")
    found = {}
    for name, ends in (bounds or {}).items():
        checks.one_of(f"{model} parameter", name, parameters)
        found[name] = checked_ends(name, ends)
    return found


def checked_ends(name: str, ends: object) -> tuple[float, float]:
    """One parameter's lower and upper bound. Either may be infinite."""
    is_pair = isinstance(ends, Sized) and len(ends) == 2
    if isinstance(ends, str | Mapping) or not (is_pair and isinstance(ends, Iterable)):
        raise ValueError(f"the bounds of {name} must be a lower and an upper one, not {ends!r}")
    lower, upper = (
        float(end) if end in (-math.inf, math.inf) else checks.finite(f"a bound of {name}", end)
        for end in ends
    )
    if not lower < upper:
        raise ValueError(
            f"the lower bound of {name} must be below the upper one, not {lower:g} and {upper:g}; "
            "to keep a parameter at one value, fix it"
        )
    return lower, upper


def with_free_values(values: Values, free: Sequence[str], given: ArrayLike) -> dict[str, float]:
    """Every parameter's value, with a vector from the user in place of the ``free`` ones."""
    if np.shape(given) != (len(free),):
        raise ValueError(f"give one value for each of {', '.join(free)}, in that order")
    return {**values, **dict(zip(free, np.asarray(given, float).tolist(), strict=True))}
