"""A channel's log-likelihood for independent Gaussian noise, in the form that PINTS takes."""

import math
from collections.abc import Sequence

import numpy as np
import pints
from numpy.typing import ArrayLike

from .._base import Array, SolverError, Values
from .._base.parallel import Threads
from .._model import Recording
from .._model.recording import has_clamp
from .._search.choices import with_free_values
from .clamped.objective import ClampedObjective, Unknowns
from .nuisance import NuisanceTerms, objective_for
from .space import Space


class LogLikelihood(pints.LogLikelihood):
    """A function of the free parameters. ``noise`` is the standard deviation in nA."""

    def __init__(
        self,
        space: Space,
        recordings: Sequence[Recording],
        nuisance: NuisanceTerms,
        estimate: Unknowns,
        noise: float,
    ) -> None:
        self._arguments = space, recordings, nuisance, estimate, noise
        self._space = space
        self._estimate = estimate.values
        self._variance = noise**2
        self._objective: _Ideal | _Clamped
        if has_clamp(recordings):
            self._objective = _Clamped(space, recordings, nuisance, estimate)
        else:
            self._objective = _Ideal(space, recordings, nuisance, estimate.values)
        samples = sum(len(recording.times) for recording in recordings)
        self._constant = -samples / 2 * math.log(2 * math.pi * self._variance)

    def __reduce__(self) -> tuple[object, ...]:
        return LogLikelihood, self._arguments

    def n_parameters(self) -> int:
        return len(self._space.free)

    def __call__(self, x: ArrayLike) -> float:
        values = with_free_values(self._estimate, self._space.free, x)
        if not all(self._is_allowed(name, values[name]) for name in self._space.free):
            return -math.inf
        try:
            sse = self._objective.sse(values)
        except SolverError:
            return -math.inf
        return self._constant - sse / (2 * self._variance)

    def evaluateS1(self, x: ArrayLike) -> tuple[float, Array]:
        """The log-likelihood and its gradient."""
        value = self(x)
        if value == -math.inf:
            return value, np.zeros(self.n_parameters())
        space = self._space
        values = with_free_values(self._estimate, space.free, x)
        gradient = self._objective.gradient(values)
        stretches = [space.stretch(name, values) for name in space.free]
        return value, -gradient / stretches / self._variance

    def _is_allowed(self, name: str, value: float) -> bool:
        own = self._space.ranges[name]
        keeps_sign = own.is_log or name in self._space.scheme.nonnegative
        return math.isfinite(value) and (value * own.factor > 0 or not keeps_sign)


class _Ideal:
    """The sum of squares under an ideal clamp, and half its gradient in the coordinates."""

    def __init__(
        self, space: Space, recordings: Sequence[Recording], nuisance: NuisanceTerms, near: Values
    ) -> None:
        self._objective = objective_for(space, recordings, nuisance)
        self._objective.refine_for(near)

    def sse(self, values: Values) -> float:
        return self._objective.sse_for(values)

    def gradient(self, values: Values) -> Array:
        space = self._objective.space
        return self._objective.derivatives(space.encode(values), space.conductance(values)).gradient


class _Clamped:
    """The same behind a clamp, whose settings keep their estimates, as the scales do."""

    def __init__(
        self,
        space: Space,
        recordings: Sequence[Recording],
        nuisance: NuisanceTerms,
        estimate: Unknowns,
    ) -> None:
        self._estimate = estimate
        self._objective = ClampedObjective(
            space, recordings, nuisance, estimate.settings, Threads(1)
        )
        self._objective.is_careful = True

    def sse(self, values: Values) -> float:
        return self._objective.evaluate(self._x(values))[0].sse

    def gradient(self, values: Values) -> Array:
        (point,) = self._objective.differentiate(self._x(values), np.array([math.inf]))
        if not point.gradient.size:
            raise SolverError("the model cannot be solved close to these values")
        return point.gradient[: len(self._objective.space.free)]

    def _x(self, values: Values) -> Array:
        return self._objective.encode(self._estimate._replace(values=values))[None]
