"""The two methods that need no solver: consuming one's income, and projecting the exact policy."""

import numpy as np

from common.parameters.declaring import check_count
from granular.analysis.distributions import stationary_distribution
from granular.comparison.policies import Approximation, States
from granular.solution.result import Solution


def hand_to_mouth(states: States) -> Approximation:
    """Consume all income: the floor that every method should beat."""
    return Approximation(states["income"], unknowns=0)


def projection(states: States, exact: Solution, *, moments: int = 1) -> Approximation:
    """Fit the exact consumption policy on moments of capital, as van Binsbergen and Opp do.

    There is one fit for each own bucket, aggregate state and number unemployed, weighted by
    stationary probability. Its error is what those moments leave out.

    Parameters
    ----------
    states : States
    exact : Solution
    moments : int
        1 fits on Kbar; 2 adds the variance of capital across groups, 3 its third central moment.
    """
    moments, economy = check_count("moments", moments), states.economy
    capital, shares = economy.buckets()["capital"], states.histograms / economy.n_groups
    mean = shares @ capital
    central = [(shares * (capital - mean[:, None]) ** k).sum(axis=1) for k in range(2, moments + 1)]
    regressors = np.column_stack([mean, *central])[states.histogram]
    # The floor gives panels that are never visited a fit too.
    weights = states.weights(stationary_distribution(exact)) + 1e-300
    consumption = exact.policies["consumption"]
    panel = states["n_unemployed"][:, 0].astype(int) * len(capital) + states.bucket
    order = np.argsort(panel, kind="stable")
    panels = np.split(order, np.flatnonzero(np.diff(panel[order])) + 1)

    fitted, unexplained, total = np.empty(states.shape), 0.0, 0.0
    for rows in panels:
        for z in range(states.shape[1]):
            mass, y = weights[rows, z].sum(), consumption[rows, z]
            w = weights[rows, z] / mass
            x, level = regressors[rows] - w @ regressors[rows], w @ y
            slopes = (
                np.linalg.pinv((x.T * w) @ x + 1e-14 * np.eye(moments)) @ (x.T * w) @ (y - level)
            )
            fitted[rows, z] = level + x @ slopes
            unexplained += mass * w @ (y - fitted[rows, z]) ** 2
            total += mass * w @ (y - level) ** 2
    claim = {"R^2": 1 - unexplained / total} if total > 1e-24 else {}
    return Approximation(fitted, claim, len(panels) * states.shape[1] * (moments + 1))
