"""Know when a long computation must stop: on a signal, or because its time is nearly up."""

import math
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache

from common.parameters.declaring import check_positive
from common.running.team import Team

#: The signals that ask for a checkpoint. Windows has no SIGUSR1.
SIGNALS = [signal.Signals[name] for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name)]


@dataclass
class Notice:
    """The signal received, or 0, and when time is up, on the monotonic clock."""

    began: float
    deadline: float
    signal: int = 0


_current: ContextVar[Notice | None] = ContextVar("notice", default=None)


@contextmanager
def heeding(time_limit: float | None, team: Team) -> Iterator[Notice]:
    """Within the block, `SIGNALS` only mark the notice yielded. Inner blocks share it.

    Parameters
    ----------
    time_limit : float or None
        Seconds from now, or infinity. By default, what is left of the Slurm job, if any.
    team : Team
    """
    if outer := _current.get():
        yield outer
        return
    if time_limit is None:
        time_limit = team.first(None if team.rank else slurm_seconds_left())
    elif time_limit != math.inf:
        time_limit = check_positive("time_limit", time_limit)
    now = time.monotonic()
    notice = Notice(now, math.inf if time_limit is None else now + time_limit)

    def note(number: int, frame: object) -> None:
        notice.signal = number

    listens = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, note) for number in SIGNALS if listens}
    token = _current.set(notice)
    try:
        yield notice
    finally:
        _current.reset(token)
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)


def slurm_seconds_left() -> float | None:
    """Return the time left to the Slurm job that this process is in, if there is a limit."""
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    # The variable is new in Slurm 23.02, and misses any later change of the limit.
    asked = _ask_slurm_for_end(job) if (job := os.environ.get("SLURM_JOB_ID")) else None
    when = asked or (float(end) if end.isdigit() else None)
    return None if when is None else when - time.time()


def read_duration(text: str) -> float | None:
    """Return the seconds in ``[[DAYS-]HOURS:]MINUTES:SECONDS``, or None if it is not that."""
    if not (parts := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text.strip())):
        return None
    units = (86400, 3600, 60, 1)
    return float(sum(int(x or 0) * unit for x, unit in zip(parts.groups(), units, strict=True)))


@cache  # A sweep of solves must not flood the scheduler.
def _ask_slurm_for_end(job: str) -> float | None:
    with suppress(OSError, subprocess.SubprocessError):
        command = ["squeue", "--noheader", "--jobs", job, "--format", "%L"]
        answers = subprocess.run(command, capture_output=True, text=True, timeout=10).stdout.split()
        # The number of an array's last task also stands for the whole array.
        if len(answers) > 1 and (task := os.environ.get("SLURM_ARRAY_TASK_ID")) and "_" not in job:
            return _ask_slurm_for_end(f"{job}_{task}")
        if len(answers) == 1 and (left := read_duration(answers[0])) is not None:
            return time.time() + left
    return None
