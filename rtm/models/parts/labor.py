"""A household's hours, under utility ``log c - eta n**(1 + 1/chi) / (1 + 1/chi)``.

The usual case, ``chi == 1``, has loops of its own: they are vectorised, and take no power.
"""

import numpy as np

from common.native.jit import inlined, kernel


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
