import numpy as np
import pytest
from scipy.linalg import expm, null_space

import granular
from granular import CapitalEconomy

START = [0, 1, 0, 0, 1, 0, 0, 1]


@pytest.fixture(scope="module")
def solution():
    return granular.solve(CapitalEconomy(n_groups=3), threads=2)


@pytest.fixture(scope="module")
def dense(solution):
    return solution.generator(aggregate=True).toarray()


def test_stationary_distribution_is_the_null_vector(solution, dense):
    (p,) = null_space(dense.T).T
    assert abs(granular.stationary_distribution(solution).ravel() - p / p.sum()).max() < 1e-13


def test_conditional_distribution_is_a_row_of_the_exponential(solution, dense):
    found = granular.conditional_distribution(solution, 7.5, histogram=START, state=1)
    assert abs(found.ravel() - expm(7.5 * dense)[2 * solution.index(START) + 1]).max() < 1e-13


def test_expected_paths_take_times_in_any_order(solution, dense):
    path = granular.expected_path(solution, [3, 0, 0.5], histogram=START, state=0)
    for time, found in path["consumption"].items():
        expected = expm(time * dense) @ solution.series("consumption").ravel()
        assert found == pytest.approx(expected[2 * solution.index(START)], abs=1e-12)


def test_productivity_follows_its_closed_form(solution):
    times = np.array([0, 1, 4.0])
    decay = np.exp(-0.6 * times)
    response = granular.impulse_response(
        solution, times, from_state=1, to_state=0, variables=["productivity", "capital"]
    )
    assert response["productivity"].to_numpy() == pytest.approx(-0.1 * decay)
    assert response["capital"][0] == pytest.approx(0, abs=1e-14)
    assert response["capital"][4] < -0.01
    found = granular.autocorrelation(solution, times, variables="productivity")
    assert found["productivity"].to_numpy() == pytest.approx(decay)
    marginal = granular.marginal_distribution(solution, "productivity")
    assert marginal.to_dict() == pytest.approx({1.1: 1 / 6, 1.2: 5 / 6})


def test_a_constant_has_no_autocorrelation():
    solution = granular.solve(CapitalEconomy(n_groups=2, productivity=1.1))
    assert granular.autocorrelation(solution, 1, variables="productivity").isna().all(axis=None)


def test_sample_paths_are_seeded_and_have_the_exact_moments(solution):
    path = granular.simulate(solution, 40_000, seed=3)
    assert path["duration"].sum() == pytest.approx(40_000)
    exact = granular.moments(solution)
    for name in ("capital", "consumption", "unemployed"):
        mean = np.average(path[name], weights=path["duration"])
        assert mean == pytest.approx(exact[f"mean_{name}"], rel=0.02)
    short = granular.simulate(solution, 50, seed=3)
    assert np.array_equal(short["time"], path["time"][: len(short)])
    assert not short.equals(granular.simulate(solution, 50, seed=4))


def test_several_closed_classes_are_reported():
    solution = granular.solve(CapitalEconomy(n_groups=2, productivity_rates=[[0, 0], [0, 0]]))
    with pytest.raises(granular.NotUniqueError, match="not unique"):
        granular.moments(solution)
    p = granular.conditional_distribution(solution, 5, histogram=[0] * 7 + [2], state=1)
    assert p.sum(axis=0) == pytest.approx([0, 1])


def test_transient_states_get_no_probability():
    economy = CapitalEconomy(n_groups=3, job_loss_rate=0, productivity_rates=[[-1, 1], [0, 0]])
    solution = granular.solve(economy)
    p = granular.stationary_distribution(solution)
    assert p[solution.series("n_unemployed") > 0].sum() == p[:, 0].sum() == 0
    assert abs(p.ravel() @ solution.generator(aggregate=True)).max() < 1e-13


def test_an_absorbing_histogram_gets_all_probability():
    solution = granular.solve(CapitalEconomy(n_groups=2, job_loss_rate=0, capital_min=100))
    found = granular.moments(solution)
    assert (found["share_at_bottom"], found["sd_capital"]) == pytest.approx((1, 0), abs=1e-9)
    assert granular.simulate(solution, 10)["capital"].eq(100).all()


def test_the_frame_lines_up_with_the_arrays(solution):
    frame = solution.to_frame()
    assert np.array_equal(frame["value"], solution.values.ravel())
    income = frame.eval("interest_rate * capital + wage * employed")
    spent = frame.eval("consumption + (investment - divestment) * capital")
    assert income.to_numpy() == pytest.approx(spent.to_numpy())
    part = solution.to_frame([5, 2])
    assert np.array_equal(part.query("histogram == 2"), frame.query("histogram == 2"))


def test_a_transposed_histogram_is_refused(solution):
    nested = np.reshape(START, (2, 4))
    assert solution.index(nested) == solution.index([START]) == solution.index(START)
    with pytest.raises(granular.InputError, match="Transpose it"):
        granular.expected_path(solution, [0], histogram=nested.T, state=0)


def test_a_nearly_absorbing_economy_has_its_stationary_distribution():
    solution = granular.solve(CapitalEconomy(n_groups=3, depreciation=0.2, job_loss_rate=1e-5))
    (p,) = null_space(solution.generator(aggregate=True).toarray().T).T
    found = granular.stationary_distribution(solution)
    assert found.ravel() == pytest.approx(p / p.sum(), abs=1e-9)


def test_a_constant_keeps_its_value_in_bins():
    solution = granular.solve(CapitalEconomy(n_groups=1))
    found = granular.marginal_distribution(solution, "employed", bins=4)
    assert found.to_dict() == {1: pytest.approx(1)}
