"""What a solve will need, found without solving."""

from dataclasses import dataclass

import numpy as np

from common.parameters.declaring import check_count
from common.running.team import ALONE, Team
from granular.engine.game import Game
from granular.engine.spaces import Census
from granular.generator.backend import Backend
from granular.interface.economy import Economy
from granular.solution.writing import count_prices, disk_bytes
from granular.states.enumeration import count_within, keys_within
from granular.states.ghosts import sample_size
from granular.states.ranking import count_histograms
from granular.states.restriction import Restriction
from granular.states.space import StateSpace

# Counting more rows than this one by one would take over a few seconds.
MOST_COUNTED = 3 * 10**7


@dataclass(frozen=True)
class Size:
    """The size of an economy, and of a job that solves it. Memory and disk are in bytes.

    Attributes
    ----------
    unknowns, histograms : int
    counted : bool
        Whether those are exact, and not estimated from a sample.
    ranks : int
    ghosts_per_row : float
    memory_per_rank : int
        The peak of the rank with the most ghosts, through the stationary distribution.
    disk : int
        Of one saved solution.
    """

    unknowns: int
    histograms: int
    counted: bool
    ranks: int
    ghosts_per_row: float
    memory_per_rank: int
    disk: int


def size_of(economy: Economy, restriction: Restriction, ranks: int) -> Size:
    """Size a job on so many ranks, with the estimate that `solve` checks the memory by."""
    ranks, census = check_count("ranks", ranks), Census(economy, restriction)
    histograms, rows, counted, sample = _survey(census, sample_size(ranks))
    budget = census.with_ghosts(census.budget(Backend()), sample, ranks)
    # The economy's own code says which policies and prices it has.
    game = Game(economy, StateSpace(census.tree, sample[:1]), 1)
    game.improve(None)
    n_states, one = budget.n_states, game.space.counts
    prices = count_prices(economy, one, game.cleared)
    return Size(
        unknowns=rows * n_states,
        histograms=histograms,
        counted=counted,
        ranks=ranks,
        ghosts_per_row=budget.ghosts,
        memory_per_rank=budget.peak_of_a_rank(rows, ranks),
        disk=disk_bytes(rows, histograms, one.nbytes, n_states, len(game.policy), prices),
    )


def _survey(census: Census, wanted: int) -> tuple[int, int, bool, np.ndarray]:
    """Return the histograms, the rows, whether both are exact, and an even sample of keys."""
    tree, bounds, has_predicate = census.tree, census.bounds, census.restriction.keep is not None
    everything = count_histograms(tree.n_groups, tree.n_buckets)
    sample, share = census.draw(wanted)
    if len(sample) and not has_predicate and not len(bounds.low):
        rows = tree.n_buckets * count_histograms(tree.n_groups - 1, tree.n_buckets)
        return everything, rows, True, sample
    if len(sample):
        slots = np.count_nonzero(tree.unrank(sample)) / len(sample)
        histograms, rows = round(share * everything), round(share * everything * slots)
        if has_predicate or rows > MOST_COUNTED:
            return histograms, rows, False, sample
        return *count_within(tree, bounds, ALONE, 2**62), True, sample
    if not has_predicate:
        for stride in (1_000_003, 10_007, 101, 1):  # Count ever more of the branches.
            histograms, rows = count_within(tree, bounds, _OneOf(stride), 2**62)
            if 101 * rows > MOST_COUNTED:
                break
        histograms, rows = stride * histograms, stride * rows
        sample = keys_within(tree, bounds, _OneOf(histograms // (10 * wanted) + 1))
        if len(sample):
            return histograms, rows, stride == 1, _thinned(sample, wanted)
    # The rare histograms that a predicate keeps can only be found by listing them.
    keys = census.keys(ALONE, census.budget(Backend()).for_listing())
    batches = np.array_split(keys, len(keys) // 2**16 + 1)
    rows = sum(int(np.count_nonzero(tree.unrank(batch))) for batch in batches)
    return len(keys), rows, True, _thinned(keys, wanted)


def _thinned(keys: np.ndarray, wanted: int) -> np.ndarray:
    return np.random.default_rng(0).choice(keys, min(wanted, len(keys)), replace=False)


class _OneOf(Team):
    """One of so many members, to whom the enumeration deals an even share of its branches."""

    def __init__(self, size: int) -> None:
        self.size = size
