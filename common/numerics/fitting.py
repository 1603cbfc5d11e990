"""Borrow what is known in some periods for a state that resembles them.

Two parts serve together. A smooth fit on the statistics gives the trend, also beyond the range
seen, so nothing is clipped. Weights on the nearest periods can then add back what the fit missed.
"""

from typing import NamedTuple

import numpy as np

from common.native.jit import inlined, kernel

SPLINE_TERMS = 3


class Basis(NamedTuple):
    """Quadratic B-splines in the first statistic, straight beyond its range; lines in the rest.

    With no statistic, it is a constant.
    """

    columns: np.ndarray  # Which statistics are matched on.
    low: np.ndarray
    span: np.ndarray
    cells: int

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return self.cells + SPLINE_TERMS - 1 + len(self.columns[1:])

    def covers(self, statistics: np.ndarray) -> bool:
        """Tell whether the range of some statistics is still about that of the basis."""
        other = basis_for(statistics, self.columns, self.cells)
        shifts = other.low - self.low, other.low + other.span - self.low - self.span
        return bool(np.abs(shifts).max(axis=0)[0] <= 0.1 * self.span[0])


def basis_of(table: np.ndarray, columns: np.ndarray, extent: np.ndarray) -> Basis:
    """Return the basis of a saved fit, given its ``[low, span]``."""
    low, span = np.array(extent)
    return Basis(columns, low, span, table.shape[1] - SPLINE_TERMS - len(columns[1:]) + 1)


def basis_for(statistics: np.ndarray, columns: np.ndarray, cells: int) -> Basis:
    """Return a basis that spans some columns of `statistics`, which has a row a period."""
    low, high = statistics[:, columns].min(axis=0), statistics[:, columns].max(axis=0)
    span = np.maximum(high - low, 1e-3 * np.maximum(np.abs(high), 1e-8))
    return Basis(np.array(columns, np.int64), (low + high - span) / 2, span, cells)


@inlined
def evaluate_basis(
    basis: Basis, statistics: np.ndarray, index: np.ndarray, weight: np.ndarray
) -> None:
    """Write which basis functions are not zero at a point, and their values."""
    position = 0.5
    if len(basis.columns):
        position = (statistics[basis.columns[0]] - basis.low[0]) / basis.span[0] * basis.cells
    inside = min(position, basis.cells) if position > 0 else 0.0
    cell = min(int(inside), basis.cells - 1)
    t, beyond = inside - cell, position - inside
    weight[0] = (1 - t) * ((1 - t) / 2 - beyond)
    weight[2] = t * (t / 2 + beyond)
    weight[1] = 1 - weight[0] - weight[2]
    for k in range(SPLINE_TERMS):
        index[k] = cell + k
    for j in range(1, len(basis.columns)):
        index[SPLINE_TERMS + j - 1] = basis.cells + SPLINE_TERMS + j - 2
        weight[SPLINE_TERMS + j - 1] = (statistics[basis.columns[j]] - basis.low[j]) / basis.span[
            j
        ] - 0.5


def fit(
    basis: Basis,
    statistics: np.ndarray,
    group: np.ndarray,
    weight: np.ndarray,
    values: np.ndarray,
    prior: np.ndarray,
    stiffness: float = 1e-6,
) -> np.ndarray:
    """Fit `values`, a row a period, on the basis within each group, by weighted least squares.

    The result, like `prior`, has shape (groups, basis functions, columns of `values`). A slight
    penalty on third differences bridges cells without data, and what the data leave open even
    so keeps the shape that it has in `prior`, the more so the greater `stiffness`.
    """
    gram, moments = np.zeros((len(prior), basis.size, basis.size)), np.zeros(prior.shape)
    _accumulate(basis, np.ascontiguousarray(statistics), group, weight, values, gram, moments)
    splines = np.eye(basis.size)[: basis.cells + SPLINE_TERMS - 1]
    rough, tilt = np.diff(splines, 3, axis=0), np.diff(splines, axis=0)
    gram += 1e-4 * rough.T @ rough
    inertia = 1e-10 * np.eye(basis.size) + stiffness * basis.cells * tilt.T @ tilt
    # The inverse is small, and multiplying by it is several times faster than a batched solve.
    return prior + np.linalg.inv(gram + inertia) @ (moments - gram @ prior)


@kernel
def predict(
    basis: Basis, statistics: np.ndarray, group: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """Evaluate the fit `table` at each row of `statistics`."""
    terms = SPLINE_TERMS + len(basis.columns[1:])
    index, weight = np.empty(terms, np.int64), np.empty(terms)
    result = np.zeros((len(group), table.shape[2]))
    for i in range(len(group)):
        evaluate_basis(basis, statistics[i], index, weight)
        for k in range(terms):
            row, share = table[group[i], index[k]], weight[k]
            for j in range(len(row)):
                result[i, j] += share * row[j]
    return result


def rebase(old: Basis, table: np.ndarray, new: Basis) -> np.ndarray:
    """Express a fit in another basis."""
    if not len(new.columns):
        return table
    rng, n = np.random.default_rng(0), 8 * new.size
    points = np.zeros((n, new.columns.max() + 1))
    points[:, new.columns] = new.low + new.span * rng.random((n, len(new.columns)))
    points[:, new.columns[0]] = new.low[0] + new.span[0] * np.linspace(0, 1, n)
    points, group = np.tile(points, (len(table), 1)), np.repeat(np.arange(len(table)), n)
    values, weight = predict(old, points, group, table), np.full(len(group), 1e4)
    return fit(new, points, group, weight, values, np.zeros((len(table), new.size, table.shape[2])))


def nearest(
    candidates: np.ndarray, points: np.ndarray, count: int, *, exact: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Weigh the `count` candidates nearest to each point; both have a row of coordinates each.

    A weight falls to zero just as its candidate stops being among the nearest, so the result is
    continuous. If `exact`, a point on a candidate gets it alone (Franke and Nielson 1980).
    Otherwise the weights are a biweight kernel, which averages out what the coordinates miss.

    Returns
    -------
    index, weight : ndarray, shape (points, count)
    """
    from scipy.spatial import KDTree

    distance, index = KDTree(candidates).query(points, count + 1)
    distance = np.maximum(distance, 1e-100)
    near, edge = distance[:, :-1], distance[:, -1:]
    with np.errstate(invalid="ignore"):  # With too few candidates, the rest are infinitely far.
        weight = np.nan_to_num(1 / near - 1 / edge if exact else 1 - (near / edge) ** 2) ** 2
    weight[weight.sum(axis=1) == 0, 0] = 1.0
    index = np.minimum(index[:, :-1], len(candidates) - 1)
    return index, weight / weight.sum(axis=1, keepdims=True)


@kernel
def _accumulate(
    basis: Basis,
    statistics: np.ndarray,
    group: np.ndarray,
    importance: np.ndarray,
    values: np.ndarray,
    gram: np.ndarray,
    moments: np.ndarray,
) -> None:
    terms = SPLINE_TERMS + len(basis.columns[1:])
    index, weight = np.empty(terms, np.int64), np.empty(terms)
    for i in range(len(group)):
        evaluate_basis(basis, statistics[i], index, weight)
        for k in range(terms):
            row, share = moments[group[i], index[k]], importance[i] * weight[k]
            for other in range(terms):
                gram[group[i], index[k], index[other]] += share * weight[other]
            for j in range(len(row)):
                row[j] += share * values[i, j]
