"""Economies on which plain policy iteration creeps, oscillates or goes astray."""

from typing import ClassVar

import numpy as np
import pytest

import granular
from benchmarks.drawing import Draw
from benchmarks.granular_calibrations import FAMILIES
from common.running.team import Team
from granular import BondEconomy, ConvergenceError, EntryGame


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


WARY = {"n_groups": 3, "min_bonds": -3, "income_rates": [[-1.1, 1.1], [0.055, -0.055]]}


def test_bonds_of_very_risk_averse_groups():
    # The numbers are from a separate program of ours that damps the flows, which is not kept.
    economy = BondEconomy(
        **WARY, coupon=0.06, income=[0.38, 1], discount_rate=0.02, risk_aversion=9
    )
    found = granular.moments(granular.solve(economy))
    assert (found["mean_value"], found["mean_price"]) == pytest.approx((-602.6805, 89.5359), 1e-6)


@pytest.mark.parametrize(("low", "coupon", "aversion"), [(0.3, 0.06, 10), (0.45, 0.09, 8)])
def test_values_of_many_sizes_are_each_accurate(low, coupon, aversion):
    economy = BondEconomy(**WARY, coupon=coupon, income=[low, 1], risk_aversion=aversion)
    solution = granular.solve(economy.replace(discount_rate=0.03))
    values, G = solution.values.ravel(), solution.generator()
    errors = granular.crra(solution.policies["consumption"].ravel(), aversion) + G @ values
    assert values.min() < -1e4
    assert (np.abs(errors - 0.03 * values) < 1e-8 * np.maximum(np.abs(values), 1)).all()


@pytest.mark.filterwarnings("error::granular.AccuracyWarning")
def test_large_units_do_not_change_the_choices():
    bonds, capital = (
        BondEconomy(n_groups=3, risk_aversion=8),
        granular.CapitalEconomy(n_groups=2, risk_aversion=8),
    )
    productivity = tuple(x * 1000**0.4 for x in capital.productivity)
    for small, large in (
        (bonds, bonds.replace(income=(600, 1000), coupon=20)),
        (capital, capital.replace(capital_min=840, productivity=productivity)),
    ):
        expected, found = granular.solve(small), granular.solve(large)
        assert (small.consumption_unit, large.consumption_unit > 100) == (1, True)
        assert any("counted in units of" in note for note in found.notes)
        np.testing.assert_allclose(
            found.policies["consumption"], 1000 * expected.policies["consumption"], 1e-6
        )
        assert np.abs(granular.evaluate(large, found.policies).regret).max() < 1e-7


def test_a_failure_from_rounding_names_the_units():
    class InOwnUnits(BondEconomy):
        consumption_unit: ClassVar[float] = 1.0

    with pytest.raises(ConvergenceError, match="choose units"):
        granular.solve(InOwnUnits(n_groups=2, risk_aversion=8, income=(600, 1000), coupon=20))


def drawn(name, seed):
    return FAMILIES[name].draw(Draw(name, seed))


@pytest.mark.parametrize(
    ("name", "seed"),
    [("capital", 22), ("entrepreneurs", 24), ("bonds", 20), ("bonds", 35), ("quality-ladder", 0)],
)
def test_random_calibrations_solve_their_equations(name, seed):
    solution = granular.solve(economy := drawn(name, seed))
    assert np.abs(granular.evaluate(economy, solution.policies).regret).max() < 1e-6


@pytest.mark.slow
def test_where_the_best_response_is_said_to_jump_a_group_switches_from_buying_to_selling():
    economy = drawn("entrepreneurs", 14)
    with pytest.raises(ConvergenceError, match="best response jumps") as caught:
        granular.solve(economy)
    last, saving = caught.value.solution, []
    for rounds in range(1, 7):
        with pytest.warns(granular.AccuracyWarning, match="Not converged"):
            policy = granular.solve(
                economy, start=last, max_iterations=rounds, strict=False
            ).policies
        saving.append(policy["investment"] - policy["divestment"])
    assert ((np.min(saving, axis=0) < -0.1) & (np.max(saving, axis=0) > 0.1)).any()
