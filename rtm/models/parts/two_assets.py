"""The split of saving between a risky asset and a riskless one, when next period has two states."""

from typing import NamedTuple

import numpy as np

from common.native.jit import kernel
from rtm.blocks import locate

u = np.uint64  # An unsigned index spares Numba the test for a negative one.


class Outlook(NamedTuple):
    """Next period, by aggregate state."""

    spending: np.ndarray  # One over the expected marginal value, which is nearly linear in wealth.
    odds: np.ndarray
    excess: np.ndarray  # The risky asset's returns, less the riskless one.
    riskless: float


@kernel
def best_portfolio(
    saving: np.ndarray, grid: np.ndarray, outlook: Outlook, beta: float, debt: float, usual: float
) -> tuple[np.ndarray, np.ndarray]:
    """Split each level of saving. Return the risky holding, and saving's marginal value.

    The holding lies between zero and saving plus `debt`, the most that may be borrowed. Without
    risk any split will do, and it is the share `usual` of that range.
    """
    spending, odds, excess, riskless = outlook
    risky, worth = np.empty(saving.shape), np.empty(saving.shape)
    # Names that end in 0 and 1 are those of next period's two states.
    (excess0, excess1), (p0, p1) = excess, odds
    slopes = np.empty((2, len(grid) - 1))
    for z in range(len(saving)):
        for side in range(2):
            for j in range(len(grid) - 1):
                rise = spending[side, z, j + 1] - spending[side, z, j]
                slopes[side, j] = rise / (grid[j + 1] - grid[j])
        first, second, cornered = 0, 0, -1.0
        for j in range(saving.shape[1]):
            most, safe = max(saving[z, j] + debt, 0.0), riskless * saving[z, j]
            held = most * (cornered if cornered >= 0 else usual)
            for attempt in range(20):
                # While wealth stays within these cells, the first-order condition is linear.
                cells = first, second
                first = locate(grid, safe + held * excess0, first)
                second = locate(grid, safe + held * excess1, second)
                a, b = u(first), u(second)
                c0 = spending[0, z, a] + slopes[0, a] * (safe + held * excess0 - grid[a])
                c1 = spending[1, z, b] + slopes[1, b] * (safe + held * excess1 - grid[b])
                if not excess1 or (attempt and cells == (first, second)):
                    break
                gain = p0 * excess0 * c1 + p1 * excess1 * c0
                if (held == most and gain >= 0) or (held == 0 and gain <= 0):
                    break
                fall = -excess0 * excess1 * (p0 * slopes[1, b] + p1 * slopes[0, a])
                held = min(max(held + gain / max(fall, 1e-300), 0.0), most)
            # The next household probably sits in the same corner, if this one does.
            cornered = -1.0 if not excess1 or 0 < held < most else 1.0 * (held > 0)
            m0, m1 = p0 / c0, p1 / c1
            from_risk = max(excess0 * m0 + excess1 * m1, 0.0)
            risky[z, j], worth[z, j] = held, beta * (riskless * (m0 + m1) + from_risk)
    return risky, worth
