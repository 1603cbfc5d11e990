"""What mpi_scripts holds. The Slurm template meets a real Slurm in test_slurm.py."""

import csv
import json
import os
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import granular
from common.reading.model_files import load_object
from tests.granular.mpi.launching import (
    HERE,
    SCRIPTS,
    assert_same_solution,
    launcher,
    local,
    run,
    solving,
)

pytestmark = pytest.mark.mpi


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
    old = tmp_path / "site/old"
    load_object(f"{HERE}/mock_pip.py:make_petsc")(old, mpicc, minor=18, wide=False)
    assert "3.18, which is too old" in install(status=1, PETSC_DIR=old)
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
