"""Where a command keeps its checkpoint: inside ``--out``, until the results are safely there."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from common.errors import ConvergenceError, InputError
from common.running.team import ALONE, Team
from common.saving import folders, storage


@contextmanager
def checkpoint_in(out: Path | None, resume: bool, team: Team = ALONE) -> Iterator[Path | None]:
    """Check `out`, and yield the folder for checkpoints, which is removed after a success.

    An earlier solution in `out` thus stays whole until a new one has converged.
    """
    if out is None:
        if resume:
            raise InputError("--resume needs --out, the folder that holds the checkpoint.")
        yield None
        return
    storage.check_target(out, team=team)
    checkpoint = out.expanduser() / folders.CHECKPOINT
    if resume and not team.max(int(storage.exists(checkpoint))):
        if team.max(int(storage.exists(out))):
            yield out  # The job had finished: check that it is the same one, and confirm it.
            return
        if team.rank == 0:
            print(f"There is no checkpoint in {out}, so this starts afresh.", file=sys.stderr)
    try:
        yield checkpoint
    except ConvergenceError as error:
        if storage.exists(checkpoint):
            error.args = (f"{error} The last iterate is in {checkpoint}.",)
        raise
    if team.rank == 0 and storage.exists(checkpoint):
        folders.remove(checkpoint)
