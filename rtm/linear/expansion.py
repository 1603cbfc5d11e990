"""The first-order expansion of a system of equations."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from common.errors import AccuracyWarning, InputError
from rtm.interface.equations import Equations, Stacked
from rtm.linear import derivatives


class Expansion(NamedTuple):
    """``past x(t-1) + now x(t) + future E x(t+1) + shocks u(t) = 0``, in deviations."""

    steady: Mapping[str, np.ndarray]  # The variables, in the order in which x stacks them.
    innovations: tuple[str, ...]
    past: np.ndarray
    now: np.ndarray
    future: np.ndarray
    shocks: np.ndarray
    derivatives: str  # How they were taken.


def expand(model: Equations) -> Expansion:
    """Differentiate a system at its steady state, after checking that it is one."""
    stacked = Stacked(model)
    steady, point, labels, n = stacked.steady, stacked.point, stacked.labels, stacked.n
    # A variable's scale is its array's typical size, so that empty bins of a histogram have one.
    sizes = [np.full(x.size, np.abs(x).mean() or 1.0) for x in steady.values()]
    scale = np.concatenate([*sizes, *sizes, *sizes, np.ones(len(model.shocks))])
    try:
        jacobian, method = derivatives.complex_step(stacked, point), derivatives.COMPLEX_STEP
        gaps = derivatives.disagreement(stacked, point, scale, jacobian)
        if not gaps.max() < 1e-3:
            raise derivatives.NotAnalytic(
                f"it disagrees with differences in {labels[gaps.argmax()]!r}"
            )
    except derivatives.NotAnalytic as error:
        jacobian, method = derivatives.differences(stacked, point, scale), derivatives.DIFFERENCES
        gaps = derivatives.disagreement(stacked, point, scale, jacobian)
        if not gaps.max() < 1e-3:
            raise InputError(
                f"The equation {labels[gaps.argmax()]!r} has a kink or a jump at the steady state, "
                "so the model has no linear approximation there."
            ) from None
        message = f"The complex step failed ({error}), so the derivatives are {method}."
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    stacked.check_steady(np.abs(jacobian) @ scale)
    past, now, future, shocks = np.split(jacobian, [n, 2 * n, 3 * n], axis=1)
    return Expansion(steady, model.shocks, past, now, future, shocks, method)
