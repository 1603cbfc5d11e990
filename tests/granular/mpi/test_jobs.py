"""Real jobs under mpiexec, against the local back end. This process itself never starts MPI."""

import csv
import json
import os
import pickle
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import granular
from common.reading.model_files import load_object
from granular import CapitalEconomy, Restriction

pytestmark = pytest.mark.mpi

HERE = Path(__file__).parent
SCRIPTS = HERE.parents[2] / "mpi_scripts"
MODELS = HERE / "mpi_models.py"
FAULTY = f"{MODELS}:Faulty"
GRANULAR = (sys.executable, "-m", "granular")
# Only a guard against hanging: it leaves time to compile every kernel on a busy machine.
TIMEOUT = 240
CLOSE = {"rtol": 0, "atol": 1e-8}
# Three ranks may share two cores, where every message waits for the scheduler: keep theirs tiny.
CASES = {
    1: ["plain", "predicate"],
    2: ["plain", "bounds", "predicate"],
    3: ["small", "two-histograms"],
}
JOBS = [(ranks, case) for ranks, cases in CASES.items() for case in cases]


def launcher():
    own = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    return shlex.split(os.environ.get("MPIEXEC", "")) or ([own] if own else [])


@pytest.fixture(scope="module", autouse=True)
def needs_petsc():
    if not (find_spec("mpi4py") and find_spec("petsc4py") and launcher()):
        pytest.skip("PETSc and MPI are not set up: run make test-mpi")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def started(*command, ranks=None, cwd=None, **environment):
    launch = [*launcher(), "-n", ranks] if ranks else []
    with subprocess.Popen(
        [str(word) for word in (*launch, *command)],
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:  # Ranks that outlived their launcher would spin for ever.
                for member in (*psutil.Process(process.pid).children(recursive=True), process):
                    with suppress(psutil.NoSuchProcess):
                        member.kill()


def finish(process, status):
    """Wait for `status`, or for any failure if that is None, and return both outputs."""
    out, err = process.communicate(timeout=TIMEOUT)
    assert process.returncode != 0 if status is None else process.returncode == status, out + err
    return out, err


def run(*command, status=0, **options):
    with started(*command, **options) as process:
        return finish(process, status)


def solving(*args, model="capital", groups=3):
    return (*GRANULAR, "solve", model, "--set", f"n_groups={groups}", *args)


def without(*packages):
    """Return the start of a program that cannot import these packages."""
    return f"import sys; sys.modules.update(dict.fromkeys({packages})); "


@cache
def local(groups):
    return granular.solve(CapitalEconomy(n_groups=groups))


def assert_close(found, expected):
    assert list(found) == list(expected)
    for name in expected:
        if isinstance(expected[name], pd.DataFrame):
            pd.testing.assert_frame_equal(found[name], expected[name], obj=name, **CLOSE)
        elif isinstance(expected[name], dict):
            assert_close(found[name], expected[name])
        else:
            assert np.shape(found[name]) == np.shape(expected[name]), name
            np.testing.assert_allclose(found[name], expected[name], err_msg=name, **CLOSE)


def assert_same_solution(found, expected):
    assert found.converged
    assert_close(
        *({"h": s.histograms, "values": s.values, **s.policies} for s in (found, expected))
    )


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
    expected, found = (json.loads(run(*command, ranks=ranks)[0]) for ranks in (None, 2))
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
    assert [file.read_text() for file in Path().glob("*.thread")] == ["1"] * 2 * threads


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


def test_sigterm_to_the_launcher_saves_and_resumes_locally():
    with started(*solving("--out", "out", model=FAULTY), ranks=2, FAULT="wait") as process:
        deadline = time.monotonic() + TIMEOUT
        while not Path("waiting").exists():
            assert process.poll() is None, process.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.02)
        process.terminate()
        _, err = finish(process, 143)
    assert "Stopped by SIGTERM" in err
    assert_resumes(2, None)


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
    assert (out, len(err.splitlines())) == ("", 1), err
    assert message in err
    assert not Path("out").exists()


def test_the_local_back_end_is_refused_on_several_ranks():
    _, err = run(*solving("--out", "out", "--backend", "local"), ranks=2, status=2)
    assert "--backend local" in err
    assert not Path("out").exists()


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


# mpi_scripts


def test_the_example_job_saves_its_solution():
    command = (sys.executable, SCRIPTS / "solve_capital.py", "--groups", 3, "--out", "out")
    assert run(*command, ranks=2)[0].count("Mean capital: 2.438796") == 1
    assert_same_solution(granular.load("out"), local(3))
    assert os.listdir() == ["out"]


def test_the_scaling_run_prints_and_writes_a_row_for_each_count():
    options = ("--ranks", "1,2", "--groups", 3, "--csv", "new/table.csv")
    out, _ = run(sys.executable, SCRIPTS / "scaling.py", *options)
    one, two = csv.DictReader(Path("new/table.csv").read_text().splitlines())
    assert [(row["ranks"], row["unknowns"]) for row in (one, two)] == [("1", "496"), ("2", "496")]
    assert float(two["speed_up"]) == pytest.approx(float(one["seconds"]) / float(two["seconds"]))
    assert int(two["products"]) > int(two["iterations"])
    assert out.splitlines()[2].split()[-1] == two["products"]


def test_the_scaling_run_passes_options_on_and_stops_at_a_failure():
    options = ("--ranks", "1", "--groups", 2, "-ksp_type", "gmress")
    assert "Status 2" in run(sys.executable, SCRIPTS / "scaling.py", *options, status=1)[1]


def executable(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def test_the_slurm_job_requeues_only_after_the_warning(tmp_path):
    def submit(srun, status, restarts=0):
        executable(tmp_path / "bin/srun", srun)
        executable(tmp_path / "bin/scontrol", 'echo "scontrol $*"')
        job = {"SLURM_JOB_ID": 7, "SLURM_RESTART_COUNT": restarts, "N_GROUPS": 3, "OUT": "out"}
        job |= {"VENV": sys.prefix, "PATH": f"{tmp_path}/bin:{os.environ['PATH']}"}
        out, _ = run("bash", SCRIPTS / "slurm_job.sbatch", status=status, **job)
        return "scontrol requeue 7" in out

    assert submit("exit 143", 143)
    assert not submit("exit 143", 143, restarts=20)
    assert not submit("exit 3", 3)
    run(*solving("--out", "out", "--max-iterations", 2), status=3)
    before = granular.load("out/checkpoint").history
    assert not submit(f'exec {shlex.join(launcher())} -n 2 "$@"', 0, restarts=1)
    assert granular.load("out").history[:2] == before


def test_a_skip_fails_under_make_test_mpi():
    Path("test_one.py").write_text("import pytest\ndef test_it(): pytest.skip('no MPI')")
    Path("test_all.py").write_text("import pytest\npytest.importorskip('no_such_mpi')")
    for file, status in (("test_one.py", 1), ("test_all.py", 2)):
        command = (sys.executable, "-m", "pytest", "-p", "forbid_skips", file)
        options = {"PYTHONPATH": HERE, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": 1}
        assert "No test may be skipped" in run(*command, status=status, **options)[0]


INSTALLER = SCRIPTS / "install_petsc.sh"


def test_the_installer_leaves_a_finished_environment_alone():
    # Should it try to install anything after all, pip finds nothing.
    out, _ = run(INSTALLER, sys.prefix, PIP_NO_INDEX=1, PIP_FIND_LINKS="")
    assert "Already installed" in out
    assert "2 ranks work" in out


def test_the_installer_notices_a_launcher_from_another_mpi(tmp_path):
    alone = executable(tmp_path / "mpiexec", 'shift 2; exec "$@"')
    assert "another MPI" in run(INSTALLER, sys.prefix, status=1, MPIEXEC=alone)[1]


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Run the installer on an environment whose pip only pretends, and return what it built."""
    for name in ("MPICC", "MPICH_CC", "MKLROOT", "PETSC_DIR", "PETSC_ARCH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.delenv("PETSC_CONFIGURE_OPTIONS", raising=False)
    venv, log = tmp_path / "venv", tmp_path / "pip.log"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    shutil.copy(HERE / "mock_pip.py", next(venv.glob("lib/*/site-packages")) / "pip.py")

    def call(*args, status=0, **environment):
        log.write_text("")
        _, err = run(INSTALLER, *args, "venv", status=status, MPIEXEC="true", **environment)
        return err if status else dict(map(json.loads, log.read_text().splitlines()))

    return call


def test_the_installer_builds_afresh_and_again_only_for_wider_indices(install):
    built = install()
    assert {"mpich", "mpi4py", "petsc", "petsc4py"} <= set(built)
    assert all("--no-cache-dir" in built[name] for name in ("petsc", "petsc4py"))
    assert "petsc4py==3.22.*" in built["petsc4py"]
    assert "64-bit" not in built["petsc"]
    assert install() == {}
    rebuilt = install("--64-bit-indices")
    assert "--with-64-bit-indices" in rebuilt["petsc"]
    assert "petsc4py" in rebuilt
    assert install() == install("--64-bit-indices") == {}


def test_the_installer_resumes_without_compiling_petsc_again(install):
    install(status=1, BREAK_AT="petsc4py")
    assert {"petsc", "petsc4py"} & set(install()) == {"petsc4py"}


def test_the_installer_moves_to_the_sites_mpi_and_stays(install, tmp_path):
    install()
    mpicc = executable(tmp_path / "site/mpicc", 'exec cc "$@"')
    built = install("--site-mpi", PATH=f"{tmp_path}/venv/bin:{mpicc.parent}:{os.environ['PATH']}")
    assert all(f"MPICC={mpicc}" in built[name] for name in ("mpi4py", "petsc", "petsc4py"))
    assert "--no-binary" in built["mpi4py"]
    assert not list(tmp_path.rglob("mpich-*"))
    assert install() == install(MPICC=mpicc) == {}
    assert "mpich" not in install("--rebuild")


def test_the_installer_uses_the_sites_petsc_with_its_mpi(install, tmp_path):
    mpicc, site = executable(tmp_path / "site/mpicc", 'exec cc "$@"'), tmp_path / "site/petsc"
    load_object(f"{HERE}/mock_pip.py:make_petsc")(site, mpicc, minor=21, wide=False)
    assert "32-bit" in install("--64-bit-indices", status=1, PETSC_DIR=site)
    built = install(PETSC_DIR=site)
    assert not {"mpich", "petsc"} & set(built)
    assert f"MPICC={mpicc}" in built["mpi4py"]
    assert "petsc4py==3.21.*" in built["petsc4py"]
    assert install() == install(PETSC_DIR=site) == {}
    assert "petsc" not in install("--rebuild")


def test_the_installer_says_what_is_missing(install, tmp_path):
    no_blas = executable(tmp_path / "cc", 'case "$1" in *blas.c) exit 1;; esac')
    assert "libopenblas-dev" in install(status=1, MPICH_CC=no_blas)
    assert "C compiler" in install(status=1, MPICH_CC="false")
    assert "no-such-mpicc" in install(status=1, MPICC="no-such-mpicc")
    assert "no built PETSc" in install(status=1, PETSC_DIR=tmp_path)
    assert "--64" in install("--64", status=2)
