"""The coordinates in which parameters are searched for, and their bounds."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from .._base import Array
from .._model import Model, scheme_of
from .._model.exponentials import ExponentialRate
from .._model.ranges import Range, default_ranges
from .._model.scheme import Scheme
from .quadratic import bounded_step

SLOWEST, FASTEST = 1.67e-5, 1e3  # 1/ms: bounds on a rate's maximum over VOLTAGES
VOLTAGES = {-1: -120.0, 0: 0.0, 1: 60.0}  # where a rate with that sign is largest
_FASTEST_TIED, _BEYOND_DEFAULT = 1e6, 10.0  # 1/ms; and the least room around a model's own rates
_ON_BOUND = 1e-6
Bounds = Mapping[str, tuple[float, float]]
_Bound = tuple[str, Array, float]


class Space:
    """The free parameters as x, less a conductance, which is solved for.

    Every bound is linear in x, and together they read ``normals @ x >= limits``. A recording
    whose ``duration`` in ms is over a minute can show a slower rate, so it lowers that bound.
    The default bounds take in the ``start``, unless the model is a basic one.
    """

    def __init__(
        self,
        model: Model,
        fixed: Mapping[str, float],
        duration: float = 1.0,
        bounds: Bounds | None = None,
        start: Mapping[str, float] | None = None,
    ) -> None:
        self.model = model
        self.fixed, self.bounds, g = dict(fixed), dict(bounds or {}), self.scheme.conductance
        self.names = [name for name in model.parameters if name not in {g, *fixed}]
        # Without a conductance, one of 1 stands in. A free one's logarithm follows x.
        self.fixed_conductance = fixed.get(g) if g else 1.0
        self.free = self.names + [g] * (self.fixed_conductance is None)
        self.conductance_bounds = self.bounds.get(g, (0.0, math.inf))
        self._centres = [{**model.parameters, **fixed}]
        if start:
            self._centres.append({**self._centres[0], **start})
        self.ranges = self._ranges()
        own = [self.ranges[name] for name in self.names]
        self.is_log = np.array([each.is_log for each in own], bool)
        self.factors = np.array([each.factor for each in own], float)
        self._axes = dict(zip(self.names, np.eye(len(self.names)), strict=True))
        self._zero = np.zeros(len(self.names))
        listed = [*self._parameter_bounds(), *self._rate_bounds(min(SLOWEST, 1 / duration))]
        self.labels = [label for label, _, _ in listed]
        self.normals = np.reshape([row for _, row, _ in listed], (len(listed), len(self.names)))
        self.limits = np.array([limit for _, _, limit in listed])

    @property
    def scheme(self) -> Scheme:
        """Looked up each time, so that a space can be pickled."""
        return scheme_of(self.model)

    @property
    def can_vanish(self) -> bool:
        """Whether every parameter that shares the role of a conductance is searched for."""
        return bool(self.scheme.scales) and {*self.scheme.scales} <= {*self.names}

    def axis(self, name: str) -> Array:
        """The unit vector of a parameter, or zero if it is not free."""
        return self._axes.get(name, self._zero)

    def encode(self, values: Mapping[str, float]) -> Array:
        x = np.array([values[name] for name in self.names], float) * self.factors
        return np.where(self.is_log, np.log(np.maximum(x, 1e-300)), x)

    def free_values(self, x: Array) -> Array:
        """Those of `names`, for one point or for each row."""
        return np.asarray(np.where(self.is_log, np.exp(np.minimum(x, 700)), x) / self.factors)

    def decode(self, x: Array, conductance: float) -> dict[str, float]:
        named = dict(zip(self.names, self.free_values(x).tolist(), strict=True))
        named |= {self.scheme.conductance: conductance} if self.scheme.conductance else {}
        return {**self.model.parameters, **named, **self.fixed}

    def conductance(self, values: Mapping[str, float]) -> float:
        return values.get(self.scheme.conductance, 1.0)

    def stretch(self, name: str, values: Mapping[str, float]) -> float:
        """The derivative of a free parameter by its coordinate."""
        own = self.ranges[name]
        return values[name] if own.is_log else 1 / own.factor

    def line(self, formula: ExponentialRate) -> tuple[Array, Array]:
        """A formula's log rate at 0 mV and its slope, as ``offsets + matrix @ x``."""
        scale, slope = formula.line(self.decode(self._zero, 1.0))
        matrix = [
            sum((power * self.axis(name) for name, power in formula.prefactors), self._zero),
            sum((w / self.ranges[k].factor * self.axis(k) for k, w in formula.slopes), self._zero),
        ]
        return np.array([math.log(scale) if scale else -math.inf, slope]), np.array(matrix)

    def slack(self, x: Array) -> Array:
        return np.asarray(self.normals @ x - self.limits)

    def violated(self, x: Array, among: Iterable[str] | None = None) -> str:
        """The bounds that x breaks, in words, or only those on some parameters. It may be empty."""
        is_broken = self.slack(x) < -_ON_BOUND / 1000
        if among is not None:
            is_broken &= np.abs(self.normals) @ sum(map(self.axis, among), self._zero) > 0
        broken = np.flatnonzero(is_broken)
        return "; ".join(self.labels[i].replace(" at its ", " is beyond its ") for i in broken)

    def active(self, x: Array, conductance: float) -> dict[str, list[str]]:
        """The bounds that a point sits on, each with the parameters it holds back."""
        found = {
            self.labels[i]: [self.names[j] for j in np.flatnonzero(self.normals[i])]
            for i in np.flatnonzero(self.slack(x) < _ON_BOUND)
        }
        for side, limit in zip(("lower", "upper"), self.conductance_bounds, strict=True):
            if math.isclose(conductance, limit, rel_tol=_ON_BOUND):
                found[f"{self.scheme.conductance} at its {side} bound"] = [self.scheme.conductance]
        return found

    def nearest(self, x: Array) -> Array:
        """The closest point inside the bounds."""
        if self.slack(x).min(initial=0) >= 0:
            return x
        step, decrease = self.step(x, np.eye(len(x)), np.zeros(len(x)), 0.0)
        if math.isnan(decrease):
            raise ValueError(
                "no values of the free parameters keep every rate within its bounds "
                f"({self.violated(x)}); check any fixed values, and the rates' own factors"
            )
        return x + step

    def step(
        self, x: Array, hessian: Array, gradient: Array, damping: float
    ) -> tuple[Array, float]:
        """As in `bounded_step`: a step that ends inside the bounds, and its decrease."""
        step, most = np.empty(len(gradient)), len(gradient) + len(x) + 2
        scratch = np.empty((most, most)), np.empty(most), np.empty(most, np.int64)
        return step, bounded_step(
            step, hessian, gradient, damping, self.normals, self.slack(x), scratch
        )

    def _ranges(self) -> dict[str, Range]:
        ranges = default_ranges(self.scheme, self.model.parameters)
        for centre in self._centres[1:]:
            for name, around in default_ranges(self.scheme, centre).items():
                own = ranges[name]
                if not own.lower <= centre[name] <= own.upper and name not in self.bounds:
                    self.bounds[name] = min(own.lower, around.lower), max(own.upper, around.upper)
        for name, (lower, upper) in self.bounds.items():
            own = ranges[name]._replace(lower=lower, upper=upper)
            if own.is_log and name not in self.scheme.nonnegative:
                own = own._replace(factor=1.0 if upper > 0 else -1.0)
                value = self.model.parameters[name]
                if lower < 0 < upper or (not value and 0 in (lower, upper)):
                    sizes = [abs(value), (upper - lower) / 10, 1.0]
                    step = next(size for size in sizes if 0 < size < math.inf)
                    own = own._replace(is_log=False, factor=1 / step)
            ranges[name] = own
        return ranges

    def _parameter_bounds(self) -> Iterator[_Bound]:
        for name in self.names:
            is_log, factor, lower, upper, _ = self.ranges[name]
            for side, limit, sign in ("lower", lower, 1), ("upper", upper, -1):
                if math.isfinite(limit) and not (is_log and limit * factor <= 0):
                    at = math.log(limit * factor) if is_log else limit * factor
                    sign = sign if factor > 0 else -sign
                    yield f"{name} at its {side} bound", sign * self.axis(name), sign * at

    def _rate_bounds(self, slowest: float) -> Iterator[_Bound]:
        """On exponential rates, unless their prefactors have bounds of their own."""
        for name, formula in self.scheme.named_exponentials.items():
            (offsets, matrix), is_simple = self.line(formula), formula.is_simple
            if math.isinf(offsets[0]) or (is_simple and formula.prefactors[0][0] in self.bounds):
                continue
            trend = formula.line({k: own.factor for k, own in self.ranges.items()})[1]
            ends = [VOLTAGES[int(np.sign(trend))]] if is_simple else [VOLTAGES[-1], VOLTAGES[1]]
            for voltage in (voltage for voltage in ends if np.dot([1, voltage], matrix).any()):
                normal, offset = np.dot([1, voltage], matrix), np.dot([1, voltage], offsets)
                low, high = np.log([slowest, FASTEST if is_simple else _FASTEST_TIED])
                for centre in self._centres:
                    own, room = normal @ self.encode(centre) + offset, math.log(_BEYOND_DEFAULT)
                    scale, slope = formula.line(self.model.parameters)
                    default = math.log(scale or 1.0) + slope * voltage
                    if own <= max(math.log(_FASTEST_TIED), default + room):
                        low, high = min(low, own - room), max(high, own + room)
                if is_simple:
                    yield f"{name} at its lower bound", normal, low - offset
                yield f"{name} at its upper bound", -normal, offset - high
