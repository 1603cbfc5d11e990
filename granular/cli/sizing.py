"""The subcommand that says what to ask a scheduler for."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from common.cli.commands import BaseReport, json_option, model_options
from granular.cli.options import identify, read_economy, read_restriction, restriction_options

if TYPE_CHECKING:
    from granular.solver.sizing import Size

# The estimate of memory is good to a fifth.
MARGIN = 1.2


@click.command()
@model_options
@restriction_options
@click.option("--ranks", default=1, show_default=True, help="The processes that would share it.")
@json_option
def size(
    model: str,
    settings: tuple[str, ...],
    limits: tuple[str, ...],
    keep: str | None,
    ranks: int,
    as_json: bool,
) -> None:
    """Say how much memory and disk MODEL needs, without solving it."""
    from granular.solver.sizing import size_of

    economy, restriction = read_economy(model, settings), read_restriction(limits, keep)
    found = size_of(economy, restriction, ranks)
    SizeReport(found, identify(economy, restriction)).deliver(None, as_json)


class SizeReport(BaseReport):
    """The size of a job."""

    def __init__(self, found: "Size", problem: dict[str, Any]) -> None:
        self.found, self.problem = found, problem

    def summary(self) -> dict[str, Any]:
        found = self.found
        totals = {"memory": found.memory_per_rank * found.ranks, "disk_needed": 2 * found.disk}
        return self.problem | asdict(found) | totals

    def print(self) -> None:
        found = self.found
        unknowns, histograms = (
            f"{n:,}" if found.counted else f"about {float(f'{n:.3g}'):,.0f}"
            for n in (found.unknowns, found.histograms)
        )
        memory = _amount(found.memory_per_rank)
        if found.ranks > 1:
            memory += (
                f" a rank, with up to {found.ghosts_per_row:.2g} ghosts for each row owned; "
                f"{_amount(found.memory_per_rank * found.ranks)} on all {found.ranks:,}"
            )
        megabytes = 100 * math.ceil(MARGIN * found.memory_per_rank / 2**20 / 100)
        click.echo(
            f"{self.problem['model']}: {unknowns} unknowns in {histograms} histograms\n"
            f"Memory: {memory}\n"
            f"Disk: {_amount(found.disk)} for the solution, and {_amount(2 * found.disk)} while "
            "it replaces a checkpoint\n"
            f"With a margin, ask Slurm for: --ntasks={found.ranks} --mem-per-cpu={megabytes}M"
        )
        if found.unknowns >= 2**31:
            click.echo("So many unknowns need a PETSc with 64-bit indices.")


def _amount(n_bytes: float) -> str:
    unit, name = next(x for x in ((1e9, "GB"), (1e6, "MB"), (0, "kB")) if n_bytes >= x[0])
    value = n_bytes / (unit or 1e3)
    return f"{value:,.0f} {name}" if value >= 100 else f"{value:.3g} {name}"
