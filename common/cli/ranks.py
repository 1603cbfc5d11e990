"""Commands under ``mpiexec`` and ``srun``.

The first process runs a command, and the others end at once. A command that shares its work
says so with ``@click.command(cls=SharedCommand)``, and works inside ``with sharing() as team``.
"""

import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import TYPE_CHECKING

import click

from common.errors import EconomyError
from common.running.launch import INDEPENDENT, launch

if TYPE_CHECKING:
    from common.running.team import Team


class SharedCommand(click.Command):
    """A command that all ranks run together."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not launch().rank:
            return super().parse_args(ctx, args)
        # Help and mistakes are rank 0's to report. A failure here would get it killed first.
        if "--help" in args:
            ctx.exit()
        try:
            return super().parse_args(ctx, args)
        except click.UsageError:
            ctx.exit()


def dismiss_spare_ranks(program: click.Command, args: Sequence[str]) -> None:
    """Leave the command to rank 0, unless it shares its work."""
    command = getattr(program, "commands", {}).get(args[0]) if args else None
    if not isinstance(command or program, SharedCommand):
        leave_to_first_rank("This command" if command and "--help" not in args else None)


def keep_exit_status() -> None:
    """Let this rank end by itself, though the launcher sends SIGTERM once another has ended.

    Otherwise ``srun`` could report any failure as 143, which asks for a requeue.
    """
    if launch().size > 1 and "mpi4py.MPI" in sys.modules:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)


def leave_to_first_rank(what: str | None) -> None:
    """End every rank but the first, which says that `what` runs in one process."""
    rank, size, _ = launch()
    if rank:
        sys.exit(0)
    if size > 1 and what:
        click.echo(
            f"{what} runs in one process, so only the first of the {size} does the work. "
            f"If each was given a task of its own, set {INDEPENDENT}=1.",
            err=True,
        )


@contextmanager
def sharing() -> Iterator["Team"]:
    """Yield the team of all the ranks launched, or of this process alone, speaking once."""
    from common.running.mpi import team_of
    from common.running.team import ALONE

    team = team_of() if launch().size > 1 else ALONE
    with speaking_once(team):
        yield team


@contextmanager
def speaking_once(team: "Team") -> Iterator[None]:
    """Let only rank 0 print, and end all ranks on an error in one."""
    with ExitStack() as stack:
        try:
            with team.failing_together():
                if team.rank:
                    stack.enter_context(redirect_stdout(stack.enter_context(open(os.devnull, "w"))))
                    stack.enter_context(warnings.catch_warnings(action="ignore"))
                yield
        except (EconomyError, SystemExit):
            if team.rank:  # Rank 0 has the same error, and reports it.
                sys.stderr = open(os.devnull, "w")  # noqa: SIM115
            raise
