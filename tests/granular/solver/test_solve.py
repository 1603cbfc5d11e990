import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import granular
from granular import CapitalEconomy

economies = st.builds(
    CapitalEconomy,
    n_groups=st.integers(1, 4),
    n_capital=st.integers(1, 5),
    capital_step=st.floats(0.1, 0.6),
    risk_aversion=st.floats(0.5, 4),
    depreciation=st.floats(0.02, 0.2),
    job_loss_rate=st.tuples(st.floats(0.05, 1), st.floats(0.05, 1)),
)


def utility(consumption, gamma):
    return np.log(consumption) if gamma == 1 else (consumption ** (1 - gamma) - 1) / (1 - gamma)


@given(economies, st.integers(1, 3))
def test_generators_are_generators_and_the_hjb_holds(economy, threads):
    solution = granular.solve(economy, threads=threads)
    for aggregate in (False, True):
        G = solution.generator(aggregate=aggregate).tocoo()
        assert abs(G.sum(axis=1)).max() < 1e-12
        assert (G.data[G.row != G.col] >= 0).all()
    V, C = solution.values.ravel(), solution.policies["consumption"].ravel()
    payoff = np.expm1((1 - economy.risk_aversion + 1e-300) * np.log(C))
    payoff /= 1 - economy.risk_aversion + 1e-300
    errors = payoff + solution.generator() @ V - economy.discount_rate * V
    assert abs(errors).max() == pytest.approx(solution.residual, abs=1e-11)
    assert solution.residual <= 1e-9


def test_more_slots_than_one_block():
    class ManyJobs(CapitalEconomy):
        def bounds(self):  # Keeps the test small, and histograms with ten occupied buckets in it.
            return {"level": (2.0, 2.0), "unemployed": (0.4, 0.5)}

    solution = granular.solve(ManyJobs(n_groups=10, n_capital=5))
    assert np.count_nonzero(solution.histograms, axis=1).max() == 10
    V, C = solution.values.ravel(), solution.policies["consumption"].ravel()
    assert abs(utility(C, 3) + solution.generator() @ V - 0.1 * V).max() < 1e-9


def test_one_group_on_one_level_has_a_closed_form():
    economy = CapitalEconomy(n_groups=1, n_capital=1, capital_min=2, productivity=1.3)
    solution = granular.solve(economy)
    assert solution.values.item() == pytest.approx(utility(1.3 * 2**0.6, 3) / 0.1, abs=1e-9)
    assert granular.moments(solution)["mean_capital"] == 2


@pytest.mark.parametrize("gap", [1e-6, -1e-9, 1e-14])
def test_values_are_continuous_through_log_utility(gap):
    log, near = (granular.solve(CapitalEconomy(n_groups=3, risk_aversion=1 + x)) for x in (0, gap))
    assert abs(log.values - near.values).max() < 10 * abs(gap) + 2e-8


def test_threads_change_nothing():
    one, three = (granular.solve(CapitalEconomy(), threads=n, tolerance=1e-11) for n in (1, 3))
    assert abs(one.values - three.values).max() < 1e-9
    assert granular.moments(one) == pytest.approx(granular.moments(three), abs=1e-9)


@pytest.mark.parametrize(("threads", "most_products"), [(1, 58), (2, 70)])
def test_iteration_counts_stay_low(threads, most_products):
    solution = granular.solve(CapitalEconomy(n_groups=9), threads=threads)
    assert solution.iterations <= 14
    assert sum(step.products for step in solution.history) <= most_products


def test_a_warm_start_saves_iterations():
    first = granular.solve(CapitalEconomy(n_groups=4))
    nearby = first.economy.replace(depreciation=0.12001)
    cold, warm = granular.solve(nearby), granular.solve(nearby, start=first)
    assert warm.iterations < cold.iterations - 2
    assert abs(warm.values - cold.values).max() < 1e-7


def test_huge_utility_in_rare_states_still_converges():
    solution = granular.solve(CapitalEconomy(n_groups=4, risk_aversion=12, capital_min=0.05))
    assert solution.values.min() < -1e8
    V, C, G = (
        solution.values.ravel(),
        solution.policies["consumption"].ravel(),
        solution.generator(),
    )
    terms = abs(utility(C, 12)) + abs(G) @ abs(V)
    assert (abs(utility(C, 12) + G @ V - 0.1 * V) < 1e-9 + 1e-12 * terms).all()


def test_flat_utility_is_solved():
    """Scaling capital and labour alike scales consumption, though utility is then nearly flat."""

    def solve(scale):
        economy = CapitalEconomy(n_groups=2, risk_aversion=6, capital_min=0.84 * scale, labor=scale)
        return granular.solve(economy, strict=False).policies["consumption"] / scale

    assert solve(20) == pytest.approx(solve(1), rel=1e-5)
    assert solve(1000) == pytest.approx(solve(1), rel=1e-5)


def test_where_value_is_convex_the_better_margin_is_taken():
    economy, one = CapitalEconomy(), np.ones((2, 1))
    conditions = {"capital": one, "income": one, "lump_up": one, "lump_down": one}
    up, down = np.array([[3.0], [1.1]]), np.array([[0.9], [0.2]])
    choice = economy.choose(conditions, {"up": up, "down": -down})
    assert all(marks.all() for marks in choice.notes.values())
    for k in range(2):

        def loss(c, k=k):
            return -utility(c, 3) - (1 - c) * (up if c < 1 else down)[k, 0]

        sides = [minimize_scalar(loss, bounds=side) for side in ((0.1, 1), (1, 5))]
        best = min(sides, key=lambda side: side.fun).x
        assert choice.policy["consumption"][k, 0] == pytest.approx(best, abs=1e-4)


def test_failure_raises_with_the_partial_solution_or_is_flagged():
    with pytest.raises(granular.ConvergenceError, match="max_iterations") as caught:
        granular.solve(CapitalEconomy(n_groups=3), max_iterations=2)
    assert caught.value.residual == caught.value.solution.residual > 1e-9
    with pytest.warns(granular.AccuracyWarning, match="Not converged"):
        flagged = granular.solve(CapitalEconomy(n_groups=3), max_iterations=2, strict=False)
    assert not flagged.converged


def test_an_unreachable_tolerance_is_named():
    with pytest.raises(granular.ConvergenceError, match="double precision"):
        granular.solve(CapitalEconomy(n_groups=3), tolerance=1e-20)


def test_an_unbounded_sale_fails_clearly():
    economy = CapitalEconomy(
        n_groups=2,
        capital_grid=[2.154, 34.4],
        productivity=[0.623, 1.991],
        productivity_rates=[[-2.744, 2.744], [0.102, -0.102]],
        job_loss_rate=[0.024, 0.034],
        job_finding_rate=1.83,
        discount_rate=0.137,
        risk_aversion=9.15,
        capital_share=0.743,
        depreciation=0.271,
    )
    with pytest.raises(granular.ConvergenceError, match="sell without limit"):
        granular.solve(economy)


def test_overflow_names_a_state():
    with pytest.raises(granular.InputError, match="payoff is -inf in histogram"):
        granular.solve(CapitalEconomy(n_groups=2, risk_aversion=500, capital_min=1e-4))


def test_solutions_are_immutable():
    solution = granular.solve(CapitalEconomy(n_groups=2))
    for array in (solution.values, solution.histograms, solution.prices["wage"]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
