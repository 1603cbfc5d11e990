"""The cores and memory that this process may use, and threads to use the cores with."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from common.errors import TooLargeError

Function = TypeVar("Function", bound=Callable[..., Any])
Part = TypeVar("Part")
Result = TypeVar("Result")

# The address space that a thread maps but hardly touches: its stack and its own heap.
MAPPED_BY_A_THREAD = 75 * 10**6
# How other errors say that the memory ran out.
_SHORTAGES = ("failed to map segment", "can't start new thread", "Cannot allocate memory")
_PROC, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of control groups: its folder, its limit, its use, and its counts' prefix.
_CGROUP_FILES = (
    ("", "memory.max", "memory.current", ""),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
# While several processes of this machine work apart, the most that this one may hold.
_allowances: list[int] = []


def bound_cores() -> int:
    """Count the cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available_cores() -> int:
    """Count the cores allowed, at most ``NUMBA_NUM_THREADS`` or ``OMP_NUM_THREADS``."""
    cores = bound_cores()
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if (setting := os.environ.get(name, "")).isdigit():
            return max(1, min(int(setting), cores))
    return cores


def resident_memory() -> int:
    """Return the bytes that this process holds."""
    import psutil

    return psutil.Process().memory_info().rss


def available_memory(sharers: int = 1) -> int:
    """Return the bytes that this process may still take, if `sharers` on this machine do alike.

    It heeds the limits of a container, of Slurm and of ``ulimit``.
    """
    import psutil

    used = psutil.Process().memory_info()
    shared = [psutil.virtual_memory().available, *_left_in_cgroups()]
    own = [allowance - used.rss for allowance in _allowances]
    if granted := _granted_by_slurm():  # Not every site enforces it through a control group.
        own.append(granted // sharers - used.rss)
    with suppress(ImportError):  # Windows has no such limits.
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            for_threads = min(MAPPED_BY_A_THREAD * (available_cores() - 1), limit // 5)
            own.append(limit - used.vms - for_threads)
        if (limit := resource.getrlimit(resource.RLIMIT_DATA)[0]) > 0:
            own.append(limit - getattr(used, "data", used.rss))
    return max(0, min([min(shared) // sharers, *own]))


@contextmanager
def memory_shared_by(sharers: int) -> Iterator[None]:
    """Within the block, count only an equal share of the machine's memory as this process's."""
    _allowances.append(resident_memory() + available_memory(sharers))
    try:
        yield
    finally:
        _allowances.pop()


class within_memory:
    """Turn a lack of memory into a `TooLargeError` that advises. It also serves as a decorator."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        may_be_short = isinstance(error, ImportError | OSError | RuntimeError)
        if isinstance(error, MemoryError) or (
            may_be_short and any(x in str(error) for x in _SHORTAGES)
        ):
            cause = f" ({str(error).rstrip('.')})" if str(error) else ""
            raise TooLargeError(
                f"The memory ran out{cause}. Make the problem smaller, close other programs, or "
                "raise the limit that ulimit, a container or the scheduler sets."
            ) from None

    def __call__(self, function: Function) -> Function:
        # The wrapper of contextlib holds a generator, so code that calls it cannot be described.
        @wraps(function)
        def guarded(*args: Any, **kwargs: Any) -> Any:
            with within_memory():
                return function(*args, **kwargs)

        return cast(Function, guarded)


def _left_in_cgroups() -> Iterator[int]:
    """Yield what is left under the limit of each control group that holds this process."""
    try:
        groups = {Path(x.split(":", 2)[2].lstrip("/")) for x in _PROC.read_text().splitlines()}
    except OSError:
        return
    for folder in {folder for group in groups for folder in (group, *group.parents)}:
        for home, limit, use, prefix in _CGROUP_FILES:
            place = _CGROUPS / home / folder
            with suppress(OSError, ValueError):  # There is no such group, or no limit.
                left = int((place / limit).read_text())
                with suppress(OSError):
                    left -= int((place / use).read_text())
                    # Cached files count as used, but give way.
                    counts = dict(map(str.split, (place / "memory.stat").read_text().splitlines()))
                    for kind in ("active_file", "inactive_file"):
                        left += int(counts.get(prefix + kind, 0))
                yield left


def _granted_by_slurm() -> int:
    """Return the bytes that the job asked for on this node; 0 if all of it, or outside Slurm."""
    per_node, per_cpu, cpus = (
        int(value) if (value := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return (per_node or per_cpu * cpus) * 2**20


def in_parallel(work: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    """Call `work` on each part, each in a thread of its own, and return the results in order."""
    if len(parts) <= 1:
        return [work(part) for part in parts]
    others = [_pool(os.getpid()).submit(work, part) for part in parts[1:]]
    try:
        return [work(parts[0]), *(other.result() for other in others)]
    except BaseException:
        wait(others)
        raise


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process, since threads do not survive a fork."""
    return ThreadPoolExecutor(max_workers=os.cpu_count(), initializer=_start_worker)


def _start_worker() -> None:
    """A limit on OpenMP holds only in the thread that set it, and a worker's core is its share."""
    if "mpi4py.MPI" in sys.modules:  # Elsewhere the search for libraries is not worth its time.
        from threadpoolctl import threadpool_limits

        threadpool_limits(1, user_api="openmp")
