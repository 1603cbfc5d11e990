"""Follow an economy's moves out of every histogram, to lay out the edges of its generator.

A trade has two edges to the same histogram, one from each side. Each counts half for the groups
that look on, and whole for the group that moves.
"""

import numpy as np

from common.native.jit import kernel
from common.running.machine import in_parallel
from granular.generator.edges import END, IDLE, Edges, Part, offset_type
from granular.generator.operator import Operator
from granular.generator.patterns import Digits, MoveTable, code_of, decode
from granular.generator.schedule import Piece, Schedule, run_of
from granular.generator.shocks import add_shock
from granular.interface.checks import common_shocks, shock_map, shock_rates, single_moves, vacant_of
from granular.interface.economy import Economy, Move, Trade
from granular.states.enumeration import bounds_on_means
from granular.states.halo import Halo
from granular.states.neighbours import Attempts, distinct, links_of, neighbours
from granular.states.space import StateSpace

_BATCH = 2**16
u = np.uint64


def tabulate(economy: Economy) -> MoveTable:
    """Gather an economy's moves into one table."""
    moves, n_states, vacant = single_moves(economy), len(economy.state_rates()), vacant_of(economy)
    other: list[int] = []
    for move in economy.moves():
        if isinstance(move, Move | Trade):
            other += [len(other) + 1, len(other)] if isinstance(move, Trade) else [-1]
    controlled = np.array([move.rate is None for move in moves], bool)
    rates = [move.rates(n_states) for move in moves]
    rates += [np.tile(shock_rates(x, n_states), (len(vacant), 1)) for x in common_shocks(economy)]
    return MoveTable(
        links_of(np.reshape([move.to for move in moves], (-1, len(vacant))), np.array(other)),
        np.where(controlled, np.cumsum(controlled) - 1, -1),
        np.array(rates, order="C"),
        vacant.copy(),
    )


class Graph:
    """The edges out of a state space, with the exogenous rates filled in.

    A move to a histogram that the space does not have is left out.

    Attributes
    ----------
    edges : Edges
    schedule : Schedule
    at_limit : ndarray of bool, shape (histograms,)
        Where a restriction leaves out some move that the economy's own bounds allow.
    has_trades : bool
    bars_trades : bool
        Whether any of the moves left out is a trade.
    vacant_rows : ndarray of int
        The rows of vacant buckets, in order.
    """

    def __init__(self, economy: Economy, space: StateSpace, threads: int) -> None:
        self.space, self.switching = space, np.array(economy.state_rates(), float)
        schedule, table = Schedule.of(space.first_row, threads, space.team), tabulate(economy)
        tried = neighbours(space.tree, space.counts, table.links, schedule.parts)
        landings = []
        for move, shock in enumerate(common_shocks(economy), len(table.control)):
            tried, landing = add_shock(tried, space, shock_map(shock), move)
            landings.append(landing)
        halo = Halo(space, _abroad(space, tried.key))
        targets = np.empty(len(tried.key), np.int32)

        def find(part: Part) -> np.ndarray:
            low, high = tried.first[part[0]], tried.first[part[1]]
            targets[low:high] = halo.find(tried.key[low:high])
            return low + np.flatnonzero(targets[low:high] < 0)

        absent = np.concatenate(schedule.each_part(find))
        self.schedule = schedule.with_halo(halo)
        barred = _within_bounds(economy, space, tried.key, absent)
        self.at_limit = np.zeros(space.n_histograms, bool)
        self.at_limit[np.searchsorted(tried.first, barred, side="right") - 1] = True
        sides = np.flatnonzero(table.links.other >= 0)
        self.has_trades = len(sides) > 0
        self.bars_trades = bool(np.isin(tried.move[barred], sides).any())
        tried = tried._replace(key=tried.key[:0].copy())
        self.edges = self._lay_out(table, tried, targets, absent, landings, halo.first_row)

        self.vacant_rows = np.empty(0, np.int64)
        if table.vacant.any():
            by_row = np.broadcast_to(table.vacant, space.counts.shape)[space.counts > 0]
            self.vacant_rows = np.flatnonzero(by_row)

    def operator(self) -> Operator:
        """Return the matrix that follows one group and the economy around it."""
        return Operator(self.edges, self.switching, self.schedule, self.vacant_rows)

    def _lay_out(
        self,
        table: MoveTable,
        tried: Attempts,
        targets: np.ndarray,
        absent: np.ndarray,
        shock_landings: list[np.ndarray],
        first_row: np.ndarray,
    ) -> Edges:
        counts, tree = self.space.counts, self.space.tree
        pieces = sorted(piece for stage in self.schedule.stages for piece in stage)
        n_edges, stage_of = len(targets) - len(absent), self.schedule.stage_of()
        digits = Digits(len(table.rate), min(tree.n_groups, tree.n_buckets) + 1, tree.n_groups + 1)
        borders = np.array([0, *(piece[1] for piece in pieces)])
        ends = tried.first[borders] - np.searchsorted(absent, tried.first[borders])
        first_edge: np.ndarray = np.empty(END * len(counts) + 1, offset_type(n_edges))
        first_edge[END * borders] = ends
        target, code_at = np.empty(n_edges, np.uint32), np.empty(n_edges, np.uint32)
        rate = np.empty((n_edges, len(self.switching)))

        def place(piece: Piece) -> np.ndarray:
            given = counts, table, digits, tried, targets, stage_of
            made = first_edge, target, rate, code_at
            below, free = np.zeros(tree.n_buckets + 1, int), np.zeros(END, int)
            codes = np.full(min(2**20, 2 ** (6 + n_edges.bit_length() // 2)), -1)
            while not _place(*given, below, free, *made, codes, piece):
                codes = np.full(8 * len(codes), -1)
            return codes

        found: dict[Piece, np.ndarray] = {}
        for stage in self.schedule.stages:
            found |= zip(stage, in_parallel(place, stage), strict=True)
        codes = distinct(np.concatenate([codes[codes >= 0] for codes in found.values()]))
        pattern = np.empty(n_edges, np.uint16 if len(codes) <= 2**16 else np.uint32)

        def renumber(piece: Piece) -> None:
            number, used = np.zeros(len(found[piece]), pattern.dtype), found[piece] >= 0
            number[used] = np.searchsorted(codes, found[piece][used])
            start, stop = int(first_edge[END * piece[0]]), int(first_edge[END * piece[1]])
            for low in range(start, stop, _BATCH):
                batch = slice(low, min(low + _BATCH, stop))
                pattern[batch] = number.take(code_at[batch])

        for stage in self.schedule.stages:
            in_parallel(renumber, stage)
        patterns, landing = decode(codes, table, digits, shock_landings)
        return Edges(first_row, first_edge, target, pattern, rate, patterns, landing)


def _abroad(space: StateSpace, keys: np.ndarray) -> np.ndarray:
    """Return those of some keys that other processes answer for."""
    if space.team.size == 1:
        return keys[:0]
    low, high = space.key_ranges[space.team.rank : space.team.rank + 2]
    return distinct(keys[(keys < low) | (keys >= high)])


def _within_bounds(
    economy: Economy, space: StateSpace, keys: np.ndarray, attempts: np.ndarray
) -> np.ndarray:
    """Return those of some attempts that lead to a histogram within the economy's own bounds."""
    bounds = bounds_on_means(economy.bounds().items(), economy.buckets(), economy.n_groups)
    batches = np.array_split(attempts, len(attempts) // _BATCH + 1)
    return np.concatenate([x[bounds.hold(space.tree.unrank(keys[x]))] for x in batches])


@kernel(allocates=False)
def _place(
    counts: np.ndarray,
    table: MoveTable,
    digits: Digits,
    tried: Attempts,
    targets: np.ndarray,
    stage_of: np.ndarray,
    below: np.ndarray,
    free: np.ndarray,
    first_edge: np.ndarray,
    target: np.ndarray,
    rate: np.ndarray,
    code_at: np.ndarray,
    codes: np.ndarray,
    piece: Piece,
) -> bool:
    """Sort the attempts into runs of edges, and hash their codes. Fail if `codes` fills up."""
    room, mask = len(codes) // 2, len(codes) - 1
    end = np.int64(first_edge[END * piece[0]])
    for h in range(piece[0], piece[1]):
        for bucket in range(counts.shape[1]):
            below[bucket + 1] = below[bucket] + (counts[u(h), bucket] > 0)
        attempts = range(u(tried.first[u(h)]), u(tried.first[u(h + 1)]))
        for run in range(END):
            free[run] = 0
        for attempt in attempts:
            if targets[attempt] >= 0:
                free[u(run_of(h, np.int64(targets[attempt]), stage_of, piece))] += 1
        for run in range(END):
            free[run], end = end, end + free[run]
            first_edge[u(END * h + run + 1)] = end
        for attempt in attempts:
            if targets[attempt] < 0:
                continue
            run = run_of(h, np.int64(targets[attempt]), stage_of, piece)
            edge, move, source = u(free[u(run)]), tried.move[attempt], tried.source[attempt]
            free[u(run)] += 1
            which = np.int64(move), np.int64(source), np.int64(tried.partner[attempt])
            code = code_of(table, digits, below, counts, h, which) * IDLE + run
            at = u((code ^ code >> 31) % 2**31 * 2654435761 >> 24 & mask)
            while codes[at] != code and codes[at] >= 0:
                at = at + u(1) & u(mask)
            if codes[at] < 0:
                codes[at], room = code, room - 1
                if not room:
                    return False
            target[edge], code_at[edge] = targets[attempt], at
            for z in range(rate.shape[1]):
                rate[edge, z] = table.rate[u(move), u(source), z]
    return True
