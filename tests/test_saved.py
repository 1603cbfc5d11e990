"""Folders that earlier releases saved. Never regenerate them: they must open as they are."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import granular
import rtm

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize(
    ("name", "economy", "mean_value"),
    [
        ("capital", granular.CapitalEconomy(n_groups=2), 1.75232864),
        ("bonds", granular.BondEconomy(n_groups=3), -1.45654403),
    ],
)
def test_granular_solutions_open_whole(name, economy, mean_value):
    saved = granular.load(SAVED / name)
    assert (saved.economy, saved.converged) == (economy, True)
    assert granular.moments(saved)["mean_value"] == pytest.approx(mean_value, abs=2e-8)
    old, new = saved.to_frame(), granular.solve(economy).to_frame()
    assert old.to_numpy() == pytest.approx(new[old.columns].to_numpy(), abs=1e-6, nan_ok=True)


def test_a_checkpoint_resumes(tmp_path):
    folder = shutil.copytree(SAVED / "checkpoint", tmp_path / "checkpoint")
    with pytest.warns(granular.AccuracyWarning, match="Not converged"):
        saved = granular.load(folder)
    done = granular.solve(
        saved.economy, restriction=saved.restriction, checkpoint=folder, resume=True
    )
    assert (saved.converged, done.converged, done.history[:3]) == (False, True, saved.history)


def test_a_representative_solution_opens_and_still_simulates():
    saved = rtm.load(SAVED / "brock-mirman")
    for paths in (saved.paths, rtm.simulate(saved, periods=30, seed=1)):
        assert paths["I"].to_numpy() == pytest.approx(0.33 * 0.96 * paths["Y"], rel=1e-4)


def test_a_heterogeneous_solution_opens_and_resumes(tmp_path):
    folder = shutil.copytree(SAVED / "corporate-cash", tmp_path / "cash")
    saved = rtm.load(folder)
    cash = np.array(saved.series["CA"])
    assert (saved.distributions @ saved.model.grid).sum(axis=1) == pytest.approx(cash)
    again = rtm.solve(saved.model, periods=60, checkpoint=folder, resume=True)
    assert again.series["CA"] == pytest.approx(cash, abs=1e-6)


def test_export_to_matlab(tmp_path):
    granular.export(SAVED / "bonds", tmp_path / "a.mat")
    found, saved = loadmat(tmp_path / "a.mat", simplify_cells=True), granular.load(SAVED / "bonds")
    assert np.array_equal(found["policy"]["lending"], saved.policies["lending"][:, 0])
    assert np.array_equal(found["histograms"], saved.histograms)
    bucket, frame = found["rows"]["bucket"].astype(int) - 1, saved.to_frame()
    assert np.array_equal(found["buckets"]["bonds"][bucket], frame["bonds"])
    assert np.array_equal(found["rows"]["histogram"] - 1, frame["histogram"])
    assert found["about"]["parameters"]["coupon"] == 0.02
    assert found["about"]["history"]["residual"][-1] == saved.residual

    command = [sys.executable, "-m", "rtm", "export", SAVED / "corporate-cash", tmp_path / "a.mat"]
    subprocess.run(command, check=True)
    found, path = (
        loadmat(tmp_path / "a.mat", simplify_cells=True),
        rtm.load(SAVED / "corporate-cash"),
    )
    assert np.array_equal(found["distributions"], path.distributions)
    assert np.array_equal(found["series"]["p"], path.series["p"])


def test_the_command_exports_what_the_function_does(tmp_path):
    granular.export(SAVED / "capital", tmp_path / "a.mat")
    command = [sys.executable, "-m", "granular", "export", SAVED / "capital", tmp_path / "b.mat"]
    subprocess.run(command, check=True)
    assert (tmp_path / "a.mat").read_bytes() == (tmp_path / "b.mat").read_bytes()


def test_export_refuses_what_it_cannot_do_and_loses_nothing(tmp_path, monkeypatch):
    mine = tmp_path / "mine.mat"
    mine.write_text("a year of work")
    with pytest.raises(granular.StorageError, match="not be overwritten"):
        granular.export(SAVED / "capital", mine)
    with pytest.raises(granular.StorageError, match="Cannot write"):
        granular.export(SAVED / "capital", tmp_path / "missing" / "new.mat")
    monkeypatch.setattr("common.saving.matlab.MOST_BYTES", 100)
    with pytest.raises(granular.TooLargeError, match="2 GB"):
        granular.export(SAVED / "capital", tmp_path / "new.mat")
    assert (os.listdir(tmp_path), mine.read_text()) == (["mine.mat"], "a year of work")


def test_a_game_opens_whole():
    saved = granular.load(SAVED / "quality-ladder")
    fresh = granular.solve(granular.QualityLadder(n_groups=2))
    assert saved.values == pytest.approx(fresh.values, abs=1e-7)
    assert granular.moments(saved) == pytest.approx(granular.moments(fresh), abs=1e-7)


def test_an_expansion_opens_and_gives_its_policy():
    saved, state = granular.load(SAVED / "expansion"), ([[0, 0, 0], [1, 1, 1]], 1)
    assert saved.moments["mean_capital"] == 1.628312839165067
    found = saved.lookup(*state, level=1, employed=1)["consumption"]
    assert found == pytest.approx(1.1319762979670962, rel=1e-10)


def test_a_solution_opens_with_the_statistics_that_were_found():
    saved = rtm.load(SAVED / "hank")
    assert (saved.found_statistics.shape, set(saved.errors)) == ((200, 10), {"D", "Y", "Pi"})
    again = rtm.simulate(saved, saved.states)["Y"].to_numpy()
    assert again == pytest.approx(saved.series["Y"], abs=1e-6)
