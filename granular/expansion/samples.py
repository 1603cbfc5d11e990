"""Where the HJB equation is imposed: histograms of the other groups, for each own bucket."""

import numpy as np

from common.errors import InputError
from common.running.team import Team
from granular.engine.responses import Rules
from granular.expansion.equations import Panel

#: The share of samples in which a rival is moved to any bucket, and of those in which one more
#: follows it, and so on. That pins the polynomial down where the economy seldom goes.
DISTURBED, FOLLOWED = 0.5, 0.7
#: Such a sample has little weight, lest it bend the fit where the economy does go: this much
#: after one move, and half as much after each further one.
DISTURBED_WEIGHT, LEAST_WEIGHT = 0.3, 3e-4


def scattered(rules: Rules, copies: int, rng: np.random.Generator) -> np.ndarray:
    """Return histograms that are spread widely within the economy's bounds."""
    shares = rng.dirichlet(np.ones(rules.n_buckets), copies)
    counts, inside = within_bounds(rules, rng.multinomial(rules.economy.n_groups, shares), rng)
    if not inside.any():
        raise InputError("Found no histogram within the economy's bounds to start from.")
    return np.resize(counts[inside], counts.shape)


def others_in(counts: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Take one group out of each histogram at random, and disturb some. Also return weights."""
    others, rows, moved = counts.copy(), np.arange(len(counts)), np.zeros(len(counts))
    others[rows, _draw(others, rng)] -= 1
    rows, to = (
        rows[rng.random(len(rows)) < DISTURBED],
        rng.integers(counts.shape[1], size=len(rows)),
    )
    while others.any() and len(rows):
        others[rows, _draw(others[rows], rng)] -= 1
        others[rows, to[rows]] += 1
        moved[rows] += 1
        rows = rows[rng.random(len(rows)) < FOLLOWED]
        elsewhere = rows[rng.random(len(rows)) < 0.5]
        to[elsewhere] = rng.integers(counts.shape[1], size=len(elsewhere))
    lighter = np.maximum(DISTURBED_WEIGHT / 2 ** (moved - 1), LEAST_WEIGHT)
    return others, np.where(moved > 0, lighter, 1.0)


def panels_of(
    rules: Rules, others: np.ndarray, weights: np.ndarray, rng: np.random.Generator, team: Team
) -> tuple[list[Panel], np.ndarray]:
    """Return this member's part of each bucket's sample, and a draw from all of them."""
    samples, one, is_tied = {}, np.eye(rules.n_buckets, dtype=int), False
    for bucket in np.flatnonzero(~rules.vacant):
        is_tied |= not rules.bounds.hold(others + one[bucket]).any()
        mended, inside = within_bounds(rules, others, rng, own=bucket)
        if inside.any():  # Otherwise no group can be here.
            samples[int(bucket)] = mended[inside], weights[inside]
    if is_tied:
        # Bounds tie the others to one's own bucket, as a zero net supply does. Each sample must
        # then show what its rivals see in the other samples, whose choices are needed there.
        whole = np.concatenate([sample + one[own] for own, (sample, _) in samples.items()])
        whole = rng.permutation(_distinct(whole)[0])
        for own, (sample, weight) in samples.items():
            seen = whole[whole[:, own] > 0][: len(others) // 2] - one[own]
            alike = np.full(len(seen), weights.mean())
            samples[own] = np.concatenate([sample, seen]), np.append(weight, alike)
        pooled = np.concatenate([sample for sample, _ in samples.values()])
        others = rng.permutation(pooled)[: 4 * len(others)]
    return [_panel(rules, own, *sample, team) for own, sample in samples.items()], others


def _panel(rules: Rules, own: int, others: np.ndarray, weights: np.ndarray, team: Team) -> Panel:
    """Merge equal samples, and lighten the disturbed ones whose payoff is far out of line.

    With high risk aversion, payoffs there can be thousands of times the usual ones.
    """
    (others, same), is_plain = _distinct(others), weights == 1
    # A tiny economy may have fewer histograms than there are members, who then share them.
    sharing = 1 if len(others) >= team.size else team.size
    ours = slice(team.rank, None, team.size) if sharing == 1 else slice(None)
    panel = Panel(rules, own, others[ours], np.empty(0))
    payoff = np.zeros((len(others), rules.n_states))
    payoff[ours] = panel.batch.respond(panel.batch.barred()).payoff[panel.own] / sharing
    payoff, usual = team.sum(payoff)[same], is_plain if is_plain.any() else ~is_plain
    distance = abs(payoff - np.median(payoff[usual], axis=0)).max(axis=1)
    spread = np.quantile(distance[usual], 0.9) + 0.01 * distance.mean()
    if spread > 1e-12 * abs(payoff).max():
        weights = np.where(is_plain, 1.0, weights / (1 + (distance / spread) ** 2))
    panel.weights = np.bincount(same, weights)[ours] / (weights.sum() * sharing)
    return panel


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
    """Return the distinct rows, and which of them each row is. Sorting hashes is quickest."""
    hashes = counts @ np.random.default_rng(0).integers(2**62, size=counts.shape[1])
    _, first, same = np.unique(hashes, return_index=True, return_inverse=True)
    return counts[first], same
