"""What all linear solvers share: the choice between single and double precision.

Policy iteration measures its errors in double precision and asks only for rough corrections, so
single precision usually serves, at half the memory and over twice the speed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from granular.generator.operator import Operator
from granular.generator.preconditioner import Preconditioned, Swept

MAX_PRODUCTS, MAX_SINGLE_PRODUCTS = 2000, 300
#: Called on all ranks between the steps of a long computation, with a function that returns the
#: result so far. It may save that, and may raise `Interrupted`.
Watch = Callable[[Callable[[], np.ndarray]], None]
#: A solution, the products that it took, and any failure.
Outcome = tuple[Swept, int, str | None]
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)


class Correction(NamedTuple):
    """The outcome of a linear solve."""

    step: np.ndarray
    products: int
    failure: str | None


class LinearSolver(ABC):
    """What a back end supplies, for one operator whose rates may change between calls.

    Attributes
    ----------
    system : Preconditioned or None
        That of the last solve.
    """

    watch: Watch | None = None

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.system: Preconditioned | None = None
        self._vectors: list[np.ndarray] = []
        self._single_failed = False

    def solve(self, rhs: np.ndarray, reduction: float) -> Correction:
        """Solve ``A x = rhs`` until the residual has shrunk by `reduction`, and put x in `rhs`."""
        A, products = self.operator, 0
        # A sample gives the scale. Were it too small, single precision would overflow and fail.
        largest = A.team.max(_largest(rhs[:: len(rhs) // 10_007 + 1])) or A.team.max(_largest(rhs))
        if not self._single_failed and self._single_serves(largest, reduction):
            correction = self._solve_in(np.float32, rhs, largest, reduction)
            if not correction.failure:
                return correction
            self._single_failed, products = True, correction.products
        step, more, failure = self._solve_in(np.float64, rhs, A.team.max(_largest(rhs)), reduction)
        return Correction(step, products + more, failure)

    def close(self) -> None:
        """Free the work space."""
        self.system, self._vectors = None, []

    @property
    @abstractmethod
    def n_vectors(self) -> int:
        """How many vectors `_iterate` needs."""

    @abstractmethod
    def _iterate(self, system: Preconditioned, reduction: float, most: int) -> Outcome:
        """Solve `system`, in `most` products, for the right-hand side in the first vector."""

    def _solve_in(
        self, precision: type, rhs: np.ndarray, largest: float, reduction: float
    ) -> Correction:
        """A failure in single precision leaves `rhs` as it was."""
        if not self.system or self.system.precision is not precision:
            self.system, self._vectors = None, []  # First free the others.
            self.system = Preconditioned(self.operator, precision)
            self._vectors = [self.system.vector() for _ in range(self.n_vectors)]
        system, single = self.system, precision is np.float32
        system.factorise()
        system.enter(rhs, largest, self._vectors[0])
        most = MAX_SINGLE_PRODUCTS if single else MAX_PRODUCTS
        x, products, failure = self._iterate(system, reduction, most)
        return Correction(rhs if failure and single else system.leave(x, rhs), products, failure)

    def _single_serves(self, largest: float, reduction: float) -> bool:
        """Rounding perturbs the outflows, and only the shift keeps A from being singular."""
        A = self.operator
        if not (A.edges.landing.shape[1] and 1e-12 < A.shift < 1e12 and largest < 1e20):
            return False
        switching = -float(A.switching.diagonal().min())
        total, count = A.team.sum(np.array([A.outflow.sum(), A.outflow.size]))
        fastest = A.team.max(float(A.outflow.max(initial=0.0)))
        # A few fast states do little harm, since the next correction mends theirs at once.
        stiffness = (max(total / count, fastest / 100) + switching) / A.shift
        return bool(_SINGLE_ROUNDING * max(2 * stiffness, 100) < min(reduction, 0.01))


def _largest(x: np.ndarray) -> float:
    return float(max(x.max(initial=0.0), -x.min(initial=0.0)))
