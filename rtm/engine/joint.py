"""Solve a few costly equations together, in as few evaluations as possible.

These searches are quick, not sure: they return None as soon as they are lost. The equations must
be scaled so that a gap of 1e-11 is rounding. The last evaluation is at the root returned.
"""

from collections.abc import Callable

import numpy as np

from rtm.engine.roots import Undefined

Equations = Callable[[np.ndarray], np.ndarray]
ACCURACY = 1e-11
# A steep equation magnifies rounding. Its gap may stay this large, once the steps are negligible.
NOISE = 1e-8
MOST_TRIALS = 50
CLIFF = 1.0  # A step has met a cliff if it turns a gap into one this large, of the other sign.
LONGEST_STEP = 0.1  # As a share of the range of any unknown.


def solve_jointly(
    gaps: Equations, start: np.ndarray, low: np.ndarray, high: np.ndarray, first_step: np.ndarray
) -> np.ndarray | None:
    """Return a root between `low` and `high`. `first_step` says how far off `start` may be."""
    try:
        if len(start) > 1:
            return _broyden(gaps, start, low, high, first_step)
        root = _secant(lambda x: gaps(np.array([x]))[0], start[0], low[0], high[0], first_step[0])
    except (Undefined, np.linalg.LinAlgError):
        return None
    return None if root is None else np.array([root])


def _is_root(gap: float, step: float) -> bool:
    return gap <= ACCURACY or (gap <= NOISE and step <= ACCURACY / 10)


def _secant(
    gap: Callable[[float], float], x: float, low: float, high: float, first_step: float
) -> float | None:
    """Interpolate by a hyperbola, since the supply of an asset has a pole where beta R is one."""
    size, tried, misses = max(abs(low), abs(high)), [], 0
    for _ in range(MOST_TRIALS):
        value = gap(x)
        tried.append((x, value))
        if other_side := [point for point, found in tried if found * value < 0]:
            low, high = sorted((x, min(other_side, key=lambda point: abs(point - x))))
        target = _crossing(tried[-3:]) if len(tried) > 1 else x + np.sign(value) * first_step
        if _is_root(abs(value), abs(target - x) / size):
            return x
        if not low < target < high and len(tried) > 2:
            target = _crossing(tried[-2:])
        if not low < target < high:
            if (misses := misses + 1) > 8 or np.isnan(target):
                break
            target = (low + high) / 2 if other_side else (x + 3 * np.clip(target, low, high)) / 4
        x = target
    return None


@np.errstate(all="ignore")
def _crossing(points: list[tuple[float, float]]) -> float:
    """Return the zero of the line through two points, or of the hyperbola through three."""
    (x, value), earlier = points[-1], np.array(points[:-1])
    slopes = (earlier[:, 1] - value) / (earlier[:, 0] - x)
    if len(earlier) == 1:
        return x - value / slopes[0]
    first, second = earlier[:, 1]
    return x - value * (first - second) / (slopes[1] * first - slopes[0] * second)


def _broyden(
    gaps: Equations, x: np.ndarray, low: np.ndarray, high: np.ndarray, first_step: np.ndarray
) -> np.ndarray | None:
    """Take Newton's steps, with Broyden's update of the Jacobian for as long as that serves.

    A step is good if the next one would be shorter (Deuflhard 2004), which depends neither on the
    order of the equations nor on their units.
    """
    width, size = high - low, np.maximum(np.abs(low), np.abs(high))
    found, jacobian, damping, nudge = gaps(x), None, 1.0, first_step
    if np.abs(found).max() <= ACCURACY:
        return x
    for _ in range(MOST_TRIALS):
        if jacobian is None:
            jacobian, is_fresh = _differences(gaps, x, found, first_step / 1000, high) * width, True
        step = -np.linalg.solve(jacobian, found)  # In widths.
        length, room = np.abs(step).max(), np.where(step > 0, high - x, x - low) / width
        share = min(damping, 0.9 * (room / np.maximum(np.abs(step), 1e-300)).min())
        if is_fresh and (length > 1 or share < 1e-3):
            # The gaps are flat here, as when a constraint binds for all, so follow their signs.
            if (nudge < first_step / 10).all():
                break
            x = np.clip(x + np.sign(found) * nudge, (x + low) / 2, (x + high) / 2)
            found, jacobian, nudge, damping = gaps(x), None, nudge / 2, 1.0
            continue
        share = min(share, LONGEST_STEP / length)
        trial = x + share * step * width
        try:
            there = gaps(trial)
        except Undefined:
            damping = share / 3
            continue
        following, worst = np.linalg.solve(jacobian, there), int(np.abs(there).argmax())
        if _is_root(abs(there[worst]), np.abs(following * width / size).max()):
            return trial
        if np.linalg.norm(following) < np.linalg.norm(step):
            surprise = there - found - jacobian @ (share * step)
            jacobian = jacobian + np.outer(surprise, step) / (share * step @ step)
            x, found, is_fresh, damping = trial, there, False, min(4 * share, 1.0)
        elif abs(there[worst]) < NOISE / 10:  # Only rounding is left to stop the progress.
            return trial
        elif abs(there[worst]) > CLIFF and found[worst] * np.sign(there[worst]) < -CLIFF / 10:
            (x, found), jacobian, damping = _onto_cliff(gaps, worst, x, trial, there), None, 1.0
        elif is_fresh:
            damping = share / 3
        else:
            jacobian = None
    return None


def _onto_cliff(
    gaps: Equations, k: int, near: np.ndarray, far: np.ndarray, beyond: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bisect a step that has leapt over a cliff in equation `k`. Return a point and its gaps."""
    for _ in range(12):
        found = gaps(middle := (near + far) / 2)
        near, far = (near, middle) if found[k] * beyond[k] > 0 else (middle, far)
        if abs(found[k]) < CLIFF / 2:
            break
    return middle, found


def _differences(
    gaps: Equations, x: np.ndarray, found: np.ndarray, probe: np.ndarray, high: np.ndarray
) -> np.ndarray:
    steps = np.where(x + probe < high, probe, -probe)
    return np.column_stack([gaps(x + move) - found for move in np.diag(steps)]) / steps
