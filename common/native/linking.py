"""Let a kernel call a function that is chosen at run time, compiled or in plain Python.

Numba would compile the kernel anew around each function, which takes far longer than compiling
the function. Here the kernel gets a *handle*, two addresses, so one machine code serves all.
A linked function has the form ``function(context, arrays) -> bool``. It gets its own data from
``data_of(context)``, and `arrays` is a tuple of flat, contiguous arrays of floats.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any
from weakref import WeakValueDictionary

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from common.native.jit import kernel

Handle = tuple[int, int]
_FLAT = types.float64[::1]
_in_python: WeakValueDictionary[int, Callable[..., bool]] = WeakValueDictionary()


class Link:
    """A function of `count` arrays, bound to its `data`. The `handle` is valid while this lives."""

    def __init__(self, function: Any, data: Any, count: int, *, compiled: bool) -> None:
        arrays = types.UniTuple(_FLAT, count)
        if compiled and not numba.config.DISABLE_JIT:
            self._owned: Any = data, _pin(data)
            address = _address(function, (types.CPointer(numba.typeof(data)), arrays))
            self.handle: Handle = address, self._owned[1].ctypes.data
        else:
            self._owned = partial(getattr(function, "py_func", function), data)
            _in_python[id(self._owned)] = self._owned
            self.handle = _address(_call_python, (types.intp, arrays)), id(self._owned)

    def __reduce__(self) -> Any:
        raise TypeError("A link holds addresses, which mean nothing to another process.")


def call(handle: Handle, arrays: tuple[np.ndarray, ...]) -> bool:
    """Call a linked function. Its exceptions pass through."""
    return _run_python(handle[1], arrays)


@overload(call, jit_options={"_nrt": False, "forceinline": True}, strict=False)
def _compiled_call(handle: Any, arrays: Any) -> Any:
    return lambda handle, arrays: _call_address(handle[0], handle[1], arrays)


def data_of(context: Any) -> Any:
    """Return the data of a linked function."""
    return context


@overload(data_of, inline="always", strict=False)
def _compiled_data_of(context: Any) -> Any:
    return lambda context: _load(context)


def _run_python(key: int, arrays: tuple[np.ndarray, ...]) -> bool:
    return bool(_in_python[key](arrays))


@kernel(in_python=True)
def _call_python(key: int, arrays: tuple[np.ndarray, ...]) -> bool:
    with numba.objmode(result="boolean"):
        result = _run_python(key, arrays)
    return result  # noqa: RET504 (Numba cannot return from the block.)


@cache
def _address(function: Any, arguments: tuple[Any, ...]) -> int:
    if numba.config.DISABLE_JIT:
        return 0
    function.compile(arguments)
    result = function.overloads[arguments]
    assert result.signature.return_type == types.boolean
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


@intrinsic
def _call_address(typing: Any, address: Any, context: Any, arrays: Any) -> Any:
    if not (isinstance(arrays, types.UniTuple) and arrays.dtype == _FLAT):
        return None

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        # By Numba's own calling convention, which unlike C's carries exceptions.
        convention, kinds = target.call_conv, (types.voidptr, arrays)
        kind = convention.get_function_type(types.boolean, kinds).as_pointer()
        given = builder.inttoptr(args[1], cgutils.voidptr_t), args[2]
        status, result = convention.call_function(
            builder, builder.inttoptr(args[0], kind), types.boolean, kinds, given
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.boolean(types.intp, types.intp, arrays), generate


@kernel
def _pin(data: Any) -> np.ndarray:
    """Lay out numbers, arrays and tuples of them as compiled code reads them from a pointer."""
    memory = np.empty(_size_of(data), np.uint8)
    _store(data, memory.ctypes.data)
    return memory


@intrinsic
def _load(typing: Any, pointer: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        return target.unpack_value(builder, pointer.dtype, args[0])

    return pointer.dtype(pointer), generate


@intrinsic
def _size_of(typing: Any, data: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        return target.get_constant(types.intp, target.get_abi_sizeof(target.get_data_type(data)))

    return types.intp(data), generate


@intrinsic
def _store(typing: Any, data: Any, address: Any) -> Any:
    def borrowed(target: Any, builder: Any, kind: Any, value: Any) -> Any:
        # The link keeps the arrays alive, so their references need no counting.
        if isinstance(kind, types.Array):
            array = target.make_array(kind)(target, builder, value)
            array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
            return array._getvalue()
        for k, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
            item = borrowed(target, builder, part, builder.extract_value(value, k))
            value = builder.insert_value(value, item, k)
        return value

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.inttoptr(args[1], target.get_data_type(data).as_pointer())
        target.pack_value(builder, data, borrowed(target, builder, data, args[0]), pointer)
        return target.get_dummy_value()

    return types.none(data, address), generate
