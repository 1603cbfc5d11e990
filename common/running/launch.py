"""What an MPI launcher or Slurm says of this process. Reading it needs no MPI."""

import os
import sys
from typing import NamedTuple

#: Set this to 1 where a script gives each of the processes launched a task of its own.
INDEPENDENT = "GRANULAR_INDEPENDENT"
_STEP_VARIABLES = ("PMI_", "PMIX_", "SLURM_STEP", "SLURM_PMIX")


class Launch(NamedTuple):
    """This process's `rank` among the `size` copies that `launcher` started."""

    rank: int = 0
    size: int = 1
    launcher: str = ""


def launch() -> Launch:
    """Return how this process was started. By default it is alone."""
    if os.environ.get(INDEPENDENT, "") not in ("", "0"):
        return Launch()
    for prefix in ("OMPI_COMM_WORLD", "MV2_COMM_WORLD"):
        if size := _number(f"{prefix}_SIZE"):
            return Launch(_number(f"{prefix}_RANK"), size, "mpiexec")
    in_step = _number("SLURM_STEP_NUM_TASKS") and "SLURM_PROCID" in os.environ
    # srun may set PMI_SIZE too, but only MPICH's own launcher sets MPI_LOCALNRANKS.
    if _number("PMI_SIZE") and ("MPI_LOCALNRANKS" in os.environ or not in_step):
        return Launch(_number("PMI_RANK"), _number("PMI_SIZE"), "mpiexec")
    if in_step and not _typed_in_a_shell():
        return Launch(_number("SLURM_PROCID"), _number("SLURM_STEP_NUM_TASKS"), "srun")
    return Launch()


def launched_processes() -> int:
    """Return how many copies of this process ``mpiexec`` or ``srun`` started; 1 without them."""
    return launch().size


def leave_step() -> None:
    """Keep MPI, in a process that is alone, from waiting for the other tasks of a Slurm step."""
    alone = not launch().launcher and "SLURM_STEP_NUM_TASKS" in os.environ
    if alone and "mpi4py.MPI" not in sys.modules:
        for name in [name for name in os.environ if name.startswith(_STEP_VARIABLES)]:
            del os.environ[name]


def _typed_in_a_shell() -> bool:
    """Tell whether the task is the shell of ``srun --pty``, whose commands have no siblings."""
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    import psutil

    # An srun typed in that shell hands the variable on, to tasks that have no terminal.
    try:
        task = psutil.Process(_number("SLURM_TASK_PID") or -1)
        return task.pid != os.getpid() and bool(task.terminal()) and "-c" not in task.cmdline()
    except (psutil.Error, ValueError):
        return True


def _number(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdigit() else 0
