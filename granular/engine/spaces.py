"""From an economy and a restriction to the histograms that each process owns."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from common.errors import InputError, TooLargeError
from common.running.team import ALONE, Team
from granular.generator.backend import Backend
from granular.generator.graph import tabulate
from granular.interface.checks import check_economy, common_shocks, shock_map
from granular.interface.economy import Arrays, Economy
from granular.states.enumeration import bounds_on_means, count_within, keys_within
from granular.states.ghosts import ghosts_a_row, sample_size
from granular.states.histograms import Histograms
from granular.states.neighbours import distinct, flood
from granular.states.partition import partition
from granular.states.ranking import Ranking, build_ranking, count_histograms
from granular.states.restriction import Restriction
from granular.states.size import Budget, free_memory, random_histograms
from granular.states.space import StateSpace, check_histogram

# With this many times the memory that its own rows need, a job has room for any ghosts.
MOST_FOR_GHOSTS = 10


def ranking_of(economy: Economy) -> Ranking:
    """Rank an economy's histograms, with the buckets ordered by their first attribute."""
    position = next(iter(economy.buckets().values()))
    return build_ranking(economy.n_groups, np.argsort(position, kind="stable"))


def sizes_of(economy: Economy) -> tuple[int, int]:
    """Return the numbers of buckets and of aggregate states."""
    return len(next(iter(economy.buckets().values()))), len(economy.state_rates())


def build_space(economy: Economy, restriction: Restriction, backend: Backend) -> StateSpace:
    """Enumerate the histograms allowed, if they fit, and share them out."""
    census, team = Census(economy, restriction), backend.team
    budget, wanted = census.budget(backend), sample_size(team.size)
    if team.size > 1 and MOST_FOR_GHOSTS * budget.unrestricted_rows > budget.most_rows:
        with suppress(TooLargeError):  # The check below says how large.
            budget = census.with_ghosts(budget, census.draw(wanted)[0], team.size)
    budget.check_sample(census.allowed)
    keys = partition(census.tree, census.keys(team, budget), team)
    space = StateSpace(census.tree, keys, team)
    is_tight = MOST_FOR_GHOSTS * space.total_rows > budget.most_rows
    if team.size > 1 and is_tight and not budget.ghosts:  # Random draws had missed the states.
        sample = np.concatenate(team.gather(keys[:: space.total_histograms // wanted + 1]))
        census.with_ghosts(budget, sample, team.size).check_rows(space.total_rows)
    return space


class Census:
    """Finds the histograms that an economy and a restriction allow."""

    def __init__(self, economy: Economy, restriction: Restriction) -> None:
        check_economy(economy)
        self.economy, self.restriction, self.buckets = economy, restriction, economy.buckets()
        self.links = tabulate(economy).links
        self.shocks = [shock_map(move) for move in common_shocks(economy)]
        intervals = [*economy.bounds().items(), *restriction.means.items()]
        self.bounds = bounds_on_means(intervals, self.buckets, economy.n_groups)

    @cached_property
    def tree(self) -> Ranking:
        """The numbering of all histograms."""
        return ranking_of(self.economy)

    def allowed(self, counts: np.ndarray) -> np.ndarray:
        """Tell which of some histograms are allowed."""
        inside = self.bounds.hold(counts)
        histograms = Histograms(counts[inside], self.buckets, self.economy.n_groups)
        inside[inside] = self.restriction.keeps(histograms)
        return inside

    def budget(self, backend: Backend) -> Budget:
        """Set the economy's needs, less ghosts, beside what a back end has."""
        links = self.links
        return Budget(
            n_groups=self.economy.n_groups,
            n_buckets=len(self.bounds.weights),
            n_states=len(self.economy.state_rates()),
            moves=float(np.mean(links.to[links.other < 0] >= 0, axis=1).sum()),
            trades=int(np.count_nonzero(links.other >= 0)),
            memory=free_memory(backend.team),
            most_unknowns=backend.most_unknowns,
        )

    def with_ghosts(self, budget: Budget, sample: np.ndarray, ranks: int) -> Budget:
        """Add the ghosts of so many ranks, judging by an even sample of the keys allowed."""
        ghosts = ghosts_a_row(self.tree, self.links, self.shocks, self.allowed, sample, ranks)
        return replace(budget, ghosts=ghosts)

    def draw(self, wanted: int) -> tuple[np.ndarray, float]:
        """Return seeded random keys that are allowed, and their share; none if they are rare."""
        tree, rng, hits = self.tree, np.random.default_rng(0), []
        everything = count_histograms(tree.n_groups, tree.n_buckets)
        batch = max(100, min(wanted, 2 * 10**6 // tree.n_buckets))
        for _ in range(20 if everything > 10 * wanted else 0):
            keys = rng.integers(everything, size=batch)
            hits.append(keys[self.allowed(tree.unrank(keys))])
            if (found := sum(map(len, hits))) >= min(wanted, 5 * batch):
                return np.concatenate(hits), found / (batch * len(hits))
        return np.empty(0, np.int64), 0.0

    def keys(self, team: Team, budget: Budget) -> np.ndarray:
        """Return this member's share of the keys, in order, if they fit. The shares interleave."""
        tree, bounds, restriction = self.tree, self.bounds, self.restriction
        if restriction.keep is None:
            count, rows = count_within(tree, bounds, team, budget.most_rows)
            budget.check_rows(team.sum(rows))
            keys = keys_within(tree, bounds, team, count=count)
        else:
            # Random histograms would never meet a bound that is an equation.
            listed = keys_within(tree, bounds, ALONE, most_rows=20_000)
            drawn = tree.rank(_seeds(tree, restriction, self.buckets))
            seeds, links = distinct(np.concatenate([listed, drawn])), self.links.both_ways()
            keys = flood(tree, links, self.shocks, seeds, self.allowed, team, budget.check_rows)
        if not team.sum(len(keys)):
            raise InputError(
                f"The restriction allows no histogram of {tree.n_groups} groups. Widen it."
                if restriction.keep is None
                else "Found no histogram that the restriction allows. If there is one, pass it as "
                "seed."
            )
        return keys


def _seeds(tree: Ranking, restriction: Restriction, buckets: Arrays) -> np.ndarray:
    """Histograms to search from: the user's, and random ones from lopsided to even."""
    rng = np.random.default_rng(0)
    shapes = (0.03, 0.2, 1.0, 10.0)
    seeds = [random_histograms(rng, tree.n_groups, tree.n_buckets, 1000, x) for x in shapes]
    if restriction.seed is not None:
        seeds.append(check_histogram(restriction.seed, tree, buckets)[None])
    return np.concatenate(seeds)
