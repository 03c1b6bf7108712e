"""What a search needs of a problem: sums of squared errors, and their derivatives.

A search moves a vector x, which holds the free parameters in coordinates of the objective's own
choice. They should be scaled so that a step of 1 is large but not absurd, as it is in a logarithm.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._base import Array
from .bounds import LinearBounds

_NOT_COMPUTED = np.empty(0)
_ROUNDING = 1e-13  # of a sum of squared errors, as a share of the data's own sum of squares


class Point(NamedTuple):
    """The objective at one x.

    With the residuals r and their Jacobian J, ``sse`` is rᵀr, ``gradient`` is Jᵀr, and ``hessian``
    is JᵀJ. The last two are empty unless they were asked for.

    A model's output may be proportional to one of its parameters. The objective can then solve for
    that ``scale`` at every x, so that the search need not. J then has one more column, which is
    the derivative by the logarithm of the scale.
    """

    x: Array
    sse: float
    scale: float = 1.0
    gradient: Array = _NOT_COMPUTED
    hessian: Array = _NOT_COMPUTED


class Outcome(NamedTuple):
    """Where a search from one start ended, and whether that was because it had converged."""

    point: Point
    converged: bool


class Objective(ABC):
    """A sum of squared errors, as a function of x. It is infinite where the model fails.

    It may be an approximation, which is cheap at first and is refined as the search closes in.
    """

    bounds: LinearBounds
    samples: int  # how many errors are in the sum
    data_square: float  # the sum of the squared data
    basin: float  # points that are nearer than this in every coordinate lead to one optimum

    @abstractmethod
    def evaluate(self, xs: Array) -> list[Point]:
        """The sum of squares at each row of ``xs``."""

    @abstractmethod
    def differentiate(self, xs: Array, ceilings: Array) -> list[Point]:
        """As `evaluate`, with derivatives.

        A point whose sum of squares is not below its ceiling will be rejected, so it needs none.
        """

    @abstractmethod
    def confirm(self, point: Point) -> Point | None:
        """The best point with its exact sum of squares, or None if the approximation is too coarse.

        It raises a `FitError` that names the cause, if the point cannot stand as a result.
        """

    def refine(self, xs: Array) -> bool:
        """Make the approximation finer near the rows of ``xs``. False if it cannot be."""
        return False

    def resolution(self, sse: float) -> float:
        """The least change in a sum of squares that matters: the noise's variance, or rounding."""
        return sse / self.samples + _ROUNDING * self.data_square


def inner(one: Array, other: Array) -> float:
    """The inner product of two vectors. That of BLAS would round differently with more threads."""
    return float(np.einsum("i,i", one, other))
