"""The coordinates in which a channel's parameters are searched for, and their bounds.

Each parameter has one coordinate: a multiple of its value, or the logarithm of that, as its `Range`
says. The logarithm of a rate A * exp(b * V) is then linear in the coordinates. So the paper's
bounds on the rates are linear too, like those on single parameters.

The current is proportional to the conductance, so the objective solves for it. It is no part of x.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .._base import Array, Values
from .._model import Model, Protocol, scheme_of
from .._model.conditions import constants_of, names_set, scheme_under
from .._model.doses import binding_parameters
from .._model.exponentials import ExponentialRate
from .._model.ranges import Range, default_ranges
from .._model.scheme import Scheme
from .._search.bounds import ON_BOUND, Bound, LinearBounds
from .._search.choices import Bounds

# Shuttleworth et al. keep each rate's maximum between these voltages within these bounds.
_LOWEST_VOLTAGE = -120.0  # mV
_HIGHEST_VOLTAGE = 60.0
_SLOWEST = 1.67e-5  # per ms, which is once a minute
_FASTEST = 1e3
# Per ms, for a rate that follows from others. A start or a fixed value may raise a bound this far.
_FASTEST_TIED = 1e6
_ROOM = 10.0  # the least factor between a bound and a rate that it was widened for
_LARGEST_LOG = 700.0  # whose exponential is still a float


class Space:
    """The coordinates and the bounds of one fit.

    One of its ``protocols`` that lasts over a minute can show a slower rate, so it lowers that
    bound. The default bounds widen to take in the model's own values and the ``start``. The bounds
    on rates hold under the model's own conditions. A parameter that a protocol sets is fixed.

    Attributes
    ----------
    names : list of str
        The parameters in x.
    free : list of str
        Those, and then the conductance if it is free.
    own_bounds : dict
        The lowest and the highest value of each parameter that has other than its default bounds.
    bounds : LinearBounds
        Every bound on x.
    """

    def __init__(
        self,
        model: Model,
        fixed: Values,
        protocols: Sequence[Protocol] = (),
        own_bounds: Bounds | None = None,
        start: Values | None = None,
    ) -> None:
        self.model = model
        self._protocols = list(protocols)
        self._conditions = names_set(protocols)
        fixed = {k: v for k, v in model.parameters.items() if k in self._conditions} | dict(fixed)
        self.fixed = fixed
        self.own_bounds = dict(own_bounds or {})
        conductance = self.scheme.conductance
        self.names = [name for name in model.parameters if name not in {conductance, *fixed}]
        # If the model has no conductance, a fixed one of 1 stands in.
        self.fixed_conductance = fixed.get(conductance) if conductance else 1.0
        self.free = [*self.names, conductance] if self.fixed_conductance is None else self.names
        self.conductance_bounds = self.own_bounds.get(conductance, (0.0, math.inf))

        usual = [{**model.parameters, **fixed}]
        self.ranges = default_ranges(model, model.parameters, self._conditions)
        if start:
            usual.append({**usual[0], **start})
            self._widen_for(usual[-1])
        self.ranges |= {name: self._within(name, *ends) for name, ends in self.own_bounds.items()}
        self.is_log = np.array([self.ranges[name].is_log for name in self.names], bool)
        self.factors = np.array([self.ranges[name].factor for name in self.names], float)

        self._axes = dict(zip(self.names, np.eye(len(self.names)), strict=True))
        self._at_origin = constants_of(model) | self.decode(np.zeros(len(self.names)), 1.0)
        duration = max((protocol.duration for protocol in protocols), default=1.0)
        rate_bounds = self._rate_bounds(min(_SLOWEST, 1 / duration), usual)
        self.bounds = LinearBounds(self.names, [*self._parameter_bounds(), *rate_bounds])

    @cached_property
    def scheme(self) -> Scheme:
        """The model's structure under the fit's conditions."""
        return scheme_under(self.model, self._protocols)

    def __getstate__(self) -> dict[str, object]:
        """All but the scheme, which cannot be pickled and is found again."""
        return {name: value for name, value in vars(self).items() if name != "scheme"}

    @property
    def named_rates(self) -> dict[str, ExponentialRate]:
        """The exponential rates under the model's own conditions, which guide bounds and starts."""
        return scheme_of(self.model).named_exponentials

    @property
    def binding(self) -> frozenset[str]:
        """The parameters that act only through a dose."""
        return binding_parameters(self.model, self._conditions)

    @property
    def first_guess(self) -> dict[str, float]:
        """The model's defaults. A binding parameter that is 0 starts in the middle of its range."""
        guess = dict(self.model.parameters)
        for name in self.binding:
            own = self.ranges[name]
            if not guess[name] and 0 < own.lower * own.upper < math.inf:
                guess[name] = own.factor * math.sqrt(own.lower * own.upper)
        return guess

    @property
    def has_linear_rates(self) -> bool:
        """Whether the logarithm of every rate is linear in x."""
        scheme = self.scheme
        logs = {name for name in self.names if self.ranges[name].is_log}
        linear = set(self.names) - logs
        are_suited = logs.isdisjoint(scheme.slopes) and linear.isdisjoint(scheme.prefactors)
        return scheme.exponentials is not None and are_suited

    @property
    def can_vanish(self) -> bool:
        """Whether x holds every parameter that shares the role of a conductance."""
        return bool(self.scheme.scales) and {*self.scheme.scales} <= {*self.names}

    def encode(self, values: Values) -> Array:
        """The x of these values."""
        x = np.array([values[name] for name in self.names], float) * self.factors
        return np.where(self.is_log, np.log(np.maximum(x, 1e-300)), x)

    def decode(self, x: Array, conductance: float) -> dict[str, float]:
        """The value of every parameter at x."""
        values = dict(zip(self.names, self.free_values(x).tolist(), strict=True))
        if self.scheme.conductance:
            values[self.scheme.conductance] = conductance
        # The logarithm and its inverse can leave a value on its bound a rounding error outside.
        for name, (lower, upper) in self.own_bounds.items():
            if name in values:
                nearest = min(max(values[name], lower), upper)
                if math.isclose(values[name], nearest, rel_tol=1e-12):
                    values[name] = nearest
        return {**self.model.parameters, **values, **self.fixed}

    def free_values(self, x: Array) -> Array:
        """The values of `names`, for one x or for each row."""
        scaled = np.where(self.is_log, np.exp(np.minimum(x, _LARGEST_LOG)), x)
        return np.asarray(scaled / self.factors)

    def conductance(self, values: Values) -> float:
        return values.get(self.scheme.conductance, 1.0)

    def stretch(self, name: str, values: Values) -> float:
        """The derivative of a free parameter by its coordinate."""
        own = self.ranges[name]
        return values[name] if own.is_log else 1 / own.factor

    def log_rate(self, rate: ExponentialRate) -> tuple[Array, Array]:
        """A rate's logarithm at 0 mV and its slope, as ``offsets + matrix @ x``.

        The shapes are (2,) and (2, len(x)).
        """
        scale, slope = rate.line(self._at_origin)
        matrix = np.zeros((2, len(self.names)))
        for name, power in rate.prefactors:
            matrix[0] += power * self._axes.get(name, 0.0)
        for name, weight in rate.slopes:
            matrix[1] += weight / self.ranges[name].factor * self._axes.get(name, 0.0)
        return np.array([math.log(scale) if scale else -math.inf, slope]), matrix

    def active_bounds(self, x: Array, conductance: float) -> dict[str, list[str]]:
        """The bounds that a point sits on, in words, with the parameters that each holds."""
        found = self.bounds.active(x)
        name = self.scheme.conductance
        for side, limit in zip(("lower", "upper"), self.conductance_bounds, strict=True):
            if math.isclose(conductance, limit, rel_tol=ON_BOUND):
                found[f"{name} at its {side} bound"] = [name]
        return found

    def _widen_for(self, start: Values) -> None:
        """Give wider bounds to each parameter that starts outside its default ones."""
        for name, around in default_ranges(self.model, start, self._conditions).items():
            own = self.ranges[name]
            if not own.lower <= start[name] <= own.upper and name not in self.own_bounds:
                self.own_bounds[name] = min(own.lower, around.lower), max(own.upper, around.upper)

    def _within(self, name: str, lower: float, upper: float) -> Range:
        """A parameter's range with other bounds. If they let it be zero, it has no logarithm."""
        own = self.ranges[name]._replace(lower=lower, upper=upper)
        if not own.is_log or name in self.scheme.nonnegative:
            return own
        value = self.model.parameters[name]
        if lower < 0 < upper or (value == 0 and 0 in (lower, upper)):
            sizes = abs(value), (upper - lower) / 10, 1.0
            unit = next(size for size in sizes if 0 < size < math.inf)
            return own._replace(is_log=False, factor=1 / unit)
        return own._replace(factor=1.0 if upper > 0 else -1.0)

    def _parameter_bounds(self) -> Iterator[Bound]:
        for name in self.names:
            own = self.ranges[name]
            for side, limit, inwards in ("lower", own.lower, 1), ("upper", own.upper, -1):
                scaled = limit * own.factor
                if math.isinf(limit) or (own.is_log and scaled <= 0):
                    continue  # no x reaches it
                sign = inwards if own.factor > 0 else -inwards
                coordinate = math.log(scaled) if own.is_log else scaled
                yield Bound(name, side, sign * self._axes[name], sign * coordinate)

    def _rate_bounds(self, slowest: float, usual: Sequence[Values]) -> Iterator[Bound]:
        """The bounds on exponential rates. They take in the rates at the ``usual`` values."""
        usual_xs = [self.encode(values) for values in usual]
        for name, rate in self.named_rates.items():
            if rate.is_simple and rate.prefactors[0][0] in self.own_bounds:
                continue  # the user's bounds on its prefactor take their place
            offsets, matrix = self.log_rate(rate)
            if math.isinf(offsets[0]):
                continue
            default_scale, default_slope = rate.line(self.model.parameters)
            for voltage in self._where_fastest(rate):
                normal = matrix[0] + voltage * matrix[1]
                if not normal.any():
                    continue
                offset = offsets[0] + voltage * offsets[1]
                low = math.log(slowest)
                high = math.log(_FASTEST if rate.is_simple else _FASTEST_TIED)
                room = math.log(_ROOM)
                default = math.log(default_scale or 1.0) + default_slope * voltage
                for x in usual_xs:
                    log_rate = normal @ x + offset
                    # A start may be an earlier estimate. If that sits on a bound, it must stay one.
                    if x is not usual_xs[0] and low - ON_BOUND <= log_rate <= high + ON_BOUND:
                        continue
                    if log_rate <= max(math.log(_FASTEST_TIED), default + room):
                        low = min(low, log_rate - room)
                        high = max(high, log_rate + room)
                # A drug may stay bound for far longer than any recording lasts.
                if rate.is_simple and rate.prefactors[0][0] not in self.binding:
                    yield Bound(name, "lower", normal, low - offset)
                yield Bound(name, "upper", -normal, offset - high)

    def _where_fastest(self, rate: ExponentialRate) -> list[float]:
        """The voltages at which a rate's maximum can lie. A simple rate's slope keeps its sign."""
        if not rate.is_simple:
            return [_LOWEST_VOLTAGE, _HIGHEST_VOLTAGE]
        slope = rate.fixed_slope + sum(
            weight * self.ranges[name].factor for name, weight in rate.slopes
        )
        return [_HIGHEST_VOLTAGE if slope > 0 else _LOWEST_VOLTAGE if slope < 0 else 0.0]
