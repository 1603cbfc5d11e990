"""Jacobians that are exact to rounding, by the complex step, and checked by differences."""

import warnings
from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]
COMPLEX_STEP, DIFFERENCES = "complex step", "central differences"
_TINY = 1e-30


class NotAnalytic(Exception):
    """A function drops or misuses the imaginary part of its argument."""


def complex_step(function: Function, x: np.ndarray) -> np.ndarray:
    """Return the Jacobian of a function that carries complex numbers through its arithmetic."""
    columns, point = [], x.astype(complex)
    with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
        for k in range(len(x)):
            point[k] += _TINY * 1j
            try:
                columns.append(np.imag(function(point)) / _TINY)
            except (TypeError, np.exceptions.ComplexWarning) as error:
                raise NotAnalytic(str(error)) from error
            point[k] = x[k]
    return np.array(columns).T


def differences(function: Function, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the Jacobian by central differences, with steps of a millionth of `scale`."""
    columns = []
    for k, size in enumerate(1e-6 * scale):
        step = size * (np.arange(len(x)) == k)
        columns.append((function(x + step) - function(x - step)) / (2 * size))
    return np.array(columns).T


def disagreement(
    function: Function, x: np.ndarray, scale: np.ndarray, jacobian: np.ndarray
) -> np.ndarray:
    """Compare each row of a Jacobian with one-sided differences in a seeded random direction.

    Returns the relative gap on the better step size and the worse side: it is large for a wrong
    derivative, and at a kink.
    """
    direction = scale * np.random.default_rng(0).uniform(-1, 1, len(x))
    level, slope, size = function(x), jacobian @ direction, np.abs(jacobian) @ scale
    gaps = [
        [np.abs((function(x + h * direction) - level) / h - slope) for h in (step, -step)]
        for step in (1e-7, 1e-9)
    ]
    return np.max(gaps, axis=1).min(axis=0) / np.maximum(size, 1e-8 * size.max())
