"""Cubic splines for compiled models whose choices need a smooth continuation value."""

import numpy as np

from common.errors import InputError
from common.native.jit import inlined
from rtm.blocks import block, locate

__all__ = ["spline_at", "spline_maximum", "spline_slopes"]


@block(1, 2)
def spline_slopes(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the slopes, at the nodes, of the natural cubic spline through each row of `values`."""
    _check(grid, values, values)
    rows, n = values.shape
    slopes, upper = np.empty((rows, n)), np.empty(n)
    for j in range(n):  # A tridiagonal system, eliminated for all rows at once.
        left = 1 / (grid[j] - grid[j - 1]) if j > 0 else 0.0
        right = 1 / (grid[j + 1] - grid[j]) if j < n - 1 else 0.0
        before, after = max(j - 1, 0), min(j + 1, n - 1)
        pivot = 1 / (2 * (left + right) - (left * upper[before] if j else 0.0))
        upper[j] = right * pivot
        for s in range(rows):
            rise = (values[s, j] - values[s, before]) * left**2
            rise += (values[s, after] - values[s, j]) * right**2
            slopes[s, j] = (3 * rise - (left * slopes[s, before] if j else 0.0)) * pivot
    for j in range(n - 2, -1, -1):
        for s in range(rows):
            slopes[s, j] -= upper[j] * slopes[s, j + 1]
    return slopes


@block(2, 1, 2, 2)
def spline_at(
    x: np.ndarray, grid: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Evaluate each row's spline at that row of `x`; beyond the grid it is a straight line."""
    _check(grid, values, slopes)
    if len(x) != len(values):
        raise InputError("spline_at needs a row of x for each row of values.")
    result = np.empty(x.shape)
    for s in range(len(x)):
        cell = 0
        for j in range(x.shape[1]):
            cell = locate(grid, x[s, j], cell)
            a, b, c, d = _cubic(grid, values[s], slopes[s], cell)
            position = (x[s, j] - grid[cell]) / (grid[cell + 1] - grid[cell])
            t = min(max(position, 0.0), 1.0)
            result[s, j] = (
                a + t * (b + t * (c + t * d)) + (position - t) * (b + t * (2 * c + 3 * t * d))
            )
    return result


@block(1, 2, 2)
def spline_maximum(
    grid: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return where on the grid's range each row's spline is highest, and its value there."""
    _check(grid, values, slopes)
    where, best = np.empty(len(values)), np.empty(len(values))
    for s in range(len(values)):
        node = int(np.argmax(values[s]))
        where[s], best[s] = grid[node], values[s, node]
        for cell in range(len(grid) - 1):
            width, left, right = grid[cell + 1] - grid[cell], slopes[s, cell], slopes[s, cell + 1]
            turns = left > 0 >= right
            # A cubic stays below its Bezier points, which rules out a peak in most other cells.
            cap = max(values[s, cell] + width * left / 3, values[s, cell + 1] - width * right / 3)
            if turns or cap > best[s]:
                a, b, c, d = _cubic(grid, values[s], slopes[s], cell)
                root = np.sqrt(max(c * c - 3 * b * d, 0.0))
                t = b / (root - c) if c <= 0 else -(root + c) / (3 * d)
                if not (turns or 0 < t < 1):
                    continue
                # Against a node next to it, the peak wins even if rounding says otherwise.
                peak = a + t * (b + t * (c + t * d))
                if peak > best[s] or (turns and cell <= node <= cell + 1):
                    where[s], best[s], node = grid[cell] + t * width, peak, -2
    return where, best


@inlined
def _check(grid: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> None:
    if not 2 <= len(grid) == values.shape[1] or slopes.shape != values.shape:
        raise InputError("A spline needs two or more nodes, and a value and a slope for each.")


@inlined
def _cubic(
    grid: np.ndarray, values: np.ndarray, slopes: np.ndarray, cell: int
) -> tuple[float, float, float, float]:
    """Return a cell's polynomial, in a variable that runs from 0 to 1 across it."""
    width, rise = grid[cell + 1] - grid[cell], values[cell + 1] - values[cell]
    left, right = width * slopes[cell], width * slopes[cell + 1]
    return values[cell], left, 3 * rise - 2 * left - right, left + right - 2 * rise
