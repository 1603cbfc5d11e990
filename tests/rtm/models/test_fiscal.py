"""Reference numbers are Hanbaek Lee's: from Lee (2025), "Global Nonlinear Solutions in Sequence
Space and the Generalized Transition Function", and the steady states saved with it."""

from functools import cache

import numpy as np
import pytest

import rtm
from rtm.models import FiscalHouseholds, FiscalRepresentative

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings(
        "error::rtm.AccuracyWarning",
        "ignore:The matching did not reach",
        "ignore:The path never visits",
    ),
]
MANY, ONE, GHH = FiscalHouseholds(), FiscalRepresentative(), FiscalRepresentative(ghh=True)
ELASTIC = FiscalRepresentative(chi=2, eta=30)


@cache
def solved(model, periods=200):
    return rtm.solve(model, periods=periods)


def test_the_steady_state_loses_no_mass_where_wealth_settles_slowly():
    steady = rtm.steady_state(MANY.replace(irreversible=False))
    assert steady.distribution.sum(axis=1) == pytest.approx(MANY.z_chain.stationary, abs=1e-10)


def slopes(y, x):
    terms = [x.G, x.G * x.multiplier, np.log(x.K), np.log(x.A), np.ones(len(x))]
    return np.linalg.lstsq(np.column_stack(terms), y, rcond=None)[0][:4]


@pytest.mark.parametrize(
    ("model", "tolerance", "expected"),
    [
        (ONE, 1e-8, {"K": 1.165835375, "L": 0.3299958482, "C": 0.2838043691, "G": 0.1000969766}),
        (MANY, 1e-4, {"K": 1.19449247, "L": 0.3310801407, "C": 0.2850481323, "G": 0.1011243448}),
        (MANY, 1e-4, {"multiplier": 0.04905580658}),
        (MANY, 5e-3, {"constrained": 0.67}),  # Not his 0.677: an independent one, on 1,600 points.
    ],
)
def test_steady_states_agree_with_lees(model, tolerance, expected):
    steady = solved(model).steady
    assert {name: steady[name] for name in expected} == pytest.approx(expected, rel=tolerance)


def test_the_representative_household_has_the_published_moments_and_regression():
    solution = solved(ONE, None)
    cycle = rtm.business_cycle(solution, ["Y", "C", "I"], window=slice(599, 1000))
    assert list(cycle["mean"]) == pytest.approx([0.508, 0.287, 0.120], abs=1e-3)
    assert list(cycle["sd"]) == pytest.approx([0.044, 0.058, 0.060], abs=1e-3)
    assert list(cycle["skewness"]) == pytest.approx([0.024, -0.349, 0.874], abs=0.02)
    x = solution.paths[500:]
    assert slopes(x.Y, x) == pytest.approx([0.206, 0.534, 0.104, 0.591], abs=5e-3)


@pytest.mark.parametrize("chi", [1, 0.5])
def test_under_ghh_spending_does_not_move_output(chi):
    x = solved(GHH.replace(chi=chi)).paths
    elasticity = (1 + chi) / (1 + 0.33 * chi)
    assert slopes(np.log(x.Y), x) == pytest.approx([0, 0, 0.33 * elasticity, elasticity], abs=1e-3)


@pytest.mark.parametrize("model", [MANY, ONE, GHH, ELASTIC])
def test_markets_clear_and_hours_are_optimal(model):
    solution = solved(model)
    x, chosen = solution.paths, solution.policies
    assert (x.C + x.K.shift(-1) - 0.9 * x.K + x.G - x.Y).abs().max() < 1e-5
    assert x.G.to_numpy() == pytest.approx(x.g.to_numpy() * solution.steady["Y"])
    pay = np.multiply.outer(x.w.to_numpy(), model.z[:, None] if model is MANY else 1.0)
    wanted = (pay / (model.eta * (1 if model is GHH else chosen["consumption"]))) ** model.chi
    assert np.abs(chosen["hours"] / wanted - 1).max() < 1e-5


@pytest.mark.parametrize("model", [MANY, ONE, GHH])
def test_the_multiplier_is_positive_only_at_the_floor(model):
    solution = solved(model)
    assets = model.grid if model is MANY else solution.guessed["K"]
    slack = solution.policies["saving"] - 0.9 * assets - 0.975 * solution.steady["I"]
    multiplier = solution.policies["multiplier"]
    assert slack.min() > -1e-8 and multiplier.min() == 0 < multiplier.max()
    assert np.abs(slack * multiplier).max() < 1e-8


@pytest.mark.parametrize("model", [MANY, ONE, GHH])
def test_euler_errors_are_small_and_notice_a_wrong_answer(model):
    def mean_error(judge):
        pairs = [judge.euler_errors(*solved(model).period(t)) for t in range(20, 180, 10)]
        return np.mean([np.average(np.abs(error), weights=mass) for error, mass in pairs])

    assert mean_error(model) < 1e-4
    assert mean_error(model.replace(beta=0.97)) > 2e-3


def test_without_the_floor_households_act_as_one():
    many, one = (solved(model.replace(irreversible=False)) for model in (MANY, ONE))
    first, second = (np.log(s.series["K"] / s.steady["K"]) for s in (many, one))
    assert np.abs(first - second).max() < 0.02 * np.ptp(second)
    assert one.series["I"].min() < 0.9 * one.steady["I"]


def test_households_at_full_size():
    with pytest.warns(rtm.AccuracyWarning, match="0.001% of the mass"):  # Lee's grid is short.
        solution = rtm.solve(MANY)
    found = rtm.diagnose(solution)
    assert found.euler_mean_log10 < -4 and max(found.excess_demand.values()) < 1e-5
    assert rtm.spearman_test(solution).minimum > 0.9


def test_the_path_starts_in_the_middle_state():
    assert (MANY.first_state, ONE.replace(n_A=3, n_g=1).first_state) == (10, 1)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (MANY, {"phi": 0.9, "min_assets": 1.1}, "min_assets must be below 1.05"),
        (MANY, {"beta": 0.99, "max_assets": 2.0}, "max_assets above"),
        (ONE, {"mean_g": 0.8}, "left to consume"),
        (GHH, {"chi": 10}, "outweigh"),
    ],
)
def test_impossible_calibrations_are_refused(model, changes, message):
    with pytest.raises(rtm.InputError, match=message):
        model.replace(**changes)
