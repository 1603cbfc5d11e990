"""Compilation with Numba, cached on disk where that is possible."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
from numba.extending import register_jitable

# Division by zero gives NaN or infinity, as in NumPy; multiplications may fuse with additions.
OPTIONS: Any = {"error_model": "numpy", "fastmath": {"contract"}}


def kernel(
    function: Callable[..., Any] | None = None,
    *,
    reorder_sums: bool = False,
    in_python: bool = False,
    allocates: bool = True,
) -> Any:
    """Compile `function` on first use, to run without the interpreter lock unless `in_python`.

    The machine code is cached on disk. Many processes may fill one cache at once, and a cache
    that cannot be written costs only the time to compile again. `reorder_sums` lets sums be
    vectorised, which changes their rounding. NaN and infinity always keep their meaning. Unless
    it `allocates` arrays it needs no reference counts, and then compiles faster.
    """
    if function is None:
        return partial(kernel, reorder_sums=reorder_sums, in_python=in_python, allocates=allocates)
    options = OPTIONS | {"fastmath": {"contract", "reassoc"}} if reorder_sums else OPTIONS
    options = options if allocates else options | {"_nrt": False}
    compiled: Any = numba.njit(function, nogil=not in_python, no_cfunc_wrapper=True, **options)
    if compiled is not function:  # It is under NUMBA_DISABLE_JIT.
        try:
            from common.native.cache import Cache
            from common.native.symbols import name_uniquely

            name_uniquely(compiled)
            compiled._cache = Cache(compiled)
        except (ImportError, AttributeError, TypeError):
            _warn_of_no_cache()
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile `function` into the kernels that call it. It must not allocate arrays.

    Called from Python, it runs as Python.
    """
    # Without reference counting, passing arrays in an inner loop is free.
    return register_jitable(forceinline=True, _nrt=False, **OPTIONS)(function)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        f"Numba {numba.__version__} lacks a private name that our cache of machine code uses. "
        "Results are the same, but every run compiles again. An older Numba avoids that.",
        RuntimeWarning,
        stacklevel=3,
    )
