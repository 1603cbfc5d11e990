"""Where a solve runs: the processes, their threads and their linear solver."""

from collections.abc import Sequence
from typing import Any

from common.errors import InputError
from common.machine import available_cores
from common.parameters import check_count, unknown_name
from common.team import ALONE, Team
from granular.solver.krylov import Bicgstab, LinearSolver
from granular.solver.operator import Operator

# With less work than this, a thread costs more to wake than it saves.
UNKNOWNS_PER_THREAD = 40_000


class Backend:
    """The local back end: one process, with threads."""

    name = "local"
    team: Team = ALONE
    most_unknowns: int | None = None

    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads

    def threads(self, n_unknowns: int) -> int:
        """Choose how many threads work on so many unknowns."""
        return self._threads or max(1, min(available_cores(), n_unknowns // UNKNOWNS_PER_THREAD))

    def linear_solver(self, operator: Operator) -> LinearSolver:
        """Return a solver for systems with this operator."""
        return Bicgstab(operator)

    def unused_options(self, options: Sequence[str]) -> list[str]:
        """Return those of PETSc's options that nothing has read."""
        return list(options)


def choose_backend(
    name: str, comm: Any, threads: int | None, petsc_options: Sequence[str] = ()
) -> Backend:
    """Return the back end named. "auto" is PETSc given a communicator or options, else local."""
    if name not in ("auto", "local", "petsc"):
        raise unknown_name("backend", name, ["auto", "local", "petsc"])
    threads = None if threads is None else check_count("threads", threads)
    if name != "petsc" and comm is None and not petsc_options:
        return Backend(threads)
    if name == "local":
        raise InputError("The local back end takes no communicator and no PETSc options.")
    from granular.solver.petsc import PetscBackend

    return PetscBackend(comm, threads, petsc_options)
