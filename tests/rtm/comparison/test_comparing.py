import json

import numpy as np
import pandas as pd
import pytest

import rtm
from common.cli.commands import run
from rtm.cli.commands import program
from rtm.comparison import comparing
from rtm.models import BrockMirman, KrusellSmith, RbcIrreversible

GROWTH = BrockMirman(n_A=3, width_A=1)


@pytest.fixture(scope="module")
def exact():
    states = GROWTH.shocks().simulate(300, seed=100, start=0)
    capital = [GROWTH.steady_guess()["K"]]
    for productivity in GROWTH.shocks()["A"][states[:-1]]:
        capital.append(0.33 * 0.96 * productivity * capital[-1] ** 0.33)
    return pd.DataFrame({"state": states, "K": capital})


def test_all_that_apply_are_scored_against_the_closed_form():
    board = rtm.compare(GROWTH, periods=300)
    errors = board.to_frame()["path_error_max"]
    assert list(errors.index) == ["rtm", "linear", "foresight", "time-iteration"]
    assert max(errors["rtm"], errors["time-iteration"]) < 1e-6 < errors["linear"] < 1e-2
    assert "closed form" in board.to_latex()


def test_the_scores_of_a_known_error(exact):
    steady = exact["K"][0]
    shifted = exact.assign(K=exact["K"] + 0.01 * steady).rename(columns=str.swapcase)
    scores = rtm.compare(GROWTH, "rtm", periods=300, paths={"mine": shifted}).scores
    mine = scores["mine"]
    assert [mine["path_error_max"], mine["path_error_rms"]] == pytest.approx([0.01, 0.01])
    assert mine["mean_squared_difference"] == pytest.approx((0.01 * steady) ** 2)
    assert mine["mean_K"] - scores["rtm"]["mean_K"] == pytest.approx(0.01 * steady, rel=1e-4)
    assert mine["consistency_rms"] > 1e-3 > 1e-6 > scores["rtm"]["consistency_max"]
    assert mine["seconds"] is None


def test_time_iteration_is_the_benchmark_at_a_kink():
    board = rtm.compare(RbcIrreversible(n_A=3, width_A=1), ["rtm", "foresight"], periods=600)
    assert 0 < board.scores["rtm"]["path_error_max"] < 1e-4
    assert board.scores["foresight"]["path_error_max"] > 1e-2
    assert "time iteration, whose own error" in str(board)


def test_without_a_benchmark_the_table_says_so():
    board = rtm.compare(KrusellSmith(), ["rtm", "krusell-smith"], periods=300)
    assert "No benchmark is exact" in str(board)
    assert board.scores["rtm"]["path_error_max"] == 0
    rival = board.scores["krusell-smith"]
    assert 0 < rival["path_error_max"] < 2e-3
    assert rival["den_haan_max"] == pytest.approx(rival["claim"]["Den Haan"])
    assert rival["euler_mean_log10"] < -4


def test_a_method_that_turns_out_not_to_apply_is_left_out_with_its_reason(monkeypatch):
    def refuse(model):
        raise rtm.InputError("It has a kink.")

    monkeypatch.setattr(comparing, "linearise", refuse)
    board = rtm.compare(GROWTH, periods=300)
    assert "linear" not in board.scores
    assert "Left out, linear: It has a kink." in str(board)
    assert rtm.compare(GROWTH, "linear", periods=300).scores["linear"]["status"] == "failed"


def test_own_functions_get_a_row_each(exact):
    methods = {"right": lambda model, states: exact, "short": lambda model, states: exact[:9]}
    scores = rtm.compare(GROWTH, methods, periods=300).scores
    assert scores["right"]["path_error_max"] < 1e-9
    assert "has 9 periods" in scores["short"]["message"]


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x[:-1], "299 periods, but the shock path has 300"),
        (lambda x: x.assign(state=2 - x["state"]), "follows other shocks"),
        (lambda x: x.assign(state=x["state"] + 1), "from zero"),
        (lambda x: x.rename(columns={"K": "capital"}), "column named K"),
        (lambda x: x.assign(K=np.nan), "finite number|K is empty"),
    ],
)
def test_bad_paths_are_refused(exact, tmp_path, as_file, spoil, message):
    spoil(exact).to_csv(file := tmp_path / "mine.csv", index=False)
    with pytest.raises(rtm.InputError, match=message):
        rtm.compare(GROWTH, periods=300, paths={"mine": file if as_file else spoil(exact)})


@pytest.mark.parametrize(
    ("method", "message"), [("krusell-smith", "needs heterogeneous"), ("liner", "mean 'linear'")]
)
def test_bad_methods_are_refused(method, message):
    with pytest.raises(rtm.InputError, match=message):
        rtm.compare(GROWTH, method, periods=300)


def test_the_command_scores_a_file(exact, tmp_path, capsys):
    exact.rename(columns=str.swapcase).to_csv(file := tmp_path / "dynare.csv", index=False)
    model = ["brock-mirman", "--set", "n_A=3", "--set", "width_A=1", "--methods", "rtm,foresight"]
    files = ["--shocks", str(file), "--path", str(file), "--out", str(tmp_path / "out")]
    with pytest.raises(SystemExit) as exit:
        run(program, ["compare", *model, *files, "--json"])
    scores = json.loads(capsys.readouterr().out)["scores"]
    assert (exit.value.code, list(scores)) == (0, ["rtm", "foresight", "dynare"])
    assert scores["dynare"]["path_error_max"] < 1e-9
    written = {x.name for x in (tmp_path / "out").iterdir()}
    assert {"scores.csv", "scores.tex", "errors.png", "cost.png"} <= written


def test_a_path_dated_at_the_end_of_the_period_is_pointed_out(exact):
    paths = {"right": exact, "early": exact.assign(K=exact["K"].shift(-1).ffill())}
    scores = rtm.compare(GROWTH, "rtm", periods=300, paths=paths).scores
    assert "end of each period" in scores["early"]["message"]
    assert not scores["right"]["message"]


def test_figures_when_the_only_path_error_has_no_time(tmp_path):
    rough = rtm.solve(KrusellSmith(), periods=300).paths[["K"]].round(1)
    board = rtm.compare(KrusellSmith(), "rtm", periods=300, paths={"rough": rough})
    board.save(tmp_path)
    assert "taken on trust" in board.scores["rough"]["message"]
    assert [x.get_ylabel() for x in board.figures()["cost"].axes] == ["consistency rms"]


@pytest.mark.filterwarnings("ignore::rtm.AccuracyWarning")
def test_global_methods_get_a_true_error_at_tiny_shocks():
    model, methods = rtm.models.CorporateCash(n_z=5, n_cash=30), ["rtm", "krusell-smith"]
    board = rtm.compare(model, methods, periods=300)
    ours, rival = (board.scores[name]["tiny_shock_error"] for name in methods)
    assert ours < 2e-3 < rival
    assert "tiny_shock_error is a true error" in str(board)
    assert (
        "tiny_shock_error"
        not in rtm.compare(model, "rtm", periods=60, tiny_shocks=False).scores["rtm"]
    )
