"""The linear algebra of minimum distance: weights, identification and sampling error."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import null_space, orth

from common.errors import InputError
from common.parameters.declaring import unknown_name


def read_matrix(what: str, given: Any, names: Sequence[str], *, definite: bool) -> np.ndarray:
    """Return a symmetric matrix over the targets, from a matrix, a table or a dict."""
    labels = given if isinstance(given, Mapping) else getattr(given, "columns", None)
    if labels is not None:
        for name in labels:
            if name not in names:
                raise unknown_name("target", name, names)
        if missing := [name for name in names if name not in labels]:
            raise InputError(f"{what} lacks {', '.join(missing)}.")
    try:
        if isinstance(given, Mapping):
            given = np.diag([float(given[name]) for name in names])
        elif labels is not None:
            given = given.loc[list(names), list(names)]
        matrix = np.array(given, float)
    except (TypeError, ValueError, KeyError):
        matrix = np.empty(0)
    if matrix.shape != (len(names),) * 2 or not np.isfinite(matrix).all():
        raise InputError(
            f"{what} must be finite numbers: a dict by target, or a {len(names)} by {len(names)} "
            "matrix in their order."
        )
    unit, _ = _standardise(matrix)
    least = np.linalg.eigvalsh(unit)[0]
    if np.abs(unit - unit.T).max() > 1e-8 or least < (1e-12 if definite else -1e-12):
        kind = "definite" if definite else "semidefinite"
        raise InputError(f"{what} must be symmetric and positive {kind}.")
    if not matrix.any():
        raise InputError(f"{what} must not all be zero.")
    return matrix


def square_root(weights: np.ndarray) -> np.ndarray:
    """Return R with ``R.T @ R == weights``, and as many rows as that has rank."""
    unit, size = _standardise(weights)
    values, vectors = np.linalg.eigh(unit)
    kept = values > 1e-14 * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T * size


def identify(
    slopes: np.ndarray, levels: np.ndarray, root: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Split the directions of the parameters into those that move a weighted moment, and the rest.

    `slopes` are by relative changes in the parameters. They become elasticities, so that the
    answer depends neither on units nor on the sizes of the weights. Each result has a column for
    each direction.
    """
    size = np.maximum(np.maximum(np.abs(levels), np.abs(slopes).max(axis=1)), noise)
    weighted = orth((root * size).T).T
    _, strengths, directions = np.linalg.svd(weighted @ (slopes / size[:, None]))
    rank = np.count_nonzero(strengths > noise)
    return directions[:rank].T, directions[rank:].T


def j_statistic(gap: np.ndarray, slopes: np.ndarray, covariance: np.ndarray) -> float:
    """Return the squared length of the part of `gap` that no change in parameters can remove.

    It is chi-squared under any weights, and ``gap @ inv(covariance) @ gap`` under the efficient.
    """
    factor = np.linalg.cholesky(covariance)
    beyond = null_space(np.linalg.solve(factor, slopes).T) if slopes.size else np.eye(len(gap))
    return float(np.sum((beyond.T @ np.linalg.solve(factor, gap)) ** 2))


def _standardise(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scale to a unit diagonal, since moments come in very different sizes."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    size[size == 0] = 1.0
    return matrix / np.outer(size, size), size
