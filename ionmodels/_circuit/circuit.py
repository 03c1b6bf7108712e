"""A system of equations dx/dt = f(x, input, parameters), compiled once and solved by LSODA.

The *input* is a stimulus or a command voltage. During one call of the solver it is constant, or it
follows straight lines between some *corners*. A caller starts afresh wherever it changes much, so
that no step can pass over a short pulse.

LSODA is from Petzold (1983), doi:10.1137/0904010. We call numbalsoda's, which stays in compiled
code, or else SciPy's, which returns to Python for each value of f.
"""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types

from .._base import Array, SolverError, Values
from .._base.compiling import helper, llvm_function
from .._model.expressions.tree import ONE, OPERATIONS, Node, fold, leaf, number, substitute, walk
from .._solver.integrators import IS_COMPILING, POINTER, SLOPES_SIGNATURE, Lsoda, numbalsoda, odeint
from .instructions import write_trees

INPUT = leaf("input", "input")
_SHIFT = leaf("parameter", "shift of the states")

TOLERANCE = 1e-6  # of each step, relative to a state's value plus its typical size
_MOST_KEPT = 64  # compiled circuits
_COMPILING = threading.Lock()  # so that threads do not each compile one circuit

# From the first state, the input, the times and a tolerance, to the states at those times.
Solver = Callable[..., Array]


def evaluate(roots: Sequence[Node], known: Mapping[Node, float | Array]) -> list[Any]:
    """The value of each tree by NumPy, given that of each leaf. It may be NaN or infinite."""

    def visit(node: Node, args: list[Any]) -> Any:
        if args:
            return OPERATIONS[node.op](*args)
        return node.value if node.op == "number" else known[node]

    with np.errstate(all="ignore"):
        return fold(roots, visit)


def as_leaves(parameters: Values) -> dict[Node, float]:
    """The parameters' values, for `evaluate`."""
    return {leaf("parameter", name): value for name, value in parameters.items()}


def compiled(derivatives: Mapping[Node, Node]) -> "Circuit":
    """The circuit with this derivative for each state. Equal equations share one."""
    return _shared(tuple(derivatives.items()))


@lru_cache(_MOST_KEPT)
def _shared(derivatives: tuple[tuple[Node, Node], ...]) -> "Circuit":
    return Circuit(dict(derivatives))


class Circuit:
    """A compiled system. Its trees may use its states, `INPUT` and parameters.

    LSODA takes one absolute tolerance, but a voltage is a million times larger than a concentration
    of calcium. So it solves for each state divided by its typical *size*.

    It may also add a *shift* to each. LSODA finds derivatives by changing a state in its eighth
    digit. If the state is nearly 0, such a change is lost in rounding, and the solver can stall.

    The compiled function reads an array of *data*: the input, and then the *invariants*. Those are
    the parts of the trees that depend only on parameters and sizes, and so are found just once.
    After them comes the table from which `_set_input` takes the input.
    """

    def __init__(self, derivatives: Mapping[Node, Node]) -> None:
        self.states = list(derivatives)
        self._sizes = [leaf("parameter", f"size {i}") for i in range(len(self.states))]
        pairs = list(zip(self.states, self._sizes, strict=True))
        unscaled = {state: (state - _SHIFT) * size for state, size in pairs}
        self._slopes = [ONE / size * substitute(derivatives[x], unscaled) for x, size in pairs]
        self._invariants = largest_parts(self._slopes, lambda name: name.op == "parameter")

    def solver(self, parameters: Values, sizes: Array, shift: float = 0.0) -> Solver:
        """A function that solves the system for these parameters and sizes of the states.

        It takes the first state, the input, rising times in ms, and perhaps a tolerance. The input
        is a number, or the times and the levels of its corners, with the shape (2, corners). It
        returns the state at each time, with the shape (times, states), or raises a `SolverError`.
        """
        known = as_leaves(parameters) | dict(zip(self._sizes, sizes, strict=True))
        known[_SHIFT] = shift
        head = np.array([0.0, *evaluate(self._invariants, known)])

        def solve(
            start: Array, level: float | Array, times: Array, tolerance: float = TOLERANCE
        ) -> Array:
            corners = level.ravel() if isinstance(level, np.ndarray) else (0.0, level)
            data = np.concatenate([head, (len(corners) // 2, 0), corners])
            states = self._integrate(start / sizes + shift, times, data, tolerance)
            states -= shift
            states *= sizes
            return states

        return solve

    def _integrate(self, start: Array, times: Array, data: Array, tolerance: float) -> Array:
        is_solved = False
        with _COMPILING:
            lsoda = _numbalsoda_without_gil()
            address = self._callback.address if lsoda else 0
        if lsoda:
            times = np.ascontiguousarray(times)  # as numbalsoda assumes
            states, is_solved = lsoda(address, start, times, data, tolerance, tolerance)
        if not is_solved:  # numbalsoda gives up after 500 steps between two of the times
            states, is_solved = odeint(self._slopes_at, start, times, data, tolerance, tolerance)
        if not (is_solved and math.isfinite(states[-1].sum())):  # a NaN lasts to the end
            raise SolverError("the equations became undefined, or too fast to solve")
        return np.asarray(states)

    @cached_property
    def _callback(self) -> Any:
        """f as the C function that numbalsoda calls."""
        fill = self._fill()
        table = 1 + len(self._invariants)

        @numba.cfunc(SLOPES_SIGNATURE)
        def callback(time: float, x: Array, slopes: Array, data: Array) -> None:
            _set_input(data, table, time)
            fill(x, slopes, data)

        return callback

    @cached_property
    def _slopes_at(self) -> Callable[[Array, float, Array], Array]:
        """f as the Python function that SciPy calls."""
        if not IS_COMPILING:
            return self._slopes_by_numpy
        fill = self._fill()
        table = 1 + len(self._invariants)

        @numba.njit
        def slopes_at(x: Array, time: float, data: Array) -> Array:
            _set_input(data, table, time)
            slopes = np.empty(len(x))
            fill(x.ctypes, slopes.ctypes, data.ctypes)
            return slopes

        return slopes_at

    def _slopes_by_numpy(self, x: Array, time: float, data: Array) -> Array:
        """f without compiling, for NUMBA_DISABLE_JIT=1."""
        table = 1 + len(self._invariants)
        _set_input(data, table, time)
        given = zip([*self.states, INPUT, *self._invariants], [*x, *data[:table]], strict=True)
        numbers = {node: number(value) for node, value in given}
        return np.array([substitute(slope, numbers).value for slope in self._slopes])

    def _fill(self) -> Callable[..., None]:
        """A function for compiled code. From pointers to x, its slopes and the data, it sets f."""

        def write(context: object, builder: ir.IRBuilder, _: object, args: list[ir.Value]) -> None:
            def entry(array: ir.Value, index: int) -> ir.Value:
                return builder.gep(array, [ir.IntType(32)(index)])

            x, slopes, data = args
            known = {state: builder.load(entry(x, i)) for i, state in enumerate(self.states)}
            for i, node in enumerate([INPUT, *self._invariants]):
                known[node] = builder.load(entry(data, i))
            for i, slope in enumerate(write_trees(builder, self._slopes, known)):
                builder.store(slope, entry(slopes, i))

        @llvm_function
        def fill(context: object, x: Any, slopes: Any, data: Any) -> Any:
            return types.void(POINTER, POINTER, POINTER), write

        return fill


@helper
def _set_input(data: Array, table: int, time: float) -> None:
    """Put the input at this time in ``data[0]``. Beyond its last corner it stays level.

    From ``data[table]`` on come the number of corners, the one that was used last, all their times,
    and all their levels. The solver's times are close together, so we look on from that last one.
    """
    count = int(data[table])
    i = int(data[table + 1])
    times = table + 2
    levels = times + count
    while i + 1 < count and data[times + i + 1] <= time:
        i += 1
    while i > 0 and data[times + i] > time:
        i -= 1
    data[table + 1] = i
    data[0] = data[levels + i]
    if i + 1 < count:
        share = (time - data[times + i]) / (data[times + i + 1] - data[times + i])
        data[0] += share * (data[levels + i + 1] - data[levels + i])


def largest_parts(roots: Sequence[Node], is_allowed: Callable[[Node], bool]) -> list[Node]:
    """The largest parts of the trees that have some leaves, and only allowed ones."""

    def qualifies(node: Node) -> bool:
        return bool(node.leaves) and all(map(is_allowed, node.leaves))

    others = [node for node in walk(*roots) if not qualifies(node)]
    parts = [*roots, *(arg for node in others for arg in node.args)]
    return list(dict.fromkeys(filter(qualifies, parts)))


@cache
def _numbalsoda_without_gil() -> Lsoda | None:
    """numbalsoda's LSODA if there is one, such that other threads can run meanwhile."""
    lsoda = numbalsoda()
    if lsoda is None:
        return None

    @numba.njit(nogil=True)
    def solve(
        address: int, start: Array, times: Array, data: Array, rtol: float, atol: float
    ) -> tuple[Array, bool]:
        return lsoda(address, start, times, data, rtol, atol)

    return solve
