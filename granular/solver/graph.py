"""Follow an economy's moves out of every histogram, to lay out the edges of its generator."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from common.jit import kernel
from common.machine import in_parallel
from granular.economies.base import Move
from granular.solver.edges import END, Edges, Part, in_blocks, run_of, split
from granular.solver.operator import Operator
from granular.states.halo import Halo
from granular.states.neighbours import Links, distinct, links_between, neighbours
from granular.states.space import StateSpace, starts


class MoveTable(NamedTuple):
    """Every move from every bucket, ordered by that bucket."""

    links: Links
    control: np.ndarray  # (links,): the index among the controlled moves, or -1
    rate: np.ndarray  # (links, aggregate states): zero for a controlled move


def tabulate(moves: Sequence[Move], n_buckets: int, n_states: int) -> MoveTable:
    """Gather an economy's moves into one table."""
    to = np.array([move.to for move in moves], np.int64).T
    controlled = np.array([move.rate is None for move in moves])
    rate = np.zeros((n_buckets, len(moves), n_states))
    for k, move in enumerate(moves):
        rate[:, k] = 0.0 if move.rate is None else move.rate
    source, kind = np.nonzero(to >= 0)
    return MoveTable(
        links_between(source, to[source, kind], n_buckets),
        np.where(controlled, np.cumsum(controlled) - 1, -1)[kind],
        rate[source, kind],
    )


class Graph:
    """The edges out of a state space, with the exogenous rates filled in.

    A move to a histogram that the space does not have is left out.

    Attributes
    ----------
    edges : Edges
    control : ndarray of int8, shape (edges,)
        Which controlled move an edge is, or -1.
    parts : list of (int, int)
        The range of histograms of each thread.
    at_limit : ndarray of bool, shape (histograms,)
        Where some move was left out.
    halo : Halo
    """

    def __init__(
        self, space: StateSpace, moves: Sequence[Move], switching: np.ndarray, threads: int
    ) -> None:
        self.space, self.switching = space, switching
        table = tabulate(moves, space.tree.n_buckets, len(switching))
        slots = np.diff(space.first_row)
        self.parts = split(space.first_row, threads)
        self.halo, tried, targets = self._follow(table.links)

        runs = np.zeros(END * space.n_histograms, np.int64)
        in_parallel(lambda part: _count_runs(targets, tried, part, runs), self.parts)
        first_edge = starts(runs)
        self.at_limit = np.diff(first_edge[::END]) < np.diff(tried)
        first_landing = starts(np.diff(first_edge[::END]) * in_blocks(slots))
        n_edges = first_edge[-1]
        self.control = np.empty(n_edges, np.int8)
        self.edges = Edges(
            first_row=self.halo.first_row,
            first_edge=first_edge,
            first_landing=first_landing,
            target=np.empty(n_edges, np.uint32),
            movers=np.empty(n_edges, np.float32),
            slot=np.empty(n_edges, np.uint8),
            arrival=np.empty(n_edges, np.uint8),
            landing=np.zeros(first_landing[-1], np.uint8),
            rate=np.empty((n_edges, table.rate.shape[1])),
        )
        in_parallel(
            lambda part: _lay_out(
                space.counts, table, targets, tried, part, self.edges, self.control
            ),
            self.parts,
        )

    def _follow(self, links: Links) -> tuple[Halo, np.ndarray, np.ndarray]:
        """Find the ghosts, and the histogram (or -1) that each move tried leads to."""
        space = self.space
        tried, keys = neighbours(space.tree, space.counts, links, self.parts)
        low, high = space.key_ranges[space.team.rank : space.team.rank + 2]
        halo = Halo(space, distinct(keys[(keys < low) | (keys >= high)]))
        return halo, tried, halo.find(keys)

    def operator(self) -> Operator:
        """Return the matrix that follows one group and the economy around it."""
        return Operator(
            self.edges, self.parts, self.switching, self.halo.fill_rows, self.space.team
        )


@kernel
def _count_runs(targets: np.ndarray, tried: np.ndarray, part: Part, runs: np.ndarray) -> None:
    for h in range(part[0], part[1]):
        for attempt in range(tried[h], tried[h + 1]):
            if targets[attempt] >= 0:
                runs[END * h + run_of(h, targets[attempt], part)] += 1


@kernel
def _lay_out(
    counts: np.ndarray,
    table: MoveTable,
    targets: np.ndarray,
    tried: np.ndarray,
    part: Part,
    edges: Edges,
    control: np.ndarray,
) -> None:
    n_buckets = counts.shape[1]
    occupied, below = np.empty(n_buckets + 1, np.int64), np.empty(n_buckets, np.int64)
    free = np.empty(END, np.int64)
    for h in range(part[0], part[1]):
        slots = 0
        for bucket in range(n_buckets):
            occupied[slots], below[bucket] = bucket, slots
            slots += counts[h, bucket] > 0
        stride = in_blocks(slots)
        for run in range(END):
            free[run] = edges.first_edge[END * h + run]
        attempt = tried[h] - 1
        for slot in range(slots):
            source = occupied[slot]
            for move in range(table.links.first[source], table.links.first[source + 1]):
                attempt += 1
                if targets[attempt] < 0:
                    continue
                run, to = run_of(h, targets[attempt], part), table.links.destination[move]
                edge = free[run]
                free[run] += 1
                # Slots shift where the move empties one bucket or opens another.
                emptied, opened = counts[h, source] == 1, counts[h, to] == 0
                arrival = below[to] - (emptied and source < to)
                landing = edges.first_landing[h] + (edge - edges.first_edge[END * h]) * stride
                for s in range(slots):
                    shift = (opened & (s >= below[to])) - (emptied & (s > slot))
                    edges.landing[np.uint64(landing + s)] = s + shift
                if emptied:  # Nobody looks on from there, so the slot can serve the mover.
                    edges.landing[landing + slot] = arrival
                edges.target[edge], edges.movers[edge] = targets[attempt], counts[h, source]
                edges.slot[edge], edges.arrival[edge] = slot, arrival
                control[edge] = table.control[move]
                for z in range(table.rate.shape[1]):
                    edges.rate[edge, z] = table.rate[move, z]
