"""First guesses at the values, from another solution."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from common.errors import InputError
from granular.states.space import StateSpace

if TYPE_CHECKING:
    from granular.solution.result import Solution

_BATCH = 2**13


def guess_values(start: "Solution", space: StateSpace, n_states: int) -> np.ndarray:
    """Return the values of `start` if it has the same states, and otherwise a smooth fit to them.

    The fit, for each own bucket, is a polynomial in the shares of the *other* groups. So it
    carries over to any number of groups, and a group's own move changes only its coefficients.
    """
    source, team = start.space, space.team
    if (source.tree.n_buckets, start.values.shape[1]) != (space.tree.n_buckets, n_states):
        raise InputError("start must be a solution with the same buckets and aggregate states.")
    if not team.max(int(not np.array_equal(source.counts, space.counts))):
        return start.values

    size = _features(np.zeros((1, space.tree.n_buckets))).shape[1]
    normal = np.zeros((space.tree.n_buckets, size, size + n_states))
    for bucket, rows, x in _by_bucket(source):
        normal[bucket] += x.T @ np.hstack([x, start.values[rows]])
    normal = source.team.sum(normal)
    coefficients = np.linalg.pinv(normal[:, :, :size], 1e-11, hermitian=True) @ normal[:, :, size:]
    values = np.empty((space.n_rows, n_states))
    for bucket, rows, x in _by_bucket(space):
        values[rows] = x @ coefficients[bucket]
    return values


def _by_bucket(space: StateSpace) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield an own bucket, some rows that have it, and their features."""
    for first in range(0, space.n_histograms, _BATCH):
        counts = space.counts[first : first + _BATCH]
        rows = space.first_row[first : first + len(counts)].copy()
        for bucket in range(counts.shape[1]):
            present = counts[:, bucket] > 0
            others = counts[present].astype(float)
            others[:, bucket] -= 1
            yield bucket, rows[present], _features(others / max(space.tree.n_groups - 1, 1))
            rows += present


def _features(shares: np.ndarray) -> np.ndarray:
    """Quadratic terms, or only linear ones where there would be too many. Shares sum to one."""
    if shares.shape[1] > 12:
        return np.hstack([shares, np.ones((len(shares), 1))])
    i, j = np.triu_indices(shares.shape[1])
    return np.hstack([shares[:, i] * shares[:, j], np.ones((len(shares), 1))])
