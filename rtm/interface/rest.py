"""Solve a system of equations at rest, from a guess and in any units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]


class Rest(NamedTuple):
    """The best point found, and each residual there as a share of the size of its terms."""

    point: np.ndarray
    misses: np.ndarray


@np.errstate(all="ignore")  # A trial may leave the equations' domain, and is then refused.
def find_rest(function: Function, guess: np.ndarray, sizes: np.ndarray) -> Rest:
    """Search by Newton's method with a line search, and if that fails by a trust region first."""
    found = _newton(function, guess, sizes)
    if not found.misses.max() < 1e-10:
        from scipy.optimize import least_squares

        terms = _terms(_slopes(function, guess, sizes))
        nearer = least_squares(lambda x: function(x * sizes) / terms, guess / sizes, max_nfev=2000)
        second = _newton(function, nearer.x * sizes, sizes)
        found = second if not second.misses.max() > found.misses.max() else found
    # What is left of a variable that rests at zero would be taken for its size.
    tidy = np.where(np.abs(found.point) < 1e-11 * sizes, 0.0, found.point)
    misses = np.abs(function(tidy)) / _terms(_slopes(function, tidy, _scale(tidy, sizes)))
    return Rest(tidy, misses) if misses.max() < 1e-10 else found


def _newton(function: Function, point: np.ndarray, sizes: np.ndarray) -> Rest:
    """Take the shortest steps, so that a variable with a unit root stays where it was guessed."""
    for _ in range(100):
        scale = _scale(point, sizes)
        slopes = _slopes(function, point, scale)
        terms = _terms(slopes)
        misses = function(point) / terms
        if not np.abs(misses).max() > 1e-15 or not np.isfinite(slopes).all():
            break
        step = -scale * np.linalg.lstsq(slopes / terms[:, None], misses, rcond=1e-9)[0]
        for length in 0.5 ** np.arange(25):
            trial = point + length * step
            if np.linalg.norm(function(trial) / terms) < np.linalg.norm(misses):
                point = trial
                break
        else:
            break
    return Rest(point, np.abs(function(point) / terms))


def _scale(point: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(point), 1e-2 * sizes)


def _slopes(function: Function, point: np.ndarray, scale: np.ndarray) -> np.ndarray:
    steps = np.diag(1e-6 * scale)
    return np.column_stack([function(point + h) - function(point - h) for h in steps]) / 2e-6


def _terms(slopes: np.ndarray) -> np.ndarray:
    terms = np.nan_to_num(np.abs(slopes)).sum(axis=1)
    return np.where(terms > 0, terms, 1.0)
