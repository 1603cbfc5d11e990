"""A team of MPI ranks, and how it fails without hanging."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from common.errors import EconomyError, InputError
from common.running.launch import launch, leave_step
from common.running.machine import available_memory, within_memory
from common.running.team import Team

T = TypeVar("T")

INSTALL_HINT = (
    "In the source tree, run conda env create -f environment.yml, or for your site's own MPI, "
    "mpi_scripts/install_petsc.sh."
)
# MPI counts a message's items in 32 bits.
MESSAGE_BYTES = 1 << 30
# How long a rank that has failed waits to see whether all the others have too.
GRACE_SECONDS = 5.0
_teams: list["MpiTeam"] = []


def team_of(comm: Any = None) -> "MpiTeam":
    """Return the team of an mpi4py or petsc4py communicator; by default, of all ranks."""
    leave_step()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"MPI is not available ({cause}). {INSTALL_HINT}") from None
    if MPI.COMM_WORLD.size == 1 < launch().size:
        raise InputError(_why_alone(MPI.get_vendor()[0]))
    comm = MPI.COMM_WORLD if comm is None else getattr(comm, "tompi4py", lambda: comm)()
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an MPI communicator, such as MPI.COMM_WORLD, not {comm!r}.")
    # MPI has few communicators to give out, so a sweep of solves must share one team.
    key = next((team for team in _teams if team.given is comm), None)
    if key is None:
        _teams.append(key := MpiTeam(comm))
    return key


def _why_alone(vendor: str) -> str:
    _, size, launcher = launch()
    if launcher == "srun":
        kind = "pmix" if vendor == "Open MPI" else "pmi2"
        return (
            f"srun started {size} processes, but did not connect them to {vendor}. Run srun "
            f"--mpi={kind}, or set SLURM_MPI_TYPE={kind}. If srun --mpi=list does not offer "
            "that, use mpiexec in its place."
        )
    return (
        f"The launcher started {size} processes, but each believes that it is alone, so it "
        f"belongs to another MPI than mpi4py's ({vendor}). Use the mpiexec of that MPI, or "
        "rebuild mpi4py and PETSc against the launcher's."
    )


class MpiTeam(Team):
    """The ranks of a communicator. Its messages cannot mix with the user's own."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self.given, self.comm, self._failures, self._mpi = comm, comm.Dup(), comm.Dup(), MPI
        self._agreements = comm.Dup()
        self.rank, self.size = comm.rank, comm.size
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.on_node = node.size
        node.Free()
        if self.size > 1:
            self._end_job_on_uncaught_errors()

    def gather(self, item: T) -> list[T]:
        return self.comm.allgather(item)

    def collect(self, item: T) -> list[T]:
        return self.comm.gather(item) or []

    def deal(self, items: Sequence[T]) -> T:
        return self.comm.scatter(None if self.rank else items)

    def first(self, item: T | None) -> T | None:
        root = -self.max(-(self.size if item is None else self.rank))
        return None if root == self.size else self.comm.bcast(item, root)

    def fold(self, item: T, join: Callable[[T, T], T]) -> T:
        return self.comm.allreduce(item, join)  # Along a tree, which keeps the order.

    def span(self, length: int) -> tuple[int, int]:
        return self.comm.exscan(int(length)) or 0, self.sum(int(length))

    def sum(self, value: Any) -> Any:
        return self._reduce(value, self._mpi.SUM)

    def max(self, value: Any) -> Any:
        return self._reduce(value, self._mpi.MAX)

    def exchange(
        self, outgoing: np.ndarray, counts: Sequence[int], expected: Sequence[int] | None = None
    ) -> tuple[np.ndarray, list[int]]:
        expected = self.comm.alltoall(list(counts)) if expected is None else list(expected)
        incoming = np.empty((sum(expected), *outgoing.shape[1:]), outgoing.dtype)
        self.route(counts, expected)(outgoing, incoming)
        return incoming, expected

    def route(
        self, counts: Sequence[int], expected: Sequence[int]
    ) -> Callable[[np.ndarray, np.ndarray], None]:
        sends, receipts = _by_peer(counts), _by_peer(expected)

        def send(outgoing: np.ndarray, incoming: np.ndarray) -> None:
            requests = [
                post(piece, peer)
                for post, array, peers in (
                    (self.comm.Irecv, incoming, receipts),
                    (self.comm.Isend, np.ascontiguousarray(outgoing), sends),
                )
                for peer, rows in peers
                for piece in _pieces(array[rows])
            ]
            self._mpi.Request.Waitall(requests)

        return send

    def memory(self) -> int:
        # Work is shared evenly, so the rank with the least memory sets the limit.
        return -self.max(-available_memory(self.on_node)) * self.size

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        try:
            with within_memory():
                yield
        except BaseException as error:
            self._abort_unless_met(error, self._failures.Ibarrier(), GRACE_SECONDS)
            raise

    @contextmanager
    def agreeing(self) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        except Exception as error:
            # The others may still be at work, or be waiting for this one inside the block.
            patience = 10 * (GRACE_SECONDS + time.monotonic() - began)
            self._abort_unless_met(error, self._agreements.Ibarrier(), patience)
            said = f"On rank {self.rank}: {type(error).__name__}: {error}"
            kind = type(error) if isinstance(error, EconomyError) else InputError
            self.first((kind, str(error) if isinstance(error, EconomyError) else said))
            raise
        meeting = self._agreements.Ibarrier()
        while not meeting.Test():  # Sleeping leaves the cores to whoever is still at work.
            time.sleep(0.001)
        failure: Any = self.first(None)
        if failure:
            raise failure[0](failure[1])

    def _reduce(self, value: Any, operation: Any) -> Any:
        if isinstance(value, np.ndarray):
            result = value.copy()
            self.comm.Allreduce(self._mpi.IN_PLACE, result, operation)
            return result
        return self.comm.allreduce(value, operation)

    def _abort_unless_met(self, error: BaseException, meeting: Any, seconds: float) -> None:
        """End the job if the other ranks, who may be waiting for this one, do not fail too."""
        deadline = time.monotonic() + seconds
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


def _by_peer(counts: Sequence[int]) -> list[tuple[int, slice]]:
    """Return the rows of each peer that has any."""
    ends = zip(counts, accumulate(counts), strict=True)
    return [(peer, slice(end - count, end)) for peer, (count, end) in enumerate(ends) if count]


def _pieces(rows: np.ndarray) -> list[np.ndarray]:
    """Cut a message into ones that MPI can count. They arrive in the order sent."""
    if rows.nbytes <= MESSAGE_BYTES:
        return [rows]
    flat, step = rows.reshape(-1), MESSAGE_BYTES // rows.itemsize
    return [flat[start : start + step] for start in range(0, len(flat), step)]
