"""Real jobs under mpiexec, against the local back end."""

import json
import os
import pickle
import signal
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import granular
from common.reading.model_files import load_object
from granular import CapitalEconomy, Restriction
from tests.granular.mpi.launching import (
    CLOSE,
    FAULTY,
    GRANULAR,
    HERE,
    MODELS,
    assert_close,
    assert_same_solution,
    await_file,
    finish,
    is_open_mpi,
    local,
    run,
    solving,
    started,
    threads_seen,
    without,
)

pytestmark = pytest.mark.mpi

# Three ranks may share two cores, where every message waits for the scheduler: keep theirs tiny.
CASES = {
    1: ["plain", "predicate"],
    2: ["plain", "bounds", "predicate"],
    3: ["small", "two-histograms"],
}
JOBS = [(ranks, case) for ranks, cases in CASES.items() for case in cases]


# The Python API


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """Run mpi_job.py once for each number of ranks, and once locally, for None."""

    @cache
    def folder_of(ranks):
        folder = tmp_path_factory.mktemp(f"ranks-{ranks}")
        arguments = ["petsc", *CASES[ranks]] if ranks else ["local", *{case for _, case in JOBS}]
        run(sys.executable, HERE / "mpi_job.py", *arguments, ranks=ranks, cwd=folder)
        return folder

    def results(ranks, case):
        files = (folder_of(ranks) / f"{case}.{rank}.pickle" for rank in range(ranks or 1))
        return [pickle.loads(file.read_bytes()) for file in files]

    results.folder = folder_of
    return results


@pytest.mark.parametrize("kind", ["slices", "loaded"])
@pytest.mark.parametrize(("ranks", "case"), JOBS)
def test_slices_end_to_end_are_the_local_solution(job, ranks, case, kind):
    (expected,), seen = job(None, case), job(ranks, case)
    assert [one["backend"] for one in (expected, *seen)] == ["local"] + ["petsc"] * ranks
    whole = {name: np.concatenate([one[kind][name] for one in seen]) for name in seen[0][kind]}
    assert_close(whole, expected["slices"])


@pytest.mark.parametrize(("ranks", "case"), JOBS)
def test_every_rank_gets_the_local_summaries(job, ranks, case):
    (expected,) = job(None, case)
    for seen in job(ranks, case):
        assert_close(seen["summaries"], expected["summaries"])


@pytest.mark.parametrize("case", CASES[2])
def test_two_ranks_hold_half_each(job, case):
    first, second = (len(seen["slices"]["values"]) for seen in job(2, case))
    assert abs(first - second) <= 2 * 4  # The boundary is off by at most one histogram's rows.


def test_more_ranks_than_histograms(job):
    sizes = [len(seen["slices"]["histograms"]) for seen in job(3, "two-histograms")]
    assert sorted(sizes) == [0, 1, 1]


def test_what_needs_every_state_refuses_a_slice(job):
    for seen in job(2, "plain"):
        assert list(seen["refusals"]) == ["simulate", "generator", "capital_figures"]
        assert all("load it alone" in message for message in seen["refusals"].values())


@pytest.mark.parametrize(("ranks", "case"), [(2, "bounds"), (3, "two-histograms")])
def test_saved_slices_load_without_mpi(job, ranks, case):
    code = without("mpi4py", "petsc4py") + (
        "import granular, numpy; s = granular.load(sys.argv[1]);"
        "assert isinstance(s.values.base.base, numpy.memmap);"
        "numpy.savez('whole', histograms=s.histograms, values=s.values,"
        " stationary=granular.stationary_distribution(s), **s.policies, **s.prices)"
    )
    run(sys.executable, "-c", code, job.folder(ranks) / case)
    with np.load("whole.npz") as whole:
        assert_close(whole, job(None, case)[0]["slices"])


# The commands


def test_solve_and_show_print_once_and_save():
    out, err = run(*solving("--out", "out", "--json"), ranks=2)
    solved = json.loads(out)
    assert (solved["backend"], solved["ranks"], solved["states"]) == ("petsc", 2, 496)
    assert err.count("Saved to") == 1
    assert_close(solved["moments"], granular.moments(local(3)))
    assert_same_solution(granular.load("out"), local(3))
    assert not Path("out/checkpoint").exists()

    out, _ = run(*GRANULAR, "show", "out", "--out", "copy", ranks=3)
    assert (out.count("Stationary moments"), out.count("2.4388")) == (1, 1)
    assert_same_solution(granular.load("copy"), local(3))
    fits = granular.consumption_fits(local(3))
    pd.testing.assert_frame_equal(pd.read_csv("copy/fits.csv"), fits, **CLOSE)


def test_limits_and_a_predicate_on_the_command_line():
    keep = f"{MODELS}:not_all_rich"
    limits = ("--restrict", "capital=1.5:3.6", "--restrict", "unemployed=:0.2", "--keep", keep)
    run(*solving(*limits, "--out", "out", groups=5), ranks=2)
    means = {"capital": (1.5, 3.6), "unemployed": (None, 0.2)}
    both, limits_only = (
        granular.solve(CapitalEconomy(n_groups=5), restriction=Restriction(means=means, keep=k))
        for k in (load_object(keep), None)
    )
    assert both.n_unknowns < limits_only.n_unknowns
    assert_same_solution(granular.load("out"), both)


def test_the_ladder_climbs_as_it_does_locally():
    command = (*GRANULAR, "ladder", "capital", "--groups", "4,6", "--cut", "0.01", "--json")
    expected = json.loads(run(*command)[0])
    run(*command, "--out", "out", "--time-limit", 1e-9, ranks=3, status=143)
    out, err = run(*command, "--out", "out", "--resume", ranks=2)
    found = json.loads(out)
    assert "afresh" not in err
    assert not Path("out/checkpoint").exists()
    assert (expected["ranks"], found["ranks"]) == (1, 2)
    assert found["states"] == expected["states"] < local(6).n_unknowns
    assert_close(found["moments"], expected["moments"])
    for rung, same in zip(found["rungs"], expected["rungs"], strict=True):
        assert rung == pytest.approx(same, abs=1e-8)


@pytest.mark.parametrize(
    ("ranks", "ksp", "pc"),
    [(None, "bcgs", "ilu"), (2, "gmres", "sor"), (2, "bcgs", "jacobi"), (2, "gmres", None)],
)
def test_petsc_options_choose_the_solver_and_leave_the_json_whole(ranks, ksp, pc):
    options = ["-ksp_type", ksp, *(["-pc_type", pc] if pc else []), "-ksp_view", "-log_view"]
    out, err = run(*solving(*options, "--json"), ranks=ranks)
    solved = json.loads(out)
    assert (solved["backend"], solved["ranks"]) == ("petsc", ranks or 1)
    assert_close(solved["moments"], granular.moments(local(3)))
    assert [text for text in (f"type: {ksp}", f"type: {pc or 'none'}") if text not in err] == []
    assert "KSPSolve" in err
    assert "did not use" not in err


@pytest.mark.parametrize(("options", "threads"), [([], 1), (["--threads", 2], 2)])
def test_ranks_use_one_thread_unless_told(options, threads):
    # Ten groups would repay a second thread on each rank, so the default is a real choice.
    command = solving(*options, "--max-iterations", 1, model=f"{MODELS}:Watched", groups=10)
    run("env", "-u", "OPENBLAS_NUM_THREADS", *command, ranks=2, status=3)
    assert {file.read_text() for file in Path().glob("*.thread")} == {"1"}
    assert threads_seen() == [threads] * 2


def test_ranks_compile_into_one_empty_cache(tmp_path):
    def compiled():
        return {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.nbc")}

    def solve():
        out, _ = run(*solving("--json"), ranks=2, NUMBA_CACHE_DIR=tmp_path / "cache")
        assert_close(json.loads(out)["moments"], granular.moments(local(3)))

    solve()
    assert (first := compiled())
    solve()
    assert compiled() == first


# Checkpoints


def assert_resumes(iterations, ranks):
    economy = load_object(FAULTY)(n_groups=3)
    assert not Path("out/manifest.json").exists()
    partial = granular.load("out/checkpoint", economy=economy)
    assert (partial.converged, partial.iterations) == (False, iterations)
    _, err = run(*solving("--out", "out", "--resume", model=FAULTY), ranks=ranks)
    assert "afresh" not in err
    resumed = granular.load("out", economy=economy)
    assert resumed.history[:iterations] == partial.history
    # Starting again from nothing would repeat the first residual.
    assert resumed.history[iterations].residual < 0.5 * partial.history[0].residual
    assert_same_solution(resumed, local(3))
    assert not Path("out/checkpoint").exists()


@pytest.mark.parametrize(("before", "after"), [(2, 3), (None, 2)])
def test_sigterm_on_one_rank_saves_and_resumes_on_others(before, after):
    command = solving("--out", "out", model=FAULTY)
    _, err = run(*command, ranks=before, status=143, FAULT="SIGTERM")
    assert err.count("--resume") == 1
    assert_resumes(2, after)


def test_a_signal_to_the_launcher_saves_and_resumes_locally():
    # Open MPI kills its ranks a second after it has passed on a SIGTERM.
    sent = signal.SIGUSR1 if is_open_mpi() else signal.SIGTERM
    with started(*solving("--out", "out", model=FAULTY), ranks=2, FAULT="wait") as process:
        await_file("waiting", lambda: process.poll() is None)
        process.send_signal(sent)
        _, err = finish(process, 143)
    assert f"Stopped by {sent.name}" in err
    assert_resumes(2, None)


@pytest.mark.parametrize("options", ["", "-ksp_type gmres", "-pc_type jacobi"])
def test_ksp_is_stopped_within_a_solve_and_within_the_stationary_distribution(options):
    out, _ = run(sys.executable, HERE / "stopped_job.py", ranks=2, PETSC_OPTIONS=options)
    stops = json.loads(out)
    assert "in iteration 1" in stops[0]
    assert "stationary distribution" in stops[1]
    assert_same_solution(granular.load("checkpoint"), local(4))
    expected = granular.stationary_distribution(local(4))
    np.testing.assert_allclose(np.load("checkpoint/stationary.npy"), expected, **CLOSE)


def test_sigkill_loses_only_the_iteration_under_way():
    command = solving("--out", "out", "--checkpoint-seconds", 0, model=FAULTY)
    run(*command, ranks=3, status=None, FAULT="SIGKILL")
    assert_resumes(1, 2)


def test_a_failed_solve_resumes_as_the_same_problem_only():
    resume = ("--out", "out", "--resume")
    _, err = run(*solving(*resume, "--max-iterations", 3, model=FAULTY), ranks=2, status=3)
    assert (err.count("afresh"), err.count("Not converged")) == (1, 1)
    for other, cause in ((("--set", "labor=2"), "labor"), (("--restrict", "level=:2"), "level")):
        _, err = run(*solving(*resume, *other, model=FAULTY), ranks=2, status=2)
        assert "other parameters" in err
        assert cause in err
    assert_resumes(3, 1)


# Failures


def test_an_exception_on_one_rank_ends_the_command():
    out, err = run(*solving("--json", model=FAULTY), ranks=2, status=None, FAULT="exception")
    assert "ZeroDivisionError: the last rank's own trouble" in err
    assert "converged" not in out


def test_an_exception_in_one_ranks_own_code_ends_the_job():
    code = (
        "import granular; from mpi4py import MPI; comm = MPI.COMM_WORLD;"
        "s = granular.solve(granular.CapitalEconomy(n_groups=2), comm=comm);"
        "1 / (1 - comm.rank); granular.moments(s)"
    )
    assert "ZeroDivisionError" in run(sys.executable, "-c", code, ranks=2, status=None)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "labor=-1"], "labor"),
        (["-ksp_type", "gmress"], "gmress"),
        (["-pc_type", "sorr"], "sorr"),
        (["--set", "n_groups=300"], "GB of memory"),
    ],
)
def test_bad_input_is_one_message_and_status_2(options, message):
    out, err = run(*solving("--out", "out", *options), ranks=2, status=2)
    # On a busy machine, reports of progress come first.
    said = [line for line in err.splitlines() if not line.startswith(("Solving", "Compiling"))]
    assert (out, len(said)) == ("", 1), err
    assert message in err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "command",
    [
        solving("--backend", "local"),
        (sys.executable, "-m", "rtm", "solve", "brock-mirman", "--periods", 300),
    ],
    ids=["granular", "rtm"],
)
def test_one_rank_does_the_work_that_cannot_be_shared(command):
    out, err = run(*command, "--out", "out", "--json", ranks=3)
    assert json.loads(out)["converged"]
    assert (err.count("only the first of the 3"), err.count("Saved to")) == (1, 1)
    assert os.listdir() == ["out"]


def test_ranks_that_each_save_a_whole_solution_take_turns():
    code = (
        "import granular; s = granular.solve(granular.CapitalEconomy(n_groups=3))\n"
        "from mpi4py import MPI; MPI.COMM_WORLD.barrier()\n"
        "for _ in range(5): s.save('out')"
    )
    run(sys.executable, "-c", code, ranks=3)
    assert_same_solution(granular.load("out"), local(3))
    assert [x for x in (*os.listdir(), *os.listdir("out")) if x.startswith(".")] == []


def test_a_long_message_goes_in_pieces():
    code = (
        "import numpy as np; from common.running import mpi; mpi.MESSAGE_BYTES = 40\n"
        "team = mpi.team_of(); rows = np.arange(60.0).reshape(20, 3)\n"
        "got = team.exchange(rows + 100 * team.rank, [13, 7])[0]\n"
        "part = rows[13:] if team.rank else rows[:13]\n"
        "assert np.array_equal(got, np.concatenate([part, part + 100]))\n"
        "assert team.fold(str(team.rank), str.__add__) == '01'"
    )
    run(sys.executable, "-c", code, ranks=2)


def test_more_threads_than_cores_are_warned_of():
    code = "import os, granular.cli; os.sched_getaffinity = lambda _: {0}; granular.cli.main()"
    arguments = ("solve", "capital", "--set", "n_groups=2", "--threads", 2)
    _, err = run(sys.executable, "-c", code, *arguments, ranks=2)
    assert err.count("2 threads, but is bound to 1 core") == 1


def test_an_old_petsc_is_refused_at_the_start():
    code = (
        "import types, granular.cli; from mpi4py import MPI; from petsc4py import PETSc;"
        "PETSc.Sys = types.SimpleNamespace(getVersion=lambda: (3, 18, 5)); granular.cli.main()"
    )
    _, err = run(sys.executable, "-c", code, "solve", "capital", "--backend", "petsc", status=2)
    assert "PETSc 3.18 is too old" in err


def test_a_launcher_from_another_mpi_is_refused():
    _, err = run(*solving("--out", "out"), status=2, OMPI_COMM_WORLD_SIZE=2)
    assert "another MPI" in err
    assert not list(Path().iterdir())


def test_more_unknowns_than_petsc_can_index_are_refused():
    # Short indices stand in for an economy that fits in memory, but not in 32 bits.
    code = (
        "import numpy, granular.cli; from mpi4py import MPI; from petsc4py import PETSc;"
        "PETSc.IntType = numpy.int16; granular.cli.main()"
    )
    arguments = ("solve", "capital", "--set", "n_groups=8")
    _, err = run(sys.executable, "-c", code, *arguments, ranks=2, status=2)
    assert "32,767" in err
    assert "64-bit-indices" in err


@pytest.mark.parametrize("package", ["petsc4py", "mpi4py"])
def test_a_missing_package_comes_with_the_way_to_install_it(package):
    code = without(package) + "import granular.cli; granular.cli.main()"
    _, err = run(sys.executable, "-c", code, "solve", "capital", "--backend", "petsc", status=2)
    assert package in err
    assert "install_petsc.sh" in err


def test_a_ksp_that_stops_early_is_never_silent():
    command = solving("-ksp_max_it", 1, "--max-iterations", 3)
    assert "DIVERGED_" in run(*command, ranks=2, status=3)[1]


def test_a_misspelt_petsc_option_is_named():
    _, err = run(*solving("-ksp_tpye", "gmres", "-ksp_type", "bcgs"), ranks=2)
    assert err.count("did not use -ksp_tpye.") == 1
