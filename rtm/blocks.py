"""Building blocks for models. All but the chains and grids work in plain and in compiled methods.

Arrays over individual states have the exogenous state first and the asset grid last. Shapes that do
not fit raise `InputError`. Called from Python, the blocks also take lists and integers, and check
that grids increase.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from numba.extending import register_jitable

from common.errors import InputError
from common.native.jit import inlined, kernel
from common.native.methods import stand_in
from common.parameters.declaring import check_count
from rtm.interface.markov import MarkovChain, rouwenhorst, tauchen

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

u = np.uint64  # An unsigned index spares Numba the test for a negative one.


def block(*axes: int | None, reorder_sums: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a kernel whose arguments have these numbers of axes, None meaning one or more.

    Compiled callers reach it directly. Calls from Python have their arguments converted first.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        fast, signature = kernel(function, reorder_sums=reorder_sums), inspect.signature(function)
        names = tuple(signature.parameters)

        @wraps(function)
        def checked(*args: Any, **kwargs: Any) -> Any:
            if kwargs or len(args) != len(names):
                args = signature.bind(*args, **kwargs).args
            return fast(*map(_floats, args, names, axes))

        stand_in(checked, fast, function)
        return checked

    return decorate


def _floats(given: Any, name: str, axes: int | None) -> Any:
    if axes == 0 and isinstance(given, float):
        return given
    try:
        array = np.asarray(given).astype(float, "C", "same_kind", True, False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers, in rows of equal length.") from None
    if array.ndim != ((array.ndim or 1) if axes is None else axes):
        wanted = {None: "an array", 0: "a number"}.get(axes, f"a {axes}-dimensional array")
        raise InputError(f"{name} must be {wanted}, but has shape {array.shape}.")
    if name in ("grid", "nodes") and _ever_falls(array):
        raise InputError(f"{name} must be strictly increasing.")
    return array if array.ndim else float(array)


@kernel
def _ever_falls(grid: np.ndarray) -> bool:
    falls = False
    for j in range(len(grid) - 1):
        falls |= grid[j + 1] <= grid[j]
    return falls


def power_grid(low: float, high: float, n: int, power: float = 1.0) -> np.ndarray:
    """Return ``low + (high - low) (i / (n - 1))**power`` for each i below n."""
    if not (-np.inf < low < high < np.inf and power > 0):
        raise InputError(f"A grid needs low < high and power > 0, not {low}, {high} and {power}.")
    grid = low + (high - low) * np.linspace(0, 1, check_count("The grid's size", n, 2)) ** power
    if (np.diff(grid) <= 0).any():
        raise InputError(f"A power of {power} makes points of the grid coincide.")
    return grid


@register_jitable
def expectation(future: Any) -> Any:
    """Average next period's value over the aggregate states."""
    return _average(future.probability, future.value)


@block(1, None)
def _average(probability: np.ndarray, value: np.ndarray) -> Any:
    branches = len(probability)
    if len(value) != branches:
        raise InputError("expectation needs a value for each probability.")
    if value.ndim == 1:
        total = 0.0
        for branch in range(branches):
            total += probability[branch] * value[branch]
        return total
    rows = mix(probability.reshape(1, branches), value.reshape(branches, -1))
    return rows.reshape(value.shape[1:])


@block(2, 2)
def mix(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return ``matrix @ rows``, quickly for small arrays.

    With a transition matrix P, ``mix(P, value)`` is the expected value and
    ``mix(P.T, distribution)`` the next distribution.
    """
    if matrix.shape[1] != len(rows):
        raise InputError("mix needs a row for each column of the matrix.")
    result = np.zeros((matrix.shape[0], rows.shape[1]))
    for i in range(matrix.shape[0]):
        for k in range(matrix.shape[1]):
            weight = matrix[i, k]
            if weight:
                for j in range(rows.shape[1]):
                    result[i, j] += weight * rows[k, j]
    return result


@block(None, None, reorder_sums=True)
def integrate(distribution: np.ndarray, values: np.ndarray) -> float:
    """Return the sum of ``distribution * values``, where `values` may be just the grid."""
    spare = distribution.ndim - values.ndim
    for axis in range(values.ndim):
        if spare < 0 or not 0 < values.shape[axis] == distribution.shape[spare + axis]:
            raise InputError("integrate needs values of the shape of the distribution or its grid.")
    mass, x, total = distribution.ravel(), values.ravel(), 0.0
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


@block(1, 1, 1)
def interpolate(x: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate linearly, and extrapolate beyond the ends. It is fastest if `x` is sorted."""
    if not 2 <= len(nodes) == len(values):
        raise InputError("interpolate needs two or more nodes, and a value for each.")
    result, cell = np.empty(len(x)), 0
    for j in range(len(x)):
        cell = locate(nodes, x[j], cell)
        share = (x[j] - nodes[u(cell)]) / (nodes[u(cell + 1)] - nodes[u(cell)])
        result[j] = values[u(cell)] + share * (values[u(cell + 1)] - values[u(cell)])
    return result


@block(2, 1, 0, 1, 0)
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
        The marginal value is NaN where the problem has no solution: where the household cannot
        afford ``grid[0]``, or the continuation is negative.
    """
    shape, n = continuation.shape, len(grid)
    if n < 2 or shape != (len(income), n):
        raise InputError(
            "endogenous_grid needs a continuation with a row for each income and a column for "
            "each of two or more points of the grid."
        )
    if risk_aversion <= 0:
        raise InputError("risk_aversion must be positive.")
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
            # Not the sign of the share: in a tiny first cell, rounding can flip its denominator.
            share = 0.0 if cash <= needed[0] else share
            saving[s, j] = grid[u(cell)] + share * (grid[u(cell + 1)] - grid[u(cell)])
            consumption[s, j] = cash - saving[s, j]
        if risk_aversion == 1:
            for j in range(n):
                marginal[s, j] = gross_return / consumption[s, j]
        else:
            for j in range(n):
                marginal[s, j] = gross_return * consumption[s, j] ** -risk_aversion
        for j in range(n):
            if (consumption[s, j] < 0) | (continuation[s, j] < 0):
                marginal[s, j] = np.nan
    return marginal, saving, consumption


@block(2, 2, 1)
def lottery(distribution: np.ndarray, choice: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Move each mass to its choice, split between the two nodes around it (Young 2010).

    The split keeps the mean, except that a choice beyond the grid goes to the end node. Both
    arrays have shape (exogenous states, grid).
    """
    if len(grid) < 2 or choice.shape != distribution.shape:
        raise InputError("lottery needs a choice for each mass, and a grid of two or more points.")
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
