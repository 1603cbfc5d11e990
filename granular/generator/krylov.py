"""The local linear solver: preconditioned BiCGSTAB (van der Vorst 1992), on threads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from common.native.jit import kernel
from common.running.machine import in_parallel
from granular.generator.preconditioner import Preconditioned
from granular.generator.solving import Correction, LinearSolver


class Bicgstab(LinearSolver):
    """BiCGSTAB with its vector updates fused, so that each passes over memory once."""

    n_vectors = 6

    def _iterate(self, system: Preconditioned, reduction: float, most: int) -> Correction:
        r, x, shadow, p, v, t = self._vectors

        def each(update: Callable[..., Any], *given: Any) -> tuple[float, float]:
            """Run a kernel on each thread's span of the vectors, and add up its two sums."""

            def on(span: slice) -> Any:
                return update(
                    *[a[span].ravel() if np.ndim(a) else system.precision(a) for a in given]
                )

            sums = [pair or (0.0, 0.0) for pair in in_parallel(on, system.spans)]
            return sum(pair[0] for pair in sums), sum(pair[1] for pair in sums)

        each(np.ndarray.fill, x, 0.0)
        products, goal = 0, None
        while True:  # A breakdown restarts from the solution so far.
            rho = size = each(_begin, r, shadow, p)[0]
            goal = reduction**2 * size if goal is None else goal
            restarted_at = products
            while size > goal and products < most:
                if self.watch and products:
                    self.watch(lambda: system.leave(x, np.empty(self.operator.shape)))
                system.multiply(p, v)
                products += 1
                angle, length = each(_dots, v, shadow)
                if not abs(angle) > 1e-14 * np.sqrt(length) * np.sqrt(size):
                    break
                alpha = rho / angle
                size = each(_advance, x, r, p, v, shadow, alpha)[1]
                if size <= goal:
                    break
                system.multiply(r, t)
                products += 1
                angle, length = each(_dots, t, r)
                if not abs(angle) > 0:
                    break
                omega, previous = angle / length, rho
                rho, size = each(_advance, x, r, r, t, shadow, omega)
                if not abs(rho) > 0 or size <= goal:
                    break
                each(_turn, p, r, v, rho / previous * alpha / omega, omega)
            if size <= goal:
                return Correction(x, products, None)
            if products >= most or products <= restarted_at + 1:
                cause = "stalled" if products >= most else "broke down"
                return Correction(x, products, f"BiCGSTAB {cause}")


def _begin(r: np.ndarray, shadow: np.ndarray, p: np.ndarray) -> tuple[float, float]:
    shadow[:] = p[:] = r
    return _dots(r, r)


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
def _turn(p: np.ndarray, r: np.ndarray, v: np.ndarray, beta: float, omega: float) -> None:
    for i in range(len(p)):
        p[i] = r[i] + beta * (p[i] - omega * v[i])
