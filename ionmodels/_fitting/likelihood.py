"""A fit's log-likelihood, in the form that PINTS takes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pints
from numpy.typing import ArrayLike

from .._base import Array, SolverError
from .._model import Recording
from .drift import Freedom, objective_for
from .space import Space


class LogLikelihood(pints.LogLikelihood):
    def __init__(
        self,
        space: Space,
        recordings: Sequence[Recording],
        freedom: Freedom,
        estimate: Mapping,
        noise: float,
    ) -> None:
        self._arguments = space, recordings, freedom, estimate, noise
        objective = objective_for(space, recordings, freedom)
        objective.refine_for(estimate)
        self._objective, self._estimate, self._variance = objective, estimate, noise**2
        self._constant = -objective.samples / 2 * math.log(2 * math.pi * noise**2)

    def __reduce__(self) -> tuple:
        return LogLikelihood, self._arguments

    def n_parameters(self) -> int:
        return len(self._objective.space.free)

    def __call__(self, x: ArrayLike) -> float:
        values, objective = self._values(x), self._objective
        if not all(self._is_allowed(name, values[name]) for name in objective.space.free):
            return -math.inf
        try:
            sse = objective.error_at(values)
        except SolverError:
            return -math.inf
        return self._constant - sse / (2 * self._variance)

    def evaluateS1(self, x: ArrayLike) -> tuple[float, Array]:
        if (value := self(x)) == -math.inf:
            return value, np.zeros(self.n_parameters())
        values, space = self._values(x), self._objective.space
        gradient = self._objective.derivatives(
            space.encode(values), space.conductance(values)
        ).gradient
        stretch = [space.stretch(name, values) for name in space.free]
        return value, -gradient / stretch / self._variance

    def _is_allowed(self, name: str, value: float) -> bool:
        own = self._objective.space.ranges[name]
        keeps_sign = own.is_log or name in self._objective.space.scheme.nonnegative
        return math.isfinite(value) and (value * own.factor > 0 or not keeps_sign)

    def _values(self, x: ArrayLike) -> dict[str, float]:
        free = self._objective.space.free
        if np.shape(x) != (len(free),):
            raise ValueError(f"give one value for each of {', '.join(free)}, in that order")
        return {**self._estimate, **dict(zip(free, np.asarray(x, float).tolist(), strict=True))}
