"""Common shocks, vacant buckets, variables by bucket, logit choice and first guesses."""

from functools import cache

import numpy as np
import pytest

import granular
from granular import CommonShock, InputError, Logit, Move, Restriction
from tests.granular.industry import Industry, not_too_large, twin_values


@cache
def solved():
    return granular.solve(Industry(), tolerance=1e-11)


def assert_matches(solution, twin):
    assert solution.n_unknowns == len(twin)
    for row, (h, own) in enumerate(zip(*solution.space.rows(), strict=True)):
        rivals = np.repeat(range(5), solution.histograms[h] - (np.arange(5) == own))
        expected = [twin[(own, *rivals), z] for z in (0, 1)]
        assert solution.values[row] == pytest.approx(expected, abs=1e-8)


def test_the_values_are_those_of_a_twin_with_named_firms():
    twin = twin_values(Industry())
    assert_matches(solved(), twin)
    assert_matches(granular.solve(Industry(), threads=3, tolerance=1e-11), twin)


def test_a_restriction_bars_a_shock_that_would_leave_it():
    solution = granular.solve(Industry(), restriction=Restriction(keep=not_too_large))
    assert_matches(solution, twin_values(Industry(), lambda x: x.count(3) <= 1 and x.count(0) <= 2))
    assert solution.chain.graph.at_limit[solution.index([0, 3, 0, 0, 0])]  # Only by the shocks.


def test_the_generator_keeps_a_firm_that_has_left_away():
    solution, table = solved(), solved().to_frame()
    G, vacant = solution.generator().toarray(), table["size"].to_numpy() == 0
    assert not G[np.ix_(vacant, ~vacant)].any()
    payoff = Industry().flows(table, {name: table[name] for name in solution.policies})[0]
    values = table["value"].to_numpy()
    np.testing.assert_allclose(0.1 * values, payoff * ~vacant + G @ values, atol=1e-9)


def test_means_over_groups_leave_out_the_vacant_places():
    solution = solved()
    firms = solution.to_frame().query("size > 0")
    p = granular.stationary_distribution(solution)[firms["histogram"], firms["state"]]
    found = granular.moments(solution)
    for name in ("size", "value", "grow", "sales"):
        expected = np.average(firms[name], weights=p * firms["groups"])
        marginal = granular.marginal_distribution(solution, name, across="groups")
        assert marginal.index @ marginal.to_numpy() == pytest.approx(expected)
        assert name == "sales" or found[f"mean_{name}"] == pytest.approx(expected)
    smallest = np.average(firms["size"] == 1, weights=p * firms["groups"])
    assert found["share_at_bottom"] == pytest.approx(smallest)
    assert np.isnan(solution.series("size")[solution.index([2, 0, 0, 0, 1])]).all()


def test_a_simulation_takes_the_common_shocks():
    solution = solved()
    path = granular.simulate(solution, 20_000, seed=2, variables="supply")
    exact = (granular.stationary_distribution(solution) * solution.series("supply")).sum()
    assert np.average(path["supply"], weights=path["duration"]) == pytest.approx(exact, rel=0.02)
    assert np.diff(path["supply"]).min() == -6  # Three firms of size 3 slump together.


def test_the_equilibrium_has_no_regret_and_another_policy_no_negative_one():
    solution = solved()
    assert np.abs(granular.evaluate(Industry(), solution.policies).regret).max() < 1e-8
    timid = granular.evaluate(Industry(), {k: p / 2 for k, p in solution.policies.items()})
    vacant = solution.to_frame()["size"].to_numpy() == 0
    assert not timid.regret.ravel()[vacant].any()
    assert timid.regret.ravel()[~vacant].min() > 0


def test_it_is_saved_and_loaded(tmp_path):
    solved().save(tmp_path / "saved")
    loaded = granular.load(tmp_path / "saved", economy=Industry())
    assert granular.moments(loaded) == pytest.approx(granular.moments(solved()))
    assert loaded.to_frame().equals(solved().to_frame())


def test_a_first_guess_may_be_an_array_or_a_function():
    exact = solved().values
    for start in (exact, exact.ravel(), exact.tolist()):
        assert granular.solve(Industry(), start=start).iterations == 1
    for start in (3, lambda groups: 10 * groups["sales"]):
        np.testing.assert_allclose(granular.solve(Industry(), start=start).values, exact, atol=1e-7)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (np.zeros(7), r"shape \(75, 2\)"),
        (np.nan, "finite"),
        ("cold", "an array of values or a function"),
        (lambda groups: np.zeros((2, 2)), "What start returns has the shape"),
    ],
)
def test_a_bad_first_guess_is_refused(start, message):
    with pytest.raises(InputError, match=message):
        granular.solve(Industry(), start=start)


def shock(to, rate):
    return lambda self: [*Industry.moves(self), CommonShock(Move("new", to, rate))]


@pytest.mark.parametrize(
    ("method", "body", "message"),
    [
        ("moves", shock([-1, 2, -1, -1, -1], None), "needs a Move with a rate"),
        ("moves", shock([-1, 2, -1, -1, -1], np.ones(5)), "strikes all buckets at once"),
        ("moves", shock([-1, 2, -1, -1, -1], [1, -1]), "is -1 in aggregate state 1"),
        ("moves", shock([1, -1, -1, -1, -1], 1), "would fill the vacant bucket"),
        ("vacant_buckets", lambda self: [0, 4], "true or false for each of the 5"),
        ("bucket_variables", lambda self, h: {"sales": h.total("size")}, "histogram and bucket"),
        ("bucket_variables", lambda self, h: {"supply": h.counts}, "name of another variable"),
    ],
)
def test_slips_are_named(method, body, message):
    with pytest.raises(InputError, match=message):
        granular.solve(type("Slip", (Industry,), {method: body, "__module__": __name__})())


def test_logit_pays_the_log_of_the_sum_whatever_the_size_of_the_gains():
    decision, gains = Logit(a=-1, b=0.5), np.array([[0.3, -np.inf, 900, -900], [2, -np.inf, 1, 0]])
    p = decision.probabilities(dict(zip("ab", gains, strict=True)))
    gained = (np.array([p["a"], p["b"]]) * np.nan_to_num(gains, neginf=0)).sum(axis=0)
    expected = np.logaddexp(0, np.logaddexp(gains[0] - 1, gains[1] + 0.5))
    np.testing.assert_allclose(decision.payoff(p) + gained, expected, atol=1e-12)
    assert np.isnan(decision.payoff({"a": 0.7, "b": 0.7}))
    with pytest.raises(InputError, match="needs the gain of 'b'"):
        decision.probabilities({"a": 0})
