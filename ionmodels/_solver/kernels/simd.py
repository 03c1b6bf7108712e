"""Eight floats as one value, with ``+``, ``-`` and ``*``, for use in kernels.

Loops over a few states or parameters are too short for LLVM to vectorise alone.
Neither ``load`` nor ``store`` checks bounds: pad the last axis with ``padded``.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..._base import Array

LANES = 8
_intrinsic: Any = intrinsic  # callers do not pass the first argument, which confuses mypy
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ["contract"]


class _Lanes(types.Type):
    pass


_lanes = _Lanes("lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def padded(length: int) -> int:
    return (length + LANES - 1) // LANES * LANES


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no lanes straddle two."""
    size = math.prod(shape)
    block = np.zeros(size + LANES)
    first = -block.ctypes.data // block.itemsize % LANES
    return block[first : first + size].reshape(shape)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type, index_type = signature.args[:2]
    if array_type.layout != "C":
        raise TypeError("lanes need an array whose last axis is contiguous")
    array = context.make_array(array_type)(context, builder, args[0])
    index = cgutils.unpack_tuple(builder, args[1], len(index_type))
    first = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(first, _VECTOR.as_pointer())


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The eight values that start at ``array[index]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _lanes(array, index), generate


@_intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Overwrite the eight values that start at ``array[index]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, index, _lanes), generate


@_intrinsic
def spread(_: Any, value: Any) -> Any:
    """One value, eight times."""
    return _lanes(types.float64), lambda _c, builder, _s, args: _vector(builder, *args)


@_intrinsic
def count_within(_: Any, value: Any) -> Any:
    """How many lanes lie within -1 and 1, before the first that does not."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        beyond = builder.fcmp_ordered(">", builder.fmul(*args, *args), _constant(1.0))
        bits = builder.bitcast(beyond, ir.IntType(LANES))
        return builder.zext(builder.cttz(bits, cgutils.false_bit), ir.IntType(64))

    return types.int64(_lanes), generate


@_intrinsic
def exp(_: Any, value: Any) -> Any:
    """Of exponents held within -300 and 40, so that rates stay finite and above zero."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        def add_product(total: Any, left: Any, right: Any) -> Any:
            return builder.fadd(total, builder.fmul(left, right, flags=_FUSED), flags=_FUSED)

        (x,) = args
        for beyond, limit in ("<", _constant(-300.0)), (">", _constant(40.0)):
            x = builder.select(builder.fcmp_ordered(beyond, x, limit), limit, x)
        # Adding this rounds to a whole power of two, whose biased exponent ends in the low bits.
        shift = _constant(1.5 * 2**52 + 1023)
        power = add_product(shift, x, _constant(1 / math.log(2)))
        rest = add_product(x, builder.fsub(power, shift), _constant(-math.log(2)))
        series = _constant(1 / math.factorial(11))
        for order in range(10, -1, -1):
            series = add_product(_constant(1 / math.factorial(order)), series, rest)
        whole = ir.VectorType(ir.IntType(64), LANES)
        bits = builder.shl(builder.bitcast(power, whole), ir.Constant(whole, [52] * LANES))
        return builder.fmul(series, builder.bitcast(bits, _VECTOR))

    return _lanes(_lanes), generate


def _constant(number: float) -> Any:
    return ir.Constant(_VECTOR, [number] * LANES)


def _vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def result_type(_: Any) -> Any:
        return lambda left, right: _lanes if right == _lanes else None

    @lower_builtin(operation, _Lanes, _Lanes)
    @lower_builtin(operation, types.float64, _Lanes)
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        left, right = (_vector(builder, value) for value in args)
        return getattr(builder, instruction)(left, right, flags=_FUSED)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
