import runpy
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root

import rtm
from rtm.histories.starts import steady_state_at
from rtm.models import (
    MODELS,
    BrockMirman,
    CorporateCash,
    KhanThomas,
    KrusellSmith,
    KrusellSmithLee,
    RbcIrreversible,
)

pytestmark = pytest.mark.filterwarnings(
    "error::rtm.AccuracyWarning",
    "ignore:The matching did not reach",
    "ignore:The path never visits",
)
slow = pytest.mark.slow
HETEROGENEOUS = ["krusell-smith", "krusell-smith-lee", "khan-thomas", "corporate-cash"]


@cache
def small(name):
    return rtm.solve(MODELS[name](), periods=300)


def test_brock_mirman_follows_its_closed_form():
    solution = small("brock-mirman")
    exact = [solution.series["K"][0]]
    for A in solution.series["A"][:-1]:
        exact.append(0.33 * 0.96 * A * exact[-1] ** 0.33)
    assert solution.series["K"] == pytest.approx(exact, rel=1e-4)


def time_iteration(m, states, points):
    """Return the irreversible model's path of capital, from its policy on a grid."""
    chain, kept = m.shocks(), 1 - m.delta
    steady = (m.alpha / (1 / m.beta - kept)) ** (1 / (1 - m.alpha))
    k = np.linspace(0.9, 1.4, points) * steady
    Y = chain["A"][:, None] * k**m.alpha
    cash, floor = Y + kept * k, kept * k + m.phi * m.delta * steady
    value, change = (Y - m.delta * k) ** -m.sigma / m.beta, 1.0
    while change > 1e-11:
        worth = m.beta * chain.transition @ value
        needed = k + worth ** (-1 / m.sigma)
        policy = np.maximum([np.interp(x, y, k) for x, y in zip(cash, needed, strict=True)], floor)
        utility = (cash - policy) ** -m.sigma
        shadow = utility - [np.interp(x, k, y) for x, y in zip(policy, worth, strict=True)]
        new = utility * (m.alpha * Y / k + kept) - kept * shadow * (policy == floor)
        value, change = new, np.abs(new - value).max()
    path = [steady]
    for state in states[:-1]:
        path.append(np.interp(path[-1], k, policy[state]))
    assert k[0] < min(path) and max(path) < k[-1]
    return np.array(path)


@pytest.mark.parametrize("periods", [600, pytest.param(5501, marks=slow)])
def test_irreversible_path_agrees_with_time_iteration(periods):
    solution = rtm.solve(RbcIrreversible(), periods=periods)
    exact = time_iteration(solution.model, solution.states, 4000)
    errors = 100 * (solution.series["K"] / exact - 1)
    assert np.abs(errors).max() < 0.05
    assert np.sqrt(np.mean(errors**2)) < 0.005


def test_the_multiplier_is_positive_only_at_the_floor():
    solution = small("rbc-irreversible")
    slack = solution.series["I"] - 0.975 * solution.steady["I"]
    multiplier = solution.series["multiplier"]
    assert slack.min() > -1e-9 and multiplier.min() == 0 < multiplier.max()
    assert slack * multiplier == pytest.approx(0, abs=1e-9)


# Hanbaek Lee's saved steady states, on his grids: the numbers that accompany Lee (2025), "Global
# Nonlinear Solutions in Sequence Space and the Generalized Transition Function".
AUTHOR = [
    (RbcIrreversible(), 1e-8, {"K": 3.532878917, "Y": 1.516639939, "C": 1.163352047}),
    (KrusellSmithLee(), 1e-3, {"K": 36.28529188, "w": 2.373168721, "C": 2.623974097}),
    (KhanThomas(), 1e-3, {"p": 2.374371396, "Y": 0.5264754725, "N": 0.3338911839}),
    (KhanThomas(), 3e-3, {"K": 1.23895221, "I": 0.1053109378}),
]
# Not his: independent solutions of the same equations on these fine grids.
RECOMPUTED = [
    (KrusellSmithLee(n_assets=1000), 5e-5, {"K": 36.245}),
    (KhanThomas(n_capital=1500), 1e-4, {"p": 2.3748, "K": 1.23592, "Y": 0.52614, "N": 0.3337}),
    (CorporateCash(n_cash=600), 1e-4, {"p": 3.75094, "Y": 0.41639, "C": 0.2666, "N": 0.3404}),
    (CorporateCash(n_cash=600), 1e-3, {"CA": 0.02656}),
]


@pytest.mark.parametrize(
    ("model", "tolerance", "expected"),
    [*AUTHOR, *(pytest.param(*case, marks=slow) for case in RECOMPUTED)],
)
def test_steady_states_agree_with_the_references(model, tolerance, expected):
    steady = rtm.steady_state(model)
    assert {name: steady[name] for name in expected} == pytest.approx(expected, rel=tolerance)


def test_lees_labour_supply():
    model = KrusellSmithLee()
    assert 1 - 0.75 * model.shocks()["u"] == pytest.approx([0.928967, 0.969567], abs=1e-6)
    assert model.steady_unemployment == pytest.approx(0.06363394991, abs=1e-5)


def test_without_fixed_costs_or_firm_risk_khan_thomas_is_a_growth_model():
    steady = rtm.steady_state(KhanThomas(xi_bar=0, n_z=1, n_capital=400))
    assert 0.256 * steady["Y"] / steady["K"] == pytest.approx(1.016 / 0.977 - 0.931, rel=1e-4)
    assert steady["N"] == pytest.approx(0.64 * steady["Y"] / (2.4 * steady["C"]))


@slow
def test_krusell_smith_law_of_motion():
    # From an independent run of the Krusell-Smith algorithm on these shocks, with 300 points.
    rules = {0: (0.1247, 0.96533), 1: (0.1382, 0.96313)}
    solution = rtm.solve(KrusellSmith(n_assets=300), periods=10_000)
    K, states = np.log(solution.series["K"][2000:]), solution.states[2000:-1]
    # Its grid may be spaced otherwise, and going from 100 points to 300 moves this mean by 0.07.
    assert np.exp(K).mean() == pytest.approx(39.50, abs=0.07)
    for state, (constant, slope) in rules.items():
        now, following = K[:-1][states == state], K[1:][states == state]
        assert np.polyfit(now, following, 1)[0] == pytest.approx(slope, abs=3e-4)
        assert following == pytest.approx(constant + slope * now, abs=2e-4)


@pytest.mark.parametrize("name", HETEROGENEOUS)
def test_policies_and_distributions_add_up(name):
    solution = small(name)
    mass, model, chosen = solution.distributions, solution.model, solution.policies
    assets, following = solution.series[model.statistics[0]], chosen[model.policies[0]]
    if name == "khan-thomas":
        following = chosen["limited"] + chosen["adjusting"] * (following - chosen["limited"])
    assert mass.min() > -1e-9 and mass.sum(axis=(1, 2)) == pytest.approx(1)
    assert mass.sum(axis=1) @ model.grid == pytest.approx(assets, abs=1e-5)
    assert (mass * following).sum(axis=(1, 2))[:-1] == pytest.approx(assets[1:], abs=1e-5)


@pytest.mark.parametrize(
    "name", ["brock-mirman", "rbc-irreversible", "krusell-smith", "khan-thomas", "corporate-cash"]
)
def test_the_goods_market_clears(name):
    m, x = small(name).model, small(name).paths
    if name == "corporate-cash":
        other_uses = m.xi + x.CA.shift(-1) / (1 + m.r_ca) - x.CA
    else:
        other_uses = getattr(m, "gamma", 1) * x.K.shift(-1) - (1 - getattr(m, "delta", 1)) * x.K
    assert (x.C + other_uses - x.Y).abs().max() < 1e-4 * x.Y.mean()
    if "p" in x:
        assert (x.p * x.C).to_numpy() == pytest.approx(1, abs=1e-5)


def test_unemployment_depends_only_on_the_aggregate_state():
    solution = small("krusell-smith")
    expected = np.array([0.1, 0.04])[solution.states]
    assert solution.distributions[:, 0].sum(axis=1) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", HETEROGENEOUS)
def test_euler_errors_are_small_and_notice_a_wrong_answer(name):
    solution = small(name)

    def mean_error(model):
        pairs = [model.euler_errors(*solution.period(t)) for t in range(30, 270, 20)]
        return np.mean([np.average(np.abs(error), weights=mass) for error, mass in pairs])

    assert mean_error(solution.model) < 1e-3
    assert mean_error(MODELS[name](beta=0.95)) > 1e-2


@pytest.mark.parametrize("wrong", KhanThomas.policies)
def test_khan_thomas_errors_notice_each_wrong_policy(wrong):
    solution = small("khan-thomas")
    now, future, distribution, policy = solution.period(150)
    spoiled = np.array(policy)
    spoiled[KhanThomas.policies.index(wrong)] *= 0.95
    errors, mass = solution.model.euler_errors(now, future, distribution, spoiled)
    assert np.average(errors, weights=mass) > 5e-3


NEARBY = {
    "brock-mirman": {"alpha": 0.4, "beta": 0.99},
    "rbc-irreversible": {"sigma": 4, "delta": 0.08},
    "krusell-smith": {"beta": 0.98, "sigma": 3},
    "krusell-smith-lee": {"beta": 0.985, "delta": 0.04},
    "khan-thomas": {"xi_bar": 0.02, "delta": 0.08},
    "corporate-cash": {"mu": 0.6, "beta": 0.985},
}


@pytest.mark.parametrize(("seed", "nearby"), [(1, False), (2, False), (3, True)])
@pytest.mark.parametrize("name", NEARBY)
def test_defaults_converge_on_other_shocks_and_parameters(name, seed, nearby):
    model = MODELS[name](**NEARBY[name] if nearby else {})
    solution = rtm.solve(model, periods=250, seed=seed)
    for variable, guess in solution.guessed.items():
        assert solution.implied[variable] == pytest.approx(guess, rel=1e-5, abs=1e-5)


def test_a_transition_follows_the_closed_form():
    paths = rtm.transition(BrockMirman(), {"A": [0.9, 1.1, 1.05]}, periods=30).paths
    exact = 0.33 * 0.96 * paths.A * paths.K**0.33
    assert paths.A[:4].tolist() == [0.9, 1.1, 1.05, 1.0]
    assert paths.K[1:].to_numpy() == pytest.approx(exact[:-1].to_numpy(), rel=1e-6)


def test_a_transition_agrees_with_a_direct_solve_of_the_euler_equations():
    A, steady = 1 + 0.05 * 0.8 ** np.arange(120), 3.532878917

    def euler(inner):
        K = np.r_[steady, inner, steady]
        C = A * K[:-1] ** 0.33 + 0.9 * K[:-1] - K[1:]
        return 0.96 * (0.33 * A[1:] * inner**-0.67 + 0.9) - (C[1:] / C[:-1]) ** 2

    paths = rtm.transition(RbcIrreversible(phi=0), {"A": A}, periods=120).paths
    exact = root(euler, np.full(119, steady), tol=1e-12).x
    assert paths.K[1:60].to_numpy() == pytest.approx(exact[:59], rel=1e-6)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: 1.001 * x, "must sum to 1, not 1.001"),
        (lambda x: 2 * x - x[::-1], "no negative mass"),
        (lambda x: x.T, "in the shape"),
        (lambda x: np.nan * x, "finite"),
    ],
)
def test_a_transition_refuses_what_is_no_distribution(spoil, message):
    steady = small("krusell-smith").steady
    with pytest.raises(rtm.InputError, match=message):
        rtm.transition(steady.model, distribution=spoil(steady.distribution), steady=steady)


def short_transition(shocks, **options):
    warnings.filterwarnings("ignore", "After 40 periods")
    steady = small("krusell-smith").steady
    return rtm.transition(steady.model, shocks, periods=40, steady=steady, **options)


@pytest.mark.parametrize("shocks", [{"u": [0.1] * 8}, {"u": [0.07, 0.05, 0.1]}, {"good": [0] * 8}])
def test_unemployment_follows_its_shock_so_the_goods_market_clears(shocks):
    path = short_transition(pd.DataFrame(shocks))
    assert path.distributions[:, 0].sum(axis=1) == pytest.approx(path.paths["u"], abs=1e-5)
    assert path.paths.eval("Y - C - I").abs().max() < 1e-5


def test_a_transition_says_if_jobs_and_shocks_disagree():
    with pytest.warns(rtm.AccuracyWarning, match="does not go with the shocks.* in period 1,"):
        path = short_transition({"u": [0.1, 0.0]})
    assert path.paths.eval("Y - C - I")[1] > 0.05


def test_investment_accumulates_into_capital_at_fixed_prices():
    K, investment = short_transition({"A": [0.9] * 8}, fixed_prices=True).paths[["K", "I"]].T.values
    assert np.ptp(K) > 1
    assert K[1:] == pytest.approx(0.975 * K[:-1] + investment[:-1])
    with pytest.raises(rtm.InputError, match="needs heterogeneous agents"):
        rtm.transition(BrockMirman(), fixed_prices=True)


def test_the_steady_state_is_at_mean_productivity():
    usual, level = small("krusell-smith").steady, 0.5
    scale = level ** (1 / (1 - usual.model.alpha))  # The economy is homothetic.
    poorer = KrusellSmith(productivity=(level - 0.01, level + 0.01), max_assets=1000 * scale)
    assert rtm.steady_state(poorer)["K"] == pytest.approx(scale * usual["K"])


def test_firms_at_the_bottom_of_the_grid_get_a_warning():
    with pytest.warns(rtm.AccuracyWarning, match="Lower the bottom of the grid"):
        rtm.steady_state(KhanThomas(min_capital=1.0))


def test_pydantics_copy_keeps_nothing_of_the_old_parameters():
    used = small("krusell-smith").model
    assert used.model_copy(update={"max_assets": 500}).grid[-1] == 500


@pytest.mark.parametrize("level", [0.5, 0.97, 1.2])
def test_a_steady_state_at_another_level_is_found_in_spite_of_the_floor(level):
    found = steady_state_at(small("rbc-irreversible"), {"A": level})
    assert found["K"] == pytest.approx((level * 0.33 / (1 / 0.96 - 0.9)) ** (1 / 0.67))


@pytest.mark.parametrize(
    "analysis", [rtm.moments, rtm.business_cycle, rtm.diagnose, rtm.law_of_motion, rtm.figures]
)
def test_a_table_is_no_solution(analysis):
    with pytest.raises(rtm.InputError, match="not a DataFrame"):
        analysis(small("rbc-irreversible").paths)


@slow
def test_the_example_model_has_the_same_path_when_compiled():
    plain = runpy.run_path(str(Path(__file__).parents[3] / "examples/own_model.py"))["Aiyagari"]

    class Fast(plain):
        firm = rtm.compiled(plain.firm)
        backward = rtm.compiled(plain.backward)
        forward = rtm.compiled(plain.forward)
        measure = rtm.compiled(plain.measure)
        aggregate = rtm.compiled(plain.aggregate)

    first, second = (rtm.solve(model(), periods=150).paths for model in (plain, Fast))
    assert first.to_numpy() == pytest.approx(second.to_numpy(), rel=1e-6)
    assert (first.C + first.I - first.Y).abs().max() < 1e-5


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (KrusellSmith, {"transition": np.full((4, 4), 0.2).tolist()}, "sum to one"),
        (KrusellSmith, {"productivity": (1, 1, 1)}, "two positive values"),
        (KrusellSmith, {"mu": 20}, "all of the wage"),
        (KhanThomas, {"nu": 0.8}, "no best size"),
        (KhanThomas, {"min_capital": 20}, "below max_capital"),
        (CorporateCash, {"beta": 0.995}, "hoard without limit"),
    ],
)
def test_impossible_calibrations_are_refused(model, changes, message):
    with pytest.raises(rtm.InputError, match=message):
        model(**changes)
