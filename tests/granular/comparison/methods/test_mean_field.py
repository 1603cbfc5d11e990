import numpy as np
import pytest

import granular
from granular import CapitalEconomy, States
from granular.comparison.methods.breaks import jump_among
from granular.comparison.methods.linear import _stable_solution, linear
from granular.comparison.methods.mean_field import mean_field, mean_field_limit
from granular.comparison.methods.simple import hand_to_mouth

THREE_STATES = {
    "productivity": [1.0, 1.1, 1.3],
    "productivity_rates": [[-0.5, 0.4, 0.1], [0.2, -0.4, 0.2], [0.0, 0.3, -0.3]],
    "job_loss_rate": [0.6, 0.3, 0.1],
    "job_finding_rate": [3, 5, 6],
}


def test_the_exact_solution_approaches_the_limit():
    limit, gaps = mean_field_limit(CapitalEconomy(productivity=[1.2])), []
    for n in (3, 6, 12):
        exact = granular.solve(CapitalEconomy(n_groups=n, productivity=[1.2]))
        shares = granular.stationary_distribution(exact)[:, 0] @ exact.histograms / n
        gaps.append(abs(shares - limit.distribution).sum())
    assert gaps[2] < 0.7 * gaps[1] < 0.7**2 * gaps[0]


def test_linear_beats_mean_field_beats_hand_to_mouth():
    exact = granular.solve(CapitalEconomy())
    scores = [granular.score(method, exact) for method in (linear, mean_field, hand_to_mouth)]
    for name in ("mean_regret", "consumption_error"):
        assert scores[0][name] < scores[1][name] < scores[2][name]


def foresight(economy, limit, shares, mix, dt):
    """Log(C / income) at the start of a nonlinear path, from the model's equations alone."""
    levels, gamma, alpha = economy.capital_levels, economy.risk_aversion, economy.capital_share
    lumps, employed, steps = np.diff(levels), np.array([[0.0], [1.0]]), round(25 / dt)
    mixes = mix @ np.array(
        [
            np.linalg.matrix_power(np.eye(len(mix)) + dt * economy.state_rates(), t)
            for t in range(steps)
        ]
    )
    z = mixes @ economy.productivity
    jobs = np.array([(mixes * r).sum(1) for r in (economy.job_finding_rate, economy.job_loss_rate)])
    jobs = jobs.T[:, :, None]
    path = np.tile(limit.distribution.reshape(2, -1), (steps, 1, 1))
    for _ in range(60):
        ratio = (path @ levels).sum(1) / path[:, 1].sum(1)
        v, rates = limit.values.reshape(2, -1), []
        for t in reversed(range(steps)):
            income = z[t] * ratio[t] ** alpha * (alpha * levels / ratio[t] + (1 - alpha) * employed)
            wanted = (np.diff(v) / lumps) ** (-1 / gamma)
            buy, sell = (income[:, :-1] - wanted).clip(0), (wanted - income[:, 1:]).clip(0)
            up, down = buy / lumps, (sell + economy.depreciation * levels[1:]) / lumps
            c = income.copy()
            c[:, :-1] -= buy
            c[:, 1:] += sell
            flow = np.log(c) if gamma == 1 else (c ** (1 - gamma) - 1) / (1 - gamma)
            flow[:, :-1] += up * np.diff(v)
            flow[:, 1:] -= down * np.diff(v)
            v = v + dt * (flow + jobs[t] * (v[::-1] - v) - economy.discount_rate * v)
            rates.append((up, down))
        g, new = shares.reshape(2, -1), np.empty_like(path)
        for t, (up, down) in enumerate(reversed(rates)):
            new[t], climbing, leaving = g, up * g[:, :-1] - down * g[:, 1:], jobs[t] * g
            g = g + dt * (leaving[::-1] - leaving)
            g[:, :-1] -= dt * climbing
            g[:, 1:] += dt * climbing
        if abs(new - path).max() < 1e-10:
            return np.log(c / income).ravel()
        path += 0.7 * (new - path)
    raise AssertionError("The path did not settle.")


@pytest.mark.parametrize("parameters", [{}, {"risk_aversion": 1, **THREE_STATES}])
@pytest.mark.parametrize("shocked", ["by_share", "by_state"])
def test_slopes_are_those_of_a_perfect_foresight_path(parameters, shocked):
    economy, size = CapitalEconomy(n_groups=2, **parameters), 1e-5
    details = linear(States(economy)).details
    limit = details["limit"]
    start = {"by_share": limit.distribution, "by_state": limit.state_shares}
    direction = np.eye(len(start[shocked]))[0] - start[shocked]
    start[shocked] = start[shocked] + size * direction
    coarse, fine = (foresight(economy, limit, *start.values(), dt) for dt in (0.05, 0.025))
    change = 2 * fine - coarse  # Cancels the first-order error of the time steps.
    change -= np.log(limit.policy["consumption"] / limit.income)
    slopes = details[shocked] @ direction
    assert change / size == pytest.approx(slopes, abs=0.01 * abs(slopes).max())


def test_inactive_buckets_consume_their_income():
    states = States(CapitalEconomy(n_groups=3))
    found = linear(states)
    inactive = np.isin(states.bucket, found.details["inactive"])
    assert 2 in found.details["inactive"]  # Not at an end of the grid.
    assert np.array_equal((found.policy == states["income"]).all(axis=1), inactive)


@pytest.mark.parametrize(
    ("roots", "cause"),
    [((-1, -2), "many"), ((1, 2), "none"), ((0, 1), "real part"), ((1, -1), "every distribution")],
)
def test_a_stable_solution_that_is_not_unique_is_refused(roots, cause):
    with pytest.raises(granular.NotUniqueError, match=cause):
        _stable_solution(np.diag(np.array(roots, float)), 1)


def test_the_limit_may_sit_at_the_bottom_of_the_grid():
    limit = mean_field_limit(CapitalEconomy(capital_min=20))
    assert limit.aggregates["Kbar"] == pytest.approx(20)
    assert limit.distribution[[0, 4]] == pytest.approx([0.05, 0.95])


def test_limits_that_do_not_exist_are_refused():
    with pytest.raises(granular.InputError, match="job_finding_rate"):
        mean_field_limit(CapitalEconomy(job_finding_rate=0))
    with pytest.raises(granular.NotUniqueError, match="aggregate states"):
        mean_field_limit(CapitalEconomy(productivity_rates=[[0, 0], [0, 0]]))


def test_a_limit_is_found_beside_a_jump_in_prices():
    economy = granular.EntrepreneurEconomy(talent=5)
    limit, buckets = mean_field_limit(economy), economy.buckets()
    wealth, talented = (limit.distribution @ buckets[x] for x in ("wealth", "talented_wealth"))
    assert 0.95 < max(economy.leverage) * talented / wealth < 1
    used = np.array(economy.leverage) * talented
    output = (wealth + (economy.talent - 1) * used) ** economy.capital_share
    assert limit.aggregates["output"] == pytest.approx(output @ limit.state_shares)


@pytest.mark.parametrize(("method", "talent"), [(mean_field, 6), (granular.methods.oblivious, 3)])
def test_the_price_that_keeps_a_method_from_converging_is_named(method, talent):
    with pytest.raises(granular.ConvergenceError, match="interest_rate jumps"):
        method(States(granular.EntrepreneurEconomy(n_groups=4, talent=talent)))


def test_a_steep_price_is_not_taken_for_a_jump():
    ends = [np.array([[1e-2, 0, 0, 2, x, 0, 0, 0]]) for x in (1e-3, 5)]
    assert jump_among(CapitalEconomy(), ends) is None
