"""Common shocks, as edges on which every group looks on and changes its bucket."""

from typing import NamedTuple

import numpy as np

from granular.generator.edges import EARLIER, END, LATER, OUTSIDE, Edges, Part, in_blocks
from granular.states.neighbours import after_shock
from granular.states.space import StateSpace


class Shock(NamedTuple):
    """A common shock, and the histograms in which it moves some group."""

    to: np.ndarray  # (buckets,): where each group goes, which may be where it is
    rate: np.ndarray  # (aggregate states,)
    source: np.ndarray  # the histograms that it changes
    key: np.ndarray  # of the histogram that each becomes

    def runs(self, target: np.ndarray, parts: list[Part]) -> np.ndarray:
        """Return the entry of ``first_edge`` at which the run of each of its edges starts."""
        ends = np.array(parts)
        low, high = ends[np.searchsorted(ends[:, 1], self.source, side="right")].T
        later, earlier = (self.source < target) & (target < high), target < self.source
        run = np.where(later, LATER, np.where(earlier & (low <= target), EARLIER, OUTSIDE))
        return END * self.source + run

    def among(self, kept: np.ndarray) -> "Shock":
        """Keep some of its edges."""
        return self._replace(source=self.source[kept], key=self.key[kept])


def follow_shock(space: StateSpace, to: np.ndarray, rate: np.ndarray) -> Shock:
    """Find where a common shock takes each histogram."""
    source = np.flatnonzero(space.counts[:, to != np.arange(len(to))].any(axis=1))
    return Shock(to, rate, source, space.tree.rank(after_shock(space.counts[source], to)))


def lay_out_shock(
    shock: Shock, space: StateSpace, edges: Edges, edge: np.ndarray, target: np.ndarray
) -> None:
    """Fill in the edges of a shock. The first slot stands in for a mover, and lands as all do."""
    counts, slots = space.counts[shock.source], np.diff(space.first_row)[shock.source]
    new_slot = np.cumsum(after_shock(counts, shock.to) > 0, axis=1, dtype=np.uint8) - np.uint8(1)
    before = edge - edges.first_edge[END * shock.source]
    first = edges.first_landing[shock.source] + before * in_blocks(slots)
    free = first.copy()
    for bucket, destination in enumerate(shock.to):
        occupied = counts[:, bucket] > 0
        edges.landing[free[occupied]] = new_slot[occupied, destination]
        free += occupied
    edges.target[edge], edges.movers[edge], edges.rate[edge] = target, 1.0, shock.rate
    edges.slot[edge], edges.arrival[edge] = 0, edges.landing[first]
