"""Bounds that are linear in x."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array
from .quadratic import bounded_step

ON_BOUND = 1e-6  # in x: a point that is this close sits on the bound
_ROUNDING = 1e-9  # in x: by this much a point may lie beyond a bound


class Bound(NamedTuple):
    """The condition ``normal @ x >= limit``."""

    quantity: str  # what is bounded, such as a parameter's name
    side: str  # "lower" or "upper"
    normal: Array
    limit: float


class LinearBounds:
    """Bounds on the coordinates of x, which have these ``names``, or on sums of them."""

    def __init__(self, names: Sequence[str], bounds: Iterable[Bound]) -> None:
        self.names = names
        self._bounds = list(bounds)
        normals = [bound.normal for bound in self._bounds]
        self.normals = np.reshape(normals, (len(normals), len(names)))
        self.limits = np.array([bound.limit for bound in self._bounds])

    def __iter__(self) -> Iterator[Bound]:
        return iter(self._bounds)

    def slack(self, x: Array) -> Array:
        """How far x is inside each bound. It is negative beyond one."""
        return np.asarray(self.normals @ x - self.limits)

    def violated(self, x: Array, among: Iterable[str] | None = None) -> str:
        """The bounds that x breaks, in words, or only those on some parameters. It may be empty."""
        is_broken = self.slack(x) < -_ROUNDING
        if among is not None:
            is_broken &= self.normals[:, np.isin(self.names, list(among))].any(axis=1)
        broken = [self._bounds[i] for i in np.flatnonzero(is_broken)]
        return "; ".join(f"{bound.quantity} is beyond its {bound.side} bound" for bound in broken)

    def active(self, x: Array) -> dict[str, list[str]]:
        """The bounds that x sits on, in words, each with the parameters that it holds back."""
        found = {}
        for i in np.flatnonzero(self.slack(x) < ON_BOUND):
            bound = self._bounds[i]
            held_back = [self.names[j] for j in np.flatnonzero(bound.normal).tolist()]
            found[f"{bound.quantity} at its {bound.side} bound"] = held_back
        return found

    def nearest(self, x: Array) -> Array:
        """The closest point to x that is inside the bounds."""
        if self.slack(x).min(initial=0) >= 0:
            return x
        size = len(x)
        step, decrease, _ = bounded_step(
            np.eye(size), np.zeros(size), 0.0, self.normals, self.slack(x)
        )
        if math.isnan(decrease):
            raise ValueError(
                f"no values of the free parameters keep within every bound ({self.violated(x)}); "
                "check any fixed values"
            )
        return np.asarray(x + step)
