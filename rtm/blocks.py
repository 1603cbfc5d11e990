"""Building blocks for models. All but the chains and grids work in plain and in compiled methods.

Arrays over individual states have the exogenous state first and the asset grid last.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from common.errors import InputError
from common.jit import inlined, kernel
from common.markov import MarkovChain, rouwenhorst, tauchen
from common.parameters import check_count

__all__ = [
    "MarkovChain",
    "endogenous_grid",
    "expectation",
    "implied_marginal_utility",
    "integrate",
    "interpolate",
    "lottery",
    "mix",
    "power_grid",
    "rouwenhorst",
    "tauchen",
]

u = np.uint64


def power_grid(low: float, high: float, n: int, power: float = 1.0) -> np.ndarray:
    """Return ``low + (high - low) (i / (n - 1))**power`` for each i below n."""
    if not (low < high and power > 0):
        raise InputError(f"A grid needs low < high and power > 0, not {low}, {high} and {power}.")
    grid = low + (high - low) * np.linspace(0, 1, check_count("The grid's size", n, 2)) ** power
    if (np.diff(grid) <= 0).any():
        raise InputError(f"A power of {power} makes points of the grid coincide.")
    return grid


@register_jitable
def expectation(future: Any) -> Any:
    """Average next period's value over the aggregate states."""
    return _average(future.probability, future.value)


@kernel
def _average(probability: np.ndarray, value: np.ndarray) -> Any:
    branches = len(probability)
    if value.ndim == 1:
        total = 0.0
        for branch in range(branches):
            total += probability[branch] * value[branch]
        return total
    rows = mix(probability.reshape(1, branches), value.reshape(branches, -1))
    return rows.reshape(value.shape[1:])


@kernel
def mix(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return ``matrix @ rows``, quickly for small arrays.

    With a transition matrix P, ``mix(P, value)`` is the expected value and
    ``mix(P.T, distribution)`` the next distribution.
    """
    result = np.zeros((matrix.shape[0], rows.shape[1]))
    for i in range(matrix.shape[0]):
        for k in range(matrix.shape[1]):
            weight = matrix[i, k]
            if weight:
                for j in range(rows.shape[1]):
                    result[i, j] += weight * rows[k, j]
    return result


@kernel(reorder_sums=True)
def integrate(distribution: np.ndarray, values: np.ndarray) -> float:
    """Return the sum of ``distribution * values``, where `values` may be just the grid."""
    mass, x, total = distribution.ravel(), values.ravel(), 0.0
    if len(mass) % len(x):
        raise ValueError("integrate needs values of the shape of the distribution or its grid.")
    for first in range(0, len(mass), len(x)):
        for j in range(len(x)):
            total += mass[u(first + j)] * x[j]
    return total


@inlined
def locate(grid: np.ndarray, x: float, near: int) -> int:
    """Return the cell of `grid` that holds `x`, or else the end one, searching from `near`."""
    while near < len(grid) - 2 and grid[u(near + 1)] <= x:
        near += 1
    while near > 0 and grid[u(near)] > x:
        near -= 1
    return near


@kernel
def interpolate(x: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate linearly, and extrapolate beyond the ends. It is fastest if `x` is sorted."""
    result, cell = np.empty(len(x)), 0
    for j in range(len(x)):
        cell = locate(nodes, x[j], cell)
        share = (x[j] - nodes[u(cell)]) / (nodes[u(cell + 1)] - nodes[u(cell)])
        result[j] = values[u(cell)] + share * (values[u(cell + 1)] - values[u(cell)])
    return result


@kernel
def endogenous_grid(
    continuation: np.ndarray,
    grid: np.ndarray,
    gross_return: float,
    income: np.ndarray,
    risk_aversion: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve a household's saving problem for one period, by Carroll's (2006) method.

    The budget is ``c + a' = gross_return a + income``, with ``a' >= grid[0]``, and utility has
    constant relative risk aversion.

    Parameters
    ----------
    continuation : ndarray, shape (income states, grid)
        The discounted expected marginal value of saving each point of the grid.
    grid : ndarray
    gross_return : float
    income : ndarray, shape (income states,)
    risk_aversion : float

    Returns
    -------
    marginal_value, saving, consumption : ndarray, shape (income states, grid)
    """
    shape, n = continuation.shape, len(grid)
    marginal, saving, consumption = np.empty(shape), np.empty(shape), np.empty(shape)
    needed = np.empty(n)  # The cash on hand at which each point of the grid is chosen.
    for s in range(shape[0]):
        if risk_aversion == 1:  # Division is many times faster than a power.
            for j in range(n):
                needed[j] = grid[j] + 1 / continuation[s, j]
        else:
            for j in range(n):
                needed[j] = grid[j] + continuation[s, j] ** (-1 / risk_aversion)
        cell = 0
        for j in range(n):
            cash = gross_return * grid[j] + income[s]
            while cell < n - 2 and needed[u(cell + 1)] <= cash:
                cell += 1
            share = (cash - needed[u(cell)]) / (needed[u(cell + 1)] - needed[u(cell)])
            share = 0.0 if share < 0 else share
            saving[s, j] = grid[u(cell)] + share * (grid[u(cell + 1)] - grid[u(cell)])
            consumption[s, j] = cash - saving[s, j]
        if risk_aversion == 1:
            for j in range(n):
                marginal[s, j] = gross_return / consumption[s, j]
        else:
            for j in range(n):
                marginal[s, j] = gross_return * consumption[s, j] ** -risk_aversion
    return marginal, saving, consumption


@kernel
def lottery(distribution: np.ndarray, choice: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Move each mass to its choice, split between the two nodes around it (Young 2010).

    The split keeps the mean, except that a choice beyond the grid goes to the end node. Both
    arrays have shape (exogenous states, grid).
    """
    result = np.zeros((len(distribution), len(grid)))
    for s in range(len(distribution)):
        cell = 0
        for j in range(distribution.shape[1]):
            mass = distribution[s, j]
            if mass:
                cell = locate(grid, choice[s, j], cell)
                share = (choice[s, j] - grid[u(cell)]) / (grid[u(cell + 1)] - grid[u(cell)])
                share = 0.0 if share < 0 else 1.0 if share > 1 else share
                result[s, u(cell)] += mass * (1 - share)
                result[s, u(cell + 1)] += mass * share
    return result


@register_jitable
def implied_marginal_utility(price: float, consumption: float) -> float:
    """Return ``1 / consumption`` to first order around the guess `price`.

    The fixed point is the same, but this has no pole where a poor guess makes firms invest all
    of output.
    """
    return price * (2 - price * consumption)
