"""Where the HJB equation is imposed: histograms of the other groups, for each own bucket."""

import numpy as np

from common.errors import InputError
from common.running.team import Team
from granular.engine.responses import Rules
from granular.expansion.equations import Panel

#: The share of samples in which a rival is moved to any bucket, and of those in which one more
#: follows it, and so on. That covers the buckets which the economy seldom fills.
DISTURBED, FOLLOWED = 0.3, 0.4


def scattered(rules: Rules, copies: int, rng: np.random.Generator) -> np.ndarray:
    """Return histograms that are spread widely within the economy's bounds."""
    shares = rng.dirichlet(np.ones(rules.n_buckets), copies)
    counts, inside = within_bounds(rules, rng.multinomial(rules.economy.n_groups, shares), rng)
    if not inside.any():
        raise InputError("Found no histogram within the economy's bounds to start from.")
    return np.resize(counts[inside], counts.shape)


def others_in(counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Take one group out of each histogram at random, and disturb some."""
    others, rows = counts.copy(), np.arange(len(counts))
    others[rows, _draw(others, rng)] -= 1
    rows, to = (
        rows[rng.random(len(rows)) < DISTURBED],
        rng.integers(counts.shape[1], size=len(rows)),
    )
    while others.any() and len(rows):
        others[rows, _draw(others[rows], rng)] -= 1
        others[rows, to[rows]] += 1
        rows = rows[rng.random(len(rows)) < FOLLOWED]
        elsewhere = rows[rng.random(len(rows)) < 0.5]
        to[elsewhere] = rng.integers(counts.shape[1], size=len(elsewhere))
    return others


def panels_of(
    rules: Rules, others: np.ndarray, rng: np.random.Generator, team: Team
) -> tuple[list[Panel], np.ndarray]:
    """Return this member's part of each bucket's sample, and a draw from all of them."""
    samples, one, is_tied = {}, np.eye(rules.n_buckets, dtype=int), False
    for bucket in np.flatnonzero(~rules.vacant):
        is_tied |= not rules.bounds.hold(others + one[bucket]).any()
        mended, inside = within_bounds(rules, others, rng, own=bucket)
        if inside.any():  # Otherwise no group can be here.
            samples[int(bucket)] = mended[inside]
    if is_tied:
        # Bounds tie the others to one's own bucket, as a zero net supply does. Each sample must
        # then show what its rivals see in the other samples, whose choices are needed there.
        whole = np.concatenate([sample + one[own] for own, sample in samples.items()])
        whole = rng.permutation(_distinct(whole)[0])
        for own, sample in samples.items():
            seen = whole[whole[:, own] > 0][: len(others) // 2] - one[own]
            samples[own] = np.concatenate([sample, seen])
        others = rng.permutation(np.concatenate(list(samples.values())))[: 4 * len(others)]
    panels = []
    for own, sample in samples.items():
        sample, weights = _distinct(sample)
        # A tiny economy may have fewer histograms than there are members, who then share them.
        ours = slice(team.rank, None, team.size) if len(sample) >= team.size else slice(None)
        total = weights.sum() * (1 if len(sample) >= team.size else team.size)
        panels.append(Panel(rules, own, sample[ours], weights[ours] / total))
    return panels, others


def within_bounds(
    rules: Rules, counts: np.ndarray, rng: np.random.Generator, own: int | np.integer | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Move groups at random until the bounds hold, with one more group in the bucket `own`.

    Returns the histograms, and whether each has got there.
    """
    (weights, low, high), counts = rules.bounds, counts.copy()
    totals = counts @ weights + (0.0 if own is None else weights[own])
    move, source = np.nonzero(rules.to >= 0)
    to, unit = rules.to[move, source], np.maximum(np.ptp(weights, axis=0), 1e-300)
    change = weights[to] - weights[source]

    def distance(totals: np.ndarray) -> np.ndarray:
        return (np.maximum(np.maximum(low - totals, totals - high), 0.0) / unit).sum(axis=-1)

    rows = np.flatnonzero(distance(totals))
    while len(rows):
        left = distance(totals[rows])
        progress = left[:, None] - distance(totals[rows, None] + change)
        chances = counts[rows][:, source] * (progress > 1e-9 * left[:, None])
        can = chances.any(axis=1)
        rows, picked = rows[can], _draw(chances[can], rng)
        # Far from the bounds, some of a bucket's groups move at once.
        most = (left[can] / progress[can, picked] / 4).astype(int)
        movers = np.minimum(most, counts[rows, source[picked]] // 4).clip(min=1)
        counts[rows, source[picked]] -= movers
        counts[rows, to[picked]] += movers
        totals[rows] += movers[:, None] * change[picked]
        rows = rows[distance(totals[rows]) > 0]
    return counts, distance(totals) == 0


def _draw(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a column for each row, in proportion to its whole numbers."""
    cumulative = np.cumsum(weights, axis=1)
    return (cumulative <= rng.integers(cumulative[:, -1])[:, None]).sum(axis=1)


def _distinct(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows, and how often each occurs. Sorting hashes is far the quickest."""
    hashes = counts @ np.random.default_rng(0).integers(2**62, size=counts.shape[1])
    _, first, repeats = np.unique(hashes, return_index=True, return_counts=True)
    return counts[first], repeats
