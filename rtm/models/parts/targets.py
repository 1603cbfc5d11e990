"""The level of an asset that an agent would hold, were it free to choose."""

import numpy as np

from common.native.jit import kernel


@kernel
def best_target(worth: np.ndarray, grid: np.ndarray, cost: float) -> np.ndarray:
    """Return where each row's marginal `worth` first falls to `cost`, or else the grid's end."""
    target = np.empty(len(worth))
    for z in range(len(worth)):
        j = 0
        while j < len(grid) - 1 and worth[z, j] > cost:
            j += 1
        target[z] = grid[j]
        if j and worth[z, j] <= cost:
            overshoot = (cost - worth[z, j]) / (worth[z, j - 1] - worth[z, j])
            target[z] -= overshoot * (grid[j] - grid[j - 1])
    return target
