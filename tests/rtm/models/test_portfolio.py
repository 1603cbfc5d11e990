import numpy as np
import pytest

import rtm
from rtm.models import Portfolio

pytestmark = pytest.mark.slow
SMALL = {"n_wealth": 80, "n_z": 3, "max_wealth": 150, "grid_power": 3, "sigma_z": 0.1}


@pytest.fixture(scope="module")
def solution():
    return rtm.solve(Portfolio(**SMALL), periods=200)


def test_markets_clear_in_every_period(solution):
    paths, masses = solution.paths, solution.masses()
    bonds = (masses * solution.policies["bonds"]).sum(axis=(1, 2))
    assert (abs(bonds) < 1e-5 * paths["K"]).all()
    capital = (masses * solution.policies["capital"]).sum(axis=(1, 2))
    assert capital[:-1] == pytest.approx(paths["K"][1:], abs=1e-10)
    assert paths["Y"].to_numpy() == pytest.approx(paths["C"] + paths["I"], abs=2e-5)


@pytest.mark.parametrize("t", [40, 101, 160])
def test_both_euler_equations_hold_with_complementary_slackness(solution, t):
    model, (_, future, _, policy) = solution.model, solution.period(t)
    capital, bonds, consumption = policy[:3]
    q, returns = solution.series["q"][t], future.value[:, -1, 0]
    assert returns[solution.states[t + 1]] == pytest.approx(1 + solution.series["r"][t + 1])
    assert returns.min() < 1 / q < returns.max()

    from_capital = from_bond = 0.0
    for chance, gross, value in zip(future.probability, returns, future.value, strict=True):
        rows = zip(gross * capital + bonds, model.z_transition @ value[:-1], strict=True)
        worth = np.array([1 / np.interp(wealth, model.grid, 1 / row) for wealth, row in rows])
        from_capital = from_capital + model.beta * chance * gross * worth * consumption
        from_bond = from_bond + model.beta * chance * worth / q * consumption
    there = solution.masses()[t] > 1e-8
    buys, lends = there & (capital > 1e-9), there & (bonds > model.b_min + 1e-9)
    assert (capital >= 0).all() and (bonds >= model.b_min - 1e-12).all()
    for ratio, inside in ((from_capital, buys), (from_bond, lends)):
        assert np.average(abs(ratio - 1), weights=solution.masses()[t] * inside) < 5e-5
        assert max(abs(ratio[inside] - 1).max(), ratio[there].max() - 1) < 1e-3  # At kinks.

    # The two equations differ by less than that grid error, so test their difference itself.
    edge = from_capital - from_bond
    assert (buys & lends).any() and (buys & ~lends).any()
    assert abs(edge[buys & lends]).max() < 1e-12
    assert (edge[buys & ~lends] > -1e-12).all() and (edge[lends & ~buys] < 1e-12).all()
    assert abs(edge[there]).max() > 1e-9


def test_the_premium_is_the_covariance_with_marginal_utility(solution):
    """A representative household's premium, from aggregate consumption, has the same size."""
    paths = solution.paths[solution.kept]
    switches = paths["state"].diff().abs() == 1
    jump = (
        np.log(paths["C"]).diff().abs()[switches].mean() * paths["r"].diff().abs()[switches].mean()
    )
    assert paths["premium"].mean() == pytest.approx(0.875 * 0.125 * jump, rel=0.3)


def test_the_steady_state_has_no_arbitrage_and_lees_aggregates():
    steady = rtm.steady_state(Portfolio())
    assert steady["q"] * (1 + steady["r"]) == pytest.approx(1, abs=1e-12)
    # From the saved solution that accompanies Lee (2025).
    assert (steady["K"], steady["L"]) == pytest.approx((12.7624, 0.33333), rel=1e-3)
