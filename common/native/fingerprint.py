"""A hash of everything that goes into some machine code.

Numba fixes a function's globals when it compiles, and looks again only if the function's own file
changes. After an edit to a constant or a helper it would give the old number in silence.
"""

import hashlib
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary, ref

import numba
from numba.extending import is_jitted

from common.errors import InputError
from common.native.symbols import has_unique_names
from common.parameters.description import OURS, Description, is_users, references, top

#: The functions that compiled code may call as methods of a named tuple class.
METHODS: dict[type, Mapping[str, Any]] = {}
# What each of the user's helpers read, when it was last seen.
_last_seen: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


class Fingerprint(Description):
    """A description of functions and Numba types that also reads this library's own functions.

    So an edit to one kernel leaves the machine code of the others valid. `compiled` names the
    user's plain functions that we compile ourselves.
    """

    def __init__(self, thing: Any, compiled: Iterable[Any] = ()) -> None:
        self.helpers: list[Any] = []
        self._compiled = set(compiled)
        super().__init__(thing)

    def renew_helpers(self) -> None:
        """Compile the user's helpers again, unless their machine code is known to be current.

        Raises
        ------
        InputError
            If a helper has changed and Numba offers no way to compile it again.
        """
        # Numba compiles a caller against the machine code that its helpers have at that time.
        for helper in _innermost_first(self.helpers):
            source = getattr(helper, "__wrapped__", helper)
            digest, before = Fingerprint(source, [source]).digest, _last_seen.get(helper)
            if is_jitted(helper) and not (digest == before and has_unique_names(helper)):
                helper.recompile()
            elif before not in (None, digest):
                raise InputError(
                    f"{source.__name__} reads something that has changed since Numba compiled it. "
                    "Define it again, or put @numba.njit on it, which can be compiled anew."
                )
            _last_seen[helper] = digest

    def _content(self, thing: Any) -> Any:
        if isinstance(thing, numba.types.Type):
            return thing.value if isinstance(thing, numba.types.Omitted) else thing.key
        if isinstance(thing, ref):
            return thing()
        if isinstance(thing, type) and hasattr(thing, "_fields"):
            methods = METHODS.get(thing, {})
            self._compiled.update(methods.values())
            return (
                thing.__module__,
                thing.__qualname__,
                thing._fields,
                vars(thing).get("_field_defaults"),
                methods,
            )
        if isinstance(thing, type) and top(thing.__module__) in OURS:
            return thing.__module__, thing.__qualname__
        if is_jitted(thing):
            if is_users(thing.py_func.__module__):
                self.helpers.append(thing)
            self._compiled.add(thing.py_func)
            return thing.py_func, thing.targetoptions, thing.locals
        if isinstance(thing, FunctionType) and hasattr(thing, "py_func"):  # It stands in for that.
            return thing.py_func
        source = getattr(thing, "__wrapped__", thing)
        is_the_users = isinstance(source, FunctionType) and is_users(source.__module__)
        if is_the_users and thing not in self._compiled:
            # Numba knows it by an overload or as a ufunc, whose machine code may be older.
            self.helpers.append(thing)
            self._compiled.add(source)
            return self._hide(thing), super()._content(thing)
        return super()._content(thing)

    def _function(self, function: FunctionType) -> Any:
        if top(function.__module__) not in OURS:
            return super()._function(function)
        used = []
        for name, *attributes in references(function.__code__)[0]:
            value = function.__globals__.get(name)
            while attributes and isinstance(value, ModuleType) and top(value.__name__) in OURS:
                value = getattr(value, attributes.pop(0))
            # Numba reads no mapping or list, so ours serve only code that stays in Python.
            used.append(None if isinstance(value, Mapping | list | ModuleType) else value)
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, defaults, cells, used, _extensions(function.__module__)


def _innermost_first(helpers: list[Any]) -> list[Any]:
    """Order helpers so that each follows those that it calls."""
    return sorted(helpers, key=lambda helper: len(Fingerprint(helper).helpers))


@cache
def _extensions(module: str) -> str:
    """Hash one of our files if it extends Numba, since no name leads to its overloads."""
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    extends = any(word in source for word in (b"@overload", b"@intrinsic", b"lower_builtin("))
    return hashlib.sha256(source).hexdigest() * extends
