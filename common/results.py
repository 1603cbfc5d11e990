"""What all results share: a verdict on convergence, and mappings that cannot be changed."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

from common.errors import AccuracyWarning, ConvergenceError

V = TypeVar("V")


class Frozen(Mapping[str, V]):
    """A read-only copy of a mapping."""

    def __init__(self, items: Mapping[str, V]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> V:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


class Outcome:
    """What every solution works out from its history, so that no flag can contradict it."""

    history: Sequence[Any]
    tolerance: float
    failure: str | None

    @property
    def residual(self) -> float:
        """The error that is left."""
        raise NotImplementedError

    @property
    def iterations(self) -> int:
        """The number of iterations."""
        return len(self.history)

    @property
    def converged(self) -> bool:
        """Whether this is an equilibrium, to within `tolerance`."""
        return self.failure is None and self.residual <= self.tolerance

    @property
    def verdict(self) -> str:
        """A sentence on how the solve ended."""
        state = f"residual {self.residual:.1e} after {self.iterations} iterations"
        if self.converged:
            return f"Converged: {state}."
        return f"Not converged ({state}, tolerance {self.tolerance:g}): {self.failure}."


def insist(solution: Outcome, strict: bool, stacklevel: int = 4) -> bool:
    """Tell whether a solution converged. If not, raise, or unless `strict` only warn."""
    if solution.converged:
        return True
    if strict:
        raise ConvergenceError(solution.verdict, residual=solution.residual, solution=solution)
    warnings.warn(solution.verdict, AccuracyWarning, stacklevel=stacklevel)
    return False
