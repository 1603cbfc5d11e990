"""Passes that correct each period's prices on the way."""

from typing import NamedTuple

import numpy as np

from common.native.jit import inlined, kernel
from rtm.engine.adapters import Steps
from rtm.engine.nodes import Columns, Nodes
from rtm.engine.passes import Beliefs, choose_by_beliefs, note_residual, recall
from rtm.engine.steps import enter, settle

MOST_EVALUATIONS = 60
LOOSEST = 1e-4  # The most relative excess that a node is left with, if it can do better.
FURTHEST = 0.1  # The most that a price is moved on the guess that it follows a statistic.
TRUSTED = 1e-3  # The longest relative step that is taken on trust.
# Why the model is evaluated at a node: at its guess, to fill a column of the Jacobian, at the end
# of a Newton step, or once more at the best point when no step helps.
START, DIFFERENCE, TRIAL, GIVE_UP = range(4)


class Newton(NamedTuple):
    """Settings and memory for correcting a node's unknowns: its prices and next statistics."""

    inverse: np.ndarray  # (nodes, unknowns, unknowns): inverse Jacobians, zero until needed.
    scale: np.ndarray  # The size of each unknown. If too short, the last ones are held fixed.
    reach: np.ndarray  # The longest step in each, relative to its size.
    slope: np.ndarray  # How each tends to move with the first statistic matched on.
    gaps: np.ndarray  # Collects the largest excess in each, as found before any correction.
    difference: float  # The relative step of numerical derivatives.
    reduction: float  # The share of its excess that a node may keep.
    floor: float  # An excess this small needs no correction.
    # (nodes, unknowns, size of a value): how each node's value moves with its unknowns, or empty.
    # With it, the way back takes a short Newton step on trust, and runs the model only once.
    response: np.ndarray


@kernel
def clearing_pass(
    steps: Steps, nodes: Nodes, beliefs: Beliefs, newton: Newton, onward: bool
) -> int:
    """Visit every node and correct its unknowns. Return a node with NaN, or -1.

    If `onward`, go forward in time and move the distributions. Otherwise go backward at the
    distributions as they stand, and pass on the values.
    """
    at, n, spare = nodes.at, len(newton.scale), np.empty(nodes.distribution_row.shape[1])
    work, best_value = np.empty((5 + n, n)), np.empty(nodes.value_row.shape[1])
    for visit in range(len(nodes.x)):
        i, following = visit if onward else len(nodes.x) - 1 - visit, spare
        if onward:
            if not enter(steps, nodes, i):
                return i
            _follow_statistics(nodes.x[i], nodes.implied[i], at, beliefs.basis.columns, newton)
            if nodes.child[i] >= 0:
                following = nodes.distribution_row[nodes.child[i]]
        recall(beliefs, i, nodes.child[i])
        if not _correct(steps, nodes, beliefs, newton, i, following, work, best_value, onward):
            return i
        if onward:
            for k in range(at.next_statistics, at.prices + n):
                nodes.x[i, k] = nodes.implied[i, k - at.statistics]
        else:
            note_residual(beliefs, i, nodes.x[i, at.statistics :], nodes.value_row[i])
    return -1


@inlined
def _correct(
    steps: Steps,
    nodes: Nodes,
    beliefs: Beliefs,
    newton: Newton,
    i: int,
    following: np.ndarray,
    work: np.ndarray,
    best_value: np.ndarray,
    onward: bool,
) -> bool:
    """Take Newton steps at one node; usually one is enough. Return false if it starts at NaN.

    The node's Jacobian from earlier passes is renewed only when a step achieves little. One call
    of the model serves the start, the differences and the trials, so that it is compiled once.
    """
    at, scale, inverse, n = nodes.at, newton.scale, newton.inverse[i], len(newton.scale)
    x, implied = (
        nodes.x[i, at.prices : at.prices + n],
        nodes.implied[i, at.prices - at.statistics :],
    )
    start, best, best_excess, excess, step = work[0], work[1], work[2], work[3], work[4]
    jacobian, is_fresh, column = work[5:], False, 0
    value, responds = nodes.value_row[i], len(newton.response) > 0
    phase, first_size, best_size, length = START, 0.0, np.inf, 1.0
    for count in range(MOST_EVALUATIONS + 1):
        if count == MOST_EVALUATIONS or length < 1e-3:
            phase = GIVE_UP
            _shift(x, best, step, 0.0, scale)
        size = np.inf
        if choose_by_beliefs(steps, nodes, beliefs, i) and settle(steps, nodes, i, following):
            size = _distance(implied, x, scale, excess)
        if phase == GIVE_UP or (phase == START and size == np.inf):
            return size < np.inf
        if phase == START:
            first_size = size
            for k in range(n):
                start[k], newton.gaps[k] = x[k], max(newton.gaps[k], abs(excess[k]) * scale[k])
            if responds and not onward and _step_on_trust(newton, i, excess, step, x, value):
                break

        if phase == DIFFERENCE:
            for k in range(n):
                jacobian[k, column] = (excess[k] - best_excess[k]) / newton.difference
            for j in range(len(value) if responds else 0):
                newton.response[i, column, j] = (value[j] - best_value[j]) / newton.difference
            column += 1
            if column == n:
                _invert(jacobian, inverse)
                phase, is_fresh, column, length = TRIAL, True, 0, 1.0
        elif size < best_size:  # Accept the point.
            if phase == TRIAL:
                _learn(inverse, step, length, excess, best_excess, jacobian)
            is_slow, best_size, length, is_fresh = size > 0.3 * best_size, size, 1.0, False
            for k in range(n):
                best[k], best_excess[k] = x[k], excess[k]
            for j in range(len(value) if responds else 0):
                best_value[j] = value[j]
            # Where the excess is far more sensitive than the guess, its own fall says little.
            progress = min(first_size, _distance(x, start, scale, excess))
            if size <= max(min(newton.reduction * progress, LOOSEST), newton.floor):
                break
            phase = DIFFERENCE if is_slow or inverse[0, 0] == 0 else TRIAL
        elif is_fresh:  # The direction is good, so the step was too long.
            length /= 3
        else:
            phase = DIFFERENCE

        if phase == DIFFERENCE:
            for k in range(n):
                step[k] = k == column
            _shift(x, best, step, newton.difference, scale)
        else:
            _newton_step(inverse, best_excess, newton.reach, step)
            _shift(x, best, step, length, scale)
    return True


@inlined
def _step_on_trust(
    newton: Newton, i: int, excess: np.ndarray, step: np.ndarray, x: np.ndarray, value: np.ndarray
) -> bool:
    """If the Newton step is short, take it and move the value to first order. Tell if it was."""
    if newton.inverse[i, 0, 0] == 0:
        return False
    _newton_step(newton.inverse[i], excess, newton.reach, step)
    for k in range(len(step)):
        if not abs(step[k]) < TRUSTED:
            return False
    for k in range(len(step)):
        x[k] += step[k] * newton.scale[k]
        response, length = newton.response[i, k], step[k]
        for j in range(len(value)):
            value[j] += length * response[j]
    return True


@inlined
def _follow_statistics(
    x: np.ndarray, implied: np.ndarray, at: Columns, matched: np.ndarray, newton: Newton
) -> None:
    """Adopt the statistics just measured, and move the unknowns as they usually would."""
    slope, scale = newton.slope, newton.scale
    change = implied[matched[0]] - x[at.statistics + matched[0]] if len(matched) else 0.0
    for k in range(at.prices - at.statistics):
        x[at.statistics + k] = implied[k]
    for k in range(len(slope)):
        move = slope[k] * change
        if k < at.next_statistics - at.prices:  # A straight line could take a price below zero.
            move = min(max(move, -FURTHEST * scale[k]), FURTHEST * scale[k])
        x[at.prices + k] += move


@inlined
def _distance(a: np.ndarray, b: np.ndarray, scale: np.ndarray, out: np.ndarray) -> float:
    total = 0.0
    for k in range(len(out)):
        out[k] = (a[k] - b[k]) / scale[k]
        total += out[k] ** 2
    return np.sqrt(total)


@inlined
def _shift(
    x: np.ndarray, base: np.ndarray, step: np.ndarray, length: float, scale: np.ndarray
) -> None:
    for k in range(len(x)):
        x[k] = base[k] + length * step[k] * scale[k]


@inlined
def _newton_step(
    inverse: np.ndarray, excess: np.ndarray, reach: np.ndarray, step: np.ndarray
) -> None:
    """Write the Newton step, shortened to within `reach`."""
    overshoot = 1.0
    for k in range(len(step)):
        step[k] = 0.0
        for j in range(len(step)):
            step[k] -= inverse[k, j] * excess[j]
        overshoot = max(overshoot, abs(step[k]) / reach[k])
    for k in range(len(step)):
        step[k] /= overshoot


@inlined
def _learn(
    inverse: np.ndarray,
    step: np.ndarray,
    length: float,
    new: np.ndarray,
    old: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Broyden's update: make `inverse` agree with the step just taken."""
    seen, overlap, size = scratch[0], 0.0, 0.0
    for k in range(len(step)):
        seen[k] = 0.0
        for j in range(len(step)):
            seen[k] += inverse[k, j] * (new[j] - old[j])
        overlap += step[k] * seen[k]
        size += length * step[k] ** 2
    if 0.5 * size < overlap < 2 * size:  # Otherwise the Jacobian is renewed anyway.
        for j in range(len(step)):
            row = 0.0
            for k in range(len(step)):
                row += step[k] * inverse[k, j]
            for k in range(len(step)):
                inverse[k, j] += (length * step[k] - seen[k]) * row / overlap


@inlined
def _invert(matrix: np.ndarray, out: np.ndarray) -> None:
    """Invert by Gauss-Jordan elimination, destroying `matrix`. If singular, give minus one."""
    n = len(matrix)
    for i in range(n):
        for j in range(n):
            out[i, j] = i == j
    for k in range(n):
        pivot = k
        for i in range(k, n):
            pivot = i if abs(matrix[i, k]) > abs(matrix[pivot, k]) else pivot
        size = matrix[pivot, k]
        if not 1e-12 < abs(size) < np.inf:
            for i in range(n):
                for j in range(n):
                    out[i, j] = -1.0 * (i == j)
            return
        for array in (matrix, out):
            for j in range(n):
                array[pivot, j], array[k, j] = array[k, j], array[pivot, j] / size
        for i in range(n):
            factor = matrix[i, k] * (i != k)
            for j in range(n):
                matrix[i, j] -= factor * matrix[k, j]
                out[i, j] -= factor * out[k, j]
