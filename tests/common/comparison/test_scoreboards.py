"""Scoreboards and studies on a toy: methods guess the square of a number."""

import csv
import os
import sys
import warnings
from functools import partial

import numpy as np
import pytest

from common.comparison.contest import Attempt, Terms, label_methods
from common.comparison.scoreboard import hold
from common.comparison.study import conduct, share_out
from common.errors import (
    AccuracyWarning,
    ConvergenceError,
    InfeasibleError,
    InputError,
    StorageError,
)
from common.parameters.declaring import Parameters
from common.parameters.description import identity
from common.saving import storage

TERMS = Terms("Squares", None, ["error"], ["error"], ("x", "error"))


class Toy(Parameters):
    x: float = 2.0
    shift: float = 0.0


class Square:
    terms = TERMS

    def __init__(self, toy):
        self.toy = toy

    def run(self, method):
        return Attempt(method(self.toy.x), {"R^2": 0.99999})

    def judge(self, result):
        error = abs(result - self.toy.x**2 - self.toy.shift)
        return {"error": error}, ([0, 1], [error, error])


class Squares:
    def __init__(self, stop_at=None):
        self.solved, self.stop_at = [], stop_at

    def key(self):
        return "squares"

    def terms(self, model):
        return TERMS

    def size(self, model):
        return model.x

    def prepare(self, model):
        if model.x == self.stop_at:
            raise KeyboardInterrupt
        self.solved.append(model.x)
        if model.x < 0:
            raise ConvergenceError("No benchmark here.")
        return Square(model)


def double(x):
    return 2 * x


def raising(error):
    def method(x):
        raise error

    return method


def test_failures_get_rows_and_the_rest_go_on():
    methods = {
        "bug": raising(KeyError("k")),
        "slow": raising(ConvergenceError("Too slow.")),
        "wild": raising(InfeasibleError("Negative.")),
        "uneasy": lambda x: warnings.warn("Coarse grid.", stacklevel=1) or 9,
        "double": double,
    }
    board = hold(Square(Toy(x=3)), methods)
    table = board.to_frame()
    assert list(table["status"]) == ["failed", "not converged", "infeasible", "ok", "ok"]
    assert table.loc["double", ["error", "claim: R^2"]].tolist() == [3, 0.99999]
    for text in ("KeyError: 'k'", "Too slow.", "Coarse grid.", "0.999990", "No benchmark is exact"):
        assert text in str(board)
    assert "No benchmark is exact" in board.to_latex()


def test_labels_stay_text(tmp_path):
    hold(Square(Toy(x=3)), {"=1+1": double, r"[a]_50% & $\bad$": double}).save(tmp_path)
    with (tmp_path / "scores.csv").open() as file:
        assert [row["method"] for row in csv.DictReader(file)] == ["'=1+1", r"[a]_50% & $\bad$"]
    assert r"{[}a]\_50\% \& \$\textbackslash{}bad\$ &" in (tmp_path / "scores.tex").read_text()
    assert {file.name for file in tmp_path.glob("*.png")} == {"errors.png", "cost.png"}


@pytest.mark.parametrize("methods", [[], [double, double], [3], 3])
def test_unusable_methods_are_refused(methods):
    with pytest.raises(InputError):
        label_methods(methods, str)


@pytest.mark.parametrize("ours", [False, True])
def test_other_folders_are_left_alone(tmp_path, ours):
    if ours:
        storage.save(tmp_path, kind="granular", metadata={}, arrays={"v": np.ones(2)})
    else:
        (tmp_path / "thesis.tex").write_text("mine")
    before = sorted(tmp_path.iterdir())
    with pytest.raises(StorageError):
        hold(Square(Toy()), {"double": double}).save(tmp_path)
    with pytest.raises(StorageError):
        conduct(Squares(), Toy(), {"x": [1]}, {"double": double}, tmp_path)
    assert sorted(tmp_path.iterdir()) == before


def test_a_study_resumes_and_reuses_only_what_is_unchanged(tmp_path):
    def solved(model, method, subject=None):
        subject = subject or Squares()
        study = conduct(subject, model, {"x": [1, 3, 4]}, {"m": method}, tmp_path)
        return subject.solved, study.to_frame()["error"].tolist()

    with pytest.raises(KeyboardInterrupt):
        solved(Toy(), double, Squares(stop_at=1))
    assert solved(Toy(), double) == ([1], [1, 3, 8])
    assert solved(Toy(shift=1), double) == ([4, 3, 1], [0, 4, 9])
    assert solved(Toy(), lambda x: 3 * x) == ([4, 3, 1], [2, 0, 4])
    for file in (tmp_path / "cases").iterdir():
        file.write_text("{")
    with pytest.warns(AccuracyWarning, match="run again"):
        assert solved(Toy(), double) == ([4, 3, 1], [1, 3, 8])


def test_a_failed_benchmark_gets_rows_and_is_tried_again(tmp_path):
    for expected in ([3, 3, -1, -1], [-1, -1]):
        subject, sweep = Squares(), {"x": [-1, 3], "shift": [0, 1]}
        table = conduct(subject, Toy(), sweep, {"double": double}, tmp_path).to_frame()
        assert subject.solved == expected
        assert list(table["status"]) == ["benchmark failed"] * 2 + ["ok"] * 2
    assert (tmp_path / "error.png").exists()


def test_a_method_with_hidden_state_is_not_kept(tmp_path):
    generator = np.random.default_rng(0)
    with pytest.warns(AccuracyWarning, match="not kept"):
        conduct(Squares(), Toy(), {"x": [1]}, {"m": lambda x: generator.random()}, tmp_path)
    assert not (tmp_path / "cases").exists()


@pytest.mark.parametrize(
    "source",
    [
        "def f(x): return x * {}",
        "def f(x, *, a={}): return x * a",
        "A = dict(a=np.array([{}]))\ndef f(x): return [A['a'] for _ in x]",
        "def g(x): return g(x - {})\ndef f(x): return g(x)",
        "f = partial(np.clip, a_max={})",
        "class F:\n def __init__(s, a): s.a = a\n def __call__(s, x): return s.a\nf = F({})",
        "class F(Parameters):\n def g(s): return {}\nf = F()",
        "def f(x): return f.a * x\nf.a = {}",
        "class F:\n model_a = {}\nf = F()",
        "class F:\n def __init__(s, a): s.a, s.__wrapped__ = a, abs\nf = F({})",
    ],
)
def test_identity_follows_what_a_method_uses(source):
    def build(value):
        scope = {"__name__": "mine", "np": np, "partial": partial, "Parameters": Parameters}
        exec(source.format(value), scope)
        return identity(scope["f"])

    assert build(2) == build(2) != build(3)


def test_a_function_hidden_in_a_ufunc_has_no_identity():
    assert identity(np.frompyfunc(double, 1, 1)) is None is not identity(np.exp)


@pytest.mark.parametrize("sweep", [{}, {"x": []}, {"x": 3}, {"y": [1]}, {"x": [1, "a"]}])
def test_a_bad_sweep_is_refused_before_any_work(sweep):
    subject = Squares()
    with pytest.raises(InputError):
        conduct(subject, Toy(), sweep, {"double": double})
    assert not subject.solved


def test_work_is_shared_largest_first():
    assert share_out({0: 1, 1: 2, 2: 9, 3: 4}, 2) == [[2], [3, 1, 0]]


def test_identity_follows_an_import_inside_a_function(tmp_path, monkeypatch):
    def method(x):
        from tastes import SHARE

        return SHARE * x

    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for share in ("0.8", "0.85", "0.8"):
        (tmp_path / "tastes.py").write_text(f"SHARE = {share}")
        monkeypatch.setattr("sys.dont_write_bytecode", True)
        monkeypatch.delitem(sys.modules, "tastes", raising=False)
        found.append(identity(method))
    assert found[0] == found[2] != found[1]


@pytest.mark.parametrize(
    "method", [lambda x: eval("x"), lambda x: globals()["A"], lambda x: os.getenv("SHARE")]
)
def test_code_that_reaches_what_it_does_not_name_has_no_identity(method):
    assert identity(method) is None


def test_a_row_is_reused_only_while_the_files_that_it_read_are_the_same(tmp_path):
    file = tmp_path / "share.txt"
    methods = {"reads": lambda x: float(np.loadtxt(file)) * x, "double": double}
    reused = []
    for share in ("0.8", "0.8", "0.9"):
        file.write_text(share)
        reused.append(conduct(Squares(), Toy(), {"x": [1, 2]}, methods, tmp_path / "out").reused)
    assert reused == [0, 4, 2]
