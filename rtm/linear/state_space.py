"""The solution ``x(t) = transition x(t-1) + impact u(t)`` of a linear system, by QZ."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from common.errors import AccuracyWarning, ConvergenceError, callers_level
from rtm.interface.equations import unstack
from rtm.linear import qz
from rtm.linear.expansion import Expansion

CLOSE_TO_ONE = 1e-4


class Matrices(NamedTuple):
    """The solution's two matrices."""

    transition: np.ndarray
    impact: np.ndarray


class _Part(NamedTuple):
    """What one shock does in the long run."""

    variance: np.ndarray  # Of the states, leaving out any unit root.
    wanders: np.ndarray  # Whether it moves each variable for good.


class StateSpace:
    """A system's verdict and roots and, if it has a unique solution, what follows from that."""

    def __init__(self, expansion: Expansion) -> None:
        self.steady, self.derivatives = expansion.steady, expansion.derivatives
        balanced, self._units = expansion.balanced()
        found = qz.solve_sims(*_canonical_form(balanced))
        matrices, residual = _solution(balanced, found)
        if not found.excess and not residual < 1e-7:
            # Coefficients that are mere rounding errors can spoil the balance.
            again = qz.solve_sims(*_canonical_form(expansion))
            unscaled, missed = _solution(expansion, again)
            if missed < 1e-7:
                found, matrices, residual = again, unscaled, missed
                self._units = np.ones(len(self._units))
        if found.verdict == qz.UNIQUE and not residual < 1e-7:
            raise ConvergenceError(
                f"The linear solution misses its equations by {residual:.1e}: they are too close "
                "to singular. Drop the variables that are nearly redundant.",
                residual=residual,
            )
        self.verdict, self.roots, self.excess = found.verdict, found.roots, found.excess
        self._transition, self._impact = matrices
        if len(close := found.roots[np.abs(found.roots - 1) < CLOSE_TO_ONE]):
            warn_of_unit_root(f"A root of {close[0]:.8f}")

    @property
    def dense(self) -> "StateSpace":
        """The form that has matrices and roots, which is this one."""
        return self

    @property
    def detail(self) -> str:
        """What the explanation of the verdict may add to it."""
        largest = self.roots[self.roots < qz.STABLE_BELOW].max(initial=0.0)
        if self.verdict == qz.SINGULAR:
            return "an equation is redundant, or a variable unused"
        return f"its largest root is {largest:.4f}"

    @cached_property
    def matrices(self) -> Matrices:
        """The solution in the user's units."""
        units = self._units[:, None]
        transition, impact = units * self._transition / units.T, units * self._impact
        transition.flags.writeable = impact.flags.writeable = False
        return Matrices(transition, impact)

    @property
    def states(self) -> list[str]:
        """The variables whose last values matter."""
        matters = unstack(np.atleast_2d(self._transition.any(axis=0)), self.steady)
        return [name for name, entries in matters.items() if entries.any()]

    @cached_property
    def rounding(self) -> np.ndarray:
        """For each variable that is a number, the size of a deviation that is rounding error."""
        levels = [abs(x) for x in self.steady.values() if not x.ndim]
        natural = self._units[self._numbers] * np.abs(self._impact).max(initial=0.0)
        return 1e-10 * np.maximum(natural, np.multiply(levels, 1e-2))

    def paths(
        self, draws: np.ndarray, before: Mapping[str, np.ndarray], arrays: bool
    ) -> dict[str, np.ndarray]:
        """Return every variable's path. The `arrays` come whether or not they are wanted."""
        states, on_states = self._states
        path = draws @ self._impact.T
        state = (np.concatenate(list(before.values()), None) / self._units)[states]
        lagged, step = np.empty((len(path), len(states))), on_states[states]
        for t in range(len(path)):
            lagged[t], state = state, step @ state + path[t, states]
        return unstack((path + lagged @ on_states.T) * self._units, self.steady)

    def covariance(self, shock: int, lag: int) -> np.ndarray:
        """Return one shock's part in the covariances of the numbers; NaN where there is none."""
        (states, on_states), impact, rows = self._states, self._impact[:, shock], self._numbers
        variance, wanders = self._parts[shock]
        with_all = on_states @ (variance @ on_states[rows].T) + np.outer(impact, impact[rows])
        for _ in range(lag):
            with_all = on_states @ with_all[states]
        units = np.where(wanders, np.nan, self._units)[rows]
        return with_all[rows] * np.outer(units, units)

    @cached_property
    def _numbers(self) -> list[int]:
        places = unstack(np.arange(len(self._units)), self.steady)
        return [int(places[name]) for name, x in self.steady.items() if not x.ndim]

    @cached_property
    def _states(self) -> tuple[np.ndarray, np.ndarray]:
        """The variables that matter for the next period, and their columns of `transition`."""
        states = np.flatnonzero(self._transition.any(axis=0))
        return states, self._transition[:, states]

    @cached_property
    def _parts(self) -> list[_Part]:
        states, on_states = self._states
        step, impact = on_states[states], self._impact[states]
        wanders = np.zeros(self._impact.shape, bool)
        if (variances := _variances(step, impact)) is None:
            lasting, count = _unit_root_projection(step)
            moved = lasting @ impact
            for _ in range(count):
                wanders |= np.abs(on_states @ moved) > 1e-8 * np.abs(self._impact).max(axis=0)
                moved = step @ moved
            variances = _variances(step - step @ lasting, impact - lasting @ impact)
        if variances is None:
            raise ConvergenceError("The variances could not be summed: a root is too near one.")
        return [_Part(*part) for part in zip(variances, wanders.T, strict=True)]


def warn_of_unit_root(root: str) -> None:
    """Warn that the root described is nearly one."""
    message = f"{root} is so close to one that the verdict may turn on rounding."
    warnings.warn(message, AccuracyWarning, stacklevel=callers_level())


def _canonical_form(expansion: Expansion) -> tuple[np.ndarray, ...]:
    """Give each equation that looks ahead a forecast error.

    It is dated back one period if it can be. If it also looks back, it gets a variable for its
    expectation.
    """
    ahead = expansion.future.any(axis=1)
    behind = expansion.past.any(axis=1) | expansion.shocks.any(axis=1)
    dated, both = np.flatnonzero(ahead & ~behind), np.flatnonzero(ahead & behind)
    n, m = len(expansion.now), len(both)
    size = np.abs(expansion.future[both]).max(axis=1, initial=0.0)
    G0, G1 = np.zeros((2, n + m, n + m))
    G0[:n, :n], G0[n:, :n] = expansion.now, expansion.future[both] / size[:, None]
    G0[both, n + np.arange(m)] = size
    G1[:n, :n], G1[n:, n:] = -expansion.past, np.eye(m)
    G0[dated, :n], G1[dated, :n] = expansion.future[dated], -expansion.now[dated]
    Psi = np.vstack([-expansion.shocks, np.zeros((m, len(expansion.innovations)))])
    return G0, G1, Psi, np.eye(n + m)[:, np.append(dated, n + np.arange(m))]


def _solution(expansion: Expansion, found: qz.Sims) -> tuple[Matrices, float]:
    """Return the solution without the expectations, and how far it misses the equations."""
    if found.G is None or found.H is None:
        return Matrices(np.empty((0, 0)), np.empty((0, 0))), np.inf
    n = len(expansion.now)
    transition, impact = found.G[:n, :n] * expansion.past.any(axis=0), found.H[:n].copy()
    solved, given = np.hstack([transition, impact]), np.hstack([expansion.past, expansion.shocks])
    on_now = expansion.now + expansion.future @ transition
    terms = np.abs(on_now) @ np.abs(solved).max(axis=1) + np.abs(given).max(axis=1)
    misses = np.abs(on_now @ solved + given).max(axis=1)
    residual = (misses / np.maximum(terms, 1e-6 * terms.max() or 1.0)).max()
    return Matrices(transition, impact), residual


@np.errstate(over="ignore", invalid="ignore")
def _variances(step: np.ndarray, impact: np.ndarray) -> list[np.ndarray] | None:
    """Sum each shock's series of covariances, doubling the number of terms at each round."""
    # Factors of the variances stay narrow, since few directions are ever reached.
    factors, power = [column[:, None] for column in impact.T], step
    for _ in range(30):
        added = [power @ factor for factor in factors]
        pairs = list(zip(factors, added, strict=True))
        if all(np.abs(a).max(initial=0) <= 1e-13 * np.abs(f).max(initial=0) for f, a in pairs):
            return [factor @ factor.T for factor in factors]
        if not all(np.abs(a).max(initial=0) < 1e100 for a in added):
            break
        factors, power = [_compress(np.hstack(pair)) for pair in pairs], power @ power
    return None


def _compress(factor: np.ndarray) -> np.ndarray:
    left, sizes, _ = np.linalg.svd(factor, full_matrices=False)
    return (left * sizes)[:, sizes >= 1e-15 * sizes.max(initial=0.0)]


def _unit_root_projection(step: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the matrix that keeps the part of a state that never fades, and that part's rank."""
    T, Z, k = linalg.schur(step, sort=lambda a, b: np.hypot(a, b) > 2 - qz.STABLE_BELOW)
    coupling = np.zeros((k, len(T) - k))
    if coupling.size:
        coupling = linalg.solve_sylvester(T[:k, :k], -T[k:, k:], T[:k, k:])
    return Z[:, :k] @ np.hstack([np.eye(k), coupling]) @ Z.T, k
