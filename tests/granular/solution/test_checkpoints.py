import errno
import os
import shutil
import signal

import numpy as np
import pandas as pd
import pytest

import granular
from common.running import interruption
from common.saving import checkpoints, folders
from granular import CapitalEconomy


class Signalled(CapitalEconomy):
    """Receives a signal when `countdown` best responses have been computed."""

    def choose(self, conditions, gains):
        countdown[0] -= 1
        if countdown[0] == 0:
            signal.raise_signal(countdown[1])
        return super().choose(conditions, gains)


countdown = [0, signal.SIGTERM]


@pytest.mark.parametrize("sent", interruption.SIGNALS)
def test_a_signal_saves_and_resume_finishes(tmp_path, sent):
    economy, handler, countdown[:] = Signalled(n_groups=4), signal.getsignal(sent), (4, sent)
    with pytest.raises(SystemExit, match=f"{sent.name} after iteration 3") as stop:
        granular.solve(economy, checkpoint=tmp_path)
    assert (stop.value.code, signal.getsignal(sent)) == (143, handler)
    with pytest.warns(granular.AccuracyWarning, match="Not converged"):
        partial = granular.load(tmp_path, economy=economy)
    assert not partial.converged
    resumed, direct = (
        granular.solve(economy, checkpoint=tmp_path, resume=True),
        granular.solve(economy),
    )
    assert resumed.history[:3] == partial.history
    assert resumed.iterations == direct.iterations
    assert abs(resumed.values - direct.values).max() < 1e-10
    assert granular.load(tmp_path, economy=economy).converged


@pytest.mark.parametrize(
    ("economy", "limit", "message"),
    [
        (CapitalEconomy(n_groups=3, labor=2), 1, "labor = 1.0, not 2.0"),
        (Signalled(n_groups=3), 1, "not user:Signalled"),
        (CapitalEconomy(n_groups=3), None, "restriction"),
        (CapitalEconomy(n_groups=3), 0, "other states"),
    ],
)
def test_resume_refuses_another_problem(tmp_path, economy, limit, message):
    def at_most(n):
        return (
            None if n is None else granular.Restriction(keep=lambda h: h.total("unemployed") <= n)
        )

    granular.solve(CapitalEconomy(n_groups=3), restriction=at_most(1), checkpoint=tmp_path)
    before = (tmp_path / "manifest.json").read_bytes()
    with pytest.raises(granular.StorageError, match=message):
        granular.solve(economy, restriction=at_most(limit), checkpoint=tmp_path, resume=True)
    assert (tmp_path / "manifest.json").read_bytes() == before


def job_after_job(work, most=400):
    """Repeat `work` while it is interrupted. Return its result and the messages."""
    stops = []
    for _ in range(most):
        try:
            return work(), stops
        except SystemExit as stop:
            stops.append(str(stop))
    pytest.fail(f"It makes no progress: {stops[-1]}")


def test_the_shortest_time_limit_gains_an_iteration_a_job(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "PATIENCE_SECONDS", 1e9)
    economy, options = CapitalEconomy(n_groups=3), {"checkpoint": tmp_path, "resume": True}
    solution, stops = job_after_job(lambda: granular.solve(economy, time_limit=1e-9, **options))
    assert all(f"time limit after iteration {n}." in stop for n, stop in enumerate(stops, 1))
    assert len(stops) == solution.iterations - 1 > 3
    assert solution.values == pytest.approx(granular.solve(economy).values, abs=1e-8)


@pytest.mark.parametrize("economy", [CapitalEconomy(n_groups=5), granular.BondEconomy(n_groups=3)])
def test_a_linear_solve_is_stopped_and_taken_up(tmp_path, monkeypatch, economy):
    # So that even the first linear solves take several steps.
    monkeypatch.setattr("granular.engine.pace.REDUCTION", 1e-9)
    direct = granular.solve(economy)
    with pytest.warns(granular.AccuracyWarning):
        granular.solve(economy, checkpoint=tmp_path / "later", max_iterations=2, strict=False)
    monkeypatch.setattr(checkpoints, "PATIENCE_SECONDS", 0)
    for folder, done in ((tmp_path / "first", 0), (tmp_path / "later", 2)):
        with pytest.raises(SystemExit, match=f"in iteration {done + 1}"):
            granular.solve(economy, checkpoint=folder, resume=True, time_limit=1e-9)
        with pytest.warns(granular.AccuracyWarning, match=f"after {done} iterations"):
            assert not granular.load(folder).converged
        resumed = granular.solve(economy, checkpoint=folder, resume=True)
        assert resumed.values == pytest.approx(direct.values, abs=1e-7)


def test_the_unfinished_step_is_not_wasted(tmp_path, monkeypatch):
    monkeypatch.setattr("granular.engine.pace.REDUCTION", 1e-9)
    monkeypatch.setattr(checkpoints, "PATIENCE_SECONDS", 0)
    economy, options = CapitalEconomy(n_groups=5), {"checkpoint": tmp_path, "resume": True}
    saved = []
    for _ in range(3):
        with pytest.raises(SystemExit, match="in iteration 1"):
            granular.solve(economy, time_limit=1e-9, **options)
        saved.append(np.load(tmp_path / "values.npy"))
    with pytest.warns(granular.AccuracyWarning):
        goal = granular.solve(economy, max_iterations=1, strict=False).values
    first, second, third = (abs(values - goal).max() for values in saved)
    assert first > second > third


def test_the_stationary_distribution_is_stopped_and_taken_up(tmp_path, monkeypatch):
    economy = CapitalEconomy(n_groups=4)
    expected = granular.stationary_distribution(granular.solve(economy))
    solution = granular.solve(economy)
    monkeypatch.setattr(checkpoints, "PATIENCE_SECONDS", 0)
    errors = []
    for _ in range(4):
        with pytest.raises(SystemExit, match="stationary distribution"):
            granular.stationary_distribution(solution, checkpoint=tmp_path, time_limit=1e-9)
        errors.append(abs(np.load(tmp_path / "unfinished.stationary.npy") - expected).sum())
        solution = granular.solve(economy, checkpoint=tmp_path, resume=True)
    assert errors[-1] < 0.5 * errors[0]
    found = granular.stationary_distribution(solution, checkpoint=tmp_path)
    assert found == pytest.approx(expected, abs=1e-9)
    assert not (tmp_path / "unfinished.stationary.npy").exists()


def test_a_ladder_is_stopped_and_taken_up(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "PATIENCE_SECONDS", 1e9)
    economy, options = CapitalEconomy(), {"cut": 0.01, "max_change": 1, "tolerance": 1e-7}
    direct = granular.ladder(economy, [3, 4, 5], **options)
    options |= {"checkpoint": tmp_path, "resume": True}
    granular.ladder(economy, [3], **options)
    climbed, stops = job_after_job(
        lambda: granular.ladder(economy, [3, 4], time_limit=1e-9, **options)
    )
    assert {stop.rsplit("rung-")[-1] for stop in stops} == {"2-wide.", "2-narrow."}
    climbed = granular.ladder(economy, [3, 4, 5], **options)
    pd.testing.assert_frame_equal(climbed.rungs, direct.rungs, atol=1e-5)
    assert climbed.solution.values == pytest.approx(direct.solution.values, abs=1e-5)
    assert sorted(os.listdir(tmp_path)) == ["manifest.json", "rung-3-wide"]
    for groups, changed, message in (([3, 5, 6], {}, "n_groups"), ([3, 4, 5], {"cut": 0.1}, "cut")):
        with pytest.raises(granular.StorageError, match=message):
            granular.ladder(economy, groups, **options | changed)


def test_the_ladder_command_resumes_and_leaves_no_checkpoint(command, tmp_path):
    words = ("ladder", "capital", "--groups", "2,3", "--out", tmp_path, "--resume", "--json")
    status, _, err = command(*words, "--time-limit", 1e-9)
    assert (status, "--resume" in err) == (143, True)
    status, _, err = command(*words, "--time-limit", "1:00:00")
    assert (status, "afresh" in err) == (0, False)
    assert granular.load(tmp_path).economy.n_groups == 3
    assert not (tmp_path / "checkpoint").exists()


def test_a_failed_checkpoint_warns_unless_it_is_the_last(tmp_path, monkeypatch):
    def full(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(folders, "publish", full)
    economy = CapitalEconomy(n_groups=2)
    with pytest.warns(granular.AccuracyWarning, match="goes on.*No space"):
        assert granular.solve(economy, checkpoint=tmp_path, checkpoint_seconds=0).converged
    with pytest.raises(granular.StorageError, match=r"without a new checkpoint.*No space"):
        granular.solve(economy, checkpoint=tmp_path, time_limit=1e-9)


def test_a_disk_needs_room_for_two_copies(tmp_path, monkeypatch):
    economy, usage = CapitalEconomy(n_groups=5), shutil.disk_usage(tmp_path)
    granular.stationary_distribution(granular.solve(economy), checkpoint=tmp_path / "one")
    size = sum(file.stat().st_size for file in (tmp_path / "one").glob("*.npy"))

    def solve(copies, folder):
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=copies * size))
        return granular.solve(economy, checkpoint=tmp_path / folder, resume=True)

    with pytest.raises(granular.StorageError, match="MB free"):
        solve(1.9, "new")
    assert solve(2.1, "new").converged
    assert solve(1.1, "one").converged


def test_a_time_limit_needs_somewhere_to_save():
    with pytest.raises(granular.InputError, match="time_limit needs checkpoint"):
        granular.solve(CapitalEconomy(n_groups=2), time_limit=10)
