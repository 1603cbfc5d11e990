"""A root in a bracket, for functions that are costly and keep state between calls."""

from collections.abc import Callable
from functools import cache


class NoSignChange(Exception):
    """The function has the same sign at both ends. The arguments are its values there."""


def find_root(
    function: Callable[[float], float], low: float, high: float, accuracy: float
) -> float:
    """Find a root by Brent's method. The last call of `function` is at the root returned."""
    from scipy.optimize import brentq

    last: list[float] = []

    @cache
    def remembered(x: float) -> float:
        last[:] = [x]
        value = function(x)
        return 0.0 if abs(value) <= accuracy else value

    if remembered(low) * remembered(high) > 0:
        raise NoSignChange(remembered(low), remembered(high))
    root = brentq(remembered, low, high, xtol=1e-15 * (high - low), maxiter=200, disp=False)
    if last != [root]:
        function(root)
    return root
