"""Common shocks, entry and acceleration under mpiexec, against the local back end."""

import json
import sys

import pytest

import granular
from tests.granular.mpi.launching import (
    HERE,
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


JOB = """
import numpy as np, pytest, granular
from mpi4py import MPI
from tests.granular.industry import Industry, not_too_large

where = {"restriction": granular.Restriction(keep=not_too_large), "tolerance": 1e-11}
local = granular.solve(Industry(), **where)
for start in (lambda groups: groups["sales"], local.values):
    shared = granular.solve(Industry(), start=start, comm=MPI.COMM_WORLD, **where)
    assert granular.moments(shared) == pytest.approx(granular.moments(local))
assert shared.iterations == 1 and len(shared.values) < len(local.values)
slopes = (granular.moment_gradients(x, "slump", moments="mean_size") for x in (shared, local))
np.testing.assert_allclose(*slopes, rtol=1e-5)
with pytest.raises(granular.InputError, match="whole solution in one process"):
    granular.likelihood(shared, granular.snapshots(local, range(3)))
"""


def test_ranks_take_restrictions_first_guesses_and_gradients_of_an_industry():
    run(sys.executable, "-c", JOB, ranks=2, cwd=HERE.parents[2])
