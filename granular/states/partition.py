"""Give each member of a team a range of keys, with equally many rows."""

import numpy as np

from common.running.team import Team
from granular.states.ranking import Ranking, count_histograms
from granular.states.space import first_rows


def partition(tree: Ranking, keys: np.ndarray, team: Team) -> np.ndarray:
    """Trade any sorted share of the keys for a contiguous one. No member sees them all."""
    if team.size == 1:
        return keys
    rows_below = first_rows(tree.unrank(keys))
    quota = team.sum(int(rows_below[-1])) * np.arange(1, team.size) / team.size
    # Bisect for all the boundaries at once.
    low = np.zeros(team.size - 1, np.int64)
    high = low + count_histograms(tree.n_groups, tree.n_buckets)
    while (low < high).any():
        middle = low + (high - low) // 2
        short = team.sum(rows_below[np.searchsorted(keys, middle)]) < quota
        low, high = np.where(short, middle + 1, low), np.where(short, high, middle)
    sent = np.diff(np.searchsorted(keys, low), prepend=0, append=len(keys)).tolist()
    return np.sort(team.exchange(keys, sent)[0])
