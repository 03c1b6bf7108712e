"""The coordinates in which a simulator's parameters are searched for, and where searches start.

A search does best if a step of 1 is a fair change in every coordinate. So a parameter whose bounds
keep it to one sign is searched for by its logarithm, unless it starts at zero. Any other takes the
inverse hyperbolic sine. That is like the logarithm for large values of either sign, and it passes
smoothly through zero.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import NamedTuple

import numpy as np

from .._base import Array, Values
from .._search import Bound, LinearBounds
from .._search.choices import Bounds
from .._search.covariance import LOOSEST

UNBOUNDED = -math.inf, math.inf
SHORTEST_STEP = 1e-5  # the usual 1e-8 would see only the noise of an ODE solver

_LINEAR_BELOW = 1 / 30  # of a parameter's typical size: about where asinh stops being a logarithm
_FEWEST_STEPS = 4.0  # across a parameter's bounds, however narrow they are
_LARGEST_LOG = 700.0  # whose exponential is still a float
_NEARLY_ZERO = 1e-3  # of a first value, or of a standard error
_RADII = 0.5, 1.0, 2.0, 3.0  # in x: the standard deviations of starts around the first, in turn


class Scale(NamedTuple):
    """How large a parameter typically is, and how many steps in x it takes to change e-fold."""

    size: float
    gain: float = 1.0


class Coordinate(NamedTuple):
    """A parameter's coordinate: ``gain * log(value / unit)``, or the same with asinh."""

    is_log: bool
    unit: float  # for a logarithm, it has the parameter's sign
    gain: float = 1.0

    def encode(self, value: float) -> float:
        ratio = value / self.unit
        if self.is_log:
            return self.gain * math.log(ratio) if ratio > 0 else -math.inf
        return self.gain * math.asinh(ratio)

    def decode(self, x: float) -> float:
        x = min(max(x / self.gain, -_LARGEST_LOG), _LARGEST_LOG)
        return self.unit * (math.exp(x) if self.is_log else math.sinh(x))

    def stretch(self, value: float) -> float:
        """The derivative of the parameter by its coordinate."""
        return (value if self.is_log else math.hypot(value, self.unit)) / self.gain


class Space:
    """The ``free`` parameters as x. ``first`` has every parameter's value at the first start.

    A parameter's typical size is that of its first value, unless it has one of the ``scales``.
    ``step`` is that of a finite difference in x.
    """

    def __init__(
        self,
        first: Values,
        free: list[str],
        bounds: Bounds,
        scales: Mapping[str, Scale] | None = None,
        step: float = SHORTEST_STEP,
    ) -> None:
        self.step = step
        self.first = first
        self.free = free
        self.own_bounds = {name: bounds.get(name, UNBOUNDED) for name in free}
        self.scales = {name: Scale(abs(first[name]) or 1.0) for name in free} | dict(scales or {})
        self.coordinates = {
            name: _coordinate(first[name], self.scales[name], *self.own_bounds[name])
            for name in free
        }
        self._is_log = np.array([own.is_log for own in self.coordinates.values()])

        listed = []
        ends = []
        for axis, (name, coordinate) in zip(
            np.eye(len(free)), self.coordinates.items(), strict=True
        ):
            lower, upper = map(coordinate.encode, self.own_bounds[name])
            inwards = 1 if lower < upper else -1  # the logarithm of a negative parameter turns them
            for side, limit, sign in ("lower", lower, inwards), ("upper", upper, -inwards):
                if math.isfinite(limit):
                    listed.append(Bound(name, side, sign * axis, sign * limit))
            ends.append(sorted([lower, upper]))
        self.bounds = LinearBounds(free, listed)
        self.lowest, self.highest = np.transpose(ends)  # of each coordinate

    def encode(self, values: Values) -> Array:
        """The x of these values, or the nearest that is within the bounds."""
        x = np.array([own.encode(values[name]) for name, own in self.coordinates.items()])
        x[np.isneginf(x)] = -1e100  # the logarithm of zero, as a number that can be added to
        return np.asarray(x.clip(self.lowest, self.highest))

    def decode(self, x: Array) -> dict[str, float]:
        """The value of every parameter at x. Not even rounding takes one beyond its bounds."""
        values = dict(self.first)
        for (name, coordinate), own in zip(self.coordinates.items(), x.tolist(), strict=True):
            lower, upper = self.own_bounds[name]
            values[name] = min(max(coordinate.decode(own), lower), upper)
        return values

    def is_loose(self, name: str, value: float, error: float) -> bool:
        """Whether an error is large beside a value, or beside its typical size if it may be 0."""
        least = 0.0 if self.coordinates[name].is_log else self.scales[name].size
        return error > LOOSEST * max(abs(value), least)

    def vanishing_side(self, name: str, value: float, error: float) -> str:
        """Which bound near zero a logarithm was heading for: "lower", "upper" or ""."""
        has_shrunk = abs(value) < _NEARLY_ZERO * abs(self.first[name])
        if not (self.coordinates[name].is_log and has_shrunk):
            return ""
        lower, upper = self.own_bounds[name]
        side, bound = ("lower", lower) if self.first[name] > 0 else ("upper", upper)
        return side if abs(value - bound) < _NEARLY_ZERO * error else ""

    def origins(self, rng: np.random.Generator) -> Iterator[Array]:
        """The first start, and then random ones: around it, and anywhere within finite bounds."""
        first = self.encode(self.first)
        # A logarithm never reaches a bound of zero, so a small value stands in for that.
        is_unreached = self._is_log & np.isinf(self.lowest)
        lowest = np.where(is_unreached, first + math.log(_NEARLY_ZERO), self.lowest)
        is_bounded = np.isfinite(self.highest - lowest)
        yield first
        for radius in cycle(_RADII):
            yield self._around(first, radius, rng)
            if is_bounded.any():
                x = self._around(first, radius, rng)
                x[is_bounded] = rng.uniform(lowest[is_bounded], self.highest[is_bounded])
                yield x

    def _around(self, first: Array, radius: float, rng: np.random.Generator) -> Array:
        """A draw from a normal distribution, cut off at the bounds.

        Each parameter keeps its sign, since a function is often not meant for the other one.
        """
        from scipy.special import ndtr, ndtri

        lowest = np.where(~self._is_log & (first > 0), self.lowest.clip(0), self.lowest)
        highest = np.where(~self._is_log & (first < 0), self.highest.clip(None, 0), self.highest)
        shares = rng.uniform(ndtr((lowest - first) / radius), ndtr((highest - first) / radius))
        return np.asarray(first + radius * ndtri(shares))


def _coordinate(first: float, scale: Scale, lower: float, upper: float) -> Coordinate:
    if first and (lower >= 0 or upper <= 0):
        coordinate = Coordinate(True, first)
    else:
        coordinate = Coordinate(False, _LINEAR_BELOW * min(scale.size, upper - lower))
    width = abs(coordinate.encode(upper) - coordinate.encode(lower))
    return coordinate._replace(gain=max(_FEWEST_STEPS / width, scale.gain))
