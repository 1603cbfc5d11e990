"""Compilation with Numba, cached on disk where that is possible."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from common.native.fingerprint import fingerprint

# Division by zero gives NaN or infinity, as in NumPy; multiplications may fuse with additions.
OPTIONS: Any = {"error_model": "numpy", "fastmath": {"contract"}}


def kernel(
    function: Callable[..., Any] | None = None,
    *,
    reorder_sums: bool = False,
    in_python: bool = False,
) -> Any:
    """Compile `function` on first use, to run without the interpreter lock unless `in_python`.

    The machine code is cached on disk. Many processes may fill one cache at once, and a cache
    that cannot be written costs only the time to compile again. `reorder_sums` lets sums be
    vectorised, which changes their rounding. NaN and infinity always keep their meaning.
    """
    if function is None:
        return partial(kernel, reorder_sums=reorder_sums, in_python=in_python)
    options = OPTIONS | {"fastmath": {"contract", "reassoc"}} if reorder_sums else OPTIONS
    compiled: Any = numba.njit(function, nogil=not in_python, no_cfunc_wrapper=True, **options)
    if compiled is not function:  # It is under NUMBA_DISABLE_JIT.
        with suppress(RuntimeError):  # Numba found no folder that it may write to.
            compiled._cache = _SharedCache(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile `function` into the kernels that call it. It must not allocate arrays.

    Called from Python, it runs as Python.
    """
    # Without reference counting, passing arrays in an inner loop is free.
    return register_jitable(forceinline=True, _nrt=False, **OPTIONS)(function)


class _SharedCache(FunctionCache):
    """Numba's cache under a lock: it writes index and code apart, so writers could mix them."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), fingerprint(self._py_func)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # An entry may be damaged, or name a user's module that is not importable now: compile anew.
        with suppress(Exception), self._lock(exclusive=False):
            # Numba would first import its whole compiler, in 0.4 s and 30 MB of every process.
            # Machine code needs only the symbols that these two register.
            rtsys.initialize(target_context)
            import_module("numba.cpython.hashing")
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError), self._lock(exclusive=True):
            super().save_overload(sig, data)

    @contextmanager
    def _lock(self, *, exclusive: bool) -> Iterator[None]:
        with ExitStack() as stack:
            with suppress(ImportError, OSError):  # Windows, or a file system without locks.
                import fcntl

                file = stack.enter_context(open(os.path.join(self.cache_path, "numba.lock"), "a+"))
                fcntl.flock(file, fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH)
            yield
