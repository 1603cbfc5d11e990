"""Each thing that can happen in an economy, written out as lists of where it leads.

The solver's generator is stored compactly, to be applied. Derivatives need each rate's terms one
by one. Unknowns are numbered as in ``values.ravel()``, and states as in ``series(name).ravel()``.
"""

from typing import NamedTuple

import numpy as np

from granular.states.space import StateSpace


class Kind(NamedTuple):
    """An event, whatever its rate."""

    of: str  # "group" for one group's move, "all" for a common shock, "state" for the aggregate's
    name: str
    to: tuple[int, ...]  # The destination of each bucket, or of each aggregate state.


class Event(NamedTuple):
    """An event's terms in the HJB equations, and its edges in the economy's chain.

    Its rate is an array by unknown. The equation of each `unknown` has the term
    ``groups * rate[mover] * (value[after] - value[unknown])``, and the chain goes from `source`
    to `target` at ``movers * rate[edge_mover]``.
    """

    unknown: np.ndarray
    mover: np.ndarray
    after: np.ndarray
    groups: np.ndarray
    source: np.ndarray
    target: np.ndarray
    edge_mover: np.ndarray
    movers: np.ndarray
    arrival: np.ndarray  # By unknown: where the group itself then is, or -1 if it is barred.

    def effects(self, values: np.ndarray) -> np.ndarray:
        """Return what each term is per unit of its rate."""
        return self.groups * (values[self.after] - values[self.unknown])


class Events(dict[Kind, Event]):
    """The events on a state space, each written out when it is first asked for.

    Attributes
    ----------
    shape : (int, int)
        The rows and the aggregate states.
    histogram, bucket, slot, groups : ndarray of int, shape (rows,)
        Each row's histogram, its bucket, its place among the histogram's rows, and its count.
    filled : ndarray of bool, shape (rows,)
        Whether the bucket is not vacant.
    """

    def __init__(self, space: StateSpace, vacant: np.ndarray, n_states: int) -> None:
        self.space, self.shape = space, (space.n_rows, n_states)
        self.histogram, self.bucket = space.rows()
        self.slot = np.arange(space.n_rows) - space.first_row[self.histogram]
        self.groups, self.filled = space.counts[self.histogram, self.bucket], ~vacant[self.bucket]
        self._row_of = np.full(space.counts.shape, -1)
        self._row_of[self.histogram, self.bucket] = np.arange(space.n_rows)

    def __missing__(self, kind: Kind) -> Event:
        write = {"group": self._of_group, "all": self._of_all, "state": self._of_state}[kind.of]
        self[kind] = write(np.array(kind.to))
        return self[kind]

    def spread(self, index: np.ndarray, states: np.ndarray | None = None) -> np.ndarray:
        """Turn rows into unknowns, or histograms into states, for each aggregate state."""
        states = np.arange(self.shape[1]) if states is None else states
        return (index[:, None] * self.shape[1] + states).ravel()

    def _of_group(self, to: np.ndarray) -> Event:
        space, mover = self.space, np.flatnonzero(to[self.bucket] >= 0)
        counts, each = space.counts[self.histogram[mover]], np.arange(len(mover))
        counts[each, self.bucket[mover]] -= 1
        counts[each, to[self.bucket[mover]]] += 1
        target = space.find(space.tree.rank(counts))
        mover, target = mover[target >= 0], target[target >= 0]
        arrival = self._row_of[target, to[self.bucket[mover]]]

        # Every group of the histogram looks on, less the one that moves.
        slots = np.diff(space.first_row)[self.histogram[mover]]
        edge = np.repeat(np.arange(len(mover)), slots)
        row = np.arange(len(edge)) + (mover - self.slot[mover] + slots - np.cumsum(slots))[edge]
        rivals = self.groups[mover[edge]] - (row == mover[edge])
        terms = (
            np.concatenate([mover, row]),
            np.concatenate([mover, mover[edge]]),
            np.concatenate([arrival, self._row_of[target[edge], self.bucket[row]]]),
            np.concatenate([np.ones(len(mover)), rivals]),
        )
        return self._event(terms, (mover, target, self.groups[mover]), (mover, arrival))

    def _of_all(self, to: np.ndarray) -> Event:
        space, counts = self.space, np.zeros_like(self.space.counts)
        np.add.at(counts, (self.histogram, to[self.bucket]), self.groups)
        target = space.find(space.tree.rank(counts))[self.histogram]
        row = np.flatnonzero(target >= 0)
        after, first = self._row_of[target[row], to[self.bucket[row]]], row[self.slot[row] == 0]
        edges = first, target[first], np.ones(len(first))
        return self._event((row, row, after, np.ones(len(row))), edges, (row, after))

    def _of_state(self, to: np.ndarray) -> Event:
        row, first = np.arange(self.shape[0]), self.space.first_row[:-1]
        edges = first, self.histogram[first], np.ones(len(first))
        return self._event((row, row, row, np.ones(len(row))), edges, (row, row), to)

    def _event(
        self,
        terms: tuple[np.ndarray, ...],
        edges: tuple[np.ndarray, ...],
        own: tuple[np.ndarray, np.ndarray],
        states_after: np.ndarray | None = None,
    ) -> Event:
        """Repeat what was found by row for each aggregate state. Vacant rows have no equation."""
        kept, n_states = self.filled[terms[0]] & (terms[3] > 0), self.shape[1]
        row, mover, after, groups = (array[kept] for array in terms)
        edge_mover, target, movers = edges
        arrival = np.full(self.shape[0] * n_states, -1)
        arrival[self.spread(own[0])] = self.spread(own[1], states_after)
        return Event(
            unknown=self.spread(row),
            mover=self.spread(mover),
            after=self.spread(after, states_after),
            groups=np.repeat(groups, n_states),
            source=self.spread(self.histogram[edge_mover]),
            target=self.spread(target, states_after),
            edge_mover=self.spread(edge_mover),
            movers=np.repeat(movers, n_states),
            arrival=arrival,
        )
