"""Economies on which plain policy iteration creeps, oscillates or goes astray."""

import numpy as np
import pytest

import granular
from common.running.team import Team
from granular import ConvergenceError, EntryGame


# The means are from Newton's method, in a separate program of ours that is not kept.
@pytest.mark.parametrize(
    ("firms", "rivalry", "mean"), [(10, -5, 1.48615972), (20, -0.5, 13.02385826)]
)
def test_games_that_would_take_a_thousand_rounds(firms, rivalry, mean):
    solution = granular.solve(EntryGame(n_groups=firms, rivalry=rivalry, demand=4))
    assert solution.iterations < 40
    assert granular.moments(solution)["mean_firms"] == pytest.approx(mean, abs=3e-8)


def test_acceleration_takes_only_the_memory_that_is_free(monkeypatch):
    economy = EntryGame(n_groups=10, rivalry=-2)
    fast, free = granular.solve(economy), iter([10**9])
    monkeypatch.setattr(Team, "memory", lambda self: next(free, 0))  # None once it is laid out.
    plain = granular.solve(economy)
    assert plain.iterations > 1.5 * fast.iterations
    np.testing.assert_allclose(plain.values, fast.values, atol=1e-7)


def test_a_capital_economy_that_rough_solves_lead_astray():
    economy = granular.CapitalEconomy(
        n_groups=2,
        discount_rate=0.0205,
        capital_step=1.287,
        risk_aversion=9.75,
        depreciation=0.1207,
    )
    assert granular.solve(economy).iterations < 60


class AllOrNothing(granular.Economy):
    """Firms enter and leave at full speed or not at all. No pure strategy is an equilibrium."""

    n_groups: int = 3
    discount_rate: float = 0.1
    profit: float = 4.0

    def buckets(self):
        return granular.Grid(active=[0, 1])

    def aggregates(self, histograms):
        return {"firms": histograms.total("active")}

    def moves(self):
        step = self.buckets().step
        return [step("enter", active=1), step("exit", active=-1), step("die", active=-1, rate=0.05)]

    def choose(self, conditions, gains):
        return {"go": 1.0 * (gains["enter"] > 0.5), "quit": 1.0 * (gains["exit"] > 0)}

    def flows(self, conditions, policy):
        profit = conditions["active"] * (self.profit / (1 + conditions["firms"]) ** 2 - 0.2)
        return profit - 0.5 * policy["go"], {"enter": policy["go"], "exit": policy["quit"]}


def test_a_game_that_needs_mixed_strategies_says_so():
    with pytest.raises(ConvergenceError, match=r"best response jumps.*mixed.*Logit"):
        granular.solve(AllOrNothing())
    assert granular.solve(AllOrNothing(profit=40)).policies["go"].max() == 1
