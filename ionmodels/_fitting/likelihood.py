"""A channel's log-likelihood for independent Gaussian noise, in the form that PINTS takes."""

import math
from collections.abc import Sequence

import numpy as np
import pints
from numpy.typing import ArrayLike

from .._base import Array, SolverError, Values
from .._model import Recording
from .._search.choices import with_free_values
from .nuisance import NuisanceTerms, objective_for
from .space import Space


class LogLikelihood(pints.LogLikelihood):
    """A function of the free parameters. ``noise`` is the standard deviation in nA."""

    def __init__(
        self,
        space: Space,
        recordings: Sequence[Recording],
        nuisance: NuisanceTerms,
        estimate: Values,
        noise: float,
    ) -> None:
        self._arguments = space, recordings, nuisance, estimate, noise
        self._space = space
        self._estimate = estimate
        self._variance = noise**2
        self._objective = objective_for(space, recordings, nuisance)
        self._objective.refine_for(estimate)
        self._constant = -self._objective.samples / 2 * math.log(2 * math.pi * self._variance)

    def __reduce__(self) -> tuple[object, ...]:
        return LogLikelihood, self._arguments

    def n_parameters(self) -> int:
        return len(self._space.free)

    def __call__(self, x: ArrayLike) -> float:
        values = with_free_values(self._estimate, self._space.free, x)
        if not all(self._is_allowed(name, values[name]) for name in self._space.free):
            return -math.inf
        try:
            sse = self._objective.sse_for(values)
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
        point = self._objective.derivatives(space.encode(values), space.conductance(values))
        stretches = [space.stretch(name, values) for name in space.free]
        return value, -point.gradient / stretches / self._variance

    def _is_allowed(self, name: str, value: float) -> bool:
        own = self._space.ranges[name]
        keeps_sign = own.is_log or name in self._space.scheme.nonnegative
        return math.isfinite(value) and (value * own.factor > 0 or not keeps_sign)
