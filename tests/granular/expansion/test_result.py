import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import granular
from granular import CapitalEconomy
from granular.expansion.long_run import _drift
from tests.granular.fishery import Fishery

EXAMPLES = Path(__file__).parents[3] / "examples"
CROWD = [0, 0, 0, 0, 1, 1, 2, 1]


@pytest.fixture(scope="module")
def exact():
    return granular.solve(CapitalEconomy(n_groups=5))


@pytest.fixture(scope="module")
def found(exact):
    return granular.expand(exact.economy, paths=400)


def assert_agree(found, truth):
    assert found.moments.keys() == found.standard_errors.keys() == truth.keys()
    for name, value in truth.items():
        assert abs(found.moments[name] - value) <= 4 * found.standard_errors[name] + 1e-9, name
    first = next(iter(truth))
    assert found.standard_errors[first] < 0.02 * abs(truth[first])


def test_moments_are_the_exact_ones_within_their_errors(found, exact):
    assert_agree(found, granular.moments(exact))
    assert found.settled
    assert not found.warnings


def test_the_error_is_stated_three_ways(found, exact):
    scores = granular.score(granular.methods.expansion, exact)
    assert (found.small_groups, found.small_regret) == (5, pytest.approx(scores["mean_regret"]))
    assert found.small_regret < found.hjb_error / 1000
    assert scores["consumption_error"] < found.degree_change < found.hjb_error < 1e-3


def test_values_policies_and_prices_at_a_histogram(found, exact):
    ours, theirs = (x.lookup(CROWD, 1, level=2, employed=1) for x in (found, exact))
    del ours["histogram"], theirs["histogram"]
    assert ours == pytest.approx(theirs, abs=5e-4)
    assert len(found.to_frame([CROWD, [1, 0, 0, 0, 4, 0, 0, 0]])) == 2 * (4 + 2)
    for histogram, message in (([5, 0, 0, 0, 0, 0, 0, 0], "rule out"), ([1] * 8, "holds 8 groups")):
        with pytest.raises(granular.InputError, match=message):
            found.lookup(histogram, 0)


@pytest.mark.parametrize("histogram", [None, CROWD])
def test_responses_are_the_exact_ones_within_their_errors(found, exact, histogram):
    shock = {
        "from_state": 1,
        "to_state": 0,
        "histogram": histogram,
        "variables": ["capital", "wage"],
    }
    ours = found.impulse_response([3, 0, 1], paths=4000, **shock)
    truth = granular.impulse_response(exact, [3, 0, 1], **shock)
    for name in truth:
        assert (abs(ours[name] - truth[name]) <= 4 * ours[f"se_{name}"] + 1e-12).all()
    assert ours["se_capital"][1] < abs(truth["capital"][1]) / 3


@pytest.mark.parametrize(("name", "across"), [("capital", "groups"), ("n_unemployed", "states")])
def test_distributions_are_the_exact_ones_within_their_errors(found, exact, name, across):
    ours = found.distribution(name, across=across)
    truth = granular.marginal_distribution(exact, name, across=across)[ours.index]
    assert (abs(ours["probability"] - truth) <= 4 * ours["standard_error"] + 2e-4).all()
    assert found.distribution("consumption", bins=7)["probability"].sum() == pytest.approx(1)


def test_the_seed_fixes_a_path(found):
    first, again, other = (found.simulate(10, seed=s, histogram=CROWD, state=0) for s in (0, 0, 1))
    assert first.equals(again)
    assert not first.equals(other)
    assert (first["histogram"][0], first["state"][0]) == (tuple(CROWD), 0)
    levels = found.economy.buckets()["capital"]
    assert first["capital"].to_numpy() == pytest.approx(
        np.array(list(first["histogram"])) @ levels / 5
    )


def test_what_is_saved_is_loaded(found, tmp_path):
    found.save(tmp_path)
    loaded = granular.load(tmp_path)
    assert (repr(loaded), loaded.moments, loaded.options) == (
        repr(found),
        found.moments,
        found.options,
    )
    assert loaded.simulate(3).equals(found.simulate(3))


def test_a_users_economy_is_loaded_only_if_it_is_unchanged(tmp_path, monkeypatch):
    granular.expand(Fishery(), paths=50).save(tmp_path)
    assert granular.load(tmp_path, economy=Fishery()).settled
    monkeypatch.setattr(Fishery, "prices", lambda _, x: {"catch": x["stock"]})
    with pytest.raises(granular.StorageError, match="has changed"):
        granular.load(tmp_path, economy=Fishery())


def test_a_large_error_gets_a_warning():
    with pytest.warns(granular.AccuracyWarning, match="error is large: its HJB error"):
        granular.expand(granular.EntrepreneurEconomy(n_groups=3), degree=1, paths=50)


def test_a_simulation_that_has_not_settled_gets_a_warning():
    with pytest.warns(granular.AccuracyWarning, match="has not settled.*own level of capital"):
        assert not granular.expand(CapitalEconomy(n_groups=3), paths=50, horizon=0.5).settled
    noise = np.random.default_rng(0).normal(size=(50, 30))
    assert _drift("x", noise, noise, 10) is None
    assert "still moves" in _drift("x", noise, noise + np.linspace(0, 1, 30), 10)


def test_the_command_reports_saves_and_shows(command, tmp_path):
    options = (
        "--set",
        "n_groups=30",
        "--set",
        "max_unemployed=10",
        "--paths",
        "16",
        "--degree",
        "2",
    )
    status, printed, _ = command("expand", "capital", *options, "--json", "--out", tmp_path)
    result = json.loads(printed)
    assert status == 0
    assert result["moments"].keys() == result["standard_errors"].keys()
    assert 0 < result["small_regret"] < result["hjb_error"] < 1e-3 < result["seconds"]
    names = {"moments.csv", "distributions.png", "path.png", "policy.png", "response.png"}
    assert names < {file.name for file in tmp_path.iterdir()}
    assert "true regret with 7 groups" in command("show", tmp_path)[1]
    assert command("expand", "capital", "--samples", "10")[0] == 2


def test_an_economy_too_large_to_solve_is_pointed_here():
    with pytest.raises(granular.TooLargeError, match="granular expand"):
        granular.solve(CapitalEconomy(n_groups=1000))


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda: runpy.run_path(EXAMPLES / "adjustment_cost.py")["AdjustmentCost"](),
        lambda: runpy.run_path(EXAMPLES / "quality_ladder.py")["QualityLadder"](),
        lambda: Fishery(n_groups=6),
        lambda: granular.QualityLadder(n_groups=5),
        lambda: granular.BondEconomy(n_groups=4, min_bonds=-1),
        lambda: CapitalEconomy(n_groups=16),
    ],
    ids=["adjustment cost", "research", "fishery", "ladder", "bonds", "sixteen groups"],
)
def test_moments_of_other_economies_are_the_exact_ones_within_their_errors(build):
    economy = build()
    assert_agree(granular.expand(economy), granular.moments(granular.solve(economy)))


@pytest.mark.slow
def test_forty_groups_agree_with_the_ladder():
    found = granular.expand(CapitalEconomy(n_groups=40))
    error = found.standard_errors["mean_capital"]
    assert abs(found.moments["mean_capital"] - 2.3708) < 3 * error < 0.02


@pytest.mark.slow
def test_many_groups_approach_the_mean_field_limit():
    economy = CapitalEconomy(n_groups=2000, productivity=[1.2])
    limit, found = granular.methods.mean_field_limit(economy), granular.expand(economy)
    error = found.standard_errors["mean_capital"]
    assert abs(found.moments["mean_capital"] - limit.aggregates["Kbar"]) < 3 * error < 0.02
    counts = np.round(2000 * limit.distribution)
    counts[-1] += 2000 - counts.sum()
    consumption = found.to_frame(counts)["consumption"].to_numpy()
    assert consumption == pytest.approx(limit.policy["consumption"], rel=2e-3)
