"""Treat a row of an array, one number for each aggregate state, as a single SIMD value.

All aggregate states share the graph of moves, so one instruction can serve them all. Numba does
not vectorise such short loops by itself. The width must be known when compiling, and is passed
as the length of a tuple.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

BLOCK = 8  # The rows that `registers` holds.

intrinsic: Any = extending.intrinsic  # Its callers pass no typing context.


class Lanes(types.Type):
    """Numba's type for `width` doubles in a register."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes({width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.width))


def _address(context: Any, builder: Any, signature: Any, args: Any, lanes: Lanes) -> Any:
    data = args[0]
    if isinstance(signature.args[0], types.Array):
        data = context.make_array(signature.args[0])(context, builder, data).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    first = builder.gep(data, [builder.mul(row, row.type(lanes.width))])
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


def _is_plain(array: Any) -> bool:
    return array.dtype == types.float64 and getattr(array, "layout", "C") == "C"


@intrinsic
def registers(typing: Any, width: Any) -> Any:
    """Reserve `BLOCK` rows on the stack. Indexed by constants alone, they end up in registers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), BLOCK * len(width)))
        return builder.bitcast(rows, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(width), emit


@intrinsic
def rows_from(typing: Any, array: Any, row: Any, width: Any) -> Any:
    """Point at the rows of an array from `row` on."""
    pointer = types.CPointer(types.float64)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, Lanes(len(width)))
        return builder.bitcast(address, context.get_value_type(pointer))

    return (pointer(array, row, width), emit) if _is_plain(array) else None


@intrinsic
def load(typing: Any, array: Any, row: Any, width: Any) -> Any:
    """Read a row of a C-contiguous array of doubles, with no check of bounds."""
    lanes = Lanes(len(width))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, lanes), align=8)

    return (lanes(array, row, width), emit) if _is_plain(array) else None


@intrinsic
def store(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Write a row of a C-contiguous array of doubles, with no check of bounds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, lanes), align=8)
        return context.get_dummy_value()

    return (types.none(array, row, lanes), emit) if _is_plain(array) else None


@intrinsic
def spread(typing: Any, number: Any, width: Any) -> Any:
    """Put one number in every lane."""
    lanes = Lanes(len(width))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = context.cast(builder, args[0], number, types.float64)
        result = context.get_value_type(lanes)(ir.Undefined)
        for lane in range(lanes.width):
            result = builder.insert_element(result, value, ir.IntType(32)(lane))
        return result

    return lanes(number, width), emit


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def result_type(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, Lanes) and left == right else None

    @lower_builtin(operation, Lanes, Lanes)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
