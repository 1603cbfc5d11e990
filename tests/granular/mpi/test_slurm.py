"""The template and the commands under a real Slurm, which with_slurm.sh starts."""

import json
import os
import pty
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest

import granular
from common.reading.model_files import load_object
from tests.granular.mpi.launching import (
    FAULTY,
    GRANULAR,
    OPEN_MPI,
    SCRIPTS,
    TIMEOUT,
    assert_same_solution,
    await_file,
    is_open_mpi,
    local,
    run,
    solving,
    threads_seen,
)

pytestmark = [
    pytest.mark.slurm,
    # Nothing is ever submitted to a site's own Slurm.
    pytest.mark.skipif("GRANULAR_TEST_SLURM" not in os.environ, reason="run make test-slurm"),
]
ENDED = ("COMPLETED", "FAILED", "TIMEOUT", "CANCELLED")


class Job:
    """The template as it stands, on two ranks of one node."""

    def __init__(self, *arguments, sizes=(), model=FAULTY, groups=3, **environment):
        sizes = ("--nodes=1", "--ntasks-per-node=2", "--output=log", *sizes)
        command = ("sbatch", "--parsable", *sizes, SCRIPTS / "slurm_job.sbatch", *arguments)
        settings = {"VENV": sys.prefix, "MODEL": model, "N_GROUPS": groups, "OUT": "out"}
        self.id = run(*command, **settings, **environment)[0].strip()

    def fact(self, name):
        return re.search(rf"\b{name}=(\S+)", run("scontrol", "show", "job", self.id)[0])[1]

    def await_fault(self):
        await_file("waiting", lambda: time.sleep(0.5) or self.fact("JobState") not in ENDED)

    def end(self):
        """Return the job's last state, its number of restarts and its log."""
        deadline = time.monotonic() + 2 * TIMEOUT
        while (state := self.fact("JobState")) not in ENDED:
            assert time.monotonic() < deadline, Path("log").read_text()
            time.sleep(0.5)
        return state, int(self.fact("Restarts")), Path("log").read_text()


@pytest.fixture(autouse=True)
def leaves_the_node_free():
    yield
    run("scancel", "--user", "root")


def assert_resumed(job):
    state, restarts, log = job.end()
    assert (state, restarts, log.count("afresh")) == ("COMPLETED", 1, 1), log
    assert_same_solution(granular.load("out", economy=load_object(FAULTY)(n_groups=3)), local(3))
    assert not Path("out/checkpoint").exists()
    return log


def test_slurms_warning_brings_a_checkpoint_and_a_requeue():
    job = Job(FAULT="wait")
    job.await_fault()
    # With under five minutes left, Slurm itself sends the template's warning.
    minutes = int(job.fact("RunTime").split(":")[1]) + 4
    run("scontrol", "update", f"JobId={job.id}", f"TimeLimit={minutes}")
    await_file("out/checkpoint", lambda: True)
    run("scontrol", "update", f"JobId={job.id}", "TimeLimit=60")
    assert "Stopped by SIGUSR1 after iteration 2" in assert_resumed(job)


def test_a_step_that_outlasts_the_warning_is_requeued_from_the_last_checkpoint():
    job = Job("--checkpoint-seconds", 0, FAULT="hang", GRACE=1)
    job.await_fault()
    run("scancel", "--batch", "--signal=USR1", job.id)
    assert "Stopped by" not in assert_resumed(job)


def test_a_dead_rank_ends_the_job():
    state, restarts, log = Job(FAULT="SIGKILL").end()
    assert (state, restarts) == ("FAILED", 0), log
    assert "Killed" in log


def test_the_template_passes_its_threads_on():
    model = FAULTY.replace("Faulty", "Watched")
    job = Job("--max-iterations", 1, sizes=["--cpus-per-task=2"], model=model, groups=10)
    state, restarts, log = job.end()
    assert (state, restarts, job.fact("ExitCode")) == ("FAILED", 0, "3:0"), log
    assert threads_seen() == [2, 2]


def test_the_time_limit_and_the_memory_are_read_from_slurm():
    code = (
        "from common.running import interruption, machine, team\n"
        "with interruption.heeding(None, team.ALONE) as notice:\n"
        "    print(notice.deadline - notice.began, machine.available_memory())"
    )
    task = shlex.join(["srun", sys.executable, "-c", code])
    run("sbatch", "--wait", "--time=60", "--mem=300", "--output=log", "--wrap", task)
    seconds, memory = Path("log").read_text().split()
    assert 3600 - TIMEOUT < float(seconds) <= 3601
    assert 0 < int(memory) < 300 * 2**20


def test_srun_without_its_mpi_option_is_told_which():
    _, err = run("srun", "-n", 2, *solving(), status=None)
    assert f"--mpi={'pmix' if is_open_mpi() else 'pmi2'}" in err


def test_one_task_runs_a_command_that_is_not_shared():
    out, err = run("srun", "-n", 2, *GRANULAR, "size", "capital", "--json")
    assert json.loads(out)["ranks"] == 1
    assert err.count("only the first of the 2") == 1


def test_a_command_typed_in_an_interactive_shell_just_runs():
    command = shlex.join(solving("--json"))
    nested = "srun --overlap --mpi=" + ("pmix" if is_open_mpi() else "pmi2")
    typed = (
        f"exec 2>log; {command} >local.json; {command} --backend petsc >petsc.json; "
        f"{nested} {command} >shared.json </dev/null; exit\n"
    )
    ours, theirs = pty.openpty()
    shell = ["srun", "-n", "2", "--pty", "bash", "--norc"]
    process = subprocess.Popen(
        shell, env=OPEN_MPI | dict(os.environ), stdin=theirs, stdout=theirs, stderr=theirs
    )
    try:
        Path("typed").write_text(typed)
        os.write(ours, b". ./typed\n")
        assert process.wait(TIMEOUT) == 0, Path("log").read_text()
    finally:
        process.kill()
        os.close(ours)
        os.close(theirs)
    found = [json.loads(Path(f"{x}.json").read_text()) for x in ("local", "petsc", "shared")]
    assert [(x["backend"], x["ranks"]) for x in found] == [("local", 1), ("petsc", 1), ("petsc", 2)]
