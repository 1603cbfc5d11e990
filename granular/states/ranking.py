"""Number the histograms of `n` groups over `B` buckets by arithmetic alone.

The buckets are the leaves of a balanced binary tree. A histogram is then the list of how many
groups go left at each fork, and its *key* is the position of that list in lexicographic order:

    key(fork) = histograms with fewer groups on the left
                + key(left) * histograms possible on the right + key(right)

The leading digit counts the groups in half of the buckets. Few moves change it, so a range of
keys has far fewer neighbours outside itself than under an order led by a single bucket.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from common.errors import TooLargeError
from common.native.jit import inlined, kernel

MAX_GROUPS = np.iinfo(np.int16).max


def count_histograms(n_groups: int, n_buckets: int) -> int:
    """Count the ways to put `n_groups` identical groups in `n_buckets` buckets."""
    return comb(n_groups + n_buckets - 1, n_groups)


class Ranking(NamedTuple):
    """The tree and its counting tables. Nodes are the buckets, then the forks in preorder."""

    n_groups: int
    n_buckets: int
    children: np.ndarray  # (forks, 2): the left and right node
    kind: np.ndarray  # (nodes,): nodes with equally many leaves share their tables
    ways: np.ndarray  # (kinds, n + 1): histograms of t groups below a node
    before: np.ndarray  # (kinds, n + 1, n + 1): those of them with fewer than m on the left

    def rank(self, counts: np.ndarray) -> np.ndarray:
        """Return the key of each row of `counts`."""
        keys = np.empty(len(counts), np.int64)
        _rank_all(self, np.array(counts, np.int16, order="C"), *self.scratch(), keys)
        return keys

    def unrank(self, keys: np.ndarray) -> np.ndarray:
        """Return the histogram of each key, a row each."""
        counts = np.empty((len(keys), self.n_buckets), np.int16)
        _unrank_all(self, np.array(keys, np.int64), *self.scratch(), counts)
        return counts

    def scratch(self) -> tuple[np.ndarray, np.ndarray]:
        """Return zeros for the total and for the key of each node."""
        return np.zeros(len(self.kind), np.int64), np.zeros(len(self.kind), np.int64)


def build_ranking(n_groups: int, leaves: np.ndarray) -> Ranking:
    """Build the ranking whose tree has the buckets `leaves` from left to right."""
    n_buckets = len(leaves)
    if n_groups > MAX_GROUPS or count_histograms(n_groups, n_buckets) >= 2**63 - 1:
        raise TooLargeError(
            f"{n_groups:,} groups in {n_buckets:,} buckets have too many histograms to number "
            "with 64 bits, even if few are kept. Use fewer groups or fewer buckets."
        )
    children: list[tuple[int, int]] = []
    widths = [1] * n_buckets

    def grow(buckets: np.ndarray) -> int:
        if len(buckets) == 1:
            return int(buckets[0])
        fork, half = len(children), len(buckets) // 2
        children.append((0, 0))
        widths.append(len(buckets))
        children[fork] = (grow(buckets[:half]), grow(buckets[half:]))
        return n_buckets + fork

    grow(leaves)
    distinct, kind = np.unique(widths, return_inverse=True)
    totals = range(n_groups + 1)
    ways = {w: np.array([count_histograms(t, w) for t in totals]) for w in distinct.tolist()}
    before = np.zeros((len(ways), n_groups + 1, n_groups + 1), np.int64)
    for table, width in zip(before[1:], list(ways)[1:], strict=True):
        left, right = ways[width // 2], ways[width - width // 2]
        for t in totals:
            table[t, 1 : t + 1] = np.cumsum(left[:t] * right[t:0:-1])
    return Ranking(
        n_groups, n_buckets, np.array(children), kind, np.array(list(ways.values())), before
    )


@inlined
def key_of(tree: Ranking, total: np.ndarray, key: np.ndarray, forks: int) -> int:
    """Rank the histogram in ``total[:B]``. `key` is scratch space, zero at the leaves.

    Only the first `forks` are visited: the others must be as the last call left them.
    """
    for fork in range(forks - 1, -1, -1):
        node = np.uint64(tree.n_buckets + fork)
        left, right = np.uint64(tree.children[fork, 0]), np.uint64(tree.children[fork, 1])
        on_left, on_right = np.uint64(total[left]), np.uint64(total[right])
        total[node] = on_left + on_right
        key[node] = (
            tree.before[np.uint64(tree.kind[node]), on_left + on_right, on_left]
            + key[left] * tree.ways[np.uint64(tree.kind[right]), on_right]
            + key[right]
        )
    return key[tree.n_buckets]


@kernel(allocates=False)
def _rank_all(
    tree: Ranking, counts: np.ndarray, total: np.ndarray, key: np.ndarray, keys: np.ndarray
) -> None:
    for h in range(len(counts)):
        for bucket in range(tree.n_buckets):
            total[bucket] = counts[h, bucket]
        keys[h] = key_of(tree, total, key, tree.n_buckets - 1)


@kernel(allocates=False)
def _unrank_all(
    tree: Ranking, keys: np.ndarray, total: np.ndarray, key: np.ndarray, counts: np.ndarray
) -> None:
    for h in range(len(keys)):
        total[tree.n_buckets], key[tree.n_buckets] = tree.n_groups, keys[h]
        for fork in range(tree.n_buckets - 1):
            node, left, right = (
                tree.n_buckets + fork,
                tree.children[fork, 0],
                tree.children[fork, 1],
            )
            kind, groups, on_left = tree.kind[node], total[node], 0
            while on_left < groups and tree.before[kind, groups, on_left + 1] <= key[node]:
                on_left += 1
            total[left], total[right] = on_left, groups - on_left
            rest = key[node] - tree.before[kind, groups, on_left]
            ways = tree.ways[tree.kind[right], total[right]]
            key[left] = np.uint64(rest) // np.uint64(ways)
            key[right] = rest - key[left] * ways
        for bucket in range(tree.n_buckets):
            counts[h, bucket] = total[bucket]
