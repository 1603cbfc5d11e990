"""Distributions over the economy's states, and their moments. Nothing here is simulated."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from common.parameters.declaring import check_count, unknown_name
from common.running.machine import within_memory
from common.saving.checkpoints import checkpointing
from common.saving.storage import PathLike
from granular.analysis.horizons import distribution_after
from granular.interface.checks import vacant_of
from granular.solution.result import Solution
from granular.solution.resuming import find_stationary

if TYPE_CHECKING:
    import pandas as pd


@within_memory()
def stationary_distribution(
    solution: Solution,
    *,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 600.0,
    time_limit: float | None = None,
) -> np.ndarray:
    """Return the long-run probability of each state; shape (histograms, aggregate states).

    Parameters
    ----------
    solution : Solution
    checkpoint : path-like, optional
    checkpoint_seconds : float
    time_limit : float, optional
        As for `solve`. The folder gets the solution with the estimate so far. Once it has been
        resumed by `solve` or opened by `load`, the search goes on from there.

    Raises
    ------
    NotUniqueError
        If the long run depends on the start.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"A solution from solve or load is needed, not {solution!r:.60}.")
    team = solution.space.team
    with checkpointing(checkpoint, checkpoint_seconds, time_limit, team) as checkpoints:
        find_stationary(solution, checkpoints)
        checkpoints.finish(solution.save, "after the stationary distribution")
    return solution._stationary


@within_memory()
def conditional_distribution(
    solution: Solution,
    horizon: float,
    *,
    histogram: ArrayLike | None = None,
    state: int | None = None,
) -> np.ndarray:
    """Return the probability of each state after some time; shape (histograms, aggregate states).

    Parameters
    ----------
    solution : Solution
    horizon : float
        The time that passes.
    histogram : array_like of int, optional
    state : int, optional
        Where the economy starts. Whatever is left out is drawn from the stationary
        distribution, given the rest.
    """
    (time,) = check_times("horizon", [horizon])
    start = initial_distribution(solution, histogram, state)
    return distribution_after(solution, start, time)


@within_memory()
def marginal_distribution(
    solution: Solution,
    name: str,
    *,
    across: str = "states",
    bins: int | None = None,
    distribution: np.ndarray | None = None,
) -> "pd.Series":
    """Return the probability of each value that a variable takes.

    Parameters
    ----------
    solution : Solution
    name : str
        Any name that `Solution.series` takes. Values equal to 12 digits are merged. States
        in which it is not defined come last, as NaN.
    across : {"states", "groups"}
        For a group's own variable, the distribution of its mean over groups, or that of one
        group drawn at random, from all dates and outside vacant buckets. For an aggregate or
        a price the two are the same.
    bins : int, optional
        Group the values into this many equal bins, labelled by their midpoints. Under MPI, a
        variable that takes millions of values needs it.
    distribution : ndarray, shape (histograms, aggregate states), optional
        By default, the stationary one.
    """
    import pandas as pd

    if across not in ("states", "groups"):
        raise unknown_name("value of across", across, ["states", "groups"])
    p = stationary_distribution(solution) if distribution is None else np.asarray(distribution)
    series, team = solution.series(name), solution.space.team
    if np.shape(p) != series.shape:
        raise InputError(f"distribution must have the shape {series.shape}, not {np.shape(p)}.")
    if across == "groups" and name not in solution.aggregates | solution.prices:
        series, p = _of_one_group(solution, name, p)
    defined = ~np.isnan(series)
    missing, series, p = team.sum(p[~defined].sum()), series[defined], p[defined]
    span = -team.max(-series.min(initial=np.inf)), team.max(series.max(initial=-np.inf))
    bins = None if bins is None else check_count("bins", bins)
    if bins is None or not span[1] - span[0] > 1e-12 * abs(span[1]):  # A constant has no bins.
        here = _merge(series.ravel(), p.ravel())
        if team.size > 1 and team.sum(here.shape[1]) > 2**24:
            raise InputError(f"{name} takes too many values to gather on each rank. Give bins.")
        values, probability = _merge(*np.concatenate(team.gather(here), axis=1))
    else:
        mass, edges = np.histogram(series, bins, span, weights=p)
        values, probability = (edges[1:] + edges[:-1]) / 2, team.sum(mass)
    if missing:
        values, probability = np.append(values, np.nan), np.append(probability, missing)
    return pd.Series(probability, pd.Index(values, name=name), name="probability")


def _of_one_group(solution: Solution, name: str, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a group's own variable at each unknown, and the probability of being there."""
    histogram, bucket = solution.space.rows(slice(None))
    filled = ~vacant_of(solution.economy)[bucket]
    weights = (p[histogram] * solution.histograms[histogram, bucket, None])[filled]
    weights *= solution.space.team.sum(p.sum()) / (solution.space.team.sum(weights.sum()) or np.nan)
    return solution._of_groups(name)[filled].astype(float), weights


def _by_groups_present(solution: Solution, p: np.ndarray) -> np.ndarray:
    """Return the probability of each state as a group finds it: more see the crowded ones."""
    if not (vacant := vacant_of(solution.economy)).any():
        return p
    weights = p * solution.histograms[:, ~vacant].sum(axis=1)[:, None]
    return weights / (solution.space.team.sum(weights.sum()) or np.nan)


@within_memory()
def moments(solution: Solution) -> dict[str, float]:
    """Return the stationary moments of the economy.

    Returns
    -------
    dict
        ``mean_x`` and ``sd_x`` for each variable ``x`` that the economy reports. A group's
        variable is first averaged over the groups, so ``sd_capital`` is the standard deviation
        over time of mean capital. A price that some states lack is averaged over the others.
        ``share_at_bottom`` and ``share_at_top`` are the mean shares
        of groups at the ends of the grid, where a move is barred. Under a restriction,
        ``probability_at_limits`` is that of the states in which it bars some move. Where
        groups enter and exit, their variables leave out the vacant places, and each state
        counts in proportion to the groups that are present in it.

    Examples
    --------
    >>> solution = granular.solve(granular.CapitalEconomy(n_groups=7))
    >>> print(f"{granular.moments(solution)['mean_capital']:.4f}")
    2.3990
    """
    p, result = stationary_distribution(solution), {}
    by_groups, of_economy = _by_groups_present(solution, p), solution.aggregates | solution.prices
    for name in solution.reported:
        series, weights = solution.series(name), p if name in of_economy else by_groups
        result[f"mean_{name}"], result[f"sd_{name}"] = _mean_and_sd(solution, weights, series)
    result |= {alias: result[name] for alias, name in solution.economy.aliases.items()}
    for name, share in shares_at_limits(solution).items():
        result[name] = expectation(solution, by_groups if name.startswith("share") else p, share)
    return result


def shares_at_limits(solution: Solution) -> dict[str, np.ndarray]:
    """Return, by histogram, the series whose means tell if the grid or a restriction binds."""
    position, filled = next(iter(solution.economy.buckets().values())), ~vacant_of(solution.economy)
    present, shares = np.maximum(solution.histograms[:, filled].sum(axis=1), 1), {}
    for end, at in (("bottom", position[filled].min()), ("top", position[filled].max())):
        share = solution.histograms[:, filled & (position == at)].sum(axis=1) / present
        shares[f"share_at_{end}"] = share[:, None]
    if solution.restriction:
        shares["probability_at_limits"] = solution.chain.graph.at_limit[:, None]
    return shares


def _mean_and_sd(solution: Solution, p: np.ndarray, series: np.ndarray) -> tuple[float, float]:
    """Condition on the states in which the series is defined."""
    defined = ~np.isnan(series)
    if solution.space.team.max(int(not defined.all())):
        p, series = p * defined, np.where(defined, series, 0.0)
        p /= solution.space.team.sum(p.sum()) or np.nan
    mean = expectation(solution, p, series)
    return mean, expectation(solution, p, (series - mean) ** 2) ** 0.5


def expectation(solution: Solution, distribution: np.ndarray, series: np.ndarray) -> float:
    """Average a function of the state, over all processes."""
    return float(solution.space.team.sum((distribution * series).sum()))


def initial_distribution(
    solution: Solution, histogram: ArrayLike | None, state: int | None
) -> np.ndarray:
    """Condition the stationary distribution on whichever of `histogram` and `state` is given."""
    p = np.ones((solution.space.n_histograms, solution.values.shape[1]))
    if histogram is not None:
        p[np.arange(len(p)) != solution.space.locate(histogram, solution.economy.buckets())] = 0.0
    if state is not None:
        p[:, np.arange(p.shape[1]) != solution.check_state(state)] = 0.0
    if solution.space.team.sum(p.sum()) > 1:
        p *= stationary_distribution(solution)
    if not (mass := solution.space.team.sum(p.sum())):
        raise InputError("That start has no stationary probability. Give histogram and state.")
    return p / mass


def check_times(name: str, times: Any) -> np.ndarray:
    """Return some times as an array, if none is negative or missing."""
    try:
        array = np.atleast_1d(np.asarray(times, float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size or not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"{name} must be finite and not negative, but is {times!r}.")
    return array


def _merge(values: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Sort the values and add up the mass of equal ones; the result has two rows."""
    order = np.argsort(values)
    values, mass = values[order], mass[order]
    first = np.flatnonzero(np.diff(values, prepend=-np.inf) > 1e-12 * np.abs(values))
    return np.array([values[first], np.add.reduceat(mass, first)])
