"""The ``granular`` command. Each subcommand imports what it needs, so that --help is quick."""

from pathlib import Path

import click

from common.commands import json_option, model_options, out_option, print_table, run


@click.group(name="granular")
@click.version_option(package_name="granular-economies")
def program() -> None:
    """Solve continuous-time economies of finitely many groups exactly."""


@program.command()
@model_options
@click.option("--tolerance", default=1e-9, show_default=True, help="Largest HJB error accepted.")
@click.option("--max-iterations", default=500, show_default=True, help="Most policy updates.")
@click.option("--threads", type=int, help="Threads to use.  [default: the cores available]")
@out_option
@json_option
def solve(
    model: str,
    settings: tuple[str, ...],
    tolerance: float,
    max_iterations: int,
    threads: int | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Solve MODEL: a name, a TOML file, or file.py:Object."""
    import granular
    from common import storage
    from common.models import resolve_model
    from granular.economies import MODELS, Economy
    from granular.report import Report

    economy = resolve_model(model, settings, MODELS, Economy)
    if out:
        storage.check_target(out)
    solution = granular.solve(
        economy, tolerance=tolerance, max_iterations=max_iterations, threads=threads
    )
    Report(solution).deliver(out, as_json)


@program.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@json_option
def show(folder: Path, as_json: bool) -> None:
    """Print the results of a saved solution."""
    import granular
    from granular.report import Report

    Report(granular.load(folder)).deliver(None, as_json)


@program.command()
def models() -> None:
    """List the built-in economies and their default parameters."""
    from granular.economies import MODELS

    for name, model in MODELS.items():
        defaults = model.model_construct().to_dict()
        rows = [(key, "" if value is None else str(value)) for key, value in defaults.items()]
        click.echo(f"{name}: {(model.__doc__ or '').splitlines()[0]}")
        print_table("", ["parameter", "default"], rows)


def main() -> None:
    """Run the command line."""
    run(program)
