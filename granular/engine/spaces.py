"""From an economy and a restriction to the histograms that each process owns."""

import numpy as np

from common.errors import InputError
from common.running.team import ALONE
from granular.generator.backend import Backend
from granular.generator.graph import tabulate
from granular.interface.checks import check_economy, common_shocks, shock_map
from granular.interface.economy import Arrays, Economy
from granular.states.enumeration import bounds_on_means, count_within, keys_within
from granular.states.histograms import Histograms
from granular.states.neighbours import distinct, flood
from granular.states.partition import partition
from granular.states.ranking import Ranking, build_ranking
from granular.states.restriction import Restriction
from granular.states.size import Budget, random_histograms
from granular.states.space import StateSpace, check_histogram


def ranking_of(economy: Economy) -> Ranking:
    """Rank an economy's histograms, with the buckets ordered by their first attribute."""
    position = next(iter(economy.buckets().values()))
    return build_ranking(economy.n_groups, np.argsort(position, kind="stable"))


def sizes_of(economy: Economy) -> tuple[int, int]:
    """Return the numbers of buckets and of aggregate states."""
    return len(next(iter(economy.buckets().values()))), len(economy.state_rates())


def build_space(economy: Economy, restriction: Restriction, backend: Backend) -> StateSpace:
    """Enumerate the histograms allowed, if they fit, and share them out."""
    check_economy(economy)
    links = tabulate(economy).links
    buckets, n_groups, team = economy.buckets(), economy.n_groups, backend.team
    intervals = [*economy.bounds().items(), *restriction.means.items()]
    bounds = bounds_on_means(intervals, buckets, n_groups)

    def allowed(counts: np.ndarray) -> np.ndarray:
        inside = bounds.hold(counts)
        inside[inside] = restriction.keeps(Histograms(counts[inside], buckets, n_groups))
        return inside

    budget = Budget(
        n_groups=n_groups,
        n_buckets=len(bounds.weights),
        n_states=len(economy.state_rates()),
        moves=float(np.mean(links.to[links.other < 0] >= 0, axis=1).sum()),
        trades=int(np.count_nonzero(links.other >= 0)),
        memory=team.memory(),
        most_unknowns=backend.most_unknowns,
    )
    budget.check_sample(allowed)
    tree = ranking_of(economy)
    if restriction.keep is None:
        budget.check_rows(team.sum(count_within(tree, bounds, team, budget.most_rows)[1]))
        keys = keys_within(tree, bounds, team)
    else:
        # Random histograms would never meet a bound that is an equation.
        listed = keys_within(tree, bounds, ALONE, most_rows=20_000)
        seeds = distinct(np.concatenate([listed, tree.rank(_seeds(tree, restriction, buckets))]))
        shocks = [shock_map(move) for move in common_shocks(economy)]
        keys = flood(tree, links.both_ways(), shocks, seeds, allowed, team, budget.check_rows)
    if not team.sum(len(keys)):
        raise InputError(
            f"The restriction allows no histogram of {n_groups} groups. Widen it."
            if restriction.keep is None
            else "Found no histogram that the restriction allows. If there is one, pass it as seed."
        )
    return StateSpace(tree, partition(tree, keys, team), team)


def _seeds(tree: Ranking, restriction: Restriction, buckets: Arrays) -> np.ndarray:
    """Histograms to search from: the user's, and random ones from lopsided to even."""
    rng = np.random.default_rng(0)
    shapes = (0.03, 0.2, 1.0, 10.0)
    seeds = [random_histograms(rng, tree.n_groups, tree.n_buckets, 1000, x) for x in shapes]
    if restriction.seed is not None:
        seeds.append(check_histogram(restriction.seed, tree, buckets)[None])
    return np.concatenate(seeds)
