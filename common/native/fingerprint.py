"""A hash of everything that goes into some compiled code.

Numba discards its cache only when a function's own file changes. It would run stale code, and
give a wrong number in silence, after an edit to a function or constant that is merely used.
"""

import hashlib
import inspect
import numbers
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"numpy", "numba", "scipy", "llvmlite", "math", "builtins"}


def fingerprint(functions: Any) -> str:
    """Hash some functions, with the functions and constants that they use, to any depth."""
    digest, seen = hashlib.sha256(), set()

    def add_code(code: CodeType, scope: dict[str, Any]) -> None:
        digest.update(code.co_code + repr(code.co_names).encode())
        for constant in code.co_consts:
            add_code(constant, scope) if isinstance(constant, CodeType) else add(constant)
        for value in (scope[name] for name in code.co_names if name in scope):
            if not isinstance(value, ModuleType):
                add(value)
            elif _is_ours(value.__name__):
                add([getattr(value, name, None) for name in code.co_names])

    def add(value: Any) -> None:
        value = getattr(value, "__wrapped__", value)
        if isinstance(value, np.ndarray):
            digest.update(value.tobytes())
        elif isinstance(value, tuple | list):
            for item in value:
                add(item)
        elif isinstance(value, numbers.Number | str):
            digest.update(repr(value).encode())
        elif inspect.isfunction(value) and value not in seen and _is_ours(value.__module__):
            seen.add(value)
            digest.update(_source(value.__code__.co_filename))  # It may hold Numba overloads.
            add_code(value.__code__, value.__globals__)
            add([value.__defaults__, [cell.cell_contents for cell in value.__closure__ or ()]])

    add(functions)
    return digest.hexdigest()[:16]


def _is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES


@cache
def _source(file: str) -> bytes:
    with suppress(OSError):
        source = Path(file).read_bytes()
        if b"@overload" in source or b"@intrinsic" in source:
            return hashlib.sha256(source).digest()
    return b""
