import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import granular


def test_solve_writes_what_show_and_load_read(command, tmp_path):
    status, out, _ = command("solve", "capital", "--set", "n_groups=3", "--out", tmp_path, "--json")
    solved = json.loads(out)
    assert (status, solved["converged"], solved["states"]) == (0, True, 496)
    assert solved["moments"]["mean_capital"] == pytest.approx(2.43879639, abs=1e-8)
    assert {"moments.csv", "fits.csv", "figure_5.png"} <= {path.name for path in tmp_path.iterdir()}
    shown = json.loads(command("show", tmp_path, "--json")[1])
    assert shown.pop("moments") == pytest.approx(solved.pop("moments"), abs=1e-12)
    assert shown == solved
    assert "2.4388" in command("show", tmp_path)[1]


def test_a_saved_solution_comes_back_whole(tmp_path):
    solution = granular.solve(granular.CapitalEconomy(n_groups=3, capital_grid=[1, 2, 3.5]))
    solution.save(tmp_path / "saved")
    loaded = granular.load(tmp_path / "saved")
    assert (loaded.economy, loaded.history) == (solution.economy, solution.history)
    assert loaded.to_frame().equals(solution.to_frame())
    assert abs(loaded.generator() - solution.generator()).max() < 1e-14
    assert isinstance(loaded.values.base.base, np.memmap)


def test_a_users_economy_must_be_passed_to_load(tmp_path):
    class Mine(granular.CapitalEconomy):
        pass

    granular.solve(Mine(n_groups=2)).save(tmp_path)
    with pytest.raises(granular.StorageError, match="Mine"):
        granular.load(tmp_path)
    with pytest.raises(granular.StorageError, match="n_groups = 2, not 3"):
        granular.load(tmp_path, economy=Mine(n_groups=3))
    assert granular.load(tmp_path, economy=Mine(n_groups=2)).n_unknowns == 96


@pytest.mark.parametrize(
    ("args", "status", "message"),
    [
        (["solve", "capitol"], 2, "Did you mean 'capital'"),
        (["solve", "capital", "--set", "n_groups=2.5"], 2, "n_groups"),
        (["solve", "capital", "--set", "n_groups=300"], 2, "GB of memory"),
        (["solve", "capital", "--max-iterations", "2"], 3, "residual"),
        (["show", "no-such-folder"], 2, "no-such-folder"),
    ],
)
def test_failures_have_a_status_and_one_message(command, args, status, message):
    code, out, err = command(*args)
    assert (code, out) == (status, "")
    assert message in err.splitlines()[-1]


def test_a_solution_without_unique_moments_is_still_reported(command):
    frozen = "productivity_rates=[[0,0],[0,0]]"
    status, out, err = command("solve", "capital", "--set", "n_groups=2", "--set", frozen, "--json")
    assert (status, json.loads(out)["moments"]) == (0, None)
    assert "not unique" in err


def test_models_lists_the_parameters(command):
    assert "job_finding_rate" in command("models")[1]


def test_help_imports_nothing_heavy():
    args = [sys.executable, "-X", "importtime", "-m", "granular", "--help"]
    done = subprocess.run(args, capture_output=True, text=True, check=True)
    assert "solve" in done.stdout
    assert not [name for name in ("numpy", "numba", "pydantic") if name in done.stderr]


def test_works_where_the_cache_cannot_be_written(tmp_path):
    # A file in the place of each cache folder stops even root from writing there.
    for package in ("common", "granular"):
        source = Path(granular.__file__).parents[1] / package
        shutil.copytree(source, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    for file in list(tmp_path.rglob("__init__.py")):
        (file.parent / "__pycache__").touch()
    blocked = str(tmp_path / "common" / "__pycache__" / "cache")
    environment = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), blocked)
    args = [sys.executable, "-m", "granular", "solve", "capital", "--set", "n_groups=2", "--json"]
    done = subprocess.run(args, cwd=tmp_path, env=environment, capture_output=True, check=True)
    assert json.loads(done.stdout)["converged"]
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_failed_solve_leaves_the_earlier_one_and_can_be_resumed(command, tmp_path):
    granular.solve(granular.CapitalEconomy(n_groups=1)).save(tmp_path)
    job = ("solve", "capital", "--set", "n_groups=2", "--out", tmp_path, "--json")
    status, _, err = command(*job, "--max-iterations", 3)
    assert (status, granular.load(tmp_path).economy.n_groups) == (3, 1)
    assert str(tmp_path / "checkpoint") in err
    with pytest.warns(granular.AccuracyWarning, match="Not converged"):
        first = granular.load(tmp_path / "checkpoint").history
    assert command(*job, "--resume")[0] == 0
    assert granular.load(tmp_path).history[:3] == first
    assert not (tmp_path / "checkpoint").exists()


def test_ladder_and_restrictions_from_the_command_line(command):
    limit = ("--restrict", "unemployed=:0.5")
    result = json.loads(command("ladder", "capital", "--groups", "4,6", *limit, "--json")[1])
    assert [rung["n_groups"] for rung in result["rungs"]] == [4, 6]
    assert result["restriction"]["means"]["unemployed"][1] <= 0.5
    assert "probability_cut" in command("ladder", "capital", "--groups", "3")[1]
    assert command("solve", "capital", "--restrict", "capital=2")[0] == 2
