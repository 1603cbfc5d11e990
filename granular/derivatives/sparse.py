"""Linear systems with a written-out matrix that is close to a generator."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, bicgstab, lgmres, splu

from common.errors import ConvergenceError
from common.native.jit import kernel

# Factors fill in fast, since a histogram has many neighbours.
MOST_FACTORISED = 600
REDUCTION = 1e-10


class SparseSolver:
    """Solves ``matrix @ x = b``: by factors if it is small, else by Gauss-Seidel and BiCGSTAB."""

    def __init__(self, matrix: csr_array) -> None:
        self.matrix, self._factors = csr_array(matrix), None
        if matrix.shape[0] <= MOST_FACTORISED:
            try:
                self._factors = splu(self.matrix.tocsc())
            except RuntimeError:
                raise ConvergenceError("The equilibrium's equations are singular.") from None

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Return the solution, or raise `ConvergenceError`."""
        if self._factors is not None:
            return self._factors.solve(b)
        if not (size := np.linalg.norm(b)):
            return np.zeros(len(b))
        A, b = self.matrix, b / size  # SciPy's tests for a breakdown are absolute.
        A.sum_duplicates()
        arrays = A.indptr, A.indices, A.data, A.diagonal()
        sweep = LinearOperator(A.shape, lambda r: _precondition(*arrays, r), dtype=float)
        for method, most in ((bicgstab, 2000), (lgmres, 200)):
            x = method(A, b, rtol=REDUCTION, maxiter=most, M=sweep)[0]
            if (residual := np.linalg.norm(A @ x - b)) <= 100 * REDUCTION:
                return x * size
        raise ConvergenceError(
            f"A linear solve for the derivatives stalled at a residual of {residual:.1e}.",
            residual=float(residual),
        )


def poisson_solver(generator: csr_array, p: np.ndarray) -> SparseSolver:
    """Return a solver for ``generator @ u = b``, where b has mean zero under the stationary p.

    The solution is found up to a constant. Iterations do not mind that, but factors need it fixed.
    """
    if len(p) > MOST_FACTORISED:
        return SparseSolver(generator)
    at, size = [int(p.argmax())], np.abs(generator.data).max(initial=0.0) or 1.0
    return SparseSolver(generator - csr_array(([size], (at, at)), generator.shape))


@kernel
def _precondition(
    first: np.ndarray, columns: np.ndarray, entries: np.ndarray, diagonal: np.ndarray, r: np.ndarray
) -> np.ndarray:
    """Take one symmetric Gauss-Seidel step from zero. Each row's columns must be in order."""
    x = np.zeros(len(r))
    for row in range(len(r)):
        total, k = r[row], first[row]
        while k < first[row + 1] and columns[k] < row:
            total -= entries[k] * x[columns[k]]
            k += 1
        x[row] = total / diagonal[row] if diagonal[row] else 0.0
    for row in range(len(r) - 1, -1, -1):
        total, k = 0.0, first[row + 1] - 1
        while k >= first[row] and columns[k] > row:
            total += entries[k] * x[columns[k]]
            k -= 1
        x[row] -= total / diagonal[row] if diagonal[row] else 0.0
    return x
