"""Reference numbers are Hanbaek Lee's, unless marked: from the appendix to Lee (2025), "Global
Nonlinear Solutions in Sequence Space and the Generalized Transition Function", and the steady
states saved with it."""

from functools import cache

import numpy as np
import pytest

import rtm
from rtm.models import IrreversibleFirms, IrreversibleFirmsRepresentative

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::rtm.AccuracyWarning", "ignore:The matching did not reach"),
]
MANY, ONE = IrreversibleFirms(), IrreversibleFirmsRepresentative()


@cache
def solved(model, periods=200):
    return rtm.solve(model, periods=periods)


# Not Lee's, whose firms with a positive multiplier invest above the floor: an independent solution
# of the same equations, on 1,600 points.
FINE = {"K": 1.69277, "p": 2.20413, "Y": 0.57049, "N": 0.33532}


@pytest.mark.parametrize(
    ("model", "tolerance", "expected"),
    [
        (ONE, 1e-8, {"K": 1.511100249, "p": 2.262536648, "Y": 0.5462477082, "N": 0.329574789}),
        (MANY, 4e-3, FINE),
        pytest.param(MANY.replace(n_capital=1600), 1e-4, FINE),
    ],
)
def test_steady_states_agree_with_the_references(model, tolerance, expected):
    steady = rtm.steady_state(model)
    assert {name: steady[name] for name in expected} == pytest.approx(expected, rel=tolerance)


def test_the_representative_firm_has_the_published_moments():
    cycle = rtm.business_cycle(solved(ONE, None), ["Y", "C", "I"], window=slice(None))
    # Only roughly: the next test shows that the equations give our path.
    assert list(cycle["sd"]) == pytest.approx([0.039, 0.034, 0.077], abs=2e-3)
    assert list(cycle["skewness"]) == pytest.approx([0.638, -0.020, 1.926], abs=0.05)


def test_the_representative_path_agrees_with_time_iteration():
    solution, chain, steady = solved(ONE, None), ONE.shocks(), 1.511100249
    k, floor = np.linspace(0.9, 1.4, 1500) * steady, 0.975 * 0.069 * steady
    A = chain["A"][:, None]

    def output(p):
        return (A * k**0.256 * (0.64 * p / 2.4) ** 0.64) ** (1 / 0.36)

    def price(investment, p):  # Newton's method on Y - 1/p = I.
        for _ in range(4):
            p = p - (output(p) - 1 / p - investment) / (0.64 / 0.36 * output(p) / p + p**-2)
        return p

    p = np.full((5, len(k)), 2.26)
    value, change = p / 0.977, 1.0
    while change > 1e-9:
        expected = 0.977 * chain.transition @ value
        # With p = worth, the goods market gives the capital from which each k is chosen freely.
        origin, scale = k, (A * (0.64 * expected / 2.4) ** 0.64) ** (1 / 0.36)
        for _ in range(4):
            Y = scale * origin ** (0.256 / 0.36)
            excess = Y + 0.931 * origin - 1 / expected - k
            origin = origin - excess / (0.256 / 0.36 * Y / origin + 0.931)
        free = [np.interp(k, row, k) for row in origin]
        policy = np.maximum(free, 0.931 * k + floor)
        p = price(policy - 0.931 * k, p)
        worth = np.array([np.interp(x, k, y) for x, y in zip(policy, expected, strict=True)])
        new = p * 0.256 * output(p) / k + 0.931 * worth
        value, change = new, np.abs(new - value).max()
    path = [steady]
    for state in solution.states[:-1]:
        path.append(np.interp(path[-1], k, policy[state]))
    assert solution.series["K"] == pytest.approx(path, rel=2e-4)


@pytest.mark.parametrize("model", [MANY, ONE])
def test_the_goods_market_clears(model):
    x = solved(model).paths
    assert (1 / x.p + x.K.shift(-1) - 0.931 * x.K - x.Y).abs().max() < 1e-5


@pytest.mark.parametrize("model", [MANY, ONE])
def test_the_multiplier_is_positive_only_at_the_floor(model):
    solution = solved(model)
    capital = model.grid if model is MANY else solution.guessed["K"]
    slack = solution.policies["capital"] - 0.931 * capital - 0.975 * solution.steady["I"]
    multiplier = solution.policies["multiplier"]
    assert slack.min() > -1e-8 and multiplier.min() == 0 < multiplier.max()
    assert np.abs(slack * multiplier).max() < 1e-8


@pytest.mark.parametrize("model", [MANY, ONE])
def test_euler_errors_are_small_and_notice_a_wrong_answer(model):
    def mean_error(judge):
        pairs = [judge.euler_errors(*solved(model).period(t)) for t in range(20, 180, 10)]
        return np.mean([np.average(np.abs(error), weights=mass) for error, mass in pairs])

    assert mean_error(model) < 5e-4
    assert mean_error(model.replace(beta=0.96)) > 1e-2


def test_without_the_floor_firms_act_as_one():
    many, one = (solved(model.replace(irreversible=False)) for model in (MANY, ONE))
    first, second = (np.log(s.series["K"] / s.steady["K"]) for s in (many, one))
    assert np.abs(first - second).max() < 0.01 * np.ptp(second)
    assert one.series["I"].min() < 0.9 * one.steady["I"]


def test_firms_at_full_size():
    solution = solved(MANY, None)
    found = rtm.diagnose(solution)
    assert found.euler_mean_log10 < -3.5 and max(found.excess_demand.values()) < 1e-5
    assert rtm.spearman_test(solution).minimum > 0.9


def test_a_path_that_strays_is_solved_again_with_damping():
    model = ONE.replace(phi=0.99)
    fine, coarse = (rtm.solve(model, cells=cells).series["K"] for cells in (None, 20))
    assert fine == pytest.approx(coarse, abs=1e-4)
