"""The two methods that need no solver: doing nothing, and projecting the exact solution."""

from collections.abc import Sequence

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
    states.space.require_whole("projection")
    moments, economy = check_count("moments", moments), states.economy
    attributes = list(statistics_of(economy, statistics).values())
    exact = exact or solve(economy, restriction=states.restriction)
    shares = states.histograms / economy.n_groups
    means = [shares @ attribute for attribute in attributes]
    spread = attributes[0] - means[0][:, None]
    central = [(shares * spread**k).sum(axis=1) for k in range(2, moments + 1)]
    regressors = np.column_stack([*means, *central])[states.histogram]
    # The floor gives panels that are never visited a fit too.
    weights = states.weights(stationary_distribution(exact)) + 1e-300
    of_consumption = spends_income(economy, dict(exact.policies), states)
    target = exact.policies["consumption"] if of_consumption else exact.values
    order = np.argsort(cell := cells_of(states), kind="stable")
    panels = np.split(order, np.flatnonzero(np.diff(cell[order])) + 1)

    fitted, unexplained, total, ridge = (
        np.empty(states.shape),
        0.0,
        0.0,
        np.eye(regressors.shape[1]),
    )
    for rows in panels:
        for z in range(states.shape[1]):
            mass, y = weights[rows, z].sum(), target[rows, z]
            w = weights[rows, z] / mass
            x, level = regressors[rows] - w @ regressors[rows], w @ y
            slopes = np.linalg.pinv((x.T * w) @ x + 1e-14 * ridge) @ (x.T * w) @ (y - level)
            fitted[rows, z] = level + x @ slopes
            unexplained += mass * w @ (y - fitted[rows, z]) ** 2
            total += mass * w @ (y - level) ** 2
    claim = {"R^2": 1 - unexplained / total} if total > 1e-24 else {}
    unknowns = len(panels) * states.shape[1] * (len(ridge) + 1)
    if of_consumption:
        return Approximation(fitted, claim, unknowns)
    return Approximation(None, claim, unknowns, values=fitted)
