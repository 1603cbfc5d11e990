"""Cubic splines for compiled models whose choices need a smooth continuation value."""

import numpy as np

from common.jit import inlined, kernel
from rtm.blocks import locate


@kernel
def spline_slopes(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the slopes, at the nodes, of the natural cubic spline through each row of `values`."""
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


@kernel
def spline_at(
    x: np.ndarray, grid: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Evaluate each row's spline at that row of `x`; beyond the grid it is a straight line."""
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


@kernel
def spline_maximum(
    grid: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return where on the grid's range each row's spline is highest, and its value there."""
    where, best = np.empty(len(values)), np.empty(len(values))
    for s in range(len(values)):
        node = np.argmax(values[s])
        where[s], best[s] = grid[node], values[s, node]
        for cell in range(len(grid) - 1):
            if slopes[s, cell] > 0 >= slopes[s, cell + 1]:
                a, b, c, d = _cubic(grid, values[s], slopes[s], cell)
                t = b / (np.sqrt(max(c * c - 3 * b * d, 0.0)) - c)
                # Against a node next to it, the peak wins even if rounding says otherwise.
                peak = a + t * (b + t * (c + t * d))
                if peak > best[s] or cell <= node <= cell + 1:
                    where[s], best[s], node = (
                        grid[cell] + t * (grid[cell + 1] - grid[cell]),
                        peak,
                        -2,
                    )
    return where, best


@inlined
def _cubic(
    grid: np.ndarray, values: np.ndarray, slopes: np.ndarray, cell: int
) -> tuple[float, float, float, float]:
    """Return a cell's polynomial, in a variable that runs from 0 to 1 across it."""
    width, rise = grid[cell + 1] - grid[cell], values[cell + 1] - values[cell]
    left, right = width * slopes[cell], width * slopes[cell + 1]
    return values[cell], left, 3 * rise - 2 * left - right, left + right - 2 * rise
