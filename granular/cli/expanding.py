"""The subcommand that solves a large economy by expansion."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from common.cli.commands import BaseReport, json_option, model_options, out_option
from common.cli.ranks import SharedCommand, sharing
from granular.cli.options import read_economy

if TYPE_CHECKING:
    from granular.expansion.result import Expansion


@click.command(cls=SharedCommand)
@model_options
@click.option("--degree", default=3, show_default=True, help="The degree of the polynomial.")
@click.option("--directions", default=5, show_default=True, help="The number of its variables.")
@click.option(
    "--statistic",
    "statistics",
    multiple=True,
    metavar="ATTRIBUTE",
    callback=lambda *given: given[-1] or None,
    help="Make the mean of this a direction. May be repeated.  [default: the economy's]",
)
@click.option("--samples", type=int, help="Histograms on which the HJB equation is imposed.")
@click.option("--paths", type=int, help="Simulated paths behind the moments.")
@click.option("--horizon", type=float, help="The length of each path.")
@click.option("--seed", default=0, show_default=True, help="The seed of the samples and paths.")
@click.option("--threads", type=int, help="Threads a process.  [default: the cores; 1 under MPI]")
@out_option
@json_option
def expand(
    model: str, settings: tuple[str, ...], out: Path | None, as_json: bool, **options: Any
) -> None:
    """Solve MODEL approximately, for any number of groups, and measure the error.

    Under mpiexec the samples and the paths spread over the ranks.
    """
    import granular
    from common.saving import storage
    from granular.expansion.writing import KIND

    with sharing() as team:
        economy = read_economy(model, settings)
        if out:
            storage.check_kind(out, KIND, team)
        found = granular.expand(economy, comm=team.given, **options)
        ExpansionReport(found).deliver(out, as_json)


class ExpansionReport(BaseReport):
    """The moments and errors of an expansion."""

    def __init__(self, expansion: "Expansion") -> None:
        self.expansion, self.team = expansion, expansion._simulator.team

    def summary(self) -> dict[str, Any]:
        from granular.expansion.writing import facts_of

        return facts_of(self.expansion) | {"ranks": self.expansion._simulator.team.size}

    def print(self) -> None:
        from common.display.tables import print_table

        found, means, errors = (
            self.expansion,
            self.expansion.moments,
            self.expansion.standard_errors,
        )
        click.echo(
            f"{self.summary()['model']}: {found.economy.n_groups:,} groups, {found.n_unknowns:,} "
            f"coefficients, expanded in {found.seconds:.2f} s\n{found.verdict}"
        )
        rows = [
            (
                name,
                means[f"mean_{name}"],
                f"{errors[f'mean_{name}']:.2g}",
                means[key],
                f"{errors[key]:.2g}",
            )
            for key in means
            if (name := key.removeprefix("sd_")) != key and f"mean_{name}" in means
        ]
        print_table("Stationary moments", ["per group", "mean", "s.e.", "s.d.", "s.e."], rows)
        click.echo(
            f"{means['share_at_bottom']:.1%} of groups sit at the bottom of the grid and "
            f"{means['share_at_top']:.1%} at its top."
        )

    def save(self, out: Path) -> None:
        """Save the expansion with its moments as CSV, and its figures."""
        import pandas as pd

        from common.display.drawing import save_figure
        from granular.expansion import writing

        found, figures = self.expansion, self.expansion.figures()  # All ranks simulate for them.

        def write(folder: Path) -> None:
            table = {"value": dict(found.moments), "standard_error": dict(found.standard_errors)}
            pd.DataFrame(table).to_csv(folder / "moments.csv", index_label="moment")
            for name, figure in figures.items():
                save_figure(figure, folder, name)

        writing.save(found, out, write)
