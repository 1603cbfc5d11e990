"""The two methods that need no solver: doing nothing, and projecting the exact solution."""

from collections.abc import Iterable, Sequence

import numpy as np

from common.parameters.declaring import check_count
from granular.analysis.distributions import stationary_distribution
from granular.comparison.methods.needs import cells_of, require_states, spends_income
from granular.comparison.policies import Approximation, States
from granular.interface.checks import statistics_of
from granular.solution.result import Solution
from granular.solver.solve import solve


def hand_to_mouth(states: States) -> Approximation:
    """Act as if every controlled move were barred: the floor that every method should beat."""
    require_states("hand_to_mouth", states)
    return Approximation(states.idle(), unknowns=0)


def projection(
    states: States,
    exact: Solution | None = None,
    *,
    moments: int = 1,
    statistics: Sequence[str] | None = None,
) -> Approximation:
    """Fit the exact solution on the economy's statistics, as van Binsbergen and Opp do.

    There is one fit for each own bucket, aggregate state and exogenous count, weighted by
    stationary probability. It is of consumption where groups spend an income, and else of values.

    Parameters
    ----------
    states : States
    exact : Solution, optional
        If it is left out, the economy is solved.
    moments : int
        1 fits on means; 2 adds the variance of the first statistic across groups, and 3 its third
        central moment.
    statistics : sequence of str, optional
        Bucket attributes to use in place of the economy's own statistics.
    """
    require_states("projection", states)
    moments, economy, team = check_count("moments", moments), states.economy, states.space.team
    attributes = list(statistics_of(economy, statistics).values())
    exact = exact or solve(economy, restriction=states.restriction, comm=team.given)
    shares = states.histograms / economy.n_groups
    means = [shares @ attribute for attribute in attributes]
    spread = attributes[0] - means[0][:, None]
    central = [(shares * spread**k).sum(axis=1) for k in range(2, moments + 1)]
    regressors = np.column_stack([*means, *central])[states.histogram]
    # The floor gives panels that are never visited a fit too.
    weights = states.weights(stationary_distribution(exact)) + 1e-300
    of_consumption = spends_income(economy, dict(exact.policies), states)
    target = exact.policies["consumption"] if of_consumption else exact.values
    cell, n = cells_of(states), regressors.shape[1]
    n_cells = team.max(int(cell.max(initial=-1))) + 1

    def by_cell(w: np.ndarray, columns: Iterable[np.ndarray]) -> np.ndarray:
        """Add up weighted columns within each cell; shape (cells, columns)."""
        return team.sum(np.column_stack([np.bincount(cell, w * x, n_cells) for x in columns]) + 0.0)

    fitted, squares = np.empty(states.shape), np.zeros(2)
    for z in range(states.shape[1]):
        w = weights[:, z] / by_cell(weights[:, z], [np.ones(1)])[cell, 0]
        x = regressors - by_cell(w, regressors.T)[cell]
        level = by_cell(w, [target[:, z]])[cell, 0]
        y = target[:, z] - level
        covariance = by_cell(w, (a * b for a in x.T for b in x.T)).reshape(-1, n, n)
        slopes = np.linalg.pinv(covariance + 1e-14 * np.eye(n)) @ by_cell(w * y, x.T)[..., None]
        explained = (x * slopes[cell, :, 0]).sum(axis=1)
        fitted[:, z] = level + explained
        squares += [(weights[:, z] * gap**2).sum() for gap in (y - explained, y)]
    unexplained, total = team.sum(squares)
    claim = {"R^2": 1 - unexplained / total} if total > 1e-24 else {}
    unknowns = n_cells * states.shape[1] * (n + 1)
    if of_consumption:
        return Approximation(fitted, claim, unknowns)
    return Approximation(None, claim, unknowns, values=fitted)
