"""Studies on two ranks. This process itself never starts MPI."""

import json
import sys

import pandas as pd
import pytest

import granular
from tests.granular.mpi.launching import GRANULAR, SCRIPTS, run

pytestmark = pytest.mark.mpi
METHODS = ["projection", "hand-to-mouth"]


def test_two_ranks_agree_with_one_process_which_reuses_their_rows(tmp_path):
    options = ("--groups", 2, 3, "--methods", *METHODS, "--out", tmp_path)
    printed, _ = run(sys.executable, SCRIPTS / "study.py", *options, ranks=2)
    assert printed.count("Saved to") == 1
    shared = pd.read_csv(tmp_path / "study.csv")
    study = (granular.CapitalEconomy(), {"n_groups": [2, 3], "risk_aversion": [1, 3]}, METHODS)
    assert list(shared["mean_regret"]) == pytest.approx(list(granular.study(*study)["mean_regret"]))
    # A row that was run again would have another time.
    again = granular.study(*study, folder=tmp_path)
    assert list(again["seconds"]) == pytest.approx(list(shared["seconds"]), rel=1e-9)


def test_the_command_gives_each_rank_its_own_cases(tmp_path):
    (tmp_path / "who.py").write_text(
        "import granular\nfrom mpi4py import MPI\n"
        "def who(s): return granular.Approximation(s['income'], {'rank': MPI.COMM_WORLD.rank})"
    )
    options = ("--sweep", "n_groups=[1, 2, 3]", "--methods", "who.py:who", "--json")
    printed, _ = run(*GRANULAR, "study", "capital", *options, ranks=2, cwd=tmp_path)
    assert [row["claim"]["rank"] for row in json.loads(printed)["rows"]] == [1, 1, 0]
