from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

import rtm


@pytest.fixture(scope="module")
def growth():
    return rtm.solve(rtm.models.BrockMirman(n_A=3, width_A=1.0), periods=400)


@pytest.fixture(scope="module")
def households():
    return rtm.solve(rtm.models.KrusellSmith(), periods=300, tolerance=1e-9)


@pytest.fixture(scope="module")
def firms():
    return rtm.solve(rtm.models.CorporateCash(), periods=300)


def test_moments_leave_out_the_burn_in_and_always_have_k(firms):
    found, cash = rtm.moments(firms), firms.series["CA"][30:270]
    assert found["mean_K"] == found["mean_CA"] == pytest.approx(cash.mean())
    assert found["sd_K"] == pytest.approx(cash.std())


@pytest.mark.parametrize("trend", [None, "linear", "hp"])
def test_business_cycle_agrees_with_scipy(households, trend):
    c, y = (np.log(households.series[name][50:150]) for name in "CY")
    if trend == "linear":
        c, y = signal.detrend([c, y])
    if trend == "hp":  # The trend as the least-squares problem that defines it.
        stacked = np.vstack([np.eye(100), 10 * np.diff(np.eye(100), 2, axis=0)])
        c, y = (x - np.linalg.lstsq(stacked, np.append(x, np.zeros(98)))[0] for x in (c, y))
    row = rtm.business_cycle(households, "C", trend=trend, smoothing=100, window=slice(50, 150))
    shape = stats.skew(c), stats.kurtosis(c, fisher=False)
    links = stats.pearsonr(c[1:], c[:-1])[0], stats.pearsonr(c, y)[0]
    level = households.series["C"][50:150].mean()
    assert list(row.loc["C"]) == pytest.approx(
        [level, 1, c.std(), c.std() / y.std(), *shape, *links]
    )


def test_a_variable_that_touches_zero_stays_in_levels(households):
    row = rtm.business_cycle(households, "good").loc["good"]
    assert not row["logs"]
    assert row["sd"] == pytest.approx(households.states[households.kept].std())


def test_the_exact_law_is_recovered_and_holds_out_of_sample(growth):
    model, law = growth.model, rtm.law_of_motion(growth, "C")
    output = model.shocks()["A"]
    for name, share in (("K_next", 0.33 * 0.96), ("C", 1 - 0.33 * 0.96)):
        assert list(law.table.loc[name, "constant"]) == pytest.approx(np.log(share * output), 1e-3)
        assert list(law.table.loc[name, "K"]) == pytest.approx([0.33] * 3, 1e-3)
    assert law.den_haan(rtm.solve(model, periods=400, seed=3))["max"].max() < 1e-3


def test_polynomials_and_lags_match_a_plain_regression(firms):
    row = rtm.law_of_motion(firms, order=3, lags=1, lag_order=2, logs=False).table.loc["p", 1]
    t = 30 + np.flatnonzero(firms.states[30:270] == 1)
    x, p = firms.series["CA"], firms.series["p"][t]
    design = np.column_stack([x[t] ** 0, x[t], x[t] ** 2, x[t] ** 3, x[t - 1], x[t - 1] ** 2])
    rule, squares = np.linalg.lstsq(design, p)[:2]
    assert list(row.index[2:]) == ["constant", "CA", "CA^2", "CA^3", "CA(-1)", "CA(-1)^2"]
    assert list(row) == pytest.approx([len(t), 1 - squares[0] / len(t) / p.var(), *rule], 1e-5)


def test_den_haan_never_corrects_the_rule(firms):
    law, cash = rtm.law_of_motion(firms), firms.series["CA"][30:270]
    rules, path = law.table.loc["CA_next"], [cash[0]]
    for state in firms.states[30:269]:
        path.append(np.exp(rules.constant[state]) * path[-1] ** rules.CA[state])
    errors = 100 * np.abs(path / cash - 1)
    assert list(law.den_haan().loc["CA"]) == pytest.approx([errors.max(), errors.mean(), 240])


def test_a_rare_state_is_named_and_gets_no_rule(growth):
    states = np.minimum(growth.states, 1)
    states[100] = 2
    rare = replace(growth, states=states)
    with pytest.warns(rtm.AccuracyWarning, match="in state 2"):
        law = rtm.law_of_motion(rare)
    assert list(law.simulate().query("K != K").index) == [101]
    assert rtm.diagnose(rare).rare_states == {2: 1}
    assert rtm.spearman_test(rare).rare_states == (2,)


def test_spearman_agrees_with_scipy_and_skips_constants(households):
    values = np.array(households.values)
    values[:, 1, 5], values[:, 1, 6] = 3.0, np.arange(300) % 7
    test = rtm.spearman_test(replace(households, values=values), where=[[False], [True]])
    periods = [30 + np.flatnonzero(households.states[30:270] == state) for state in (0, 1)]
    wanted = [stats.spearmanr(households.series["K"][t], t % 7)[0] for t in periods]
    assert test.correlations[:, 1, 6] == pytest.approx(wanted)
    assert (test.minimum, test.constant) == (pytest.approx(np.abs(wanted).min()), 2)
    assert np.isnan(test.correlations[:, 0]).all()


def test_euler_errors_are_weighted_by_mass(growth, monkeypatch):
    stated = np.array([1e-2, -1e-6, 0.0, 0.5]), np.array([0.2, 0.6, 0.2, 0.0])
    monkeypatch.setattr(type(growth.model), "euler_errors", lambda *_: stated)
    found = rtm.diagnose(growth)
    assert (found.euler_geometric_log10, found.euler_worst) == pytest.approx((-5, 1e-2))
    assert 10**found.euler_mean_log10 == pytest.approx((0.2 * 1e-2 + 0.6 * 1e-6) / 0.8)
    monkeypatch.setattr(type(growth.model), "euler_errors", lambda *_: None)
    assert "states none" in str(rtm.diagnose(growth))


def test_diagnostics_agree_with_a_direct_count(households):
    found, k, states = rtm.diagnose(households), households.series["K"], households.states
    odds = []
    for t in range(30, 270):
        other = 1 - states[t + 1]
        seen = k[30:][states[30:] == other]
        odds.append(
            (not min(seen) <= k[t + 1] <= max(seen)) * (0.125, 0.875)[int(other == states[t])]
        )
    assert 0 < found.beyond_share == pytest.approx(np.mean(np.array(odds) > 0))
    assert found.beyond_probability == pytest.approx(np.mean(odds), 1e-4)
    assert found.mass_at_bottom == households.distributions[30:270, :, 0].sum(axis=1).max()
    assert found.excess_demand["K"] < 1e-6


def test_diagnostics_see_planted_errors(growth):
    values, implied = np.array(growth.values), np.array(growth.implied["K"])
    values[200] += 0.1 * values[growth.kept].std()
    implied[200] += 0.02 * implied[growth.kept].mean()
    found = rtm.diagnose(replace(growth, values=values, implied={"K": implied}))
    assert (found.fit_worst, found.excess_demand["K"]) == pytest.approx((0.1, 0.02), 0.02)


@pytest.mark.parametrize("name", ["growth", "households", "firms"])
def test_a_solution_is_consistent_with_itself(name, request):
    solution = request.getfixturevalue(name)
    assert rtm.consistency(solution, solution.paths).abs().max(axis=None) < 2e-5


def test_a_representative_agent_corrects_a_path_by_its_exact_policy(growth):
    k = growth.series["K"] * (1 + 0.002 * np.sin(np.arange(400)))
    exact = 0.33 * 0.96 * growth.series["A"] * k**0.33
    gaps = rtm.consistency(growth, {"K": k})["K"]
    assert list(gaps) == pytest.approx(exact[39:359] - k[40:360], abs=5e-6)


def test_households_who_expect_too_much_capital_save_less(households):
    paths = {"K": 1.001 * households.series["K"]}  # So they expect too low a return.
    assert (rtm.consistency(households, paths)["K"] < -0.001 * paths["K"][30:270]).all()
    with pytest.raises(rtm.ConvergenceError, match="still move"):
        rtm.consistency(households, paths, max_iterations=1)


def test_figures_show_the_solution(growth, firms):
    drawn = rtm.figures(firms)
    assert list(drawn["paths"].axes[0].lines[0].get_ydata()) == list(firms.series["CA"][30:270])
    assert drawn["paths"].get_suptitle().endswith("periods 30 to 269, of 300")
    levels, changes = drawn["policies"].axes[:-2:2], drawn["policies"].axes[1:-2:2]
    assert [ax.get_ylabel().split()[0] for ax in levels] == list(firms.policies)
    cash, line = firms.series["CA"][30:270], changes[1].lines[0]
    row = firms.model.state_labels().index(line.get_label())
    paid = firms.policies["dividend"][30:270, row][:, np.isin(firms.model.grid, line.get_xdata())]
    assert line.get_ydata() == pytest.approx(paid[cash.argmax()] - paid[cash.argmin()])
    k, saved = rtm.figures(growth)["policies"].axes[0].lines[1].get_data()
    assert saved == pytest.approx(0.33 * 0.96 * k**0.33, 1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: rtm.business_cycle(s, "Z"), "Unknown aggregate"),
        (lambda s: rtm.business_cycle(s, trend="cubic"), "Unknown trend"),
        (lambda s: rtm.business_cycle(s, window=slice(0, 301)), "periods 0 to 299"),
        (lambda s: rtm.spearman_test(s, "Y"), "Unknown statistic"),
        (lambda s: rtm.spearman_test(s, where=[True] * 3), "broadcast"),
        (lambda s: rtm.law_of_motion(s, "good"), "logs=False"),
        (lambda s: rtm.law_of_motion(s, lags=100, lag_order=3), "Too few periods"),
        (lambda s: rtm.consistency(s, {}), "has no K"),
        (lambda s: rtm.consistency(s, s.paths[s.kept]), "300 finite numbers"),
        (lambda s: rtm.consistency(s, s.paths.assign(state=0)), "other shocks"),
    ],
)
def test_bad_input_is_explained(households, call, message):
    with pytest.raises(rtm.InputError, match=message):
        call(households)
