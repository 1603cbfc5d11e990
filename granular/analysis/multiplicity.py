"""A seeded search for the symmetric equilibria of an economy."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from common.errors import AccuracyWarning, ConvergenceError, InputError
from common.parameters.declaring import check_count
from common.running.progress import Progress
from granular.derivatives.equations import Equations
from granular.derivatives.events import Events
from granular.derivatives.responses import NotDifferentiable
from granular.derivatives.sparse import MOST_FACTORISED, SparseSolver
from granular.interface.checks import vacant_of
from granular.interface.economy import Economy
from granular.solution.result import Solution
from granular.solver.solve import solve
from granular.states.restriction import Restriction

NEWTON_STEPS = 25


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria:
    """The distinct equilibria that `equilibria` found. There may be others.

    Attributes
    ----------
    solutions : tuple of Solution
        First the one that `solve` finds with no start, if it finds one; then by mean value.
    eigenvalues : tuple of float
        For each, the largest real part of an eigenvalue of policy iteration around it. NaN in an
        economy with trades, where it is not known.
    starts : int
    """

    solutions: tuple[Solution, ...]
    eigenvalues: tuple[float, ...]
    starts: int

    @property
    def stable(self) -> tuple[bool | None, ...]:
        """Whether groups that keep moving a little towards their best response return to each."""
        return tuple(None if np.isnan(x) else x < 1 for x in self.eigenvalues)

    def __repr__(self) -> str:
        lines = [f"{'':3}{'mean value':>14}{'eigenvalue':>12}  stable"]
        for k, (solution, x, stable) in enumerate(
            zip(self.solutions, self.eigenvalues, self.stable, strict=True)
        ):
            verdict = {True: "yes", False: "no", None: "unknown"}[stable]
            lines.append(f"{k:<3}{solution.values.mean():14.6g}{x:12.3f}  {verdict}")
        found = f"{self.starts} starts found {len(self.solutions)}."
        return "\n".join([*lines, f"{found} There may be other equilibria, and asymmetric ones."])


def equilibria(
    economy: Economy,
    *,
    starts: int = 30,
    seed: int = 0,
    restriction: Restriction | None = None,
    tolerance: float = 1e-9,
    progress: bool | None = None,
) -> Equilibria:
    """Search for symmetric equilibria from random values. It cannot show that there are no more.

    From each start it runs policy iteration, and also Newton's method, which can reach an
    equilibrium that repels policy iteration.

    Parameters
    ----------
    economy : Economy
    starts : int
    seed : int
    restriction, tolerance, progress
        As for `solve`.

    Raises
    ------
    ConvergenceError
        If no start leads to an equilibrium.

    Examples
    --------
    >>> import granular
    >>> game = granular.EntryGame(n_groups=8, n_demand=2, demand_rate=0.1, rivalry=1, demand=-8)
    >>> granular.equilibria(game).stable
    (True, False, True)
    """
    starts, rng = check_count("starts", starts), np.random.default_rng(check_count("seed", seed, 0))
    options: dict[str, Any] = {
        "restriction": restriction,
        "tolerance": tolerance,
        "progress": False,
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Not converged", AccuracyWarning)
        cold = solve(economy, strict=False, **options)
    events = Events(cold.space, vacant_of(economy), cold.values.shape[1])
    found = [cold] if cold.converged else []

    def add(start: np.ndarray | None) -> None:
        if start is not None and not any(_same(start, x.values, tolerance, economy) for x in found):
            with suppress(ConvergenceError, InputError):  # A wild start may have no best response.
                solution = solve(economy, start=start, max_iterations=200, **options)
                if not any(_same(solution.values, x.values, tolerance, economy) for x in found):
                    found.append(solution)

    def equations(values: np.ndarray) -> Equations:
        return Equations(economy, events, values)

    with Progress("Searching", progress) as reporter, np.errstate(all="ignore"):
        for k in range(starts):
            reporter.update(f"start {k + 1} of {starts}, {len(found)} found")
            guess = _random_values(rng, np.nan_to_num(cold.values, posinf=0, neginf=0), events)
            add(guess)
            add(_newton(equations, guess, tolerance))
            if len(found) > 1:  # Stable and unstable ones tend to alternate along a line.
                first, second = (found[i].values.ravel() for i in rng.permutation(len(found))[:2])
                add(_newton(equations, first + rng.random() * (second - first), tolerance))
                add(second + rng.random() * (second - first))
    if not found:
        raise ConvergenceError(
            f"None of {starts} starts led to an equilibrium. From no start: {cold.verdict}",
            residual=cold.residual,
            solution=cold,
        )
    found.sort(key=lambda solution: (solution is not cold, solution.values.mean()))
    eigenvalues = (_eigenvalue(equations, solution.values.ravel()) for solution in found)
    return Equilibria(tuple(found), tuple(eigenvalues), starts)


def _random_values(rng: np.random.Generator, centre: np.ndarray, events: Events) -> np.ndarray:
    """Shift each bucket's values by a random linear function of the state, and add some noise."""
    n_buckets, shares = (
        events.space.counts.shape[1],
        events.space.counts / events.space.tree.n_groups,
    )
    levels = rng.normal(size=(n_buckets, 1)) + rng.normal(size=(n_buckets, events.shape[1])) / 2
    slopes = shares @ rng.normal(size=(n_buckets, n_buckets))
    shift = levels[events.bucket] + slopes[events.histogram, events.bucket, None]
    shift = rng.random() * shift + rng.random() * rng.normal(size=events.shape)
    size = (np.ptp(centre[events.filled]) or 1.0) * 10 ** rng.uniform(-1.5, 0.5)
    return ((rng.random() * centre + size * shift) * events.filled[:, None]).ravel()


def _newton(
    equations: Callable[[np.ndarray], Equations], values: np.ndarray, tolerance: float
) -> np.ndarray | None:
    """Return the values at which Newton's method settles, if it does.

    Its steps are not shortened, since long ones reach equilibria that lie far from the start.
    """
    best, least = None, tolerance
    with suppress(ConvergenceError, InputError):
        for _ in range(NEWTON_STEPS):
            here = equations(values)
            error = np.abs(here.errors).max() / max(1.0, 1e-4 * np.abs(values).max())
            if error < least:
                best, least = values, error
            if not tolerance / 100 < error < np.inf:
                break
            values = values - SparseSolver(here.jacobian).solve(here.errors)
    return best


def _same(first: np.ndarray, second: np.ndarray, tolerance: float, economy: Economy) -> bool:
    apart, size = np.abs(first.ravel() - second.ravel()), np.abs(second.ravel())
    return bool((apart <= 1e3 * tolerance * np.maximum(size, 1 / economy.discount_rate)).all())


def _eigenvalue(equations: Callable[[np.ndarray], Equations], values: np.ndarray) -> float:
    """A round of policy iteration multiplies an error by ``I - inv(fixed_policy) jacobian``."""
    try:
        here, n = equations(np.array(values)), len(values)
        response, solver = here.fixed_policy - here.jacobian, SparseSolver(here.fixed_policy)
        if n <= MOST_FACTORISED:
            return float(np.linalg.eigvals(solver.solve(response.toarray())).real.max())
        one_round = LinearOperator((n, n), lambda x: solver.solve(response @ x), dtype=float)
        start = np.random.default_rng(0).normal(size=n)
        return float(eigs(one_round, 2, which="LR", v0=start, tol=1e-5, maxiter=100)[0].real.max())
    except (NotDifferentiable, ConvergenceError, ArpackError):
        return np.nan
