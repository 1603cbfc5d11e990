"""Expected paths, impulse responses and autocorrelations, as actions of ``exp(G t)``."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from common.running.machine import within_memory
from granular.analysis.distributions import (
    check_times,
    expectation,
    initial_distribution,
    stationary_distribution,
)
from granular.analysis.horizons import distribution_after
from granular.solution.result import Solution

if TYPE_CHECKING:
    import pandas as pd

Names = str | Sequence[str] | None


@within_memory()
def expected_path(
    solution: Solution,
    times: ArrayLike,
    *,
    histogram: ArrayLike | None = None,
    state: int | None = None,
    variables: Names = None,
) -> "pd.DataFrame":
    """Return the expected values of some variables, with a row for each time.

    Parameters
    ----------
    solution : Solution
    times : array_like of float
    histogram : array_like of int, optional
    state : int, optional
        Where the economy starts. Whatever is left out is drawn from the stationary
        distribution, given the rest.
    variables : str or sequence of str, optional
        Names that `Solution.series` takes; by default, those that the economy reports.
    """
    return path_from(solution, initial_distribution(solution, histogram, state), times, variables)


@within_memory()
def impulse_response(
    solution: Solution,
    times: ArrayLike,
    *,
    from_state: int,
    to_state: int,
    histogram: ArrayLike | None = None,
    variables: Names = None,
) -> "pd.DataFrame":
    """Return the expected path after the aggregate state jumps, less that had it not, in levels.

    Parameters
    ----------
    solution : Solution
    times : array_like of float
        Times since the jump.
    from_state, to_state : int
        The aggregate state before and after it.
    histogram : array_like of int, optional
        The histogram at the jump. By default the response is averaged over the stationary
        distribution of histograms in `from_state`.
    variables : str or sequence of str, optional
        As for `expected_path`.

    Examples
    --------
    >>> solution = granular.solve(granular.CapitalEconomy(n_groups=7))
    >>> recession = granular.impulse_response(solution, [0, 1], from_state=1, to_state=0)
    >>> recession["output"].round(3).tolist()
    [-0.165, -0.113]
    """
    before = initial_distribution(solution, histogram, from_state)
    after = np.zeros_like(before)
    after[:, solution.check_state(to_state)] = before.sum(axis=1)
    return path_from(solution, after - before, times, variables)


@within_memory()
def autocorrelation(
    solution: Solution, lags: ArrayLike, *, variables: Names = None
) -> "pd.DataFrame":
    """Return stationary autocorrelations, with a row for each lag; NaN for a constant.

    Parameters
    ----------
    solution : Solution
    lags : array_like of float
    variables : str or sequence of str, optional
        As for `expected_path`.
    """
    import pandas as pd

    p, columns = stationary_distribution(solution), {}
    for name, series in _defined_series(solution, variables).items():
        mean = expectation(solution, p, series)
        weights = p * (series - mean)
        variance = expectation(solution, weights, series - mean)
        covariance = path_from(solution, weights, lags, name)[name]
        columns[name] = covariance / (variance if variance > (1e-12 * mean) ** 2 else np.nan)
    return pd.DataFrame(columns).rename_axis("lag")


def named_series(solution: Solution, variables: Names) -> dict[str, np.ndarray]:
    """Look up the variables asked for, or else those that the economy reports."""
    names = solution.reported if variables is None else variables
    return {name: solution.series(name) for name in ([names] if isinstance(names, str) else names)}


def _defined_series(solution: Solution, variables: Names) -> dict[str, np.ndarray]:
    """As `named_series`, but a variable that some states lack has no expectation."""
    series = named_series(solution, variables)
    for name in [k for k, x in series.items() if solution.space.team.max(int(np.isnan(x).any()))]:
        if variables is not None:
            raise InputError(f"{name} is not defined in every state, so it has no expected path.")
        del series[name]
    return series


def path_from(
    solution: Solution, weights: np.ndarray, times: ArrayLike, variables: Names
) -> "pd.DataFrame":
    """Move a signed measure over the states forward, and integrate variables against it."""
    import pandas as pd

    dates, series = check_times("times", times), _defined_series(solution, variables)
    table, now = np.empty((len(dates), len(series))), 0.0
    for k in np.argsort(dates):
        weights = distribution_after(solution, weights, dates[k] - now)
        table[k], now = [expectation(solution, weights, x) for x in series.values()], dates[k]
    return pd.DataFrame(table, pd.Index(dates, name="time"), list(series))
