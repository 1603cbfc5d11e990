"""Copies of the neighbouring histograms that other processes own: the ghosts."""

from collections.abc import Callable

import numpy as np

from granular.states.space import KeyIndex, StateSpace, first_rows, starts

#: Updates the ghosts at the end of an array. All processes must call it together.
Sharing = Callable[[np.ndarray], None]


class Halo:
    """The ghosts of a state space. They are numbered after the histograms owned.

    Parameters
    ----------
    space : StateSpace
    wanted : ndarray of int64
        Sorted, distinct keys. Those that their owner does not have are dropped.

    Attributes
    ----------
    keys : ndarray of int64
    first_row : ndarray of int64
        As the space's, and then for the ghosts.
    """

    def __init__(self, space: StateSpace, wanted: np.ndarray) -> None:
        self.space, team = space, space.team
        asked = np.diff(np.searchsorted(wanted, space.key_ranges)).tolist()
        requests, requested = team.exchange(wanted, asked)
        index = space.find(requests)
        exists = team.exchange(index >= 0, requested)[0]
        self.keys = wanted[exists]
        self._index = KeyIndex(self.keys)
        self.first_row = space.first_row
        if len(self.keys):
            ghost_rows = first_rows(space.tree.unrank(self.keys))
            self.first_row = np.concatenate([space.first_row[:-1], space.n_rows + ghost_rows])
        self._borrowed_from = np.diff(np.searchsorted(self.keys, space.key_ranges)).tolist()
        self._lent = index[index >= 0]
        borrower = np.repeat(np.arange(team.size), requested)[index >= 0]
        self._lent_to = np.bincount(borrower, minlength=team.size).tolist()

    def find(self, keys: np.ndarray) -> np.ndarray:
        """Return the index of each key among the histograms owned and then the ghosts, or -1."""
        index = self.space.find(keys)
        if len(self.keys):
            absent = np.flatnonzero(index < 0)
            ghost = self._index.find(keys[absent])
            index[absent] = np.where(ghost >= 0, ghost + self.space.n_histograms, -1)
        return index

    def fill_histograms(self, array: np.ndarray) -> None:
        """Update the ghost end of an array with an entry a histogram."""
        outgoing, team = np.take(array, self._lent, axis=0), self.space.team
        incoming = team.exchange(outgoing, self._lent_to, self._borrowed_from)[0]
        array[self.space.n_histograms :] = incoming

    def sharing(self, first: np.ndarray, chosen: np.ndarray | None = None) -> Sharing:
        """Return what updates arrays in which histogram h has the entries from ``first[h]`` on.

        A mask over the histograms and the ghosts, on which all processes agree, may choose some.
        """
        ghosts = np.arange(self.space.n_histograms, len(first) - 1)
        lent, counts = _entries(first, self._lent, self._lent_to, chosen)
        borrowed, expected = _entries(first, ghosts, self._borrowed_from, chosen)
        send = self.space.team.route(counts, expected)
        if chosen is None:
            place = slice(int(first[self.space.n_histograms]), int(first[-1]))
            return lambda array: send(np.take(array, lent, axis=0), array[place])

        def share(array: np.ndarray) -> None:
            incoming = np.empty((len(borrowed), *array.shape[1:]), array.dtype)
            send(np.take(array, lent, axis=0), incoming)
            array[borrowed] = incoming

        return share


def _entries(
    first: np.ndarray, histograms: np.ndarray, by_member: list[int], chosen: np.ndarray | None
) -> tuple[np.ndarray, list[int]]:
    """List the entries of the chosen ones of some histograms, and count each member's."""
    low = first[histograms].astype(np.int64)
    lengths = (first[histograms + 1] - low) * (1 if chosen is None else chosen[histograms])
    run = starts(lengths)
    entries = np.repeat(low - run[:-1], lengths) + np.arange(run[-1])
    return entries, np.diff(run[starts(np.array(by_member))]).tolist()
