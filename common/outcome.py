"""How a solve reports that it did or did not converge."""

import warnings
from collections.abc import Sequence
from typing import Any

from common.errors import AccuracyWarning, ConvergenceError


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
