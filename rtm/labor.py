"""A household's hours, under utility ``log c - eta n**(1 + 1/chi) / (1 + 1/chi)``."""

import numpy as np

from common.jit import inlined


@inlined
def earnings(consumption: float, wage: float, eta: float, chi: float) -> float:
    """Return the wage times the hours that go with some consumption."""
    hours = wage / (eta * consumption)
    return wage * (hours if chi == 1 else hours**chi)


@inlined
def consumption_given(resources: float, wage: float, eta: float, chi: float) -> float:
    """Solve ``c = resources + earnings(c)``, for resources of either sign."""
    root = np.sqrt(resources**2 + 4 * wage**2 / eta)
    # The second form avoids cancellation.
    c = (resources + root) / 2 if resources > 0 else 2 * wage**2 / eta / (root - resources)
    if chi != 1:
        for _ in range(60):  # Newton's method: the equation is concave and increasing in c.
            earned = earnings(c, wage, eta, chi)
            step = (c - resources - earned) / (1 + chi * earned / c)
            c = max(c - step, c / 4)
            if abs(step) < 1e-14 * c:
                break
    return c
