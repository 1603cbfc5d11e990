"""First guesses at the values: from another solution, an array or a function."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from granular.interface.economy import Economy, Groups
from granular.interface.variables import fitted, groups_in
from granular.solution.result import Solution
from granular.states.space import StateSpace

Start = Solution | ArrayLike | Callable[[Groups], ArrayLike]
_BATCH = 2**13


def guess_values(start: Start, economy: Economy, space: StateSpace) -> np.ndarray:
    """Return this process's rows of the first guess."""
    shape = space.n_rows, len(economy.state_rates())
    if isinstance(start, Solution):
        return _from_solution(start, space, shape[1])
    if callable(start):
        values = np.empty(shape)
        for first in range(0, space.n_histograms, _BATCH):
            counts = space.counts[first : first + _BATCH]
            rows = values[space.first_row[first] : space.first_row[first + len(counts)]]
            rows[:] = fitted("What start returns", start(groups_in(economy, counts)), rows.shape)
    else:
        values = _from_array(start, space, shape)
    if space.team.max(int(not np.isfinite(values).all())):
        raise InputError("start must be finite everywhere, but some values are NaN or infinite.")
    return values


def _from_array(start: ArrayLike, space: StateSpace, shape: tuple[int, int]) -> np.ndarray:
    """Take all the values, or this process's own, flat or not."""
    values, first = np.asarray(start), space.team.span(space.n_rows)[0]
    if values.dtype.kind not in "iuf":
        raise InputError(
            f"start must be a Solution, an array of values or a function, not {start!r:.60}."
        )
    if values.shape in ((space.total_rows, shape[1]), (space.total_rows * shape[1],)):
        return values.reshape(-1, shape[1])[first : first + shape[0]]
    if values.shape in (shape, (shape[0] * shape[1],)):
        return values.reshape(shape)
    if values.ndim:
        raise InputError(
            f"start must have the shape {(space.total_rows, shape[1])} of a solution's values, "
            f"not {values.shape}."
        )
    return np.broadcast_to(values, shape)


def _from_solution(start: Solution, space: StateSpace, n_states: int) -> np.ndarray:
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
