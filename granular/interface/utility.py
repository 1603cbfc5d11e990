"""Constant relative risk aversion."""

import numpy as np

from common.native.powers import box_cox


def crra(consumption: np.ndarray, risk_aversion: float) -> np.ndarray:
    """Return ``(C**(1 - gamma) - 1) / (1 - gamma)``, accurately through its limit ``log C``."""
    return box_cox(consumption, 1 - risk_aversion)


def consumption_equivalent(
    new: np.ndarray, old: np.ndarray, risk_aversion: float, discount_rate: float
) -> np.ndarray:
    """Return the lasting proportional rise in consumption that takes the value `old` to `new`."""
    curvature, gain = 1 - risk_aversion, discount_rate * (new - old)
    if not curvature:
        return np.expm1(gain)
    return np.expm1(np.log1p(curvature * gain / (1 + curvature * discount_rate * old)) / curvature)
