"""Copies of the neighbouring histograms that other processes own: the ghosts."""

import numpy as np

from granular.states.space import KeyIndex, StateSpace, starts


class Halo:
    """The ghosts of a state space. They are numbered after the histograms owned.

    Parameters
    ----------
    space : StateSpace
    wanted : ndarray of int64
        Sorted, distinct keys. Those that their owner does not have are dropped.
    """

    def __init__(self, space: StateSpace, wanted: np.ndarray) -> None:
        self.space, team = space, space.team
        asked = np.diff(np.searchsorted(wanted, space.key_ranges)).tolist()
        requests, requested = team.exchange(wanted, asked)
        index = space.find(requests)
        exists = team.exchange(index >= 0, requested)[0]
        self.keys = wanted[exists]
        self._index = KeyIndex(self.keys)
        self._lent = index[index >= 0]
        borrower = np.repeat(np.arange(team.size), requested)[index >= 0]
        self._lent_to = np.bincount(borrower, minlength=team.size).tolist()

        first = space.first_row[self._lent]
        lengths = space.first_row[self._lent + 1] - first
        run = starts(lengths)
        self._lent_rows = np.repeat(first - run[:-1], lengths) + np.arange(run[-1])
        self._rows_to = np.diff(run[starts(np.array(self._lent_to))]).tolist()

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
        own = self.space.n_histograms
        array[own:] = self.space.team.exchange(array[self._lent], self._lent_to)[0]

    def fill_rows(self, array: np.ndarray) -> None:
        """Update the ghost end of an array with an entry a row."""
        outgoing = np.take(array, self._lent_rows, axis=0)
        array[self.space.n_rows :] = self.space.team.exchange(outgoing, self._rows_to)[0]
