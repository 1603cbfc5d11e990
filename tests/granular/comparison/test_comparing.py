import json

import numpy as np
import pytest

import granular
from granular import CapitalEconomy, InputError
from granular.comparison.methods.registry import METHODS

THREE = CapitalEconomy(n_groups=3)
SMALL = ("capital", "--set", "n_groups=2")


@pytest.fixture(scope="module")
def near_log():
    sweep = {"risk_aversion": [1 - 1e-6, 1, 1 + 1e-6]}
    return granular.study(CapitalEconomy(n_groups=2), sweep).set_index("method")


@pytest.mark.parametrize("method", METHODS)
def test_regret_is_not_negative_and_scores_are_continuous_through_log_utility(near_log, method):
    rows = near_log.loc[method]
    assert set(rows["status"]) == {"ok"}, rows["message"].tolist()
    assert (rows["mean_regret"] > -1e-9).all()
    scores = rows[["mean_regret", "max_regret", "consumption_error", "total_variation", "welfare"]]
    np.testing.assert_allclose(scores.iloc[[0, 2]], scores.iloc[[1, 1]], rtol=1e-2, atol=1e-8)


def test_names_and_functions_are_scored_and_failures_reported():
    methods = {
        "too much": lambda states: -states["income"],
        "forgetful": lambda states: None,
        "mine": lambda states: granular.Approximation(states["income"], {"R^2": 1}, 5),
        "floor": "hand-to-mouth",
        "exact": "exact",
    }
    scores = granular.compare(THREE, methods).scores
    assert [row["status"] for row in scores.values()] == ["infeasible", "failed", "ok", "ok", "ok"]
    for label in ("mine", "floor"):
        assert scores[label]["mean_regret"] == pytest.approx(0.06127798, abs=1e-8)
    assert (scores["mine"]["claim"], scores["mine"]["unknowns"]) == ({"R^2": 1}, 5)
    assert abs(scores["exact"]["max_regret"]) < 1e-9


def test_the_curve_shows_the_error_at_each_level_of_capital():
    exact = granular.solve(THREE)

    def off_when_poor(states):
        # Only where a little more consumption asks for no barred move.
        poor = (states["Kbar"] < 2) & (states["level"] > 0)
        return exact.policies["consumption"] * np.where(poor, 1.01, 1)

    x, y = granular.compare(exact, off_when_poor).figures()["errors"].axes[0].lines[0].get_data()
    assert 0.005 < np.nanmax(y) < 0.0101
    assert np.isnan(y[np.array(x) > 2.15]).all()


def test_an_unconverged_benchmark_is_refused():
    with pytest.warns(granular.AccuracyWarning):
        rough = granular.solve(THREE, max_iterations=1, strict=False)
    with pytest.raises(InputError, match="no benchmark"):
        granular.compare(rough, ["hand-to-mouth"])


def test_a_case_too_large_to_solve_gets_rows():
    table = granular.study(THREE, {"n_groups": [3, 500]}, ["hand-to-mouth"])
    assert list(table["status"]) == ["ok", "benchmark failed"]


def test_compare_command(command, tmp_path):
    (tmp_path / "chatty.py").write_text("def mine(s):\n    print('hi')\n    return s['income']\n")
    methods, out = f"projection,{tmp_path}/chatty.py:mine", tmp_path / "out"
    status, printed, _ = command("compare", *SMALL, "--methods", methods, "--out", out, "--json")
    scores = json.loads(printed)["scores"]
    assert status == 0
    assert scores["projection"]["consumption_error"] < scores["mine"]["consumption_error"]
    assert {"scores.csv", "scores.tex", "errors.png", "cost.png"} < {x.name for x in out.iterdir()}
    restricted = command("compare", *SMALL, "--methods", "exact", "--restrict", "capital=1:3.5")
    assert "restricted to 1 <= mean capital" in restricted[1]


def test_study_command_resumes(command, tmp_path):
    study = ("study", *SMALL, "--methods", "projection,hand-to-mouth", "--out", tmp_path)
    assert "projection" in command(*study, "--sweep", "n_groups=[2]")[1]
    wider = json.loads(command(*study, "--sweep", "n_groups=[2, 3]", "--json")[1])
    assert wider["reused"] == 2
    assert wider["rows"][3]["mean_regret"] == pytest.approx(0.06127798, abs=1e-8)
    limited = command(*study, "--sweep", "n_groups=[2]", "--restrict", "capital=1:3.5", "--json")
    assert json.loads(limited[1])["reused"] == 0


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (("compare", "capital", "--methods", "krusel-smith"), "Did you mean 'krusell-smith'"),
        (("compare", "capital", "--methods", "missing.py:f"), "no such file"),
        (("study", "capital", "--sweep", "n_groups=2,3"), "takes a list"),
        (("study", "capital", "--sweep", "n_group=[2]"), "n_groups"),
    ],
)
def test_bad_input_has_status_2(command, args, message):
    status, _, error = command(*args)
    assert status == 2
    assert message in error
