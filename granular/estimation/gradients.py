"""Exact gradients of stationary moments, by the adjoint method."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from common.errors import InputError
from common.parameters.declaring import unknown_name
from common.running.machine import within_memory
from granular.analysis import distributions
from granular.derivatives.equations import Adjoint, Equations
from granular.derivatives.events import Events
from granular.derivatives.responses import NotDifferentiable
from granular.derivatives.sparse import SparseSolver, poisson_solver
from granular.estimation.parameters import Free, Wanted, one_by_one
from granular.estimation.trials import Measure, Trials
from granular.interface.checks import vacant_of
from granular.solution.result import Solution

if TYPE_CHECKING:
    import pandas as pd


@within_memory()
def moment_gradients(
    solution: Solution, parameters: Wanted, *, moments: str | Sequence[str] | None = None
) -> "pd.DataFrame":
    """Return the derivatives of stationary moments, with a row for each and a column a parameter.

    They allow for the response of every group. Each moment takes two linear solves, however many
    the parameters. In an economy with trades, and under MPI, whole solves are differenced.

    Parameters
    ----------
    solution : Solution
    parameters : str or sequence of str
        Names such as ``"depreciation"`` or ``"productivity[0]"``.
    moments : str or sequence of str, optional
        Names that `granular.moments` returns; by default, all of them.

    Examples
    --------
    >>> import granular
    >>> solution = granular.solve(granular.EntryGame())
    >>> slopes = granular.moment_gradients(solution, ["entry", "rivalry"], moments="mean_firms")
    >>> slopes.loc["mean_firms"].round(4).tolist()
    [-0.0492, 1.6304]
    """
    import pandas as pd

    known, free = (
        distributions.moments(require_equilibrium(solution)),
        Free(solution.economy, parameters),
    )
    names = [moments] if isinstance(moments, str) else list(known if moments is None else moments)
    for name in names:
        if name not in known:
            raise unknown_name("moment", name, known)

    def measure(moved: Solution) -> np.ndarray:
        found = distributions.moments(moved)
        return np.array([found[name] for name in names])

    try:
        slopes = exact_moment_gradients(solution, free.names, names)
    except NotDifferentiable:
        slopes = trials_near(solution, free, measure).jacobian(free.first)
    return pd.DataFrame(slopes, pd.Index(names, name="moment"), free.names)


def require_equilibrium(solution: Solution) -> Solution:
    """Return a solution, if it is one that converged."""
    if not isinstance(solution, Solution):
        raise InputError(f"A solution from solve or load is needed, not {solution!r:.60}.")
    if type(solution) is not Solution or not solution.converged:
        raise InputError(f"Derivatives need an equilibrium, and this is none: {solution!r}")
    return solution


def trials_near(solution: Solution, free: Free, measure: Measure) -> Trials:
    """Return trials that follow the equilibrium of a solution."""
    options = {"start": solution, "restriction": solution.restriction}
    return Trials(free, measure, options | {"comm": solution.space.team.given})


def adjoint_of(
    solution: Solution, parameters: Sequence[str], variables: Sequence[str] = ()
) -> Adjoint:
    """Linearise an equilibrium in its values and in some parameters."""
    if solution.space.team.size > 1:
        raise NotDifferentiable("The adjoint method needs the whole solution in one process.")
    economy, values = solution.economy, np.array(solution.values).ravel()
    events = Events(solution.space, vacant_of(economy), solution.values.shape[1])
    equations = Equations(economy, events, values, variables)
    if not np.abs(equations.errors).max() <= 100 * solution.tolerance + 1e-8 * np.abs(values).max():
        raise NotDifferentiable("The values do not solve the equations that would be linearised.")
    return Adjoint(equations, one_by_one(economy, parameters))


class LongRun:
    """How a mean under the stationary distribution depends on the rates of the chain."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.p = solution, distributions.stationary_distribution(solution).ravel()

    def by_edge(self, series: np.ndarray, adjoint: Adjoint) -> np.ndarray:
        """Return the derivative of ``p @ series`` in the rate of each of the adjoint's edges."""
        gap = self.p @ series - series
        ahead = self._solver.solve(gap - self.p @ gap)  # The expected excess, over all time.
        return self.p[adjoint.source] * (ahead[adjoint.target] - ahead[adjoint.source])

    @cached_property
    def _solver(self) -> SparseSolver:
        return poisson_solver(self.solution.generator(aggregate=True), self.p)


def by_unknown(solution: Solution, name: str, by_state: np.ndarray) -> np.ndarray:
    """Share out a derivative in a variable's series among the unknowns that it averages."""
    histogram, bucket = solution.space.rows()
    counts = solution.histograms * _counted(solution, name)
    shares = counts[histogram, bucket] / np.maximum(counts.sum(axis=1), 1)[histogram]
    return (by_state.reshape(len(counts), -1)[histogram] * shares[:, None]).ravel()


def exact_moment_gradients(
    solution: Solution, parameters: Sequence[str], moments: Sequence[str]
) -> np.ndarray:
    """Return the gradients of some moments by the adjoint method; shape (moments, parameters)."""
    names = [solution.economy.aliases.get(name, name) for name in moments]
    of = {f"{stat}_{x}": x for x in solution.reported for stat in ("mean", "sd")}
    adjoint = adjoint_of(solution, parameters, [*dict.fromkeys(of[x] for x in names if x in of)])
    long_run, rows, shares = LongRun(solution), [], distributions.shares_at_limits(solution)
    for name in names:
        if name not in of and name not in shares:
            raise NotDifferentiable(f"The moment {name} is no mean or standard deviation.")
        series = solution.series(of[name]) if name in of else shares[name]
        series = np.broadcast_to(series, (len(series), solution.values.shape[1])).astype(float)
        counted = _counted(solution, of.get(name, "")) | (name == "probability_at_limits")
        # A state counts by its groups, if the series is defined there.
        size = (solution.histograms[:, counted].sum(axis=1)[:, None] * ~np.isnan(series)).ravel()
        size, series = size / (long_run.p @ size or np.nan), np.nan_to_num(series).ravel()
        weights = long_run.p * size
        in_p, in_series = size * (gap := series - weights @ series), weights
        if name.startswith("sd_"):
            sd = np.sqrt(weights @ gap**2)
            sd = sd if sd > 1e-12 * abs(weights @ series) else np.inf  # A constant stays one.
            in_p, in_series = size * (gap**2 - weights @ gap**2) / (2 * sd), weights * gap / sd
        if not np.isfinite(in_p).all():
            rows.append(np.full(len(parameters), np.nan))
            continue
        direct = {of[name]: by_unknown(solution, of[name], in_series)} if name in of else {}
        rows.append(adjoint.gradient(long_run.by_edge(in_p, adjoint), direct))
    return np.array(rows)


def _counted(solution: Solution, name: str) -> np.ndarray:
    """Tell which buckets a variable is averaged over: all, unless it is a group's own."""
    return ~vacant_of(solution.economy) | (name in solution.aggregates | solution.prices)
