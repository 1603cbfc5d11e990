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
from typing import Any, TypeVar

import numpy as np

from common.native.fingerprint import fingerprint
from common.native.jit import kernel
from common.native.methods import give_methods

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
        update_wrapper(self, function)  # type: ignore[arg-type]

    @cached_property
    def dispatcher(self) -> Any:
        return kernel(self.function)

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        return self if model is None else partial(self.dispatcher, model.snapshot)


def compiled_methods(model: type) -> dict[str, Callable[..., Any]]:
    """Return the functions behind a model's compiled methods."""
    found = {name: inspect.getattr_static(model, name, None) for name in dir(model)}
    return {name: x.function for name, x in found.items() if isinstance(x, Compiled)}


def snapshot(model: Any, skip: frozenset[str]) -> tuple[Any, ...]:
    """Return a model's numbers and arrays as the named tuple that compiled code sees."""
    kind = type(model)
    values: dict[str, Any] = {"snapshot": True}  # Numba calls no methods on an empty tuple.
    properties = [
        name
        for name in dir(kind)
        if isinstance(inspect.getattr_static(kind, name, None), property | cached_property)
    ]
    for name in (*kind.model_fields, *properties):
        if not name.startswith("_") and name not in skip:
            value = getattr(model, name)
            if isinstance(value, tuple | list):
                value = _numeric(value)
            if isinstance(value, numbers.Real | np.ndarray):
                values[name] = (
                    np.array(value, order="C") if isinstance(value, np.ndarray) else value
                )
    name = " ".join([f"Snapshot_{fingerprint(list(compiled_methods(kind).items()))}", *values])
    give_methods(__getattr__(name), compiled_methods(kind))
    return __getattr__(name)(**values)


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
