"""Iterate one node's value, or its distribution, until it stops changing."""

from typing import NamedTuple

import numpy as np

from common.native.jit import kernel
from common.numerics.anderson import Anderson
from rtm.engine.adapters import Steps
from rtm.engine.nodes import Layout, Nodes
from rtm.engine.steps import choose, enter, move, settle

MOST_STEPS = 200_000
BLOCK = 16  # The plain steps between extrapolations.
PATIENCE = 60  # The blocks without progress after which extrapolation pauses.
ROUNDING = 2e-14  # A relative change that counts as none.
SETTLED = 1e-10  # The largest that will do, if iteration cannot lower it.


class Outcome(NamedTuple):
    """The last relative change, which is infinite if a step gave NaN, and the steps taken."""

    change: float
    steps: int


def settle_value(layout: Layout, nodes: Nodes, tolerance: float, most_steps: int) -> Outcome:
    """Iterate in blocks, extrapolating between them for as long as that helps."""
    row, mixer = nodes.value_row[0], Anderson(8)
    plain, sizes = row.copy(), np.empty(len(row))
    best, idle, failures, blocks = np.inf, 0, 0, 0
    while blocks * BLOCK < most_steps:
        before, blocks = row.copy(), blocks + 1
        change, overall = layout.run(_iterate_value, nodes, BLOCK, sizes)
        if not mixer.is_fresh and not change < 3 * best:
            row[:], failures, change = plain, failures + 1, best
            mixer.reset()
            continue
        best, idle = (change, 0) if change < best else (best, idle + 1)
        if not max(tolerance, ROUNDING) < change < np.inf or (idle >= 3 and change < 1e-12):
            break
        if idle >= PATIENCE and min(change / SETTLED, overall / ROUNDING) < 1:
            change = overall  # What still moves is rounding, perhaps around a value of zero.
            break
        plain = row.copy()
        if failures < 10 and idle < 10:
            row[:] = mixer.propose(plain, (plain - before) / sizes)
        else:
            mixer.reset()
    return Outcome(change, blocks * BLOCK)


def settle_distribution(layout: Layout, nodes: Nodes, tolerance: float, most_steps: int) -> Outcome:
    """Iterate in blocks, extrapolating between them: wealth can take 10,000 periods to settle."""
    row, mixer = nodes.distribution_row[0], Anderson(16)
    best, idle, pause, steps = np.inf, 0, PATIENCE, 0
    plain, slack = row.copy(), 100.0  # Mass may go negative by this multiple of the change.
    while steps < most_steps:
        before, steps = row.copy(), steps + BLOCK
        change = layout.run(_iterate_distribution, nodes, BLOCK)
        if not np.isfinite(change) and slack and not mixer.is_fresh:
            row[:], slack = plain, 0.0  # This model's forward step cannot bear that.
            mixer.reset()
            continue
        best, idle = (change, 0) if change < 0.9 * best else (best, idle + 1)
        if not max(tolerance, ROUNDING) < change < np.inf or (idle >= PATIENCE and change < 1e-12):
            break
        if idle >= PATIENCE:
            # While mass is still travelling, extrapolation can hold it back for ever.
            layout.run(_iterate_distribution, nodes, count := min(BLOCK * pause, MOST_STEPS // 100))
            mixer.reset()
            best, idle, pause, steps = np.inf, 0, 2 * pause, steps + count
            continue
        proposal = mixer.propose(plain := row.copy(), row - before)
        _adopt_masses(proposal, before, row, len(nodes.distribution[0]), max(1e-9, slack * change))
    return Outcome(change, steps)


def step_value(layout: Layout, nodes: Nodes) -> float:
    """Take one backward step. Return the relative change, or infinity if it gave NaN."""
    return layout.run(_iterate_value, nodes, 1, np.empty(nodes.value_row.shape[1]))[0]


@kernel
def imply(steps: Steps, nodes: Nodes) -> bool:
    """Find the aggregates that the node implies. Return whether they are finite."""
    return enter(steps, nodes, 0) and settle(steps, nodes, 0, nodes.distribution_row[0].copy())


@kernel(reorder_sums=True)
def _adopt_masses(
    proposal: np.ndarray, before: np.ndarray, after: np.ndarray, parts: int, slack: float
) -> None:
    """Put `proposal` in the place of `after`, unless that makes some mass negative.

    The sums that plain steps leave alone are restored: of each part, such as a type, and of all.
    Nothing pulls those back, so extrapolation would magnify their rounding errors without end.
    """
    for k in range(len(after)):
        if after[k] >= 0 and not proposal[k] > -slack:
            return
    for count in (parts, 1):
        size = len(after) // count
        for first in range(0, len(after), size):
            old = new = proposed = 0.0
            for k in range(first, first + size):
                old, new, proposed = old + before[k], new + after[k], proposed + proposal[k]
            if abs(new - old) < 1e-13 * new and proposed > 0:
                for k in range(first, first + size):
                    proposal[k] *= new / proposed
    for k in range(len(after)):
        after[k] = proposal[k]


@kernel
def _iterate_value(
    steps: Steps, nodes: Nodes, count: int, sizes: np.ndarray
) -> tuple[float, float]:
    """Return the last step's change, relative to each entry's size and to the largest entry.

    Marginal values can span a hundred orders of magnitude, so each has its own size, which goes
    to `sizes`. It takes in the next entries, since a value may pass through zero.
    """
    new, certain = nodes.value_row[0], np.ones(1)
    old = np.empty(len(new))
    for _ in range(count):
        for k in range(len(new)):
            old[k] = new[k]
        if not choose(steps, nodes, 0, old, certain, nodes.shocks[0]):
            return np.inf, np.inf
    relative, absolute, largest, last = 0.0, 0.0, 1e-300, len(new) - 1
    for k in range(len(new)):
        beside = min(abs(new[max(k - 1, 0)]), abs(new[min(k + 1, last)]))
        change, sizes[k] = abs(new[k] - old[k]), max(abs(new[k]), beside, 1e-300)
        relative = max(relative, change / sizes[k])
        absolute, largest = max(absolute, change), max(largest, sizes[k])
    return min(relative, 1e100), min(absolute / largest, 1e100)


@kernel(reorder_sums=True)
def _iterate_distribution(steps: Steps, nodes: Nodes, count: int) -> float:
    """Return the share of the mass that last moved. Damping keeps a periodic chain from cycling."""
    old, new = nodes.distribution_row[0], nodes.distribution_row[0].copy()
    moved = total = 0.0
    for _ in range(count):
        if not move(steps, nodes, 0, nodes.later[0], new):
            return np.inf
        moved = total = 0.0
        for k in range(len(old)):
            moved, total = moved + abs(new[k] - old[k]), total + abs(new[k])
            damped = new[k] - 0.1 * (new[k] - old[k])
            old[k] = damped if abs(damped) > 1e-150 else 0.0  # Arithmetic near underflow is slow.
    return moved / max(total, 1e-300)
