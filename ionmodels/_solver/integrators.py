"""The two libraries' LSODA: numbalsoda's, which needs a C++ compiler to install, and SciPy's."""

import threading
from collections.abc import Callable

import numba
import numpy as np
from numba import types
from numba.extending import is_jitted

from .._base import Array
from .._base.warnings import diverted

_MOST_STEPS = 100_000  # between two outputs, in place of the usual 500
_ONE_AT_A_TIME = threading.Lock()  # older SciPy keeps LSODA's state in globals

# numbalsoda's signature. From the address of the right-hand side, the first state, the times, the
# data and two tolerances, to the states at those times and whether it succeeded.
Lsoda = Callable[[int, Array, Array, Array, float, float], tuple[Array, bool]]
# That of the right-hand side: the time, and pointers to the state, its slopes and the data.
POINTER = types.CPointer(types.float64)
SLOPES_SIGNATURE = types.void(types.float64, POINTER, POINTER, POINTER)

IS_COMPILING = is_jitted(numba.njit(lambda: None))  # false with NUMBA_DISABLE_JIT=1


def numbalsoda() -> Lsoda | None:
    """numbalsoda's LSODA, if it can be used."""
    if not IS_COMPILING:  # it can call only compiled code
        return None
    try:
        from numbalsoda import lsoda
    except (ImportError, OSError):  # not installed, or its library does not load
        return None
    return lsoda


def odeint(
    slopes: Callable[[Array, float, Array], Array],
    start: Array,
    times: Array,
    data: Array,
    rtol: float,
    atol: float,
) -> tuple[Array, bool]:
    """SciPy's LSODA for dx/dt = slopes(x, t, data), with a result like numbalsoda's."""
    from scipy import integrate

    # SciPy also warns of a failure, from its own module or from ours. Callers raise an error.
    with _ONE_AT_A_TIME, diverted("scipy"), diverted("ionmodels"):
        states, report = integrate.odeint(
            slopes,
            start,
            times,
            args=(data,),
            rtol=rtol,
            atol=atol,
            tcrit=times[-1:],  # or it would step past a ramp's end, where the rates may overflow
            mxstep=_MOST_STEPS,
            full_output=True,
        )
    # SciPy also reports success if its steps shrink to nothing before the end.
    has_arrived = np.allclose(report["tcur"][-1:], times[-1])
    return states, has_arrived and report["message"] == "Integration successful."
