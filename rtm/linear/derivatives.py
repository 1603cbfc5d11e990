"""Jacobians that are exact to rounding, by the complex step, and checked by differences."""

import warnings
from collections.abc import Callable

import numpy as np

from common.errors import AccuracyWarning, InputError, callers_level

Function = Callable[[np.ndarray], np.ndarray]
COMPLEX_STEP, DIFFERENCES = "complex step", "central differences"
_TINY = 1e-30
_AGREES = 1e-3  # The largest relative gap between a derivative and one-sided differences.


def checked_jacobian(
    real: Function,
    imaginary: Function,
    x: np.ndarray,
    *,
    scale: np.ndarray,
    move: np.ndarray,
    subject: Callable[[int], str],
    where: str = "",
) -> tuple[np.ndarray, bool]:
    """Return a function's Jacobian at `x`, and whether the complex step gave it.

    If that fails, or disagrees with differences along `move`, central differences are used.

    Parameters
    ----------
    real, imaginary : callable
        The function, and a form of it that takes complex numbers.
    scale : ndarray
        The size of each entry of `x`.
    subject : callable
        Says that a row has a kink, for the error.
    where : str
        Names the function, for the warning.
    """
    try:
        jacobian = _complex_step(imaginary, x, scale)
        if _disagreement(real, x, move, jacobian).max(initial=0) < _AGREES:
            return jacobian, True
        cause = "it disagrees with differences"
    except Exception as error:  # The function runs on real numbers, so complex ones are the cause.
        cause = str(error).partition("\n")[0]
    jacobian = differences(real, x, scale)
    if not (gaps := _disagreement(real, x, move, jacobian)).max() < _AGREES:
        raise InputError(subject(int(gaps.argmax())))
    message = f"The complex step failed{where} ({cause}), so the derivatives are {DIFFERENCES}."
    warnings.warn(message, AccuracyWarning, stacklevel=callers_level())
    return jacobian, False


def differences(function: Function, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the Jacobian by central differences, with steps of a millionth of `scale`."""
    columns = []
    for k, size in enumerate(1e-6 * scale):
        step = size * (np.arange(len(x)) == k)
        columns.append((function(x + step) - function(x - step)) / (2 * size))
    return np.array(columns).T


def _complex_step(function: Function, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Try the columns in batches first, since a function may ignore most of its arguments."""
    blocks, rng = [], np.random.default_rng(0)

    def slope(entries: np.ndarray, direction: np.ndarray | float) -> np.ndarray:
        point = x.astype(complex)
        point[entries] += _TINY * 1j * scale[entries] * direction
        return np.imag(function(point)) / _TINY

    with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
        for batch in np.array_split(np.arange(len(x)), len(x) // 25 + 1):
            together = slope(batch, rng.uniform(1, 2, len(batch)))
            blocks.append(np.zeros((len(together), len(batch))))
            for k, entry in enumerate(batch) if together.any() else ():
                blocks[-1][:, k] = slope(entry, 1.0) / scale[entry]
    return np.hstack(blocks)


@np.errstate(all="ignore")  # NaN fails the check.
def _disagreement(
    function: Function, x: np.ndarray, move: np.ndarray, jacobian: np.ndarray
) -> np.ndarray:
    """Return each row's relative gap from one-sided differences, on the worse side.

    The best of several steps counts: long ones cross nodes of a grid, and short ones round.
    """
    level, slope = function(x), jacobian @ move
    gaps = np.array(
        [
            [np.abs((function(x + h * move) - level) / h - slope) for h in (step, -step)]
            for step in (1e-5, 1e-7, 1e-9)
        ]
    )
    size = np.abs(jacobian) @ np.abs(move) + 1e-5 * np.abs(level).max(initial=0)
    if (flat := size < 1e-3 * gaps.max(axis=(0, 1))).any():  # It may still curve, as x**2 at zero.
        size += flat * np.nan_to_num(np.abs(function(x + 1e-3 * move) - level)) / 1e-3
    return np.fmin.reduce(gaps.max(axis=1)) / np.maximum(size, 1e-300)
