"""Finite differences in one parameter, with a step that suits the function and not the bounds."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

Outputs = Mapping[Any, Any]  # Numbers or arrays. One that is missing counts as zero.
# Of second order, as {steps: weight}: central, then one-sided for the edges.
STENCILS = ({-1: -0.5, 0: 0.0, 1: 0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5})
# A parameter below this may be small by nature, as a rare event's rate is, or just near zero.
SMALL, FACTOR, MOST_TRIES = 0.01, 30.0, 10


class Derivative(NamedTuple):
    """Slopes by output, and the size of a change in the parameter that counts as large."""

    slopes: dict[Any, Any]
    scale: float


def differentiate(
    function: Callable[[float], Outputs | None],
    x: float,
    here: Outputs,
    step: float,
    bounds: tuple[float, float] = (-np.inf, np.inf),
    scale: float | None = None,
) -> Derivative | None:
    """Difference a function that is `here` at `x`, and None where it fails; or return None.

    The step is `step` times the scale. That is the size of `x`, unless `x` is small: then it
    shrinks while the function bends within a step, and grows while nothing changes.
    """
    adapts, direction = scale is None and abs(x) < SMALL, 0
    scale = scale or max(abs(x), SMALL)
    result, widest = None, (bounds[1] - bounds[0]) / 4
    for _ in range(MOST_TRIES):
        h = min(step * scale, widest)
        if (found := _evaluate(function, x, here, h, bounds)) is not None:
            weights, points = found
            slopes = {
                key: sum(w * (y - ys[1]) for w, y in zip(weights, ys, strict=True)) / h
                for key, ys in points.items()
            }
            result = Derivative(slopes, scale)
        if not adapts:
            break
        change, bend = _change_and_bend(found[1]) if found else (0.0, np.inf)
        if bend > max(5 * step * change, step**2.5) and scale > abs(x) and direction <= 0:
            scale, direction = max(abs(x), h / step / FACTOR), -1
        elif found and change < step**2 and scale * FACTOR < widest < np.inf and direction >= 0:
            scale, direction = scale * FACTOR, 1
        else:
            break
    return result


def _evaluate(
    function: Callable[[float], Outputs | None],
    x: float,
    here: Outputs,
    h: float,
    bounds: tuple[float, float],
) -> tuple[list[float], dict[Any, list[Any]]] | None:
    """Return the weights of the first stencil that works, and each output at its three points."""
    for stencil in STENCILS:
        if all(bounds[0] <= x + n * h <= bounds[1] for n in stencil):
            found = [y for n in stencil if (y := function(x + n * h) if n else here) is not None]
            if len(found) == len(stencil):
                keys = dict.fromkeys(key for outputs in found for key in outputs)
                return [*stencil.values()], {k: [y.get(k, 0.0) for y in found] for k in keys}
    return None


def _change_and_bend(points: dict[Any, list[Any]]) -> tuple[float, float]:
    """Return the largest first and second differences, each relative to its output's size."""
    change = bend = 0.0
    for first, middle, last in points.values():
        if size := max(np.abs(y).max() for y in (first, middle, last)):
            change = max(change, np.abs(last - first).max() / size)
            bend = max(bend, np.abs(last - 2 * middle + first).max() / size)
    return change, bend
