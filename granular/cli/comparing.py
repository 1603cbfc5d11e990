"""The subcommands that score approximation methods."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from common.cli.commands import (
    check_out,
    json_option,
    methods_option,
    model_options,
    out_option,
    print_json,
    read_methods,
    read_sweep,
)
from common.errors import InputError
from common.running.launch import launched_processes
from granular.cli.options import read_economy, read_restriction, restriction_options, speaking_once


@click.command()
@model_options
@methods_option
@restriction_options
@out_option
@json_option
def compare(
    model: str,
    settings: tuple[str, ...],
    methods: str | None,
    limits: tuple[str, ...],
    keep: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Score approximation methods against the exact solution of MODEL."""
    import granular
    from common.comparison.scoreboard import KIND
    from granular.comparison.methods.registry import choose_methods

    if launched_processes() > 1:
        raise InputError("compare runs in one process. Under mpiexec, use granular study.")
    with redirect_stdout(sys.stderr):  # What a user's method prints must not spoil the results.
        economy, restriction = read_economy(model, settings), read_restriction(limits, keep)
        chosen = read_methods(methods)
        choose_methods(economy, chosen)  # Mistakes are refused before the solve.
        check_out(out, KIND)
        board = granular.compare(granular.solve(economy, restriction=restriction), chosen)
    if as_json:
        print_json(_problem(economy, restriction) | {"scores": board.scores})
    else:
        board.print()
    if out:
        board.save(out)
        click.echo(f"Saved to {out}", err=True)


@click.command()
@model_options
@click.option(
    "--sweep",
    multiple=True,
    required=True,
    metavar="NAME=[A,B,...]",
    help="A parameter's values. If repeated, every combination is run.",
)
@methods_option
@restriction_options
@out_option
@json_option
def study(
    model: str,
    settings: tuple[str, ...],
    sweep: tuple[str, ...],
    methods: str | None,
    limits: tuple[str, ...],
    keep: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Score methods as parameters of MODEL vary.

    With --out, finished cases are kept, and the same command resumes. Under mpiexec the cases
    spread over the ranks.
    """
    from common.running.mpi import team_of
    from common.running.team import ALONE
    from granular.comparison.comparing import run_study

    team = team_of() if launched_processes() > 1 else ALONE
    with speaking_once(team):
        with redirect_stdout(sys.stderr):
            economy, restriction = read_economy(model, settings), read_restriction(limits, keep)
            grid, comm = read_sweep(sweep), getattr(team, "given", None)
            found = run_study(economy, grid, read_methods(methods), out, restriction, comm)
        if as_json:
            results = {"sweep": grid, "reused": found.reused, "rows": found.records()}
            print_json(_problem(economy, restriction) | results)
        else:
            found.print()
        if out and team.rank == 0:
            reused = f"{found.reused} of {len(found.entries)} rows were already there"
            click.echo(f"Saved to {out}; {reused}.", err=True)


def _problem(economy: Any, restriction: Any) -> dict[str, Any]:
    from common.reading.model_files import model_name
    from granular.economies import MODELS

    return {
        "model": model_name(economy, MODELS),
        "parameters": economy.to_dict(),
        "restriction": restriction.to_dict(),
    }
