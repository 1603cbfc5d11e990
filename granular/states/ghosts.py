"""Estimate, from a sample of histograms, how many ghosts the ranks of a job will hold."""

from collections.abc import Callable

import numpy as np

from granular.states.neighbours import Links, after_shock, distinct, neighbours
from granular.states.ranking import Ranking

_BATCH = 2048


def sample_size(ranks: int) -> int:
    """Return how many histograms give a fair estimate for so many ranks."""
    return min(max(20_000, 200 * ranks), 200_000)


def ghosts_a_row(
    tree: Ranking,
    links: Links,
    shocks: list[np.ndarray],
    allowed: Callable[[np.ndarray], np.ndarray],
    sample: np.ndarray,
    ranks: int,
) -> float:
    """Return the ghost rows for each row owned, on the rank that has the most.

    `sample` holds the keys of an even sample of the histograms allowed. A histogram is a ghost
    of each other rank that owns one from which a move leads to it.
    """
    if ranks == 1 or not len(sample):
        return 0.0
    sample = np.sort(sample)
    rows = np.count_nonzero(tree.unrank(sample), axis=1)
    quota = rows.sum() * np.arange(1, ranks) / ranks
    boundaries = sample[np.searchsorted(np.cumsum(rows), quota)]
    ghosts, both_ways = np.zeros(ranks), links.both_ways()
    for batch in np.array_split(np.arange(len(sample)), len(sample) // _BATCH + 1):
        counts = tree.unrank(sample[batch])
        tried = neighbours(tree, counts, both_ways)
        source = np.repeat(batch, np.diff(tried.first))
        owner = np.searchsorted(boundaries, tried.key, side="right")
        abroad = np.flatnonzero(owner != np.searchsorted(boundaries, sample[source], side="right"))
        abroad = abroad[allowed(tree.unrank(tried.key[abroad]))]
        ghost, holder = np.divmod(distinct(source[abroad] * ranks + owner[abroad]), ranks)
        ghosts += np.bincount(holder, rows[ghost], ranks)
        for to in shocks:  # At most: a common shock may take many histograms to one.
            after = after_shock(counts, to)
            holder = np.searchsorted(boundaries, sample[batch], side="right")
            leaves = np.searchsorted(boundaries, tree.rank(after), side="right") != holder
            ghosts += np.bincount(holder, leaves * np.count_nonzero(after, axis=1), ranks)
    return float(ghosts.max() * ranks / rows.sum())
