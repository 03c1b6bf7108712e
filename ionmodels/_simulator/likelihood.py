"""A simulator's log-likelihood for independent Gaussian noise, in the form that PINTS takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pints
from numpy.typing import ArrayLike

from .._search.choices import with_free_values
from .observations import Observations
from .simulator import NotFinite, Simulator, run
from .space import Space


@dataclass(eq=False)
class LogLikelihood(pints.LogLikelihood):
    """A function of the free parameters. ``noise`` is the standard deviation."""

    _simulator: Simulator
    _space: Space
    _data: Sequence[Observations]
    _noise: float

    def n_parameters(self) -> int:
        return len(self._space.free)

    def __call__(self, x: ArrayLike) -> float:
        values = with_free_values(self._space.first, self._space.free, x)
        for name, (lower, upper) in self._space.own_bounds.items():
            if not lower <= values[name] <= upper:
                return -math.inf
        try:
            residuals = [run(self._simulator, values, each) - each.values for each in self._data]
        except NotFinite:
            return -math.inf
        scaled = np.concatenate(residuals, axis=None) / self._noise
        return -float(scaled @ scaled + len(scaled) * math.log(2 * math.pi * self._noise**2)) / 2
