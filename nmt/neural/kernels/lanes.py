"""Gives kernels a type of 16 fp32 numbers, on which each operation is a vector instruction.

Numba vectorises only long loops, and those of attention run over a sentence or a head. LLVM maps this type to whatever
registers the CPU has. Values of it add, subtract, multiply and divide with each other. They exist only inside kernels,
and no function here checks its index.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable

LANES = 16

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES)
_HALF_WORDS = ir.VectorType(ir.IntType(16), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        super().__init__(manager, lanes_type, _FLOATS)


_lanes = _LanesType()


def _define_operator(function: Callable[[Any, Any], Any], instruction: str) -> None:
    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda left, right: _lanes if left == right == _lanes else None

    @lower_builtin(function, _LanesType, _LanesType)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # This flag lets a product and a sum become one instruction.
        return getattr(builder, instruction)(*arguments, flags=["contract"])


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _words(value: int) -> Any:
    return ir.Constant(_WORDS, [value] * LANES)


def _call(builder: Any, name: str, result: Any, arguments: list[Any], flags: tuple[str, ...] = ()) -> Any:
    function_type = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, arguments, fastmath=flags)


def _indices(context: Any, builder: Any, tuple_type: Any, index: Any) -> list[Any]:
    parts = zip(cgutils.unpack_tuple(builder, index), tuple_type, strict=True)
    return [context.cast(builder, part, part_type, types.intp) for part, part_type in parts]


def _address(context: Any, builder: Any, array_type: Any, array: Any, indices: list[Any]) -> Any:
    """Return a pointer to the 16 items of an array that begin at `indices`."""
    fields = context.make_array(array_type)(context, builder, array)
    first_item = cgutils.get_item_pointer(context, builder, array_type, fields, indices)
    return builder.bitcast(first_item, (_FLOATS if array_type.dtype == types.float32 else _HALF_WORDS).as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the 16 numbers that lie in memory from the tuple `index` on. An array of int16 holds the bits of bf16."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, arguments[0], _indices(context, builder, index, arguments[1]))
        if array.dtype == types.float32:
            return builder.load(address, align=4)
        halves = builder.load(address, align=2)
        return builder.bitcast(builder.shl(builder.zext(halves, _WORDS), _words(16)), _FLOATS)

    return (_lanes(array, index), generate) if array.dtype in (types.float32, types.int16) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write 16 numbers where `load` would read them. For bf16 they are rounded to the nearest, and a tie to even."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments[0], _indices(context, builder, index, arguments[1]))
        if array.dtype == types.float32:
            builder.store(arguments[2], address, align=4)
            return
        bits = builder.bitcast(arguments[2], _WORDS)
        is_odd = builder.and_(builder.lshr(bits, _words(16)), _words(1))
        rounded = builder.lshr(builder.add(bits, builder.add(is_odd, _words(0x7FFF))), _words(16))
        builder.store(builder.trunc(rounded, _HALF_WORDS), address, align=2)

    return (types.void(array, index, _lanes), generate) if array.dtype in (types.float32, types.int16) else None


@intrinsic
def transpose_block(_: Any, matrix: Any, index: Any, result: Any) -> Any:
    """Write the transpose of the 16 by 16 numbers from `matrix[i, j]` on, starting at `result[j, i]`. Both are fp32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        i, j = _indices(context, builder, index, arguments[1])

        def addresses(array_type: Any, array: Any, row: Any, column: Any) -> list[Any]:
            rows = (builder.add(row, row.type(offset)) for offset in range(LANES))
            return [_address(context, builder, array_type, array, [row, column]) for row in rows]

        rows = [builder.load(address, align=4) for address in addresses(matrix, arguments[0], i, j)]
        # Four perfect shuffles of the rows and of their lanes transpose them.
        half = LANES // 2
        low = [lane + side for lane in range(half) for side in (0, LANES)]
        masks = [ir.Constant(_WORDS, low), ir.Constant(_WORDS, [lane + half for lane in low])]
        for _ in range(4):
            rows = [builder.shuffle_vector(rows[row], rows[row + half], mask) for row in range(half) for mask in masks]
        for row, address in zip(rows, addresses(result, arguments[2], j, i), strict=True):
            builder.store(row, address, align=4)

    return (types.void(matrix, index, result), generate) if matrix.dtype == result.dtype == types.float32 else None


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """Return the number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_FLOATS, None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _words(0))

    return _lanes(types.float32), generate


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """Return the larger number of each lane. If either is NaN, return the left one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = arguments
        return builder.select(builder.fcmp_ordered("<", first, second), second, first)

    return _lanes(_lanes, _lanes), generate


@intrinsic
def sum_of(_: Any, value: Any) -> Any:
    """Return the sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "vector.reduce.fadd", ir.FloatType(), [ir.FloatType()(-0.0), *arguments], ("reassoc",))

    return types.float32(_lanes), generate


@intrinsic
def highest_of(_: Any, value: Any) -> Any:
    """Return the largest of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "vector.reduce.fmax", ir.FloatType(), list(arguments), ("nnan",))

    return types.float32(_lanes), generate


@intrinsic
def _nearest_integer(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "rint", _FLOATS, list(arguments))

    return _lanes(_lanes), generate


@intrinsic
def _power_of_two(_: Any, exponent: Any) -> Any:
    """The exponents are integers from -127 to 127. The lowest gives 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.add(builder.fptosi(arguments[0], _WORDS), _words(127))
        return builder.bitcast(builder.shl(biased, _words(23)), _FLOATS)

    return _lanes(_lanes), generate


@register_jitable
def exp(x: Any) -> Any:
    """Return e to the power of numbers that are at most 88. From -88 down, the result is 0."""
    x = maximum(x, spread(-88.0))
    exponent = _nearest_integer(x * spread(1 / math.log(2)))
    rest = x - exponent * spread(math.log(2))
    # The rest is at most 0.35 in size, so these terms of Taylor's series are as exact as fp32.
    series = spread(1 / 720)
    for coefficient in (1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        series = series * rest + spread(coefficient)
    return series * _power_of_two(exponent)
