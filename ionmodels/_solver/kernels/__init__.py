"""Compiled numerics. Models arrive as arrays, so a new model compiles nothing.

A gate with n + 1 states is held as z = (x_1, ..., x_n, 1): the last occupancy is
one minus the others. Its generator is then an n by n + 1 matrix. An array named
``dx`` holds the derivatives of ``x`` along one further axis, whose length is a
multiple of ``LANES``, and is zero when no derivatives are wanted.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from .cache import ForgivingCache

_SOURCES = b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and keep it on disk where possible."""
    # Numba's cache watches only the function's own file, not those it calls into.
    function.__qualname__ += f"_{_DIGEST}"
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no writable folder: compile in every process
        compiled._cache = ForgivingCache(function)  # noqa: SLF001 (Numba has no public way in)
    return compiled


def helper(function: Callable[..., Any], forceinline: bool = False) -> Callable[..., Any]:
    """Compile a function that only kernels call. It may not allocate."""
    # Counting references to the arguments would cost more than the arithmetic.
    private: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=forceinline, **private, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper so small that passing its arrays would cost more than running it."""
    return helper(function, forceinline=True)
