import os

import click
import pytest

from common.cli.commands import run
from common.cli.ranks import SharedCommand
from common.running.launch import launch

STEP = {"SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 0}


@pytest.fixture
def environment(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("SLURM_", "PMI_", "OMPI_COMM", "MPI_LOCAL")):
            monkeypatch.delenv(name)
    return lambda **values: [monkeypatch.setenv(name, str(x)) for name, x in values.items()]


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, (0, 1, "")),
        ({"OMPI_COMM_WORLD_SIZE": 3, "OMPI_COMM_WORLD_RANK": 2}, (2, 3, "mpiexec")),
        ({"PMI_SIZE": 3, "PMI_RANK": 1}, (1, 3, "mpiexec")),
        (STEP | {"SLURM_PROCID": 3}, (3, 4, "srun")),
        # A batch script, which is no step.
        ({"SLURM_NTASKS": 4, "SLURM_PROCID": 0}, (0, 1, "")),
        # The shell of srun --pty, and mpiexec or srun typed in it.
        (STEP | {"SLURM_PTY_PORT": 1, "PMI_SIZE": 4}, (0, 1, "")),
        (STEP | {"SLURM_PTY_PORT": 1, "PMI_SIZE": 2, "MPI_LOCALNRANKS": 2}, (0, 2, "mpiexec")),
        (STEP | {"SLURM_PTY_PORT": 1, "SLURM_TASK_PID": "own"}, (0, 4, "srun")),
        (STEP | {"SLURM_PROCID": 3, "GRANULAR_INDEPENDENT": 1}, (0, 1, "")),
    ],
)
def test_the_launcher_is_recognised(environment, variables, expected):
    environment(**{name: os.getpid() if x == "own" else x for name, x in variables.items()})
    assert launch() == expected


@pytest.mark.parametrize(
    ("args", "first", "second"),
    [
        (["single"], (0, "done", "only the first of the 2"), ""),
        (["shared"], (0, "done", ""), "done\n"),
        (["shared", "--help"], (0, "Usage", ""), ""),
        (["shared", "--wrong"], (2, "", "--wrong"), ""),
        (["wrong"], (2, "", "wrong"), ""),
    ],
)
def test_only_a_shared_command_runs_on_later_ranks(environment, capsys, args, first, second):
    program = click.Group()
    program.add_command(click.Command("single", callback=lambda: print("done")))
    program.add_command(SharedCommand("shared", callback=lambda: print("done")))

    def on_rank(rank):
        environment(PMI_SIZE=2, PMI_RANK=rank)
        with pytest.raises(SystemExit) as exit:
            run(program, args)
        return exit.value.code, *capsys.readouterr()

    (status, out, err), (expected, printed, said) = on_rank(0), first
    assert (status, printed in out, said in err) == (expected, True, True)
    assert on_rank(1) == (0, second, "")
