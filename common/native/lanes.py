"""Treat a few consecutive numbers as a single SIMD value, which Numba would not do by itself.

The argument `like` is a tuple of zeros. Its length is the number of lanes and its type their
precision, so both are known when compiling. A *row* of a C-contiguous array is that many entries,
whatever the array's shape. Each function is plain Python, which says what it does and runs when
compilation is off, and has a twin that writes LLVM's code.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

BLOCK = 8  # The lanes of a register in single precision.
Like = tuple[Any, ...]
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, like: Any) -> None:
        self.dtype, self.count = like.dtype, like.count
        super().__init__(f"Lanes({self.dtype}, {self.count})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        number = manager[lanes.dtype].get_value_type()
        super().__init__(manager, lanes, ir.VectorType(number, lanes.count))


class _Call:
    """A call that is being compiled. Its last argument is `like`, or some lanes."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.context, self.builder, self.kinds, self.args = context, builder, signature.args, args
        self.vector = context.get_value_type(_Lanes(signature.args[-1]))
        self.count = self.vector.count

    def start(self, k: int) -> Any:
        """Return the first entry of the row that argument `k` names."""
        row = self.integer(k)
        return self.builder.mul(row, row.type(self.count))

    def integer(self, k: int) -> Any:
        return self.context.cast(self.builder, self.args[k], self.kinds[k], types.intp)

    def pointer(self, k: int, at: Any, count: int) -> Any:
        """Point at `count` entries of argument `k`, from the entry `at`."""
        data = self.args[k]
        if isinstance(self.kinds[k], types.Array):
            array = self.context.make_array(self.kinds[k])(self.context, self.builder, data)
            data = array.data
            if self.context.enable_boundscheck:
                for end in (at, self.builder.add(at, at.type(count - 1))):
                    cgutils.do_boundscheck(self.context, self.builder, end, array.nitems)
        entries = ir.VectorType(self.context.get_data_type(self.kinds[k].dtype), count)
        return self.builder.bitcast(self.builder.gep(data, [at]), entries.as_pointer())

    def read(self, k: int, at: Any, count: int) -> Any:
        """Read `count` entries of argument `k`; floats in the precision of the lanes."""
        values = self.builder.load(self.pointer(k, at, count), align=1)
        given, wanted = self.kinds[k].dtype, self.kinds[-1].dtype
        if given == wanted or isinstance(given, types.Integer):
            return values
        convert = self.builder.fptrunc if wanted == types.float32 else self.builder.fpext
        return convert(values, ir.VectorType(self.vector.element, count))

    def split(self, vector: Any) -> list[Any]:
        return [self.builder.extract_element(vector, _INDEX(k)) for k in range(vector.type.count)]

    def join(self, numbers: list[Any]) -> Any:
        result = self.vector(ir.Undefined)
        for lane, number in enumerate(numbers):
            result = self.builder.insert_element(result, number, _INDEX(lane))
        return result


def _twin_of(function: Any, returns: Callable[..., Any] = lambda *x: _Lanes(x[-1])) -> Any:
    """Compile `function` by the one decorated. `returns` maps the types given to the result's."""

    def result_type(a: Any, b: Any = None, c: Any = None, d: Any = None, e: Any = None) -> Any:
        kinds = [kind for kind in (a, b, c, d, e) if kind is not None]
        return returns(*kinds) if all(getattr(x, "layout", "C") == "C" for x in kinds) else None

    def register(write: Callable[[_Call], Any]) -> None:
        type_callable(function)(lambda _: result_type)
        lower_builtin(function, types.VarArg(types.Any))(lambda *call: write(_Call(*call)))

    return register


def registers(rows: tuple[Any, ...], like: Like) -> Any:
    """Reserve ``len(rows)`` rows. If constants alone index them, they stay in registers."""
    return np.empty((len(rows), len(like)), type(like[0]))


@_twin_of(registers, lambda _, like: types.CPointer(like.dtype))
def _(call: _Call) -> Any:
    rows = cgutils.alloca_once(call.builder, ir.ArrayType(call.vector, call.kinds[0].count))
    return call.builder.bitcast(rows, call.vector.element.as_pointer())


def rows_from(array: np.ndarray, row: int, like: Like) -> Any:
    """Point at the rows of an array from `row` on."""
    return array.reshape(-1, len(like))[row:]


@_twin_of(rows_from, lambda array, *_: types.CPointer(array.dtype))
def _(call: _Call) -> Any:
    pointer = call.context.get_value_type(types.CPointer(call.kinds[0].dtype))
    return call.builder.bitcast(call.pointer(0, call.start(1), call.count), pointer)


def load(array: np.ndarray, row: Any, like: Like) -> Any:
    """Read a row."""
    return array.reshape(-1, len(like))[row].astype(type(like[0]))


@_twin_of(load)
def _(call: _Call) -> Any:
    return call.read(0, call.start(1), call.count)


def store(array: np.ndarray, row: Any, lanes: Any) -> None:
    """Write a row of an array of the same precision."""
    array.reshape(-1, len(lanes))[row] = lanes


@_twin_of(store, lambda array, _, lanes: types.none if array.dtype == lanes.dtype else None)
def _(call: _Call) -> Any:
    call.builder.store(call.args[2], call.pointer(0, call.start(1), call.count), align=1)
    return call.context.get_dummy_value()


def spread(number: Any, like: Like) -> Any:
    """Put one number in every lane."""
    return np.full(len(like), number, type(like[0]))


@_twin_of(spread)
def _(call: _Call) -> Any:
    number = call.context.cast(call.builder, call.args[0], call.kinds[0], call.kinds[1].dtype)
    return call.join([number] * call.count)


def entry(array: np.ndarray, at: Any, like: Like) -> Any:
    """Put one entry of an array, counted as if it were flat, in every lane."""
    return spread(array.flat[at], like)


@_twin_of(entry)
def _(call: _Call) -> Any:
    return call.join(call.split(call.read(0, call.integer(1), 1)) * call.count)


def shuffled(array: np.ndarray, row: Any, orders: np.ndarray, which: Any, like: Like) -> Any:
    """Read a row, with its entries in the order of row `which` of `orders`."""
    return load(array, row, like)[orders.reshape(-1, len(like))[which]]


@_twin_of(shuffled)
def _(call: _Call) -> Any:
    builder, start = call.builder, call.start(1)
    order, features = (
        call.read(2, call.start(3), call.count),
        call.context.codegen().magic_tuple()[2],
    )
    if call.vector == ir.VectorType(ir.FloatType(), BLOCK) and "+avx2" in features:
        kind = ir.FunctionType(call.vector, [call.vector, order.type])
        permute = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.permps")
        return builder.call(permute, [call.read(0, start, BLOCK), order])
    places = [builder.add(start, builder.zext(lane, start.type)) for lane in call.split(order)]
    return call.join([call.split(call.read(0, at, 1))[0] for at in places])


def prefetch(array: np.ndarray, at: Any) -> None:
    """Start fetching one entry from memory, counted as if flat. It may lie beyond the array."""


@type_callable(prefetch)
def _(context: Any) -> Any:
    return lambda array, at: types.none


@lower_builtin(prefetch, types.Array, types.Integer)
def _(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    to_read, to_every_cache, as_data = map(_INDEX, (0, 3, 1))
    address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
    builder.call(fetch, [address, to_read, to_every_cache, as_data])
    return context.get_dummy_value()


def total(lanes: Any) -> float:
    """Add up the lanes, which must be as many as a power of two."""
    return float(lanes.sum())


@_twin_of(total, lambda _: types.float64)
def _(call: _Call) -> Any:
    lanes, half = call.args[0], call.count // 2
    while half:
        order = ir.VectorType(_INDEX, call.count)([k ^ half for k in range(call.count)])
        lanes = call.builder.fadd(lanes, call.builder.shuffle_vector(lanes, lanes, order))
        half //= 2
    return call.context.cast(call.builder, call.split(lanes)[0], call.kinds[0].dtype, types.float64)


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def result_type(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, _Lanes) and left == right else None

    @lower_builtin(operation, _Lanes, _Lanes)
    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
