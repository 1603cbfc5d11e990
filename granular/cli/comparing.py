"""The subcommands that score approximation methods."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from common.cli.commands import (
    BaseReport,
    ScoresReport,
    check_out,
    json_option,
    methods_option,
    model_options,
    out_option,
    read_methods,
    read_sweep,
)
from common.cli.ranks import SharedCommand, sharing
from granular.cli.options import identify, read_economy, read_restriction, restriction_options

if TYPE_CHECKING:
    from common.comparison.study import Study
    from common.running.team import Team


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

    with redirect_stdout(sys.stderr):  # What a user's method prints must not spoil the results.
        economy, restriction = read_economy(model, settings), read_restriction(limits, keep)
        chosen = read_methods(methods)
        choose_methods(chosen)  # Mistakes are refused before the solve.
        check_out(out, KIND)
        board = granular.compare(granular.solve(economy, restriction=restriction), chosen)
    ScoresReport(board, identify(economy, restriction)).deliver(out, as_json)


@click.command(cls=SharedCommand)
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
    from granular.comparison.comparing import run_study

    with sharing() as team:
        with redirect_stdout(sys.stderr):
            economy, restriction = read_economy(model, settings), read_restriction(limits, keep)
            grid = read_sweep(sweep)
            found = run_study(economy, grid, read_methods(methods), out, restriction, team.given)
        problem = identify(economy, restriction) | {"sweep": grid}
        StudyReport(found, problem, team).deliver(out, as_json)


class StudyReport(BaseReport):
    """The rows of a study."""

    def __init__(self, study: "Study", problem: dict[str, Any], team: "Team") -> None:
        self.study, self.problem, self.team = study, problem, team

    def summary(self) -> dict[str, Any]:
        return self.problem | {"reused": self.study.reused, "rows": self.study.records()}

    def print(self) -> None:
        self.study.print()

    def save(self, out: Path) -> None:
        """A study saves itself as it goes."""

    def remark(self, out: Path) -> str:
        return f"; {self.study.reused} of {len(self.study.entries)} rows were already there."
