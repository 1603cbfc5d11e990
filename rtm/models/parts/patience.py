"""The discount factor at which households hold a given amount of assets."""

import numpy as np

from common.errors import InputError
from common.native.jit import kernel
from rtm.blocks import endogenous_grid, integrate, lottery, mix

MOST_STEPS = 100_000


def discount_factor(
    assets: float, gross_return: float, income: np.ndarray, transition: np.ndarray, grid: np.ndarray
) -> float:
    """Return the beta at which households with log utility hold `assets` in the long run.

    Their budget is that of `rtm.blocks.endogenous_grid`, and `transition` moves their income.
    """
    from scipy.optimize import brentq

    value = 1 / (income[:, None] + 0.1 * grid)
    mass = np.full(value.shape, 1 / value.size)

    def excess(beta: float) -> float:
        return _held(beta, gross_return, income, transition, grid, value, mass) - assets

    # Assets grow without bound as beta nears 1 / gross_return, and then take long to settle.
    low = None
    for beta in (1 - 0.9 * 0.5 ** np.arange(16)) / gross_return:
        if excess(beta) > 0:
            if low is not None:
                return float(brentq(excess, low, beta, xtol=1e-14))
            break
        low = beta
    raise InputError(
        f"No discount factor makes households hold assets of {assets:g}, on a grid up to "
        f"{grid[-1]:g}. They need some income risk, and a grid that reaches well beyond that."
    )


@kernel
def _held(
    beta: float,
    gross_return: float,
    income: np.ndarray,
    transition: np.ndarray,
    grid: np.ndarray,
    value: np.ndarray,
    mass: np.ndarray,
) -> float:
    """Settle `value` and `mass` in place, and return the households' assets."""
    for _ in range(MOST_STEPS):
        worth = beta * mix(transition, value)
        new, saving, _ = endogenous_grid(worth, grid, gross_return, income, 1.0)
        if not _replace(value, new) > 1e-14:
            break
    for _ in range(MOST_STEPS):
        if not _replace(mass, mix(transition.T, lottery(mass, saving, grid))) > 1e-14:
            break
    return integrate(mass, grid)


@kernel
def _replace(old: np.ndarray, new: np.ndarray) -> float:
    """Copy `new` into `old`, and return the total change as a share of the total."""
    change, total = 0.0, 0.0
    for s in range(old.shape[0]):
        for j in range(old.shape[1]):
            change, total = change + abs(new[s, j] - old[s, j]), total + new[s, j]
            old[s, j] = new[s, j]
    return change / total
