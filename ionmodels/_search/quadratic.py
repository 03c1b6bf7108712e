"""The lowest point of a convex quadratic inside linear bounds.

At that point some of the bounds are *active*: the point sits on them, and each pushes on it with a
*force*, which is its Lagrange multiplier. If we knew which they are, one linear solve would give
the point and the forces. So we start with none, and repeat:

1. Solve with the active bounds as equations.
2. If a bound would have to pull, release it. Otherwise add the bound that is broken most.

This is algorithm NNLS of Lawson and Hanson (1974), Solving Least Squares Problems, chapter 23,
with the forces as its unknowns. SciPy has that algorithm. But a fit takes hundreds of these steps,
and with SciPy's it took over half as long again.
"""

import numpy as np

from .._base import Array
from .._base.compiling import inlined, keep_loops_rolled, kernel

# How far a bound yields for each unit of force. Bounds that depend on each other can then be active
# together, without making the equations singular.
_GIVE = 1e-14
_BROKEN = 1e-10  # a bound counts as broken from this far beyond it
_DAMPING_RISE = 3.0  # each time that a step is too long
_ROUNDS_PER_BOUND = 5  # far more than are needed, unless rounding makes the method cycle


def bounded_step(
    hessian: Array,
    gradient: Array,
    damping: float,
    normals: Array,
    slack: Array,
    longest: float = np.inf,
) -> tuple[Array, float, float]:
    """The step s with the lowest gᵀs + ½ sᵀ(H + damping I) s, if ``normals @ s + slack >= 0``.

    Parameters
    ----------
    hessian, gradient : arrays, shapes (n, n) and (n,)
    damping : float
    normals : array, shape (bounds, m)
        If m is less than n, the step's last coordinates are neither bounded nor damped.
    slack : array, shape (bounds,)
    longest : float
        The damping is raised until none of the first m coordinates moves further than this.

    Returns
    -------
    step : array, shape (m,)
    decrease : float
        That of 2 gᵀs + sᵀHs, as a sum of squares has it. It is NaN if no step keeps the bounds.
    rise : float
        The factor by which the damping was raised.
    """
    step = np.empty(len(gradient))
    most = len(gradient) + normals.shape[1] + 2
    scratch = np.empty((most, most)), np.empty(most), np.empty(most, np.int64)
    decrease, rise = _find_short_step(
        step, hessian, gradient, damping, normals, slack, longest, *scratch
    )
    return step[: normals.shape[1]], decrease, rise


@inlined
def _write_equations(
    system: Array,
    hessian: Array,
    gradient: Array,
    damping: float,
    normals: Array,
    slack: Array,
    active: Array,
    count: int,
) -> None:
    """The equations for the step and the forces, with the right-hand side as a further column.

    With the normals N of the active bounds, they are (H + damping I) s - Nᵀ forces = -g, and
    -N s = slack. The first are scaled, so that the forces have about the size of the step.
    """
    n = len(gradient)
    bounded = normals.shape[1]
    size = n + count
    scale = 1 / (damping + hessian[0, 0])
    for i in range(size):
        for j in range(size):
            system[i, j] = scale * hessian[i, j] if i < n and j < n else 0.0
    for i in range(n):
        system[i, size] = -scale * gradient[i]
    for i in range(bounded):
        system[i, i] += scale * damping
    for a in range(count):
        for j in range(bounded):
            system[n + a, j] = system[j, n + a] = -normals[active[a], j]
        system[n + a, n + a] = -_GIVE
        system[n + a, size] = slack[active[a]]
    keep_loops_rolled()


@inlined
def _solve(system: Array, size: int) -> None:
    """Gauss-Jordan elimination with partial pivoting. Column ``size`` becomes the solution."""
    for k in range(size):
        pivot = k
        for i in range(k, size):
            if abs(system[i, k]) > abs(system[pivot, k]):
                pivot = i
        inverse = 1 / system[pivot, k]
        for j in range(k, size + 1):
            system[pivot, j], system[k, j] = system[k, j], inverse * system[pivot, j]
        for i in range(size):
            factor = system[i, k]
            if i != k and factor != 0:
                for j in range(k, size + 1):
                    system[i, j] -= factor * system[k, j]
    keep_loops_rolled()


@inlined
def _find_step(
    step: Array,
    hessian: Array,
    gradient: Array,
    damping: float,
    normals: Array,
    slack: Array,
    system: Array,
    forces: Array,
    active: Array,
) -> float:
    """Fill ``step``, and return its decrease. The last three arrays are scratch."""
    n = len(step)
    bounded = normals.shape[1]
    count = 0  # of the active bounds
    decrease = np.nan
    for _ in range(_ROUNDS_PER_BOUND * len(slack) + 1):
        size = n + count
        _write_equations(system, hessian, gradient, damping, normals, slack, active, count)
        _solve(system, size)

        # Move the forces towards their new values, but stop where the first of them reaches zero.
        share = 1.0
        released = -1
        for a in range(count):
            fall = forces[a] - system[n + a, size]
            if share * fall > forces[a]:
                share = forces[a] / fall
                released = a
        for a in range(count):
            forces[a] += share * (system[n + a, size] - forces[a])
        if released >= 0:
            count -= 1
            active[released] = active[count]
            forces[released] = forces[count]
            continue

        worst = -1
        least_left = -_BROKEN
        for bound in range(len(slack)):
            left = slack[bound]
            for j in range(bounded):
                left += normals[bound, j] * system[j, size]
            if left < least_left:
                least_left = left
                worst = bound
        if worst < 0:
            decrease = 0.0
            for i in range(n):
                step[i] = system[i, size]
                slope = 2 * gradient[i]
                for j in range(n):
                    slope += hessian[i, j] * system[j, size]
                decrease -= step[i] * slope
            break
        if count > bounded:  # more bounds than coordinates are needed, so they exclude each other
            break
        active[count] = worst
        forces[count] = 0.0
        count += 1
    keep_loops_rolled()
    return decrease


@kernel
def _find_short_step(
    step: Array,
    hessian: Array,
    gradient: Array,
    damping: float,
    normals: Array,
    slack: Array,
    longest: float,
    system: Array,
    forces: Array,
    active: Array,
) -> tuple[float, float]:
    """The kernel of `bounded_step`."""
    rise = 1.0
    while True:
        decrease = _find_step(
            step, hessian, gradient, rise * damping, normals, slack, system, forces, active
        )
        is_short = not np.isnan(decrease)
        for i in range(normals.shape[1]):
            is_short = is_short and abs(step[i]) <= longest
        if is_short:
            return decrease, rise
        rise *= _DAMPING_RISE
        if not 0 < rise * damping < np.inf:
            return np.nan, rise
