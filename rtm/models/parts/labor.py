"""A household's hours, under utility ``log c - eta n**(1 + 1/chi) / (1 + 1/chi)``.

The usual case, ``chi == 1``, has loops of its own: they are vectorised, and take no power.
"""

import numpy as np

from common.native.jit import inlined, kernel
from rtm.blocks import interpolate


@kernel
def households_with_hours(
    worth: np.ndarray,
    levels: np.ndarray,
    cash: np.ndarray,
    least: np.ndarray,
    pay: np.ndarray,
    eta: float,
    chi: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Solve one period of ``c + saving = cash + pay hours``, by Carroll's (2006) method.

    Parameters
    ----------
    worth : ndarray, shape (states, levels)
        The discounted expected marginal value of each of the `levels` of saving.
    cash, least : ndarray, shape (grid,)
        What each household has before it works, and the least that it may save.
    pay : ndarray, shape (states,)
        The wage for an hour.

    Returns
    -------
    saving, consumption, hours, multiplier : ndarray, shape (states, grid)
        The multiplier is that of the floor under saving.
    """
    shape = len(pay), len(cash)
    saving, consumption = np.empty(shape), np.empty(shape)
    hours, multiplier = np.empty(shape), np.zeros(shape)
    needed, wanted = np.empty(len(levels)), np.empty(len(levels))
    for z in range(len(pay)):
        for j in range(len(levels)):
            wanted[j] = 1 / worth[z, j]
        earned = all_earnings(wanted, pay[z], eta, chi)
        for j in range(len(levels)):  # The cash at which each level is chosen freely.
            needed[j] = levels[j] + wanted[j] - earned[j]
        free, bound = interpolate(cash, needed, levels), len(cash)
        while bound and free[bound - 1] >= least[bound - 1]:  # The floor binds for none beyond.
            bound -= 1
        for j in range(len(cash)):
            saving[z, j] = max(free[j], least[j])
            consumption[z, j] = cash[j] - saving[z, j]
        consume(consumption[z], pay[z], eta, chi)
        for j in range(len(cash)):
            hours[z, j] = (consumption[z, j] + saving[z, j] - cash[j]) / pay[z]
        # The consumption of a household that would choose the floor freely.
        unbound = interpolate(least[:bound], levels, needed)
        for j in range(bound):
            unbound[j] -= least[j]
        consume(unbound, pay[z], eta, chi)
        for j in range(bound):
            shortfall = 1 / consumption[z, j] - 1 / unbound[j]
            multiplier[z, j] = shortfall if free[j] < least[j] else 0.0
    return saving, consumption, hours, multiplier


@inlined
def earnings(consumption: float, wage: float, eta: float, chi: float) -> float:
    """Return the wage times the hours that go with some consumption."""
    return wage * (wage / (eta * consumption)) ** chi


@inlined
def consumption_given(resources: float, wage: float, eta: float, chi: float) -> float:
    """Solve ``c = resources + earnings(c)``, for resources of either sign."""
    c = _at_unit_elasticity(resources, wage**2 / eta)
    if chi != 1:
        for _ in range(60):  # Newton's method: the equation is concave and increasing in c.
            earned = earnings(c, wage, eta, chi)
            step = (c - resources - earned) / (1 + chi * earned / c)
            c = max(c - step, c / 4)
            if abs(step) < 1e-14 * c:
                break
    return c


@kernel
def all_earnings(consumption: np.ndarray, wage: float, eta: float, chi: float) -> np.ndarray:
    """Return the `earnings` at each level of consumption."""
    result = np.empty(len(consumption))
    if chi == 1:
        for j in range(len(result)):
            result[j] = wage**2 / eta / consumption[j]
    else:
        for j in range(len(result)):
            result[j] = earnings(consumption[j], wage, eta, chi)
    return result


@kernel
def consume(resources: np.ndarray, wage: float, eta: float, chi: float) -> None:
    """Overwrite each of some resources with its `consumption_given`."""
    if chi == 1:
        for j in range(len(resources)):
            resources[j] = _at_unit_elasticity(resources[j], wage**2 / eta)
    else:
        for j in range(len(resources)):
            resources[j] = consumption_given(resources[j], wage, eta, chi)


@inlined
def _at_unit_elasticity(resources: float, constant: float) -> float:
    """Solve ``c = resources + constant / c``, in the form that avoids cancellation."""
    root = np.sqrt(resources**2 + 4 * constant)
    return (resources + root) / 2 if resources > 0 else 2 * constant / (root - resources)
