"""Constant relative risk aversion."""

import numpy as np


def crra(consumption: np.ndarray, risk_aversion: float) -> np.ndarray:
    """Return ``(C**(1 - gamma) - 1) / (1 - gamma)``, accurately through its limit ``log C``."""
    log = np.log(consumption)
    curvature = 1 - risk_aversion
    return np.expm1(curvature * log) / curvature if curvature else log
