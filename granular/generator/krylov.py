"""The local linear solver: preconditioned BiCGSTAB (van der Vorst 1992), on threads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from common.native.jit import kernel
from common.running.machine import in_parallel
from granular.generator.preconditioner import Preconditioned, Swept
from granular.generator.solving import LinearSolver, Outcome

#: A vector's products with another and with itself.
Sums = tuple[Any, Any]


class Bicgstab(LinearSolver):
    """BiCGSTAB with its vector updates fused, so that each passes over memory once."""

    n_vectors = 6

    def _iterate(self, system: Preconditioned, reduction: float, most: int) -> Outcome:
        (r, x, shadow, p, v, t), constant, number = self._vectors, 0.0, system.precision

        def each(work: Callable[..., Sums], *given: Any) -> Sums:
            """Work on each thread's span of the vectors, and add up the sums returned."""

            def on(span: slice) -> Sums:
                return work(
                    *[a[span].ravel() if type(a) is np.ndarray else number(a) for a in given]
                )

            with_other, with_itself = zip(*in_parallel(on, system.spans), strict=True)
            return np.float64(sum(with_other)), np.float64(sum(with_itself))

        def advance(length: float, direction: Swept, image: np.ndarray) -> Sums:
            """Take a step. Return the new residual's products with `shadow` and itself."""
            nonlocal constant
            constant += length * direction.constant
            return each(_advance, x, r, length, direction.blocks, image, shadow)

        each(_clear, x)
        products, goal = 0, None
        while True:  # A breakdown restarts from the solution so far.
            rho = size = each(_begin, r, shadow, p)[0]
            goal = reduction**2 * size if goal is None else goal
            restarted_at = products
            while size > goal and products < most:
                if self.watch and products:
                    self.watch(
                        lambda: system.leave(Swept(x, constant), np.empty(self.operator.shape))
                    )
                direction = system.multiply(p, v)
                angle, length = each(_add, v, 1.0, direction.blocks, shadow)
                products += 1
                if not abs(angle) > 1e-14 * np.sqrt(length) * np.sqrt(size):
                    break
                alpha = rho / angle
                size = advance(alpha, direction, v)[1]
                if size <= goal:
                    break
                direction = system.multiply(r, t)
                angle, length = each(_add, t, 1.0, direction.blocks, r)
                products += 1
                if not abs(angle) > 0:
                    break
                omega, previous = angle / length, rho
                rho, size = advance(omega, direction, t)
                if not abs(rho) > 0 or size <= goal:
                    break
                each(_turn, p, r, v, rho / previous * alpha / omega, omega)
            if size <= goal < np.inf:
                return Swept(x, constant), products, None
            if products >= most or products <= restarted_at + 1:
                cause = "stalled" if products >= most else "broke down"
                return Swept(x, constant), products, f"BiCGSTAB {cause}"


def _clear(x: np.ndarray) -> Sums:
    x.fill(0.0)
    return 0.0, 0.0


def _begin(r: np.ndarray, shadow: np.ndarray, p: np.ndarray) -> Sums:
    shadow[:] = p[:] = r
    return _add(p, r.dtype.type(0), r, r)


def _advance(
    x: np.ndarray,
    r: np.ndarray,
    length: float,
    direction: np.ndarray,
    image: np.ndarray,
    shadow: np.ndarray,
) -> Sums:
    _add(x, length, direction, direction)
    return _add(r, -length, image, shadow)


@kernel(reorder_sums=True, allocates=False)
def _add(y: np.ndarray, weight: float, x: np.ndarray, other: np.ndarray) -> Sums:
    """Add ``weight * x`` to `y`, and return its products with `other` and itself."""
    with_other = with_itself = 0.0
    for i in range(len(y)):
        y[i] = new = y[i] + weight * x[i]
        with_other += new * other[i]
        with_itself += new * new
    return with_other, with_itself


@kernel(allocates=False)
def _turn(p: np.ndarray, r: np.ndarray, v: np.ndarray, beta: float, omega: float) -> Sums:
    for i in range(len(p)):
        p[i] = r[i] + beta * (p[i] - omega * v[i])
    return 0.0, 0.0
