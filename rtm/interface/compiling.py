"""Compile a model's methods with Numba, with `self` standing for its numbers and arrays.

Numba cannot take the model itself, so it gets a *snapshot*: a named tuple of the model's numeric
parameters and properties, whose compiled methods can be called on it. The tuple's class is named
after a hash of those methods' code. So machine code is cached for each model, and an edit to the
model, or to anything that it calls, compiles it anew.
"""

import inspect
import numbers
from collections import namedtuple
from collections.abc import Callable
from functools import cache, cached_property, partial, update_wrapper
from typing import Any, NamedTuple, TypeVar

import numpy as np

from common.native.fingerprint import Fingerprint
from common.native.jit import kernel
from common.native.methods import give_methods
from common.parameters.description import Description, is_users

F = TypeVar("F", bound=Callable[..., Any])


def compiled(method: F) -> F:
    """Compile a method of a model with Numba.

    Within it, `self` offers the model's parameters and properties that are numbers or arrays,
    and its other compiled methods.
    """
    return Compiled(method)  # type: ignore[return-value]


class Compiled:
    """A method under `compiled`. Called from Python, it runs compiled too."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        update_wrapper(self, function)

    @cached_property
    def dispatcher(self) -> Any:
        return kernel(self.function)

    def __call__(self, model: Any, *args: Any, **kwargs: Any) -> Any:
        return self.dispatcher(model.snapshot, *args, **kwargs)

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        return self if model is None else partial(self.dispatcher, model.snapshot)


def compiled_methods(model: type) -> dict[str, Callable[..., Any]]:
    """Return the functions behind a model's compiled methods."""
    found = {name: inspect.getattr_static(model, name, None) for name in dir(model)}
    return {name: x.function for name, x in found.items() if isinstance(x, Compiled)}


class _Taken(NamedTuple):
    """A snapshot, with the methods that go with it and what they and the properties had read."""

    snapshot: tuple[Any, ...]
    methods: dict[str, Callable[..., Any]]
    sources: list[Description]


def snapshot(model: Any, base: type) -> tuple[Any, ...]:
    """Return a model's numbers and arrays, but for those of `base`, as compiled code sees them.

    It is taken again if a global that the model reads has changed, as it may in a notebook.
    """
    taken = vars(model).get("snapshot")
    if taken is None or not all(source.is_current() for source in taken.sources):
        taken = vars(model)["snapshot"] = _take(model, frozenset(dir(base)))
    give_methods(type(taken.snapshot), taken.methods)
    return taken.snapshot


def _take(model: Any, skip: frozenset[str]) -> _Taken:
    kind = type(model)
    values: dict[str, Any] = {"snapshot": True}  # Numba calls no methods on an empty tuple.
    members = {name: inspect.getattr_static(kind, name, None) for name in dir(kind)}
    properties = [name for name, x in members.items() if isinstance(x, property | cached_property)]
    for name in (*kind.model_fields, *properties):
        if not name.startswith("_") and name not in skip:
            value = getattr(model, name)
            if isinstance(value, tuple | list):
                value = _numeric(value)
            if isinstance(value, numbers.Real | np.ndarray):
                values[name] = (
                    np.array(value, order="C") if isinstance(value, np.ndarray) else value
                )
    methods = compiled_methods(kind)
    code = Fingerprint(methods, compiled=methods.values())
    getters = [x.fget for x in members.values() if isinstance(x, property) and x.fget]
    own_getters = [getter for getter in getters if is_users(getter.__module__)]
    tuple_class = __getattr__(" ".join([f"Snapshot_{code.digest[:16]}", *values]))
    return _Taken(tuple_class(**values), methods, [code, Description(own_getters)])


def _numeric(sequence: Any) -> np.ndarray | None:
    try:
        return np.array(sequence, float)
    except (TypeError, ValueError):
        return None


@cache
def __getattr__(name: str) -> Any:
    """Make a snapshot's class from its name, so that Numba's cache can refer to it."""
    if not name.startswith("Snapshot_"):
        raise AttributeError(name)
    kind = namedtuple("Snapshot", name.split()[1:], module=__name__)  # type: ignore[misc]
    kind.__name__ = kind.__qualname__ = name
    return kind
