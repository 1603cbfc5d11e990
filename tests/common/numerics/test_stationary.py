import numpy as np
import pytest

from common.errors import NotUniqueError
from common.numerics.stationary import stationary_shares


@pytest.mark.parametrize("rare", [0.1, 1e-14, 1e-200])
def test_rare_switching_keeps_its_shares(rare):
    transition = [[1 - rare, rare], [3 * rare, 1 - 3 * rare]]
    assert stationary_shares(transition) == pytest.approx([0.75, 0.25], rel=1e-15)


def test_each_share_of_a_steep_ladder_is_right_to_rounding():
    rates = np.diag(np.ones(399), 1) * 10 + np.diag(np.ones(399), -1)
    expected = 0.9 * 0.1 ** np.arange(200)
    np.testing.assert_allclose(stationary_shares(rates)[:199:-1], expected, rtol=1e-12)


def test_random_sparse_chains_agree_with_the_null_space():
    rng, unique = np.random.default_rng(0), 0
    for _ in range(200):
        rates = rng.random((6, 6)) * (rng.random((6, 6)) < 0.25)
        generator = rates - np.diag(rates.sum(axis=1))
        if np.linalg.matrix_rank(generator, 1e-12) < 5:
            with pytest.raises(NotUniqueError, match="closed classes"):
                stationary_shares(generator)
            continue
        shares, unique = stationary_shares(generator), unique + 1
        assert shares.sum() == pytest.approx(1) and abs(shares @ generator).max() < 1e-15
        assert ((shares == 0) | (shares > 1e-9)).all()
    assert 50 < unique < 190
