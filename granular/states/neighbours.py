"""The histograms one move away, and the search that follows them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from common.jit import kernel
from common.machine import in_parallel
from common.team import Team
from granular.states.ranking import Ranking, key_of
from granular.states.space import starts

_BATCH = 2**16


class Links(NamedTuple):
    """Where one group can go from each bucket."""

    first: np.ndarray  # (buckets + 1,): the links from bucket b are first[b] to first[b + 1]
    destination: np.ndarray  # (links,)


def links_between(source: np.ndarray, destination: np.ndarray, n_buckets: int) -> Links:
    """Index some pairs of buckets, which are sorted by `source`."""
    return Links(starts(np.bincount(source, minlength=n_buckets)), np.array(destination, np.int64))


def neighbours(
    tree: Ranking, counts: np.ndarray, links: Links, parts: list[tuple[int, int]] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Follow every link from every occupied bucket, with a thread for each of `parts`.

    Returns where each histogram's neighbours start, and their keys.
    """
    tried = starts(np.einsum("hb,b->h", counts > 0, np.diff(links.first)))
    keys, frozen = np.empty(tried[-1], np.int64), counts.view()
    frozen.flags.writeable = False  # So that the kernel is compiled once.
    in_parallel(
        lambda part: _follow(tree, frozen, links, tried, part, keys), parts or [(0, len(counts))]
    )
    return tried, keys


def flood(
    tree: Ranking,
    links: Links,
    seeds: np.ndarray,
    allowed: Callable[[np.ndarray], np.ndarray],
    team: Team,
    check_rows: Callable[[int], None],
) -> np.ndarray:
    """Return this member's share of the allowed keys that are connected to the keys `seeds`.

    The search is breadth first, and `links` must run both ways: a neighbour of one level then
    lies in that level, the one before or the next. `check_rows` may stop a search that has
    grown too large.
    """
    found, before, level, rows = [], seeds[:0], seeds[:0], 0
    candidates = seeds if team.rank == 0 else seeds[:0]
    while True:
        owner = candidates % team.size
        sent = np.bincount(owner, minlength=team.size).tolist()
        fresh = distinct(team.exchange(candidates[np.argsort(owner, kind="stable")], sent)[0])
        fresh = np.setdiff1d(fresh, np.concatenate([before, level]), assume_unique=True)
        kept, onward = [], []
        for keys in np.array_split(fresh, len(fresh) // _BATCH + 1):
            counts = tree.unrank(keys)
            inside = allowed(counts)
            kept.append(keys[inside])
            onward.append(distinct(neighbours(tree, counts[inside], links)[1]))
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


@kernel
def _follow(
    tree: Ranking,
    counts: np.ndarray,
    links: Links,
    tried: np.ndarray,
    part: tuple[int, int],
    keys: np.ndarray,
) -> None:
    total, key = np.zeros(len(tree.kind), np.int64), np.zeros(len(tree.kind), np.int64)
    for h in range(part[0], part[1]):
        for bucket in range(tree.n_buckets):
            total[bucket] = counts[h, bucket]
        attempt = tried[h]
        for source in range(tree.n_buckets):
            if total[source]:
                total[source] -= 1
                for link in range(links.first[source], links.first[source + 1]):
                    total[links.destination[link]] += 1
                    keys[attempt] = key_of(tree, total, key)
                    total[links.destination[link]] -= 1
                    attempt += 1
                total[source] += 1
