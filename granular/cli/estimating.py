"""The subcommands that estimate parameters, and that search for equilibria."""

import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from common.cli.commands import BaseReport, check_out, json_option, model_options, out_option
from common.errors import InputError
from granular.cli.options import identify, read_economy, read_restriction, restriction_options

if TYPE_CHECKING:
    from granular.analysis.multiplicity import Equilibria
    from granular.estimation.maximum import LikelihoodEstimate


@click.command()
@model_options
@click.argument("data", metavar="DATA.csv", type=click.Path(path_type=Path))
@click.option(
    "--parameter",
    "parameters",
    multiple=True,
    required=True,
    metavar="NAME[=LOW:HIGH]",
    help="A parameter to estimate, with bounds if wanted. May be repeated.",
)
@click.option(
    "--kind",
    type=click.Choice(["snapshots", "events", "aggregates"]),
    default="snapshots",
    show_default=True,
    help="What the rows of the data are.",
)
@click.option(
    "--noise",
    multiple=True,
    metavar="NAME=SD",
    help="For aggregates: the standard deviation of a column's error. May be repeated.",
)
@click.option("--max-solves", default=2000, show_default=True, help="Most trials.")
@restriction_options
@out_option
@json_option
def estimate(
    model: str,
    settings: tuple[str, ...],
    data: Path,
    parameters: tuple[str, ...],
    noise: tuple[str, ...],
    limits: tuple[str, ...],
    keep: str | None,
    out: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Estimate parameters of MODEL by maximum likelihood, starting from the values it has."""
    import granular

    with redirect_stdout(sys.stderr):
        economy, restriction = read_economy(model, settings), read_restriction(limits, keep)
        bounds = _read_numbers("--parameter", "NAME or NAME=LOW:HIGH", parameters, 2)
        errors = {name: x[0] for name, x in _read_numbers("--noise", "NAME=SD", noise, 1).items()}
        check_out(out, EstimateReport.kind)
        options |= {"noise": errors, "restriction": restriction}
        fit = granular.maximum_likelihood(economy, bounds, data, **options)
    EstimateReport(fit).deliver(out, as_json)


@click.command()
@model_options
@click.option("--starts", default=30, show_default=True, help="Random first guesses.")
@click.option("--seed", default=0, show_default=True, help="The seed of those guesses.")
@restriction_options
@out_option
@json_option
def equilibria(
    model: str,
    settings: tuple[str, ...],
    limits: tuple[str, ...],
    keep: str | None,
    out: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Search for symmetric equilibria of MODEL. There may be more than it finds."""
    import granular

    with redirect_stdout(sys.stderr):
        economy, restriction = read_economy(model, settings), read_restriction(limits, keep)
        check_out(out, EquilibriaReport.kind)
        found = granular.equilibria(economy, restriction=restriction, **options)
    EquilibriaReport(found).deliver(out, as_json)


class EstimateReport(BaseReport):
    """The estimates with their standard errors."""

    kind = "granular-estimate"

    def __init__(self, fit: "LikelihoodEstimate") -> None:
        self.fit = fit

    def summary(self) -> dict[str, Any]:
        fit = self.fit
        plain = ("converged", "log_likelihood", "observations", "solves", "covariance")
        doubts = ("unidentified", "on_bounds", "reproduced", "cautions")
        return identify(fit.solution.economy, fit.solution.restriction) | {
            "estimates": dict(fit.parameters),
            "standard_errors": dict(fit.standard_errors),
            **{name: getattr(fit, name) for name in (*plain, *doubts)},
        }

    def print(self) -> None:
        click.echo(repr(self.fit))

    def write(self, folder: Path) -> None:
        import pandas as pd

        fit, names = self.fit, pd.Index(list(self.fit.parameters), name="parameter")
        columns = {"estimate": fit.parameters, "standard_error": fit.standard_errors}
        table = pd.DataFrame({name: list(x.values()) for name, x in columns.items()}, names)
        table.to_csv(folder / "estimates.csv")
        pd.DataFrame(fit.covariance, names, names).to_csv(folder / "covariance.csv")
        fit.solution.save(folder / "solution")


class EquilibriaReport(BaseReport):
    """The equilibria that a search found."""

    kind = "granular-equilibria"

    def __init__(self, found: "Equilibria") -> None:
        from granular.analysis.distributions import moments
        from granular.errors import NotUniqueError

        self.found, self.rows = found, []
        for solution, x, stable in zip(
            found.solutions, found.eigenvalues, found.stable, strict=True
        ):
            try:
                long_run = moments(solution)
            except NotUniqueError:
                long_run = None
            self.rows.append({"stable": stable, "eigenvalue": x, "moments": long_run})

    def summary(self) -> dict[str, Any]:
        first = self.found.solutions[0]
        found = {"starts": self.found.starts, "equilibria": self.rows}
        return identify(first.economy, first.restriction) | found

    def print(self) -> None:
        click.echo(repr(self.found))

    def write(self, folder: Path) -> None:
        for k, solution in enumerate(self.found.solutions):
            solution.save(folder / f"equilibrium-{k}")


def _read_numbers(option: str, form: str, texts: Sequence[str], count: int) -> dict[str, Any]:
    """Read each name with its numbers, which colons separate. None stands for one left out."""
    found: dict[str, Any] = {}
    for text in texts:
        name, equals, numbers = (piece.strip() for piece in text.partition("="))
        if name in found:
            raise InputError(f"{option} names {name} twice.")
        try:
            words = numbers.split(":") if equals else [""] * count
            found[name] = tuple(float(word) if word.strip() else None for word in words)
        except ValueError:
            found[name] = ()
        if len(found[name]) != count:
            raise InputError(f"{option} takes {form}, not {text!r}.")
    return found
