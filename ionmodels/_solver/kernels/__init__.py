"""Compiled numerics. Models arrive as arrays, so a new model compiles nothing.

A gate has n + 1 states, and the last occupancy is one minus the others. Its generator is then an
n by n + 1 matrix, whose last column is a constant term. An array named ``dx`` holds the
derivatives of ``x`` along one further axis, whose length is a multiple of ``LANES``, and is zero
when no derivatives are wanted. Kernels allocate nothing: their callers hand them scratch arrays.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from .cache import ForgivingCache
from .compiler import HelperCompiler, KernelCompiler

_SOURCES = b"".join(p.read_bytes() for p in sorted(Path(__file__).parents[1].rglob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]
# Counting references to the arguments (_nrt) would cost more than the arithmetic.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and keep it on disk where possible."""
    # Numba's cache watches only the function's own file, not those it calls into.
    function.__qualname__ += f"_{_DIGEST}"
    compiled: Any = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no writable folder: compile in every process
        compiled._cache = ForgivingCache(function)
    return compiled


def helper(function: Callable[..., Any], forceinline: bool = False) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    private: dict[str, Any] = {"no_cpython_wrapper": True, "pipeline_class": HelperCompiler}
    compiled: Any = numba.njit(forceinline=forceinline, **private, **_OPTIONS)(function)
    # Else Numba would compile it again for each constant that it is called with.
    template, plain = compiled.get_call_template, numba.types.unliteral
    compiled.get_call_template = lambda args, kws: template(tuple(map(plain, args)), kws)
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that becomes part of its caller, which can then unroll it for a constant size."""
    return helper(function, forceinline=True)
