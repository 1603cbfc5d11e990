"""The commands that estimate, and that search for equilibria."""

import json

import pandas as pd
import pytest

import granular

GAME = ("entry-game", "--set", "n_groups=2", "--set", "n_demand=2")


@pytest.fixture
def data(tmp_path):
    truth = granular.solve(granular.EntryGame(n_groups=2, n_demand=2))
    granular.snapshots(truth, range(200), markets=2).to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def test_estimate_prints_and_saves_what_the_function_finds(command, data, tmp_path):
    wanted, out = ("--parameter", "entry=-5:", "--parameter", "demand"), tmp_path / "fit"
    status, text, _ = command("estimate", *GAME, data, *wanted, "--json", "--out", out)
    start = granular.EntryGame(n_groups=2, n_demand=2)
    fit, summary = granular.maximum_likelihood(start, ["entry", "demand"], data), json.loads(text)
    assert (status, summary["observations"], summary["cautions"]) == (0, 400, [])
    assert summary["estimates"] == pytest.approx(dict(fit.parameters), rel=1e-5)
    table = pd.read_csv(out / "estimates.csv", index_col="parameter")
    assert table["standard_error"].to_dict() == pytest.approx(dict(fit.standard_errors), rel=1e-2)
    assert granular.load(out / "solution").economy.entry == summary["estimates"]["entry"]


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (("--parameter", "entri"), 2, "Did you mean 'entry'"),
        (("--parameter", "entry=1"), 2, "takes NAME or NAME=LOW:HIGH"),
        (("--parameter", "entry", "--kind", "aggregates", "--noise", "firms"), 2, "noise of firms"),
        (("--parameter", "entry", "--kind", "events"), 2, "data.csv, line"),
        (("--parameter", "entry", "--max-solves", "2"), 3, "max_solves"),
    ],
)
def test_estimate_fails_with_a_cause(command, data, options, status, message):
    found, _, errors = command("estimate", *GAME, data, *options)
    assert (found, message in errors) == (status, True)


def test_equilibria_lists_and_saves_them(command, tmp_path):
    status, text, _ = command("equilibria", *GAME, "--starts", 2, "--json", "--out", tmp_path / "a")
    (found,) = json.loads(text)["equilibria"]
    assert (status, found["stable"]) == (0, True)
    assert found["moments"]["mean_firms"] == pytest.approx(1.16954632)
    assert granular.load(tmp_path / "a" / "equilibrium-0").converged
