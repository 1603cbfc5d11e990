"""The matrix ``shift I - G`` of a generator G, applied straight from its edges."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from common.running.machine import in_parallel
from common.running.team import Team
from granular.generator import sweeps
from granular.generator.edges import Edges, Part
from granular.generator.vacancies import Entries, cancel_entries

LIFT = 2.0  # About where the constant's eigenvalue goes. Chosen by measurement.


class Operator:
    """This process's rows of ``A = diag(outflow) - switching - (rates of the edges)``.

    Vectors have shape (rows, aggregate states). One that A is applied to needs room for the
    ghosts after the rows owned, as made by `padded`.

    Parameters
    ----------
    edges : Edges
    parts : sequence of (int, int)
        The histograms of each thread.
    switching : ndarray, shape (aggregate states, aggregate states)
        The generator of the aggregate state.
    fill_ghosts : callable
        Updates the ghost rows of a padded vector.
    team : Team
    """

    def __init__(
        self,
        edges: Edges,
        parts: Sequence[Part],
        switching: np.ndarray,
        fill_ghosts: Callable[[np.ndarray], None],
        team: Team,
    ) -> None:
        self.edges, self.parts, self.switching = edges, parts, switching
        self.fill_ghosts, self.team = fill_ghosts, team
        n_histograms = parts[-1][1]
        self.shape = (int(edges.first_row[n_histograms]), len(switching))
        self.outflow = np.zeros((n_histograms, len(switching)))
        self.shift = 0.0
        self.width = (0,) * len(switching)
        self.columns = np.array(switching.T[None], float, order="C")
        self.transpose_of: Operator | None = None
        #: The rates of the group that is followed, if it deviates from the others.
        self.own_rate: np.ndarray | None = None
        #: The edges out of vacant buckets, which the group that is followed never takes.
        self.entries: Entries | None = None

    def padded(self) -> np.ndarray:
        """Return a vector of zeros with room for the ghosts."""
        return np.zeros((self.edges.first_row[-1], self.shape[1]))

    def sweep(self, kernel: Callable[..., Any], *args: Any) -> list[Any]:
        """Run one of `sweeps` on all parts at once, and return its result on each."""
        return in_parallel(lambda part: kernel(self.edges, *args, part, self.width), self.parts)

    def balance(self, shift: float) -> None:
        """Set the diagonal so that every row sums to `shift`. Call it when rates have changed."""
        self.shift = float(shift)
        self.sweep(sweeps.add_rates, self.shift, self.outflow)

    def multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        """Compute ``out = A x`` for a padded `x`."""
        self.fill_ghosts(x)
        self.sweep(sweeps.multiply, self.outflow, self.columns, x, out)
        self.add_own_terms(x, out)

    def add_own_terms(self, x: np.ndarray, out: np.ndarray) -> None:
        """Correct ``out = A x`` where the group that is followed moves unlike the others."""
        if self.own_rate is not None:
            self.sweep(sweeps.subtract_deviation, self.own_rate, x, out)
        if self.entries is not None:
            rate = self.edges.rate if self.own_rate is None else self.own_rate
            cancel_entries(self.entries, rate, x, out)


class Preconditioned:
    """``inv(P - L) A inv(P - U) P``, which has its eigenvalues near one and costs as much as A.

    See `granular.solver.sweeps` for the notation. One eigenvalue would stay near zero, that of
    a constant, on which A is only its shift. So each vector stands for a constant too, in
    proportion to its product with `level`. That lifts the eigenvalue, at next to no cost.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self._inverse = np.empty(operator.outflow.shape + operator.shape[1:])
        self._excess, self._level = np.empty((2, *operator.outflow.shape))
        self._weight = 0.0
        self._backward = operator.padded()
        self._forward = np.empty(operator.shape)

    def factorise(self) -> None:
        """Follow a change in the operator's rates."""
        # The factorisation keeps row sums, so a transpose borrows that of its original.
        A = self.operator.transpose_of or self.operator
        blocks = (self._inverse, self._excess, self._level, self._forward)
        squares = sum(A.sweep(sweeps.factorise, A.outflow, A.columns, *blocks))
        if A is self.operator:
            self._weight = LIFT / A.team.sum(squares)
        else:  # Its slow vector is no constant, but the very distribution that is sought.
            self._inverse = self._inverse.transpose(0, 2, 1).copy()

    def enter(self, rhs: np.ndarray) -> None:
        """Turn a right-hand side of A into one of this system, in place."""
        self.operator.sweep(sweeps.solve_lower, self._inverse, rhs)

    def multiply(self, v: np.ndarray, out: np.ndarray) -> None:
        """Apply the preconditioned matrix."""
        t, lift = self._backward, self._sweep_back(v)
        self.operator.fill_ghosts(t)
        deviates = self.operator.own_rate is not None or self.operator.entries is not None
        if deviates:  # The deviation joins the terms that the preconditioner leaves out.
            self._forward.fill(0.0)
            self.operator.add_own_terms(t, self._forward)
        self.operator.sweep(
            sweeps.sweep_forward,
            self._inverse,
            self._excess,
            self._level,
            lift,
            _frozen(v),
            t,
            self._forward,
            deviates,
            out,
        )

    def leave(self, v: np.ndarray) -> np.ndarray:
        """Turn a solution of this system into one of A, valid until the next call."""
        lift, x = self._sweep_back(v), self._backward[: len(v)]
        if lift:
            x += lift / self.operator.shift
        return x

    def _sweep_back(self, v: np.ndarray) -> float:
        """Return the constant that goes with `v`, times the shift."""
        A = self.operator
        products = A.sweep(
            sweeps.sweep_back, self._inverse, self._level, _frozen(v), self._backward
        )
        return self._weight and self._weight * A.team.sum(sum(products))


def _frozen(vector: np.ndarray) -> np.ndarray:
    """PETSc's input is read-only; making all input so saves compiling the sweeps twice."""
    view = vector.view()
    view.flags.writeable = False
    return view
