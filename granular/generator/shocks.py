"""Common shocks, as edges on which every group looks on and changes its bucket."""

from typing import Any

import numpy as np

from granular.states.neighbours import Attempts, after_shock
from granular.states.space import StateSpace


def add_shock(
    tried: Attempts, space: StateSpace, to: np.ndarray, move: int
) -> tuple[Attempts, np.ndarray]:
    """Add an attempt to each histogram that changes if each bucket's groups go to `to`.

    Also return the distinct landings, padded with -1. An attempt's partner is its row of them.
    """
    changes = space.counts[:, to != np.arange(len(to))].any(axis=1)
    counts = space.counts[changes]
    after = after_shock(counts, to)
    # The landing depends only on which buckets are occupied.
    occupancy = np.packbits(counts > 0, axis=1)
    labels = occupancy.view(f"V{occupancy.shape[1]}").ravel()
    _, example, which = np.unique(labels, return_index=True, return_inverse=True)
    row, bucket = np.nonzero(counts[example])
    landings = np.full((len(example), min(space.tree.n_groups, len(to))), -1)
    new_slot = np.cumsum(after[example] > 0, axis=1) - 1
    landings[row, np.arange(len(row)) - np.searchsorted(row, row)] = new_slot[row, to[bucket]]
    landings, same = np.unique(landings, axis=0, return_inverse=True)

    ends = tried.first[1:][changes]
    added: tuple[Any, ...] = space.tree.rank(after), move, 0, same.ravel()[which]
    longer = (np.insert(old, ends, new) for old, new in zip(tried[1:], added, strict=True))
    return Attempts(tried.first + np.append(0, np.cumsum(changes)), *longer), landings
