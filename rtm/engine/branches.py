"""Next period's statistics in each aggregate state that it may bring."""

import numpy as np

from common.native.jit import kernel
from common.native.linking import call
from rtm.engine.adapters import Steps
from rtm.engine.found import Found
from rtm.engine.nodes import Layout, Nodes
from rtm.engine.steps import move

ROUNDING = 1e-11


def shocks_move(layout: Layout, nodes: Nodes, columns: np.ndarray) -> tuple[bool, bool]:
    """Tell whether a period's shock moves its distribution, and its statistics in `columns`.

    It does where the risk of unemployment depends on the aggregate state, for example.
    """
    origins = np.unique(np.linspace(0, len(nodes.x) - 1, 12).astype(np.int64))
    probe = np.random.default_rng(0).random((1, nodes.distribution_row.shape[1]))
    statistics, probed = _measure(layout, nodes, origins, layout.shock_values, probe)
    distribution, matched = (
        bool((np.ptp(x, axis=1) > ROUNDING * np.maximum(np.abs(x).max(axis=1), 1e-3)).any())
        for x in (probed, statistics[..., columns])
    )
    return distribution or matched, matched


def next_statistics(
    layout: Layout, nodes: Nodes, found: Found, *, by_shock: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return what follows each node's choices in each state, as (nodes, states, statistics).

    The first array has what the state's shock adds to the node's own next statistics, and the
    second the found statistics. Unless `by_shock`, the same distribution follows in all states.
    """
    shocks = layout.shock_values[: None if by_shock else 1]
    statistics, projected = _measure(layout, nodes, np.arange(len(nodes.x)), shocks, found.axes)
    own = nodes.implied[:, None, layout.at.next_statistics - layout.at.statistics :]
    return statistics - own, found.net(projected, statistics, np.arange(len(layout.chain)))


def _measure(
    layout: Layout, nodes: Nodes, origins: np.ndarray, shocks: np.ndarray, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    statistics = np.empty((len(origins), len(shocks), len(layout.model.statistics)))
    projected = np.empty((len(origins), len(shocks), len(axes)))
    layout.run(_branches, nodes, origins, np.array(shocks, order="C"), axes, statistics, projected)
    return statistics, projected


@kernel(reorder_sums=True)
def _branches(
    steps: Steps,
    nodes: Nodes,
    origins: np.ndarray,
    shocks: np.ndarray,
    axes: np.ndarray,
    statistics: np.ndarray,
    projected: np.ndarray,
) -> None:
    spare = np.empty(nodes.distribution_row.shape[1])
    for row, i in enumerate(origins):
        for branch in range(len(shocks)):
            is_known = nodes.child[i] >= 0
            for k in range(shocks.shape[1] if len(shocks) > 1 else 0):
                is_known &= shocks[branch, k] == nodes.later[i, k]
            following = nodes.distribution_row[nodes.child[i]] if is_known else spare
            if not is_known:
                move(steps, nodes, i, shocks[branch], spare)
            call(steps.measure, (following, statistics[row, branch]))
            for k in range(len(axes)):
                axis, total = axes[k], 0.0
                for j in range(len(axis)):
                    total += axis[j] * following[j]
                projected[row, branch, k] = total
