"""Where a command keeps its checkpoint: inside ``--out``, until the results are safely there."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from common.errors import ConvergenceError, InputError, StorageError, TooLargeError
from common.running.interruption import heeding
from common.running.machine import within_memory
from common.running.team import ALONE, Team
from common.saving import folders, storage


@contextmanager
def checkpoint_in(
    out: Path | None,
    resume: bool,
    team: Team = ALONE,
    time_limit: float | None = None,
    *,
    confirms: bool = True,
) -> Iterator[Path | None]:
    """Check `out`, and yield the folder for checkpoints, which is removed after a success.

    An earlier solution in `out` thus stays whole until a new one has converged. One time limit
    covers the whole block, and a signal does not cut the saving of the results short. If the
    command `confirms`, resuming a job that has finished starts from its results.
    """
    if out is None:
        if resume:
            raise InputError("--resume needs --out, the folder that holds the checkpoint.")
        if time_limit not in (None, math.inf):
            raise InputError("--time-limit needs --out, the folder to save the work in.")
        yield None
        return
    with heeding(time_limit, team):
        storage.check_target(out, team=team)
        checkpoint = out.expanduser() / folders.CHECKPOINT
        if resume and not team.max(int(storage.exists(checkpoint))):
            if confirms and team.max(int(storage.exists(out))):
                yield out
                return
            if team.rank == 0:
                print(f"There is no checkpoint in {out}, so this starts afresh.", file=sys.stderr)
        try:
            with within_memory():
                yield checkpoint
        except (ConvergenceError, StorageError, TooLargeError) as error:
            if str(checkpoint) not in str(error) and storage.exists(checkpoint):
                error.args = (f"{error} The last iterate is in {checkpoint}.",)
            raise
        if team.rank == 0 and storage.exists(checkpoint):
            folders.remove(checkpoint)
