import json
import subprocess
import sys

import pandas as pd
import pytest

from rtm.models import MODELS

GROWTH = ("solve", "brock-mirman", "--set", "n_A=3", "--set", "width_A=1")


def test_solve_writes_what_show_and_shocks_read(command, tmp_path):
    options = ("--periods", 200, "--burn-in", 15, "--seed", 4, "--json")
    status, out, _ = command("solve", "corporate-cash", *options, "--out", tmp_path)
    solved, paths = json.loads(out), pd.read_csv(tmp_path / "paths.csv")
    assert (status, solved["converged"], len(paths)) == (0, True, 200)
    assert list(paths)[:4] == ["period", "state", "K", "CA"]
    assert solved["moments"]["mean_K"] == pytest.approx(paths.CA[15:185].mean())
    assert {"diagnostics.txt", "policies.png"} <= {path.name for path in tmp_path.iterdir()}
    assert json.loads(command("show", tmp_path, "--json")[1]) == solved
    assert "Euler errors" in command("show", tmp_path, "--diagnose")[1]
    options = ("--shocks", tmp_path / "paths.csv", "--burn-in", 15, "--json")
    again = json.loads(command("solve", "corporate-cash", *options)[1])
    assert again["moments"] == pytest.approx(solved["moments"])


def test_a_failed_solve_can_be_shown_and_resumed(command, tmp_path):
    options = (*GROWTH, "--periods", 300, "--out", tmp_path, "--json")
    status, out, err = command(*options, "--max-iterations", 1)
    assert (status, out) == (3, "")
    checkpoint = err.strip().rpartition(" is in ")[2].removesuffix(".")
    assert json.loads(command("show", checkpoint, "--json")[1])["moments"] is None
    assert command(*options, "--resume", "--seed", 5)[0] == 2
    status, out, _ = command(*options, "--resume", "--diagnose")
    assert status == 0
    assert json.loads(out)["diagnostics"]["spearman_minimum"] > 0.99


def test_steady_gives_the_closed_form(command):
    found = json.loads(command("steady", "brock-mirman", "--set", "alpha=0.5", "--json")[1])
    assert found["steady_state"]["K"] == pytest.approx(0.48**2)
    assert "0.2304" in command("steady", "brock-mirman", "--set", "alpha=0.5")[1]


def test_models_lists_them_all(command):
    out = command("models")[1]
    assert [name for name in MODELS if f"{name}: " in out] == list(MODELS)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (("solve", "krusel-smith"), "Did you mean 'krusell-smith'"),
        ((*GROWTH, "--periods", 0), "periods must be at least 1"),
        ((*GROWTH, "--periods", 100, "--burn-in", 50), "leaves none"),
        ((*GROWTH, "--match-on", "K,Z"), "Unknown statistic 'Z'"),
        ((*GROWTH, "--damping", 1), "below 1"),
        ((*GROWTH, "--shocks", "absent.csv"), "Cannot read absent.csv"),
        ((*GROWTH, "--shocks", "absent.csv", "--seed", 1), "one or the other"),
        ((*GROWTH, "--resume"), "needs --out"),
    ],
)
def test_bad_input_exits_with_one_message(command, args, message):
    status, out, err = command(*args)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "rtm", "solve", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "numba", "pandas", "scipy", "matplotlib", "pydantic"}
