"""What the commands print and write about a solution."""

import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from common.cli.commands import BaseReport
from common.display.drawing import save_figure
from common.display.tables import print_table
from common.errors import InputError
from common.parameters.declaring import Parameters
from common.reading.model_files import model_name
from rtm.analysis.diagnostics import Diagnostics, diagnose
from rtm.analysis.laws import law_of_motion
from rtm.analysis.moments import business_cycle, moment_errors, moments
from rtm.analysis.monotonicity import SpearmanTest, spearman_test
from rtm.analysis.plots import figures
from rtm.analysis.series import aggregates
from rtm.engine.steady import SteadyState
from rtm.heterogeneous import chain_notes
from rtm.models import MODELS, SYSTEMS
from rtm.solution import writing
from rtm.solution.result import Solution

if TYPE_CHECKING:
    import pandas as pd


class Report(BaseReport):
    """The results of a solution.

    Parameters
    ----------
    solution : Solution
    diagnosed : bool
        Whether to print the diagnostics, which can take longer than the solve. They are always
        saved.
    sources : bool
        Whether they include the sources of error, which take three more solves.
    """

    def __init__(self, solution: Solution, diagnosed: bool = False, sources: bool = False) -> None:
        self.solution, self.diagnosed, self.sources = solution, diagnosed or sources, sources
        # Moments of something that is no equilibrium would only mislead.
        self.moments = moments(solution) if solution.converged else None
        self.standard_errors = moment_errors(solution) if solution.converged else {}

    @cached_property
    def checks(self) -> tuple[Diagnostics, SpearmanTest | None]:
        """The diagnostics and the test of monotonicity if there is a statistic to test."""
        solution = self.solution
        found = diagnose(solution, sources=self.sources)
        return found, spearman_test(solution) if solution.model.statistics else None

    def summary(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        solution = self.solution
        summary = identify(solution.model) | {
            "periods": len(solution.states),
            "burn_in": solution.burn_in,
            "matching": vars(solution.matching),
            "converged": solution.converged,
            "residual": solution.residual,
            "iterations": solution.iterations,
            "seconds": solution.seconds,
            "steady_state": dict(solution.steady.aggregates),
            "moments": self.moments,
            "standard_errors": self.standard_errors or None,
            "errors": solution.errors and dict(solution.errors),
            "found_statistics": solution.found_statistics.shape[1],
        }
        if self.diagnosed:
            found, test = self.checks
            summary["diagnostics"] = found.to_dict() | {"spearman_minimum": test and test.minimum}
        return summary

    def print(self) -> None:
        """Print the results for a person to read."""
        solution, kept = self.solution, self.solution.kept
        click.echo(
            f"{model_name(solution.model, MODELS)}: {len(solution.states):,} periods, "
            f"solved in {solution.seconds:.2f} s\n{solution.verdict}"
        )
        if found := self.moments:
            steady = solution.steady.aggregates
            errors = {name: f"({x:.1e})" for name, x in self.standard_errors.items()}
            rows = [
                (
                    x,
                    level,
                    found[f"mean_{x}"],
                    errors[f"mean_{x}"],
                    found[f"sd_{x}"],
                    errors[f"sd_{x}"],
                )
                for x, level in steady.items()
            ]
            title = f"Moments of periods {kept.start:,} to {kept.stop - 1:,}"
            print_table(
                title, ["aggregate", "steady state", "mean", "(s.e.)", "s.d.", "(s.e.)"], rows
            )
        if not self.diagnosed and (notes := chain_notes(solution.model)):
            click.echo("\n".join(notes))
        if solution.errors:
            shares = ", ".join(f"{name} {x:.3%}" for name, x in solution.errors.items())
            count = solution.found_statistics.shape[1]
            click.echo(f"Errors from matching, with {count} statistics found: {shares} of the s.d.")
        if solution.error_limit:
            click.echo(f"They miss their target, since {solution.error_limit}.")
        if self.diagnosed:
            click.echo("\n".join(str(check) for check in self.checks if check))

    def save(self, out: Path) -> None:
        """Save the solution with its diagnostics, its tables and its figures."""
        tables, checks = self._tables(), "\n".join(str(check) for check in self.checks if check)

        def write(folder: Path) -> None:
            for name, table in tables.items():
                table.to_csv(folder / f"{name}.csv")
            for name, figure in figures(self.solution).items():
                save_figure(figure, folder, name)
            (folder / "diagnostics.txt").write_text(f"{checks}\n", encoding="utf-8")

        writing.save(self.solution, out, write)

    def _tables(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        solution = self.solution
        paths = pd.DataFrame({"state": solution.states, **aggregates(solution), **solution.series})
        history = pd.DataFrame(solution.history, range(1, solution.iterations + 1))
        tables = {"paths": paths.rename_axis("period"), "history": history.rename_axis("iteration")}
        if self.moments is None:
            return tables
        columns = {"value": self.moments, "standard_error": self.standard_errors}
        tables["moments"] = pd.DataFrame(columns).rename_axis("moment")
        logs = all(path.min() > 0 for path in solution.guessed.values())
        analyses = {
            "business_cycle": lambda: business_cycle(solution, standard_errors=True),
            "law_of_motion": lambda: law_of_motion(solution, logs=logs).table.assign(logs=logs),
        }
        if not solution.model.statistics:
            del analyses["law_of_motion"]
        for name, analyse in analyses.items():
            try:
                tables[name] = analyse()
            except InputError as error:  # A path too short or too calm for it is still a result.
                warnings.warn(f"{name}.csv is left out. {error}", stacklevel=2)
        return tables


class SteadyReport(BaseReport):
    """A steady state."""

    def __init__(self, steady: SteadyState) -> None:
        self.steady = steady

    def summary(self) -> dict[str, Any]:
        found = {"residual": self.steady.residual, "steady_state": dict(self.steady.aggregates)}
        return identify(self.steady.model) | found

    def print(self) -> None:
        title = f"Steady state of {identify(self.steady.model)['model']}"
        click.echo(f"{title}, with residual {self.steady.residual:.1e}")
        print_table("", ["aggregate", "value"], self.steady.aggregates.items())


def identify(model: Parameters) -> dict[str, Any]:
    """Return the keys of ``--json`` that say which model it is."""
    return {"model": model_name(model, {**MODELS, **SYSTEMS}), "parameters": model.to_dict()}
