"""How a solve reports that it did or did not converge."""

import warnings
from typing import Any

from common.errors import AccuracyWarning, ConvergenceError


def verdict(residual: float, iterations: int, tolerance: float, failure: str | None) -> str:
    """Return a sentence on how a solve ended."""
    state = f"residual {residual:.1e} after {iterations} iterations"
    if failure is None and residual <= tolerance:
        return f"Converged: {state}."
    return f"Not converged ({state}, tolerance {tolerance:g}): {failure}."


def insist(solution: Any, strict: bool) -> bool:
    """Tell whether a solution converged. If not, raise, or unless `strict` only warn."""
    if solution.converged:
        return True
    if strict:
        raise ConvergenceError(solution.verdict, residual=solution.residual, solution=solution)
    warnings.warn(solution.verdict, AccuracyWarning, stacklevel=4)
    return False
