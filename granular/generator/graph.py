"""Follow an economy's moves out of every histogram, to lay out the edges of its generator.

A trade has two edges to the same histogram, one from each side. Each counts half for the groups
that look on, and whole for the group that moves.
"""

import numpy as np

from common.native.jit import kernel
from common.running.machine import in_parallel
from granular.generator.edges import END, Edges, Part, offset_type
from granular.generator.operator import Operator
from granular.generator.patterns import Digits, MoveTable, code_of, decode
from granular.generator.schedule import Schedule, run_of
from granular.generator.shocks import add_shock
from granular.interface.checks import common_shocks, shock_map, shock_rates, single_moves, vacant_of
from granular.interface.economy import Economy, Move, Trade
from granular.states.enumeration import bounds_on_means
from granular.states.halo import Halo
from granular.states.neighbours import Attempts, distinct, links_of, neighbours
from granular.states.space import StateSpace

_BATCH = 2**16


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
        self.schedule = schedule.with_halo(halo)

        targets = np.empty(len(tried.key), np.int32)

        def find(part: Part) -> np.ndarray:
            low, high = tried.first[part[0]], tried.first[part[1]]
            targets[low:high] = halo.find(tried.key[low:high])
            return low + np.flatnonzero(targets[low:high] < 0)

        absent = np.concatenate(schedule.each_part(find))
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
        counts, tree, parts = self.space.counts, self.space.tree, self.schedule.parts
        n_edges, stage_of = len(targets) - len(absent), self.schedule.stage_of()
        digits = Digits(len(table.rate), min(tree.n_groups, tree.n_buckets) + 1, tree.n_groups + 1)
        first_edge = np.empty(END * len(counts) + 1, offset_type(n_edges))
        ends = tried.first[[0, *(high for _, high in parts)]]
        ends -= np.searchsorted(absent, ends)
        first_edge[[0, *(END * high for _, high in parts)]] = ends
        target, code_at = np.empty(n_edges, np.uint32), np.empty(n_edges, np.uint32)
        rate = np.empty((n_edges, len(self.switching)))

        def place(part: Part) -> np.ndarray:
            given = (
                counts,
                table,
                digits,
                tried,
                targets,
                stage_of,
                np.zeros(tree.n_buckets + 1, int),
            )
            codes = np.full(2**12, -1)
            while not _place(*given, first_edge, target, rate, code_at, codes, part):
                codes = np.full(8 * len(codes), -1)
            return codes

        found = self.schedule.each_part(place)
        codes = distinct(np.concatenate(found))
        pattern = np.empty(n_edges, np.uint16 if len(codes) <= 2**16 else np.uint32)

        def renumber(k: int) -> None:
            number = np.searchsorted(codes, found[k]).astype(pattern.dtype)
            for low in range(ends[k], ends[k + 1], _BATCH):
                batch = slice(low, min(low + _BATCH, ends[k + 1]))
                pattern[batch] = number.take(code_at[batch])

        in_parallel(renumber, range(len(parts)))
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


@kernel
def _place(
    counts: np.ndarray,
    table: MoveTable,
    digits: Digits,
    tried: Attempts,
    targets: np.ndarray,
    stage_of: np.ndarray,
    below: np.ndarray,
    first_edge: np.ndarray,
    target: np.ndarray,
    rate: np.ndarray,
    code_at: np.ndarray,
    codes: np.ndarray,
    part: Part,
) -> bool:
    """Sort the attempts into runs of edges, and hash their codes. Fail if `codes` fills up."""
    room, mask = len(codes) // 2, len(codes) - 1
    end = np.int64(first_edge[END * part[0]])
    for h in range(part[0], part[1]):
        for bucket in range(counts.shape[1]):
            below[bucket + 1] = below[bucket] + (1 if counts[h, bucket] else 0)
        later = earlier = outside = 0
        for attempt in range(tried.first[h], tried.first[h + 1]):
            if targets[attempt] >= 0:
                run = run_of(h, np.int64(targets[attempt]), stage_of, part)
                later, earlier, outside = (
                    later + (run == 0),
                    earlier + (run == 1),
                    outside + (run == 2),
                )
        free = (end, end + later, end + later + earlier)
        end += later + earlier + outside
        first_edge[END * h + 1], first_edge[END * h + 2] = free[1], free[2]
        first_edge[END * h + 3] = first_edge[END * h + 4] = end
        for attempt in range(tried.first[h], tried.first[h + 1]):
            if targets[attempt] < 0:
                continue
            run = run_of(h, np.int64(targets[attempt]), stage_of, part)
            edge = free[run]
            free = (free[0] + (run == 0), free[1] + (run == 1), free[2] + (run == 2))
            move, source = np.int64(tried.move[attempt]), np.int64(tried.source[attempt])
            partner = np.int64(tried.partner[attempt])
            code = code_of(table, digits, counts[h], below, (move, source, partner), run)
            at = (code % 2147483647 * 2654435761 >> 16) & mask
            while codes[at] != code and codes[at] >= 0:
                at = (at + 1) & mask
            if codes[at] < 0:
                codes[at], room = code, room - 1
                if not room:
                    return False
            target[edge], code_at[edge] = targets[attempt], at
            for z in range(rate.shape[1]):
                rate[edge, z] = table.rate[move, source, z]
    return True
