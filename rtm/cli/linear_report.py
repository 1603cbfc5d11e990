"""What ``rtm linear`` prints and writes."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import click
import pandas as pd

from common.cli.commands import BaseReport
from common.display.drawing import save_figure
from common.display.tables import print_table
from common.errors import InputError
from rtm.cli.report import identify
from rtm.linear import qz
from rtm.linear.sequence_space import MOST_DENSE
from rtm.linear.solution import LinearSolution


class LinearReport(BaseReport):
    """The verdict on a linearisation, and what follows from it."""

    kind = "rtm-linear"

    def __init__(self, solution: LinearSolution) -> None:
        self.solution, self.tables = solution, _tables(solution)

    def summary(self) -> dict[str, Any]:
        return _summary(self.solution, self.tables)

    def print(self) -> None:
        _print(self.summary(), self.tables)

    def write(self, folder: Path) -> None:
        for name, table in self.tables.items():
            table.to_csv(folder / f"{name}.csv")
        self._write_roots(folder)
        for shock in self.solution.shocks if "responses" in self.tables else ():
            name = re.sub(r"[^\w-]", "_", shock)
            save_figure(self.solution.figure(shock), folder, f"response_{name}")

    def _write_roots(self, folder: Path) -> None:
        solution = self.solution
        try:
            if solution.method != "qz" and self.summary()["variables"] > MOST_DENSE:
                raise InputError("They need the state-space form, which is slow at this size.")
            roots = pd.DataFrame({"modulus": solution.roots}).rename_axis("root")
            roots.to_csv(folder / "roots.csv")
        except InputError as error:
            warnings.warn(f"The roots are left out. {error}", stacklevel=2)


def _tables(solution: LinearSolution) -> dict[str, pd.DataFrame]:
    tables = {"steady_state": solution.levels.to_frame("value").rename_axis("variable")}
    if solution.verdict != qz.UNIQUE or not solution.shocks or solution.levels.empty:
        return tables
    responses = {shock: solution.impulse_response(shock) for shock in solution.shocks}
    tables["responses"] = pd.concat(responses, names=["shock"])
    try:
        tables["moments"] = solution.moments().rename_axis("variable")
        tables["variance_decomposition"] = solution.variance_decomposition().rename_axis("variable")
    except InputError as error:  # Under a unit root the responses are still a result.
        warnings.warn(f"The moments are left out. {error}", stacklevel=2)
    return tables


def _summary(solution: LinearSolution, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    moments = shares = None
    if "moments" in tables:
        table = tables["moments"].rename(columns={"steady_state": "mean"})
        moments = {f"{kind}_{x}": table.loc[x, kind] for x in table.index for kind in table}
        shares = tables["variance_decomposition"].to_dict("index")
    return identify(solution.model) | {
        "verdict": solution.verdict,
        "explanation": solution.explanation,
        "excess_roots": solution.excess_roots,
        "variables": sum(value.size for value in solution.steady.values()),
        "method": solution.method,
        "derivatives": solution.derivatives,
        "seconds": solution.seconds,
        "steady_state": solution.levels.to_dict(),
        "moments": moments,
        "variance_decomposition": shares,
    }


def _print(facts: dict[str, Any], tables: dict[str, pd.DataFrame]) -> None:
    click.echo(
        f"{facts['model']}: {facts['variables']:,} variables, linearised in "
        f"{facts['seconds']:.2f} s ({facts['derivatives']})\n"
        f"Verdict: {facts['verdict']}. {facts['explanation']}"
    )
    if "moments" not in tables:
        print_table("", ["variable", "steady state"], facts["steady_state"].items())
        return
    moments, shares = tables["moments"], tables["variance_decomposition"]
    rows = [
        (name, level, sd if math.isinf(sd) else 0.0, *[None] * (1 + shares.shape[1]))
        if pd.isna(auto)
        else (name, level, sd, f"{auto:.3f}", *(f"{x:.1%}" for x in shares.loc[name]))
        for name, level, sd, auto in moments.itertuples()
    ]
    columns = ["variable", "steady state", "s.d.", "autocorr.", *shares]
    print_table("Moments, and each shock's share of the variance", columns, rows)
