"""Describe data and code in full, so that earlier work is reused only if nothing has changed.

A description follows a function to the globals, helpers, classes and modules that it uses. What it
cannot see into is listed, and work that rests on such a thing must be done again.
"""

import dis
import enum
import hashlib
import inspect
import numbers
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property, partial, partialmethod
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from common.parameters.declaring import Parameters

OURS = ("common", "granular", "rtm")
_HOME = Path(__file__).resolve().parents[2]
_PYTHON = (sys.base_prefix, sys.base_exec_prefix, str(Path(inspect.__file__).parent))
# A version tells all of these. Any other package may be the user's own, and is read.
_VERSIONED = {"numpy", "scipy", "numba", "pandas", "matplotlib", "pydantic", "mpi4py"}
_PLAIN = (type(None), type(...), numbers.Number, str, bytes, range, slice, PurePath, np.dtype)
_ARRAYS = (np.ndarray, np.recarray, np.memmap, np.matrix)
# With these, code reaches things that it does not name.
_INDIRECT = {"eval", "exec", "globals", "__import__", "import_module", "run_path", "getenv"}
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
_PYDANTIC = ("model_config", "model_fields", "model_computed_fields")
_MISSING = object()


class Description:
    """A hash of something, with everything that it refers to.

    Attributes
    ----------
    digest : str
        The hash. Across processes it is to be trusted only if `hidden` is empty.
    hidden : list
        The things whose content could not be read.
    """

    def __init__(self, thing: Any) -> None:
        self.hidden: list[Any] = []
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}
        self._bindings: list[tuple[Callable[[], Any], Any]] = []
        self._arrays: list[tuple[np.ndarray, bytes]] = []
        try:
            self._add(thing)
        except RecursionError:
            self.hidden.append(thing)
        self.digest = self._hash.hexdigest()[:32]

    def is_current(self) -> bool:
        """Tell, quickly, whether the names and arrays that a user's code read are as they were."""
        return all(read() is value for read, value in self._bindings) and all(
            _hashed(array) == digest for array, digest in self._arrays
        )

    def _add(self, thing: Any) -> None:
        self._write(type(thing).__name__)
        if isinstance(thing, np.generic):
            self._write(f"{thing.dtype}{thing.tobytes()!r}")
        elif isinstance(thing, _PLAIN):
            self._write(repr(thing))
        elif type(thing) in _ARRAYS and not thing.dtype.hasobject:
            self._arrays.append((thing, _hashed(thing)))
            self._write(f"{thing.dtype}{thing.shape}{thing.strides}{self._arrays[-1][1]!r}")
        elif isinstance(thing, list | tuple):
            self._write(f"{len(thing)}{getattr(thing, '_fields', '')}")
            for item in thing:
                self._add(item)
        elif isinstance(thing, set | frozenset):
            self._add(sorted(thing, key=repr))
        elif id(thing) in self._seen:
            self._write(str(self._seen[id(thing)][0]))
        else:
            self._seen[id(thing)] = len(self._seen), thing  # Kept, so that no other gets its id.
            try:
                content = self._content(thing)
            except Exception:  # Other libraries' objects may do anything when they are looked at.
                content = self._hide(thing)
            self._add(content)

    def _write(self, text: str) -> None:
        self._hash.update(f"{len(text)}:{text}".encode(errors="backslashreplace"))

    def _content(self, thing: Any) -> Any:
        """Return the simpler things that determine how something behaves."""
        if isinstance(thing, ModuleType):
            return thing.__name__, package(thing.__name__) or self._members(thing)
        if isinstance(thing, FunctionType):
            return self._function(thing)
        if isinstance(thing, type):
            if source := package(thing.__module__):
                return source, thing.__module__, thing.__qualname__
            return thing.__bases__, self._members(thing)
        if isinstance(thing, CodeType):
            shape = thing.co_argcount, thing.co_kwonlyargcount, thing.co_exceptiontable
            return thing.co_code, thing.co_names, thing.co_varnames, thing.co_consts, shape
        if isinstance(thing, Mapping):
            return list(thing.items())
        if isinstance(thing, Parameters):
            return type(thing), thing.to_dict()
        if isinstance(thing, enum.Enum):
            return thing.name, thing.value
        if isinstance(thing, partial | partialmethod):
            return thing.func, thing.args, thing.keywords
        if inspect.ismethod(thing):
            return thing.__func__, thing.__self__
        if isinstance(thing, property):
            return thing.fget
        if isinstance(thing, cached_property):
            return thing.func
        if isinstance(thing, np.ufunc) and _is_a_librarys(thing):
            return thing.__name__
        if inspect.isbuiltin(thing) and isinstance(thing.__self__, ModuleType):
            return thing.__name__, thing.__self__
        if hasattr(thing, "__wrapped__") and not is_users(type(thing).__module__):
            return thing.__wrapped__  # A user's own wrapper may have state as well.
        # Another library's objects may hold state that their attributes do not show.
        origins = [top(kind.__module__) for kind in type(thing).__mro__[:-1]]
        if hasattr(thing, "__dict__") and all(x in (*OURS, "abc") or is_users(x) for x in origins):
            return type(thing), vars(thing)
        return self._hide(thing)

    def _hide(self, thing: Any) -> int:
        self.hidden.append(thing)
        return id(thing)

    def _function(self, function: FunctionType) -> Any:
        cells = [self._bind(partial(_held, cell)) for cell in function.__closure__ or ()]
        if source := package(function.__globals__.get("__name__")):
            return source, function.__module__, function.__qualname__, cells
        code = self._bind(partial(getattr, function, "__code__"))
        defaults = function.__defaults__, function.__kwdefaults__
        return code, defaults, cells, list(self._used(function)), vars(function)

    def _used(self, function: FunctionType) -> Iterator[Any]:
        """Yield the values that a function reads by name, from its module or from others."""
        paths, imports = references(function.__code__)
        for name, *attributes in paths:
            value = self._bind(partial(function.__globals__.get, name, _MISSING))
            while attributes and isinstance(value, ModuleType):
                name = attributes.pop(0)
                library = top(value.__name__) not in OURS and package(value.__name__)
                value = self._bind(partial(getattr, value, name, _MISSING))
                if library and not isinstance(value, Mapping | ModuleType):
                    value = library  # The code names it, and the version tells the rest.
            if name in _INDIRECT:
                self._hide(function)
            yield None if value is _MISSING else value
        for name, level, wanted in imports:
            try:
                if known := not level and package(name):
                    yield known
                elif "site-packages" in function.__code__.co_filename:
                    yield self._hide(function)  # A library imports late what may be slow or fail.
                else:
                    yield __import__(name, function.__globals__, None, wanted, level)
            except ImportError:
                yield None

    def _members(self, owner: type | ModuleType) -> dict[str, Any]:
        """Return what a user wrote in a class or module, less the bookkeeping of Python."""
        space = vars(owner)
        if str(space.get("__file__", "")).endswith((".so", ".pyd")):
            self._hide(owner)
        return {
            name: self._bind(partial(space.get, name))
            for name, member in list(space.items())
            if _is_written(name, member)
        }

    def _bind(self, read: Callable[[], Any]) -> Any:
        value = read()
        self._bindings.append((read, value))
        return value


def identity(thing: Any) -> str | None:
    """Hash data and code, with all that the code refers to; None if that cannot be done."""
    description = Description((package("common"), thing))
    return None if description.hidden else description.digest


@cache
def references(code: CodeType) -> tuple[list[tuple[str, ...]], list[tuple[str, int, Any]]]:
    """Return the dotted global names that some code reads, and its imports, inner code included."""
    paths: list[list[str]] = []
    imports: list[tuple[str, int, Any]] = []
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    is_dotted = False
    for k, step in enumerate(steps):
        if step.opname in _LOADS:
            paths.append([step.argval])
            is_dotted = True
        elif is_dotted and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            paths[-1].append(step.argval)
        else:
            is_dotted = False
        if step.opname == "IMPORT_NAME":
            imports.append((step.argval, steps[k - 2].argval, steps[k - 1].argval))
    names = set(map(tuple, paths))
    for inner in (references(x) for x in code.co_consts if isinstance(x, CodeType)):
        names.update(inner[0])
        imports += inner[1]
    return sorted(names), imports


def top(module: str | None) -> str:
    """Return the package that a module belongs to."""
    return (module or "").partition(".")[0]


def package(module: str | None) -> str:
    """Identify this library by its source and a well-known one by its version; else return ''."""
    name = top(module)
    if is_users(name):
        return ""
    if name in OURS:
        return _source(name)
    return f"{name} {_version(name) if name in _VERSIONED else sys.version}"


def is_users(module: str | None) -> bool:
    """Tell whether a module may be the user's own."""
    name = top(module)
    if name not in sys.stdlib_module_names:
        return name not in OURS and name not in _VERSIONED
    # A user's file may have the name of one of Python's, such as ``trace.py``.
    file = getattr(sys.modules.get(name), "__file__", None)
    return bool(file) and not str(file).startswith(_PYTHON)


@cache
def _source(name: str) -> str:
    files = sorted((_HOME / name).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@cache
def _version(name: str) -> str:
    from importlib import metadata

    try:
        return getattr(sys.modules.get(name), "__version__", None) or metadata.version(name)
    except metadata.PackageNotFoundError:
        return ""


def _is_a_librarys(ufunc: np.ufunc) -> bool:
    """Tell NumPy's and SciPy's functions from one that hides a user's code."""
    homes = np, sys.modules.get("scipy.special")
    return any(getattr(home, ufunc.__name__, None) is ufunc for home in homes)


def _is_written(name: str, member: Any) -> bool:
    if name.startswith("__"):
        return inspect.isfunction(member) and name not in ("__repr__", "__annotate_func__")
    is_field = type(member).__name__ == "_tuplegetter"
    return not (name.startswith("_abc_") or name in _PYDANTIC or is_field)


def _held(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # It is not filled yet.
        return None


def _hashed(array: np.ndarray) -> bytes:
    return hashlib.sha256(array.tobytes()).digest()
