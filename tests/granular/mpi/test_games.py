"""Common shocks, entry and acceleration under mpiexec, against the local back end."""

import json

import pytest

import granular
from tests.granular.mpi.launching import (
    assert_same_solution,
    run,
    solving,
)

pytestmark = pytest.mark.mpi


def test_ranks_find_the_local_ladder():
    options = ("--tolerance", "1e-11", "--out", "saved", "--json")
    summary = json.loads(run(*solving(*options, model="quality-ladder", groups=4), ranks=2)[0])
    local = granular.solve(granular.QualityLadder(n_groups=4), tolerance=1e-11)
    assert summary["moments"] == pytest.approx(granular.moments(local), abs=1e-8)
    assert_same_solution(granular.load("saved"), local)


def test_ranks_accelerate_together():
    options = ("--set", "rivalry=-5", "--set", "demand=4", "--json")
    summary = json.loads(run(*solving(*options, model="entry-game", groups=10), ranks=2)[0])
    assert summary["moments"]["mean_firms"] == pytest.approx(1.48615972, abs=3e-8)
    assert summary["iterations"] < 60
