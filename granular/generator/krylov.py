"""The local linear solver: preconditioned BiCGSTAB (van der Vorst 1992), on threads."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from common.native.jit import kernel
from common.running.machine import in_parallel
from granular.generator.operator import Operator, Preconditioned

MAX_PRODUCTS = 2000
#: Called on all ranks between the steps of a long computation, with a function that returns the
#: result so far. It may save that, and may raise `Interrupted`.
Watch = Callable[[Callable[[], np.ndarray]], None]


class Correction(NamedTuple):
    """The outcome of a linear solve. `step` is valid until the next one."""

    step: np.ndarray
    products: int
    failure: str | None


class LinearSolver(Protocol):
    """What a back end supplies, for one operator whose rates may change between calls."""

    watch: Watch | None

    def solve(self, rhs: np.ndarray, reduction: float) -> Correction:
        """Solve ``A x = rhs`` until the residual has shrunk by `reduction`. Destroys `rhs`."""

    def close(self) -> None:
        """Free the work space."""


class Bicgstab:
    """BiCGSTAB with its vector updates fused, so that each passes over memory once."""

    watch: Watch | None = None

    def __init__(self, operator: Operator) -> None:
        self.system = Preconditioned(operator)
        self._vectors = [np.empty(operator.shape) for _ in range(5)]
        first = operator.edges.first_row * operator.shape[1]
        self._spans = [slice(first[low], first[high]) for low, high in operator.parts]

    def solve(self, rhs: np.ndarray, reduction: float) -> Correction:
        """Solve ``A x = rhs`` until the residual has shrunk by `reduction`. Destroys `rhs`."""
        system, r, (x, shadow, p, v, t) = self.system, rhs, self._vectors
        system.factorise()
        system.enter(r)
        x.fill(0.0)
        products, goal = 0, None
        while True:  # A breakdown restarts from the solution so far.
            shadow[:] = p[:] = r
            rho = size = self._each(_dots, r, r)[0]
            goal = reduction**2 * size if goal is None else goal
            restarted_at = products
            while size > goal and products < MAX_PRODUCTS:
                if self.watch and products:
                    self.watch(lambda: system.leave(x))
                system.multiply(p, v)
                products += 1
                angle, length = self._each(_dots, v, shadow)
                if not abs(angle) > 1e-14 * np.sqrt(length) * np.sqrt(size):
                    break
                alpha = rho / angle
                size = self._each(_advance, x, r, p, v, shadow, scalars=(alpha,))[1]
                if size <= goal:
                    break
                system.multiply(r, t)
                products += 1
                angle, length = self._each(_dots, t, r)
                if not abs(angle) > 0:
                    break
                omega, previous = angle / length, rho
                rho, size = self._each(_advance, x, r, r, t, shadow, scalars=(omega,))
                if not abs(rho) > 0:
                    break
                self._each(_turn, p, r, v, scalars=(rho / previous * alpha / omega, omega))
            if size <= goal:
                return Correction(system.leave(x), products, None)
            if products >= MAX_PRODUCTS or products <= restarted_at + 1:
                cause = "stalled" if products >= MAX_PRODUCTS else "broke down"
                return Correction(system.leave(x), products, f"BiCGSTAB {cause}")

    def close(self) -> None:
        """Free the work space."""
        del self.system, self._vectors

    def _each(
        self, update: Callable[..., Any], *vectors: np.ndarray, scalars: tuple[float, ...] = ()
    ) -> tuple[float, float]:
        """Run a kernel on each thread's span of the vectors, and add up its two sums."""
        flat = [vector.reshape(-1) for vector in vectors]
        sums = in_parallel(lambda span: update(*[a[span] for a in flat], *scalars), self._spans)
        return sum(pair[0] for pair in sums), sum(pair[1] for pair in sums)


@kernel(reorder_sums=True)
def _dots(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    ab = aa = 0.0
    for i in range(len(a)):
        ab += a[i] * b[i]
        aa += a[i] * a[i]
    return ab, aa


@kernel(reorder_sums=True)
def _advance(
    x: np.ndarray,
    r: np.ndarray,
    direction: np.ndarray,
    image: np.ndarray,
    shadow: np.ndarray,
    length: float,
) -> tuple[float, float]:
    """Step along `direction`; return the new residual's products with `shadow` and itself."""
    # Two loops, since `direction` may be `r`, and one loop would then not be vectorised.
    for i in range(len(x)):
        x[i] += length * direction[i]
    rho = size = 0.0
    for i in range(len(x)):
        r[i] -= length * image[i]
        rho += r[i] * shadow[i]
        size += r[i] * r[i]
    return rho, size


@kernel
def _turn(
    p: np.ndarray, r: np.ndarray, v: np.ndarray, beta: float, omega: float
) -> tuple[float, float]:
    for i in range(len(p)):
        p[i] = r[i] + beta * (p[i] - omega * v[i])
    return 0.0, 0.0
