"""Growth paths far from the solved range, against the endogenous grid method on a fine grid."""

import numpy as np
import pytest

import rtm
from rtm.engine.nodes import Layout
from rtm.histories import extending, gtf
from rtm.histories.extending import _middling_luck
from rtm.models import FiscalHouseholds, FiscalRepresentative, KrusellSmith, RbcIrreversible

pytestmark = pytest.mark.filterwarnings("ignore:Tauchen")


@pytest.fixture(scope="module")
def solution():
    return rtm.solve(RbcIrreversible())


@pytest.fixture(scope="module")
def policy(solution):
    chain, steady = solution.layout.chain, solution.steady["K"]
    grid = steady * np.geomspace(0.15, 3, 2000)
    output, least = chain["A"][:, None] * grid**0.33, 0.9 * grid + 0.0975 * steady
    cash, value = output + 0.9 * grid, (0.7 * output) ** -2
    for _ in range(300):
        worth = 0.96 * chain.transition @ value
        free = [np.interp(x, grid + w**-0.5, grid) for x, w in zip(cash, worth, strict=True)]
        saved = np.maximum(free, least)
        marginal = np.maximum(cash - saved, 1e-3) ** -2
        multiplier = marginal - [np.interp(k, grid, w) for k, w in zip(saved, worth, strict=True)]
        value = marginal * (0.33 * output / grid + 0.9) - 0.9 * multiplier * (saved <= least)
    return grid, saved


@pytest.mark.filterwarnings("error::rtm.AccuracyWarning")
@pytest.mark.parametrize("share", [0.25, 0.5, 0.8, 2.0])
def test_mean_capital_agrees_with_time_iteration(solution, policy, share):
    fan = rtm.growth_path(solution, [share * solution.steady["K"]], horizon=30, paths=100)
    capital, (grid, saved) = np.full(100, fan.mean.K[0]), policy
    for horizon, states in enumerate(gtf._draw(solution, [3], 30, 100, 0).T):
        assert fan.mean.K[horizon] == pytest.approx(capital.mean(), rel=2e-4)
        capital = np.array(
            [np.interp(k, grid, saved[s]) for k, s in zip(capital, states, strict=True)]
        )


def test_without_risk_households_grow_as_under_perfect_foresight():
    jobs = np.kron(np.full((2, 2), 0.5), [[0.5, 0.5], [0.04, 0.96]])
    model = KrusellSmith(n_assets=40, productivity=(1, 1), transition=jobs)
    fan = rtm.growth_path(rtm.solve(model, periods=100), {"A": 0.8}, horizon=250, paths=1)
    assert fan.mean.K[:60].to_numpy() == pytest.approx(fan.foresight.K[:60], rel=2e-4)


def test_anchors_that_cannot_be_solved_are_reported(solution, monkeypatch):
    monkeypatch.setattr(extending, "MOST_SWEEPS", 1)
    with pytest.warns(rtm.AccuracyWarning, match="beliefs are extrapolated"):
        rtm.growth_path(solution, [0.9 * solution.steady["K"]], horizon=3, paths=2)


def test_a_start_at_other_shocks_has_that_economys_spending():
    solved = rtm.solve(FiscalRepresentative(n_A=3, width_A=1, n_g=1), periods=300)
    found = rtm.growth_path(solved, {"A": 0.95}, horizon=1, paths=2).mean.K[0]
    assert found == pytest.approx(solved.steady["K"] * 0.95 ** (1 / 0.67), rel=1e-6)


@pytest.mark.slow
def test_a_start_that_the_grid_cuts_off_is_refused():
    model = FiscalHouseholds(n_z=3, width_z=1, n_A=3, width_A=1, n_g=1, n_assets=40)
    solved = rtm.solve(model, periods=200, matching="smooth")
    with pytest.raises(rtm.InputError, match="bottom of the grid"):
        rtm.growth_path(solved, {"A": 0.93})


def test_a_constant_shock_leaves_the_luck_of_the_others_middling():
    layout = Layout(rtm.models.FiscalRepresentative(n_g=1))
    states = _middling_luck(layout, 3, 100)
    assert layout.chain["A"][states].mean() == pytest.approx(1, abs=2e-3)
