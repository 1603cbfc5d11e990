"""From an economy and a restriction to the histograms that each process owns."""

import numpy as np

from common.errors import InputError
from granular.economies.base import Economy
from granular.solver.backend import Backend
from granular.states.enumeration import bounds_on_means, count_within, keys_within
from granular.states.histograms import Histograms
from granular.states.neighbours import Links, distinct, flood, links_between
from granular.states.partition import partition
from granular.states.ranking import Ranking, build_ranking
from granular.states.restriction import Restriction
from granular.states.size import Budget, random_histograms
from granular.states.space import StateSpace, check_histogram


def ranking_of(economy: Economy) -> Ranking:
    """Rank an economy's histograms, with the buckets ordered by their first attribute."""
    position = next(iter(economy.buckets().values()))
    return build_ranking(economy.n_groups, np.argsort(position, kind="stable"))


def build_space(economy: Economy, restriction: Restriction, backend: Backend) -> StateSpace:
    """Enumerate the histograms allowed, if they fit, and share them out."""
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
        moves=sum(float(np.mean(move.to >= 0)) for move in economy.moves()),
        memory=team.memory(),
        most_unknowns=backend.most_unknowns,
    )
    budget.check_sample(allowed)
    tree = ranking_of(economy)
    if restriction.keep is None:
        budget.check_rows(team.sum(count_within(tree, bounds, team, budget.most_rows)[1]))
        keys = keys_within(tree, bounds, team)
    else:
        seeds = distinct(tree.rank(_seeds(tree, restriction)))
        keys = flood(tree, _both_ways(economy), seeds, allowed, team, budget.check_rows)
    if not team.sum(len(keys)):
        raise InputError(
            f"The restriction allows no histogram of {n_groups} groups. Widen it."
            if restriction.keep is None
            else "Found no histogram that the restriction allows. If there is one, pass it as seed."
        )
    return StateSpace(tree, partition(tree, keys, team), team)


def _seeds(tree: Ranking, restriction: Restriction) -> np.ndarray:
    """Histograms to search from: the user's, and random ones from lopsided to even."""
    rng = np.random.default_rng(0)
    shapes = (0.03, 0.2, 1.0, 10.0)
    seeds = [random_histograms(rng, tree.n_groups, tree.n_buckets, 1000, x) for x in shapes]
    if restriction.seed is not None:
        seeds.append(check_histogram(restriction.seed, tree)[None])
    return np.concatenate(seeds)


def _both_ways(economy: Economy) -> Links:
    to = np.array([move.to for move in economy.moves()])
    pairs = np.array([np.nonzero(to >= 0)[1], to[to >= 0]])
    source, destination = np.unique(np.hstack([pairs, pairs[::-1]]), axis=1)
    return links_between(source, destination, to.shape[1])
