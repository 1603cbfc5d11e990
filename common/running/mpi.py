"""A team of MPI ranks, and how it fails without hanging."""

import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from common.errors import InputError
from common.running.launch import launched_processes
from common.running.machine import available_memory
from common.running.team import Team

T = TypeVar("T")

INSTALL_HINT = (
    "Run mpi_scripts/install_petsc.sh from the source tree, or, with your site's MPI and PETSc "
    "loaded, pip install 'granular-economies[mpi]'."
)
# How long a rank that has failed waits to see whether all the others have too.
GRACE_SECONDS = 5.0
_teams: list["MpiTeam"] = []


def team_of(comm: Any = None) -> "MpiTeam":
    """Return the team of an mpi4py or petsc4py communicator; by default, of all ranks."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"MPI is not available ({cause}). {INSTALL_HINT}") from None
    if MPI.COMM_WORLD.size == 1 < launched_processes():
        raise InputError(
            f"The launcher started {launched_processes()} processes, but each believes that it is "
            f"alone, so it belongs to another MPI than mpi4py's ({MPI.get_vendor()[0]}). Use the "
            "mpiexec of that MPI, or rebuild mpi4py and PETSc against the launcher's."
        )
    comm = MPI.COMM_WORLD if comm is None else getattr(comm, "tompi4py", lambda: comm)()
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an MPI communicator, such as MPI.COMM_WORLD, not {comm!r}.")
    # MPI has few communicators to give out, so a sweep of solves must share one team.
    key = next((team for team in _teams if team.given is comm), None)
    if key is None:
        _teams.append(key := MpiTeam(comm))
    return key


class MpiTeam(Team):
    """The ranks of a communicator. Its messages cannot mix with the user's own."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self.given, self.comm, self._failures, self._mpi = comm, comm.Dup(), comm.Dup(), MPI
        self.rank, self.size = comm.rank, comm.size
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self._on_node = node.size
        node.Free()
        if self.size > 1:
            self._end_job_on_uncaught_errors()

    def gather(self, item: T) -> list[T]:
        return self.comm.allgather(item)

    def sum(self, value: Any) -> Any:
        return self._reduce(value, self._mpi.SUM)

    def max(self, value: Any) -> Any:
        return self._reduce(value, self._mpi.MAX)

    def exchange(
        self, outgoing: np.ndarray, counts: Sequence[int], expected: Sequence[int] | None = None
    ) -> tuple[np.ndarray, list[int]]:
        expected = self.comm.alltoall(list(counts)) if expected is None else list(expected)
        incoming = np.empty((sum(expected), *outgoing.shape[1:]), outgoing.dtype)
        outgoing = np.ascontiguousarray(outgoing)
        requests = [
            post(array[end - length : end], peer)
            for post, array, lengths in (
                (self.comm.Irecv, incoming, expected),
                (self.comm.Isend, outgoing, counts),
            )
            for peer, (length, end) in enumerate(zip(lengths, accumulate(lengths), strict=True))
            if length
        ]
        self._mpi.Request.Waitall(requests)
        return incoming, expected

    def memory(self) -> int:
        # Work is shared evenly, so the rank with the least memory sets the limit.
        return -self.max(-available_memory() // self._on_node) * self.size

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._abort_unless_shared(error)
            raise

    def _reduce(self, value: Any, operation: Any) -> Any:
        if isinstance(value, np.ndarray):
            result = value.copy()
            self.comm.Allreduce(self._mpi.IN_PLACE, result, operation)
            return result
        return self.comm.allreduce(value, operation)

    def _abort_unless_shared(self, error: BaseException) -> None:
        """End the job if the other ranks, who may be waiting for this one, do not fail too."""
        meeting, deadline = self._failures.Ibarrier(), time.monotonic() + GRACE_SECONDS
        while not meeting.Test():
            if time.monotonic() > deadline:
                lines = "".join(traceback.format_exception(error))
                print(f"Rank {self.rank} failed, so the job ends:\n{lines}", file=sys.stderr)
                self._abort()
            time.sleep(0.002)

    def _end_job_on_uncaught_errors(self) -> None:
        """Python would otherwise wait, as it exits, for ranks that are waiting for it."""
        previous = sys.excepthook

        def hook(*error: Any) -> None:
            previous(*error)
            self._abort()

        sys.excepthook = hook

    def _abort(self) -> None:
        sys.stderr.flush()
        time.sleep(0.2)  # The launcher drops what it has not yet forwarded.
        self._mpi.COMM_WORLD.Abort(1)
