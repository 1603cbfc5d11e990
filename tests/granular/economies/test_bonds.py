"""The bond economy: reference numbers, a labelled twin, its invariants, and all that reads it."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import granular
from granular import BondEconomy, InputError, Restriction
from tests.granular.bond_twin import solve_twin

CYCLE = {"aggregate_rates": [[-0.5, 0.5], [0.1, -0.1]]}
CASES = {
    "default": {},
    "log": {"risk_aversion": 1.0},
    "incomes move": {"income_scale": [0.8, 1.1], **CYCLE},
    "rates move": {"income_rates": [[[-0.5, 0.5], [0.6, -0.6]], [[-1, 1], [0, 0]]], **CYCLE},
    "three incomes": {
        "min_bonds": -1,
        "income": [0.5, 0.8, 1.2],
        "income_rates": [[-1, 0.7, 0.3], [0.2, -0.6, 0.4], [0, 0.3, -0.3]],
    },
}
# Each restriction, and the same in the twin's terms.
LIMITS = {
    "bounds": (Restriction(means={"kind": (0.3, None)}), lambda _, levels: sum(levels) > 0),
    "keep": (
        Restriction(keep=lambda h: h.counts[:, h.buckets["bonds"] > 3].sum(axis=1) == 0),
        lambda bonds, _: max(bonds) <= 3,
    ),
}


@cache
def solved(case="default", n_groups=3):
    return granular.solve(BondEconomy(n_groups=n_groups, **CASES[case]), tolerance=1e-11)


@cache
def twin_of(case):
    return solve_twin(**CASES[case])


def assert_matches(solution, twin):
    """Compare the twin's first group, in every state, with the unknown that stands for it."""
    economy, frame = solution.economy, solution.to_frame()
    bonds, levels, state = (np.array(x) for x in zip(*twin.states, strict=True))
    buckets = (bonds - economy.min_bonds) * len(economy.income) + levels
    counts = (np.bincount(b, minlength=solution.histograms.shape[1]) for b in buckets)
    histogram = [solution.index(h) for h in counts]
    keys = list(zip(histogram, state, bonds[:, 0], levels[:, 0], strict=True))
    assert len(set(keys)) == solution.n_unknowns
    found = frame.set_index(["histogram", "state", "bonds", "kind"]).loc[keys]
    np.testing.assert_allclose(found["value"], twin.values[:, 0], atol=1e-7, rtol=0)
    np.testing.assert_allclose(found["price"], twin.price, atol=1e-7, rtol=0)
    for name in ("consumption", "lending", "borrowing"):
        np.testing.assert_allclose(found[name], getattr(twin, name)[:, 0], atol=1e-7, rtol=0)
    p = granular.stationary_distribution(solution).copy()
    np.subtract.at(p, (histogram, state), twin.stationary)
    assert abs(p).max() < 1e-7


@pytest.mark.parametrize(
    ("n_groups", "unknowns", "histograms", "trade", "price", "value"),
    [
        (2, 20, 11, 0.7404312, 0.2883110, -1.53536731),
        (3, 120, 46, 0.8836341, 0.3078910, -1.45654403),
        (4, 544, 167, 0.9600782, 0.3143077, -1.41438555),
        (5, 2072, 542, 0.9791289, 0.3167040, -1.38841319),
    ],
)
def test_reference_numbers(n_groups, unknowns, histograms, trade, price, value):
    solution = solved(n_groups=n_groups)
    found = granular.moments(solution)
    assert (solution.n_unknowns, len(solution.histograms)) == (unknowns, histograms)
    assert found["trade_probability"] == pytest.approx(trade, abs=1e-7)
    assert found["mean_price"] == pytest.approx(price, abs=1e-7)
    assert found["mean_value"] == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize("case", CASES)
def test_labelled_groups_agree(case):
    assert_matches(solved(case), twin_of(case))


@pytest.mark.parametrize("kind", LIMITS)
def test_labelled_groups_agree_under_a_restriction(kind):
    restriction, keep = LIMITS[kind]
    solution = granular.solve(BondEconomy(n_groups=3), restriction=restriction, tolerance=1e-11)
    assert solution.n_unknowns < solved().n_unknowns
    assert granular.moments(solution)["probability_at_limits"] > 0
    assert_matches(solution, solve_twin(keep=keep))


@pytest.fixture(params=[*((case, 3) for case in CASES), ("default", 4), ("default", 5)], ids=str)
def solution(request):
    return solved(*request.param)


def test_markets_clear_in_every_state(solution):
    lending, borrowing = (solution.series(x) for x in ("lending", "borrowing"))
    assert solution.economy.n_groups * abs(lending - borrowing).max() < 1e-10
    assert abs(solution.series("consumption") - solution.series("output")).max() < 1e-10
    frame = solution.to_frame()
    assert not frame["borrowing"][frame["bonds"] == solution.economy.min_bonds].any()
    assert not (frame["lending"] * frame["borrowing"]).any()


def test_markets_clear_where_value_is_convex():
    cap = Restriction(keep=lambda h: h.counts[:, h.buckets["bonds"] > 2].sum(axis=1) == 0)
    solution = granular.solve(BondEconomy(n_groups=3), restriction=cap)
    assert [count > 0 for count in solution.notes.values()] == [True, True]
    assert 3 * abs(solution.series("lending") - solution.series("borrowing")).max() < 1e-10
    assert not (solution.policies["lending"] * solution.policies["borrowing"]).any()


def test_there_is_a_price_just_where_there_is_trade(solution):
    price, bid, ask, volume = (solution.prices[x] for x in ("price", "bid", "ask", "volume"))
    trade = solution.prices["trade"] == 1
    assert 0 < trade.mean() < 1
    for same in (volume > 0, ~np.isnan(price), bid > ask):
        np.testing.assert_array_equal(same, trade)
    assert ((ask <= price) & (price <= bid))[trade].all()
    np.testing.assert_allclose((price * volume)[trade], solution.series("lending")[trade])
    np.testing.assert_allclose(solution.prices["bond_yield"], solution.economy.coupon / price)


def test_every_move_conserves_bonds(solution):
    economy, n_states = solution.economy, solution.values.shape[1]
    bonds, G = economy.buckets()["bonds"], solution.generator(aggregate=True).tocoo()
    assert not (solution.histograms @ bonds).any()
    # Holdings drift as the flows imply only if each trade takes one bond and gives one.
    frame = solution.to_frame().fillna({"price": 1.0})
    buys, sells = (frame[x] / frame["price"] for x in ("lending", "borrowing"))
    drift = frame["groups"] * (buys + sells + 2 * frame["bonds"] * (buys - sells))
    expected = drift.groupby([frame["histogram"], frame["state"]]).sum()
    squares = np.repeat(solution.histograms @ bonds**2, n_states)
    np.testing.assert_allclose(G @ squares, expected, atol=1e-10)
    own = solution.generator() @ frame["bonds"].to_numpy()
    np.testing.assert_allclose(own, buys - sells, atol=1e-10)


@pytest.mark.parametrize("aggregate", [False, True])
def test_generators_are_generators(solution, aggregate):
    G = solution.generator(aggregate=aggregate).tocoo()
    assert abs(G.sum(axis=1)).max() < 1e-12
    assert G.data[G.row != G.col].min() >= 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"min_bonds": -30}, "natural limit.* = -30, not -30"),
        ({"coupon": 0.4}, "natural limit.* = -1.5, not -2"),
        ({"min_bonds": -20, "income_scale": [0.5, 1], **CYCLE}, "natural limit.* = -15,"),
        ({"min_bonds": 0}, "min_bonds"),
        ({"min_bonds": -1.5}, "min_bonds"),
        ({"n_groups": 1}, "n_groups"),
        ({"coupon": 0}, "coupon"),
        ({"income": [0, 1]}, "must be positive"),
        ({"income": [0.5, 1, 2]}, "income has 3 values"),
        ({"income_rates": [[-1, 2], [1, -1]]}, "income_rates"),
        ({"income_rates": [[1, -1], [1, -1]]}, "income_rates"),
        ({"income_rates": []}, "income_rates"),
        ({"income_scale": [1, 2]}, "income_scale is given for 2"),
        ({"aggregate_rates": [[-1, 1]]}, "aggregate_rates"),
    ],
)
def test_bad_input_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        BondEconomy(**given)


def test_a_limit_just_inside_the_natural_one_is_solved():
    solution = granular.solve(BondEconomy(n_groups=2, coupon=0.29))
    assert 0 < solution.policies["consumption"].min() <= 0.6 - 2 * 0.29 + 1e-12


# Storage and the command


def test_a_saved_solution_comes_back_whole(tmp_path):
    solution = solved("rates move")
    solution.save(tmp_path)
    loaded = granular.load(tmp_path)
    assert loaded.economy == solution.economy
    assert loaded.to_frame().equals(solution.to_frame())
    assert abs(loaded.generator() - solution.generator()).max() < 1e-14


@pytest.mark.parametrize("n_groups", [3, 4])
def test_a_checkpoint_resumes(tmp_path, n_groups):
    direct = solved(n_groups=n_groups)
    options = {"checkpoint": tmp_path, "tolerance": 1e-11}
    with pytest.raises(granular.ConvergenceError):
        granular.solve(direct.economy, max_iterations=direct.iterations - 3, **options)
    with pytest.warns(granular.AccuracyWarning, match="Not converged"):
        partial = granular.load(tmp_path).history
    resumed = granular.solve(direct.economy, resume=True, **options)
    assert resumed.history[: len(partial)] == partial
    assert resumed.history[len(partial)].residual < 1e-4  # It did not start again.
    np.testing.assert_allclose(resumed.values, direct.values, atol=1e-9, rtol=0)
    np.testing.assert_allclose(resumed.prices["price"], direct.prices["price"], atol=1e-8)


def test_the_command_writes_distributions_and_figures(command, tmp_path):
    status, out, _ = command("solve", "bonds", "--set", "n_groups=3", "--out", tmp_path, "--json")
    summary = json.loads(out)
    assert (status, summary["model"], summary["states"]) == (0, "bonds", 120)
    assert summary["moments"]["mean_price"] == pytest.approx(0.3078910, abs=1e-7)
    assert {path.name for path in tmp_path.glob("*.png")} == {"market.png", "holdings.png"}
    table = pd.read_csv(tmp_path / "distributions.csv", index_col="variable")
    totals = table["probability"].groupby("variable").sum().to_dict()
    assert totals == pytest.approx(dict.fromkeys(["price", "bond_yield", "volume", "bonds"], 1))
    idle = table["probability"][table["value"].isna()].to_dict()
    assert idle == pytest.approx(dict.fromkeys(["price", "bond_yield"], 1 - 0.8836341), abs=1e-7)
    assert "price, given trade" in command("show", tmp_path)[1]
    status, _, err = command("solve", "bonds", "--set", "min_bonds=-31")
    assert (status, "= -30" in err) == (2, True)


def test_an_economy_that_never_trades_is_reported(command, tmp_path):
    settings = ("--set", "n_groups=2", "--set", "min_bonds=-1", "--set", "income=[1, 1]")
    status, out, _ = command("solve", "bonds", *settings, "--out", tmp_path, "--json")
    assert (status, json.loads(out)["converged"]) == (0, True)
    solution = granular.load(tmp_path)
    assert not solution.prices["trade"].any()
    p = np.full((len(solution.histograms), 1), 1 / len(solution.histograms))
    found = granular.marginal_distribution(solution, "price", bins=3, distribution=p)
    assert (found.index.isna().tolist(), found.sum()) == ([True], pytest.approx(1))


# Analysis, where some states have no price


def test_prices_are_described_given_trade():
    solution, twin = solved(), twin_of("default")
    trade = ~np.isnan(twin.price)
    p, price = twin.stationary[trade], twin.price[trade]
    deviation = np.cov(price, aweights=p, ddof=0) ** 0.5
    assert granular.moments(solution)["sd_price"] == pytest.approx(deviation)
    for bins in (None, 7):
        found = granular.marginal_distribution(solution, "price", bins=bins)
        assert np.flatnonzero(found.index.isna()).tolist() == [len(found) - 1]
        assert (found.iloc[-1], found.sum()) == pytest.approx((1 - p.sum(), 1))


def test_the_distribution_of_a_groups_own_variable():
    solution, twin = solved("incomes move"), twin_of("incomes move")
    held = pd.Series(twin.stationary).groupby([bonds[0] for bonds, *_ in twin.states]).sum()
    found = granular.marginal_distribution(solution, "bonds", across="groups")
    assert found.to_dict() == pytest.approx(held.to_dict(), abs=1e-8)
    found = granular.marginal_distribution(solution, "consumption", across="groups")
    assert found @ found.index**2 == pytest.approx(twin.stationary @ twin.consumption[:, 0] ** 2)
    assert granular.marginal_distribution(solution, "bonds").to_dict() == pytest.approx({0: 1})
    prices = (
        granular.marginal_distribution(solution, "price", across=x) for x in ("groups", "states")
    )
    pd.testing.assert_series_equal(*prices)
    with pytest.raises(InputError, match="Did you mean 'groups'"):
        granular.marginal_distribution(solution, "bonds", across="group")


def test_paths_leave_out_what_some_states_lack():
    solution = solved()
    path = granular.expected_path(solution, [1.5], histogram=solution.histograms[7], state=0)
    p = expm(1.5 * solution.generator(aggregate=True).toarray())[7]
    assert path["volume"].item() == pytest.approx(p @ solution.series("volume")[:, 0])
    assert set(solution.reported) - set(path) == {"price", "bond_yield"}
    assert granular.autocorrelation(solution, [0.5]).notna().all(axis=None)
    with pytest.raises(InputError, match="price is not defined in every state"):
        granular.expected_path(solution, [1], variables="price")


def test_a_simulation_trades_as_often_as_it_should():
    path, found = granular.simulate(solved(), 20_000, seed=1), granular.moments(solved())
    assert path["price"].isna().equals(path["trade"] == 0)
    for name in ("trade", "debt", "volume"):
        mean = np.average(path[name], weights=path["duration"])
        assert mean == pytest.approx(found[f"mean_{name}"], rel=0.03)


def test_figures_show_the_distributions():
    solution = solved()
    figures = granular.bond_figures(solution)
    for ax in figures["market"].axes:
        *bars, idle = (bar.get_height() for bar in ax.patches)
        assert idle == pytest.approx(100 - 88.36341, abs=1e-5)
        assert 99.8 <= sum(bars) + idle <= 100 + 1e-9
    held = granular.marginal_distribution(solution, "bonds", across="groups")
    heights = [bar.get_height() for bar in figures["holdings"].axes[0].patches]
    assert heights == pytest.approx(list(100 * held))
    with pytest.raises(InputError, match="not of a CapitalEconomy"):
        granular.bond_figures(granular.solve(granular.CapitalEconomy(n_groups=2)))


@pytest.mark.parametrize("changes", [{}, {"risk_aversion": 5}])
def test_rough_early_solves_do_not_derail_the_market(changes):
    assert granular.solve(BondEconomy(n_groups=8, **changes), threads=2).iterations < 35
