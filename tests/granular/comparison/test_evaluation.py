import numpy as np
import pytest
from scipy.optimize import brentq

import granular
from granular import CapitalEconomy
from granular.comparison.methods.simple import hand_to_mouth, projection


@pytest.fixture(scope="module")
def exact():
    return granular.solve(CapitalEconomy(n_groups=3), tolerance=1e-12)


@pytest.mark.parametrize(
    ("n_groups", "expected"),
    [
        (3, (0.06127798, 0.23021647, 0.99115555, 0.84)),
        (7, (0.06458132, 0.22040851, 0.99996757, 0.84)),
    ],
)
def test_hand_to_mouth_against_an_independent_calculation(n_groups, expected):
    scores = granular.score(hand_to_mouth, granular.solve(CapitalEconomy(n_groups=n_groups)))
    names = ("mean_regret", "consumption_error", "total_variation", "mean_capital")
    assert [scores[name] for name in names] == pytest.approx(expected, abs=1e-8)


def test_the_exact_policy_scores_zero(exact):
    scores = granular.score(exact.policies["consumption"], exact)
    assert scores.pop("mean_capital") == pytest.approx(2.43879639)
    assert scores == pytest.approx(dict.fromkeys(scores, 0), abs=1e-9)


def test_regret_is_quadratic_in_the_error_and_never_negative(exact):
    def scaled(factor):
        # Scaling the controls, and not consumption, keeps the region of inaction and its kink.
        return granular.evaluate(
            exact.economy, {x: factor * exact.policies[x] for x in ("investment", "divestment")}
        )

    small, large = scaled(1.001), scaled(1.01)
    ratio = (
        granular.score(large, exact)["mean_regret"] / granular.score(small, exact)["mean_regret"]
    )
    assert ratio == pytest.approx(100, rel=0.05)
    assert min(small.regret.min(), large.regret.min()) > -1e-9


def test_more_scaled_consumption_scores_worse(exact):
    small, large = (granular.score(x * exact.policies["consumption"], exact) for x in (1.001, 1.01))
    for name in ("mean_regret", "max_regret", "consumption_error", "total_variation"):
        assert large[name] > 5 * small[name] > 0
    assert small["consumption_error_max"] == pytest.approx(0.001)
    assert small["barred"] > 0


def test_values_and_the_best_response_against_dense_algebra():
    economy = CapitalEconomy(n_groups=2, n_capital=3)
    found = granular.evaluate(economy, lambda states: 0.8 * states["income"] + 0.2)
    frame, G, grid = found.to_frame(), found.generator().toarray(), economy.capital_levels

    def utility(consumption):
        return (1 - consumption**-2.0) / 2

    V = np.linalg.solve(0.1 * np.eye(len(G)) - G, utility(frame["consumption"]))
    assert found.values.ravel() == pytest.approx(V, abs=1e-9)

    # The deviator's Bellman equation, with its own moves maximised over a fine grid.
    W = found.best_values.ravel()
    where = {
        key: i
        for i, key in enumerate(
            frame[["histogram", "state", "level", "employed"]].itertuples(False)
        )
    }
    for i, row in enumerate(frame.itertuples()):
        income = row.interest_rate * row.capital + row.wage * row.employed
        spending, best = income * np.linspace(0, 0.9, 20_001), []
        others = G[i] @ W
        for step, paid in ((1, row.investment), (-1, row.divestment)):
            if 0 <= row.level + step < 3:
                after = found.histograms[row.histogram].copy()
                after[3 * row.employed + row.level + np.array([0, step])] += [-1, 1]
                gain = (
                    W[where[found.index(after), row.state, row.level + step, row.employed]] - W[i]
                )
                gain /= abs(grid[row.level + step] - row.capital)
                others -= paid * row.capital * gain
                best.append((utility(income - step * spending) + spending * gain).max())
        assert 0.1 * W[i] == pytest.approx(others + max(best), abs=1e-7)

    rise = brentq(lambda x: (1 - (1 - 0.2 * V[0]) * (1 + x) ** -2) / 0.2 - W[0], 0, 1)
    assert found.regret.ravel()[0] == pytest.approx(rise)


def test_moment_and_quantile_scores_match_the_public_analysis(exact):
    found = granular.evaluate(exact.economy, lambda states: 0.7 * states["income"] + 0.3)
    scores = granular.score(found, exact)
    lagged = [
        granular.autocorrelation(x, 1, variables="capital").iloc[0, 0] for x in (found, exact)
    ]
    assert scores["autocorrelation_capital_error"] == pytest.approx(lagged[0] - lagged[1])
    ours, true = (
        granular.impulse_response(x, [1, 2, 3], from_state=1, to_state=0)["capital"]
        for x in (found, exact)
    )
    assert scores["response_error"] == pytest.approx(abs(ours - true).max() / abs(true).max())
    errors = abs(found.policies["consumption"] / exact.policies["consumption"] - 1).ravel()
    weights = granular.States(exact.economy).weights(granular.stationary_distribution(exact))
    p99 = np.quantile(errors, 0.99, weights=weights.ravel(), method="inverted_cdf")
    assert scores["consumption_error_p99"] == pytest.approx(p99)


def test_scores_are_continuous_through_log_utility():
    log, near = (
        granular.score(hand_to_mouth, granular.solve(CapitalEconomy(n_groups=2, risk_aversion=x)))
        for x in (1, 1 + 1e-9)
    )
    assert near == pytest.approx(log, abs=1e-6, nan_ok=True)


def test_projection_improves_with_moments():
    exact = granular.solve(CapitalEconomy(n_groups=5))
    one, two = (projection(granular.States(exact.economy), exact, moments=n) for n in (1, 2))
    assert 0.5 < one.claim["R^2"] < two.claim["R^2"] < 1
    assert (
        granular.score(two, exact)["mean_regret"]
        < granular.score(one, exact)["mean_regret"]
        < 0.1 * granular.score(hand_to_mouth, exact)["mean_regret"]
    )


@pytest.mark.parametrize(("bad", "cause"), [(-0.1, "not positive"), (np.nan, "NaN")])
def test_an_infeasible_policy_is_reported_with_a_state(exact, bad, cause):
    def policy(states):
        return np.where(states["Kbar"] > 3.9, bad, states["income"])

    with pytest.raises(granular.InfeasibleError, match=rf"at 10 of 496 .*{cause}.*in histogram \["):
        granular.score(policy, exact)


def test_bad_benchmarks_and_policies_are_refused(exact):
    with pytest.warns(granular.AccuracyWarning):
        unfinished = granular.solve(exact.economy, max_iterations=2, strict=False)
    with pytest.raises(granular.InputError, match="no benchmark"):
        granular.score(hand_to_mouth, unfinished)
    with pytest.raises(granular.InputError, match=r"shape \(248, 2\)"):
        granular.score(np.ones(248), exact)
    with pytest.raises(granular.InputError, match="not saved"):
        granular.evaluate(exact.economy, hand_to_mouth).save("anywhere")


def test_policies_that_contradict_each_other_are_refused(exact):
    with pytest.raises(granular.InfeasibleError, match="investment is not what"):
        granular.score({**exact.policies, "investment": 0}, exact)
    with pytest.raises(granular.InputError, match="Did you mean 'investment'"):
        granular.score({**exact.policies, "investmnet": 0}, exact)


@pytest.mark.parametrize("n_groups", [5, 6])
def test_there_is_no_relative_error_in_a_moment_that_is_zero(n_groups):
    stuck = granular.solve(CapitalEconomy(n_groups=n_groups, depreciation=0.6))
    assert granular.moments(stuck)["sd_capital"] < 1e-14
    assert np.isnan(granular.score(lambda x: 0.8 * x["income"], stuck)["sd_capital_error"])


@pytest.mark.parametrize("rates", [[[-1, 1], [0, 0]], [[0, 0], [1, -1]]])
def test_there_is_no_response_to_a_shock_that_never_comes(rates):
    absorbed = granular.solve(CapitalEconomy(n_groups=2, productivity_rates=rates))
    assert np.isnan(granular.score(lambda x: 0.8 * x["income"], absorbed)["response_error"])
