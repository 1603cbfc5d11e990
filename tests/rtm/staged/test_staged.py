"""Staged investment, against an independent calculation on the same grid and exact identities."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

import rtm
from rtm import staged
from rtm.models import StagedInvestment
from rtm.models.staged.choice import Technology, choose_stages

pytestmark = pytest.mark.slow

# The default, free delay and width_z = 2; then the error allowed by rounding and the grid.
MOMENTS = {
    "persistence": (0.914, 0.94, 0.928, 0.005),
    "persistence_with_intercept": (-0.10, -0.11, -0.09, 0.015),
    "mean_duration": (5.57, 4.94, 5.34, 0.04),
    "mean_rate": (0.0986, 0.0993, 0.0977, 2e-4),
    "sd_rate": (0.143, 0.148, 0.134, 0.001),
    "spike_rate": (0.1795, 0.2025, 0.1873, 0.0015),
    "mean_hazard": (0.0724, 0.0724, 0.0724, 1e-4),
    "top_20": (0.272, 0.274, 0.259, 0.001),
    "top_30": (0.385, 0.386, 0.372, 0.001),
    "top_40": (0.491, 0.491, 0.478, 0.001),
    "fragility": (0.881, 0.790, 0.912, 0.004),
}
PARTIAL = [-17.2, -10.9, -8.8, -6.8, -8.5, -4.8, -3.6, -2.9, -5.0, -2.1]
GENERAL = [-8.6, -5.9, -4.4, -3.3, -3.1, -1.9, -1.3, -0.9, -1.1, -0.5]


@cache
def steady(**changes):
    return rtm.steady_state(StagedInvestment(**changes))


def partial(**changes):
    return staged.responses(staged.echo(steady(**changes), fixed_prices=True))["I"].to_numpy()


@pytest.fixture(scope="module")
def path():
    return staged.echo(steady())


@pytest.mark.parametrize(
    ("column", "changes"), list(enumerate([{}, {"free_delay": True}, {"width_z": 2}]))
)
def test_stationary_moments(column, changes):
    state = steady(**changes)
    found = staged.investment_moments(state)
    for name, row in MOMENTS.items():
        assert found[name] == approx(row[column], abs=row[-1]), name
    assert found["mean_duration"] * found["spike_rate"] == approx(1, abs=1e-6)
    assert state["I"] == approx(0.09 * state["K"], rel=1e-6)
    assert state["w"] == approx(1.02 * state["C"], rel=2e-4)
    assert (found["b_0"] > 0) == ("free_delay" in changes)


def test_aggregates_and_stages():
    levels = {"w": 0.8158, "C": 0.7998, "Y": 0.9283, "K": 1.3164, "adjustment": 0.01, "L": 0.6843}
    assert {name: steady()[name] for name in levels} == approx(levels, abs=5e-4)
    found = staged.investment_moments(steady())
    for name, shares in {
        "stage": [0.259, 0.260, 0.259, 0.223],
        "large_stage": [0.398, 0.286, 0.196, 0.119],
        "b": [0.959, 0.039, 0.002],
    }.items():
        assert [found[f"{name}_{n + 1}"] for n in range(len(shares))] == approx(shares, abs=0.002)
    assert found["completion_rate"] == approx(0.261, abs=0.001)


def test_without_acceleration_stages_are_even_and_nothing_echoes():
    found = staged.investment_moments(steady(mu_a=1e6))
    assert [found[f"stage_{s}"] for s in (1, 2, 3, 4)] == approx([0.25] * 4, abs=1e-8)
    assert partial(mu_a=1e6)[:6] == approx([-11.7, -9.7, -8.1, -6.8, -5.7, -4.9], abs=0.15)


def test_the_echo_at_fixed_prices():
    assert partial()[:10] == approx(PARTIAL, abs=0.2)
    assert partial(free_delay=True)[0] == approx(-27.4, abs=0.5)
    assert partial(width_z=2)[0] == approx(-16.5, abs=0.5)


def test_the_echo_in_general_equilibrium(path):
    found = staged.responses(path)
    assert list(found["I"][:10]) == approx(GENERAL, abs=0.15)
    assert [found["Y"][1], found["C"][1]] == approx([-3.23, -2.29], abs=0.02)
    assert list(found["I_large"][:5]) == approx([-7.9, -3.9, -0.9, -0.2, -3.9], abs=0.4)
    assert [found["stage"][2], found["stage"][5]] == approx([0.56, -0.37], abs=0.05)
    share = steady()["I_large"] / steady()["I"]
    assert list(share * found["I_large"] + (1 - share) * found["I_small"]) == approx(list(found.I))


def test_a_second_shock_hurts_most_after_the_surge(path):
    found = staged.second_shocks(path, range(2, 8))
    assert list(found["response"]) == approx([-7.46, -7.36, -7.19, -7.77, -7.36, -7.28], abs=0.1)
    assert (found["response"].idxmax(), found["response"].idxmin()) == (4, 5)
    assert list(found["I_before"]) == approx(GENERAL[:6], abs=0.15)
    fragility = steady()["fragility"] * (1 + found["fragility"][[4, 5]] / 100)
    assert list(fragility) == approx([0.869, 0.888], abs=0.003)


def test_a_borrowed_jacobian_gives_the_same_path_and_stays_intact(path):
    before, shared = path.inverse_jacobian.copy(), staged.next_shock(path, 5)
    assert shared.inverse_jacobian is path.inverse_jacobian
    assert np.array_equal(before, path.inverse_jacobian)
    options = {"periods": 50, "distribution": path.distributions[4], "steady": steady()}
    alone = rtm.transition(steady().model, {"A": path.paths["A"]}, **options)
    assert list(shared.paths["p"]) == approx(list(alone.paths["p"]), abs=4e-4)


def test_the_decomposition_adds_up(path):
    direct, explained, table = staged.decompose(path, [2, 4, 5])
    assert len(table) == 12
    assert table["response"][5, 0] == approx(-7.77, abs=0.1)
    assert table["endogenous"][5, 0] == approx(-7.77 - direct, abs=0.1)
    # A third shock finds the economy where the second left it.
    assert table["I_before"][4, 2] == approx(table["response"][4, 0])
    assert 0.5 < explained < 1


def test_bad_input_is_refused(path):
    other = rtm.steady_state(rtm.models.BrockMirman())
    for message, call in {
        "StagedInvestment": lambda: staged.investment_moments(other),
        "at most 50": lambda: staged.next_shock(path, 51),
        "year": lambda: staged.next_shock(path, 1),
        "three": lambda: staged.decompose(path, [2, 2, 3]),
        "over 40 periods": lambda: rtm.transition(steady().model, periods=40, like=path),
        "same model": lambda: rtm.transition(other.model, periods=50, like=path),
    }.items():
        with pytest.raises(rtm.InputError, match=message):
            call()


@pytest.mark.parametrize("fewest", [0, 1])
def test_the_choice_is_the_best_of_all(fewest):
    grid, n_stages = np.geomspace(0.5, 3, 25), 3
    # Rising but far from concave, so that a local search would fail.
    expected = np.cumsum(np.random.default_rng(0).uniform(0, 0.3, (n_stages, 2, 25)), axis=2)
    discount, hurry = 0.9 - 0.05 * np.exp(-grid), 0.03 * grid**2
    terms = Technology(1.2, 0.09, 0.58, 0.03, discount, hurry, fewest, 2 * n_stages, False)
    value, policy = choose_stages(expected, grid, terms)

    def worth(stage, z, j, b, chosen):
        spent = chosen - 0.91 * grid[j]
        future = discount[j] * np.interp(chosen, grid, expected[(stage + b) % n_stages, z])
        return future - 1.2 * (spent + 0.29 * spent**2 / grid[j]) - max(b - 1, 0) ** 2 * hurry[j]

    for at in np.ndindex(value.shape):
        stage, k, best = at[0], grid[at[2]], -np.inf
        for b in range(fewest, 2 * n_stages - stage):
            low, high = (0.5, 3) if stage + b >= n_stages else np.maximum([0.88 * k, 0.94 * k], 0.5)
            points = np.clip(np.append(np.linspace(low, high, 2000), grid), low, high)
            best = max(best, worth(*at, b, points).max())
        assert value[at] == approx(best, abs=1e-6)
        assert worth(*at, int(policy[1][at]), policy[0][at]) == approx(value[at])


def test_stages_do_not_jump_where_three_options_compete():
    grid = np.geomspace(0.5, 3, 12)
    expected = grid + np.random.default_rng(0).uniform(0, 0.05, (3, 1, 12))

    def mean_stages(hurry):
        terms = Technology(1.0, 0.09, 0.58, 0.03, np.full(12, 0.95), hurry * grid, 1, 6, True)
        _, (_, best, _, second, share) = choose_stages(expected, grid, terms)
        assert share.min() >= 0 and share.max() <= 1
        return best + share * (second - best)

    low, high = 0.0, 0.02
    for _ in range(3):  # Close in on the largest step, which shrinks unless it is a jump.
        costs = np.linspace(low, high, 500)
        steps = np.abs(np.diff([mean_stages(x) for x in costs], axis=0)).max(axis=(1, 2, 3))
        low, high = costs[steps.argmax() :][:2]
    assert 0 < steps.max() < 1e-4


def test_a_short_business_cycle():
    solution = rtm.solve(StagedInvestment(), periods=100, max_iterations=40)
    paths = solution.paths
    assert (paths["p"] * paths["C"] - 1).abs().max() < 2 * solution.tolerance
    capital = 0.91 * paths["K"] + paths["I"]
    assert list(paths["K"][1:]) == approx(list(capital[:-1]), abs=2 * solution.tolerance)
    assert paths["I"].corr(paths["A"]) > 0.8
