"""Compiling numerical code with Numba, through its public interface.

Python calls a `kernel`, which is compiled at its first call and kept on disk. A kernel calls
functions that are marked `helper`, `inlined` or `macro`. With ``NUMBA_DISABLE_JIT=1`` they all run
as plain Python, which is slow but can be debugged.

Numba's defaults suit long loops over large arrays. Ours are short loops over a few states, so
compiled code gives hints, none of which changes what it computes: `keep_loops_rolled`,
`keep_all_loops_rolled`, `assume_no_overlap` and `borrowed`.
"""

import hashlib
import os
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import event  # documented in Numba's manual, under "Event API"
from numba.extending import (
    intrinsic,
    is_jitted,
    lower_builtin,
    overload,
    register_jitable,
    type_callable,
)

from .values import Array

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result", covariant=True)

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",  # dividing by zero gives inf or NaN, so no kernel raises
    "fastmath": {"contract"},  # a * b + c may be one instruction; nothing is reordered
}
_NOTICE = "ionmodels: compiling for its first use (up to about 20 s in all)"
_DIGEST_LENGTH = 16  # hexadecimal digits in a file's name; Windows limits the length of a path


# The decorators

# For a function that is written in LLVM's instructions. Callers do not pass its first argument,
# which Numba's own annotations of `intrinsic` do not know.
llvm_function: Callable[[Callable[..., object]], Callable[..., Any]] = intrinsic


def helper(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let compiled code call a function."""
    watch(function)
    register_jitable(**_OPTIONS)(function)
    return function


def inlined(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A `helper` that becomes part of its caller, which can then unroll it for a constant size."""
    watch(function)
    register_jitable(forceinline=True, **_OPTIONS)(function)
    return function


def macro(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A `helper` that Numba pastes into its caller, and never compiles alone.

    That is quicker for a few lines that only regroup many arrays. It must have no loops, since
    pasting reorders the code, and `keep_loops_rolled` could then miss them.
    """
    watch(function)
    pasted: Any = numba.njit(inline="always")(function)
    return pasted


def kernel(function: Callable[_Arguments, _Result]) -> "Kernel[_Arguments, _Result]":
    """Compile a function that Python calls. It releases the GIL, and must raise nothing."""
    watch(function)
    return Kernel(function)


class Kernel(Generic[_Arguments, _Result]):
    """A compiled function whose cache on disk can neither stop a run nor change a result.

    Numba trusts its cache, so damaged machine code would crash the process or give wrong numbers.
    We therefore seal the files that Numba writes, and discard any that are not sealed before it
    reads them. If the cache fails in any other way, the kernel is compiled without one.
    """

    def __init__(self, function: Callable[_Arguments, _Result]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._sources = list(_watched.values())  # all that it can call has been imported by now
        self._first_call = threading.Lock()
        self._files: _CacheFiles | None = None
        self._signatures = 0  # how many had been compiled or loaded after the last call
        self._is_ready = False
        self.dispatcher: Any = None  # Numba's own object, from the first call on

    def __call__(self, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if self._is_ready:
            return self._run(args, kwargs)
        with self._first_call, event.install_listener("numba:compile", _Announcer(self)):
            if self.dispatcher is None:
                self._make_dispatcher()
            result = self._run(args, kwargs)
            self._is_ready = True
        return result

    def _make_dispatcher(self) -> None:
        self.dispatcher = self._jit(cache=False)
        if not is_jitted(self.dispatcher):
            # Compiled arithmetic overflows silently, and so must this.
            self.dispatcher = np.errstate(all="ignore")(self._function)
            return
        with suppress(Exception):  # such as when no folder is writable
            # Numba names the files after the function, but watches only the function's own file.
            self._function.__qualname__ += f"_{_fingerprint(self._sources)}"
            cached = self._jit(cache=True)
            files = _CacheFiles(Path(cached.stats.cache_path), self._function.__qualname__)
            files.discard_unless_sealed()
            self._signatures = len(cached.overloads)
            self.dispatcher = cached
            self._files = files

    def _jit(self, cache: bool) -> Any:
        return numba.njit(nogil=True, cache=cache, **_OPTIONS)(self._function)

    def _run(self, args: tuple[object, ...], kwargs: dict[str, object]) -> _Result:
        dispatcher = self.dispatcher
        files = self._files
        if files is None:
            return dispatcher(*args, **kwargs)
        try:
            result = dispatcher(*args, **kwargs)
        except Exception:  # from reading or writing the cache, so the kernel has not yet run
            files.discard()
            if len(dispatcher.overloads) > self._signatures:  # it was compiled, but not saved
                self._signatures = len(dispatcher.overloads)
            else:
                self._files = None
                self.dispatcher = self._jit(cache=False)
            return self.dispatcher(*args, **kwargs)
        if len(dispatcher.overloads) > self._signatures:
            self._signatures = len(dispatcher.overloads)
            files.seal()
        return result


class _Announcer(event.Listener):
    """Gives notice when a kernel must be compiled, and not when it is only loaded."""

    def __init__(self, kernel: Kernel[..., object]) -> None:
        self._kernel = kernel

    def on_start(self, event: event.Event) -> None:
        if event.data["dispatcher"] is self._kernel.dispatcher:
            _announce_once()

    def on_end(self, event: event.Event) -> None:
        pass


@cache
def _announce_once() -> None:
    if sys.stderr and not os.environ.get("IONMODELS_QUIET"):
        with suppress(OSError, ValueError):  # nothing reads it any more
            print(_NOTICE, file=sys.stderr, flush=True)


# The cache


class _CacheFiles(NamedTuple):
    """One kernel's index (.nbi) and machine code (.nbc), as in Numba's "Notes on Caching".

    A file's seal is an empty file beside it, whose name holds the checksum of its content.
    """

    folder: Path
    name: str

    def seal(self) -> None:
        with suppress(OSError):  # the next process then compiles again
            for path in self._paths():
                _seal_of(path).touch()

    def discard_unless_sealed(self) -> None:
        """Raises OSError if a file that cannot be trusted cannot be removed either."""
        if not all(map(_is_sealed, self._paths())):
            for path in self._paths():
                path.unlink(missing_ok=True)

    def discard(self) -> None:
        for path in self._paths():
            with suppress(OSError):
                path.unlink()

    def _paths(self) -> list[Path]:
        return list(self.folder.glob(f"*{self.name}*.nb[ic]"))


def _seal_of(path: Path) -> Path:
    return path.with_suffix(f".{_digest([path.read_bytes()])}")


def _is_sealed(path: Path) -> bool:
    try:
        return _seal_of(path).exists()
    except OSError:
        return False


class _Source(NamedTuple):
    """A module with compiled code in it."""

    text: bytes | None  # as it was imported, or None if it cannot be read
    variables: dict[str, object]


_watched: dict[str, _Source] = {}  # by the module's name


def watch(function: Callable[..., object]) -> None:
    """Make a change to this function's module invalidate the kernels that are defined later."""
    try:
        text = Path(function.__code__.co_filename).read_bytes()
    except OSError:
        text = None
    _watched[function.__module__] = _Source(text, function.__globals__)


def _fingerprint(sources: Iterable[_Source]) -> str:
    """A digest of all that a kernel's machine code depends on."""
    # Machines that share a folder must not write to the same files.
    parts = [f"{sys.version} {numba.__version__} {binding.get_host_cpu_name()}".encode()]
    for source in sources:
        if source.text is None:
            raise OSError("a change to a module that cannot be read would go unnoticed")
        parts.append(source.text)
        # Constants and the order of fields are compiled in, and may be imported from anywhere.
        for value in list(source.variables.values()):
            if isinstance(value, int | float):
                parts.append(repr(value).encode())
            elif isinstance(value, np.ndarray):
                parts.append(value.tobytes())
            elif isinstance(value, type) and issubclass(value, tuple):
                parts.append(repr(getattr(value, "_fields", ())).encode())
    return _digest(parts)


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:_DIGEST_LENGTH]


# The hints. Each is a plain function, which does nothing, and a form for compiled code.


def keep_loops_rolled() -> None:
    """Stop LLVM from unrolling or vectorising the loops above this line, if their length varies.

    A compiled function ends with this if its loops make only a few turns, or use SIMD already.
    Without the hint, the solver takes nearly twice as long to compile, and runs more slowly.
    """


def keep_all_loops_rolled() -> None:
    """The same for loops of constant length too, where their bodies are too large to repeat."""


def assume_no_overlap() -> None:
    """Promise that no array which this kernel writes to overlaps another of its arguments.

    Values can then stay in registers across a write, as with ``restrict`` in C.
    """


def borrowed(array: Array) -> Array:
    """A view of a kernel's C-contiguous argument, to which Numba counts no references.

    Counting them at each call of a small helper costs as much as its arithmetic. The view is safe
    until the kernel returns, since Python holds the argument.
    """
    return array


watch(borrowed)


@type_callable(keep_loops_rolled)
@type_callable(keep_all_loops_rolled)
@type_callable(assume_no_overlap)
def _type_of_hint(context: Any) -> Callable[[], types.Type]:
    return lambda: types.void


@lower_builtin(keep_loops_rolled)
def _mark_varying(context: object, builder: ir.IRBuilder, signature: object, args: object) -> None:
    _mark_loops(builder, "llvm.loop.unroll.runtime.disable")


@lower_builtin(keep_all_loops_rolled)
def _mark_all(context: object, builder: ir.IRBuilder, signature: object, args: object) -> None:
    _mark_loops(builder, "llvm.loop.unroll.disable")


def _mark_loops(builder: ir.IRBuilder, unrolling: str) -> None:
    """Attach "llvm.loop" metadata, from LLVM's Language Reference, to each backward branch."""
    module = builder.module
    hints = [
        module.add_metadata([unrolling]),
        module.add_metadata(["llvm.loop.isvectorized", ir.IntType(32)(1)]),
    ]
    earlier_blocks = set()
    for block in builder.function.blocks:
        earlier_blocks.add(id(block))
        if block.is_terminated and earlier_blocks.intersection(map(id, block.terminator.operands)):
            # A loop's metadata must begin with a reference to itself.
            loop = ir.MDValue(module, [], name=str(len(module.metadata)))
            loop.operands = (loop, *hints)
            block.terminator.set_metadata("llvm.loop", loop)


@lower_builtin(assume_no_overlap)
def _mark_pointers(context: object, builder: ir.IRBuilder, signature: object, args: object) -> None:
    for argument in builder.function.args:
        if isinstance(argument.type, ir.PointerType):
            argument.add_attribute("noalias")


@overload(borrowed, jit_options={"forceinline": True}, strict=False)
def _compile_borrowed(array: types.Array) -> Callable[[Array], Array] | None:
    if array.layout != "C":
        return None
    return lambda array: numba.carray(_as_pointer(array.ctypes), array.shape)


@llvm_function
def _as_pointer(context: object, ctypes: Any) -> Any:
    """The address in ``array.ctypes``, which Numba converts to the type that is asked for."""

    def generate(
        context: object, builder: ir.IRBuilder, signature: object, args: Sequence[ir.Value]
    ) -> ir.Value:
        return args[0]

    pointer = types.CPointer(ctypes.dtype)
    return pointer(pointer), generate
