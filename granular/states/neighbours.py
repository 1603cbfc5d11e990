"""The histograms one move away, and the search that follows them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from common.native.jit import inlined, kernel
from common.running.machine import in_parallel
from common.running.team import Team
from granular.states.ranking import Ranking, key_of
from granular.states.space import starts

_BATCH = 2**16
u = np.uint64


class Links(NamedTuple):
    """Where one group can go from each bucket, alone or with a counterparty."""

    to: np.ndarray  # (moves, buckets): the destination, or -1.
    other: np.ndarray  # (moves,): the move that another group makes at the same time, or -1.

    def both_ways(self) -> "Links":
        """Add the reverse of every move, and of every pair of moves."""
        to, other = list(self.to), self.other.tolist()
        for move in np.flatnonzero(self.other < np.arange(len(self.to))):
            for back in _reversed(self.to[move]):
                if self.other[move] < 0:
                    to, other = [*to, back], [*other, -1]
                    continue
                for their_back in _reversed(self.to[self.other[move]]):
                    to, other = [*to, back, their_back], [*other, len(other) + 1, len(other)]
        return links_of(np.array(to), np.array(other))


class Attempts(NamedTuple):
    """Every move that some group could make from each of some histograms."""

    first: np.ndarray  # (histograms + 1,): where each histogram's attempts start.
    key: np.ndarray  # The histogram that results.
    move: np.ndarray
    source: np.ndarray  # The bucket of the group that moves.
    partner: np.ndarray  # That of its counterparty, or -1.


def links_of(to: np.ndarray, other: np.ndarray) -> Links:
    """Return links with the types that the kernels expect."""
    return Links(np.array(to, np.int64, order="C"), np.array(other, np.int64))


def neighbours(
    tree: Ranking, counts: np.ndarray, links: Links, parts: list[tuple[int, int]] | None = None
) -> Attempts:
    """Follow every link from every occupied bucket, with a thread for each of `parts`."""
    frozen, parts = counts.view(), parts or [(0, len(counts))]
    frozen.flags.writeable = False  # So that the kernel is compiled once.
    # How many forks, in their order, lead to a bucket and to all that it can move to.
    forks = np.argsort(tree.children.ravel())[: tree.n_buckets] // 2 + 1
    forks = np.where(links.to >= 0, forks[links.to], 0).max(axis=0, initial=0).clip(forks)

    def follow(first: np.ndarray, n: int) -> Attempts:
        tried = Attempts(first, *(np.empty(n, x) for x in (np.int64, np.int16, np.int32, np.int32)))

        def work(part: tuple[int, int]) -> None:
            occupied = np.empty(tree.n_buckets + 1, np.int64)
            _follow(tree, frozen, links, forks, *tree.scratch(), occupied, tried, part)

        in_parallel(work, parts)
        return tried

    first = starts(follow(np.zeros(len(counts), np.int64), 0).first)
    return follow(first, first[-1])


def after_shock(counts: np.ndarray, to: np.ndarray) -> np.ndarray:
    """Return the histograms that result if the groups in each bucket go to the bucket `to`."""
    after = np.zeros_like(counts)
    for bucket, destination in enumerate(to):
        after[:, destination] += counts[:, bucket]
    return after


def flood(
    tree: Ranking,
    links: Links,
    shocks: list[np.ndarray],
    seeds: np.ndarray,
    allowed: Callable[[np.ndarray], np.ndarray],
    team: Team,
    check_rows: Callable[[int], None],
) -> np.ndarray:
    """Return this member's share of the allowed keys that are connected to the keys `seeds`.

    The search is breadth first, and `links` must run both ways: a neighbour of one level then
    lies in that level, the one before or the next. Common `shocks` are followed forward only,
    and may lead back to any level. `check_rows` may stop a search that has grown too large.
    """
    found: list[np.ndarray] = []
    before, level, rows = seeds[:0], seeds[:0], 0
    candidates = seeds if team.rank == 0 else seeds[:0]
    while True:
        owner = candidates % team.size
        sent = np.bincount(owner, minlength=team.size).tolist()
        fresh = distinct(team.exchange(candidates[np.argsort(owner, kind="stable")], sent)[0])
        seen = [before, level, *found[:-2]] if shocks else [before, level]
        fresh = np.setdiff1d(fresh, np.concatenate(seen), assume_unique=True)
        kept, onward = [], []
        for keys in np.array_split(fresh, len(fresh) // _BATCH + 1):
            counts = tree.unrank(keys)
            inside = allowed(counts)
            kept.append(keys[inside])
            onward.append(distinct(neighbours(tree, counts[inside], links).key))
            onward += [tree.rank(after_shock(counts[inside], to)) for to in shocks]
            rows += int(np.count_nonzero(counts[inside]))
        before, level, candidates = level, np.concatenate(kept), np.concatenate(onward)
        found.append(level)
        check_rows(team.sum(rows))
        if not team.sum(len(level)):
            return np.sort(np.concatenate(found))


def distinct(keys: np.ndarray) -> np.ndarray:
    """Sort keys and drop repeats; several times faster than `numpy.unique`, which hashes."""
    ordered = np.sort(keys)
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _reversed(to: np.ndarray) -> Iterator[np.ndarray]:
    """Yield moves that together undo `to`: several, if it takes two buckets to the same one."""
    sources = np.flatnonzero(to >= 0)
    while len(sources):
        back = np.full(len(to), -1)
        back[to[sources]] = sources
        sources = np.setdiff1d(sources, back)
        yield back


@kernel(allocates=False)
def _follow(
    tree: Ranking,
    counts: np.ndarray,
    links: Links,
    forks_to: np.ndarray,
    total: np.ndarray,
    key: np.ndarray,
    occupied: np.ndarray,
    tried: Attempts,
    part: tuple[int, int],
) -> None:
    """Record the attempts or, if there is no room for any, count them into ``tried.first``."""
    counting = len(tried.key) == 0
    for h in range(part[0], part[1]):
        slots, attempt, forks = 0, u(tried.first[h]), 0
        for bucket in range(tree.n_buckets):
            total[bucket], occupied[u(slots)] = counts[u(h), bucket], bucket
            slots += total[bucket] > 0
            forks = forks_to[bucket] if total[bucket] and forks_to[bucket] > forks else forks
        for node in range(u(tree.n_buckets + forks), u(len(total))):  # These stay empty.
            total[node] = key[node] = 0
        for slot in range(slots):
            source = occupied[slot]
            for move in range(len(links.to)):
                to, other = links.to[move, u(source)], links.other[move]
                for their_slot in range(0 if to < 0 else slots if other >= 0 else 1):
                    partner = occupied[their_slot] if other >= 0 else -1
                    # Without a counterparty, the second move goes nowhere.
                    start, end = (partner, links.to[other, partner]) if other >= 0 else (to, to)
                    if end < 0 or (partner == source and total[source] == 1):
                        continue
                    if not counting:
                        _shift(total, source, to, start, end, 1)
                        tried.key[attempt] = key_of(tree, total, key, forks)
                        _shift(total, source, to, start, end, -1)
                        tried.move[attempt], tried.source[attempt] = move, source
                        tried.partner[attempt] = partner
                    attempt += u(1)
        if counting:
            tried.first[h] = attempt


@inlined
def _shift(total: np.ndarray, source: int, to: int, start: int, end: int, sign: int) -> None:
    total[u(source)] -= sign
    total[u(to)] += sign
    total[u(start)] -= sign
    total[u(end)] += sign
