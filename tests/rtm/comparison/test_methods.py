import numpy as np
import pytest

import rtm
from rtm.comparison.methods import krusell_smith as algorithm
from rtm.comparison.methods.foresight import foresight
from rtm.comparison.methods.krusell_smith import krusell_smith
from rtm.comparison.methods.time_iteration import time_iteration
from rtm.models import BrockMirman, CorporateCash, KhanThomas, KrusellSmith, RbcIrreversible


def draw(model, periods):
    return model.shocks().simulate(periods, seed=100, start=0)


def closed_form(model, states):
    capital = [model.steady_guess()["K"]]
    for productivity in model.shocks()["A"][states[:-1]]:
        capital.append(model.alpha * model.beta * productivity * capital[-1] ** model.alpha)
    return np.array(capital)


def test_time_iteration_is_as_close_to_the_closed_form_as_it_claims():
    model = BrockMirman(n_A=3, width_A=2, sigma_A=0.05)
    states = draw(model, 400)
    found = time_iteration(model, states, 20)
    error = np.abs(found.result.series["K"] / closed_form(model, states) - 1).max()
    assert error < found.claim["own error"] <= 1e-6


def test_time_iteration_respects_the_floor_and_agrees_with_rtm():
    model = RbcIrreversible(n_A=3, width_A=1)
    solved = rtm.solve(model, periods=600)
    paths = time_iteration(model, solved.states, solved.burn_in).result.paths
    assert paths["I"].min() == pytest.approx(model.phi * model.delta * solved.steady["K"])
    assert paths["K"].to_numpy() == pytest.approx(solved.series["K"], rel=1e-4)


def test_foresight_is_exact_in_a_log_linear_economy():
    model = BrockMirman(n_A=3, width_A=2, sigma_A=0.05)
    states = draw(model, 300)
    paths = foresight(model, states, 0).result
    assert paths["K"].to_numpy() == pytest.approx(closed_form(model, states), rel=1e-4)


def test_foresight_follows_a_shock_that_moves_the_distribution():
    solved = rtm.solve(KrusellSmith(), periods=400)
    paths = foresight(solved.model, solved.states, 0).result
    assert np.std(paths["K"] - solved.series["K"]) < 0.1 * solved.series["K"].std()


def test_agents_forecast_by_the_rule_that_the_simulation_reproduces():
    model = KrusellSmith()
    solution = krusell_smith(model, draw(model, 400), 40).result
    rules = rtm.law_of_motion(solution).table.loc["K_next"].iloc[solution.states]
    capital = solution.series["K"]
    forecasts = np.array([solution.period(t).now.K_next for t in range(400)])
    assert forecasts == pytest.approx(np.exp(rules["constant"]) * capital ** rules["K"], abs=1e-5)
    assert np.abs(forecasts[:-1] - capital[1:]).max() > 1e-4  # A forecast, not foresight.


def test_markets_clear_although_the_rule_fails_for_cash():
    model = CorporateCash()
    found = krusell_smith(model, draw(model, 200), 20)
    assert found.result.series["p"] * found.result.series["C"] == pytest.approx(1, abs=1e-7)
    assert found.claim["R^2"] < 0.99
    assert found.claim["Den Haan"] > 0.05


def test_rules_that_have_not_settled_are_refused(monkeypatch):
    monkeypatch.setattr(algorithm, "MOST_ITERATIONS", 2)
    with pytest.raises(rtm.ConvergenceError, match="rules still move"):
        krusell_smith(KrusellSmith(), draw(KrusellSmith(), 200), 20)


@pytest.mark.slow
def test_the_rule_of_the_comparison_project():
    # An independent program's rules and mean, with as many asset points and the same periods kept.
    model = KrusellSmith(n_assets=300)
    solution = krusell_smith(model, draw(model, 12_000), 2000).result
    rules = rtm.law_of_motion(solution).table.loc["K_next"]
    constants, slopes = np.array([[0.1247, 0.1382], [0.96533, 0.96313]])
    assert list(rules["K"]) == pytest.approx(slopes, abs=2e-4)
    # A constant is the rule at K = 1, far from any data, so compare the rules at the mean.
    at_mean = rules["constant"] + rules["K"] * np.log(39.5)
    assert list(at_mean) == pytest.approx(constants + slopes * np.log(39.5), abs=1e-4)
    # The mean moves 28 times as much as the rule's level.
    assert rtm.moments(solution)["mean_K"] == pytest.approx(39.50, rel=2e-3)


@pytest.mark.slow
def test_khan_thomas_agrees_with_rtm():
    solved = rtm.solve(KhanThomas(), periods=500)
    found = krusell_smith(solved.model, solved.states, solved.burn_in).result
    assert np.mean((found.series["K"] - solved.series["K"]) ** 2) < 1e-5
