"""Look between the nodes of a grid, where Euler errors are measured."""

import numpy as np

from rtm.blocks import interpolate


def midpoints(values: np.ndarray) -> np.ndarray:
    """Return the means of neighbours along the last axis."""
    return (values[..., 1:] + values[..., :-1]) / 2


def interpolate_rows(x: np.ndarray, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate each row of `values` at that row of `x`."""
    return np.array([interpolate(at, grid, row) for at, row in zip(x, values, strict=True)])
