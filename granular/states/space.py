"""The histograms that one process owns, and the rows of unknowns that belong to them."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from common.native.jit import kernel
from common.running.team import ALONE, Team
from granular.states.ranking import Ranking


class StateSpace:
    """A range of the economy's histograms, in key order: all of them for a process alone.

    Each histogram has a *row* for each bucket that it occupies, in bucket order. An array of
    unknowns has shape (rows, aggregate states).
    """

    def __init__(
        self, tree: Ranking, keys: np.ndarray, team: Team = ALONE, counts: np.ndarray | None = None
    ) -> None:
        self.tree, self.keys, self.team = tree, keys, team
        self.counts = tree.unrank(keys) if counts is None else counts
        self.counts.flags.writeable = False
        self.first_row = first_rows(self.counts)
        self.n_histograms, self.n_rows = len(keys), int(self.first_row[-1])
        self.total_histograms = int(team.sum(self.n_histograms))
        self.total_rows = int(team.sum(self.n_rows))
        # Member r answers for the keys in [key_ranges[r], key_ranges[r + 1]).
        end = np.iinfo(np.int64).max
        firsts = [*team.gather(int(keys[0]) if len(keys) else end), end]
        self.key_ranges = np.minimum.accumulate(firsts[::-1])[::-1].copy()
        self.key_ranges[0] = 0

    def find(self, keys: np.ndarray) -> np.ndarray:
        """Return the index of each key among the histograms owned, or -1."""
        return self._index.find(keys)

    def locate(self, histogram: ArrayLike, buckets: Mapping[str, np.ndarray]) -> int:
        """Return the index of a user's histogram, or -1 on the members that do not own it."""
        counts = check_histogram(histogram, self.tree, buckets)
        index = int(self.find(self.tree.rank(counts[None]))[0])
        if self.team.max(index) < 0:
            raise InputError(f"The economy's restrictions rule out the histogram {histogram!r}.")
        return index

    def rows(self, histograms: slice | np.ndarray = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """For each row of the histograms chosen, give its position among them and its bucket."""
        position, bucket = np.divmod(np.flatnonzero(self.counts[histograms]), self.tree.n_buckets)
        return position, bucket

    def mean_over_groups(self, by_row: np.ndarray, vacant: np.ndarray | None = None) -> np.ndarray:
        """Average an array of unknowns over the groups of each histogram.

        The buckets that are `vacant` are left out, and the mean is NaN if no other is occupied.
        """
        if vacant is None or not vacant.any():
            shares = self.counts[self.counts > 0] / self.tree.n_groups
            return np.add.reduceat(by_row * shares[:, None], self.first_row[:-1])
        present = self.counts * ~vacant
        groups, total = present[self.counts > 0][:, None], present.sum(axis=1)[:, None]
        sums = np.add.reduceat(np.where(groups, by_row, 0.0) * groups, self.first_row[:-1])
        return sums / np.where(total, total, np.nan)

    def require_whole(self, what: str) -> None:
        """Refuse to do on a slice what needs all the states."""
        if self.team.size > 1:
            raise InputError(
                f"{what} needs the whole solution in one process: save it, and load it alone."
            )

    @cached_property
    def _index(self) -> "KeyIndex":
        return KeyIndex(self.keys)


def check_histogram(
    histogram: ArrayLike, tree: Ranking, buckets: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Return a user's histogram as the counts that a ranking takes."""
    return check_counts(histogram, tree.n_groups, buckets).astype(np.int16)


def check_counts(
    histogram: ArrayLike, n_groups: int, buckets: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Return a user's histogram, which may be nested, as flat counts."""
    n_buckets = len(next(iter(buckets.values())))
    try:
        counts = np.asarray(histogram, float).ravel()
    except (TypeError, ValueError):
        counts = np.empty(0)
    if len(counts) != n_buckets or not ((counts >= 0) & (counts == counts.round())).all():
        raise InputError(
            f"histogram must be {n_buckets} whole numbers, the groups in each bucket, "
            f"not {histogram!r}."
        )
    if counts.sum() != n_groups:
        raise InputError(
            f"histogram holds {counts.sum():g} groups, but the economy has {n_groups}."
        )
    if not _nests(shape := np.shape(histogram), buckets):
        raise InputError(
            f"A histogram of the shape {shape} does not line up with the buckets' attributes. "
            "Transpose it, or give it flat, in the order of economy.buckets()."
        )
    return counts.astype(np.int64)


def _nests(shape: tuple[int, ...], buckets: Mapping[str, np.ndarray]) -> bool:
    """Tell whether each axis of a nested histogram has an attribute that varies along it alone."""
    long = [n for n in shape if n > 1]
    varies = [
        [np.ptp(attribute.astype(float).reshape(long), axis).any() for axis in range(len(long))]
        for attribute in buckets.values()
    ]
    return all(alone in varies for alone in np.eye(len(long), dtype=bool).tolist())


def first_rows(counts: np.ndarray) -> np.ndarray:
    """Return the first row of each histogram, and after them the number of rows."""
    return starts(np.count_nonzero(counts, axis=1))


def starts(lengths: np.ndarray) -> np.ndarray:
    """Return where each of some consecutive runs starts, and where the last one ends."""
    result = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=result[1:])
    return result


class KeyIndex:
    """Finds keys in a sorted array, in constant time where they are dense."""

    def __init__(self, keys: np.ndarray) -> None:
        self.keys = keys
        above_first = keys - keys[:1]
        self.shift = (int(above_first.max(initial=0)) // (2 * len(keys) + 1)).bit_length()
        self.bins = starts(np.bincount(above_first >> self.shift)).astype(np.uint32)

    def find(self, keys: np.ndarray) -> np.ndarray:
        """Return the position of each key, or -1."""
        found = np.empty(len(keys), np.int32)
        _find(self.keys, self.bins, self.shift, keys, found)
        return found


@kernel(allocates=False)
def _find(
    keys: np.ndarray, bins: np.ndarray, shift: int, wanted: np.ndarray, found: np.ndarray
) -> None:
    for i in range(len(wanted)):
        found[i] = -1
        if len(keys) and keys[0] <= wanted[i] <= keys[-1]:
            which = (wanted[i] - keys[0]) >> shift
            low, high = np.int64(bins[which]), np.int64(bins[which + 1])
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if keys[middle] <= wanted[i] else (low, middle)
            if keys[low] == wanted[i]:
                found[i] = low
