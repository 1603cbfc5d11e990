"""A hash of a method or a model, by which a study knows that a kept result still applies.

It errs on the safe side: whatever it cannot see into has no identity, and is run again.
"""

import hashlib
import inspect
import numbers
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache, cached_property, partial
from pathlib import Path, PurePath
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from common.parameters.declaring import Parameters
from common.parameters.definitions import names_in

_HOME = Path(__file__).resolve().parents[2]
_OURS = ("common", "granular", "rtm")
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PLAIN = (type(None), type(...), numbers.Number, np.generic, str, bytes, range, slice, PurePath)


class _OpaqueError(Exception):
    """Something's content cannot be read."""


def identity(thing: Any) -> str | None:
    """Hash data and code, with all that the code refers to; None if that cannot be done.

    Files that the code reads are not seen.
    """
    digest = hashlib.sha256(_package("common").encode())
    try:
        for part in _parts(thing, {}):
            digest.update(f"{len(part)}:{part}".encode(errors="backslashreplace"))
    except (_OpaqueError, RecursionError, ValueError):  # The last is from an empty closure cell.
        return None
    return digest.hexdigest()[:32]


def _parts(thing: Any, seen: dict[int, Any]) -> Iterator[str]:
    yield type(thing).__name__
    if isinstance(thing, _PLAIN):
        yield repr(thing)
    elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        yield f"{thing.dtype}{thing.shape}{hashlib.sha256(thing.tobytes()).hexdigest()}"
    elif isinstance(thing, list | tuple):
        yield str(len(thing))
        for item in thing:
            yield from _parts(item, seen)
    elif isinstance(thing, set | frozenset):
        yield from sorted(repr(list(_parts(item, dict(seen)))) for item in thing)
    elif id(thing) in seen:
        yield str(list(seen).index(id(thing)))
    else:
        seen[id(thing)] = thing  # Kept alive, so that its id is not used again.
        yield from _parts(_content(thing), seen)


def _content(thing: Any) -> Any:
    """Return the simpler things that determine how something behaves."""
    thing = getattr(thing, "py_func", thing)  # Numba's functions
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, Parameters):
        return type(thing), thing.to_dict()
    if isinstance(thing, partial):
        return thing.func, thing.args, thing.keywords
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_names, thing.co_varnames, thing.co_consts
    if inspect.ismethod(thing):
        return thing.__func__, thing.__self__
    if isinstance(thing, property):
        return thing.fget
    if isinstance(thing, cached_property):
        return thing.func
    if isinstance(thing, np.ufunc):
        if thing.__name__.endswith("(vectorized)"):  # It hides a Python function.
            raise _OpaqueError
        return thing.__name__
    if isinstance(thing, ModuleType):
        public = {name: x for name, x in vars(thing).items() if not name.startswith("__")}
        return thing.__name__, _package(thing.__name__) or public
    wraps = hasattr(thing, "__wrapped__") and not inspect.isfunction(thing)
    if wraps and _package(type(thing).__module__):  # A user's wrapper may have state of its own.
        return thing.__wrapped__
    if inspect.isfunction(thing):
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        if package := _package(thing.__globals__.get("__name__")):
            return package, thing.__module__, thing.__qualname__, cells
        scope = sys.modules | thing.__globals__  # Modules too, for imports inside the function.
        used = {name: scope[name] for name in names_in(thing.__code__) if name in scope}
        return thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used, vars(thing)
    if inspect.isbuiltin(thing) and isinstance(thing.__self__, ModuleType):
        return thing.__module__, thing.__qualname__
    if isinstance(thing, type):
        if package := _package(thing.__module__):
            return package, thing.__qualname__
        return thing.__bases__, {k: x for k, x in vars(thing).items() if _is_written(k, x)}
    # Another library's objects may hold state that their attributes do not show.
    origins = [kind.__module__.partition(".")[0] for kind in type(thing).__mro__[:-1]]
    if hasattr(thing, "__dict__") and all(x in _OURS or not _package(x) for x in origins):
        return type(thing), vars(thing)
    raise _OpaqueError


def _is_written(name: str, member: Any) -> bool:
    """Tell a class's own members from the bookkeeping of Python, dataclasses and pydantic."""
    if name.startswith("__"):
        return inspect.isfunction(member) and name != "__repr__"
    return not name.startswith("_abc_") and name != "model_config"


def _package(module: str | None) -> str:
    """Identify this library by its source and an installed one by its version; else return ''."""
    name = (module or "").partition(".")[0]
    if name in _OURS:
        return _source(name)
    loaded = sys.modules.get(name)
    file = getattr(loaded, "__file__", None) or ""
    if name != "__main__" and (name in sys.stdlib_module_names or file.startswith(_INSTALLED)):
        return f"{name} {getattr(loaded, '__version__', '')}"
    return ""


@cache
def _source(package: str) -> str:
    files = sorted((_HOME / package).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
