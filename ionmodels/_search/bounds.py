"""Bounds that are linear in x, and the best step that keeps within them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array

ON_BOUND = 1e-6  # in x: a point that is this close sits on the bound
_ROUNDING = 1e-9  # in x: by this much a point may lie beyond a bound


class Bound(NamedTuple):
    """The condition ``normal @ x >= limit``."""

    quantity: str  # what is bounded, such as a parameter's name
    side: str  # "lower" or "upper"
    normal: Array
    limit: float


class LinearBounds:
    """Bounds on the coordinates of x, which have these ``names``, or on sums of them."""

    def __init__(self, names: Sequence[str], bounds: Iterable[Bound]) -> None:
        self.names = names
        self._bounds = list(bounds)
        normals = [bound.normal for bound in self._bounds]
        self.normals = np.reshape(normals, (len(normals), len(names)))
        self.limits = np.array([bound.limit for bound in self._bounds])

    def __iter__(self) -> Iterator[Bound]:
        return iter(self._bounds)

    def slack(self, x: Array) -> Array:
        """How far x is inside each bound. It is negative beyond one."""
        return np.asarray(self.normals @ x - self.limits)

    def violated(self, x: Array, among: Iterable[str] | None = None) -> str:
        """The bounds that x breaks, in words, or only those on some parameters. It may be empty."""
        is_broken = self.slack(x) < -_ROUNDING
        if among is not None:
            is_broken &= self.normals[:, np.isin(self.names, list(among))].any(axis=1)
        broken = [self._bounds[i] for i in np.flatnonzero(is_broken)]
        return "; ".join(f"{bound.quantity} is beyond its {bound.side} bound" for bound in broken)

    def active(self, x: Array) -> dict[str, list[str]]:
        """The bounds that x sits on, in words, each with the parameters that it holds back."""
        found = {}
        for i in np.flatnonzero(self.slack(x) < ON_BOUND):
            bound = self._bounds[i]
            held_back = [self.names[j] for j in np.flatnonzero(bound.normal).tolist()]
            found[f"{bound.quantity} at its {bound.side} bound"] = held_back
        return found

    def nearest(self, x: Array) -> Array:
        """The closest point to x that is inside the bounds."""
        if self.slack(x).min(initial=0) >= 0:
            return x
        step = self.best_step(self.slack(x), np.eye(len(x)), np.zeros(len(x)))
        if step is None:
            raise ValueError(
                f"no values of the free parameters keep within every bound ({self.violated(x)}); "
                "check any fixed values"
            )
        return np.asarray(x + step)

    def best_step(self, slack: Array, hessian: Array, gradient: Array) -> Array | None:
        """The step s with the lowest gᵀs + ½ sᵀHs that ends inside the bounds, or None if none is found.

        ``slack`` is that of the point where the step starts. The step may have more coordinates
        than x, and the last ones are then unbounded.
        """
        from scipy.linalg.lapack import dgesv, dposv, dtrtrs

        # Most steps meet no bound. LAPACK is called directly, since NumPy's checks would cost more.
        cholesky, step, failure = dposv(hessian, -gradient)  # H = RᵀR
        if failure:
            return None
        size = len(self.names)
        left = slack + self.normals @ step[:size]
        if min(left.tolist(), default=0.0) >= -_ROUNDING:
            return np.asarray(step)

        # A change of that step by R⁻¹z raises the quadratic by ½|z|², so we want the shortest z.
        normals = np.zeros((len(step), len(slack)))
        normals[:size] = self.normals.T
        active = _active_at_shortest(dtrtrs(cholesky, normals, trans=1)[0], -left)
        if active is None:
            return None

        # R⁻¹z has few digits if H is nearly singular. So we solve again, on the bounds that z is on.
        touching = normals[:, active]
        count = len(step)
        scale = hessian.diagonal().max()
        system = np.zeros((count + len(active),) * 2)
        system[:count, :count] = hessian / scale
        system[:count, count:] = touching
        system[count:, :count] = touching.T
        _, _, solution, failure = dgesv(system, -np.concatenate([gradient / scale, slack[active]]))
        step = solution[:count]
        is_inside = (slack + step @ normals).min() >= -_ROUNDING
        return step if is_inside and not failure else None


def _active_at_shortest(normals: Array, limits: Array) -> Array | None:
    """Which bounds the shortest z with ``z @ normals >= limits`` sits on. None on failure.

    This is algorithm LDP of Lawson and Hanson (1974), Solving Least Squares Problems, chapter 23.
    It turns the problem into one of non-negative least squares, with a weight for each bound.
    """
    from scipy.optimize import nnls

    # Rounding is least if the normals, and the distance to go, are all about 1.
    lengths = np.sqrt(np.einsum("ij,ij->j", normals, normals))
    distances = limits / lengths
    matrix = np.concatenate([normals / lengths, [distances / distances.max()]])
    target = np.zeros(len(matrix))
    target[-1] = 1.0
    try:
        weights, _ = nnls(matrix, target)
    except (ValueError, RuntimeError):  # for NaN, or in SciPy 1.12 for normals that are much alike
        return None
    return np.asarray(weights.nonzero()[0])
