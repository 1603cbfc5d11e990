"""The bond economy under mpiexec, against the local back end."""

import json

import numpy as np
import pandas as pd
import pytest

import granular
from granular.plots.bonds import bond_distributions
from tests.granular.mpi.launching import (
    CLOSE,
    assert_close,
    assert_same_solution,
    run,
    solving,
)

pytestmark = pytest.mark.mpi

CYCLE = {"income_scale": [0.8, 1.1], "aggregate_rates": [[-0.5, 0.5], [0.1, -0.1]]}


# With four groups, ranks must agree to hold counterparties. Three ranks may share two cores.
@pytest.mark.parametrize(("ranks", "groups", "given"), [(2, 4, {}), (2, 3, CYCLE), (3, 2, {})])
def test_ranks_find_the_local_solution(ranks, groups, given):
    settings = [word for name, value in given.items() for word in ("--set", f"{name}={value}")]
    options = (*settings, "--tolerance", "1e-11", "--out", "saved", "--json")
    summary = json.loads(run(*solving(*options, model="bonds", groups=groups), ranks=ranks)[0])
    local = granular.solve(granular.BondEconomy(n_groups=groups, **given), tolerance=1e-11)
    assert (summary["backend"], summary["ranks"]) == ("petsc", ranks)
    assert summary["moments"] == pytest.approx(granular.moments(local), abs=1e-8)
    saved = granular.load("saved")
    assert_same_solution(saved, local)
    assert_close(saved.prices, local.prices)
    table, expected = pd.read_csv("saved/distributions.csv"), bond_distributions(local)
    for column in ("value", "probability"):
        np.testing.assert_allclose(table[column], expected[column], **CLOSE)
