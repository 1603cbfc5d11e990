"""The subcommands that score approximation methods."""

import os
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from common.cli.commands import (
    BaseReport,
    ScoresReport,
    json_option,
    methods_option,
    model_options,
    out_option,
    read_methods,
    read_sweep,
)
from common.cli.ranks import SharedCommand, sharing
from common.errors import InputError
from granular.cli.options import (
    PetscCommand,
    backend_options,
    identify,
    read_economy,
    read_restriction,
    restriction_options,
    running,
)

if TYPE_CHECKING:
    from common.comparison.study import Study
    from common.running.team import Team


@click.command(cls=PetscCommand)
@model_options
@click.option("--model", "own", metavar="FILE.py:OBJECT", help="A saved solution's own economy.")
@methods_option
@restriction_options
@backend_options
@out_option
@json_option
def compare(
    model: str,
    settings: tuple[str, ...],
    own: str | None,
    methods: str | None,
    limits: tuple[str, ...],
    keep: str | None,
    backend: str,
    threads: int | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Score approximation methods against the exact solution of MODEL, or a saved one's folder.

    Under mpiexec the states spread over the ranks.
    """
    with running(backend, threads, as_json) as (team, where):
        import granular
        from common.comparison.scoreboard import KIND
        from common.reading.model_files import model_as_saved
        from common.saving import storage
        from granular.comparison.methods.registry import choose_methods
        from granular.economies import MODELS

        with redirect_stdout(sys.stderr):  # What a user's method prints must not spoil the results.
            chosen = read_methods(methods)
            choose_methods(chosen)  # Mistakes are refused before the solve.
            if out:
                storage.check_kind(out, KIND, team)
            if model not in MODELS and team.first(os.path.isdir(os.path.expanduser(model))):
                if settings or limits or keep:
                    raise InputError("A saved solution takes no --set, --restrict or --keep.")
                saved = model_as_saved(own, model, "granular", granular.Economy)
                exact = granular.load(model, economy=saved, comm=where["comm"])
                if not isinstance(exact, granular.Solution):
                    raise InputError(
                        f"{model} holds an expansion, but scores need an exact solution."
                    )
            elif own:
                raise InputError(f"--model goes with a saved solution's folder, not {model}.")
            else:
                economy, restriction = read_economy(model, settings), read_restriction(limits, keep)
                exact = granular.solve(economy, restriction=restriction, **where)
            board = granular.compare(exact, chosen)
        ScoresReport(board, identify(exact.economy, exact.restriction), team).deliver(out, as_json)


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
