"""Where searches start. Each kind of start finds optima that the others miss."""

import math
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from .._base import Array
from .._model.ranges import SLOPE_SCALE
from .space import Space

_RADII = 0.7, 1.4, 2.1  # in spreads


class Starts:
    """Rates of the form A * exp(b * V) can start anywhere. The rest start around ``first``."""

    def __init__(self, space: Space, first: Array, rng: np.random.Generator) -> None:
        self._space, self._first, self._rng, self._size = space, first, rng, len(first)
        self._simple = [f for f in space.scheme.named_exponentials.values() if f.is_simple]
        roles = {name for f in self._simple for name, _ in (*f.prefactors, *f.slopes)}
        self._is_around = np.array([name not in roles for name in space.names], bool)
        self._radii = cycle(_RADII)

    def every_kind(self, times: tuple[float, float]) -> Iterator[Array]:
        """``times`` are the shortest and the longest time constant in ms that the data show."""
        yield self._first
        while True:
            yield self._space.nearest(self._around())
            if not self._is_around.all():
                yield self.plausible(times)
                yield self.random()
                yield self.steep(times)

    def random(self) -> Array:
        """Each parameter log-uniform on [1e-7, 0.1], as in Shuttleworth et al."""
        space, x, redraw = self._space, np.zeros(self._size), np.ones(self._size, bool)
        for _ in range(200):
            drawn = 10 ** self._rng.uniform(-7, -1, self._size)
            drawn = self._completed(np.where(space.is_log, np.log(drawn), drawn * SLOPE_SCALE))
            x = np.where(redraw, drawn, x)
            # Redrawing only the offending rates scales to large models.
            redraw = np.any(space.normals[space.slack(x) < 0], axis=0) & ~self._is_around
            if not redraw.any():
                break
        return space.nearest(x)

    def plausible(self, times: tuple[float, float]) -> Array:
        """Time constants between two times at 0 mV, and slopes of up to 0.06 per mV."""
        slopes = self._rng.uniform(0, 0.06, self._size) * SLOPE_SCALE
        x = np.where(self._space.is_log, -self._log_uniform(times), slopes)
        return self._space.nearest(self._completed(x))

    def steep(self, times: tuple[float, float]) -> Array:
        """Slopes of 0.02 to 0.3 per mV, and such time constants at a voltage of each rate's own."""
        slopes, logs = np.exp(self._log_uniform((0.02, 0.3))), -self._log_uniform(times)
        voltages = self._rng.uniform(-100, 20, self._size)
        x = np.where(self._space.is_log, logs, slopes * SLOPE_SCALE)
        for formula in self._simple:
            offsets, matrix = self._space.line(formula)
            x[matrix[0] > 0] = (logs - (offsets[1] + matrix[1] @ x) * voltages)[matrix[0] > 0]
        return self._space.nearest(self._completed(x))

    def _completed(self, x: Array) -> Array:
        """Allowing for each rate's own factor, and with the parameters that it has no kind for."""
        factors = {f.prefactors[0][0]: f.multiplier for f in self._simple}
        x = x - [math.log(factors.get(name, 1.0)) for name in self._space.names]
        return np.where(self._is_around, self._around(), x)

    def _around(self) -> Array:
        """Normal about the first start, or at the widest radius, anywhere in the user's bounds."""
        space, radius = self._space, next(self._radii)
        spreads = [space.ranges[name].spread for name in space.names]
        x = self._first + radius * self._rng.normal(0, spreads)
        for i, name in enumerate(space.names if radius == _RADII[-1] else ()):
            is_log, factor, lower, upper, _ = space.ranges[name]
            ends = sorted([lower * factor, upper * factor])
            if name in space.bounds and np.isfinite(ends).all() and (ends[0] > 0 or not is_log):
                x[i] = self._rng.uniform(*(np.log(ends) if is_log else ends))
        return np.asarray(x)

    def _log_uniform(self, between: tuple[float, float]) -> Array:
        """Logarithms of numbers between two others."""
        return self._rng.uniform(math.log(between[0]), math.log(between[1]), self._size)
