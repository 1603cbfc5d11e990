"""Threads, and the cores to which a launcher has bound a rank."""

import warnings

from common.errors import AccuracyWarning
from common.running.launch import launch
from common.running.machine import bound_cores
from common.running.team import Team


def warn_if_crowded(threads: int, team: Team) -> None:
    """Warn if some rank has more threads than cores. Every member must call this."""
    if threads == 1 or threads <= (cores := -team.max(-bound_cores())):
        return
    cure = {
        "srun": f"Run srun with --cpus-per-task={threads}.",
        "mpiexec": f"With Open MPI, run mpiexec with --map-by slot:PE={threads} or --bind-to none.",
    }.get(launch().launcher, "Use fewer threads.")
    if team.rank == 0:
        warnings.warn(
            f"A rank has {threads} threads, but is bound to {cores} core{'s' * (cores > 1)}, so "
            f"they will take turns. {cure}",
            AccuracyWarning,
            stacklevel=5,
        )
