from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.errors import TooLargeError
from common.running.team import ALONE
from granular.states.enumeration import bounds_on_means, keys_within
from granular.states.ranking import build_ranking, count_histograms
from granular.states.space import KeyIndex

leaves = st.integers(2, 7).flatmap(lambda n: st.permutations(range(n)))


def all_histograms(n_groups, n_buckets):
    groups = combinations_with_replacement(range(n_buckets), n_groups)
    return np.array([np.bincount(buckets, minlength=n_buckets) for buckets in groups])


@given(st.integers(1, 6), leaves)
def test_ranking_is_a_bijection(n_groups, order):
    tree, counts = build_ranking(n_groups, np.array(order)), all_histograms(n_groups, len(order))
    keys = tree.rank(counts)
    assert sorted(keys) == list(range(count_histograms(n_groups, len(order))))
    assert np.array_equal(tree.unrank(keys), counts)


def test_ranking_holds_near_the_limit_of_64_bits():
    tree = build_ranking(1500, np.arange(8))
    keys = np.random.default_rng(0).integers(count_histograms(1500, 8), size=200)
    assert keys.max() > 2**61
    assert np.array_equal(tree.rank(tree.unrank(keys)), keys)
    with pytest.raises(TooLargeError, match="64 bits"):
        build_ranking(2000, np.arange(8))


@given(st.integers(1, 6), leaves, st.integers(0, 999))
def test_enumeration_agrees_with_filtering(n_groups, order, seed):
    rng, tree = np.random.default_rng(seed), build_ranking(n_groups, np.array(order))
    buckets = {"x": rng.normal(size=len(order)), "y": rng.integers(2, size=len(order))}
    intervals = {"x": (-0.4, 0.6), "y": (None, rng.integers(n_groups + 1) / n_groups)}
    counts = all_histograms(n_groups, len(order))
    x, y = (counts @ buckets[name] / n_groups for name in "xy")
    kept = counts[(x >= -0.4) & (x <= 0.6) & (y <= intervals["y"][1])]
    found = keys_within(tree, bounds_on_means(intervals.items(), buckets, n_groups), ALONE)
    assert found.tolist() == sorted(tree.rank(kept))


@given(st.sets(st.integers(0, 50) | st.integers(0, 2**62)), st.lists(st.integers(0, 60)))
def test_key_index_finds_exactly_its_keys(present, others):
    keys = sorted(present)
    found = KeyIndex(np.array(keys, np.int64)).find(np.array(keys + others, np.int64))
    assert found.tolist() == [keys.index(k) if k in present else -1 for k in keys + others]
