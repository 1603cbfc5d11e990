"""Where a solve runs: the processes, their threads and their linear solver."""

from collections.abc import Sequence

from common.running.machine import available_cores
from common.running.team import ALONE, Team
from granular.generator.krylov import Bicgstab
from granular.generator.operator import Operator
from granular.generator.solving import LinearSolver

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
