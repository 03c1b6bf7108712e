"""SIMD: eight floats as one value, with ``+``, ``-`` and ``*``.

Loops over a few states or parameters are too short for LLVM to vectorise by itself, so kernels
`load` eight numbers, work on them together, and `store` them. A plain float may stand on the left
of an operator, but not on its right.

The first half of this file defines each operation in NumPy, which is what runs with
``NUMBA_DISABLE_JIT=1``. The second half gives Numba the same operations as vector instructions.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

from ..._base import Array
from ..._base.compiling import llvm_function, watch

LANES = 8  # floats in a cache line of 64 bytes; narrower processors use several registers
Vector = Array  # of shape (LANES,), and a value in registers when compiled

_LOWEST_EXPONENT = -300.0  # as in `_model/gates.py`, where it stands for a rate of zero
_HIGHEST_EXPONENT = 40.0  # above any rate that a model may have
_EXP_DEGREE = 11  # of a Taylor series within log(2) / 2, whose error is then 1e-14


def padded(length: int) -> int:
    """The next multiple of ``LANES``."""
    return (length + LANES - 1) // LANES * LANES


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    block = np.zeros(size + LANES)
    first = -block.ctypes.data // block.itemsize % LANES
    return block[first : first + size].reshape(shape)


def load(array: Array, index: tuple[int, ...]) -> Vector:
    """The eight values along the last axis that start at ``array[index]``.

    The array must be C-contiguous. Compiled code checks no bounds, so the axis must be `padded`.
    """
    return array[index[:-1]][index[-1] : index[-1] + LANES].copy()


def store(array: Array, index: tuple[int, ...], vector: Vector) -> None:
    """Overwrite the values that `load` would give."""
    array[index[:-1]][index[-1] : index[-1] + LANES] = vector


def broadcast(value: float) -> Vector:
    """One value, eight times."""
    return np.full(LANES, value)


def count_within(vector: Vector) -> int:
    """How many lanes lie within -1 and 1, before the first that does not."""
    is_beyond = np.abs(vector) > 1
    return int(is_beyond.argmax()) if is_beyond.any() else LANES


def exp(vector: Vector) -> Vector:
    """The exponential, with exponents clipped so that rates stay finite and above zero."""
    return np.exp(vector.clip(_LOWEST_EXPONENT, _HIGHEST_EXPONENT))


# The compiled forms. They follow "Extending Numba" in its manual.

watch(load)

_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LLVM_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_MAY_FUSE = ["contract"]  # a product and a sum may become one instruction
_FLOAT_BYTES = 8
_MANTISSA_BITS = 52  # of an IEEE 754 double
_EXPONENT_BIAS = 1023  # likewise

_Operands = Sequence[ir.Value]


class _VectorType(types.Type):
    """Numba's type for a `Vector`."""


_VECTOR = _VectorType("simd_vector")
_POINTER = types.CPointer(types.float64)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: object, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


@overload(load, jit_options={"forceinline": True}, strict=False)
def _compile_load(array: types.Array, index: types.Type) -> Callable[..., Vector] | None:
    if array.layout != "C" or array.dtype != types.float64:
        return None
    return lambda array, index: _load(array.ctypes, array.shape, index)


@overload(store, jit_options={"forceinline": True}, strict=False)
def _compile_store(
    array: types.Array, index: types.Type, vector: types.Type
) -> Callable[..., None] | None:
    if array.layout != "C" or array.dtype != types.float64:
        return None
    return lambda array, index, vector: _store(array.ctypes, array.shape, index, vector)


@llvm_function
def _load(context: object, data: Any, shape: Any, index: Any) -> Any:
    def generate(
        context: object, builder: ir.IRBuilder, signature: object, args: _Operands
    ) -> ir.Value:
        return builder.load(_address(builder, *args), align=_FLOAT_BYTES)

    return _VECTOR(_POINTER, shape, shape), generate


@llvm_function
def _store(context: object, data: Any, shape: Any, index: Any, vector: Any) -> Any:
    def generate(
        context: object, builder: ir.IRBuilder, signature: object, args: _Operands
    ) -> None:
        *place, vector = args
        builder.store(vector, _address(builder, *place), align=_FLOAT_BYTES)

    return types.void(_POINTER, shape, shape, _VECTOR), generate


def _address(builder: ir.IRBuilder, data: ir.Value, shape: ir.Value, index: ir.Value) -> ir.Value:
    """A pointer to the vector at an index of a C-contiguous array."""
    offset = builder.extract_value(index, 0)
    for axis in range(1, len(shape.type)):
        offset = builder.mul(offset, builder.extract_value(shape, axis))
        offset = builder.add(offset, builder.extract_value(index, axis))
    return builder.bitcast(builder.gep(data, [offset]), _LLVM_VECTOR.as_pointer())


_Emitter = Callable[..., ir.Value]  # writes instructions, given a builder and the operands


def _compiles(
    function: Callable[..., object], argument: types.Type, result: types.Type
) -> Callable[[_Emitter], _Emitter]:
    """Register the decorated emitter as the compiled form of a function of one argument."""

    def register(emit: _Emitter) -> _Emitter:
        type_callable(function)(lambda context: lambda value: result if value == argument else None)
        lower_builtin(function, argument)(lambda context, builder, _, args: emit(builder, *args))
        return emit

    return register


@_compiles(broadcast, types.float64, _VECTOR)
def _emit_broadcast(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    vector = ir.Constant(_LLVM_VECTOR, ir.Undefined)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


@_compiles(count_within, _VECTOR, types.int64)
def _emit_count_within(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    is_beyond = builder.fcmp_ordered(">", builder.fmul(vector, vector), _constant(1.0))
    bits = builder.bitcast(is_beyond, ir.IntType(LANES))
    trailing_zeros = builder.cttz(bits, ir.IntType(1)(0))
    return builder.zext(trailing_zeros, ir.IntType(64))


@_compiles(exp, _VECTOR, _VECTOR)
def emit_exp(
    builder: ir.IRBuilder,
    x: ir.Value,
    limits: tuple[float, float] = (_LOWEST_EXPONENT, _HIGHEST_EXPONENT),
) -> ir.Value:
    """exp(x) = 2^k exp(r), where k is the whole number nearest to x / log(2).

    x is first clipped to the limits, which must lie within ±708.
    """

    def add_product(total: ir.Value, left: ir.Value, right: ir.Value) -> ir.Value:
        return builder.fadd(total, builder.fmul(left, right, flags=_MAY_FUSE), flags=_MAY_FUSE)

    lowest, highest = map(_constant, limits)
    x = builder.select(builder.fcmp_ordered("<", x, lowest), lowest, x)
    x = builder.select(builder.fcmp_ordered(">", x, highest), highest, x)

    # Floats this large are whole, so the sum rounds to k and holds k + bias in its low bits.
    shift = _constant(1.5 * 2**_MANTISSA_BITS + _EXPONENT_BIAS)
    shifted_k = add_product(shift, x, _constant(1 / math.log(2)))
    r = add_product(x, builder.fsub(shifted_k, shift), _constant(-math.log(2)))

    series = _constant(1 / math.factorial(_EXP_DEGREE))
    for order in reversed(range(_EXP_DEGREE)):
        series = add_product(_constant(1 / math.factorial(order)), series, r)

    # Moving those bits into the exponent's place makes the float 2^k.
    places = ir.Constant(_LLVM_INTEGERS, [_MANTISSA_BITS] * LANES)
    two_to_k = builder.shl(builder.bitcast(shifted_k, _LLVM_INTEGERS), places)
    return builder.fmul(series, builder.bitcast(two_to_k, _LLVM_VECTOR))


def _constant(number: float) -> ir.Constant:
    return ir.Constant(_LLVM_VECTOR, [number] * LANES)


def _compile_operator(operation: Callable[..., object], instruction: _Emitter) -> None:
    @type_callable(operation)
    def result_type(context: Any) -> Callable[..., types.Type | None]:
        return lambda left, right: _VECTOR if right == _VECTOR else None

    @lower_builtin(operation, _VectorType, _VectorType)
    @lower_builtin(operation, types.float64, _VectorType)
    def generate(
        context: object, builder: ir.IRBuilder, signature: object, args: _Operands
    ) -> ir.Value:
        left, right = args
        if left.type != _LLVM_VECTOR:
            left = _emit_broadcast(builder, left)
        return instruction(builder, left, right, flags=_MAY_FUSE)


_compile_operator(operator.add, ir.IRBuilder.fadd)
_compile_operator(operator.iadd, ir.IRBuilder.fadd)
_compile_operator(operator.sub, ir.IRBuilder.fsub)
_compile_operator(operator.mul, ir.IRBuilder.fmul)
