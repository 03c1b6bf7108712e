"""Where searches for a channel's parameters start. Each kind finds optima that the others miss."""

import math
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from .._base import Array
from .._model.ranges import SLOPE_SCALE
from .space import Space

_RADII = 0.7, 1.4, 2.1  # of starts around the first, in turn, in each parameter's own spread
_PAPER_DECADES = -7, -1  # Shuttleworth et al. draw each parameter between these powers of ten
_MOST_REDRAWS = 200
_GENTLE_SLOPES = 0.0, 0.06  # per mV, as hERG's rates have
_STEEP_SLOPES = 0.02, 0.3  # per mV, up to the steepest of sodium channels
_GATING_VOLTAGES = -100.0, 20.0  # mV, between which most channels open and close


class Starts:
    """Random origins, inside the bounds.

    The parameters of a simple rate, A * exp(b * V), have a meaning that we know, so they can start
    anywhere. Any other parameter starts around its value in ``first``.
    """

    def __init__(self, space: Space, first: Array, rng: np.random.Generator) -> None:
        self._space = space
        self._first = first
        self._rng = rng
        self._radii = cycle(_RADII)
        self._spreads = np.array([space.ranges[name].spread for name in space.names])

        simple = [rate for rate in space.named_rates.values() if rate.is_simple]
        self._log_rates = [space.log_rate(rate) for rate in simple]
        known = {name for rate in simple for name, _ in (*rate.prefactors, *rate.slopes)}
        known -= space.binding
        self._is_known = np.array([name in known for name in space.names], bool)
        multipliers = {rate.prefactors[0][0]: rate.multiplier for rate in simple}
        self._log_multipliers = np.log([multipliers.get(name, 1.0) for name in space.names])

    def every_kind(self, time_constants: tuple[float, float]) -> Iterator[Array]:
        """The first, and then the kinds in turn. The data can show these time constants, in ms."""
        yield self._first
        while True:
            yield self._space.bounds.nearest(self._around_first())
            if self._is_known.any():
                yield self.gentle(time_constants)
                yield self.random()
                yield self.steep(time_constants)

    def random(self) -> Array:
        """The paper's start: log-uniform parameters, drawn again if a rate breaks a bound."""
        space = self._space
        x = np.zeros(len(self._first))
        redraw = np.ones(len(x), bool)
        for _ in range(_MOST_REDRAWS):
            values = 10 ** self._rng.uniform(*_PAPER_DECADES, len(x))
            drawn = self._completed(np.where(space.is_log, np.log(values), values * SLOPE_SCALE))
            x = np.where(redraw, drawn, x)
            # A large model would hardly ever pass as a whole, so only the culprits are drawn again.
            broken = space.bounds.normals[space.bounds.slack(x) < 0]
            redraw = broken.any(axis=0) & self._is_known
            if not redraw.any():
                break
        return space.bounds.nearest(x)

    def gentle(self, time_constants: tuple[float, float]) -> Array:
        """Rates with gentle slopes, that have such time constants at 0 mV."""
        slopes = self._rng.uniform(*_GENTLE_SLOPES, len(self._first))
        x = np.where(self._space.is_log, -self._log_uniform(time_constants), slopes * SLOPE_SCALE)
        return self._space.bounds.nearest(self._completed(x))

    def steep(self, time_constants: tuple[float, float]) -> Array:
        """Rates with steep slopes, that have such time constants each at a voltage of its own."""
        slopes = np.exp(self._log_uniform(_STEEP_SLOPES))
        log_rates = -self._log_uniform(time_constants)
        voltages = self._rng.uniform(*_GATING_VOLTAGES, len(self._first))
        x = np.where(self._space.is_log, log_rates, slopes * SLOPE_SCALE)
        for offsets, matrix in self._log_rates:
            prefactor = matrix[0] > 0
            slope = offsets[1] + matrix[1] @ x
            x[prefactor] = log_rates[prefactor] - slope * voltages[prefactor]
        return self._space.bounds.nearest(self._completed(x))

    def _completed(self, x: Array) -> Array:
        """A draw of bare rates, less their own multipliers, and with the other parameters."""
        x = x - self._log_multipliers
        return x if self._is_known.all() else np.where(self._is_known, x, self._around_first())

    def _around_first(self) -> Array:
        """Normal about the first start. At the widest radius, anywhere within the user's bounds."""
        space = self._space
        radius = next(self._radii)
        x = self._first + radius * self._rng.normal(0, self._spreads)
        for i, name in enumerate(space.names):
            if radius == max(_RADII) and name in space.own_bounds:
                own = space.ranges[name]
                ends = sorted([own.lower * own.factor, own.upper * own.factor])
                if np.isfinite(ends).all() and (ends[0] > 0 or not own.is_log):
                    x[i] = self._rng.uniform(*(np.log(ends) if own.is_log else ends))
        return np.asarray(x)

    def _log_uniform(self, between: tuple[float, float]) -> Array:
        """The logarithms of numbers between two others, with one for each coordinate."""
        low, high = between
        return self._rng.uniform(math.log(low), math.log(high), len(self._first))
