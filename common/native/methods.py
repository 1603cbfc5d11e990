"""Teach Numba two kinds of call: to a method of a named tuple, and to a kernel's wrapper."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numba
from numba import types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import lower_builtin

from common.native.fingerprint import METHODS
from common.native.jit import OPTIONS


def stand_in(wrapper: Callable[..., Any], kernel: Any, source: Callable[..., Any]) -> None:
    """Make compiled code that calls `wrapper` go straight to `kernel`, compiled from `source`."""
    vars(wrapper).update(_numba_type_=getattr(kernel, "_numba_type_", None), py_func=source)


def give_methods(kind: type, methods: Mapping[str, Callable[..., Any]]) -> None:
    """Let compiled code call these functions as methods of the named tuple class `kind`."""
    METHODS[kind] = methods
    if numba.config.DISABLE_JIT:
        for name, method in methods.items():
            setattr(kind, name, method)


@infer_getattr
class _TupleMethods(AttributeTemplate):
    """Makes ``self.method(...)`` a direct call. Each layer between would be optimised anew."""

    key = types.BaseNamedTuple

    def generic_resolve(self, owner: Any, name: str) -> Any:
        method = METHODS.get(owner.instance_class, {}).get(name)
        return method and types.BoundFunction(_template(method), owner)


@cache
def _template(source: Callable[..., Any]) -> type:
    method = numba.njit(source, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
    function = types.Dispatcher(method)

    class Method(AbstractTemplate):
        key = method, "as a method"

        def generic(self, args: Any, keywords: Any) -> Any:
            plain = tuple(map(types.unliteral, args))
            signature = function.get_call_type(self.context, (self.this, *plain), keywords)
            return signature and signature.as_method()

    @lower_builtin(Method.key, types.BaseNamedTuple, types.VarArg(types.Any))
    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = method.overloads[signature.args]
        target.add_linking_libs([result.library])
        return target.call_internal(builder, result.fndesc, signature, args)

    return Method
