"""List the histograms whose totals lie within bounds, without visiting the others."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from common.native.jit import kernel
from common.parameters.declaring import unknown_name
from common.running.team import Team
from granular.states.ranking import Ranking, key_of

Interval = tuple[float | None, float | None]


class Bounds(NamedTuple):
    """The conditions ``low <= counts @ weights <= high``, a column of `weights` each."""

    weights: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def hold(self, counts: np.ndarray) -> np.ndarray:
        """Tell which rows of `counts` meet every condition."""
        totals = np.einsum("hb,bj->hj", counts, self.weights)
        return ((totals >= self.low) & (totals <= self.high)).all(axis=1)


def bounds_on_means(
    intervals: Iterable[tuple[str, Interval]], buckets: Mapping[str, np.ndarray], n_groups: int
) -> Bounds:
    """Turn closed intervals for the means of bucket attributes into `Bounds`."""
    columns, lows, highs = [], [], []
    for name, (low, high) in intervals:
        if name not in buckets:
            raise unknown_name("bucket attribute", name, list(buckets))
        columns.append(buckets[name].astype(float))
        # A histogram exactly on a bound is inside, however its sum rounds.
        slack = 1e-12 * np.abs(columns[-1]).max()
        lows.append(-np.inf if low is None else n_groups * (low - slack))
        highs.append(np.inf if high is None else n_groups * (high + slack))
    n_buckets = len(next(iter(buckets.values())))
    weights = np.array(columns).reshape(-1, n_buckets).T.copy()
    return Bounds(weights, np.array(lows, float), np.array(highs, float))


def count_within(tree: Ranking, bounds: Bounds, team: Team, cap: int) -> tuple[int, int]:
    """Count this member's share of histograms and of occupied buckets, up to `cap` of those."""
    return _search(tree, bounds, team, cap, np.empty(0, np.int64))


def keys_within(
    tree: Ranking, bounds: Bounds, team: Team, most_rows: int = 2**62, count: int | None = None
) -> np.ndarray:
    """Return this member's share of the keys in order, or its first. The shares interleave.

    Their `count`, if it is known, saves a search.
    """
    count = count_within(tree, bounds, team, most_rows)[0] if count is None else count
    keys = np.empty(count, np.int64)
    _search(tree, bounds, team, most_rows, keys)
    return keys


def _search(
    tree: Ranking, bounds: Bounds, team: Team, cap: int, keys: np.ndarray
) -> tuple[int, int]:
    # The least and greatest weight below each node.
    forks = np.zeros((len(tree.children), len(bounds.low)))
    least, most = np.vstack([bounds.weights, forks]), np.vstack([bounds.weights, forks])
    for fork, pair in reversed(list(enumerate(tree.children))):
        least[tree.n_buckets + fork] = least[pair].min(axis=0)
        most[tree.n_buckets + fork] = most[pair].max(axis=0)
    floor, ceiling = np.zeros((2, tree.n_buckets, len(bounds.low)))
    floor[0], ceiling[0] = (tree.n_groups * weight[tree.n_buckets] for weight in (least, most))
    limits = least, most, bounds.low, bounds.high, floor, ceiling
    on_left = np.zeros(tree.n_buckets - 1, np.int64)
    return _walk(tree, *limits, *tree.scratch(), on_left, team.rank, team.size, cap, keys)


@kernel(allocates=False)
def _walk(
    tree: Ranking,
    least: np.ndarray,
    most: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    floor: np.ndarray,
    ceiling: np.ndarray,
    total: np.ndarray,
    key: np.ndarray,
    on_left: np.ndarray,
    rank: int,
    size: int,
    cap: int,
    keys: np.ndarray,
) -> tuple[int, int]:
    """Search depth first, leaving a branch once its totals can no longer meet the bounds."""
    n_forks, root = tree.n_buckets - 1, tree.n_buckets
    total[root] = tree.n_groups
    found = rows = dealt = fork = 0
    on_left[0] = -1
    while fork >= 0 and rows <= cap:
        node, left, right = root + fork, tree.children[fork, 0], tree.children[fork, 1]
        on_left[fork] += 1
        if on_left[fork] > total[node]:
            fork -= 1
            continue
        total[left], total[right] = on_left[fork], total[node] - on_left[fork]
        feasible = True
        for j in range(len(low)):
            floor[fork + 1, j] = floor[fork, j]
            ceiling[fork + 1, j] = ceiling[fork, j]
            for child in (left, right):
                floor[fork + 1, j] += total[child] * (least[child, j] - least[node, j])
                ceiling[fork + 1, j] += total[child] * (most[child, j] - most[node, j])
            feasible &= floor[fork + 1, j] <= high[j] and ceiling[fork + 1, j] >= low[j]
        if feasible and fork == n_forks // 2:  # Deal the branches out among the members.
            dealt += 1
            feasible = dealt % size == rank
        if not feasible:
            continue
        if fork < n_forks - 1:
            fork += 1
            on_left[fork] = -1
            continue
        if len(keys):
            keys[found] = key_of(tree, total, key, n_forks)
        found += 1
        for bucket in range(tree.n_buckets):
            rows += total[bucket] > 0
    return found, rows
