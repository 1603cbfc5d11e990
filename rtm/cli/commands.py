"""The ``rtm`` command. Each subcommand imports what it needs, so that --help is quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from common.cli.commands import (
    F,
    check_out,
    checkpoint_options,
    export_command,
    json_option,
    methods_option,
    model_options,
    out_option,
    print_models,
    run,
    saved_options,
)
from common.errors import InputError

if TYPE_CHECKING:
    from rtm.interface.equations import Equations
    from rtm.interface.model import Model

diagnose_option = click.option(
    "--diagnose", is_flag=True, help="Also print Euler errors and the other checks of accuracy."
)
sources_option = click.option(
    "--sources",
    is_flag=True,
    help="As --diagnose, and solve again to find the errors from the matching, grid and path.",
)


@click.group(name="rtm")
@click.version_option(package_name="granular-economies")
def program() -> None:
    """Solve discrete-time economies globally, by the repeated transition method."""


def path_options(command: F) -> F:
    """Add the options that choose the path of shocks."""
    options = (
        click.option("--periods", type=int, help="Length of the path, burn-in included."),
        click.option("--burn-in", type=int, help="Periods left out of the results, at each end."),
        click.option("--seed", type=int, help="For drawing the path.  [default: 100]"),
        click.option(
            "--shocks",
            metavar="FILE",
            help="A CSV file whose state column, from zero, is the path.",
        ),
    )
    for option in reversed(options):
        command = option(command)
    return command


@program.command()
@model_options
@path_options
@click.option(
    "--matching",
    type=click.Choice(["auto", "smooth", "nearest", "distribution"]),
    help="Where values in unrealised states come from.  "
    "[default: auto, or smooth with --match-on or a representative agent]",
)
@click.option("--match-on", metavar="NAME,...", help="The statistics to match periods on.")
@click.option("--tolerance", type=float, help="Largest undamped gap accepted.")
@click.option(
    "--target-error",
    type=float,
    help="Add statistics until paths move by less than this share of their s.d.  [default: 0.001]",
)
@click.option("--max-iterations", type=int, help="Most iterations.  [default: 1000]")
@click.option("--damping", type=float, help="Weight on the old guess.  [default: automatic]")
@out_option
@checkpoint_options
@diagnose_option
@sources_option
@json_option
def solve(
    model: str,
    settings: tuple[str, ...],
    shocks: str | None,
    match_on: str | None,
    out: Path | None,
    resume: bool,
    diagnose: bool,
    sources: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Solve MODEL: a name, a TOML file, or file.py:Object.

    The periods, burn-in, statistics and tolerance are by default the model's own.
    """
    import rtm
    from common.cli.checkpoints import checkpoint_in
    from rtm.cli.report import Report

    options = _read_options(shocks, options)
    if match_on is not None:
        options["match_on"] = match_on.replace(",", " ").split()
    economy = _read_model(model, settings)
    with checkpoint_in(out, resume, time_limit=options.pop("time_limit", None)) as checkpoint:
        solution = rtm.solve(economy, checkpoint=checkpoint, resume=resume, **options)
        Report(solution, diagnose, sources).deliver(out, as_json)


@program.command()
@model_options
@json_option
def steady(model: str, settings: tuple[str, ...], as_json: bool) -> None:
    """Find the steady state of MODEL, without aggregate shocks."""
    import rtm
    from rtm.cli.report import SteadyReport

    SteadyReport(rtm.steady_state(_read_model_or_system(model, settings))).deliver(None, as_json)


@program.command()
@model_options
@out_option
@json_option
def linear(model: str, settings: tuple[str, ...], out: Path | None, as_json: bool) -> None:
    """Solve MODEL to first order around its steady state.

    The verdict is unique, indeterminate, no stable solution or singular. Each is an answer, with
    exit status 0, but only a unique solution has moments and responses.
    """
    import rtm
    from rtm.cli.linear_report import LinearReport

    economy = _read_model_or_system(model, settings)
    check_out(out, LinearReport.kind)
    LinearReport(rtm.linearise(economy, strict=False)).deliver(out, as_json)


@program.command()
@saved_options
@out_option
@diagnose_option
@sources_option
@json_option
def show(
    folder: Path, model: str | None, out: Path | None, diagnose: bool, sources: bool, as_json: bool
) -> None:
    """Print the results of a saved solution. With --out, write its tables and figures too."""
    import rtm
    from common.reading.model_files import model_as_saved
    from rtm.cli.report import Report

    solution = rtm.load(folder, model=model_as_saved(model, folder, "rtm", rtm.Model))
    Report(solution, diagnose, sources).deliver(out, as_json)


@program.command()
@saved_options
@click.option("--to-state", type=int, help="Give the response to entering this aggregate state.")
@click.option("--relative", is_flag=True, default=None, help="Give it relative to the mean path.")
@click.option(
    "--start",
    multiple=True,
    metavar="NAME=LEVEL",
    help="Grow from the steady state with a shock at this level. May be repeated.",
)
@click.option("--shocks", metavar="FILE", help="Simulate along the state column of a CSV file.")
@click.option("--period", type=int, help="Start from this solved period.")
@click.option("--state", type=int, help="The aggregate state at the start.")
@click.option("--horizon", type=int, help="Periods ahead.  [default: 40; 100 with --start]")
@click.option("--paths", type=int, help="Futures to draw.  [default: 1000]")
@click.option("--seed", type=int, help="For drawing them.  [default: 0]")
@out_option
@json_option
def gtf(folder: Path, model: str | None, out: Path | None, as_json: bool, **options: Any) -> None:
    """Run a saved solution through new shocks, with no new solve.

    By default this gives the mean and 95% bands of many futures of one period.
    """
    import inspect

    import rtm
    from common.reading.csv_files import read_states
    from common.reading.model_files import model_as_saved
    from rtm.cli.gtf_report import GtfReport
    from rtm.cli.report import identify

    options = {name: value for name, value in options.items() if value not in (None, ())}
    analyses: dict[str, Any] = {
        "shocks": rtm.simulate,
        "start": rtm.growth_path,
        "to_state": rtm.impulse_response,
    }
    chosen = next((name for name in analyses if name in options), "")
    analysis = analyses.get(chosen, rtm.transition_function)
    for name in sorted(options.keys() - inspect.signature(analysis).parameters.keys()):
        problem = f"does not go with --{chosen}" if chosen else "needs --to-state"
        raise InputError(f"--{name} {problem}.".replace("_", "-"))
    if chosen == "start":
        options["start"] = _read_levels(options["start"])
    states = {"shocks": read_states(options["shocks"])} if chosen == "shocks" else {}
    check_out(out, GtfReport.kind)
    solution = rtm.load(folder, model=model_as_saved(model, folder, "rtm", rtm.Model))
    facts = identify(solution.model) | {"options": options}
    GtfReport(analysis(solution, **options | states), facts).deliver(out, as_json)


@program.command()
@model_options
@methods_option
@path_options
@click.option(
    "--path", "files", multiple=True, metavar="FILE", help="Score a CSV file too. May be repeated."
)
@click.option(
    "--tiny-shocks/--no-tiny-shocks",
    default=True,
    help="Where no benchmark is exact, find true errors in a second run with tiny shocks.",
)
@out_option
@json_option
def compare(
    model: str,
    settings: tuple[str, ...],
    methods: str | None,
    shocks: str | None,
    files: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Score solution methods, and paths computed elsewhere, on one path of shocks."""
    from rtm.cli.comparing import deliver

    economy = _read_model(model, settings)
    deliver(economy, methods, files, out, as_json, **_read_options(shocks, options))


@program.command()
def models() -> None:
    """List the built-in models and their default parameters."""
    from rtm.models import MODELS, SYSTEMS

    print_models({**MODELS, **SYSTEMS})


def _read_options(shocks: str | None, options: dict[str, Any]) -> dict[str, Any]:
    """Keep the options that were given, and add the path in a file of shocks."""
    from common.reading.csv_files import read_states

    options = {name: value for name, value in options.items() if value is not None}
    if shocks is not None:
        if "seed" in options:
            raise InputError("--seed draws a path and --shocks gives one. Use one or the other.")
        options["shocks"] = read_states(shocks)
    return options


def _read_model(spec: str, settings: tuple[str, ...]) -> "Model":
    from rtm.interface.model import Model

    if not isinstance(model := _read_model_or_system(spec, settings), Model):
        raise InputError(
            f"{spec} is a system of equations, solved by linearisation alone. "
            f"Use: rtm linear {spec}"
        )
    return model


def _read_model_or_system(spec: str, settings: tuple[str, ...]) -> "Model | Equations":
    from common.reading.model_files import resolve_model
    from rtm.interface.equations import Equations
    from rtm.interface.model import Model
    from rtm.models import MODELS, SYSTEMS

    known: dict[str, Any] = {**MODELS, **SYSTEMS}
    return resolve_model(spec, settings, known, (Model, Equations))


def _read_levels(texts: tuple[str, ...]) -> dict[str, float]:
    try:
        levels = {name.strip(): float(level) for name, level in (x.split("=") for x in texts)}
    except ValueError:
        raise InputError(f"--start takes NAME=LEVEL, as in A=0.95, not {list(texts)}.") from None
    if len(levels) < len(texts):
        raise InputError("--start names a shock twice.")
    return levels


program.add_command(export_command("rtm"))


def main() -> None:
    """Run the command line."""
    run(program)
