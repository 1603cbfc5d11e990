"""A root in a bracket, for functions that are costly and keep state between calls."""

from collections.abc import Callable
from functools import cache


class NoSignChange(Exception):
    """The function has the same sign at both ends. The arguments are its values there."""


def find_root(
    function: Callable[[float], float],
    low: float,
    high: float,
    accuracy: float,
    near: float | None = None,
) -> float:
    """Find a root by Brent's method. The last call of `function` is at the root returned.

    Given `near`, narrow brackets around it are tried first, as if the function were falling.
    """
    from scipy.optimize import brentq

    last: list[float] = []

    @cache
    def remembered(x: float) -> float:
        last[:] = [x]
        value = float(function(x))
        return 0.0 if abs(value) <= accuracy else value

    ends = low, high
    for share in () if near is None else (1e-4, 1e-2, 1e-1):
        assert near is not None
        side = (remembered(near) > 0) - (remembered(near) < 0)
        other = min(max(near + side * share * (high - low), low), high)
        if remembered(near) * remembered(other) <= 0:
            ends = near, other
            break
    if remembered(ends[0]) * remembered(ends[1]) > 0:
        raise NoSignChange(remembered(low), remembered(high))
    root = brentq(remembered, *ends, xtol=1e-15 * (high - low), maxiter=200, disp=False)
    if last != [root]:
        function(root)
    return root
