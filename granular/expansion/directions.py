"""Coordinates for the other groups' histogram: uncorrelated, and of unit variance in a sample."""

import numpy as np

from granular.expansion.basis import Values

#: Beyond this many, the combinations of shares that vary least are left out.
MOST_COORDINATES = 96


def principal(others: np.ndarray) -> np.ndarray:
    """Return the principal components of some histograms; shape (buckets, coordinates)."""
    variance, vectors = np.linalg.eigh(np.cov(others.T))
    kept = np.flatnonzero(variance > 1e-10 * max(variance[-1], 1e-3))[::-1][:MOST_COORDINATES]
    return vectors[:, kept] / np.sqrt(variance[kept])


def most_telling(others: np.ndarray, stated: np.ndarray, linear: Values | None) -> np.ndarray:
    """Return coordinates that begin with the `stated` attributes' totals.

    Given a `linear` expansion, the directions follow in which its values and gains change most.
    """
    step, covariance = principal(others), np.cov(others.T)
    # Scaled by the most that they could vary, so that a constant statistic is negligible.
    scale = np.ptp(stated, axis=0) * np.sqrt(np.trace(covariance))
    first = step.T @ covariance @ (stated - stated.mean(axis=0)) / np.where(scale > 0, scale, 1.0)
    first = _orthonormal(first)
    if linear is None:
        return step @ first
    slopes = linear.coefficients[..., 1:] @ linear.basis.step.T @ covariance @ step
    weight = np.sqrt(others.mean(axis=0) + 1e-3 * others.mean())[:, None, None]
    ends = linear.rules.to[linear.rules.controlled]
    parts = [slopes, *((slopes[to] - slopes) * (to >= 0)[:, None, None] for to in ends)]
    rest = np.concatenate(
        [np.concatenate(weight * x) / (np.linalg.norm(weight * x) or 1) for x in parts]
    )
    rest -= rest @ first @ first.T
    return step @ _orthonormal(np.hstack([first, np.linalg.eigh(rest.T @ rest)[1][:, ::-1]]))


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """Orthonormalise columns in order, and leave out those that add nothing."""
    result = columns[:, :0]
    for column in columns.T:
        for _ in range(2):
            column = column - result @ (result.T @ column)
        if (size := np.linalg.norm(column)) > 1e-6:
            result = np.column_stack([result, column / size])
    return result
