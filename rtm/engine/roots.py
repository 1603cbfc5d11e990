"""A root in a bracket, for functions that are costly and keep state between calls."""

from collections.abc import Callable
from functools import cache

from common.errors import InputError

MOST_WIDENINGS = 8
MOST_RETREATS = 10  # Halvings of the way to a point where the function is undefined.

Function = Callable[[float], float]


class Undefined(InputError):
    """A function has no value at some point. A search may go on elsewhere."""


class NoSignChange(Exception):
    """The function has the same sign at both ends. The arguments are its values there."""


def find_root(
    function: Function,
    low: float,
    high: float,
    accuracy: float,
    near: float | None = None,
    *,
    widen: bool = False,
) -> float:
    """Find a root by Brent's method. The last call of `function` is at the root returned.

    Given `near`, narrow brackets around it are tried first, as if the function were falling.
    The function may raise `Undefined` towards one end. With `widen`, the search goes on beyond
    an end for as long as the function keeps nearing zero, so it finds the first root there.
    """
    from scipy.optimize import brentq

    last: list[float] = []

    @cache
    def remembered(x: float) -> float:
        last[:] = [x]
        value = float(function(x))
        return 0.0 if abs(value) <= accuracy else value

    ends = None if near is None else _around(remembered, near, low, high)
    ends = ends or _within(remembered, low, high)
    if remembered(ends[0]) * remembered(ends[1]) > 0:
        ends = _beyond(remembered, low, high) if widen else None
    if ends is None:
        raise NoSignChange(remembered(low), remembered(high))
    root = brentq(remembered, *ends, xtol=1e-15 * (high - low), maxiter=200, disp=False)
    if last != [root]:
        function(root)
    return root


def moved_out(end: float, other: float) -> float:
    """Return a point as far beyond `end` as `other` is within it, but never across zero."""
    if end * other <= 0:
        return 2 * end - other
    return end * min(max(end / other, 0.5), 2.0)


def _around(function: Function, near: float, low: float, high: float) -> tuple[float, float] | None:
    try:
        side = (function(near) > 0) - (function(near) < 0)
        for share in (1e-4, 1e-2, 1e-1):
            other = min(max(near + side * share * (high - low), min(low, near)), max(high, near))
            if function(near) * function(other) <= 0:
                return near, other
    except Undefined:
        pass
    return None


def _within(function: Function, low: float, high: float) -> tuple[float, float]:
    """Return the ends, or if the function is undefined at one, two points with a root between."""
    failures = {}
    for end in (low, high):
        try:
            function(end)
        except Undefined as error:
            failures[end] = error
    if not failures:
        return low, high
    sound = next((end for end in (low, high) if end not in failures), (low + high) / 2)
    function(sound)
    for end in failures:
        try:
            return _short_of(function, sound, end, failures[end])
        except Undefined as error:
            cause = error
    raise cause


def _short_of(
    function: Function, sound: float, unsound: float, cause: Undefined
) -> tuple[float, float]:
    """Look for a change of sign before the function becomes undefined, or else raise the cause."""
    for _ in range(MOST_RETREATS):
        middle = (sound + unsound) / 2
        try:
            if function(middle) * function(sound) <= 0:
                return sound, middle
            sound = middle
        except Undefined:
            unsound = middle
    raise cause


def _beyond(function: Function, low: float, high: float) -> tuple[float, float] | None:
    def size(x: float) -> float:
        # Relative to a positive unknown, or any gap in proportion to it would lead to zero.
        return abs(function(x) / (x if low * high > 0 else 1.0))

    end, other = sorted((low, high), key=size)
    for _ in range(MOST_WIDENINGS):
        further = moved_out(end, other)
        try:
            if function(further) * function(end) <= 0:
                return end, further
        except Undefined as error:
            try:
                return _short_of(function, end, further, error)
            except Undefined:
                break
        if size(further) >= size(end):
            break
        end = further
    return None
