"""Where the HJB equation is imposed: histograms of the other groups, for each own bucket."""

import numpy as np

from common.errors import InputError
from common.running.team import Team
from granular.engine.responses import Rules
from granular.expansion.equations import Panel

#: The share of samples in which a rival is moved to any bucket, of those in which a second is,
#: and so on. That covers the buckets which the economy seldom fills.
DISTURBED = 0.3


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
    while others.any() and len(rows := rows[rng.random(len(rows)) < DISTURBED]):
        others[rows, _draw(others[rows], rng)] -= 1
        others[rows, rng.integers(counts.shape[1], size=len(rows))] += 1
    return others


def panels_of(
    rules: Rules, others: np.ndarray, rng: np.random.Generator, team: Team
) -> tuple[list[Panel], np.ndarray]:
    """Return this member's part of each bucket's sample, and a draw from all of them."""
    panels, drawn = [], []
    distinct, repeats = np.unique(others, axis=0, return_counts=True)
    for bucket in np.flatnonzero(~rules.vacant):
        sample, weights = distinct, repeats
        if not rules.bounds.hold(distinct + (np.arange(rules.n_buckets) == bucket)).all():
            mended, inside = within_bounds(rules, others, rng, own=bucket)
            if not inside.any():  # No group can be here.
                continue
            sample, weights = np.unique(mended[inside], axis=0, return_counts=True)
            drawn.append(mended[inside][:: rules.n_buckets])
        # A tiny economy may have fewer histograms than there are members, who then share them.
        ours = slice(team.rank, None, team.size) if len(sample) >= team.size else slice(None)
        total = weights.sum() * (1 if len(sample) >= team.size else team.size)
        panels.append(Panel(rules, int(bucket), sample[ours], weights[ours] / total))
    return panels, np.concatenate([others, *drawn]) if len(rules.trades) else others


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
