"""Markov chains."""

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError

# Relative to a row's absolute sum: room for rounding, none for a mistyped digit.
_ROUNDING = 1e-12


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
    try:
        rates = np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a square matrix of numbers.") from None
    if rates.ndim != 2 or rates.shape[0] != rates.shape[1] or rates.size == 0:
        raise InputError(f"{name} must be a square matrix, but has shape {rates.shape}.")
    for faulty, must in (
        (~np.isfinite(rates), "be finite"),
        ((rates < 0) & ~np.eye(len(rates), dtype=bool), "be at least 0, being off the diagonal"),
    ):
        if faulty.any():
            row, column = np.argwhere(faulty)[0]
            raise InputError(
                f"{name}[{row}][{column}] must {must}, but got {rates[row, column]:g}."
            )
    for row, entries in enumerate(rates):
        if abs(entries.sum()) > _ROUNDING * np.abs(entries).sum():
            raise InputError(
                f"Each row of {name} must sum to zero, but row {row} sums to {entries.sum():g}. "
                "The diagonal holds minus the total rate of leaving the state."
            )
    return rates
