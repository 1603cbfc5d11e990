"""Scores of a solution that is spread over ranks, against those of one process."""

import json
import sys
from pathlib import Path

import pytest

import granular
from tests.granular.mpi.launching import GRANULAR, run, solving

pytestmark = pytest.mark.mpi

OWN = """
from mpi4py import MPI

def thrifty(states):
    return 0.95 * states["income"]

def lopsided(states):
    return states["income"] / (1 / (1 - MPI.COMM_WORLD.rank))

def ragged(states):
    return states["income"][MPI.COMM_WORLD.rank :]
"""


def assert_same_scores(found, expected):
    assert list(found) == list(expected)
    for method, row in expected.items():
        assert found[method]["status"] == row["status"], found[method]["message"]
        numbers = {k: x for k, x in row.items() if isinstance(x, float) and x == x}
        del numbers["seconds"]
        assert {k: found[method][k] for k in numbers} == pytest.approx(numbers, rel=1e-3, abs=1e-6)
        assert found[method]["claim"].keys() <= row["claim"].keys()
        if "R^2" in row["claim"]:
            assert found[method]["claim"]["R^2"] == pytest.approx(row["claim"]["R^2"], abs=1e-6)


@pytest.mark.parametrize(
    ("model", "methods"),
    [
        ("capital", "exact,projection,krusell-smith,rtm,mean-field,linear,oblivious,hand-to-mouth"),
        ("bonds", "exact,projection"),
        ("quality-ladder", "exact,projection,krusell-smith,oblivious"),
    ],
)
def test_ranks_score_as_one_process_does(model, methods):
    options = ("--set", "n_groups=3", "--methods", methods, "--json")
    out, _ = run(*GRANULAR, "compare", model, *options, ranks=2)
    economy = granular.economies.MODELS[model](n_groups=3)
    expected = granular.compare(economy, methods.split(",")).scores
    assert {row["status"] for row in expected.values()} == {"ok"}
    assert_same_scores(json.loads(out)["scores"], expected)


def test_a_saved_solution_is_scored_and_a_failure_on_one_rank_gets_its_row():
    Path("own.py").write_text(OWN)
    run(*solving("--out", "exact"))
    methods = ("--methods", "own.py:lopsided,own.py:ragged,own.py:thrifty")
    out, err = run(*GRANULAR, "compare", "exact", *methods, "--out", "out", "--json", ranks=2)
    scores = json.loads(out)["scores"]
    assert "On rank 1: ZeroDivisionError" in scores.pop("lopsided")["message"]
    assert "this rank's slice" in scores.pop("ragged")["message"]
    thrifty = {"thrifty": lambda states: 0.95 * states["income"]}
    assert_same_scores(scores, granular.compare(granular.load("exact"), thrifty).scores)
    assert err.count("Saved to") == 1
    assert Path("out/errors.png").exists()


def test_evaluate_takes_slices():
    code = (
        "import granular; from mpi4py import MPI; comm = MPI.COMM_WORLD\n"
        "economy = granular.CapitalEconomy(n_groups=3); s = granular.solve(economy, comm=comm)\n"
        "for found in (granular.evaluate(s, s.policies),"
        " granular.evaluate(economy, s.policies, comm=comm)):\n"
        "    assert len(found.values) < 248 and abs(found.values - s.values).max() < 1e-7\n"
        "    assert abs(found.regret).max() < 1e-7"
    )
    run(sys.executable, "-c", code, ranks=2)
