"""Transitions from one steady state to another, and the welfare of reforms."""

from functools import cache

import numpy as np
import pytest

import rtm
from examples.own_model import Aiyagari
from rtm import models
from rtm.solver.foresight import ForesightPath

pytestmark = pytest.mark.filterwarnings("error::rtm.AccuracyWarning", "ignore:Tauchen")
steady_of = cache(rtm.steady_state)


class Taxed(Aiyagari):
    """A tax on wages, paid back in equal parts."""

    tax: float = 0.0
    top: float = 150.0
    n_assets: int = 30

    @property
    def grid(self):
        return rtm.blocks.power_grid(0, self.top, self.n_assets, power=3)

    def backward(self, now, future):
        _, r, w = self.firm(now)
        worth = self.beta * self.P @ rtm.blocks.expectation(future)
        income = w * ((1 - self.tax) * self.z + self.tax)
        value, saving, c = rtm.blocks.endogenous_grid(worth, self.grid, 1 + r, income, self.sigma)
        return value, (saving, c)

    def period_utility(self, now, policy):
        _, consumption = policy
        return consumption ** (1 - self.sigma) / (1 - self.sigma), self.beta


@cache
def redistribution():
    return rtm.reform(steady_of(Taxed()), Taxed(tax=0.3), periods=120)


def test_a_permanent_shock_leads_to_the_new_steady_state():
    path = rtm.transition(models.KrusellSmith(), {"A": [1.05] * 200}, periods=200)
    assert path.paths["K"].iloc[[0, -1]].tolist() == pytest.approx([39.6328, 42.771], abs=0.02)
    assert (path.steady["K"], path.final["K"]) == pytest.approx((39.6328, 42.771), abs=1e-3)


@pytest.mark.parametrize(
    ("A", "end"),
    [
        (1.1 - 0.1 * 0.8 ** np.arange(60), 1.1),
        ([0.7] * 60, 0.7),
        ([1.1] * 30, 1.0),
        (1 + 0.1 * 0.85 ** np.arange(60), 1.0),
        ([1.0] * 59 + [1.0001], 1.0),
    ],
)
def test_only_a_shock_that_rests_at_another_level_lasts(A, end):
    path = rtm.transition(models.BrockMirman(), {"A": A}, periods=60, tolerance=1e-4)
    assert path.final["K"] == pytest.approx((0.33 * 0.96 * end) ** (1 / 0.67), rel=1e-6)


def test_an_announced_reform_has_the_closed_form_path_and_gain():
    A = np.array([1.0] * 3 + [1.2] * 57)
    found = rtm.reform(models.BrockMirman(), shocks={"A": A[:4]}, periods=60)
    K = found.transition.paths["K"].to_numpy()
    assert K[1:] == pytest.approx((0.33 * 0.96 * A * K**0.33)[:-1], rel=1e-6)
    # Each period's log A adds 1 / (1 - alpha beta) of itself to discounted log consumption.
    assert found.gains == pytest.approx(1.2 ** (0.96**3 / (1 - 0.33 * 0.96)) - 1, rel=1e-6)
    with pytest.raises(rtm.InputError, match="no grid of wealth"):
        found.gains_by_wealth()


def lifetime_utility(model, start, policies, final):
    """Follow one agent's own distribution forward, through `policies` and then `final` ones."""
    total, last = 0.0, np.array(list(final.policies.values()))
    for t in range(600):
        policy = policies[t] if t < len(policies) else last
        total += model.beta**t * (start * model.period_utility(None, policy)[0]).sum()
        start = model.forward(None, None, start, policy)
    return total


def test_gains_are_those_of_agents_who_are_followed_forward():
    found, model = redistribution(), Taxed()
    policies = np.stack(list(found.transition.policies.values()), axis=1)
    for point in [(0, 0), (2, 9), (4, 20)]:
        start = np.zeros((5, 30))
        start[point] = 1
        new = lifetime_utility(model, start, policies, found.after)
        old = lifetime_utility(model, start, [], found.before)
        assert found.gains[point] == pytest.approx(old / new - 1, abs=1e-8)
    assert found.gains[0, 0] > 0 > found.gains[4, 0]
    assert found.transition.paths["K"].iloc[-1] == pytest.approx(found.after["K"], rel=1e-3)


def test_groups_of_wealth_split_the_agents_equally():
    found = redistribution()
    table, mass = found.gains_by_wealth(4), found.before.distribution
    everyone = [found.before["K"], (mass * found.gains).sum(), mass[found.gains > 0].sum()]
    assert table.loc["all"].tolist() == pytest.approx(everyone)
    assert table.drop("all").mean().tolist() == pytest.approx(everyone)
    assert table["wealth"].drop("all").is_monotonic_increasing


@pytest.mark.slow
def test_a_reform_may_change_the_grid():
    found = rtm.reform(steady_of(Taxed()), Taxed(tax=0.3, top=170.0, n_assets=36), periods=120)
    assert found.transition.paths["K"][0] == pytest.approx(found.before["K"], rel=1e-9)
    mean_gains = [x.gains_by_wealth()["gain"]["all"] for x in (found, redistribution())]
    assert mean_gains[0] == pytest.approx(mean_gains[1], abs=2e-3)


def test_a_start_on_another_grid_keeps_its_capital_or_is_refused():
    old = steady_of(models.KrusellSmith(max_assets=1000))
    path = rtm.transition(models.KrusellSmith(max_assets=1200), distribution=old, periods=100)
    assert path.paths["K"][0] == pytest.approx(39.6328, abs=1e-4)
    with pytest.raises(rtm.InputError, match="lies outside this model's grid"):
        rtm.transition(Taxed(tax=0.9, top=12.0), distribution=steady_of(Taxed()))


@pytest.mark.parametrize("A", [[0.99], [0.5] * 10, [2.0] * 10])
def test_a_transition_needs_few_passes_even_after_a_large_shock(A, monkeypatch):
    passes, gaps = [], ForesightPath.gaps
    monkeypatch.setattr(ForesightPath, "gaps", lambda *args: passes.append(1) or gaps(*args))
    path = rtm.transition(Taxed(), {"A": A}, periods=100, steady=steady_of(Taxed()))
    assert path.paths.eval("Y - C - I").abs().max() < 1e-6
    assert len(passes) <= (5 if len(A) == 1 else 40)


def test_what_a_reform_lacks_is_named():
    model = Aiyagari(n_assets=15)
    with pytest.raises(rtm.InputError, match="needs the changed model"):
        rtm.reform(model)
    with pytest.raises(rtm.InputError, match="period_utility"):
        rtm.reform(model, model.replace(delta=0.081), periods=100).gains_by_wealth()
    with pytest.warns(rtm.AccuracyWarning, match="change in A looks permanent"):
        rtm.transition(model, {"A": [1.01] * 20}, periods=20, fixed_prices=True)


def test_a_reform_that_is_cut_short_asks_only_for_more_periods():
    with pytest.warns(rtm.AccuracyWarning, match=r"not died out\. Give more periods\.$"):
        rtm.reform(rtm.models.RbcIrreversible(), shocks={"A": 1.02}, periods=8)
