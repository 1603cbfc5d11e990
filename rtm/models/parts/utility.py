"""Households' utility in one period, by which `rtm.reform` measures welfare."""

import numpy as np


def crra(consumption: np.ndarray, sigma: float) -> np.ndarray:
    """Return ``c**(1 - sigma) / (1 - sigma)``, or ``log c`` if `sigma` is one."""
    return np.log(consumption) if sigma == 1 else consumption ** (1 - sigma) / (1 - sigma)


def disutility(hours: np.ndarray, eta: float, chi: float) -> np.ndarray:
    """Return ``eta n**(1 + 1/chi) / (1 + 1/chi)``."""
    return eta * hours ** (1 + 1 / chi) / (1 + 1 / chi)
