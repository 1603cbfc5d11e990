"""Totals over a distribution that `rtm.blocks.integrate` would need a further array for."""

import numpy as np

from common.native.jit import kernel


@kernel(reorder_sums=True)
def mass_where_positive(distribution: np.ndarray, values: np.ndarray) -> float:
    """Return the mass of the agents whose value, such as a multiplier, is above zero."""
    total = 0.0
    for z in range(distribution.shape[0]):
        for j in range(distribution.shape[1]):
            total += distribution[z, j] * (values[z, j] > 0)
    return total
