"""What the commands print and write about a solution."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from common.cli.commands import BaseReport
from common.display.drawing import save_figure
from common.display.tables import print_table
from common.errors import AccuracyWarning, ConvergenceError, NotUniqueError, TooLargeError
from common.reading.model_files import model_name
from common.saving.checkpoints import Checkpoints
from granular.analysis.distributions import moments
from granular.economies import MODELS, Economy
from granular.economies.bonds import BondEconomy
from granular.economies.capital import CapitalEconomy
from granular.ladders import ladder
from granular.plots.bonds import bond_distributions, bond_figures
from granular.plots.capital import capital_figures
from granular.plots.fits import consumption_fits
from granular.solution import writing
from granular.solution.result import Solution
from granular.solution.resuming import find_stationary

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# A table of more unknowns than this is too slow to write and too long to open.
LONGEST_TABLE = 200_000


class Extras(NamedTuple):
    """What one kind of economy adds to a report: tables, figures and labels for its moments."""

    tables: Mapping[str, Callable[[Solution], "pd.DataFrame"]] = {}
    figures: Callable[[Solution], Mapping[str, "Figure"]] = lambda _: {}
    labels: Mapping[str, str] = {}


EXTRAS: dict[type, Extras] = {
    CapitalEconomy: Extras({"fits": consumption_fits}, capital_figures),
    BondEconomy: Extras(
        {"distributions": bond_distributions},
        bond_figures,
        {
            "price": "price, given trade",
            "bond_yield": "bond_yield, given trade",
            "trade": "trade (1 if any, else 0)",
        },
    ),
    Economy: Extras(),
}


class Report(BaseReport):
    """The results of a solution, which survive a stationary distribution that cannot be found.

    Parameters
    ----------
    solution : Solution
    rungs : DataFrame, optional
        The ladder that led to it.
    checkpoints : Checkpoints, optional
        For the search for the stationary distribution.
    """

    def __init__(
        self,
        solution: Solution,
        rungs: "pd.DataFrame | None" = None,
        checkpoints: Checkpoints | None = None,
    ) -> None:
        self.solution, self.rungs, self.team = solution, rungs, solution.space.team
        self.extras = next(EXTRAS[c] for c in type(solution.economy).__mro__ if c in EXTRAS)
        self.moments: dict[str, float] | None = None
        self.error: ConvergenceError | None = None
        if not solution.converged:
            return  # Moments of something that is no equilibrium would only mislead.
        try:
            if checkpoints:
                find_stationary(solution, checkpoints)
            self.moments = moments(solution)
        except NotUniqueError as error:
            warnings.warn(str(error), AccuracyWarning, stacklevel=2)
        except ConvergenceError as error:
            self.error = error

    def deliver(self, out: Path | None, as_json: bool) -> None:
        super().deliver(out, as_json)
        if self.error:
            raise self.error

    def summary(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        solution = self.solution
        return {
            "model": model_name(solution.economy, MODELS),
            "parameters": solution.economy.to_dict(),
            "restriction": solution.restriction.to_dict(),
            "converged": solution.converged,
            "residual": solution.residual,
            "iterations": solution.iterations,
            "products": sum(step.products for step in solution.history),
            "seconds": solution.seconds,
            "backend": solution.backend.name,
            "ranks": solution.space.team.size,
            "states": solution.n_unknowns,
            "histograms": solution.space.total_histograms,
            "notes": dict(solution.notes),
            "moments": self.moments,
        } | ({} if self.rungs is None else {"rungs": self.rungs.to_dict("records")})

    def print(self) -> None:
        """Print the results for a person to read."""
        solution, found = self.solution, self.moments
        if self.rungs is not None:
            shown = self.rungs.map(lambda x: f"{x:.3g}" if isinstance(x, float) else x).replace(
                "nan", ""
            )
            columns = ["groups", *map(str, shown["n_groups"])]
            print_table("The ladder", columns, list(shown.T.itertuples())[1:])
        click.echo(
            f"{model_name(solution.economy, MODELS)}: {solution.economy.n_groups} groups, "
            f"{solution.n_unknowns:,} unknowns, solved in {solution.seconds:.2f} s\n"
            f"{solution.verdict}"
        )
        if solution.restriction:
            click.echo(f"Restricted to {solution.restriction}.")
        for note, count in solution.notes.items():
            if count:
                click.echo(f"At {count:,} unknowns, {note}.")
        if found is None:
            return
        rows = [
            (self.extras.labels.get(x, x), found[f"mean_{x}"], found[f"sd_{x}"])
            for x in solution.reported
        ]
        print_table("Stationary moments", ["per group", "mean", "s.d."], rows)
        click.echo(
            f"{found['share_at_bottom']:.1%} of groups sit at the bottom of the grid and "
            f"{found['share_at_top']:.1%} at its top."
        )
        if share := found.get("probability_at_limits"):
            click.echo(f"The restriction bars some move {share:.2%} of the time.")

    def save(self, out: Path) -> None:
        """Save the solution with its tables and, from a single process, its figures."""
        solution, tables, team = self.solution, self._tables(), self.solution.space.team

        def write(folder: Path) -> None:
            for name, table in tables.items():
                table.to_csv(folder / f"{name}.csv", index=False)
            if team.size == 1 and self.moments is not None:
                for name, figure in self.extras.figures(solution).items():
                    save_figure(figure, folder, name)

        writing.save(solution, out, write)

    def remark(self, out: Path) -> str:
        shared = self.solution.space.team.size > 1
        return f"; for figures, run: granular show {out} --out {out}" if shared else ""

    def _tables(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        solution = self.solution
        history = pd.DataFrame(solution.history, range(1, solution.iterations + 1))
        tables = {"history": history.reset_index(names="iteration")}
        if solution.n_unknowns <= LONGEST_TABLE and solution.space.team.size == 1:
            tables["states"] = solution.to_frame()
        if self.rungs is not None:
            tables["ladder"] = self.rungs
        if self.moments is not None:
            tables["moments"] = pd.DataFrame(self.moments.items(), columns=["moment", "value"])
            tables |= {name: table(solution) for name, table in self.extras.tables.items()}
        return tables


def deliver_ladder(
    economy: Economy, groups: Sequence[int], out: Path | None, as_json: bool, **options: Any
) -> None:
    """Climb a ladder and report on it. If a rung fails, the one below is saved first."""
    try:
        climbed = ladder(economy, groups, **options)
    except (ConvergenceError, TooLargeError) as error:
        if below := getattr(error, "ladder", None):
            report = Report(below.solution, below.rungs)
            if not as_json:
                report.print()
            if out:
                report.keep(out)
        raise
    Report(climbed.solution, climbed.rungs).deliver(out, as_json)
