"""The search for equilibria. The numbers are from a separate program of ours, which is not kept."""

import numpy as np
import pytest

import granular
from granular.analysis import multiplicity
from granular.derivatives import sparse

THREE = granular.EntryGame(n_groups=8, n_demand=2, demand_rate=0.1, rivalry=1, demand=-8)


@pytest.mark.slow
def test_it_finds_three_equilibria_and_claims_no_more():
    found = granular.equilibria(THREE)
    values = [solution.lookup([8, 0], 0)["value"] for solution in found.solutions]
    firms = [granular.moments(solution)["mean_firms"] for solution in found.solutions]
    assert values == pytest.approx([73.01254077, 78.83542142, 81.91641757], abs=1e-7)
    assert firms == pytest.approx([4.00886517, 5.95581161, 7.75864915], abs=1e-7)
    assert found.stable == (True, False, True)
    assert found.eigenvalues[1] == pytest.approx(2.167, abs=1e-3)
    assert "may be other equilibria" in str(found)


def test_a_game_whose_other_equilibria_are_asymmetric_has_one():
    game = THREE.replace(n_groups=2, demand_rate=1.6, entry=-1, rivalry=-1, demand=3)
    (solution,) = granular.equilibria(game.replace(decision_rate=0.2), starts=5).solutions
    assert solution.lookup([2, 0], 0)["value"] == pytest.approx(2.995206, abs=1e-6)


def test_large_economies_get_the_same_eigenvalue_by_iteration(monkeypatch):
    ladder = granular.QualityLadder(n_groups=2)
    dense = granular.equilibria(ladder, starts=1)
    for module in (multiplicity, sparse):
        monkeypatch.setattr(module, "MOST_FACTORISED", 0)
    assert granular.equilibria(ladder, starts=1).eigenvalues == pytest.approx(
        dense.eigenvalues, 1e-4
    )


def test_with_trades_stability_is_not_known():
    found = granular.equilibria(granular.BondEconomy(n_groups=2), starts=2)
    assert found.stable == (None,)
    np.testing.assert_allclose(
        found.solutions[0].values, granular.solve(found.solutions[0].economy).values
    )
