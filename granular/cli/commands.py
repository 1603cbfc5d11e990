"""The ``granular`` command. Each subcommand imports what it needs, so that --help is quick."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from common.cli.commands import (
    checkpoint_options,
    export_command,
    json_option,
    model_options,
    out_option,
    print_models,
    run,
    saved_options,
)
from granular.cli.comparing import compare, study
from granular.cli.estimating import equilibria, estimate
from granular.cli.expanding import ExpansionReport, expand
from granular.cli.options import PetscCommand, backend_options, restriction_options, running
from granular.cli.sizing import size


@click.group(name="granular")
@click.version_option(package_name="granular-economies")
def program() -> None:
    """Solve continuous-time economies of finitely many groups exactly."""


program.add_command(compare)
program.add_command(equilibria)
program.add_command(estimate)
program.add_command(size)
program.add_command(expand)
program.add_command(study)


@program.command(cls=PetscCommand)
@model_options
@restriction_options
@click.option("--tolerance", default=1e-9, show_default=True, help="Largest HJB error accepted.")
@click.option("--max-iterations", default=500, show_default=True, help="Most policy updates.")
@backend_options
@out_option
@checkpoint_options
@json_option
def solve(
    model: str,
    settings: tuple[str, ...],
    limits: tuple[str, ...],
    keep: str | None,
    backend: str,
    threads: int | None,
    out: Path | None,
    resume: bool,
    time_limit: float | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Solve MODEL: a name, a TOML file, or file.py:Object.

    PETSc's own options, such as -ksp_type gmres or -log_view, may follow MODEL.
    """
    with running(backend, threads, as_json) as (team, where):
        import granular
        from common.cli.checkpoints import checkpoint_in
        from common.native.ahead import compiling_ahead
        from common.saving.checkpoints import checkpointing
        from granular.cli.options import read_economy, read_restriction
        from granular.cli.report import Report

        economy, restriction = read_economy(model, settings), read_restriction(limits, keep)
        ahead = compiling_ahead("granular.generator.rehearsal", str(len(economy.state_rates())))
        with (
            ahead if team.size == 1 and threads != 1 else nullcontext(),
            checkpoint_in(out, resume, team, time_limit) as checkpoint,
        ):
            solution = granular.solve(
                economy,
                restriction=restriction,
                checkpoint=checkpoint,
                resume=resume,
                **where,
                **options,
            )
            with checkpointing(checkpoint, options["checkpoint_seconds"], None, team) as saver:
                Report(solution, checkpoints=saver).deliver(out, as_json)


@program.command(cls=PetscCommand)
@model_options
@click.option("--groups", required=True, metavar="N,N,...", help="The numbers of groups to climb.")
@click.option("--cut", default=1e-3, show_default=True, help="Probability that a rung may cut.")
@click.option(
    "--max-change",
    default=0.05,
    show_default=True,
    help="Largest change in a mean, in standard deviations, that a restriction may cause.",
)
@click.option(
    "--on",
    multiple=True,
    metavar="ATTRIBUTE",
    callback=lambda *given: given[-1] or None,
    help="Limit the mean of this. May be repeated.  [default: those reported]",
)
@restriction_options
@backend_options
@out_option
@checkpoint_options
@json_option
def ladder(
    model: str,
    settings: tuple[str, ...],
    groups: str,
    limits: tuple[str, ...],
    keep: str | None,
    backend: str,
    threads: int | None,
    out: Path | None,
    resume: bool,
    time_limit: float | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Reach many groups: solve MODEL, cut its improbable states, grow it, and repeat."""
    with running(backend, threads, as_json) as (team, where):
        from common.cli.checkpoints import checkpoint_in
        from granular.cli.options import read_counts, read_economy, read_restriction
        from granular.cli.report import deliver_ladder

        economy, restriction = read_economy(model, settings), read_restriction(limits, keep)
        sizes = read_counts("--groups", groups)
        with checkpoint_in(out, resume, team, time_limit, confirms=False) as checkpoint:
            options |= {"restriction": restriction, "checkpoint": checkpoint, "resume": resume}
            deliver_ladder(economy, sizes, out, as_json, **where, **options)


@program.command(cls=PetscCommand)
@saved_options
@out_option
@json_option
def show(folder: Path, model: str | None, out: Path | None, as_json: bool) -> None:
    """Print the results of a saved solution. With --out, write its tables and figures too."""
    with running("auto", None, as_json) as (team, where):
        import granular
        from common.reading.model_files import model_as_saved
        from granular.cli.report import Report
        from granular.economies import Economy
        from granular.expansion.writing import KIND
        from granular.opening import holds_expansion

        expanded = holds_expansion(folder, team)
        economy = model_as_saved(model, folder, KIND if expanded else "granular", Economy)
        found = granular.load(folder, economy=economy, comm=where["comm"])
        report = Report(found) if isinstance(found, granular.Solution) else ExpansionReport(found)
        report.deliver(out, as_json)


@program.command()
def models() -> None:
    """List the built-in economies and their default parameters."""
    from granular.economies import MODELS

    print_models(MODELS)


program.add_command(export_command("granular"))


def main() -> None:
    """Run the command line."""
    run(program)
