"""Checks on the matrices of Markov chains."""

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError

# Relative to a row's absolute sum: room for rounding, none for a mistyped digit.
_ROUNDING = 1e-12
# Probabilities such as 1/3 are typed to finitely many digits. Within this, rows are rescaled.
_TYPED = 1e-9


def check_rates(name: str, matrix: ArrayLike) -> np.ndarray:
    """Check the generator of a continuous-time Markov chain.

    Parameters
    ----------
    name : str
        What to call the matrix in a message.
    matrix : array_like, shape (n, n)
        The rate of moving from the row's state to the column's.

    Returns
    -------
    ndarray of float, shape (n, n)
        A copy of the rates.

    Raises
    ------
    InputError
        Unless the matrix is square and finite, with no negative rate off the diagonal and rows
        that sum to zero. Rows and columns are counted from zero.
    """
    rates = _square(name, matrix, signed_diagonal=True)
    for row, entries in enumerate(rates):
        if abs(entries.sum()) > _ROUNDING * np.abs(entries).sum():
            raise InputError(
                f"Each row of {name} must sum to zero, but row {row} sums to {entries.sum():g}. "
                "The diagonal holds minus the total rate of leaving the state."
            )
    return rates


def check_probabilities(name: str, matrix: ArrayLike) -> np.ndarray:
    """Return a copy of a transition matrix, if it is one; otherwise as `check_rates`."""
    probabilities = _square(name, matrix, signed_diagonal=False)
    for row, total in enumerate(probabilities.sum(axis=1)):
        if abs(total - 1) > _TYPED:
            raise InputError(
                f"Each row of {name} must sum to one, but row {row} sums to {total:.12g}."
            )
    return probabilities / probabilities.sum(axis=1, keepdims=True)


def _square(name: str, matrix: ArrayLike, *, signed_diagonal: bool) -> np.ndarray:
    try:
        entries = np.array(matrix, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a square matrix of numbers.") from None
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1] or entries.size == 0:
        raise InputError(f"{name} must be a square matrix, but has shape {entries.shape}.")
    exempt = np.eye(len(entries), dtype=bool) & signed_diagonal
    for faulty, must in (
        (~np.isfinite(entries), "be finite"),
        ((entries < 0) & ~exempt, "be at least 0" + ", being off the diagonal" * signed_diagonal),
    ):
        if faulty.any():
            row, column = np.argwhere(faulty)[0]
            raise InputError(
                f"{name}[{row}][{column}] must {must}, but got {entries[row, column]:g}."
            )
    return entries
