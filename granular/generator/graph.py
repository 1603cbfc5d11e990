"""Follow an economy's moves out of every histogram, to lay out the edges of its generator.

A trade has two edges to the same histogram, one from each side. Each counts half for the groups
that look on, and whole for the group that moves.
"""

from typing import NamedTuple

import numpy as np

from common.native.jit import kernel
from common.running.machine import in_parallel
from granular.generator.controls import Controls
from granular.generator.edges import END, Edges, Part, in_blocks, run_of, split
from granular.generator.operator import Operator
from granular.generator.shocks import follow_shock, lay_out_shock
from granular.generator.vacancies import find_entries
from granular.interface.checks import common_shocks, shock_map, shock_rates, single_moves, vacant_of
from granular.interface.economy import Economy, Move, Trade
from granular.states.enumeration import bounds_on_means
from granular.states.halo import Halo
from granular.states.neighbours import Attempts, Links, distinct, links_of, neighbours
from granular.states.space import StateSpace, starts


class MoveTable(NamedTuple):
    """An economy's moves, with the two sides of each trade."""

    links: Links
    control: np.ndarray  # (moves,): the index among the controlled moves, or -1
    rate: np.ndarray  # (moves, buckets, aggregate states): zero for a controlled move


def tabulate(economy: Economy) -> MoveTable:
    """Gather an economy's moves into one table."""
    moves, n_states = single_moves(economy), len(economy.state_rates())
    other: list[int] = []
    for move in economy.moves():
        if isinstance(move, Move | Trade):
            other += [len(other) + 1, len(other)] if isinstance(move, Trade) else [-1]
    controlled = np.array([move.rate is None for move in moves], bool)
    shape = (len(moves), len(vacant_of(economy)))
    return MoveTable(
        links_of(np.reshape([move.to for move in moves], shape), np.array(other)),
        np.where(controlled, np.cumsum(controlled) - 1, -1),
        np.array([move.rates(n_states) for move in moves], order="C").reshape(*shape, n_states),
    )


class Graph:
    """The edges out of a state space, with the exogenous rates filled in.

    A move to a histogram that the space does not have is left out.

    Attributes
    ----------
    edges : Edges
    controls : Controls
    parts : list of (int, int)
        The range of histograms of each thread.
    at_limit : ndarray of bool, shape (histograms,)
        Where a restriction leaves out some move that the economy's own bounds allow.
    bars_trades : bool
        Whether any of those is a trade.
    halo : Halo
    vacant_rows : ndarray of int
        The rows of vacant buckets, in order.
    """

    def __init__(self, economy: Economy, space: StateSpace, threads: int) -> None:
        self.space, self.switching = space, np.array(economy.state_rates(), float)
        self.parts, table = split(space.first_row, threads), tabulate(economy)
        tried = neighbours(space.tree, space.counts, table.links, self.parts)
        low, high = space.key_ranges[space.team.rank : space.team.rank + 2]
        shocks = [
            follow_shock(space, shock_map(move), shock_rates(move, len(self.switching)))
            for move in common_shocks(economy)
        ]
        abroad = [x.key[(x.key < low) | (x.key >= high)] for x in (tried, *shocks)]
        self.halo = Halo(space, distinct(np.concatenate(abroad)))
        targets = self.halo.find(tried.key)
        barred = _within_bounds(economy, space, tried.key, np.flatnonzero(targets < 0))
        self.at_limit = np.zeros(space.n_histograms, bool)
        self.at_limit[np.searchsorted(tried.first, barred, side="right") - 1] = True
        self.bars_trades = bool((tried.partner[barred] >= 0).any())
        tried = tried._replace(key=tried.key[:0].copy())

        runs = np.zeros(END * space.n_histograms, np.int64)
        in_parallel(lambda part: _count_runs(targets, tried.first, part, runs), self.parts)
        for k, shock in enumerate(shocks):
            found = self.halo.find(shock.key) >= 0
            barred = _within_bounds(economy, space, shock.key, np.flatnonzero(~found))
            self.at_limit[shock.source[barred]] = True
            shocks[k] = shock = shock.among(found)
            runs[shock.runs(self.halo.find(shock.key), self.parts)] += 1
        first_edge = starts(runs)
        first_landing = starts(np.diff(first_edge[::END]) * in_blocks(np.diff(space.first_row)))
        n_edges, other = first_edge[-1], table.links.other[table.control >= 0]
        n_paired = n_edges if (other >= 0).any() else 0
        self.controls = Controls(
            kind=np.empty(n_edges, np.int8),
            other=np.where(other >= 0, table.control[other], -1),
            partner=np.zeros(n_paired, np.uint8),
            partners=np.zeros(n_paired, np.int16),
        )
        self.edges = Edges(
            first_row=self.halo.first_row,
            first_edge=first_edge,
            first_landing=first_landing,
            target=np.empty(n_edges, np.uint32),
            movers=np.empty(n_edges, np.float32),
            slot=np.empty(n_edges, np.uint8),
            arrival=np.empty(n_edges, np.uint8),
            landing=np.zeros(first_landing[-1], np.uint8),
            rate=np.empty((n_edges, len(self.switching))),
        )
        arrays = (space.counts, table, tried, targets, self.edges, self.controls)
        in_parallel(lambda part: _lay_out(*arrays, part), self.parts)

        common, last = [np.empty(0, np.int64)], first_edge[1:].copy()
        for shock in shocks:  # Their edges end the runs.
            target = self.halo.find(shock.key)
            last[run := shock.runs(target, self.parts)] -= 1
            lay_out_shock(shock, space, self.edges, last[run], target)
            self.controls.kind[last[run]] = -1
            common.append(last[run])
        self.vacant_rows, self._entries = np.empty(0, np.int64), None
        if (vacant := vacant_of(economy)).any():
            by_row = np.broadcast_to(vacant, space.counts.shape)[space.counts > 0]
            self.vacant_rows = np.flatnonzero(by_row)
            self._entries = find_entries(self.edges, self.vacant_rows, np.concatenate(common))

    def operator(self) -> Operator:
        """Return the matrix that follows one group and the economy around it."""
        operator = Operator(
            self.edges, self.parts, self.switching, self.halo.fill_rows, self.space.team
        )
        operator.entries = self._entries
        return operator


def _within_bounds(
    economy: Economy, space: StateSpace, keys: np.ndarray, attempts: np.ndarray
) -> np.ndarray:
    """Return those of some attempts that lead to a histogram within the economy's own bounds."""
    bounds = bounds_on_means(economy.bounds().items(), economy.buckets(), economy.n_groups)
    batches = np.array_split(attempts, len(attempts) // 2**16 + 1)
    return np.concatenate([x[bounds.hold(space.tree.unrank(keys[x]))] for x in batches])


@kernel
def _count_runs(targets: np.ndarray, first: np.ndarray, part: Part, runs: np.ndarray) -> None:
    for h in range(part[0], part[1]):
        for attempt in range(first[h], first[h + 1]):
            if targets[attempt] >= 0:
                runs[END * h + run_of(h, targets[attempt], part)] += 1


@kernel
def _lay_out(
    counts: np.ndarray,
    table: MoveTable,
    tried: Attempts,
    targets: np.ndarray,
    edges: Edges,
    controls: Controls,
    part: Part,
) -> None:
    n_buckets, links = counts.shape[1], table.links
    occupied, below = np.empty(n_buckets + 1, np.int64), np.empty(n_buckets, np.int64)
    after, free = np.empty(n_buckets, np.int64), np.empty(END, np.int64)
    for h in range(part[0], part[1]):
        slots = 0
        for bucket in range(n_buckets):
            occupied[slots], below[bucket], after[bucket] = bucket, slots, counts[h, bucket]
            slots += counts[h, bucket] > 0
        for run in range(END):
            free[run] = edges.first_edge[END * h + run]
        for attempt in range(tried.first[h], tried.first[h + 1]):
            if targets[attempt] < 0:
                continue
            run = run_of(h, targets[attempt], part)
            edge, move, source = free[run], tried.move[attempt], tried.source[attempt]
            free[run] += 1
            to, partner = links.to[move, source], tried.partner[attempt]
            partner_to = links.to[links.other[move], partner] if partner >= 0 else -1
            edges.target[edge], edges.slot[edge] = targets[attempt], below[source]
            edges.movers[edge] = counts[h, source] * (0.5 if partner >= 0 else 1.0)
            controls.kind[edge] = table.control[move]
            for z in range(table.rate.shape[2]):
                edges.rate[edge, z] = table.rate[move, source, z]

            after[source] -= 1
            after[to] += 1
            if partner >= 0:
                controls.partner[edge] = below[partner]
                controls.partners[edge] = counts[h, partner] - (partner == source)
                after[partner] -= 1
                after[partner_to] += 1
            # A bucket's new slot counts the buckets before it that stay occupied or have opened.
            opened = to if counts[h, to] == 0 else n_buckets
            also = (
                partner_to
                if partner >= 0 and partner_to != to and counts[h, partner_to] == 0
                else n_buckets
            )
            landing = edges.first_landing[h] + (edge - edges.first_edge[END * h]) * in_blocks(slots)
            staying, arrival = 0, int(also < to) + int(opened < to)
            for s in range(slots):
                bucket = occupied[s]
                if after[bucket]:  # Nobody looks on from an emptied one, so slot zero will do.
                    edges.landing[landing + s] = staying + (opened < bucket) + (also < bucket)
                    staying += 1
                    arrival += bucket < to
            edges.arrival[edge] = arrival
            for touched in (np.int64(source), to, np.int64(partner), partner_to):
                after[touched] = counts[h, touched]
