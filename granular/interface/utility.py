"""Constant relative risk aversion."""

import numpy as np

from common.native.powers import box_cox


def crra(consumption: np.ndarray, risk_aversion: float) -> np.ndarray:
    """Return ``(C**(1 - gamma) - 1) / (1 - gamma)``, accurately through its limit ``log C``."""
    return box_cox(consumption, 1 - risk_aversion)


def unit_of_consumption(typical: float, risk_aversion: float) -> float:
    """Return the unit in which utility should count consumption of about this size.

    That is one, unless `crra` would be so close to its constant that rounding hides the rest.
    """
    return typical if typical > 1 and (1 - risk_aversion) * np.log10(typical) < -7 else 1.0


def unit_note(unit: float, like: np.ndarray) -> dict[str, np.ndarray]:
    """Return the note that tells of another unit than one, for all the unknowns of a batch."""
    text = f"values are the utility of consumption counted in units of {unit:.6g}"
    return {} if unit == 1 else {text: np.ones(like.shape, bool)}


def consumption_equivalent(
    new: np.ndarray, old: np.ndarray, risk_aversion: float, discount_rate: float
) -> np.ndarray:
    """Return the lasting proportional rise in consumption that takes the value `old` to `new`."""
    curvature, gain = 1 - risk_aversion, discount_rate * (new - old)
    if not curvature:
        return np.expm1(gain)
    return np.expm1(np.log1p(curvature * gain / (1 + curvature * discount_rate * old)) / curvature)
