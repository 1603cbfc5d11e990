"""Iterate one node's value, or its distribution, until it stops changing."""

import numpy as np

from common.native.jit import kernel
from common.numerics.anderson import Anderson
from rtm.engine.adapters import Steps
from rtm.engine.nodes import Layout, Nodes
from rtm.engine.steps import choose, enter, move, settle

MOST_STEPS = 200_000
BLOCK = 25  # The plain steps between extrapolations.
PATIENCE = 40  # The blocks without progress after which extrapolation pauses.


def settle_value(layout: Layout, nodes: Nodes, most_steps: int) -> float:
    """Return the last relative change. Extrapolation is given up as soon as it fails."""
    row, mixer, last = nodes.value_row[0], Anderson(8), np.inf
    plain = row.copy()
    for _ in range(min(most_steps // BLOCK, PATIENCE)):
        before = row.copy()
        change = layout.run(_iterate_value, nodes, BLOCK)
        if not change < last:
            row[:] = plain
            break
        plain, last = row.copy(), change
        if change < 1e-14:
            break
        row[:] = mixer.propose(plain, (plain - before) / np.maximum(np.abs(plain), 1e-300))
    row[:] = plain
    return layout.run(_iterate_value, nodes, most_steps)


def settle_distribution(layout: Layout, nodes: Nodes, most_steps: int) -> float:
    """Iterate in blocks, extrapolating between them: wealth can take 10,000 periods to settle."""
    row, mixer, change = nodes.distribution_row[0], Anderson(12), 0.0
    best, idle, pause = np.inf, 0, PATIENCE
    for _ in range(most_steps // BLOCK):
        before = row.copy()
        change = layout.run(_iterate_distribution, nodes, BLOCK)
        best, idle = (change, 0) if change < 0.9 * best else (best, idle + 1)
        if not change > 1e-14 or (idle >= PATIENCE and change < 1e-13):  # Rounding is all.
            break
        if idle >= PATIENCE:
            # While mass is still travelling, extrapolation can hold it back for ever.
            layout.run(_iterate_distribution, nodes, min(BLOCK * pause, most_steps // 100))
            mixer.reset()
            best, idle, pause = np.inf, 0, 2 * pause
            continue
        proposal = mixer.propose(row.copy(), row - before)
        # Mass must not go negative, so extrapolate only as far as keeps it, nearly, from that.
        if (proposal[row >= 0] > -1e-9).all():
            _keep_masses(proposal, before, row, len(nodes.distribution[0]))
            row[:] = proposal
    return change


@kernel
def _keep_masses(proposal: np.ndarray, before: np.ndarray, after: np.ndarray, parts: int) -> None:
    """Restore the sums that plain steps leave alone: of each part, such as a type, and of all.

    Nothing pulls those back, so extrapolation would magnify their rounding errors without end.
    """
    for count in (parts, 1):
        size = len(after) // count
        for first in range(0, len(after), size):
            old, new = before[first : first + size].sum(), after[first : first + size].sum()
            part = proposal[first : first + size]
            if abs(new - old) < 1e-13 * new and part.sum() > 0:
                factor = new / part.sum()
                for k in range(size):
                    part[k] *= factor


@kernel
def _iterate_value(steps: Steps, nodes: Nodes, most_steps: int) -> float:
    """Return the last relative change in the value."""
    old, new, change, certain = nodes.value_row[0].copy(), nodes.value_row[0], 0.0, np.ones(1)
    for _ in range(most_steps):
        if not choose(steps, nodes, 0, old, certain, nodes.shocks[0]):
            return np.inf
        change = _adopt(old, new, 1.0) / _largest(new)
        if change < 2e-15:
            break
    return change


@kernel
def _iterate_distribution(steps: Steps, nodes: Nodes, count: int) -> float:
    """Return the last change. The slight damping keeps a periodic chain from cycling."""
    old, new, change = nodes.distribution_row[0], nodes.distribution_row[0].copy(), 0.0
    for _ in range(count):
        if not move(steps, nodes, 0, nodes.later[0], new):
            return np.inf
        change = _adopt(old, new, 0.9)
    return change


@kernel
def imply(steps: Steps, nodes: Nodes) -> bool:
    """Find the aggregates that the node implies. Return whether they are finite."""
    return enter(steps, nodes, 0) and settle(steps, nodes, 0, nodes.distribution_row[0].copy())


@kernel
def _adopt(old: np.ndarray, new: np.ndarray, weight: float) -> float:
    """Move `old` towards `new`, and return the largest difference."""
    change = 0.0
    for k in range(len(old)):
        change = max(change, abs(new[k] - old[k]))
        old[k] = new[k] - (1 - weight) * (new[k] - old[k])
    return change


@kernel
def _largest(values: np.ndarray) -> float:
    largest = 1e-300
    for value in values:
        largest = max(largest, abs(value))
    return largest
