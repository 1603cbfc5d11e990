"""Take a model's steps at one node, and the passes that need no beliefs."""

import numpy as np

from common.native.jit import inlined, kernel
from common.native.linking import call
from rtm.engine.adapters import Steps
from rtm.engine.nodes import Nodes


@inlined
def choose(
    steps: Steps, nodes: Nodes, i: int, values: np.ndarray, odds: np.ndarray, shocks: np.ndarray
) -> bool:
    """Take the backward step, given next period's branches in flat arrays."""
    arrays = nodes.x[i], values, odds, shocks, nodes.value_row[i], nodes.policy_row[i]
    return call(steps.backward, arrays)


@inlined
def move(steps: Steps, nodes: Nodes, i: int, later: np.ndarray, out: np.ndarray) -> bool:
    """Write the distribution that follows node `i`, should the shocks be `later`."""
    arrays = nodes.x[i], later, nodes.distribution_row[i], nodes.policy_row[i], out
    return call(steps.forward, arrays)


@inlined
def enter(steps: Steps, nodes: Nodes, i: int) -> bool:
    """Give node `i` its distribution, unless the node before it has, and measure it."""
    parent, at, distribution = nodes.parent[i], nodes.at, nodes.distribution_row[i]
    if parent >= 0 and nodes.child[parent] != i:
        move(steps, nodes, parent, nodes.shocks[i], distribution)
    return call(steps.measure, (distribution, nodes.implied[i][: at.prices - at.statistics]))


@inlined
def settle(steps: Steps, nodes: Nodes, i: int, out: np.ndarray) -> bool:
    """Find the prices and next statistics that the choices at node `i` imply.

    Next period's distribution goes to `out`.
    """
    at, implied, report = nodes.at, nodes.implied[i], nodes.report[i]
    arrays = nodes.x[i], nodes.distribution_row[i], nodes.policy_row[i], report
    finite = call(steps.aggregate, arrays)
    for k in range(at.next_statistics - at.prices):
        implied[at.prices - at.statistics + k] = report[k]
    finite &= move(steps, nodes, i, nodes.later[i], out)
    return call(steps.measure, (out, implied[at.next_statistics - at.statistics :])) and finite


@kernel
def foresight_pass(steps: Steps, nodes: Nodes) -> int:
    """Solve each node for certain of the next, from the last. Return a node with NaN, or -1."""
    certain = np.ones(1)
    for i in range(len(nodes.x) - 2, -1, -1):
        if not choose(steps, nodes, i, nodes.value_row[i + 1], certain, nodes.shocks[i + 1]):
            return i
    return -1


@kernel
def forward_pass(steps: Steps, nodes: Nodes) -> int:
    """Move the distribution by the policies as they stand. Return a node with NaN, or -1."""
    spare = np.empty(nodes.distribution_row.shape[1])
    for i in range(len(nodes.x)):
        out = nodes.distribution_row[nodes.child[i]] if nodes.child[i] >= 0 else spare
        if not (enter(steps, nodes, i) and settle(steps, nodes, i, out)):
            return i
    return -1


@kernel
def branch_pass(
    steps: Steps, nodes: Nodes, origins: np.ndarray, later: np.ndarray, out: np.ndarray
) -> None:
    """Write the distributions that follow the nodes `origins`, under the shocks `later`."""
    for k, i in enumerate(origins):
        move(steps, nodes, i, later[k], out[k])
