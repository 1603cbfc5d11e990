"""An expansion whose samples and paths are spread over ranks, against that of one process."""

import json

import pytest

import granular
from tests.granular.mpi.launching import GRANULAR, run

pytestmark = pytest.mark.mpi


def test_ranks_find_the_expansion_of_one_process():
    options = ("--set", "n_groups=40", "--paths", "15", "--degree", "2", "--out", "saved", "--json")
    summary = json.loads(run(*GRANULAR, "expand", "capital", *options, ranks=2)[0])
    local = granular.expand(granular.CapitalEconomy(n_groups=40), paths=15, degree=2)
    assert summary["ranks"] == 2
    assert summary["moments"] == pytest.approx(dict(local.moments), rel=1e-6)
    assert summary["hjb_error"] == pytest.approx(local.hjb_error, rel=1e-4)
    assert granular.load("saved").moments == summary["moments"]
