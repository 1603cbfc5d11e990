"""What the commands print and write about a solution."""

import warnings
from pathlib import Path
from typing import Any

import click

from common.commands import print_json, print_table
from common.errors import AccuracyWarning, ConvergenceError, NotUniqueError
from granular import storage
from granular.analysis.distributions import moments
from granular.economies.capital import CapitalEconomy
from granular.solution import Solution

# A table of more unknowns than this is too slow to write and too long to open.
LONGEST_TABLE = 200_000


class Report:
    """The results of a solution, which survive a stationary distribution that cannot be found."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.moments: dict[str, float] | None = None
        self.error: ConvergenceError | None = None
        if not solution.converged:
            return  # Moments of something that is no equilibrium would only mislead.
        try:
            self.moments = moments(solution)
        except NotUniqueError as error:
            warnings.warn(str(error), AccuracyWarning, stacklevel=2)
        except ConvergenceError as error:
            self.error = error

    def deliver(self, out: Path | None, as_json: bool) -> None:
        """Print the results, and save them with their tables and figures if `out` is given."""
        if as_json:
            print_json(self.summary())
        else:
            self.print()
        if out:
            storage.save(self.solution, out, self.write_files)
            click.echo(f"Saved to {out}", err=True)
        if self.error:
            raise self.error

    def summary(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        solution = self.solution
        return {
            "model": storage.model_name(solution.economy),
            "parameters": solution.economy.to_dict(),
            "converged": solution.converged,
            "residual": solution.residual,
            "iterations": solution.iterations,
            "seconds": solution.seconds,
            "states": solution.n_unknowns,
            "histograms": solution.space.total_histograms,
            "notes": dict(solution.notes),
            "moments": self.moments,
        }

    def print(self) -> None:
        """Print the results for a person to read."""
        solution, found = self.solution, self.moments
        click.echo(
            f"{storage.model_name(solution.economy)}: {solution.economy.n_groups} groups, "
            f"{solution.n_unknowns:,} unknowns, solved in {solution.seconds:.2f} s\n"
            f"{solution.verdict}"
        )
        for note, count in solution.notes.items():
            if count:
                click.echo(f"At {count:,} unknowns, {note}.")
        if found is None:
            return
        rows = [(x, found[f"mean_{x}"], found[f"sd_{x}"]) for x in solution.economy.reported]
        print_table("Stationary moments", ["per group", "mean", "s.d."], rows)
        click.echo(
            f"{found['share_at_bottom']:.1%} of groups sit at the bottom of the grid and "
            f"{found['share_at_top']:.1%} at its top."
        )

    def write_files(self, folder: Path) -> None:
        """Write the tables as CSV and the figures as PNG."""
        import pandas as pd

        solution = self.solution
        history = pd.DataFrame(solution.history, range(1, solution.iterations + 1))
        history.to_csv(folder / "history.csv", index_label="iteration")
        if solution.n_unknowns <= LONGEST_TABLE:
            solution.to_frame().to_csv(folder / "states.csv", index=False)
        if self.moments is None:
            return
        pd.Series(self.moments, name="value").to_csv(folder / "moments.csv", index_label="moment")
        if isinstance(solution.economy, CapitalEconomy):
            from granular.analysis.fits import consumption_fits
            from granular.analysis.plots import capital_figures

            consumption_fits(solution).to_csv(folder / "fits.csv", index=False)
            for name, figure in capital_figures(solution).items():
                figure.savefig(folder / f"{name}.png", dpi=150)
