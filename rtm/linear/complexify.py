"""Make a twin of a model whose steps run on complex numbers, as plain Python.

NumPy compares complex numbers by their real parts first, so the steps take the branches that they
take on real ones. What they lack is arrays that can hold the imaginary parts. So each function
that they reach is cloned, with globals in which NumPy allocates such arrays.
"""

import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from common.parameters.declaring import Parameters
from common.parameters.definitions import names_in
from rtm import blocks
from rtm.interface.compiling import Compiled
from rtm.interface.model import Model

_LIBRARIES = {"numpy", "numba", "scipy", "pandas", "pydantic", *sys.stdlib_module_names}


def complex_twin(model: Model) -> Any:
    """Return an object with the model's parameters and properties, and clones of its methods."""
    clones: dict[int, Any] = {id(original): new for original, new in _SUBSTITUTES.items()}
    lineage = [kind for kind in type(model).__mro__ if kind not in Parameters.__mro__]

    class Twin:
        def __getattr__(self, name: str) -> Any:
            return vars(self).setdefault(name, getattr(model, name))

    def clone(value: Any) -> Any:
        if id(value) in clones:
            return clones[id(value)]
        if isinstance(value, ModuleType):
            return _Module(value, clone) if value is np or _is_ours(value.__name__) else value
        if isinstance(value, Compiled):
            return clone(value.function)
        if isinstance(value, staticmethod):
            return staticmethod(clone(value.__func__))
        if callable(value) and hasattr(value, "py_func"):
            return clone(value.py_func)
        return rebuild(value) if inspect.isfunction(value) and _is_ours(value.__module__) else value

    def rebuild(old: FunctionType) -> FunctionType:
        scope = old.__globals__ | {"abs": old.__globals__.get("abs", abs)}
        cells = tuple(CellType() for _ in old.__closure__ or ())
        new = clones[id(old)] = FunctionType(old.__code__, scope, None, old.__defaults__, cells)
        new.__kwdefaults__ = old.__kwdefaults__
        scope.update({name: clone(scope[name]) for name in names_in(old.__code__) if name in scope})
        for cell, source in zip(cells, old.__closure__ or (), strict=True):
            with suppress(ValueError):  # The cell is empty.
                cell.cell_contents = clone(source.cell_contents)
        return new

    # Each class gets a twin, so that `super()` finds clones too.
    for kind in reversed(lineage):
        bases = tuple(clones[id(base)] for base in kind.__bases__ if base in lineage)
        clones[id(kind)] = type(kind.__name__, bases or (Twin,), {})
    for kind in lineage:
        for name, value in vars(kind).items():
            if isinstance(value, FunctionType | Compiled | staticmethod) and name[:2] != "__":
                setattr(clones[id(kind)], name, clone(value))
    return clones[id(type(model))]()


class _Module:
    """A module whose members are cloned as they are used."""

    def __init__(self, module: ModuleType, clone: Callable[[Any], Any]) -> None:
        self._member = cache(lambda name: clone(getattr(module, name)))

    def __getattr__(self, name: str) -> Any:
        return self._member(name)


def _is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES


def _widened(allocate: Any) -> Callable[..., np.ndarray]:
    def widened(*args: Any, **kwargs: Any) -> np.ndarray:
        array = allocate(*args, **kwargs)
        return array.astype(complex) if array.dtype.kind == "f" else array

    return widened


def _absolute(x: Any) -> Any:
    return x * np.sign(np.real(x)) if np.iscomplexobj(x) else np.abs(x)


def _lottery(distribution: np.ndarray, choice: np.ndarray, grid: np.ndarray) -> np.ndarray:
    cell = np.searchsorted(grid.real[1:-1], choice.real, side="right")
    share = (choice - grid[cell]) / np.diff(grid)[cell]
    share = np.where(share.real < 0, 0, np.where(share.real > 1, 1, share))
    result, rows = np.zeros((len(choice), len(grid)), complex), np.arange(len(choice))[:, None]
    np.add.at(result, (rows, cell), distribution * (1 - share))
    np.add.at(result, (rows, cell + 1), distribution * share)
    return result


_ALLOCATORS = ("empty", "zeros", "ones", "full")
_SUBSTITUTES: dict[Any, Any] = {
    **{
        getattr(np, name + like): _widened(getattr(np, name + like))
        for name in _ALLOCATORS
        for like in ("", "_like")
    },
    abs: _absolute,
    np.abs: _absolute,
    # Clones of these would work too, but their loops would take most of the time.
    blocks.mix: np.matmul,
    blocks.integrate: lambda distribution, values: np.multiply(distribution, values).sum(),
    blocks.lottery: _lottery,
}
