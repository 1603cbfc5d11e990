"""Inequality among the groups, which each state of the economy determines."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from common.numerics.inequality import Inequality
from common.parameters.declaring import unknown_name
from common.running.machine import within_memory
from granular.analysis.distributions import check_times, initial_distribution
from granular.analysis.horizons import distribution_after
from granular.solution.result import Solution

if TYPE_CHECKING:
    import pandas as pd


@within_memory()
def inequality(
    solution: Solution,
    of: str | None = None,
    *,
    times: ArrayLike | None = None,
    histogram: ArrayLike | None = None,
    state: int | None = None,
    path: "pd.DataFrame | None" = None,
) -> Inequality:
    """Measure inequality: the Gini coefficient, the Lorenz curve, quantiles and top shares.

    Each measure is taken among the groups within a state of the economy, and then averaged over
    the states: by default, with their long-run probabilities.

    Parameters
    ----------
    solution : Solution
    of : str, optional
        A bucket attribute, a policy or ``"value"``; by default, the first attribute.
    times : array_like of float, optional
        Give the measures that are expected at these times.
    histogram : array_like of int, optional
    state : int, optional
        Where the economy starts. Whatever is left out is drawn from the stationary
        distribution, given the rest.
    path : DataFrame, optional
        A result of `simulate`. Give the measures in each of its spells instead.

    Returns
    -------
    Inequality

    Examples
    --------
    >>> import granular
    >>> solution = granular.solve(granular.CapitalEconomy(n_groups=3))
    >>> granular.inequality(solution, "capital", times=[0, 1, 5], state=0).gini.shape
    (3,)
    """
    import pandas as pd

    if not isinstance(solution, Solution):
        raise InputError(f"A solution from solve or load is needed, not {solution!r:.60}.")
    name = next(iter(solution.economy.buckets())) if of is None else of
    values, groups = _among_groups(solution, name)
    if path is not None:
        if not (times is None and histogram is None and state is None):
            raise InputError("A path fixes its own times and start: give it alone.")
        at = _spells(solution, path)
        index = pd.Index(path["time"], name="time")
        return Inequality(values[at], groups[at], name=name, index=index)

    start = initial_distribution(solution, histogram, state)
    if times is None:
        return Inequality(values, groups, name=name, average=_expectation(solution, start))
    dates, now, later = check_times("times", times), 0.0, {}
    for date in np.unique(dates):
        start = later[date] = distribution_after(solution, start, date - now)
        now = date
    averages = [_expectation(solution, later[date]) for date in dates]
    return Inequality(
        values,
        groups,
        name=name,
        index=pd.Index(dates, name="time"),
        average=lambda measure: [average(measure) for average in averages],
    )


def _among_groups(solution: Solution, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return values and numbers of groups; shape (histograms, states, most occupied buckets)."""
    buckets, own = solution.economy.buckets(), {"value": solution.values, **solution.policies}
    if not isinstance(name, str) or name not in {*buckets, *own}:
        raise unknown_name("variable of a group", str(name), [*buckets, *own])
    histogram, bucket = solution.space.rows(slice(None))
    slot = np.arange(len(histogram)) - np.searchsorted(histogram, histogram)
    shape = len(solution.histograms), solution.values.shape[1], slot.max(initial=0) + 1
    values, groups = np.zeros(shape), np.zeros(shape)
    values[histogram, :, slot] = buckets[name][bucket, None] if name in buckets else own[name]
    groups[histogram, :, slot] = solution.histograms[histogram, bucket, None]
    return values, groups


def _expectation(solution: Solution, probability: np.ndarray) -> Callable[[np.ndarray], float]:
    # A measure may be undefined in a state that is never reached, up to the chain's rounding.
    def average(measure: np.ndarray) -> float:
        counts = (probability > 1e-12) | ~np.isnan(measure)
        return float(solution.space.team.sum(probability[counts] @ measure[counts]))

    return average


def _spells(solution: Solution, path: Any) -> tuple[np.ndarray, np.ndarray]:
    solution.space.require_whole("inequality along a path")
    if not {"time", "histogram", "state"} <= set(getattr(path, "columns", ())):
        raise InputError("path must be a table from granular.simulate.")
    histogram, state = path["histogram"].to_numpy(), path["state"].to_numpy()
    if (histogram >= len(solution.histograms)).any() or (state >= solution.values.shape[1]).any():
        raise InputError("path was simulated from another solution.")
    return histogram, state
