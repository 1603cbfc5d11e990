"""Is a statistic sufficient? It is if, within each aggregate state, values are monotone in it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from rtm.analysis.series import statistic_named, varies
from rtm.solution.result import Solution

FEWEST_PERIODS = 5  # Fewer are too often in order by chance.


@dataclass(frozen=True, eq=False, repr=False)
class SpearmanTest:
    """What `spearman_test` finds. It prints as a summary.

    Attributes
    ----------
    statistic : str
    correlations : ndarray, with the aggregate state first, and then the axes of a value
        NaN where there is no test: outside ``where``, and in the cases counted below.
    constant : int
        The pairs of an aggregate and an individual state in which the value, or the statistic,
        does not move. They have no rank correlation, and count neither for nor against.
    rare_states : tuple of int
        The aggregate states with fewer than five periods.
    """

    statistic: str
    correlations: np.ndarray
    constant: int
    rare_states: tuple[int, ...]

    @property
    def minimum(self) -> float:
        """The smallest absolute correlation: 1 if all values are strictly monotone."""
        return float(self.quantile(0.0))

    def quantile(self, q: ArrayLike) -> np.ndarray:
        """Return quantiles of the absolute correlations; NaN if nothing could be tested."""
        tested, q = np.abs(self.correlations[~np.isnan(self.correlations)]), np.asarray(q, float)
        return np.quantile(tested, q) if tested.size else np.nan * q

    def __repr__(self) -> str:
        least, low, median = self.quantile([0, 0.05, 0.5])
        text = (
            f"Spearman's |correlation| of values with {self.statistic}, in "
            f"{np.isfinite(self.correlations).sum():,} cases: minimum {least:.6f}, "
            f"5th percentile {low:.6f}, median {median:.6f}."
        )
        if self.constant:
            text += f" Untested, being constant: {self.constant:,} cases."
        if self.rare_states:
            text += f" Untested, being rare: state {', '.join(map(str, self.rare_states))}."
        return text


def spearman_test(
    solution: Solution, statistic: str | None = None, *, where: ArrayLike | None = None
) -> SpearmanTest:
    """Rank-correlate the value with a statistic, in each aggregate and individual state.

    Parameters
    ----------
    solution : Solution
    statistic : str, optional
        By default, the first that periods were matched on.
    where : array_like of bool, optional
        The individual states to test, broadcast to the shape of a period's value. Of several
        statistics, each need only be sufficient for its own part of them.

    Returns
    -------
    SpearmanTest
    """
    from scipy.stats import rankdata

    name, kept = statistic_named(solution, statistic), solution.kept
    mask = _check_mask(where, solution.values.shape[1:])
    correlations = np.full((len(solution.layout.chain), mask.size), np.nan)
    chosen, constant, rare = np.flatnonzero(mask), 0, []
    for state, row in enumerate(correlations):
        here = solution.states[kept] == state
        if (n := here.sum()) < FEWEST_PERIODS:
            rare.append(state)
            continue
        x = solution.series[name][kept][here]
        values = solution.values[kept][here].reshape(n, -1)[:, chosen]
        moves = varies(values) & varies(x)
        constant += int((~moves).sum())
        a, b = (rankdata(y, axis=0) - (n + 1) / 2 for y in (x, values[:, moves]))
        row[chosen[moves]] = a @ b / np.sqrt((a @ a) * (b * b).sum(axis=0))
    return SpearmanTest(name, correlations.reshape(-1, *mask.shape), constant, tuple(rare))


def _check_mask(where: ArrayLike | None, shape: tuple[int, ...]) -> np.ndarray:
    try:
        mask = np.broadcast_to(True if where is None else where, shape)
    except ValueError:
        mask = np.empty(0)
    if mask.dtype != bool or not mask.any():
        raise InputError(f"where must be booleans, some true, that broadcast to the shape {shape}.")
    return mask
